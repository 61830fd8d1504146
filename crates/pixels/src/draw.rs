//! Draws one picture onto another.

use crate::kernels;
use crate::painter::Painter;
use crate::row::{LINE, Row};
use crate::streaming::Streaming;
use crate::{Format, Rect, View};

/// Converts and scales `crop` of `source` onto `placement` of `target`, writing only the pixels
/// that are inside both `clip` and the target.
///
/// Any rectangles will do; `crop` is first cut down to the source. Scaling is bilinear down to half
/// size and takes in every pixel below that. A pixel's colour does not depend on `clip`. Nothing
/// is blended and the target is never read. The X byte gets the source's alpha, if it has any.
///
/// YUV that shrinks to half size or less may be averaged before it is converted. That rounds
/// differently, and clamps a colour that RGB cannot show only after mixing it with its neighbours.
///
/// # Panics
///
/// If `target` is not [`Format::Xrgb8888`].
pub fn draw(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    draw_rows(source, crop, target, placement, clip, false);
}

/// Like [`draw`], with the picture's left and right swapped.
pub fn draw_mirrored(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    draw_rows(source, crop, target, placement, clip, true);
}

fn draw_rows(
    source: &View,
    crop: Rect,
    target: &View,
    placement: Rect,
    clip: Rect,
    is_mirrored: bool,
) {
    assert_eq!(target.layout().format, Format::Xrgb8888, "unsupported target format");
    let Some(crop) = crop.intersection(source.layout().area()) else { return };
    let Some(clip) = clip.intersection(target.layout().area()) else { return };
    let Some(drawn) = placement.intersection(clip) else { return };

    let left = drawn.x - placement.x;
    let left = if is_mirrored { placement.width - left - drawn.width } else { left };
    let size = (placement.width, placement.height);
    let mut painter =
        Painter::new(kernels::fastest(), *source, crop, size, left..left + drawn.width);

    let streaming = Streaming::to(target, drawn);
    let is_staged = is_mirrored || streaming.is_some();
    let mut staged = vec![0; if is_staged { drawn.width as usize * 4 } else { 0 }];
    for y in drawn.rows() {
        let (output, y) = (target.row(y, drawn.columns()), y - placement.y);
        if is_mirrored {
            // The target may be video memory, which is too slow to read back and turn in place.
            painter.paint(y, staged.as_mut_slice().into());
            reverse(&staged, output);
        } else if let Some(streaming) = &streaming {
            let row = painter.borrow(y).unwrap_or_else(|| {
                painter.paint(y, staged.as_mut_slice().into());
                staged.as_mut_slice().into()
            });
            streaming.copy(row, output);
        } else {
            painter.paint(y, output);
        }
    }
}

fn reverse(input: &[u8], output: Row) {
    let (rest, lines) = input.as_rchunks::<LINE>();
    for (index, line) in lines.iter().rev().enumerate() {
        let (pixels, mut reversed) = (line.as_chunks::<4>().0, [0; LINE]);
        for (to, from) in reversed.as_chunks_mut().0.iter_mut().zip(pixels.iter().rev()) {
            *to = *from;
        }
        output.prefetch::<LINE>(index);
        output.store(index, reversed);
    }
    let output = output.skip(lines.len() * LINE);
    for (x, pixel) in rest.as_chunks::<4>().0.iter().rev().enumerate() {
        output.store(x, *pixel);
    }
}
