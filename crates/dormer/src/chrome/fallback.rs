//! Finds the system's fonts on a thread of its own, as reading them all can take a second.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use cosmic_text::fontdb::{Database, FaceInfo, ID, Style};
use dormer_base::Waker;
use ttf_parser::Face;

/// Each one makes shaping slower.
const FONTS_MAX: usize = 16;

pub struct Fallback {
    characters: Sender<char>,
    fonts: Receiver<FaceInfo>,
}

impl Fallback {
    pub fn start(waker: Waker) -> Self {
        let ((characters, wanted), (found, fonts)) = (mpsc::channel(), mpsc::channel());
        let search = move || search(&wanted, &found, &waker);
        if let Err(error) = thread::Builder::new().name("fonts".into()).spawn(search) {
            tracing::warn!("cannot look for fonts: {error}");
        }
        Self { characters, fonts }
    }

    pub fn search(&self, character: char) {
        let _ = self.characters.send(character);
    }

    pub fn found(&self) -> impl Iterator<Item = FaceInfo> {
        self.fonts.try_iter()
    }
}

fn search(wanted: &Receiver<char>, found: &Sender<FaceInfo>, waker: &Waker) {
    let (mut database, mut chosen) = (Database::new(), Vec::new());
    database.load_system_fonts();
    let mut faces = Vec::from_iter(database.faces().filter(|it| it.style == Style::Normal));
    let is_serif = |face: &FaceInfo| face.post_script_name.contains("Serif");
    faces.sort_by_key(|face| (face.weight.0.abs_diff(400), is_serif(face), face.monospaced));
    for character in wanted {
        let has_it = |id| can_draw(&database, id, character);
        if chosen.len() < FONTS_MAX
            && !chosen.iter().copied().any(has_it)
            && let Some(&face) = faces.iter().find(|face| has_it(face.id))
        {
            chosen.push(face.id);
            let _ = found.send(face.clone());
            waker();
        }
    }
}

/// A colour font has pictures and no outlines, so it cannot.
fn can_draw(database: &Database, id: ID, character: char) -> bool {
    let bounds = |bytes: &[u8], index| {
        let face = Face::parse(bytes, index).ok()?;
        face.glyph_bounding_box(face.glyph_index(character)?)
    };
    database.with_face_data(id, bounds).flatten().is_some()
}
