//! Turns a picture into one of any camera format and size.

use crate::kernels::{self, Kernels};
use crate::painter::Painter;
use crate::row::Row;
use crate::yuv::{Encoder, Yuv};
use crate::{Format, Rect, View};

/// Converts and scales `crop` of `source` to fill `target`, which is never read.
///
/// # Panics
///
/// If `target`'s format is not one of [`Format::CAMERA`].
pub fn encode(source: &View, crop: Rect, target: &View) {
    encode_with(kernels::fastest(), source, crop, target);
}

pub(crate) fn encode_with(kernels: &dyn Kernels, source: &View, crop: Rect, target: &View) {
    let (from, to) = (source.layout(), target.layout());
    let is_alike =
        from.format == to.format && (!to.format.is_yuv() || from.encoding == to.encoding);
    if is_alike && crop == from.area() && crop == to.area() {
        return copy(source, target);
    }

    // A crop that misses the source leaves these rows, and so the target, black.
    let mut pixels = [(); 2].map(|()| vec![0; to.width as usize * 4]);
    let rows = pixels.each_mut().map(|row| Row::from(row.as_mut_slice()));
    let mut painter = crop
        .intersection(from.area())
        .map(|crop| Painter::new(kernels, *source, crop, (to.width, to.height), 0..to.width));
    let encoder = Encoder::new(to.encoding);
    for y in 0..to.height {
        let row = rows[y as usize % 2];
        if let Some(painter) = &mut painter {
            painter.paint(y, row);
        }
        if to.format.is_planar() {
            kernels.encode(row, (y % 2 == 1).then_some(rows[0]), &encoder, Yuv::new(target, y));
        } else if to.format.is_yuv() {
            kernels.encode(row, Some(row), &encoder, Yuv::new(target, y));
            if to.width % 2 == 1 {
                encode_last(row, &encoder, to.format, target.plane_row(0, y));
            }
        } else {
            kernels.pack(to.format, row, target.plane_row(0, y));
        }
    }
}

fn copy(source: &View, target: &View) {
    for (index, plane) in target.layout().planes().enumerate() {
        for y in 0..plane.rows {
            target.plane_row(index, y).copy_from(source.plane_row(index, y));
        }
    }
}

/// A packed row of odd width ends in half a pair, without a V.
fn encode_last(input: Row, encoder: &Encoder, format: Format, output: Row) {
    let last = input.count::<4>() - 1;
    let pixel = input.load(last);
    let (y, [u, _]) = (encoder.luma(pixel), encoder.chroma([[pixel; 2]; 2]));
    output.store(last, if format == Format::Yuyv { [y, u] } else { [u, y] });
}
