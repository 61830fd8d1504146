//! Drawing that the software renderer does a slice at a time, between turns of the loop.
//!
//! A large picture takes the CPU milliseconds. Drawn in one piece, it would hold up input and every
//! other output for that long. A fence tells when a frame is complete, as it does with a GPU.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dormer_pixels::{Picture, PixelBuffer, Rect};
use smithay::backend::renderer::sync::{Fence, Interrupted, SyncPoint};

use super::canvas::CanvasMemory;

/// How many pixels a slice reads or writes: a quarter of a 1080p frame.
const SLICE_PIXELS: u64 = 1 << 19;

/// The unfinished frames. They take turns, so that a small one never waits long for a large one.
#[derive(Default)]
pub struct Backlog(VecDeque<Frame>);

struct Frame {
    canvas: Arc<CanvasMemory>,
    blits: VecDeque<Blit>,
    fence: FrameFence,
}

/// Converts and scales a picture onto `place`, and writes only the pixels in `clip`.
pub struct Blit {
    pub picture: Picture,
    pub target: Arc<CanvasMemory>,
    pub place: Rect,
    pub clip: Rect,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds to the frame of `canvas`, and draws a slice of it. A small frame is then complete.
    pub fn start(&mut self, canvas: &Arc<CanvasMemory>, blits: Vec<Blit>) -> SyncPoint {
        let mut frame = self.remove(canvas).unwrap_or_else(|| Frame {
            canvas: canvas.clone(),
            blits: VecDeque::new(),
            fence: FrameFence::default(),
        });
        frame.blits.extend(blits);
        let fence = frame.fence.clone().into();
        self.0.extend(frame.draw(SLICE_PIXELS));
        fence
    }

    /// Draws a slice of the frame whose turn it is.
    pub fn draw_slice(&mut self) {
        let unfinished = self.0.pop_front().and_then(|frame| frame.draw(SLICE_PIXELS));
        self.0.extend(unfinished);
    }

    /// Completes the frame of `canvas`, which is about to be read or drawn over.
    pub fn finish(&mut self, canvas: &Arc<CanvasMemory>) {
        self.remove(canvas).and_then(|frame| frame.draw(u64::MAX));
    }

    fn remove(&mut self, canvas: &Arc<CanvasMemory>) -> Option<Frame> {
        self.0.remove(self.0.iter().position(|frame| Arc::ptr_eq(&frame.canvas, canvas))?)
    }
}

impl Frame {
    /// Draws about this many pixels, and returns the frame unless that has completed it.
    fn draw(mut self, mut pixels: u64) -> Option<Self> {
        while let Some(blit) = self.blits.front_mut() {
            if pixels == 0 {
                return Some(self);
            }
            let (clip, per_row) = (blit.clip, blit.pixels_per_row());
            let rows = pixels.div_ceil(per_row).min(clip.height.into()) as u32;
            blit.clip.height = rows;
            blit.draw();
            pixels = pixels.saturating_sub(u64::from(rows) * per_row);
            blit.clip = Rect { y: clip.y + rows, height: clip.height - rows, ..clip };
            self.blits.pop_front_if(|blit| blit.clip.height == 0);
        }
        self.fence.0.store(true, Ordering::Relaxed);
        None
    }
}

impl Blit {
    pub fn draw(&self) {
        self.picture.draw(&self.target.view(), self.place, self.clip);
    }

    /// The pixels that one row of the clip reads or writes, whichever are more.
    fn pixels_per_row(&self) -> u64 {
        let written = u64::from(self.clip.width);
        let read = written * self.picture.crop.area() / self.place.area().max(1);
        written.max(read).max(1)
    }
}

#[derive(Clone, Debug, Default)]
struct FrameFence(Arc<AtomicBool>);

impl Fence for FrameFence {
    fn is_signaled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// The thread that would wait is the one that draws, so this never blocks.
    fn wait(&self) -> Result<(), Interrupted> {
        self.is_signaled().then_some(()).ok_or(Interrupted)
    }

    fn is_exportable(&self) -> bool {
        false
    }

    fn export(&self) -> Option<OwnedFd> {
        None
    }
}

#[cfg(test)]
mod tests {
    use dormer_pixels::{Format, Layout, View};

    use super::*;
    use crate::render::Canvas;

    fn gradient(size: (i32, i32)) -> Canvas {
        let canvas = Canvas::allocate(size.into()).unwrap();
        let mut corners = [255, 0, 0, 0, 0, 255, 0, 0, 0, 0, 255, 0, 255, 255, 255, 0];
        let layout = Layout::packed(Format::Xrgb8888, 2, 2);
        let corners = View::new(corners.as_mut_slice().into(), layout).unwrap();
        let whole = canvas.view().layout().area();
        dormer_pixels::draw(&corners, layout.area(), &canvas.view(), whole, whole);
        canvas
    }

    fn stretch(source: &Canvas, target: &Canvas) -> Blit {
        let (picture, target) = (Picture::whole(source.memory().clone()), target.memory().clone());
        let whole = target.view().layout().area();
        Blit { picture, target, place: whole, clip: whole }
    }

    #[test]
    fn slices_give_the_same_pixels_as_one_draw_and_then_let_go_of_the_picture() {
        let source = gradient((1999, 1111));
        let [sliced, whole] = [(); 2].map(|()| Canvas::allocate((1280, 720).into()).unwrap());
        stretch(&source, &whole).draw();

        let (mut backlog, mut slices) = (Backlog::default(), 1);
        let fence = backlog.start(sliced.memory(), vec![stretch(&source, &sliced)]);
        while !fence.is_reached() {
            backlog.draw_slice();
            slices += 1;
        }
        assert_eq!(slices, (1999 * 1111_u64).div_ceil(SLICE_PIXELS));
        assert!(sliced.to_image() == whole.to_image());
        assert!(backlog.is_empty() && Arc::strong_count(source.memory()) == 1);
    }

    #[test]
    fn a_small_frame_does_not_wait_for_a_large_one() {
        let (source, mut backlog) = (gradient((16, 16)), Backlog::default());
        let canvases =
            [(3840, 2160), (1280, 720), (640, 480)].map(|it| Canvas::allocate(it.into()).unwrap());
        let fences =
            canvases.each_ref().map(|it| backlog.start(it.memory(), vec![stretch(&source, it)]));
        let reached = || fences.each_ref().map(SyncPoint::is_reached);
        assert_eq!(reached(), [false, false, true]);
        (0..2).for_each(|_| backlog.draw_slice());
        assert_eq!(reached(), [false, true, true]);
        backlog.finish(canvases[0].memory());
        assert_eq!((reached(), canvases[0].pixel(3839, 2159)), ([true; 3], [255; 3]));
    }

    #[test]
    fn a_copy_of_a_canvas_follows_the_drawing_of_it() {
        let (source, mut backlog) = (gradient((1920, 1080)), Backlog::default());
        let [shadow, back] = [(); 2].map(|()| Canvas::allocate((1920, 1080).into()).unwrap());
        let _drawn = backlog.start(shadow.memory(), vec![stretch(&source, &shadow)]);
        let copied = backlog.start(shadow.memory(), vec![stretch(&shadow, &back)]);
        while !copied.is_reached() {
            backlog.draw_slice();
        }
        assert!(back.to_image() == source.to_image());
    }
}
