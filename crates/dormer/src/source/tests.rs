//! A whole source in one file, and the proof that one line is enough to start it.

use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use dormer_base::Mapping;
use dormer_pixels::{Dmabuf, Format, Layout, PixelBuffer, View};

use super::*;
use crate::state::{Compositor, Dormer, fixture};

/// A source with one screen, which shows each colour that it is sent. `None` unplugs the screen.
struct Colours {
    id: TileId,
    colours: Receiver<Option<[u8; 3]>>,
    /// Goes to the compositor with the first events.
    screen: Option<Sender<u64>>,
    flips: u64,
}

/// The far end of [`Colours`], where a real source has its thread.
struct Remote {
    colours: Sender<Option<[u8; 3]>>,
    presented: Receiver<u64>,
    waker: Waker,
}

impl Colours {
    fn start(waker: Waker, remote: &mut Option<Remote>) -> anyhow::Result<Self> {
        let ((sender, colours), (screen, presented)) = (mpsc::channel(), mpsc::channel());
        *remote = Some(Remote { colours: sender, presented, waker });
        Ok(Self { id: new_tile_id(), colours, screen: Some(screen), flips: 0 })
    }
}

impl Source for Colours {
    fn take_events(&mut self) -> Vec<Event> {
        let added = self.screen.take().map(|screen| {
            let info =
                ScreenInfo::new("colours".into(), TileKind::Guest, Identity::default(), None);
            Change::Added(info, Box::new(screen))
        });
        let changes = self.colours.try_iter().map(|colour| {
            let Some(colour) = colour else { return Change::Removed };
            self.flips += 1;
            Change::Frame(flip_to(picture((64, 64), |_| colour), self.flips))
        });
        added.into_iter().chain(changes).map(|change| Event::Screen(self.id, change)).collect()
    }
}

impl Screen for Sender<u64> {
    fn presented(&self, flip: u64) {
        let _ = self.send(flip);
    }
}

struct Pixels(Mapping, Layout);

impl PixelBuffer for Pixels {
    fn view(&self) -> View<'_> {
        View::new(self.0.bytes(), self.1).unwrap()
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        Err("it is plain memory")
    }
}

/// A picture in which each column has the colour that `colour_at` gives it.
pub fn picture((width, height): (u32, u32), colour_at: impl Fn(u32) -> [u8; 3]) -> Picture {
    let layout = Layout::packed(Format::Xbgr8888, width, height);
    let row: Vec<_> = (0..width).map(colour_at).flat_map(|[r, g, b]| [r, g, b, 0]).collect();
    let memory = Mapping::anonymous(layout.size()).unwrap();
    memory.bytes().copy_from(&row.repeat(height as usize));
    Picture::whole(Arc::new(Pixels(memory, layout)))
}

pub fn flip_to(picture: Picture, number: u64) -> Frame {
    let flip = Some(Flip { number, span: tracing::Span::none() });
    Frame { damage: Damage::whole(picture.size()), picture: Some(picture), flip }
}

impl Remote {
    fn send(&self, colour: Option<[u8; 3]>) {
        self.colours.send(colour).unwrap();
        (self.waker)();
    }
}

fn run_until(compositor: &mut Compositor, done: impl FnMut(&mut Dormer) -> bool) {
    compositor.run_until(Some(Duration::from_secs(20)), done).unwrap();
}

#[test]
fn a_new_source_is_placed_drawn_paced_and_listed_with_no_other_change() {
    for renderer in ["software", "gl"] {
        let options = format!("--renderer {renderer} --size 64x64");
        let ((_machine, mut compositor), mut remote) =
            (fixture::start("mode = 'kiosk'", &options), None);
        compositor.state.sources.start(|waker| Colours::start(waker, &mut remote)).unwrap();

        let remote = remote.unwrap();
        for (flip, colour) in (1..).zip([[255, 0, 0], [0, 0, 255]]) {
            remote.send(Some(colour));
            let mut presented = None;
            run_until(&mut compositor, |_| {
                presented = remote.presented.try_recv().ok();
                presented.is_some()
            });
            assert_eq!(presented, Some(flip));
            assert_eq!(compositor.state.screenshot().unwrap()[(32, 32)].0, colour);
        }
        let status = compositor.state.status().status;
        let tile = status.tile("colours").unwrap();
        assert_eq!((tile.visible, tile.frames, tile.rect.width), (true, 2, 64));

        remote.send(None);
        run_until(&mut compositor, |state| state.tiles.iter().count() == 0);
        assert!(compositor.state.status().status.tiles.is_empty());
    }
}

#[test]
fn a_source_is_asked_for_events_only_after_it_has_called_its_waker() {
    let (mut sources, mut remote) = (Sources::new(Arc::new(|| {})), None);
    sources.start(|waker| Colours::start(waker, &mut remote)).unwrap();
    let mut count_events = || sources.take_events().map(|events| events.len());
    assert_eq!([count_events(), count_events()], [Some(1), None]);
    remote.unwrap().send(Some([0; 3]));
    assert_eq!([count_events(), count_events()], [Some(1), None]);
}
