//! Streams' pictures as textures: imported where that works, else uploaded.

use std::collections::HashMap;
use std::rc::Weak;

use anyhow::Result;
use dormer_pixels::{Rect, View};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::CommitCounter;
use smithay::utils::{Buffer, Point};

use super::upload::Upload;
use super::yuv::{self, Converter};
use crate::render::geometry::unsigned;
use crate::render::{PictureItem, Stream};

/// A texture, and where in it the picture's crop starts.
pub struct Sampled {
    pub texture: GlesTexture,
    pub origin: Point<f64, Buffer>,
}

#[derive(Default)]
pub struct Textures {
    copies: HashMap<(Id, bool), Copies>,
    converter: Converter,
}

/// The textures of our own that a tile needs, however many buffers it goes through.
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

impl Textures {
    /// `imported` is the picture's own memory as a texture, where GL may use that.
    pub fn sample(
        &mut self,
        renderer: &mut GlesRenderer,
        item: &PictureItem,
        imported: Option<GlesTexture>,
    ) -> Result<Sampled> {
        let (PictureItem { picture, stream, blend, .. }, crop) = (item, item.picture.crop);
        let (view, commit) = (picture.buffer.view(), stream.damage.current_commit());
        let origin = (f64::from(crop.x), f64::from(crop.y)).into();
        let copies = self.copies.entry((stream.id().clone(), *blend)).or_default();
        copies.stream = stream.downgrade();

        // The shader converts a whole buffer.
        let is_crop_only = picture.is_viewport && crop != view.layout().area();
        let Some(bytes) = yuv::as_bytes(&view).filter(|_| !is_crop_only) else {
            copies.converted = None;
            if let Some(texture) = imported.filter(|_| !view.layout().format.is_yuv()) {
                return Ok(Sampled { texture, origin });
            }
            let texture = copies.upload_changes(renderer, &view, crop, item)?;
            return Ok(Sampled { texture, origin: Point::default() });
        };
        let texture = match copies.converted.take() {
            Some((texture, converted)) if converted == commit => texture,
            old => {
                let bytes = imported.map_or_else(|| copies.upload_all(renderer, &bytes), Ok)?;
                self.converter.convert(renderer, &bytes, view.layout(), old.map(|it| it.0))?
            }
        };
        copies.converted = Some((texture.clone(), commit));
        Ok(Sampled { texture, origin })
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
    fn upload_changes(
        &mut self,
        renderer: &mut GlesRenderer,
        view: &View,
        crop: Rect,
        PictureItem { stream, blend, .. }: &PictureItem,
    ) -> Result<GlesTexture> {
        let upload = Upload::reuse(&mut self.upload, renderer, crop, *blend)?;
        let changed = stream.damage.damage_since(self.uploaded).filter(|_| upload.filled);
        let whole = Rect { x: 0, y: 0, ..crop };
        let parts: Vec<_> =
            changed.map_or(vec![whole], |it| it.into_iter().map(unsigned).collect());
        // The damage of several frames can overlap.
        let is_most = parts.iter().map(|part| part.area()).sum::<u64>() >= whole.area();
        for part in if is_most { vec![whole] } else { parts } {
            self.bytes += upload.update(renderer, view, crop, part)?;
        }
        self.uploaded = Some(stream.damage.current_commit());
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
