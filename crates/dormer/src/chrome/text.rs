//! Shapes text, with the built-in font first and the system's for what that lacks.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use cosmic_text::fontdb::{self, Database, Source};
use cosmic_text::{
    Align, Attrs, AttrsList, BufferLine, Ellipsize, Family, FontSystem, Hinting, LayoutGlyph,
    LineEnding, Shaping, Wrap,
};
use dormer_base::Waker;
use ttf_parser::{Face, GlyphId, OutlineBuilder};

use super::fallback::Fallback;

pub const TEXT_SIZE: f32 = 13.0;
/// A guest's window picks its own title, so only this many characters are ever looked for.
const MISSING_MAX: usize = 4096;

thread_local! {
    static FONTS: RefCell<Fonts> = RefCell::new(Fonts::built_in());
}

struct Fonts {
    system: FontSystem,
    /// The characters that no font had when they were first shaped.
    missing: BTreeSet<char>,
    unsearched: Vec<char>,
    fallback: Option<Fallback>,
}

impl Fonts {
    fn built_in() -> Self {
        let mut database = Database::new();
        for bytes in [dejavu::sans::regular(), dejavu::sans::bold()] {
            database.load_font_source(Source::Binary(Arc::new(bytes)));
        }
        database.set_sans_serif_family("DejaVu Sans");
        let system = FontSystem::new_with_locale_and_db("en-US".into(), database);
        Self { system, missing: BTreeSet::new(), unsearched: Vec::new(), fallback: None }
    }
}

/// Has another thread look for the characters that were missing, which then calls `waker`.
pub fn search_fonts(waker: &Waker) {
    FONTS.with_borrow_mut(|Fonts { unsearched, fallback, .. }| {
        if !unsearched.is_empty() {
            let fallback = fallback.get_or_insert_with(|| Fallback::start(waker.clone()));
            unsearched.drain(..).for_each(|character| fallback.search(character));
        }
    });
}

/// Starts using the fonts that have been found, and returns whether there were any.
pub fn take_fonts() -> bool {
    FONTS.with_borrow_mut(|Fonts { system, fallback, .. }| {
        let found = fallback.iter().flat_map(Fallback::found);
        found.map(|face| system.db_mut().push_face_info(face)).count() > 0
    })
}

#[derive(Clone, Copy)]
pub enum Weight {
    Regular,
    Bold,
}

impl Weight {
    pub fn measure(self, text: &str) -> f32 {
        self.shape(text).iter().map(|glyph| glyph.w).sum()
    }

    /// Cuts `text` to `room`, with an ellipsis.
    pub fn shorten(self, text: &str, room: f32) -> String {
        let mut glyphs = self.shape(text);
        if glyphs.iter().map(|glyph| glyph.w).sum::<f32>() <= room {
            return text.to_owned();
        }
        glyphs.sort_by_key(|glyph| glyph.start);
        let mut left = room - self.measure("…");
        let is_past = |glyph: &&LayoutGlyph| {
            left -= glyph.w;
            left < 0.0
        };
        format!("{}…", &text[..glyphs.iter().find(is_past).map_or(0, |glyph| glyph.start)])
    }

    /// Returns the glyphs of one line, from zero at its left end.
    pub fn shape(self, text: &str) -> Vec<LayoutGlyph> {
        let weight = match self {
            Self::Regular => fontdb::Weight::NORMAL,
            Self::Bold => fontdb::Weight::BOLD,
        };
        let attributes = AttrsList::new(&Attrs::new().family(Family::SansSerif).weight(weight));
        let text = text.replace(char::is_control, " ");
        let mut line = BufferLine::new(&text, LineEnding::None, attributes, Shaping::Advanced);
        line.set_align(Some(Align::Left));
        FONTS.with_borrow_mut(|Fonts { system, missing, unsearched, .. }| {
            let (whole, exact) = (Ellipsize::None, Hinting::Disabled);
            let lines = line.layout(system, TEXT_SIZE, None, Wrap::None, whole, None, 1, exact);
            let glyphs = Vec::from_iter(lines.iter().flat_map(|line| line.glyphs.clone()));
            let absent = glyphs.iter().filter(|glyph| glyph.glyph_id == 0);
            for character in absent.flat_map(|glyph| text[glyph.start..glyph.end].chars()) {
                if missing.len() < MISSING_MAX && missing.insert(character) {
                    unsearched.push(character);
                }
            }
            glyphs
        })
    }
}

/// Traces a glyph, and returns the size of one of its font's units.
pub fn outline(glyph: &LayoutGlyph, builder: &mut impl OutlineBuilder) -> Option<f32> {
    FONTS.with_borrow_mut(|Fonts { system, .. }| {
        let font = system.get_font(glyph.font_id, glyph.font_weight)?;
        let face = Face::parse(font.data(), system.db().face(glyph.font_id)?.index).ok()?;
        face.outline_glyph(GlyphId(glyph.glyph_id), builder)?;
        Some(TEXT_SIZE / f32::from(face.units_per_em()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hebrew_runs_from_right_to_left_and_is_cut_at_its_own_end() {
        let mut glyphs = Weight::Regular.shape("ab שלום");
        glyphs.sort_by(|a, b| a.x.total_cmp(&b.x));
        assert_eq!(Vec::from_iter(glyphs.iter().map(|it| it.start)), [0, 1, 2, 9, 7, 5, 3]);
        let room = Weight::Regular.measure("של…") + 0.5;
        assert_eq!(Weight::Regular.shorten("שלום עולם", room), "של…");
    }

    #[test]
    fn arabic_letters_are_joined() {
        let ids = |text| Vec::from_iter(Weight::Regular.shape(text).iter().map(|it| it.glyph_id));
        assert!(!ids("ببب").contains(&ids("ب")[0]));
    }
}
