//! `dormer-guest camera`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use dormer_guest::Error;
use dormer_guest::camera::{Camera, Event};
use dormer_protocol::cameraif::{self, CONTROLS, Config, ControlInfo, Rate, Request, Shape};
use dormer_protocol::displif::parse_resolution;
use dormer_xen::Hypervisor;

use crate::note;
use crate::sink::Sink;

/// Enough, as each is copied and queued again at once. Two of 1280x720 fit gntalloc's default limit.
const BUFFERS: u8 = 2;
/// How often a silent backend is checked on.
const SILENCE: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("task").required(true).multiple(true)))]
pub struct Options {
    /// A file, a V4L2 output device, or - for standard output
    #[arg(group = "task", value_name = "OUTPUT")]
    output: Option<PathBuf>,
    /// Print the formats and the controls
    #[arg(long, group = "task", conflicts_with = "output")]
    list: bool,
    /// Set a control, as in brightness=160
    #[arg(long, group = "task", value_name = "CONTROL=VALUE", value_parser = parse_setting)]
    set: Vec<(u8, i64)>,
    /// The number of the vcamera device
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub device: u32,
    /// The pixel format, such as YUYV, NV12 or RGB3 [default: the backend's first]
    #[arg(long, value_name = "FOURCC", value_parser = parse_format)]
    format: Option<u32>,
    /// The size of the frames [default: the backend's first]
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    size: Option<(u32, u32)>,
    /// Frames a second, such as 30 or 15/2
    #[arg(long)]
    rate: Option<Rate>,
    /// Stop after this many frames [default: run until interrupted]
    #[arg(long, value_name = "N")]
    frames: Option<u64>,
    /// Write bare frames, in place of Y4M
    #[arg(long)]
    raw: bool,
}

/// What outlasts a connection, as a backend can restart.
struct Recording<'a> {
    options: &'a Options,
    sink: Option<Sink>,
    frames: u64,
    dropped: u64,
}

pub fn run(xen: &Arc<dyn Hypervisor>, options: &Options) -> anyhow::Result<()> {
    let mut recording = Recording { options, sink: None, frames: 0, dropped: 0 };
    loop {
        let mut camera = Camera::connect(xen.clone(), options.device, Some(cameraif::VERSION))?;
        let result = recording.run(&mut camera);
        if result.is_err() && recording.sink.is_some() && !camera.is_connected()? {
            note(format_args!("the backend has gone; connecting again"));
            continue;
        }
        if recording.sink.is_some() {
            note(format_args!("{} frames, {} dropped", recording.frames, recording.dropped));
        }
        let closed = camera.close();
        return result.and(closed.map_err(Into::into));
    }
}

impl Recording<'_> {
    fn run(&mut self, camera: &mut Camera) -> anyhow::Result<()> {
        let options = self.options;
        options.set.iter().try_for_each(|&(kind, value)| set_control(camera, kind, value))?;
        if options.list {
            list(camera)?;
        }
        let Some(output) = &options.output else { return Ok(()) };
        let config = configure(camera, options)?;
        let layout = camera.layout()?;
        camera.start(BUFFERS, 0)?;
        if self.sink.is_none() {
            self.sink = Some(Sink::open(output, config, layout, options.raw)?);
            note(format_args!("recording {} at {} Hz", config.shape, config.rate));
        }
        self.record(camera)
    }

    fn record(&mut self, camera: &mut Camera) -> anyhow::Result<()> {
        let (mut pixels, mut last) = (Vec::new(), None);
        while !crate::is_interrupted()
            && self.options.frames.is_none_or(|wanted| self.frames < wanted)
        {
            match camera.event(SILENCE)? {
                Some(Event::Frame(frame)) => {
                    camera.read_frame(frame, &mut pixels)?;
                    let gap = last.replace(frame.seq_num).map(|it| frame.seq_num.wrapping_sub(it));
                    self.dropped += u64::from(gap.unwrap_or(1).saturating_sub(1));
                    match self.sink.iter_mut().try_for_each(|sink| sink.write(&pixels)) {
                        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
                        written => written.context("cannot write a frame")?,
                    }
                    self.frames += 1;
                }
                Some(Event::Control(change)) => {
                    note(format_args!("{} is now {}", control_name(change.kind), change.value));
                }
                None if camera.is_connected()? => {}
                None => return Err(Error::Closed.into()),
            }
        }
        Ok(())
    }
}

fn configure(camera: &mut Camera, options: &Options) -> anyhow::Result<Config> {
    let is_wanted = |shape: &Shape| {
        options.format.is_none_or(|format| format == shape.pixel_format)
            && options.size.is_none_or(|size| size == (shape.width, shape.height))
    };
    let offered = camera.modes()?.into_iter().map(|mode| mode.shape);
    let shape = [camera.config()?.shape].into_iter().chain(offered).find(is_wanted);
    let shape =
        shape.context("the device has no such format and size; --list shows those it has")?;
    camera.request(Request::ConfigSet(shape))?;
    if let Some(rate) = options.rate {
        camera.request(Request::FrameRateSet(rate))?;
    }
    Ok(camera.config()?)
}

fn set_control(camera: &mut Camera, kind: u8, value: i64) -> anyhow::Result<()> {
    let name = control_name(kind);
    let info = camera.controls()?.into_iter().find(|info| info.kind == kind);
    match info {
        None => bail!("the device has no {name}; --list shows its controls"),
        Some(info) if info.flags & cameraif::CTRL_FLG_RO != 0 => {
            bail!("{name} is read-only; the host's config may keep it from guests")
        }
        Some(ControlInfo { min, max, .. }) if !(min..=max).contains(&value) => {
            bail!("{name} runs from {min} to {max}")
        }
        Some(_) => Ok(camera.set_control(kind, value)?),
    }
}

fn list(camera: &mut Camera) -> anyhow::Result<()> {
    for mode in camera.modes()? {
        let rates: Vec<_> = mode.rates.iter().map(|rate| format!(" {rate}")).collect();
        writeln!(io::stdout(), "{}{}", mode.shape, rates.concat())?;
    }
    for ControlInfo { kind, flags, min, max, step, def_val, .. } in camera.controls()? {
        let words = [
            (cameraif::CTRL_FLG_RO, ", read-only"),
            (cameraif::CTRL_FLG_WO, ", write-only"),
            (cameraif::CTRL_FLG_VOLATILE, ", volatile"),
        ];
        let words: String = words.iter().filter(|it| flags & it.0 != 0).map(|it| it.1).collect();
        let value = camera.control(kind).map_or("?".into(), |value| value.to_string());
        let name = control_name(kind);
        let range = format!("{min} to {max}, step {step}, default {def_val}");
        writeln!(io::stdout(), "{name}={value} ({range}{words})")?;
    }
    Ok(())
}

fn control_name(kind: u8) -> &'static str {
    CONTROLS.get(usize::from(kind)).unwrap_or(&"an unknown control")
}

fn parse_setting(text: &str) -> Result<(u8, i64), String> {
    let parse = |(name, value): (&str, &str)| {
        Some((*cameraif::parse_controls(name).first()?, value.trim().parse().ok()?))
    };
    let advice = || format!("write it like brightness=160, for {}", CONTROLS.join(", "));
    text.to_lowercase().split_once('=').and_then(parse).ok_or_else(advice)
}

fn parse_format(text: &str) -> Result<u32, &'static str> {
    cameraif::parse_fourcc(&text.to_uppercase()).ok_or("write a fourcc, such as YUYV")
}

fn parse_size(text: &str) -> Result<(u32, u32), &'static str> {
    parse_resolution(&text.to_lowercase()).ok_or("write it like 1280x720")
}
