//! The formats that a camera captures in.

use std::time::Duration;

use dormer_base::camera::FORMATS;
use dormer_pixels::{Encoding, Format};

use crate::v4l2::Repack;

/// What a camera captures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mode {
    /// The V4L2 format on the device. A frame's own may differ: MJPEG arrives decoded.
    pub fourcc: u32,
    pub width: u32,
    pub height: u32,
    /// The picture's width over its height. `None` where pixels are square.
    pub aspect: Option<f64>,
    /// The time from one picture to the next. Interlaced video gives one for each field.
    pub interval: Duration,
    pub encoding: Encoding,
    /// A `V4L2_COLORSPACE_*` other than the default.
    pub colorspace: u32,
    /// A `V4L2_XFER_FUNC_*` other than the default.
    pub xfer_func: u32,
}

impl Mode {
    /// A pixel's width over its height.
    pub(crate) fn pixel_aspect(&self) -> f64 {
        self.aspect.map_or(1.0, |aspect| aspect * f64::from(self.height) / f64::from(self.width))
    }
}

/// Whether this V4L2 fourcc is one of [`FORMATS`].
pub(crate) fn is_supported(fourcc: u32) -> bool {
    rank(fourcc).is_some()
}

/// The place of a fourcc in [`FORMATS`].
pub(crate) fn rank(fourcc: u32) -> Option<usize> {
    FORMATS.iter().position(|name| name.as_bytes() == fourcc.to_le_bytes())
}

/// How the pixels of an uncompressed V4L2 format are read. Cameras put anything in the alpha
/// channel, often zero, so it is ignored.
pub(crate) fn pixel_format(fourcc: u32) -> Option<Format> {
    match &fourcc.to_le_bytes() {
        b"NM12" => Some(Format::Nv12),
        b"YM12" => Some(Format::Yuv420),
        b"AR24" | b"BGR4" => Some(Format::Xrgb8888),
        b"AB24" => Some(Format::Xbgr8888),
        _ => Format::from_v4l2(fourcc),
    }
}

/// The format of the frames that an uncompressed V4L2 format gives, after any rearranging.
pub(crate) fn frame_format(fourcc: u32) -> Option<Format> {
    pixel_format(fourcc).or(Repack::of(fourcc).map(Repack::result))
}

pub(crate) fn fourcc_name(fourcc: u32) -> String {
    // The top bit marks the big-endian twin of a format.
    let letters = (fourcc & !(1 << 31)).to_le_bytes();
    let suffix = if fourcc >> 31 == 1 { "-BE" } else { "" };
    format!("{}{suffix}", letters.trim_ascii_end().escape_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_format_is_jpeg_or_has_opaque_pixels() {
        for name in FORMATS {
            let fourcc = u32::from_le_bytes(name.as_bytes().try_into().unwrap());
            assert!(is_supported(fourcc));
            assert_eq!(fourcc_name(fourcc), name);
            let expected = (!["MJPG", "JPEG"].contains(&name)).then_some(false);
            assert_eq!(frame_format(fourcc).map(Format::has_alpha), expected, "{name}");
        }
        assert!(!is_supported(u32::from_le_bytes(*b"H264")));
    }
}
