//! A simulated guest with two frames drawn beforehand.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pixels::{Format, Layout};
use dormer_sim::{Device, DisplayConfig, Machine};
use dormer_xen::DomainId;

use crate::clock::{self, Time};
use crate::workload::{Frames, Size};

pub struct Guest {
    name: String,
    display: Display,
    framebuffers: Vec<Framebuffer>,
    shown: usize,
}

#[derive(Clone, Copy)]
pub struct Flip {
    pub request: Time,
    pub event: Time,
}

impl Guest {
    pub fn start(machine: &Machine, name: String, frames: &Frames) -> Result<Self> {
        let (domain, _) = add_display(machine, &name, frames.size)?;
        let mut display = Display::connect(machine.domain(domain)?, 0, None)?;
        let layout = Layout::packed(Format::Xrgb8888, frames.size.0, frames.size.1);
        let mut framebuffers = Vec::new();
        for pixels in &frames.pixels {
            let framebuffer = display.create_framebuffer(layout, Geometry::Stated)?;
            framebuffer.write(0, pixels);
            framebuffers.push(framebuffer);
        }
        display.enable(0, &framebuffers[0], (0, 0))?;
        Ok(Self { name, display, framebuffers, shown: 0 })
    }

    /// Flips to its other frame, and waits for the event.
    pub fn flip(&mut self) -> Result<Flip> {
        clock::check_interrupt()?;
        self.shown ^= 1;
        let request = clock::now();
        let result = self.display.flip(0, &self.framebuffers[self.shown]);
        result.with_context(|| format!("{} cannot flip", self.name))?;
        Ok(Flip { request, event: clock::now() })
    }

    /// Flips again as soon as each event comes, at least once and until `is_done`.
    fn flip_until(&mut self, is_done: impl Fn() -> bool) -> Result<Vec<Flip>> {
        let mut flips = vec![self.flip()?];
        while !is_done() {
            flips.push(self.flip()?);
        }
        Ok(flips)
    }

    /// Sets its mode again, which leaves it with one buffer, as a console has.
    pub fn stop_flipping_pages(&mut self) -> Result<()> {
        Ok(self.display.enable(0, &self.framebuffers[self.shown], (0, 0))?)
    }

    pub fn show(&mut self, frame: usize) -> Result<()> {
        if self.shown != frame {
            self.flip()?;
        }
        Ok(())
    }
}

/// A new domain with the connector `main`, whose frontend has yet to connect.
pub fn add_display(machine: &Machine, name: &str, size: Size) -> Result<(DomainId, Device)> {
    let mut toolstack = machine.toolstack()?;
    let domain = toolstack.create_domain(name)?;
    let config = DisplayConfig { connectors: vec![("main".into(), size)], ..Default::default() };
    Ok((domain, toolstack.attach_display(domain, &config)?))
}

/// Has all the guests flip for `length`, and returns each one's flips.
pub fn flip_for(guests: &mut [Guest], length: Duration) -> Result<Vec<Vec<Flip>>> {
    let end = clock::now() + length;
    Ok(flip_during(guests, || clock::sleep_until(end))?.1)
}

/// Has each guest flip on a thread of its own for as long as `work` takes.
pub fn flip_during<T>(
    guests: &mut [Guest],
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, Vec<Vec<Flip>>)> {
    let working = Arc::new(());
    let watch = Arc::downgrade(&working);
    std::thread::scope(|scope| {
        let is_done = || watch.strong_count() == 0;
        let threads = guests.iter_mut().map(|guest| scope.spawn(move || guest.flip_until(is_done)));
        let threads: Vec<_> = threads.collect();
        let result = work();
        // Unlike a flag, this also stops the guests if `work` panics.
        drop(working);
        let flips = threads.into_iter().map(|thread| thread.join().expect("a guest panicked"));
        let flips: Result<_> = flips.collect();
        Ok((result?, flips?))
    })
}
