//! How YUV numbers stand for colours.

/// Ignored by RGB formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    pub matrix: Matrix,
    /// Whether Y runs from 0 to 255, and not from 16 to 235.
    pub full_range: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matrix {
    Bt601,
    Bt709,
    Bt2020,
}

/// The terms of the way from YUV to RGB, for bytes:
///
/// ```text
/// grey = luma * (Y - black)        R = grey + red_v * (V - 128)
/// B = grey + blue_u * (U - 128)    G = grey + green_u * (U - 128) + green_v * (V - 128)
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub black: f32,
    pub luma: f32,
    pub red_v: f32,
    pub green_u: f32,
    pub green_v: f32,
    pub blue_u: f32,
}

impl Default for Encoding {
    fn default() -> Self {
        Self::STANDARD
    }
}

impl Encoding {
    /// What DRM and V4L2 assume where nothing is said.
    pub const STANDARD: Self = Self { matrix: Matrix::Bt601, full_range: false };

    pub fn terms(self) -> Terms {
        let [red, green, blue] = self.matrix.shares();
        let (black, luma, chroma) =
            if self.full_range { (0.0, 1.0, 1.0) } else { (16.0, 255.0 / 219.0, 255.0 / 224.0) };
        let (red_v, blue_u) = (2.0 * (1.0 - red) * chroma, 2.0 * (1.0 - blue) * chroma);
        let (green_u, green_v) = (-blue_u * blue / green, -red_v * red / green);
        Terms { black, luma, red_v, green_u, green_v, blue_u }
    }
}

impl Matrix {
    /// How much of Y comes from red, green and blue.
    pub(crate) fn shares(self) -> [f32; 3] {
        let (red, blue) = match self {
            Self::Bt601 => (0.299, 0.114),
            Self::Bt709 => (0.2126, 0.0722),
            Self::Bt2020 => (0.2627, 0.0593),
        };
        [red, 1.0 - red - blue, blue]
    }
}
