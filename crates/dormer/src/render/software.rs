//! The CPU renderer.
//!
//! pixman draws windows and whatever blends or turns. A stream's picture is converted and scaled by
//! `dormer_pixels`, which takes any format and stride: straight onto the output where it is upright
//! and opaque, and else into scratch memory for pixman. What goes straight onto the output is drawn
//! last, through the [`Backlog`], except where something lies in front of it.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use anyhow::Result;
use dormer_pixels::{Picture, PixelBuffer, Rect, View};
use smithay::backend::allocator::Buffer as _;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufMappingMode};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::{Element, Id, RenderElement};
use smithay::backend::renderer::pixman::{PixmanError, PixmanFrame, PixmanRenderer};
use smithay::backend::renderer::sync::SyncPoint;
use smithay::backend::renderer::{Bind, Frame, ImportDma};
use smithay::utils::{Buffer, Physical, Rectangle, Transform};

use super::backlog::{Backlog, Blit};
use super::canvas::{CanvasMemory, Scratch};
use super::dmabuf::unused_because;
use super::geometry::unsigned;
use super::picture::PictureElement;
use super::texture::{DrawTexture, Quad};
use super::{Canvas, Drawn, RenderList};

pub struct Software {
    pub renderer: PixmanRenderer,
    pub(super) backlog: Backlog,
    scratch: RefCell<Scratch>,
}

struct Target<'a> {
    /// The pixels that the frame is being drawn into.
    output: &'a Arc<CanvasMemory>,
    scratch: &'a RefCell<Scratch>,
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
        let (backlog, scratch) = Default::default();
        Ok(Self { renderer: PixmanRenderer::new()?, backlog, scratch })
    }

    /// Whether it can read a Wayland program's dma-buf. A trial import would wait for its fence.
    pub fn accepts(&self, dmabuf: &Dmabuf) -> bool {
        let rows = dmabuf.height() as usize;
        let size = dmabuf.strides().map(|stride| stride as usize * rows).sum();
        dmabuf.num_planes() == 1
            && self.renderer.has_dmabuf_format(dmabuf.format())
            && dmabuf.map_plane(0, DmabufMappingMode::READ).is_ok_and(|it| it.length() >= size)
    }

    pub fn draw(
        &mut self,
        canvas: &mut Canvas,
        age: usize,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Drawn>> {
        let (Self { renderer, backlog, scratch }, (image, output)) = (self, canvas.split());
        backlog.finish(output);
        let target =
            Target { output, scratch, places: OnceCell::new(), deferred: RefCell::default() };
        let elements = list.elements(renderer, |_, _| Ok(&target))?;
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
        _: &[Rectangle<i32, Physical>],
    ) -> Result<(), PixmanError> {
        let (picture, transform) = (self.item.picture, self.transform());
        let area = unsigned(area.to_i32_round());
        let crop = Rect { x: picture.crop.x + area.x, y: picture.crop.y + area.y, ..area };
        let picture = Picture { crop, ..picture.clone() };
        if self.item.is_opaque()
            && transform == Transform::Normal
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
                covered.into_iter().for_each(|covered| blit(covered).draw());
                let rest = part.subtract_rects(covered).into_iter();
                self.source.deferred.borrow_mut().extend(rest.map(blit));
            }
            return Ok(());
        }
        let upright = Rectangle::from_size(transform.transform_size(place.size));
        let paint = |scratch: &View| {
            for &part in damage {
                let clip = unsigned(transform.invert().transform_rect_in(part, &place.size));
                picture.draw(scratch, unsigned(upright), clip);
            }
        };
        let whole = Rectangle::from_size((upright.size.w, upright.size.h).into()).to_f64();
        let opacity = self.alpha();
        let quad = Quad { source: whole, place, damage, opaque: &[], transform, opacity };
        self.source.scratch.borrow_mut().with_texture(upright.size, self.item.blend, paint, |it| {
            PixmanRenderer::draw_texture(frame, it, quad)
        })
    }
}
