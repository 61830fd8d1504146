//! One Wayland surface, cropped, turned and scaled with the rest of its window.

use dormer_layout::{Projection, Rect};
use smithay::backend::renderer::element::surface::{
    WaylandSurfaceRenderElement, WaylandSurfaceTexture,
};
use smithay::backend::renderer::element::utils::CropRenderElement;
use smithay::backend::renderer::element::{Element, Id, RenderElement};
use smithay::backend::renderer::utils::{CommitCounter, DamageSet, OpaqueRegions};
use smithay::backend::renderer::{Color32F, Frame, ImportAll, Renderer};
use smithay::utils::{Buffer, Physical, Rectangle, Scale, Transform};

use super::geometry::{project_damage, relative, to_rect, to_rectangle, to_transform};
use super::texture::{DrawTexture, Quad};

/// Inside a window, a unit is one of its own logical pixels.
const UNSCALED: Scale<f64> = Scale { x: 1.0, y: 1.0 };

pub struct SurfaceElement<R: Renderer> {
    inner: WaylandSurfaceRenderElement<R>,
    projection: Projection,
    source: Rectangle<f64, Buffer>,
    pub target: Rect,
}

impl<R: Renderer + ImportAll> SurfaceElement<R> {
    /// `None` if none of it shows.
    pub fn new(inner: WaylandSurfaceRenderElement<R>, projection: Projection) -> Option<Self> {
        let cropped =
            CropRenderElement::from_element(&inner, UNSCALED, to_rectangle(projection.source))?;
        let shown = to_rect(cropped.geometry(UNSCALED));
        let target = projection.project(shown).intersection(projection.target)?;
        Some(Self { source: cropped.src(), inner, projection, target })
    }

    fn in_window(&self, area: Rectangle<i32, Physical>) -> Option<Rect> {
        let whole = self.inner.geometry(UNSCALED);
        let area = area.intersection(Rectangle::from_size(whole.size))?;
        to_rect(Rectangle::new(area.loc + whole.loc, area.size))
            .intersection(self.projection.source)
    }
}

impl<R: Renderer + ImportAll> Element for SurfaceElement<R> {
    fn id(&self) -> &Id {
        self.inner.id()
    }

    fn current_commit(&self) -> CommitCounter {
        self.inner.current_commit()
    }

    fn src(&self) -> Rectangle<f64, Buffer> {
        self.source
    }

    fn geometry(&self, _: Scale<f64>) -> Rectangle<i32, Physical> {
        to_rectangle(self.target)
    }

    fn transform(&self) -> Transform {
        // A turn that follows a mirroring is the opposite turn before it.
        let (own, rotation) = (self.inner.transform(), self.projection.rotation);
        own + to_transform(if own.flipped() { rotation.inverse() } else { rotation })
    }

    fn alpha(&self) -> f32 {
        self.inner.alpha()
    }

    fn damage_since(
        &self,
        _: Scale<f64>,
        commit: Option<CommitCounter>,
    ) -> DamageSet<i32, Physical> {
        let project = |area| project_damage(&self.projection, self.in_window(area)?, self.target);
        self.inner.damage_since(UNSCALED, commit).into_iter().filter_map(project).collect()
    }

    fn opaque_regions(&self, _: Scale<f64>) -> OpaqueRegions<i32, Physical> {
        let project = |area| relative(self.projection.project(self.in_window(area)?), self.target);
        self.inner.opaque_regions(UNSCALED).into_iter().filter_map(project).collect()
    }
}

impl<R: DrawTexture + ImportAll> RenderElement<R> for SurfaceElement<R> {
    fn draw(
        &self,
        frame: &mut R::Frame<'_, '_>,
        source: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), R::Error> {
        match self.inner.texture() {
            WaylandSurfaceTexture::Texture(texture) => {
                let (transform, opacity) = (self.transform(), self.alpha());
                let quad = Quad { source, place, damage, opaque, transform, opacity };
                // A program can pick a scale that pixman refuses. That must not fail the frame.
                R::draw_texture(frame, texture, quad).or_else(|error| {
                    tracing::debug!("cannot draw a surface: {error}");
                    frame.draw_solid(place, damage, Color32F::BLACK * opacity)
                })
            }
            WaylandSurfaceTexture::SolidColor(colour) => {
                frame.draw_solid(place, damage, *colour * self.alpha())
            }
        }
    }
}
