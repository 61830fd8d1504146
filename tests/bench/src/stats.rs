//! Sums over samples.

/// The middle value, or the mean of the two in the middle. NaN if there are none.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => values[(count - 1) / 2].midpoint(values[count / 2]),
    }
}

/// The smallest value that at least `share` per cent of them do not exceed. NaN if there are none.
pub fn percentile(values: impl IntoIterator<Item = f64>, share: usize) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let rank = (values.len() * share).div_ceil(100);
    values.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// NaN if there are no values.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NAN, f64::max)
}

pub fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole as f64
}

/// Fractions that cover 0 to 1 evenly however many are taken, and jump about as they do.
pub fn phases() -> impl Iterator<Item = f64> {
    const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;
    (0..).map(|index| (f64::from(index) * GOLDEN_RATIO).fract())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_order_and_outliers() {
        assert_eq!(median([900.0, 1.0, 2.0]), 2.0);
        assert_eq!(median([4.0, 900.0, 1.0, 2.0]), 3.0);
    }

    #[test]
    fn the_99th_percentile_forgives_one_in_a_hundred() {
        assert_eq!(percentile((1..=200).rev().map(f64::from), 99), 198.0);
        assert_eq!(percentile((1..=50).map(f64::from), 99), 50.0);
    }

    #[test]
    fn no_samples_give_no_figure() {
        assert!(median([]).is_nan() && largest([]).is_nan() && percent(0, 0).is_nan());
        assert_eq!(largest([1.0, 3.0, 2.0]), 3.0);
    }

    #[test]
    fn a_few_phases_reach_every_tenth_of_a_frame() {
        for tenth in 0..10 {
            assert!(phases().take(15).any(|phase| (phase * 10.0) as u32 == tenth));
        }
    }
}
