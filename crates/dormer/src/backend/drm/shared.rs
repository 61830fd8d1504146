//! A card's dumb buffers, for GL on another device to draw into.

use std::os::fd::AsFd;

use anyhow::{Context, Result, ensure};
use dormer_layout::Rect;
use dormer_pixels::Format;
use smithay::backend::allocator::{self, Fourcc, Modifier};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::utils::{Physical, Size, Transform};

use super::dumb::Dumb;
use super::framebuffer::Framebuffer;
use crate::process::log;
use crate::render::{Canvas, Item, Node, RenderList, Renderer, Surface, dmabuf};

/// Fails unless the buffer passes the pixel check.
pub fn allocate(
    card: &Node,
    renderer: &mut Renderer,
    size: Size<i32, Physical>,
) -> Result<(Framebuffer, Surface)> {
    let dumb = Dumb::with_size(card, size)?;
    let (canvas, framebuffer) = dumb.map_as_framebuffer(Format::Xrgb8888)?;
    let (gl, code) = (renderer.gl().context("there is no GL")?, Fourcc::Xrgb8888);
    let is_offered = gl.target_modifiers(code).contains(&Modifier::Linear);
    let modifier = if is_offered { Modifier::Linear } else { Modifier::Invalid };
    let format = allocator::Format { code, modifier };
    let dmabuf = dmabuf::describe(dumb.export()?.as_fd(), canvas.view().layout(), format)?;
    gl.check_access(&dmabuf)?;
    let mut surface = Surface::Dmabuf(dmabuf);
    check_drawing(renderer, &mut surface, &canvas)?;
    Ok((framebuffer, surface))
}

/// The pixel check for drawing into another device's memory: some GPUs draw into a copy of it.
fn check_drawing(renderer: &mut Renderer, surface: &mut Surface, memory: &Canvas) -> Result<()> {
    let layout = memory.view().layout();
    let (x, y) = (layout.width / 2, layout.height - 1);
    let size = (layout.width as i32, layout.height as i32);
    for colour in [[255, 0, 255], [0, 255, 0]] {
        let [red, green, blue] = colour.map(|channel: u8| f32::from(channel) / 255.0);
        let dot = Rect { x: x as i32, y: y as i32, width: 1, height: 1 };
        let dot = Item::fill(dot, Color32F::new(red, green, blue, 1.0));
        let mut tracker = OutputDamageTracker::new(size, 1.0, Transform::Normal);
        let list = RenderList::new(vec![dot], Color32F::BLACK);
        let drawn = log::muted(|| renderer.draw(surface, 0, &mut tracker, &list));
        let drawn = drawn.ok().flatten().context("GL cannot draw into its buffers")?;
        drawn.fence.wait()?;
        let seen = [x - 1, x].map(|x| memory.pixel(x, y));
        ensure!(seen == [[0; 3], colour], "what GL draws does not reach its buffers");
    }
    Ok(())
}
