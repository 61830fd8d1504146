//! What guests' pictures should look like, and comparing the screen with that.

use dormer_ipc::Rect;
use image::{Rgb, RgbImage, imageops};

/// The SMPTE bars that `modetest` draws.
pub fn modetest_bars(width: u32, height: u32) -> RgbImage {
    const DARK: [u8; 3] = [19; 3];
    // Each digit is one of red, green and blue at 75%.
    let bar = |digits: u8| [4, 2, 1].map(|bit| if digits & bit == 0 { 0 } else { 192 });
    let top = [0b111, 0b110, 0b011, 0b010, 0b101, 0b100, 0b001].map(bar);
    let middle = [top[6], DARK, top[4], DARK, top[2], DARK, top[0]];
    let bottom = [[0, 33, 76], [255; 3], [50, 0, 106], DARK, [9; 3], DARK, [29; 3], DARK];
    let (wide, narrow) = (width * 5 / 7, width * 6 / 7);
    RgbImage::from_fn(width, height, |x, y| {
        Rgb(match () {
            () if y < height * 6 / 9 => top[(x * 7 / width) as usize],
            () if y < height * 7 / 9 => middle[(x * 7 / width) as usize],
            () if x < wide => bottom[(x * 4 / wide) as usize],
            () if x < narrow => bottom[(4 + (x - wide) * 3 / (width / 7)) as usize],
            () => DARK,
        })
    })
}

/// The other picture that `modetest -v` flips to.
pub fn modetest_grey(width: u32, height: u32) -> RgbImage {
    RgbImage::from_pixel(width, height, Rgb([0x77; 3]))
}

/// The bars of `dormer-guest display`, without the track below them.
pub fn test_card_bars(width: u32, height: u32) -> RgbImage {
    let bar = |digits: u8| [4, 2, 1].map(|bit| if digits & bit == 0 { 0 } else { 255 });
    let mut bars = [0b111, 0b110, 0b011, 0b010, 0b101, 0b100, 0b001, 0].map(bar);
    bars[7] = [136; 3];
    RgbImage::from_fn(width, height * 7 / 8, |x, _| Rgb(bars[(x * 8 / width) as usize]))
}

/// The bars that vivid draws by default.
pub fn vivid_bars(width: u32, height: u32) -> RgbImage {
    let bar = |digits: u8| [4, 2, 1].map(|bit| if digits & bit == 0 { 0 } else { 191 });
    let bars = [0b111, 0b110, 0b011, 0b010, 0b101, 0b100, 0b001, 0].map(bar);
    RgbImage::from_fn(width, height, |x, _| Rgb(bars[(x * 8 / width) as usize]))
}

pub fn crop(image: &RgbImage, Rect { x, y, width, height }: Rect) -> RgbImage {
    imageops::crop_imm(image, x as u32, y as u32, width as u32, height as u32).to_image()
}

pub fn identical(actual: &RgbImage, expected: &RgbImage) -> Result<(), String> {
    if actual.dimensions() != expected.dimensions() {
        return Err(format!(
            "the size is {:?}, not {:?}",
            actual.dimensions(),
            expected.dimensions()
        ));
    }
    match actual.enumerate_pixels().find(|&(x, y, pixel)| pixel != &expected[(x, y)]) {
        Some((x, y, pixel)) => Err(format!("({x}, {y}) is {pixel:?}, not {:?}", expected[(x, y)])),
        None => Ok(()),
    }
}

/// Whether `actual` is `expected` at some scale, with each channel within `tolerance`. Pixels near
/// an edge between two colours are left out, as scaling blends them.
pub fn resembles(actual: &RgbImage, expected: &RgbImage, tolerance: u8) -> Result<(), String> {
    let ((width, height), (full_width, full_height)) = (actual.dimensions(), expected.dimensions());
    if width < 64 || height < 48 {
        return Err(format!("{width}x{height} is too small to judge"));
    }
    let reach = 2 * full_width.div_ceil(width) + 1;
    for (x, y, pixel) in actual.enumerate_pixels() {
        let (u, v) = (x * full_width / width, y * full_height / height);
        let around = |at: u32, end: u32| [at.saturating_sub(reach), (at + reach).min(end - 1)];
        let corners =
            around(u, full_width).map(|u| around(v, full_height).map(|v| expected[(u, v)]));
        let wanted = expected[(u, v)];
        let differs = pixel.0.iter().zip(wanted.0).any(|(a, b)| a.abs_diff(b) > tolerance);
        if differs && corners.as_flattened().iter().all(|corner| *corner == wanted) {
            return Err(format!("({x}, {y}) is {pixel:?}, not {wanted:?}"));
        }
    }
    Ok(())
}
