//! Pictures of outputs and tiles.

use std::io::Cursor;

use anyhow::{Context, ensure};
use dormer_layout::{Projection, Rect, Rotation};
use dormer_pixels::View;
use image::{ImageFormat, RgbImage, imageops};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::utils::Transform;

use super::{Answer, ReplySender};
use crate::cameras::CameraTile;
use crate::compose::{item_of, scene_of};
use crate::output::OutputId;
use crate::render::{Canvas, Readback, Renderer, Scene};
use crate::state::Dormer;
use crate::tile::{Content, not_found};

const SIDE_MAX: i32 = 8192;

/// Screenshots whose pixels are on their way from the GPU.
#[derive(Default)]
pub struct Screenshots(pub(super) Vec<(Capture, ReplySender)>);

pub struct Capture {
    canvas: Canvas,
    readback: Option<Readback>,
    /// How the picture is turned in the canvas.
    rotation: Rotation,
}

impl Capture {
    /// Returns the picture upright. It waits for the GPU if that has not finished.
    pub fn finish(self, renderer: &mut Renderer) -> anyhow::Result<RgbImage> {
        if let Some(readback) = self.readback {
            renderer.finish_copy(readback, &self.canvas.view())?;
        }
        let image = self.canvas.to_image();
        Ok(match self.rotation {
            Rotation::None => image,
            Rotation::Quarter => imageops::rotate270(&image),
            Rotation::Half => imageops::rotate180(&image),
            Rotation::ThreeQuarters => imageops::rotate90(&image),
        })
    }
}

impl Dormer {
    /// Answers the requests whose pixels have arrived.
    pub fn serve_screenshots(&mut self) {
        let is_ready =
            |(it, _): &mut (Capture, _)| it.readback.as_ref().is_none_or(Readback::is_ready);
        for (capture, reply) in self.screenshots.0.extract_if(.., is_ready) {
            let _ = reply.send(capture.finish(&mut self.renderer).map(Answer::Picture));
        }
    }

    pub fn capture_output(&mut self, name: Option<&str>) -> anyhow::Result<Capture> {
        let names = self.outputs.values().map(|output| &output.name);
        let found = self.outputs.iter().find(|(_, it)| name.is_none_or(|name| name == it.name));
        let (&id, output) =
            found.ok_or_else(|| not_found("output", name.unwrap_or("connected"), names))?;
        let (canvas, rotation) = (Canvas::allocate(output.mode)?, output.rotation);
        let readback = self.copy_output(id, canvas.view().layout().area(), &canvas.view())?;
        Ok(Capture { canvas, readback, rotation })
    }

    /// Starts copying a region of an output's buffer to `target`. That is the very buffer that was
    /// last shown, unless planes show parts of the picture. Then all of it is drawn anew.
    pub fn copy_output(
        &mut self,
        id: OutputId,
        region: dormer_pixels::Rect,
        target: &View,
    ) -> anyhow::Result<Option<Readback>> {
        let (cursor, origin) = (self.cursor_on(id), (region.x, region.y));
        let output = self.outputs.get_mut(&id).context("the output is gone")?;
        ensure!(output.frames > 0, "nothing has been drawn on that output yet");
        if let Some(front) = output.sink.front() {
            return self.renderer.copy(front, &[region], origin, target);
        }
        let scene = scene_of(output, &self.tiles, cursor, self.config.layout.mode);
        let mut surface = self.renderer.draw_once(&scene, output.mode, output.transform())?;
        self.renderer.copy(&mut surface, &[region], origin, target)
    }

    /// Draws a tile alone at its own size, whether or not it is on an output.
    pub fn capture_tile(&mut self, name: &str) -> anyhow::Result<Capture> {
        let id = self.tiles.named(name)?;
        let is_hidden = !self.is_visible(id);
        let tile = self.tiles.all.get_mut(&id).context("the tile is gone")?;
        if let (Content::Guest(screen), true) = (&mut tile.content, is_hidden) {
            // It may have drawn without our looking.
            screen.feed.damage.reset();
        }
        let source =
            tile.bounds().with_context(|| format!("{name} shows nothing at the moment"))?;
        let rotation = tile.camera().map(CameraTile::rotation).unwrap_or_default();
        let size = rotation.turn_size(source.size());
        ensure!(size.0.max(size.1) <= SIDE_MAX, "{name} is over {SIDE_MAX} pixels a side");
        let projection = Projection { source, rotation, target: Rect::from_size(size) };
        let items = Vec::from_iter(item_of(tile, Id::new(), projection, 1.0, false));
        let scene = Scene::new(items, Color32F::BLACK);
        let mut surface = self.renderer.draw_once(&scene, size.into(), Transform::Normal)?;
        let canvas = Canvas::allocate(size.into())?;
        let all = [canvas.view().layout().area()];
        let readback = self.renderer.copy(&mut surface, &all, (0, 0), &canvas.view())?;
        Ok(Capture { canvas, readback, rotation: Rotation::None })
    }
}

pub fn encode_png(image: &RgbImage) -> anyhow::Result<Vec<u8>> {
    let mut png = Cursor::new(Vec::new());
    image.write_to(&mut png, ImageFormat::Png)?;
    Ok(png.into_inner())
}
