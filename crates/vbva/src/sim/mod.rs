//! A guest that drives the card as Linux does, with a real server on a thread and no Xen.
//!
//! It is for tests, so it panics where a driver would log an error.
//!
//! ```
//! use dormer_vbva::{Rect, sim};
//!
//! let directory = tempfile::tempdir()?;
//! let mut guest = sim::Guest::start(directory.path(), 7, "web", 1)?;
//! let size = guest.preferred_size(0);
//! guest.set_mode(0, size);
//! guest.flip(0, 0x0000ff);
//! let corner = Rect { x: 0, y: 0, width: 8, height: 8 };
//! guest.fill(0, corner, 0xff0000);
//! guest.report(0, &[corner]);
//! # Ok::<(), std::io::Error>(())
//! ```

mod card;
pub(crate) mod memory;
mod transport;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use dormer_xen::Mapping;
use zerocopy::{FromZeros, IntoBytes};

use self::card::Card;
use crate::device::Device;
use crate::server::{self, Server};
use crate::vram::Vram;
use crate::wire::{self, InfoScreen, InfoView, InputMapping, ModeHint, PointerShape, Record};
use crate::{BYTES_PER_PIXEL, Cursor, MAX_VRAM, MIB, Rect, Size, folder};

const VRAM_PER_SCREEN: u32 = 32 * MIB;

/// Dropping it destroys the guest, and so ends its server.
pub struct Guest {
    card: Card,
    hints: Vec<ModeHint>,
    crtcs: Vec<Crtc>,
    directory: PathBuf,
    domain: u16,
    server: Option<JoinHandle<io::Result<()>>>,
}

#[derive(Clone, Copy, Default)]
struct Crtc {
    size: Size,
    /// Which of its two framebuffers is on show.
    front: u32,
}

impl Guest {
    /// Boots a guest with 32 MiB of video memory a screen, as far as the end of its driver's probe.
    pub fn start(directory: &Path, domain: u16, name: &str, screens: usize) -> io::Result<Self> {
        let vram_size = (VRAM_PER_SCREEN * screens as u32).next_power_of_two().min(MAX_VRAM);
        Self::start_with(directory, domain, name, (screens, vram_size), || {})
    }

    /// Boots one whose single screen has all the video memory that a card can have.
    pub fn start_large(directory: &Path, domain: u16, name: &str) -> io::Result<Self> {
        Self::start_with(directory, domain, name, (1, MAX_VRAM), || {})
    }

    /// The server's thread calls `prepare` before it serves.
    pub(crate) fn start_with(
        directory: &Path,
        domain: u16,
        name: &str,
        (screens, vram_size): (usize, u32),
        prepare: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let memory = Arc::new(Mapping::anonymous(vram_size as usize)?);
        let (vcpu, transport) = transport::pair()?;
        let card = Card { vcpu, memory: memory.clone(), screens: screens as u32 };
        let (listener, name) = (server::listen(directory, domain, name)?, name.to_owned());
        let server = thread::Builder::new().name(format!("vbva{domain}")).spawn(move || {
            let device = Device::new(Vram(memory.bytes()), screens);
            let server = Server::new(&name, device, transport, listener);
            prepare();
            server.run()
        })?;
        Ok(Self {
            hints: card.probe(),
            card,
            crtcs: vec![Crtc::default(); screens],
            directory: directory.to_owned(),
            domain,
            server: Some(server),
        })
    }

    /// The size that the host last asked for. New hints are read only if the interrupt is raised.
    pub fn preferred_size(&mut self, screen: usize) -> (u32, u32) {
        if let Some(hints) = self.card.take_interrupt() {
            self.hints = hints;
        }
        (self.hints[screen].cx, self.hints[screen].cy)
    }

    /// Shows a black picture. Screens lie left to right, and the pointer spans them all.
    pub fn set_mode(&mut self, screen: usize, size: (u32, u32)) {
        assert!(size.0 * size.1 * BYTES_PER_PIXEL <= self.framebuffer_len(), "the mode is too big");
        self.crtcs[screen].size = size;
        self.flip(screen, 0);
        for later in (screen + 1..self.crtcs.len()).filter(|&it| self.crtcs[it].size != (0, 0)) {
            self.report(later, &[]);
        }
        let cy = self.crtcs.iter().map(|crtc| crtc.size.1).max().unwrap_or(0);
        let mapping = InputMapping { x: 0, y: 0, cx: self.left_of(self.crtcs.len()), cy };
        self.card.send(wire::REPORT_INPUT_MAPPING, mapping);
    }

    /// Fills the framebuffer that is not on show with `0xRRGGBB`, and shows it.
    pub fn flip(&mut self, screen: usize, colour: u32) {
        let crtc = &mut self.crtcs[screen];
        crtc.front ^= 1;
        let (width, height) = crtc.size;
        self.fill(screen, Rect { x: 0, y: 0, width, height }, colour);
        self.report(screen, &[]);
    }

    /// Draws on the framebuffer on show, and tells nobody.
    pub fn fill(&self, screen: usize, rect: Rect, colour: u32) {
        let row = vec![colour; rect.width as usize];
        for y in rect.y..rect.y + rect.height {
            let pixel = y * self.crtcs[screen].size.0 + rect.x;
            let offset = self.front(screen) + pixel * BYTES_PER_PIXEL;
            self.card.vram().write(offset.into(), row.as_slice()).unwrap();
        }
    }

    /// Announces an update, with damage records as for DIRTYFB.
    pub fn report(&self, screen: usize, damage: &[Rect]) {
        let (view_index, view_offset) = (screen as u32, self.front(screen));
        let view_size = self.card.framebuffers_len() - view_offset;
        let view = InfoView { view_index, view_offset, view_size, max_screen_size: view_size };
        self.card.send(wire::INFO_VIEW, view);
        self.describe(screen, wire::SCREEN_F_ACTIVE);
        for &Rect { x, y, width, height } in damage {
            let record = Record { x: x as i16, y: y as i16, w: width as u16, h: height as u16 };
            self.card.add_record(view_index, record);
        }
    }

    /// Blanks a screen until its next update.
    pub fn blank(&self, screen: usize) {
        self.describe(screen, wire::SCREEN_F_ACTIVE | wire::SCREEN_F_BLANK);
    }

    /// `None` hides it.
    pub fn set_cursor(&self, cursor: Option<&Cursor>) {
        let payload = match cursor {
            None => PointerShape::new_zeroed().as_bytes().to_vec(),
            Some(&Cursor { width, height, hotspot: (hot_x, hot_y), ref pixels }) => {
                let flags = wire::POINTER_VISIBLE | wire::POINTER_ALPHA | wire::POINTER_SHAPE;
                let shape = PointerShape { result: 0, flags, hot_x, hot_y, width, height };
                let mask = vec![0; (width.div_ceil(8) * height).next_multiple_of(4) as usize];
                [shape.as_bytes(), &mask, pixels].concat()
            }
        };
        let reply = self.card.submit((wire::CHANNEL_VBVA, wire::MOUSE_POINTER_SHAPE), &payload);
        assert_eq!(self.card.vram().read(reply), Ok(wire::SUCCESS));
    }

    fn describe(&self, screen: usize, flags: u16) {
        let (width, height) = self.crtcs[screen].size;
        let info = InfoScreen {
            view_index: screen as u32,
            origin_x: self.left_of(screen).cast_signed(),
            line_size: width * BYTES_PER_PIXEL,
            width,
            height,
            bits_per_pixel: 32,
            flags,
            ..InfoScreen::new_zeroed()
        };
        self.card.send(wire::INFO_SCREEN, info);
    }

    fn left_of(&self, screen: usize) -> u32 {
        self.crtcs[..screen].iter().map(|crtc| crtc.size.0).sum()
    }

    fn framebuffer_len(&self) -> u32 {
        self.card.framebuffers_len() / (2 * self.card.screens) / BYTES_PER_PIXEL * BYTES_PER_PIXEL
    }

    fn front(&self, screen: usize) -> u32 {
        (2 * screen as u32 + self.crtcs[screen].front) * self.framebuffer_len()
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.card.vcpu.destroy();
        let outcome = self.server.take().map(JoinHandle::join);
        folder::remove(&self.directory, self.domain);
        assert!(thread::panicking() || matches!(outcome, Some(Ok(Ok(())))), "{outcome:?}");
    }
}
