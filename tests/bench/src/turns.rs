//! Contenders take turns, so that whatever else the machine is doing falls on all alike.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::clock::milliseconds;
use crate::stats::median;

pub const TURN: Duration = Duration::from_secs(1);
/// For the page faults, imports and shaders of the first frames.
pub const WARM_UP: Duration = Duration::from_millis(300);

/// A way of getting frames onto a screen.
pub trait Contender {
    /// Shows frames for about `length`.
    fn take_turn(&mut self, length: Duration) -> Result<Turn>;
}

pub struct Turn {
    pub cpu: Duration,
    /// How much of that is reported by itself too: a peer's copying, or a test camera's drawing.
    pub part: Duration,
    /// How many frames were shown, counting each guest's.
    pub frames: u64,
}

/// Medians over the rounds, in milliseconds of CPU time a frame.
#[derive(Clone, Copy)]
pub struct Cost {
    pub cpu: f64,
    pub part: f64,
}

pub fn compare<const N: usize>(
    rounds: u32,
    mut contenders: [&mut dyn Contender; N],
) -> Result<[Cost; N]> {
    for contender in &mut contenders {
        contender.take_turn(WARM_UP)?;
    }
    let mut turns = [const { Vec::new() }; N];
    for round in 0..rounds as usize {
        for index in (0..N).map(|place| (place + round) % N) {
            let turn = contenders[index].take_turn(TURN)?;
            ensure!(turn.frames > 0, "no frame was shown in {TURN:?}");
            turns[index].push(turn);
        }
    }
    Ok(turns.map(|turns| cost(&turns)))
}

fn cost(turns: &[Turn]) -> Cost {
    let a_frame = |time: fn(&Turn) -> Duration| {
        median(turns.iter().map(|turn| milliseconds(time(turn)) / turn.frames as f64))
    };
    Cost { cpu: a_frame(|turn| turn.cpu), part: a_frame(|turn| turn.part) }
}
