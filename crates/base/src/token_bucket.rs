//! The token bucket that limits how often a guest can make something happen.

use std::time::{Duration, Instant};

/// Starts full, with `burst` tokens, and gains one token each `interval`.
#[derive(Debug)]
pub struct TokenBucket {
    interval: Duration,
    /// The time that an empty bucket takes to fill.
    capacity: Duration,
    full_at: Instant,
}

impl TokenBucket {
    pub fn new(interval: Duration, burst: u32, now: Instant) -> Self {
        Self { interval, capacity: interval * burst, full_at: now }
    }

    pub fn per_second(rate: u32, burst: u32, now: Instant) -> Self {
        Self::new(Duration::from_secs(1) / rate, burst, now)
    }

    /// When the bucket has a token. That may be in the past.
    pub fn ready_at(&self) -> Instant {
        self.full_at + self.interval - self.capacity
    }

    /// Takes one token, or returns when there will be one.
    pub fn take(&mut self, now: Instant) -> Result<(), Instant> {
        if now < self.ready_at() {
            return Err(self.ready_at());
        }
        self.full_at = self.full_at.max(now) + self.interval;
        Ok(())
    }

    /// Spends tokens at `now`, however few there are, and returns when there will be one again.
    pub fn spend(&mut self, tokens: u64, now: Instant) -> Instant {
        self.full_at = self.full_at.max(now);
        self.charge(tokens.try_into().unwrap_or(u32::MAX));
        self.ready_at()
    }

    /// Spends tokens even if the bucket goes negative. Later callers wait until it has refilled.
    pub fn charge(&mut self, tokens: u32) {
        self.full_at += self.interval * tokens;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_the_rest_is_spaced_out() {
        let start = Instant::now();
        let mut limit = TokenBucket::per_second(10, 3, start);
        assert_eq!((0..9).filter(|_| limit.take(start).is_ok()).count(), 3);
        let retry = start + Duration::from_millis(100);
        assert_eq!(limit.take(start), Err(retry));
        assert_eq!((0..9).filter(|_| limit.take(retry).is_ok()).count(), 1);
    }

    #[test]
    fn a_charge_delays_the_next_token() {
        let start = Instant::now();
        let mut limit = TokenBucket::per_second(10, 3, start);
        limit.charge(5);
        assert_eq!(limit.take(start), Err(start + Duration::from_millis(300)));
    }

    #[test]
    fn a_long_silence_earns_one_burst_only() {
        let start = Instant::now();
        let mut limit = TokenBucket::per_second(10, 3, start);
        let later = start + Duration::from_secs(3600);
        assert_eq!((0..9).filter(|_| limit.take(later).is_ok()).count(), 3);
    }
}
