//! Copies a texture to the frame with no shader.
//!
//! llvmpipe does that as one `memcpy` where both have the same order of channels, while its shaders
//! take twenty times as long. A GPU gains nothing, and a tiled one would have to end its render pass.

#![allow(unsafe_code)]

use smithay::backend::renderer::Frame;
use smithay::backend::renderer::gles::{GlesError, GlesFrame, GlesTexture, ffi};
use smithay::utils::Transform;

use crate::render::quad::Quad;

/// Whether an opaque quad only moves its pixels, with no scaling or turning.
pub fn is_copy(frame: &GlesFrame, quad: &Quad) -> bool {
    let size = quad.source.size;
    (size.w, size.h) == quad.place.size.to_f64().into()
        && [quad.transform, frame.transformation()] == [Transform::Normal; 2]
}

/// Draws a quad for which [`is_copy`] holds. It needs OpenGL ES 3.
pub fn blit(frame: &mut GlesFrame, texture: &GlesTexture, quad: &Quad) -> Result<(), GlesError> {
    let origin = quad.source.loc.to_i32_round::<i32>();
    // SAFETY: the context is current, and GL writes only to the two locals.
    frame.with_context(|gl| unsafe {
        let (read, mut previous, mut source) = (ffi::READ_FRAMEBUFFER, 0, 0);
        gl.GetIntegerv(ffi::READ_FRAMEBUFFER_BINDING, &mut previous);
        gl.GenFramebuffers(1, &mut source);
        gl.BindFramebuffer(read, source);
        gl.FramebufferTexture2D(read, ffi::COLOR_ATTACHMENT0, ffi::TEXTURE_2D, texture.tex_id(), 0);
        for part in quad.damage {
            let (from, to) =
                ((origin.x + part.loc.x, origin.y + part.loc.y), quad.place.loc + part.loc);
            let (width, height) = part.size.into();
            gl.BlitFramebuffer(
                from.0,
                from.1,
                from.0 + width,
                from.1 + height,
                to.x,
                to.y,
                to.x + width,
                to.y + height,
                ffi::COLOR_BUFFER_BIT,
                ffi::NEAREST,
            );
        }
        gl.BindFramebuffer(read, previous as u32);
        gl.DeleteFramebuffers(1, &source);
    })
}
