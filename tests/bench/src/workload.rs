//! What the guests show, and where on the output.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use dormer_ipc::Rect;
use dormer_pictures::{Painter, Subject};
use dormer_xen::{Access, Mapping};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::clock::PERIOD;

pub type Size = (u32, u32);

pub const FULL_HD: Size = (1920, 1080);
/// The name of the file that [`share`] makes.
pub const FILE_NAME: &str = "dormer-bench-guests";
/// The moments of a subject's animation that serve as still pictures.
const STILLS: [Duration; 2] = [Duration::from_secs(20), Duration::from_secs(21)];

/// The two pictures that a guest flips between, in packed XRGB8888.
pub struct Frames {
    pub size: Size,
    pub pixels: [Vec<u8>; 2],
    /// If set, the guest draws this anew before each flip, and `pixels` serve only to check the screen.
    pub animated: Option<Subject>,
}

/// Draws a subject's frames one after another, as the demo's guests do.
pub struct Animation {
    painter: Painter,
    time: Duration,
}

impl Animation {
    pub fn new(subject: Subject, (width, height): Size) -> Self {
        Self { painter: Painter::new(subject, width, height), time: STILLS[0] }
    }

    /// Draws the next frame into buffer 0 or 1.
    pub fn paint_next(&mut self, buffer: usize, write: &mut dyn FnMut(usize, &[u8])) {
        self.time += PERIOD;
        self.painter.paint(self.time, buffer, write);
    }

    /// Draws the picture that [`Frames::pixels`] has for this buffer.
    pub fn paint_still(&mut self, buffer: usize, write: &mut dyn FnMut(usize, &[u8])) {
        self.painter.paint(STILLS[buffer], buffer, write);
    }
}

/// One guest's part in a case.
#[derive(Clone)]
pub struct Screen {
    pub frames: Arc<Frames>,
    pub slot: Rect,
}

/// `count` slots of one size, in rows of `columns`, in the middle of the output.
pub fn grid(count: usize, columns: usize, (width, height): Size) -> Vec<Rect> {
    let (count, columns) = (count as u32, columns as u32);
    let left = (FULL_HD.0 - columns * width) / 2;
    let top = (FULL_HD.1 - count.div_ceil(columns) * height) / 2;
    let slot = |index| Rect {
        x: (left + index % columns * width) as i32,
        y: (top + index / columns * height) as i32,
        width: width as i32,
        height: height as i32,
    };
    (0..count).map(slot).collect()
}

/// A guest for each slot, in which every pixel changes at each flip.
pub fn changing(size: Size, slots: &[Rect]) -> Vec<Screen> {
    let subjects = Subject::ALL.into_iter().take(slots.len() + 1);
    let pictures: Vec<_> = subjects.map(|subject| paint(subject, size, STILLS[0])).collect();
    let pair = |index: usize| {
        let (first, mut second) =
            (pictures[index].clone(), pictures[(index + 1) % pictures.len()].clone());
        make_different(&first, &mut second);
        Arc::new(Frames { size, pixels: [first, second], animated: None })
    };
    let pairs: Vec<_> = (0..pictures.len().min(slots.len())).map(pair).collect();
    let screens = slots.iter().zip(pairs.iter().cycle());
    screens.map(|(&slot, frames)| Screen { frames: frames.clone(), slot }).collect()
}

/// One such guest that fills the output, pixel for pixel.
pub fn full_screen() -> Vec<Screen> {
    changing(FULL_HD, &grid(1, 1, FULL_HD))
}

/// One guest that fills the output, pixel for pixel, with one of the demo's moving pictures.
pub fn animated(subject: Subject) -> Vec<Screen> {
    let pixels = STILLS.map(|time| paint(subject, FULL_HD, time));
    let frames = Arc::new(Frames { size: FULL_HD, pixels, animated: Some(subject) });
    vec![Screen { frames, slot: grid(1, 1, FULL_HD)[0] }]
}

impl Screen {
    /// The same, except that all outside `area` stays as in the first frame.
    pub fn changing_only(&self, area: Rect) -> Self {
        let Frames { size, pixels: [first, changed], .. } = &*self.frames;
        let mut second = first.clone();
        for y in area.y..area.y + area.height {
            let start = (y * size.0 as i32 + area.x) as usize * 4;
            let row = start..start + area.width as usize * 4;
            second[row.clone()].copy_from_slice(&changed[row]);
        }
        let frames = Frames { size: *size, pixels: [first.clone(), second], animated: None };
        Self { frames: Arc::new(frames), ..*self }
    }
}

fn paint(subject: Subject, (width, height): Size, time: Duration) -> Vec<u8> {
    let mut pixels = vec![0; (width * height * 4) as usize];
    Painter::new(subject, width, height).paint(time, 0, &mut |offset, run| {
        pixels[offset..][..run.len()].copy_from_slice(run);
    });
    // Weston's screenshots take the unused byte for alpha.
    pixels.chunks_exact_mut(4).for_each(|pixel| pixel[3] = u8::MAX);
    pixels
}

/// Nudges each pixel of `second` that happens to have the colour of `first`.
fn make_different(first: &[u8], second: &mut [u8]) {
    for (old, new) in first.chunks_exact(4).zip(second.chunks_exact_mut(4)) {
        new[0] ^= u8::from(old[..3] == new[..3]);
    }
}

/// Every frame in turn, in the kind of memory that the simulator gives to guests.
pub fn share(screens: &[Screen]) -> Result<File> {
    let mut file = File::from(memfd_create(FILE_NAME, MemfdFlags::CLOEXEC)?);
    for pixels in screens.iter().flat_map(|screen| &screen.frames.pixels) {
        file.write_all(pixels)?;
    }
    Ok(file)
}

pub fn map(file: &File, access: Access) -> Result<Mapping> {
    Ok(Mapping::new(file.as_fd(), 0, file.metadata()?.len() as usize, access)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changed_pixels(screen: &Screen) -> usize {
        let [first, second] = screen.frames.pixels.each_ref().map(|pixels| pixels.chunks(4));
        first.zip(second).filter(|(old, new)| old[..3] != new[..3]).count()
    }

    #[test]
    fn exactly_the_pixels_asked_for_change() {
        let screens = changing((64, 48), &grid(5, 5, (64, 48)));
        assert!(screens.iter().all(|screen| changed_pixels(screen) == 64 * 48));
        let area = Rect { x: 3, y: 5, width: 7, height: 9 };
        assert_eq!(changed_pixels(&screens[0].changing_only(area)), 63);
    }

    #[test]
    fn a_grid_is_centred() {
        assert_eq!(grid(1, 1, (1280, 720)), [Rect { x: 320, y: 180, width: 1280, height: 720 }]);
        assert_eq!(grid(4, 2, (960, 540))[3], Rect { x: 960, y: 540, width: 960, height: 540 });
    }
}
