//! Pictures of outputs and tiles.

use std::io::Cursor;

use anyhow::{Context, ensure};
use dormer_layout::{Projection, Rect, Rotation};
use image::{ImageFormat, RgbImage, imageops};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::Id;
use smithay::utils::Transform;

use crate::cameras::CameraTile;
use crate::compose::item_of;
use crate::render::Scene;
use crate::state::Dormer;
use crate::tile::{Content, not_found};

const SIDE_MAX: i32 = 8192;

impl Dormer {
    /// Reads back the very buffer that was last put on the output, and turns it upright.
    pub fn capture_output(&mut self, name: Option<&str>) -> anyhow::Result<RgbImage> {
        let names: Vec<_> = self.outputs.values().map(|output| output.name.clone()).collect();
        let output =
            self.outputs.values_mut().find(|output| name.is_none_or(|name| name == output.name));
        let output =
            output.ok_or_else(|| not_found("output", name.unwrap_or("connected"), names.iter()))?;
        let front = output.sink.front().context("nothing has been drawn on that output yet")?;
        let image = self.renderer.read(front, &mut None)?.to_image();
        Ok(match output.rotation {
            Rotation::None => image,
            Rotation::Quarter => imageops::rotate270(&image),
            Rotation::Half => imageops::rotate180(&image),
            Rotation::ThreeQuarters => imageops::rotate90(&image),
        })
    }

    /// Draws a tile alone at its own size, whether or not it is on an output.
    pub fn capture_tile(&mut self, name: &str) -> anyhow::Result<RgbImage> {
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
        let mut surface = self.renderer.create_surface(size.into())?;
        let mut tracker = OutputDamageTracker::new(size, 1.0, Transform::Normal);
        self.renderer.draw(
            &mut surface,
            0,
            &mut tracker,
            &Scene { items, background: Color32F::BLACK },
        )?;
        Ok(self.renderer.read(&mut surface, &mut None)?.to_image())
    }
}

pub fn encode_png(image: &RgbImage) -> anyhow::Result<Vec<u8>> {
    let mut png = Cursor::new(Vec::new());
    image.write_to(&mut png, ImageFormat::Png)?;
    Ok(png.into_inner())
}
