//! A stand-in for Xen and its toolstack, for the demo, tests and benchmarks.
//!
//! A [`Machine`] serves hypercalls and XenStore on Unix sockets. Any process becomes one of its
//! domains with [`Domain::connect`]. It is as strict as Xen: pages are scattered, grants name
//! their peer and can be read-only, mapped grants outlive their revocation, and XenStore has
//! permissions and quotas. Like a stock Debian kernel, it makes no dma-bufs.

#![forbid(unsafe_code)]

mod domain;
mod hypercall;
mod hypervisor;
mod machine;
mod store;
mod toolstack;

pub use domain::Domain;
pub use dormer_xen::toolstack::Device;
pub use hypervisor::Usage;
pub use machine::Machine;
pub use toolstack::{DisplayConfig, Toolstack};
