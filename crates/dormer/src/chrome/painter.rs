//! Shapes and text, in units that an output's scale turns into pixels.

use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::utils::Transform as BufferTransform;
use tiny_skia::{FillRule, Paint, Path, PathBuilder, Pixmap, Stroke, Transform};
use ttf_parser::OutlineBuilder;

use super::text::{self, TEXT_SIZE, Weight};

pub type Rgb = [u8; 3];

/// Left, top, width and height.
pub type Area = [f32; 4];

pub struct Painter {
    pixmap: Pixmap,
    scale: f32,
}

impl Painter {
    /// The size is in pixels.
    pub fn new((width, height): (i32, i32), scale: f32) -> Self {
        let [width, height] = [width, height].map(|side| side.clamp(1, 16384) as u32);
        Self { pixmap: Pixmap::new(width, height).expect("the size is in range"), scale }
    }

    pub fn size(&self) -> (f32, f32) {
        (self.pixmap.width() as f32 / self.scale, self.pixmap.height() as f32 / self.scale)
    }

    pub fn rounded(&mut self, [left, top, width, height]: Area, radius: f32, colour: Rgb) {
        let (right, bottom, mut path) = (left + width, top + height, PathBuilder::new());
        path.move_to(left + radius, top);
        path.line_to(right - radius, top);
        path.quad_to(right, top, right, top + radius);
        path.line_to(right, bottom - radius);
        path.quad_to(right, bottom, right - radius, bottom);
        path.line_to(left + radius, bottom);
        path.quad_to(left, bottom, left, bottom - radius);
        path.line_to(left, top + radius);
        path.quad_to(left, top, left + radius, top);
        if let Some(path) = path.finish() {
            self.fill(&path, colour);
        }
    }

    /// A shape with a line round it, which shows on any background.
    pub fn outlined(&mut self, path: PathBuilder, inside: Rgb, outline: Rgb) {
        let Some(path) = &path.finish() else { return };
        let stroke =
            Stroke { width: 2.0, line_join: tiny_skia::LineJoin::Round, ..Stroke::default() };
        self.pixmap.stroke_path(path, &paint(outline), &stroke, self.transform(), None);
        self.fill(path, inside);
    }

    /// Writes from `start`, which is at half the height of the letters, and returns where the text ends.
    pub fn text(&mut self, text: &str, start: (f32, f32), weight: Weight, colour: Rgb) -> f32 {
        let (baseline, glyphs) = (start.1 + TEXT_SIZE * 0.36, weight.shape(text));
        for glyph in &glyphs {
            let mut outline = Outline(PathBuilder::new());
            let unit = text::outline(glyph, &mut outline).map(|unit| unit * self.scale);
            if let Some((unit, path)) = unit.zip(outline.0.finish()) {
                let x = start.0 + glyph.x + TEXT_SIZE * glyph.x_offset;
                let y = baseline + glyph.y - TEXT_SIZE * glyph.y_offset;
                let [x, y] = [x, y].map(|at| (at * self.scale).round());
                let place = Transform::from_row(unit, 0.0, 0.0, -unit, x, y);
                self.pixmap.fill_path(&path, &paint(colour), FillRule::Winding, place, None);
            }
        }
        start.0 + glyphs.iter().map(|glyph| glyph.w).sum::<f32>()
    }

    pub fn finish(self) -> MemoryRenderBuffer {
        to_sprite(self.pixmap.data(), (self.pixmap.width(), self.pixmap.height()))
    }

    fn fill(&mut self, path: &Path, colour: Rgb) {
        self.pixmap.fill_path(path, &paint(colour), FillRule::Winding, self.transform(), None);
    }

    fn transform(&self) -> Transform {
        Transform::from_scale(self.scale, self.scale)
    }
}

struct Outline(PathBuilder);

impl OutlineBuilder for Outline {
    fn move_to(&mut self, x: f32, y: f32) {
        self.0.move_to(x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.0.line_to(x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.0.quad_to(x1, y1, x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.0.cubic_to(x1, y1, x2, y2, x, y);
    }

    fn close(&mut self) {
        self.0.close();
    }
}

/// Makes a sprite from premultiplied RGBA bytes.
pub fn to_sprite(pixels: &[u8], (width, height): (u32, u32)) -> MemoryRenderBuffer {
    let size = (width as i32, height as i32);
    MemoryRenderBuffer::from_slice(pixels, Fourcc::Abgr8888, size, 1, BufferTransform::Normal, None)
}

fn paint([r, g, b]: Rgb) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(r, g, b, 255);
    paint
}
