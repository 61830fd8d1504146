//! Turns the difference between two frames into writes.

use std::ops::Range;

use crate::canvas::Stage;
use crate::sprite::{Backdrop, Pixel, Sprite, overlay};

/// Sprites are sought once for this many rows.
const BAND_HEIGHT: usize = 16;

/// A subject's artwork and how it moves.
pub trait Scene: Send {
    fn backdrop(&self) -> &Backdrop;
    fn frame(&self, time: f64) -> Frame;
}

/// Everything that decides the pixels of one moment.
#[derive(Default)]
pub struct Frame {
    /// The pixel of the backdrop that is at the top left of the screen.
    pub scroll: (i32, i32),
    /// From back to front.
    pub sprites: Vec<Sprite>,
}

impl Frame {
    /// Writes this frame into a buffer that holds the frame `held`, if any.
    pub fn write_over(
        &self,
        held: Option<&Frame>,
        backdrop: &Backdrop,
        stage: Stage,
        write: &mut dyn FnMut(usize, &[u8]),
    ) {
        let cells = Cells::new(stage.width);
        let damage = self.damage(held, cells, stage.height as usize);

        let mut line = Vec::new();
        let mut nearby = Vec::new();
        for (band, top) in damage.chunks(BAND_HEIGHT).zip((0..).step_by(BAND_HEIGHT)) {
            let damaged = band.iter().fold(0, |all, row| all | row);
            let bottom = top + BAND_HEIGHT as i32;
            nearby.clear();
            nearby.extend(self.sprites.iter().filter(|sprite| {
                (sprite.rows.start < bottom && top < sprite.rows.end)
                    && cells.touching(sprite.columns.clone()) & damaged != 0
            }));
            let covered = nearby.iter().fold(0, |all, it| all | cells.touching(it.columns.clone()));

            for (&damaged, y) in band.iter().zip(top..) {
                for (run, is_covered) in cells.runs(damaged, covered) {
                    let (start, (scroll_x, scroll_y)) = (run.start as usize, self.scroll);
                    let behind =
                        backdrop.pieces(run.start + scroll_x..run.end + scroll_x, y + scroll_y);
                    let mut offset =
                        (y as usize * stage.width as usize + start) * size_of::<Pixel>();
                    let mut store = |pixels: &[Pixel]| {
                        write(offset, pixels.as_flattened());
                        offset += size_of_val(pixels);
                    };
                    if !is_covered {
                        // Most of a scrolling frame, and not worth a second copy.
                        behind.for_each(store);
                        continue;
                    }
                    line.clear();
                    behind.for_each(|piece| line.extend_from_slice(piece));
                    for (x, span) in nearby.iter().filter_map(|it| it.span(run.clone(), y)) {
                        overlay(&mut line[x - start..], span);
                    }
                    store(&line);
                }
            }
        }
    }

    /// For each row, the cells that may differ from `held`.
    fn damage(&self, held: Option<&Frame>, cells: Cells, height: usize) -> Vec<u128> {
        let whole_row = cells.touching(0..cells.row_width);
        let Some(held) = held else { return vec![whole_row; height] };
        let (kept, changed) = self.compare(held);
        let mut damage = vec![0; height];
        if held.scroll != self.scroll {
            damage.fill(whole_row);
            // The backdrop moves unseen under a card that stays put.
            for (y, solid) in kept.into_iter().flat_map(Sprite::solid_rows) {
                if let Some(row) = usize::try_from(y).ok().and_then(|y| damage.get_mut(y)) {
                    *row &= !cells.within(solid);
                }
            }
        }
        changed.into_iter().for_each(|sprite| cells.mark(sprite, &mut damage));
        damage
    }

    /// A sequence of sprites that both frames share, and all the others. A pixel that none of the
    /// others touches lies under the same sprites in the same order.
    fn compare<'a>(&'a self, held: &'a Frame) -> (Vec<&'a Sprite>, Vec<&'a Sprite>) {
        let (mut kept, mut changed) = (Vec::new(), Vec::new());
        let mut unmatched = held.sprites.as_slice();
        for sprite in &self.sprites {
            match unmatched.iter().position(|old| old == sprite) {
                Some(index) => {
                    kept.push(sprite);
                    changed.extend(&unmatched[..index]);
                    unmatched = &unmatched[index + 1..];
                }
                None => changed.push(sprite),
            }
        }
        changed.extend(unmatched);
        (kept, changed)
    }
}

/// Cuts a row into so few cells that any set of them is one `u128`.
#[derive(Clone, Copy)]
struct Cells {
    row_width: i32,
    cell_width: i32,
}

impl Cells {
    fn new(row_width: u32) -> Self {
        // The top bit stays free, so that no shift overflows.
        Self { row_width: row_width as i32, cell_width: row_width.div_ceil(u128::BITS - 1) as i32 }
    }

    fn touching(self, columns: Range<i32>) -> u128 {
        let (start, end) = (columns.start.max(0), columns.end.min(self.row_width));
        if start >= end {
            return 0;
        }
        (2 << ((end - 1) / self.cell_width)) - (1 << (start / self.cell_width))
    }

    fn within(self, columns: Range<i32>) -> u128 {
        let partial = self.cell_width - 1;
        self.touching(columns.start + partial..columns.end - partial)
    }

    fn mark(self, sprite: &Sprite, damage: &mut [u128]) {
        for y in sprite.rows.start.max(0)..sprite.rows.end.min(damage.len() as i32) {
            if let Some((x, span)) = sprite.span(0..self.row_width, y) {
                damage[y as usize] |= self.touching(x as i32..(x + span.len()) as i32);
            }
        }
    }

    /// The columns of each run of cells in `set`, and whether it lies in `subset`. Runs come from
    /// left to right, the order that the processor's prefetcher can follow.
    fn runs(self, mut set: u128, subset: u128) -> impl Iterator<Item = (Range<i32>, bool)> {
        std::iter::from_fn(move || {
            let first = (set != 0).then(|| set.trailing_zeros())?;
            let inside = (subset >> first) & 1 == 1;
            let alike = set & if inside { subset } else { !subset };
            let end = first + (alike >> first).trailing_ones();
            set &= u128::MAX << end;
            let column = |cell: u32| self.row_width.min(cell as i32 * self.cell_width);
            Some((column(first)..column(end), inside))
        })
    }
}
