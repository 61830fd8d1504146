//! Shapes and text, in units that an output's scale turns into pixels.

use std::sync::LazyLock;

use fontdue::{Font, FontSettings};
use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::utils::Transform as BufferTransform;
use tiny_skia::{
    ColorU8, FillRule, Paint, Path, PathBuilder, Pixmap, PixmapPaint, Stroke, Transform,
};

pub type Rgb = [u8; 3];

/// Left, top, width and height.
pub type Area = [f32; 4];

const TEXT_SIZE: f32 = 13.0;

static REGULAR: LazyLock<Font> = LazyLock::new(|| load(dejavu::sans::regular()));
static BOLD: LazyLock<Font> = LazyLock::new(|| load(dejavu::sans::bold()));

fn load(bytes: &[u8]) -> Font {
    let settings = FontSettings { load_substitutions: false, ..FontSettings::default() };
    Font::from_bytes(bytes, settings).expect("the built-in font is sound")
}

#[derive(Clone, Copy)]
pub enum Weight {
    Regular,
    Bold,
}

impl Weight {
    fn font(self) -> &'static Font {
        match self {
            Self::Regular => &REGULAR,
            Self::Bold => &BOLD,
        }
    }

    pub fn measure(self, text: &str) -> f32 {
        text.chars().map(|c| self.font().metrics(c, TEXT_SIZE).advance_width).sum()
    }

    /// Cuts `text` to `room`, with an ellipsis.
    pub fn shorten(self, text: &str, room: f32) -> String {
        if self.measure(text) <= room {
            return text.to_owned();
        }
        let mut left = room - self.measure("…");
        let fits = |c: &char| {
            left -= self.font().metrics(*c, TEXT_SIZE).advance_width;
            left >= 0.0
        };
        text.chars().take_while(fits).chain(['…']).collect()
    }
}

pub struct Pen {
    pixmap: Pixmap,
    scale: f32,
}

impl Pen {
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
        path.finish().inspect(|path| self.fill(path, colour));
    }

    /// A shape with a line round it, which shows on any background.
    pub fn outlined(&mut self, path: &Path, inside: Rgb, outline: Rgb) {
        let stroke =
            Stroke { width: 2.0, line_join: tiny_skia::LineJoin::Round, ..Stroke::default() };
        self.pixmap.stroke_path(
            path,
            &paint(outline),
            &stroke,
            Transform::from_scale(self.scale, self.scale),
            None,
        );
        self.fill(path, inside);
    }

    /// Writes from `left`, centred on the line at `middle`, and returns where the text ends.
    pub fn text(
        &mut self,
        text: &str,
        (left, middle): (f32, f32),
        weight: Weight,
        [r, g, b]: Rgb,
    ) -> f32 {
        let (mut x, baseline) =
            (left * self.scale, ((middle + TEXT_SIZE * 0.36) * self.scale).round() as i32);
        for character in text.chars() {
            let (metrics, coverage) = weight.font().rasterize(character, TEXT_SIZE * self.scale);
            if let Some(mut glyph) = Pixmap::new(metrics.width as u32, metrics.height as u32) {
                for (pixel, alpha) in glyph.pixels_mut().iter_mut().zip(coverage) {
                    *pixel = ColorU8::from_rgba(r, g, b, alpha).premultiply();
                }
                let (x, y) = (
                    x.round() as i32 + metrics.xmin,
                    baseline - metrics.ymin - metrics.height as i32,
                );
                self.pixmap.draw_pixmap(
                    x,
                    y,
                    glyph.as_ref(),
                    &PixmapPaint::default(),
                    Transform::identity(),
                    None,
                );
            }
            x += metrics.advance_width;
        }
        x / self.scale
    }

    pub fn finish(self) -> MemoryRenderBuffer {
        to_sprite(self.pixmap.data(), (self.pixmap.width(), self.pixmap.height()))
    }

    fn fill(&mut self, path: &Path, colour: Rgb) {
        let scale = Transform::from_scale(self.scale, self.scale);
        self.pixmap.fill_path(path, &paint(colour), FillRule::Winding, scale, None);
    }
}

/// From premultiplied RGBA bytes.
pub fn to_sprite(pixels: &[u8], (width, height): (u32, u32)) -> MemoryRenderBuffer {
    let size = (width as i32, height as i32);
    MemoryRenderBuffer::from_slice(pixels, Fourcc::Abgr8888, size, 1, BufferTransform::Normal, None)
}

fn paint([r, g, b]: Rgb) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(r, g, b, 255);
    paint
}
