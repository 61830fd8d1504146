//! What is under a point, and how to reach it.

use std::sync::Arc;

use dormer_devices::{Input, Place, Pointer, Role, Source};
use dormer_layout::{Placement, Projection, Rect};
use smithay::desktop::LayerSurface;
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::{Logical, Point};

use crate::compose::{layers_above, layers_below};
use crate::output::OutputId;
use crate::placement::View;
use crate::state::Dormer;
use crate::tile::{Content, GuestScreen, Tile, TileId};
use crate::wayland::tree;

/// A point of an output, in pixels as the user sees them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub output: OutputId,
    pub point: (f64, f64),
}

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
}

#[derive(Clone)]
pub struct GuestReceiver {
    pub input: Arc<Input>,
    pub projection: Projection,
    /// All that the device's axes span, measured from this connector's corner.
    span: Rect,
}

#[derive(Clone)]
pub struct SurfaceReceiver {
    pub root: WlSurface,
    /// The surface under the point, and its corner in the root's coordinates.
    pub focus: (WlSurface, Point<f64, Logical>),
    projection: Projection,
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
        let (surface, corner) = tree::surface_at(root, projection.unproject(point).into())?;
        Some(Self { root: root.clone(), focus: (surface, corner.to_f64()), projection })
    }

    /// In the root's coordinates. The seat is given these in place of global ones, which would
    /// mean nothing for a window that is scaled, turned or in two slots at once.
    pub fn location(&self, point: (f64, f64)) -> Point<f64, Logical> {
        self.projection.unproject(point).into()
    }
}

impl Dormer {
    pub fn target_at(&self, Spot { output: id, point }: Spot, role: Role) -> Target {
        let found = self.outputs.get(&id).and_then(|output| {
            let in_views = |which: fn(&Placement) -> bool, solid: bool| {
                let mut views = output.views.iter().rev().filter(|view| which(&view.place));
                views.find_map(|view| {
                    self.hit_view(view, point, role, solid || view.place.frame.is_some())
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
                    output.chrome.buttons.iter().find(|(rect, _)| rect.contains(point))?;
                Some((None, Receiver::WorkspaceButton(*number)))
            };
            in_views(|place| place.safety_critical, true)
                .or_else(|| in_layers(layers_above(output, self.config.layout.mode)))
                .or_else(|| in_views(|place| !place.safety_critical, false))
                .or_else(on_bar)
                .or_else(|| in_layers(layers_below(output)))
                .or_else(|| in_views(|_| true, true))
        });
        let (tile, receiver) = found.unwrap_or((None, Receiver::Nobody));
        Target { output: id, tile, receiver }
    }

    /// A `solid` view is hit anywhere in its place, and any other only where it has a picture.
    fn hit_view(
        &self,
        view: &View,
        point: (f64, f64),
        role: Role,
        solid: bool,
    ) -> Option<(Option<TileId>, Receiver)> {
        let place = &view.place;
        let extent =
            if solid { place.frame.unwrap_or(place.area) } else { view.projection?.target };
        if place.pass_touch || !extent.contains(point) {
            return None;
        }
        let tile = place.tile.and_then(|tile| self.tiles.all.get(&tile));
        let receiver =
            tile.filter(|_| place.area.contains(point)).and_then(|tile| match &tile.content {
                Content::Window(window) => {
                    let projection =
                        view.projection.filter(|projection| projection.target.contains(point))?;
                    SurfaceReceiver::at(&window.surface, projection, point).map(Receiver::Surface)
                }
                content => {
                    // A guest that has blanked its screen still needs input, to wake up.
                    let source = match content {
                        Content::Guest(GuestScreen { connector, .. }) => {
                            Rect::from_size((connector.width as i32, connector.height as i32))
                        }
                        _ => Rect::from_size(place.area.size()),
                    };
                    let projection = view.projection.unwrap_or(Projection {
                        source,
                        rotation: place.rotation,
                        target: place.area,
                    });
                    let input = self.input_for(tile, role)?;
                    // A click in the margin beside a picture is not meant for its edge. A relative
                    // pointer, though, is wherever the guest has drawn it.
                    let is_relative =
                        role == Role::Pointer && input.features.pointer == Some(Pointer::Relative);
                    let span = match content {
                        Content::Guest(screen) => self.span(screen, &input, role),
                        _ => tile.vbva().and_then(|it| it.span).or(tile.bounds()).unwrap_or(source),
                    };
                    (is_relative || projection.target.contains(point))
                        .then_some(Receiver::Guest(GuestReceiver { span, input, projection }))
                }
            });
        Some((place.tile, receiver.unwrap_or(Receiver::Nobody)))
    }

    /// The guest's device that serves this screen: one that names it, else one that names none.
    pub fn input_for(&self, tile: &Tile, role: Role) -> Option<Arc<Input>> {
        let (domain, named) = (tile.domain()?, tile.identity().unique_id.map(Source::Connector));
        let rank = |input: &&Arc<Input>| {
            let features = input.features;
            let (has_it, can_do_it) = match role {
                Role::Keyboard => (features.keyboard, features.keyboard),
                Role::Pointer => (features.pointer.is_some(), features.pointer.is_some()),
                Role::Touch => (
                    features.touch.is_some(),
                    features.touch.is_some() || features.pointer.is_some(),
                ),
            };
            let is_named = Some(input.source(role)) == named.as_ref();
            (can_do_it && (is_named || *input.source(role) == Source::AnyTile))
                .then_some((!is_named, !has_it))
        };
        let own = self.inputs.values().filter(|input| input.id.domain == domain);
        own.filter(|input| rank(input).is_some()).min_by_key(rank).cloned()
    }

    pub fn is_connected(&self, input: &Arc<Input>) -> bool {
        self.inputs.get(&input.id).is_some_and(|current| Arc::ptr_eq(current, input))
    }

    /// A device without a `unique-id` spans the guest's connectors, laid left to right.
    fn span(&self, screen: &GuestScreen, input: &Input, role: Role) -> Rect {
        let (own, all) = (screen.connector.id, *input.source(role) == Source::AnyTile);
        let connectors = self.tiles.all.values().filter_map(|tile| Some(&tile.guest()?.connector));
        let spanned =
            connectors.filter(|other| other.id == own || all && other.id.domain == own.domain);
        spanned.fold(Rect::default(), |span, other| Rect {
            x: span.x - if other.id < own { other.width as i32 } else { 0 },
            y: 0,
            width: span.width + other.width as i32,
            height: span.height.max(other.height as i32),
        })
    }
}
