//! Notices a bridge that repeats its last frame. A real sensor's noise never repeats.

use dormer_pixels::{PixelBuffer, fingerprint};

use crate::Frame;

/// The fingerprints of the last pictures that differed. There are two, as the fields of a frozen frame differ.
#[derive(Default)]
pub struct History([Option<u64>; 2]);

#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// There is too little to compare it with, so it may be the picture that the bridge froze on.
    Unknown,
    Repeated,
    New,
}

impl History {
    pub fn judge(&mut self, frame: &Frame) -> Verdict {
        let (newest, last) = (Some(fingerprint(&frame.view(), frame.layout.area())), self.0);
        if last.contains(&newest) {
            return Verdict::Repeated;
        }
        self.0 = [newest, last[0]];
        if last[1].is_none() { Verdict::Unknown } else { Verdict::New }
    }
}
