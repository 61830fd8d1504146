//! Which source pixels make up each scaled pixel, and with what weights.
//!
//! A scaled pixel is the average of a window around its centre. A window one source pixel wide is
//! bilinear interpolation. Past 2:1 that would skip pixels, so the window grows to all that the
//! scaled pixel covers. At exactly 2:1 the two agree.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

/// A pixel's weights add up to `1 << WEIGHT_BITS`: enough to give each pixel of the longest side a
/// share, and still an `i16`.
pub(crate) const WEIGHT_BITS: i32 = 14;

/// The weights of two neighbouring pixels. SIMD multiplies and adds them in pairs.
pub(crate) type Weights = [i16; 2];

/// Bilinear weights add up to `1 << COARSE_BITS`, as pixman's do, so that sums fit in 16 bits.
pub(crate) const COARSE_BITS: i32 = 7;

/// The weights of two neighbouring pixels that have a window to themselves.
pub(crate) type Coarse = [u8; 2];

pub(crate) fn coarsen([_, second]: Weights) -> Coarse {
    let dropped = WEIGHT_BITS - COARSE_BITS;
    let second = ((second + (1 << (dropped - 1))) >> dropped) as u8;
    [(1 << COARSE_BITS) - second, second]
}

/// Scaling in one direction, from `source_len` pixels to `scaled_len`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Axis {
    pub source_len: u32,
    pub scaled_len: u32,
}

impl Axis {
    /// Whether no window touches more than two pixels.
    pub fn is_bilinear(self) -> bool {
        self.source_len.div_ceil(2) <= self.scaled_len
    }

    pub fn window(self, scaled_pixel: u32) -> Window {
        let (source_len, scaled_len) = (u64::from(self.source_len), u64::from(self.scaled_len));
        // In this unit every centre and edge is a whole number, so no error builds up along a row.
        let pixel = 2 * scaled_len;
        let centre = (2 * u64::from(scaled_pixel) + 1) * source_len;
        let radius = if self.is_bilinear() { scaled_len } else { source_len };
        let end = (centre + radius).min(source_len * pixel);
        Window { start: centre.saturating_sub(radius), end, pixel }
    }
}

/// A stretch of the source, in a unit of which `pixel` make one source pixel.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    start: u64,
    end: u64,
    pixel: u64,
}

impl Window {
    /// The source pixels that the window touches.
    pub fn pixels(self) -> Range<u32> {
        (self.start / self.pixel) as u32..self.end.div_ceil(self.pixel) as u32
    }

    /// The weights of source pixel `first` and the next. They are zero outside the window.
    pub fn weights(self, first: u32) -> Weights {
        let [before, between, after] = [first, first + 1, first + 2].map(|x| self.weight_before(x));
        [between - before, after - between]
    }

    /// Rounding this running total, not each weight, keeps the sum exact and flat colours flat.
    fn weight_before(self, source_pixel: u32) -> i16 {
        let len = self.end - self.start;
        match (u64::from(source_pixel) * self.pixel).saturating_sub(self.start) {
            0 => 0,
            part if part >= len => 1 << WEIGHT_BITS,
            part => (((part << WEIGHT_BITS) + len / 2) / len) as i16,
        }
    }
}

/// How many pixels' taps are stored side by side, for SIMD to load at once.
pub(crate) const GROUP: usize = 8;

/// The windows of a run of scaled pixels, worked out once for all rows.
pub(crate) struct Taps {
    axis: Axis,
    scaled: Range<u32>,
    /// The source pixels that the run is made from.
    pub source: Range<u32>,
    /// How many pairs of source pixels each scaled pixel reads. Narrower windows end in zeros.
    pub pairs: usize,
    /// Each scaled pixel's first source pixel, counted from `source.start`.
    pub firsts: Vec<[u16; GROUP]>,
    /// For each group of `firsts`, `pairs` entries.
    pub weights: Vec<[Weights; GROUP]>,
    /// If the axis is bilinear, an entry for each group of `firsts`.
    pub shuffles: Vec<Shuffles>,
}

impl Taps {
    /// Each thread keeps its last taps, as a picture is often drawn a few rows at a time.
    pub fn cached(axis: Axis, scaled: Range<u32>) -> Rc<Self> {
        thread_local!(static LAST: RefCell<Option<Rc<Taps>>> = const { RefCell::new(None) });
        LAST.with_borrow_mut(|last| {
            last.take_if(|taps| taps.axis != axis || taps.scaled != scaled);
            last.get_or_insert_with(|| Self::new(axis, scaled).into()).clone()
        })
    }

    fn new(axis: Axis, scaled: Range<u32>) -> Self {
        let source =
            axis.window(scaled.start).pixels().start..axis.window(scaled.end - 1).pixels().end;
        let windows: Vec<_> = scaled
            .clone()
            .map(|x| axis.window(x))
            .map(|window| (window, window.pixels()))
            .collect();
        let pairs = windows.iter().map(|(_, pixels)| pixels.len().div_ceil(2)).fold(1, Ord::max);

        let groups = windows.len().div_ceil(GROUP);
        let mut firsts = vec![[0; GROUP]; groups];
        let mut weights = vec![[[0; 2]; GROUP]; groups * pairs];
        for (x, (window, pixels)) in windows.into_iter().enumerate() {
            let (group, lane) = (x / GROUP, x % GROUP);
            firsts[group][lane] = (pixels.start - source.start) as u16;
            for (pair, first) in pixels.step_by(2).enumerate() {
                weights[group * pairs + pair][lane] = window.weights(first);
            }
        }
        let bilinear = firsts.iter().zip(&weights).filter(|_| axis.is_bilinear());
        let shuffles = bilinear.map(|(firsts, weights)| Shuffles::new(firsts, weights)).collect();
        Self { axis, scaled, source, pairs, firsts, weights, shuffles }
    }

    /// How many pixels an input row needs, since trailing zero weights are read like any other.
    pub fn padded_len(&self) -> usize {
        self.source.len() + (2 * self.pairs).max(SPAN / 4)
    }
}

/// The bytes that hold all that two neighbouring pixels of a bilinear axis are made from.
pub(crate) const SPAN: usize = 16;

/// A group's bilinear taps, laid out so that one load and one shuffle serve two pixels.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Shuffles {
    /// For each channel of the two pixels, which two bytes of the span to mix.
    pub picks: [[u8; SPAN]; 4],
    /// The weight of each pick.
    pub weights: [[u8; SPAN]; 4],
}

impl Shuffles {
    /// Each entry's first pixel, at whose first source pixel its span starts. In this order, AVX2
    /// packs the results into their places.
    pub const LANES: [usize; 4] = [0, 4, 2, 6];

    fn new(firsts: &[u16; GROUP], weights: &[Weights; GROUP]) -> Self {
        let mut shuffles = Self::default();
        for (entry, lane) in Self::LANES.into_iter().enumerate() {
            // The last group may end in unused lanes, whose `firsts` are zero.
            let gap = firsts[lane + 1].saturating_sub(firsts[lane]) as u8 * 4;
            for (n, start) in [0, gap].into_iter().enumerate() {
                let picks = [0, 4, 1, 5, 2, 6, 3, 7].map(|byte| start + byte);
                shuffles.picks[entry][n * 8..][..8].copy_from_slice(&picks);
                let weights = [coarsen(weights[lane + n]); 4];
                shuffles.weights[entry][n * 8..][..8].copy_from_slice(weights.as_flattened());
            }
        }
        shuffles
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn weights(window: Window) -> Vec<i16> {
        window.pixels().map(|x| window.weights(x)[0]).collect()
    }

    #[test]
    fn every_pixel_of_the_longest_side_has_a_share() {
        let window = Axis { source_len: 16384, scaled_len: 1 }.window(0);
        assert_eq!(weights(window), [1; 16384]);
    }

    proptest! {
        #[test]
        fn weights_add_up_to_one_within_the_source(
            source_len in 1..=16384_u32,
            scaled_len in prop_oneof![1..20_000_u32, 1..=u32::MAX],
            position in prop_oneof![Just(0), any::<u32>()],
        ) {
            let scaled_pixel = scaled_len - 1 - position % scaled_len;
            let window = Axis { source_len, scaled_len }.window(scaled_pixel);
            prop_assert!(window.pixels().end <= source_len);
            prop_assert_eq!(weights(window).iter().sum::<i16>(), 1 << WEIGHT_BITS);
        }
    }
}
