//! `zwlr_screencopy_manager_v1`, into shared memory.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use dormer_base::{clock, lock};
use anyhow::{Context, ensure, Result};
use dormer_layout::{Projection, Rect};
use dormer_pixels::{Format, Layout, View};
use smithay::reexports::wayland_protocols_wlr::screencopy::v1::server::zwlr_screencopy_frame_v1::{
    self as frame, ZwlrScreencopyFrameV1 as Frame,
};
use smithay::reexports::wayland_protocols_wlr::screencopy::v1::server::zwlr_screencopy_manager_v1::{
    self as manager, ZwlrScreencopyManagerV1 as Manager,
};
use smithay::wayland::shm::{with_buffer_contents, with_buffer_contents_mut};
use vm_memory::VolatileSlice;
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm;
use wayland_server::Resource;

use super::Wayland;
use crate::output::{OutputId, Outputs};
use crate::render::geometry::to_pixel_rect;
use crate::render::{Canvas, Readback, Renderer};
use crate::state::Dormer;
use crate::tile::Tiles;

/// How many copies may be on their way from the GPU. Each holds a frame of its memory.
const READBACKS_MAX: usize = 4;

/// For each output, how many frames it had drawn when this manager last copied it.
type History = Arc<Mutex<BTreeMap<OutputId, u64>>>;

struct FrameData {
    /// The region is in the pixels of the output's buffer. `None` if there is nothing to copy.
    source: Option<(OutputId, Rect)>,
    history: History,
    used: AtomicBool,
}

pub struct Pending {
    frame: Frame,
    buffer: WlBuffer,
    waits_for_damage: bool,
    /// Set while the pixels are on their way from the GPU.
    readback: Option<Readback>,
}

super::global!(Manager, 3, History::default());

super::dispatch!(Manager, History, |state, _, request, history, init| {
    let (frame, output, region) = match request {
        manager::Request::CaptureOutput { frame, output, .. } => (frame, output, None),
        manager::Request::CaptureOutputRegion { frame, output, x, y, width, height, .. } => {
            let [x, y, width, height] =
                [x, y, width, height].map(|it| it.clamp(i16::MIN.into(), i16::MAX.into()));
            (frame, output, Some(Rect { x, y, width, height }))
        }
        _ => return,
    };
    let source = state.outputs.of_resource(&output).and_then(|(id, output)| {
        let (source, target) =
            (Rect::from_size(output.logical().size()), Rect::from_size(output.mode.into()));
        let region = region.unwrap_or(source).intersection(source)?;
        let projection = Projection { source, rotation: output.rotation, target };
        Some((id, projection.project(region).intersection(target)?))
    });
    let frame =
        init.init(frame, FrameData { source, history: history.clone(), used: false.into() });
    let Some((_, region)) = source else { return frame.failed() };
    let (width, height) = (region.width as u32, region.height as u32);
    frame.buffer(wl_shm::Format::Xrgb8888, width, height, width * 4);
    if frame.version() >= frame::EVT_BUFFER_DONE_SINCE {
        frame.buffer_done();
    }
});

super::dispatch!(Frame, FrameData, |state, frame, request, data, _| {
    let (buffer, waits_for_damage) = match request {
        frame::Request::Copy { buffer } => (buffer, false),
        frame::Request::CopyWithDamage { buffer } => (buffer, true),
        _ => return,
    };
    let shape = with_buffer_contents(&buffer, |_, _, it| (it.format, it.width, it.height)).ok();
    let wanted = data.source.map(|(_, it)| (wl_shm::Format::Xrgb8888, it.width, it.height));
    if data.used.swap(true, Ordering::Relaxed) {
        frame.post_error(frame::Error::AlreadyUsed, "a frame is copied once");
    } else if wanted.is_some() && shape != wanted {
        frame.post_error(frame::Error::InvalidBuffer, "the buffer is not what the frame asked for");
    } else {
        let pending = Pending { frame: frame.clone(), buffer, waits_for_damage, readback: None };
        state.wayland.copies.push(pending);
    }
});

impl Wayland {
    /// Answers the copies whose output has something for them.
    pub fn serve_copies(&mut self, outputs: &mut Outputs, tiles: &Tiles, renderer: &mut Renderer) {
        let mut copies = std::mem::take(&mut self.copies);
        copies.retain(|pending| pending.frame.is_alive());
        for mut pending in copies {
            let running = self.copies.iter().filter(|it| it.readback.is_some());
            let must_queue = pending.readback.is_none() && running.count() >= READBACKS_MAX;
            let step = match must_queue {
                true => Ok(false),
                false => self.copy(&mut pending, outputs, tiles, renderer),
            };
            match step {
                Ok(true) => {}
                Ok(false) => self.copies.push(pending),
                Err(error) => {
                    tracing::debug!("cannot copy the screen: {error:#}");
                    pending.frame.failed();
                }
            }
        }
    }

    /// Takes a copy one step further, and returns whether it is complete.
    fn copy(
        &self,
        Pending { frame, buffer, waits_for_damage, readback }: &mut Pending,
        outputs: &mut Outputs,
        tiles: &Tiles,
        renderer: &mut Renderer,
    ) -> Result<bool> {
        ensure!(!self.screen_capture.is_empty(), "it has been turned off");
        let data = frame.data::<FrameData>().context("the frame is gone")?;
        let (id, region) = data.source.context("there is nothing to copy")?;
        let output = outputs.get(id).context("the output is gone")?;
        if readback.is_none() {
            let whole = Rect::from_size(output.mode.into());
            ensure!(whole.intersection(region) == Some(region), "the output has changed its size");
            let mut history = lock(&data.history);
            if output.frames == 0 || *waits_for_damage && history.get(&id) == Some(&output.frames) {
                return Ok(false);
            }
            history.insert(id, output.frames);
        } else if !readback.as_ref().is_some_and(Readback::is_ready) {
            return Ok(false);
        }

        let region @ dormer_pixels::Rect { width, height, .. } = to_pixel_rect(region);
        let staged = match readback {
            Some(_) => None,
            None => {
                // This may draw windows, and smithay panics if one pool is opened inside another.
                let staged = Canvas::allocate((width as i32, height as i32).into())?;
                *readback = outputs.copy(id, region, &staged.view(), tiles, renderer)?;
                if readback.is_some() {
                    return Ok(false);
                }
                Some(staged)
            }
        };
        with_buffer_contents_mut(buffer, |pool, len, data| {
            // SAFETY: smithay keeps this many bytes mapped for the call, and survives their truncation.
            let pool = unsafe { VolatileSlice::new(pool, len) };
            let (stride, offset) = (data.stride.try_into()?, data.offset.try_into()?);
            let layout =
                Layout { stride, offset, ..Layout::packed(Format::Xrgb8888, width, height) };
            let (target, all) = (View::new(pool, layout)?, layout.area());
            if let Some(staged) = staged {
                dormer_pixels::draw(&staged.view(), all, &target, all, all);
            }
            readback.take().map_or(Ok(()), |ready| renderer.finish_copy(ready, &target))
        })??;

        frame.flags(frame::Flags::empty());
        if *waits_for_damage {
            frame.damage(0, 0, width, height);
        }
        let now = clock::now();
        frame.ready((now.as_secs() >> 32) as u32, now.as_secs() as u32, now.subsec_nanos());
        Ok(true)
    }
}
