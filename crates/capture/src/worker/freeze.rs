//! Notices a bridge or a driver that repeats old frames. A real sensor's noise never repeats.

use std::collections::VecDeque;

use dormer_pixels::{PixelBuffer, fingerprint};

use crate::Frame;

/// Both fields of each of the 32 buffers that a V4L2 driver has at most.
const REMEMBERED: usize = 64;

pub struct History {
    /// The fingerprints of the last pictures that differed, the newest first.
    pictures: VecDeque<u64>,
    /// How many more pictures may have been in the queue since before the stream began.
    unproven: usize,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// There is too little to compare it with, so it may be a picture that the camera froze on.
    Unknown,
    Repeated,
    New,
}

impl History {
    pub fn new(queue_length: usize) -> Self {
        Self { pictures: VecDeque::new(), unproven: queue_length }
    }

    pub fn judge(&mut self, frame: &Frame) -> Verdict {
        let newest = fingerprint(&frame.view(), frame.layout.area());
        if self.pictures.contains(&newest) {
            return Verdict::Repeated;
        }
        self.pictures.push_front(newest);
        self.pictures.truncate(REMEMBERED);
        if self.unproven == 0 {
            return Verdict::New;
        }
        self.unproven -= 1;
        Verdict::Unknown
    }
}
