//! What is under a point, and how to reach it.

use std::sync::Arc;

use dormer_devices::{InputQueue, Place, Pointer, Role, Source};
use dormer_layout::{Placement, Projection, Rect};
use smithay::desktop::LayerSurface;
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::{Logical, Point};

use super::GuestInputs;
use crate::output::{OutputId, OutputPosition, Outputs, PopupOwner, View};
use crate::render::surface_tree;
use crate::tile::{Content, Tile, TileId, Tiles};

#[derive(Clone)]
pub struct Target {
    pub output: OutputId,
    /// `None` for a panel, or for the bare desktop.
    pub tile: Option<TileId>,
    pub receiver: Receiver,
}

#[derive(Clone)]
pub enum Receiver {
    /// A frame, a margin, or a guest without such a device.
    Nobody,
    Guest(GuestReceiver),
    Surface(SurfaceReceiver),
    WorkspaceButton(usize),
    /// The gap between the main tile and the stack.
    Divider,
}

#[derive(Clone)]
pub struct GuestReceiver {
    pub input: Arc<InputQueue>,
    pub projection: Projection,
    /// All that the device's axes span, measured from this connector's corner.
    span: Rect,
}

#[derive(Clone)]
pub struct SurfaceReceiver {
    pub root: WlSurface,
    /// The surface under the point, and its corner in the root's coordinates.
    pub focus: (WlSurface, Point<f64, Logical>),
    pub projection: Projection,
}

impl GuestReceiver {
    pub fn place(&self, point: (f64, f64)) -> Place {
        let ((x, y), span) = (self.projection.point_at(point), self.span);
        let share = |at: f64, start: i32, side: i32| (at - f64::from(start)) / f64::from(side);
        (share(x, span.x, span.width), share(y, span.y, span.height))
    }
}

impl SurfaceReceiver {
    fn at(root: &WlSurface, projection: Projection, point: (f64, f64)) -> Option<Self> {
        Self::among(surface_tree::with_popups(root), root, projection, point)
    }

    fn among(
        surfaces: Vec<(WlSurface, Point<i32, Logical>)>,
        root: &WlSurface,
        projection: Projection,
        point: (f64, f64),
    ) -> Option<Self> {
        let (surface, corner) = surface_tree::surface_at(surfaces, locate(projection, point))?;
        Some(Self { root: root.clone(), focus: (surface, corner.to_f64()), projection })
    }

    /// In the root's coordinates. The seat is given these in place of global ones, which would
    /// mean nothing for a window that is scaled, turned or in two slots at once.
    pub fn location(&self, point: (f64, f64)) -> Point<f64, Logical> {
        locate(self.projection, point)
    }
}

/// Unprojects a point, and rounds it down to Wayland's 256ths of a pixel. An error of the
/// arithmetic must not put a point that is on a pixel's edge into the pixel before.
fn locate(projection: Projection, point: (f64, f64)) -> Point<f64, Logical> {
    let (x, y) = projection.unproject(point);
    let [x, y] = [x, y].map(|at| (at * 256.0 + 1e-6).floor() / 256.0);
    (x, y).into()
}

/// Finds the target of one kind of device.
pub struct HitTest<'a> {
    pub outputs: &'a Outputs,
    pub tiles: &'a Tiles,
    pub inputs: &'a GuestInputs,
    pub role: Role,
}

impl HitTest<'_> {
    pub fn target_at(&self, OutputPosition { output: id, point }: OutputPosition) -> Target {
        let found = self.outputs.get(id).and_then(|output| {
            if self.tiles.layout().is_locked() {
                let (root, projection) = output.lock_screen()?;
                return Some((
                    None,
                    Receiver::Surface(SurfaceReceiver::at(root, projection, point)?),
                ));
            }
            let in_popups = |PopupOwner { tile, root, projection }| {
                let popups = surface_tree::popups(&root);
                Some((
                    tile,
                    Receiver::Surface(SurfaceReceiver::among(popups, &root, projection, point)?),
                ))
            };
            let on_divider = || {
                let divider = self.tiles.layout().divider(id)?;
                divider.contains(point).then_some((None, Receiver::Divider))
            };
            let in_views = |which: fn(&Placement) -> bool, solid: bool| {
                let mut views = output.views.iter().rev().filter(|view| which(&view.place));
                views.find_map(|view| {
                    let shows_fallback = view.place.fallback.is_some() && view.projection.is_none();
                    self.hit_view(
                        view,
                        point,
                        solid || shows_fallback || view.place.frame.is_some(),
                    )
                })
            };
            let in_layers = |layers: Vec<(LayerSurface, Projection)>| {
                let hit = |(layer, projection): &(LayerSurface, _)| {
                    SurfaceReceiver::at(layer.wl_surface(), *projection, point)
                };
                Some((None, Receiver::Surface(layers.iter().rev().find_map(hit)?)))
            };
            let on_bar = || {
                let (_, number) =
                    output.decorations.buttons.iter().find(|(rect, _)| rect.contains(point))?;
                Some((None, Receiver::WorkspaceButton(*number)))
            };
            in_views(|place| place.safety_critical, true)
                .or_else(|| output.popup_owners(self.tiles).into_iter().rev().find_map(in_popups))
                .or_else(|| in_layers(output.layers_above()))
                .or_else(|| in_views(|place| place.is_dialog, true))
                .or_else(on_divider)
                .or_else(|| in_views(|place| !place.safety_critical, false))
                .or_else(on_bar)
                .or_else(|| in_layers(output.layers_below()))
                .or_else(|| in_views(|_| true, true))
        });
        let (tile, receiver) = found.unwrap_or((None, Receiver::Nobody));
        Target { output: id, tile, receiver }
    }

    /// A `solid` view is hit anywhere in its place, and any other only where it has a picture.
    /// The host's own window also lets through what is outside its input region. A guest's or a
    /// confined program's does not, or it could lure a click onto a tile that it hides.
    fn hit_view(
        &self,
        view: &View,
        point: (f64, f64),
        solid: bool,
    ) -> Option<(Option<TileId>, Receiver)> {
        let (place, role) = (&view.place, self.role);
        let extent =
            if solid { place.frame.unwrap_or(place.area) } else { view.projection?.target };
        if place.pass_touch || !extent.contains(point) {
            return None;
        }
        let tile = place.tile.and_then(|tile| self.tiles.get(tile));
        let receiver =
            tile.filter(|_| place.area.contains(point)).and_then(|tile| match &tile.content {
                Content::Window(window) => {
                    let projection =
                        view.projection.filter(|projection| projection.target.contains(point))?;
                    SurfaceReceiver::at(&window.surface, projection, point).map(Receiver::Surface)
                }
                Content::Screen(screen) => {
                    // A guest that has blanked its screen still needs input, to wake up.
                    let mode = screen.info.mode.map(Rect::from_size);
                    let source = mode.unwrap_or(Rect::from_size(place.area.size()));
                    let blank = Projection { source, rotation: place.rotation, target: place.area };
                    let projection = view.projection.unwrap_or(blank);
                    let input = self.inputs.queue_for(tile, self.tiles, role)?;
                    // A click in the margin beside a picture is not meant for its edge. A relative
                    // pointer, though, is wherever the guest has drawn it.
                    let is_relative = role == Role::Pointer
                        && input.features().pointer == Some(Pointer::Relative);
                    // A device that names a connector spans that one, and any other the whole desktop.
                    let device = self.inputs.for_tile(tile, role);
                    let named = mode
                        .filter(|_| device.is_some_and(|it| *it.source(role) != Source::AnyTile));
                    let span = named.or(screen.pointer.desktop).or(tile.bounds()).unwrap_or(source);
                    (is_relative || projection.target.contains(point))
                        .then_some(Receiver::Guest(GuestReceiver { span, input, projection }))
                }
            });
        let is_hosts = |tile: &Tile| {
            tile.is_local_window() && tile.window().is_some_and(|window| !window.is_confined())
        };
        if !solid && receiver.is_none() && tile.is_some_and(is_hosts) {
            return None;
        }
        Some((place.tile, receiver.unwrap_or(Receiver::Nobody)))
    }
}
