//! Whether there is a picture. The clock decides, so that a stuck driver cannot freeze one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Frame;

pub const FROZEN: &str = "its frames are all the same; check the camera's cable and power";

/// Whether a camera has a picture to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Nobody watches.
    Idle,
    /// The first frame is on its way.
    Starting,
    Live,
    /// There is no picture: the cause, and the fix where there is one.
    Lost(String),
}

#[derive(Default)]
pub enum CaptureState {
    #[default]
    Idle,
    Starting {
        since: Instant,
        grace: Duration,
    },
    Live {
        frame: Arc<Frame>,
        since: Instant,
        timeout: Duration,
        /// Frames have come since, and were all the same.
        is_frozen: bool,
    },
    Lost(String),
}

impl CaptureState {
    pub fn stale_at(&self) -> Option<Instant> {
        match *self {
            Self::Starting { since, grace } => Some(since + grace),
            Self::Live { since, timeout, .. } => Some(since + timeout),
            Self::Idle | Self::Lost(_) => None,
        }
    }

    pub fn is_stale(&self, now: Instant) -> bool {
        self.stale_at().is_some_and(|deadline| now >= deadline)
    }

    pub fn signal(&self, now: Instant) -> Signal {
        match self {
            Self::Idle => Signal::Idle,
            Self::Starting { grace, .. } if self.is_stale(now) => {
                Signal::Lost(format!("no frame came within {} ms of the start", grace.as_millis()))
            }
            Self::Starting { .. } => Signal::Starting,
            Self::Live { is_frozen: true, .. } if self.is_stale(now) => Signal::Lost(FROZEN.into()),
            Self::Live { timeout, .. } if self.is_stale(now) => {
                Signal::Lost(format!("no frame came for {} ms", timeout.as_millis()))
            }
            Self::Live { .. } => Signal::Live,
            Self::Lost(cause) => Signal::Lost(cause.clone()),
        }
    }

    pub fn frame(&self, now: Instant) -> Option<Arc<Frame>> {
        match self {
            Self::Live { frame, .. } if !self.is_stale(now) => Some(frame.clone()),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::worker::tests::frame;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn a_frame_is_withdrawn_at_its_timeout() {
        let since = Instant::now();
        let capture = CaptureState::Live {
            frame: Arc::new(frame(0)),
            since,
            timeout: 100 * MS,
            is_frozen: false,
        };
        assert_eq!(capture.stale_at(), Some(since + 100 * MS));
        assert_eq!(capture.signal(since + 99 * MS), Signal::Live);
        assert!(capture.frame(since + 99 * MS).is_some());
        assert_eq!(
            capture.signal(since + 100 * MS),
            Signal::Lost("no frame came for 100 ms".into())
        );
        assert!(capture.frame(since + 100 * MS).is_none());
    }

    #[test]
    fn a_start_that_gives_no_frame_becomes_a_loss() {
        let since = Instant::now();
        let capture = CaptureState::Starting { since, grace: 2000 * MS };
        assert_eq!(capture.signal(since + 1999 * MS), Signal::Starting);
        assert!(matches!(capture.signal(since + 2000 * MS), Signal::Lost(_)));
    }
}
