//! The rate limit on what a guest can put in the log, and the trace of a flip.

use std::fmt::Display;
use std::time::Instant;

use tracing::Span;

use crate::TokenBucket;

/// The `tracing` target of a flip's span and of its steps.
pub const FLIP_TARGET: &str = "dormer::flip";
const LINES_PER_SECOND: u32 = 1;
const LINE_BURST: u32 = 20;

/// Logs a step of the flip that `span` stands for, if flips are being traced.
pub fn trace_flip(span: &Span, step: impl Display) {
    if !span.is_disabled() {
        tracing::debug!(target: FLIP_TARGET, parent: span, "{step}");
    }
}

/// Drops the messages that come too fast, and says in the next line how many there were.
pub struct LimitedLog {
    /// Each line starts with this.
    pub subject: String,
    lines: TokenBucket,
    dropped: u64,
}

impl LimitedLog {
    pub fn new(subject: &str) -> Self {
        let lines = TokenBucket::per_second(LINES_PER_SECOND, LINE_BURST, Instant::now());
        Self { subject: subject.to_owned(), lines, dropped: 0 }
    }

    pub fn info(&mut self, message: impl Display) {
        if let Some(line) = self.line(message, Instant::now()) {
            tracing::info!("{line}");
        }
    }

    pub fn warn(&mut self, message: impl Display) {
        if let Some(line) = self.line(message, Instant::now()) {
            tracing::warn!("{line}");
        }
    }

    fn line(&mut self, message: impl Display, now: Instant) -> Option<String> {
        if self.lines.take(now).is_err() {
            self.dropped += 1;
            return None;
        }
        Some(match std::mem::take(&mut self.dropped) {
            0 => format!("{}: {message}", self.subject),
            dropped => format!("{}: {message} ({dropped} earlier messages dropped)", self.subject),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_is_cut_to_one_burst_and_counted() {
        let mut log = LimitedLog::new("web");
        let later = Instant::now() + Duration::from_secs(3600);
        assert_eq!((0..100).filter_map(|_| log.line("bad", later)).count(), 20);
        assert_eq!(log.lines.ready_at(), later + Duration::from_secs(1));
        let line = log.line("bad", log.lines.ready_at());
        assert_eq!(line.unwrap(), "web: bad (80 earlier messages dropped)");
    }
}
