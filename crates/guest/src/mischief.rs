//! A display frontend that misbehaves, to show that its backend and the other guests go on.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use clap::ValueEnum;
use dormer_pixels::{Format, Layout};
use dormer_protocol::displif::{self, DbufCreate, FbAttach, GetEdid, Request};
use dormer_protocol::packet::Packet;
use dormer_protocol::{directory, ring};
use dormer_xen::{Access, Hypervisor, PAGE_SIZE};
use fastrand::Rng;
use vm_memory::Bytes;

use crate::display::{Display, Framebuffer, Geometry};
use crate::link::Link;
use crate::xenbus::Frontend;
use crate::{Error, PATIENCE, Result, test_card};

/// With its directory and rings, it just fits Xen's default grant table and our default budget.
const LARGEST: (u32, u32) = (8192, 4032);
/// For the buffers that no `Display` knows of.
const STRAY_COOKIE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mischief {
    /// Keep the ring full of flips and bad requests, and ring the doorbell for nothing
    Flood,
    /// Flip the largest buffer that it can get, as fast as it is let
    Hog,
    /// Rewrite requests and page directories while the backend reads them
    Rewrite,
    /// Flip, and never take an event
    Deaf,
    /// Write one random xenbus state after another
    Flap,
    /// Rewrite its XenStore nodes, and connect with them
    Forge,
    /// List pages that it has not granted, or not for writing
    BadGrants,
    /// Get to a random step of setting up, and drop everything without a word
    Vanish,
}

impl Mischief {
    pub fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// Misbehaves on display `device` for as long as `goes_on`, which is told the number of rounds
    /// so far. Returns that number.
    pub fn run(
        self,
        xen: Arc<dyn Hypervisor>,
        device: u32,
        seed: u64,
        goes_on: impl Fn(u64) -> bool,
    ) -> Result<u64> {
        let rogue = Rogue { xen, device, random: Rng::with_seed(seed).into() };
        let mut round = match self {
            Self::Flood => rogue.flood(),
            Self::Hog => rogue.hog(),
            Self::Rewrite => rogue.rewrite(),
            Self::Deaf => rogue.deaf(),
            Self::Flap => rogue.flap(),
            Self::Forge => rogue.forge(),
            Self::BadGrants => rogue.bad_grants(),
            Self::Vanish => Ok(Box::new(|| rogue.vanish()) as Round),
        }?;
        let mut rounds = 0;
        while goes_on(rounds) {
            match round() {
                Ok(()) | Err(Error::Refused { .. } | Error::Closed) => rounds += 1,
                Err(error) => return Err(error),
            }
        }
        Ok(rounds)
    }
}

type Round<'a> = Box<dyn FnMut() -> Result<()> + 'a>;

struct Rogue {
    xen: Arc<dyn Hypervisor>,
    device: u32,
    random: RefCell<Rng>,
}

impl Rogue {
    fn flood(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        Ok(Box::new(move || {
            let link = &mut display.connectors[0].link;
            for _ in 0..ring::SLOTS {
                let cookie = self.pick(&[framebuffer.cookie, STRAY_COOKIE]);
                link.send(&Request::PgFlip(cookie).encode())?;
                link.raw_ring().1.notify()?;
            }
            (0..ring::SLOTS).try_for_each(|_| link.response().map(drop))
        }))
    }

    fn hog(&self) -> Result<Round<'_>> {
        let mut attempt = Err(Error::Closed);
        for shift in 0..4 {
            let resolution = format!("{}x{}", LARGEST.0 >> shift, LARGEST.1 >> shift);
            self.frontend()?.forge("0/resolution", &resolution)?;
            attempt = self.show();
            if attempt.is_ok() {
                break;
            }
        }
        let (mut display, first) = attempt?;
        // The same pages in another format, so that every pixel changes at no cost to us.
        let Layout { width, height, .. } = first.layout;
        let (dbuf_cookie, fb_cookie) = (first.cookie, STRAY_COOKIE);
        let pixel_format = Format::Xbgr8888.fourcc();
        let second = FbAttach { dbuf_cookie, fb_cookie, width, height, pixel_format };
        display.request(0, Request::FbAttach(second))?;
        Ok(Box::new(move || {
            display.request(0, Request::PgFlip(fb_cookie))?;
            display.finish_flip(0)?;
            display.flip(0, &first)
        }))
    }

    fn rewrite(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        let buffer = display.share(16 * PAGE_SIZE, Access::ReadWrite)?;
        let listing = buffer.directory.chain.pages.bytes().read_obj::<[u32; 17]>(0);
        let listing = listing.map_err(std::io::Error::other)?;
        Ok(Box::new(move || {
            let _on_show = &framebuffer;
            let (first, chain) = (buffer.directory.first(), buffer.directory.chain.pages.bytes());
            let _ = chain.write_obj(listing, 0);
            let link = &mut display.connectors[0].link;
            link.send(&create_stray(first, 16))?;
            let start = Instant::now();
            while link.try_response()?.is_none() {
                // Everything but the ring's indices, which would only get the device closed.
                let at = self.random.borrow_mut().usize(ring::FIRST_SLOT..PAGE_SIZE);
                let _ = link.raw_ring().0.pages.bytes().write_obj(self.number() as u8, at);
                let _ = chain.write_obj(self.number(), at % listing.len() * 4);
                if start.elapsed() > PATIENCE {
                    return Err(Error::Silent);
                }
                std::thread::yield_now();
            }
            link.send(&Request::DbufDestroy(STRAY_COOKIE).encode())?;
            link.response().map(drop)
        }))
    }

    fn deaf(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        Ok(Box::new(move || display.start_flip(0, &framebuffer)))
    }

    fn flap(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        Ok(Box::new(move || {
            let _on_show = &framebuffer;
            display.frontend.write("state", self.number() % 10)
        }))
    }

    fn forge(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        let long = "9".repeat(2000);
        Ok(Box::new(move || {
            let (_on_show, frontend) = (&framebuffer, &mut display.frontend);
            let key = self.pick(&[
                "version",
                "0/resolution",
                "0/unique-id",
                "0/req-ring-ref",
                "0/evt-event-channel",
                "1/req-ring-ref",
            ]);
            // No small number: that could be the grant of the guest's own console.
            let value =
                self.pick(&["", "-1", "4000000", "64x64", "8192x8192", "\x1b[2J\u{202e}\n", &long]);
            let original = frontend.read(key)?;
            frontend.forge(key, value)?;
            let connected = frontend.start_over().and_then(|()| frontend.connect());
            match original {
                Some(original) => frontend.forge(key, &original)?,
                None => frontend.remove(key)?,
            }
            connected
        }))
    }

    fn bad_grants(&self) -> Result<Round<'_>> {
        let (mut display, framebuffer) = self.show()?;
        let read_only = display.share(displif::EDID_MAX_SIZE as usize, Access::Read)?;
        let spoilt = display.share(PAGE_SIZE, Access::Read)?;
        Ok(Box::new(move || {
            let (chain, first) = (&spoilt.directory.chain.pages, spoilt.directory.first());
            let refs: Vec<_> = (0..64).map(|_| self.number() >> self.pick(&[0, 17, 28])).collect();
            directory::write(chain.iter(), &refs);
            directory::set_link(chain.first(), self.pick(&[0, first, self.number()]));
            let (buffer_sz, gref_directory) = (displif::EDID_MAX_SIZE, read_only.directory.first());
            let link = &mut display.connectors[0].link;
            link.call(self.pick(&[
                create_stray(first, self.pick(&[64, 2000, 1 << 19])),
                create_stray(self.number(), 1),
                Request::GetEdid(GetEdid { buffer_sz, gref_directory }).encode(),
            ]))?;
            link.call(Request::DbufDestroy(STRAY_COOKIE).encode())?;
            display.start_flip(0, &framebuffer)
        }))
    }

    fn vanish(&self) -> Result<()> {
        match self.number() % 5 {
            0 => Link::publish(&mut self.frontend()?, "0/").map(drop),
            1 => self.connect().map(drop),
            2 => self.show().map(drop),
            step => {
                let (mut display, shown) = self.show()?;
                let last = [Request::PgFlip, Request::DbufDestroy][step as usize - 3];
                display.connectors[0].link.send(&last(shown.cookie).encode())
            }
        }
    }

    fn frontend(&self) -> Result<Frontend> {
        Frontend::open(self.xen.clone(), displif::DEVICE, self.device)
    }

    fn connect(&self) -> Result<Display> {
        Display::connect(self.xen.clone(), self.device, None)
    }

    /// Connects, and puts a test card on the first connector.
    fn show(&self) -> Result<(Display, Framebuffer)> {
        let mut display = self.connect()?;
        let connector = &display.connectors[0];
        let layout = Layout::packed(Format::Xrgb8888, connector.width, connector.height);
        let framebuffer = display.create_framebuffer(layout, Geometry::Stated)?;
        test_card::draw(&framebuffer);
        display.enable(0, &framebuffer, (0, 0))?;
        Ok((display, framebuffer))
    }

    fn number(&self) -> u32 {
        self.random.borrow_mut().u32(..)
    }

    fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.number() as usize % choices.len()]
    }
}

fn create_stray(gref_directory: u32, pages: u32) -> Packet {
    let (dbuf_cookie, buffer_sz) = (STRAY_COOKIE, pages * PAGE_SIZE as u32);
    let request = DbufCreate { dbuf_cookie, buffer_sz, gref_directory, ..DbufCreate::default() };
    Request::DbufCreate(request).encode()
}
