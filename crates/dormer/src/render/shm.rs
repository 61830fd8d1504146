//! Reads a `wl_shm` buffer, in any format that `dormer_pixels` can draw.

#![allow(unsafe_code)]

use anyhow::{Context, Result};
use dormer_pixels::{Format, Layout, View};
use smithay::backend::allocator::Fourcc;
use smithay::wayland::shm::{fourcc_to_shm_format, with_buffer_contents};
use vm_memory::VolatileSlice;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm;

/// The formats that programs are offered, each with its name in the protocol.
pub fn formats() -> impl Iterator<Item = (Format, wl_shm::Format)> {
    let name = |format: Format| fourcc_to_shm_format(Fourcc::try_from(format.fourcc()).ok()?);
    Format::ALL.into_iter().filter_map(move |format| Some((format, name(format)?)))
}

/// The name under which smithay keeps a buffer. Its `wl_bytes_per_pixel` knows no YUV, so it would
/// refuse every such buffer. Each goes by an opaque format that we do not offer, and whose pixels
/// are as large as those of the first plane.
pub fn alias(name: wl_shm::Format) -> wl_shm::Format {
    match name {
        wl_shm::Format::Yuyv => wl_shm::Format::Rg88,
        wl_shm::Format::Uyvy => wl_shm::Format::Gr88,
        wl_shm::Format::Nv12 => wl_shm::Format::R8,
        wl_shm::Format::Yuv420 => wl_shm::Format::Rgb332,
        other => other,
    }
}

/// Lends a buffer's pixels to `visit`, which must not read another buffer. It fails if a plane is
/// outside the pool. If the program has truncated the pool, it fails and disconnects the program.
pub fn with_view<T>(buffer: &WlBuffer, visit: impl FnOnce(&View) -> T) -> Result<T> {
    with_buffer_contents(buffer, |pool, len, data| {
        let (format, _) = formats().find(|it| alias(it.1) == data.format).context("no format")?;
        let (width, height) = (u32::try_from(data.width)?, data.height.try_into()?);
        // The last column of an odd width shares its chroma with the row's padding.
        let width = if format.is_planar() { width.next_multiple_of(2) } else { width };
        let (stride, offset) = (data.stride.try_into()?, data.offset.try_into()?);
        let layout = Layout { stride, offset, ..Layout::packed(format, width, height) };
        // SAFETY: smithay keeps this many bytes mapped for the call, and survives their truncation.
        let pool = unsafe { VolatileSlice::new(pool.cast_mut(), len) };
        Ok(visit(&View::new(pool, layout)?))
    })?
}
