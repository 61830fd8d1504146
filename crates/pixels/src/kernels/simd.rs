//! The way into this architecture's vector kernels.

#![allow(unsafe_code)]

use super::Kernels;
#[cfg(target_arch = "x86_64")]
use super::avx2::{is_present, rgb, scale, yuv};
#[cfg(target_arch = "aarch64")]
use super::neon::{is_present, rgb, scale, yuv};
use crate::filter::{Coarse, Taps, Weights};
use crate::fingerprint::Lanes;
use crate::row::Row;
use crate::yuv::{Decoder, Encoder, Yuv};
use crate::{Blend, Format};

/// Proof that the CPU has the instructions.
pub(super) struct Simd(());

impl Simd {
    pub fn detect() -> Option<&'static Self> {
        is_present().then_some(&Self(()))
    }
}

/// Calls each kernel. One marked `by` has a version for each YUV format, so its loop need not ask.
macro_rules! forward {
    ($($module:ident::$kernel:ident($($name:ident: $type:ty),*) $(by $format:expr)?;)*) => {$(
        fn $kernel(&self, $($name: $type),*) {
            let kernel = forward!(@version $module::$kernel $(, $format)?);
            // SAFETY: a kernel needs only the instructions that `detect` found for `self`.
            unsafe { kernel($($name),*) }
        }
    )*};
    (@version $module:ident::$kernel:ident) => { $module::$kernel };
    (@version $module:ident::$kernel:ident, $format:expr) => {
        match $format {
            Format::Yuyv => $module::$kernel::<1, 0>,
            Format::Uyvy => $module::$kernel::<1, 1>,
            Format::Nv12 => $module::$kernel::<2, 0>,
            _ => $module::$kernel::<3, 0>,
        }
    };
}

impl Kernels for Simd {
    forward! {
        rgb::unpack(format: Format, input: Row, output: Row);
        rgb::pack(format: Format, input: Row, output: Row);
        rgb::over(input: Row, blend: Blend, output: Row);
        rgb::digest(row: Row, cell_len: usize, cells: &mut [Lanes]);
        yuv::decode(input: Yuv, decoder: &Decoder, output: Row) by input.format;
        yuv::decode_halved(rows: [Yuv; 2], decoder: &Decoder, output: Row) by rows[0].format;
        yuv::encode(input: Row, partner: Option<Row>, encoder: &Encoder, output: Yuv)
            by output.format;
        scale::halve(rows: [Row; 2], output: Row);
        scale::mix(rows: [Row; 2], weights: Coarse, output: Row);
        scale::interpolate(input: &[u8], taps: &Taps, output: Row);
        scale::accumulate(rows: [Row; 2], weights: Weights, sums: &mut [i32]);
        scale::blend(rows: [Row; 2], weights: Weights, sums: &mut [i32], output: &mut [u8]);
        scale::resample(input: &[u8], taps: &Taps, output: Row);
    }
}
