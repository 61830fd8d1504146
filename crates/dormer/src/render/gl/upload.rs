//! A texture that is kept up to date from mapped memory.

#![allow(unsafe_code)]

use anyhow::Result;
use dormer_pixels::{Format, Layout, Rect, View};
use smithay::backend::renderer::Texture;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture, ffi};

/// Other formats are converted this many rows at a time, so that the rows stay in the cache.
const STRIP_ROWS: u32 = 64;

pub struct Upload {
    pub texture: GlesTexture,
    /// Whether any of it has been written.
    pub filled: bool,
    has_alpha: bool,
}

impl Upload {
    /// What `slot` holds if that is the size of `crop`, else a new texture.
    pub fn reuse<'a>(
        slot: &'a mut Option<Self>,
        renderer: &mut GlesRenderer,
        crop: Rect,
        has_alpha: bool,
    ) -> Result<&'a mut Self> {
        let size = (crop.width as i32, crop.height as i32).into();
        if let Some(upload) =
            slot.take().filter(|it| it.texture.size() == size && it.has_alpha == has_alpha)
        {
            return Ok(slot.insert(upload));
        }
        // SAFETY: the context is current, and null asks for storage without reading any memory.
        let name = renderer.with_context(|gl| unsafe {
            let (mut name, target, bgra) = (0, ffi::TEXTURE_2D, ffi::BGRA_EXT);
            gl.GenTextures(1, &mut name);
            gl.BindTexture(target, name);
            let (bytes, nothing) = (ffi::UNSIGNED_BYTE, std::ptr::null());
            gl.TexImage2D(target, 0, bgra as i32, size.w, size.h, 0, bgra, bytes, nothing);
            gl.BindTexture(target, 0);
            name
        })?;
        // SAFETY: the texture was just made in this context, with this format and size.
        let texture =
            unsafe { GlesTexture::from_raw(renderer, Some(ffi::BGRA_EXT), !has_alpha, name, size) };
        clamp_to_edge(renderer, &texture)?;
        Ok(slot.insert(Self { texture, filled: false, has_alpha }))
    }

    /// Copies a part of `crop`, measured from its corner, and returns how many bytes that was.
    pub fn update(
        &mut self,
        renderer: &mut GlesRenderer,
        source: &View,
        crop: Rect,
        part: Rect,
    ) -> Result<u64> {
        let Some(part) = part.intersection(Rect { x: 0, y: 0, ..crop }) else { return Ok(0) };
        let in_source = |part: Rect| Rect { x: crop.x + part.x, y: crop.y + part.y, ..part };
        let Layout { format, stride, offset, .. } = source.layout();
        if matches!(format, Format::Xrgb8888 | Format::Argb8888) && (stride | offset) % 4 == 0 {
            self.write(renderer, source, in_source(part), (part.x, part.y))?;
        } else {
            let layout = Layout::packed(Format::Xrgb8888, part.width, STRIP_ROWS);
            let mut pixels = vec![0; layout.size()];
            let strip = View::new(pixels.as_mut_slice().into(), layout)?;
            for y in (part.y..part.y + part.height).step_by(STRIP_ROWS as usize) {
                let height = STRIP_ROWS.min(part.y + part.height - y);
                let area = Rect { height, ..layout.area() };
                let rows = in_source(Rect { y, height, ..part });
                dormer_pixels::draw(source, rows, &strip, area, area);
                self.write(renderer, &strip, area, (part.x, y))?;
            }
        }
        self.filled = true;
        Ok(part.area() * 4)
    }

    /// `source` has four bytes a pixel. smithay's own upload takes neither a stride nor memory
    /// that may change under it.
    fn write(
        &self,
        renderer: &mut GlesRenderer,
        source: &View,
        area: Rect,
        corner: (u32, u32),
    ) -> Result<()> {
        let Layout { width, height, stride, .. } = source.layout();
        let inside = area.x + area.width <= width && area.y + area.height <= height;
        anyhow::ensure!(inside, "{area:?} is outside the picture");
        // With one row the stride is never followed, and can be any number.
        let row_pixels = if height > 1 { i32::try_from(stride / 4)? } else { 0 };
        let first = source.as_ptr().wrapping_add(area.y as usize * stride + area.x as usize * 4);
        // SAFETY: GL reads `area` through the stride, which the check above keeps within the view,
        // and is done with the memory when the call returns.
        renderer.with_context(|gl| unsafe {
            gl.BindTexture(ffi::TEXTURE_2D, self.texture.tex_id());
            gl.PixelStorei(ffi::UNPACK_ROW_LENGTH, row_pixels);
            let [x, y, width, height] =
                [corner.0, corner.1, area.width, area.height].map(|it| it as i32);
            let (bgra, bytes) = (ffi::BGRA_EXT, ffi::UNSIGNED_BYTE);
            gl.TexSubImage2D(ffi::TEXTURE_2D, 0, x, y, width, height, bgra, bytes, first.cast());
            gl.PixelStorei(ffi::UNPACK_ROW_LENGTH, 0);
            gl.BindTexture(ffi::TEXTURE_2D, 0);
        })?;
        Ok(())
    }
}

/// Stops a texture from repeating, or scaling would blend each edge with the opposite one.
pub fn clamp_to_edge(renderer: &mut GlesRenderer, texture: &GlesTexture) -> Result<()> {
    // SAFETY: the context is current, and these calls take no memory.
    Ok(renderer.with_context(|gl| unsafe {
        gl.BindTexture(ffi::TEXTURE_2D, texture.tex_id());
        for axis in [ffi::TEXTURE_WRAP_S, ffi::TEXTURE_WRAP_T] {
            gl.TexParameteri(ffi::TEXTURE_2D, axis, ffi::CLAMP_TO_EDGE as i32);
        }
        gl.BindTexture(ffi::TEXTURE_2D, 0);
    })?)
}
