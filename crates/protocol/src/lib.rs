//! The formats that Xen's paravirtual devices put in shared pages and on the XenStore socket.
//!
//! Nothing here does I/O. Whatever comes from a shared page is copied out once and only the copy
//! is checked, because the other side can rewrite the page at any moment.

#![forbid(unsafe_code)]

pub mod cameraif;
pub mod directory;
pub mod displif;
pub mod edid;
pub mod events;
pub mod kbdif;
pub mod packet;
mod page;
pub mod ring;
pub mod text;
pub mod xenbus;
pub mod xenstore;

pub use page::Page;

#[cfg(target_endian = "big")]
compile_error!("Xen's protocols use the CPU's byte order, and Xen runs on little-endian CPUs only");

/// The size of a granted page, whatever the kernel's own page size.
pub const PAGE_SIZE: usize = 4096;

pub type DomainId = u16;

/// Names one page that a domain has granted to another.
pub type GrantRef = u32;
