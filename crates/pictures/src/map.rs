//! A navigation map that follows a car along an endless route.

use crate::canvas::{Area, Canvas, Color, Point, Stage, WHITE, around, polar, rgb};
use crate::city;
use crate::frame::{Frame, Scene};
use crate::motion::cycle;
use crate::sprite::{Backdrop, Sprite};
use crate::text::{BOLD, Readout, SANS, Style};

const BLUE: Color = rgb(0x1769f0);
const INK: Color = rgb(0x1c2433);

/// Each leg's direction on the grid, its length in blocks and its road. Together they go one tile
/// north, so the route ends where it began.
const LEGS: [(Point, usize, &str); 8] = [
    (NORTH, 5, "Station Road"),
    (EAST, 2, "Market Street"),
    (NORTH, 2, "Mill Lane"),
    (EAST, 2, "River Walk"),
    (NORTH, 6, "Bridge Avenue"),
    (WEST, 2, "Park Lane"),
    (NORTH, 3, "Hill Street"),
    (EAST, 2, "Garden Row"),
];
const NORTH: Point = (0.0, -1.0);
const EAST: Point = (1.0, 0.0);
const WEST: Point = (-1.0, 0.0);
const START: Point = (4.0, 19.0);
const STEPS_PER_BLOCK: usize = 12;
const METRES_PER_STEP: f32 = 5.0;
const LAP_SECONDS: f64 = 42.0;
/// Skips to where the river and several turns are in view.
const HEAD_START_SECONDS: f64 = 7.5;

/// Where the car is on the screen.
const CAR: Point = (1090.0, 720.0);
const PULSES: usize = 48;

pub struct Map {
    stage: Stage,
    tile: Stage,
    backdrop: Backdrop,
    route: Route,
    /// For each step of the route, the pale line that covers it once the car has passed.
    trail: Vec<Sprite>,
    /// The disc under the car's arrow, through one beat of its halo.
    pulses: Vec<Sprite>,
    /// For each leg, the turn at its end.
    turn_cards: Vec<Sprite>,
    trip_card: Sprite,
    metres: Readout,
}

impl Map {
    pub fn new(stage: Stage) -> Self {
        // A whole number of pixels to a tile, or its seams would show.
        let side = stage.pixels(city::SIDE) as u32;
        let scale = side as f32 / city::SIDE;
        let tile = Stage { width: side, height: side, scale, origin: (0.0, 0.0) };
        let route = Route::new();
        let steps = route.corners.len() as i32;
        let backdrop = tile.backdrop(|canvas| {
            city::draw(canvas);
            let line: Vec<_> = (-steps..2 * steps).map(|step| route.point(step)).collect();
            canvas.line(&line, 30.0, WHITE);
            canvas.line(&line, 20.0, BLUE);
        });
        let driven = |step| {
            let ends = [route.point(step), route.point(step + 1)];
            tile.sprite(around(&ends, 12.0), |canvas| canvas.line(&ends, 22.0, rgb(0xa3b8dc)))
        };
        Self {
            stage,
            tile,
            backdrop,
            trail: (0..steps).map(driven).collect(),
            pulses: (0..PULSES).map(|step| pulse(stage, step as f32 / PULSES as f32)).collect(),
            route,
            turn_cards: (0..LEGS.len()).map(|leg| turn_card(stage, leg)).collect(),
            trip_card: trip_card(stage),
            metres: Readout::new(stage, Style::new(&BOLD, 88.0, WHITE), "m"),
        }
    }
}

impl Scene for Map {
    fn backdrop(&self) -> &Backdrop {
        &self.backdrop
    }

    fn frame(&self, time: f64) -> Frame {
        let steps = self.trail.len();
        let travelled = cycle(time + HEAD_START_SECONDS, LAP_SECONDS) * steps as f32;
        let (here, car) = (self.tile.locate(self.route.at(travelled)), self.stage.locate(CAR));
        let scroll = ((here.0 - car.0).round() as i32, (here.1 - car.1).round() as i32);

        let behind = (0..steps as i32).map(|back| {
            let step = travelled as i32 - back;
            let lap_offset = step.div_euclid(steps as i32) * self.tile.height as i32;
            self.trail[step.rem_euclid(steps as i32) as usize]
                .moved(-scroll.0, -scroll.1 - lap_offset)
        });
        let mut sprites: Vec<_> =
            behind.filter(|it| it.rows.start < self.stage.height as i32).collect();
        let (from, to) = (self.route.at(travelled - 1.0), self.route.at(travelled + 1.0));
        let heading = (to.0 - from.0).atan2(from.1 - to.1).to_degrees();
        sprites.push(self.pulses[(cycle(time, 1.6) * PULSES as f32) as usize % PULSES].clone());
        sprites.push(arrow(self.stage, heading));

        let (leg, steps_left) = next_turn(travelled);
        let metres = (steps_left * METRES_PER_STEP / 10.0).ceil() * 10.0;
        sprites.extend([self.turn_cards[leg].clone(), self.trip_card.clone()]);
        sprites.extend(self.metres.set((235.0, 150.0), &format!("{metres} m")));
        Frame { scroll, sprites }
    }
}

/// One lap on the tile. Steps before and after it lie on the tiles to the south and the north.
struct Route {
    corners: Vec<Point>,
}

impl Route {
    fn new() -> Self {
        let steps = LEGS.iter().flat_map(|&(way, blocks, _)| vec![way; blocks * STEPS_PER_BLOCK]);
        let corners = steps.scan(START, |at, way| {
            let here = city::place(*at);
            *at = (at.0 + way.0 / STEPS_PER_BLOCK as f32, at.1 + way.1 / STEPS_PER_BLOCK as f32);
            Some(here)
        });
        Self { corners: corners.collect() }
    }

    /// Averaged with its neighbours, which rounds the turns.
    fn point(&self, step: i32) -> Point {
        let steps = self.corners.len() as i32;
        (step - 1..=step + 1).fold((0.0, 0.0), |sum, step| {
            let (x, y) = self.corners[step.rem_euclid(steps) as usize];
            (sum.0 + x / 3.0, sum.1 + (y - step.div_euclid(steps) as f32 * city::SIDE) / 3.0)
        })
    }

    fn at(&self, travelled: f32) -> Point {
        let (step, part) = (travelled.floor() as i32, travelled - travelled.floor());
        let (from, to) = (self.point(step), self.point(step + 1));
        (from.0 + (to.0 - from.0) * part, from.1 + (to.1 - from.1) * part)
    }
}

/// The leg that the car is on, and the steps to its end.
fn next_turn(travelled: f32) -> (usize, f32) {
    let ends = LEGS.iter().scan(-travelled, |left, (_, blocks, _)| {
        *left += (blocks * STEPS_PER_BLOCK) as f32;
        Some(*left)
    });
    ends.enumerate().find(|&(_, left)| left > 0.0).unwrap_or((LEGS.len() - 1, 0.0))
}

fn pulse(stage: Stage, age: f32) -> Sprite {
    let radius = 48.0 + 36.0 * age;
    stage.sprite(around(&[CAR], radius), |canvas| {
        canvas.disc(CAR, radius, BLUE.faded(0.4 * (1.0 - age)));
        canvas.disc(CAR, 47.0, rgb(0x9dbdf5));
        canvas.disc(CAR, 44.0, WHITE);
    })
}

fn arrow(stage: Stage, heading: f32) -> Sprite {
    let corners = [(32.0, 0.0), (31.0, 138.0), (11.0, 180.0), (31.0, 222.0)]
        .map(|(radius, turn)| polar(CAR, radius, heading + turn));
    stage.sprite(around(&corners, 1.0), |canvas| canvas.polygon(&corners, BLUE))
}

fn card(stage: Stage, area: Area, color: Color, draw: impl FnOnce(&mut Canvas)) -> Sprite {
    let [x, y, width, height] = area;
    let grown = |by: f32| [x - by, y + 5.0 - by, width + 2.0 * by, height + 2.0 * by];
    stage.sprite(grown(16.0), |canvas| {
        for spread in [2.0, 4.0, 6.0, 9.0, 12.0, 15.0] {
            canvas.panel(grown(spread), 30.0 + spread, INK.faded(0.03));
        }
        canvas.panel(area, 30.0, color);
        draw(canvas);
    })
}

fn turn_card(stage: Stage, leg: usize) -> Sprite {
    let ((from, ..), (to, _, road)) = (LEGS[leg], LEGS[(leg + 1) % LEGS.len()]);
    let rightward = from.0 * to.1 - from.1 * to.0;
    let at = |(x, y): Point| (140.0 + x * rightward, 148.0 + y);
    card(stage, [48.0, 48.0, 560.0, 200.0], rgb(0x0c6e56), |canvas| {
        let shaft = [(-36.0, 54.0), (-36.0, 0.0), (-33.0, -11.0), (-25.0, -19.0), (-14.0, -22.0)];
        canvas.line(&shaft.map(at), 19.0, WHITE);
        canvas.line(&[(-14.0, -22.0), (18.0, -22.0)].map(at), 19.0, WHITE);
        canvas.polygon(&[(12.0, -58.0), (56.0, -22.0), (12.0, 14.0)].map(at), WHITE);
        canvas.text(Style::new(&SANS, 44.0, rgb(0xd2f3e6)), (238.0, 210.0), road);
    })
}

fn trip_card(stage: Stage) -> Sprite {
    card(stage, [48.0, 892.0, 560.0, 140.0], WHITE, |canvas| {
        let columns = [(155.0, "19:06", "arrival"), (338.0, "24", "min"), (505.0, "12.8", "km")];
        for (x, value, name) in columns {
            canvas.text(Style::new(&BOLD, 52.0, INK).centred(), (x, 962.0), value);
            canvas.text(Style::new(&SANS, 32.0, rgb(0x667089)).centred(), (x, 1004.0), name);
        }
    })
}
