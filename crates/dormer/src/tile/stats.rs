//! A tile's frame statistics.

use std::collections::VecDeque;
use std::time::Duration;

use dormer_base::clock::Time;

const WINDOW: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct FrameStats {
    pub frames: u64,
    /// The vblanks that passed while a frame waited.
    pub missed: u64,
    /// When a camera took the last frame that was shown, and how old it was at its vblank.
    pub picture_age: Option<(Time, Duration)>,
    /// When each frame of the last second was shown, and how long it had waited for that.
    recent: VecDeque<(Time, Duration)>,
}

impl FrameStats {
    /// Counts a frame that was shown on an output with this refresh `interval`.
    pub(super) fn note_frame(&mut self, shown: Time, waited: Duration, interval: Duration) {
        self.frames += 1;
        self.missed += (waited.as_nanos() / interval.as_nanos()) as u64;
        while self.recent.pop_front_if(|(time, _)| *time + WINDOW <= shown).is_some() {}
        self.recent.push_back((shown, waited));
    }

    /// The number of frames in the last second.
    pub fn rate(&self, now: Time) -> u32 {
        self.waits(now).count() as u32
    }

    /// The mean wait. `None` if there was no frame.
    pub fn latency(&self, now: Time) -> Option<Duration> {
        self.waits(now).sum::<Duration>().checked_div(self.rate(now))
    }

    fn waits(&self, now: Time) -> impl Iterator<Item = Duration> {
        self.recent.iter().filter(move |(time, _)| *time + WINDOW > now).map(|&(_, waited)| waited)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_second_counts_and_is_kept() {
        let (mut stats, ms) = (FrameStats::default(), Duration::from_millis);
        (1..=150).for_each(|frame| stats.note_frame(ms(20 * frame), ms(frame), ms(20)));
        assert_eq!(stats.recent.len(), 50);
        assert_eq!((stats.rate(ms(3000)), stats.rate(ms(3940))), (50, 3));
        assert_eq!([3940, 4000].map(|now| stats.latency(ms(now))), [Some(ms(149)), None]);
    }
}
