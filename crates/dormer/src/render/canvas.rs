//! XRGB or ARGB pixels in ordinary or video memory.

#![allow(unsafe_code)]

use std::sync::Arc;

use anyhow::Result;
use dormer_pixels::{Dmabuf, Format, Layout, PixelBuffer, View};
use dormer_xen::Mapping;
use image::RgbImage;
use smithay::reexports::pixman::{FormatCode, Image};
use smithay::utils::{Physical, Size};
use vm_memory::Bytes;

pub struct Canvas {
    // Points into `memory`, so it goes first.
    image: Image<'static, 'static>,
    memory: Arc<CanvasMemory>,
}

/// A canvas's pixels, which drawing that is not finished keeps alive.
pub struct CanvasMemory {
    mapping: Mapping,
    layout: Layout,
}

impl PixelBuffer for CanvasMemory {
    fn view(&self) -> View<'_> {
        View::new(self.mapping.bytes(), self.layout).expect("`Canvas::new` checked the layout")
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        Err("it is the compositor's own memory")
    }
}

impl Canvas {
    pub fn new(memory: Mapping, layout: Layout) -> Result<Self> {
        let pixels = View::new(memory.bytes(), layout)?.as_ptr().cast();
        let (width, height) = (layout.width as usize, layout.height as usize);
        let format =
            if layout.format.has_alpha() { FormatCode::A8R8G8B8 } else { FormatCode::X8R8G8B8 };
        // SAFETY: the view proves that the rows lie within `memory`, which outlives the image
        // because the image is only ever lent out.
        let image =
            unsafe { Image::from_raw_mut(format, width, height, pixels, layout.stride, false) };
        let image =
            image.map_err(|_| anyhow::anyhow!("pixman refuses a stride of {}", layout.stride))?;
        Ok(Self { image, memory: Arc::new(CanvasMemory { mapping: memory, layout }) })
    }

    pub fn allocate(size: Size<i32, Physical>) -> Result<Self> {
        let layout = Layout::packed(Format::Xrgb8888, size.w.try_into()?, size.h.try_into()?);
        Self::new(Mapping::anonymous(layout.size())?.prefer_huge_pages(), layout)
    }

    pub fn view(&self) -> View<'_> {
        self.memory.view()
    }

    pub(super) fn memory(&self) -> &Arc<CanvasMemory> {
        &self.memory
    }

    /// The same pixels for pixman and for `dormer_pixels`, which take turns on them.
    pub(super) fn split(&mut self) -> (&mut Image<'static, 'static>, &Arc<CanvasMemory>) {
        (&mut self.image, &self.memory)
    }

    /// Returns a pixel's red, green and blue.
    pub fn pixel(&self, x: u32, y: u32) -> [u8; 3] {
        let CanvasMemory { mapping, layout } = &*self.memory;
        let offset = y as usize * layout.stride + x as usize * 4;
        let [blue, green, red, _]: [u8; 4] = mapping.bytes().read_obj(offset).unwrap_or_default();
        [red, green, blue]
    }

    pub fn to_image(&self) -> RgbImage {
        let Layout { width, height, stride, .. } = self.memory.layout;
        let mut image = RgbImage::new(width, height);
        let mut row = vec![0; width as usize * 4];
        for (y, pixels) in image.rows_mut().enumerate() {
            let read = self.memory.mapping.bytes().read_slice(&mut row, y * stride);
            read.expect("`new` checked the layout");
            for (pixel, &[blue, green, red, _]) in pixels.zip(row.as_chunks().0) {
                pixel.0 = [red, green, blue];
            }
        }
        image
    }
}
