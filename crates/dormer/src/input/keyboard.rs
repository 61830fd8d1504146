//! Keys: bindings first, then whoever has the focus.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use dormer_config::Command;
use dormer_devices::{Action, InputQueue, Role};
use dormer_layout::Mode;
use smithay::backend::input::KeyState;
use smithay::desktop::LayerSurface;
use smithay::input::keyboard::{Keycode, LedState};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::SERIAL_COUNTER;
use smithay::wayland::shell::wlr_layer::KeyboardInteractivity;

use super::{DeviceId, bindings, timestamp};
use crate::render::surface_tree;
use crate::state::Dormer;
use crate::tile::{Tile, TileId, Use};

/// XKB's key codes are evdev's plus this.
pub const XKB_OFFSET: u32 = 8;
const LOGO_KEYS: [u32; 2] = [125, 126];
const ENTER_KEYS: [u32; 2] = [28, 96];
const ESCAPE_KEY: u32 = 1;
/// The keys 1 to 9. With Ctrl and Alt, QEMU's window takes them to open its monitor.
const DIGIT_KEYS: std::ops::RangeInclusive<u32> = 2..=10;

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
    /// The panel that the user is in the middle of typing into.
    pub(super) typing_in: Option<WlSurface>,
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

    /// Returns whether the user was typing into it.
    pub fn forget_panel(&mut self, gone: &LayerSurface) -> bool {
        self.panel.take_if(|panel| panel == gone);
        self.typing_in.take_if(|surface| surface == gone.wl_surface()).is_some()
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
        let (binding, modifiers_changed) =
            seat.input_intercept(self, keycode, state, |dormer, held, key| {
                let binding = bindings::find(&dormer.config.bindings, held, &key);
                let binding =
                    binding.filter(|it| !is_locked || matches!(it.command, Command::Terminal(_)));
                binding.filter(|_| pressed).cloned()
            });
        if let Some(binding) = binding {
            self.keyboard.taken.insert(code);
            self.keyboard.withheld.clear();
            self.keyboard.typing_in = None;
            return self.run_command(binding.command);
        }
        if self.keyboard.taken.remove(&code) {
            return;
        }
        let (held, is_stroke) = (seat.modifier_state(), pressed && !modifiers_changed);
        if is_stroke && let Some(question) = self.chrome.dismiss_overlays(&mut self.tiles) {
            self.keyboard.taken.insert(code);
            if ENTER_KEYS.contains(&code) {
                self.confirm(question);
            }
            return;
        }
        let tile = self.keyboard.tile.and_then(|tile| self.tiles.get(tile));
        let is_for_guests_window = tile.is_some_and(Tile::is_guests_window);
        // Whoever stands at a kiosk or sits in a vehicle must not get QEMU's monitor.
        let is_public = is_for_guests_window && self.config.layout.mode != Mode::Tiled;
        if pressed && is_public && held.ctrl && held.alt && DIGIT_KEYS.contains(&code) {
            self.keyboard.taken.insert(code);
            return;
        }
        if pressed && is_locked {
            self.start_locker();
        } else if is_stroke {
            self.note_input(seat.current_focus().as_ref());
            self.note_stroke(
                held.ctrl || held.alt || code == ESCAPE_KEY || ENTER_KEYS.contains(&code),
            );
        }

        // The seat has no focus while a guest does, but must still know which keys are down.
        // An input method, though, must not see what is typed to a guest or to the locker.
        let (serial, time) = (SERIAL_COUNTER.next_serial(), timestamp());
        let is_private = is_locked || is_for_guests_window || seat.current_focus().is_none();
        // The grab of one that has been disconnected lasts until it has hung up.
        let is_allowed = self.config.wayland.virtual_input;
        if (is_private || !is_allowed) && self.wayland.has_input_method_grab() {
            let held = held.serialized;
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
            if self.keyboard.withheld.contains(&code) || is_stroke {
                self.send_withheld_keys();
            }
            self.send_key(code, pressed);
        }
    }

    /// Records whether the user is typing, which decides who gets the keyboard if its holder goes.
    fn note_stroke(&mut self, is_command: bool) {
        match self.keyboard.tile {
            Some(tile) => {
                self.tiles.note_use(tile, if is_command { Use::Commanded } else { Use::Typed })
            }
            None => {
                let panel = self.wayland.keyboard.current_focus();
                self.keyboard.typing_in = panel.filter(|_| !is_command);
            }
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
