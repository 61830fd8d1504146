//! Which of a camera's frames a guest gets, and their numbers.

/// A guest within this of the camera's rate gets every frame.
const NEARLY_ALL: f64 = 0.99;

/// Paces a guest's stream by counting frames, so that jitter never looks like a drop.
#[derive(Debug)]
pub struct Pacer {
    /// The camera's number for the last frame that was seen.
    seen: Option<u64>,
    /// How far the guest's stream has got, in its own frames.
    position: f64,
}

impl Pacer {
    /// A stream whose first frame gets this number.
    pub fn starting_at(number: u32) -> Self {
        Self { seen: None, position: number.into() }
    }

    /// The lowest number that the next frame can have.
    pub fn next_number(&self) -> u32 {
        (number_at(self.position) as u32).wrapping_add(self.seen.is_some().into())
    }

    pub fn is_new(&self, frame: u64) -> bool {
        self.seen.is_none_or(|seen| frame > seen)
    }

    /// The guest's number for this frame, if it is due one. It wants `share` of all frames.
    pub fn advance(&mut self, frame: u64, share: f64) -> Option<u32> {
        let before = number_at(self.position);
        let Some(seen) = self.seen.replace(frame) else { return Some(before as u32) };
        let share = if share >= NEARLY_ALL { 1.0 } else { share };
        self.position += frame.saturating_sub(seen) as f64 * share;
        Some(number_at(self.position)).filter(|&now| now > before).map(|now| now as u32)
    }
}

/// The small addition is for sums such as three thirds.
fn number_at(position: f64) -> u64 {
    (position + 1e-6) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers(frames: &[u64], share: f64) -> Vec<Option<u32>> {
        let mut pacer = Pacer::starting_at(0);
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
