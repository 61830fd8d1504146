//! The built program, headless, with simulated guests and real Wayland programs.

mod control;
mod fixture;
mod guests;
mod modes;
mod own_client;
mod programs;
