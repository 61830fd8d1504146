//! `dormer-guest display`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::Context;
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_guest::test_card;
use dormer_pixels::{Format, Layout};
use dormer_xen::Hypervisor;

const FRAME_WITHOUT_FLIPS: Duration = Duration::from_micros(16_667);

#[derive(clap::Args)]
pub struct Options {
    /// The number of the vdispl device
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub device: u32,
    /// The pixel format, as a DRM fourcc
    #[arg(long, value_name = "FOURCC", default_value_t = Format::Xrgb8888)]
    format: Format,
    /// What to write into the `version` node [default: nothing, like Linux]
    #[arg(long, value_name = "VERSION")]
    protocol: Option<String>,
    /// Start the pixels this far into each buffer (`data_ofs`)
    #[arg(long, value_name = "BYTES", default_value_t = 0)]
    data_offset: u16,
    /// Create buffers with a width, height and depth of zero
    #[arg(long)]
    zero_geometry: bool,
    /// Draw into the buffer on show, and never flip
    #[arg(long)]
    no_flips: bool,
    /// Keep the ring full of flips, and wait for none of them
    #[arg(long, conflicts_with = "no_flips")]
    flood: bool,
    /// At the end, destroy the buffers without turning their connectors off first
    #[arg(long)]
    destroy_on_show: bool,
    /// Save the first connector's EDID
    #[arg(long, value_name = "FILE")]
    edid: Option<PathBuf>,
    /// Stop after this long [default: run until interrupted]
    #[arg(long, value_name = "S")]
    seconds: Option<u64>,
}

pub fn run(xen: Arc<dyn Hypervisor>, options: &Options) -> anyhow::Result<()> {
    let mut display = Display::connect(xen, options.device, options.protocol.as_deref())?;
    let shown = show(&mut display, options);
    let closed = display.close();
    shown.and(closed.map_err(Into::into))
}

fn show(display: &mut Display, options: &Options) -> anyhow::Result<()> {
    if let Some(path) = &options.edid {
        let edid = display.edid(0)?;
        fs::write(path, edid).with_context(|| format!("cannot write {}", path.display()))?;
    }
    let mut chains = Vec::new();
    for connector in 0..display.connectors.len() {
        let buffers = if options.no_flips { 1 } else { 2 };
        let chain = (0..buffers).map(|_| create_card(display, connector, options));
        let chain = chain.collect::<anyhow::Result<Vec<_>>>()?;
        display.enable(connector, &chain[0], (0, 0))?;
        chains.push(chain);
    }

    let start = Instant::now();
    let mut frames = 0u32;
    while !crate::is_interrupted()
        && options.seconds.is_none_or(|seconds| start.elapsed().as_secs() < seconds)
    {
        frames = frames.wrapping_add(1);
        for (connector, chain) in chains.iter().enumerate() {
            let framebuffer = &chain[frames as usize % chain.len()];
            test_card::move_marker(framebuffer, frames);
            if options.flood {
                display.flood(connector, framebuffer)?;
            } else if !options.no_flips {
                display.start_flip(connector, framebuffer)?;
            }
        }
        if options.no_flips {
            thread::sleep(FRAME_WITHOUT_FLIPS);
        } else if !options.flood {
            (0..chains.len()).try_for_each(|connector| display.finish_flip(connector).map(drop))?;
        }
    }
    let rate = f64::from(frames) / start.elapsed().as_secs_f64();

    for (connector, chain) in chains.into_iter().enumerate() {
        if !options.destroy_on_show {
            display.disable(connector)?;
        }
        chain.into_iter().try_for_each(|framebuffer| display.destroy_framebuffer(framebuffer))?;
    }
    Ok(writeln!(io::stdout(), "{frames} frames, {rate:.1} Hz")?)
}

fn create_card(
    display: &mut Display,
    connector: usize,
    options: &Options,
) -> anyhow::Result<Framebuffer> {
    let connector = &display.connectors[connector];
    let packed = Layout::packed(options.format, connector.width, connector.height);
    let layout = Layout { offset: options.data_offset.into(), ..packed };
    let geometry = if options.zero_geometry { Geometry::Zero } else { Geometry::Stated };
    let framebuffer = display.create_framebuffer(layout, geometry)?;
    test_card::draw(&framebuffer);
    Ok(framebuffer)
}
