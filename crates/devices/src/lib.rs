//! The backends of Xen's paravirtual devices.
//!
//! [`Backend::start`] runs one thread that finds devices in XenStore, and one thread for each
//! guest. All that a guest can make slow happens on its own thread. The compositor only takes
//! [`Screen`]s from a mailbox, in which a newer one replaces an older, so no guest can queue up
//! work for it.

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
mod mailbox;
mod memory;
mod nodes;
mod rate;
mod roster;
mod worker;
mod xenbus;

pub use account::{DeviceStatus, GuestStatus, Policy};
pub use backend::Backend;
pub use display::{
    Connector, Damage, Framebuffer, Miniature, MiniaturePool, Picture, Reduction, Screen, ScreenId,
};
pub use input::{Action, Features, Finger, Input, InputId, Place, Pointer, Role, Source, Touch};
pub use mailbox::Updates;
pub use memory::{Allocator, Dmabuf, Origin, Shape};
