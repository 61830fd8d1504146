//! Guests' pictures as textures: imported where that works, else uploaded.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use dormer_devices::{Framebuffer, Origin};
use dormer_pixels::Layout;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufFlags};
use smithay::backend::allocator::format::get_opaque;
use smithay::backend::allocator::{Format, Fourcc, Modifier};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::CommitCounter;
use smithay::backend::renderer::{ImportDma, Renderer};
use smithay::utils::{Buffer, Point};

use super::upload::{Upload, clamp_to_edge};
use crate::render::PictureItem;
use crate::tile::Feed;

/// A texture, and where in it the picture's crop starts.
pub struct Sampled {
    pub texture: GlesTexture,
    pub origin: Point<f64, Buffer>,
}

pub struct Textures {
    pub is_hardware: bool,
    imports: Vec<Import>,
    uploads: HashMap<(Id, bool), UploadState>,
}

/// One attempt a framebuffer, kept until the guest detaches it.
struct Import {
    outcome: Result<(GlesTexture, Dmabuf), String>,
    blend: bool,
    framebuffer: Arc<Framebuffer>,
}

/// One texture a tile, however many framebuffers the guest flips between.
#[derive(Default)]
struct UploadState {
    upload: Option<Upload>,
    commit: Option<CommitCounter>,
    bytes: u64,
}

impl Textures {
    pub fn new(is_hardware: bool) -> Self {
        Self { is_hardware, imports: Vec::new(), uploads: HashMap::new() }
    }

    pub fn sample(
        &mut self,
        renderer: &mut GlesRenderer,
        item: &PictureItem,
    ) -> anyhow::Result<Sampled> {
        let (PictureItem { picture, feed, blend, .. }, crop) = (item, item.picture.crop);
        if let Ok(texture) = self.import(renderer, &picture.framebuffer, *blend) {
            return Ok(Sampled { texture, origin: (f64::from(crop.x), f64::from(crop.y)).into() });
        }
        let state = self.uploads.entry((feed.id.clone(), *blend)).or_default();
        let upload = Upload::reuse(&mut state.upload, renderer, crop, *blend)?;
        let changed = match feed.damage.damage_since(state.commit).filter(|_| upload.filled) {
            Some(damage) => damage
                .into_iter()
                .reduce(|a, b| a.merge(b))
                .map(|area| area.loc.y as u32..(area.loc.y + area.size.h) as u32),
            None => Some(0..crop.height),
        };
        if let Some(rows) = changed {
            state.bytes += upload.update(renderer, &picture.framebuffer.view(), crop, rows)?;
        }
        state.commit = Some(feed.damage.current_commit());
        Ok(Sampled { texture: upload.texture.clone(), origin: Point::default() })
    }

    /// The framebuffer's own memory as a texture, or the reason why it cannot be one.
    pub fn import(
        &mut self,
        renderer: &mut GlesRenderer,
        framebuffer: &Arc<Framebuffer>,
        blend: bool,
    ) -> Result<GlesTexture, String> {
        let known = self
            .imports
            .iter()
            .position(|it| Arc::ptr_eq(&it.framebuffer, framebuffer) && it.blend == blend);
        let index = known.unwrap_or_else(|| {
            let outcome = import(renderer, framebuffer, blend, self.is_hardware)
                .map_err(|e| format!("{e:#}"));
            self.imports.push(Import { outcome, blend, framebuffer: framebuffer.clone() });
            self.imports.len() - 1
        });
        self.imports[index]
            .outcome
            .as_ref()
            .map(|(texture, _)| texture.clone())
            .map_err(String::clone)
    }

    pub fn uploaded_bytes(&self, feed: &Feed) -> u64 {
        self.uploads
            .iter()
            .filter(|((id, _), _)| *id == feed.id)
            .map(|(_, state)| state.bytes)
            .sum()
    }

    pub fn drop_retired(&mut self, renderer: &mut GlesRenderer) {
        let retired = self.imports.extract_if(.., |import| import.framebuffer.is_retired());
        let framebuffers: Vec<_> = retired.map(|import| import.framebuffer).collect();
        // smithay frees textures lazily. The framebuffers outlive this, as their end is the sign
        // for the guest's thread to unmap.
        if !framebuffers.is_empty() {
            let _ = renderer.cleanup_texture_cache();
        }
    }

    pub fn forget(&mut self, feed: &Feed) {
        self.uploads.retain(|(id, _), _| *id != feed.id);
    }
}

fn import(
    renderer: &mut GlesRenderer,
    framebuffer: &Framebuffer,
    blend: bool,
    is_hardware: bool,
) -> anyhow::Result<(GlesTexture, Dmabuf)> {
    let source = framebuffer.dmabuf().map_err(|reason| anyhow!("{reason}"))?;
    ensure!(
        is_hardware || source.origin != Origin::Exported,
        "the guest's pages are exported as a dma-buf, but GL without a GPU cannot read those"
    );
    let Layout { format, width, height, stride, offset, .. } = framebuffer.layout();
    let code = Fourcc::try_from(format.fourcc())?;
    let code = get_opaque(code).filter(|_| !blend).unwrap_or(code);
    // A driver that knows no modifiers takes the memory as linear anyway.
    let offered = |&modifier: &Modifier| renderer.has_dmabuf_format(Format { code, modifier });
    let modifier = [Modifier::Linear, Modifier::Invalid].into_iter().find(offered);
    let modifier = modifier.with_context(|| format!("GL cannot import a {format} dma-buf"))?;
    let mut builder =
        Dmabuf::builder((width as i32, height as i32), code, modifier, DmabufFlags::empty());
    builder.add_plane(
        source.as_fd().try_clone_to_owned()?,
        0,
        offset.try_into()?,
        stride.try_into()?,
    );
    let dmabuf = builder.build().context("a dma-buf needs a plane")?;
    let texture = renderer.import_dmabuf(&dmabuf, None);
    let texture = texture.with_context(|| format!("GL refuses the dma-buf, of stride {stride}"))?;
    // Other formats become external textures, which are clamped already.
    if renderer.egl_context().dmabuf_render_formats().contains(&Format { code, modifier }) {
        clamp_to_edge(renderer, &texture)?;
    }
    Ok((texture, dmabuf))
}
