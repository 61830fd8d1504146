//! The kernels in NEON.

pub mod rgb;
pub mod scale;
mod vector;
pub mod yuv;

pub fn is_present() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}
