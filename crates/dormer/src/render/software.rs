//! The CPU renderer.
//!
//! pixman draws windows and whatever blends or turns. A stream's picture is converted and scaled by
//! `dormer_pixels`, which takes any format and stride: straight onto the output where it is upright
//! and opaque, and else into scratch memory for pixman.

use std::cell::RefCell;

use anyhow::Result;
use dormer_pixels::{PixelBuffer, Rect, View};
use smithay::backend::allocator::Buffer as _;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufMappingMode};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::{Element, RenderElement};
use smithay::backend::renderer::pixman::{PixmanError, PixmanFrame, PixmanRenderer};
use smithay::backend::renderer::{Bind, Frame, ImportDma};
use smithay::utils::{Buffer, Physical, Rectangle, Transform};

use super::canvas::Scratch;
use super::dmabuf::unused_because;
use super::geometry::unsigned;
use super::picture::PictureElement;
use super::texture::{DrawTexture, Quad};
use super::{Canvas, Drawn, RenderList};

pub struct Software {
    pub renderer: PixmanRenderer,
    scratch: RefCell<Scratch>,
}

struct Target<'a> {
    /// The pixels that the frame is being drawn into.
    output: View<'a>,
    scratch: &'a RefCell<Scratch>,
}

impl Software {
    pub fn new() -> Result<Self> {
        Ok(Self { renderer: PixmanRenderer::new()?, scratch: RefCell::default() })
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
        let (Self { renderer, scratch }, (image, output)) = (self, canvas.split());
        let elements = list.elements(renderer, |_, _| Ok(Target { output, scratch }))?;
        let mut target = renderer.bind(image)?;
        list.render(renderer, &mut target, age, tracker, &elements)
    }
}

/// Why the software renderer does not import a buffer.
pub fn obstacle(buffer: &dyn PixelBuffer) -> String {
    buffer.dmabuf().map_or_else(str::to_owned, |dmabuf| {
        unused_because(dmabuf.exporter, "the software renderer reads mapped pages")
    })
}

impl RenderElement<PixmanRenderer> for PictureElement<'_, Target<'_>> {
    fn draw(
        &self,
        frame: &mut PixmanFrame<'_, '_>,
        area: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        _: &[Rectangle<i32, Physical>],
    ) -> Result<(), PixmanError> {
        let (picture, transform) = (self.item.picture, self.transform());
        let (source, area) = (picture.buffer.view(), unsigned(area.to_i32_round()));
        let crop = Rect { x: picture.crop.x + area.x, y: picture.crop.y + area.y, ..area };
        let draw =
            if picture.is_mirrored { dormer_pixels::draw_mirrored } else { dormer_pixels::draw };
        if self.item.is_opaque()
            && transform == Transform::Normal
            && frame.transformation() == Transform::Normal
        {
            for part in damage {
                let clip = unsigned(Rectangle::new(place.loc + part.loc, part.size));
                draw(&source, crop, &self.source.output, unsigned(place), clip);
            }
            return Ok(());
        }
        let upright = Rectangle::from_size(transform.transform_size(place.size));
        let paint = |scratch: &View| {
            for &part in damage {
                let clip = unsigned(transform.invert().transform_rect_in(part, &place.size));
                draw(&source, crop, scratch, unsigned(upright), clip);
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
