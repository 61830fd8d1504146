//! Turns a row of XRGB8888 into one of the cameras' RGB formats.
//!
//! Always inlined, so that each set of kernels gets a vectorised copy in its own instructions.

use crate::Format;
use crate::row::Row;

const OPAQUE: u32 = 0xff00_0000;

#[inline(always)]
pub(crate) fn pack(format: Format, input: Row, output: Row) {
    match format {
        Format::Xrgb8888 | Format::Argb8888 => {
            map(input, output, |pixel| (pixel | OPAQUE).to_le_bytes())
        }
        Format::Xbgr8888 | Format::Abgr8888 => {
            map(input, output, |pixel| (pixel | OPAQUE).rotate_left(8).to_be_bytes())
        }
        Format::Rgb888 => {
            map(input, output, |pixel| [pixel as u8, (pixel >> 8) as u8, (pixel >> 16) as u8])
        }
        Format::Bgr888 => {
            map(input, output, |pixel| [(pixel >> 16) as u8, (pixel >> 8) as u8, pixel as u8])
        }
        Format::Rgb565 => map(input, output, |pixel| {
            ((pixel >> 8 & 0xf800 | pixel >> 5 & 0x07e0 | pixel >> 3 & 0x001f) as u16).to_le_bytes()
        }),
        _ => panic!("{format} is not a camera format"),
    }
}

#[inline(always)]
fn map<const N: usize>(input: Row, output: Row, from_xrgb: impl Fn(u32) -> [u8; N]) {
    for x in 0..input.count::<4>().min(output.count::<N>()) {
        output.store(x, from_xrgb(u32::from_le_bytes(input.load(x))));
    }
}
