//! The built program, headless, with simulated guests and real Wayland programs.

mod cameraif;
mod cameras;
mod control;
mod fixture;
mod guests;
mod modes;
mod own_client;
mod programs;
mod vbva;
#[path = "../wait.rs"]
mod wait;

use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(40);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
