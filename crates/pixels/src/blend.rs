//! Lays a row of premultiplied pixels over another.

use crate::row::Row;

/// Two of a pixel's channels, each with room for a product.
const PAIR: u32 = 0x00ff_00ff;

/// How much of the target shows through a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blend {
    /// Whether the picture's own alpha counts. It is premultiplied.
    pub has_alpha: bool,
    pub opacity: u8,
}

impl Blend {
    /// The bits to set in each of the picture's pixels.
    pub(crate) fn alpha_mask(self) -> u32 {
        if self.has_alpha { 0 } else { 0xff00_0000 }
    }
}

/// The loops are shaped for the compiler to vectorise.
#[inline(always)]
pub(crate) fn over(input: Row, blend: Blend, output: Row) {
    match blend.opacity {
        u8::MAX => over_faded(input, blend.alpha_mask(), |pair| pair, output),
        opacity => {
            over_faded(input, blend.alpha_mask(), |pair| scale(pair, opacity.into()), output)
        }
    }
}

#[inline(always)]
fn over_faded(input: Row, alpha_mask: u32, fade: impl Fn(u32) -> u32, output: Row) {
    for x in 0..input.count::<4>().min(output.count::<4>()) {
        let front = u32::from_le_bytes(input.load(x)) | alpha_mask;
        let back = u32::from_le_bytes(output.load(x));
        let (blue_red, green_alpha) = (fade(front & PAIR), fade(front >> 8 & PAIR));
        let add = |front: u32, back: u32| {
            let sum = front + scale(back & PAIR, 255 - (green_alpha >> 16));
            // A colour that is brighter than its alpha allows must not wrap around.
            (sum | (0x0100_0100 - (sum >> 8 & PAIR))) & PAIR
        };
        output.store(x, (add(blue_red, back) | add(green_alpha, back >> 8) << 8).to_le_bytes());
    }
}

/// Multiplies both channels by `factor / 255`, and rounds them.
#[inline(always)]
fn scale(pair: u32, factor: u32) -> u32 {
    let product = pair * factor + 0x0080_0080;
    (product + (product >> 8 & PAIR)) >> 8 & PAIR
}
