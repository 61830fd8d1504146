//! `ext_session_lock_v1`. The lock outlasts its locker, and outlasts Dormer too.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dormer_config::Config;
use dormer_persist::{Persistence, StoredFd};
use rustix::fs::{MemfdFlags, memfd_create};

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
use crate::chrome::Notice;
use crate::output::{Output, Outputs};
use crate::process::children::is_installed;
use crate::state::Dormer;

/// While the session is locked, an empty file in the state folder has this name, and so does a stored
/// descriptor. The file outlasts a stop, and the descriptor a folder that is lost or full. The `1`
/// is the format's version.
const MARKER: &str = "locked.1";

pub struct SessionLock {
    state: SessionLockManagerState,
    owner: Option<ExtSessionLockV1>,
    /// Kept until no monitor shows anything else.
    confirmation: Option<SessionLocker>,
    persistence: Persistence,
    stored_marker: Option<StoredFd>,
    is_locked: bool,
    is_allowed: bool,
    /// Whether programs see the protocol. A locked session always offers it, so that it can be opened.
    is_offered: Arc<AtomicBool>,
}

impl SessionLock {
    pub(super) fn new(display: &DisplayHandle) -> Self {
        let is_offered = Arc::<AtomicBool>::default();
        let flag = is_offered.clone();
        let state = SessionLockManagerState::new::<Dormer, _>(display, move |_| {
            flag.load(Ordering::Relaxed)
        });
        let (owner, confirmation, persistence, stored_marker, is_locked, is_allowed) =
            Default::default();
        Self {
            state,
            owner,
            confirmation,
            persistence,
            stored_marker,
            is_locked,
            is_allowed,
            is_offered,
        }
    }

    pub(super) fn apply_config(&mut self, config: &Config) {
        self.is_allowed = config.offers_lock;
        self.is_offered.store(self.is_allowed || self.is_locked, Ordering::Relaxed);
    }

    /// Writes the marker's file again before a shutdown, which takes the descriptor away.
    pub fn leave_marker(&mut self) {
        if self.is_locked {
            self.record(true);
        }
    }

    fn record(&mut self, is_locked: bool) {
        self.is_locked = is_locked;
        self.is_offered.store(self.is_allowed || is_locked, Ordering::Relaxed);
        if !is_locked {
            self.stored_marker = None;
        } else if self.stored_marker.is_none()
            && let Ok(fd) = memfd_create(MARKER, MemfdFlags::CLOEXEC)
        {
            self.stored_marker = Some(self.persistence.descriptors.store(MARKER.into(), fd));
        }
        let Some(folder) = self.persistence.folder() else { return };
        let (marker, mut builder) = (folder.join(MARKER), DirBuilder::new());
        let written = match is_locked {
            true => builder
                .recursive(true)
                .mode(0o700)
                .create(folder)
                .and_then(|()| fs::write(marker, "")),
            false => fs::remove_file(marker),
        };
        if let Err(error) = written
            && (is_locked || error.kind() != io::ErrorKind::NotFound)
        {
            tracing::warn!("cannot keep the lock's state in {}: {error}", folder.display());
        }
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
    pub fn keep_lock_in(&mut self, persistence: &Persistence) {
        let lock = &mut self.wayland.lock;
        lock.persistence = persistence.clone();
        lock.stored_marker = persistence.descriptors.take_inherited(MARKER).remove(MARKER);
        if lock.stored_marker.is_some()
            || persistence.folder().is_some_and(|it| it.join(MARKER).exists())
        {
            self.set_locked(true);
        }
    }

    /// Locks at once, without waiting for the locker. It refuses a lock that nothing could open.
    pub fn lock_screen(&mut self) {
        let session = &self.config.session;
        let refusal = if !self.config.offers_lock {
            "Name a locker in session.locker.".to_owned()
        } else if session.locker.is_none() && !is_installed(session.locker()) {
            format!("Install {}, or name another locker in session.locker.", session.locker())
        } else {
            self.set_locked(true);
            return self.start_locker();
        };
        tracing::warn!("the screen was not locked: {refusal}");
        let mode = self.config.layout.mode;
        self.show_notice(Some(Notice::fault("The screen was not locked", &refusal, mode)));
    }

    pub fn start_locker(&mut self) {
        let locker = self.config.session.locker();
        if !self.wayland.lock.has_locker() && !self.children.is_running(locker) {
            self.children.launch(locker, None);
        }
    }

    pub fn set_locked(&mut self, is_locked: bool) {
        self.wayland.lock.record(is_locked);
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
        if !self.wayland.lock.has_locker() && self.wayland.lock.is_offered.load(Ordering::Relaxed) {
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
