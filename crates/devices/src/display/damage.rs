//! The parts of a picture that have changed.

use dormer_pixels::Rect;

/// Past this many, one rectangle around them all costs less to track.
const RECTS_MAX: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Damage(Vec<Rect>);

impl Damage {
    pub(super) fn whole(width: u32, height: u32) -> Self {
        Self(vec![Rect { x: 0, y: 0, width, height }])
    }

    pub fn rects(&self) -> &[Rect] {
        &self.0
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A rectangle joins one that it touches, so bands of rows come together again.
    pub(super) fn add(&mut self, rect: Rect) {
        let touches = |a: Rect, b: Rect| {
            a.x <= b.x + b.width
                && b.x <= a.x + a.width
                && a.y <= b.y + b.height
                && b.y <= a.y + a.height
        };
        let rect = self.0.extract_if(.., |known| touches(*known, rect)).fold(rect, Rect::span);
        self.0.push(rect);
        if self.0.len() > RECTS_MAX {
            self.0 = vec![self.0.drain(..).fold(rect, Rect::span)];
        }
    }

    pub(super) fn with(mut self, other: &Self) -> Self {
        other.0.iter().for_each(|&rect| self.add(rect));
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_join_and_a_crowd_becomes_one() {
        let square = |x, y| Rect { x, y, width: 10, height: 10 };
        let mut damage = Damage::default();
        [square(0, 0), square(50, 0), square(5, 10)].into_iter().for_each(|it| damage.add(it));
        assert_eq!(damage.rects(), [square(50, 0), Rect { x: 0, y: 0, width: 15, height: 20 }]);
        (0..15).for_each(|step| damage.add(square(20 * step, 100)));
        assert_eq!(damage, Damage::whole(290, 110));
    }
}
