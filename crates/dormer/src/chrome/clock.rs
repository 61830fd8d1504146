//! The time of day, for the bar.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

#[derive(Default)]
pub struct Clock {
    /// Since 1970.
    minute: u64,
    pub text: String,
}

impl Clock {
    /// Returns whether the text has changed, and how long it is until the next minute.
    pub fn update(&mut self) -> (bool, Duration) {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let minute = now.as_secs() / 60;
        let has_changed = std::mem::replace(&mut self.minute, minute) != minute;
        if has_changed {
            self.text = jiff::ZonedDateTime::now().strftime("%a %-d %b  %H:%M").to_string();
        }
        (has_changed, Duration::from_secs(60 * (minute + 1)) - now)
    }
}
