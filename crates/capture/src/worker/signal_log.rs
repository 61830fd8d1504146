//! Logs a camera's troubles without repeating them.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::Signal;

/// After this long without trouble, an old cause is logged again.
const FORGET_AFTER: Duration = Duration::from_secs(30);

pub struct SignalLog {
    camera: String,
    causes: BTreeSet<String>,
    last_loss: Option<Instant>,
    /// The last line said that the signal was lost.
    owes_recovery: bool,
}

impl SignalLog {
    pub fn new(camera: &str) -> Self {
        Self {
            camera: camera.into(),
            causes: BTreeSet::new(),
            last_loss: None,
            owes_recovery: false,
        }
    }

    pub fn note(&mut self, signal: &Signal, now: Instant) {
        match signal {
            Signal::Lost(cause) if self.is_new(cause, now) => {
                tracing::warn!("camera {} has no signal: {cause}", self.camera);
                self.owes_recovery = true;
            }
            Signal::Live if self.owes_recovery => {
                tracing::info!("camera {} has a signal again", self.camera);
                self.owes_recovery = false;
            }
            _ => {}
        }
    }

    fn is_new(&mut self, cause: &str, now: Instant) -> bool {
        if self.last_loss.replace(now).is_some_and(|last| now >= last + FORGET_AFTER) {
            self.causes.clear();
        }
        self.causes.insert(cause.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cause_is_logged_once_until_the_trouble_is_over() {
        let (mut signal_log, start) = (SignalLog::new("rear"), Instant::now());
        let times = (0..100).map(|second| start + Duration::from_secs(second));
        let causes = ["unplugged", "silent"].into_iter().cycle();
        assert_eq!(
            times.zip(causes).filter(|&(now, cause)| signal_log.is_new(cause, now)).count(),
            2
        );
        assert!(signal_log.is_new("silent", start + Duration::from_secs(99) + FORGET_AFTER));
    }
}
