//! The city under the map: one square tile that joins up with itself on every side.
//!
//! Streets follow a grid that is turned and bent to look grown. The grid repeats every (16, 4)
//! and (-4, 16) blocks, which are exactly the tile's width and height.

use std::f32::consts::TAU;

use crate::canvas::{Canvas, Color, Point, WHITE, rgb};
use crate::motion::chance;
use crate::text::{BOLD, Style};

/// The tile's side in design units.
pub const SIDE: f32 = 2048.0;
/// The steps of that side in which corners of the grid lie: 16² + 4².
const STEPS: i32 = 272;
const BLOCKS_BETWEEN_AVENUES: i32 = 4;

const LAND: Color = rgb(0xe8eaee);
const GRASS: Color = rgb(0xb5e3b8);
const WATER: Color = rgb(0x8fcdf5);

/// A block, by the grid corner at its top left.
type Block = (i32, i32);

/// Where a position on the grid lies on the tile.
pub fn place((east, south): Point) -> Point {
    let (x, y) = (16.0 * east + 4.0 * south, 16.0 * south - 4.0 * east);
    let (x, y) = (x / STEPS as f32, y / STEPS as f32);
    let bend = |along: f32, across: f32| {
        46.0 * (along * TAU).sin() + 15.0 * ((2.0 * along + across) * TAU + 1.0).sin()
    };
    (x * SIDE + bend(y, x), y * SIDE + bend(x, -y))
}

fn within((east, south): Block, x: f32, y: f32) -> Point {
    place((east as f32 + x, south as f32 + y))
}

/// The same for a block and all its repeats, which is what hides the tile's seams.
fn seed((east, south): Block) -> usize {
    let (x, y) = (16 * east + 4 * south, 16 * south - 4 * east);
    (x.rem_euclid(STEPS) * STEPS + y.rem_euclid(STEPS)) as usize
}

/// Parks take two blocks by two.
fn is_park((east, south): Block) -> bool {
    chance(seed((east & !1, south & !1)), 100) < 0.13
}

fn river_y(x: f32) -> f32 {
    let turn = x / SIDE * TAU;
    1010.0 + 190.0 * (turn + 0.6).sin() + 55.0 * (2.0 * turn + 2.0).sin()
}

pub fn draw(canvas: &mut Canvas) {
    let near_tile = |at: f32| (-200.0..SIDE + 200.0).contains(&at);
    let blocks: Vec<Block> = (-8..20)
        .flat_map(|east| (-4..24).map(move |south| (east, south)))
        .filter(|&block| <[f32; 2]>::from(within(block, 0.5, 0.5)).into_iter().all(near_tile))
        .collect();
    // Each block owns the roads along its top and its left.
    let (mut streets, mut avenues) = (Vec::new(), Vec::new());
    for &block @ (east, south) in &blocks {
        for (line, beyond, x, y) in
            [(south, (east, south - 1), 1.0, 0.0), (east, (east - 1, south), 0.0, 1.0)]
        {
            let road = [0.0, 0.5, 1.0].map(|part| within(block, x * part, y * part));
            if line % BLOCKS_BETWEEN_AVENUES == 0 {
                avenues.push(road);
            } else if !(is_park(block) && is_park(beyond)) {
                streets.push(road);
            }
        }
    }

    canvas.clear(LAND);
    for &block in &blocks {
        if is_park(block) { draw_park(canvas, block) } else { draw_buildings(canvas, block) }
    }
    streets.iter().for_each(|road| canvas.line(road, 13.0, WHITE));
    let river: Vec<_> =
        (-8..=136).map(|step| step as f32 * 16.0).map(|x| (x, river_y(x))).collect();
    for (width, color) in [(222.0, WHITE), (198.0, GRASS), (140.0, WATER)] {
        canvas.line(&river, width, color);
    }
    // Only avenues come after the river, so only they have bridges.
    for (width, color) in [(27.0, rgb(0xe6c47c)), (21.0, rgb(0xffeab0))] {
        avenues.iter().for_each(|road| canvas.line(road, width, color));
    }
    draw_labels(canvas);
}

fn draw_park(canvas: &mut Canvas, block: Block) {
    let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)];
    let corners = corners.map(|(x, y)| within(block, x, y));
    canvas.polygon(&corners, GRASS);
    canvas.line(&corners, 3.0, GRASS);
    for tree in 0..9 {
        let [x, y, size] = [0, 1, 2].map(|index| chance(seed(block), tree * 3 + index));
        canvas.disc(within(block, 0.15 + 0.7 * x, 0.15 + 0.7 * y), 5.0 + 6.0 * size, rgb(0x98d3a0));
    }
}

fn draw_buildings(canvas: &mut Canvas, block: Block) {
    let roll = |index| chance(seed(block), index);
    let color = if roll(0) < 0.2 { rgb(0xeadcc8) } else { rgb(0xd3d7e0) };
    for (row, (top, bottom)) in [(0.14, 0.47), (0.53, 0.86)].into_iter().enumerate() {
        let walls = [0.11, 0.28 + 0.17 * roll(row + 1), 0.58 + 0.15 * roll(row + 3), 0.89];
        for (plot, wall) in walls.windows(2).enumerate() {
            let (left, right) = (wall[0] + 0.025, wall[1] - 0.025);
            let yard = 0.13 * roll(5 + row * 3 + plot);
            let (top, bottom) = if row == 0 { (top, bottom - yard) } else { (top + yard, bottom) };
            let corners = [(left, top), (right, top), (right, bottom), (left, bottom)];
            canvas.polygon(&corners.map(|(x, y)| within(block, x, y)), color);
        }
    }
}

fn draw_labels(canvas: &mut Canvas) {
    let mut label = |at: Point, size, color, name| {
        for (x, y) in [(-2.5, 0.0), (2.5, 0.0), (0.0, -2.5), (0.0, 2.5)] {
            canvas.text(Style::new(&BOLD, size, WHITE).centred(), (at.0 + x, at.1 + y), name);
        }
        canvas.text(Style::new(&BOLD, size, color).centred(), at, name);
    };
    for (at, name) in [
        ((1640.0, 1330.0), "CITY PARK"),
        ((1750.0, 1850.0), "OLD TOWN"),
        ((470.0, 1560.0), "RIVERSIDE"),
        ((1660.0, 420.0), "NORTH HILL"),
        ((420.0, 480.0), "GARDENS"),
    ] {
        label(at, 34.0, rgb(0x667089), name);
    }
    let sights = [
        ((1480.0, 1590.0), rgb(0xe2732a), "M", "Market"),
        ((1840.0, 1120.0), rgb(0x8f57d9), "★", "Museum"),
        ((700.0, 1420.0), rgb(0x2c78e4), "P", "Car park"),
        ((1500.0, 640.0), rgb(0xe0485a), "H", "Hospital"),
        ((640.0, 740.0), rgb(0x1f9a62), "S", "Station"),
        ((560.0, 1900.0), rgb(0x8f57d9), "♪", "Concert hall"),
        ((1560.0, 130.0), rgb(0x2c78e4), "P", "Car park"),
    ];
    for ((x, y), color, _, name) in sights {
        label((x, y + 58.0), 28.0, color, name);
    }
    for ((x, y), color, symbol, _) in sights {
        canvas.disc((x, y), 28.0, WHITE);
        canvas.disc((x, y), 24.0, color);
        canvas.text(Style::new(&BOLD, 28.0, WHITE).centred(), (x, y + 10.0), symbol);
    }
}
