//! A device's display buffers and framebuffers, by cookie.

use std::collections::HashMap;
use std::convert::Infallible;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Instant;

use dormer_pixels::{Dmabuf, Exporter, Format, Layout, PixelBuffer, Rect, View};
use dormer_protocol::displif::{Cookie, DbufCreate, FbAttach};
use dormer_xen::PAGE_SIZE;

use crate::device::Context;
use crate::fault::Refusal;
use crate::memory::{Memory, Purpose, Shape};
use crate::pool::Wanted;
use crate::saved::Origin;

/// Page flipping within one buffer needs a few framebuffers on it.
const FRAMEBUFFERS_PER_BUFFER: usize = 4;
/// A driver pads each row, so a taller buffer could take far more memory than it is charged for.
const ROWS_MAX: u32 = 16384;
/// Cleaning this many bytes from the caches counts as a request.
const CLEANED_BYTES_PER_REQUEST: usize = 1 << 20;

/// Pixels in a guest's buffer. The guest can write to them at any time.
pub struct Framebuffer {
    request: FbAttach,
    layout: Layout,
    retired: AtomicBool,
    dmabuf: Result<Arc<Dmabuf>, String>,
    buffer: BufferRef,
}

/// Keeps a display buffer mapped, and its DBUF_DESTROY unanswered.
#[derive(Clone)]
struct BufferRef {
    memory: Arc<Memory>,
    // After `memory`, so that when this says "gone" the buffer holds the last reference.
    _in_use: Sender<Infallible>,
}

/// A dma-buf's descriptor. The buffer counts as in use for as long as an importer has this.
struct ExportedFd {
    fd: Arc<dyn AsFd + Send + Sync>,
    _buffer: BufferRef,
}

impl AsFd for ExportedFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl PixelBuffer for Framebuffer {
    fn view(&self) -> View<'_> {
        View::new(self.buffer.memory.pages.bytes(), self.layout)
            .expect("FB_ATTACH checked the layout")
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        self.dmabuf.as_ref().map_err(String::as_str)
    }
}

impl Framebuffer {
    fn new(request: FbAttach, buffer: BufferRef, layout: Layout) -> Self {
        let dmabuf = buffer.memory.dmabuf.as_ref().map_err(String::clone).and_then(|export| {
            let exporter = match buffer.memory.shape() {
                None => Exporter::Gntdev,
                Some(shape) if shape.holds(layout) => Exporter::Kms,
                Some(_) => return Err("its be-alloc pages were allocated in another shape".into()),
            };
            Ok(Dmabuf::new(ExportedFd { fd: export.fd.clone(), _buffer: buffer.clone() }, exporter))
        });
        Self { request, layout, retired: AtomicBool::new(false), dmabuf, buffer }
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Whether it is in a KMS device's memory, which can be slow to read.
    pub(super) fn is_device_memory(&self) -> bool {
        self.buffer.memory.is_device_memory()
    }

    /// Writes what the guest drew in `area` back from the CPU's caches. Neither Linux's frontend
    /// nor gntdev does, and a device that does not snoop would show stale streaks. On Arm so would
    /// our own mapping of a dumb buffer, which is write-combined while the guest's is cached.
    pub(super) fn clean_caches(&self, context: &mut Context, area: Rect) {
        let is_device_read = self.buffer.memory.dmabuf.is_ok() || self.is_device_memory();
        if is_device_read && context.host.policy().clean_caches {
            dormer_pixels::clean_cache(&self.view(), area);
            let row = area.width as usize * self.layout.format.bytes_per_pixel();
            let requests = row * area.height as usize / CLEANED_BYTES_PER_REQUEST;
            context.requests.charge(requests as u32);
        }
    }

    /// Whether the guest has detached it.
    pub fn is_retired(&self) -> bool {
        self.retired.load(Ordering::Acquire)
    }
}

pub struct Buffer {
    request: DbufCreate,
    memory: Arc<Memory>,
    /// `None` if the guest gave no geometry.
    stride: Option<usize>,
    in_use: Sender<Infallible>,
    unused: Receiver<Infallible>,
}

impl Buffer {
    /// Waits for the compositor to let go, so that a guest's pages are unmapped here on its own
    /// thread, and be-alloc pages can serve again. Past `deadline` that is left to the compositor.
    pub fn release(self, deadline: Instant) {
        drop(self.in_use);
        let _ = self.unused.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}

#[derive(Default)]
pub struct Buffers {
    buffers: HashMap<Cookie, Buffer>,
    framebuffers: HashMap<Cookie, Arc<Framebuffer>>,
}

impl Buffers {
    pub fn create(
        &mut self,
        context: &mut Context,
        request: DbufCreate,
        allocate: bool,
        kept: Option<&Origin>,
    ) -> Result<(), Refusal> {
        let DbufCreate { dbuf_cookie, buffer_sz, gref_directory, data_ofs, .. } = request;
        check_unused(&self.buffers, dbuf_cookie)?;
        if data_ofs >= buffer_sz {
            return Err(Refusal::NoData { size: buffer_sz, offset: data_ofs });
        }
        let pages = (buffer_sz as usize).div_ceil(PAGE_SIZE);
        let shape =
            Shape { width: request.width, height: request.height, bits_per_pixel: request.bpp };
        let is_usable = data_ofs == 0 && shape.pages() == pages && shape.height <= ROWS_MAX;
        let wanted = Wanted { pages, purpose: Purpose::Display, shape: is_usable.then_some(shape) };
        let memory = match allocate {
            true => Memory::grant(context, gref_directory, wanted, kept)?,
            false => Memory::map(context, gref_directory, wanted, kept)?,
        };
        let (in_use, unused) = mpsc::channel();
        let stride = Some(shape.stride()).filter(|&stride| stride != 0);
        let buffer = Buffer { request, memory, stride, in_use, unused };
        self.buffers.insert(dbuf_cookie, buffer);
        Ok(())
    }

    pub fn attach(&mut self, context: &Context, request: FbAttach) -> Result<(), Refusal> {
        let FbAttach { dbuf_cookie, fb_cookie, width, height, pixel_format } = request;
        let buffer = self.buffers.get(&dbuf_cookie).ok_or(Refusal::UnknownCookie(dbuf_cookie))?;
        check_unused(&self.framebuffers, fb_cookie)?;
        let limit = context.host.policy().buffers.saturating_mul(FRAMEBUFFERS_PER_BUFFER);
        if self.framebuffers.len() >= limit {
            return Err(Refusal::TooManyFramebuffers(limit));
        }
        let format =
            Format::from_fourcc(pixel_format).ok_or(Refusal::UnknownFormat(pixel_format))?;
        let packed = Layout::packed(format, width, height);
        let stride = buffer.stride.unwrap_or(packed.stride);
        let layout = Layout { stride, offset: buffer.request.data_ofs as usize, ..packed };
        layout.check(buffer.request.buffer_sz as usize)?;
        let buffer = BufferRef { memory: buffer.memory.clone(), _in_use: buffer.in_use.clone() };
        self.framebuffers.insert(fb_cookie, Arc::new(Framebuffer::new(request, buffer, layout)));
        Ok(())
    }

    pub fn framebuffer(&self, cookie: Cookie) -> Result<Arc<Framebuffer>, Refusal> {
        self.framebuffers.get(&cookie).cloned().ok_or(Refusal::UnknownCookie(cookie))
    }

    pub fn detach(&mut self, cookie: Cookie) -> Result<(), Refusal> {
        self.framebuffer(cookie)?;
        self.retire(|candidate, _| candidate == cookie);
        Ok(())
    }

    /// Removes a buffer, and detaches the framebuffers that are still on it.
    pub fn remove(&mut self, cookie: Cookie) -> Result<Buffer, Refusal> {
        let buffer = self.buffers.remove(&cookie).ok_or(Refusal::UnknownCookie(cookie))?;
        self.retire(|_, framebuffer| Arc::ptr_eq(&framebuffer.buffer.memory, &buffer.memory));
        Ok(buffer)
    }

    pub fn remove_all(&mut self) -> Vec<Buffer> {
        self.retire(|_, _| true);
        self.buffers.drain().map(|(_, buffer)| buffer).collect()
    }

    /// The requests that would make the buffers and the framebuffers again.
    pub fn save(&self) -> (Vec<(DbufCreate, Origin)>, Vec<FbAttach>) {
        let buffers = self.buffers.values().map(|it| (it.request, it.memory.origin.clone()));
        (buffers.collect(), self.framebuffers.values().map(|it| it.request).collect())
    }

    fn retire(&mut self, which: impl Fn(Cookie, &Framebuffer) -> bool) {
        for (_, framebuffer) in self.framebuffers.extract_if(|&cookie, fb| which(cookie, fb)) {
            framebuffer.retired.store(true, Ordering::Release);
            if let Ok(dmabuf) = &framebuffer.dmabuf {
                dmabuf.retire();
            }
        }
    }
}

fn check_unused<T>(table: &HashMap<Cookie, T>, cookie: Cookie) -> Result<(), Refusal> {
    match cookie {
        0 => Err(Refusal::ZeroCookie),
        _ if table.contains_key(&cookie) => Err(Refusal::DuplicateCookie(cookie)),
        _ => Ok(()),
    }
}
