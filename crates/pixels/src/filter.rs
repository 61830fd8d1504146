//! Which source pixels make up each scaled pixel, and with what weights.
//!
//! A scaled pixel is the average of a window around its centre. A window one source pixel wide is
//! bilinear interpolation. Past 2:1 that would skip pixels, so the window grows to all that the
//! scaled pixel covers. At exactly 2:1 the two agree.

use std::ops::Range;

/// A pixel's weights add up to `1 << WEIGHT_BITS`: enough to give each pixel of the longest side a
/// share, and still an `i16`.
pub(crate) const WEIGHT_BITS: i32 = 14;

/// The weights of two neighbouring pixels. SIMD multiplies and adds them in pairs.
pub(crate) type Weights = [i16; 2];

/// Scaling in one direction, from `source_len` pixels to `scaled_len`.
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub source_len: u32,
    pub scaled_len: u32,
}

impl Axis {
    pub fn window(self, scaled_pixel: u32) -> Window {
        let (source_len, scaled_len) = (u64::from(self.source_len), u64::from(self.scaled_len));
        // In this unit every centre and edge is a whole number, so no error builds up along a row.
        let pixel = 2 * scaled_len;
        let centre = (2 * u64::from(scaled_pixel) + 1) * source_len;
        let radius = if source_len > 2 * scaled_len { source_len } else { scaled_len };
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
        let edge = (u64::from(source_pixel) * self.pixel).clamp(self.start, self.end);
        let len = self.end - self.start;
        ((((edge - self.start) << WEIGHT_BITS) + len / 2) / len) as i16
    }
}

/// How many pixels' taps are stored side by side, for SIMD to load at once.
pub(crate) const GROUP: usize = 8;

/// The windows of a run of scaled pixels, worked out once for all rows.
pub(crate) struct Taps {
    /// The source pixels that the run is made from.
    pub source: Range<u32>,
    /// How many pairs of source pixels each scaled pixel reads. Narrower windows end in zeros.
    pub pairs: usize,
    /// Each scaled pixel's first source pixel, counted from `source.start`.
    pub firsts: Vec<[u16; GROUP]>,
    /// For each group of `firsts`, `pairs` entries.
    pub weights: Vec<[Weights; GROUP]>,
}

impl Taps {
    pub fn new(axis: Axis, scaled: Range<u32>) -> Self {
        let source =
            axis.window(scaled.start).pixels().start..axis.window(scaled.end - 1).pixels().end;
        let windows: Vec<_> = scaled.map(|x| axis.window(x)).collect();
        let pairs =
            windows.iter().map(|window| window.pixels().len().div_ceil(2)).fold(1, Ord::max);

        let groups = windows.len().div_ceil(GROUP);
        let mut firsts = vec![[0; GROUP]; groups];
        let mut weights = vec![[[0; 2]; GROUP]; groups * pairs];
        for (x, window) in windows.iter().enumerate() {
            let (group, lane) = (x / GROUP, x % GROUP);
            firsts[group][lane] = (window.pixels().start - source.start) as u16;
            for (pair, first) in window.pixels().step_by(2).enumerate() {
                weights[group * pairs + pair][lane] = window.weights(first);
            }
        }
        Self { source, pairs, firsts, weights }
    }

    /// How many pixels an input row needs, since trailing zero weights are read like any other.
    pub fn padded_len(&self) -> usize {
        self.source.len() + 2 * self.pairs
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
