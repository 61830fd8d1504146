//! A test picture in any of displif's formats: eight colour bars over a dark track, along which a
//! white marker moves. A wrong stride shears the bars, and a wrong format changes their colours.

use dormer_pixels::{Format, Layout};

use crate::display::Framebuffer;

pub type Rgb = [u8; 3];

/// From left to right, over the top seven eighths.
pub const BARS: [Rgb; 8] = [
    [255, 255, 255],
    [255, 255, 0],
    [0, 255, 255],
    [0, 255, 0],
    [255, 0, 255],
    [255, 0, 0],
    [0, 0, 255],
    [136, 136, 136],
];
const TRACK: Rgb = [34, 34, 34];
const MARKER: Rgb = [255, 255, 255];
const MARKER_STEP: u32 = 4;

pub fn draw(framebuffer: &Framebuffer) {
    let width = framebuffer.layout.width;
    fill(framebuffer, 0..track_top(framebuffer), |x| BARS[(x * 8 / width) as usize]);
    move_marker(framebuffer, 0);
}

pub fn move_marker(framebuffer: &Framebuffer, frame: u32) {
    let Layout { width, height, .. } = framebuffer.layout;
    let left = frame.wrapping_mul(MARKER_STEP) % width;
    let marker = left..=left + width / 16;
    let colour = |x| if marker.contains(&x) { MARKER } else { TRACK };
    fill(framebuffer, track_top(framebuffer)..height, colour);
}

/// Paints each of `rows` alike, with the colour that each column is given.
pub fn fill(framebuffer: &Framebuffer, rows: std::ops::Range<u32>, colour: impl Fn(u32) -> Rgb) {
    let Layout { format, width, stride, .. } = framebuffer.layout;
    let bytes = format.bits_per_pixel() as usize / 8;
    let pixel = |x| encode(format, x, colour(x)).to_le_bytes().into_iter().take(bytes);
    let row: Vec<u8> = (0..width).flat_map(pixel).collect();
    for y in rows {
        framebuffer.write(y as usize * stride, &row);
    }
}

fn track_top(framebuffer: &Framebuffer) -> u32 {
    framebuffer.layout.height * 7 / 8
}

/// Formats with unused bits get zeros there, to catch a backend that reads them as alpha.
fn encode(format: Format, x: u32, colour: Rgb) -> u32 {
    let [r, g, b] = colour.map(u32::from);
    let pack = |high, low, [high_bits, green_bits, low_bits]: [u32; 3]| -> u32 {
        let cut = |channel: u32, bits| channel >> (8 - bits);
        (cut(high, high_bits) << green_bits | cut(g, green_bits)) << low_bits | cut(low, low_bits)
    };
    match format {
        Format::Xrgb8888 | Format::Rgb888 => pack(r, b, [8; 3]),
        Format::Argb8888 => 0xff00_0000 | pack(r, b, [8; 3]),
        Format::Xbgr8888 => pack(b, r, [8; 3]),
        Format::Abgr8888 => 0xff00_0000 | pack(b, r, [8; 3]),
        Format::Rgb565 => pack(r, b, [5, 6, 5]),
        Format::Xrgb1555 => pack(r, b, [5; 3]),
        Format::Argb1555 => 0x8000 | pack(r, b, [5; 3]),
        Format::Xrgb4444 => pack(r, b, [4; 3]),
        Format::Argb4444 => 0xf000 | pack(r, b, [4; 3]),
        Format::Yuyv => {
            // BT.601, limited range.
            let [r, g, b] = colour.map(|channel| f32::from(channel) / 255.0);
            let luma = 0.299 * r + 0.587 * g + 0.114 * b;
            let chroma = if x.is_multiple_of(2) { (b - luma) / 1.772 } else { (r - luma) / 1.402 };
            (16.5 + 219.0 * luma) as u32 | ((128.5 + 224.0 * chroma) as u32) << 8
        }
        Format::Uyvy | Format::Bgr888 | Format::Nv12 | Format::Yuv420 => {
            unreachable!("no display takes {format}")
        }
    }
}
