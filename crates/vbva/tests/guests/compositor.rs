//! As much of a compositor as the tests need: it keeps its own picture, from damage alone.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use dormer_pixels::{Format, Layout, PixelBuffer, View, draw};
use dormer_vbva::{Client, Frame, Rect, Update};

pub const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Picture {
    pub size: (u32, u32),
    bytes: Vec<u8>,
}

impl Picture {
    pub fn of(frame: &Frame) -> Self {
        let mut picture = Self::default();
        picture.redraw(frame, &[frame.view().layout().area()]);
        picture
    }

    fn redraw(&mut self, frame: &Frame, damage: &[Rect]) {
        let whole = frame.view().layout().area();
        self.size = (whole.width, whole.height);
        self.bytes.resize((4 * whole.width * whole.height) as usize, 0);
        let layout = Layout::packed(Format::Xrgb8888, whole.width, whole.height);
        let target = View::new(self.bytes.as_mut_slice().into(), layout).unwrap();
        damage.iter().for_each(|&rect| draw(&frame.view(), whole, &target, whole, rect));
    }

    fn colours(&self) -> impl Iterator<Item = u32> {
        self.bytes.as_chunks().0.iter().map(|&pixel| u32::from_le_bytes(pixel) & 0xff_ffff)
    }

    pub fn at(&self, x: u32, y: u32) -> Option<u32> {
        self.colours().nth((y * self.size.0 + x) as usize)
    }

    /// Its colour, if it has only one.
    pub fn plain(&self) -> Option<u32> {
        self.at(0, 0).filter(|&first| self.colours().all(|colour| colour == first))
    }
}

pub struct Compositor {
    client: Client,
    woken: Receiver<()>,
    pub guests: BTreeMap<u16, Update>,
    pictures: BTreeMap<(u16, usize), Picture>,
}

impl Compositor {
    pub fn start(directory: &Path) -> Self {
        let (wake, woken) = mpsc::channel();
        let client = Client::start(directory, None, Arc::new(move || _ = wake.send(()))).unwrap();
        Self { client, woken, guests: BTreeMap::new(), pictures: BTreeMap::new() }
    }

    /// Empty if the screen has none.
    pub fn picture(&self, domain: u16, screen: usize) -> Picture {
        self.pictures.get(&(domain, screen)).cloned().unwrap_or_default()
    }

    /// Takes updates until `test` passes.
    #[track_caller]
    pub fn until(&mut self, mut test: impl FnMut(&Self) -> bool) {
        let deadline = Instant::now() + TIMEOUT;
        while !test(self) {
            let left = deadline.saturating_duration_since(Instant::now());
            self.woken.recv_timeout(left).expect("an update that passes the test");
            self.take_updates();
        }
    }

    #[track_caller]
    pub fn until_plain(&mut self, domain: u16, screen: usize, colour: u32) {
        self.until(|it| it.picture(domain, screen).plain() == Some(colour));
    }

    pub fn take_updates(&mut self) {
        for (domain, update) in self.client.take_updates() {
            let Some(update) = update else {
                self.guests.remove(&domain);
                self.pictures.retain(|&(owner, _), _| owner != domain);
                continue;
            };
            for (number, screen) in update.screens.iter().enumerate() {
                let picture = self.pictures.entry((domain, number)).or_default();
                match &screen.frame {
                    Some(frame) => {
                        picture.redraw(frame, screen.damage.rects());
                        assert!(*picture == Picture::of(frame), "a change came without damage");
                    }
                    None => *picture = Picture::default(),
                }
            }
            self.guests.insert(domain, update);
        }
    }
}
