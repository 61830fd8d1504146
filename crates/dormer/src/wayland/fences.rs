//! Holds a commit back until its buffer's fence has signalled, be that implicit or a sync point of
//! `linux-drm-syncobj`. A slow GL program then holds up nothing but itself.

use std::os::fd::{AsFd, BorrowedFd};

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::drm::{DrmDeviceFd, DrmNode};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction, RegistrationToken};
use smithay::wayland::compositor::{
    Barrier, BufferAssignment, CompositorHandler, SurfaceAttributes, add_blocker,
    is_sync_subsurface, with_states,
};
use smithay::wayland::dmabuf::get_dmabuf;
use smithay::wayland::drm_syncobj::{
    DrmSyncPoint, DrmSyncobjCachedState, DrmSyncobjHandler, DrmSyncobjState,
    supports_syncobj_eventfd,
};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{Client, DisplayHandle, Resource};

use super::Wayland;
use crate::render::{Node, Renderer};
use crate::state::Dormer;

/// For each program. Each wait costs a descriptor, and smithay walks all of a program's queued
/// commits at each new one. A program that waits for frame callbacks has only a few.
const QUEUED_COMMITS_MAX: usize = 256;

pub struct Fences {
    syncobj: Option<DrmSyncobjState>,
    waits: Vec<Wait>,
}

struct Wait {
    surface: WlSurface,
    barrier: Barrier,
    source: RegistrationToken,
    /// Its own commit, and those that have queued behind it.
    commits: usize,
}

impl Fences {
    /// Offers `linux-drm-syncobj` if the GPU's kernel driver can report a sync point by eventfd.
    pub fn new(display: &DisplayHandle, renderer: &Renderer) -> Self {
        let gpu = renderer.dmabuf_sources().1.and_then(|id| DrmNode::from_dev_id(id).ok());
        let node = gpu.and_then(|gpu| Node::open(&gpu.dev_path()?).ok());
        let device = node.map(|node| DrmDeviceFd::new(node.fd)).filter(supports_syncobj_eventfd);
        let syncobj = device.map(|device| DrmSyncobjState::new::<Dormer>(display, device));
        Self { syncobj, waits: Vec::new() }
    }
}

impl DrmSyncobjHandler for Dormer {
    fn drm_syncobj_state(&mut self) -> Option<&mut DrmSyncobjState> {
        self.wayland.fences.syncobj.as_mut()
    }
}
smithay::delegate_drm_syncobj!(Dormer);

impl Wayland {
    /// Holds back the commit that is about to happen, until its buffer's fences have signalled.
    pub(super) fn await_fences(&mut self, surface: &WlSurface) {
        let waiting = self.count_commit(surface).and_then(|()| match pending_dmabuf(surface) {
            None => Ok(()),
            Some((_, Some(point))) => self.await_readable(surface, point.eventfd()?.as_fd()),
            Some((dmabuf, None)) => {
                dmabuf.handles().try_for_each(|plane| self.await_readable(surface, plane))
            }
        });
        if let Err(error) = waiting {
            // `wl_surface` has no error for this, and its first one is as good as any.
            surface.post_error(0_u32, format!("cannot wait for a buffer's fence: {error}"));
        }
    }

    /// Counts a commit that will queue behind a fence, and fails if its program has too many.
    fn count_commit(&mut self, surface: &WlSurface) -> Result<()> {
        let waits = &self.fences.waits;
        let holds_it_up = |wait: &Wait| {
            wait.surface == *surface
                || is_sync_subsurface(&wait.surface)
                    && self.root_of(&wait.surface) == self.root_of(surface)
        };
        if let Some(index) = waits.iter().rposition(holds_it_up) {
            self.fences.waits[index].commits += 1;
        }
        let waits = self.fences.waits.iter();
        let its_own = waits.filter(|wait| wait.surface.id().same_client_as(&surface.id()));
        let queued: usize = its_own.map(|wait| wait.commits).sum();
        anyhow::ensure!(queued < QUEUED_COMMITS_MAX, "{queued} commits are waiting already");
        Ok(())
    }

    /// Stops waiting for a surface's fences, which may never signal.
    pub(super) fn forget_fences(&mut self, surface: &WlSurface) {
        for wait in self.fences.waits.extract_if(.., |wait| wait.surface == *surface) {
            self.event_loop.remove(wait.source);
            wait.barrier.signal();
            // Its parent's commit may be waiting too. Not now, as smithay is destroying the surface.
            if let Some(client) = surface.client() {
                self.event_loop.insert_idle(move |state| apply_unblocked(state, &client));
            }
        }
    }

    /// A dma-buf is readable once its writers' fences have signalled.
    fn await_readable(&mut self, surface: &WlSurface, fence: BorrowedFd) -> Result<()> {
        if poll(&mut [PollFd::new(&fence, PollFlags::IN)], Some(&Timespec::default()))? > 0 {
            return Ok(());
        }
        let (barrier, client) = (Barrier::new(false), surface.client());
        add_blocker(surface, barrier.clone());
        let its_barrier = barrier.clone();
        // A copy, as epoll takes a descriptor once and the same buffer can be committed again.
        let source = Generic::new(fence.try_clone_to_owned()?, Interest::READ, Mode::Level);
        let source = self.event_loop.insert_source(source, move |_, _, state| {
            its_barrier.signal();
            state.wayland.fences.waits.retain(|wait| !wait.barrier.is_signaled());
            if let Some(client) = &client {
                apply_unblocked(state, client);
            }
            Ok(PostAction::Remove)
        });
        let source = source.map_err(|error| error.error)?;
        self.fences.waits.push(Wait { surface: surface.clone(), barrier, source, commits: 1 });
        Ok(())
    }
}

fn apply_unblocked(state: &mut Dormer, client: &Client) {
    let display = state.wayland.display.clone();
    state.client_compositor_state(client).blocker_cleared(state, &display);
}

/// The dma-buf that the next commit attaches, with its acquire point if it has one.
fn pending_dmabuf(surface: &WlSurface) -> Option<(Dmabuf, Option<DrmSyncPoint>)> {
    with_states(surface, |states| {
        let dmabuf = match &states.cached_state.get::<SurfaceAttributes>().pending().buffer {
            Some(BufferAssignment::NewBuffer(buffer)) => get_dmabuf(buffer).ok()?.clone(),
            _ => return None,
        };
        let mut syncobj = states.cached_state.get::<DrmSyncobjCachedState>();
        Some((dmabuf, syncobj.pending().acquire_point.clone()))
    })
}
