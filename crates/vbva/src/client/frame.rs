//! A picture that a server has lent us.

use std::sync::Arc;

use dormer_pixels::{Layout, View};
use dormer_xen::Mapping;

use super::Guest;
use crate::Size;

/// Dropping it lets the server write the buffer again. A server has three for each screen.
pub struct Frame {
    pub(super) mapping: Arc<Mapping>,
    pub(super) layout: Layout,
    pub(super) guest: Arc<Guest>,
    pub(super) screen: usize,
    pub(super) slot: usize,
}

impl Frame {
    /// Read-only XRGB8888, with no gaps between rows.
    pub fn view(&self) -> View<'_> {
        View::new(self.mapping.bytes(), self.layout).expect("the mapping was made for the layout")
    }

    pub(super) fn size(&self) -> Size {
        (self.layout.width, self.layout.height)
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        self.guest.wish(self.screen, |wish| wish.returned[self.slot] = true);
    }
}
