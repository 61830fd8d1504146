//! Pictures and Wayland buffers as textures: imported where that works, else uploaded.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Weak;

use anyhow::{Context, Result};
use dormer_base::lock;
use dormer_pixels::{Layout, Rect, View};
use smithay::backend::renderer::Renderer;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::{
    CommitCounter, DamageSnapshot, RendererSurfaceStateUserData, import_surface,
};
use smithay::utils::{Buffer, Point, Rectangle};
use smithay::wayland::compositor::SurfaceData;
use smithay::wayland::dmabuf::get_dmabuf;

use super::upload::Upload;
use super::yuv::{self, Converter};
use crate::render::geometry::{signed, unsigned};
use crate::render::surface::{Part, thin};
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
    /// The commit, the crop and the row step, where `upload` holds only a part of a surface's buffer.
    part: Option<(CommitCounter, Rect, u32)>,
    bytes: u64,
    /// A YUV picture in RGB.
    converted: Option<(GlesTexture, CommitCounter)>,
}

/// Pixels in memory, and what has changed in them.
struct Contents<'a> {
    view: View<'a>,
    crop: Rect,
    /// Whether the memory is too large for the shader, which converts all of it.
    is_crop_only: bool,
    has_alpha: bool,
    damage: &'a DamageSnapshot<i32, Buffer>,
}

/// A Wayland surface's buffer as a texture, and the part of that to draw.
pub fn of_surface(
    renderer: &mut GlesRenderer,
    converter: &Converter,
    states: &SurfaceData,
    &Part { ref buffer, ref damage, source, row_step, .. }: &Part,
) -> Result<(GlesTexture, Rectangle<f64, Buffer>)> {
    let mut copies = states.data_map.get_or_insert(RefCell::<Copies>::default).borrow_mut();
    if get_dmabuf(buffer).is_ok() {
        *copies = Copies::default();
        import_surface(renderer, states)?;
        let state = states.data_map.get::<RendererSurfaceStateUserData>().map(lock);
        let texture = state.and_then(|state| state.texture(renderer.context_id()).cloned());
        return Ok((texture.context("GL has not imported it")?, source));
    }
    // smithay's `import_shm_buffer` takes only formats of four bytes a pixel.
    shm::with_view(buffer, |view| {
        let (view, source) = thin(view, source, row_step)?;
        let layout @ Layout { format, width, stride, .. } = view.layout();
        // The budget pays only for what is shown, so of a far larger buffer only that is uploaded.
        let shown = unsigned(source.to_i32_up()).intersection(layout.area()).unwrap_or_default();
        let is_part = row_step > 1 || layout.area().area() > 2 * shown.area();
        let part = is_part.then_some((damage.current_commit(), shown, row_step));
        if std::mem::replace(&mut copies.part, part) != part {
            (copies.uploaded, copies.converted) = (None, None);
        }
        let crop = if is_part { shown } else { layout.area() };
        let is_crop_only = is_part || stride > 4 * width as usize;
        let contents = Contents { view, crop, is_crop_only, has_alpha: format.has_alpha(), damage };
        let texture = copies.sample(renderer, converter, &contents, None)?.texture;
        Ok((texture, Rectangle::new(source.loc - signed(crop).loc.to_f64(), source.size)))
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
        let view = picture.buffer.view();
        let contents = Contents {
            view,
            crop: picture.crop,
            is_crop_only: picture.is_viewport && picture.crop != view.layout().area(),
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
        contents @ &Contents { view, crop, is_crop_only, damage, .. }: &Contents,
        imported: Option<GlesTexture>,
    ) -> Result<Sampled> {
        let (origin, commit) =
            ((f64::from(crop.x), f64::from(crop.y)).into(), damage.current_commit());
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
