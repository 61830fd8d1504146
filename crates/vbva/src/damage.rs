//! The changed parts of a picture.

use crate::{Rect, Size};

pub const MAX_RECTS: usize = 32;

/// A few rectangles that cover all that were added. Together they are never larger than the box
/// around them, so copying them never costs more than copying the picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Damage(Vec<Rect>);

impl Damage {
    pub fn whole((width, height): Size) -> Self {
        Self(vec![Rect { x: 0, y: 0, width, height }])
    }

    pub fn rects(&self) -> &[Rect] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn pixels(&self) -> u64 {
        self.0.iter().copied().map(area).sum()
    }

    /// Whether one of the rectangles has all of `rect`, which must lie within a picture.
    pub fn covers(&self, rect: Rect) -> bool {
        self.0.iter().any(|&known| known.span(rect) == known)
    }

    /// Adds what lies within a picture of `size`, of a rectangle that can be anywhere.
    pub fn add_clipped(&mut self, (x, y): (i64, i64), (width, height): Size, size: Size) {
        let clip = |start: i64, len: u32, end: u32| {
            let [from, to] = [start, start + i64::from(len)].map(|at| at.clamp(0, end.into()));
            (from as u32, (to - from) as u32)
        };
        let ((x, width), (y, height)) = (clip(x, width, size.0), clip(y, height, size.1));
        self.add(Rect { x, y, width, height });
    }

    /// Adds a rectangle that lies within the picture.
    pub fn add(&mut self, mut rect: Rect) {
        if area(rect) == 0 || self.covers(rect) {
            return;
        }
        self.0.retain(|&known| {
            let is_cheaper_apart = area(known.span(rect)) > area(known) + area(rect);
            if !is_cheaper_apart {
                rect = known.span(rect);
            }
            is_cheaper_apart
        });
        let bounds = self.0.iter().copied().fold(rect, Rect::span);
        self.0.push(rect);
        if self.0.len() > MAX_RECTS || self.pixels() > area(bounds) {
            self.0 = vec![bounds];
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|&rect| self.add(rect));
    }
}

fn area(rect: Rect) -> u64 {
    u64::from(rect.width) * u64::from(rect.height)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn neighbours_merge_and_distant_rectangles_do_not() {
        let band = |y, height| Rect { x: 0, y, width: 100, height };
        let mut damage = Damage::default();
        [0, 16, 64].into_iter().for_each(|y| damage.add(band(y, 16)));
        assert_eq!(damage.rects(), [band(0, 32), band(64, 16)]);
    }

    proptest! {
        #[test]
        fn it_stays_small_and_within_the_picture_and_loses_nothing(
            rects in vec(((-50..550_i64, -50..550_i64), (0..90_u32, 0..90_u32)), 0..100),
        ) {
            let (size, mut damage) = ((500, 400), Damage::default());
            rects.iter().for_each(|&(corner, extent)| damage.add_clipped(corner, extent, size));
            prop_assert!(damage.rects().len() <= MAX_RECTS && damage.pixels() <= 500 * 400);
            prop_assert!(damage.rects().iter().all(|&rect| Damage::whole(size).covers(rect)));
            for (corner, extent) in rects {
                let mut one = Damage::default();
                one.add_clipped(corner, extent, size);
                prop_assert!(one.rects().iter().all(|&rect| damage.covers(rect)));
            }
        }
    }
}
