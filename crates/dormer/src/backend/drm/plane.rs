//! A monitor's primary plane, and framebuffers for it.

use dormer_pixels::Rect;
use smithay::backend::drm::{
    DrmDeviceFd, DrmError, DrmSurface, PlaneConfig, PlaneDamageClips, PlaneState,
};
use smithay::reexports::drm::control::{Device, framebuffer};
use smithay::utils::{Physical, Rectangle, Transform};

/// Removed from KMS when it is dropped.
pub struct Framebuffer {
    device: DrmDeviceFd,
    handle: framebuffer::Handle,
}

impl Framebuffer {
    pub fn new(device: &DrmDeviceFd, handle: framebuffer::Handle) -> Self {
        Self { device: device.clone(), handle }
    }
}

impl AsRef<framebuffer::Handle> for Framebuffer {
    fn as_ref(&self) -> &framebuffer::Handle {
        &self.handle
    }
}

impl Drop for Framebuffer {
    fn drop(&mut self) {
        let _ = self.device.destroy_framebuffer(self.handle);
    }
}

/// The part of a framebuffer that fills the monitor.
pub struct Plane {
    pub framebuffer: framebuffer::Handle,
    pub area: Rect,
}

impl Plane {
    /// With no `damage`, all of it has changed.
    pub fn flip(
        &self,
        surface: &DrmSurface,
        damage: Option<Vec<Rectangle<i32, Physical>>>,
    ) -> Result<(), DrmError> {
        let Rect { x, y, width, height } = self.area;
        let size = (width as i32, height as i32);
        let src = Rectangle::new((x as i32, y as i32).into(), size.into()).to_f64();
        let dst = Rectangle::from_size(size.into());
        let clips = damage.and_then(|damage| {
            PlaneDamageClips::from_damage(surface.device_fd(), src, dst, damage).ok().flatten()
        });
        let config = PlaneConfig {
            src,
            dst,
            transform: Transform::Normal,
            alpha: 1.0,
            damage_clips: clips.as_ref().map(PlaneDamageClips::blob),
            fb: self.framebuffer,
            fence: None,
        };
        let planes = [PlaneState { handle: surface.plane(), config: Some(config) }];
        match surface.commit_pending() {
            true => surface.commit(planes, true),
            false => surface.page_flip(planes, true),
        }
    }
}
