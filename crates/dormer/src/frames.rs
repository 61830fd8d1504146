//! The frame loop: drawing each output when its clock says so, and telling tiles when their frame
//! is on it.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use smithay::desktop::layer_map_for_output;
use smithay::desktop::utils::OutputPresentationFeedback;
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction};
use smithay::reexports::wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::Kind;
use smithay::utils::Monotonic;
use smithay::wayland::presentation::Refresh;

use crate::backend::Submission;
use crate::clock::{self, PendingTile, Step, Time};
use crate::compose::scene_of;
use crate::output::{Output, OutputId, Progress};
use crate::render::Item;
use crate::state::Dormer;
use crate::tile::{Content, Tile, TileId, Tiles};
use crate::wayland::tree;

/// A GPU that takes longer over a frame has hung. Until then the screen keeps its last picture,
/// which must not last where that is a rear view or a cluster.
const GPU_PATIENCE: Duration = Duration::from_secs(5);
const SAFETY_CRITICAL_GPU_PATIENCE: Duration = Duration::from_secs(1);

impl Dormer {
    /// Does whatever is due, and returns when more will be.
    pub fn advance(&mut self) -> Option<Time> {
        if self.renderer.collect_finished() {
            self.outputs.values_mut().for_each(Output::damage_all);
        }
        let timers = [self.retry_evdev(), self.hide_idle_cursor(), self.follow_cameras()];
        if self.renderer.gl().is_some_and(|gl| gl.is_lost(self.gpu_patience())) {
            self.replace_renderer();
        }
        self.settle();
        let active = self.outputs.iter().filter(|(_, output)| output.active);
        let active: Vec<_> = active.map(|(&id, _)| id).collect();
        let wake = active.into_iter().filter_map(|id| self.advance_output(id)).min();
        self.serve_copies();
        self.serve_screenshots();
        timers.into_iter().chain([wake, self.pace_hidden_tiles(), self.watch_gpu()]).flatten().min()
    }

    fn gpu_patience(&self) -> Duration {
        let mut views = self.outputs.values().flat_map(|output| &output.views);
        match views.any(|view| view.place.safety_critical) {
            true => SAFETY_CRITICAL_GPU_PATIENCE,
            false => GPU_PATIENCE,
        }
    }

    /// Has the loop wake when the GPU finishes a job, or returns when to look.
    fn watch_gpu(&mut self) -> Option<Time> {
        self.renderer.watch_fences(|fence| {
            let fence = Generic::new(fence, Interest::READ, Mode::Level);
            self.event_loop.insert_source(fence, |_, _, _| Ok(PostAction::Remove)).is_ok()
        })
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
            let has_changed = has_changed(output, &self.tiles);
            match output.clock.step(now, has_changed, pending_tiles(&output.progress, &self.tiles))
            {
                Step::Sleep(until) => return until,
                Step::Draw => self.draw(id),
                Step::Submit if output.sink.is_ready() => self.submit(id),
                Step::Submit => return None,
                Step::Presented(time) => self.presented(id, time),
                Step::VblankLost => {
                    tracing::warn!("{} reported no vblank", output.name);
                    output.sink.recover();
                    output.stale = true;
                    self.presented(id, now);
                }
            }
        }
    }

    fn draw(&mut self, id: OutputId) {
        let cursor = self.cursor_on(id);
        let Some(output) = self.outputs.get_mut(&id) else { return };
        (output.stale, output.has_cursor) = (false, cursor.is_some());
        let scene = scene_of(output, &self.tiles, cursor, self.config.layout.mode);
        match output.draw(&mut self.renderer, &scene, self.config.graphics.scanout) {
            Ok(Some(frame)) => output.frame = Some(frame),
            Ok(None) => output.clock.skipped(clock::now()),
            Err(error) => fail(output, &error),
        }
        let wayland = &output.wayland;
        let feedback =
            output.feedback.get_or_insert_with(|| OutputPresentationFeedback::new(wayland));
        for item in &scene.items {
            if let Item::Tree { root, .. } = item {
                tree::take_feedback(root, feedback);
            }
        }
        for (id, progress) in &mut output.progress {
            if let Some(tile) = self.tiles.all.get(id) {
                let arrived = tile.changed_at.saturating_sub(tile.delay());
                (progress.drawn, progress.arrived) = (tile.version, arrived);
                progress.has_picture = tile.bounds().is_some();
            }
        }
    }

    fn submit(&mut self, id: OutputId) {
        let Some(output) = self.outputs.get_mut(&id) else { return };
        let is_composited = output.frame.take().is_none_or(|frame| frame.is_composited);
        match output.sink.submit(&mut self.renderer) {
            Ok(Submission::Refused) => self.draw(id),
            Ok(submission) => {
                output.failing = false;
                output.frames += 1;
                output.scanout_frames += u64::from(!is_composited);
                output.clock.submitted(clock::now(), submission == Submission::Flipping);
                self.backend.frame_drawn();
            }
            Err(error) => fail(output, &error),
        }
    }

    /// The output's last frame reached the screen at `time`.
    pub fn presented(&mut self, id: OutputId, time: Time) {
        let Some(output) = self.outputs.get_mut(&id) else { return };
        output.clock.presented(time);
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

/// The tiles on an output that have delivered nothing since it last drew them.
fn pending_tiles(
    progress: &BTreeMap<TileId, Progress>,
    tiles: &Tiles,
) -> impl Iterator<Item = PendingTile> {
    progress.iter().filter_map(|(id, progress)| {
        let tile = tiles.all.get(id).filter(|tile| tile.version == progress.drawn)?;
        Some(PendingTile { released_at: tile.released_at, delay: tile.delay() })
    })
}

/// A frame that has failed still counts as shown, so that guests go on, and is tried again.
fn fail(output: &mut Output, error: &anyhow::Error) {
    // On a switch of terminal, the seat takes the device away before it tells us.
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    let is_taken = causes.any(|cause| cause.kind() == io::ErrorKind::PermissionDenied);
    match (output.failing, is_taken) {
        (true, _) => {}
        (false, true) => tracing::info!("another session has {}", output.name),
        (false, false) => tracing::warn!("cannot draw on {}: {error:#}", output.name),
    }
    output.sink.recover();
    (output.failing, output.stale) = (true, true);
    output.clock.skipped(clock::now());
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
