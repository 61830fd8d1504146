//! A Wayland client that copies each guest frame into a `wl_shm` buffer, as displ_be does.
//!
//! It has no rings to serve: each guest is taken to flip the moment its frame callback comes.
//! Standard input is a socket, which carries an [`Order`] a line and gets a [`Report`] back.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_ipc::Rect;
use dormer_pictures::Subject;
use dormer_xen::{Access, Mapping};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::time::ClockId;
use serde::{Deserialize, Serialize};
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_callback::WlCallback;
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_region::WlRegion;
use wayland_client::protocol::wl_registry::WlRegistry;
use wayland_client::protocol::wl_shm::{Format, WlShm};
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::protocol::wl_subsurface::WlSubsurface;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle, delegate_noop};
use wayland_protocols::wp::fullscreen_shell::zv1::client::zwp_fullscreen_shell_v1::{
    PresentMethod, ZwpFullscreenShellV1,
};
use wayland_protocols::wp::viewporter::client::wp_viewport::WpViewport;
use wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::xdg_toplevel::XdgToplevel;
use wayland_protocols::xdg::shell::client::xdg_wm_base::{self, XdgWmBase};

use crate::clock;
use crate::workload::{self, Animation, Size};

#[derive(Serialize, Deserialize)]
pub struct Job {
    /// What [`workload::share`] made.
    pub frames: PathBuf,
    pub size: Size,
    /// In reading order. The compositor puts the whole in the middle of its output.
    pub slots: Vec<Rect>,
    /// The name of the subject that each guest draws before it flips, if they draw.
    pub animated: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub enum Order {
    FlipFor(Duration),
    Show(usize),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub frames_shown: u64,
    /// The CPU time that went into the guests' own drawing, which is no cost of the backend.
    pub guests_time: Duration,
}

struct Surface {
    surface: WlSurface,
    /// One for each of the guest's.
    buffers: [WlBuffer; 2],
    shown: usize,
    animation: Option<Animation>,
}

#[derive(Default)]
struct Events {
    is_configured: bool,
    /// The surfaces whose frame callbacks have come.
    done: Vec<usize>,
}

struct Copier {
    queue: EventQueue<Events>,
    events: Events,
    surfaces: Vec<Surface>,
    frame_bytes: usize,
    guests: Mapping,
    pool: Mapping,
    report: Report,
}

pub fn run(job: &str) -> Result<()> {
    let mut copier = Copier::connect(&serde_json::from_str(job)?)?;
    let mut answers = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    for line in io::stdin().lines() {
        let report = copier.obey(serde_json::from_str(&line?)?)?;
        answers.write_all((serde_json::to_string(&report)? + "\n").as_bytes())?;
    }
    Ok(())
}

impl Copier {
    fn connect(job: &Job) -> Result<Self> {
        let (globals, mut queue) = registry_queue_init(&Connection::connect_to_env()?)?;
        let handle = &queue.handle();
        let compositor: WlCompositor = globals.bind(handle, 4..=4, ())?;
        let subcompositor: WlSubcompositor = globals.bind(handle, 1..=1, ())?;
        let viewporter: WpViewporter = globals.bind(handle, 1..=1, ())?;
        let shm: WlShm = globals.bind(handle, 1..=1, ())?;

        let (width, height) = (job.size.0 as i32, job.size.1 as i32);
        let frame_bytes = width * height * 4;
        let pool_bytes = frame_bytes * 2 * job.slots.len() as i32;
        let memory = File::from(memfd_create("wl_shm", MemfdFlags::CLOEXEC)?);
        memory.set_len(pool_bytes as u64)?;
        let pool = shm.create_pool(memory.as_fd(), pool_bytes, handle, ());

        // Only subsurfaces can be placed exactly. The first guest is their parent, so that the
        // compositor has no backdrop to draw.
        let (first, last) = job.slots.first().zip(job.slots.last()).context("no slots")?;
        let mut surfaces: Vec<Surface> = Vec::new();
        for (index, slot) in (0..).zip(&job.slots) {
            let surface = compositor.create_surface(handle, ());
            if (slot.width, slot.height) != (width, height) {
                let viewport = viewporter.get_viewport(&surface, handle, ());
                viewport.set_destination(slot.width, slot.height);
            }
            let opaque = compositor.create_region(handle, ());
            opaque.add(0, 0, slot.width, slot.height);
            surface.set_opaque_region(Some(&opaque));
            if let Some(parent) = surfaces.first() {
                let child = subcompositor.get_subsurface(&surface, &parent.surface, handle, ());
                child.set_position(slot.x - first.x, slot.y - first.y);
                child.set_desync();
            }
            let buffers = [0, 1].map(|frame| {
                let offset = (index * 2 + frame) * frame_bytes;
                pool.create_buffer(offset, width, height, width * 4, Format::Xrgb8888, handle, ())
            });
            let subject =
                Subject::ALL.into_iter().find(|it| job.animated.as_deref() == Some(it.name()));
            let animation = subject.map(|subject| Animation::new(subject, job.size));
            surfaces.push(Surface { surface, buffers, shown: 0, animation });
        }

        let (parent, mut events) = (&surfaces[0].surface, Events::default());
        if let Ok(shell) = globals.bind::<ZwpFullscreenShellV1, _, _>(handle, 1..=1, ()) {
            shell.present_surface(Some(parent), PresentMethod::Center, None);
        } else {
            let shell: XdgWmBase = globals.bind(handle, 1..=1, ())?;
            let window = shell.get_xdg_surface(parent, handle, ());
            window.get_toplevel(handle, ()).set_app_id("copier".into());
            let (right, bottom) = (last.x + last.width, last.y + last.height);
            window.set_window_geometry(0, 0, right - first.x, bottom - first.y);
            parent.commit();
            while !events.is_configured {
                queue.blocking_dispatch(&mut events)?;
            }
        }
        let guests = File::options().read(true).write(true).open(&job.frames)?;
        let guests = workload::map(&guests, Access::ReadWrite)?;
        let pool = workload::map(&memory, Access::ReadWrite)?;
        let (frame_bytes, report) = (frame_bytes as usize, Report::default());
        Ok(Self { queue, events, surfaces, frame_bytes, guests, pool, report })
    }

    fn obey(&mut self, order: Order) -> Result<Report> {
        let (end, only) = match order {
            Order::FlipFor(length) => (clock::now() + length, None),
            Order::Show(frame) => (clock::now(), Some(frame)),
        };
        // The parent goes last, so that the window has its whole size when it first appears.
        for index in (0..self.surfaces.len()).rev() {
            self.flip(index, only)?;
        }
        let mut waiting = self.surfaces.len();
        while waiting > 0 {
            self.queue.blocking_dispatch(&mut self.events)?;
            for index in std::mem::take(&mut self.events.done) {
                self.report.frames_shown += 1;
                match clock::now() < end {
                    true => self.flip(index, None)?,
                    false => waiting -= 1,
                }
            }
        }
        Ok(std::mem::take(&mut self.report))
    }

    /// Copies and commits `frame`, or else the one that is not on show.
    fn flip(&mut self, index: usize, frame: Option<usize>) -> Result<()> {
        let Surface { surface, buffers, shown, animation } = &mut self.surfaces[index];
        *shown = frame.unwrap_or(*shown ^ 1);
        let offset = (index * 2 + *shown) * self.frame_bytes;
        let target = self.pool.bytes().subslice(offset, self.frame_bytes)?;
        let source = self.guests.bytes().subslice(offset, self.frame_bytes)?;
        if let Some(animation) = animation {
            let start = clock::read(ClockId::ThreadCPUTime);
            let write = &mut |at, run: &[u8]| {
                source.offset(at).expect("a painter stays within its frame").copy_from(run);
            };
            match frame {
                Some(_) => animation.paint_still(*shown, write),
                None => animation.paint_next(*shown, write),
            }
            self.report.guests_time += clock::read(ClockId::ThreadCPUTime) - start;
        }
        source.copy_to_volatile_slice(target);
        surface.attach(Some(&buffers[*shown]), 0, 0);
        surface.damage(0, 0, i32::MAX, i32::MAX);
        surface.frame(&self.queue.handle(), index);
        surface.commit();
        // Sent with the next wait, so that guests which flip together share one repaint.
        Ok(())
    }
}

/// Implements [`Dispatch`] with a closure over the state, the object, the event and its data.
macro_rules! on_event {
    ($interface:ty, $data:ty, $handler:expr) => {
        impl Dispatch<$interface, $data> for Events {
            fn event(
                events: &mut Self,
                object: &$interface,
                event: <$interface as Proxy>::Event,
                data: &$data,
                _: &Connection,
                _: &QueueHandle<Self>,
            ) {
                let handler: fn(&mut Self, &$interface, _, &$data) = $handler;
                handler(events, object, event, data);
            }
        }
    };
}

on_event!(WlRegistry, GlobalListContents, |_, _, _, _| {});
on_event!(WlCallback, usize, |events, _, _, &index| events.done.push(index));
on_event!(XdgWmBase, (), |_, shell, event, ()| {
    if let xdg_wm_base::Event::Ping { serial } = event {
        shell.pong(serial);
    }
});
on_event!(XdgSurface, (), |events, window, event, ()| {
    if let xdg_surface::Event::Configure { serial } = event {
        window.ack_configure(serial);
        events.is_configured = true;
    }
});

delegate_noop!(Events: WlCompositor);
delegate_noop!(Events: WlRegion);
delegate_noop!(Events: WlShmPool);
delegate_noop!(Events: WlSubcompositor);
delegate_noop!(Events: WlSubsurface);
delegate_noop!(Events: WpViewport);
delegate_noop!(Events: WpViewporter);
delegate_noop!(Events: ignore WlBuffer);
delegate_noop!(Events: ignore WlShm);
delegate_noop!(Events: ignore WlSurface);
delegate_noop!(Events: ignore XdgToplevel);
delegate_noop!(Events: ignore ZwpFullscreenShellV1);
