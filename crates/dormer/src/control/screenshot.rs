//! Pictures of outputs and tiles.

use std::io::Cursor;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use dormer_base::clock::{self, Time};
use dormer_ipc::TileKind;
use dormer_layout::{Projection, Rect, Rotation};
use image::{ImageFormat, RgbImage};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::utils::Transform;

use super::{Answer, ReplySender, not_found};
use crate::output::{Outputs, item_of};
use crate::render::geometry::rotate_image;
use crate::render::{Canvas, Readback, RenderList, Renderer};
use crate::source::Refresh;
use crate::tile::{Tile, TileId, Tiles};

const SIDE_MAX: i32 = 8192;
/// How long a tile's source has to come up with a current picture.
const PATIENCE: Duration = Duration::from_secs(5);
/// A VBVA server sends only what has changed, and never says that nothing has. This covers its
/// slowest search for changes twice.
const VBVA_CATCH_UP: Duration = Duration::from_millis(500);

/// Screenshots that have yet to be answered.
#[derive(Default)]
pub struct Screenshots {
    /// These wait for their tile's picture to be current.
    waiting: Vec<(TileRequest, ReplySender)>,
    /// The pixels of these are on their way from the GPU.
    captures: Vec<(Capture, ReplySender)>,
}

impl Screenshots {
    pub(super) fn add(&mut self, capture: Capture, reply: ReplySender) {
        self.captures.push((capture, reply));
    }

    pub(super) fn add_tile(&mut self, request: TileRequest, reply: ReplySender) {
        self.waiting.push((request, reply));
    }

    /// Answers the requests whose pixels have arrived. Returns when to look again.
    pub fn serve(
        &mut self,
        tiles: &mut Tiles,
        outputs: &Outputs,
        renderer: &mut Renderer,
    ) -> Option<Time> {
        let now = clock::now();
        for (request, reply) in std::mem::take(&mut self.waiting) {
            let is_current = request.is_current(tiles, outputs, now);
            if matches!(is_current, Ok(false)) {
                self.waiting.push((request, reply));
                continue;
            }
            if matches!(request.wait, Wait::FirstFrame | Wait::CatchUp) {
                // The next layout tells the source again that it is hidden.
                tiles.invalidate_layout();
            }
            match is_current.and_then(|_| Capture::of_tile(request.id, tiles, outputs, renderer)) {
                Ok(capture) => self.add(capture, reply),
                Err(error) => _ = reply.send(Err(error)),
            }
        }
        let is_ready =
            |(it, _): &mut (Capture, _)| it.readback.as_ref().is_none_or(Readback::is_ready);
        for (capture, reply) in self.captures.extract_if(.., is_ready) {
            let _ = reply.send(capture.finish(renderer).map(Answer::Picture));
        }
        let deadlines = self.waiting.iter().map(|(request, _)| request.deadline);
        deadlines.chain(tiles.is_layout_stale().then_some(now)).min()
    }
}

/// A request for a tile's picture as it is now.
pub struct TileRequest {
    id: TileId,
    wait: Wait,
    deadline: Time,
}

enum Wait {
    /// Windows go on drawing while they are hidden, and displif's buffers are read in place.
    Nothing,
    Refresh(Refresh),
    /// A hidden camera has a fresh picture or none.
    FirstFrame,
    /// A hidden VBVA screen keeps its last picture.
    CatchUp,
}

impl TileRequest {
    pub fn new(id: TileId, tiles: &Tiles, outputs: &Outputs) -> Self {
        let tile = tiles.get(id);
        let refresh = tile.and_then(|tile| tile.screen()?.handle.refresh());
        let (wait, time) = match (refresh, tile.map(Tile::kind)) {
            (Some(refresh), _) => (Wait::Refresh(refresh), PATIENCE),
            _ if outputs.shows(id) => (Wait::Nothing, PATIENCE),
            (_, Some(TileKind::Camera)) => (Wait::FirstFrame, PATIENCE),
            (_, Some(TileKind::Vbva)) => (Wait::CatchUp, VBVA_CATCH_UP),
            _ => (Wait::Nothing, PATIENCE),
        };
        Self { id, wait, deadline: clock::now() + time }
    }

    /// Also keeps a hidden source running, as each new layout stops it.
    fn is_current(&self, tiles: &Tiles, outputs: &Outputs, now: Time) -> Result<bool> {
        ensure!(!tiles.layout().is_locked(), "the screen is locked; unlock it first");
        let tile = tiles.get(self.id).context("the tile is gone")?;
        let Some(screen) = tile.screen() else { return Ok(true) };
        if matches!(self.wait, Wait::FirstFrame | Wait::CatchUp) && !outputs.shows(self.id) {
            screen.handle.set_place(None, true);
        }
        let is_current = match &self.wait {
            Wait::Nothing => true,
            Wait::Refresh(has_arrived) => has_arrived(),
            Wait::FirstFrame => tile.bounds().is_some(),
            Wait::CatchUp => now >= self.deadline,
        };
        ensure!(
            is_current || now < self.deadline,
            "{} has sent no current picture in {PATIENCE:?}; check that it is running",
            tile.name
        );
        Ok(is_current)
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
        let name = &output.name;
        ensure!(
            output.describe().active,
            "another virtual terminal has {name}; switch back to Dormer's, or name a tile"
        );
        ensure!(
            output.frames == 0 || output.is_working(),
            "drawing on {name} fails; Dormer's log says why"
        );
        let (canvas, rotation) = (Canvas::allocate(output.mode)?, output.rotation);
        let readback =
            outputs.copy(id, canvas.view().layout().area(), &canvas.view(), tiles, renderer)?;
        Ok(Self { canvas, readback, rotation })
    }

    /// Draws a tile alone at its own size, whether or not it is on an output.
    fn of_tile(
        id: TileId,
        tiles: &mut Tiles,
        outputs: &Outputs,
        renderer: &mut Renderer,
    ) -> Result<Self> {
        if !outputs.shows(id) {
            // A source need not look for changes in a hidden screen.
            tiles.damage_all(id);
        }
        let tile = tiles.get(id).context("the tile is gone")?;
        let name = &tile.name;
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

#[cfg(test)]
mod tests {
    use crate::state::fixture;

    #[test]
    fn an_output_that_another_virtual_terminal_has_gives_no_old_picture() {
        let (_machine, mut compositor) = fixture::start("", "--size 64x64");
        let patience = Some(std::time::Duration::from_secs(20));
        compositor.run_until(patience, |state| state.screenshot().is_ok()).unwrap();
        compositor.state.outputs.set_active(false);
        let refusal = compositor.state.screenshot().unwrap_err().to_string();
        assert!(refusal.contains("another virtual terminal"), "{refusal}");
    }
}
