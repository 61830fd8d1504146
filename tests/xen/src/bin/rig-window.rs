//! A Wayland program whose GPU never finishes, for use inside the rig.
//!
//! It shows a green dma-buf from vgem, whose card is its argument. At the first line of standard
//! input it commits a red one whose fence has not signalled, and at the second it signals it.

use std::fs::{self, File};
use std::io::{self, BufRead};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use drm::buffer::{Buffer, DrmFourcc};
use drm::control::Device;
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, QueueHandle, delegate_noop};
use wayland_protocols::wp::linux_dmabuf::zv1::client::zwp_linux_buffer_params_v1::{
    Flags, ZwpLinuxBufferParamsV1,
};
use wayland_protocols::wp::linux_dmabuf::zv1::client::zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1;
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::xdg_toplevel::XdgToplevel;
use wayland_protocols::xdg::shell::client::xdg_wm_base::XdgWmBase;

const SIDE: u32 = 128;
const STALL: &str = "/sys/module/rig_fence/parameters/stall";

struct Card(File);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl Device for Card {}

#[derive(Default)]
struct State {
    is_configured: bool,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name vgem's card")?;
    let card = Card(File::options().read(true).write(true).open(path)?);
    let (globals, mut queue) = registry_queue_init::<State>(&Connection::connect_to_env()?)?;
    let (handle, mut state) = (queue.handle(), State::default());
    let compositor: WlCompositor = globals.bind(&handle, 1..=1, ())?;
    let shell: XdgWmBase = globals.bind(&handle, 1..=1, ())?;
    let dmabufs: ZwpLinuxDmabufV1 = globals.bind(&handle, 3..=3, ())?;

    let surface = compositor.create_surface(&handle, ());
    let toplevel = shell.get_xdg_surface(&surface, &handle, ()).get_toplevel(&handle, ());
    toplevel.set_app_id("window".to_owned());
    surface.commit();
    while !state.is_configured {
        queue.blocking_dispatch(&mut state)?;
    }
    let mut show = |dmabuf: &OwnedFd| {
        let (parameters, side) = (dmabufs.create_params(&handle, ()), SIDE as i32);
        parameters.add(dmabuf.as_fd(), 0, 0, SIDE * 4, 0, 0);
        let format = DrmFourcc::Xrgb8888 as u32;
        let buffer = parameters.create_immed(side, side, format, Flags::empty(), &handle, ());
        surface.attach(Some(&buffer), 0, 0);
        surface.damage(0, 0, side, side);
        surface.commit();
        queue.roundtrip(&mut state)
    };
    let mut lines = io::stdin().lock().lines();
    show(&paint(&card, [0, 255, 0])?)?;
    lines.next();

    let red = paint(&card, [255, 0, 0])?;
    fs::write(STALL, red.as_raw_fd().to_string())?;
    show(&red)?;
    println!("stalled");
    lines.next();
    fs::write(STALL, "-1")?;
    lines.next();
    Ok(())
}

fn paint(card: &Card, [red, green, blue]: [u8; 3]) -> io::Result<OwnedFd> {
    let mut buffer = card.create_dumb_buffer((SIDE, SIDE), DrmFourcc::Xrgb8888, 32)?;
    card.map_dumb_buffer(&mut buffer)?.as_chunks_mut().0.fill([blue, green, red, 255]);
    card.buffer_to_prime_fd(buffer.handle(), drm::CLOEXEC | drm::RDWR)
}

impl Dispatch<XdgSurface, ()> for State {
    fn event(
        state: &mut Self,
        surface: &XdgSurface,
        event: xdg_surface::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let xdg_surface::Event::Configure { serial } = event {
            surface.ack_configure(serial);
            state.is_configured = true;
        }
    }
}

impl Dispatch<WlRegistry, GlobalListContents> for State {
    fn event(
        _: &mut Self,
        _: &WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

delegate_noop!(State: WlCompositor);
delegate_noop!(State: ignore WlSurface);
delegate_noop!(State: ignore WlBuffer);
delegate_noop!(State: ignore XdgWmBase);
delegate_noop!(State: ignore XdgToplevel);
delegate_noop!(State: ignore ZwpLinuxDmabufV1);
delegate_noop!(State: ignore ZwpLinuxBufferParamsV1);
