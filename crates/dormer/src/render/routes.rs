//! Tries the zero-copy routes from a guest to GL, with buffers of our own.

use std::os::fd::AsFd;

use anyhow::Context;
use dormer_config::{BeAlloc, Config};
use dormer_devices::{Allocator, Shape};
use dormer_ipc::{Graphics, Route};
use dormer_pixels::{Format, Layout, View};
use dormer_xen::{Access, Hypervisor, Pages};

use super::Renderer;
use super::dmabuf::Exporter;

/// Small enough to stay in the CPU's caches, with rows that no driver pads.
const SHAPE: Shape = Shape { width: 256, height: 64, bits_per_pixel: 32 };

type TestBuffer = (Box<dyn AsFd>, Pages);

impl Renderer {
    /// Runs the pixel check of each route that the config allows and that has had none. It waits
    /// for the GPU, so it is for the start and for a reload.
    pub fn check_routes(
        &mut self,
        config: &Config,
        xen: &dyn Hypervisor,
        allocator: Option<&dyn Allocator>,
    ) {
        let Self::Gl(gl) = self else { return };
        for exporter in [Exporter::Grants, Exporter::BeAlloc] {
            if turned_off(config, exporter).is_some() || gl.imports.verdicts.contains_key(&exporter)
            {
                continue;
            }
            let buffer = match exporter {
                Exporter::Grants => export_own_grants(xen, allocator),
                _ => allocate(allocator),
            };
            let buffer = buffer.as_ref().map_err(|error| anyhow::anyhow!("{error:#}"));
            let buffer = buffer.and_then(|(dmabuf, pages)| {
                let layout = Layout::packed(Format::Xrgb8888, SHAPE.width, SHAPE.height);
                Ok((dmabuf.as_fd(), View::new(pages.bytes(), layout)?))
            });
            gl.imports.check(&mut gl.renderer, exporter, buffer, !config.graphics.cache_coherent);
        }
    }

    /// What draws, and the routes that have been checked or turned off.
    pub fn describe(&self, config: &Config) -> Graphics {
        let (mut graphics, gl) = (Graphics::default(), self.gl());
        graphics.driver = gl.map(|gl| gl.driver.clone());
        graphics.device =
            gl.and_then(|gl| Some(gl.device.as_ref()?.node.path.display().to_string()));
        graphics.routes = self.routes(config);
        graphics
    }

    fn routes(&self, config: &Config) -> Vec<Route> {
        let verdict = |exporter| match (turned_off(config, exporter), self) {
            (Some(reason), _) => Some(Err(reason.to_owned())),
            (None, Self::Gl(gl)) => gl.imports.verdicts.get(&exporter).cloned(),
            (None, Self::Software(_)) => None,
        };
        let imports = [Exporter::Grants, Exporter::BeAlloc, Exporter::Camera]
            .into_iter()
            .filter_map(|exporter| Some((exporter.name(), verdict(exporter)?.err())));
        let scanout = ("scanout", Some("graphics.scanout is off in the config".to_owned()));
        let routes = imports.chain((!config.graphics.scanout).then_some(scanout));
        routes.map(|(name, reason)| Route::new(name, reason)).collect()
    }
}

fn turned_off(config: &Config, exporter: Exporter) -> Option<&'static str> {
    match exporter {
        Exporter::Grants if !config.graphics.export_grants => {
            Some("graphics.export-grants is off in the config")
        }
        Exporter::BeAlloc if config.guests.be_alloc == BeAlloc::Gntalloc => {
            Some("guests.be-alloc is \"gntalloc\" in the config")
        }
        _ => None,
    }
}

/// Grants pages to our own domain, and exports those grants as we would a guest's.
fn export_own_grants(
    xen: &dyn Hypervisor,
    allocator: Option<&dyn Allocator>,
) -> anyhow::Result<TestBuffer> {
    let domain = xen.store()?.domain()?;
    // gntalloc's pages are scattered like a guest's. A backend need not have that module.
    let shared = xen.share(domain, SHAPE.pages(), Access::ReadWrite).or_else(|error| {
        let dumb = allocator.and_then(|allocator| allocator.allocate(SHAPE).ok());
        dumb.map_or(Err(error), |(fd, mapping)| xen.share_dmabuf(domain, fd.as_fd(), mapping))
    });
    let shared = shared.context("there are no pages to check it with")?;
    let dmabuf = xen.export(domain, &shared.refs).context("grants cannot be exported")?;
    Ok((dmabuf, shared.pages))
}

fn allocate(allocator: Option<&dyn Allocator>) -> anyhow::Result<TestBuffer> {
    let allocator = allocator.context("there is no KMS device to allocate from")?;
    let (dmabuf, mapping) = allocator.allocate(SHAPE).context("cannot allocate a dumb buffer")?;
    Ok((Box::new(dmabuf), Pages::new(mapping, ())))
}
