//! The format and rate that a guest has chosen, and how its frames relate to the camera's.

use dormer_capture::Mode as Capture;
use dormer_pixels::{Layout, Rect};
use dormer_protocol::cameraif::{self, Config, Mode, Rate, Shape};

use super::config::layout_of;
use crate::fault::Refusal;

/// The rate of a mode that lists none, until the camera has said what it runs at.
const DEFAULT_RATE: Rate = Rate { numer: 30, denom: 1 };

#[derive(Clone, Debug)]
pub struct Choice {
    mode: Mode,
    pub layout: Layout,
    /// `None` is the camera's own.
    pub rate: Option<Rate>,
}

impl Choice {
    pub fn new(modes: &[Mode], shape: Shape) -> Result<Self, Refusal> {
        let mode = modes.iter().find(|mode| mode.shape == shape);
        let (mode, layout) = mode.zip(layout_of(shape)).ok_or(Refusal::UnknownShape(shape))?;
        Ok(Self { mode: mode.clone(), layout, rate: mode.rates.first().copied() })
    }

    pub fn shape(&self) -> Shape {
        self.mode.shape
    }

    /// Takes the nearest of the mode's rates, as V4L2 programs expect.
    pub fn set_rate(&mut self, wanted: Rate) -> Result<(), Refusal> {
        if !wanted.is_valid() {
            return Err(Refusal::BadRate(wanted));
        }
        let off_by = |rate: &&Rate| (rate.hertz() - wanted.hertz()).abs();
        let nearest = self.mode.rates.iter().min_by(|a, b| off_by(a).total_cmp(&off_by(b)));
        self.rate = Some(nearest.copied().unwrap_or(wanted));
        Ok(())
    }

    /// The share of the camera's frames that the guest wants. It can be more than there are.
    pub fn share(&self, capture: Option<Capture>) -> f64 {
        let share =
            |(rate, capture): (Rate, Capture)| rate.hertz() * capture.interval.as_secs_f64();
        self.rate.zip(capture).map_or(f64::INFINITY, share)
    }

    /// YUV is always BT.601 in the limited range, which is what programs assume when they do not
    /// ask. Converting leaves the camera's primaries and transfer function as they are.
    pub fn describe(&self, capture: Option<Capture>) -> Config {
        let (ycbcr_enc, quantization) = match self.layout.format.is_yuv() {
            true => (cameraif::YCBCR_ENC_601, cameraif::QUANTIZATION_LIM_RANGE),
            false => (cameraif::YCBCR_ENC_IGNORE, cameraif::QUANTIZATION_FULL_RANGE),
        };
        let slower = capture.filter(|_| self.share(capture) > 1.001);
        let own_rate =
            slower.map(|it| reduce((1e3 / it.interval.as_secs_f64()).round() as u32, 1000));
        let own_rate = own_rate.map(|(numer, denom)| Rate { numer, denom });
        let shape = self.mode.shape;
        let (displ_asp_ratio_numer, displ_asp_ratio_denom) = reduce(shape.width, shape.height);
        Config {
            shape,
            colorspace: capture
                .map_or(cameraif::COLORSPACE_DEFAULT, |it| colorspace(it.colorspace)),
            xfer_func: capture.map_or(cameraif::XFER_FUNC_DEFAULT, |it| xfer_func(it.xfer_func)),
            ycbcr_enc,
            quantization,
            displ_asp_ratio_numer,
            displ_asp_ratio_denom,
            rate: own_rate.or(self.rate).unwrap_or(DEFAULT_RATE),
        }
    }

    /// The middle of a captured frame, in the proportions of the guest's, so that nothing is
    /// stretched.
    pub fn crop(&self, frame: Layout, pixel_aspect: f64) -> Rect {
        let ratio = f64::from(self.layout.width) / f64::from(self.layout.height) / pixel_aspect;
        let (width, height) = (
            ((f64::from(frame.height) * ratio).round() as u32).clamp(1, frame.width),
            ((f64::from(frame.width) / ratio).round() as u32).clamp(1, frame.height),
        );
        Rect { x: (frame.width - width) / 2, y: (frame.height - height) / 2, width, height }
    }
}

/// Converts V4L2's colorspace. A frontend fails on one that cameraif.h does not list.
fn colorspace(v4l2: u32) -> u32 {
    match v4l2 {
        1 => cameraif::COLORSPACE_SMPTE170M,
        3 => cameraif::COLORSPACE_REC709,
        // JPEG's has sRGB's primaries.
        7 | 8 => cameraif::COLORSPACE_SRGB,
        9 => cameraif::COLORSPACE_OPRGB,
        10 => cameraif::COLORSPACE_BT2020,
        12 => cameraif::COLORSPACE_DCI_P3,
        _ => cameraif::COLORSPACE_DEFAULT,
    }
}

fn xfer_func(v4l2: u32) -> u32 {
    match v4l2 {
        1 => cameraif::XFER_FUNC_709,
        2 => cameraif::XFER_FUNC_SRGB,
        3 => cameraif::XFER_FUNC_OPRGB,
        5 => cameraif::XFER_FUNC_NONE,
        6 => cameraif::XFER_FUNC_DCI_P3,
        7 => cameraif::XFER_FUNC_SMPTE2084,
        _ => cameraif::XFER_FUNC_DEFAULT,
    }
}

fn reduce(numer: u32, denom: u32) -> (u32, u32) {
    let (mut divisor, mut rest) = (denom, numer % denom);
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (numer / divisor, denom / divisor)
}
