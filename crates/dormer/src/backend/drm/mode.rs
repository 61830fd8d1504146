//! Video modes.

use std::time::Duration;

use anyhow::{Result, anyhow};
use dormer_config::VideoMode;
use smithay::reexports::drm::control::{Mode, ModeFlags, ModeTypeFlags};

use crate::output::SIXTY_HERTZ;

/// The preferred mode, or the one of the wanted size whose rate is nearest.
pub fn choose_mode(modes: &[Mode], wanted: Option<VideoMode>) -> Result<Mode> {
    let fits = |mode: &&Mode| wanted.is_none_or(|size| mode.size() == (size.width, size.height));
    let rank = |mode: &&Mode| {
        let preferred = mode.mode_type().contains(ModeTypeFlags::PREFERRED);
        let off_by = |hertz: f64| interval(mode).abs_diff(Duration::from_secs_f64(1.0 / hertz));
        let (interlaced, from_sixty) =
            (mode.flags().contains(ModeFlags::INTERLACE), wanted.map(|_| off_by(60.0)));
        (wanted.and_then(|wanted| wanted.hertz).map(off_by), !preferred, interlaced, from_sixty)
    };
    modes.iter().filter(fits).min_by_key(rank).copied().ok_or_else(|| {
        let mut sizes: Vec<_> =
            modes.iter().map(|m| format!("{}x{}", m.size().0, m.size().1)).collect();
        sizes.dedup();
        anyhow!("it has no such mode; choose from {}", sizes.join(", "))
    })
}

/// Lists modes with the preferred one first.
pub fn describe_modes(modes: &[Mode]) -> Vec<VideoMode> {
    let mut modes = modes.to_vec();
    modes.sort_by_key(|mode| !mode.mode_type().contains(ModeTypeFlags::PREFERRED));
    modes.iter().map(|mode| VideoMode::with_interval(mode.size(), interval(mode))).collect()
}

/// Computes a mode's refresh interval from its timings, as `vrefresh` is rounded to whole hertz.
pub fn interval(mode: &Mode) -> Duration {
    let pixels = u64::from(mode.hsync().2) * u64::from(mode.vsync().2);
    let fields = if mode.flags().contains(ModeFlags::INTERLACE) { 2 } else { 1 };
    let nanos = (pixels * 1_000_000).checked_div(u64::from(mode.clock()) * fields);
    nanos.filter(|&nanos| nanos > 0).map_or(SIXTY_HERTZ, Duration::from_nanos)
}
