//! Drawing in design units, in which every picture is 1920 by 1080.

use tiny_skia::{FillRule, LineCap, LineJoin, Paint, PathBuilder, Pixmap, Stroke, Transform};

use crate::sprite::{Backdrop, Pixel, Sprite, blend, overlay};

pub type Point = (f32, f32);
/// Left, top, width and height.
pub type Area = [f32; 4];

pub const WHITE: Color = rgb(0xffffff);

/// Blue, green, red and alpha from 0 to 1. The buffers' order is used from the start, so nothing
/// is ever swizzled: tiny-skia does not mind which channel is which.
#[derive(Clone, Copy)]
pub struct Color([f32; 4]);

pub const fn rgb(hex: u32) -> Color {
    let [blue, green, red, _] = hex.to_le_bytes();
    Color([blue as f32 / 255.0, green as f32 / 255.0, red as f32 / 255.0, 1.0])
}

impl Color {
    pub const fn faded(mut self, opacity: f32) -> Self {
        self.0[3] *= opacity;
        self
    }

    pub fn mix(self, other: Self, part: f32) -> Self {
        Self(std::array::from_fn(|i| self.0[i] + (other.0[i] - self.0[i]) * part))
    }

    pub fn pixel(self) -> Pixel {
        let [blue, green, red, alpha] = self.0;
        [blue, green, red, 1.0].map(|channel| (channel * alpha * 255.0 + 0.5) as u8)
    }
}

/// The point at `radius` from `centre`, `degrees` clockwise from straight up.
pub fn polar(centre: Point, radius: f32, degrees: f32) -> Point {
    let (sin, cos) = degrees.to_radians().sin_cos();
    (centre.0 + radius * sin, centre.1 - radius * cos)
}

pub fn distance(from: Point, to: Point) -> f32 {
    ((to.0 - from.0).powi(2) + (to.1 - from.1).powi(2)).sqrt()
}

/// The box around `points`, with `margin` on every side.
pub fn around(points: &[Point], margin: f32) -> Area {
    let (left, top) = points.iter().fold(points[0], |a, b| (a.0.min(b.0), a.1.min(b.1)));
    let (right, bottom) = points.iter().fold(points[0], |a, b| (a.0.max(b.0), a.1.max(b.1)));
    [left - margin, top - margin, right - left + 2.0 * margin, bottom - top + 2.0 * margin]
}

/// A surface's size in pixels, and where design units fall on it.
#[derive(Clone, Copy)]
pub struct Stage {
    pub width: u32,
    pub height: u32,
    pub scale: f32,
    pub origin: Point,
}

impl Stage {
    /// Centres the design at the largest size that fits. The backdrop fills the rest.
    pub fn fit(width: u32, height: u32) -> Self {
        let scale = (width as f32 / 1920.0).min(height as f32 / 1080.0);
        let margin = |pixels: u32, units: f32| ((pixels as f32 - units * scale) / 2.0).round();
        Self { width, height, scale, origin: (margin(width, 1920.0), margin(height, 1080.0)) }
    }

    pub fn pixels(self, length: f32) -> i32 {
        (length * self.scale).round() as i32
    }

    pub fn locate(self, (x, y): Point) -> Point {
        (self.origin.0 + x * self.scale, self.origin.1 + y * self.scale)
    }

    pub fn backdrop(self, draw: impl FnOnce(&mut Canvas)) -> Backdrop {
        let mut canvas = Canvas::new(self, 0, 0, self.width, self.height);
        draw(&mut canvas);
        Backdrop { width: self.width as usize, bytes: canvas.pixmap.take() }
    }

    pub fn sprite(self, [x, y, width, height]: Area, draw: impl FnOnce(&mut Canvas)) -> Sprite {
        let (start, end) = (self.locate((x, y)), self.locate((x + width, y + height)));
        let (left, top) = (start.0.floor(), start.1.floor());
        let [width, height] = [end.0 - left, end.1 - top].map(|side| side.ceil().max(1.0) as u32);
        let mut canvas = Canvas::new(self, left as i32, top as i32, width, height);
        draw(&mut canvas);
        Sprite::new(canvas.left, canvas.top, width as usize, canvas.pixmap.data().as_chunks().0)
    }
}

/// A part of a stage that is being drawn on.
pub struct Canvas {
    pub stage: Stage,
    left: i32,
    top: i32,
    pixmap: Pixmap,
}

impl Canvas {
    fn new(stage: Stage, left: i32, top: i32, width: u32, height: u32) -> Self {
        Self { stage, left, top, pixmap: Pixmap::new(width, height).expect("a canvas has an area") }
    }

    pub fn clear(&mut self, color: Color) {
        self.pixmap.data_mut().as_chunks_mut().0.fill(color.pixel());
    }

    /// Covers each pixel with the colour that `shader` gives for its centre.
    pub fn shade(&mut self, shader: impl Fn(Point) -> Color) {
        let (Stage { scale, origin, .. }, width) = (self.stage, self.pixmap.width() as usize);
        let unit = |pixel: i32, origin: f32| (pixel as f32 + 0.5 - origin) / scale;
        for (row, y) in self.pixmap.data_mut().as_chunks_mut().0.chunks_mut(width).zip(self.top..) {
            for (pixel, x) in row.iter_mut().zip(self.left..) {
                blend(pixel, shader((unit(x, origin.0), unit(y, origin.1))).pixel());
            }
        }
    }

    pub fn stamp(&mut self, sprite: &Sprite) {
        let (sprite, width) = (sprite.moved(-self.left, -self.top), self.pixmap.width() as usize);
        for (row, y) in self.pixmap.data_mut().as_chunks_mut().0.chunks_mut(width).zip(0..) {
            if let Some((x, span)) = sprite.span(0..width as i32, y) {
                overlay(&mut row[x..], span);
            }
        }
    }

    pub fn polygon(&mut self, corners: &[Point], color: Color) {
        self.fill(trace(corners).finish(), color);
    }

    /// A line through `points` with round ends and joints.
    pub fn line(&mut self, points: &[Point], width: f32, color: Color) {
        let (line_cap, line_join) = (LineCap::Round, LineJoin::Round);
        let stroke = Stroke { width, line_cap, line_join, ..Stroke::default() };
        self.fill(trace(points).finish().and_then(|path| path.stroke(&stroke, 1.0)), color);
    }

    pub fn arc(&mut self, centre: Point, radius: f32, degrees: [f32; 2], width: f32, color: Color) {
        let angle = |step| degrees[0] + (degrees[1] - degrees[0]) * step as f32 / 120.0;
        let points: Vec<_> = (0..=120).map(|step| polar(centre, radius, angle(step))).collect();
        self.line(&points, width, color);
    }

    pub fn disc(&mut self, (x, y): Point, radius: f32, color: Color) {
        self.fill(PathBuilder::from_circle(x, y, radius), color);
    }

    pub fn panel(&mut self, [x, y, width, height]: Area, radius: f32, color: Color) {
        let (left, top) = (x + radius, y + radius);
        let (right, bottom) = (x + width - radius, y + height - radius);
        let corners = [(right, top), (right, bottom), (left, bottom), (left, top)];
        let outline = (0..4).flat_map(|corner| {
            (0..=9)
                .map(move |step| polar(corners[corner], radius, (corner * 90 + step * 10) as f32))
        });
        self.polygon(&outline.collect::<Vec<_>>(), color);
    }

    /// A path that encloses nothing is `None` and draws nothing.
    fn fill(&mut self, path: Option<tiny_skia::Path>, color: Color) {
        let Some(path) = path else { return };
        let mut paint = Paint::default();
        let [blue, green, red, alpha] = color.0.map(|channel| (channel * 255.0 + 0.5) as u8);
        paint.set_color_rgba8(blue, green, red, alpha);
        let Stage { scale, origin, .. } = self.stage;
        let transform = Transform::from_scale(scale, scale)
            .post_translate(origin.0 - self.left as f32, origin.1 - self.top as f32);
        self.pixmap.fill_path(&path, &paint, FillRule::Winding, transform, None);
    }
}

fn trace(points: &[Point]) -> PathBuilder {
    let mut path = PathBuilder::new();
    path.move_to(points[0].0, points[0].1);
    points[1..].iter().for_each(|&(x, y)| path.line_to(x, y));
    path
}
