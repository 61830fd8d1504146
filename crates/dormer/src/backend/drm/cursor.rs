//! Draws the cursor into buffers for the cursor plane.

use anyhow::Result;
use dormer_layout::{Rect, Rotation};
use dormer_pixels::Format;
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::utils::{Physical, Size};
use smithay::wayland::dmabuf::get_dmabuf;

use super::allocation::Allocation;
use super::framebuffer::KmsDevice;
use super::swapchain::Swapchain;
use crate::render::geometry::to_transform;
use crate::render::surface_tree;
use crate::render::{Item, RenderList, Renderer};

/// The CPU draws it whichever renderer composites, as cursor planes want linear memory.
pub struct CursorBuffers {
    pub swapchain: Swapchain,
    renderer: Renderer,
    tracker: Option<(Rotation, OutputDamageTracker)>,
}

impl CursorBuffers {
    pub fn new(device: &KmsDevice, size: Size<i32, Physical>) -> Result<Self> {
        let (mut renderer, allocation) =
            (Renderer::software()?, Allocation::Dumb(Format::Argb8888));
        let swapchain = Swapchain::new(device, &mut renderer, &allocation, size)?;
        Ok(Self { swapchain, renderer, tracker: None })
    }

    /// The part of the output that the plane would take for this cursor, if it can show it.
    pub fn area_for(&self, cursor: &Item, rotation: Rotation) -> Option<Rect> {
        let (area, (width, height)) =
            (cursor.area()?, rotation.turn_size(self.swapchain.size.into()));
        let is_in_memory = match cursor {
            Item::Tree { root, .. } => {
                surface_tree::buffers(root).iter().all(|it| get_dmabuf(it).is_err())
            }
            _ => true,
        };
        let fits = area.width <= width && area.height <= height;
        (is_in_memory && fits).then_some(Rect { width, height, ..area })
    }

    /// Draws the cursor for a plane that takes `area` of the output.
    pub fn draw(&mut self, cursor: &Item, area: Rect, rotation: Rotation) -> Result<()> {
        let mut cursor = cursor.clone();
        if let Item::Sprite { rect, .. }
        | Item::Tree { projection: dormer_layout::Projection { target: rect, .. }, .. } =
            &mut cursor
        {
            (rect.x, rect.y) = (rect.x - area.x, rect.y - area.y);
        }
        self.tracker.take_if(|(drawn_for, _)| *drawn_for != rotation);
        let (_, tracker) = self.tracker.get_or_insert_with(|| {
            let transform = to_transform(rotation.inverse());
            (rotation, OutputDamageTracker::new(self.swapchain.size, 1.0, transform))
        });
        let list = RenderList::new(vec![cursor], Color32F::TRANSPARENT);
        self.swapchain.draw(&mut self.renderer, tracker, &list).map(drop)
    }
}
