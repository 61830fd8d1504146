//! Bounds what one Wayland program can make a frame cost.
//!
//! A cost counts pixels, each weighted by the software renderer's work on it. Surfaces are admitted
//! from front to back, and one that its program cannot afford is left out.

use std::collections::HashMap;

use dormer_layout::Rect;
use smithay::utils::{Buffer, Physical, Rectangle, Size, Transform};
use wayland_server::backend::ClientId;

use super::geometry::to_rect;

/// A program may spend what this many plain layers over the whole output cost.
const LAYERS_MAX: i64 = 8;
/// And that on no more than this many surfaces.
const SURFACES_MAX: i64 = 256;
/// Of a large buffer that shrinks, about this many pixels are read for each that is drawn.
const READS_MAX: f64 = 4.0;
/// What it costs to read and filter a pixel of a buffer that is scaled.
const READ_COST: f64 = 0.7;
/// Working out a scaling filter costs as much as reading this many rows.
const FILTER_ROWS: f64 = 32.0;

pub struct Budget {
    /// The output, in the directions of its tiles.
    screen: Rect,
    transform: Transform,
    spent: HashMap<ClientId, i64>,
    /// The opaque parts of the surfaces that have been admitted.
    covers: Vec<Rect>,
}

/// A part of a buffer, and where it is to be drawn.
#[derive(Clone, Copy)]
pub struct Job {
    pub source: Size<f64, Buffer>,
    pub transform: Transform,
    pub target: Rect,
}

impl Budget {
    pub fn new(size: Size<i32, Physical>, transform: Transform) -> Self {
        let screen = Rect::from_size(transform.transform_size(size).into());
        Self { screen, transform, spent: HashMap::new(), covers: Vec::new() }
    }

    pub fn is_spent(&self, client: &ClientId) -> bool {
        self.spent.get(client).is_some_and(|&spent| spent + self.least() > self.most())
    }

    /// Charges a program for a surface, and returns whether that is to be drawn.
    pub fn admit(&mut self, client: &ClientId, job: Job) -> bool {
        let Some(shown) = job.target.intersection(self.screen) else { return false };
        let is_hidden = self.covers.iter().any(|cover| cover.intersection(shown) == Some(shown));
        let (cost, least, most) = (self.cost(job), self.least(), self.most());
        let spent = self.spent.entry(client.clone()).or_default();
        let is_drawn = !is_hidden && cost <= most - *spent;
        *spent += if is_drawn { cost.max(least) } else { least };
        is_drawn
    }

    /// Notes an opaque part of the output, and returns whether it is large enough to keep track of.
    /// Many small ones would cut all that is behind them into pieces.
    pub fn cover(&mut self, area: Rectangle<i32, Physical>) -> bool {
        let area = to_rect(area).intersection(self.screen).unwrap_or_default();
        let is_large = area.area() >= self.least();
        if is_large {
            self.covers.push(area);
        }
        is_large
    }

    /// Of a buffer in memory, one row in this many is read.
    pub fn row_step(&self, job: Job) -> u32 {
        let (source, target) = (job.source, job.upright_target());
        let reads = (READS_MAX * target.w * target.h).max(self.screen.area() as f64);
        // There is a row for each that is drawn, and there are enough for planes of half the height.
        let most = source.h / target.h.max(4.0);
        ((source.w * source.h / reads).ceil().min(most) as u32).max(1)
    }

    fn cost(&self, job: Job) -> i64 {
        let (source, target) = (job.source, job.upright_target());
        let is_transposed = (job.transform + self.transform).degrees() % 180 == 90;
        let mut cost = job.target.area() as f64 * if is_transposed { 2.0 } else { 1.0 };
        if source.to_i32_round::<i32>() != target.to_i32_round() {
            let rows = (source.h / f64::from(self.row_step(job))).max(target.h);
            cost += READ_COST * source.w * (rows + FILTER_ROWS);
        }
        cost as i64
    }

    fn most(&self) -> i64 {
        LAYERS_MAX * self.screen.area()
    }

    fn least(&self) -> i64 {
        (self.most() / SURFACES_MAX).max(1)
    }
}

impl Job {
    /// The target's size, in the buffer's directions.
    fn upright_target(self) -> Size<f64, Buffer> {
        self.transform.transform_size(Size::<i32, _>::from(self.target.size())).to_f64()
    }
}
