//! How titles, the bar, overlays and cursors look.

use dormer_layout::Workspace;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use tiny_skia::PathBuilder;

use super::painter::{Painter, Rgb};
use super::text::Weight::{Bold, Regular};

const SURFACE: Rgb = [0x1b, 0x1e, 0x27];
const RAISED: Rgb = [0x30, 0x35, 0x44];
const TEXT: Rgb = [0xe8, 0xeb, 0xf2];
const FAINT: Rgb = [0x93, 0x9b, 0xae];
const INK: Rgb = [0x10, 0x12, 0x18];
const ALARM: Rgb = [0xff, 0x8a, 0x80];

const PADDING: f32 = 10.0;
const PILL_STEP: f32 = 28.0;
const OVERLAY_MARGIN: f32 = 24.0;
const OVERLAY_ROW: f32 = 26.0;

/// Where the cursors point, from their corner.
pub const HOTSPOT: i32 = 5;
pub const CURSOR_SIZE: i32 = 28;
pub const STALL_HEIGHT: i32 = 34;
pub const NO_SIGNAL_SIZE: (i32, i32) = (220, 76);

#[derive(Clone, PartialEq)]
pub enum Widget {
    Title {
        name: String,
        detail: String,
        remark: String,
        colour: Rgb,
        focused: bool,
        is_urgent: bool,
    },
    Bar {
        workspaces: Vec<Workspace>,
        here: Option<Workspace>,
        hint: String,
        clock: String,
    },
    /// A heading over rows of keys and what they do. Rows without keys are plain text.
    Overlay {
        heading: String,
        rows: Vec<(String, String)>,
        is_alarm: bool,
    },
    NoSignal {
        camera: String,
    },
    /// A band across a picture that has stopped changing.
    Stall {
        tile: String,
    },
    Arrow,
    /// Over a guest, which draws its own cursor.
    Dot,
}

/// A frame's colour is the domain's, muted unless the tile has the keyboard.
pub fn frame_colour(colour: Rgb, focused: bool) -> Rgb {
    if focused { colour } else { mix(SURFACE, colour, 0.22) }
}

/// The left edge and width of a workspace's button on the bar.
pub fn pill(index: usize) -> (f32, f32) {
    (8.0 + index as f32 * PILL_STEP, PILL_STEP - 4.0)
}

pub fn overlay_size(heading: &str, rows: &[(String, String)]) -> (i32, i32) {
    let column = key_column(rows);
    let width = |(keys, text): &(String, String)| {
        Regular.measure(text) + if keys.is_empty() { 0.0 } else { column }
    };
    let width = rows.iter().map(width).fold(Bold.measure(heading), f32::max);
    let height = (rows.len() + 1) as f32 * OVERLAY_ROW;
    [width + 1.0, height].map(|side| (side + 2.0 * OVERLAY_MARGIN).ceil() as i32).into()
}

impl Widget {
    pub fn draw(&self, size: (i32, i32), scale: f64) -> MemoryRenderBuffer {
        let mut painter = Painter::new(size, scale as f32);
        match self {
            Self::Title { name, detail, remark, colour, focused, is_urgent } => {
                title(&mut painter, [name, detail, remark], *colour, *focused, *is_urgent);
            }
            Self::Bar { workspaces, here, hint, clock } => {
                bar(&mut painter, workspaces, *here, [hint, clock])
            }
            Self::Overlay { heading, rows, is_alarm } => {
                overlay(&mut painter, heading, rows, *is_alarm)
            }
            Self::NoSignal { camera } => no_signal(&mut painter, camera),
            Self::Stall { tile } => stall(&mut painter, tile),
            Self::Arrow => {
                let (mut path, tip) = (PathBuilder::new(), HOTSPOT as f32);
                path.move_to(tip, tip);
                for (x, y) in
                    [(0.0, 16.0), (4.0, 12.5), (6.5, 18.5), (9.0, 17.5), (6.5, 11.5), (11.5, 11.5)]
                {
                    path.line_to(tip + x, tip + y);
                }
                path.close();
                painter.outlined(path, TEXT, INK);
            }
            Self::Dot => {
                let mut path = PathBuilder::new();
                path.push_circle(HOTSPOT as f32, HOTSPOT as f32, 2.5);
                painter.outlined(path, TEXT, INK);
            }
        }
        painter.finish()
    }
}

fn title(
    painter: &mut Painter,
    [name, detail, remark]: [&str; 3],
    colour: Rgb,
    focused: bool,
    is_urgent: bool,
) {
    let ((width, height), ground) = (painter.size(), frame_colour(colour, focused));
    // Twice as tall, so that only its top corners are round.
    painter.rounded([0.0, 0.0, width, height * 2.0], 7.0, ground);
    let [r, g, b] = ground.map(u32::from);
    let ink = if 3 * r + 6 * g + b > 1200 { INK } else { TEXT };
    let (strong, weak) =
        (if focused { ink } else { mix(colour, TEXT, 0.3) }, mix(ground, ink, 0.7));
    let (middle, right) = (height / 2.0, width - PADDING);
    let left = if is_urgent { PADDING + 14.0 } else { PADDING };
    if is_urgent {
        painter.rounded([PADDING, middle - 4.0, 8.0, 8.0], 4.0, ALARM);
    }
    let name = Bold.shorten(name, right - left);
    let x = painter.text(&name, (left, middle), Bold, strong);
    let remark_at = right - Regular.measure(remark);
    let end = if remark_at > x + 4.0 * PADDING { remark_at } else { right };
    let detail = Regular.shorten(detail, end - x - 2.0 * PADDING);
    painter.text(&detail, (x + PADDING, middle), Regular, weak);
    if end < right {
        painter.text(remark, (remark_at, middle), Regular, weak);
    }
}

fn bar(
    painter: &mut Painter,
    workspaces: &[Workspace],
    here: Option<Workspace>,
    [hint, clock]: [&str; 2],
) {
    let (width, height) = painter.size();
    let middle = height / 2.0;
    painter.rounded([0.0, 0.0, width, height], 0.0, SURFACE);
    for (index, workspace) in workspaces.iter().enumerate() {
        let (left, span) = pill(index);
        let (ground, ink) = match Some(*workspace) == here {
            false if workspace.is_urgent => (ALARM, INK),
            true if workspace.focused => (TEXT, INK),
            true => (FAINT, INK),
            false => (RAISED, FAINT),
        };
        painter.rounded([left, middle - 10.0, span, 20.0], 6.0, ground);
        let number = workspace.number.to_string();
        painter.text(&number, (left + (span - Bold.measure(&number)) / 2.0, middle), Bold, ink);
    }
    let arrangement = here.map_or("", |workspace| workspace.arrangement.name()).replace('-', " ");
    let x = painter.text(&arrangement, (pill(workspaces.len()).0 + 6.0, middle), Regular, FAINT);
    let mut right = width - PADDING;
    for (text, colour) in [(clock, TEXT), (hint, FAINT)] {
        let left = right - Regular.measure(text);
        if left > x + PADDING {
            painter.text(text, (left, middle), Regular, colour);
        }
        right = left - 2.0 * PADDING;
    }
}

fn overlay(painter: &mut Painter, heading: &str, rows: &[(String, String)], is_alarm: bool) {
    let (width, height) = painter.size();
    let (border, ink) = if is_alarm { (ALARM, ALARM) } else { (mix(RAISED, FAINT, 0.4), TEXT) };
    painter.rounded([0.0, 0.0, width, height], 12.0, border);
    painter.rounded([1.0, 1.0, width - 2.0, height - 2.0], 11.0, SURFACE);
    let mut middle = OVERLAY_MARGIN + OVERLAY_ROW / 4.0;
    painter.text(heading, (OVERLAY_MARGIN, middle), Bold, ink);
    middle += OVERLAY_ROW / 4.0;
    let column = OVERLAY_MARGIN + key_column(rows);
    // On a low screen the rows move closer together.
    let step = OVERLAY_ROW.min((height - middle - OVERLAY_MARGIN) / rows.len() as f32);
    for (keys, text) in rows {
        middle += step;
        if !keys.is_empty() {
            let keycap = [
                OVERLAY_MARGIN,
                middle - step / 2.0 + 2.0,
                Regular.measure(keys) + 16.0,
                step - 4.0,
            ];
            painter.rounded(keycap, 5.0, RAISED);
            painter.text(keys, (OVERLAY_MARGIN + 8.0, middle), Regular, TEXT);
        }
        let column = if keys.is_empty() { OVERLAY_MARGIN } else { column };
        let text = Regular.shorten(text, width - column - OVERLAY_MARGIN);
        painter.text(&text, (column, middle), Regular, mix(FAINT, TEXT, 0.5));
    }
}

fn no_signal(painter: &mut Painter, camera: &str) {
    let (width, height) = painter.size();
    painter.rounded([0.0, 0.0, width, height], 12.0, ALARM);
    for (text, weight, share) in [("No signal", Bold, 0.36), (camera, Regular, 0.66)] {
        let text = weight.shorten(text, width - 2.0 * PADDING);
        painter.text(&text, ((width - weight.measure(&text)) / 2.0, height * share), weight, INK);
    }
}

fn stall(painter: &mut Painter, tile: &str) {
    let (width, height) = painter.size();
    painter.rounded([0.0, 0.0, width, height], 0.0, ALARM);
    let text = format!("NOT LIVE: {tile} has stopped drawing");
    let text = Bold.shorten(&text, width - 2.0 * PADDING);
    painter.text(&text, ((width - Bold.measure(&text)) / 2.0, height / 2.0), Bold, INK);
}

fn key_column(rows: &[(String, String)]) -> f32 {
    let keys = rows.iter().filter(|(keys, _)| !keys.is_empty());
    keys.map(|(keys, _)| Regular.measure(keys) + 40.0).fold(0.0, f32::max)
}

fn mix(from: Rgb, to: Rgb, share: f32) -> Rgb {
    std::array::from_fn(|i| (f32::from(from[i]) * (1.0 - share) + f32::from(to[i]) * share) as u8)
}
