//! V4L2 cameras and a test source, each captured once and shared.
//!
//! A [`Camera`] owns one capture thread, and each tile or guest looks through a [`Viewer`] of its
//! own. The device is open while there is a viewer, and streams while one of them watches. A
//! camera that fails or falls silent shows [`Signal::Lost`], never its last picture, and is opened
//! again until it works.
//!
//! ```
//! use dormer_capture::{Camera, Settings, Source};
//!
//! let camera = Camera::new("rear", Settings::new(Source::Test))?;
//! let (wake, woken) = std::sync::mpsc::channel();
//! let viewer = camera.viewer(std::sync::Arc::new(move || _ = wake.send(())));
//! viewer.set_watching(true);
//!
//! let frame = woken.iter().find_map(|()| viewer.frame()).unwrap();
//! assert_eq!(frame.layout().width, 1280);
//! # Ok::<(), std::io::Error>(())
//! ```

mod camera;
mod colour;
mod controls;
mod device;
mod frame;
mod jpeg;
mod mode;
mod planes;
mod registry;
mod setup;
mod signal;
mod state;
mod test_source;
mod v4l2;
mod viewer;
mod worker;

pub use camera::{Camera, Status};
pub use controls::{Control, ControlError, ControlInfo};
pub use device::check_device;
pub use dormer_base::camera::{FORMATS, Settings, Source};
pub use frame::Frame;
pub use mode::Mode;
pub use registry::{Cameras, Setup};
pub use signal::Signal;
pub use v4l2::Output;
pub use viewer::Viewer;
