//! Keys: bindings first, then whoever has the focus.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use dormer_config::Command;
use dormer_confine::Selection;
use dormer_devices::{Action, InputQueue, Role};
use smithay::backend::input::KeyState;
use smithay::desktop::LayerSurface;
use smithay::input::keyboard::{Keycode, Keysym, KeysymHandle, LedState, ModifiersState};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::SERIAL_COUNTER;
use smithay::wayland::shell::wlr_layer::KeyboardInteractivity;

use super::{DeviceId, bindings, timestamp};
use crate::render::surface_tree;
use crate::state::Dormer;
use crate::tile::TileId;
use crate::wayland::Confined;

/// XKB's key codes are evdev's plus this.
pub const XKB_OFFSET: u32 = 8;
const LOGO_KEYS: [u32; 2] = [125, 126];
const ENTER_KEYS: [u32; 2] = [28, 96];

#[derive(Default)]
pub struct Keyboard {
    held: BTreeSet<(u32, DeviceId)>,
    /// Held keys that a binding took, whose release nobody is to see.
    taken: BTreeSet<u32>,
    /// Super, until it is clear that no binding follows. Alone it opens many guests' menus.
    withheld: BTreeSet<u32>,
    /// Held keys that a guest knows of.
    sent: BTreeMap<u32, Arc<InputQueue>>,
    /// The tile that keys go to. `None` while a panel has them.
    tile: Option<TileId>,
    /// A panel that the user has clicked into.
    pub(super) panel: Option<LayerSurface>,
    /// The lights by Dormer's own keymap.
    pub own_leds: LedState,
    shown_leds: LedState,
}

impl Keyboard {
    pub fn tile(&self) -> Option<TileId> {
        self.tile
    }

    /// Has a panel keep the keyboard until the user picks a tile.
    pub fn set_panel(&mut self, panel: Option<LayerSurface>) {
        self.panel = panel;
    }

    pub fn forget_panel(&mut self, gone: &LayerSurface) {
        self.panel.take_if(|panel| panel == gone);
    }

    fn is_held(&self, code: u32) -> bool {
        self.held.iter().any(|&(held, _)| held == code)
    }
}

impl Dormer {
    /// Handles a key, given by its evdev code.
    pub fn key(&mut self, device: DeviceId, code: u32, pressed: bool) {
        let was_held = self.keyboard.is_held(code);
        match pressed {
            true => self.keyboard.held.insert((code, device)),
            false => self.keyboard.held.remove(&(code, device)),
        };
        // With two keyboards, a key is down while it is down on either.
        if self.keyboard.is_held(code) == was_held {
            return;
        }
        // The release of the keys that have locked the screen or switched it off must not wake it.
        if pressed {
            self.note_activity();
        }
        self.update_layout();
        let is_locked = self.tiles.layout().is_locked();
        let (seat, keycode) =
            (self.wayland.keyboard.clone(), Keycode::new(code.saturating_add(XKB_OFFSET)));
        let state = if pressed { KeyState::Pressed } else { KeyState::Released };
        let ((binding, pasted), modifiers_changed) =
            seat.input_intercept(self, keycode, state, |dormer, held, key| {
                let binding = bindings::find(&dormer.config.bindings, held, &key);
                let binding =
                    binding.filter(|it| !is_locked || matches!(it.command, Command::Terminal(_)));
                (binding.filter(|_| pressed).cloned(), pasted_selections(held, &key))
            });
        if let Some(binding) = binding {
            self.keyboard.taken.insert(code);
            self.keyboard.withheld.clear();
            return self.run_command(binding.command);
        }
        if self.keyboard.taken.remove(&code) {
            return;
        }
        let question = self.chrome.notice().and_then(|notice| notice.question);
        if pressed && !modifiers_changed && self.chrome.dismiss_overlays(&mut self.tiles) {
            self.keyboard.taken.insert(code);
            return question
                .filter(|_| ENTER_KEYS.contains(&code))
                .into_iter()
                .for_each(|it| self.confirm(it));
        }
        if pressed && is_locked {
            self.start_locker();
        } else if pressed && !modifiers_changed {
            self.note_input(seat.current_focus().as_ref());
        }
        if pressed && let Some(confined) = seat.current_focus().as_ref().and_then(Confined::of) {
            pasted.iter().for_each(|&selection| confined.sandbox.allow_paste(selection));
        }
        // The seat has no focus while a guest does, but must still know which keys are down.
        // An input method, though, must not see what is typed to a guest or to the locker.
        let (serial, time) = (SERIAL_COUNTER.next_serial(), timestamp());
        if self.wayland.has_input_method_grab() && (is_locked || seat.current_focus().is_none()) {
            let held = seat.modifier_state().serialized;
            self.wayland.send_past_input_method(|keyboard, serial| {
                keyboard.key(serial, time, code, state.into());
                keyboard.modifiers(
                    serial,
                    held.depressed,
                    held.latched,
                    held.locked,
                    held.layout_effective,
                );
            });
        } else {
            seat.input_forward(self, keycode, state, serial, time, modifiers_changed);
        }
        let binds_logo = self.config.bindings.iter().any(|it| it.chord.modifiers.logo);
        if pressed && binds_logo && LOGO_KEYS.contains(&code) {
            self.keyboard.withheld.insert(code);
        } else {
            if self.keyboard.withheld.contains(&code) || pressed && !modifiers_changed {
                self.send_withheld_keys();
            }
            self.send_key(code, pressed);
        }
    }

    pub(super) fn send_withheld_keys(&mut self) {
        mem::take(&mut self.keyboard.withheld)
            .into_iter()
            .for_each(|code| self.send_key(code, true));
    }

    pub fn forget_withheld_keys(&mut self) {
        self.keyboard.withheld.clear();
    }

    fn send_key(&mut self, code: u32, pressed: bool) {
        let guest = if pressed { self.focused_guest() } else { self.keyboard.sent.remove(&code) };
        if let Some(guest) = guest {
            guest.send(Action::Key { code, pressed });
            self.keyboard.sent.extend(pressed.then_some((code, guest)));
        }
    }

    pub fn release_keys_of(&mut self, device: DeviceId) {
        let held = self.keyboard.held.clone().into_iter().filter(|it| it.1 == device);
        held.for_each(|(code, _)| self.key(device, code, false));
    }

    /// Gives the keyboard to whoever should have it now.
    pub(super) fn move_keyboard(&mut self) {
        let in_menu = self.wayland.top_menu().is_some();
        self.keyboard.panel.take_if(|layer| !in_menu && !layer.can_receive_keyboard_focus());
        let panel = self.panel_with_keyboard();
        let tile = self.tiles.layout().focused().filter(|_| panel.is_none());
        let old = mem::replace(&mut self.keyboard.tile, tile);
        if old != tile {
            self.keyboard.withheld.clear();
            for (code, guest) in mem::take(&mut self.keyboard.sent) {
                guest.send(Action::Key { code, pressed: false });
            }
        }
        // Programs do not expect the keyboard before their window has a picture.
        let window = tile.and_then(|tile| self.tiles.get(tile)?.window());
        let window =
            window.filter(|window| window.bounds.is_some()).map(|window| window.surface.clone());
        let locker = self.outputs.values().find_map(|output| Some(output.lock_screen()?.0.clone()));
        let root = locker.or(panel).or(window);
        self.wayland.dismiss_menus_outside(root.as_ref());
        let (seat, focus) = (self.wayland.keyboard.clone(), self.wayland.top_menu().or(root));
        if seat.current_focus() != focus {
            #[cfg(feature = "xwayland")]
            self.focus_x11_window(None);
            self.wayland.offer_selections(focus.as_ref());
            seat.set_focus(self, focus.clone(), SERIAL_COUNTER.next_serial());
            #[cfg(feature = "xwayland")]
            self.focus_x11_window(focus.as_ref());
        }
    }

    /// Sets the keyboards' lights. They are a console's own while it has the focus.
    pub fn show_leds(&mut self) {
        let guests = self.keyboard.tile.and_then(|tile| self.tiles.get(tile)?.screen()?.info.leds);
        let leds = guests.map_or(self.keyboard.own_leds, |it| LedState {
            num: Some(it.num),
            caps: Some(it.caps),
            scroll: Some(it.scroll),
        });
        if mem::replace(&mut self.keyboard.shown_leds, leds) != leds
            && let Some(drm) = self.backend.drm()
        {
            drm.set_leds(leds);
        }
    }

    fn focused_guest(&self) -> Option<Arc<InputQueue>> {
        self.inputs.queue_for(self.tiles.get(self.keyboard.tile?)?, &self.tiles, Role::Keyboard)
    }

    /// A launcher or a lock screen that insists on it, else the panel that was clicked.
    fn panel_with_keyboard(&self) -> Option<WlSurface> {
        let is_shown = |layer: &LayerSurface| surface_tree::bounds(layer.wl_surface()).is_some();
        let insists = |layer: &LayerSurface| {
            layer.cached_state().keyboard_interactivity == KeyboardInteractivity::Exclusive
        };
        let above = self.outputs.values().flat_map(|output| output.layers_above());
        let insisting = above.map(|(layer, _)| layer).filter(is_shown).rfind(insists);
        let clicked = self.keyboard.panel.clone().filter(|_| !self.tiles.layout().is_locked());
        let layer = insisting.or(clicked.filter(is_shown))?;
        Some(layer.wl_surface().clone())
    }
}

/// The selections that programs paste at this key.
fn pasted_selections(held: &ModifiersState, key: &KeysymHandle) -> &'static [Selection] {
    match bindings::latin_symbol(key) {
        Some(Keysym::v) if held.ctrl => &[Selection::Clipboard],
        Some(Keysym::XF86_Paste) => &[Selection::Clipboard],
        Some(Keysym::Insert) if held.shift => &[Selection::Clipboard, Selection::Primary],
        _ => &[],
    }
}
