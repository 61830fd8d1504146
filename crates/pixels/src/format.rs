//! Pixel formats and their names.

use std::fmt;
use std::str::FromStr;

/// A pixel format, named and laid out as in DRM: channels from the high bits of a little-endian
/// word down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Xrgb8888,
    Argb8888,
    Xbgr8888,
    Abgr8888,
    Rgb888,
    Rgb565,
    Xrgb1555,
    Argb1555,
    Xrgb4444,
    Argb4444,
    /// The bytes Y, U, Y, V for each pair of pixels.
    Yuyv,
    Uyvy,
    Bgr888,
    /// A plane of Y, then one of U and V in turn for each square of four pixels.
    Nv12,
    /// A plane of Y, then one of U and one of V for each square of four pixels.
    Yuv420,
}

impl Format {
    pub const ALL: [Format; 15] = [
        Self::Xrgb8888,
        Self::Argb8888,
        Self::Xbgr8888,
        Self::Abgr8888,
        Self::Rgb888,
        Self::Rgb565,
        Self::Xrgb1555,
        Self::Argb1555,
        Self::Xrgb4444,
        Self::Argb4444,
        Self::Yuyv,
        Self::Uyvy,
        Self::Bgr888,
        Self::Nv12,
        Self::Yuv420,
    ];

    /// Those that a display takes.
    pub const DISPLAY: [Format; 11] = [
        Self::Xrgb8888,
        Self::Argb8888,
        Self::Xbgr8888,
        Self::Abgr8888,
        Self::Rgb888,
        Self::Rgb565,
        Self::Xrgb1555,
        Self::Argb1555,
        Self::Xrgb4444,
        Self::Argb4444,
        Self::Yuyv,
    ];

    /// Those that cameras give and guests can get, each with its fourcc in V4L2.
    pub const CAMERA: [(Format, &str); 11] = [
        (Self::Yuyv, "YUYV"),
        (Self::Uyvy, "UYVY"),
        (Self::Nv12, "NV12"),
        (Self::Yuv420, "YU12"),
        (Self::Bgr888, "RGB3"),
        (Self::Rgb888, "BGR3"),
        (Self::Rgb565, "RGBP"),
        (Self::Xrgb8888, "XR24"),
        (Self::Argb8888, "AR24"),
        (Self::Xbgr8888, "XB24"),
        (Self::Abgr8888, "AB24"),
    ];

    pub fn from_v4l2(fourcc: u32) -> Option<Self> {
        let found = Self::CAMERA.iter().find(|(_, name)| name.as_bytes() == fourcc.to_le_bytes());
        found.map(|&(format, _)| format)
    }

    pub fn v4l2(self) -> Option<u32> {
        let (_, name) = Self::CAMERA.iter().find(|(format, _)| *format == self)?;
        name.as_bytes().try_into().ok().map(u32::from_le_bytes)
    }

    /// The display format with this fourcc in DRM.
    pub fn from_fourcc(fourcc: u32) -> Option<Self> {
        Self::DISPLAY.into_iter().find(|format| format.fourcc() == fourcc)
    }

    pub fn fourcc(self) -> u32 {
        u32::from_le_bytes(match self {
            Self::Xrgb8888 => *b"XR24",
            Self::Argb8888 => *b"AR24",
            Self::Xbgr8888 => *b"XB24",
            Self::Abgr8888 => *b"AB24",
            Self::Rgb888 => *b"RG24",
            Self::Rgb565 => *b"RG16",
            Self::Xrgb1555 => *b"XR15",
            Self::Argb1555 => *b"AR15",
            Self::Xrgb4444 => *b"XR12",
            Self::Argb4444 => *b"AR12",
            Self::Yuyv => *b"YUYV",
            Self::Uyvy => *b"UYVY",
            Self::Bgr888 => *b"BG24",
            Self::Nv12 => *b"NV12",
            Self::Yuv420 => *b"YU12",
        })
    }

    pub fn has_alpha(self) -> bool {
        matches!(self, Self::Argb8888 | Self::Abgr8888 | Self::Argb1555 | Self::Argb4444)
    }

    pub fn is_yuv(self) -> bool {
        matches!(self, Self::Yuyv | Self::Uyvy) || self.is_planar()
    }

    pub fn is_planar(self) -> bool {
        matches!(self, Self::Nv12 | Self::Yuv420)
    }

    /// The bits that a pixel takes in the first plane, unused ones included.
    pub fn bits_per_pixel(self) -> u32 {
        match self {
            Self::Xrgb8888 | Self::Argb8888 | Self::Xbgr8888 | Self::Abgr8888 => 32,
            Self::Rgb888 | Self::Bgr888 => 24,
            Self::Rgb565
            | Self::Xrgb1555
            | Self::Argb1555
            | Self::Xrgb4444
            | Self::Argb4444
            | Self::Yuyv
            | Self::Uyvy => 16,
            Self::Nv12 | Self::Yuv420 => 8,
        }
    }

    pub fn bytes_per_pixel(self) -> usize {
        self.bits_per_pixel() as usize / 8
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&String::from_utf8_lossy(&self.fourcc().to_le_bytes()))
    }
}

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let fourcc = name.as_bytes().try_into().ok().map(u32::from_le_bytes);
        fourcc.and_then(Self::from_fourcc).ok_or_else(|| UnknownFormat(name.to_owned()))
    }
}

/// A name that is not the fourcc of a display format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown pixel format {0:?}, expected one of {names}", names = valid_names())]
pub struct UnknownFormat(String);

fn valid_names() -> String {
    Format::DISPLAY.map(|format| format.to_string()).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_fourccs_lead_back_to_their_format() {
        for format in Format::DISPLAY {
            assert_eq!(format.to_string().parse(), Ok(format));
            assert_eq!(Format::from_fourcc(format.fourcc()), Some(format));
        }
    }

    #[test]
    fn v4l2_names_three_byte_formats_by_their_first_byte() {
        assert_eq!(Format::from_v4l2(u32::from_le_bytes(*b"RGB3")), Some(Format::Bgr888));
        for (format, _) in Format::CAMERA {
            assert_eq!(format.v4l2().and_then(Format::from_v4l2), Some(format));
        }
    }

    #[test]
    fn a_fourcc_has_its_first_letter_in_the_low_byte() {
        assert_eq!(Format::Xrgb8888.fourcc(), 0x3432_5258);
    }

    #[test]
    fn an_unknown_name_is_answered_with_the_valid_ones() {
        assert_eq!(
            "NV12".parse::<Format>().unwrap_err().to_string(),
            "unknown pixel format \"NV12\", expected one of \
             XR24, AR24, XB24, AB24, RG24, RG16, XR15, AR15, XR12, AR12, YUYV"
        );
    }
}
