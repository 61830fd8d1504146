//! Shapes and text, in units that an output's scale turns into pixels.

use std::sync::LazyLock;

use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::utils::Transform as BufferTransform;
use tiny_skia::{FillRule, Paint, Path, PathBuilder, Pixmap, Stroke, Transform};
use ttf_parser::{Face, GlyphId, OutlineBuilder};

pub type Rgb = [u8; 3];

/// Left, top, width and height.
pub type Area = [f32; 4];

const TEXT_SIZE: f32 = 13.0;

// Glyphs are read as they are needed. Parsing thousands of them first would delay the first frame.
static REGULAR: LazyLock<Face> = LazyLock::new(|| load(dejavu::sans::regular()));
static BOLD: LazyLock<Face> = LazyLock::new(|| load(dejavu::sans::bold()));

fn load(bytes: &'static [u8]) -> Face<'static> {
    Face::parse(bytes, 0).expect("the built-in font is sound")
}

#[derive(Clone, Copy)]
pub enum Weight {
    Regular,
    Bold,
}

impl Weight {
    fn font(self) -> &'static Face<'static> {
        match self {
            Self::Regular => &REGULAR,
            Self::Bold => &BOLD,
        }
    }

    /// The size of one of the font's own units.
    fn unit(self) -> f32 {
        TEXT_SIZE / f32::from(self.font().units_per_em())
    }

    fn glyph(self, character: char) -> GlyphId {
        self.font().glyph_index(character).unwrap_or_default()
    }

    fn advance(self, character: char) -> f32 {
        f32::from(self.font().glyph_hor_advance(self.glyph(character)).unwrap_or(0)) * self.unit()
    }

    pub fn measure(self, text: &str) -> f32 {
        text.chars().map(|character| self.advance(character)).sum()
    }

    /// Cuts `text` to `room`, with an ellipsis.
    pub fn shorten(self, text: &str, room: f32) -> String {
        if self.measure(text) <= room {
            return text.to_owned();
        }
        let mut left = room - self.measure("…");
        let fits = |c: &char| {
            left -= self.advance(*c);
            left >= 0.0
        };
        text.chars().take_while(fits).chain(['…']).collect()
    }
}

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
        let mut x = start.0 * self.scale;
        let baseline = ((start.1 + TEXT_SIZE * 0.36) * self.scale).round();
        let unit = weight.unit() * self.scale;
        for character in text.chars() {
            let mut outline = Outline(PathBuilder::new());
            weight.font().outline_glyph(weight.glyph(character), &mut outline);
            if let Some(path) = outline.0.finish() {
                let place = Transform::from_row(unit, 0.0, 0.0, -unit, x.round(), baseline);
                self.pixmap.fill_path(&path, &paint(colour), FillRule::Winding, place, None);
            }
            x += weight.advance(character) * self.scale;
        }
        x / self.scale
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
