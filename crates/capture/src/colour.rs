//! V4L2's description of colours, in which any field may say "the default".

use std::time::Duration;

use dormer_pixels::{Encoding, Matrix};
use v4l2r::bindings::{
    v4l2_colorspace_V4L2_COLORSPACE_BT2020 as SPACE_BT2020,
    v4l2_colorspace_V4L2_COLORSPACE_DCI_P3 as SPACE_DCI_P3,
    v4l2_colorspace_V4L2_COLORSPACE_JPEG as SPACE_JPEG,
    v4l2_colorspace_V4L2_COLORSPACE_OPRGB as SPACE_OPRGB,
    v4l2_colorspace_V4L2_COLORSPACE_RAW as SPACE_RAW,
    v4l2_colorspace_V4L2_COLORSPACE_REC709 as SPACE_REC709,
    v4l2_colorspace_V4L2_COLORSPACE_SMPTE170M as SPACE_SMPTE170M,
    v4l2_colorspace_V4L2_COLORSPACE_SMPTE240M as SPACE_SMPTE240M,
    v4l2_colorspace_V4L2_COLORSPACE_SRGB as SPACE_SRGB,
    v4l2_quantization_V4L2_QUANTIZATION_FULL_RANGE as FULL_RANGE,
    v4l2_quantization_V4L2_QUANTIZATION_LIM_RANGE as LIMITED_RANGE,
    v4l2_xfer_func_V4L2_XFER_FUNC_709 as XFER_709,
    v4l2_xfer_func_V4L2_XFER_FUNC_DCI_P3 as XFER_DCI_P3,
    v4l2_xfer_func_V4L2_XFER_FUNC_NONE as XFER_NONE,
    v4l2_xfer_func_V4L2_XFER_FUNC_OPRGB as XFER_OPRGB,
    v4l2_xfer_func_V4L2_XFER_FUNC_SMPTE240M as XFER_SMPTE240M,
    v4l2_xfer_func_V4L2_XFER_FUNC_SRGB as XFER_SRGB,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_601 as ENC_601,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_709 as ENC_709,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_BT2020 as ENC_BT2020,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_BT2020_CONST_LUM as ENC_BT2020_CONST_LUM,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_SMPTE240M as ENC_SMPTE240M,
    v4l2_ycbcr_encoding_V4L2_YCBCR_ENC_XV709 as ENC_XV709,
};

use crate::Mode;
use crate::mode::frame_format;

const DEFAULT: u32 = 0;

/// The colour fields of `struct v4l2_pix_format`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Colour {
    pub colorspace: u32,
    pub xfer_func: u32,
    pub ycbcr_enc: u32,
    pub quantization: u32,
}

impl Colour {
    /// Describes pictures in this encoding.
    pub fn of(encoding: Encoding) -> Self {
        let (colorspace, ycbcr_enc) = match encoding.matrix {
            Matrix::Bt601 => (SPACE_SRGB, ENC_601),
            Matrix::Bt709 => (SPACE_REC709, ENC_709),
            Matrix::Bt2020 => (SPACE_BT2020, ENC_BT2020),
        };
        let quantization = if encoding.full_range { FULL_RANGE } else { LIMITED_RANGE };
        Self { colorspace, xfer_func: DEFAULT, ycbcr_enc, quantization }
    }

    /// Resolves the defaults by the rules of the `V4L2_MAP_*` macros.
    pub fn mode(self, fourcc: u32, (width, height): (u32, u32), interval: Duration) -> Mode {
        let colorspace = match (self.colorspace, width, height) {
            (DEFAULT, 704 | 720, 480 | 576) => SPACE_SMPTE170M,
            (DEFAULT, 1280, 720) | (DEFAULT, 1920, 1080) => SPACE_REC709,
            (DEFAULT, ..) => SPACE_SRGB,
            (given, ..) => given,
        };
        let xfer_func = match (self.xfer_func, colorspace) {
            (DEFAULT, SPACE_OPRGB) => XFER_OPRGB,
            (DEFAULT, SPACE_SMPTE240M) => XFER_SMPTE240M,
            (DEFAULT, SPACE_DCI_P3) => XFER_DCI_P3,
            (DEFAULT, SPACE_RAW) => XFER_NONE,
            (DEFAULT, SPACE_SRGB | SPACE_JPEG) => XFER_SRGB,
            (DEFAULT, _) => XFER_709,
            (given, _) => given,
        };
        let encoding = match frame_format(fourcc) {
            // Grey sensors use the full range without saying so, as RGB ones do.
            Some(format) => {
                self.encoding(colorspace, format.is_yuv() && fourcc.to_le_bytes() != *b"GREY")
            }
            // JPEG fixes its own, whatever the driver says.
            None => Encoding { matrix: Matrix::Bt601, full_range: true },
        };
        Mode { fourcc, width, height, aspect: None, interval, encoding, colorspace, xfer_func }
    }

    fn encoding(self, colorspace: u32, is_yuv: bool) -> Encoding {
        // SMPTE 240M's weights are within 0.015 of BT.709's.
        let matrix = match (self.ycbcr_enc, colorspace) {
            (DEFAULT, SPACE_REC709 | SPACE_DCI_P3 | SPACE_SMPTE240M) => Matrix::Bt709,
            (ENC_709 | ENC_XV709 | ENC_SMPTE240M, _) => Matrix::Bt709,
            (DEFAULT, SPACE_BT2020) | (ENC_BT2020 | ENC_BT2020_CONST_LUM, _) => Matrix::Bt2020,
            _ => Matrix::Bt601,
        };
        let full_range = match self.quantization {
            DEFAULT => !is_yuv || colorspace == SPACE_JPEG,
            given => given == FULL_RANGE,
        };
        Encoding { matrix, full_range }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(colour: Colour, fourcc: &[u8; 4], size: (u32, u32)) -> (u32, u32, Matrix, bool) {
        let mode = colour.mode(u32::from_le_bytes(*fourcc), size, Duration::ZERO);
        (mode.colorspace, mode.xfer_func, mode.encoding.matrix, mode.encoding.full_range)
    }

    #[test]
    fn the_colour_space_implies_the_rest() {
        for expected @ (colorspace, ..) in [
            (SPACE_SRGB, XFER_SRGB, Matrix::Bt601, false),
            (SPACE_JPEG, XFER_SRGB, Matrix::Bt601, true),
            (SPACE_SMPTE170M, XFER_709, Matrix::Bt601, false),
            (SPACE_REC709, XFER_709, Matrix::Bt709, false),
            (SPACE_DCI_P3, XFER_DCI_P3, Matrix::Bt709, false),
            (SPACE_BT2020, XFER_709, Matrix::Bt2020, false),
        ] {
            let colour = Colour { colorspace, ..Colour::default() };
            assert_eq!(resolve(colour, b"YUYV", (640, 480)), expected);
        }
    }

    #[test]
    fn without_a_colour_space_television_sizes_get_their_standard() {
        let space = |size| resolve(Colour::default(), b"UYVY", size).0;
        assert_eq!(space((720, 576)), SPACE_SMPTE170M);
        assert_eq!(space((1920, 1080)), SPACE_REC709);
        assert_eq!(space((640, 480)), SPACE_SRGB);
    }

    #[test]
    fn what_the_driver_spells_out_wins() {
        let colour = Colour {
            colorspace: SPACE_SRGB,
            xfer_func: XFER_709,
            ycbcr_enc: ENC_709,
            quantization: FULL_RANGE,
        };
        let expected = (SPACE_SRGB, XFER_709, Matrix::Bt709, true);
        assert_eq!(resolve(colour, b"NV12", (640, 480)), expected);
    }

    #[test]
    fn rgb_grey_and_jpeg_have_the_full_range() {
        assert!(resolve(Colour::default(), b"GREY", (640, 480)).3);
        assert!(resolve(Colour::default(), b"RGB3", (640, 480)).3);
        let (.., matrix, full_range) = resolve(Colour::default(), b"MJPG", (1280, 720));
        assert_eq!((matrix, full_range), (Matrix::Bt601, true));
    }
}
