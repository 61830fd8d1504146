//! The rig's emulated keyboard and tablet.

use serde_json::json;

use crate::Rig;

impl Rig {
    /// Presses keys together on the emulated keyboard, by QEMU's names for them, and lets go.
    pub fn press(&self, keys: &[&str]) {
        for (down, keys) in [(true, keys.to_vec()), (false, keys.iter().rev().copied().collect())] {
            keys.into_iter().for_each(|key| self.set_key(key, down));
        }
    }

    /// Moves the emulated tablet to a place on the screen, from 0 to 1 on each axis.
    pub fn point_at(&self, (x, y): (f64, f64)) {
        let axis = |axis, at: f64| json!({ "type": "abs", "data": { "axis": axis, "value": (at * 32768.0) as u32 } });
        self.qmp("input-send-event", &json!({ "events": [axis("x", x), axis("y", y)] }));
    }

    /// `button` is QEMU's name, such as `left` or `wheel-down`.
    pub fn click(&self, button: &str) {
        for down in [true, false] {
            let event = json!({ "type": "btn", "data": { "down": down, "button": button } });
            self.qmp("input-send-event", &json!({ "events": [event] }));
        }
    }

    pub fn set_key(&self, key: &str, down: bool) {
        let key = json!({ "type": "key", "data": { "down": down, "key": { "type": "qcode", "data": key } } });
        self.qmp("input-send-event", &json!({ "events": [key] }));
    }
}
