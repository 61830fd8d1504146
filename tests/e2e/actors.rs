//! Guests and programs of one colour, which tell what they have received.

use std::fs::File;
use std::io::{self, PipeReader, Read, Write};
use std::os::fd::AsFd;

use dormer_guest::input::Input;
use dormer_guest::test_card::Rgb;
use dormer_pixels::{Format, Layout};
use dormer_protocol::kbdif;
use dormer_sim::Device;
use smithay::reexports::wayland_protocols::ext::session_lock::v1::client::ext_session_lock_manager_v1::ExtSessionLockManagerV1;
use smithay::reexports::wayland_protocols::wp::primary_selection::zv1::client::{
zwp_primary_selection_device_manager_v1::ZwpPrimarySelectionDeviceManagerV1 as PrimaryManager,
zwp_primary_selection_device_v1::{self as primary_device, ZwpPrimarySelectionDeviceV1},
zwp_primary_selection_offer_v1::ZwpPrimarySelectionOfferV1,
zwp_primary_selection_source_v1 as primary_source,
};
use smithay::reexports::wayland_protocols::xdg::shell::client::xdg_toplevel;
use wayland_client::WEnum;
use wayland_client::protocol::wl_data_device::{self, WlDataDevice};
use wayland_client::protocol::wl_data_device_manager::WlDataDeviceManager;
use wayland_client::protocol::wl_data_offer::WlDataOffer;
use wayland_client::protocol::wl_keyboard::{self, KeyState};
use wayland_client::protocol::wl_seat::WlSeat;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::protocol::{wl_data_source, wl_pointer};

use crate::fixture::*;
use crate::own_client::Program;

pub const KEY_A: u32 = 30;
const TEXT: &str = "text/plain;charset=utf-8";

/// Types a chord, given as for `wtype`, and returns once Dormer has handled it.
pub fn press(session: &Session, keys: &str) {
    session.run(&format!("wtype {keys}")).unwrap();
}

/// Presses a key with Super, and with Shift too if it is a capital.
pub fn press_super(session: &Session, key: char) {
    match key.is_ascii_uppercase() {
        true => press(
            session,
            &format!("-M logo -M shift {} -m shift -m logo", key.to_ascii_lowercase()),
        ),
        false => press(session, &format!("-M logo {key} -m logo")),
    }
}

pub fn has_colour(screen: &image::RgbImage, colour: Rgb) -> bool {
    screen.pixels().any(|pixel| pixel.0 == colour)
}

/// Opens a locked screen, as a locker does that has been given the password.
pub fn unlock(session: &Session) {
    let mut locker = Program::connect(session);
    let lock = locker.global::<ExtSessionLockManagerV1>().lock(&locker.handle, ());
    eventually("the lock", || locker.events("ext_session_lock_v1.Locked").pop().ok_or(()));
    lock.unlock_and_destroy();
    locker.events("");
}

/// A Xen guest with the tile `NAME/main` and a keyboard.
pub struct Vm {
    pub guest: Guest,
    input: Input,
    input_device: Device,
    tile: String,
}

impl Vm {
    pub fn start(session: &Session, name: &str, colour: Rgb) -> Self {
        let mut guest =
            session.guest_with(name, "main", Layout::packed(Format::Xrgb8888, 100, 100));
        guest.show_quarters([colour; 4]);
        let input_device =
            session.machine.toolstack().unwrap().attach_input(guest.domain, "").unwrap();
        let input = Input::connect(session.machine.domain(guest.domain).unwrap(), 0).unwrap();
        let tile = format!("{name}/main");
        session.tile(&tile);
        Self { guest, input, input_device, tile }
    }

    /// As `xl destroy`.
    pub fn stop(self, session: &Session) {
        let mut toolstack = session.machine.toolstack().unwrap();
        toolstack.destroy(&self.input_device).unwrap();
        toolstack.destroy(&self.guest.device).unwrap();
        toolstack.store.remove(&format!("/local/domain/{}", self.guest.domain)).unwrap();
        session.wait_for("its tile to go", |status| {
            status.tile(&self.tile).is_none()
                && status.guests.iter().all(|it| it.domain != self.guest.domain)
        });
    }

    /// The keys that have gone down since the last call.
    pub fn keys(&mut self) -> Vec<u32> {
        let down = |event| match event {
            kbdif::Event::Key { code, pressed: true } => Some(code),
            _ => None,
        };
        self.input.pending().unwrap().into_iter().filter_map(down).collect()
    }
}

/// A Wayland program with the app id `editor`, which can copy and paste.
pub struct Editor {
    pub program: Program,
    pub surface: WlSurface,
    pub tile: String,
    pub is_told_to_close: bool,
    /// Whether something has been dragged over its window.
    pub has_seen_drag: bool,
    devices: (WlDataDevice, ZwpPrimarySelectionDeviceV1),
    /// The last that it was given. It keeps them when it loses the keyboard.
    offers: (Option<WlDataOffer>, Option<ZwpPrimarySelectionOfferV1>),
    copied: Vec<u8>,
    keys: Vec<u32>,
    button_serial: u32,
}

impl Editor {
    /// `None` is the host. A domain has to be among the config's `domain-sockets`.
    pub fn open(session: &Session, domain: Option<&str>, colour: Rgb) -> Self {
        match domain {
            Some(name) => Self::open_on(
                session,
                &format!("windows/{name}.sock"),
                &format!("{name}/editor"),
                colour,
            ),
            None => Self::open_on(session, "wayland", "editor", colour),
        }
    }

    pub fn open_on(session: &Session, socket: &str, tile: &str, colour: Rgb) -> Self {
        let mut program = Program::connect_to(session, socket);
        let (seat, handle) = (program.global::<WlSeat>(), program.handle.clone());
        seat.get_keyboard(&handle, ());
        seat.get_pointer(&handle, ());
        let devices = (
            program.global::<WlDataDeviceManager>().get_data_device(&seat, &handle, ()),
            program.global::<PrimaryManager>().get_device(&seat, &handle, ()),
        );
        let (surface, toplevel) = program.window();
        toplevel.set_app_id("editor".into());
        surface.commit();
        program.events("");
        program.commit_buffer(&surface, colour, (100, 100));
        let (offers, copied, keys, button_serial, is_told_to_close, has_seen_drag) =
            Default::default();
        let tile = tile.to_owned();
        let mut editor = Self {
            program,
            surface,
            tile,
            is_told_to_close,
            has_seen_drag,
            devices,
            offers,
            copied,
            keys,
            button_serial,
        };
        editor.catch_up();
        session.tile(&editor.tile);
        editor
    }

    /// Ends as a crash does.
    pub fn stop(self, session: &Session) {
        let tile = self.tile.clone();
        drop(self);
        session.wait_for("its tile to go", |status| status.tile(&tile).is_none());
    }

    /// The keys that have gone down since the last call.
    pub fn keys(&mut self) -> Vec<u32> {
        self.catch_up();
        std::mem::take(&mut self.keys)
    }

    /// Puts the text on the clipboard, and makes it the primary selection.
    pub fn copy(&mut self, text: impl AsRef<[u8]>) {
        let handle = &self.program.handle;
        let source = self.program.global::<WlDataDeviceManager>().create_data_source(handle, ());
        source.offer(TEXT.into());
        self.devices.0.set_selection(Some(&source), 0);
        let source = self.program.global::<PrimaryManager>().create_source(handle, ());
        source.offer(TEXT.into());
        self.devices.1.set_selection(Some(&source), 0);
        self.copied = text.as_ref().into();
        self.catch_up();
    }

    /// Starts a drag with the button that is down on its window.
    pub fn drag(&mut self) {
        self.catch_up();
        let source = self
            .program
            .global::<WlDataDeviceManager>()
            .create_data_source(&self.program.handle, ());
        source.offer(TEXT.into());
        self.devices.0.start_drag(Some(&source), &self.surface, None, self.button_serial);
        self.catch_up();
    }

    /// Asks for the clipboard and the primary selection. The programs that have them must catch up
    /// before the result is read.
    pub fn ask_for_selections(&mut self) -> Pasted {
        self.catch_up();
        let [(clipboard, to_clipboard), (primary, to_primary)] =
            [(); 2].map(|()| io::pipe().unwrap());
        if let Some(offer) = &self.offers.0 {
            offer.receive(TEXT.into(), to_clipboard.as_fd());
        }
        if let Some(offer) = &self.offers.1 {
            offer.receive(TEXT.into(), to_primary.as_fd());
        }
        self.catch_up();
        Pasted([clipboard, primary])
    }

    /// Reads both selections, which these programs or this one may have.
    pub fn paste(&mut self, others: &mut [&mut Self]) -> [String; 2] {
        let pasted = self.ask_for_selections();
        for other in others {
            other.catch_up();
        }
        pasted.read()
    }

    /// Handles all that Dormer has to tell it.
    pub fn catch_up(&mut self) {
        for event in self.program.raw_events() {
            let mut sink = None;
            if let Some(&wl_keyboard::Event::Key {
                key,
                state: WEnum::Value(KeyState::Pressed),
                ..
            }) = event.downcast_ref()
            {
                self.keys.push(key);
            } else if let Some(&wl_pointer::Event::Button { serial, .. }) = event.downcast_ref() {
                self.button_serial = serial;
            } else if let Some(wl_data_device::Event::Selection { id }) = event.downcast_ref() {
                if let Some(old) = std::mem::replace(&mut self.offers.0, id.clone()) {
                    old.destroy();
                }
            } else if let Some(primary_device::Event::Selection { id }) = event.downcast_ref() {
                if let Some(old) = std::mem::replace(&mut self.offers.1, id.clone()) {
                    old.destroy();
                }
            } else if let Some(wl_data_source::Event::Send { fd, .. }) = event.downcast_ref() {
                sink = fd.try_clone().ok();
            } else if let Some(primary_source::Event::Send { fd, .. }) = event.downcast_ref() {
                sink = fd.try_clone().ok();
            }
            self.is_told_to_close |=
                matches!(event.downcast_ref(), Some(xdg_toplevel::Event::Close));
            self.has_seen_drag |=
                matches!(event.downcast_ref(), Some(wl_data_device::Event::Enter { .. }));
            if let Some(sink) = sink {
                // The reader may have had enough.
                let _ = File::from(sink).write_all(&self.copied);
            }
        }
    }
}

/// The clipboard and the primary selection, on their way.
pub struct Pasted([PipeReader; 2]);

impl Pasted {
    pub fn read(self) -> [String; 2] {
        self.0.map(|mut pipe| {
            let mut text = String::new();
            pipe.read_to_string(&mut text).unwrap();
            text
        })
    }
}

/// Waits for a notice, while a program answers Dormer.
#[track_caller]
pub fn expect_notice(session: &Session, heading: &str, mut meanwhile: impl FnMut()) {
    eventually(heading, || {
        meanwhile();
        let notice = session.session().notice;
        if notice.as_deref() == Some(heading) { Ok(()) } else { Err(notice) }
    });
}

/// Keeps a tile drawing until these pixels show.
#[track_caller]
pub fn draw_until(session: &Session, pixels: &[((i32, i32), Rgb)], mut draw: impl FnMut()) {
    eventually("a live picture", || {
        draw();
        has_pixels(&session.screenshot(None, None), pixels, 2)
    });
}
