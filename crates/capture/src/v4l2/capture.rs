//! A V4L2 camera as a [`Device`].

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use v4l2r::QueueDirection;
use v4l2r::bindings::{V4L2_EVENT_SOURCE_CHANGE, v4l2_event};
use v4l2r::ioctl::{self, Capabilities};

use super::deinterlace::{Deinterlacer, Fields};
use super::input::Input;
use super::node::Node;
use super::raw::{Interval, PixFormat};
use super::stream::Stream;
use super::unpack::Unpacker;
use super::{controls, format};
use crate::device::{Device, DeviceControls, DeviceEvents, InputState};
use crate::{Control, Mode, Settings};
use dormer_base::EventFd;

/// The kernel keeps one event for each control, and one for a change of source.
const EVENTS_MAX: usize = Control::ALL.len() + 1;

pub struct Capture {
    node: Arc<Node>,
    input: Option<Input>,
    format: PixFormat,
    prepared: Option<(Unpacker, Option<Deinterlacer>)>,
    clean_caches: bool,
    stream: Option<Stream>,
}

impl Capture {
    pub fn open(path: &Path) -> Result<Self, String> {
        let node = Node::open(path, QueueDirection::Capture)?;
        if !node.capabilities.contains(Capabilities::STREAMING) {
            return Err(format!("{} has no streaming I/O", path.display()));
        }
        controls::subscribe(&node);
        let (input, format, prepared, clean_caches, stream) = Default::default();
        Ok(Self { node: Arc::new(node), input, format, prepared, clean_caches, stream })
    }

    fn take_events(&mut self) -> DeviceEvents {
        let node = &*self.node;
        let mut found = DeviceEvents::default();
        for event in (0..EVENTS_MAX).map_while(|_| ioctl::dqevent::<v4l2_event>(&node.file).ok()) {
            found.controls.extend(controls::of_event(&event));
            if let (V4L2_EVENT_SOURCE_CHANGE, Some(input)) = (event.type_, &mut self.input) {
                input.announce(Instant::now());
                // The colour space can change alone.
                if node.format().is_ok_and(|format| format != self.format) {
                    found.input = InputState::Changed;
                }
            }
        }
        found
    }

    fn check_input(&mut self) -> InputState {
        self.input.as_mut().map(|input| input.check(&self.node, Instant::now())).unwrap_or_default()
    }

    /// Many bridges fail without a signal, which is then the better explanation.
    fn blame_input(&mut self, error: String) -> String {
        match self.check_input() {
            InputState::NoSignal(cause) => cause,
            InputState::Good | InputState::Changed => error,
        }
    }
}

impl Device for Capture {
    fn device_controls(&self) -> Arc<dyn DeviceControls> {
        self.node.clone()
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Mode, String> {
        let node @ Node { file, queue, path, .. } = &*self.node;
        self.input = Input::select(node, settings)?;
        let followed = self.input.as_mut().map(|it| it.follow(node, settings.standard));
        let (source_size, input) = (followed.transpose()?.flatten(), self.input.as_ref());
        let format = format::negotiate(node, settings, source_size)?;
        if let Some(hertz) = settings.hertz {
            // Many devices have one rate only, and the mode tells which.
            let _ = ioctl::s_parm::<_, Interval>(file, Interval::request(*queue, hertz));
        }
        let interval = ioctl::g_parm(file, *queue).ok().and_then(|Interval(interval)| interval);
        let interval = interval.or_else(|| input?.interval(node)).unwrap_or(settings.interval());

        let mode = format.colour.mode(format.fourcc, format.size, interval);
        let unpacker = Unpacker::new(&mode, &format.strides)
            .map_err(|why| format!("{} has an unusable format: {why}", path.display()))?;
        let fields = Fields::of(format.field, input.is_some_and(|it| it.is_ntsc(node)));
        let mode = fields.map_or(mode, |fields| fields.pictures(mode));
        let mode = Mode {
            aspect: input.and_then(|it| it.aspect(node, (mode.width, mode.height))),
            ..mode
        };
        self.prepared = Some((unpacker, fields.map(|fields| Deinterlacer::new(fields, mode))));
        (self.format, self.clean_caches) = (node.format().unwrap_or(format), settings.clean_caches);
        Ok(mode)
    }

    fn start(&mut self) -> Result<(), String> {
        let (unpacker, deinterlacer) = self.prepared.take().expect("each start is prepared");
        let stream = Stream::start(self.node.clone(), unpacker, deinterlacer, self.clean_caches);
        self.stream = Some(stream.map_err(|error| self.blame_input(error))?);
        Ok(())
    }

    fn stop(&mut self) {
        self.stream = None;
    }

    fn queue_length(&self) -> usize {
        self.stream.as_ref().map_or(0, Stream::queue_length)
    }

    fn wait(&mut self, eventfd: &EventFd, until: Instant) -> Result<DeviceEvents, String> {
        let node = self.node.clone();
        let until = self
            .stream
            .as_ref()
            .and_then(Stream::second_field_due)
            .map_or(until, |due| due.min(until));
        // Polling an idle device for frames would start it, for read().
        let frames = if self.stream.is_some() { PollFlags::IN } else { PollFlags::empty() };
        let mut device = vec![PollFd::new(&node.file, frames | PollFlags::PRI)];
        let waited = eventfd.wait_with(&mut device, Some(until));
        waited.map_err(|error| node.explain("wait for it", error))?;
        let events = device[0].revents();
        if events.contains(PollFlags::HUP) {
            return Err(node.explain("wait for it", Errno::NODEV));
        }

        let mut found = if events.contains(PollFlags::PRI) {
            self.take_events()
        } else {
            DeviceEvents::default()
        };
        match (&mut self.stream, events.contains(PollFlags::ERR)) {
            (Some(_), true) => {
                let error = node.dequeue().err().unwrap_or(Errno::IO);
                return Err(self.blame_input(node.explain("capture", error)));
            }
            (Some(stream), false) if events.contains(PollFlags::IN) => {
                found.frame = stream.read()?
            }
            (Some(stream), false) => found.frame = stream.second_field(),
            // Some drivers report an error for as long as they are not streaming.
            (None, true) => {
                node.format().map_err(|error| node.explain("read its format", error))?;
                eventfd.wait(Some(until));
            }
            (None, false) => {}
        }
        // After the frame, so that none which was captured without a signal gets through.
        if self.stream.is_some() && found.input == InputState::Good {
            found.input = self.check_input();
        }
        found.frame = found.frame.filter(|_| found.input == InputState::Good);
        Ok(found)
    }
}
