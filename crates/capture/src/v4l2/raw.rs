//! What v4l2r has no safe form of: structures with unions, standards, and a complete `VIDIOC_DQBUF`.

#![allow(unsafe_code)]

use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::io::Errno;
use rustix::ioctl::{Getter, Opcode, Setter, Updater, ioctl, opcode};
use v4l2r::QueueType;
use v4l2r::bindings::{
    V4L2_DV_FL_HAS_PICTURE_ASPECT, V4L2_PIX_FMT_PRIV_MAGIC, v4l2_buffer, v4l2_cropcap,
    v4l2_dv_timings, v4l2_format, v4l2_fract, v4l2_pix_format, v4l2_std_id, v4l2_streamparm,
};
use v4l2r::ioctl::UncheckedV4l2Buffer;
use v4l2r::memory::MemoryType;

use crate::colour::Colour;

/// A format of either API.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PixFormat {
    pub fourcc: u32,
    pub size: (u32, u32),
    pub field: u32,
    pub colour: Colour,
    /// One for each separate piece of memory. They are the driver's choice, and never sent to it.
    pub strides: Vec<usize>,
    /// The bytes that the driver wants for the first piece.
    pub image_len: usize,
}

impl PixFormat {
    pub fn to_raw(&self, queue: QueueType) -> v4l2_format {
        let mut raw = v4l2_format { type_: queue as u32, ..Default::default() };
        let Colour { colorspace, xfer_func, ycbcr_enc, quantization } = self.colour;
        if queue.is_multiplanar() {
            (raw.fmt.pix_mp.width, raw.fmt.pix_mp.height) = self.size;
            raw.fmt.pix_mp.pixelformat = self.fourcc;
            raw.fmt.pix_mp.field = self.field;
            raw.fmt.pix_mp.num_planes = 1;
            raw.fmt.pix_mp.colorspace = colorspace;
            raw.fmt.pix_mp.xfer_func = xfer_func as u8;
            raw.fmt.pix_mp.__bindgen_anon_1.ycbcr_enc = ycbcr_enc as u8;
            raw.fmt.pix_mp.quantization = quantization as u8;
        } else {
            (raw.fmt.pix.width, raw.fmt.pix.height) = self.size;
            raw.fmt.pix.pixelformat = self.fourcc;
            raw.fmt.pix.field = self.field;
            raw.fmt.pix.colorspace = colorspace;
            // Without this the kernel clears the fields that follow.
            raw.fmt.pix.priv_ = V4L2_PIX_FMT_PRIV_MAGIC;
            raw.fmt.pix.xfer_func = xfer_func;
            raw.fmt.pix.__bindgen_anon_1.ycbcr_enc = ycbcr_enc;
            raw.fmt.pix.quantization = quantization;
        }
        raw
    }
}

impl From<v4l2_format> for PixFormat {
    fn from(raw: v4l2_format) -> Self {
        if QueueType::n(raw.type_).is_some_and(|queue| queue.is_multiplanar()) {
            // SAFETY: the structure began zeroed, and any bytes are valid for these integers.
            let (pix, ycbcr_enc) =
                unsafe { (raw.fmt.pix_mp, raw.fmt.pix_mp.__bindgen_anon_1.ycbcr_enc) };
            let (colorspace, xfer_func) = (pix.colorspace, pix.xfer_func.into());
            let (ycbcr_enc, quantization) = (ycbcr_enc.into(), pix.quantization.into());
            let planes = pix.plane_fmt.into_iter().take(pix.num_planes.into());
            Self {
                fourcc: pix.pixelformat,
                size: (pix.width, pix.height),
                field: pix.field,
                colour: Colour { colorspace, xfer_func, ycbcr_enc, quantization },
                strides: planes.map(|plane| plane.bytesperline as usize).collect(),
                image_len: pix.plane_fmt[0].sizeimage as usize,
            }
        } else {
            // SAFETY: as above, whichever member the driver wrote.
            let (pix, ycbcr_enc) = unsafe { (raw.fmt.pix, raw.fmt.pix.__bindgen_anon_1.ycbcr_enc) };
            let v4l2_pix_format { colorspace, xfer_func, quantization, .. } = pix;
            Self {
                fourcc: pix.pixelformat,
                size: (pix.width, pix.height),
                field: pix.field,
                colour: Colour { colorspace, xfer_func, ycbcr_enc, quantization },
                strides: vec![pix.bytesperline as usize],
                image_len: pix.sizeimage as usize,
            }
        }
    }
}

/// The frame time of a `struct v4l2_streamparm`, if it has one.
pub struct Interval(pub Option<Duration>);

impl Interval {
    pub fn request(queue: QueueType, hertz: f64) -> v4l2_streamparm {
        let mut raw = v4l2_streamparm { type_: queue as u32, ..Default::default() };
        // The output member keeps its frame time in the same place.
        raw.parm.capture.timeperframe =
            v4l2_fract { numerator: 1000, denominator: (hertz * 1000.0).round() as u32 };
        raw
    }
}

impl From<v4l2_streamparm> for Interval {
    fn from(raw: v4l2_streamparm) -> Self {
        // SAFETY: the structure began zeroed, and any bytes are valid for two integers.
        let v4l2_fract { numerator, denominator } = unsafe { raw.parm.capture.timeperframe };
        let interval = Duration::from_secs(numerator.into()).checked_div(denominator);
        Self(interval.filter(|interval| !interval.is_zero()))
    }
}

/// v4l2r's own call leaves out the kind of memory, which the API requires.
pub fn dequeue(file: BorrowedFd, queue: QueueType) -> Result<UncheckedV4l2Buffer, Errno> {
    const DQBUF: Opcode = opcode::read_write::<v4l2_buffer>(b'V', 17);
    let mut buffer = UncheckedV4l2Buffer::new_for_querybuf(queue, None);
    buffer.0.memory = MemoryType::Mmap as u32;
    // SAFETY: the opcode is made from this type, and `as_mut` points the header at the planes in
    // `buffer`, which are as many as its length says and stay in place during the call.
    unsafe { ioctl(file, Updater::<DQBUF, v4l2_buffer>::new(buffer.as_mut())) }?;
    Ok(buffer)
}

/// v4l2r's own call returns the status of the ioctl in place of the input.
pub fn input(file: &OwnedFd) -> Result<usize, Errno> {
    // SAFETY: this is `VIDIOC_G_INPUT`, which writes one `int`.
    let index = unsafe { ioctl(file, Getter::<{ opcode::read::<u32>(b'V', 38) }, u32>::new()) }?;
    Ok(index as usize)
}

/// The analog standards that the device is set to.
pub fn standard(file: &OwnedFd) -> Result<v4l2_std_id, Errno> {
    // SAFETY: this is `VIDIOC_G_STD`, which writes one `v4l2_std_id`.
    unsafe { ioctl(file, Getter::<{ opcode::read::<v4l2_std_id>(b'V', 23) }, v4l2_std_id>::new()) }
}

pub fn set_standard(file: &OwnedFd, standard: v4l2_std_id) -> Result<(), Errno> {
    // SAFETY: this is `VIDIOC_S_STD`, which reads one `v4l2_std_id`.
    unsafe {
        ioctl(
            file,
            Setter::<{ opcode::write::<v4l2_std_id>(b'V', 24) }, v4l2_std_id>::new(standard),
        )
    }
}

/// The standards that the signal may have.
pub fn detect_standard(file: &OwnedFd) -> Result<v4l2_std_id, Errno> {
    // SAFETY: this is `VIDIOC_QUERYSTD`, which writes one `v4l2_std_id`.
    unsafe { ioctl(file, Getter::<{ opcode::read::<v4l2_std_id>(b'V', 63) }, v4l2_std_id>::new()) }
}

/// A pixel's width over its height. `None` if it is square, which is also what a driver says that
/// does not know.
pub fn pixel_aspect(file: &OwnedFd) -> Option<f64> {
    const CROPCAP: Opcode = opcode::read_write::<v4l2_cropcap>(b'V', 58);
    let mut limits = v4l2_cropcap { type_: QueueType::VideoCapture as u32, ..Default::default() };
    // SAFETY: the opcode is made from this type.
    unsafe { ioctl(file, Updater::<CROPCAP, v4l2_cropcap>::new(&mut limits)) }.ok()?;
    // V4L2 gives the height over the width.
    ratio(limits.pixelaspect).map(f64::recip).filter(|&aspect| aspect != 1.0)
}

fn ratio(v4l2_fract { numerator, denominator }: v4l2_fract) -> Option<f64> {
    Some(f64::from(numerator) / f64::from(denominator)).filter(|ratio| ratio.is_normal())
}

/// What matters of a `struct v4l2_dv_timings`.
pub struct Timings {
    pub size: (u32, u32),
    is_interlaced: bool,
    /// For a whole frame.
    pub interval: Option<Duration>,
    /// The picture's width over its height, where its pixels are not square.
    pub aspect: Option<f64>,
}

impl Timings {
    /// A measured pixel clock is never exact.
    pub fn resembles(&self, other: &Self) -> bool {
        let has_same_rate =
            self.interval.zip(other.interval).is_none_or(|(a, b)| a.abs_diff(b) < a / 50);
        (self.size, self.is_interlaced) == (other.size, other.is_interlaced) && has_same_rate
    }
}

impl From<v4l2_dv_timings> for Timings {
    fn from(raw: v4l2_dv_timings) -> Self {
        // SAFETY: the structure began zeroed, and any bytes are valid for these integers.
        let bt = unsafe { raw.__bindgen_anon_1.bt };
        let sum = |parts: &[u32]| parts.iter().copied().map(f64::from).sum::<f64>();
        let line = sum(&[bt.width, bt.hfrontporch, bt.hsync, bt.hbackporch]);
        let second_field = sum(&[bt.il_vfrontporch, bt.il_vsync, bt.il_vbackporch]);
        let lines = sum(&[bt.height, bt.vfrontporch, bt.vsync, bt.vbackporch]) + second_field;
        let interval = Duration::try_from_secs_f64(line * lines / bt.pixelclock as f64).ok();
        Self {
            size: (bt.width, bt.height),
            is_interlaced: bt.interlaced != 0,
            interval: interval.filter(|interval| !interval.is_zero()),
            aspect: ratio(bt.picture_aspect)
                .filter(|_| bt.flags & V4L2_DV_FL_HAS_PICTURE_ASPECT != 0),
        }
    }
}
