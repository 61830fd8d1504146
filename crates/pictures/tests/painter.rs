//! The painter as a guest uses it: through buffers that it can only write.

use std::time::Duration;

use dormer_pictures::{Painter, Subject};

/// A painter with its two buffers.
struct Guest {
    painter: Painter,
    buffers: [Vec<u8>; 2],
}

impl Guest {
    fn new(subject: Subject, width: u32, height: u32) -> Self {
        let blank = vec![0; (width * height * 4) as usize];
        Self { painter: Painter::new(subject, width, height), buffers: [blank.clone(), blank] }
    }

    /// Returns how many bytes were written. A write out of bounds panics.
    fn paint(&mut self, millis: u64, buffer: usize) -> usize {
        let mut written = 0;
        self.painter.paint(Duration::from_millis(millis), buffer, &mut |offset, bytes| {
            assert_eq!((offset % 4, bytes.len() % 4), (0, 0), "writes are whole pixels");
            self.buffers[buffer][offset..][..bytes.len()].copy_from_slice(bytes);
            written += bytes.len();
        });
        written
    }
}

#[test]
fn alternating_buffers_match_a_fresh_paint() {
    // Frame by frame, then in long strides, then back in time.
    let times =
        (0..60).map(|frame| frame * 17).chain((1..60).map(|stride| stride * 930)).chain([5]);
    for subject in Subject::ALL {
        let mut guest = Guest::new(subject, 322, 181);
        for (frame, millis) in times.clone().enumerate() {
            guest.paint(millis, frame % 2);
            if frame % 17 == 0 {
                let mut fresh = Guest::new(subject, 322, 181);
                fresh.paint(millis, 0);
                assert!(guest.buffers[frame % 2] == fresh.buffers[0], "{subject:?} at {millis} ms");
            }
        }
    }
}

#[test]
fn every_subject_moves_within_half_a_second() {
    for subject in Subject::ALL {
        let mut guest = Guest::new(subject, 320, 180);
        guest.paint(0, 0);
        for step in 1..120 {
            guest.paint(step * 500, step as usize % 2);
            assert!(guest.buffers[0] != guest.buffers[1], "{subject:?} at step {step}");
        }
    }
}

#[test]
fn first_paint_fills_each_buffer_exactly_at_any_size() {
    for subject in Subject::ALL {
        for (width, height) in [(16, 16), (17, 31), (127, 129), (3840, 16), (16, 2160), (255, 97)] {
            let mut guest = Guest::new(subject, width, height);
            for buffer in [0, 1] {
                assert_eq!(guest.paint(0, buffer), guest.buffers[buffer].len());
                let mut pixels = guest.buffers[buffer].chunks(4);
                assert!(pixels.all(|pixel| pixel != [0; 4]), "{subject:?} at {width}x{height}");
            }
        }
    }
}

#[test]
fn writes_stay_in_bounds_at_odd_sizes_and_late_times() {
    for subject in Subject::ALL {
        for (width, height) in [(16, 16), (33, 401), (1021, 19)] {
            let mut guest = Guest::new(subject, width, height);
            for millis in (0..100).map(|step| step * 613).chain([1 << 40, u64::MAX]) {
                guest.paint(millis, 0);
            }
        }
    }
}

#[test]
fn buffer_that_is_up_to_date_is_not_written() {
    for subject in Subject::ALL {
        let mut guest = Guest::new(subject, 320, 180);
        guest.paint(3000, 0);
        assert_eq!(guest.paint(3000, 0), 0, "{subject:?}");
    }
}

#[test]
fn pictures_that_do_not_scroll_rewrite_a_small_part() {
    for subject in [Subject::Cluster, Subject::Terminal, Subject::Media] {
        let mut guest = Guest::new(subject, 320, 180);
        let whole = guest.paint(0, 0);
        let written: usize = (1..=100).map(|frame| guest.paint(frame * 33, 0)).sum();
        assert!(written / 100 < whole / 8, "{subject:?} wrote {written} bytes");
    }
}
