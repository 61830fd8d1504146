//! The dma-bufs of guests and cameras that GL has imported, and whether it may use them.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::BorrowedFd;

use anyhow::anyhow;
use dormer_pixels::{Layout, View};
use smithay::backend::renderer::Renderer;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::utils::CommitCounter;

use super::check::{ROUNDS, Sample, check_sampling};
use super::import::{Import, MemoryAccess};
use super::yuv;
use crate::feed::Pixels;
use crate::render::PictureItem;
use crate::render::dmabuf::{Backing, Exporter, Owner};

pub struct Imports {
    pub access: MemoryAccess,
    /// The outcome of each exporter's pixel check.
    pub verdicts: BTreeMap<Exporter, Result<(), String>>,
    entries: Vec<Entry>,
    /// The exporters whose fallback has been logged. A guest can bring new buffers at will.
    logged: BTreeSet<Exporter>,
}

/// One attempt a buffer, kept for as long as its owner has it.
struct Entry {
    import: Result<Import, String>,
    exporter: Exporter,
    layout: Layout,
    blend: bool,
    /// The frame for which it was last bound.
    bound: Option<(Id, CommitCounter)>,
    /// We cannot write to a camera's buffer, so each is checked against frames that it brings.
    checks_left: u8,
    running_check: Option<(Sample, Pixels)>,
    owner: Owner,
}

impl Imports {
    pub fn new(access: MemoryAccess) -> Self {
        let (verdicts, entries, logged) = Default::default();
        Self { access, verdicts, entries, logged }
    }

    /// Runs the pixel check for an exporter, on a buffer of our own or the reason why there is none.
    pub fn check(
        &mut self,
        renderer: &mut GlesRenderer,
        exporter: Exporter,
        buffer: anyhow::Result<(BorrowedFd, View)>,
        cleans_caches: bool,
    ) {
        let verdict = buffer.and_then(|(dmabuf, memory)| {
            self.access.check(dmabuf)?;
            check_sampling(renderer, dmabuf, &memory, cleans_caches)
        });
        let _ = renderer.cleanup_texture_cache();
        self.verdicts.insert(exporter, verdict.map_err(|error| format!("{error:#}")));
    }

    /// The picture's own memory as a texture, if that can be trusted. YUV comes as bytes.
    pub fn texture(
        &mut self,
        renderer: &mut GlesRenderer,
        item: &PictureItem,
    ) -> Option<GlesTexture> {
        let pixels = &item.picture.pixels;
        let entry = self.entry(renderer, pixels, item.blend).ok()?;
        let import = entry.import.as_ref().ok()?;
        let frame = Some((item.feed.id.clone(), item.feed.damage.current_commit()));
        if entry.bound != frame {
            entry.bound = frame;
            let texture = import.rebind(renderer).ok()?;
            if entry.checks_left > 0 && entry.running_check.is_none() {
                let sample = Sample::start(renderer, texture, entry.layout.area());
                entry.running_check = sample.ok().map(|sample| (sample, pixels.clone()));
            }
        }
        (entry.checks_left == 0).then(|| import.texture.clone())
    }

    /// Why GL does not read these pixels in place, if it does not.
    pub fn obstacle(&mut self, renderer: &mut GlesRenderer, pixels: &Pixels) -> Option<String> {
        let owner = Backing::of(pixels).map(|backing| backing.owner);
        let known =
            self.entries.iter().find(|it| owner.as_ref().is_ok_and(|owner| it.owner.is(owner)));
        let entry = match self.entry(renderer, pixels, known.is_some_and(|entry| entry.blend)) {
            Ok(entry) => entry,
            Err(reason) => return Some(reason.to_owned()),
        };
        let obstacle = match &entry.import {
            Err(reason) => reason,
            Ok(_) if entry.checks_left > 0 => "it has yet to pass the pixel check",
            Ok(_) => return None,
        };
        Some(entry.exporter.unused_because(obstacle))
    }

    /// Judges the camera buffers whose samples have come back.
    pub fn finish_checks(&mut self, renderer: &mut GlesRenderer) {
        for index in 0..self.entries.len() {
            let entry = &mut self.entries[index];
            let finished = entry.running_check.take_if(|(sample, _)| sample.is_ready());
            let Some((sample, pixels)) = finished else { continue };
            let verdict = sample.verify(renderer, &as_imported(&pixels));
            let (exporter, verdict) = (entry.exporter, verdict.map_err(|error| error.to_string()));
            entry.checks_left -= 1;
            if let Err(reason) = &verdict {
                entry.import = Err(reason.clone());
                self.note_fallback(exporter, reason);
            } else if entry.checks_left == 0 {
                self.verdicts.insert(exporter, verdict);
            }
        }
    }

    pub fn drop_retired(&mut self, renderer: &mut GlesRenderer) {
        let retired = self.entries.extract_if(.., |entry| entry.owner.is_retired());
        let owners: Vec<_> = retired.map(|entry| entry.owner).collect();
        // smithay frees textures lazily. The framebuffers outlive this, as their end is the sign
        // for the guest's thread to unmap.
        if !owners.is_empty() {
            let _ = renderer.cleanup_texture_cache();
        }
    }

    /// The error is the reason why the pixels are no dma-buf.
    fn entry<'a>(
        &mut self,
        renderer: &mut GlesRenderer,
        pixels: &'a Pixels,
        blend: bool,
    ) -> Result<&mut Entry, &'a str> {
        let Backing { fd, owner, exporter } = Backing::of(pixels)?;
        let (layout, is_yuv) =
            (as_imported(pixels).layout(), pixels.view().layout().format.is_yuv());
        let is_it = |entry: &Entry| entry.owner.is(&owner) && entry.blend == blend;
        if let Some(index) = self.entries.iter().position(is_it) {
            if self.entries[index].layout == layout {
                return Ok(&mut self.entries[index]);
            }
            self.entries.remove(index);
        }
        let import = self
            .permit(exporter, fd)
            .and_then(|()| Import::new(renderer, fd, layout, blend || is_yuv))
            .map_err(|error| format!("{error:#}"));
        if let Err(reason) = &import {
            self.note_fallback(exporter, reason);
        }
        let checks_left = if exporter == Exporter::Camera { ROUNDS } else { 0 };
        let (bound, running_check) = (None, None);
        let entry =
            Entry { import, exporter, layout, blend, bound, checks_left, running_check, owner };
        Ok(self.entries.push_mut(entry))
    }

    fn permit(&self, exporter: Exporter, dmabuf: BorrowedFd) -> anyhow::Result<()> {
        match (exporter, self.verdicts.get(&exporter)) {
            (Exporter::Camera, _) | (_, Some(Ok(()))) => self.access.check(dmabuf),
            (_, Some(Err(reason))) => Err(anyhow!("{reason}")),
            (_, None) => Err(anyhow!("its route has had no pixel check")),
        }
    }

    fn note_fallback(&mut self, exporter: Exporter, reason: &str) {
        if self.logged.insert(exporter) {
            tracing::info!("uploading frames: {}", exporter.unused_because(reason));
        }
        if exporter == Exporter::Camera {
            self.verdicts.insert(exporter, Err(reason.to_owned()));
        }
    }
}

fn as_imported(pixels: &Pixels) -> View<'_> {
    let view = pixels.view();
    yuv::as_bytes(&view).unwrap_or(view)
}
