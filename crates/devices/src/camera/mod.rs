//! The cameraif backend. Each guest's frames are converted on its own thread.

mod buffers;
mod config;
mod controls;
mod format;
mod pacer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_capture::{Camera, ControlError, Viewer};
use dormer_persist::Unusable;
use dormer_pixels::PixelBuffer;
use dormer_protocol::cameraif::{self, FrameAvail, Mode, Request};
use dormer_protocol::packet::{Errno, Packet};

use self::buffers::Buffers;
use self::config::Config;
use self::controls::Controls;
use self::format::Choice;
use self::pacer::Pacer;
use crate::device::{Address, Context, Device};
use crate::fault::{Fault, Refusal};
use crate::link::Link;
use crate::nodes::Nodes;
use crate::saved::{self, Connection};

/// How long after it connects a device waits for the camera to open, to answer a request about it.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// A request that reaches the host's camera, which others share, counts as this many.
const HARDWARE_COST: u32 = 40;

pub struct CameraDevice {
    link: Link,
    /// `None` if the toolstack named no camera.
    source: Option<Source>,
    modes: Vec<Mode>,
    choice: Choice,
    buffers: Buffers,
    controls: Controls,
    /// Set while streaming.
    pacer: Option<Pacer>,
    probe_deadline: Instant,
}

struct Source {
    id: String,
    viewer: Viewer,
    camera: Arc<Camera>,
}

impl Source {
    fn open(context: &Context, id: String) -> std::io::Result<Self> {
        let (camera, waker) = (context.host.cameras.for_guest(&id)?, context.waker.clone());
        Ok(Self { id, viewer: camera.viewer(Arc::new(move || waker.ping())), camera })
    }
}

impl CameraDevice {
    pub fn connect(context: &mut Context, address: &Address) -> Result<Self, Fault> {
        let config = Nodes::read_frontend(context, address, Config::read)?;
        let Config { dialect, unique_id, be_alloc, max_buffers, controls, modes, link } = config;
        let link = Link::open(context, link)?;
        let source = unique_id.map(|id| Source::open(context, id)).transpose()?;
        Ok(Self {
            link,
            source,
            choice: Choice::new(&modes, modes[0].shape).expect("each mode has a layout"),
            modes,
            buffers: Buffers::new(dialect, be_alloc, max_buffers),
            controls: Controls::new(dialect, controls),
            pacer: None,
            probe_deadline: Instant::now() + PROBE_TIMEOUT,
        })
    }

    fn answer(&mut self, context: &mut Context, packet: &Packet) -> Packet {
        let request = Request::decode(packet);
        let answer = self.execute(context, request, packet);
        answer.unwrap_or_else(|refusal| context.refuse(packet, request.name(), &refusal))
    }

    fn execute(
        &mut self,
        context: &mut Context,
        request: Request,
        packet: &Packet,
    ) -> Result<Packet, Refusal> {
        self.check_state(request)?;
        if matches!(request, Request::CtrlSet(_) | Request::CtrlGet(_) | Request::StreamStart) {
            context.requests.charge(HARDWARE_COST);
        }
        self.wait_for_probe(request);
        let source = self.source.as_ref().ok_or(ControlError::NoCamera);
        let capture = self.source.as_ref().and_then(|source| source.viewer.mode());
        match request {
            Request::ConfigSet(shape) => {
                self.choice = Choice::new(&self.modes, shape)?;
                return Ok(packet.response(&self.choice.describe(capture)));
            }
            Request::ConfigGet => return Ok(packet.response(&self.choice.describe(capture))),
            Request::ConfigValidate(shape) => {
                return Ok(packet.response(&Choice::new(&self.modes, shape)?.describe(capture)));
            }
            Request::FrameRateSet(rate) => self.choice.set_rate(rate)?,
            Request::BufGetLayout => {
                return Ok(packet.response(&self.buffers.describe(self.choice.layout)));
            }
            Request::BufRequest(count) => return Ok(packet.response(&self.buffers.request(count)?)),
            Request::BufCreate(request) => {
                self.buffers.create(context, request, self.choice.layout, None)?
            }
            Request::BufDestroy(index) => self.buffers.destroy(index)?,
            Request::BufQueue(index) => self.buffers.enqueue(index)?,
            Request::BufDequeue(index) => self.buffers.dequeue(index)?,
            Request::CtrlEnum(index) => {
                let describe = |it: &Source| self.controls.describe(&it.viewer, index);
                // The list's end is no mistake, and Linux takes any other status for one.
                let end = packet.refusal(Errno::Invalid);
                return Ok(source.ok().and_then(describe).map_or(end, |it| packet.response(&it)));
            }
            Request::CtrlSet(value) => self.controls.set(&source?.viewer, value)?,
            Request::CtrlGet(kind) => {
                return Ok(packet.response(&self.controls.get(&source?.viewer, kind)?));
            }
            Request::StreamStart => self.start(context, Some(0)),
            Request::StreamStop => self.set_stream(None),
            Request::Unknown(operation) => return Err(Refusal::UnknownOperation(operation)),
        }
        Ok(packet.response(&()))
    }

    /// Buffers can come and go in mid-stream, as they do in Linux when a program queues dma-bufs.
    fn check_state(&self, request: Request) -> Result<(), Refusal> {
        use Request::{BufRequest, ConfigSet, FrameRateSet, StreamStart, StreamStop};
        let is_streaming = self.pacer.is_some();
        Err(Refusal::WrongState(match request {
            ConfigSet(_) | FrameRateSet(_) | BufRequest(_) | StreamStart if is_streaming => {
                "the stream is running"
            }
            ConfigSet(_) if self.buffers.fix_the_configuration() => "there are buffers",
            StreamStart if !self.buffers.are_requested() => "no buffers have been requested",
            StreamStop if !is_streaming => "the stream is not running",
            _ => return Ok(()),
        }))
    }

    /// Takes the camera that the id stands for now, and streams from this frame number if there is one.
    fn start(&mut self, context: &Context, first_frame: Option<u32>) {
        // After a reload or a replug, the id may stand for a camera that others already share.
        if let Some(source) = &mut self.source
            && let Ok(current) = Source::open(context, source.id.clone())
            && !Arc::ptr_eq(&current.camera, &source.camera)
        {
            *source = current;
        }
        self.set_stream(first_frame.map(Pacer::starting_at));
    }

    fn set_stream(&mut self, pacer: Option<Pacer>) {
        self.pacer = pacer;
        if let Some(source) = &self.source {
            source.viewer.set_watching(self.pacer.is_some());
        }
    }

    /// Waits for the camera to open, if the answer to this request depends on it. Other requests must
    /// not wait, as a resumed guest's display shares this thread.
    fn wait_for_probe(&self, request: Request) {
        use Request::{ConfigGet, ConfigSet, ConfigValidate, CtrlEnum, CtrlGet, CtrlSet};
        if let Some(source) = &self.source
            && matches!(
                request,
                ConfigGet
                    | ConfigSet(_)
                    | ConfigValidate(_)
                    | CtrlEnum(_)
                    | CtrlGet(_)
                    | CtrlSet(_)
            )
        {
            source
                .viewer
                .wait_for_probe(self.probe_deadline.saturating_duration_since(Instant::now()));
        }
    }

    /// Writes the checkpoint, and then lets the guest see what is in the outbox.
    fn commit(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault> {
        if self.link.has_unpublished() {
            connection.commit(context, || self.save());
            self.link.publish(context)?;
        }
        Ok(())
    }

    /// Gives the guest the camera's newest frame, if it is due one and has a buffer for it.
    fn deliver(&mut self, context: &mut Context) -> Option<FrameAvail> {
        let (viewer, pacer) = (&self.source.as_ref()?.viewer, self.pacer.as_mut()?);
        let frame = viewer.frame().filter(|frame| pacer.is_new(frame.sequence()))?;
        if let Some(time) = self.buffers.ready_at().filter(|&time| time > Instant::now()) {
            context.wake_at(time);
            return None;
        }
        let seq_num = pacer.advance(frame.sequence(), self.choice.share(viewer.mode()))?;
        let (index, target) = self.buffers.take_empty()?;
        dormer_pixels::encode(
            &frame.view(),
            self.choice.crop(frame.layout(), frame.pixel_aspect()),
            &target,
        );
        let used_sz = self.choice.layout.size() as u32;
        Some(FrameAvail { index, reserved: [0; 3], used_sz, seq_num })
    }
}

impl Device for CameraDevice {
    fn service(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault> {
        if self.source.as_ref().is_some_and(|source| source.viewer.is_orphaned()) {
            self.start(context, self.pacer.as_ref().map(Pacer::next_number));
        }
        // A resumed device can start with packets in its outbox.
        self.commit(context, connection)?;
        if let Some(request) = self.link.request(context)? {
            let response = self.answer(context, &request);
            self.link.respond(response);
            self.commit(context, connection)?;
        }
        if let Some(frame) = self.deliver(context) {
            self.link.send_event(Packet::new(cameraif::EVT_FRAME_AVAIL, &frame));
        }
        let changes = self.source.as_ref().map(|it| self.controls.take_changes(&it.viewer));
        for change in changes.unwrap_or_default() {
            self.link.send_event(Packet::new(cameraif::EVT_CTRL_CHANGE, &change));
        }
        self.commit(context, connection)
    }

    fn save(&self) -> saved::Device {
        saved::Device::Camera(saved::Camera {
            link: self.link.save(),
            shape: self.choice.shape(),
            rate: self.choice.rate,
            buffers: self.buffers.save(),
            next_frame: self.pacer.as_ref().map(Pacer::next_number),
        })
    }

    fn restore(&mut self, context: &mut Context, saved: saved::Device) -> Result<(), Fault> {
        let saved::Device::Camera(saved) = saved else { return Err(Unusable::Damaged.into()) };
        self.link.restore(saved.link, 0)?;
        self.choice = Choice::new(&self.modes, saved.shape)?;
        saved.rate.into_iter().try_for_each(|rate| self.choice.set_rate(rate))?;
        self.buffers.restore(context, saved.buffers, self.choice.layout)?;
        self.set_stream(saved.next_frame.map(Pacer::starting_at));
        Ok(())
    }
}
