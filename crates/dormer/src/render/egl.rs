//! The ways to get an OpenGL ES context.

#![allow(unsafe_code)]

use std::ffi::CStr;

use anyhow::{Context, Result};
use smithay::backend::egl::native::EGLNativeDisplay;
use smithay::backend::egl::{EGLContext, EGLDevice, EGLDisplay};
use smithay::backend::renderer::gles::{GlesRenderer, ffi};

/// smithay panics if it cannot load the library.
pub fn check_library() -> Result<()> {
    // SAFETY: this is the library that smithay is about to load, initialisers and all.
    let library = unsafe { libloading::Library::new("libEGL.so.1") };
    std::mem::forget(library.context("EGL is missing; install libegl1 and libgles2")?);
    Ok(())
}

/// A second renderer, whose textures `other` can draw.
pub fn sharing(other: &GlesRenderer) -> Result<GlesRenderer> {
    let context = other.egl_context();
    renderer(EGLContext::new_shared(context.display(), context)?)
}

/// The driver's name for itself.
pub fn driver(renderer: &mut GlesRenderer) -> Result<String> {
    // SAFETY: the context is current, so GL returns a static C string, or null if it has failed.
    let name = renderer.with_context(|gl| unsafe {
        let name = gl.GetString(ffi::RENDERER);
        (!name.is_null()).then(|| CStr::from_ptr(name.cast()).to_string_lossy().into_owned())
    })?;
    name.context("GL does not name its driver")
}

pub fn render_node(renderer: &GlesRenderer) -> Option<rustix::fs::Dev> {
    let device = EGLDevice::device_for_display(renderer.egl_context().display()).ok()?;
    Some(device.try_get_render_node().ok()??.dev_id())
}

pub fn on_display(native: impl EGLNativeDisplay + 'static) -> Result<GlesRenderer> {
    // SAFETY: only smithay opens and terminates EGL displays in this process.
    let display = unsafe { EGLDisplay::new(native) }?;
    renderer(EGLContext::new(&display)?)
}

fn renderer(context: EGLContext) -> Result<GlesRenderer> {
    // SAFETY: the context is new, so it is current on no other thread.
    Ok(unsafe { GlesRenderer::new(context) }?)
}
