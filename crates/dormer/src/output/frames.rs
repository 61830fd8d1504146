//! The frame loop: drawing each output when its clock says so, and telling tiles when their frame
//! is on it.

use std::io;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use dormer_base::clock::{self, Time};
use dormer_pixels::{Rect, View};
use smithay::backend::renderer::Color32F;
use smithay::desktop::layer_map_for_output;
use smithay::desktop::utils::OutputPresentationFeedback;
use smithay::reexports::wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::Kind;
use smithay::utils::Monotonic;
use smithay::wayland::presentation::Refresh;

use super::frame_clock::{PendingTile, Redraw, Step};
use super::{Output, OutputId, Outputs, Submission};
use crate::render::{Item, Readback, RenderList, Renderer, surface_tree};
use crate::tile::{Tile, TileId, Tiles};

/// A GPU that takes longer over a frame has hung. Until then the screen keeps its last picture,
/// which must not last where that is a rear view or a cluster.
const GPU_TIMEOUT: Duration = Duration::from_secs(5);
const SAFETY_CRITICAL_GPU_TIMEOUT: Duration = Duration::from_secs(1);

/// The same for the frame loop, which a slow modeset or a reload can hold up for a while.
const STALL_LIMIT: Duration = Duration::from_secs(10);
const LIVE_PICTURE_STALL_LIMIT: Duration = Duration::from_secs(2);

/// How often a window that nobody sees is told to draw.
const HIDDEN_WINDOW_INTERVAL: Duration = Duration::from_secs(1);

impl Outputs {
    /// Redraws the outputs whose deadline has passed, and returns the next deadline.
    pub fn run_due_frames(&mut self, tiles: &mut Tiles, renderer: &mut Renderer) -> Option<Time> {
        let active: Vec<_> = self.iter().filter(|(_, it)| it.is_lit()).map(|(id, _)| id).collect();
        let deadline = active.into_iter().flat_map(|id| self.run(id, tiles, renderer)).min();
        deadline.into_iter().chain(self.pace_hidden_tiles(tiles)).min()
    }

    /// Takes the vblank that KMS has reported. A virtual device gives no time, as it completes a
    /// flip at once, so the output's clock stands in.
    pub fn vblank(&mut self, id: OutputId, time: Option<Time>, tiles: &mut Tiles) {
        let Some(output) = self.all.get_mut(&id) else { return };
        if let Redraw::AwaitingVblank { .. } | Redraw::VblankOverdue { .. } = output.clock.redraw {
            output.sink.flipped();
            match time {
                Some(time) => self.presented(id, time, tiles),
                None => output.clock.await_next_vblank(clock::now()),
            }
        }
    }

    pub fn gpu_timeout(&self) -> Duration {
        let is_critical = self.values().any(Output::has_critical_slot);
        if is_critical { SAFETY_CRITICAL_GPU_TIMEOUT } else { GPU_TIMEOUT }
    }

    /// How long the frame loop may be stuck before the process is ended.
    pub fn stall_limit(&self) -> Duration {
        let is_critical = self.values().any(|it| it.has_presented && it.has_live_picture());
        if is_critical { LIVE_PICTURE_STALL_LIMIT } else { STALL_LIMIT }
    }

    /// Has every output's next frame drawn whole.
    pub fn damage_all(&mut self) {
        self.all.values_mut().for_each(Output::damage_all);
    }

    /// Starts copying a region of an output's buffer to `target`. That is the very buffer that was
    /// last shown, unless planes show parts of the picture. Then all of it is drawn anew.
    pub fn copy(
        &mut self,
        id: OutputId,
        region: Rect,
        target: &View,
        tiles: &Tiles,
        renderer: &mut Renderer,
    ) -> Result<Option<Readback>> {
        let output = self.all.get_mut(&id).context("the output is gone")?;
        ensure!(output.frames > 0 || output.is_asleep, "nothing has been drawn on that output yet");
        if let Some(front) = output.sink.front().filter(|_| !output.is_asleep) {
            return renderer.copy(front, &[region], (region.x, region.y), target);
        }
        let dark = || RenderList::new(Vec::new(), Color32F::BLACK);
        let list = if output.is_asleep { dark() } else { output.compose(tiles) };
        let mut surface = renderer.draw_once(&list, output.mode, output.transform())?;
        renderer.copy(&mut surface, &[region], (region.x, region.y), target)
    }

    fn run(&mut self, id: OutputId, tiles: &mut Tiles, renderer: &mut Renderer) -> Option<Time> {
        loop {
            let (output, now) = (self.all.get_mut(&id)?, clock::now());
            match output.next_step(now, tiles) {
                Step::Sleep(until) => return until,
                Step::Draw => output.draw(tiles, renderer),
                Step::Submit if !output.sink.is_ready() => return None,
                Step::Submit => output.submit(tiles, renderer),
                Step::Presented(time) => self.presented(id, time, tiles),
                Step::VblankLost => {
                    tracing::warn!("{} reported no vblank", output.name);
                    output.sink.recover();
                    output.needs_redraw = true;
                    self.presented(id, now, tiles);
                }
            }
        }
    }

    /// Completes the frames that every output which shows their tile now has.
    fn presented(&mut self, id: OutputId, time: Time, tiles: &mut Tiles) {
        let Some(output) = self.all.get_mut(&id) else { return };
        output.presented(time);
        let output = &self.all[&id];
        // Also tiles that are no newer here: they may have been waiting for an output that has gone.
        for &tile in output.progress.keys() {
            let active = self.values().filter(|output| output.is_lit());
            let versions = active.filter_map(|output| Some(output.progress.get(&tile)?.presented));
            if let Some(oldest) = versions.min_by_key(|version| version.count) {
                tiles.complete(tile, oldest, time, Some(output.clock.interval));
            }
        }
    }

    /// Completes the frames of tiles that are on no output, at 60 Hz. A flip event is a guest's only
    /// frame clock, so it needs them even then.
    fn pace_hidden_tiles(&mut self, tiles: &mut Tiles) -> Option<Time> {
        let now = clock::now();
        let hidden =
            tiles.iter().filter(|&(id, it)| it.latest.count > it.completed && !self.shows(id));
        let hidden = hidden.map(|(id, tile)| (id, tile.latest, self.rest_until(id, tile)));
        let (resting, waiting): (Vec<_>, Vec<_>) = hidden.partition(|it| it.2 > Some(now));
        resting.iter().for_each(|&(id, ..)| tiles.hold_back(id));
        if waiting.is_empty() {
            self.hidden_vblank = None;
        } else if now >= *self.hidden_vblank.get_or_insert(self.hidden_clock.next_vblank(now)) {
            self.hidden_vblank = None;
            waiting.into_iter().for_each(|(id, version, _)| tiles.complete(id, version, now, None));
        }
        resting.into_iter().filter_map(|(.., until)| until).chain(self.hidden_vblank).min()
    }

    /// Until when a hidden tile need not draw. A slot's timeout would take a rest for a stall.
    fn rest_until(&self, id: TileId, tile: &Tile) -> Option<Time> {
        let mut places = self.views().map(|view| view.place);
        let is_watched = places.any(|place| place.tile == Some(id) && place.timeout.is_some());
        let may_rest = tile.is_local_window() && tile.bounds().is_some() && !is_watched;
        Some(tile.released_at.filter(|_| may_rest)? + HIDDEN_WINDOW_INTERVAL)
    }
}

impl Output {
    fn next_step(&mut self, now: Time, tiles: &Tiles) -> Step {
        let placed =
            || self.progress.iter().filter_map(|(&id, it)| Some((tiles.get(id)?, it.drawn.count)));
        let has_changed =
            self.needs_redraw || placed().any(|(tile, drawn)| tile.latest.count > drawn);
        let pending = placed().filter(|&(tile, drawn)| tile.latest.count == drawn);
        let pending = pending.map(|(tile, _)| PendingTile {
            released_at: tile.released_at,
            delay: tile.delay,
            due: tile.due,
        });
        self.clock.step(now, has_changed, pending)
    }

    fn draw(&mut self, tiles: &Tiles, renderer: &mut Renderer) {
        self.needs_redraw = false;
        self.live_picture.is_drawn = self.live_picture.is_placed;
        self.lock.is_drawn = self.lock.is_placed;
        let list = self.compose(tiles);
        match self.sink.draw(renderer, &mut self.tracker, &list) {
            Ok(Some(frame)) => self.frame = Some(frame),
            Ok(None) => self.clock.skipped(clock::now()),
            Err(error) => self.fail(&error),
        }
        let feedback =
            self.feedback.get_or_insert_with(|| OutputPresentationFeedback::new(&self.wayland));
        for item in &list.items {
            if let Item::Tree { root, .. } = item {
                surface_tree::take_feedback(root, feedback);
            }
        }
        for (&id, progress) in &mut self.progress {
            progress.drawn = tiles.get(id).map_or(progress.drawn, |tile| tile.latest);
        }
        self.trace_flips(tiles, "drawn for");
    }

    fn submit(&mut self, tiles: &Tiles, renderer: &mut Renderer) {
        let is_composited = self.frame.take().is_none_or(|frame| frame.is_composited);
        match self.sink.submit(renderer) {
            Ok(Submission::Refused) => self.draw(tiles, renderer),
            Ok(submission) => {
                self.is_failing = false;
                self.frames += 1;
                self.scanout_frames += u64::from(!is_composited);
                self.clock.submitted(clock::now(), submission == Submission::Flipping);
                self.trace_flips(tiles, "submitted to");
            }
            Err(error) => self.fail(&error),
        }
    }

    /// Records that the last frame reached the screen at `time`.
    fn presented(&mut self, time: Time) {
        self.clock.presented(time);
        self.has_presented = true;
        // After a failure, the frame before is still on the screen.
        self.live_picture.is_presented =
            self.live_picture.is_drawn || self.is_failing && self.live_picture.is_presented;
        self.lock.is_presented |= self.lock.is_drawn && !self.is_failing;
        if let Some(mut feedback) = self.feedback.take() {
            let refresh = Refresh::fixed(self.clock.interval);
            feedback.presented::<_, Monotonic>(time, refresh, self.frames, Kind::Vsync);
        }
        // Panels and the cursor are not tiles, and simply follow the output.
        let panels = Vec::from_iter(layer_map_for_output(&self.wayland).layers().cloned());
        panels.iter().for_each(|it| _ = surface_tree::send_frame_callbacks(it.wl_surface(), time));
        for item in self.cursor.iter().chain(&self.drag_icon) {
            if let Item::Tree { root, .. } = item {
                surface_tree::send_frame_callbacks(root, time);
            }
        }
        if let Some((root, _)) = self.lock_screen() {
            surface_tree::send_frame_callbacks(root, time);
        }
        for progress in self.progress.values_mut() {
            progress.presented = progress.drawn;
            progress.shown_since =
                progress.shown_since.or(Some(time)).filter(|_| progress.drawn.has_picture);
        }
    }

    /// Logs a frame that has failed, and has it tried again. It counts as shown, so that guests go on.
    fn fail(&mut self, error: &anyhow::Error) {
        // On a switch of terminal, the seat takes the device away before it tells us.
        let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
        let is_taken = causes.any(|cause| cause.kind() == io::ErrorKind::PermissionDenied);
        match (self.is_failing, is_taken) {
            (true, _) => {}
            (false, true) => tracing::info!("another session has {}", self.name),
            (false, false) => tracing::warn!("cannot draw on {}: {error:#}", self.name),
        }
        self.sink.recover();
        (self.is_failing, self.needs_redraw) = (true, true);
        self.clock.skipped(clock::now());
    }

    /// Traces the flips that are in the frame on its way.
    fn trace_flips(&self, tiles: &Tiles, step: &str) {
        for (&id, progress) in &self.progress {
            if let Some(screen) = tiles.get(id).and_then(Tile::screen) {
                let frames = progress.presented.frame + 1..=progress.drawn.frame;
                screen.trace_flips(frames, format_args!("{step} {}", self.name));
            }
        }
    }
}
