//! The CPU renderer.
//!
//! `dormer_pixels` converts, scales, turns and blends pictures and Wayland surfaces straight onto
//! the output. pixman draws the fills and sprites. A stream's picture that is upright and opaque is
//! drawn last, through the [`Backlog`], except where something lies in front of it.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use dormer_layout::Rotation;
use dormer_pixels::{Picture, PixelBuffer, Rect, View};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::{Element, Id, RenderElement};
use smithay::backend::renderer::pixman::{PixmanError, PixmanFrame, PixmanRenderer};
use smithay::backend::renderer::sync::SyncPoint;
use smithay::backend::renderer::{Bind, Frame, utils};
use smithay::utils::{Buffer, Physical, Rectangle, Transform};
use smithay::wayland::dmabuf::get_dmabuf;

use super::backlog::{Backlog, Blit};
use super::canvas::CanvasMemory;
use super::dmabuf::unused_because;
use super::geometry::{signed, unsigned};
use super::mapped::{Mapped, Mappings};
use super::picture::PictureElement;
use super::quad::Quad;
use super::surface::{DrawSurface, Part, thin};
use super::{Canvas, Drawn, RenderList, shm};

pub struct Software {
    renderer: PixmanRenderer,
    pub(super) backlog: Backlog,
    pub(super) mappings: Mappings,
}

/// A Wayland buffer, and the pixels to draw it into.
pub struct SurfacePixels {
    buffer: utils::Buffer,
    /// `None` for `wl_shm`.
    mapped: Option<Rc<Mapped>>,
    row_step: u32,
    output: Arc<CanvasMemory>,
}

struct Target<'a> {
    /// The pixels that the frame is being drawn into.
    output: &'a Arc<CanvasMemory>,
    /// Where each element of the frame is, from front to back.
    places: OnceCell<Vec<(Id, Rectangle<i32, Physical>)>>,
    /// What is left for the backlog.
    deferred: RefCell<Vec<Blit>>,
}

impl Target<'_> {
    /// The box around all that lies in front of the element `id`, within `area`.
    fn cover(&self, id: &Id, area: Rectangle<i32, Physical>) -> Option<Rectangle<i32, Physical>> {
        let in_front = self.places.get()?.iter().take_while(|(other, _)| other != id);
        in_front.filter_map(|(_, place)| place.intersection(area)).reduce(Rectangle::merge)
    }
}

impl Software {
    pub fn new() -> Result<Self> {
        let (backlog, mappings) = Default::default();
        Ok(Self { renderer: PixmanRenderer::new()?, backlog, mappings })
    }

    pub fn draw(
        &mut self,
        canvas: &mut Canvas,
        age: usize,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Drawn>> {
        let (Self { renderer, backlog, mappings }, (image, output)) = (self, canvas.split());
        backlog.finish(output);
        let target = Target { output, places: OnceCell::new(), deferred: RefCell::default() };
        let import = |_: &mut _, _: &_, Part { buffer, row_step, .. }: &Part| {
            let mapped = get_dmabuf(buffer).ok().map(|it| mappings.get(it)).transpose()?;
            let (buffer, output) = (buffer.clone(), output.clone());
            Ok(SurfacePixels { buffer, mapped, row_step: *row_step, output })
        };
        let elements = list.elements(renderer, tracker, |_, _| Ok(&target), import)?;
        let places = elements.iter().map(|it| (it.id().clone(), it.geometry(1.0.into())));
        target.places.get_or_init(|| places.collect());
        let mut framebuffer = renderer.bind(image)?;
        let drawn = list.render(renderer, &mut framebuffer, age, tracker, &elements)?;
        Ok(drawn.map(|it| Drawn { fence: backlog.start(output, target.deferred.take()), ..it }))
    }

    /// Copies `areas` of `source` to the same places in `target`, after the frame that `source` is getting.
    pub fn start_copy(&mut self, source: &Canvas, areas: &[Rect], target: &Canvas) -> SyncPoint {
        let picture = Picture::whole(source.memory().clone());
        let copy = |&clip| Blit {
            picture: picture.clone(),
            target: target.memory().clone(),
            place: picture.crop,
            clip,
        };
        self.backlog.start(source.memory(), areas.iter().map(copy).collect())
    }
}

/// Why the software renderer does not import a buffer.
pub fn obstacle(buffer: &dyn PixelBuffer) -> String {
    buffer.dmabuf().map_or_else(str::to_owned, |dmabuf| {
        unused_because(dmabuf.exporter, "the software renderer reads mapped pages")
    })
}

impl RenderElement<PixmanRenderer> for PictureElement<'_, &Target<'_>> {
    fn draw(
        &self,
        frame: &mut PixmanFrame<'_, '_>,
        area: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), PixmanError> {
        let (picture, area) = (self.item.picture, unsigned(area.to_i32_round()));
        let crop = Rect { x: picture.crop.x + area.x, y: picture.crop.y + area.y, ..area };
        let picture = Picture { crop, ..picture.clone() };
        if self.item.is_opaque()
            && self.item.projection.rotation == Rotation::None
            && frame.transformation() == Transform::Normal
        {
            let blit = |clip| Blit {
                picture: picture.clone(),
                target: self.source.output.clone(),
                place: unsigned(place),
                clip: unsigned(clip),
            };
            for part in damage.iter().map(|part| Rectangle::new(place.loc + part.loc, part.size)) {
                let covered = self.source.cover(self.id(), part);
                if let Some(covered) = covered {
                    blit(covered).draw();
                }
                let rest = part.subtract_rects(covered).into_iter();
                self.source.deferred.borrow_mut().extend(rest.map(blit));
            }
            return Ok(());
        }
        let (source, transform, opacity) = (signed(crop).to_f64(), self.transform(), self.alpha());
        let quad = Quad { source, place, damage, opaque, transform, opacity };
        let (source, target) = (picture.buffer.view(), self.source.output.view());
        quad.paint(&source, self.item.blend, &target, frame.transformation());
        Ok(())
    }
}

impl DrawSurface for PixmanRenderer {
    type Pixels = SurfacePixels;

    fn draw_surface(
        frame: &mut PixmanFrame<'_, '_>,
        pixels: &SurfacePixels,
        quad: Quad,
    ) -> Result<()> {
        let SurfacePixels { buffer, mapped, row_step, output } = pixels;
        let paint = |view: &View| {
            let (view, source) = thin(view, quad.source, *row_step)?;
            let has_alpha = view.layout().format.has_alpha();
            Quad { source, ..quad }.paint(&view, has_alpha, &output.view(), frame.transformation());
            Ok(())
        };
        match mapped {
            Some(mapped) => mapped.with_view(paint)?,
            None => shm::with_view(buffer, paint)?,
        }
    }
}
