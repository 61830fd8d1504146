//! The cameraif frontend.

use std::sync::Arc;
use std::time::Duration;

use dormer_protocol::cameraif::{
    self, BufCreate, BufLayout, Config, ControlInfo, ControlValue, FrameAvail, MAX_PLANE, Mode,
    Request,
};
use dormer_protocol::packet::{Errno, Packet};
use dormer_xen::{Access, Hypervisor};
use vm_memory::Bytes;

use crate::xenbus::Frontend;
use crate::{Buffer, Directory, Error, Link, Result};

/// A connected camera device.
pub struct Camera {
    frontend: Frontend,
    pub link: Link,
    be_alloc: bool,
    /// By index, each with the start and size of its planes.
    buffers: Vec<(Buffer, Vec<(u32, u32)>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Frame(FrameAvail),
    Control(ControlValue),
}

impl Camera {
    /// Connects device `number`. `version` goes into the node of that name; Linux writes none.
    pub fn connect(xen: Arc<dyn Hypervisor>, number: u32, version: Option<&str>) -> Result<Self> {
        let mut frontend = Frontend::open(xen, cameraif::DEVICE, number)?;
        frontend.state_version(version)?;
        let be_alloc = frontend.read("be-alloc")?.as_deref() == Some("1");
        let link = Link::publish(&mut frontend, "")?;
        frontend.connect()?;
        Ok(Self { frontend, link, be_alloc, buffers: Vec::new() })
    }

    /// What the toolstack offers.
    pub fn modes(&mut self) -> Result<Vec<Mode>> {
        let mut modes = Vec::new();
        for format in self.frontend.list("formats")? {
            for resolution in self.frontend.list(&format!("formats/{format}"))? {
                let rates = self.frontend.read(&Mode::key(&format, &resolution))?;
                modes.extend(Mode::from_nodes(&format, &resolution, &rates.unwrap_or_default()));
            }
        }
        Ok(modes)
    }

    /// Sends any request. A status other than zero is an error.
    pub fn request(&mut self, request: Request) -> Result<Packet> {
        self.link.request(request.name(), request.encode())
    }

    pub fn config(&mut self) -> Result<Config> {
        Ok(self.request(Request::ConfigGet)?.payload())
    }

    pub fn layout(&mut self) -> Result<BufLayout> {
        Ok(self.request(Request::BufGetLayout)?.payload())
    }

    pub fn controls(&mut self) -> Result<Vec<ControlInfo>> {
        let mut controls = Vec::new();
        for index in (0..).take(cameraif::CONTROLS.len()) {
            match self.request(Request::CtrlEnum(index)) {
                Err(Error::Refused { status, .. }) if status == Errno::Invalid.status() => break,
                answer => controls.push(answer?.payload()),
            }
        }
        Ok(controls)
    }

    pub fn control(&mut self, kind: u8) -> Result<i64> {
        Ok(self.request(Request::CtrlGet(kind))?.payload::<ControlValue>().value)
    }

    pub fn set_control(&mut self, kind: u8, value: i64) -> Result<()> {
        self.request(Request::CtrlSet(ControlValue::new(kind, value))).map(drop)
    }

    /// Grants the backend a buffer, without telling it so.
    pub fn share(&self, bytes: usize, access: Access) -> Result<Buffer> {
        Buffer::share(&self.frontend, bytes, access)
    }

    /// Makes and queues up to `count` buffers, with `gap` bytes before each plane, and starts.
    pub fn start(&mut self, count: u8, gap: u32) -> Result<()> {
        let layout = self.layout()?;
        for index in 0..self.request(Request::BufRequest(count))?.payload() {
            self.create_buffer(index, layout, gap)?;
            self.request(Request::BufQueue(index))?;
        }
        self.request(Request::StreamStart).map(drop)
    }

    /// Stops, and destroys the buffers.
    pub fn stop(&mut self) -> Result<()> {
        self.request(Request::StreamStop)?;
        // Whoever maps the pages lets go of them before their owner frees them.
        let (count, buffers) = (self.buffers.len(), std::mem::take(&mut self.buffers));
        let _ours = (!self.be_alloc).then_some(buffers);
        (0..count)
            .try_for_each(|index| self.request(Request::BufDestroy(index as u8)).map(drop))?;
        while self.link.try_event()?.is_some() {}
        Ok(())
    }

    /// The next event, if one comes in time.
    pub fn event(&mut self, timeout: Duration) -> Result<Option<Event>> {
        let Some(event) = self.link.event_within(timeout)? else { return Ok(None) };
        match event.operation {
            cameraif::EVT_FRAME_AVAIL => Ok(Some(Event::Frame(event.payload()))),
            cameraif::EVT_CTRL_CHANGE => Ok(Some(Event::Control(event.payload()))),
            other => Err(Error::Protocol(format!("it sent event type {other}"))),
        }
    }

    /// Copies a frame's planes to `pixels`, one after the other, and queues its buffer again.
    pub fn read_frame(&mut self, frame: FrameAvail, pixels: &mut Vec<u8>) -> Result<()> {
        self.request(Request::BufDequeue(frame.index))?;
        let unknown = || Error::Protocol(format!("it filled a buffer {}", frame.index));
        let (buffer, planes) = self.buffers.get(usize::from(frame.index)).ok_or_else(unknown)?;
        pixels.resize(planes.iter().map(|&(_, size)| size as usize).sum(), 0);
        let mut rest = &mut pixels[..];
        for &(start, size) in planes {
            let plane = rest.split_off_mut(..size as usize).expect("there is room for each");
            buffer.bytes().read_slice(plane, start as usize).expect("it was made to hold them");
        }
        self.request(Request::BufQueue(frame.index)).map(drop)
    }

    pub fn is_connected(&mut self) -> Result<bool> {
        self.frontend.is_connected()
    }

    pub fn close(mut self) -> Result<()> {
        if self.be_alloc {
            self.buffers.clear();
        }
        self.frontend.close()
    }

    fn create_buffer(&mut self, index: u8, layout: BufLayout, gap: u32) -> Result<()> {
        let (mut plane_offset, mut end) = ([0; MAX_PLANE], 0);
        let sizes = layout.plane_size.into_iter().take(layout.num_planes.into());
        for (offset, size) in plane_offset.iter_mut().zip(sizes.clone()) {
            (*offset, end) = (end + gap, end + gap + size);
        }
        let create = |directory: &Directory| {
            let gref_directory = directory.first();
            Request::BufCreate(BufCreate { index, reserved: [0; 3], plane_offset, gref_directory })
        };
        let buffer = if self.be_alloc {
            let directory = Directory::empty(&self.frontend, end as usize)?;
            self.request(create(&directory))?;
            Buffer::map(&self.frontend, directory)?
        } else {
            let buffer = self.share(end as usize, Access::ReadWrite)?;
            self.request(create(&buffer.directory))?;
            buffer
        };
        self.buffers.push((buffer, plane_offset.into_iter().zip(sizes).collect()));
        Ok(())
    }
}
