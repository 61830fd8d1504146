//! Rectangles, and the way from a picture's pixels to an output's and back.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<i32>")]
pub struct Rect {
    pub x: i32,
    pub y: i32,
    pub width: i32,
    pub height: i32,
}

impl TryFrom<Vec<i32>> for Rect {
    type Error = &'static str;

    fn try_from(numbers: Vec<i32>) -> Result<Self, Self::Error> {
        match numbers[..] {
            [x @ 0..=32767, y @ 0..=32767, width @ 1..=32767, height @ 1..=32767] => {
                Ok(Self { x, y, width, height })
            }
            _ => Err("write a rectangle as [x, y, width, height], none negative and no side zero"),
        }
    }
}

impl Rect {
    pub fn from_size((width, height): (i32, i32)) -> Self {
        Self { x: 0, y: 0, width, height }
    }

    pub fn size(self) -> (i32, i32) {
        (self.width, self.height)
    }

    pub fn area(self) -> i64 {
        i64::from(self.width) * i64::from(self.height)
    }

    pub fn right(self) -> i32 {
        self.x + self.width
    }

    pub fn bottom(self) -> i32 {
        self.y + self.height
    }

    pub fn contains(self, (x, y): (f64, f64)) -> bool {
        (f64::from(self.x)..f64::from(self.right())).contains(&x)
            && (f64::from(self.y)..f64::from(self.bottom())).contains(&y)
    }

    pub fn intersection(self, other: Self) -> Option<Self> {
        let (x, y) = (self.x.max(other.x), self.y.max(other.y));
        let width = self.right().min(other.right()) - x;
        let height = self.bottom().min(other.bottom()) - y;
        (width > 0 && height > 0).then_some(Self { x, y, width, height })
    }

    /// Less `top` at the top and `others` on each other side. `None` if nothing is left.
    pub fn inset(self, top: i32, others: i32) -> Option<Self> {
        let (width, height) = (self.width - 2 * others, self.height - top - others);
        (width > 0 && height > 0).then_some(Self {
            x: self.x + others,
            y: self.y + top,
            width,
            height,
        })
    }

    /// A picture of `size`, centred in this and as large as fits, but scaled by `most` at most.
    pub fn fit(self, (width, height): (i32, i32), most: f64) -> Self {
        let (width, height) = (f64::from(width), f64::from(height));
        let scale = most.min(f64::from(self.width) / width).min(f64::from(self.height) / height);
        let [width, height] = [width, height].map(|side| ((side * scale).round() as i32).max(1));
        let (x, y) = (self.x + (self.width - width) / 2, self.y + (self.height - height) / 2);
        Self { x, y, width, height }
    }
}

/// Clockwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "i64")]
pub enum Rotation {
    #[default]
    None,
    Quarter,
    Half,
    ThreeQuarters,
}

impl TryFrom<i64> for Rotation {
    type Error = &'static str;

    fn try_from(degrees: i64) -> Result<Self, Self::Error> {
        match degrees {
            0 => Ok(Self::None),
            90 => Ok(Self::Quarter),
            180 => Ok(Self::Half),
            270 | -90 => Ok(Self::ThreeQuarters),
            _ => Err("a rotation is 0, 90, 180 or 270, in degrees clockwise"),
        }
    }
}

impl Rotation {
    pub fn degrees(self) -> u16 {
        self as u16 * 90
    }

    pub fn inverse(self) -> Self {
        match self {
            Self::Quarter => Self::ThreeQuarters,
            Self::ThreeQuarters => Self::Quarter,
            other => other,
        }
    }

    /// This turn, and then another.
    pub fn then(self, other: Self) -> Self {
        [Self::None, Self::Quarter, Self::Half, Self::ThreeQuarters]
            [(self as usize + other as usize) % 4]
    }

    pub fn turn_size<T>(self, (width, height): (T, T)) -> (T, T) {
        match self {
            Self::None | Self::Half => (width, height),
            Self::Quarter | Self::ThreeQuarters => (height, width),
        }
    }

    /// Turns a point of the unit square about its centre.
    pub fn turn_point(self, (x, y): (f64, f64)) -> (f64, f64) {
        match self {
            Self::None => (x, y),
            Self::Quarter => (1.0 - y, x),
            Self::Half => (1.0 - x, 1.0 - y),
            Self::ThreeQuarters => (y, 1.0 - x),
        }
    }
}

/// A part of a picture, turned and then stretched over a part of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Projection {
    pub source: Rect,
    pub rotation: Rotation,
    pub target: Rect,
}

impl Projection {
    /// The point of the picture that is under a point of the output, even outside the target.
    pub fn unproject(&self, point: (f64, f64)) -> (f64, f64) {
        from_unit(self.source, self.rotation.inverse().turn_point(to_unit(self.target, point)))
    }

    /// Like [`Self::unproject`], but it stays on the picture, and the target's outermost pixels
    /// mean the picture's very edge. A shrunken picture's edge could not be reached otherwise.
    pub fn point_at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let snap = |at: f64, start: i32, end: i32| match at {
            _ if at < f64::from(start + 1) => f64::from(start),
            _ if at >= f64::from(end - 1) => f64::from(end),
            _ => at,
        };
        let (source, target) = (self.source, self.target);
        let (x, y) =
            self.unproject((snap(x, target.x, target.right()), snap(y, target.y, target.bottom())));
        // The far edge itself belongs to the next pixel.
        let inside = |at: f64, end: i32| at.min(f64::from(end) - 1.0 / 256.0);
        (inside(x, source.right()), inside(y, source.bottom()))
    }

    /// A distance on the output, as the same distance in the picture's directions.
    pub fn unproject_direction(&self, (dx, dy): (f64, f64)) -> (f64, f64) {
        let (x, y) = self.rotation.inverse().turn_point((dx + 0.5, dy + 0.5));
        (x - 0.5, y - 0.5)
    }

    /// Where a part of the picture lands, to the nearest pixel.
    pub fn project(&self, area: Rect) -> Rect {
        let corner = |x: i32, y: i32| {
            let turned = self.rotation.turn_point(to_unit(self.source, (x.into(), y.into())));
            let (x, y) = from_unit(self.target, turned);
            (x.round() as i32, y.round() as i32)
        };
        let (a, b) = (corner(area.x, area.y), corner(area.right(), area.bottom()));
        Rect {
            x: a.0.min(b.0),
            y: a.1.min(b.1),
            width: (a.0 - b.0).abs(),
            height: (a.1 - b.1).abs(),
        }
    }
}

fn to_unit(rect: Rect, (x, y): (f64, f64)) -> (f64, f64) {
    let share = |at: f64, start: i32, side: i32| (at - f64::from(start)) / f64::from(side);
    (share(x, rect.x, rect.width), share(y, rect.y, rect.height))
}

fn from_unit(rect: Rect, (x, y): (f64, f64)) -> (f64, f64) {
    (f64::from(rect.x) + x * f64::from(rect.width), f64::from(rect.y) + y * f64::from(rect.height))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TURNED: Projection = Projection {
        source: Rect { x: 100, y: 0, width: 800, height: 400 },
        rotation: Rotation::Quarter,
        target: Rect { x: 10, y: 20, width: 100, height: 200 },
    };

    #[test]
    fn a_quarter_turn_puts_the_top_left_corner_at_the_top_right() {
        let corner = Rect { x: 100, y: 0, width: 80, height: 40 };
        assert_eq!(TURNED.project(corner), Rect { x: 100, y: 20, width: 10, height: 20 });
        assert_eq!(TURNED.unproject((85.0, 120.0)), (500.0, 100.0));
        assert_eq!(TURNED.unproject_direction((0.0, 3.0)), (3.0, 0.0));
    }

    #[test]
    fn the_outermost_pixels_reach_the_edges_of_a_shrunken_picture() {
        let pixel = |point| {
            let (x, y) = TURNED.point_at(point);
            (x as i32, y as i32)
        };
        assert_eq!(pixel((109.0, 20.5)), (100, 0));
        assert_eq!(pixel((10.0, 219.0)), (899, 399));
        assert_eq!(pixel((-500.0, 9000.0)), (899, 399));
    }

    #[test]
    fn fitting_keeps_the_proportions_and_centres() {
        let area = Rect { x: 0, y: 0, width: 1000, height: 1000 };
        assert_eq!(
            area.fit((200, 100), f64::INFINITY),
            Rect { x: 0, y: 250, width: 1000, height: 500 }
        );
        assert_eq!(area.fit((200, 100), 1.0), Rect { x: 400, y: 450, width: 200, height: 100 });
        assert_eq!(area.fit((8000, 1), 1.0).height, 1);
    }
}
