//! A connected monitor's buffers, and flipping between them.

use dormer_pixels::Rect;
use rustix::fs::Dev;
use smithay::backend::allocator::Fourcc;
use smithay::backend::allocator::gbm::{GbmAllocator, GbmBufferFlags, GbmDevice};
use smithay::backend::drm::{DrmDeviceFd, DrmError, DrmSurface, GbmBufferedSurface};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::reexports::drm::control::{connector, crtc};
use smithay::utils::{Physical, Rectangle, Transform};

use super::dumb::DumbFramebuffer;
use super::plane::Plane;
use super::scanout::Scanout;
use crate::render::{Renderer, Scene, Surface};

const GBM_FORMATS: [Fourcc; 2] = [Fourcc::Xrgb8888, Fourcc::Xbgr8888];

pub struct Monitor {
    pub card: Dev,
    pub crtc: crtc::Handle,
    chain: Chain,
    pub scanout: Scanout,
    /// Set when the screen may not hold what we last drew, even if a buffer does.
    needs_full_frame: bool,
}

enum Chain {
    /// GL draws straight into the buffers.
    Gbm { surface: Box<GbmBufferedSurface<GbmAllocator<DrmDeviceFd>, ()>>, front: Option<Surface> },
    /// For the software renderer, and for monitors whose buffers GL cannot draw into.
    Dumb(Box<DumbChain>),
}

struct DumbChain {
    surface: DrmSurface,
    /// The front buffer, then the back buffer.
    buffers: [DumbFramebuffer; 2],
    /// How many of them hold a frame.
    drawn: usize,
}

impl Monitor {
    pub fn new(
        card: Dev,
        mut create_surface: impl FnMut() -> Result<DrmSurface, DrmError>,
        gbm: Option<GbmDevice<DrmDeviceFd>>,
        renderer: &Renderer,
    ) -> anyhow::Result<Self> {
        let scanout = Scanout::new(gbm.clone());
        if let Some((gbm, formats)) = gbm.zip(renderer.dmabuf_targets()) {
            let flags = GbmBufferFlags::RENDERING | GbmBufferFlags::SCANOUT;
            let allocator = GbmAllocator::new(gbm, flags);
            match GbmBufferedSurface::new(create_surface()?, allocator, &GBM_FORMATS, formats) {
                Ok(surface) => {
                    let (crtc, surface) = (surface.crtc(), Box::new(surface));
                    return Ok(Self {
                        card,
                        crtc,
                        chain: Chain::Gbm { surface, front: None },
                        scanout,
                        needs_full_frame: true,
                    });
                }
                Err(error) => tracing::info!("GL's frames will be copied to the monitor: {error}"),
            }
        }
        let surface = create_surface()?;
        let (crtc, (width, height)) = (surface.crtc(), surface.pending_mode().size());
        let buffer = || DumbFramebuffer::new(surface.device_fd(), width.into(), height.into());
        let chain = DumbChain { buffers: [buffer()?, buffer()?], surface, drawn: 0 };
        Ok(Self {
            card,
            crtc,
            chain: Chain::Dumb(Box::new(chain)),
            scanout,
            needs_full_frame: true,
        })
    }

    /// Returns whether a frame was submitted, and so whether a vblank will be reported.
    pub fn draw(
        &mut self,
        renderer: &mut Renderer,
        tracker: &mut OutputDamageTracker,
        scene: &Scene,
    ) -> anyhow::Result<bool> {
        let (size, _, transform) = tracker.mode().try_into()?;
        let sole = scene.sole_picture(size.into()).filter(|_| transform == Transform::Normal);
        let Self { chain, scanout, .. } = self;
        if let Some(flipped) = sole.and_then(|item| scanout.show(chain.surface(), item)) {
            return Ok(flipped);
        }
        if self.scanout.leave() {
            self.forget_buffers();
        }

        match &mut self.chain {
            Chain::Gbm { surface, front } => {
                let (dmabuf, age) = surface.next_buffer()?;
                let age = if std::mem::take(&mut self.needs_full_frame) { 0 } else { age };
                let mut back = Surface::Dmabuf(dmabuf);
                let Some(drawn) = renderer.draw(&mut back, age.into(), tracker, scene)? else {
                    return Ok(false);
                };
                surface.queue_buffer(Some(drawn.sync), Some(drawn.damage), ())?;
                *front = Some(back);
            }
            Chain::Dumb(chain) => {
                let (back, age) = (&mut chain.buffers[1], if chain.drawn < 2 { 0 } else { 2 });
                let Some(drawn) = renderer.draw(&mut back.surface, age, tracker, scene)? else {
                    return Ok(false);
                };
                chain.flip(drawn.damage)?;
            }
        }
        Ok(true)
    }

    /// Whether it is set up for this connector, in a mode that the connector still has.
    pub fn suits(&self, connector: &connector::Info) -> bool {
        let surface = self.chain.surface();
        surface.pending_connectors().into_iter().any(|handle| handle == connector.handle())
            && connector.modes().contains(&surface.pending_mode())
    }

    pub fn flipped(&mut self) {
        self.scanout.flipped();
        if let Chain::Gbm { surface, .. } = &mut self.chain {
            // It fails only in submitting a queued frame, and we never queue behind another.
            let _ = surface.frame_submitted();
        }
    }

    /// Starts over from whatever state the hardware is in.
    pub fn recover(&mut self) {
        self.flipped();
        self.scanout.reset();
        self.forget_buffers();
        // If this fails, so does the next frame, which says why.
        let _ = self.chain.surface().reset_state();
    }

    fn forget_buffers(&mut self) {
        self.needs_full_frame = true;
        match &mut self.chain {
            Chain::Gbm { surface, .. } => surface.reset_buffers(),
            Chain::Dumb(chain) => chain.drawn = 0,
        }
    }

    pub fn front(&mut self) -> Option<&mut Surface> {
        match &mut self.chain {
            _ if self.scanout.feed().is_some() => self.scanout.snapshot(),
            Chain::Gbm { front, .. } => front.as_mut(),
            Chain::Dumb(chain) => (chain.drawn > 0).then_some(&mut chain.buffers[0].surface),
        }
    }
}

impl Chain {
    fn surface(&self) -> &DrmSurface {
        match self {
            Self::Gbm { surface, .. } => surface.surface(),
            Self::Dumb(chain) => &chain.surface,
        }
    }
}

impl DumbChain {
    fn flip(&mut self, damage: Vec<Rectangle<i32, Physical>>) -> anyhow::Result<()> {
        let (width, height) = self.surface.pending_mode().size();
        let area = Rect { x: 0, y: 0, width: width.into(), height: height.into() };
        let plane = Plane { framebuffer: *self.buffers[1].handle.as_ref(), area };
        plane.flip(&self.surface, Some(damage))?;
        self.buffers.swap(0, 1);
        self.drawn = (self.drawn + 1).min(2);
        Ok(())
    }
}
