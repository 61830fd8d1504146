//! `ext_session_lock_v1`. The lock outlasts its locker, and outlasts Dormer too.

use std::path::{Path, PathBuf};
use std::{fs, io};

use smithay::reexports::wayland_protocols::ext::session_lock::v1::server::{
    ext_session_lock_manager_v1::ExtSessionLockManagerV1 as Manager,
    ext_session_lock_surface_v1::ExtSessionLockSurfaceV1,
    ext_session_lock_v1::{Error, ExtSessionLockV1, Request},
};
use smithay::wayland::session_lock::{
    ExtLockSurfaceUserData, LockSurface, SessionLockHandler, SessionLockManagerGlobalData,
    SessionLockManagerState, SessionLockState, SessionLocker,
};
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, Resource, delegate_dispatch,
    delegate_global_dispatch,
};

use super::process_of;
use crate::output::{Output, Outputs};
use crate::state::Dormer;

/// An empty file in the state folder, which exists while the session is locked. The `1` is the
/// format's version.
const MARKER: &str = "locked.1";

pub struct SessionLock {
    state: SessionLockManagerState,
    owner: Option<ExtSessionLockV1>,
    /// Kept until no monitor shows anything else.
    confirmation: Option<SessionLocker>,
    marker: Option<PathBuf>,
}

impl SessionLock {
    pub(super) fn new(display: &DisplayHandle) -> Self {
        let state = SessionLockManagerState::new::<Dormer, _>(display, |_| true);
        Self { state, owner: None, confirmation: None, marker: None }
    }

    pub fn has_locker(&self) -> bool {
        self.owner.as_ref().is_some_and(Resource::is_alive)
    }

    pub fn confirm_if_shown(&mut self, outputs: &Outputs) {
        let confirmation = self.confirmation.take_if(|_| outputs.values().all(Output::shows_lock));
        confirmation.into_iter().for_each(SessionLocker::lock);
    }
}

impl Dormer {
    /// Locks the session if the last process left it locked. Call it before the first frame.
    pub fn keep_lock_in(&mut self, folder: &Path) {
        let marker = self.wayland.lock.marker.insert(folder.join(MARKER));
        if marker.exists() {
            self.set_locked(true);
        }
    }

    pub fn start_locker(&mut self) {
        let locker = &self.config.session.locker;
        if !self.wayland.lock.has_locker() && !self.children.is_running(locker) {
            self.children.launch(locker, None);
        }
    }

    pub fn set_locked(&mut self, is_locked: bool) {
        let write = |it: &PathBuf| if is_locked { fs::write(it, "") } else { fs::remove_file(it) };
        if let Some(Err(error)) = self.wayland.lock.marker.as_ref().map(write)
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("cannot keep the lock's state for a restart: {error}");
        }
        self.forget_withheld_keys();
        self.release_pointer();
        self.cancel_fingers(|_| true);
        self.chrome.dismiss_overlays(&mut self.tiles);
        self.note_choice(None);
        self.tiles.layout_mut().set_locked(is_locked);
        self.update_layout();
    }
}

impl SessionLockHandler for Dormer {
    fn lock_state(&mut self) -> &mut SessionLockManagerState {
        &mut self.wayland.lock.state
    }

    fn lock(&mut self, confirmation: SessionLocker) {
        // Dropping it tells a second locker that it is not wanted.
        if !self.wayland.lock.has_locker() {
            self.wayland.lock.owner = Some(confirmation.ext_session_lock().clone());
            self.wayland.lock.confirmation = Some(confirmation);
            self.outputs.forget_lock_surfaces();
            self.set_locked(true);
        }
    }

    fn unlock(&mut self) {
        self.wayland.lock.owner = None;
        self.outputs.forget_lock_surfaces();
        self.set_locked(false);
    }

    fn new_surface(&mut self, surface: LockSurface, output: WlOutput) {
        let owner = self.wayland.lock.owner.as_ref();
        let is_owners = owner.is_some_and(|it| it.id().same_client_as(&output.id()));
        process_of(surface.wl_surface()).into_iter().for_each(|it| self.children.note_shown(it));
        if let Some((id, _)) = self.outputs.of_resource(&output).filter(|_| is_owners) {
            self.outputs.set_lock_surface(id, surface);
            self.tiles.invalidate_layout();
        }
    }
}
delegate_global_dispatch!(Dormer: [Manager: SessionLockManagerGlobalData] => SessionLockManagerState);
delegate_dispatch!(Dormer: [Manager: ()] => SessionLockManagerState);
delegate_dispatch!(Dormer: [ExtSessionLockSurfaceV1: ExtLockSurfaceUserData] => SessionLockManagerState);

impl Dispatch<ExtSessionLockV1, SessionLockState> for Dormer {
    fn request(
        state: &mut Self,
        client: &Client,
        lock: &ExtSessionLockV1,
        request: Request,
        data: &SessionLockState,
        display: &DisplayHandle,
        init: &mut DataInit<'_, Self>,
    ) {
        let SessionLock { owner, confirmation, .. } = &state.wayland.lock;
        match request {
            // smithay would unlock all the same.
            Request::UnlockAndDestroy if owner.as_ref() != Some(lock) || confirmation.is_some() => {
                lock.post_error(Error::InvalidUnlock, "this lock does not hold the session")
            }
            _ => {
                SessionLockManagerState::request(state, client, lock, request, data, display, init)
            }
        }
    }

    fn destroyed(
        state: &mut Self,
        _: wayland_server::backend::ClientId,
        _: &ExtSessionLockV1,
        _: &SessionLockState,
    ) {
        // The screen says when there is no locker.
        state.tiles.invalidate_layout();
    }
}
