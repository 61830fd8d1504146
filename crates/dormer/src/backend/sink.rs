//! Drawing an output's frames and handing them over, whichever backend it belongs to.

use smithay::backend::renderer::sync::SyncPoint;
use smithay::utils::{Physical, Size};

use super::drm::Monitor;
use crate::output::{Output, Sink};
use crate::render::{Renderer, Scene, Surface};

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

impl Output {
    /// Draws a frame for [`Sink::submit`], and does not wait for the GPU. `None` means that
    /// nothing has changed.
    pub fn draw(
        &mut self,
        renderer: &mut Renderer,
        scene: &Scene,
        allows_scanout: bool,
    ) -> anyhow::Result<Option<Frame>> {
        let tracker = &mut self.tracker;
        match &mut self.sink {
            Sink::Monitor(monitor) => {
                monitor.draw(renderer, tracker, scene, self.rotation, allows_scanout)
            }
            Sink::Offscreen { surface, age, fence } => {
                let drawn = renderer.draw(surface, *age, tracker, scene)?;
                *age = 1;
                Ok(drawn.map(|drawn| {
                    *fence = drawn.fence;
                    Frame { is_composited: true }
                }))
            }
        }
    }
}

impl Sink {
    pub(super) fn offscreen(
        renderer: &mut Renderer,
        size: Size<i32, Physical>,
    ) -> anyhow::Result<Self> {
        let surface = renderer.create_surface(size)?;
        Ok(Self::Offscreen { surface, age: 0, fence: SyncPoint::signaled() })
    }

    /// Whether the GPU has finished the frame. Until then it may read the guests' old buffers.
    pub fn is_ready(&self) -> bool {
        match self {
            Self::Monitor(monitor) => monitor.is_ready(),
            Self::Offscreen { fence, .. } => fence.is_reached(),
        }
    }

    pub fn submit(&mut self, renderer: &mut Renderer) -> anyhow::Result<Submission> {
        match self {
            Self::Monitor(monitor) => monitor.submit(renderer),
            Self::Offscreen { .. } => Ok(Submission::Done),
        }
    }

    /// Forgets what the buffers hold, and any frame that was on its way.
    pub fn recover(&mut self) {
        match self {
            Self::Monitor(monitor) => monitor.recover(),
            Self::Offscreen { age, .. } => *age = 0,
        }
    }

    /// The one buffer that has all that the output shows, if there is one.
    pub fn front(&mut self) -> Option<&mut Surface> {
        match self {
            Self::Monitor(monitor) => monitor.front(),
            Self::Offscreen { surface, age, .. } => (*age > 0).then_some(surface),
        }
    }

    pub fn drop_retired(&mut self) {
        if let Self::Monitor(monitor) = self {
            monitor.drop_retired();
        }
    }

    pub fn monitor(&self) -> Option<&Monitor> {
        match self {
            Self::Monitor(monitor) => Some(monitor),
            Self::Offscreen { .. } => None,
        }
    }
}
