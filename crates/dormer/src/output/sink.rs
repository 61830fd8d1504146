//! Where an output's frames go.

use std::any::Any;

use anyhow::Result;
use dormer_layout::Rotation;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::sync::SyncPoint;
use smithay::utils::{Physical, Size};

use crate::render::dmabuf::ImportKey;
use crate::render::{RenderList, Renderer, Surface};

/// A monitor, or an [`Offscreen`] buffer. The methods with defaults are about planes and KMS.
pub trait Sink: Any {
    /// Draws a frame for [`Self::submit`], and does not wait for its fence. `None` means that nothing
    /// has changed.
    fn draw(
        &mut self,
        renderer: &mut Renderer,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Frame>>;

    /// Whether the renderer has finished the frame. Until then it may read the guests' old buffers.
    fn is_ready(&self) -> bool;

    /// Commits the frame that was drawn, once it is ready.
    fn submit(&mut self, renderer: &mut Renderer) -> Result<Submission>;

    /// Forgets what the buffers hold, and any frame that was on its way.
    fn recover(&mut self);

    /// The one buffer that has all that the output shows, if there is one.
    fn front(&mut self) -> Option<&mut Surface>;

    /// Says how the output is rotated, and whether the config allows planes.
    fn configure(&mut self, _: Rotation, _allows_scanout: bool) {}

    /// Switches the monitor off. The next frame switches it on again.
    fn switch_off(&mut self) {}

    /// Lets go of the last frame's buffers, as KMS has reported the vblank of the next.
    fn flipped(&mut self) {}

    /// Drops the framebuffers of retired dma-bufs.
    fn drop_retired(&mut self) {}

    /// The rotation that the panel's mounting calls for.
    fn orientation(&self) -> Rotation {
        Rotation::None
    }

    /// Whether the stream or surface with this id is on a plane.
    fn scans_out(&self, _: &Id) -> bool {
        false
    }

    /// Why KMS has refused to import a buffer, if it has.
    fn refusal(&self, _: &ImportKey) -> Option<&str> {
        None
    }

    fn describe(&self) -> Option<dormer_ipc::Monitor> {
        None
    }
}

/// A frame that has been drawn.
#[derive(Clone, Copy)]
pub struct Frame {
    /// False if only what the planes show has changed.
    pub is_composited: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Submission {
    /// KMS will report the frame's vblank.
    Flipping,
    /// The frame is there, and no vblank will be reported.
    Done,
    /// KMS has refused it. Drawn again, it will be simpler.
    Refused,
}

/// One buffer, which counts as shown as soon as it is drawn.
pub struct Offscreen {
    surface: Surface,
    age: usize,
    /// Signals when the last frame is in it.
    fence: SyncPoint,
}

impl Offscreen {
    pub fn create(renderer: &mut Renderer, size: Size<i32, Physical>) -> Result<Box<Self>> {
        let surface = renderer.create_surface(size)?;
        Ok(Box::new(Self { surface, age: 0, fence: SyncPoint::signaled() }))
    }
}

impl Sink for Offscreen {
    fn draw(
        &mut self,
        renderer: &mut Renderer,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Frame>> {
        let drawn = renderer.draw(&mut self.surface, self.age, tracker, list)?;
        self.age = 1;
        let Some(drawn) = drawn else { return Ok(None) };
        self.fence = drawn.fence;
        Ok(Some(Frame { is_composited: true }))
    }

    fn is_ready(&self) -> bool {
        self.fence.is_reached()
    }

    fn submit(&mut self, _: &mut Renderer) -> Result<Submission> {
        Ok(Submission::Done)
    }

    fn recover(&mut self) {
        self.age = 0;
    }

    fn front(&mut self) -> Option<&mut Surface> {
        (self.age > 0).then_some(&mut self.surface)
    }
}
