//! One Wayland surface, cropped, turned and scaled with the rest of its window.
//!
//! This stands in for smithay's `WaylandSurfaceRenderElement`, whose `src` and `damage_since` are
//! wrong for a quarter turn, and which can draw no YUV.

use anyhow::{Context, Result};
use dormer_base::lock;
use dormer_layout::{Projection, Rect};
use dormer_pixels::View;
use smithay::backend::renderer::element::{Element, Id, RenderElement};
use smithay::backend::renderer::utils::{
    self, CommitCounter, DamageSet, DamageSnapshot, OpaqueRegions, RendererSurfaceStateUserData,
};
use smithay::backend::renderer::{Color32F, Frame, Renderer};
use smithay::utils::{Buffer, Logical, Physical, Point, Rectangle, Scale, Transform};
use smithay::wayland::compositor::{SurfaceData, TraversalAction, with_surface_tree_downward};
use smithay::wayland::single_pixel_buffer::get_single_pixel_buffer;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::budget::{Budget, Job};
use super::geometry::{project_damage, relative, signed, to_rect, to_rectangle, to_transform};
use super::mapping::Mapping;
use super::quad::Quad;

/// Past this many rectangles, a surface's damage is the box around them.
const DAMAGE_PARTS_MAX: usize = 16;

/// A renderer that can draw Wayland buffers.
pub trait DrawSurface: Renderer {
    /// A buffer in the renderer's form.
    type Pixels;

    fn draw_surface(
        frame: &mut Self::Frame<'_, '_>,
        pixels: &Self::Pixels,
        quad: Quad,
    ) -> Result<()>;
}

/// What a surface shows, and where.
pub struct Part {
    id: Id,
    pub buffer: utils::Buffer,
    pub damage: DamageSnapshot<i32, Buffer>,
    /// Of a buffer in memory, one row in this many is read.
    pub row_step: u32,
    mapping: Mapping,
    /// Its corner in the window.
    corner: Point<i32, Logical>,
    projection: Projection,
    pub source: Rectangle<f64, Buffer>,
    target: Rect,
    /// Measured from the corner of `target`.
    opaque: Vec<Rectangle<i32, Physical>>,
    opacity: f32,
}

pub struct SurfaceElement<R: DrawSurface> {
    part: Part,
    /// `None` for a buffer of one colour.
    pixels: Option<R::Pixels>,
}

/// A window, or another tree of surfaces, on its way to becoming elements.
pub struct Tree<'a> {
    pub projection: Projection,
    pub opacity: f32,
    /// How many more pixels its surfaces may cover.
    pub room: i64,
    pub budget: &'a mut Budget,
}

impl Tree<'_> {
    /// Lists a surface and its subsurfaces from front to back, as far as the budget allows.
    pub fn elements<R: DrawSurface>(
        &mut self,
        root: &WlSurface,
        corner: Point<i32, Logical>,
        mut import: impl FnMut(&SurfaceData, &Part) -> Result<R::Pixels>,
    ) -> Vec<SurfaceElement<R>> {
        let Some(client) = root.client().map(|client| client.id()) else { return Vec::new() };
        let mut elements = Vec::new();
        let descend = |_: &WlSurface, states: &SurfaceData, parent: &_| {
            corner_of(states, *parent)
                .map_or(TraversalAction::SkipChildren, TraversalAction::DoChildren)
        };
        let visit = |surface: &WlSurface, states: &SurfaceData, parent: &_| {
            if self.room <= 0 || self.budget.is_spent(&client) {
                return;
            }
            let Some(mut part) = Part::new(surface, states, *parent, self) else { return };
            if !self.budget.admit(&client, part.job()) {
                return;
            }
            self.room -= part.target.area();
            part.row_step = self.budget.row_step(part.job());
            let colour = get_single_pixel_buffer(&part.buffer).ok();
            if colour.is_some_and(|colour| colour.has_alpha()) {
                // It is blended whatever its program claims, so what is behind it has to be drawn.
                part.opaque.clear();
            }
            match colour.is_none().then(|| import(states, &part)).transpose() {
                Ok(pixels) => {
                    let corner = to_rectangle(part.target).loc;
                    part.opaque
                        .retain(|it| self.budget.cover(Rectangle::new(corner + it.loc, it.size)));
                    elements.push(SurfaceElement { part, pixels });
                }
                // One buffer that the renderer cannot take must not stop the others.
                Err(error) => tracing::debug!("leaving out a surface: {error:#}"),
            }
        };
        with_surface_tree_downward(root, corner, descend, visit, |_, _, _| true);
        elements
    }
}

/// `None` while the surface has no buffer.
fn corner_of(states: &SurfaceData, parent: Point<i32, Logical>) -> Option<Point<i32, Logical>> {
    Some(parent + lock(states.data_map.get::<RendererSurfaceStateUserData>()?).view()?.offset)
}

impl Part {
    /// `None` if none of it shows.
    fn new(
        surface: &WlSurface,
        states: &SurfaceData,
        parent: Point<i32, Logical>,
        &Tree { projection, opacity, .. }: &Tree,
    ) -> Option<Self> {
        let corner = corner_of(states, parent)?;
        let state = lock(states.data_map.get::<RendererSurfaceStateUserData>()?);
        let (view, whole) = (state.view()?, state.buffer_size()?);
        let (transform, scale) = (state.buffer_transform(), state.buffer_scale());
        let mapping =
            Mapping { transform, scale, whole, source: view.src, size: view.dst }.checked()?;
        let shown = in_window(Rectangle::from_size(view.dst), corner, &projection)?;
        let target = projection.project(shown).intersection(projection.target)?;
        let shown = to_rectangle(shown);
        let opaque = state.opaque_regions().filter(|_| opacity >= 1.0).unwrap_or_default();
        let project =
            |&area| relative(projection.project(in_window(area, corner, &projection)?), target);
        Some(Self {
            id: Id::from_wayland_resource(surface),
            buffer: state.buffer()?.clone(),
            damage: state.damage(),
            row_step: 1,
            mapping,
            corner,
            projection,
            source: mapping.to_buffer(Rectangle::new(shown.loc - corner, shown.size)),
            target,
            opaque: opaque.iter().filter_map(project).collect(),
            opacity,
        })
    }

    fn job(&self) -> Job {
        // A turn that follows a mirroring is the opposite turn before it.
        let (own, rotation) = (self.mapping.transform, self.projection.rotation);
        let transform =
            own + to_transform(if own.flipped() { rotation.inverse() } else { rotation });
        Job { source: self.source.size, transform, target: self.target }
    }
}

/// Keeps one row in `row_step` of a buffer, and returns that with what has become of `source`.
pub fn thin<'a>(
    view: &View<'a>,
    source: Rectangle<f64, Buffer>,
    row_step: u32,
) -> Result<(View<'a>, Rectangle<f64, Buffer>)> {
    let (view, source) = (view.thinned(row_step)?, source.downscale((1.0, f64::from(row_step))));
    let source = source.intersection(signed(view.layout().area()).to_f64());
    Ok((view, source.context("its crop is outside its buffer")?))
}

/// What the window shows of `area` of a surface whose corner is at `corner`.
fn in_window(
    area: Rectangle<i32, Logical>,
    corner: Point<i32, Logical>,
    projection: &Projection,
) -> Option<Rect> {
    let area = Rectangle::new(area.loc + corner, area.size);
    area.intersection(to_rectangle(projection.source)).filter(|it| !it.is_empty()).map(to_rect)
}

impl<R: DrawSurface> Element for SurfaceElement<R> {
    fn id(&self) -> &Id {
        &self.part.id
    }

    fn current_commit(&self) -> CommitCounter {
        self.part.damage.current_commit()
    }

    fn src(&self) -> Rectangle<f64, Buffer> {
        self.part.source
    }

    fn geometry(&self, _: Scale<f64>) -> Rectangle<i32, Physical> {
        to_rectangle(self.part.target)
    }

    fn transform(&self) -> Transform {
        self.part.job().transform
    }

    fn alpha(&self) -> f32 {
        self.part.opacity
    }

    fn damage_since(
        &self,
        _: Scale<f64>,
        commit: Option<CommitCounter>,
    ) -> DamageSet<i32, Physical> {
        let Part { damage, row_step, mapping, corner, projection, target, .. } = &self.part;
        // Leaving out rows moves the others a little, so the damage would not find them.
        let Some(damage) = damage.damage_since(commit).filter(|it| *row_step == 1 || it.is_empty())
        else {
            return DamageSet::from_slice(&[Rectangle::from_size(target.size().into())]);
        };
        let project = |area: Rectangle<i32, Buffer>| {
            // A viewport can enlarge the neighbouring pixels, which the filter mixes in, at will.
            let area = mapping.to_surface(to_rectangle(to_rect(area).inset(-1, -1)?))?;
            project_damage(projection, in_window(area, *corner, projection)?, *target)
        };
        match damage.len() > DAMAGE_PARTS_MAX {
            true => {
                damage.into_iter().reduce(Rectangle::merge).and_then(project).into_iter().collect()
            }
            false => damage.into_iter().filter_map(project).collect(),
        }
    }

    fn opaque_regions(&self, _: Scale<f64>) -> OpaqueRegions<i32, Physical> {
        OpaqueRegions::from_slice(&self.part.opaque)
    }
}

impl<R: DrawSurface> RenderElement<R> for SurfaceElement<R> {
    fn draw(
        &self,
        frame: &mut R::Frame<'_, '_>,
        source: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), R::Error> {
        let (transform, opacity) = (self.transform(), self.alpha());
        if let Some(pixels) = &self.pixels {
            let quad = Quad { source, place, damage, opaque, transform, opacity };
            match R::draw_surface(frame, pixels, quad) {
                Ok(()) => return Ok(()),
                // A program can spoil its buffer at any time. That must not fail the frame.
                Err(error) => tracing::debug!("cannot draw a surface: {error:#}"),
            }
        }
        let colour = get_single_pixel_buffer(&self.part.buffer).map(|it| it.rgba32f().into());
        frame.draw_solid(place, damage, colour.unwrap_or(Color32F::BLACK) * opacity)
    }
}
