//! The capture thread: it opens the device, streams on demand, and starts over after a failure.

mod freeze;
mod signal_log;
#[cfg(test)]
pub mod tests;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_base::lock;

use self::freeze::{History, Verdict};
use self::signal_log::SignalLog;
use crate::controls::Known;
use crate::device::{Device, DeviceControls, InputState};
use crate::signal::FROZEN;
use crate::state::{Demand, Shared, State};
use crate::{Control, Frame, Mode, Settings, Source, setup};

/// How often a missing device is tried, and an open one looked at: not every driver wakes its
/// readers when it is unplugged.
const TICK: Duration = Duration::from_millis(250);
/// The same where each try starts a setup command.
const SETUP_RETRY: Duration = Duration::from_secs(2);
/// How long a stream that has sent no good frame yet is left alone. Reopening a slow USB camera would only
/// make it start over. The wait doubles each time that it was in vain, up to the second figure.
const FIRST_FRAME_WAIT: RangeInclusive<Duration> =
    Duration::from_secs(10)..=Duration::from_secs(80);
/// A greater step in a driver's frame numbers is a restart of its count, not a run of drops.
const MAX_GAP: u32 = 1 << 16;

pub type Open = Box<dyn FnMut(&Source) -> Result<Box<dyn Device>, String> + Send>;

pub struct Worker {
    shared: Arc<Shared>,
    open: Open,
    signal_log: SignalLog,
    /// The epoch of the settings in use.
    epoch: u64,
    sequence: u64,
    first_frame_wait: Duration,
}

/// A stream from its start to its stop.
struct Run {
    last_good: Instant,
    last_number: Option<u32>,
    last_fault: Option<FrameFault>,
    pixel_aspect: f64,
    /// Set if frames that stay the same count as a lost signal.
    history: Option<History>,
}

/// Why a frame was not delivered.
#[derive(Clone, Copy)]
enum FrameFault {
    Repeated,
    Unusable(&'static str),
}

impl Worker {
    pub fn new(name: &str, shared: Arc<Shared>, open: Open) -> Self {
        Self {
            shared,
            open,
            signal_log: SignalLog::new(name),
            epoch: 0,
            sequence: 0,
            first_frame_wait: *FIRST_FRAME_WAIT.start(),
        }
    }

    pub fn run(mut self) {
        while let Some(settings) = self.wait_for_demand() {
            let mut device = None;
            let script = settings.setup.as_deref().filter(|_| settings.source != Source::Test);
            let result = script
                .map_or(Ok(()), |script| setup::run(script, setup::TIMEOUT))
                .and_then(|()| (self.open)(&settings.source))
                .and_then(|opened| self.serve(device.insert(opened).as_mut(), &settings));
            // Viewers hear first, because closing a broken device can take long.
            self.report(|state| {
                (state.device_controls, state.probed) = (None, result.is_err());
                if let Err(cause) = &result {
                    state.lose(cause.clone());
                }
            });
            drop(device);

            let retry_at = Instant::now() + if script.is_some() { SETUP_RETRY } else { TICK };
            while result.is_err() && self.look().is_some() && Instant::now() < retry_at {
                self.shared.eventfd.wait(Some(retry_at));
            }
        }
    }

    /// Returns the settings once the device is wanted, or `None` when the camera is gone.
    fn wait_for_demand(&mut self) -> Option<Settings> {
        loop {
            let mut state = self.shared.lock();
            if state.removed {
                return None;
            }
            if state.demand(Instant::now()) != Demand::Closed {
                self.epoch = state.epoch;
                return Some(state.settings.clone());
            }
            state.probed = false;
            drop(state);
            self.shared.eventfd.wait(None);
        }
    }

    /// Changes the state, unless the settings have changed under us.
    fn report<T>(&self, change: impl FnOnce(&mut State) -> T) -> Option<T> {
        self.shared.update(|state| (state.epoch == self.epoch).then(|| change(state)))
    }

    /// Whether to stream and when to look again, or `None` if the device is to be closed.
    fn look(&mut self) -> Option<(bool, Instant)> {
        let (now, demand, signal, stale_at) = self.report(|state| {
            let now = Instant::now();
            state.update_signal(now);
            (now, state.demand(now), state.capture.signal(now), state.capture.stale_at())
        })?;
        self.signal_log.note(&signal, now);
        let until = stale_at.map_or(now + TICK, |stale_at| stale_at.min(now + TICK));
        (demand != Demand::Closed).then_some((demand == Demand::Streaming, until))
    }

    /// Runs an open device until it fails or is no longer wanted.
    fn serve(&mut self, device: &mut dyn Device, settings: &Settings) -> Result<(), String> {
        // A camera that has been removed meanwhile must leave the device as it is.
        if self.shared.lock().removed {
            return Ok(());
        }
        let device_controls = device.device_controls();
        for kind in Control::ALL {
            self.restore_control(&*device_controls, kind, settings.locks_controls);
            self.read_control(&*device_controls, kind);
        }
        let mut mode = self.prepare(device, settings)?;
        self.report(|state| {
            (state.device_controls, state.probed) = (Some(device_controls.clone()), true);
            state.update_signal(Instant::now());
        });

        let (mut run, mut just_prepared) = (None, true);
        while let Some((wanted, until)) = self.look() {
            if wanted && run.is_none() {
                // Another program may have changed the format of the idle device.
                if !just_prepared {
                    mode = self.prepare(device, settings)?;
                }
                device.start()?;
                run = Some(Run {
                    last_good: Instant::now(),
                    last_number: None,
                    last_fault: None,
                    pixel_aspect: mode.pixel_aspect(),
                    history: settings.detects_freeze.then(|| History::new(device.queue_length())),
                });
            } else if !wanted && run.take().is_some() {
                device.stop();
            }
            just_prepared = false;

            let events = device.wait(&self.shared.eventfd, until)?;
            if let Some(running) = &mut run {
                let must_restart = match events.input {
                    InputState::Good => self.receive(running, events.frame).map(|()| false)?,
                    InputState::Changed => true,
                    // Some decoders look for another standard only while they are stopped.
                    InputState::NoSignal(cause) => {
                        self.report(|state| state.lose(cause));
                        running.last_good.elapsed() > self.shared.lock().grace()
                    }
                };
                if must_restart {
                    run = None;
                    device.stop();
                }
            }
            for kind in events.controls {
                // Twice, in case a viewer sets it between the first reading and its record.
                self.read_control(&*device_controls, kind);
                self.read_control(&*device_controls, kind);
            }
        }
        Ok(())
    }

    fn prepare(&self, device: &mut dyn Device, settings: &Settings) -> Result<Mode, String> {
        let mode = device.prepare(settings)?;
        let mode = Mode { aspect: settings.aspect.or(mode.aspect), ..mode };
        self.report(|state| state.set_mode(mode));
        Ok(mode)
    }

    fn receive(
        &mut self,
        run: &mut Run,
        frame: Option<Result<Frame, &'static str>>,
    ) -> Result<(), String> {
        let now = Instant::now();
        match frame {
            Some(Ok(frame)) => {
                match run.history.as_mut().map_or(Verdict::New, |it| it.judge(&frame)) {
                    Verdict::New => self.deliver(run, frame, now),
                    Verdict::Repeated => {
                        run.last_fault = Some(FrameFault::Repeated);
                        self.report(State::repeat);
                    }
                    Verdict::Unknown => {}
                }
            }
            Some(Err(fault)) => run.last_fault = Some(FrameFault::Unusable(fault)),
            None => {}
        }
        let has_begun = run.last_number.is_some();
        let grace = self.shared.lock().grace();
        if now < run.last_good + if has_begun { grace } else { grace.max(self.first_frame_wait) } {
            return Ok(());
        }
        if !has_begun {
            self.first_frame_wait = (self.first_frame_wait * 2).min(*FIRST_FRAME_WAIT.end());
        }
        let silence = FrameFault::Unusable("it sends nothing; check its cable and power");
        Err(match run.last_fault.unwrap_or(silence) {
            FrameFault::Repeated => FROZEN.into(),
            FrameFault::Unusable(why) => format!("the camera gives no picture: {why}"),
        })
    }

    fn deliver(&mut self, run: &mut Run, mut frame: Frame, now: Instant) {
        let number = frame.sequence as u32;
        let step = run.last_number.map(|last| number.wrapping_sub(last));
        self.sequence += u64::from(step.filter(|n| (1..MAX_GAP).contains(n)).unwrap_or(1));
        (frame.sequence, frame.pixel_aspect) = (self.sequence, run.pixel_aspect);
        (run.last_good, run.last_number, run.last_fault) = (now, Some(number), None);
        self.report(|state| state.deliver(frame, now));
    }

    /// Gives a control the value that viewers have set. If it has been locked since, undoes that.
    fn restore_control(
        &self,
        device_controls: &dyn DeviceControls,
        kind: Control,
        is_locked: bool,
    ) {
        // A viewer may be in the middle of a change that it began before the lock.
        let _turn = is_locked.then(|| lock(&self.shared.setting));
        let known = self.shared.lock().controls.get(&kind).copied();
        let Some(Known { value, original: Some(original), .. }) = known else { return };
        let value = if is_locked { original } else { value };
        if device_controls.get(kind).ok() != Some(value)
            && let Err(error) = device_controls.set(kind, value)
        {
            tracing::debug!("cannot restore the camera's {kind}: {error}");
        } else if is_locked {
            self.report(|state| _ = state.controls.entry(kind).and_modify(|it| it.original = None));
        }
    }

    fn read_control(&self, device_controls: &dyn DeviceControls, kind: Control) {
        let info = match device_controls.describe(kind) {
            Ok(Some(info)) => info,
            Ok(None) => {
                self.report(|state| state.controls.remove(&kind));
                return;
            }
            // The device is going away, and what we know of it is worth keeping.
            Err(_) => return,
        };
        let value = device_controls.get(kind).ok();
        self.report(|state| {
            let first = Known { info, value: value.unwrap_or(info.default), original: None };
            state.controls.entry(kind).or_insert(first).info = info;
            if let Some(value) = value {
                state.record(kind, value, None);
            }
        });
    }
}
