//! Text, either drawn once on a canvas or set each frame from ready glyphs.

use std::sync::LazyLock;

use fontdue::{Font, FontSettings};

use crate::canvas::{Canvas, Color, Point, Stage};
use crate::sprite::Sprite;

// Parsing is slow and the outlines are large, so a process loads only the faces that it uses.
pub static SANS: LazyLock<Font> = LazyLock::new(|| load(dejavu::sans_condensed::regular()));
pub static BOLD: LazyLock<Font> = LazyLock::new(|| load(dejavu::sans_condensed::bold()));
pub static MONO: LazyLock<Font> = LazyLock::new(|| load(dejavu::sans_mono::regular()));

fn load(bytes: &[u8]) -> Font {
    let settings = FontSettings { scale: 80.0, load_substitutions: false, ..Default::default() };
    Font::from_bytes(bytes, settings).expect("the built-in fonts are valid")
}

/// How text looks. Its position is a point on the baseline, by default where it starts.
#[derive(Clone, Copy)]
pub struct Style {
    font: &'static Font,
    size: f32,
    color: Color,
    /// The part of the text's width that lies left of its position.
    anchor: f32,
}

impl Style {
    pub fn new(font: &'static Font, size: f32, color: Color) -> Self {
        Self { font, size, color, anchor: 0.0 }
    }

    pub fn centred(self) -> Self {
        Self { anchor: 0.5, ..self }
    }

    pub fn right_aligned(self) -> Self {
        Self { anchor: 1.0, ..self }
    }

    fn width(self, text: &str) -> f32 {
        text.chars().map(|letter| self.advance(letter)).sum()
    }

    fn advance(self, letter: char) -> f32 {
        self.font.metrics(letter, self.size).advance_width
    }

    /// A letter with its pen position at pixel (0, 0).
    fn glyph(self, stage: Stage, letter: char) -> Sprite {
        let (metrics, coverage) = self.font.rasterize(letter, self.size * stage.scale);
        let pixel = |part: u8| self.color.faded(f32::from(part) / 255.0).pixel();
        let pixels: Vec<_> = coverage.into_iter().map(pixel).collect();
        let top = -metrics.ymin - metrics.height as i32;
        Sprite::new(metrics.xmin, top, metrics.width.max(1), &pixels)
    }

    /// Each letter with its pen position in pixels.
    fn lay_out(
        self,
        stage: Stage,
        at: Point,
        text: &str,
    ) -> impl Iterator<Item = (char, i32, i32)> {
        let mut pen = at.0 - self.width(text) * self.anchor;
        text.chars().map(move |letter| {
            let (x, y) = stage.locate((pen, at.1));
            pen += self.advance(letter);
            (letter, x.round() as i32, y.round() as i32)
        })
    }
}

impl Canvas {
    pub fn text(&mut self, style: Style, at: Point, text: &str) {
        for (letter, x, y) in style.lay_out(self.stage, at, text) {
            self.stamp(&style.glyph(self.stage, letter).moved(x, y));
        }
    }
}

/// The glyphs of a reading that changes: digits and a few other letters.
pub struct Readout {
    stage: Stage,
    style: Style,
    glyphs: Vec<(char, Sprite)>,
}

impl Readout {
    pub fn new(stage: Stage, style: Style, other_letters: &str) -> Self {
        let letters = ('0'..='9').chain(other_letters.chars());
        Self { stage, style, glyphs: letters.map(|it| (it, style.glyph(stage, it))).collect() }
    }

    /// One sprite for each letter. A letter that was not prepared leaves a gap.
    pub fn set(&self, at: Point, text: &str) -> impl Iterator<Item = Sprite> {
        self.style.lay_out(self.stage, at, text).filter_map(|(letter, x, y)| {
            let (_, glyph) = self.glyphs.iter().find(|(prepared, _)| *prepared == letter)?;
            Some(glyph.moved(x, y))
        })
    }
}
