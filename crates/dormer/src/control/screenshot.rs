//! Pictures of outputs and tiles.

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use dormer_base::clock::Time;
use dormer_layout::{Projection, Rect, Rotation};
use image::{ImageFormat, RgbImage};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::utils::Transform;

use super::{Answer, ReplySender, not_found, tile_named};
use crate::output::{Outputs, item_of};
use crate::render::geometry::rotate_image;
use crate::render::{Canvas, Readback, RenderList, Renderer};
use crate::tile::Tiles;

const SIDE_MAX: i32 = 8192;

/// Screenshots whose pixels are on their way from the GPU.
#[derive(Default)]
pub struct Screenshots(Vec<(Capture, ReplySender)>);

impl Screenshots {
    pub(super) fn add(&mut self, capture: Capture, reply: ReplySender) {
        self.0.push((capture, reply));
    }

    /// Answers the requests whose pixels have arrived. Returns when to look again.
    pub fn serve(&mut self, _: &mut Tiles, _: &Outputs, renderer: &mut Renderer) -> Option<Time> {
        let is_ready =
            |(it, _): &mut (Capture, _)| it.readback.as_ref().is_none_or(Readback::is_ready);
        for (capture, reply) in self.0.extract_if(.., is_ready) {
            let _ = reply.send(capture.finish(renderer).map(Answer::Picture));
        }
        None
    }
}

pub struct Capture {
    canvas: Canvas,
    readback: Option<Readback>,
    /// How the picture is turned in the canvas.
    rotation: Rotation,
}

impl Capture {
    /// Returns the picture upright. It waits for the GPU if that has not finished.
    pub fn finish(self, renderer: &mut Renderer) -> Result<RgbImage> {
        if let Some(readback) = self.readback {
            renderer.finish_copy(readback, &self.canvas.view())?;
        }
        Ok(rotate_image(self.canvas.to_image(), self.rotation.inverse()))
    }

    pub fn of_output(
        name: Option<&str>,
        tiles: &Tiles,
        outputs: &mut Outputs,
        renderer: &mut Renderer,
    ) -> Result<Self> {
        let names = outputs.values().map(|output| &output.name);
        let missing = || not_found("output", name.unwrap_or("connected"), names);
        let (id, output) = outputs.named(name).ok_or_else(missing)?;
        let (canvas, rotation) = (Canvas::allocate(output.mode)?, output.rotation);
        let readback =
            outputs.copy(id, canvas.view().layout().area(), &canvas.view(), tiles, renderer)?;
        Ok(Self { canvas, readback, rotation })
    }

    /// Draws a tile alone at its own size, whether or not it is on an output.
    pub fn of_tile(
        name: &str,
        tiles: &mut Tiles,
        outputs: &Outputs,
        renderer: &mut Renderer,
    ) -> Result<Self> {
        let id = tile_named(tiles, name)?;
        ensure!(!tiles.layout().is_locked(), "the screen is locked; unlock it first");
        if !outputs.shows(id) {
            // A source need not look for changes in a hidden screen.
            tiles.damage_all(id);
        }
        let tile = tiles.get(id).context("the tile is gone")?;
        let source =
            tile.bounds().with_context(|| format!("{name} shows nothing at the moment"))?;
        let rotation = tile.rotation();
        let size = rotation.turn_size(tile.square_size(source));
        ensure!(size.0.max(size.1) <= SIDE_MAX, "{name} is over {SIDE_MAX} pixels a side");
        let projection = Projection { source, rotation, target: Rect::from_size(size) };
        let items = Vec::from_iter(item_of(tile, Id::new(), projection, 1.0, false, true));
        let list = RenderList::new(items, Color32F::BLACK);
        let mut surface = renderer.draw_once(&list, size.into(), Transform::Normal)?;
        let canvas = Canvas::allocate(size.into())?;
        let all = [canvas.view().layout().area()];
        let readback = renderer.copy(&mut surface, &all, (0, 0), &canvas.view())?;
        Ok(Self { canvas, readback, rotation: Rotation::None })
    }
}

pub fn encode_png(image: &RgbImage) -> Result<Vec<u8>> {
    let mut png = Cursor::new(Vec::new());
    image.write_to(&mut png, ImageFormat::Png)?;
    Ok(png.into_inner())
}
