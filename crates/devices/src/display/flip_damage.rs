//! Finds where a flip's picture differs from the last one's. displif has no way for a guest to say.
//!
//! Reading a picture costs less than drawing or uploading it, but not so much less that it pays for
//! a video. So a few samples decide whether to search at all, and the search gives up for a while
//! when most of the picture has changed in spite of them.

use dormer_pixels::{CELL_COLUMNS, Damage, Rect, View, fingerprint, fingerprint_cells};

const BAND_ROWS: u32 = 16;
/// Samples on each side of a grid. If most of them have changed, the flip is not searched.
const SAMPLES: u32 = 6;
const SAMPLE_COLUMNS: u32 = 16;
/// How many flips go unsearched after a search that found most cells changed. It doubles each time.
const RESTS: std::ops::RangeInclusive<u32> = 4..=256;

#[derive(Default)]
pub struct FlipDamage {
    crop: Rect,
    /// The fingerprints of each band's cells. Empty if the last picture was not searched.
    bands: Vec<Vec<u64>>,
    samples: Vec<u64>,
    last_change: Damage,
    last_rest: u32,
    flips_to_skip: u32,
}

impl FlipDamage {
    /// Forgets the last picture, as the screen may no longer hold it.
    pub fn forget(&mut self) {
        self.bands.clear();
    }

    /// Returns where the picture has changed. `is_same_buffer` is for a flip to the buffer on show.
    pub fn compare(&mut self, view: &View, crop: Rect, is_same_buffer: bool) -> Damage {
        let whole = Damage::whole((crop.width, crop.height));
        if self.looks_all_new(view, crop) || self.flips_to_skip > 0 {
            self.flips_to_skip = self.flips_to_skip.saturating_sub(1);
            self.forget();
            return whole;
        }
        if std::mem::replace(&mut self.crop, crop) != crop {
            self.forget();
        }
        let is_first = self.bands.is_empty();
        let Some(mut change) = self.search(view, is_first) else {
            self.last_rest = (self.last_rest * 2).clamp(*RESTS.start(), *RESTS.end());
            self.flips_to_skip = self.last_rest;
            self.forget();
            return whole;
        };
        if !is_first {
            self.last_rest = 0;
        }
        // Such a guest draws while the compositor reads, which may have caught a state that has
        // since been undone.
        let previous = std::mem::replace(&mut self.last_change, change.clone());
        if is_same_buffer {
            change.merge(&previous);
        }
        change
    }

    /// Whether three quarters of the samples have changed.
    fn looks_all_new(&mut self, view: &View, crop: Rect) -> bool {
        let middle = |cell: u32, side: u32| side * (2 * cell + 1) / (2 * SAMPLES);
        let sample = |index| {
            let x = crop.x + middle(index % SAMPLES, crop.width);
            let y = crop.y + middle(index / SAMPLES, crop.height);
            fingerprint(view, Rect { x, y, width: SAMPLE_COLUMNS, height: 1 })
        };
        let old = std::mem::replace(&mut self.samples, (0..SAMPLES.pow(2)).map(sample).collect());
        let changed = old.iter().zip(&self.samples).filter(|(old, new)| old != new).count();
        changed * 4 >= self.samples.len() * 3
    }

    /// `None` once over half of the picture has proved different.
    fn search(&mut self, view: &View, is_first: bool) -> Option<Damage> {
        let crop = self.crop;
        let columns = crop.width.div_ceil(CELL_COLUMNS) as usize;
        self.bands.resize(crop.height.div_ceil(BAND_ROWS) as usize, Vec::new());
        let (mut damage, mut cells_left) = (Damage::default(), columns * self.bands.len() / 2);

        for (band, y) in self.bands.iter_mut().zip((0..).step_by(BAND_ROWS as usize)) {
            let height = BAND_ROWS.min(crop.height - y);
            let current = fingerprint_cells(view, Rect { y: crop.y + y, height, ..crop });
            let known = std::mem::replace(band, current);
            let changed = Vec::from_iter(known.iter().zip(&*band).map(|(old, new)| old != new));
            let mut x = 0;
            for run in changed.chunk_by(bool::eq) {
                let width = (run.len() as u32 * CELL_COLUMNS).min(crop.width - x);
                if run[0] {
                    cells_left = cells_left.checked_sub(run.len())?;
                    damage.add(Rect { x, y, width, height });
                }
                x += width;
            }
        }
        Some(if is_first { Damage::whole((crop.width, crop.height)) } else { damage })
    }
}

#[cfg(test)]
mod tests {
    use dormer_pixels::{Format, Layout};
    use proptest::prelude::*;

    use super::*;

    const SIZE: (u32, u32) = (300, 70);

    fn compare(flip_damage: &mut FlipDamage, pixels: &mut [u8]) -> Damage {
        let layout = Layout::packed(Format::Xrgb8888, SIZE.0, SIZE.1);
        let crop = Rect { x: 3, y: 1, width: SIZE.0 - 3, height: SIZE.1 - 1 };
        flip_damage.compare(&View::new(pixels.into(), layout).unwrap(), crop, false)
    }

    fn blank() -> Vec<u8> {
        vec![0; (SIZE.0 * SIZE.1 * 4) as usize]
    }

    #[test]
    fn a_changed_pixel_is_found_to_within_its_cell() {
        let (mut flip_damage, mut pixels) = (FlipDamage::default(), blank());
        assert_eq!(compare(&mut flip_damage, &mut pixels), Damage::whole((297, 69)));
        assert_eq!(compare(&mut flip_damage, &mut pixels), Damage::default());
        *pixels.last_mut().unwrap() = 1;
        let corner = Rect { x: 256, y: 64, width: 41, height: 5 };
        assert_eq!(compare(&mut flip_damage, &mut pixels).rects(), [corner]);
    }

    #[test]
    fn a_video_is_never_searched_and_its_end_is_noticed_at_once() {
        let (mut flip_damage, mut pixels) = (FlipDamage::default(), blank());
        compare(&mut flip_damage, &mut pixels);
        for frame in 1..100 {
            pixels.fill(frame);
            assert_eq!(compare(&mut flip_damage, &mut pixels), Damage::whole((297, 69)));
            assert_eq!((flip_damage.bands.len(), flip_damage.last_rest), (0, 0));
        }
        compare(&mut flip_damage, &mut pixels);
        assert_eq!(compare(&mut flip_damage, &mut pixels), Damage::default());
    }

    #[test]
    fn changes_all_over_that_miss_the_samples_are_searched_ever_more_rarely() {
        let (mut flip_damage, mut pixels, mut searches) = (FlipDamage::default(), blank(), 0);
        for frame in 0..1000 {
            searches += u32::from(flip_damage.flips_to_skip == 0);
            let rows = pixels.chunks_mut(SIZE.0 as usize * 4);
            rows.skip(1).step_by(BAND_ROWS as usize).for_each(|row| row.fill(frame as u8));
            assert_eq!(compare(&mut flip_damage, &mut pixels), Damage::whole((297, 69)));
        }
        assert!(searches <= 20, "{searches}");
        assert!((0..260).any(|_| compare(&mut flip_damage, &mut pixels).is_empty()));
    }

    proptest! {
        #[test]
        fn every_change_is_covered(
            frames in prop::collection::vec(prop::collection::vec((3..SIZE.0, 1..SIZE.1), 0..20), 1..20),
        ) {
            let (mut flip_damage, mut pixels) = (FlipDamage::default(), blank());
            for (value, points) in (1..).zip(frames) {
                points.iter().for_each(|(x, y)| pixels[((y * SIZE.0 + x) * 4) as usize] = value);
                let damage = compare(&mut flip_damage, &mut pixels);
                for (x, y) in points {
                    let point = Rect { x: x - 3, y: y - 1, width: 1, height: 1 };
                    prop_assert!(damage.rects().iter().any(|it| it.intersection(point).is_some()));
                }
            }
        }
    }
}
