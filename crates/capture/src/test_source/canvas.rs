//! Draws shapes in colours that the picture controls have adjusted.

use tiny_skia::{
    Color, FillRule, LineCap, LineJoin, Paint, Path, PathBuilder, Pixmap, Rect, Stroke, Transform,
};

pub type Point = (f32, f32);

/// The picture controls. Applying them to the paint costs nothing for each pixel.
#[derive(Clone, Copy, PartialEq)]
pub struct Tone {
    pub lift: f32,
    pub contrast: f32,
    pub saturation: f32,
    /// In radians.
    pub hue: f32,
}

impl Tone {
    fn apply(self, rgb: u32) -> Color {
        let [_, red, green, blue] = rgb.to_be_bytes().map(|level| f32::from(level) / 255.0);
        let luma = 0.299 * red + 0.587 * green + 0.114 * blue;
        let (u, v) = ((blue - luma) / 1.772, (red - luma) / 1.402);

        let luma = (luma - 0.5) * self.contrast + 0.5 + self.lift;
        let ((sin, cos), gain) = (self.hue.sin_cos(), self.contrast * self.saturation);
        let (u, v) = (gain * (u * cos - v * sin), gain * (u * sin + v * cos));

        let (red, blue) = (luma + 1.402 * v, luma + 1.772 * u);
        let green = (luma - 0.299 * red - 0.114 * blue) / 0.587;
        let [red, green, blue] = [red, green, blue].map(|level| (level * 255.0).round() as u8);
        // With red and blue swapped, tiny-skia's bytes are XRGB8888.
        Color::from_rgba8(blue, green, red, 255)
    }
}

pub struct Canvas<'a> {
    pixmap: &'a mut Pixmap,
    transform: Transform,
    tone: Tone,
}

impl<'a> Canvas<'a> {
    pub fn new(pixmap: &'a mut Pixmap, transform: Transform, tone: Tone) -> Self {
        Self { pixmap, transform, tone }
    }

    /// A canvas whose origin is at `origin`, with `unit` for a length of one, and y pointing up.
    pub fn standing_at(&mut self, origin: Point, unit: f32) -> Canvas<'_> {
        let transform = self.transform.pre_translate(origin.0, origin.1).pre_scale(unit, -unit);
        Canvas { pixmap: self.pixmap, transform, tone: self.tone }
    }

    /// A rectangle with hard edges, between two corners.
    pub fn block(&mut self, rgb: u32, from: Point, to: Point) {
        let paint = Paint { anti_alias: false, ..self.paint(rgb) };
        let corners = [from, (to.0, from.1), to, (from.0, to.1)];
        self.fill(&paint, outline(&corners));
    }

    /// A rectangle that fades from one colour at the top to another at the bottom.
    pub fn fade(&mut self, colours: [u32; 2], from: Point, to: Point) {
        const STEPS: u32 = 64;
        let [top, bottom] = colours.map(u32::to_be_bytes);
        let y = |step| from.1 + (to.1 - from.1) * step as f32 / STEPS as f32;
        for step in 0..STEPS {
            let mix = |i: usize| {
                ((u32::from(top[i]) * (STEPS - step) + u32::from(bottom[i]) * step) / STEPS) as u8
            };
            let rgb = u32::from_be_bytes([0, 1, 2, 3].map(mix));
            self.block(rgb, (from.0, y(step)), (to.0, y(step + 1)));
        }
    }

    pub fn polygon(&mut self, rgb: u32, corners: &[Point]) {
        self.fill(&self.paint(rgb), outline(corners));
    }

    pub fn oval(&mut self, rgb: u32, (x, y): Point, (half_width, half_height): Point) {
        let bounds =
            Rect::from_ltrb(x - half_width, y - half_height, x + half_width, y + half_height);
        self.fill(&self.paint(rgb), bounds.and_then(PathBuilder::from_oval));
    }

    pub fn line(&mut self, rgb: u32, width: f32, points: &[Point]) {
        let (line_cap, line_join) = (LineCap::Round, LineJoin::Round);
        let stroke = Stroke { width, line_cap, line_join, ..Stroke::default() };
        if let Some(path) = outline(points) {
            self.pixmap.stroke_path(&path, &self.paint(rgb), &stroke, self.transform, None);
        }
    }

    fn paint(&self, rgb: u32) -> Paint<'static> {
        let mut paint = Paint::default();
        paint.set_color(self.tone.apply(rgb));
        paint
    }

    fn fill(&mut self, paint: &Paint, path: Option<Path>) {
        if let Some(path) = path {
            self.pixmap.fill_path(&path, paint, FillRule::Winding, self.transform, None);
        }
    }
}

fn outline(points: &[Point]) -> Option<Path> {
    let (&(x, y), rest) = points.split_first()?;
    let mut path = PathBuilder::new();
    path.move_to(x, y);
    rest.iter().for_each(|&(x, y)| path.line_to(x, y));
    path.finish()
}
