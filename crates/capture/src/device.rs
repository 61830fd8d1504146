//! What the capture thread needs of a source of pictures.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use crate::test_source::TestSource;
use crate::v4l2::Capture;
use crate::{Control, ControlInfo, Frame, Mode, Settings, Source};
use dormer_base::EventFd;

/// An open source. Errors are sentences for the user, and end its life.
pub trait Device {
    fn device_controls(&self) -> Arc<dyn DeviceControls>;

    /// Settles the format, while not streaming.
    fn prepare(&mut self, settings: &Settings) -> Result<Mode, String>;

    /// Streams in the format that was prepared last.
    fn start(&mut self) -> Result<(), String>;

    fn stop(&mut self);

    /// How many different pictures the running stream could send in turn if its source had frozen.
    fn queue_length(&self) -> usize;

    /// Waits for events, a signal on `eventfd` or the deadline.
    fn wait(&mut self, eventfd: &EventFd, until: Instant) -> Result<DeviceEvents, String>;
}

/// A device's controls, which any thread may use. Each call may block on the driver.
pub trait DeviceControls: Send + Sync {
    /// `None` if the device has no such control.
    fn describe(&self, kind: Control) -> io::Result<Option<ControlInfo>>;

    fn get(&self, kind: Control) -> io::Result<i64>;

    /// Returns the value that the device took, which it may have rounded.
    fn set(&self, kind: Control, value: i64) -> io::Result<i64>;
}

#[derive(Default)]
pub struct DeviceEvents {
    /// The newest frame, numbered by the device, or why it was dropped.
    pub frame: Option<Result<Frame, &'static str>>,
    /// The controls that another program has touched.
    pub controls: Vec<Control>,
    /// Unless it is good, there is no frame.
    pub input: InputState,
}

#[derive(Clone, Default, PartialEq)]
pub enum InputState {
    #[default]
    Good,
    /// The cause, and the fix.
    NoSignal(String),
    /// The source has another standard, timings or format, so the device has to be prepared anew.
    Changed,
}

/// Whether a node can capture video, or why not. It does not disturb whoever is using it.
pub fn check_device(path: &Path) -> Result<(), String> {
    Capture::open(path).map(drop)
}

pub fn open(source: &Source) -> Result<Box<dyn Device>, String> {
    Ok(match source {
        Source::Device(path) => Box::new(Capture::open(path)?),
        Source::Test => Box::new(TestSource::default()),
    })
}
