//! How a tile has fared over the last second.

use std::collections::VecDeque;
use std::time::Duration;

use crate::clock::Time;

const WINDOW: Duration = Duration::from_secs(1);

/// When each of its recent frames was shown, and how long it had waited for that.
#[derive(Default)]
pub struct Meter(VecDeque<(Time, Duration)>);

impl Meter {
    pub fn note_frame(&mut self, shown: Time, waited: Duration) {
        while self.0.pop_front_if(|(time, _)| *time + WINDOW <= shown).is_some() {}
        self.0.push_back((shown, waited));
    }

    pub fn rate(&self, now: Time) -> u32 {
        self.waits(now).count() as u32
    }

    /// The mean wait. `None` if there was no frame.
    pub fn latency(&self, now: Time) -> Option<Duration> {
        self.waits(now).sum::<Duration>().checked_div(self.rate(now))
    }

    fn waits(&self, now: Time) -> impl Iterator<Item = Duration> {
        self.0.iter().filter(move |(time, _)| *time + WINDOW > now).map(|&(_, waited)| waited)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_second_counts_and_is_kept() {
        let (mut meter, ms) = (Meter::default(), Duration::from_millis);
        (1..=150).for_each(|frame| meter.note_frame(ms(20 * frame), ms(frame)));
        assert_eq!(meter.0.len(), 50);
        assert_eq!((meter.rate(ms(3000)), meter.rate(ms(3940))), (50, 3));
        assert_eq!([3940, 4000].map(|now| meter.latency(ms(now))), [Some(ms(149)), None]);
    }
}
