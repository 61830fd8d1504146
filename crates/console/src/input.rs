//! Turns a guest's input events into RFB messages.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use dormer_protocol::kbdif::Event;

use crate::{rfb, scancodes};

/// evdev's left, middle and right buttons, in the order of their bits.
const BUTTONS: [u32; 3] = [0x110, 0x112, 0x111];
const WHEEL_UP: u8 = 1 << 3;
const WHEEL_DOWN: u8 = 1 << 4;
/// Each step takes two messages, and steps add up while a server does not read.
const WHEEL_STEPS_MAX: u32 = 32;

#[derive(Default)]
pub struct InputEncoder {
    /// Whether the server has said that it takes scancodes. Any other would hang up on one.
    pub sends_keys: bool,
    buttons: u8,
    /// `None` while the pointer is relative.
    position: Option<(u16, u16)>,
    /// The scancodes that the server has been told are down.
    pressed: BTreeSet<u8>,
    /// The scancode of the key that is held, and when it next repeats.
    repeat: Option<(u8, Instant)>,
}

impl InputEncoder {
    pub fn set_absolute(&mut self, is_absolute: bool) {
        self.position = is_absolute.then(|| self.position.unwrap_or_default());
    }

    /// A key that this event presses first repeats at `repeat_at`.
    pub fn encode(&mut self, event: Event, repeat_at: Option<Instant>) -> Vec<u8> {
        match event {
            Event::Key { code, pressed } => match BUTTONS.iter().position(|&it| it == code) {
                Some(bit) => {
                    self.buttons = self.buttons & !(1 << bit) | u8::from(pressed) << bit;
                    self.at_rest(self.buttons)
                }
                None => self.key(code, pressed, repeat_at),
            },
            Event::Position { x, y, wheel } if self.position.is_some() => {
                self.position = Some((x as u16, y as u16));
                [self.at_rest(self.buttons), self.scroll(wheel)].concat()
            }
            Event::Motion { dx, dy, wheel } if self.position.is_none() => {
                let limit = i32::from(rfb::NO_MOTION);
                let offset = |distance: i32| (limit + distance.clamp(-limit, limit)) as u16;
                [rfb::pointer(self.buttons, (offset(dx), offset(dy))), self.scroll(wheel)].concat()
            }
            _ => Vec::new(),
        }
    }

    pub fn next_repeat(&self) -> Option<Instant> {
        Some(self.repeat?.1)
    }

    /// Presses the held key again if that is due. A real keyboard does this, and QEMU's does not.
    pub fn repeat(&mut self, now: Instant, interval: Option<Duration>) -> Vec<u8> {
        let Some((scancode, _)) = self.repeat.take_if(|(_, due)| *due <= now) else {
            return Vec::new();
        };
        self.repeat = interval.map(|interval| (scancode, now + interval));
        self.send_key(scancode, true)
    }

    fn key(&mut self, code: u32, is_pressed: bool, repeat_at: Option<Instant>) -> Vec<u8> {
        let Some(scancode) = scancodes::from_evdev(code).filter(|_| self.sends_keys) else {
            return Vec::new();
        };
        self.repeat.take_if(|(held, _)| *held == scancode);
        if is_pressed && scancodes::repeats(code) {
            self.repeat = repeat_at.map(|due| (scancode, due));
        }
        self.send_key(scancode, is_pressed)
    }

    /// Withholds the presses at which QEMU would leave the guest for another of its consoles, such
    /// as its monitor. QEMU never passes those on. It takes the right Alt for AltGr.
    fn send_key(&mut self, scancode: u8, is_pressed: bool) -> Vec<u8> {
        let switches_console = scancodes::DIGITS.contains(&scancode)
            && self.pressed.contains(&scancodes::LEFT_ALT)
            && scancodes::CTRLS.iter().any(|ctrl| self.pressed.contains(ctrl));
        if !is_pressed {
            self.pressed.remove(&scancode);
        } else if switches_console {
            self.repeat = None;
            return Vec::new();
        } else {
            self.pressed.insert(scancode);
        }
        rfb::key(scancode, is_pressed)
    }

    fn scroll(&self, steps: i32) -> Vec<u8> {
        let wheel = if steps < 0 { WHEEL_UP } else { WHEEL_DOWN };
        let step = [self.at_rest(self.buttons | wheel), self.at_rest(self.buttons)].concat();
        step.repeat(steps.unsigned_abs().min(WHEEL_STEPS_MAX) as usize)
    }

    /// A pointer message that moves nothing.
    fn at_rest(&self, buttons: u8) -> Vec<u8> {
        rfb::pointer(buttons, self.position.unwrap_or((rfb::NO_MOTION, rfb::NO_MOTION)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_key_pressed_repeats_until_its_own_release() {
        let (start, interval) = (Instant::now(), Duration::from_millis(30));
        let (due, key) = (start + interval * 10, |code, pressed| Event::Key { code, pressed });
        let mut encoder = InputEncoder { sends_keys: true, ..InputEncoder::default() };
        for (code, pressed) in [(30, true), (103, true), (42, true), (30, false)] {
            encoder.encode(key(code, pressed), Some(due));
        }
        assert_eq!(encoder.repeat(start, Some(interval)), []);
        assert_eq!(encoder.repeat(due, Some(interval)), rfb::key(0xc8, true));
        assert_eq!(encoder.next_repeat(), Some(due + interval));
        encoder.encode(key(103, false), Some(due));
        assert_eq!(encoder.next_repeat(), None);
    }

    #[test]
    fn a_digit_that_is_held_stops_repeating_under_ctrl_and_alt() {
        let (now, interval) = (Instant::now(), Some(Duration::ZERO));
        let mut encoder = InputEncoder { sends_keys: true, ..InputEncoder::default() };
        for code in [3, 29, 56] {
            let sent = encoder.encode(Event::Key { code, pressed: true }, Some(now));
            assert_eq!(sent, rfb::key(code as u8, true));
        }
        assert_eq!(encoder.repeat(now, interval), []);
        let release = encoder.encode(Event::Key { code: 3, pressed: false }, None);
        assert_eq!(release, rfb::key(3, false));
    }
}
