//! Draws one picture onto another, by the cheapest way that suits the ratio.

use std::ops::Range;

use crate::filter::{Axis, Taps};
use crate::kernels::{self, Kernels};
use crate::reader::{Reader, Stepper};
use crate::row::Row;
use crate::{Format, Rect, View};

/// Converts and scales `crop` of `source` onto `placement` of `target`, writing only the pixels
/// that are inside both `clip` and the target.
///
/// Any rectangles will do; `crop` is first cut down to the source. Scaling is bilinear down to half
/// size and takes in every pixel below that. A pixel's colour does not depend on `clip`. Nothing
/// is blended and the target is never read. The X byte gets the source's alpha, if it has any.
///
/// # Panics
///
/// If `target` is not [`Format::Xrgb8888`].
pub fn draw(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    assert_eq!(target.layout().format, Format::Xrgb8888, "unsupported target format");
    if let Some(job) = Job::new(*source, crop, *target, placement, clip) {
        job.run(kernels::fastest());
    }
}

/// Like [`draw`], with the picture's left and right swapped.
pub fn draw_mirrored(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    assert_eq!(target.layout().format, Format::Xrgb8888, "unsupported target format");
    if let Some(job) = Job::new(*source, crop, *target, placement, clip) {
        let x = placement.width - job.visible.x - job.visible.width;
        Job { visible: Rect { x, ..job.visible }, is_mirrored: true, ..job }
            .run(kernels::fastest());
    }
}

/// Draws `rows` of `crop` as scaled to `whole`, at the top of `strip`, which is as wide.
pub(crate) fn draw_strip(source: &View, crop: Rect, whole: Rect, rows: Range<u32>, strip: &View) {
    let Some(crop) = crop.intersection(source.layout().area()) else { return };
    let visible = Rect { y: rows.start, height: rows.len() as u32, ..whole };
    let (source, target, corner) = (*source, *strip, (0, 0));
    Job { source, crop, target, corner, placement: whole, visible, is_mirrored: false }
        .run(kernels::fastest());
}

struct Job<'a> {
    source: View<'a>,
    /// Within the source, and not empty.
    crop: Rect,
    target: View<'a>,
    /// Where on the target `visible` starts.
    corner: (u32, u32),
    placement: Rect,
    /// The part to draw, measured from the placement's corner. Within the target, and not empty.
    visible: Rect,
    /// Whether each row is written backwards.
    is_mirrored: bool,
}

impl<'a> Job<'a> {
    fn new(
        source: View<'a>,
        crop: Rect,
        target: View<'a>,
        placement: Rect,
        clip: Rect,
    ) -> Option<Self> {
        let crop = crop.intersection(source.layout().area())?;
        let drawn = placement.intersection(clip)?.intersection(target.layout().area())?;
        let visible = Rect { x: drawn.x - placement.x, y: drawn.y - placement.y, ..drawn };
        let corner = (drawn.x, drawn.y);
        Some(Self { source, crop, target, corner, placement, visible, is_mirrored: false })
    }

    fn run(&self, kernels: &dyn Kernels) {
        if self.shrinks_by(1) {
            self.convert(kernels);
        } else if self.shrinks_by(2) {
            self.halve(kernels);
        } else {
            self.scale(kernels);
        }
    }

    fn shrinks_by(&self, factor: u32) -> bool {
        self.placement.width.checked_mul(factor) == Some(self.crop.width)
            && self.placement.height.checked_mul(factor) == Some(self.crop.height)
    }

    /// Has `fill` make each of the target's rows, given its number within the placement.
    fn fill_rows(&self, mut fill: impl FnMut(u32, Row)) {
        let ((left, top), width) = (self.corner, self.visible.width);
        // The target may be video memory, which is too slow to read back and turn in place.
        let mut forwards = vec![0; if self.is_mirrored { width as usize * 4 } else { 0 }];
        for y in self.visible.rows() {
            let output = self.target.row(top + y - self.visible.y, left..left + width);
            if self.is_mirrored {
                fill(y, forwards.as_mut_slice().into());
                let pixels = forwards.as_chunks::<4>().0.iter().rev();
                (0..output.count::<4>()).zip(pixels).for_each(|(x, pixel)| output.store(x, *pixel));
            } else {
                fill(y, output);
            }
        }
    }

    fn convert(&self, kernels: &dyn Kernels) {
        let left = self.crop.x + self.visible.x;
        self.fill_rows(|y, output| {
            kernels.convert(&self.source, self.crop.y + y, left..left + self.visible.width, output);
        });
    }

    fn halve(&self, kernels: &dyn Kernels) {
        let left = self.crop.x + 2 * self.visible.x;
        let mut reader = Reader::new(kernels, self.source, left..left + 2 * self.visible.width);
        self.fill_rows(|y, output| {
            kernels.halve(reader.pair(self.crop.y + 2 * y), output);
        });
    }

    /// Between a half and a quarter, halving and then interpolating takes in every pixel too, and
    /// leaves the costlier filter a quarter of them.
    fn suits_halving_first(&self) -> bool {
        let suits = |source: u32, scaled: u32| {
            source.is_multiple_of(2) && (source.div_ceil(4)..source / 2).contains(&scaled)
        };
        suits(self.crop.width, self.placement.width)
            && suits(self.crop.height, self.placement.height)
    }

    /// Scales vertically first, so that the costlier horizontal pass runs once per output row.
    fn scale(&self, kernels: &dyn Kernels) {
        let Self { crop, placement, .. } = *self;
        let step = if self.suits_halving_first() { 2 } else { 1 };
        let horizontal = Axis { source_len: crop.width / step, scaled_len: placement.width };
        let vertical = Axis { source_len: crop.height / step, scaled_len: placement.height };
        let taps = Taps::new(horizontal, self.visible.columns());

        let columns = crop.x + step * taps.source.start..crop.x + step * taps.source.end;
        let mut sums = vec![0; taps.source.len() * 4];
        let mut blended = vec![0; taps.padded_len() * 4];
        let mut reader = Stepper::new(Reader::new(kernels, self.source, columns), crop, step);

        self.fill_rows(|y, output| {
            let window = vertical.window(y);
            let mut earlier = window.pixels().step_by(2);
            let last = earlier.next_back().expect("a window is never empty");
            let has_earlier = earlier.len() > 0;
            for first in earlier {
                kernels.accumulate(reader.pair(first), window.weights(first), &mut sums);
            }
            let sums = has_earlier.then_some(sums.as_mut_slice());
            kernels.blend(reader.pair(last), window.weights(last), sums, &mut blended);
            kernels.resample(&blended, &taps, output);
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::Layout;
    use crate::kernels::Scalar;

    #[derive(Clone, Debug)]
    struct Case {
        source: Layout,
        bytes: Vec<u8>,
        target: Layout,
        clip: Rect,
    }

    impl Case {
        /// The target's memory after `way` has drawn the whole source over all of it.
        fn drawn(&self, way: impl Fn(&Job)) -> Vec<u8> {
            let (mut input, mut output) = (self.bytes.clone(), vec![0; len(self.target)]);
            let source = View::new(input.as_mut_slice().into(), self.source).unwrap();
            let target = View::new(output.as_mut_slice().into(), self.target).unwrap();
            way(&Job::new(source, self.source.area(), target, self.target.area(), self.clip)
                .unwrap());
            output
        }
    }

    fn len(layout: Layout) -> usize {
        layout.offset + layout.stride * layout.height as usize
    }

    fn misaligned(format: Format, (width, height): (u32, u32)) -> impl Strategy<Value = Layout> {
        let packed = Layout::packed(format, width, height);
        (0..5_usize, 0..33_usize).prop_map(move |(padding, offset)| Layout {
            stride: packed.stride + padding,
            offset,
            ..packed
        })
    }

    fn case(source: (u32, u32), target: (u32, u32)) -> impl Strategy<Value = Case> {
        let source =
            select(&Format::DISPLAY).prop_flat_map(move |format| misaligned(format, source));
        (source, misaligned(Format::Xrgb8888, target), 0..target.0.min(4)).prop_flat_map(
            |(source, target, x)| {
                let clip = Rect { x, ..target.area() };
                prop::collection::vec(any::<u8>(), len(source)).prop_map(move |bytes| Case {
                    source,
                    bytes,
                    target,
                    clip,
                })
            },
        )
    }

    fn whole_ratio() -> impl Strategy<Value = Case> {
        (1..=2_u32, 1..100_u32, 1..4_u32).prop_flat_map(|(factor, width, height)| {
            case((factor * width, factor * height), (width, height))
        })
    }

    fn any_ratio() -> impl Strategy<Value = Case> {
        ((1..200_u32, 1..14_u32), (1..70_u32, 1..6_u32))
            .prop_flat_map(|(source, target)| case(source, target))
    }

    proptest! {
        #[test]
        fn simd_gives_the_same_bytes_as_scalar(case in prop_oneof![whole_ratio(), any_ratio()]) {
            let fastest = case.drawn(|job| job.run(kernels::fastest()));
            prop_assert_eq!(fastest, case.drawn(|job| job.run(&Scalar)));
        }

        #[test]
        fn shortcuts_give_the_same_bytes_as_the_general_scaler(case in whole_ratio()) {
            let shortcut = case.drawn(|job| job.run(&Scalar));
            prop_assert_eq!(shortcut, case.drawn(|job| job.scale(&Scalar)));
        }
    }
}
