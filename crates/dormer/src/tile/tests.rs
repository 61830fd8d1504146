//! A tile whose picture is downscaled on its guest's thread.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::time::Instant;

use dormer_config::Config;
use dormer_layout::Projection;
use dormer_pixels::{Picture, fingerprint};

use super::*;
use crate::source::downscale::Downscale;
use crate::source::tests::{flip_to, picture};
use crate::source::{Change, ScreenInfo, new_tile_id};

const SIZE: (u32, u32) = (2048, 768);
/// The right half of the picture, shown very small.
const PROJECTION: Projection = Projection {
    source: Rect { x: 1024, y: 0, width: 1024, height: 768 },
    rotation: Rotation::None,
    target: Rect { x: 0, y: 0, width: 4, height: 6 },
};

struct Fixture {
    tiles: Tiles,
    id: TileId,
    woken: Receiver<()>,
    presented: Receiver<u64>,
}

impl Fixture {
    /// A guest's tile whose first flip, a black picture, has been downscaled and shown.
    fn new(config: &str) -> Self {
        let ((wake, woken), (screen, presented)) = (mpsc::channel(), mpsc::channel::<u64>());
        let (mut tiles, id) = (Tiles::new(Arc::new(move || _ = wake.send(()))), new_tile_id());
        tiles.apply_config(&Config::parse(config.as_bytes(), "".as_ref(), None).unwrap());
        let info = ScreenInfo::new("guest".into(), TileKind::Guest, Identity::default(), Some(1));
        tiles.apply(vec![(id, Change::Added(info, Box::new(screen)))]);
        let mut fixture = Self { tiles, id, woken, presented };
        fixture.flip(picture(SIZE, |_| [0; 3]), 1);
        fixture.tiles.set_downscale(id, Downscale::of(PROJECTION));
        fixture.wait_for_downscale();
        assert_eq!(fixture.present(), Some(1));
        fixture
    }

    fn flip(&mut self, picture: Picture, number: u64) {
        self.tiles.apply(vec![(self.id, Change::Frame(flip_to(picture, number)))]);
    }

    fn wait_for_downscale(&mut self) {
        self.woken.recv_timeout(Duration::from_secs(20)).unwrap();
        self.tiles.collect_downscaled();
    }

    /// Stands in for a vblank, and returns the flip that it completes.
    fn present(&mut self) -> Option<u64> {
        let latest = self.tiles.get(self.id).unwrap().latest;
        self.tiles.complete(self.id, latest, clock::now(), None);
        self.presented.try_recv().ok()
    }

    fn drawn(&self) -> Picture {
        let screen = self.tiles.get(self.id).unwrap().screen().unwrap();
        screen.stream_for(PROJECTION).unwrap().0.picture().unwrap().clone()
    }
}

fn digest(picture: &Picture) -> u64 {
    fingerprint(&picture.buffer.view(), picture.crop)
}

#[test]
fn a_flip_completes_with_its_downscaled_copy_and_leaves_the_one_on_show_alone() {
    let mut fixture = Fixture::new("");
    let on_show = fixture.drawn();
    let black = digest(&on_show);

    fixture.flip(picture(SIZE, |x| [u8::from(x >= 1024) * 200; 3]), 2);
    assert_eq!(fixture.present(), None);
    fixture.wait_for_downscale();
    assert_eq!(fixture.present(), Some(2));
    assert_eq!(digest(&fixture.drawn()), digest(&picture((4, 6), |_| [200; 3])));
    assert_eq!(digest(&on_show), black);
}

#[test]
fn a_guest_past_its_share_of_pixels_is_slowed_and_loses_no_flip() {
    let mut fixture = Fixture::new("guests.max-megapixels-per-second = 10");
    let (black, start) = (picture(SIZE, |_| [0; 3]), Instant::now());
    for flip in 2..=5 {
        fixture.flip(black.clone(), flip);
        fixture.wait_for_downscale();
        assert_eq!(fixture.present(), Some(flip));
    }
    // Three of the flips wait for 0.79 megapixels each, less a burst.
    assert!(start.elapsed() > Duration::from_millis(210));
}

#[test]
fn a_picture_that_is_no_longer_downscaled_loses_its_copy_and_keeps_its_flip() {
    let mut fixture = Fixture::new("");
    fixture.flip(picture(SIZE, |_| [200; 3]), 2);
    fixture.tiles.set_downscale(fixture.id, None);
    assert_eq!(fixture.present(), Some(2));
    assert_eq!(fixture.drawn().size(), SIZE);
    let [_, downscaled] = fixture.tiles.get(fixture.id).unwrap().screen().unwrap().streams();
    assert!(downscaled.picture().is_none());
}
