//! The capture thread against a device that the tests plug in, feed with frames and break.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use dormer_pixels::{Format, Layout};

use crate::Viewer;
use crate::colour::Colour;
use crate::device::{Device, DeviceControls, DeviceEvents, InputState};
use crate::frame::Pixels;
use crate::{Camera, Control, ControlError, ControlInfo, Frame, Mode, Settings, Signal, Source};
use dormer_base::BufferPool;
use dormer_base::EventFd;

const TIMEOUT: Duration = Duration::from_secs(20);
const QUEUE_LENGTH: u8 = 6;

pub fn frame(sequence: u64) -> Frame {
    picture(sequence, 0)
}

fn picture(sequence: u64, luma: u8) -> Frame {
    let layout = Layout::packed(Format::Yuyv, 2, 2);
    let memory = BufferPool::new(layout.size()).fill(|bytes, _| {
        bytes[0] = luma;
        Ok(())
    });
    Frame::new(
        Pixels::Private { memory: memory.unwrap(), why: "" },
        layout,
        sequence,
        Duration::ZERO,
    )
}

#[derive(Default)]
struct Hardware {
    unplugged: bool,
    opened: u32,
    /// What the next wait delivers.
    next: Option<Result<u32, &'static str>>,
    /// The pictures that it sends in turn, for ever.
    cycle: VecDeque<u8>,
    /// How long after each start it sends nothing.
    warm_up: Duration,
    starts: u32,
    input: InputState,
    brightness: i64,
    touched: bool,
}

/// Holding its lock blocks every call, as a stuck driver would.
#[derive(Clone, Default)]
struct Fake {
    hardware: Arc<Mutex<Hardware>>,
    streams_from: Option<Instant>,
}

impl Fake {
    fn lock(&self) -> MutexGuard<'_, Hardware> {
        self.hardware.lock().unwrap()
    }

    fn present(&self) -> Result<MutexGuard<'_, Hardware>, String> {
        Some(self.lock()).filter(|hardware| !hardware.unplugged).ok_or("unplugged".into())
    }
}

impl Device for Fake {
    fn device_controls(&self) -> Arc<dyn DeviceControls> {
        Arc::new(self.clone())
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Mode, String> {
        Ok(Colour::default().mode(u32::from_le_bytes(*b"YUYV"), (2, 2), settings.interval()))
    }

    fn start(&mut self) -> Result<(), String> {
        self.lock().starts += 1;
        let warm_up = self.lock().warm_up;
        self.streams_from = Some(Instant::now() + warm_up);
        Ok(())
    }

    fn stop(&mut self) {
        self.streams_from = None;
    }

    fn queue_length(&self) -> usize {
        QUEUE_LENGTH.into()
    }

    fn wait(&mut self, eventfd: &EventFd, until: Instant) -> Result<DeviceEvents, String> {
        eventfd.wait(Some(until.min(Instant::now() + Duration::from_millis(5))));
        let mut hardware = self.present()?;
        let is_streaming = self.streams_from.is_some_and(|time| time <= Instant::now());
        let mut frame = hardware
            .next
            .take_if(|_| is_streaming)
            .map(|next| next.map(|number| frame(number.into())));
        if let Some(luma) = hardware.cycle.pop_front_if(|_| is_streaming) {
            hardware.cycle.push_back(luma);
            frame = Some(Ok(picture(0, luma)));
        }
        let input = hardware.input.clone();
        if input == InputState::Changed {
            hardware.input = InputState::Good;
        }
        let touched = std::mem::take(&mut hardware.touched);
        Ok(DeviceEvents {
            frame,
            input,
            controls: touched.then_some(Control::Brightness).into_iter().collect(),
        })
    }
}

impl DeviceControls for Fake {
    fn describe(&self, kind: Control) -> io::Result<Option<ControlInfo>> {
        let (read_only, write_only, volatile) = (kind == Control::Hue, false, false);
        let info = ControlInfo {
            kind,
            min: 0,
            max: 9,
            step: 1,
            default: 0,
            read_only,
            write_only,
            volatile,
        };
        Ok(matches!(kind, Control::Brightness | Control::Hue).then_some(info))
    }

    fn get(&self, kind: Control) -> io::Result<i64> {
        Ok(if kind == Control::Brightness { self.lock().brightness } else { 0 })
    }

    fn set(&self, _: Control, value: i64) -> io::Result<i64> {
        self.lock().brightness = value;
        Ok(value)
    }
}

struct Rig {
    fake: Fake,
    camera: Camera,
    viewer: Viewer,
    woken: Receiver<()>,
}

impl Rig {
    fn watching(timeout: Duration) -> Self {
        Self::watching_with(
            Settings { timeout: Some(timeout), ..Settings::new(Source::Test) },
            Hardware::default(),
        )
    }

    fn watching_with(settings: Settings, hardware: Hardware) -> Self {
        let fake = Fake { hardware: Arc::new(hardware.into()), streams_from: None };
        let device = fake.clone();
        let open = move |_: &Source| {
            device.present()?.opened += 1;
            Ok(Box::new(device.clone()) as _)
        };
        let camera = Camera::with_opener("fake", settings, Box::new(open)).unwrap();
        let (wake, woken) = channel();
        let viewer = camera.viewer(Arc::new(move || _ = wake.send(())));
        viewer.set_watching(true);
        viewer.wait_for_probe(TIMEOUT);
        Self { fake, camera, viewer, woken }
    }

    /// Looks again only when woken, so a missing wake fails the test.
    fn until(&self, condition: impl Fn(&Viewer) -> bool) {
        while !condition(&self.viewer) {
            self.woken.recv_timeout(TIMEOUT).expect("no wake came");
        }
    }

    fn capture(&self, number: u32) {
        let before = self.camera.status().frames;
        self.fake.lock().next = Some(Ok(number));
        self.until(|_| self.camera.status().frames > before);
    }

    fn sequence_of(&self, number: u32) -> u64 {
        self.capture(number);
        self.viewer.frame().unwrap().sequence()
    }

    fn unplug(&self) {
        self.fake.lock().unplugged = true;
        self.until(|viewer| viewer.signal() == Signal::Lost("unplugged".into()));
    }
}

#[test]
fn an_unplug_withdraws_the_frame_and_a_replug_heals() {
    let rig = Rig::watching(TIMEOUT);
    let before = rig.sequence_of(70);
    rig.unplug();
    assert!(rig.viewer.frame().is_none());
    assert!(rig.viewer.mode().is_some());

    *rig.fake.lock() = Hardware::default();
    assert_eq!(rig.sequence_of(0), before + 1);
}

#[test]
fn an_unplug_is_noticed_while_nobody_watches() {
    let rig = Rig::watching(TIMEOUT);
    rig.viewer.set_watching(false);
    rig.until(|viewer| viewer.signal() == Signal::Idle);
    rig.unplug();
    *rig.fake.lock() = Hardware::default();
    rig.until(|viewer| viewer.signal() == Signal::Idle);
}

#[test]
fn sequence_numbers_show_drops_and_survive_a_driver_that_wraps_or_restarts() {
    let rig = Rig::watching(TIMEOUT);
    let numbers = [u32::MAX - 1, u32::MAX, 0, 4, 4, 1];
    assert_eq!(numbers.map(|number| rig.sequence_of(number)), [1, 2, 3, 7, 8, 9]);
}

#[test]
fn a_stream_without_good_frames_is_lost_and_then_reopened() {
    let rig = Rig::watching(Duration::from_millis(100));
    rig.capture(0);
    rig.fake.lock().next = Some(Err("noise"));
    rig.until(|viewer| viewer.signal() == Signal::Lost("no frame came for 100 ms".into()));
    rig.until(|viewer| {
        viewer.signal() == Signal::Lost("the camera gives no picture: noise".into())
    });
    rig.capture(0);
    assert_eq!(rig.fake.lock().opened, 2);
}

#[test]
fn a_camera_that_takes_seconds_for_its_first_frame_is_not_reopened() {
    let hardware =
        Hardware { warm_up: Duration::from_secs(3), cycle: [0].into(), ..Hardware::default() };
    let rig = Rig::watching_with(
        Settings { timeout: Some(TIMEOUT / 20), ..Settings::default() },
        hardware,
    );
    rig.until(|viewer| viewer.signal() == Signal::Live);
    assert_eq!(rig.fake.lock().opened, 1);
}

#[test]
fn an_input_without_a_signal_withdraws_the_frame_at_once_and_a_new_source_restarts_the_stream() {
    let rig = Rig::watching(TIMEOUT);
    rig.capture(0);
    rig.fake.lock().input = InputState::NoSignal("cut".into());
    rig.until(|viewer| viewer.signal() == Signal::Lost("cut".into()));
    assert!(rig.viewer.frame().is_none());

    rig.fake.lock().input = InputState::Changed;
    rig.fake.lock().cycle = [0].into();
    rig.until(|viewer| viewer.signal() == Signal::Live);
    let hardware = rig.fake.lock();
    assert_eq!((hardware.opened, hardware.starts), (1, 2));
}

#[test]
fn a_frozen_frame_or_cycle_of_buffers_is_a_lost_signal_and_is_never_shown_after_a_start() {
    let settings = Settings { detects_freeze: true, ..Settings::default() };
    let cycle = (0..QUEUE_LENGTH).collect();
    let rig = Rig::watching_with(settings, Hardware { cycle, ..Hardware::default() });
    let is_frozen = |viewer: &Viewer| viewer.signal() == Signal::Lost(crate::signal::FROZEN.into());
    rig.until(is_frozen);
    assert_eq!(rig.camera.status().frames, 0);
    for frozen in [vec![7], vec![7, 8, 7], vec![7, 8, 9], (0..64).collect()] {
        rig.fake.lock().cycle = (100..=255).collect();
        rig.until(|viewer| viewer.signal() == Signal::Live);
        rig.fake.lock().cycle = frozen.into();
        rig.until(is_frozen);
    }
}

#[test]
fn a_stuck_driver_neither_freezes_the_picture_nor_blocks_the_owner() {
    let rig = Rig::watching(Duration::from_millis(100));
    rig.capture(0);
    let _stuck = rig.fake.lock();
    while let Some(deadline) = rig.viewer.stale_at() {
        let _ = rig.woken.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
    assert!(matches!(rig.viewer.signal(), Signal::Lost(_)));
    assert!(rig.viewer.frame().is_none());
    drop(rig.camera);
}

#[test]
fn controls_are_remembered_while_unplugged_and_restored_after() {
    let rig = Rig::watching(TIMEOUT);
    rig.viewer.set_control(Control::Brightness, 7).unwrap();
    rig.unplug();
    assert_eq!(rig.viewer.controls().len(), 2);
    assert_eq!(rig.viewer.control(Control::Brightness).unwrap(), 7);
    assert!(matches!(rig.viewer.set_control(Control::Brightness, 1), Err(ControlError::NoCamera)));

    *rig.fake.lock() = Hardware::default();
    rig.capture(0);
    assert_eq!(rig.fake.lock().brightness, 7);
    assert_eq!(rig.viewer.take_control_changes(), []);
}

#[test]
fn locking_the_controls_undoes_what_viewers_have_set() {
    let hardware = Hardware { brightness: 3, ..Hardware::default() };
    let rig = Rig::watching_with(Settings::default(), hardware);
    for value in [7, 9] {
        rig.viewer.set_control(Control::Brightness, value).unwrap();
    }
    rig.camera.configure(Settings { locks_controls: true, ..Settings::default() });
    rig.until(|viewer| viewer.take_control_changes() == [(Control::Brightness, 3)]);
    assert!(matches!(rig.viewer.set_control(Control::Brightness, 1), Err(ControlError::Locked)));
    assert_eq!(rig.fake.lock().brightness, 3);
}

#[test]
fn viewers_hear_of_another_program_setting_a_control() {
    let rig = Rig::watching(TIMEOUT);
    *rig.fake.lock() = Hardware { brightness: 3, touched: true, ..Hardware::default() };
    rig.until(|viewer| viewer.take_control_changes() == [(Control::Brightness, 3)]);
}

#[test]
fn absent_and_read_only_controls_cannot_be_set() {
    let rig = Rig::watching(TIMEOUT);
    assert!(matches!(rig.viewer.set_control(Control::Contrast, 1), Err(ControlError::Unknown)));
    assert!(matches!(rig.viewer.set_control(Control::Hue, 1), Err(ControlError::ReadOnly)));
}
