//! Limits on how often a guest can make something happen.

use std::fmt::Display;
use std::mem;
use std::time::{Duration, Instant};

/// A burst of turns, which come back one each interval.
pub struct Turns {
    interval: Duration,
    /// The time that the rest of a burst takes to come back.
    slack: Duration,
    next: Instant,
}

impl Turns {
    pub fn new(interval: Duration, burst: u32, now: Instant) -> Self {
        let slack = interval * (burst - 1);
        Self { interval, slack, next: now.checked_sub(slack).unwrap_or(now) }
    }

    /// When there will be a turn to take.
    pub fn next(&self) -> Instant {
        self.next
    }

    pub fn take(&mut self, now: Instant) -> bool {
        let is_granted = self.next <= now;
        if is_granted {
            self.next = self.next.max(now.checked_sub(self.slack).unwrap_or(now)) + self.interval;
        }
        is_granted
    }
}

/// Warnings that a guest can cause: one a second, after a burst of 20.
pub struct Log {
    subject: String,
    turns: Turns,
    dropped: u64,
}

impl Log {
    pub fn new(subject: &str) -> Self {
        let turns = Turns::new(Duration::from_secs(1), 20, Instant::now());
        Self { subject: subject.to_owned(), turns, dropped: 0 }
    }

    pub fn warn(&mut self, message: impl Display) {
        if let Some(line) = self.line(message, Instant::now()) {
            tracing::warn!("{line}");
        }
    }

    fn line(&mut self, message: impl Display, now: Instant) -> Option<String> {
        if !self.turns.take(now) {
            self.dropped += 1;
            return None;
        }
        Some(match mem::take(&mut self.dropped) {
            0 => format!("{}: {message}", self.subject),
            dropped => format!("{}: {message} ({dropped} earlier messages dropped)", self.subject),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_one_burst_and_counted() {
        let mut log = Log::new("web");
        let later = Instant::now() + Duration::from_secs(3600);
        assert_eq!((0..100).filter_map(|_| log.line("bad", later)).count(), 20);
        assert_eq!(log.turns.next(), later + Duration::from_secs(1));
        let line = log.line("bad", log.turns.next());
        assert_eq!(line.unwrap(), "web: bad (80 earlier messages dropped)");
    }
}
