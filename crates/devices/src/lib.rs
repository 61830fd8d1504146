//! The backends of Xen's paravirtual devices.
//!
//! [`Backend::start`] runs one thread that finds devices in XenStore, and one thread for each
//! guest. All that a guest can make slow happens on its own thread. The compositor only takes
//! [`Screen`]s from a mailbox, in which a newer one replaces an older, so no guest can queue up
//! work for it.
//!
//! Each device keeps a checkpoint, from which the next process resumes it: see `saved.rs`.

#![forbid(unsafe_code)]

mod account;
mod backend;
mod camera;
mod device;
mod directory;
mod display;
mod doorbell;
mod fault;
mod guest;
mod input;
mod lifecycle;
mod link;
mod memory;
mod nodes;
mod pool;
mod registry;
mod saved;
mod worker;
mod xenbus;

pub use account::{DeviceStatus, GuestStatus, Policy};
pub use backend::{Backend, Updates};
pub use display::{Connector, ConnectorId, Flip, Framebuffer, Picture, Screen};
pub use input::{
    Action, Features, Finger, Input, InputId, InputQueue, Place, Pointer, Role, Source, Touch,
};
pub use memory::{Allocator, Shape};
