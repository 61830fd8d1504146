//! The ways to allocate a monitor's buffers, in the order in which they are tried.

use std::fmt;

use dormer_pixels::Format;
use smithay::backend::allocator::{Fourcc, Modifier};
use smithay::backend::drm::PlaneInfo;
use smithay::reexports::drm::{Device, DriverCapability};

use super::framebuffer::KmsDevice;
use crate::render::Renderer;

const GBM_FORMATS: [Fourcc; 2] = [Fourcc::Xrgb8888, Fourcc::Xbgr8888];
const VENDOR_INTEL: u64 = 1;
/// X, Y, Yf and Tile 4. Intel's other modifiers add a colour control surface.
const INTEL_UNCOMPRESSED: [u64; 4] = [1, 2, 3, 9];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Allocation {
    /// GL draws into buffers of its own device, with the best of these modifiers.
    Gbm { code: Fourcc, modifiers: Vec<Modifier> },
    /// GL on another device draws into this one's dumb buffers.
    SharedDumb,
    /// The CPU draws into dumb buffers.
    Dumb(Format),
    /// Frames are drawn elsewhere, and their damage is copied into dumb buffers.
    Shadow,
}

/// The allocation that a monitor uses, and those that it can still fall back on.
pub struct Allocations {
    remaining: Vec<Allocation>,
    /// Why it last fell back.
    pub reason: Option<String>,
}

impl Allocations {
    pub fn new(device: &KmsDevice, primary: &PlaneInfo, renderer: &Renderer) -> Self {
        Self { remaining: Allocation::candidates(device, primary, renderer), reason: None }
    }

    pub fn current(&self) -> &Allocation {
        &self.remaining[0]
    }

    pub fn has_fallback(&self) -> bool {
        self.remaining.len() > 1
    }

    /// Moves on to the fallback, of which there must be one.
    pub fn fall_back(&mut self, monitor: &str, reason: String) {
        self.remaining.remove(0);
        tracing::info!("{monitor} falls back to {}: {reason}", self.current());
        self.reason = Some(reason);
    }
}

impl Allocation {
    /// Lists the allocations to try, from the fastest to the one that works everywhere.
    fn candidates(device: &KmsDevice, primary: &PlaneInfo, renderer: &Renderer) -> Vec<Self> {
        let Some(gl) = renderer.gl() else {
            // Blending reads the buffer, which is slow where it is video memory.
            let shadow = device.node.get_driver_capability(DriverCapability::DumbPreferShadow);
            let prefers_shadow = shadow.is_ok_and(|value| value != 0);
            return vec![if prefers_shadow { Self::Shadow } else { Self::Dumb(Format::Xrgb8888) }];
        };
        if device.gbm.is_none() {
            return vec![Self::SharedDumb, Self::Shadow];
        }
        let with_format = |code| {
            let shown = primary.formats.iter().filter(|format| format.code == code);
            let shown: Vec<_> = shown.map(|format| format.modifier).collect();
            let sets = modifier_sets(&shown, &gl.target_modifiers(code));
            sets.into_iter().map(move |modifiers| Self::Gbm { code, modifiers })
        };
        GBM_FORMATS.into_iter().flat_map(with_format).chain([Self::Shadow]).collect()
    }

    /// Returns the allocation's name in the status.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Gbm { .. } => "gbm",
            Self::SharedDumb | Self::Dumb(_) => "dumb",
            Self::Shadow => "shadow",
        }
    }
}

impl fmt::Display for Allocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Gbm { code, modifiers } => match modifiers[..] {
                [Modifier::Invalid] => write!(f, "{code} buffers with implicit modifiers"),
                [Modifier::Linear] => write!(f, "linear {code} buffers"),
                _ => write!(f, "{code} buffers with explicit modifiers"),
            },
            Self::SharedDumb | Self::Dumb(_) => write!(f, "dumb buffers"),
            Self::Shadow => write!(f, "a shadow buffer"),
        }
    }
}

/// The modifiers to offer GBM, from the fastest to the simplest: all that the plane and the GPU
/// share, then the driver's own choice, then linear.
fn modifier_sets(shown: &[Modifier], drawn: &[Modifier]) -> Vec<Vec<Modifier>> {
    if shown.is_empty() || drawn.is_empty() {
        return Vec::new();
    }
    let is_usable = |modifier: &Modifier| {
        *modifier != Modifier::Invalid && drawn.contains(modifier) && !is_intel_ccs(*modifier)
    };
    let explicit: Vec<_> = shown.iter().copied().filter(is_usable).collect();
    let has_linear_too = explicit.len() > 1 && explicit.contains(&Modifier::Linear);
    let linear = Vec::from_iter(has_linear_too.then_some(Modifier::Linear));
    [explicit, vec![Modifier::Invalid], linear].into_iter().filter(|set| !set.is_empty()).collect()
}

/// Finds Intel's compressed modifiers, which use so much FIFO that a second monitor may stay dark.
fn is_intel_ccs(modifier: Modifier) -> bool {
    let (vendor, code) = (u64::from(modifier) >> 56, u64::from(modifier) & ((1 << 56) - 1));
    vendor == VENDOR_INTEL && !INTEL_UNCOMPRESSED.contains(&code)
}

#[cfg(test)]
mod tests {
    use Modifier::{I915_x_tiled, I915_y_tiled, I915_y_tiled_ccs, Invalid, Linear};

    use super::*;

    #[test]
    fn modifiers_get_simpler_and_leave_out_intels_compression() {
        let shown = [I915_y_tiled_ccs, I915_y_tiled, I915_x_tiled, Linear, Invalid];
        let drawn = [Linear, I915_x_tiled, I915_y_tiled_ccs, Invalid];
        let expected = [vec![I915_x_tiled, Linear], vec![Invalid], vec![Linear]];
        assert_eq!(modifier_sets(&shown, &drawn), expected);
    }

    #[test]
    fn a_plane_without_modifiers_gets_implicit_ones_and_one_without_the_format_gets_none() {
        assert_eq!(modifier_sets(&[Invalid], &[Linear, Invalid]), [[Invalid]]);
        assert!(modifier_sets(&[], &[Linear]).is_empty());
    }
}
