//! Whether a screenshot shows what it should.

use anyhow::{Result, ensure};
use dormer_ipc::Rect;
use image::RgbImage;

use crate::workload::{Screen, Size};

/// Scalers differ pixel by pixel, so a scaled picture is judged by the mean colour of patches.
const PATCH_SIDE: u32 = 30;
const PATCH_TOLERANCE: f64 = 12.0;

/// Along the top tenth of the test camera's picture.
const BARS: [u32; 8] =
    [0xffffff, 0xffff00, 0x00ffff, 0x00ff00, 0xff00ff, 0xff0000, 0x0000ff, 0x000000];

/// Checks that each guest's frame number `frame` is in its slot. At 1:1 it must be exact.
pub fn screens(shot: &RgbImage, screens: &[Screen], frame: usize) -> Result<()> {
    for Screen { frames, slot } in screens {
        let corner = ((slot.x + slot.width) as u32, (slot.y + slot.height) as u32);
        let fits = corner.0 <= shot.width() && corner.1 <= shot.height();
        ensure!(fits, "the output is only {:?}", shot.dimensions());
        let size = (slot.width as u32, slot.height as u32);
        let (patches, tolerance) = match size == frames.size {
            true => (size, 0.0),
            false => ((size.0 / PATCH_SIDE, size.1 / PATCH_SIDE), PATCH_TOLERANCE),
        };
        let shown = |x, y| shot[(slot.x as u32 + x, slot.y as u32 + y)].0;
        let drawn = |x, y| {
            let pixel = &frames.pixels[frame][(y * frames.size.0 + x) as usize * 4..];
            [pixel[2], pixel[1], pixel[0]]
        };
        for patch in (0..patches.1).flat_map(|row| (0..patches.0).map(move |at| (at, row))) {
            let found = mean(shown, size, patches, patch);
            let wanted = mean(drawn, frames.size, patches, patch);
            ensure!(
                is_near(found, wanted, tolerance),
                "wrong pixels: near ({}, {}) the output is {found:.0?}, not {wanted:.0?}",
                slot.x as u32 + patch.0 * size.0 / patches.0,
                slot.y as u32 + patch.1 * size.1 / patches.1,
            );
        }
    }
    Ok(())
}

/// Checks that a frame is somewhere on a screenshot, pixel for pixel.
pub fn anywhere(shot: &RgbImage, screen: &Screen, frame: usize) -> Result<()> {
    let pixels = screen.frames.pixels[frame].as_chunks().0.iter();
    let wanted = Vec::from_iter(pixels.flat_map(|&[blue, green, red, _]| [red, green, blue]));
    let (row, stride) = (3 * screen.frames.size.0 as usize, 3 * shot.width() as usize);
    let is_at = |start: usize| {
        let mut rows = wanted.chunks(row).zip((start..).step_by(stride));
        rows.all(|(wanted, at)| shot.as_raw().get(at..at + row) == Some(wanted))
    };
    ensure!((0..shot.len()).step_by(3).any(is_at), "the screenshot does not have the last frame");
    Ok(())
}

/// Checks that the test camera's colour bars are where they belong in `slot`.
pub fn camera(shot: &RgbImage, slot: Rect) -> Result<()> {
    for (index, bar) in (0..).zip(BARS) {
        let (x, y) = (slot.x + slot.width * (2 * index + 1) / 16, slot.y + slot.height / 20);
        let (found, [_, wanted @ ..]) = (shot[(x as u32, y as u32)].0, bar.to_be_bytes());
        ensure!(
            is_near(found.map(f64::from), wanted.map(f64::from), 6.0),
            "wrong pixels: the camera's bar at ({x}, {y}) is {found:?}, not {wanted:?}"
        );
    }
    Ok(())
}

/// The mean colour of one patch, in a picture of `size` that is cut into `patches`.
fn mean(pixel: impl Fn(u32, u32) -> [u8; 3], size: Size, patches: Size, patch: Size) -> [f64; 3] {
    let span = |side, count, index| side * index / count..side * (index + 1) / count;
    let (columns, rows) = (span(size.0, patches.0, patch.0), span(size.1, patches.1, patch.1));
    let (mut sums, count) = ([0.0; 3], (columns.len() * rows.len()) as f64);
    for y in rows {
        for colour in columns.clone().map(|x| pixel(x, y)) {
            sums.iter_mut().zip(colour).for_each(|(sum, channel)| *sum += f64::from(channel));
        }
    }
    sums.map(|sum| sum / count)
}

fn is_near(found: [f64; 3], wanted: [f64; 3], tolerance: f64) -> bool {
    found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() <= tolerance)
}

#[cfg(test)]
mod tests {
    use image::Rgb;

    use super::*;
    use crate::workload::{FULL_HD, changing, grid};

    /// The first frame at the top left, with each pixel `zoom` wide.
    fn scene(zoom: u32) -> (RgbImage, Vec<Screen>) {
        let slot = Rect { x: 0, y: 0, ..grid(1, 1, (120 * zoom, 90 * zoom))[0] };
        let guests = changing((120, 90), &[slot]);
        let shot = RgbImage::from_fn(FULL_HD.0, FULL_HD.1, |x, y| {
            let at = (y / zoom % 90 * 120 + x / zoom % 120) as usize * 4;
            Rgb([2, 1, 0].map(|channel| guests[0].frames.pixels[0][at + channel]))
        });
        (shot, guests)
    }

    #[test]
    fn one_wrong_bit_fails_at_full_size() {
        let (mut shot, guests) = scene(1);
        screens(&shot, &guests, 0).unwrap();
        shot[(119, 89)].0[1] ^= 1;
        screens(&shot, &guests, 0).unwrap_err();
    }

    #[test]
    fn a_stale_frame_fails_when_scaled() {
        let (shot, guests) = scene(2);
        screens(&shot, &guests, 0).unwrap();
        screens(&shot, &guests, 1).unwrap_err();
    }
}
