//! A connected monitor: drawing its frames, committing them, and falling back when KMS refuses.
//!
//! smithay's `DrmCompositor` cannot do this for us. It puts only Wayland buffers on planes, owns
//! every plane of its CRTC, and draws only into dma-bufs, which simple devices cannot map.

use std::any::Any;
use std::mem;

use anyhow::{Context, Result};
use dormer_layout::Rotation;
use rustix::fs::Dev;
use rustix::io::Errno;
use smithay::backend::drm::{DrmDevice, DrmError, DrmSurface};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::Id;
use smithay::reexports::drm::control::{PlaneType, connector, crtc};
use smithay::utils::{Physical, Size};

use super::allocation::Allocations;
use super::connector::Connector;
use super::cursor::CursorBuffers;
use super::framebuffer::{Imports, KmsDevice};
use super::planes::{Layer, Planes};
use super::swapchain::Swapchain;
use crate::output::{Frame, Sink, Submission};
use crate::render::dmabuf::ImportKey;
use crate::render::{RenderList, Renderer, Surface};

pub struct Monitor {
    name: String,
    pub card: Dev,
    pub connector: connector::Handle,
    orientation: Rotation,
    rotation: Rotation,
    allows_scanout: bool,
    // First, so that the CRTC is off before its framebuffers go.
    pub(super) planes: Planes,
    /// The layers of the frame that has been drawn and not yet committed.
    next: Vec<Layer>,
    pub(super) swapchain: Swapchain,
    allocations: Allocations,
    /// `None` until a cursor is first shown, and then `None` inside if it can have no buffers.
    pub(super) cursor: Option<Option<CursorBuffers>>,
    pub(super) cursor_size: Size<i32, Physical>,
    pub(super) imports: Imports,
    pub(super) device: KmsDevice,
    /// Set when KMS has refused this frame's planes.
    must_composite: bool,
}

impl Monitor {
    pub fn new(
        card: &DrmDevice,
        device: KmsDevice,
        connector: &Connector,
        surface: DrmSurface,
        renderer: &mut Renderer,
    ) -> Result<Self> {
        let (name, (width, height)) = (connector.name.clone(), surface.pending_mode().size());
        let mut allocations = Allocations::new(&device, surface.plane_info(), renderer);
        let size = (i32::from(width), i32::from(height)).into();
        Ok(Self {
            swapchain: allocate(&name, &device, renderer, &mut allocations, size)?,
            name,
            card: card.device_id(),
            connector: connector.info.handle(),
            orientation: connector.orientation,
            rotation: connector.orientation,
            allows_scanout: false,
            planes: Planes::new(surface),
            next: Vec::new(),
            allocations,
            cursor: None,
            cursor_size: (card.cursor_size().w as i32, card.cursor_size().h as i32).into(),
            imports: Imports::default(),
            device,
            must_composite: false,
        })
    }

    pub fn of(sink: &dyn Sink) -> Option<&Self> {
        (sink as &dyn Any).downcast_ref()
    }

    pub fn of_mut(sink: &mut dyn Sink) -> Option<&mut Self> {
        (sink as &mut dyn Any).downcast_mut()
    }

    pub fn crtc(&self) -> crtc::Handle {
        self.planes.surface.crtc()
    }

    /// Whether it is set up for this connector, in a mode that the connector still has.
    pub fn suits(&self, connector: &Connector) -> bool {
        self.connector == connector.info.handle()
            && connector.info.modes().contains(&self.planes.surface.pending_mode())
    }

    /// Lets go of every buffer that is not ours, for when no flip will take it off its plane.
    pub fn release_buffers(&mut self) {
        self.next.clear();
        self.planes.reset();
        self.imports = Imports::default();
        self.swapchains().for_each(Swapchain::invalidate);
    }

    /// Takes the CRTC back from another session.
    pub fn resume(&mut self, card: &DrmDevice) {
        self.recover();
        if let Ok(planes) = card.planes(&self.crtc()) {
            self.planes.learn(planes);
        }
    }

    /// Asks the kernel, which may have turned the CRTC off.
    fn needs_modeset(&self) -> bool {
        self.planes.surface.reset_state().is_ok() && self.planes.surface.commit_pending()
    }

    fn swapchains(&mut self) -> impl Iterator<Item = &mut Swapchain> {
        let cursor = self.cursor.iter_mut().flatten().map(|buffers| &mut buffers.swapchain);
        cursor.chain([&mut self.swapchain])
    }
}

impl Sink for Monitor {
    fn draw(
        &mut self,
        renderer: &mut Renderer,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Frame>> {
        self.drop_retired();
        // The frame that sets the mode is kept simple, and legacy KMS has no test commits.
        let is_modeset = self.planes.surface.commit_pending();
        let uses_planes = self.allows_scanout && !is_modeset && !self.planes.surface.is_legacy();
        let (mut layers, rest) = match !mem::take(&mut self.must_composite) && uses_planes {
            true => self.split(list, self.rotation).map(|(layers, rest)| (layers, Some(rest)))?,
            false => (Vec::new(), None),
        };
        let mut is_composited = false;
        if layers.iter().all(|layer| layer.kind != PlaneType::Primary) {
            is_composited =
                self.swapchain.draw(renderer, tracker, rest.as_ref().unwrap_or(list))?;
            layers.push(self.primary_layer().context("its primary plane is taken")?);
        }
        if !is_modeset && self.planes.are_showing(&layers) {
            return Ok(None);
        }
        self.next = layers;
        Ok(Some(Frame { is_composited }))
    }

    fn is_ready(&self) -> bool {
        self.swapchain.is_ready()
    }

    fn submit(&mut self, renderer: &mut Renderer) -> Result<Submission> {
        self.swapchain.finish(renderer)?;
        let layers = mem::take(&mut self.next);
        let (used_planes, was_modeset) =
            (uses_planes(&layers), self.planes.surface.commit_pending());
        let Err(error) = self.planes.commit(layers, self.swapchain.damage()) else {
            self.swapchains().for_each(Swapchain::flipped);
            return Ok(Submission::Flipping);
        };
        if !is_refusal(&error) || !used_planes && !self.allocations.has_fallback() {
            return Err(error.into());
        }
        self.swapchains().for_each(Swapchain::invalidate);
        self.must_composite = true;
        if used_planes {
            tracing::debug!("{} refuses its planes: {error}", self.name);
        } else if !was_modeset && self.needs_modeset() {
            tracing::debug!("{} has lost its mode: {error}", self.name);
        } else {
            let reason = format!("it refuses {}", self.allocations.current());
            self.allocations.fall_back(&self.name, reason);
            let (device, size) = (&self.device, self.swapchain.size);
            self.swapchain = allocate(&self.name, device, renderer, &mut self.allocations, size)?;
        }
        Ok(Submission::Refused)
    }

    fn recover(&mut self) {
        self.release_buffers();
        // If this fails, so does the next frame, which says why.
        let _ = self.planes.surface.reset_state();
    }

    fn front(&mut self) -> Option<&mut Surface> {
        self.swapchain.front().filter(|_| !uses_planes(&self.planes.shown))
    }

    fn configure(&mut self, rotation: Rotation, allows_scanout: bool) {
        (self.rotation, self.allows_scanout) = (rotation, allows_scanout);
    }

    fn switch_off(&mut self) {
        if let Err(error) = self.planes.surface.clear() {
            tracing::warn!("cannot switch {} off: {error}", self.name);
        }
        self.release_buffers();
    }

    fn flipped(&mut self) {
        self.planes.flipped();
        self.drop_retired();
    }

    fn drop_retired(&mut self) {
        self.imports.drop_retired();
    }

    fn scans_out(&self, id: &Id) -> bool {
        self.planes.shown.iter().flat_map(|layer| &layer.scanout).any(|scanout| scanout.id == *id)
    }

    fn refusal(&self, key: &ImportKey) -> Option<&str> {
        self.imports.refusal(key)
    }

    fn describe(&self) -> Option<dormer_ipc::Monitor> {
        let (mut status, shown) = (dormer_ipc::Monitor::default(), &self.planes.shown);
        status.name.clone_from(&self.name);
        status.buffers = self.allocations.current().name().to_owned();
        status.reason.clone_from(&self.allocations.reason);
        status.copied_bytes = self.swapchain.copied_bytes;
        status.planes = shown.len();
        status.hardware_cursor = shown.iter().any(|layer| layer.kind == PlaneType::Cursor);
        Some(status)
    }

    fn orientation(&self) -> Rotation {
        self.orientation
    }
}

/// Whether there is more to the layers than a composited frame.
fn uses_planes(layers: &[Layer]) -> bool {
    layers.iter().any(|layer| layer.scanout.is_some() || layer.kind == PlaneType::Cursor)
}

/// Falls back until an allocation works.
fn allocate(
    name: &str,
    device: &KmsDevice,
    renderer: &mut Renderer,
    allocations: &mut Allocations,
    size: Size<i32, Physical>,
) -> Result<Swapchain> {
    loop {
        match Swapchain::new(device, renderer, allocations.current(), size) {
            Err(error) if allocations.has_fallback() => {
                allocations.fall_back(name, format!("{error:#}"))
            }
            result => return result,
        }
    }
}

/// Whether KMS objects to what was committed, and not to when or by whom.
fn is_refusal(error: &DrmError) -> bool {
    match error {
        DrmError::Access(access) => {
            let errno = Errno::from_io_error(&access.source);
            matches!(errno, Some(Errno::INVAL | Errno::RANGE | Errno::NOSPC))
        }
        other => matches!(other, DrmError::TestFailed(_) | DrmError::UnknownProperty { .. }),
    }
}
