//! Drawing a [`Scene`], with OpenGL ES or with the CPU.

mod canvas;
mod dmabuf;
pub mod egl;
pub mod geometry;
mod gl;
mod picture;
mod scene;
mod software;
mod surface;
mod texture;

use anyhow::{Context, bail};
use dormer_ipc::Path;
use rustix::fs::Dev;
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::renderer::ImportDma;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};
use smithay::backend::renderer::sync::SyncPoint;
use smithay::utils::{Physical, Rectangle, Size};

pub use self::canvas::Canvas;
pub use self::dmabuf::Backing;
use self::gl::Gl;
pub use self::gl::Upload;
pub use self::scene::{Item, PictureItem, Scene};
use self::software::Software;
use crate::cli::RendererChoice;
use crate::feed::Feed;

/// In a row.
const FAILED_FRAMES_MAX: u32 = 15;

pub enum Renderer {
    Gl(Box<Gl>),
    Software(Software),
}

/// Something to draw into. The software renderer takes `Memory` only.
pub enum Surface {
    Memory(Canvas),
    Texture(GlesTexture),
    Dmabuf(Dmabuf),
}

pub struct Drawn {
    pub damage: Vec<Rectangle<i32, Physical>>,
    pub sync: SyncPoint,
}

/// How a feed's pixels reach the renderer.
pub struct Route {
    pub path: Path,
    pub reason: Option<String>,
}

impl Renderer {
    pub fn choose(
        choice: RendererChoice,
        open_gl: impl FnOnce() -> anyhow::Result<GlesRenderer>,
    ) -> anyhow::Result<Self> {
        let open_gl = || egl::check_library().and_then(|()| open_gl()).and_then(Gl::new);
        let gl = match choice {
            RendererChoice::Gl => {
                Some(open_gl().context("cannot start GL; try --renderer software")?)
            }
            RendererChoice::Auto if crate::backend::drm::has_node("render") => {
                let gl =
                    open_gl().inspect_err(|error| tracing::warn!("cannot start GL: {error:#}"));
                // GL without a GPU costs several times what the software renderer does.
                gl.ok().filter(Gl::is_hardware)
            }
            RendererChoice::Auto | RendererChoice::Software => None,
        };
        tracing::info!("renderer: {}", gl.as_ref().map_or("software", |gl| &gl.driver));
        gl.map_or_else(Self::software, |gl| Ok(Self::Gl(Box::new(gl))))
    }

    /// Whether it has stopped drawing for good, as GL does after a reset of the GPU.
    pub fn is_lost(&self) -> bool {
        matches!(self, Self::Gl(gl) if gl.failed_frames >= FAILED_FRAMES_MAX)
    }

    pub fn software() -> anyhow::Result<Self> {
        Software::new().map(Self::Software)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Gl(_) => "gl",
            Self::Software(_) => "software",
        }
    }

    /// The kinds of dma-buf that it can draw into, if any.
    pub fn dmabuf_targets(&self) -> Option<FormatSet> {
        match self {
            Self::Gl(gl) => Some(gl.dmabuf_targets()),
            Self::Software(_) => None,
        }
    }

    pub fn create_surface(&mut self, size: Size<i32, Physical>) -> anyhow::Result<Surface> {
        match self {
            Self::Gl(gl) => gl.create_texture(size).map(Surface::Texture),
            Self::Software(_) => Canvas::allocate(size).map(Surface::Memory),
        }
    }

    /// Brings a surface that is `age` frames old up to date. `None` means that it already was.
    pub fn draw(
        &mut self,
        surface: &mut Surface,
        age: usize,
        tracker: &mut OutputDamageTracker,
        scene: &Scene,
    ) -> anyhow::Result<Option<Drawn>> {
        match (self, surface) {
            (Self::Gl(gl), surface) => {
                let drawn = gl.draw(surface, age, tracker, scene);
                gl.failed_frames = if drawn.is_ok() { 0 } else { gl.failed_frames + 1 };
                drawn
            }
            (Self::Software(software), Surface::Memory(canvas)) => {
                software.draw(canvas, age, tracker, scene)
            }
            (Self::Software(_), _) => bail!("the software renderer draws into memory only"),
        }
    }

    /// The surface's pixels. `spare` holds them if they have to be fetched from the GPU.
    pub fn read<'a>(
        &mut self,
        surface: &'a mut Surface,
        spare: &'a mut Option<Canvas>,
    ) -> anyhow::Result<&'a Canvas> {
        match (self, surface) {
            (_, Surface::Memory(canvas)) => Ok(canvas),
            (Self::Gl(gl), surface) => {
                let canvas = spare.insert(Canvas::allocate(gl::size_of(surface))?);
                gl.read(surface, canvas)?;
                Ok(canvas)
            }
            (Self::Software(_), _) => bail!("the software renderer reads from memory only"),
        }
    }

    /// The kinds of dma-buf that it takes from Wayland programs, and the GPU that they should use.
    pub fn dmabuf_sources(&self) -> (FormatSet, Option<Dev>) {
        match self {
            Self::Gl(gl) => (gl.renderer.dmabuf_formats(), egl::render_node(&gl.renderer)),
            Self::Software(software) => (software.renderer.dmabuf_formats(), None),
        }
    }

    pub fn accepts(&mut self, dmabuf: &Dmabuf) -> bool {
        match self {
            Self::Gl(gl) => gl.renderer.import_dmabuf(dmabuf, None).is_ok(),
            Self::Software(software) => software.renderer.import_dmabuf(dmabuf, None).is_ok(),
        }
    }

    pub fn route(&mut self, feed: &Feed) -> Option<Route> {
        let pixels = &feed.picture.as_ref()?.pixels;
        let obstacle = match self {
            Self::Gl(gl) => gl.obstacle(pixels),
            Self::Software(_) => Some(software::obstacle(pixels)),
        };
        let path = if obstacle.is_some() { Path::Mapped } else { Path::Dmabuf };
        Some(Route { path, reason: obstacle })
    }

    pub fn uploaded_bytes(&self, feed: &Feed) -> u64 {
        match self {
            Self::Gl(gl) => gl.uploaded_bytes(feed),
            Self::Software(_) => 0,
        }
    }

    /// Lets go of the framebuffers that guests have detached, who are waiting for this, and of
    /// the buffers of cameras that have stopped.
    pub fn drop_retired(&mut self) {
        if let Self::Gl(gl) = self {
            gl.drop_retired();
        }
    }

    pub fn forget(&mut self, feed: &Feed) {
        if let Self::Gl(gl) = self {
            gl.forget(feed);
        }
    }
}

#[cfg(test)]
mod tests;
