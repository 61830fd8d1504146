//! Copies, converts, scales, turns, blends and compares pictures in memory that someone else may be writing.
//!
//! A [`View`] is memory with a checked [`Layout`]. No reference ever points into it, and a pixel's
//! value never picks an address, so a concurrent writer can tear the picture and do nothing worse.
//!
//! ```
//! use dormer_pixels::{Format, Layout, View, draw};
//!
//! let mut red = 0xf800_u16.to_le_bytes();
//! let source = View::new(red.as_mut_slice().into(), Layout::packed(Format::Rgb565, 1, 1))?;
//!
//! let mut screen = [0; 16];
//! let target = View::new(screen.as_mut_slice().into(), Layout::packed(Format::Xrgb8888, 2, 2))?;
//!
//! let everywhere = target.layout().area();
//! draw(&source, source.layout().area(), &target, everywhere, everywhere);
//! assert_eq!(screen[12..15], [0, 0, 255]);
//! # Ok::<(), dormer_pixels::LayoutError>(())
//! ```

mod blend;
mod buffer;
mod cache;
mod convert;
mod damage;
mod draw;
mod encode;
mod encoding;
mod filter;
mod fingerprint;
mod format;
mod kernels;
mod layout;
mod pack;
mod painter;
mod reader;
mod rect;
mod row;
mod streaming;
mod view;
mod yuv;

pub use blend::Blend;
pub use buffer::{Dmabuf, Exporter, Picture, PixelBuffer};
pub use cache::clean_cache;
pub use damage::Damage;
pub use draw::{Layer, Turn, draw, draw_mirrored};
pub use encode::encode;
pub use encoding::{Encoding, Matrix, Terms};
pub use fingerprint::{CELL_COLUMNS, fingerprint, fingerprint_cells, fingerprint_rows};
pub use format::{Format, UnknownFormat};
pub use layout::{Layout, LayoutError, Plane};
pub use rect::Rect;
pub use view::View;
