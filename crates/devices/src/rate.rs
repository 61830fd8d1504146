//! Limits on how often a guest can make something happen.

use std::time::{Duration, Instant};

/// Lets a burst through, and after that one thing each interval.
#[derive(Debug)]
pub struct RateLimit {
    interval: Duration,
    burst: Duration,
    /// When everything let through so far will have been paid for.
    paid_at: Instant,
}

impl RateLimit {
    pub fn new(per_second: u32, burst: u32, now: Instant) -> Self {
        let interval = Duration::from_secs(1) / per_second;
        Self { interval, burst: interval * burst, paid_at: now }
    }

    /// Takes turns that cannot be refused any more, and that later ones have to wait for.
    pub fn charge(&mut self, turns: u32) {
        self.paid_at += self.interval * turns;
    }

    /// Takes one turn, or says when to ask again.
    pub fn take(&mut self, now: Instant) -> Result<(), Instant> {
        let paid_at = self.paid_at.max(now) + self.interval;
        if paid_at > now + self.burst {
            return Err(paid_at - self.burst);
        }
        self.paid_at = paid_at;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_the_rest_is_spaced_out() {
        let start = Instant::now();
        let mut limit = RateLimit::new(10, 3, start);
        assert_eq!((0..9).filter(|_| limit.take(start).is_ok()).count(), 3);
        let retry = start + Duration::from_millis(100);
        assert_eq!(limit.take(start), Err(retry));
        assert_eq!((0..9).filter(|_| limit.take(retry).is_ok()).count(), 1);
    }

    #[test]
    fn a_charge_delays_the_next_turn() {
        let start = Instant::now();
        let mut limit = RateLimit::new(10, 3, start);
        limit.charge(5);
        assert_eq!(limit.take(start), Err(start + Duration::from_millis(300)));
    }

    #[test]
    fn a_long_silence_earns_one_burst_only() {
        let start = Instant::now();
        let mut limit = RateLimit::new(10, 3, start);
        let later = start + Duration::from_secs(3600);
        assert_eq!((0..9).filter(|_| limit.take(later).is_ok()).count(), 3);
    }
}
