//! Repeatable stand-ins for sensors and chance. Time is `f64` seconds until it has been reduced to
//! a cycle, so that motion stays smooth however long a guest runs.

use std::f32::consts::TAU;

/// How far `time` is through a cycle of `period` seconds, from 0 to 1.
pub fn cycle(time: f64, period: f64) -> f32 {
    (time / period).fract() as f32
}

/// A sine of `period` seconds.
pub fn wave(time: f64, period: f64) -> f32 {
    (cycle(time, period) * TAU).sin()
}

/// A value from 0 to 1 that looks random but depends only on its arguments.
pub fn chance(seed: usize, index: usize) -> f32 {
    let stir = |bits: u64| (bits ^ (bits >> 31)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = stir(stir(stir(seed as u64 + 1) ^ index as u64));
    (bits >> 40) as f32 / (1 << 24) as f32
}

/// Glides between values from 0 to 1, reaching a new one at each whole `position`.
pub fn drift(seed: usize, position: f64) -> f32 {
    let [from, to] = [0, 1].map(|step| chance(seed, (position as usize).wrapping_add(step)));
    from + (to - from) * ramp(0.0, 1.0, position.fract() as f32)
}

/// Eases from 0 to 1 as `value` goes from `start` to `end`.
pub fn ramp(start: f32, end: f32, value: f32) -> f32 {
    let part = ((value - start) / (end - start)).clamp(0.0, 1.0);
    part * part * (3.0 - 2.0 * part)
}
