//! Simulated guests, their servers and the client, together.

mod comings_and_goings;
mod compositor;
mod pictures;

use dormer_vbva::sim::Guest;
use tempfile::TempDir;

use crate::compositor::Compositor;

const DOMAIN: u16 = 7;
const SIZE: (u32, u32) = (320, 240);
const FRAME_BYTES: u64 = 320 * 240 * 4;

/// A guest whose screens are all black and on show.
fn start(screens: usize) -> (TempDir, Guest, Compositor) {
    let directory = tempfile::tempdir().unwrap();
    let mut guest = Guest::start(directory.path(), DOMAIN, "web", screens).unwrap();
    (0..screens).for_each(|screen| guest.set_mode(screen, SIZE));
    let mut compositor = Compositor::start(directory.path());
    (0..screens).for_each(|screen| compositor.until_plain(DOMAIN, screen, 0));
    (directory, guest, compositor)
}
