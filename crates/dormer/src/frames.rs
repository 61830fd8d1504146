//! The frame loop: when each output draws, and when tiles hear that their frame is on it.
//!
//! An output draws late: just in time for the next vblank, or as soon as every tile that has been
//! animating has delivered. Drawing at the first flip would halve the rate of every guest that
//! flips a moment later.

use std::io;
use std::time::Duration;

use smithay::desktop::layer_map_for_output;
use smithay::desktop::utils::OutputPresentationFeedback;
use smithay::reexports::wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::Kind;
use smithay::utils::Monotonic;
use smithay::wayland::presentation::Refresh;

use crate::clock::{self, Time};
use crate::compose::scene_of;
use crate::output::{Output, OutputId, Progress, Redraw, Sink};
use crate::render::{Item, Renderer, Scene};
use crate::state::Dormer;
use crate::tile::{Content, Tile, TileId, Tiles};
use crate::wayland::tree;

/// Guests must get their flip events even if a driver loses a vblank.
const VBLANK_TIMEOUT: Duration = Duration::from_secs(1);
/// A tile is waited for if it was told to draw within this many frames.
const ANIMATING_FRAMES: u32 = 2;

impl Dormer {
    /// Does whatever is due, and returns when more will be.
    pub fn advance(&mut self) -> Option<Time> {
        let timers = [self.retry_evdev(), self.hide_idle_cursor(), self.follow_cameras()];
        if self.renderer.is_lost() {
            self.replace_renderer();
        }
        self.settle();
        let active = self.outputs.iter().filter(|(_, output)| output.active);
        let active: Vec<_> = active.map(|(&id, _)| id).collect();
        let wake = active.into_iter().filter_map(|id| self.advance_output(id)).min();
        self.serve_copies();
        timers.into_iter().chain([wake, self.pace_hidden_tiles()]).flatten().min()
    }

    /// Arranges the tiles if anything has happened that calls for it.
    pub fn settle(&mut self) {
        if self.needs_arranging {
            self.arrange();
        }
    }

    pub fn redraw_outputs(&mut self) {
        self.outputs.values_mut().for_each(|output| output.stale = true);
    }

    fn advance_output(&mut self, id: OutputId) -> Option<Time> {
        loop {
            let (output, now) = (self.outputs.get_mut(&id)?, clock::now());
            match output.redraw {
                Redraw::Idle if !has_changed(output, &self.tiles) => return None,
                Redraw::Idle => {
                    output.redraw = Redraw::Queued { deadline: output.clock.deadline(now) }
                }
                Redraw::Queued { deadline }
                    if now < deadline && awaits_tiles(output, &self.tiles, now) =>
                {
                    return Some(deadline);
                }
                Redraw::Queued { .. } => {
                    let (cursor, mode) = (self.cursor_on(id), self.config.layout.mode);
                    let output = self.outputs.get_mut(&id)?;
                    let scene = scene_of(output, &self.tiles, cursor, mode);
                    if draw(output, &scene, &self.tiles, &mut self.renderer) {
                        self.backend.frame_drawn();
                    }
                }
                Redraw::AwaitingVblank { give_up: time }
                | Redraw::AwaitingClock { vblank: time }
                    if now < time =>
                {
                    return Some(time);
                }
                Redraw::AwaitingVblank { .. } => {
                    tracing::warn!("{} reported no vblank", output.name);
                    output.sink.recover();
                    output.stale = true;
                    self.presented(id, now);
                }
                Redraw::AwaitingClock { vblank } => self.presented(id, vblank),
            }
        }
    }

    /// The output's last frame reached the screen at `time`.
    pub fn presented(&mut self, id: OutputId, time: Time) {
        let Some(output) = self.outputs.get_mut(&id) else { return };
        output.redraw = Redraw::Idle;
        output.clock.note_vblank(time);
        if let Some(mut feedback) = output.feedback.take() {
            let refresh = Refresh::fixed(output.clock.interval);
            feedback.presented::<_, Monotonic>(time, refresh, output.frames, Kind::Vsync);
        }
        // Panels and the cursor are not tiles, and simply follow the output.
        let panels = layer_map_for_output(&output.wayland)
            .layers()
            .map(|it| it.wl_surface().clone())
            .collect::<Vec<_>>();
        for root in panels.iter().chain(self.pointer.cursor.surface()) {
            tree::send_frame_callbacks(root, time);
        }
        // Also those that are no newer here: they may have been waiting for an output that has gone.
        let mut shown = Vec::new();
        for (&tile, progress) in &mut output.progress {
            progress.presented = progress.drawn;
            progress.shown_since =
                progress.shown_since.or(Some(time)).filter(|_| progress.has_picture);
            shown.push((tile, time.saturating_sub(progress.arrived)));
        }
        let interval = output.clock.interval;
        for (tile, waited) in shown {
            self.complete_if_shown(tile, waited, interval, time);
        }
    }

    /// A frame is complete once every output that shows its tile has it.
    fn complete_if_shown(&mut self, id: TileId, waited: Duration, interval: Duration, time: Time) {
        let active = self.outputs.values().filter(|output| output.active);
        let shown = active.filter_map(|output| Some(output.progress.get(&id)?.presented)).min();
        if let Some((tile, version)) = self.tiles.all.get_mut(&id).zip(shown)
            && version > tile.completed
        {
            tile.frames += 1;
            tile.missed += (waited.as_nanos() / interval.as_nanos()) as u64;
            tile.meter.note_frame(time, waited);
            complete(tile, version, time);
        }
    }

    /// A flip event is a guest's only frame clock, so a tile on no output needs them too.
    fn pace_hidden_tiles(&mut self) -> Option<Time> {
        let now = clock::now();
        let waiting = self.tiles.all.iter().filter(|(_, tile)| tile.version > tile.completed);
        let hidden: Vec<_> =
            waiting.map(|(&id, _)| id).filter(|&id| !self.is_visible(id)).collect();
        if hidden.is_empty() {
            self.hidden_vblank = None;
        } else if now >= *self.hidden_vblank.get_or_insert(self.hidden_clock.next_vblank(now)) {
            self.hidden_vblank = None;
            for (_, tile) in self.tiles.all.iter_mut().filter(|(id, _)| hidden.contains(id)) {
                complete(tile, tile.version, now);
            }
        }
        self.hidden_vblank
    }
}

fn has_changed(output: &Output, tiles: &Tiles) -> bool {
    let is_newer = |(id, progress): (_, &Progress)| {
        tiles.all.get(id).is_some_and(|tile| tile.version > progress.drawn)
    };
    output.stale || output.progress.iter().any(is_newer)
}

fn awaits_tiles(output: &Output, tiles: &Tiles, now: Time) -> bool {
    let recent = now.saturating_sub(output.clock.interval * ANIMATING_FRAMES);
    output.progress.iter().any(|(id, progress)| {
        tiles.all.get(id).is_some_and(|tile| {
            // Waiting for a guest that cannot make it would only put the others' frame at risk.
            tile.version == progress.drawn
                && tile.released_at.is_some_and(|time| time > recent)
                && tile.delay() < output.clock.interval
        })
    })
}

/// Returns whether anything was drawn.
fn draw(output: &mut Output, scene: &Scene, tiles: &Tiles, renderer: &mut Renderer) -> bool {
    let start = clock::now();
    let result = output.sink.draw(renderer, &mut output.tracker, scene);
    let now = clock::now();
    if let Err(error) = &result {
        // On a switch of terminal, the seat takes the device away before it tells us.
        let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
        let is_taken = causes.any(|cause| cause.kind() == io::ErrorKind::PermissionDenied);
        match (output.failing, is_taken) {
            (true, _) => {}
            (false, true) => tracing::info!("another session has {}", output.name),
            (false, false) => tracing::warn!("cannot draw on {}: {error:#}", output.name),
        }
        output.sink.recover();
    }
    // After a failure the frame still counts as shown, so that guests go on, and is tried again.
    (output.failing, output.stale) = (result.is_err(), result.is_err());
    let drew = result.unwrap_or(false);
    if drew {
        output.frames += 1;
        output.scanout_frames += u64::from(output.sink.scanned_out().is_some());
        output.clock.note_draw_time(now - start);
    }
    output.redraw = match output.sink {
        Sink::Monitor(_) if drew => Redraw::AwaitingVblank { give_up: now + VBLANK_TIMEOUT },
        _ => Redraw::AwaitingClock { vblank: output.clock.next_vblank(now) },
    };
    let feedback = output.feedback.insert(OutputPresentationFeedback::new(&output.wayland));
    for item in &scene.items {
        if let Item::Tree { root, .. } = item {
            tree::take_feedback(root, feedback);
        }
    }
    for (id, progress) in &mut output.progress {
        if let Some(tile) = tiles.all.get(id) {
            let arrived = tile.changed_at.saturating_sub(tile.delay());
            (progress.drawn, progress.arrived) = (tile.version, arrived);
            progress.has_picture = tile.bounds().is_some();
        }
    }
    drew
}

/// Tells a tile's owner that its frames up to `version` are done with.
fn complete(tile: &mut Tile, version: u64, time: Time) {
    tile.completed = version;
    match &mut tile.content {
        Content::Guest(screen) => {
            let done = screen.flips.partition_point(|&(brought, _)| brought <= version);
            if let Some((_, flip)) = screen.flips.drain(..done).next_back() {
                screen.connector.complete_flip(flip);
                tile.released_at = Some(time);
            }
        }
        Content::Vbva(_) | Content::Camera(_) => {}
        Content::Window(window) => {
            if tree::send_frame_callbacks(&window.surface, time) {
                tile.released_at = Some(time);
            }
        }
    }
}
