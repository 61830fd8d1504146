//! The zero-copy routes to GL: checking them with a buffer of our own, and reporting on them.
//!
//! That buffer cannot be made of grants. If a PVH or HVM domain on x86 maps its own grant, Xen takes
//! the page away from its first address, and the kernel later hands out memory that is not there.

use std::os::fd::AsFd;

use anyhow::{Context, Result};
use dormer_config::{BeAlloc, Config};
use dormer_devices::{Allocator, Shape};
use dormer_ipc::{Graphics, Route};
use dormer_pixels::{Exporter, Format, Layout, View};

use super::{Gl, Renderer};

/// Each exporter's route has this name in the status.
const ROUTES: [(Exporter, &str); 3] =
    [(Exporter::Gntdev, "export"), (Exporter::Kms, "be-alloc"), (Exporter::V4l2, "camera")];
/// The shape of the test buffer. It stays in the CPU's caches, and no driver pads its rows.
const SHAPE: Shape = Shape { width: 256, height: 64, bits_per_pixel: 32 };

impl Renderer {
    /// Runs the pixel check on a dumb buffer, unless that has been done or the config leaves no
    /// use for it. It waits for the GPU, so it is for the start and for a reload.
    pub fn check_own_buffer(&mut self, config: &Config, allocator: Option<&dyn Allocator>) {
        let Self::Gl(gl) = self else { return };
        let is_used = |exporter| turned_off(config, exporter).is_none();
        if (is_used(Exporter::Gntdev) || is_used(Exporter::Kms))
            && !gl.imports.verdicts.contains_key(&Exporter::Kms)
        {
            let verdict = check(gl, allocator, !config.graphics.cache_coherent);
            gl.imports.verdicts.insert(Exporter::Kms, verdict.map_err(|it| format!("{it:#}")));
        }
    }

    /// What draws, and the routes that have been checked or turned off.
    pub fn describe(&self, config: &Config) -> Graphics {
        let (mut graphics, gl) = (Graphics::default(), self.gl());
        graphics.driver = gl.map(|gl| gl.driver.clone());
        graphics.device =
            gl.and_then(|gl| Some(gl.device.as_ref()?.node.path.display().to_string()));
        for (exporter, name) in ROUTES {
            let checked = || gl?.imports.verdicts.get(&exporter).cloned();
            let verdict =
                turned_off(config, exporter).map(|it| Err(it.to_owned())).or_else(checked);
            graphics.routes.extend(verdict.map(|it| Route::new(name, it.err())));
        }
        if !config.graphics.scanout {
            let reason = "graphics.scanout is off in the config".to_owned();
            graphics.routes.push(Route::new("scanout", Some(reason)));
        }
        graphics
    }
}

fn check(gl: &mut Gl, allocator: Option<&dyn Allocator>, cleans_caches: bool) -> Result<()> {
    let allocator = allocator.context("there is no KMS device to allocate from")?;
    let (dmabuf, mapping) = allocator.allocate(SHAPE).context("cannot allocate a dumb buffer")?;
    let layout = Layout::packed(Format::Xrgb8888, SHAPE.width, SHAPE.height);
    gl.check_sampling(dmabuf.as_fd(), &View::new(mapping.bytes(), layout)?, cleans_caches)
}

fn turned_off(config: &Config, exporter: Exporter) -> Option<&'static str> {
    match exporter {
        Exporter::Gntdev if !config.graphics.export_grants => {
            Some("graphics.export-grants is off in the config")
        }
        Exporter::Kms if config.guests.be_alloc == BeAlloc::Gntalloc => {
            Some("guests.be-alloc is \"gntalloc\" in the config")
        }
        _ => None,
    }
}
