//! The compositor's state as control clients see it.

use dormer_base::clock;
use dormer_config::Config;
use dormer_ipc as ipc;

use crate::output::{Output, Outputs};
use crate::render::Renderer;
use crate::source::Sources;
use crate::state::Dormer;
use crate::tile::{Tile, TileId, Tiles};

impl Dormer {
    pub fn status(&mut self) -> ipc::FullStatus {
        let Self { config, sources, tiles, outputs, renderer, .. } = self;
        let mut status = status(config, sources, tiles, outputs, renderer);
        status.config.clone_from(&self.config_file.status);
        let (session, layout) = (&mut status.session, tiles.layout());
        session.locked = layout.is_locked();
        session.asleep =
            outputs.values().filter(|it| it.is_asleep()).map(|it| it.name.clone()).collect();
        session.urgent = tiles
            .iter()
            .filter(|&(id, _)| layout.is_urgent(id))
            .map(|(_, it)| it.name.clone())
            .collect();
        session.notice = self.chrome.notice().map(|notice| notice.heading.clone());
        session.notice_text = self.chrome.notice().and_then(|notice| notice.text());
        status.lost_trigger_devices = self.evdev.lost_switches().clone();
        status
    }
}

fn status(
    config: &Config,
    sources: &Sources,
    tiles: &Tiles,
    outputs: &Outputs,
    renderer: &mut Renderer,
) -> ipc::FullStatus {
    let status = ipc::Status {
        mode: config.layout.mode.name().to_owned(),
        scene: tiles.layout().scene().map(str::to_owned),
        renderer: renderer.name().into(),
        outputs: outputs.values().map(Output::describe).collect(),
        tiles: tiles.iter().map(|tile| describe_tile(tile, tiles, outputs, renderer)).collect(),
        guests: Vec::new(),
        cameras: Vec::new(),
    };
    let mut graphics = renderer.describe(config);
    graphics.monitors = outputs.values().flat_map(|output| output.sink.describe()).collect();
    let mut full = ipc::FullStatus::new(status, graphics);
    sources.describe(&mut full);
    let age = |(id, tile): (TileId, &Tile)| {
        let (captured, age) = tile.stats.picture_age.filter(|_| outputs.shows(id))?;
        let (camera, captured_ns) = (tile.identity().camera?, captured.as_nanos() as u64);
        Some(ipc::PictureAge::new(camera, captured_ns, age.as_micros() as u64))
    };
    full.picture_ages = tiles.iter().filter_map(age).collect();
    let status = &mut full.status;
    for ((_, tile), described) in tiles.iter().zip(&status.tiles) {
        if let Some(guest) = status.guests.iter_mut().find(|it| Some(it.domain) == tile.domain()) {
            guest.rate_hz = guest.rate_hz.max(described.rate_hz);
            guest.missed += described.missed;
            guest.latency_us = guest.latency_us.max(described.latency_us);
        }
    }
    full
}

fn describe_tile(
    (id, tile): (TileId, &Tile),
    tiles: &Tiles,
    outputs: &Outputs,
    renderer: &mut Renderer,
) -> ipc::Tile {
    let (route, now) = (outputs.route_of(id, tiles, renderer), clock::now());
    let (output, view) = outputs.view_of(id).unzip();
    let rect = view.map(|view| view.projection.map_or(view.place.area, |it| it.target));
    let dormer_layout::Rect { x, y, width, height } = rect.unwrap_or_default();
    let streams = tile.screen().into_iter().flat_map(|screen| screen.streams());
    let dormer_layout::Identity { domain, app_id, ivi_id, .. } = tile.identity();
    let (picture_width, picture_height) = tile.bounds().map(|it| it.size()).unzip();
    let source = match tile.kind() {
        ipc::TileKind::Guest if tile.is_console() => "vnc",
        ipc::TileKind::Guest => "displif",
        ipc::TileKind::Vbva => "vbva",
        ipc::TileKind::Camera => "camera",
        ipc::TileKind::Window => "window",
    };
    ipc::Tile {
        name: tile.name.clone(),
        kind: tile.kind(),
        source: source.into(),
        domain,
        app_id,
        ivi_id,
        picture_width,
        picture_height,
        stalled: tile.is_stalled,
        visible: outputs.shows(id),
        focused: tiles.layout().focused() == Some(id),
        output: output.map(|output| output.name.clone()),
        rect: ipc::Rect { x, y, width, height },
        path: route.as_ref().map(|route| route.path),
        uploaded_bytes: streams.map(|stream| renderer.uploaded_bytes(stream)).sum(),
        reason: route.and_then(|route| route.reason),
        frames: tile.stats.frames,
        missed: tile.stats.missed,
        rate_hz: tile.stats.rate(now),
        latency_us: tile.stats.latency(now).map(|time| time.as_micros() as u64),
        shown_since_ns: outputs.shown_since(id).map(|time| time.as_nanos() as u64),
    }
}
