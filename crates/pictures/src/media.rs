//! A music player with generated cover art.

use crate::canvas::{Area, Canvas, Color, Point, Stage, WHITE, around, distance, rgb};
use crate::frame::{Frame, Scene};
use crate::motion::{chance, cycle, drift, ramp};
use crate::sprite::{Backdrop, Sprite};
use crate::text::{BOLD, Readout, SANS, Style};

const DARK: Color = rgb(0x140d26);
const SOFT: Color = WHITE.faded(0.65);
const PEACH: Color = rgb(0xffb37a);
const PINK: Color = rgb(0xff5f8f);

/// The left edge and the width of everything beside the cover.
const LEFT: f32 = 860.0;
const WIDTH: f32 = 960.0;
const PROGRESS_Y: f32 = 600.0;
const BARS: usize = 40;
const BAR_PITCH: f32 = (WIDTH + 8.0) / BARS as f32;

const TRACK_SECONDS: f64 = 228.0;
const HEAD_START_SECONDS: f64 = 83.0;
const BEAT_SECONDS: f64 = 0.52;

/// Title, note and cover colours: the top of the sky, the horizon and the nearest hill.
const TRACKS: [(&str, &str, [u32; 3]); 4] = [
    ("Evening Ridge", "Instrumental · Long drives", [0x4a2390, 0xff8a5c, 0x1d1040]),
    ("First Light", "Up next · 4:05", [0x1f78b8, 0xffe2a0, 0x0c3547]),
    ("Pine Valley", "3:21", [0x0b4a52, 0x8fe6b4, 0x06262b]),
    ("Blue Hour", "5:12", [0x121a55, 0x7f9dff, 0x0a0e2e]),
];

pub struct Media {
    stage: Stage,
    backdrop: Backdrop,
    bars: Vec<Sprite>,
    played: Sprite,
    knob: Sprite,
    clock: Readout,
}

impl Media {
    pub fn new(stage: Stage) -> Self {
        let bar = |index| {
            let area = [LEFT + index as f32 * BAR_PITCH, 345.0, BAR_PITCH - 8.0, 205.0];
            let color = PEACH.mix(PINK, index as f32 / BARS as f32);
            stage.sprite(area, |canvas| canvas.panel(area, 7.0, color))
        };
        let (track, start) = ([LEFT, PROGRESS_Y - 5.0, WIDTH, 10.0], (LEFT, PROGRESS_Y));
        Self {
            stage,
            backdrop: stage.backdrop(|canvas| {
                draw_page(canvas);
                draw_controls(canvas);
                canvas.panel(track, 5.0, WHITE.faded(0.2));
            }),
            bars: (0..BARS).map(bar).collect(),
            played: stage.sprite(track, |canvas| canvas.panel(track, 5.0, WHITE)),
            knob: stage.sprite(around(&[start], 16.0), |canvas| canvas.disc(start, 15.0, WHITE)),
            clock: Readout::new(stage, Style::new(&SANS, 32.0, SOFT), ":−"),
        }
    }
}

impl Scene for Media {
    fn backdrop(&self) -> &Backdrop {
        &self.backdrop
    }

    fn frame(&self, time: f64) -> Frame {
        let time = time + HEAD_START_SECONDS;
        let bars = self.bars.iter().enumerate();
        let mut sprites: Vec<_> =
            bars.map(|(band, bar)| bar.sunk(1.0 - level(band, time))).collect();

        let progress = cycle(time, TRACK_SECONDS);
        sprites.push(self.played.revealed(progress));
        sprites.push(self.knob.moved(self.stage.pixels(WIDTH * progress), 0));
        let clock = |seconds: u32| format!("{}:{:02}", seconds / 60, seconds % 60);
        let elapsed = (time % TRACK_SECONDS) as u32;
        let remaining = format!("−{}", clock(TRACK_SECONDS as u32 - elapsed));
        sprites.extend(self.clock.set((LEFT, 655.0), &clock(elapsed)));
        sprites.extend(self.clock.set((LEFT + WIDTH - 88.0, 655.0), &remaining));
        Frame { sprites, ..Frame::default() }
    }
}

/// A band's loudness from 0 to 1: a beat in the bass, swells shared by neighbours, and flicker.
fn level(band: usize, time: f64) -> f32 {
    let pitch = band as f32 / BARS as f32;
    let beat = (1.0 - cycle(time, BEAT_SECONDS)).powi(2) * ramp(0.35, 0.0, pitch);
    let swell = drift(40, band as f64 / 4.0 + time * 1.3);
    (0.1 + 0.18 * beat + 0.42 * swell + 0.3 * drift(band, time * 6.0)) * (1.0 - 0.3 * pitch)
}

fn draw_page(canvas: &mut Canvas) {
    canvas.shade(|point| {
        DARK.mix(rgb(0x73285e), ramp(1250.0, 0.0, distance(point, (330.0, 420.0))))
            .mix(rgb(0x35247a), 0.8 * ramp(950.0, 0.0, distance(point, (1750.0, 0.0))))
    });
    for spread in (1..9).map(|step| step as f32 * 3.0) {
        let side = 680.0 + 2.0 * spread;
        canvas.panel([100.0 - spread, 112.0 - spread, side, side], 34.0 + spread, DARK.faded(0.05));
    }
    draw_cover(canvas, [100.0, 100.0, 680.0, 680.0], 0);
    let (title, note, _) = TRACKS[0];
    canvas.text(Style::new(&BOLD, 28.0, PEACH), (LEFT, 135.0), "NOW PLAYING");
    canvas.text(Style::new(&BOLD, 96.0, WHITE), (LEFT - 6.0, 238.0), title);
    canvas.text(Style::new(&SANS, 42.0, SOFT), (LEFT, 305.0), note);

    for (track, (title, note, _)) in TRACKS.into_iter().enumerate().skip(1) {
        let x = 100.0 + (track - 1) as f32 * 584.0;
        canvas.panel([x, 860.0, 552.0, 148.0], 26.0, WHITE.faded(0.08));
        draw_cover(canvas, [x + 18.0, 878.0, 112.0, 112.0], track);
        canvas.text(Style::new(&BOLD, 38.0, WHITE), (x + 156.0, 928.0), title);
        canvas.text(Style::new(&SANS, 32.0, SOFT), (x + 156.0, 973.0), note);
    }
}

/// Hills that fade into the haze before a low sun.
fn draw_cover(canvas: &mut Canvas, area: Area, track: usize) {
    let [left, top, side, _] = area;
    let [zenith, horizon, ground] = TRACKS[track].2.map(rgb);
    let sun = (0.62 - 0.3 * (track % 2) as f32, 0.4 + 0.06 * chance(50, track));
    let (pixel, rounding) = (1.0 / (side * canvas.stage.scale), 0.04 + 8.0 / side);
    let shader = |(x, y): Point| {
        let (x, y) = ((x - left) / side, (y - top) / side);
        let from_sun = distance((x, y), sun);
        let mut color = zenith
            .mix(horizon, ramp(-0.1, 0.62, y))
            .mix(rgb(0xffd9a0), 0.5 * ramp(0.42, 0.05, from_sun))
            .mix(rgb(0xfff3d6), ramp(pixel, -pixel, from_sun - 0.15));
        for hill in 0..5 {
            let (near, seed, along) = (hill as f32 / 4.0, track * 5 + hill, f64::from(x + 1.0));
            let rise = 0.16 * drift(seed, along * 3.3) + 0.025 * drift(seed, along * 11.0);
            let below = y - (0.6 + 0.34 * near - rise);
            let slope = horizon.mix(zenith, 0.4 + 0.6 * near).mix(ground, near);
            let misty = slope.mix(horizon, 0.3 * (1.0 - near) * ramp(0.0, 0.2, below));
            color = color.mix(misty, ramp(-pixel, pixel, below));
        }
        let inner = (x.clamp(rounding, 1.0 - rounding), y.clamp(rounding, 1.0 - rounding));
        color.faded(ramp(pixel, -pixel, distance((x, y), inner) - rounding))
    };
    canvas.stamp(&canvas.stage.sprite(area, |cover| cover.shade(shader)));
}

fn draw_controls(canvas: &mut Canvas) {
    let (x, y) = (LEFT + WIDTH / 2.0, 722.0);
    canvas.disc((x, y), 60.0, WHITE);
    for side in [-1.0, 1.0] {
        let at = |(out, down): Point| (x + side * out, y + down);
        canvas.panel([x + side * 14.0 - 7.0, y - 23.0, 14.0, 46.0], 4.0, DARK);
        canvas.polygon(&[(140.0, -26.0), (182.0, 0.0), (140.0, 26.0)].map(at), WHITE);
        canvas.line(&[(186.0, -22.0), (186.0, 22.0)].map(at), 8.0, WHITE);
    }
    canvas.text(Style::new(&SANS, 62.0, SOFT).centred(), (x - 320.0, y + 20.0), "⇄");
    canvas.text(Style::new(&SANS, 62.0, PINK).centred(), (x + 320.0, y + 22.0), "♥");
}
