//! A simulated guest with two buffers.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pixels::{Format, Layout};
use dormer_sim::{Device, DisplayConfig, Machine};
use dormer_xen::DomainId;

use crate::clock::{self, Time};
use crate::workload::{Animation, Frames, Size};

pub struct Guest {
    name: String,
    pub domain: DomainId,
    display: Display,
    framebuffers: Vec<Framebuffer>,
    shown: usize,
    animation: Option<Animation>,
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
        let animation = frames.animated.map(|subject| Animation::new(subject, frames.size));
        Ok(Self { name, domain, display, framebuffers, shown: 0, animation })
    }

    /// Flips to its other frame, and waits for the event.
    pub fn flip(&mut self) -> Result<Flip> {
        let next = self.shown ^ 1;
        if let Some(animation) = &mut self.animation {
            animation.paint_next(next, &mut |at, run| self.framebuffers[next].write(at, run));
        }
        self.flip_to(next)
    }

    fn flip_to(&mut self, buffer: usize) -> Result<Flip> {
        clock::check_interrupt()?;
        self.shown = buffer;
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
        if let Some(animation) = &mut self.animation {
            animation.paint_still(frame, &mut |at, run| self.framebuffers[frame].write(at, run));
        } else if self.shown == frame {
            return Ok(());
        }
        self.flip_to(frame).map(drop)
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
