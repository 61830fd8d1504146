//! Which of a camera's frames a guest gets, and their numbers.

/// A guest within this of the camera's rate gets every frame.
const NEARLY_ALL: f64 = 0.99;

/// Paces a guest's stream by counting frames, so that jitter never looks like a drop.
#[derive(Debug, Default)]
pub struct Pacer {
    /// The camera's number for the last frame that was seen.
    seen: Option<u64>,
    /// How far the guest's stream has got, in its own frames.
    position: f64,
}

impl Pacer {
    pub fn is_new(&self, frame: u64) -> bool {
        self.seen.is_none_or(|seen| frame > seen)
    }

    /// The guest's number for this frame, if it is due one. It wants `share` of all frames.
    pub fn advance(&mut self, frame: u64, share: f64) -> Option<u32> {
        let Some(seen) = self.seen.replace(frame) else { return Some(0) };
        let share = if share >= NEARLY_ALL { 1.0 } else { share };
        // The hair is for sums such as three thirds.
        let number = |position: f64| (position + 1e-6) as u64;
        let before = number(self.position);
        self.position += frame.saturating_sub(seen) as f64 * share;
        Some(number(self.position)).filter(|&now| now > before).map(|now| now as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(frames: &[u64], share: f64) -> Vec<Option<u32>> {
        let mut pacer = Pacer::default();
        frames.iter().map(|&frame| pacer.advance(frame, share)).collect()
    }

    #[test]
    fn a_lower_rate_skips_frames_without_a_gap_in_their_numbers() {
        let expected = [Some(0), None, None, Some(1), None, None, Some(2)];
        assert_eq!(numbers(&[7, 8, 9, 10, 11, 12, 13], 1.0 / 3.0), expected);
    }

    #[test]
    fn frames_that_the_camera_dropped_leave_a_gap_at_any_rate() {
        assert_eq!(numbers(&[7, 8, 11], 2.0), [Some(0), Some(1), Some(4)]);
        assert_eq!(numbers(&[7, 9, 15], 0.5), [Some(0), Some(1), Some(4)]);
    }
}
