//! `zwp_linux_dmabuf_v1`.

use anyhow::Result;
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::wayland::dmabuf::{
    DmabufFeedbackBuilder, DmabufGlobal, DmabufHandler, DmabufState, ImportNotifier,
};
use wayland_server::DisplayHandle;

use crate::render::Renderer;
use crate::state::Dormer;

pub fn create_global(display: &DisplayHandle, renderer: &Renderer) -> Result<DmabufState> {
    let mut state = DmabufState::new();
    match renderer.dmabuf_sources() {
        // Mesa learns from the feedback which GPU to use.
        (formats, Some(gpu)) => {
            let feedback = DmabufFeedbackBuilder::new(gpu, formats).build()?;
            state.create_global_with_default_feedback::<Dormer>(display, &feedback)
        }
        (formats, None) => state.create_global::<Dormer>(display, formats),
    };
    Ok(state)
}

impl DmabufHandler for Dormer {
    fn dmabuf_state(&mut self) -> &mut DmabufState {
        &mut self.wayland.dmabuf
    }

    fn dmabuf_imported(&mut self, _: &DmabufGlobal, dmabuf: Dmabuf, notifier: ImportNotifier) {
        match self.renderer.accepts(&dmabuf) {
            true => _ = notifier.successful::<Self>(),
            false => notifier.failed(),
        }
    }
}
smithay::delegate_dmabuf!(Dormer);
