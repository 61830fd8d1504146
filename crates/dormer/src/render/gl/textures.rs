//! Feeds' pictures as textures: imported where that works, else uploaded.

use std::collections::HashMap;

use anyhow::{Context, ensure};
use dormer_pixels::{Layout, Rect, View};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::get_opaque;
use smithay::backend::allocator::{Format, Fourcc, Modifier};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::CommitCounter;
use smithay::backend::renderer::{ImportDma, Renderer};
use smithay::utils::{Buffer, Point};

use super::upload::{Upload, clamp_to_edge};
use super::yuv::{self, Converter};
use crate::feed::{Feed, Pixels};
use crate::render::PictureItem;
use crate::render::dmabuf::{Backing, Owner};
use crate::render::geometry::unsigned;

/// A texture, and where in it the picture's crop starts.
pub struct Sampled {
    pub texture: GlesTexture,
    pub origin: Point<f64, Buffer>,
}

pub struct Textures {
    pub is_hardware: bool,
    imports: Vec<Import>,
    copies: HashMap<(Id, bool), Copies>,
    converter: Converter,
}

/// One attempt a buffer, kept for as long as its owner has it.
struct Import {
    outcome: Result<(GlesTexture, Dmabuf), String>,
    blend: bool,
    owner: Owner,
}

/// The textures of our own that a tile needs, however many buffers it goes through.
#[derive(Default)]
struct Copies {
    upload: Option<Upload>,
    /// What `upload` holds.
    uploaded: Option<CommitCounter>,
    bytes: u64,
    /// A YUV picture in RGB.
    converted: Option<(GlesTexture, CommitCounter)>,
}

impl Textures {
    pub fn new(is_hardware: bool) -> Self {
        let (imports, copies, converter) = Default::default();
        Self { is_hardware, imports, copies, converter }
    }

    pub fn sample(
        &mut self,
        renderer: &mut GlesRenderer,
        item: &PictureItem,
    ) -> anyhow::Result<Sampled> {
        let (PictureItem { picture, feed, blend, .. }, crop) = (item, item.picture.crop);
        let (view, commit) = (picture.pixels.view(), feed.damage.current_commit());
        let origin = (f64::from(crop.x), f64::from(crop.y)).into();
        let imported = self.import(renderer, &picture.pixels, *blend).ok();
        let copies = self.copies.entry((feed.id.clone(), *blend)).or_default();

        // The shader converts a whole buffer, and a guest's can be far larger than its connector.
        let is_guests_corner =
            matches!(picture.pixels, Pixels::Guest(_)) && crop != view.layout().area();
        let Some(bytes) = yuv::as_bytes(&view).filter(|_| !is_guests_corner) else {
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

    /// The pixels' own memory as a texture, or the reason why it cannot be one. YUV comes as bytes.
    pub fn import(
        &mut self,
        renderer: &mut GlesRenderer,
        pixels: &Pixels,
        blend: bool,
    ) -> Result<GlesTexture, String> {
        let (backing, view) = (Backing::of(pixels)?, pixels.view());
        let known =
            self.imports.iter().position(|it| it.owner.is(&backing.owner) && it.blend == blend);
        let index = known.unwrap_or_else(|| {
            let (view, has_alpha) =
                yuv::as_bytes(&view).map_or((view, blend), |bytes| (bytes, true));
            let outcome = import(renderer, &backing, view.layout(), has_alpha, self.is_hardware);
            let outcome = outcome.map_err(|error| format!("{error:#}"));
            self.imports.push(Import { outcome, blend, owner: backing.owner });
            self.imports.len() - 1
        });
        self.imports[index].outcome.clone().map(|(texture, _)| texture)
    }

    pub fn uploaded_bytes(&self, feed: &Feed) -> u64 {
        self.copies.iter().filter(|((id, _), _)| *id == feed.id).map(|(_, it)| it.bytes).sum()
    }

    pub fn drop_retired(&mut self, renderer: &mut GlesRenderer) {
        let retired = self.imports.extract_if(.., |import| import.owner.is_retired());
        let owners: Vec<_> = retired.map(|import| import.owner).collect();
        // smithay frees textures lazily. The framebuffers outlive this, as their end is the sign
        // for the guest's thread to unmap.
        if !owners.is_empty() {
            let _ = renderer.cleanup_texture_cache();
        }
    }

    pub fn forget(&mut self, feed: &Feed) {
        self.copies.retain(|(id, _), _| *id != feed.id);
    }
}

impl Copies {
    fn upload_changes(
        &mut self,
        renderer: &mut GlesRenderer,
        view: &View,
        crop: Rect,
        PictureItem { feed, blend, .. }: &PictureItem,
    ) -> anyhow::Result<GlesTexture> {
        let upload = Upload::reuse(&mut self.upload, renderer, crop, *blend)?;
        let changed = feed.damage.damage_since(self.uploaded).filter(|_| upload.filled);
        let whole = Rect { x: 0, y: 0, ..crop };
        let parts: Vec<_> =
            changed.map_or(vec![whole], |it| it.into_iter().map(unsigned).collect());
        // The damage of several frames can overlap.
        let size = |part: &Rect| u64::from(part.width) * u64::from(part.height);
        let is_most = parts.iter().map(size).sum::<u64>() >= size(&whole);
        for part in if is_most { vec![whole] } else { parts } {
            self.bytes += upload.update(renderer, view, crop, part)?;
        }
        self.uploaded = Some(feed.damage.current_commit());
        Ok(upload.texture.clone())
    }

    fn upload_all(
        &mut self,
        renderer: &mut GlesRenderer,
        view: &View,
    ) -> anyhow::Result<GlesTexture> {
        let area = view.layout().area();
        let upload = Upload::reuse(&mut self.upload, renderer, area, true)?;
        self.bytes += upload.update(renderer, view, area, area)?;
        self.uploaded = None;
        Ok(upload.texture.clone())
    }
}

fn import(
    renderer: &mut GlesRenderer,
    backing: &Backing,
    layout @ Layout { format, stride, .. }: Layout,
    has_alpha: bool,
    is_hardware: bool,
) -> anyhow::Result<(GlesTexture, Dmabuf)> {
    ensure!(
        is_hardware || !backing.needs_gpu,
        "{}, but GL without a GPU cannot read those",
        backing.description
    );
    ensure!(!format.is_yuv(), "the rows of this {format} picture are not whole words");
    let code = Fourcc::try_from(format.fourcc())?;
    let code = get_opaque(code).filter(|_| !has_alpha).unwrap_or(code);
    // A driver that knows no modifiers takes the memory as linear anyway.
    let offered = |&modifier: &Modifier| renderer.has_dmabuf_format(Format { code, modifier });
    let modifier = [Modifier::Linear, Modifier::Invalid].into_iter().find(offered);
    let modifier = modifier.with_context(|| format!("GL cannot import a {format} dma-buf"))?;

    let dmabuf = backing.describe(layout, Format { code, modifier })?;
    let texture = renderer.import_dmabuf(&dmabuf, None);
    let texture = texture.with_context(|| format!("GL refuses the dma-buf, of stride {stride}"))?;
    // Other formats become external textures, which are clamped already.
    if renderer.egl_context().dmabuf_render_formats().contains(&Format { code, modifier }) {
        clamp_to_edge(renderer, &texture)?;
    }
    Ok((texture, dmabuf))
}
