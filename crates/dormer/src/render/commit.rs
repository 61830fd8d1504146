//! Puts a commit right before smithay's `on_commit_buffer_handler` takes it.

use dormer_base::lock;
use dormer_pixels::LayoutError;
use smithay::backend::renderer::buffer_dimensions;
use smithay::backend::renderer::utils::RendererSurfaceStateUserData;
use smithay::desktop::utils::with_surfaces_surface_tree;
use smithay::utils::{Buffer, Rectangle, Size};
use smithay::wayland::compositor::{
    BufferAssignment, Damage, SurfaceAttributes, SurfaceData, is_sync_subsurface,
};
use smithay::wayland::viewporter::ViewportCachedState;
use wayland_server::Resource;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm;
use wayland_server::protocol::wl_surface::WlSurface;

use super::geometry::{signed, unsigned};
use super::mapping::Mapping;
use super::shm;

/// An opaque region is only a hint, and smithay's work on one grows with the square of its parts.
const OPAQUE_PARTS_MAX: usize = 32;

/// Prepares the same surfaces that `on_commit_buffer_handler` is about to update.
pub fn prepare_commit(surface: &WlSurface) {
    if !is_sync_subsurface(surface) {
        with_surfaces_surface_tree(surface, |_, states| prepare(states));
    }
}

fn prepare(states: &SurfaceData) {
    let mut attributes = states.cached_state.get::<SurfaceAttributes>();
    let attributes = attributes.current();
    attributes.opaque_region.take_if(|region| region.rects.len() > OPAQUE_PARTS_MAX);
    let mut damage = std::mem::take(&mut attributes.damage);

    // smithay's `update_buffer` takes a scale and a transform only together with a buffer.
    let (scale, transform) = (attributes.buffer_scale, attributes.buffer_transform.into());
    if let Some(old) = states.data_map.get::<RendererSurfaceStateUserData>().map(lock)
        && let Some(buffer) = old.buffer()
        && (old.buffer_scale(), old.buffer_transform()) != (scale, transform)
    {
        attributes.buffer.get_or_insert(BufferAssignment::NewBuffer(WlBuffer::clone(buffer)));
        damage.clear();
    }

    let Some(BufferAssignment::NewBuffer(buffer)) = &attributes.buffer else { return };
    check_planes(buffer);
    let Some(size) = buffer_dimensions(buffer) else { return };
    let whole = size.to_logical(scale, transform);
    let viewport = *states.cached_state.get::<ViewportCachedState>().current();
    let source = viewport.src.unwrap_or(Rectangle::from_size(whole.to_f64()));
    let mapping =
        Mapping { transform, scale, whole, source, size: viewport.size().unwrap_or(whole) };
    attributes.damage = in_buffer(damage, mapping, size);
}

/// smithay checks only the first plane, and tells a pool's size only once there is a buffer.
fn check_planes(buffer: &WlBuffer) {
    if let Err(error) = shm::with_view(buffer, |_| ())
        && let Some(error) = error.downcast_ref::<LayoutError>()
    {
        buffer.post_error(wl_shm::Error::InvalidStride, error.to_string());
    }
}

/// The damage as a few rectangles of the buffer. A new buffer without any has changed everywhere.
fn in_buffer(damage: Vec<Damage>, mapping: Mapping, size: Size<i32, Buffer>) -> Vec<Damage> {
    let (whole, mut changes) = (Rectangle::from_size(size), dormer_pixels::Damage::default());
    for part in damage {
        let part = match part {
            Damage::Buffer(part) => Some(part),
            // `update_buffer` would convert it with `to_buffer`, and so to the wrong place.
            Damage::Surface(part) => mapping.checked().and_then(|mapping| {
                let part = part.intersection(Rectangle::from_size(mapping.size))?;
                Some(mapping.to_buffer(part).intersection(whole.to_f64())?.to_i32_up())
            }),
        };
        if let Some(part) = part.and_then(|part| part.intersection(whole)) {
            changes.add(unsigned(part));
        }
    }
    if changes.is_empty() {
        changes.add(unsigned(whole));
    }
    changes.rects().iter().map(|&part| Damage::Buffer(signed(part))).collect()
}
