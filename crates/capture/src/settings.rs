//! What is asked of a camera, and what it gives.

use std::path::PathBuf;
use std::time::Duration;

use dormer_pixels::{Encoding, Format};

/// The V4L2 fourccs that can be captured, best first.
pub const FORMATS: [&str; 15] = [
    "YUYV", "UYVY", "NV12", "YU12", "XR24", "AR24", "XB24", "AB24", "NM12", "YM12", "BGR3", "RGB3",
    "MJPG", "JPEG", "RGBP",
];

const USUAL_INTERVAL: Duration = Duration::from_nanos(33_333_333);
const MIN_TIMEOUT: Duration = Duration::from_millis(100);
/// Keeps the arithmetic on deadlines from overflowing.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

/// Where the pictures come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    /// A V4L2 capture node, or a link to one that is followed afresh at each attempt to open it.
    Device(PathBuf),
    /// A drawn rear view, under eight colour bars that fill the top tenth of the picture.
    Test,
}

/// How to capture. A format, size or rate that is left out is the source's choice.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub source: Source,
    /// A V4L2 fourcc, one of [`FORMATS`].
    pub format: Option<u32>,
    pub size: Option<(u32, u32)>,
    /// A device takes the nearest rate that it has.
    pub hertz: Option<f64>,
    /// Capture even while nobody watches.
    pub warm: bool,
    /// How long a frame stays fresh. By default three frame times, and at least 100 ms.
    pub timeout: Option<Duration>,
    /// A shell script to run before each attempt to open a device. The test source needs none.
    pub setup: Option<String>,
    /// Whether frames in dma-bufs are written back from the CPU's caches. A USB camera's driver
    /// fills them with the CPU, and a device that does not snoop would show stale streaks.
    pub clean_caches: bool,
}

impl Settings {
    /// Leaves every choice to the source.
    pub fn new(source: Source) -> Self {
        Self {
            source,
            format: None,
            size: None,
            hertz: None,
            warm: false,
            timeout: None,
            setup: None,
            clean_caches: false,
        }
    }

    pub(crate) fn same_capture(&self, other: &Self) -> bool {
        (&self.source, self.format, self.size, self.hertz, &self.setup)
            == (&other.source, other.format, other.size, other.hertz, &other.setup)
            && self.clean_caches == other.clean_caches
    }

    /// The frame time to ask for, and to assume of a device that does not tell its own.
    pub(crate) fn interval(&self) -> Duration {
        let hertz = self.hertz.filter(|&hertz| hertz > 0.0);
        hertz.map_or(USUAL_INTERVAL, |hertz| Duration::from_secs_f64(1.0 / hertz.clamp(0.01, 1e3)))
    }

    pub(crate) fn timeout_for(&self, interval: Duration) -> Duration {
        self.timeout.unwrap_or((interval * 3).max(MIN_TIMEOUT)).min(MAX_TIMEOUT)
    }
}

/// What a camera captures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mode {
    /// The V4L2 format on the device. A frame's own may differ: MJPEG arrives decoded.
    pub fourcc: u32,
    pub width: u32,
    pub height: u32,
    /// The time from one frame to the next.
    pub interval: Duration,
    pub encoding: Encoding,
    /// A `V4L2_COLORSPACE_*` other than the default.
    pub colorspace: u32,
    /// A `V4L2_XFER_FUNC_*` other than the default.
    pub xfer_func: u32,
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
        b"AR24" => Some(Format::Xrgb8888),
        b"AB24" => Some(Format::Xbgr8888),
        _ => Format::from_v4l2(fourcc),
    }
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
            assert_eq!(pixel_format(fourcc).map(Format::has_alpha), expected, "{name}");
        }
        assert!(!is_supported(u32::from_le_bytes(*b"H264")));
    }

    #[test]
    fn the_timeout_is_three_frames_and_at_least_100_ms_unless_it_is_set() {
        let ms = Duration::from_millis;
        let settings = Settings::new(Source::Test);
        assert_eq!(settings.timeout_for(ms(200)), ms(600));
        assert_eq!(settings.timeout_for(ms(16)), ms(100));
        assert_eq!(Settings { timeout: Some(ms(50)), ..settings }.timeout_for(ms(200)), ms(50));
    }

    #[test]
    fn absurd_rates_still_give_a_frame_time() {
        for hertz in [0.0, -1.0, f64::NAN, f64::INFINITY, f64::MIN_POSITIVE] {
            let interval =
                Settings { hertz: Some(hertz), ..Settings::new(Source::Test) }.interval();
            assert!((0.001..=100.0).contains(&interval.as_secs_f64()), "{hertz}");
        }
    }
}
