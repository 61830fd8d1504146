//! How a camera is to be captured. The config fills this in, and `dormer-capture` acts on it.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs};

/// The V4L2 fourccs that can be captured, best first.
pub const FORMATS: [&str; 36] = [
    "YUYV", "UYVY", "NV12", "YU12", "XR24", "AR24", "XB24", "AB24", "NM12", "YM12", "BGR3", "RGB3",
    "BGR4", "YVYU", "VYUY", "NV16", "NV61", "NM16", "NM61", "422P", "YM16", "NV21", "NM21", "YV12",
    "YM21", "NV24", "NV42", "BX24", "BA24", "RX24", "RA24", "RGB4", "MJPG", "JPEG", "RGBP", "GREY",
];

/// The analog standards, each with its `v4l2_std_id`.
pub const STANDARDS: [(&str, Standard); 9] = [
    ("PAL", Standard(0xff)),
    ("PAL-M", Standard(0x100)),
    ("PAL-N", Standard(0x200)),
    ("PAL-Nc", Standard(0x400)),
    ("PAL-60", Standard(0x800)),
    ("NTSC", Standard(0xb000)),
    ("NTSC-J", Standard(0x2000)),
    ("NTSC-443", Standard(0x4000)),
    ("SECAM", Standard(0xff_0000)),
];

const TEST: &str = "test";
const USUAL_INTERVAL: Duration = Duration::from_nanos(33_333_333);
const MIN_TIMEOUT: Duration = Duration::from_millis(100);
/// Keeps the arithmetic on deadlines from overflowing.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

/// Where the pictures come from.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Source {
    /// A V4L2 capture node, or a link to one that is followed afresh at each attempt to open it.
    Device(PathBuf),
    /// A drawn rear view, under eight colour bars that fill the top tenth of the picture.
    #[default]
    Test,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Standard(pub u64);

/// One of a device's inputs.
#[derive(Clone, Debug, PartialEq)]
pub enum Input {
    Number(u32),
    Name(String),
}

/// How to capture. A format, size or rate that is left out is the source's choice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub source: Source,
    pub input: Option<Input>,
    /// Without one, the standard is detected.
    pub standard: Option<Standard>,
    /// The picture's width over its height, in place of what the device says.
    pub aspect: Option<f64>,
    /// Whether frames that stay the same count as a lost signal.
    pub detects_freeze: bool,
    /// Whether viewers are kept from changing the controls.
    pub locks_controls: bool,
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
    /// Returns settings that leave the format, size and rate to the source.
    pub fn new(source: Source) -> Self {
        Self { source, ..Self::default() }
    }

    pub fn same_capture(&self, other: &Self) -> bool {
        *self == Self { warm: self.warm, timeout: self.timeout, ..other.clone() }
    }

    /// The frame time to ask for, and to assume of a device that does not tell its own.
    pub fn interval(&self) -> Duration {
        let hertz = self.hertz.filter(|&hertz| hertz > 0.0);
        hertz.map_or(USUAL_INTERVAL, |hertz| Duration::from_secs_f64(1.0 / hertz.clamp(0.01, 1e3)))
    }

    pub fn timeout_for(&self, interval: Duration) -> Duration {
        self.timeout.unwrap_or((interval * 3).max(MIN_TIMEOUT)).min(MAX_TIMEOUT)
    }
}

impl Source {
    /// `test`, a path, or a name under `/dev`. camera_be's `VIDEO:MEDIA` stands for `VIDEO`.
    pub fn named(name: &str) -> Self {
        match name.split_once(':').filter(|_| !name.contains('/')) {
            _ if name.eq_ignore_ascii_case(TEST) => Self::Test,
            Some((video, _media)) => Self::Device(Path::new("/dev").join(video)),
            None => Self::Device(Path::new("/dev").join(name)),
        }
    }

    /// Whether both lead to one device, as far as the links that exist now tell.
    pub fn is_same(&self, other: &Self) -> bool {
        let resolve = |path: &PathBuf| fs::canonicalize(path).unwrap_or_else(|_| path.clone());
        match (self, other) {
            (Self::Device(one), Self::Device(other)) => resolve(one) == resolve(other),
            _ => self == other,
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => write!(f, "{name:?}"),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Device(path) => path.display().fmt(f),
            Self::Test => f.write_str(TEST),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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

    #[test]
    fn a_name_is_a_node_under_dev_unless_it_is_a_path() {
        let path = |name| Source::named(name).to_string();
        assert_eq!(path("video0:media0"), "/dev/video0");
        assert_eq!(path("cam_front"), "/dev/cam_front");
        assert_eq!(path("v4l/by-path/usb-0:1"), "/dev/v4l/by-path/usb-0:1");
        assert_eq!(path("/run/usb-0:1"), "/run/usb-0:1");
        assert_eq!(Source::named("test"), Source::Test);
    }
}
