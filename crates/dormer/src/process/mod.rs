//! Dormer as a process: its log, its settings, signals, restarts, systemd and child programs.

pub mod children;
pub mod environment;
pub mod family;
pub mod last_good;
pub mod log;
pub mod log_queue;
mod pictures;
pub mod restart;
pub mod service;
pub mod settings;
pub mod signals;
