//! When a subsurface's state takes effect: its own at its commit, and its place at its parent's.

use std::mem;
use std::sync::Mutex;

use dormer_base::lock;
use smithay::utils::{Logical, Point};
use smithay::wayland::compositor::{
    Cacheable, CompositorState, SubsurfaceCachedState, SubsurfaceUserData, SurfaceAttributes,
    SurfaceData, SurfaceUserData, get_children, get_parent, is_sync_subsurface, with_states,
};
use smithay::wayland::drm_syncobj::DrmSyncobjCachedState;
use smithay::wayland::presentation::PresentationFeedbackCachedState;
use smithay::wayland::viewporter::ViewportCachedState;
use wayland_server::protocol::wl_subsurface::{Error, Request, WlSubsurface};
use wayland_server::protocol::wl_surface::{self, WlSurface};
use wayland_server::{Dispatch, DisplayHandle, Resource, Weak};

use super::compositor::has_cached_commits;
use super::intercept::{Init, Serve, intercept};
use crate::state::Dormer;

/// How many requests may wait for one parent's commit. More than that take effect early.
const WAITING_MAX: usize = 256;

/// What a surface and its subsurfaces have asked for.
#[derive(Default)]
struct Wishes {
    /// The position that it gets with its parent's next commit.
    position: Option<Point<i32, Logical>>,
    /// Set for a subsurface until its parent's next commit, before which it must not show.
    is_new: bool,
    /// The requests of its subsurfaces that wait for its next commit.
    waiting: Vec<(Weak<WlSubsurface>, Change)>,
}

enum Change {
    Above(Weak<WlSurface>),
    Below(Weak<WlSurface>),
    Sync,
    Desync,
}

/// The positions of a surface's subsurfaces are part of its state. smithay's
/// `SubsurfaceCachedState` makes each one part of the subsurface's own.
#[derive(Default)]
struct Positions(Vec<(Weak<WlSurface>, Point<i32, Logical>)>);

impl Cacheable for Positions {
    fn commit(&mut self, _: &DisplayHandle) -> Self {
        mem::take(self)
    }

    fn merge_into(self, into: &mut Self, _: &DisplayHandle) {
        into.0.extend(self.0);
    }
}

/// A part of a surface's pending state, as its last commit left it.
#[derive(Default)]
struct Committed<T>(Mutex<T>);

intercept!(WlSubsurface, SubsurfaceUserData => CompositorState, request);

fn request(
    state: &mut Dormer,
    subsurface: &WlSubsurface,
    request: Request,
    init: &mut Init,
    _: Serve<Request>,
) {
    let Some(surface) = subsurface.data().map(SubsurfaceUserData::surface) else { return };
    let Some(parent) = get_parent(surface) else { return };
    let change = match request {
        Request::SetPosition { x, y } => {
            return with_wishes(surface, |it| it.position = Some((x, y).into()));
        }
        Request::PlaceAbove { sibling } | Request::PlaceBelow { sibling }
            if !can_stack(surface, &sibling) =>
        {
            return subsurface.post_error(Error::BadSurface, "that is no sibling or parent");
        }
        Request::PlaceAbove { sibling } => Change::Above(sibling.downgrade()),
        Request::PlaceBelow { sibling } => Change::Below(sibling.downgrade()),
        Request::SetSync => Change::Sync,
        Request::SetDesync => Change::Desync,
        Request::Destroy => {
            state.take_pointer_off(surface);
            return state.show_without_child(parent);
        }
        _ => return,
    };
    if matches!(change, Change::Sync | Change::Desync) && !with_wishes(surface, |it| it.is_new) {
        apply(state, subsurface, change, init);
        return;
    }
    // smithay's `PrivateSurfaceData::reorder` takes effect at once.
    let count = with_wishes(&parent, |it| {
        it.waiting.push((subsurface.downgrade(), change));
        it.waiting.len()
    });
    if count > WAITING_MAX {
        apply_waiting(state, &parent, init);
    }
}

/// Starts a surface's life as a subsurface.
pub(super) fn begin(surface: &WlSurface) {
    with_wishes(surface, |it| (it.position, it.is_new) = (None, true));
}

/// Serves `wl_surface.commit`.
pub(super) fn commit(state: &mut Dormer, surface: &WlSurface, init: &mut Init) {
    let position = |child: &WlSurface| {
        with_wishes(child, |it| {
            it.is_new = false;
            Some((child.downgrade(), it.position.take()?))
        })
    };
    let positions = Positions(get_children(surface).iter().filter_map(position).collect());
    with_states(surface, |it| *it.cached_state.get().pending() = positions);
    commit_without(state, surface, &descendants(surface), init);
    with_states(surface, |states| {
        remember::<SurfaceAttributes>(states, &state.wayland.display);
        remember::<ViewportCachedState>(states, &state.wayland.display);
    });
    apply_waiting(state, surface, init);
}

/// Moves subsurfaces, once the state of a surface has been applied.
pub(super) fn place(surface: &WlSurface) {
    let Positions(positions) = with_states(surface, |states| {
        // Its own state has brought back the position that it had when that was committed.
        let mut own = states.cached_state.get::<SubsurfaceCachedState>();
        own.current().location = own.pending().location;
        mem::take(states.cached_state.get().current())
    });
    for (child, position) in positions {
        if let Ok(child) = child.upgrade()
            && get_parent(&child).as_ref() == Some(surface)
        {
            with_states(&child, |states| {
                let mut place = states.cached_state.get::<SubsurfaceCachedState>();
                place.pending().location = position;
                place.current().location = position;
            });
        }
    }
}

/// Commits a surface, and keeps what is pending on the `others` out of it. smithay's
/// `commit_sync_surface_tree` would commit that too.
fn commit_without(state: &mut Dormer, surface: &WlSurface, others: &[WlSurface], init: &mut Init) {
    let swap_all = || {
        for other in others {
            with_states(other, |states| {
                swap::<SurfaceAttributes>(states);
                swap::<ViewportCachedState>(states);
                swap::<DrmSyncobjCachedState>(states);
                swap::<PresentationFeedbackCachedState>(states);
            });
        }
    };
    swap_all();
    serve::<_, SurfaceUserData>(state, surface, wl_surface::Request::Commit, init);
    swap_all();
}

fn remember<T: Cacheable + Send + 'static>(states: &SurfaceData, display: &DisplayHandle) {
    let committed = states.data_map.get_or_insert_threadsafe(Committed::<T>::default);
    *lock(&committed.0) = states.cached_state.get::<T>().pending().commit(display);
}

fn swap<T: Cacheable + Send + 'static>(states: &SurfaceData) {
    let committed = states.data_map.get_or_insert_threadsafe(Committed::<T>::default);
    mem::swap(&mut *lock(&committed.0), states.cached_state.get::<T>().pending());
}

fn apply_waiting(state: &mut Dormer, parent: &WlSurface, init: &mut Init) {
    for (subsurface, change) in with_wishes(parent, |it| mem::take(&mut it.waiting)) {
        if let Ok(subsurface) = subsurface.upgrade() {
            apply(state, &subsurface, change, init);
        }
    }
}

/// Does nothing if a surface that the change names has left the family.
fn apply(
    state: &mut Dormer,
    subsurface: &WlSubsurface,
    change: Change,
    init: &mut Init,
) -> Option<()> {
    let surface = subsurface.data::<SubsurfaceUserData>()?.surface();
    let sibling = |it: Weak<WlSurface>| it.upgrade().ok().filter(|it| can_stack(surface, it));
    let request = match change {
        Change::Above(it) => Request::PlaceAbove { sibling: sibling(it)? },
        Change::Below(it) => Request::PlaceBelow { sibling: sibling(it)? },
        Change::Sync => Request::SetSync,
        Change::Desync => Request::SetDesync,
    };
    let was_sync = is_sync_subsurface(surface);
    serve::<_, SubsurfaceUserData>(state, subsurface, request, init);
    // smithay's `SetDesync` leaves the commits that were waiting for the parent where they are.
    if was_sync && !is_sync_subsurface(surface) && has_cached_commits(surface) {
        let tree = [descendants(surface), vec![surface.clone()]].concat();
        commit_without(state, surface, &tree, init);
    }
    Some(())
}

/// Has smithay serve a request, which need not be the one that the client has just made.
fn serve<I: Resource, Data: 'static>(
    state: &mut Dormer,
    resource: &I,
    request: I::Request,
    init: &mut Init,
) where
    CompositorState: Dispatch<I, Data, Dormer>,
{
    if let Some((client, data)) = resource.client().zip(resource.data::<Data>()) {
        let display = state.wayland.display.clone();
        CompositorState::request(state, &client, resource, request, data, &display, init);
    }
}

/// Whether a subsurface may be placed above or below another surface.
fn can_stack(surface: &WlSurface, other: &WlSurface) -> bool {
    let is_family = |parent| *other == parent || get_parent(other) == Some(parent);
    surface != other && get_parent(surface).is_some_and(is_family)
}

fn descendants(surface: &WlSurface) -> Vec<WlSurface> {
    let children = get_children(surface);
    children.iter().flat_map(descendants).chain(children.iter().cloned()).collect()
}

fn with_wishes<T>(surface: &WlSurface, visit: impl FnOnce(&mut Wishes) -> T) -> T {
    with_states(surface, |states| {
        visit(&mut lock(states.data_map.get_or_insert_threadsafe(Mutex::<Wishes>::default)))
    })
}
