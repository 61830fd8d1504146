//! A source's screen as a tile: its picture, its downscaled copy, and the flips that it waits for.

use std::collections::VecDeque;
use std::ops::RangeBounds;

use dormer_base::clock::{self, Time};
use dormer_base::log::trace_flip;
use dormer_layout::{Projection, Rect};
use dormer_pixels::Damage;

use crate::render::Stream;
use crate::source::downscale::{Downscale, Downscaler, Queue};
use crate::source::{Flip, Frame, PointerInfo, Screen, ScreenInfo};

/// Up to this many pixels, a picture is drawn in full until its first downscaled copy comes, so that
/// it does not blink.
const DRAWN_MEANWHILE_MAX: i64 = 1 << 22;

pub struct SourceScreen {
    pub info: ScreenInfo,
    pub pointer: PointerInfo,
    pub handle: Box<dyn Screen>,
    pub stream: Stream,
    downscaled: Stream,
    downscaling: Option<Downscaling>,
    /// Counts the frames that the source has sent.
    received: u64,
    /// The number of the newest frame that outputs can draw, and when it came. It lags behind
    /// `received` while a frame is being downscaled.
    pub(super) ready: (u64, Time),
    /// When each frame that is being downscaled came, by its number.
    arrivals: VecDeque<(u64, Time)>,
    /// Each flip that has yet to complete, after the number of its frame.
    flips: VecDeque<(u64, Flip)>,
}

struct Downscaling {
    queue: Queue,
    wanted: Downscale,
    /// What the downscaled stream shows.
    shown: Option<Downscale>,
}

impl SourceScreen {
    pub(super) fn new(info: ScreenInfo, handle: Box<dyn Screen>) -> Self {
        let (pointer, stream, downscaled, downscaling, received, ready, arrivals, flips) =
            Default::default();
        Self {
            info,
            pointer,
            handle,
            stream,
            downscaled,
            downscaling,
            received,
            ready,
            arrivals,
            flips,
        }
    }

    /// Every stream of it that a renderer may have drawn.
    pub fn streams(&self) -> [&Stream; 2] {
        [&self.stream, &self.downscaled]
    }

    /// What to draw for a projection of the picture, and how.
    pub fn stream_for(&self, projection: Projection) -> Option<(&Stream, Projection)> {
        let source = Downscale::of(projection).map(|it| it.source);
        let Some(downscaling) =
            self.downscaling.as_ref().filter(|it| Some(it.wanted.source) == source)
        else {
            return Some((&self.stream, projection));
        };
        match downscaling.shown.filter(|it| Some(it.source) == source) {
            Some(Downscale { size, .. }) => {
                Some((&self.downscaled, Projection { source: Rect::from_size(size), ..projection }))
            }
            None => (projection.source.area() <= DRAWN_MEANWHILE_MAX)
                .then_some((&self.stream, projection)),
        }
    }

    /// Takes a frame from the source, and returns whether outputs have something new to draw.
    pub(super) fn receive(
        &mut self,
        Frame { picture, damage, flip }: Frame,
        downscaler: &Downscaler,
    ) -> bool {
        let keeps_size =
            picture.as_ref().map(|it| it.size()) == self.stream.picture().map(|it| it.size());
        if keeps_size && damage.is_empty() && flip.is_none() {
            self.stream.swap(picture);
            return false;
        }
        self.received += 1;
        self.stream.show(picture.clone(), &damage);
        if let Some(flip) = flip {
            trace_flip(&flip.span, "received by the compositor");
            self.flips.push_back((self.received, flip));
        }
        if let (Some(downscaling), Some(picture), true) = (&self.downscaling, picture, keeps_size) {
            // The job that was waiting is replaced, so only the one in progress keeps its time.
            self.arrivals.truncate(1);
            self.arrivals.push_back((self.received, clock::now()));
            downscaler.submit(&downscaling.queue, self.received, picture, downscaling.wanted);
            return false;
        }
        self.stop_downscaling();
        true
    }

    /// Starts, changes or stops the downscaling. Returns whether outputs have something new to draw.
    pub(super) fn set_downscale(
        &mut self,
        wanted: Option<Downscale>,
        downscaler: &mut Downscaler,
    ) -> std::io::Result<bool> {
        if wanted == self.downscaling.as_ref().map(|it| it.wanted) {
            return Ok(false);
        }
        let (Some(wanted), Some(picture), Some(guest)) =
            (wanted, self.stream.picture(), self.info.guest())
        else {
            let has_withheld_frame = self.ready.0 < self.received;
            self.stop_downscaling();
            return Ok(has_withheld_frame);
        };
        let (queue, shown) = match self.downscaling.take() {
            Some(Downscaling { queue, shown, .. }) => (queue, shown),
            None => (downscaler.open_queue(guest)?, None),
        };
        downscaler.submit(&queue, self.received, picture.clone(), wanted);
        self.downscaling = Some(Downscaling { queue, wanted, shown });
        Ok(false)
    }

    /// Shows the downscaled copy that has been finished, and returns whether there was one.
    pub(super) fn collect_downscaled(&mut self) -> bool {
        let Some(downscaling) = &mut self.downscaling else { return false };
        let Some(finished) = downscaling.queue.take_finished() else { return false };
        let damage = finished.picture.as_ref().map(|it| Damage::whole(it.size()));
        downscaling.shown = damage.is_some().then_some(finished.downscale);
        self.downscaled.show(finished.picture, &damage.unwrap_or_default());
        self.trace_flips(self.ready.0 + 1..=finished.number, "downscaled");
        let done = self.arrivals.partition_point(|&(number, _)| number <= finished.number);
        let arrived =
            self.arrivals.drain(..done).next_back().map_or_else(clock::now, |(_, time)| time);
        self.ready = (finished.number, arrived);
        true
    }

    /// Tells the source that the frames up to this number have been shown. Returns whether it was
    /// waiting for one of them.
    pub(super) fn complete(&mut self, frame: u64) -> bool {
        self.trace_flips(..=frame, "presented");
        let done = self.flips.partition_point(|&(number, _)| number <= frame);
        let Some((_, flip)) = self.flips.drain(..done).next_back() else { return false };
        self.handle.presented(flip.number);
        true
    }

    pub fn trace_flips(&self, frames: impl RangeBounds<u64>, step: impl std::fmt::Display) {
        let flips = self.flips.iter().filter(|(number, _)| frames.contains(number));
        flips.for_each(|(_, flip)| trace_flip(&flip.span, &step));
    }

    /// Makes the newest frame ready as it is.
    fn stop_downscaling(&mut self) {
        self.downscaled.swap(None);
        self.arrivals.clear();
        (self.downscaling, self.ready) = (None, (self.received, clock::now()));
    }
}
