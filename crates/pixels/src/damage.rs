//! The changed parts of a picture.

use crate::Rect;

type Size = (u32, u32);

/// A few rectangles that cover all that were added. Together they are never larger than the box
/// around them, so copying them never costs more than copying the picture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Damage(Vec<Rect>);

impl Damage {
    /// Past this many, one rectangle around them all costs less to track.
    pub const MAX_RECTS: usize = 32;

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
        self.0.iter().copied().map(Rect::area).sum()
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
        if rect.area() == 0 || self.covers(rect) {
            return;
        }
        while let Some(index) = self.0.iter().position(|&known| should_join(known, rect)) {
            rect = self.0.remove(index).span(rect);
        }
        let bounds = self.0.iter().copied().fold(rect, Rect::span);
        self.0.push(rect);
        if self.0.len() > Self::MAX_RECTS || self.pixels() > bounds.area() {
            self.0 = vec![bounds];
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|&rect| self.add(rect));
    }
}

/// Rectangles that touch are joined, so that rows of cells come together again. A thin L is not,
/// as the box around it would be mostly unchanged pixels.
fn should_join(a: Rect, b: Rect) -> bool {
    let span = a.span(b);
    let touch = span.width <= a.width + b.width && span.height <= a.height + b.height;
    touch && span.area() <= 2 * (a.area() + b.area())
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

    #[test]
    fn neighbours_join_and_a_crowd_becomes_one() {
        let square = |x, y| Rect { x, y, width: 10, height: 10 };
        let mut damage = Damage::default();
        [square(0, 0), square(50, 0), square(5, 10)].into_iter().for_each(|it| damage.add(it));
        assert_eq!(damage.rects(), [square(50, 0), Rect { x: 0, y: 0, width: 15, height: 20 }]);
        (0..31).for_each(|step| damage.add(square(20 * step, 100)));
        assert_eq!(damage, Damage::whole((610, 110)));
    }

    #[test]
    fn the_sides_of_a_thin_frame_stay_apart() {
        let sides = [(500, 2), (2, 400)].map(|(width, height)| Rect { x: 0, y: 0, width, height });
        let mut damage = Damage::default();
        sides.into_iter().for_each(|side| damage.add(side));
        assert_eq!(damage.rects(), sides);
    }

    proptest! {
        #[test]
        fn it_stays_small_and_within_the_picture_and_loses_nothing(
            rects in vec(((-50..550_i64, -50..550_i64), (0..90_u32, 0..90_u32)), 0..100),
        ) {
            let (size, mut damage) = ((500, 400), Damage::default());
            rects.iter().for_each(|&(corner, extent)| damage.add_clipped(corner, extent, size));
            prop_assert!(damage.rects().len() <= Damage::MAX_RECTS && damage.pixels() <= 500 * 400);
            prop_assert!(damage.rects().iter().all(|&rect| Damage::whole(size).covers(rect)));
            for (corner, extent) in rects {
                let mut one = Damage::default();
                one.add_clipped(corner, extent, size);
                prop_assert!(one.rects().iter().all(|&rect| damage.covers(rect)));
            }
        }
    }
}
