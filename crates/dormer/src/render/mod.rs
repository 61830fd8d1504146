//! Drawing a [`RenderList`], with OpenGL ES or with the CPU.
//!
//! A renderer knows pixel buffers and Wayland surfaces, and not whose they are.

mod backlog;
mod budget;
mod canvas;
mod commit;
pub mod dmabuf;
pub mod egl;
pub mod geometry;
mod gl;
pub mod gpu;
mod list;
mod mapped;
mod mapping;
mod node;
mod picture;
mod quad;
mod routes;
pub mod shm;
mod software;
mod stream;
mod surface;
pub mod surface_tree;

use std::any::Any;
use std::os::fd::OwnedFd;

use anyhow::{Context, Result, bail};
use dormer_ipc::Path;
use dormer_pixels::{Rect, View};
use rustix::fs::Dev;
use smithay::backend::allocator::Fourcc;
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::renderer::ImportDma;
use smithay::backend::renderer::Offscreen;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::gles::GlesTexture;
use smithay::backend::renderer::sync::SyncPoint;
use smithay::utils::{Physical, Rectangle, Size, Transform};

pub use self::canvas::Canvas;
pub use self::commit::prepare_commit;
pub use self::gl::{Gl, Readback, Upload};
pub use self::list::{Item, PictureItem, RenderList};
pub use self::node::Node;
use self::software::Software;
pub use self::stream::Stream;
use crate::cli::{GpuOptions, RendererChoice};
use dormer_base::clock::{self, Time};

/// Keeps a buffer from going back to its owner while a device may be reading it.
pub type BufferRef = Box<dyn Any>;

pub enum Renderer {
    Gl(Box<Gl>),
    Software(Software),
}

/// Something to draw into. `Memory` is for the software renderer, and the others for GL.
pub enum Surface {
    Memory(Canvas),
    Texture(GlesTexture),
    Dmabuf(Dmabuf),
}

pub struct Drawn {
    pub damage: Vec<Rectangle<i32, Physical>>,
    /// Signals when the pixels are there.
    pub fence: SyncPoint,
}

/// How a stream's pixels reach the renderer.
pub struct Route {
    pub path: Path,
    pub reason: Option<String>,
}

impl Renderer {
    /// `open_gl` gets the device that the user has asked for.
    pub fn choose(
        options: &GpuOptions,
        open_gl: impl FnOnce(Option<&std::path::Path>) -> Result<Gl>,
    ) -> Result<Self> {
        let wanted = options.render_device.as_deref();
        let open_gl = || egl::check_library().and_then(|()| open_gl(wanted));
        let gl = match options.renderer {
            RendererChoice::Software if wanted.is_some() => {
                bail!("the software renderer uses no GPU; leave out --render-device")
            }
            RendererChoice::Auto | RendererChoice::Gl if wanted.is_some() => Some(open_gl()?),
            RendererChoice::Gl => {
                Some(open_gl().context("cannot start GL; try --renderer software")?)
            }
            RendererChoice::Auto if !Node::paths("render").is_empty() => {
                let gl =
                    open_gl().inspect_err(|error| tracing::warn!("cannot start GL: {error:#}"));
                // GL without a GPU costs several times what the software renderer does.
                gl.ok().filter(Gl::is_hardware)
            }
            RendererChoice::Auto | RendererChoice::Software => None,
        };
        gl.map_or_else(Self::software, |gl| Ok(Self::Gl(Box::new(gl))))
    }

    pub fn gl(&self) -> Option<&Gl> {
        match self {
            Self::Gl(gl) => Some(gl),
            Self::Software(_) => None,
        }
    }

    pub fn software() -> Result<Self> {
        Software::new().map(Self::Software)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Gl(_) => "gl",
            Self::Software(_) => "software",
        }
    }

    pub fn create_surface(&mut self, size: Size<i32, Physical>) -> Result<Surface> {
        match self {
            Self::Gl(gl) => {
                // Every driver can draw RGBA, but a blit is quick only in the order of the uploads.
                let format = if gl.prefers_blits() { Fourcc::Xrgb8888 } else { Fourcc::Abgr8888 };
                Ok(Surface::Texture(gl.renderer.create_buffer(format, (size.w, size.h).into())?))
            }
            Self::Software(_) => Canvas::allocate(size).map(Surface::Memory),
        }
    }

    /// Brings a surface that is `age` frames old up to date. `None` means that it already was.
    pub fn draw(
        &mut self,
        surface: &mut Surface,
        age: usize,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Drawn>> {
        match (self, surface) {
            (Self::Gl(gl), surface) => gl.draw(surface, age, tracker, list),
            (Self::Software(software), Surface::Memory(canvas)) => {
                software.draw(canvas, age, tracker, list)
            }
            (Self::Software(_), _) => bail!("the software renderer draws into memory only"),
        }
    }

    /// Draws a list into a new surface.
    pub fn draw_once(
        &mut self,
        list: &RenderList,
        size: Size<i32, Physical>,
        transform: Transform,
    ) -> Result<Surface> {
        let mut surface = self.create_surface(size)?;
        self.draw(&mut surface, 0, &mut OutputDamageTracker::new(size, 1.0, transform), list)?;
        Ok(surface)
    }

    /// Copies `areas` of a surface to `target`, whose corner is at the surface's `origin`. The
    /// software renderer does so at once. GL returns a readback, for [`Self::finish_copy`].
    pub fn copy(
        &mut self,
        surface: &mut Surface,
        areas: &[Rect],
        origin: (u32, u32),
        target: &View,
    ) -> Result<Option<Readback>> {
        self.finish_drawing(surface);
        match (self, surface) {
            (_, Surface::Memory(canvas)) => {
                for &area in areas {
                    let place = Rect { x: area.x - origin.0, y: area.y - origin.1, ..area };
                    dormer_pixels::draw(&canvas.view(), area, target, place, place);
                }
                Ok(None)
            }
            (Self::Gl(gl), surface) => gl.start_readback(surface, areas, origin).map(Some),
            (Self::Software(_), _) => bail!("the software renderer reads from memory only"),
        }
    }

    /// Completes the frame that the software renderer is drawing into a surface, so that it can be read.
    pub fn finish_drawing(&mut self, surface: &Surface) {
        if let (Self::Software(software), Surface::Memory(canvas)) = (self, surface) {
            software.backlog.finish(canvas.memory());
        }
    }

    /// Has the software renderer draw the next slice of its unfinished frames.
    pub fn draw_slice(&mut self) {
        if let Self::Software(software) = self {
            software.backlog.draw_slice();
        }
    }

    /// Waits for the GPU unless the readback is ready.
    pub fn finish_copy(&mut self, readback: Readback, target: &View) -> Result<()> {
        match self {
            Self::Gl(gl) => gl.finish_readback(readback, target),
            Self::Software(_) => bail!("GL has stopped working"),
        }
    }

    /// Lets go of the buffers that the GPU has finished reading, and judges its pixel checks.
    /// Returns whether what it has drawn may be wrong.
    pub fn collect_finished(&mut self) -> bool {
        let Self::Gl(gl) = self else { return false };
        gl.in_flight.release_finished();
        gl.imports.finish_checks(&mut gl.renderer)
    }

    /// Passes the fences of new GPU work to `watch`, which says whether it will wake the loop.
    /// Returns when the loop has to look at that work again anyway, or draw the next slice.
    pub fn watch_fences(&mut self, watch: impl FnMut(OwnedFd) -> bool) -> Option<Time> {
        match self {
            Self::Gl(gl) => gl.in_flight.watch(clock::now(), watch),
            Self::Software(software) => (!software.backlog.is_empty()).then_some(Time::ZERO),
        }
    }

    /// The kinds of dma-buf that it takes from Wayland programs, and the GPU that they should use.
    pub fn dmabuf_sources(&self) -> (FormatSet, Option<Dev>) {
        match self {
            Self::Gl(gl) => (gl.renderer.dmabuf_formats(), egl::render_node(&gl.renderer)),
            Self::Software(_) => (mapped::formats().map(|(_, name)| name).collect(), None),
        }
    }

    pub fn accepts(&mut self, dmabuf: &Dmabuf) -> bool {
        match self {
            Self::Gl(gl) => gl.accepts(dmabuf),
            Self::Software(_) => mapped::Mapped::new(dmabuf).is_ok(),
        }
    }

    pub fn route(&mut self, stream: &Stream) -> Option<Route> {
        let pixels = &*stream.picture()?.buffer;
        let obstacle = match self {
            Self::Gl(gl) => gl.imports.obstacle(&mut gl.renderer, pixels),
            Self::Software(_) => Some(software::obstacle(pixels)),
        };
        let path = if obstacle.is_some() { Path::Mapped } else { Path::Dmabuf };
        Some(Route { path, reason: obstacle })
    }

    pub fn uploaded_bytes(&self, stream: &Stream) -> u64 {
        match self {
            Self::Gl(gl) => gl.textures.uploaded_bytes(stream),
            Self::Software(_) => 0,
        }
    }

    /// Drops the imports of retired dma-bufs, whose owners may be waiting for that, and the textures of
    /// streams that have gone.
    pub fn drop_retired(&mut self) {
        match self {
            Self::Gl(gl) => {
                gl.textures.drop_unused();
                gl.imports.drop_retired(&mut gl.renderer);
            }
            Self::Software(software) => software.mappings.drop_retired(),
        }
    }
}

#[cfg(test)]
mod tests;
