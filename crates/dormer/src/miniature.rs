//! Has a guest's own thread shrink a picture that is far larger than its place.
//!
//! The CPU reads every pixel of a picture that it scales. Left to the frame loop, that would let
//! one guest with a huge buffer take the vblank from all the others.

use std::sync::Arc;

use dormer_devices::{Miniature, Reduction};
use dormer_ipc::Path;
use dormer_layout::{Projection, Rect};

use crate::feed::{Feed, Picture, Pixels};
use crate::render::geometry::to_pixel_rect;
use crate::state::Dormer;
use crate::tile::{GuestScreen, TileId};

/// The loop reads at most this many pixels of a large picture for each one that it shows.
const RATIO_MAX: i64 = 4;
/// Up to this many pixels, a second pass would cost more than it spares the loop.
const SMALL: i64 = 1 << 19;
/// Up to this many, a picture is drawn in full until its first miniature comes, and does not blink.
const BEARABLE: i64 = 1 << 22;

impl Dormer {
    /// Follows a change to a guest's picture, or to its places.
    pub fn ask_for_miniature(&mut self, id: TileId) {
        let Some(screen) = self.tiles.all.get(&id).and_then(|tile| tile.guest()) else { return };
        let views = self.outputs.values().filter(|it| it.active).flat_map(|it| &it.views);
        let projections =
            views.filter(|view| view.place.tile == Some(id)).filter_map(|view| view.projection);
        let largest =
            projections.filter(is_costly).max_by_key(|it| (area(it.source), area(it.target)));
        // A GPU samples an imported buffer only where it draws.
        let reduction = largest.filter(|_| {
            self.renderer.route(&screen.feed).is_some_and(|it| it.path == Path::Mapped)
        });
        screen.connector.set_reduction(reduction.map(|it| reduction_for(&it)));
    }
}

impl GuestScreen {
    pub fn show_miniature(&mut self, miniature: Option<Arc<Miniature>>) {
        if self.miniature().map(Arc::as_ptr) != miniature.as_ref().map(Arc::as_ptr) {
            let picture = miniature.map(|it| Picture::whole(Pixels::Miniature(it)));
            let damage = picture.as_ref().map(|picture| picture.crop);
            self.miniature.show(picture, damage);
        }
    }

    /// What to draw for `projection`, and how.
    pub fn feed_for(&self, projection: Projection) -> Option<(&Feed, Projection)> {
        let source = reduction_for(&projection).source;
        let is_wanted = self.connector.reduction().is_some_and(|it| it.source == source);
        if !is_wanted || !is_costly(&projection) {
            return Some((&self.feed, projection));
        }
        match self.miniature().map(|it| it.reduction).filter(|it| it.source == source) {
            Some(Reduction { size: (width, height), .. }) => {
                let source = Rect::from_size((width as i32, height as i32));
                Some((&self.miniature, Projection { source, ..projection }))
            }
            None => (area(projection.source) <= BEARABLE).then_some((&self.feed, projection)),
        }
    }

    fn miniature(&self) -> Option<&Arc<Miniature>> {
        match &self.miniature.picture.as_ref()?.pixels {
            Pixels::Miniature(miniature) => Some(miniature),
            _ => None,
        }
    }
}

fn is_costly(projection: &Projection) -> bool {
    let target = area(projection.target);
    target > 0 && area(projection.source) > SMALL.max(RATIO_MAX * target)
}

fn reduction_for(projection: &Projection) -> Reduction {
    let (width, height) = projection.rotation.turn_size(projection.target.size());
    Reduction { source: to_pixel_rect(projection.source), size: (width as u32, height as u32) }
}

fn area(rect: Rect) -> i64 {
    i64::from(rect.width) * i64::from(rect.height)
}
