//! The kernels in AVX2.

pub mod rgb;
pub mod scale;
mod vector;
pub mod yuv;

pub fn is_present() -> bool {
    is_x86_feature_detected!("avx2")
}
