//! The dma-buf of a stream or a window, as a plane would show it.

use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::Result;
use dormer_layout::{Projection, Rect, Rotation};
use dormer_pixels::{Encoding, PixelBuffer};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::get_opaque;
use smithay::backend::allocator::{Buffer as _, Format, Fourcc, Modifier};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::{self, CommitCounter, with_renderer_surface_state};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::{Buffer, Rectangle, Transform};
use smithay::wayland::dmabuf::get_dmabuf;

use crate::render::dmabuf::{self, ImportKey};
use crate::render::geometry::to_rectangle;
use crate::render::surface_tree;
use crate::render::{Item, PictureItem};

#[derive(Clone)]
pub struct Scanout {
    /// The stream's or the surface's.
    pub id: Id,
    pub commit: CommitCounter,
    pub key: ImportKey,
    /// Without alpha where none is to be blended.
    pub format: Format,
    /// For YUV.
    pub encoding: Option<Encoding>,
    pub source: Rectangle<f64, Buffer>,
    pub target: Rect,
    pub opacity: f32,
    pub is_opaque: bool,
    /// Holding it keeps the buffer from its owner.
    memory: Memory,
}

#[derive(Clone)]
enum Memory {
    Stream(Arc<dyn PixelBuffer>),
    Client(utils::Buffer),
}

impl Scanout {
    /// `None` unless the item is one dma-buf, which an output with this `rotation` shows upright.
    pub fn of(item: &Item, rotation: Rotation) -> Option<Self> {
        let is_upright = |it: &Projection| it.rotation.then(rotation) == Rotation::None;
        match item {
            Item::Picture(item) if is_upright(&item.projection) => Self::of_picture(item),
            Item::Tree { root, projection, opacity, .. } if is_upright(projection) => {
                Self::of_surface(root, projection, *opacity)
            }
            _ => None,
        }
    }

    pub fn dmabuf(&self) -> Result<Dmabuf> {
        match &self.memory {
            Memory::Stream(buffer) => {
                let fd = buffer.dmabuf().map_err(|reason| anyhow::anyhow!("{reason}"))?.as_fd();
                dmabuf::describe(fd, buffer.view().layout(), self.format)
            }
            Memory::Client(buffer) => Ok(get_dmabuf(buffer)?.clone()),
        }
    }

    fn of_picture(item: &PictureItem) -> Option<Self> {
        let (picture, Projection { source, target, .. }) = (item.picture, item.projection);
        let dmabuf = picture.buffer.dmabuf().ok().filter(|_| !picture.is_mirrored)?;
        let layout = picture.buffer.view().layout();
        let code = Fourcc::try_from(layout.format.fourcc()).ok()?;
        let (x, y) = (picture.crop.x as i32 + source.x, picture.crop.y as i32 + source.y);
        Some(Self {
            id: item.stream.id().clone(),
            commit: item.stream.damage.current_commit(),
            key: ImportKey::Buffer(dmabuf.clone()),
            format: Format { code: with_alpha(code, item.blend), modifier: Modifier::Linear },
            encoding: layout.format.is_yuv().then_some(layout.encoding),
            source: to_rectangle(Rect { x, y, ..source }).to_f64(),
            target,
            opacity: item.opacity,
            is_opaque: item.is_opaque(),
            memory: Memory::Stream(picture.buffer.clone()),
        })
    }

    fn of_surface(root: &WlSurface, projection: &Projection, opacity: f32) -> Option<Self> {
        let [_] = surface_tree::buffers(root)[..] else { return None };
        with_renderer_surface_state(root, |state| {
            let (buffer, view) = (state.buffer()?, state.view()?);
            let dmabuf = get_dmabuf(buffer).ok()?;
            let Format { code, modifier } = dmabuf.format();
            // With an implicit modifier, nobody can tell KMS how the buffer is tiled.
            let is_plain = modifier != Modifier::Invalid
                && !dmabuf.y_inverted()
                && state.buffer_transform() == Transform::Normal;
            let shown = Rect::from_size(view.dst.into()).intersection(projection.source);
            let shown = shown.filter(|_| is_plain)?;

            let area = to_rectangle(shown);
            let opaque = state.opaque_regions().unwrap_or_default().iter().copied();
            let is_solid = area.subtract_rects(opaque).is_empty();
            let mut source = area.to_f64().upscale(view.src.size / view.dst.to_f64());
            source.loc += view.src.loc;
            let scale = f64::from(state.buffer_scale());
            Some(Self {
                id: Id::from_wayland_resource(root),
                commit: state.current_commit(),
                key: ImportKey::Client(dmabuf.weak()),
                format: Format { code: with_alpha(code, !is_solid), modifier },
                encoding: is_yuv(code).then_some(Encoding::STANDARD),
                source: source.to_buffer(scale, Transform::Normal, &view.src.size),
                target: projection.project(shown).intersection(projection.target)?,
                opacity,
                is_opaque: is_solid && opacity >= 1.0,
                memory: Memory::Client(buffer.clone()),
            })
        })?
    }
}

fn with_alpha(code: Fourcc, blend: bool) -> Fourcc {
    get_opaque(code).filter(|_| !blend).unwrap_or(code)
}

/// smithay knows the depth of RGB formats only.
fn is_yuv(code: Fourcc) -> bool {
    smithay::backend::allocator::format::get_depth(code).is_none()
}
