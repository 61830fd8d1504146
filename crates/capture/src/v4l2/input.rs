//! The input of a video decoder or a bridge: whether it has a signal, and of what kind.
//!
//! Such a device goes on sending frames when its cable is cut, and never changes its standard or
//! its timings by itself.

use std::time::{Duration, Instant};

use dormer_base::camera::{Input as Choice, Standard};
use rustix::io::Errno;
use v4l2r::bindings::{
    V4L2_IN_CAP_DV_TIMINGS, V4L2_IN_CAP_STD, V4L2_IN_ST_NO_CARRIER, V4L2_IN_ST_NO_H_LOCK,
    V4L2_IN_ST_NO_POWER, V4L2_IN_ST_NO_SIGNAL, V4L2_IN_ST_NO_STD_LOCK, V4L2_IN_ST_NO_SYNC,
    V4L2_IN_ST_NO_V_LOCK, v4l2_dv_timings, v4l2_input, v4l2_rect,
};
use v4l2r::ioctl::{self, EventType, SelectionTarget, SelectionType, SubscribeEventFlags};

use super::node::{Node, errno};
use super::raw::{self, Timings};
use crate::Settings;
use crate::device::InputState;

/// How often the source is measured. Few drivers send an event for every change.
const MEASURE_INTERVAL: Duration = Duration::from_millis(250);
/// Some decoders announce a change each time that they start.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// `V4L2_STD_525_60`.
const SIXTY_HERTZ_STANDARDS: u64 = 0xf900;

const NO_SIGNAL: &str = "has no signal; check the camera's cable and power";
const NO_LOCK: &str = "cannot lock to its signal; check the cable, and the camera's `standard`";
const OUT_OF_RANGE: &str =
    "gets timings that it cannot take; set the camera to another size or rate";
const FAULTS: [(u32, &str); 3] = [
    (V4L2_IN_ST_NO_POWER, "has no power"),
    (V4L2_IN_ST_NO_SIGNAL | V4L2_IN_ST_NO_CARRIER, NO_SIGNAL),
    (
        V4L2_IN_ST_NO_H_LOCK | V4L2_IN_ST_NO_V_LOCK | V4L2_IN_ST_NO_STD_LOCK | V4L2_IN_ST_NO_SYNC,
        NO_LOCK,
    ),
];

pub struct Input {
    index: usize,
    name: String,
    kind: Kind,
    /// What the last measurement found wrong.
    fault: Option<&'static str>,
    selected_at: Instant,
    measure_at: Instant,
    was_announced: bool,
    /// Whether the input's status had a fault when it was last read.
    was_reported: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// A sensor, which has no source to follow.
    Plain,
    Analog {
        is_fixed: bool,
    },
    Digital,
}

/// What comes in, against what the device is set to.
enum Measurement {
    Same,
    /// The device cannot tell, as many cannot while they stream.
    Busy,
    Fault(&'static str),
    Standard(u64),
    Timings(Box<v4l2_dv_timings>),
}

impl Input {
    /// Switches to the config's input, or else takes the current one. `None` if the device has none.
    pub fn select(node: &Node, settings: &Settings) -> Result<Option<Self>, String> {
        let current = raw::input(&node.file).ok();
        let wanted = settings.input.as_ref().map(|choice| find(node, choice)).transpose()?;
        if let Some(index) = wanted.filter(|_| wanted != current) {
            ioctl::s_input(&node.file, index)
                .map_err(|error| node.explain("select its input", errno(error)))?;
        }
        let described = wanted.or(current).and_then(|index| describe(node, index));
        let capabilities = described.map_or(0, |it| it.capabilities);
        let kind = match settings.standard {
            _ if capabilities & V4L2_IN_CAP_STD != 0 => {
                Kind::Analog { is_fixed: settings.standard.is_some() }
            }
            Some(_) => {
                let fix = "remove the camera's `standard`, or choose another `input`";
                return Err(format!("{} is not on an analog input; {fix}", node.path.display()));
            }
            None if capabilities & V4L2_IN_CAP_DV_TIMINGS != 0 => Kind::Digital,
            None => Kind::Plain,
        };
        Ok(described.map(|input| {
            // A device may have no events.
            let event = EventType::SourceChange(input.index);
            let _ = ioctl::subscribe_event(&node.file, event, SubscribeEventFlags::empty());
            let (index, name, now) = (input.index as usize, name_of(&input), Instant::now());
            Self {
                index,
                name,
                kind,
                fault: None,
                selected_at: now,
                measure_at: now,
                was_announced: false,
                was_reported: false,
            }
        }))
    }

    /// Sets the device to its source, while it is not streaming. Returns the source's size if it did.
    pub fn follow(
        &mut self,
        node: &Node,
        named: Option<Standard>,
    ) -> Result<Option<(u32, u32)>, String> {
        let is_new =
            |it: &Standard| raw::standard(&node.file).is_ok_and(|set| set & !it.0 != 0 || set == 0);
        match named
            .filter(is_new)
            .map_or_else(|| self.measure(node), |it| Measurement::Standard(it.0))
        {
            Measurement::Standard(standard) => {
                raw::set_standard(&node.file, standard)
                    .map_err(|error| node.explain("set its standard", error))?;
                Ok(Some((720, if self.is_ntsc(node) { 480 } else { 576 })))
            }
            Measurement::Timings(timings) => {
                let set: Timings = ioctl::s_dv_timings(&node.file, *timings).map_err(|error| {
                    match errno(error) {
                        Errno::INVAL | Errno::RANGE => self.explain(node, OUT_OF_RANGE),
                        error => node.explain("set its timings", error),
                    }
                })?;
                Ok(Some(set.size))
            }
            Measurement::Fault(fault) => {
                self.fault = Some(fault);
                Ok(None)
            }
            Measurement::Same | Measurement::Busy => Ok(None),
        }
    }

    /// Whether it is set to a standard with 525 lines.
    pub fn is_ntsc(&self, node: &Node) -> bool {
        matches!(self.kind, Kind::Analog { .. })
            && raw::standard(&node.file)
                .is_ok_and(|set| set != 0 && set & !SIXTY_HERTZ_STANDARDS == 0)
    }

    /// The frame time of a bridge's timings, which few report as their rate.
    pub fn interval(&self, node: &Node) -> Option<Duration> {
        match self.kind {
            Kind::Plain => None,
            Kind::Analog { .. } if self.is_ntsc(node) => Some(Duration::from_secs(1001) / 30000),
            Kind::Analog { .. } => Some(Duration::from_secs(1) / 25),
            Kind::Digital => ioctl::g_dv_timings::<Timings>(&node.file).ok()?.interval,
        }
    }

    /// The width of the whole picture over its height. `None` where pixels are square.
    pub fn aspect(&self, node: &Node, size: (u32, u32)) -> Option<f64> {
        // The device describes its pixels before it scales them.
        let crop = ioctl::g_selection::<v4l2_rect>(
            &node.file,
            SelectionType::Capture,
            SelectionTarget::Crop,
        );
        let size = crop.map_or(size, |crop| (crop.width, crop.height));
        match (raw::pixel_aspect(&node.file), self.kind) {
            (Some(pixel_aspect), _) => Some(nominal_aspect(size, pixel_aspect)),
            (None, Kind::Analog { .. }) => Some(4.0 / 3.0),
            (None, Kind::Digital) => ioctl::g_dv_timings::<Timings>(&node.file).ok()?.aspect,
            (None, Kind::Plain) => None,
        }
        .filter(|aspect| aspect.is_normal())
    }

    /// Takes note of a source-change event.
    pub fn announce(&mut self, now: Instant) {
        self.measure_at = now;
        self.was_announced |= self.kind != Kind::Plain && now > self.selected_at + SETTLING_TIME;
    }

    /// Says whether the frames of a running stream can be believed.
    pub fn check(&mut self, node: &Node, now: Instant) -> InputState {
        let status = describe(node, self.index).map_or(0, |it| it.status);
        let reported = FAULTS.iter().find(|(bits, _)| status & bits != 0).map(|&(_, fault)| fault);
        // The signal that comes back may be another.
        let has_returned =
            std::mem::replace(&mut self.was_reported, reported.is_some()) && reported.is_none();
        if now >= self.measure_at || has_returned || self.fault.is_some() && reported.is_none() {
            self.measure_at = now + MEASURE_INTERVAL;
            self.fault = match self.measure(node) {
                Measurement::Fault(fault) => Some(fault),
                Measurement::Standard(_) | Measurement::Timings(_) => return InputState::Changed,
                // V4L2 asks for a restart after an event, even if the timings look the same.
                _ if self.was_announced => return InputState::Changed,
                Measurement::Busy if has_returned => return InputState::Changed,
                Measurement::Busy => self.fault,
                Measurement::Same => None,
            };
        }
        let fault = self.fault.filter(|&it| it == OUT_OF_RANGE).or(reported).or(self.fault);
        fault.map_or(InputState::Good, |fault| InputState::NoSignal(self.explain(node, fault)))
    }

    fn explain(&self, node: &Node, fault: &str) -> String {
        format!("the input \"{}\" of {} {fault}", self.name, node.path.display())
    }

    fn measure(&self, node: &Node) -> Measurement {
        let measured =
            match self.kind {
                Kind::Plain | Kind::Analog { is_fixed: true } => Ok(Measurement::Same),
                Kind::Analog { is_fixed: false } => raw::detect_standard(&node.file).map(|found| {
                    // A set that holds the current standard says no more than that it may be right.
                    match raw::standard(&node.file) {
                        _ if found == 0 => Measurement::Fault(NO_SIGNAL),
                        Ok(set)
                            if set & found == 0
                                || spans_both_rates(set) && !spans_both_rates(found) =>
                        {
                            Measurement::Standard(found)
                        }
                        _ => Measurement::Same,
                    }
                }),
                Kind::Digital => ioctl::query_dv_timings(&node.file).map_err(errno).map(
                    |found: v4l2_dv_timings| match ioctl::g_dv_timings::<Timings>(&node.file) {
                        Ok(set) if set.resembles(&found.into()) => Measurement::Same,
                        _ => Measurement::Timings(Box::new(found)),
                    },
                ),
            };
        measured.unwrap_or_else(|error| match error {
            Errno::NOLINK => Measurement::Fault(NO_SIGNAL),
            Errno::NOLCK => Measurement::Fault(NO_LOCK),
            Errno::RANGE => Measurement::Fault(OUT_OF_RANGE),
            Errno::BUSY => Measurement::Busy,
            _ => Measurement::Same,
        })
    }
}

fn spans_both_rates(standards: u64) -> bool {
    standards & SIXTY_HERTZ_STANDARDS != 0 && standards & !SIXTY_HERTZ_STANDARDS != 0
}

fn describe(node: &Node, index: usize) -> Option<v4l2_input> {
    ioctl::enuminput(&node.file, index).ok()
}

fn name_of(input: &v4l2_input) -> String {
    String::from_utf8_lossy(input.name.split(|&byte| byte == 0).next().unwrap_or_default()).into()
}

fn find(node: &Node, choice: &Choice) -> Result<usize, String> {
    let names: Vec<_> =
        (0..256).map_while(|index| describe(node, index)).map(|it| name_of(&it)).collect();
    let found = match choice {
        Choice::Number(index) => Some(*index as usize).filter(|&index| index < names.len()),
        Choice::Name(name) => names.iter().position(|it| it.eq_ignore_ascii_case(name)),
    };
    found.ok_or_else(|| {
        let list: Vec<_> =
            names.iter().enumerate().map(|(index, name)| format!("{index} \"{name}\"")).collect();
        let list = if list.is_empty() { "none".to_owned() } else { list.join(", ") };
        format!("{} has no input {choice}; it has {list}", node.path.display())
    })
}

/// A line of 720 samples has 2.4% of blanking beside its 4:3 or 16:9 picture, which is overlooked.
fn nominal_aspect((width, height): (u32, u32), pixel_aspect: f64) -> f64 {
    let exact = f64::from(width) * pixel_aspect / f64::from(height);
    [4.0 / 3.0, 16.0 / 9.0].into_iter().find(|it| (exact / it - 1.0).abs() < 0.03).unwrap_or(exact)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn television_pictures_are_4_by_3_and_a_part_of_one_keeps_its_pixels_shape() {
        assert_eq!(nominal_aspect((720, 576), 59.0 / 54.0), 4.0 / 3.0);
        assert_eq!(nominal_aspect((720, 480), 10.0 / 11.0), 4.0 / 3.0);
        assert_eq!(nominal_aspect((720, 576), 118.0 / 81.0), 16.0 / 9.0);
        assert_eq!(nominal_aspect((400, 400), 59.0 / 54.0), 59.0 / 54.0);
    }
}
