//! A V4L2 camera as a [`Device`].

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use v4l2r::QueueDirection;
use v4l2r::ioctl::{self, Capabilities};

use super::node::Node;
use super::raw::{Interval, PixFormat};
use super::stream::Stream;
use super::unpack::Unpacker;
use super::{controls, format};
use crate::device::{Device, DeviceControls, DeviceEvents};
use crate::{Mode, Settings};
use dormer_base::EventFd;

pub struct Capture {
    node: Arc<Node>,
    prepared: Option<(PixFormat, Unpacker)>,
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
        Ok(Self { node: Arc::new(node), prepared: None, clean_caches: false, stream: None })
    }
}

impl Device for Capture {
    fn device_controls(&self) -> Arc<dyn DeviceControls> {
        self.node.clone()
    }

    fn prepare(&mut self, settings: &Settings) -> Result<Mode, String> {
        let Node { file, queue, path, .. } = &*self.node;
        let format = format::negotiate(&self.node, settings)?;
        if let Some(hertz) = settings.hertz {
            // Many devices have one rate only, and the mode tells which.
            let _ = ioctl::s_parm::<_, Interval>(file, Interval::request(*queue, hertz));
        }
        let interval = ioctl::g_parm(file, *queue).ok().and_then(|Interval(interval)| interval);
        let interval = interval.unwrap_or(settings.interval());

        let mode = format.colour.mode(format.fourcc, format.size, interval);
        let unpacker = Unpacker::new(&mode, &format.strides)
            .map_err(|why| format!("{} has an unusable format: {why}", path.display()))?;
        (self.prepared, self.clean_caches) = (Some((format, unpacker)), settings.clean_caches);
        Ok(mode)
    }

    fn start(&mut self) -> Result<(), String> {
        let (format, unpacker) = self.prepared.take().expect("each start is prepared");
        self.stream = Some(Stream::start(self.node.clone(), format, unpacker, self.clean_caches)?);
        Ok(())
    }

    fn stop(&mut self) {
        self.stream = None;
    }

    fn wait(&mut self, eventfd: &EventFd, until: Instant) -> Result<DeviceEvents, String> {
        let node = &*self.node;
        // Polling an idle device for frames would start it, for read().
        let frames = if self.stream.is_some() { PollFlags::IN } else { PollFlags::empty() };
        let mut device = vec![PollFd::new(&node.file, frames | PollFlags::PRI)];
        let waited = eventfd.wait_with(&mut device, Some(until));
        waited.map_err(|error| node.explain("wait for it", error))?;
        let events = device[0].revents();
        if events.contains(PollFlags::HUP) {
            return Err(node.explain("wait for it", Errno::NODEV));
        }

        let mut found = DeviceEvents::default();
        if events.contains(PollFlags::PRI) {
            found.controls = controls::take_events(node);
        }
        match (&mut self.stream, events.contains(PollFlags::ERR)) {
            (Some(_), true) => {
                let error = node.dequeue().err().unwrap_or(Errno::IO);
                return Err(node.explain("capture", error));
            }
            (Some(stream), false) if events.contains(PollFlags::IN) => {
                found.frame = stream.read()?
            }
            // Some drivers report an error for as long as they are not streaming.
            (None, true) => {
                node.format().map_err(|error| node.explain("read its format", error))?;
                eventfd.wait(Some(until));
            }
            _ => {}
        }
        Ok(found)
    }
}
