//! `dormer status`.

use anyhow::Result;
use dormer_ipc::{Client, ConfigStatus, Console, FullStatus, Graphics, Request, Status};
use serde::Serialize;
use serde_json::Value;

const MIB: f64 = (1 << 20) as f64;
pub const LAST_GOOD: &str = "running on the last config that worked: ";

pub fn print(client: &mut Client, json: bool) -> Result<()> {
    // As a bare value, so that fields of a newer Dormer pass through.
    let status: Value = client.request(&Request::Status)?;
    let text =
        if json { format!("{status}\n") } else { describe(&serde_json::from_value(status)?) };
    Ok(super::print(text)?)
}

fn describe(full: &FullStatus) -> String {
    let FullStatus { status, graphics, config, consoles, picture_ages, .. } = full;
    let outputs = status.outputs.iter().map(|output| {
        let mode = format!("{}x{} at {:.2} Hz", output.width, output.height, output.refresh_hz);
        let state = if output.active { "on" } else { "away" };
        [output.name.clone(), mode, state.into(), output.frames.to_string()]
    });
    let guests = status.guests.iter().map(|guest| {
        let devices =
            guest.devices.iter().map(|it| format!("{} {} {}", it.kind, it.number, it.state));
        [
            guest.name.clone(),
            guest.domain.to_string(),
            format!("{} Hz", guest.rate_hz),
            guest.missed.to_string(),
            milliseconds(guest.latency_us),
            format!("{} of {}", guest.buffers, guest.max_buffers),
            format!("{:.1} of {} MiB", guest.bytes as f64 / MIB, guest.max_bytes >> 20),
            devices.collect::<Vec<_>>().join(", "),
        ]
    });
    let cameras = status.cameras.iter().map(|camera| {
        let capture = camera.capture.as_ref().map_or("-".into(), |it| {
            format!("{} {}x{} at {:.2} Hz", it.format, it.width, it.height, it.rate_hz)
        });
        let (frames, watchers) = (camera.frames.to_string(), camera.watchers.to_string());
        let age = milliseconds(
            picture_ages.iter().find(|it| it.camera == camera.name).map(|it| it.age_us),
        );
        [
            camera.name.clone(),
            camera.device.clone(),
            capture,
            word(camera.signal),
            frames,
            watchers,
            age,
        ]
    });
    let tiles = status.tiles.iter().map(|tile| {
        let dormer_ipc::Rect { x, y, width, height } = tile.rect;
        let place = tile.output.as_ref().filter(|_| tile.visible);
        [
            format!("{}{}", tile.name, if tile.focused { " *" } else { "" }),
            word(tile.kind),
            place.map_or("hidden".into(), |output| format!("{output} {width}x{height}+{x}+{y}")),
            word(tile.path),
            tile.frames.to_string(),
            tile.missed.to_string(),
        ]
    });
    let scene = status.scene.as_ref().map(|scene| format!(", scene {scene}")).unwrap_or_default();
    let driver = graphics.driver.as_ref().map(|it| format!(" on {it}")).unwrap_or_default();
    let sections = [
        format!("{} mode{scene}, {} renderer{driver}\n", status.mode, status.renderer),
        config_notes(config) + &alarms(full),
        table(["OUTPUT", "MODE", "STATE", "FRAMES"], outputs),
        table(
            ["GUEST", "DOMAIN", "RATE", "MISSED", "LATENCY", "BUFFERS", "MEMORY", "DEVICES"],
            guests,
        ),
        table(["CAMERA", "DEVICE", "CAPTURE", "SIGNAL", "FRAMES", "WATCHERS", "AGE"], cameras),
        table(["TILE", "KIND", "PLACE", "PATH", "FRAMES", "MISSED"], tiles),
        notes(status, graphics) + &console_notes(consoles),
    ];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
}

fn milliseconds(microseconds: Option<u64>) -> String {
    microseconds.map_or("-".into(), |time| format!("{:.1} ms", time as f64 / 1e3))
}

fn alarms(FullStatus { status, session, lost_trigger_devices, .. }: &FullStatus) -> String {
    let stalls = status.tiles.iter().filter(|tile| tile.stalled);
    let stalls = stalls.map(|tile| format!("{} is stalled: it has stopped drawing\n", tile.name));
    let triggers = lost_trigger_devices.iter();
    let triggers =
        triggers.map(|(device, reason)| format!("the trigger on {device} cannot fire: {reason}\n"));
    let notice = session.notice.iter().zip(&session.notice_text);
    let notice = notice.map(|(heading, text)| format!("notice: {heading}: {text}\n"));
    stalls.chain(triggers).chain(notice).collect()
}

fn console_notes(consoles: &[Console]) -> String {
    let note = |it: &Console| {
        Some(format!("{}/console is not shown: {}\n", it.domain, it.reason.as_ref()?))
    };
    consoles.iter().filter_map(note).collect()
}

fn config_notes(config: &ConfigStatus) -> String {
    let effect = if config.is_last_good { LAST_GOOD } else { "the config was not reloaded: " };
    let error = config.refusal.iter().map(|error| format!("{effect}{error}\n"));
    error.chain(config.warnings.iter().map(|warning| format!("warning: {warning}\n"))).collect()
}

fn notes(status: &Status, graphics: &Graphics) -> String {
    let routes = graphics.routes.iter().filter_map(|route| {
        Some(format!("the {} route is not used: {}\n", route.name, route.reason.as_ref()?))
    });
    let reasons = status.tiles.iter().filter_map(|tile| {
        Some(format!("{} is {}: {}\n", tile.name, word(tile.path), tile.reason.as_ref()?))
    });
    let errors = status.guests.iter().filter_map(|guest| {
        Some(format!("{}'s last error: {}\n", guest.name, guest.last_error.as_ref()?))
    });
    let losses = status.cameras.iter().filter_map(|camera| {
        Some(format!("{} has no signal: {}\n", camera.name, camera.reason.as_ref()?))
    });
    let monitors = graphics.monitors.iter().filter_map(|it| {
        Some(format!("{} has {} buffers: {}\n", it.name, it.buffers, it.reason.as_ref()?))
    });
    routes.chain(monitors).chain(reasons).chain(errors).chain(losses).collect()
}

/// The word that JSON has for a value.
fn word(value: impl Serialize) -> String {
    serde_json::to_value(value).unwrap_or_default().as_str().unwrap_or("-").to_owned()
}

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows).collect();
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        format!("{}\n", cells.trim_end())
    };
    if rows.len() > 1 { rows.iter().map(line).collect() } else { String::new() }
}
