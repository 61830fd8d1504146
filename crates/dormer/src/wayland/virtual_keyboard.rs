//! `zwp_virtual_keyboard_manager_v1`.
//!
//! Such a keyboard brings a keymap of its own, and a guest cannot be given one. So each key is
//! looked up by its symbol in our layout, and pressed as on a real keyboard.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;

use smithay::input::keyboard::xkb::{self, Keycode, Keymap, Keysym};
use smithay::reexports::wayland_protocols_misc::zwp_virtual_keyboard_v1::server::zwp_virtual_keyboard_manager_v1::{
    self as manager, ZwpVirtualKeyboardManagerV1 as Manager,
};
use smithay::reexports::wayland_protocols_misc::zwp_virtual_keyboard_v1::server::zwp_virtual_keyboard_v1::{
    Error, Request, ZwpVirtualKeyboardV1 as Keyboard,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_keyboard::{KeyState, WlKeyboard};

use crate::input::{DeviceId, XKB_OFFSET};
use crate::state::Dormer;

const KEYMAP_MAX: u32 = 1 << 20;

const LEFT_CTRL: u32 = 29;
const LEFT_SHIFT: u32 = 42;
const LEFT_ALT: u32 = 56;
const RIGHT_ALT: u32 = 100;
const LEFT_META: u32 = 125;

/// The key for each bit of a modifier mask.
const MODIFIER_KEYS: [(u32, u32); 4] =
    [(1, LEFT_SHIFT), (4, LEFT_CTRL), (8, LEFT_ALT), (64, LEFT_META)];
/// The keys that reach each level of a usual layout.
const LEVEL_KEYS: [&[u32]; 4] = [&[], &[LEFT_SHIFT], &[RIGHT_ALT], &[LEFT_SHIFT, RIGHT_ALT]];

pub struct VirtualKeyboard {
    theirs: Keymap,
    ours: Keymap,
    /// Our key for each of its keys that is down.
    held: BTreeMap<u32, u32>,
}

super::global!(Manager, 1, ());

super::dispatch!(Manager, (), |_, _, request, (), init| {
    if let manager::Request::CreateVirtualKeyboard { id, .. } = request {
        init.init(id, ());
    }
});

super::dispatch!(Keyboard, (), |state, it, request, (), _| serve(state, it, request), unplug);

fn serve(state: &mut Dormer, keyboard: &Keyboard, request: Request) {
    let [keys, mask] = devices_of(keyboard);
    if !state.config.wayland.virtual_input {
        return [keys, mask].into_iter().for_each(|device| state.device_gone(device));
    }
    let is_passed_on =
        keyboard.client().is_some_and(|it| state.wayland.is_grabbing_input_method(&it));
    match request {
        Request::Key { time, key, state: pressed } if is_passed_on => {
            let pressed = if pressed == 0 { KeyState::Released } else { KeyState::Pressed };
            state.wayland.send_past_input_method(|it, serial| it.key(serial, time, key, pressed));
        }
        Request::Modifiers { mods_depressed, mods_latched, mods_locked, group } if is_passed_on => {
            let send = |it: &WlKeyboard, serial| {
                it.modifiers(serial, mods_depressed, mods_latched, mods_locked, group)
            };
            state.wayland.send_past_input_method(send);
        }
        Request::Keymap { fd, size, .. } => {
            state.device_gone(keys);
            let keymaps = read_keymap(fd, size).zip(state.config.keyboard.keymap());
            let new = keymaps.map(|(theirs, ours)| {
                (keys, VirtualKeyboard { theirs, ours, held: BTreeMap::new() })
            });
            state.wayland.virtual_keyboards.extend(new);
        }
        Request::Key { .. } if !state.wayland.virtual_keyboards.contains_key(&keys) => {
            keyboard.post_error(Error::NoKeymap, "send a keymap first");
        }
        Request::Key { key, state: pressed, .. } => state.virtual_key(keys, key, pressed != 0),
        Request::Modifiers { mods_depressed, mods_latched, .. } => {
            for (bit, code) in MODIFIER_KEYS {
                state.key(mask, code, (mods_depressed | mods_latched) & bit != 0);
            }
        }
        _ => {}
    }
}

fn unplug(state: &mut Dormer, keyboard: &Keyboard, (): &()) {
    for device in devices_of(keyboard) {
        state.wayland.virtual_keyboards.remove(&device);
        state.device_gone(device);
    }
}

impl Dormer {
    fn virtual_key(&mut self, device: DeviceId, key: u32, pressed: bool) {
        let Some(keyboard) = self.wayland.virtual_keyboards.get_mut(&device) else { return };
        if !pressed {
            if let Some(code) = keyboard.held.remove(&key) {
                self.key(device, code, false);
            }
            return;
        }
        let Some(symbol) = symbol_at(&keyboard.theirs, key, 0) else { return };
        let Some((code, level)) = find_key(&keyboard.ours, key, symbol) else {
            return self.type_symbol(symbol);
        };
        keyboard.held.insert(key, code);
        let shifter = DeviceId::of((device, "level"));
        LEVEL_KEYS[level].iter().for_each(|&modifier| self.key(shifter, modifier, true));
        self.key(device, code, true);
        self.release_keys_of(shifter);
    }

    /// A window can be typed a symbol that our layout lacks, by giving it a keymap that has it.
    fn type_symbol(&mut self, symbol: Keysym) {
        let seat = self.wayland.keyboard.clone();
        let keymap = format!(
            "xkb_keymap {{ xkb_keycodes {{ <K> = {}; }}; xkb_types {{ }}; xkb_compatibility {{ }}; \
             xkb_symbols {{ key <K> {{ [ {:#x} ] }}; }}; }};",
            1 + XKB_OFFSET,
            symbol.raw(),
        );
        if seat.current_focus().is_some() && seat.set_keymap_from_string(self, keymap).is_ok() {
            let device = DeviceId::of(symbol.raw());
            [true, false].into_iter().for_each(|pressed| self.key(device, 1, pressed));
            self.apply_keymap();
        }
    }
}

/// Returns one device for the keyboard's keys, and one for its mask, which can hold the same keys.
fn devices_of(keyboard: &Keyboard) -> [DeviceId; 2] {
    [0, 1].map(|part| DeviceId::of((keyboard.id(), part)))
}

fn read_keymap(fd: OwnedFd, size: u32) -> Option<Keymap> {
    let mut bytes = vec![0; size.min(KEYMAP_MAX) as usize];
    File::from(fd).read_exact_at(&mut bytes, 0).ok()?;
    let text = String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next()?).into_owned();
    let mut context = xkb::Context::new(xkb::CONTEXT_NO_FLAGS);
    // Its complaints quote the keymap, escape codes and all, straight into our log.
    context.set_log_level(xkb::LogLevel::Critical);
    let (format, flags) = (xkb::KEYMAP_FORMAT_TEXT_V1, xkb::KEYMAP_COMPILE_NO_FLAGS);
    Keymap::new_from_string(&context, text, format, flags)
}

fn symbol_at(keymap: &Keymap, code: u32, level: usize) -> Option<Keysym> {
    let key = Keycode::new(code.checked_add(XKB_OFFSET)?);
    keymap.key_get_syms_by_level(key, 0, level as u32).first().copied()
}

/// The evdev code and the level that give a symbol: the same key if that does, else the plainest.
fn find_key(keymap: &Keymap, same: u32, symbol: Keysym) -> Option<(u32, usize)> {
    // Higher codes are on no real keyboard, and guests running X11 cannot see them.
    let everywhere =
        (0..LEVEL_KEYS.len()).flat_map(|level| (1..248).map(move |code| (code, level)));
    let mut candidates = [(same, 0)].into_iter().chain(everywhere);
    candidates.find(|&(code, level)| symbol_at(keymap, code, level) == Some(symbol))
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::process::Command;
    use std::{env, thread};

    use super::*;

    /// xkbcommon writes to standard error itself, so the test runs again in a process of its own.
    #[test]
    fn a_broken_keymap_is_not_quoted_in_the_log() {
        const INNER: &str = "DORMER_KEYMAP_TEST";
        if env::var_os(INNER).is_some() {
            let keymap = b"xkb_keymap { xkb_keycodes { include \"\x1b[2J\" }; xkb_types { }; \
                           xkb_compatibility { }; xkb_symbols { }; };";
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(keymap).unwrap();
            return assert!(read_keymap(file.into(), keymap.len() as u32).is_none());
        }
        let mut inner = Command::new(env::current_exe().unwrap());
        inner.args(["--exact", thread::current().name().unwrap()]).env(INNER, "1");
        let output = inner.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    }
}
