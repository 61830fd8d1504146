//! Pixel checks: whether GL sees in a dma-buf what the CPU sees there.
//!
//! An import can succeed and still show black, or the buffer's first contents for ever.

use std::os::fd::BorrowedFd;

use anyhow::bail;
use dormer_pixels::{Rect, View};
use image::RgbImage;
use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::{Bind, Offscreen};
use smithay::utils::{Rectangle, Size};

use super::import::Import;
use super::readback::Readback;
use super::unfiltered::draw_unfiltered;
use crate::render::Canvas;
use crate::render::geometry::signed;

/// A buffer is checked with this many different contents.
pub const ROUNDS: u8 = 2;
/// GPUs widen channels of under eight bits in slightly different ways.
const TOLERANCE: u8 = 2;
const SIDE_MAX: u32 = 256;

/// A part of a texture on its way back from the GPU.
pub struct Sample {
    readback: Readback,
    area: Rect,
}

impl Sample {
    /// Samples the middle of a texture whose whole area is `whole`.
    pub fn start(
        renderer: &mut GlesRenderer,
        texture: &GlesTexture,
        whole: Rect,
    ) -> anyhow::Result<Self> {
        let (width, height) = (whole.width.min(SIDE_MAX), whole.height.min(SIDE_MAX));
        let (x, y) = ((whole.width - width) / 2, (whole.height - height) / 2);
        let area = Rect { x, y, width, height };
        let source: Rectangle<_, _> = signed(area);
        let mut copy: GlesTexture = renderer.create_buffer(Fourcc::Abgr8888, source.size)?;
        draw_unfiltered(renderer, texture, source, &mut copy, None, &[])?;
        let copy = renderer.bind(&mut copy)?;
        let readback = Readback::start(renderer, &copy, &[Rect { x: 0, y: 0, ..area }], (0, 0))?;
        Ok(Self { readback, area })
    }

    pub fn is_ready(&self) -> bool {
        self.readback.is_ready()
    }

    /// Compares it with the same part of `memory`.
    pub fn verify(self, renderer: &mut GlesRenderer, memory: &View) -> anyhow::Result<()> {
        let Self { readback, area } = self;
        let size = Size::from((area.width as i32, area.height as i32));
        let (sampled, expected) = (Canvas::allocate(size)?, Canvas::allocate(size)?);
        readback.finish(renderer, &sampled.view())?;
        let all = expected.view().layout().area();
        dormer_pixels::draw(memory, area, &expected.view(), all, all);
        compare(&sampled.to_image(), &expected.to_image())
    }
}

/// Writes to a dma-buf of ours through `memory` and samples it, twice. It waits for the GPU.
pub fn check_sampling(
    renderer: &mut GlesRenderer,
    dmabuf: BorrowedFd,
    memory: &View,
    cleans_caches: bool,
) -> anyhow::Result<()> {
    let layout = memory.layout();
    let import = Import::new(renderer, dmabuf, layout, false)?;
    for round in 0..ROUNDS {
        write_pattern(memory, round)?;
        if cleans_caches {
            dormer_pixels::clean_cache(memory, layout.area());
        }
        let texture = import.rebind(renderer)?;
        let sample = Sample::start(renderer, texture, layout.area())?;
        match sample.verify(renderer, memory) {
            Err(error) if round > 0 => return Err(error.context("GL misses later writes to it")),
            result => result?,
        }
    }
    Ok(())
}

/// No two neighbours are alike, so a wrong stride or tiling shows.
fn write_pattern(memory: &View, round: u8) -> anyhow::Result<()> {
    let layout = memory.layout();
    let pixel = |x: u32, y: u32| [x * 5 + 64, y * 9, (x ^ y) + u32::from(round) * 128, 255];
    let mut pixels: Vec<_> = (0..layout.height)
        .flat_map(|y| (0..layout.width).flat_map(move |x| pixel(x, y).map(|value| value as u8)))
        .collect();
    let (pattern, all) = (View::new(pixels.as_mut_slice().into(), layout)?, layout.area());
    dormer_pixels::draw(&pattern, all, memory, all, all);
    Ok(())
}

fn compare(sampled: &RgbImage, expected: &RgbImage) -> anyhow::Result<()> {
    for (got, wanted) in sampled.pixels().zip(expected.pixels()) {
        if got.0.iter().zip(wanted.0).any(|(got, wanted)| got.abs_diff(wanted) > TOLERANCE) {
            bail!("GL reads the pixel {:?} where the memory has {:?}", got.0, wanted.0);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::{Upload, egl};

    /// An uploaded texture is a copy that nothing refreshes, like the one that some GPUs sample.
    #[test]
    fn a_texture_passes_while_it_follows_the_memory_and_fails_once_it_is_stale() {
        let mut renderer = egl::surfaceless().unwrap();
        let canvas = Canvas::allocate((300, 40).into()).unwrap();
        let (memory, mut slot) = (canvas.view(), None);
        let all = memory.layout().area();
        write_pattern(&memory, 0).unwrap();
        let upload = Upload::reuse(&mut slot, &mut renderer, all, false).unwrap();
        upload.update(&mut renderer, &memory, all, all).unwrap();
        let mut verify = || {
            let sample = Sample::start(&mut renderer, &upload.texture, all).unwrap();
            sample.verify(&mut renderer, &memory).map_err(|error| error.to_string())
        };
        assert_eq!(verify(), Ok(()));

        write_pattern(&memory, 1).unwrap();
        let stale = "GL reads the pixel [22, 0, 174] where the memory has [150, 0, 174]";
        assert_eq!(verify(), Err(stale.to_owned()));
    }
}
