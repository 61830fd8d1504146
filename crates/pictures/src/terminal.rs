//! A split terminal: a build scrolls by on the left while a monitor runs on the right.

use crate::canvas::{Canvas, Color, Point, Stage, rgb};
use crate::frame::{Frame, Scene};
use crate::motion::{chance, cycle, drift};
use crate::sprite::{Backdrop, Sprite};
use crate::text::{MONO, Readout, Style};

const PAPER: Color = rgb(0x131620);
const RULE: Color = rgb(0x2a3044);
const TEXT: Color = rgb(0xdde3f2);
const DIM: Color = rgb(0x838dab);
const GREEN: Color = rgb(0x7fdc8f);
const BLUE: Color = rgb(0x74b0ff);
const AMBER: Color = rgb(0xf5c56b);
const VIOLET: Color = rgb(0xc79bff);

const FONT_SIZE: f32 = 32.0;
const CELL_WIDTH: f32 = FONT_SIZE * 0.602;
const LINE_HEIGHT: f32 = 43.0;
const LOG_ROWS: usize = 23;
const MONITOR_COLUMN: usize = 57;

const PROMPT: &str = "project ❯ ";
const SECONDS_PER_KEY: f64 = 0.11;
/// Skips to where a screenful has one command's output and the start of another's.
const HEAD_START_SECONDS: f64 = 2.6;

const CORES: usize = 4;
const METER_CELLS: usize = 26;
const GRAPH_COLUMNS: usize = 38;
const PROCESSES: [&str; 7] =
    ["compiler", "linker", "tests", "indexer", "editor", "logger", "shell"];

pub struct Terminal {
    stage: Stage,
    backdrop: Backdrop,
    log: Vec<Line>,
    cursor: Sprite,
    meter: Sprite,
    graph_column: Sprite,
    digits: Readout,
}

/// A line of the log, drawn on the top row.
struct Line {
    sprite: Sprite,
    length: usize,
    /// How many letters at its end are typed one by one.
    typed: usize,
    /// How long it is the last line.
    seconds: f64,
}

impl Terminal {
    pub fn new(stage: Stage) -> Self {
        let cursor = [origin(0, 0).0, origin(0, 0).1 - 29.0, CELL_WIDTH, 37.0];
        let (x, y) = origin(MONITOR_COLUMN + 6, 1);
        let meter = stage.sprite([x, y - 26.0, METER_CELLS as f32 * CELL_WIDTH, 28.0], |canvas| {
            draw_meter(canvas, 1, |part| GREEN.mix(AMBER, part * part));
        });
        let (x, y) = origin(MONITOR_COLUMN, 8);
        let graph_column = stage.sprite([x, y - 20.0, 14.0, 195.0], |canvas| {
            canvas.shade(|(_, down)| {
                VIOLET.mix(BLUE.faded(0.6), ((down - y) / 175.0).clamp(0.0, 1.0))
            });
        });
        Self {
            stage,
            backdrop: stage.backdrop(draw_panes),
            log: log(stage),
            cursor: stage.sprite(cursor, |canvas| canvas.clear(TEXT)),
            meter,
            graph_column,
            digits: Readout::new(stage, style(TEXT), ".%"),
        }
    }

    fn in_cell(&self, sprite: &Sprite, column: usize, row: usize) -> Sprite {
        let (x, y) = (column as f32 * CELL_WIDTH, row as f32 * LINE_HEIGHT);
        sprite.moved(self.stage.pixels(x), self.stage.pixels(y))
    }

    fn show_log(&self, time: f64, sprites: &mut Vec<Sprite>) {
        let mut age =
            (time + HEAD_START_SECONDS) % self.log.iter().map(|it| it.seconds).sum::<f64>();
        let mut newest = 0;
        while newest + 1 < self.log.len() && age >= self.log[newest].seconds {
            age -= self.log[newest].seconds;
            newest += 1;
        }
        let bottom = LOG_ROWS - 1;
        let earlier = self.log.iter().cycle().skip(newest + self.log.len() - bottom);
        sprites
            .extend(earlier.zip(0..bottom).map(|(line, row)| self.in_cell(&line.sprite, 0, row)));

        let line = &self.log[newest];
        let shown = line.length - line.typed.saturating_sub((age / SECONDS_PER_KEY) as usize);
        let typed = line.sprite.revealed(shown as f32 / line.length as f32);
        sprites.push(self.in_cell(&typed, 0, bottom));
        if line.typed > 0 || cycle(time, 0.8) < 0.5 {
            sprites.push(self.in_cell(&self.cursor, shown, bottom));
        }
    }

    fn show_monitor(&self, time: f64, sprites: &mut Vec<Sprite>) {
        // Real monitors sample; this one does so four times a second.
        let sample = (time * 4.0).floor();
        let number = |column, row, text: String| -> Vec<_> {
            self.digits.set(origin(MONITOR_COLUMN + column, row), &text).collect()
        };
        for row in 0..=CORES {
            let load = if row < CORES {
                0.3 + 0.68 * drift(row, sample / 3.0)
            } else {
                0.5 + 0.1 * drift(row, sample / 20.0)
            };
            let lit = (load * METER_CELLS as f32).round() / METER_CELLS as f32;
            sprites.push(self.in_cell(&self.meter.revealed(lit), 0, row));
            sprites.extend(number(34, row + 1, format!("{:3.0}%", load * 100.0)));
        }
        for column in 0..GRAPH_COLUMNS {
            let at = sample + column as f64;
            let idle = 0.65 * drift(10, at / 5.0) + 0.25 * drift(11, at);
            sprites.push(self.in_cell(&self.graph_column.sunk(idle), column, 0));
        }
        for rank in 0..PROCESSES.len() {
            let share =
                88.0 * 0.6_f32.powi(rank as i32) * (0.7 + 0.3 * drift(20 + rank, sample / 2.0));
            sprites.extend(number(25, 16 + rank, format!("{share:5.1}")));
        }
    }
}

impl Scene for Terminal {
    fn backdrop(&self) -> &Backdrop {
        &self.backdrop
    }

    fn frame(&self, time: f64) -> Frame {
        let mut frame = Frame::default();
        self.show_log(time, &mut frame.sprites);
        self.show_monitor(time, &mut frame.sprites);
        frame
    }
}

fn style(color: Color) -> Style {
    Style::new(&MONO, FONT_SIZE, color)
}

/// The left end of a cell's baseline.
fn origin(column: usize, row: usize) -> Point {
    (40.0 + column as f32 * CELL_WIDTH, 56.0 + row as f32 * LINE_HEIGHT)
}

fn print(canvas: &mut Canvas, mut column: usize, row: usize, spans: &[(Color, &str)]) {
    for &(color, text) in spans {
        canvas.text(style(color), origin(column, row), text);
        column += text.chars().count();
    }
}

fn log(stage: Stage) -> Vec<Line> {
    let line = |typed, seconds, spans: &[(Color, &str)]| {
        let length = spans.iter().map(|(_, text)| text.chars().count()).sum();
        let (x, y) = origin(0, 0);
        let area = [x, y - FONT_SIZE, length as f32 * CELL_WIDTH, LINE_HEIGHT];
        Line { sprite: stage.sprite(area, |it| print(it, 0, 0, spans)), length, typed, seconds }
    };
    let command = |text: &str| {
        let seconds = text.len() as f64 * SECONDS_PER_KEY + 0.4;
        line(text.len(), seconds, &[(VIOLET, PROMPT), (TEXT, text)])
    };
    let pause = |index| 0.12 + 0.3 * f64::from(chance(30, index));

    let mut log = vec![command("make build")];
    let modules = "core config lexer parser types cache storage index query planner server client";
    for (index, module) in modules.split(' ').enumerate() {
        let step = format!("[{:2}/12] ", index + 1);
        let (name, took) = (format!("{module:<26}"), format!("{:.2} s", pause(index) * 4.0));
        let words = [(DIM, step.as_str()), (BLUE, "Compiling "), (TEXT, &name), (DIM, &took)];
        log.push(line(0, pause(index), &words));
    }
    log.push(line(0, 0.3, &[(AMBER, "warning: "), (TEXT, "unused variable `retries`")]));
    log.push(line(0, 0.4, &[(GREEN, "Finished "), (TEXT, "12 modules, 1 warning")]));

    log.push(command("make test"));
    let tests = [
        "lexer keeps line numbers",
        "parser accepts nested tables",
        "parser reports a missing bracket",
        "cache evicts the oldest entry",
        "storage survives a short write",
        "index finds keys by prefix",
        "planner prefers the smaller table",
        "server drains before it stops",
        "client retries after a timeout",
    ];
    for (index, test) in tests.into_iter().enumerate() {
        let (name, took) = (format!("{test:<37}"), format!("{:3.0} ms", pause(index + 12) * 300.0));
        log.push(line(0, pause(index + 12), &[(GREEN, "  ✓ ok "), (TEXT, &name), (DIM, &took)]));
    }
    log.push(line(0, 0.4, &[(GREEN, "9 passed"), (TEXT, ", 0 failed")]));
    log.push(command("make clean"));
    log.push(line(0, 0.4, &[(AMBER, "Removed "), (TEXT, "214 files")]));
    log
}

fn draw_meter(canvas: &mut Canvas, row: usize, color: impl Fn(f32) -> Color) {
    for cell in 0..METER_CELLS {
        let (x, y) = origin(MONITOR_COLUMN + 6 + cell, row);
        canvas.panel([x + 2.0, y - 25.0, 14.0, 26.0], 2.0, color(cell as f32 / METER_CELLS as f32));
    }
}

fn draw_panes(canvas: &mut Canvas) {
    canvas.clear(PAPER);
    canvas.panel([1094.0, 24.0, 3.0, 988.0], 0.0, RULE);
    let load = [(AMBER, "Load"), (DIM, "            4 cores, 118 processes")];
    print(canvas, MONITOR_COLUMN, 0, &load);
    for (row, name) in (1..).zip(["cpu0", "cpu1", "cpu2", "cpu3", "mem"]) {
        print(canvas, MONITOR_COLUMN, row, &[(BLUE, name)]);
        draw_meter(canvas, row, |_| RULE);
    }
    print(canvas, MONITOR_COLUMN, 7, &[(AMBER, "Disk writes")]);

    let (x, y) = origin(MONITOR_COLUMN, 15);
    canvas.panel([x - 12.0, y - 33.0, 756.0, LINE_HEIGHT], 4.0, RULE);
    print(canvas, MONITOR_COLUMN, 14, &[(AMBER, "Processes")]);
    print(canvas, MONITOR_COLUMN, 15, &[(TEXT, " PID  COMMAND             CPU%     MEM")]);
    for (rank, name) in PROCESSES.into_iter().enumerate() {
        let id = format!("{:4.0}  ", 1000.0 + 8000.0 * chance(31, rank));
        let memory = format!("{:3.0}M", 20.0 + 800.0 * chance(32, rank) / (1 + rank) as f32);
        let name = format!("{name:<28}");
        print(canvas, MONITOR_COLUMN, 16 + rank, &[(DIM, &id), (GREEN, &name), (DIM, &memory)]);
    }

    canvas.panel([0.0, 1030.0, 1920.0, 50.0], 0.0, RULE);
    canvas.panel([0.0, 1030.0, 215.0, 50.0], 0.0, BLUE);
    canvas.text(style(PAPER), (40.0, 1066.0), "1:build");
    canvas.text(style(DIM), (250.0, 1066.0), "2:edit   3:logs");
    canvas.text(style(TEXT).right_aligned(), (1870.0, 1066.0), "18:42");
}
