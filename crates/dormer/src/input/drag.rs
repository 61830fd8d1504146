//! Drag and drop, by the pointer or by a finger.

use smithay::input::Seat;
use smithay::utils::{Logical, Point};
use smithay::wayland::compositor::{SurfaceAttributes, with_states};
use smithay::wayland::selection::data_device::ClientDndGrabHandler;
use wayland_server::protocol::wl_data_source::WlDataSource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::cursor::surface_item;
use crate::output::{OutputPosition, Outputs};
use crate::state::Dormer;
use crate::wayland::domain_of;

pub struct Drag {
    /// `None` for a drag within one program.
    source: Option<WlDataSource>,
    icon: Option<WlSurface>,
    /// From the icon's corner to the pointer.
    hotspot: Point<i32, Logical>,
    pub(super) is_by_finger: bool,
    /// `None` until it has moved.
    pub(super) position: Option<OutputPosition>,
}

impl Drag {
    pub fn commit(&mut self, surface: &WlSurface) {
        if self.icon.as_ref() == Some(surface) {
            let moved = with_states(surface, |it| {
                it.cached_state.get::<SurfaceAttributes>().current().buffer_delta.take()
            });
            let far = 1 << 16;
            let Point { x, y, .. } = self.hotspot - moved.unwrap_or_default();
            self.hotspot = (x.clamp(-far, far), y.clamp(-far, far)).into();
        }
    }

    pub fn show_icon(drag: Option<&Self>, outputs: &mut Outputs) {
        outputs.set_drag_icon(drag.and_then(|drag| {
            let OutputPosition { output, point } = drag.position?;
            Some((
                output,
                surface_item(drag.icon.as_ref()?, drag.hotspot, outputs.get(output)?, point)?,
            ))
        }));
    }
}

impl Dormer {
    /// Whether the pointer or a finger may enter a surface. What is dragged stays in its own domain.
    pub(super) fn may_enter(&self, surface: &WlSurface) -> bool {
        let source = self.drag.as_ref().and_then(|drag| drag.source.as_ref());
        source.is_none_or(|source| domain_of(source) == domain_of(surface))
    }
}

impl ClientDndGrabHandler for Dormer {
    fn started(&mut self, source: Option<WlDataSource>, icon: Option<WlSurface>, _: Seat<Self>) {
        // From now on the pointer goes to whatever is under it, and not to where it began.
        let is_by_finger = self.pointer.grab.take().is_none();
        self.drag =
            Some(Drag { source, icon, hotspot: Point::default(), is_by_finger, position: None });
    }

    fn dropped(&mut self, _: Option<WlSurface>, _: bool, _: Seat<Self>) {
        self.drag = None;
    }
}
