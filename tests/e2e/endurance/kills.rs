//! Dormer is killed at random points while guests make random requests. `scripts/soak` runs this at
//! full length, and `DORMER_SEED` repeats a run's choices.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{env, thread};

use dormer_guest::camera::{Camera, Event};
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, Request};
use dormer_sim::{DisplayConfig, Usage};
use fastrand::Rng;

use super::{at_rest, expect_resources, length};
use crate::PATIENCE;
use crate::fixture::*;

const CONFIG: &str = "[[camera]]\nname = 'rear'\ndevice = 'test'\nmode = '64x48@200'\n\
    timeout-ms = 30000\ntile = false\n";
const OPTIONS: &str = "--size 320x200 --renderer software";
const CONNECTORS: usize = 2;
const BUFFERS_MAX: usize = 6;

/// A request that takes effect twice is refused the second time, and one that is lost never gets its
/// answer. Each event has to come once and in order.
struct DisplayGuest {
    display: Display,
    framebuffers: Vec<Framebuffer>,
    /// Each connector's flips that have yet to get their event.
    flips: [VecDeque<u64>; CONNECTORS],
}

impl DisplayGuest {
    fn step(&mut self, rng: &mut Rng) {
        let (connector, count) = (rng.usize(..CONNECTORS), self.framebuffers.len());
        let chosen = rng.usize(..count.max(1));
        match rng.u8(..8) {
            choice if count == 0 || choice == 0 && count < BUFFERS_MAX => {
                let layout = Layout::packed(Format::Xrgb8888, 64, rng.u32(48..400));
                let created = self.display.create_framebuffer(layout, Geometry::Stated);
                self.framebuffers.push(created.unwrap());
            }
            1 => self.display.destroy_framebuffer(self.framebuffers.swap_remove(chosen)).unwrap(),
            2 => self.display.enable(connector, &self.framebuffers[chosen], (0, 0)).unwrap(),
            3 => assert_eq!(self.display.edid(connector).unwrap().len(), 128),
            _ if self.flips[connector].len() > 8 => self.finish_flips(connector),
            _ => {
                self.display.start_flip(connector, &self.framebuffers[chosen]).unwrap();
                self.flips[connector].push_back(self.framebuffers[chosen].cookie);
            }
        }
    }

    fn finish_flips(&mut self, connector: usize) {
        for cookie in self.flips[connector].drain(..) {
            assert_eq!(self.display.finish_flip(connector).unwrap(), cookie);
        }
    }
}

/// Takes some frames, each of which has to come in a queued buffer and after the one before it.
fn record(camera: &mut Camera, rng: &mut Rng, steps: &AtomicU64) {
    camera.start(rng.u8(2..=4), 0).unwrap();
    let mut last = None;
    for _ in 0..rng.u8(1..40) {
        let Some(Event::Frame(frame)) = camera.event(PATIENCE).unwrap() else { panic!("no frame") };
        assert!(last.replace(frame.seq_num) < Some(frame.seq_num));
        camera.read_frame(frame, &mut Vec::new()).unwrap();
        steps.fetch_add(1, Ordering::Relaxed);
    }
    camera.stop().unwrap();
    camera.request(Request::BufRequest(0)).unwrap();
}

/// Lets a random part of `most` pass. It spins, as a timer would round the moment.
fn pass_part_of(most: Duration, rng: &mut Rng) {
    let end = Instant::now() + most.mul_f64(rng.f64());
    while Instant::now() < end {
        thread::yield_now();
    }
}

#[test]
fn no_request_is_lost_or_takes_effect_twice_wherever_the_backend_is_killed() {
    let seed = env::var("DORMER_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut rng = Rng::with_seed(seed);
    let mut session = Session::start_as_service(CONFIG, OPTIONS);
    let idle = at_rest(&session);

    let mut toolstack = session.machine.toolstack().unwrap();
    let (mut devices, mut displays, mut cameras) = (Vec::new(), Vec::new(), Vec::new());
    for (name, be_alloc) in [("own-pages", false), ("be-alloc", true)] {
        let domain = toolstack.create_domain(name).unwrap();
        let connectors = (0..CONNECTORS).map(|index| (index.to_string(), (64, 48))).collect();
        let config = DisplayConfig { backend: 0, be_alloc, connectors };
        devices.push(toolstack.attach_display(domain, &config).unwrap());
        let flag = if be_alloc { "--be-alloc" } else { "" };
        session
            .run(&format!("dormer camera attach {name} rear --size 64x48 --rate 200 {flag}"))
            .unwrap();
        let xen = session.machine.domain(domain).unwrap();
        let display = Display::connect(xen.clone(), 0, None).unwrap();
        displays.push(DisplayGuest {
            display,
            framebuffers: Vec::new(),
            flips: Default::default(),
        });
        cameras.push(Camera::connect(Arc::clone(&xen) as _, 0, Some(cameraif::VERSION)).unwrap());
    }
    let mut xenstore = session.watch_xenstore();

    let (steps, is_over) = (&AtomicU64::new(0), &AtomicBool::new(false));
    let is_running = || !is_over.load(Ordering::Relaxed);
    thread::scope(|scope| {
        let _stop = scopeguard::guard((), |()| is_over.store(true, Ordering::Relaxed));
        let mut guests = Vec::new();
        for (guest, camera) in displays.iter_mut().zip(&mut cameras) {
            let (mut display_rng, mut camera_rng) = (rng.fork(), rng.fork());
            guests.push(scope.spawn(move || {
                while is_running() {
                    guest.step(&mut display_rng);
                    steps.fetch_add(1, Ordering::Relaxed);
                }
                (0..CONNECTORS).for_each(|connector| guest.finish_flips(connector));
            }));
            guests.push(scope.spawn(move || {
                while is_running() {
                    record(camera, &mut camera_rng, steps);
                }
            }));
        }
        let mut start_time = Duration::ZERO;
        for _ in 0..length(40, 1000) {
            session.kill();
            let (started, before) = (Instant::now(), steps.load(Ordering::Relaxed));
            session.spawn_dormer(OPTIONS);
            // One kill in four comes while it starts and resumes.
            if rng.u8(..4) == 0 {
                pass_part_of(start_time, &mut rng);
                continue;
            }
            while steps.load(Ordering::Relaxed) < before + 8 {
                assert!(guests.iter().all(|guest| !guest.is_finished()), "a guest has failed");
                thread::yield_now();
            }
            start_time = started.elapsed();
            pass_part_of(Duration::from_millis(60), &mut rng);
        }
    });
    println!("seed {seed}: {} steps", steps.load(Ordering::Relaxed));
    xenstore.assert_unchanged();

    session.wait_for_start();
    for (guest, status) in displays.iter_mut().zip(session.status().guests) {
        assert_eq!((status.buffers, status.last_error), (guest.framebuffers.len(), None));
        for connector in &mut guest.display.connectors {
            assert_eq!(connector.link.try_event().unwrap(), None);
        }
        let shown = guest.framebuffers.first().map(|it| it.cookie);
        for framebuffer in guest.framebuffers.iter().filter(|it| Some(it.cookie) == shown) {
            guest.display.enable(0, framebuffer, (0, 0)).unwrap();
            dormer_guest::test_card::fill(framebuffer, 0..48, |_| GREEN);
            guest.display.flip(0, framebuffer).unwrap();
            let tile = session.screenshot(Some(&format!("{}/0", status.name)), None);
            assert_eq!(has_pixels(&tile, &[((0, 0), GREEN), ((63, 47), GREEN)], 0), Ok(()));
        }
    }
    for (device, name) in devices.iter().zip(["own-pages", "be-alloc"]) {
        session.run(&format!("dormer camera detach {name}")).unwrap();
        toolstack.detach(device).unwrap();
    }
    drop((displays, cameras));
    session.wait_for("the guests to go", |status| status.guests.is_empty());
    expect_resources(&session, idle);
    assert_eq!(session.manager.as_ref().unwrap().store().len(), 0);
    assert_eq!(session.state_files(), ["crashes", "layout.checkpoint"]);
    for domain in 0..3 {
        let usage = session.machine.usage(domain);
        assert_eq!(Usage { revoked_while_mapped: 0, ..usage }, Usage::default(), "domain {domain}");
    }
}
