//! The built program, headless, with simulated guests and real Wayland programs.

mod actors;
mod bad_config;
mod cameraif;
mod cameras;
mod clipboard;
mod confined;
mod consoles;
mod control;
mod critical;
mod desktop;
mod docs;
mod doctor;
mod endurance;
mod faults;
mod fixture;
mod guests;
mod keyboard;
mod launch;
mod limits;
mod lock;
mod manager;
mod mischief;
mod modes;
mod nested_touch;
mod own_client;
mod programs;
mod protocols;
mod qemu;
mod recovery;
mod restart;
mod rules;
mod service;
mod session;
mod surfaces;
#[path = "../text.rs"]
mod text;
mod toolkits;
mod tools;
mod vbva;
#[path = "../wait.rs"]
mod wait;
mod wayland;
#[cfg(feature = "xwayland")]
mod x11;

use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(40);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
