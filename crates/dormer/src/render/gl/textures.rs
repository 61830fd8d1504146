//! Pictures and Wayland buffers as textures: imported where that works, else uploaded.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Weak;

use anyhow::{Context, Result};
use dormer_base::lock;
use dormer_pixels::{Rect, View};
use smithay::backend::renderer::Renderer;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::{
    CommitCounter, DamageSnapshot, RendererSurfaceStateUserData, import_surface,
};
use smithay::utils::{Buffer, Point};
use smithay::wayland::compositor::SurfaceData;
use smithay::wayland::dmabuf::get_dmabuf;

use super::upload::Upload;
use super::yuv::{self, Converter};
use crate::render::geometry::unsigned;
use crate::render::surface::Part;
use crate::render::{PictureItem, Stream, shm};

/// A texture, and where in it the picture's crop starts.
pub struct Sampled {
    pub texture: GlesTexture,
    pub origin: Point<f64, Buffer>,
}

#[derive(Default)]
pub struct Textures {
    copies: HashMap<(Id, bool), Copies>,
}

/// The textures of our own that a tile or a surface needs, however many buffers it goes through.
#[derive(Default)]
struct Copies {
    stream: Weak<Id>,
    upload: Option<Upload>,
    /// What `upload` holds.
    uploaded: Option<CommitCounter>,
    bytes: u64,
    /// A YUV picture in RGB.
    converted: Option<(GlesTexture, CommitCounter)>,
}

/// Pixels in memory, and what has changed in them.
struct Contents<'a> {
    view: View<'a>,
    crop: Rect,
    /// Whether the buffer can be far larger than the crop, so that nothing may convert all of it.
    is_viewport: bool,
    has_alpha: bool,
    damage: &'a DamageSnapshot<i32, Buffer>,
}

/// A Wayland surface's buffer as a texture.
pub fn of_surface(
    renderer: &mut GlesRenderer,
    converter: &Converter,
    states: &SurfaceData,
    Part { buffer, damage, .. }: &Part,
) -> Result<GlesTexture> {
    let mut copies = states.data_map.get_or_insert(RefCell::<Copies>::default).borrow_mut();
    if get_dmabuf(buffer).is_ok() {
        *copies = Copies::default();
        import_surface(renderer, states)?;
        let state = states.data_map.get::<RendererSurfaceStateUserData>().map(lock);
        let texture = state.and_then(|state| state.texture(renderer.context_id()).cloned());
        return texture.context("GL has not imported it");
    }
    // smithay's `import_shm_buffer` takes only formats of four bytes a pixel.
    shm::with_view(buffer, |&view| {
        let (crop, has_alpha) = (view.layout().area(), view.layout().format.has_alpha());
        let contents = Contents { view, crop, is_viewport: false, has_alpha, damage };
        Ok(copies.sample(renderer, converter, &contents, None)?.texture)
    })?
}

impl Textures {
    /// `imported` is the picture's own memory as a texture, where GL may use that.
    pub fn sample(
        &mut self,
        renderer: &mut GlesRenderer,
        converter: &Converter,
        &PictureItem { picture, stream, blend, .. }: &PictureItem,
        imported: Option<GlesTexture>,
    ) -> Result<Sampled> {
        let copies = self.copies.entry((stream.id().clone(), blend)).or_default();
        copies.stream = stream.downgrade();
        let contents = Contents {
            view: picture.buffer.view(),
            crop: picture.crop,
            is_viewport: picture.is_viewport,
            has_alpha: blend,
            damage: &stream.damage.snapshot(),
        };
        copies.sample(renderer, converter, &contents, imported)
    }

    pub fn uploaded_bytes(&self, stream: &Stream) -> u64 {
        self.copies.iter().filter(|((id, _), _)| id == stream.id()).map(|(_, it)| it.bytes).sum()
    }

    /// Drops the textures of streams that have gone.
    pub fn drop_unused(&mut self) {
        self.copies.retain(|_, copies| copies.stream.strong_count() > 0);
    }
}

impl Copies {
    fn sample(
        &mut self,
        renderer: &mut GlesRenderer,
        converter: &Converter,
        contents @ &Contents { view, crop, is_viewport, damage, .. }: &Contents,
        imported: Option<GlesTexture>,
    ) -> Result<Sampled> {
        let (origin, commit) =
            ((f64::from(crop.x), f64::from(crop.y)).into(), damage.current_commit());
        // The shader converts a whole buffer.
        let is_crop_only = is_viewport && crop != view.layout().area();
        let Some(bytes) = yuv::as_bytes(&view).filter(|_| !is_crop_only) else {
            self.converted = None;
            if let Some(texture) = imported.filter(|_| !view.layout().format.is_yuv()) {
                return Ok(Sampled { texture, origin });
            }
            let texture = self.upload_changes(renderer, contents)?;
            return Ok(Sampled { texture, origin: Point::default() });
        };
        let texture = match self.converted.take() {
            Some((texture, converted)) if converted == commit => texture,
            old => {
                let bytes = imported.map_or_else(|| self.upload_all(renderer, &bytes), Ok)?;
                converter.convert(renderer, &bytes, view.layout(), old.map(|it| it.0))?
            }
        };
        self.converted = Some((texture.clone(), commit));
        Ok(Sampled { texture, origin })
    }

    fn upload_changes(
        &mut self,
        renderer: &mut GlesRenderer,
        &Contents { ref view, crop, has_alpha, damage, .. }: &Contents,
    ) -> Result<GlesTexture> {
        let upload = Upload::reuse(&mut self.upload, renderer, crop, has_alpha)?;
        let changed = damage.damage_since(self.uploaded).filter(|_| upload.filled);
        let whole = Rect { x: 0, y: 0, ..crop };
        let parts: Vec<_> =
            changed.map_or(vec![whole], |it| it.into_iter().map(unsigned).collect());
        // The damage of several frames can overlap.
        let is_most = parts.iter().map(|part| part.area()).sum::<u64>() >= whole.area();
        for part in if is_most { vec![whole] } else { parts } {
            self.bytes += upload.update(renderer, view, crop, part)?;
        }
        self.uploaded = Some(damage.current_commit());
        Ok(upload.texture.clone())
    }

    fn upload_all(&mut self, renderer: &mut GlesRenderer, view: &View) -> Result<GlesTexture> {
        let area = view.layout().area();
        let upload = Upload::reuse(&mut self.upload, renderer, area, true)?;
        self.bytes += upload.update(renderer, view, area, area)?;
        self.uploaded = None;
        Ok(upload.texture.clone())
    }
}
