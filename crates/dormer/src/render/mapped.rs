//! Wayland programs' dma-bufs, mapped for the software renderer.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use dormer_pixels::{Format, Layout, View};
use smithay::backend::allocator::dmabuf::{
    Dmabuf, DmabufMapping, DmabufMappingMode, DmabufSyncFlags, WeakDmabuf,
};
use smithay::backend::allocator::{self, Buffer as _, Fourcc, Modifier};
use vm_memory::VolatileSlice;

/// A program goes round a few buffers, and a new mapping takes a fault for each page.
#[derive(Default)]
pub struct Mappings(HashMap<WeakDmabuf, Rc<Mapped>>);

pub struct Mapped {
    dmabuf: WeakDmabuf,
    mapping: DmabufMapping,
    layout: Layout,
}

/// The formats that can be mapped, each with its name in smithay.
pub fn formats() -> impl Iterator<Item = (Format, allocator::Format)> {
    Format::ALL.into_iter().filter(|format| !format.is_yuv()).filter_map(|format| {
        let code = Fourcc::try_from(format.fourcc()).ok()?;
        Some((format, allocator::Format { code, modifier: Modifier::Linear }))
    })
}

impl Mappings {
    pub fn get(&mut self, dmabuf: &Dmabuf) -> Result<Rc<Mapped>> {
        if let Some(mapped) = self.0.get(&dmabuf.weak()) {
            return Ok(mapped.clone());
        }
        let mapped = Rc::new(Mapped::new(dmabuf)?);
        self.0.insert(dmabuf.weak(), mapped.clone());
        Ok(mapped)
    }

    pub fn drop_retired(&mut self) {
        self.0.retain(|dmabuf, _| !dmabuf.is_gone());
    }
}

impl Mapped {
    /// It does not wait for the buffer's fence.
    pub fn new(dmabuf: &Dmabuf) -> Result<Self> {
        let (format, _) = formats().find(|it| it.1 == dmabuf.format()).context("no format")?;
        ensure!(dmabuf.num_planes() == 1, "it has several planes");
        let stride = dmabuf.strides().sum::<u32>() as usize;
        let layout = Layout { stride, ..Layout::packed(format, dmabuf.width(), dmabuf.height()) };
        let mapping = dmabuf.map_plane(0, DmabufMappingMode::READ)?;
        layout.check(mapping.length())?;
        Ok(Self { dmabuf: dmabuf.weak(), mapping, layout })
    }

    /// Lends the pixels to `visit`, which may only read them.
    pub fn with_view<T>(&self, visit: impl FnOnce(&View) -> T) -> Result<T> {
        let dmabuf = self.dmabuf.upgrade().context("the buffer is gone")?;
        // SAFETY: the mapping is that long, and outlives the slice. It is read only after the call
        // below, which fails for any file but a dma-buf, and a dma-buf cannot be truncated.
        let memory =
            unsafe { VolatileSlice::new(self.mapping.ptr().cast(), self.mapping.length()) };
        let view = View::new(memory, self.layout)?;
        dmabuf.sync_plane(0, DmabufSyncFlags::START | DmabufSyncFlags::READ)?;
        let result = visit(&view);
        dmabuf.sync_plane(0, DmabufSyncFlags::END | DmabufSyncFlags::READ)?;
        Ok(result)
    }
}
