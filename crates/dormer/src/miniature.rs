//! Has a thread of a guest's own shrink a picture that is far larger than its place.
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
use crate::tile::{Content, TileId};

/// The loop reads at most this many pixels of a large picture for each one that it shows.
const RATIO_MAX: i64 = 4;
/// Up to this many pixels, a second pass would cost more than it spares the loop.
const SMALL: i64 = 1 << 19;
/// Up to this many, a picture is drawn in full until its first miniature comes, and does not blink.
const BEARABLE: i64 = 1 << 22;

/// A guest's picture at the size of its place, if that is far smaller.
#[derive(Default)]
pub struct Reduced {
    pub wanted: Option<Reduction>,
    pub feed: Feed,
}

impl Dormer {
    /// Follows a change to a guest's picture, or to its places.
    pub fn ask_for_miniature(&mut self, id: TileId) {
        let policy = self.policy();
        let Some(tile) = self.tiles.all.get_mut(&id) else { return };
        let views = self.outputs.values().filter(|it| it.active).flat_map(|it| &it.views);
        let projections =
            views.filter(|view| view.place.tile == Some(id)).filter_map(|view| view.projection);
        let largest =
            projections.filter(is_costly).max_by_key(|it| (area(it.source), area(it.target)));
        let wanted = largest.map(|it| reduction_for(&it));
        match &mut tile.content {
            Content::Guest(screen) => {
                // A GPU samples an imported buffer only where it draws.
                screen.reduced.wanted = wanted.filter(|_| {
                    self.renderer.route(&screen.feed).is_some_and(|it| it.path == Path::Mapped)
                });
                screen.connector.set_reduction(screen.reduced.wanted);
            }
            Content::Vbva(screen) => screen.reduce(id, wanted, policy),
            Content::Camera(_) | Content::Window(_) => {}
        }
    }
}

impl Reduced {
    pub fn show(&mut self, miniature: Option<Arc<Miniature>>) {
        if self.miniature().map(Arc::as_ptr) != miniature.as_ref().map(Arc::as_ptr) {
            let picture = miniature.map(|it| Picture::whole(Pixels::Miniature(it)));
            let damage = picture.as_ref().map(|picture| picture.crop);
            self.feed.show(picture, damage);
        }
    }

    /// What to draw for a `projection` of the `original`, and how.
    pub fn feed_for<'a>(
        &'a self,
        original: &'a Feed,
        projection: Projection,
    ) -> Option<(&'a Feed, Projection)> {
        let source = reduction_for(&projection).source;
        let is_wanted = self.wanted.is_some_and(|it| it.source == source);
        if !is_wanted || !is_costly(&projection) {
            return Some((original, projection));
        }
        match self.miniature().map(|it| it.reduction).filter(|it| it.source == source) {
            Some(Reduction { size: (width, height), .. }) => {
                let source = Rect::from_size((width as i32, height as i32));
                Some((&self.feed, Projection { source, ..projection }))
            }
            None => (area(projection.source) <= BEARABLE).then_some((original, projection)),
        }
    }

    fn miniature(&self) -> Option<&Arc<Miniature>> {
        match &self.feed.picture.as_ref()?.pixels {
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
