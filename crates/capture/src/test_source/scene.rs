//! The view from a car that backs into a parking bay, while another drives past behind it.

use std::f32::consts::TAU;
use std::time::Duration;

use super::canvas::{Canvas, Point};

pub const WIDTH: f32 = 1280.0;
pub const HEIGHT: f32 = 720.0;

const HORIZON: f32 = 225.0;
/// The size on screen of one metre, one metre away.
const FOCAL_LENGTH: f32 = 560.0;
const CAMERA_HEIGHT: f32 = 1.2;

const BARS: [u32; 8] =
    [0xffffff, 0xffff00, 0x00ffff, 0x00ff00, 0xff00ff, 0xff0000, 0x0000ff, 0x000000];
const MARKING: u32 = 0xd9dad2;
const SHADOW: u32 = 0x3c3f45;
const TYRE: u32 = 0x16171a;
const GLASS: u32 = 0x24323f;

/// Where a point of the ground appears, given in metres to the right and away.
fn ground(right: f32, away: f32) -> Point {
    (WIDTH / 2.0 + FOCAL_LENGTH * right / away, HORIZON + FOCAL_LENGTH * CAMERA_HEIGHT / away)
}

/// A canvas that draws in metres, upright on a point of the ground.
fn upright<'a>(canvas: &'a mut Canvas, right: f32, away: f32) -> Canvas<'a> {
    canvas.standing_at(ground(right, away), FOCAL_LENGTH / away)
}

/// Paints a rectangle on the ground.
fn patch(canvas: &mut Canvas, rgb: u32, (left, right): Point, (near, far): Point) {
    let corners = [(left, near), (right, near), (right, far), (left, far)];
    canvas.polygon(rgb, &corners.map(|(right, away)| ground(right, away)));
}

/// All that stands still.
pub fn scenery(canvas: &mut Canvas) {
    let kerb = ground(0.0, 17.0).1;
    canvas.fade([0x5b9bd9, 0xdcebf3], (0.0, 0.0), (WIDTH, kerb));
    canvas.fade([0x6c7076, 0x45484e], (0.0, kerb), (WIDTH, HEIGHT));
    town(canvas);
    bays(canvas);
    guides(canvas);
    canvas.oval(0x30343b, (WIDTH / 2.0, HEIGHT + 62.0), (760.0, 104.0));
    canvas.oval(0x101216, (WIDTH / 2.0, HEIGHT + 68.0), (760.0, 104.0));
    for (index, rgb) in BARS.into_iter().enumerate() {
        let left = index as f32 * WIDTH / 8.0;
        canvas.block(rgb, (left, 0.0), (left + WIDTH / 8.0, HEIGHT / 10.0));
    }
}

fn town(canvas: &mut Canvas) {
    let storeys = [3, 4, 2, 5, 3, 2, 2, 4, 5, 3, 2, 4];
    for (index, storeys) in storeys.into_iter().enumerate() {
        let mut canvas = upright(canvas, index as f32 * 14.0 - 84.0, 72.0);
        let wall = [0xb3bfca, 0xc5c6c4, 0xa4b2c1][index % 3];
        canvas.block(wall, (0.0, -4.0), (13.0, storeys as f32 * 3.2 + 1.5));
        for floor in (0..storeys).map(|storey| storey as f32 * 3.2 + 1.8) {
            canvas.block(0x8b9fb4, (1.2, floor), (11.8, floor + 1.3));
        }
    }
    for (right, size) in [(-19.0, 1.1), (-12.5, 0.9), (-4.5, 1.0), (8.0, 0.85), (16.5, 1.15)] {
        let mut canvas = upright(canvas, right, 19.0);
        canvas.block(0x5a4636, (-0.13, 0.0), (0.13, 2.4));
        canvas.oval(0x3f7442, (0.0, 3.2), (1.5 * size, 1.3 * size));
        canvas.oval(0x558c4c, (-0.35, 3.5), (size, 0.85 * size));
    }
    let mut canvas = upright(canvas, 0.0, 17.0);
    canvas.block(0x3d6a3c, (-20.0, 0.0), (20.0, 1.05));
    canvas.block(0xa9aaa4, (-20.0, -0.05), (20.0, 0.14));
}

fn bays(canvas: &mut Canvas) {
    for line in (-6..6).map(|bay| bay as f32 * 2.7 + 1.35) {
        patch(canvas, MARKING, (line - 0.06, line + 0.06), (11.0, 16.0));
        patch(canvas, MARKING, (line - 0.05, line + 0.05), (1.2, 4.8));
    }
    patch(canvas, MARKING, (-6.0, 6.0), (4.7, 4.85));
    let parked = [(-4, 0xe8e8e4), (-3, 0x2f5d9e), (-1, 0x9aa1a8), (1, 0x3a3f47), (2, 0xd9a531)];
    for (bay, rgb) in parked.into_iter().chain([(4, 0x4d8577)]) {
        parked_car(&mut upright(canvas, bay as f32 * 2.7, 11.8), rgb);
    }
    cone(&mut upright(canvas, 1.95, 3.3));
}

fn parked_car(canvas: &mut Canvas, rgb: u32) {
    canvas.oval(SHADOW, (0.0, 0.02), (1.1, 0.1));
    canvas.polygon(rgb, &[(-0.84, 0.9), (-0.62, 1.48), (0.62, 1.48), (0.84, 0.9)]);
    canvas.polygon(GLASS, &[(-0.7, 0.98), (-0.55, 1.39), (0.55, 1.39), (0.7, 0.98)]);
    for side in [-1.0, 1.0] {
        canvas.block(TYRE, (side * 0.6, 0.0), (side * 0.86, 0.4));
    }
    canvas.line(rgb, 0.4, &[(-0.72, 0.45), (-0.7, 0.76), (0.7, 0.76), (0.72, 0.45), (-0.72, 0.45)]);
    for side in [-1.0, 1.0] {
        canvas.block(0xb8232a, (side * 0.52, 0.7), (side * 0.86, 0.84));
    }
    canvas.block(0xf4f1dc, (-0.26, 0.46), (0.26, 0.59));
}

fn cone(canvas: &mut Canvas) {
    canvas.oval(SHADOW, (0.05, 0.0), (0.27, 0.05));
    canvas.polygon(0xf26a1b, &[(-0.14, 0.03), (-0.025, 0.55), (0.025, 0.55), (0.14, 0.03)]);
    canvas.polygon(0xf4f4f0, &[(-0.091, 0.25), (-0.063, 0.38), (0.063, 0.38), (0.091, 0.25)]);
    canvas.block(0xc9520f, (-0.19, 0.0), (0.19, 0.04));
}

fn guides(canvas: &mut Canvas) {
    let zones =
        [(0x35d45b, 2.75, 4.0, 6.0), (0xffd426, 1.95, 2.65, 8.0), (0xf5352c, 1.55, 1.9, 10.0)];
    for (rgb, near, far, width) in zones {
        for side in [-1.0, 1.0] {
            let corners = [(0.95, near), (0.95, far), (0.68, far)];
            canvas.line(rgb, width, &corners.map(|(right, away)| ground(side * right, away)));
        }
    }
}

/// The car that drives past.
pub struct Car {
    /// Metres to the right of the camera.
    position: f32,
}

impl Car {
    const AWAY: f32 = 7.0;
    const HALF_LENGTH: f32 = 2.3;
    const METRES_A_SECOND: f64 = 2.5;
    const WHEEL_RADIUS: f32 = 0.33;

    pub fn at(time: Duration) -> Self {
        // It comes back on the left as its tail leaves on the right, so something always moves.
        let reach = f64::from(WIDTH / 2.0 / FOCAL_LENGTH * Self::AWAY + Self::HALF_LENGTH - 0.4);
        let driven = time.as_secs_f64() * Self::METRES_A_SECOND + reach * 0.6;
        Self { position: (driven % (2.0 * reach) - reach) as f32 }
    }

    /// The left, top, right and bottom of all that it covers. Only left and right ever change.
    pub fn bounds(&self) -> [f32; 4] {
        let ((x, y), metre) = (ground(self.position, Self::AWAY), FOCAL_LENGTH / Self::AWAY);
        let half = Self::HALF_LENGTH * metre;
        [x - half, y - 1.5 * metre, x + half, y + 0.15 * metre]
    }

    pub fn draw(&self, canvas: &mut Canvas) {
        #[rustfmt::skip]
        const BODY: [Point; 14] = [
            (-2.05, 0.24), (-2.13, 0.45), (-2.1, 0.82), (-2.0, 0.98), (-1.5, 1.36), (-1.15, 1.44),
            (0.05, 1.45), (0.35, 1.38), (1.05, 0.97), (1.8, 0.84), (2.08, 0.7), (2.15, 0.48),
            (2.1, 0.26), (1.9, 0.22),
        ];
        let mut canvas = upright(canvas, self.position, Self::AWAY);
        canvas.oval(SHADOW, (0.0, 0.02), (2.25, 0.12));
        canvas.polygon(0xc62d32, &BODY);
        canvas.polygon(GLASS, &[(-1.65, 1.0), (-1.3, 1.31), (-0.5, 1.36), (-0.5, 0.98)]);
        canvas.polygon(GLASS, &[(-0.4, 0.98), (-0.4, 1.36), (0.22, 1.33), (0.82, 0.96)]);
        canvas.polygon(0xfff3c4, &[(1.72, 0.78), (2.05, 0.68), (2.08, 0.6), (1.76, 0.66)]);
        canvas.block(0x6e1216, (-2.1, 0.72), (-1.86, 0.84));
        for axle in [-1.3, 1.32] {
            let hub = (axle, Self::WHEEL_RADIUS);
            canvas.oval(TYRE, hub, (Self::WHEEL_RADIUS, Self::WHEEL_RADIUS));
            let star: [Point; 10] = std::array::from_fn(|corner| {
                let angle = corner as f32 * TAU / 10.0 - self.position / Self::WHEEL_RADIUS;
                let radius = if corner % 2 == 0 { 0.24 } else { 0.12 };
                (hub.0 + radius * angle.cos(), hub.1 + radius * angle.sin())
            });
            canvas.polygon(0xc3c8ce, &star);
        }
    }
}
