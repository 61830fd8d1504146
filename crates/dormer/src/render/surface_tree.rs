//! A surface together with its subsurfaces and popups. Coordinates are the root's.

use std::sync::Mutex;

use dormer_base::lock;
use dormer_layout::Rect;
use smithay::backend::renderer::utils::{Buffer, RendererSurfaceStateUserData};
use smithay::desktop::utils::{
    OutputPresentationFeedback, bbox_from_surface_tree, take_presentation_feedback_surface_tree,
    under_from_surface_tree, with_surfaces_surface_tree,
};
use smithay::desktop::{PopupManager, WindowSurfaceType};
use smithay::output::Output;
use smithay::reexports::wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::Kind;
use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::{SurfaceAttributes, SurfaceData, send_surface_state, with_states};
use smithay::wayland::fractional_scale::with_fractional_scale;
use smithay::wayland::shell::xdg::SurfaceCachedState;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::render::geometry::to_rect;
use dormer_base::clock::Time;

/// What it shows, without its shadows and popups. `None` while that is nothing.
pub fn bounds(root: &WlSurface) -> Option<Rect> {
    let drawn = bbox_from_surface_tree(root, (0, 0));
    let declared = with_states(root, |states| {
        states.cached_state.get::<SurfaceCachedState>().current().geometry
    });
    let bounds = declared.and_then(|declared| declared.intersection(drawn)).unwrap_or(drawn);
    (!bounds.is_empty()).then(|| to_rect(bounds))
}

/// The rectangle around all of it, shadows and popups included.
pub fn extent(root: &WlSurface) -> Rect {
    let parts = with_popups(root).into_iter().map(|(part, at)| bbox_from_surface_tree(&part, at));
    parts.reduce(Rectangle::merge).map(to_rect).unwrap_or_default()
}

/// The buffers that its surfaces show. A program gets one back when its last clone is dropped.
pub fn buffers(root: &WlSurface) -> Vec<Buffer> {
    let mut buffers = Vec::new();
    for_each(root, |_, states| {
        let state = states.data_map.get::<RendererSurfaceStateUserData>();
        buffers.extend(state.and_then(|state| state.lock().ok()?.buffer().cloned()));
    });
    buffers
}

/// A surface, and its corner in the root's coordinates.
type Placed = (WlSurface, Point<i32, Logical>);

/// The popups that are not xdg-shell's, from front to back.
#[derive(Default)]
struct Attached(Mutex<Vec<Placed>>);

#[cfg(feature = "xwayland")]
pub fn attach_popups(root: &WlSurface, popups: Vec<Placed>) {
    with_states(root, |it| {
        *lock(&it.data_map.get_or_insert_threadsafe(Attached::default).0) = popups
    });
}

/// From front to back.
pub fn popups(root: &WlSurface) -> Vec<Placed> {
    let origin = Point::from(bounds(root).map_or((0, 0), |bounds| (bounds.x, bounds.y)));
    let popups = PopupManager::popups_for_surface(root);
    let popups =
        popups.map(|(popup, at)| (popup.wl_surface().clone(), origin + at - popup.geometry().loc));
    let attached =
        with_states(root, |it| it.data_map.get::<Attached>().map(|it| lock(&it.0).clone()));
    popups.chain(attached.into_iter().flatten().filter(|(it, _)| it.is_alive())).collect()
}

/// The root's popups and then the root.
pub fn with_popups(root: &WlSurface) -> Vec<Placed> {
    [popups(root), vec![(root.clone(), Point::default())]].concat()
}

/// The first of these surfaces or of their subsurfaces that takes input at a point.
pub fn surface_at(surfaces: Vec<Placed>, point: Point<f64, Logical>) -> Option<Placed> {
    // smithay's `contains_point` rounds, which would move an input region by half a pixel.
    let point = point.to_i32_floor::<i32>().to_f64();
    let under =
        |(surface, at)| under_from_surface_tree(&surface, point, at, WindowSurfaceType::ALL);
    surfaces.into_iter().find_map(under)
}

/// Sends the tree's frame callbacks, and returns whether there were any.
pub fn send_frame_callbacks(root: &WlSurface, time: Time) -> bool {
    let mut any = false;
    for_each(root, |_, states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        for callback in attributes.current().frame_callbacks.drain(..) {
            callback.done(time.as_millis() as u32);
            any = true;
        }
    });
    any
}

/// Collects the requests to hear when the current contents are shown.
pub fn take_feedback(root: &WlSurface, feedback: &mut OutputPresentationFeedback) {
    let output = feedback.output();
    for (surface, _) in with_popups(root) {
        let output = |_: &_, _: &_| output.clone();
        take_presentation_feedback_surface_tree(&surface, feedback, output, |_, _| Kind::empty());
    }
}

/// Tells the surfaces which output they are on, and so at what scale to draw.
pub fn move_between(root: &WlSurface, from: Option<&Output>, to: Option<&Output>) {
    for_each(root, |surface, states| {
        if let Some(from) = from.filter(|&from| Some(from) != to) {
            from.leave(surface);
        }
        if let Some(output) = to {
            output.enter(surface);
            let scale = output.current_scale();
            send_surface_state(surface, states, scale.integer_scale(), Default::default());
            with_fractional_scale(states, |state| {
                state.set_preferred_scale(scale.fractional_scale())
            });
        }
    });
}

fn for_each(root: &WlSurface, mut visit: impl FnMut(&WlSurface, &SurfaceData)) {
    with_popups(root)
        .iter()
        .for_each(|(surface, _)| with_surfaces_surface_tree(surface, &mut visit));
}
