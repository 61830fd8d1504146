//! Pixel checks: whether GL sees in a dma-buf what the CPU sees there.
//!
//! An import can succeed and still show black, or the buffer's first contents for ever.

use std::os::fd::BorrowedFd;

use anyhow::{Result, bail};
use dormer_pixels::{Rect, View, fingerprint};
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
const ROUNDS: u8 = 2;
const SIDE_MAX: u32 = 256;

/// A part of a texture on its way back from the GPU.
struct Sample {
    readback: Readback,
    area: Rect,
}

/// The part of a picture that a check looks at: its middle.
fn sampled_area(whole: Rect) -> Rect {
    let (width, height) = (whole.width.min(SIDE_MAX), whole.height.min(SIDE_MAX));
    Rect { x: (whole.width - width) / 2, y: (whole.height - height) / 2, width, height }
}

impl Sample {
    /// Samples the middle of a texture whose whole area is `whole`.
    fn start(renderer: &mut GlesRenderer, texture: &GlesTexture, whole: Rect) -> Result<Self> {
        let area = sampled_area(whole);
        let source: Rectangle<_, _> = signed(area);
        let mut copy: GlesTexture = renderer.create_buffer(Fourcc::Abgr8888, source.size)?;
        draw_unfiltered(renderer, texture, source, &mut copy, None, &[])?;
        let copy = renderer.bind(&mut copy)?;
        let readback = Readback::start(renderer, &copy, &[Rect { x: 0, y: 0, ..area }], (0, 0))?;
        Ok(Self { readback, area })
    }

    /// Compares it with the same part of `memory`.
    fn verify(self, renderer: &mut GlesRenderer, memory: &View) -> Result<()> {
        let Self { readback, area } = self;
        let size = Size::from((area.width as i32, area.height as i32));
        let (sampled, expected) = (Canvas::allocate(size)?, Canvas::allocate(size)?);
        readback.finish(renderer, &sampled.view())?;
        let all = expected.view().layout().area();
        dormer_pixels::draw(memory, area, &expected.view(), all, all);
        // GPUs widen channels of under eight bits in slightly different ways.
        let tolerance = if memory.layout().format.bits_per_pixel() < 24 { 2 } else { 0 };
        compare(&sampled.to_image(), &expected.to_image(), tolerance)
    }
}

/// Checks a buffer that we cannot write to against the frames that it brings.
#[derive(Default)]
pub struct FrameCheck {
    /// The fingerprints of the frames that have passed. The same again would hide a stale copy.
    passed: Vec<u64>,
    running: Option<(Sample, u64)>,
}

impl FrameCheck {
    /// Starts sampling the frame that `texture` is bound to, and returns true, if that is of use.
    pub fn offer(
        &mut self,
        renderer: &mut GlesRenderer,
        texture: &GlesTexture,
        memory: &View,
    ) -> bool {
        if self.running.is_some() {
            return false;
        }
        let whole = memory.layout().area();
        let contents = fingerprint(memory, sampled_area(whole));
        if !self.passed.contains(&contents) {
            // A guest may have drawn since its flip.
            dormer_pixels::clean_cache(memory, sampled_area(whole));
            self.running = Sample::start(renderer, texture, whole).ok().map(|it| (it, contents));
        }
        self.running.is_some()
    }

    pub fn is_ready(&self) -> bool {
        self.running.as_ref().is_some_and(|(sample, _)| sample.readback.is_ready())
    }

    /// `None` if the memory has been written meanwhile, so that the sample proves nothing.
    pub fn judge(&mut self, renderer: &mut GlesRenderer, memory: &View) -> Option<Result<()>> {
        let (sample, contents) = self.running.take()?;
        let area = sample.area;
        let is_unchanged = || fingerprint(memory, area) == contents;
        let verdict =
            is_unchanged().then(|| sample.verify(renderer, memory)).filter(|_| is_unchanged())?;
        self.passed.extend(verdict.is_ok().then_some(contents));
        Some(verdict)
    }

    pub fn has_passed(&self) -> bool {
        self.passed.len() >= ROUNDS.into()
    }
}

/// Writes to a dma-buf of ours through `memory` and samples it, twice. It waits for the GPU.
pub fn check_sampling(
    renderer: &mut GlesRenderer,
    dmabuf: BorrowedFd,
    memory: &View,
    cleans_caches: bool,
) -> Result<()> {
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
fn write_pattern(memory: &View, round: u8) -> Result<()> {
    let layout = memory.layout();
    let pixel = |x: u32, y: u32| [x * 5 + 64, y * 9, (x ^ y) + u32::from(round) * 128, 255];
    let mut pixels: Vec<_> = (0..layout.height)
        .flat_map(|y| (0..layout.width).flat_map(move |x| pixel(x, y).map(|value| value as u8)))
        .collect();
    let (pattern, all) = (View::new(pixels.as_mut_slice().into(), layout)?, layout.area());
    dormer_pixels::draw(&pattern, all, memory, all, all);
    Ok(())
}

fn compare(sampled: &RgbImage, expected: &RgbImage, tolerance: u8) -> Result<()> {
    for (got, wanted) in sampled.pixels().zip(expected.pixels()) {
        if got.0.iter().zip(wanted.0).any(|(got, wanted)| got.abs_diff(wanted) > tolerance) {
            bail!("GL reads the pixel {:?} where the memory has {:?}", got.0, wanted.0);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::{Upload, egl};
    use smithay::backend::egl::native::EGLSurfacelessDisplay;

    /// An uploaded texture is a copy that nothing refreshes, like the one that some GPUs sample.
    struct Fixture {
        renderer: GlesRenderer,
        canvas: Canvas,
        upload: Option<Upload>,
        check: FrameCheck,
    }

    impl Fixture {
        fn new() -> Self {
            let (renderer, canvas) =
                (egl::on_display(EGLSurfacelessDisplay), Canvas::allocate((300, 40).into()));
            let (upload, check) = Default::default();
            Self { renderer: renderer.unwrap(), canvas: canvas.unwrap(), upload, check }
        }

        fn write(&mut self, pattern: u8, refreshes_texture: bool) {
            let (memory, renderer) = (self.canvas.view(), &mut self.renderer);
            let all = memory.layout().area();
            write_pattern(&memory, pattern).unwrap();
            if refreshes_texture {
                let upload = Upload::reuse(&mut self.upload, renderer, all, false).unwrap();
                upload.update(renderer, &memory, all, all).unwrap();
            }
        }

        fn offer(&mut self) -> bool {
            let texture = &self.upload.as_ref().unwrap().texture;
            self.check.offer(&mut self.renderer, texture, &self.canvas.view())
        }

        fn judge(&mut self) -> Option<Result<(), String>> {
            let verdict = self.check.judge(&mut self.renderer, &self.canvas.view());
            verdict.map(|it| it.map_err(|error| error.to_string()))
        }
    }

    #[test]
    fn a_buffer_passes_with_two_different_frames_and_not_with_one_frame_twice() {
        let mut it = Fixture::new();
        it.write(0, true);
        assert_eq!((it.offer(), it.judge()), (true, Some(Ok(()))));
        assert_eq!((it.offer(), it.check.has_passed()), (false, false));
        it.write(1, true);
        assert_eq!((it.offer(), it.judge(), it.check.has_passed()), (true, Some(Ok(())), true));
    }

    #[test]
    fn a_texture_that_misses_a_write_fails() {
        let mut it = Fixture::new();
        it.write(0, true);
        it.write(1, false);
        let stale = "GL reads the pixel [22, 0, 174] where the memory has [150, 0, 174]";
        assert_eq!((it.offer(), it.judge()), (true, Some(Err(stale.to_owned()))));
    }

    #[test]
    fn a_guest_that_draws_while_it_is_sampled_neither_passes_nor_fails() {
        let mut it = Fixture::new();
        it.write(0, true);
        assert!(it.offer());
        it.write(1, false);
        assert_eq!(it.judge(), None);
    }
}
