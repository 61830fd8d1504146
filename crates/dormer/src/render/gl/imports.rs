//! The dma-bufs of streams that GL has imported, and whether it may use them.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use dormer_pixels::{Dmabuf, Exporter, Layout, PixelBuffer, View};
use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesError, GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::CommitCounter;
use smithay::backend::renderer::{Offscreen, Renderer};
use smithay::utils::Rectangle;

use super::check::FrameCheck;
use super::import::{Import, MemoryAccess};
use super::unfiltered::draw_unfiltered;
use super::yuv;
use crate::render::PictureItem;
use crate::render::dmabuf::unused_because;

pub struct Imports {
    pub access: MemoryAccess,
    /// The outcome of each exporter's pixel check.
    pub verdicts: BTreeMap<Exporter, Result<(), String>>,
    entries: Vec<Entry>,
    /// The exporters whose fallback has been logged. A guest can bring new buffers at will.
    logged: BTreeSet<Exporter>,
}

/// The one attempt to import a dma-buf, which is kept until that is retired.
struct Entry {
    import: Result<Import, String>,
    layout: Layout,
    blend: bool,
    /// The frame for which it was last bound.
    bound: Option<(Id, CommitCounter)>,
    /// Whether GL may draw from it.
    is_trusted: bool,
    /// For a buffer that we cannot write to, until it has passed.
    check: Option<FrameCheck>,
    /// The frame that the check is sampling.
    sampled: Option<Arc<dyn PixelBuffer>>,
    dmabuf: Arc<Dmabuf>,
}

impl Imports {
    pub fn new(access: MemoryAccess) -> Self {
        let (verdicts, entries, logged) = Default::default();
        Self { access, verdicts, entries, logged }
    }

    /// The picture's own memory as a texture, if that can be trusted. YUV comes as bytes.
    pub fn texture(
        &mut self,
        renderer: &mut GlesRenderer,
        item: &PictureItem,
    ) -> Option<GlesTexture> {
        let pixels = &item.picture.buffer;
        let entry = self.entry(renderer, &**pixels, item.blend).ok()?;
        let import = entry.import.as_ref().ok()?;
        let frame = Some((item.stream.id().clone(), item.stream.damage.current_commit()));
        if entry.bound != frame {
            entry.bound = frame;
            let texture = import.rebind(renderer).ok()?;
            if let Some(check) = &mut entry.check
                && check.offer(renderer, texture, &as_imported(&**pixels))
            {
                entry.sampled = Some(pixels.clone());
            }
        }
        entry.is_trusted.then(|| import.texture.clone())
    }

    /// Why GL does not read these pixels in place, if it does not.
    pub fn obstacle(
        &mut self,
        renderer: &mut GlesRenderer,
        pixels: &dyn PixelBuffer,
    ) -> Option<String> {
        let is_it = |entry: &&Entry| pixels.dmabuf().is_ok_and(|it| Arc::ptr_eq(it, &entry.dmabuf));
        let blend = self.entries.iter().find(is_it).is_some_and(|entry| entry.blend);
        let entry = match self.entry(renderer, pixels, blend) {
            Ok(entry) => entry,
            Err(reason) => return Some(reason.to_owned()),
        };
        let obstacle = match &entry.import {
            Err(reason) => reason,
            Ok(_) if !entry.is_trusted => "the pixel check has yet to see its picture change",
            Ok(_) => return None,
        };
        Some(unused_because(entry.dmabuf.exporter, obstacle))
    }

    /// Judges the buffers whose samples have come back. Returns whether one that has been drawn
    /// from has turned out wrong.
    pub fn finish_checks(&mut self, renderer: &mut GlesRenderer) -> bool {
        let (mut failures, mut has_shown_wrong) = (Vec::new(), false);
        for entry in &mut self.entries {
            let Some(check) = entry.check.as_mut().filter(|check| check.is_ready()) else {
                continue;
            };
            let Some(pixels) = entry.sampled.take() else { continue };
            match check.judge(renderer, &as_imported(&*pixels)) {
                None => {}
                Some(Ok(())) => {
                    entry.is_trusted |= entry.check.take_if(|check| check.has_passed()).is_some();
                    if entry.is_trusted {
                        self.verdicts.entry(entry.dmabuf.exporter).or_insert(Ok(()));
                    }
                }
                Some(Err(error)) => {
                    has_shown_wrong |= entry.is_trusted;
                    (entry.import, entry.check) = (Err(error.to_string()), None);
                    failures.push((entry.dmabuf.exporter, error.to_string()));
                }
            }
        }
        for (exporter, reason) in failures {
            self.note_fallback(exporter, &reason);
            self.verdicts.insert(exporter, Err(reason));
        }
        has_shown_wrong
    }

    pub fn drop_retired(&mut self, renderer: &mut GlesRenderer) {
        let retired = self.entries.extract_if(.., |entry| entry.dmabuf.is_retired());
        let dmabufs: Vec<_> = retired.map(|entry| entry.dmabuf).collect();
        // smithay frees textures lazily. The dma-bufs outlive this, as their end is the sign
        // for the guest's thread to unmap.
        if !dmabufs.is_empty() {
            let _ = unbind_last_texture(renderer);
            let _ = renderer.cleanup_texture_cache();
        }
    }

    /// The error is the reason why the pixels are no dma-buf.
    fn entry<'a>(
        &mut self,
        renderer: &mut GlesRenderer,
        pixels: &'a dyn PixelBuffer,
        blend: bool,
    ) -> Result<&mut Entry, &'a str> {
        let dmabuf = pixels.dmabuf()?;
        let (fd, exporter) = (dmabuf.as_fd(), dmabuf.exporter);
        let layout = as_imported(pixels).layout();
        let is_it = |entry: &Entry| Arc::ptr_eq(&entry.dmabuf, dmabuf) && entry.blend == blend;
        if let Some(index) = self.entries.iter().position(is_it) {
            if self.entries[index].layout == layout {
                return Ok(&mut self.entries[index]);
            }
            self.entries.remove(index);
        }
        let has_alpha = blend || pixels.view().layout().format.is_yuv();
        let import = self
            .permit(exporter, fd)
            .and_then(|()| Import::new(renderer, fd, layout, has_alpha))
            .map_err(|error| format!("{error:#}"));
        if let Err(reason) = &import {
            self.note_fallback(exporter, reason);
            // A guest can ask for a stride that GL refuses, which says nothing of its route.
            if exporter == Exporter::V4l2 {
                self.verdicts.insert(exporter, Err(reason.clone()));
            }
        }
        Ok(self.entries.push_mut(Entry {
            import,
            layout,
            blend,
            bound: None,
            is_trusted: self.is_trusted_at_once(exporter),
            check: (exporter != Exporter::Kms).then(FrameCheck::default),
            sampled: None,
            dmabuf: dmabuf.clone(),
        }))
    }

    fn permit(&self, exporter: Exporter, dmabuf: BorrowedFd) -> Result<()> {
        match (exporter, self.verdicts.get(&exporter)) {
            (Exporter::Kms, Some(Err(reason))) => Err(anyhow!("{reason}")),
            (Exporter::Kms, None) => Err(anyhow!("its route has had no pixel check")),
            _ => self.access.check(dmabuf),
        }
    }

    /// A guest may show two still pictures for ever, so our own buffer vouches for grants too,
    /// until a guest's has failed. A camera has to wait, as a frozen one is a danger.
    fn is_trusted_at_once(&self, exporter: Exporter) -> bool {
        match exporter {
            Exporter::Kms => true,
            Exporter::Gntdev => {
                self.verdicts.get(&Exporter::Kms).is_some_and(Result::is_ok)
                    && self.verdicts.get(&exporter).is_none_or(Result::is_ok)
            }
            Exporter::V4l2 => false,
        }
    }

    fn note_fallback(&mut self, exporter: Exporter, reason: &str) {
        if self.logged.insert(exporter) {
            tracing::info!("uploading frames: {}", unused_because(exporter, reason));
        }
    }
}

fn as_imported(pixels: &dyn PixelBuffer) -> View<'_> {
    let view = pixels.view();
    yuv::as_bytes(&view).unwrap_or(view)
}

/// Mesa 25 keeps the texture that it last sampled, and with it a guest's pages, until it samples
/// another. A dead guest's memory would stay allocated for as long as the screen is empty.
fn unbind_last_texture(renderer: &mut GlesRenderer) -> Result<(), GlesError> {
    let pixel = Rectangle::from_size((1, 1).into());
    let source: GlesTexture = renderer.create_buffer(Fourcc::Abgr8888, pixel.size)?;
    let mut target = renderer.create_buffer(Fourcc::Abgr8888, pixel.size)?;
    draw_unfiltered(renderer, &source, pixel, &mut target, None, &[])
}
