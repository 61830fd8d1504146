//! A car's instrument cluster: two dials either side of the lane ahead.

use crate::canvas::{Canvas, Color, Point, Stage, WHITE, around, distance, polar, rgb};
use crate::frame::{Frame, Scene};
use crate::motion::{cycle, ramp, wave};
use crate::sprite::{Backdrop, Sprite};
use crate::text::{BOLD, Readout, SANS, Style};

const NIGHT: Color = rgb(0x05070d);
const MUTED: Color = rgb(0x8e9cb5);
const CYAN: Color = rgb(0x2cc8ff);
const GREEN: Color = rgb(0x3ce084);
const RED: Color = rgb(0xff4252);

const SPEED: Dial = Dial { centre: (385.0, 530.0), glow: CYAN, step: 20, caption: "km/h" };
const REVS: Dial = Dial { centre: (1535.0, 530.0), glow: rgb(0xff8a34), step: 1, caption: "Sport" };
const RADIUS: f32 = 335.0;
/// Degrees from a dial's zero to its last number.
const SWEEP: usize = 256;
const NUMBERED_STEPS: usize = 8;

const HORIZON: f32 = 370.0;
const DASH_POSITIONS: usize = 160;
const DASHES_IN_VIEW: usize = 5;

pub struct Cluster {
    stage: Stage,
    backdrop: Backdrop,
    speed_glow: Vec<Sprite>,
    revs_glow: Vec<Sprite>,
    dashes: Vec<[Sprite; 2]>,
    indicator: Sprite,
    large: Readout,
    small: Readout,
}

impl Cluster {
    pub fn new(stage: Stage) -> Self {
        let backdrop = stage.backdrop(|canvas| {
            canvas.shade(|(x, y)| {
                NIGHT.mix(rgb(0x13233f), ramp(900.0, 0.0, distance((x, y * 1.6), (960.0, 760.0))))
            });
            draw_lane(canvas);
            SPEED.draw_face(canvas);
            REVS.draw_face(canvas);
            canvas.arc(REVS.centre, RADIUS, [angle(0.8125), angle(1.0)], 9.0, RED);
            draw_tell_tales(canvas);
            draw_gauges(canvas);
        });
        Self {
            stage,
            backdrop,
            speed_glow: SPEED.glow(stage),
            revs_glow: REVS.glow(stage),
            dashes: (0..DASH_POSITIONS).map(|at| [-1.0, 1.0].map(|x| dash(stage, x, at))).collect(),
            indicator: stage.sprite([1270.0, 50.0, 100.0, 90.0], |it| draw_arrow(it, 1.0, GREEN)),
            large: Readout::new(stage, Style::new(&SANS, 150.0, WHITE).centred(), "D"),
            small: Readout::new(stage, Style::new(&SANS, 40.0, WHITE).right_aligned(), "."),
        }
    }
}

impl Scene for Cluster {
    fn backdrop(&self) -> &Backdrop {
        &self.backdrop
    }

    fn frame(&self, time: f64) -> Frame {
        let speed = 80.0 + 27.0 * wave(time + 0.4, 19.0) + 5.0 * wave(time, 6.1);
        let shifts = [62.0, 82.0, 101.0];
        let gear = 3 + shifts.iter().filter(|&&shift| speed > shift).count();
        // The ratio eases across each shift, so that the needle drops and does not jump.
        let shifted: f32 = shifts.iter().map(|at| ramp(at - 1.5, at + 1.5, speed)).sum();
        let revs = speed * 0.078 * 0.79_f32.powf(shifted);

        let mut sprites = Vec::new();
        for (dial, glow, value) in [(SPEED, &self.speed_glow, speed), (REVS, &self.revs_glow, revs)]
        {
            let part = value / (dial.step * NUMBERED_STEPS) as f32;
            sprites.extend_from_slice(&glow[..(part * SWEEP as f32).round() as usize]);
            sprites.push(dial.needle(self.stage, part));
        }
        sprites.extend(self.large.set((SPEED.centre.0, 565.0), &format!("{speed:.0}")));
        sprites.extend(self.large.set((REVS.centre.0, 565.0), &format!("D{gear}")));
        let trip = 128.4 + 800.0 * cycle(time, 36_000.0);
        sprites.extend(self.small.set((1025.0, 1005.0), &format!("{trip:.1}")));

        let spacing = DASH_POSITIONS / DASHES_IN_VIEW;
        let first = (cycle(time, 0.55) * spacing as f32) as usize;
        sprites.extend(self.dashes.iter().skip(first).step_by(spacing).flatten().cloned());
        if cycle(time, 1.0) < 0.6 {
            sprites.push(self.indicator.clone());
        }
        Frame { sprites, ..Frame::default() }
    }
}

struct Dial {
    centre: Point,
    glow: Color,
    /// The difference between neighbouring numbers.
    step: usize,
    caption: &'static str,
}

/// The direction of a needle that reads `part` of its dial's range.
fn angle(part: f32) -> f32 {
    (part - 0.5) * SWEEP as f32
}

impl Dial {
    fn draw_face(&self, canvas: &mut Canvas) {
        let centre = self.centre;
        canvas.disc(centre, RADIUS + 20.0, rgb(0x1b2539));
        canvas.disc(centre, RADIUS + 17.0, rgb(0x080c16));
        canvas.arc(centre, RADIUS, [angle(0.0), angle(1.0)], 9.0, rgb(0x27334b));
        canvas.disc(centre, 178.0, self.glow.faded(0.55));
        canvas.disc(centre, 175.0, rgb(0x0d1423));
        for tick in 0..=NUMBERED_STEPS * 4 {
            let at =
                |radius| polar(centre, radius, angle(tick as f32 / (NUMBERED_STEPS * 4) as f32));
            if tick % 4 == 0 {
                canvas.line(&[at(288.0), at(316.0)], 6.0, WHITE);
                let (style, (x, y)) = (Style::new(&SANS, 42.0, WHITE).centred(), at(238.0));
                canvas.text(style, (x, y + 15.0), &(tick / 4 * self.step).to_string());
            } else {
                canvas.line(&[at(302.0), at(316.0)], 3.0, MUTED);
            }
        }
        let style = Style::new(&SANS, 32.0, MUTED).centred();
        canvas.text(style, (centre.0, centre.1 + 95.0), self.caption);
    }

    /// The lit arc in slices of one degree, so that a moving needle disturbs only a few.
    fn glow(&self, stage: Stage) -> Vec<Sprite> {
        let slice = |degree: usize| {
            let sides = [degree, degree + 1].map(|side| angle(side as f32 / SWEEP as f32));
            let corners = [230.0, RADIUS + 8.0].map(|r| sides.map(|to| polar(self.centre, r, to)));
            let [start, end] = sides.map(|side| polar((0.0, 0.0), 1.0, side));
            let shader = |point: Point| {
                let (x, y) = (point.0 - self.centre.0, point.1 - self.centre.1);
                if start.0 * y < start.1 * x || end.0 * y >= end.1 * x {
                    return self.glow.faded(0.0);
                }
                let out = distance(self.centre, point) - RADIUS;
                let haze = 0.5 * ramp(-105.0, 20.0, out) * ramp(6.0, 4.0, out);
                self.glow.faded(haze.max(ramp(6.5, 4.5, out.abs())))
            };
            stage.sprite(around(corners.as_flattened(), 1.0), |canvas| canvas.shade(shader))
        };
        (0..SWEEP).map(slice).collect()
    }

    /// Drawn afresh each frame, because a needle that moves in steps looks cheap.
    fn needle(&self, stage: Stage, part: f32) -> Sprite {
        let ends = [184.0, RADIUS + 6.0].map(|radius| polar(self.centre, radius, angle(part)));
        stage.sprite(around(&ends, 5.0), |canvas| canvas.line(&ends, 8.0, WHITE))
    }
}

/// A point on the road, where the lane's edges are at `across` ±1 and `depth` 1 is nearest.
fn on_road(across: f32, depth: f32) -> Point {
    (960.0 + across * 235.0 / depth, HORIZON + 520.0 / depth)
}

fn dash(stage: Stage, across: f32, position: usize) -> Sprite {
    let depth = 5.0 - 4.1 * position as f32 / DASH_POSITIONS as f32;
    let corners = [(-0.03, 0.0), (0.03, 0.0), (0.03, 0.36), (-0.03, 0.36)]
        .map(|(aside, ahead)| on_road(across + aside, (depth + ahead).max(1.0)));
    let color = WHITE.faded(ramp(5.6, 2.5, depth));
    stage.sprite(around(&corners, 1.0), |canvas| canvas.polygon(&corners, color))
}

fn draw_lane(canvas: &mut Canvas) {
    canvas.stamp(&canvas.stage.sprite([720.0, HORIZON + 40.0, 480.0, 490.0], |lane| {
        lane.shade(|(x, y)| {
            let inside = ramp(0.0, 2.0, (y - HORIZON) * 0.39 - (x - 960.0).abs());
            rgb(0x1d84ff).faded(0.55 * inside * ramp(410.0, 680.0, y) * ramp(900.0, 760.0, y))
        });
    }));
    draw_car(canvas, (960.0, 535.0), 0.36, rgb(0x7f8da8));
    draw_car(canvas, (960.0, 825.0), 1.0, rgb(0xe4ebf7));

    canvas.disc((960.0, 290.0), 64.0, RED);
    canvas.disc((960.0, 290.0), 51.0, WHITE);
    canvas.text(Style::new(&BOLD, 46.0, NIGHT).centred(), (960.0, 307.0), "120");
}

/// A car from behind, standing on `foot`.
fn draw_car(canvas: &mut Canvas, foot: Point, size: f32, paint: Color) {
    let at = |x: f32, y: f32| (foot.0 + x * size, foot.1 - y * size);
    let mut slab = |[low, high]: [f32; 2], [base, top]: [f32; 2], rounding: f32, color| {
        let corners =
            [at(-base, low), at(-top, high), at(top, high), at(base, low), at(-base, low)];
        canvas.polygon(&corners, color);
        canvas.line(&corners, rounding * size, color);
    };
    slab([8.0, 30.0], [80.0, 80.0], 18.0, NIGHT);
    slab([90.0, 136.0], [70.0, 50.0], 24.0, paint.mix(NIGHT, 0.18));
    slab([36.0, 82.0], [82.0, 80.0], 28.0, paint);
    slab([102.0, 131.0], [60.0, 47.0], 10.0, rgb(0x111a2c));
    slab([25.0, 34.0], [72.0, 62.0], 10.0, paint.mix(NIGHT, 0.7));
    slab([49.0, 56.0], [20.0, 20.0], 6.0, paint.mix(NIGHT, 0.35));
    slab([75.0, 76.0], [82.0, 82.0], 8.0, RED);
}

fn draw_arrow(canvas: &mut Canvas, side: f32, color: Color) {
    let outline = [(0, -13), (34, -13), (34, -32), (72, 0), (34, 32), (34, 13), (0, 13)];
    let place = |(x, y): (i32, i32)| (960.0 + side * (325 + x) as f32, (95 + y) as f32);
    canvas.polygon(&outline.map(place), color);
}

fn draw_tell_tales(canvas: &mut Canvas) {
    draw_arrow(canvas, -1.0, rgb(0x1f2a40));
    draw_arrow(canvas, 1.0, rgb(0x1f2a40));
    canvas.text(Style::new(&SANS, 44.0, WHITE), (70.0, 110.0), "18:42");
    canvas.text(Style::new(&SANS, 44.0, WHITE).right_aligned(), (1850.0, 110.0), "17 °C");

    // Dipped beam.
    canvas.arc((780.0, 95.0), 24.0, [0.0, 180.0], 5.0, GREEN);
    canvas.line(&[(778.0, 71.0), (778.0, 119.0)], 5.0, GREEN);
    for y in [75.0, 87.0, 99.0, 111.0] {
        canvas.line(&[(766.0, y), (742.0, y + 8.0)], 5.0, GREEN);
    }
    // Lane keeping.
    canvas.line(&[(872.0, 120.0), (886.0, 70.0)], 5.0, GREEN);
    canvas.line(&[(928.0, 120.0), (914.0, 70.0)], 5.0, GREEN);
    canvas.line(&[(900.0, 76.0), (900.0, 88.0)], 5.0, GREEN);
    canvas.line(&[(900.0, 102.0), (900.0, 118.0)], 5.0, GREEN);
    // Cruise control.
    canvas.arc((1022.0, 99.0), 28.0, [-130.0, 130.0], 5.0, CYAN);
    canvas.line(&[(1022.0, 101.0), (1034.0, 86.0)], 5.0, CYAN);
    // Automatic braking.
    let amber = rgb(0xffb938);
    for (radius, degrees) in [(24.0, [0.0, 360.0]), (34.0, [50.0, 130.0]), (34.0, [230.0, 310.0])] {
        canvas.arc((1150.0, 95.0), radius, degrees, 4.5, amber);
    }
    canvas.text(Style::new(&BOLD, 30.0, amber).centred(), (1150.0, 105.0), "A");
}

fn draw_gauges(canvas: &mut Canvas) {
    let label = Style::new(&SANS, 32.0, MUTED);
    canvas.text(label.centred(), (REVS.centre.0, 780.0), "×1000 rpm");
    canvas.text(label, (840.0, 1005.0), "Trip");
    canvas.text(label, (1036.0, 1005.0), "km");
    for (dial, name, value, level) in [(SPEED, "Range", "412 km", 0.7), (REVS, "Oil", "92 °C", 0.5)]
    {
        let left = dial.centre.0 - 210.0;
        canvas.text(label, (left, 975.0), name);
        canvas.text(Style::new(&SANS, 40.0, WHITE).right_aligned(), (left + 420.0, 975.0), value);
        canvas.panel([left, 997.0, 420.0, 12.0], 6.0, rgb(0x1f2a40));
        canvas.panel([left, 997.0, 420.0 * level, 12.0], 6.0, dial.glow);
    }
}
