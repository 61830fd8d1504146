//! The moving pictures that the demo's guests show.
//!
//! A picture is a function of time alone: a backdrop with sprites on top, nearly all of them drawn
//! in advance. [`Painter`] compares the frame that is due with the one a buffer holds and writes
//! the regions that changed.
//!
//! ```
//! use dormer_pictures::{Painter, Subject};
//! use std::time::Duration;
//!
//! let mut pixels = vec![0; 320 * 180 * 4];
//! let mut painter = Painter::new(Subject::Cluster, 320, 180);
//! painter.paint(Duration::ZERO, 0, &mut |offset, bytes| {
//!     pixels[offset..][..bytes.len()].copy_from_slice(bytes);
//! });
//! ```

#![forbid(unsafe_code)]

mod canvas;
mod city;
mod cluster;
mod frame;
mod map;
mod media;
mod motion;
mod sprite;
mod terminal;
mod text;

use std::time::Duration;

use canvas::Stage;
use frame::{Frame, Scene};

/// What a picture shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// A car's instrument cluster.
    Cluster,
    /// A navigation map that follows a route.
    Map,
    /// A terminal with a build log and a process monitor.
    Terminal,
    /// A music player.
    Media,
}

impl Subject {
    /// Every subject, in the order that the demo shows them.
    pub const ALL: [Subject; 4] = [Self::Cluster, Self::Map, Self::Terminal, Self::Media];

    /// The subject as one lower-case word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cluster => "cluster",
            Self::Map => "map",
            Self::Terminal => "terminal",
            Self::Media => "media",
        }
    }
}

/// Paints one subject into a pair of buffers.
pub struct Painter {
    stage: Stage,
    scene: Box<dyn Scene>,
    held: [Option<Frame>; 2],
}

impl Painter {
    /// Draws the subject's artwork for a size from 16x16 to 3840x2160. This is the slow part.
    pub fn new(subject: Subject, width: u32, height: u32) -> Self {
        let stage = Stage::fit(width, height);
        let scene: Box<dyn Scene> = match subject {
            Subject::Cluster => Box::new(cluster::Cluster::new(stage)),
            Subject::Map => Box::new(map::Map::new(stage)),
            Subject::Terminal => Box::new(terminal::Terminal::new(stage)),
            Subject::Media => Box::new(media::Media::new(stage)),
        };
        Self { stage, scene, held: [None, None] }
    }

    /// Brings buffer number `buffer` to the picture at `time`.
    ///
    /// Buffers are packed XRGB8888 (bytes B, G, R, X) and are never read: `write(byte_offset,
    /// bytes)` stores a run of pixels. The first call for a buffer writes all of it, and later
    /// calls only the regions that differ from what it holds.
    ///
    /// # Panics
    ///
    /// If `buffer` is neither 0 nor 1.
    pub fn paint(&mut self, time: Duration, buffer: usize, write: &mut dyn FnMut(usize, &[u8])) {
        let frame = self.scene.frame(time.as_secs_f64());
        frame.write_over(self.held[buffer].as_ref(), self.scene.backdrop(), self.stage, write);
        self.held[buffer] = Some(frame);
    }
}
