//! One of the demo's guests: the real frontends, on the simulator.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use dormer_guest::Error;
use dormer_guest::camera::{Camera, Event};
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pictures::{Painter, Subject};
use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, Mode, Settings, Shape};
use dormer_sim::Domain;
use dormer_xen::DomainId;
use rustix::process::{Signal, set_parent_process_death_signal};

const CAMERA_BUFFERS: u8 = 2;
const BORDER: usize = 4;

/// The simulator numbers its guests from 1.
pub fn subject_of(domain: DomainId) -> Subject {
    Subject::ALL[usize::from(domain.saturating_sub(1)) % Subject::ALL.len()]
}

/// A camera whose frames suit a corner of a screen of this size.
pub fn camera_settings(camera: &str, (width, height): (u32, u32)) -> Settings {
    let pixel_format = Format::Xrgb8888.v4l2().unwrap_or_default();
    let shape = Shape { pixel_format, width: width / 3, height: height / 3 };
    Settings {
        unique_id: camera.to_owned(),
        be_alloc: false,
        max_buffers: CAMERA_BUFFERS,
        controls: Vec::new(),
        modes: vec![Mode { shape, rates: Vec::new() }],
    }
}

pub fn run(simulator: &Path, domain: DomainId) -> Result<()> {
    set_parent_process_death_signal(Some(Signal::KILL))?;
    let xen = Arc::new(Domain::connect(simulator, domain)?);
    let mut inset = match Camera::connect(xen.clone(), 0, Some(cameraif::VERSION)) {
        Err(Error::NoDevice(_)) => None,
        camera => Some(Inset::start(camera?)?),
    };
    let mut display = Display::connect(xen, 0, None)?;
    let connector = &display.connectors[0];
    let layout = Layout::packed(Format::Xrgb8888, connector.width, connector.height);
    let mut painter = Painter::new(subject_of(domain), layout.width, layout.height);
    let mut create = || display.create_framebuffer(layout, Geometry::Stated);
    let framebuffers = [create()?, create()?];
    display.enable(0, &framebuffers[1], (0, 0))?;

    let start = Instant::now();
    for (index, framebuffer) in framebuffers.iter().enumerate().cycle() {
        let write = &mut |offset, pixels: &[u8]| framebuffer.write(offset, pixels);
        painter.paint(start.elapsed(), index, write);
        if let Some(inset) = &inset {
            inset.paint(framebuffer);
        }
        display.start_flip(0, framebuffer)?;
        // While the flip waits, so as not to delay the next.
        inset.iter_mut().try_for_each(Inset::receive)?;
        display.finish_flip(0)?;
    }
    Ok(())
}

/// The camera's newest frame, in the top right corner of the screen.
struct Inset {
    camera: Camera,
    stride: usize,
    pixels: Vec<u8>,
}

impl Inset {
    fn start(mut camera: Camera) -> Result<Self, Error> {
        let stride = camera.layout()?.plane_stride[0] as usize;
        camera.start(CAMERA_BUFFERS, 0)?;
        Ok(Self { camera, stride, pixels: Vec::new() })
    }

    fn receive(&mut self) -> Result<(), Error> {
        while let Some(Event::Frame(frame)) = self.camera.event(Duration::ZERO)? {
            self.camera.read_frame(frame, &mut self.pixels)?;
        }
        Ok(())
    }

    fn paint(&self, framebuffer: &Framebuffer) {
        let Layout { stride, height, .. } = framebuffer.layout;
        let (margin, white) = (height as usize / 32, vec![0xff; self.stride + 8 * BORDER]);
        let corner = margin * stride + stride.saturating_sub(white.len() + 4 * margin);
        let (rows, side) = (self.pixels.chunks(self.stride), &white[..4 * BORDER]);
        for y in (0..BORDER).flat_map(|y| [y, y + BORDER + rows.len()]).filter(|_| rows.len() > 0) {
            framebuffer.write(corner + y * stride, &white);
        }
        for (y, row) in (BORDER..).zip(rows) {
            for (x, part) in [(0, side), (side.len(), row), (side.len() + row.len(), side)] {
                framebuffer.write(corner + y * stride + x, part);
            }
        }
    }
}
