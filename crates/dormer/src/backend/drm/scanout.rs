//! Putting a guest's own buffer on a monitor's primary plane, with nothing drawn.

use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::Context;
use dormer_devices::Framebuffer;
use dormer_pixels::Rect;
use smithay::backend::allocator::format::get_opaque;
use smithay::backend::allocator::gbm::GbmDevice;
use smithay::backend::allocator::{Format, Fourcc, Modifier};
use smithay::backend::drm::gbm::framebuffer_from_dmabuf;
use smithay::backend::drm::{DrmDeviceFd, DrmSurface};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::CommitCounter;
use smithay::reexports::drm::control::{Device, framebuffer};

use super::plane::Plane;
use crate::feed::Pixels;
use crate::render::geometry::to_pixel_rect;
use crate::render::{Backing, Canvas, PictureItem, Surface};

pub struct Scanout {
    /// GL shares its card's buffer handles, which only GBM counts.
    gbm: Option<GbmDevice<DrmDeviceFd>>,
    known: Vec<Arc<Import>>,
    /// What the last flip was to, if that was a guest's buffer.
    latest: Option<Shown>,
    /// The plane may still be reading this, until the flip away from it completes.
    outgoing: Option<Shown>,
    snapshot: Option<Surface>,
}

/// One attempt a framebuffer.
struct Import {
    handle: Option<Box<dyn AsRef<framebuffer::Handle> + Send + Sync>>,
    framebuffer: Arc<Framebuffer>,
}

struct Shown {
    import: Arc<Import>,
    area: Rect,
    feed: Id,
    commit: CommitCounter,
}

impl Scanout {
    pub fn new(gbm: Option<GbmDevice<DrmDeviceFd>>) -> Self {
        Self { gbm, known: Vec::new(), latest: None, outgoing: None, snapshot: None }
    }

    /// The feed that is on the plane.
    pub fn feed(&self) -> Option<&Id> {
        self.latest.as_ref().map(|shown| &shown.feed)
    }

    /// Returns whether a flip was needed, or `None` if the picture has to be drawn after all.
    pub fn show(&mut self, surface: &DrmSurface, item: &PictureItem) -> Option<bool> {
        let Pixels::Guest(framebuffer) = &item.picture.pixels else { return None };
        let backing = Backing::of(&item.picture.pixels).ok()?;
        // The first frame sets the mode, and is drawn.
        if surface.commit_pending() {
            return None;
        }
        let (crop, source) = (item.picture.crop, to_pixel_rect(item.projection.source));
        let area = Rect { x: crop.x + source.x, y: crop.y + source.y, ..source };
        let known = self.known.iter().position(|it| Arc::ptr_eq(&it.framebuffer, framebuffer));
        let index = known.unwrap_or_else(|| {
            let handle = self.import(surface, &backing, framebuffer);
            let handle = handle.inspect_err(|error| tracing::debug!("no scanout: {error:#}")).ok();
            self.known.push(Arc::new(Import { handle, framebuffer: framebuffer.clone() }));
            self.known.len() - 1
        });

        let (import, commit) = (self.known[index].clone(), item.feed.damage.current_commit());
        let is_current =
            |it: &Shown| Arc::ptr_eq(&it.import, &import) && (it.area, it.commit) == (area, commit);
        if self.latest.as_ref().is_some_and(is_current) {
            return Some(false);
        }
        let plane = Plane { framebuffer: *(**import.handle.as_ref()?).as_ref(), area };
        if let Err(error) = plane.flip(surface, None) {
            tracing::debug!("no scanout: {error}");
            self.known[index] = Arc::new(Import { handle: None, framebuffer: framebuffer.clone() });
            return None;
        }
        self.outgoing =
            self.latest.replace(Shown { import, area, feed: item.feed.id.clone(), commit });
        Some(true)
    }

    /// A drawn frame is about to take the plane. Returns whether a guest's buffer had it.
    pub fn leave(&mut self) -> bool {
        self.outgoing = self.latest.take();
        self.snapshot = None;
        self.outgoing.is_some()
    }

    pub fn flipped(&mut self) {
        self.outgoing = None;
        self.drop_retired();
    }

    /// A guest waits for this before it frees a buffer.
    pub fn drop_retired(&mut self) {
        self.known.retain(|import| !import.framebuffer.is_retired());
    }

    /// For when no flip will complete. KMS turns off a plane whose framebuffer goes.
    pub fn reset(&mut self) {
        *self = Self::new(self.gbm.take());
    }

    /// A copy of what is on the plane.
    pub fn snapshot(&mut self) -> Option<&mut Surface> {
        let Shown { import, area, .. } = self.latest.as_ref()?;
        let canvas = Canvas::allocate((area.width as i32, area.height as i32).into()).ok()?;
        let all = canvas.view().layout().area();
        dormer_pixels::draw(&import.framebuffer.view(), *area, &canvas.view(), all, all);
        Some(self.snapshot.insert(Surface::Memory(canvas)))
    }

    fn import(
        &self,
        surface: &DrmSurface,
        backing: &Backing,
        framebuffer: &Framebuffer,
    ) -> anyhow::Result<Box<dyn AsRef<framebuffer::Handle> + Send + Sync>> {
        let (device, layout) = (surface.device_fd(), framebuffer.layout());
        let code = Fourcc::try_from(layout.format.fourcc())?;
        let code = get_opaque(code).unwrap_or(code);
        if let Some(gbm) = &self.gbm {
            let dmabuf = backing.describe(layout, Format { code, modifier: Modifier::Linear })?;
            return Ok(Box::new(framebuffer_from_dmabuf(device, gbm, &dmabuf, false, false)?));
        }

        let first = |value: u32| [value, 0, 0, 0];
        let (pitches, offsets) =
            (first(layout.stride.try_into()?), first(layout.offset.try_into()?));
        let buffer = device.prime_fd_to_buffer(backing.fd)?;
        let (size, handles) = ((layout.width, layout.height), first(buffer.into()));
        let added = drm_ffi::mode::add_fb2(
            device.as_fd(),
            size.0,
            size.1,
            code as u32,
            &handles,
            &pitches,
            &offsets,
            &[0; 4],
            0,
        );
        device.close_buffer(buffer)?;
        let handle = smithay::reexports::drm::control::from_u32(added?.fb_id);
        Ok(Box::new(super::plane::Framebuffer::new(device, handle.context("KMS gave no id")?)))
    }
}
