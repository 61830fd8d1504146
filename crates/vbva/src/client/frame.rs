//! A picture in one of a server's buffers, which is released when the frame is dropped.

use std::sync::Arc;

use dormer_pixels::{Dmabuf, Layout, PixelBuffer, View};
use dormer_xen::Mapping;

use super::Guest;
use crate::Size;

/// Read-only XRGB8888, with no gaps between rows.
///
/// Dropping it lets the server write the buffer again. A server has three for each screen.
pub struct Frame {
    pub(super) mapping: Arc<Mapping>,
    pub(super) layout: Layout,
    pub(super) guest: Arc<Guest>,
    pub(super) screen: usize,
    pub(super) slot: usize,
}

impl Frame {
    pub(super) fn size(&self) -> Size {
        (self.layout.width, self.layout.height)
    }
}

impl PixelBuffer for Frame {
    fn view(&self) -> View<'_> {
        View::new(self.mapping.bytes(), self.layout).expect("the mapping was made for the layout")
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        Err("Xen makes no dma-buf of a guest's video memory")
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        self.guest.request(self.screen, |client_state| client_state.returned[self.slot] = true);
    }
}
