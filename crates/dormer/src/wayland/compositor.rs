//! `wl_compositor` and `wl_subcompositor`.

use std::sync::atomic::{AtomicUsize, Ordering};

use smithay::backend::renderer::utils::{on_commit_buffer_handler, with_renderer_surface_state};
use smithay::desktop::find_popup_root_surface;
use smithay::wayland::compositor::{
    BufferAssignment, CompositorClientState, CompositorHandler, CompositorState, RegionUserData,
    SurfaceAttributes, SurfaceUserData, add_pre_commit_hook, get_children, get_parent,
    is_sync_subsurface, with_states,
};
use wayland_server::protocol::wl_callback::WlCallback;
use wayland_server::protocol::wl_compositor::WlCompositor;
use wayland_server::protocol::wl_region::WlRegion;
use wayland_server::protocol::wl_subcompositor::WlSubcompositor;
use wayland_server::protocol::wl_surface::{Error, Request, WlSurface};
use wayland_server::{Client, Resource, WEnum, delegate_dispatch, delegate_global_dispatch};

use super::intercept::intercept;
use super::socket::ClientState;
use super::{Confined, NESTING_MAX, Wayland, subsurfaces, xdg_errors};
use crate::output::Output;
use crate::render::surface_tree;
use crate::state::Dormer;
use crate::tile::Window;

/// For each surface of a confined client.
const CACHED_COMMITS_MAX: usize = 64;

impl CompositorHandler for Dormer {
    fn compositor_state(&mut self) -> &mut CompositorState {
        &mut self.wayland.compositor
    }

    fn client_compositor_state<'a>(&self, client: &'a Client) -> &'a CompositorClientState {
        #[cfg(feature = "xwayland")]
        if let Some(data) = client.get_data::<smithay::xwayland::XWaylandClientData>() {
            return &data.compositor_state;
        }
        &client.get_data::<ClientState>().expect("every client is inserted with one").compositor
    }

    fn new_surface(&mut self, surface: &WlSurface) {
        add_pre_commit_hook::<Self, _>(surface, |state, _, surface| {
            state.wayland.excuse_former_layer(surface);
            state.wayland.await_fences(surface);
            count_cached_commit(surface);
        });
    }

    fn new_subsurface(&mut self, surface: &WlSurface, parent: &WlSurface) {
        subsurfaces::begin(surface);
        let above = std::iter::successors(Some(parent.clone()), get_parent).count();
        if above + levels_below(surface) > NESTING_MAX {
            // `wl_surface` has no error for this, and its first one is as good as any.
            surface.post_error(0_u32, format!("subsurfaces may nest {NESTING_MAX} deep"));
        }
    }

    fn commit(&mut self, surface: &WlSurface) {
        with_cached_commits(surface, |count| count.store(0, Ordering::Relaxed));
        let has_drawn = has_new_buffer(surface);
        subsurfaces::place(surface);
        crate::render::prepare_commit(surface);
        on_commit_buffer_handler::<Self>(surface);
        self.wayland.commit_popup(surface, &self.tiles, &self.outputs);
        let root = self.wayland.root_of(surface);
        let tile = self.tiles.of_surface(&root);
        if has_drawn && let Some(tile) = tile {
            self.tiles.note_frame(tile);
        }
        if is_sync_subsurface(surface) {
            return;
        }
        self.aim_pointer_soon();
        self.drag.iter_mut().for_each(|drag| drag.commit(&root));
        let has_it =
            |window: &Window| surface_tree::popups(&window.surface).iter().any(|it| it.0 == root);
        let owner = || self.tiles.find(|tile| tile.window().is_some_and(has_it));
        let is_lock = |output: &Output| output.lock_screen().is_some_and(|it| *it.0 == root);
        if let Some(tile) = tile.or_else(owner) {
            self.commit_window(tile);
        } else if self.outputs.values().any(is_lock) {
            self.outputs.queue_redraw(|_| true);
        } else if self.pointer.cursor.surface() == Some(&root) {
            self.pointer.cursor.queue_redraw();
        } else {
            self.adopt_toplevel(&root);
            self.commit_layer(&root);
        }
    }

    fn destroyed(&mut self, surface: &WlSurface) {
        self.wayland.forget_fences(surface);
        self.lift_fingers_from(surface);
        if !self.tiles.remove_window(surface) {
            self.show_without_child(get_parent(surface).unwrap_or_else(|| surface.clone()));
        }
    }
}
delegate_global_dispatch!(Dormer: [WlCompositor: ()] => CompositorState);
delegate_global_dispatch!(Dormer: [WlSubcompositor: ()] => CompositorState);
delegate_dispatch!(Dormer: [WlCompositor: ()] => CompositorState);
delegate_dispatch!(Dormer: [WlSubcompositor: ()] => CompositorState);
delegate_dispatch!(Dormer: [WlRegion: RegionUserData] => CompositorState);
delegate_dispatch!(Dormer: [WlCallback: ()] => CompositorState);

intercept!(WlSurface, SurfaceUserData => CompositorState, |state, surface, request, init, serve| {
    match request {
        Request::Commit => subsurfaces::commit(state, surface, init),
        Request::Attach { buffer: Some(_), .. } => {
            xdg_errors::check_attach(surface);
            serve(state, request, init);
        }
        Request::SetBufferTransform { transform: WEnum::Unknown(_) } => {
            surface.post_error(Error::InvalidTransform, "there is no such transform")
        }
        request => serve(state, request, init),
    }
});

impl Dormer {
    /// Follows the going of a subsurface or a popup, which its parent need not commit.
    pub(super) fn show_without_child(&mut self, parent: WlSurface) {
        let root = std::iter::successors(Some(parent), get_parent).last();
        if let Some(tile) = root.and_then(|root| self.tiles.of_surface(&root)) {
            // smithay has yet to take the child out of the tree.
            self.event_loop.insert_idle(move |state| state.commit_window(tile));
        }
        self.outputs.queue_redraw(|_| true);
        self.aim_pointer_soon();
    }
}

impl Wayland {
    /// The surface that a subsurface or popup belongs to.
    pub fn root_of(&self, surface: &WlSurface) -> WlSurface {
        let root = std::iter::successors(Some(surface.clone()), get_parent).last();
        let root = root.unwrap_or_else(|| surface.clone());
        let popup = self.popups.find_popup(&root);
        popup.and_then(|popup| find_popup_root_surface(&popup).ok()).unwrap_or(root)
    }
}

/// smithay keeps each commit of a synchronized subsurface until its parent commits.
#[derive(Default)]
struct CachedCommits(AtomicUsize);

fn with_cached_commits<T>(surface: &WlSurface, visit: impl FnOnce(&AtomicUsize) -> T) -> T {
    with_states(surface, |it| {
        visit(&it.data_map.get_or_insert_threadsafe(CachedCommits::default).0)
    })
}

pub(super) fn has_cached_commits(surface: &WlSurface) -> bool {
    with_cached_commits(surface, |count| count.load(Ordering::Relaxed) > 0)
}

fn count_cached_commit(surface: &WlSurface) {
    let count = with_cached_commits(surface, |count| count.fetch_add(1, Ordering::Relaxed));
    if count >= CACHED_COMMITS_MAX && Confined::of(surface).is_some() {
        // `wl_surface` has no error for this, and its first one is as good as any.
        surface.post_error(0_u32, format!("{count} commits are waiting already"));
    }
}

fn has_new_buffer(surface: &WlSurface) -> bool {
    with_states(surface, |states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        matches!(attributes.current().buffer, Some(BufferAssignment::NewBuffer(_)))
    })
}

/// Whether it shows a buffer, or has one attached for its next commit.
pub(super) fn has_buffer(surface: &WlSurface) -> bool {
    let is_attached = with_states(surface, |states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        let attached = attributes.pending().buffer.as_ref();
        attached.map(|it| matches!(it, BufferAssignment::NewBuffer(_)))
    });
    let is_shown = || with_renderer_surface_state(surface, |it| it.buffer().is_some());
    is_attached.or_else(is_shown).unwrap_or(false)
}

fn levels_below(surface: &WlSurface) -> usize {
    get_children(surface).iter().map(|child| 1 + levels_below(child)).max().unwrap_or(0)
}
