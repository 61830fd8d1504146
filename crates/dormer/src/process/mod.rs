//! Dormer as a process: its log, its settings, signals, systemd and child programs.

pub mod children;
pub mod log;
pub mod service;
pub mod settings;
pub mod signals;
