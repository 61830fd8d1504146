//! Divides an area among tiles.

use serde::{Deserialize, Serialize};

use crate::{Arrangement, Rect};

/// The share of the width that the main tile takes, in thousandths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MainShare(i32);

impl Default for MainShare {
    fn default() -> Self {
        Self(600)
    }
}

impl MainShare {
    pub fn of(part: i32, whole: i32) -> Self {
        Self(0).plus(1000 * part / whole.max(1))
    }

    pub fn plus(self, thousandths: i32) -> Self {
        Self(self.0.saturating_add(thousandths).clamp(150, 850))
    }
}

/// One cell a tile, `gap` apart. With too many tiles for the area, cells come out empty.
pub fn divide(
    area: Rect,
    count: usize,
    arrangement: Arrangement,
    share: MainShare,
    gap: i32,
) -> Vec<Rect> {
    let count = count as i32;
    match arrangement {
        Arrangement::MainAndStack if count > 1 => {
            let main = Rect { width: (area.width - gap) * share.0 / 1000, ..area };
            let stack =
                Rect { x: main.right() + gap, width: area.width - main.width - gap, ..area };
            [main].into_iter().chain(grid(stack, count - 1, 1, gap)).collect()
        }
        _ => {
            // Guests' screens are landscape, so an upright output stacks them.
            let side = (1..).find(|side| side * side >= count).unwrap_or(1);
            let columns = if area.width >= area.height { side } else { (count + side - 1) / side };
            grid(area, count, columns.max(1), gap).collect()
        }
    }
}

/// Cells of one size. A short last row is centred.
fn grid(area: Rect, count: i32, columns: i32, gap: i32) -> impl Iterator<Item = Rect> {
    let rows = ((count + columns - 1) / columns).max(1);
    let (step_x, step_y) = ((area.width + gap) / columns, (area.height + gap) / rows);
    (0..count).map(move |index| {
        let (column, row) = (index % columns, index / columns);
        let vacant = (columns * (row + 1) - count).max(0);
        let x = area.x + column * step_x + vacant * step_x / 2;
        Rect { x, y: area.y + row * step_y, width: step_x - gap, height: step_y - gap }
    })
}
