//! Makes a whole picture of each field, so that nothing which moves is combed.

use std::time::Instant;

use dormer_base::BufferPool;
use dormer_pixels::{Format, Layout};
use v4l2r::bindings::{
    v4l2_field_V4L2_FIELD_ALTERNATE as ALTERNATE, v4l2_field_V4L2_FIELD_BOTTOM as BOTTOM,
    v4l2_field_V4L2_FIELD_INTERLACED as INTERLACED,
    v4l2_field_V4L2_FIELD_INTERLACED_BT as INTERLACED_BT,
    v4l2_field_V4L2_FIELD_INTERLACED_TB as INTERLACED_TB, v4l2_field_V4L2_FIELD_SEQ_BT as SEQ_BT,
    v4l2_field_V4L2_FIELD_SEQ_TB as SEQ_TB, v4l2_field_V4L2_FIELD_TOP as TOP,
};

use super::unpack::TOO_SHORT;
use crate::frame::Pixels;
use crate::planes::{self, Rows};
use crate::{Frame, Mode};

/// How a buffer holds its fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fields {
    /// Line by line in turn.
    Interleaved { is_bottom_first: bool },
    /// The older above the newer.
    Sequential { is_bottom_first: bool },
    /// One to a buffer, top and bottom in turn.
    Alternate,
    /// One to a buffer, and always the same.
    Single,
}

impl Fields {
    /// `None` for progressive video. Where the order is left open, NTSC sends its bottom field first.
    pub fn of(field: u32, is_ntsc: bool) -> Option<Self> {
        Some(match field {
            INTERLACED => Self::Interleaved { is_bottom_first: is_ntsc },
            INTERLACED_TB | INTERLACED_BT => {
                Self::Interleaved { is_bottom_first: field == INTERLACED_BT }
            }
            SEQ_TB | SEQ_BT => Self::Sequential { is_bottom_first: field == SEQ_BT },
            ALTERNATE => Self::Alternate,
            TOP | BOTTOM => Self::Single,
            _ => return None,
        })
    }

    /// The pictures that come of buffers in this mode.
    pub fn pictures(self, buffers: Mode) -> Mode {
        let is_half = matches!(self, Self::Alternate | Self::Single);
        let height = if is_half { buffers.height * 2 } else { buffers.height };
        let interval = if self == Self::Single { buffers.interval } else { buffers.interval / 2 };
        Mode { height, interval, ..buffers }
    }

    /// The rows of one field, among those of a plane.
    fn rows(self, plane: Rows, is_bottom: bool) -> Rows {
        let Rows { offset, stride, count, .. } = plane;
        match self {
            Self::Interleaved { .. } => {
                let first = usize::from(is_bottom);
                let count = (count - first).div_ceil(2);
                Rows { offset: offset + first * stride, stride: 2 * stride, count, ..plane }
            }
            Self::Sequential { is_bottom_first } => {
                let first = if is_bottom == is_bottom_first { 0 } else { count / 2 };
                Rows { offset: offset + first * stride, count: count / 2, ..plane }
            }
            Self::Alternate | Self::Single => plane,
        }
    }
}

pub struct Deinterlacer {
    fields: Fields,
    mode: Mode,
    pool: Option<BufferPool>,
    /// A frame whose second field is to be shown at this time.
    waiting: Option<(Instant, Frame, bool)>,
    last_sequence: Option<u64>,
}

impl Deinterlacer {
    /// `mode` is that of the pictures.
    pub fn new(fields: Fields, mode: Mode) -> Self {
        Self { fields, mode, pool: None, waiting: None, last_sequence: None }
    }

    /// Returns the picture of a buffer's first field. `field` is what the driver says of the buffer.
    pub fn first(&mut self, frame: Frame, field: u32, now: Instant) -> Result<Frame, &'static str> {
        let is_second = self.last_sequence.replace(frame.sequence) == Some(frame.sequence);
        match self.fields {
            Fields::Interleaved { is_bottom_first } | Fields::Sequential { is_bottom_first } => {
                let picture = self.picture(&frame, is_bottom_first, frame.sequence * 2);
                self.waiting = Some((now + self.mode.interval, frame, !is_bottom_first));
                picture
            }
            // The two fields of a frame have one number.
            Fields::Alternate => {
                self.picture(&frame, field == BOTTOM, frame.sequence * 2 + u64::from(is_second))
            }
            Fields::Single => self.picture(&frame, field == BOTTOM, frame.sequence),
        }
    }

    pub fn second_due(&self) -> Option<Instant> {
        self.waiting.as_ref().map(|&(due, ..)| due)
    }

    /// Returns the picture of the second field, once it is due.
    pub fn second(&mut self, now: Instant) -> Option<Result<Frame, &'static str>> {
        let (_, frame, is_bottom) = self.waiting.take_if(|(due, ..)| *due <= now)?;
        let later = frame.captured + self.mode.interval;
        let picture = self.picture(&frame, is_bottom, frame.sequence * 2 + 1);
        Some(picture.map(|picture| Frame { captured: later, ..picture }))
    }

    fn picture(
        &mut self,
        frame: &Frame,
        is_bottom: bool,
        sequence: u64,
    ) -> Result<Frame, &'static str> {
        let source = frame.layout;
        let packed = Layout::packed(source.format, source.width, self.mode.height);
        let layout = Layout { encoding: source.encoding, ..packed };
        layout.check(usize::MAX).map_err(|_| "its interlaced frames are too tall")?;
        let pool = self.pool.get_or_insert_with(|| BufferPool::new(layout.size()));
        let memory = pool.fill(|target, _| {
            for (from, to) in
                planes::rows(source, source.area()).zip(planes::rows(layout, layout.area()))
            {
                let from = self.fields.rows(from, is_bottom);
                let own = Fields::Interleaved { is_bottom_first: false }.rows(to, is_bottom);
                let own = Rows { count: own.count.min(from.count), ..own };
                planes::copy_rows(frame.bytes(), from, target.into(), own).ok_or(TOO_SHORT)?;
                fill_gaps(
                    &mut target[to.offset..][..to.len * to.count],
                    to.len,
                    is_bottom,
                    layout.format,
                );
            }
            Ok(())
        })?;
        let pixels = Pixels::Private { memory, why: "the camera is interlaced" };
        Ok(Frame::new(pixels, layout, sequence, frame.captured))
    }
}

/// Makes each of the other field's rows from the rows above and below it.
fn fill_gaps(plane: &mut [u8], row_len: usize, is_bottom: bool, format: Format) {
    let rows = plane.len() / row_len;
    for y in (usize::from(!is_bottom)..rows).step_by(2) {
        let (before, rest) = plane.split_at_mut(y * row_len);
        let (row, after) = rest.split_at_mut(row_len);
        match (before.rchunks(row_len).next(), after.chunks(row_len).next()) {
            // The channels of RGB565 straddle bytes, so its rows are repeated.
            (Some(above), Some(below)) if format != Format::Rgb565 => {
                row.iter_mut().zip(above).zip(below).for_each(|((to, a), b)| *to = a.midpoint(*b))
            }
            (Some(only), _) | (None, Some(only)) => row.copy_from_slice(only),
            (None, None) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::colour::Colour;
    use std::time::Duration;

    const FIELD_TIME: Duration = Duration::from_millis(20);

    /// A frame of NV12 that is two pixels wide, from one value for each row of both planes.
    fn frame(rows: &[u8], sequence: u64) -> Frame {
        let layout = Layout::packed(Format::Nv12, 2, rows.len() as u32 * 2 / 3);
        let memory = BufferPool::new(layout.size()).fill(|target, _| {
            target.chunks_mut(2).zip(rows).for_each(|(row, &value)| row.fill(value));
            Ok(())
        });
        Frame::new(
            Pixels::Private { memory: memory.unwrap(), why: "" },
            layout,
            sequence,
            Duration::ZERO,
        )
    }

    fn rows(picture: Result<Frame, &str>) -> (u64, Vec<u8>) {
        let picture = picture.unwrap();
        let mut bytes = vec![0; picture.layout.size()];
        picture.bytes().copy_to(&mut bytes);
        (picture.sequence, bytes.into_iter().step_by(2).collect())
    }

    fn deinterlacer(field: u32, is_ntsc: bool, height: u32) -> Deinterlacer {
        let fields = Fields::of(field, is_ntsc).unwrap();
        let buffers =
            Colour::default().mode(u32::from_le_bytes(*b"NV12"), (2, height), 2 * FIELD_TIME);
        Deinterlacer::new(fields, fields.pictures(buffers))
    }

    #[test]
    fn each_field_becomes_a_picture_of_its_own_in_order_and_half_a_frame_apart() {
        let (top, bottom) = (vec![10, 20, 30, 30, 50, 50], vec![200, 200, 210, 220, 90, 90]);
        let woven = [10, 200, 30, 220, 50, 90];
        for (field, is_ntsc, buffer, [first, second]) in [
            (INTERLACED, false, woven, [&top, &bottom]),
            (INTERLACED, true, woven, [&bottom, &top]),
            (INTERLACED_TB, true, woven, [&top, &bottom]),
            (INTERLACED_BT, false, woven, [&bottom, &top]),
            (SEQ_TB, false, [10, 30, 200, 220, 50, 90], [&top, &bottom]),
            (SEQ_BT, false, [200, 220, 10, 30, 90, 50], [&bottom, &top]),
        ] {
            let (mut deinterlacer, now) = (deinterlacer(field, is_ntsc, 4), Instant::now());
            assert_eq!(
                rows(deinterlacer.first(frame(&buffer, 7), field, now)),
                (14, first.clone())
            );
            assert!(deinterlacer.second(now + FIELD_TIME / 2).is_none());
            assert_eq!(rows(deinterlacer.second(now + FIELD_TIME).unwrap()), (15, second.clone()));
            assert_eq!(deinterlacer.second_due(), None);
        }
    }

    #[test]
    fn fields_that_come_one_by_one_get_the_full_height_and_their_own_lines() {
        let (mut deinterlacer, now) = (deinterlacer(ALTERNATE, false, 2), Instant::now());
        let mut show = |field| rows(deinterlacer.first(frame(&[10, 30, 50], 7), field, now));
        assert_eq!(show(TOP), (14, vec![10, 20, 30, 30, 50, 50]));
        assert_eq!(show(BOTTOM), (15, vec![10, 10, 20, 30, 50, 50]));
    }
}
