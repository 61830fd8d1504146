//! What cameraif.h and our budget ask of a camera.

use std::collections::{BTreeMap, BTreeSet};

use Errno::{Busy, Exists, Invalid, NoEntry, NoMemory, NotSupported};
use dormer_protocol::cameraif::{BufLayout, Config, ControlInfo};

use super::*;

/// How far a buffer's planes may be spread.
const PADDING_MAX: usize = 4 * PAGE_SIZE;

#[derive(Default)]
pub struct Model {
    pub ledger: Ledger,
    /// xen-troops' driver knows of one plane only, and never gives back a BUF_REQUEST.
    is_troops: bool,
    be_alloc: bool,
    shape: Shape,
    rate: Rate,
    controls: BTreeMap<u8, i64>,
    requested: u8,
    /// A BUF_REQUEST fixes the configuration, until its buffers have come and gone.
    is_format_fixed: bool,
    buffers: BTreeSet<u8>,
    queued: BTreeSet<u8>,
    /// The queued ones that have had no frame, oldest first.
    empty: Vec<u8>,
    is_streaming: bool,
    last_frame: Option<u32>,
}

impl Model {
    pub fn new(is_troops: bool, be_alloc: bool) -> Self {
        let (shape, rate, controls) = (SHAPES[0].0, RATES[0], [(0, 128), (3, 0)].into());
        Self { is_troops, be_alloc, shape, rate, controls, ..Self::default() }
    }

    pub fn faults(&self, request: Request) -> Vec<i32> {
        let streams = (self.is_streaming, Busy);
        let lacks_shape = |shape| (SHAPES.iter().all(|&(known, _)| known != shape), Invalid);
        let lacks_buffer = |index| (!self.buffers.contains(&index), NoEntry);
        let lacks_control = |kind| (!CONTROLS.contains(&kind), NoEntry);
        match request {
            Request::ConfigGet | Request::BufGetLayout => Vec::new(),
            Request::ConfigSet(shape) => {
                let is_fixed = self.is_format_fixed || !self.buffers.is_empty();
                faults([streams, (is_fixed, Busy), lacks_shape(shape)])
            }
            Request::ConfigValidate(shape) => faults([lacks_shape(shape)]),
            Request::FrameRateSet(it) => faults([streams, (it.numer.min(it.denom) == 0, Invalid)]),
            Request::BufRequest(count) => {
                faults([streams, (count > 0 && self.buffers.range(count..).count() > 0, Busy)])
            }
            Request::BufCreate(create @ BufCreate { index, .. }) => faults([
                (self.requested == 0, Busy),
                (index >= self.requested, NoEntry),
                (self.buffers.contains(&index), Exists),
                (create.gref_directory != SOUND || self.pages(create).is_none(), Invalid),
                (
                    self.pages(create).is_some_and(|it| self.ledger.refuses(it, self.origin())),
                    NoMemory,
                ),
            ]),
            Request::BufDestroy(index) => faults([lacks_buffer(index)]),
            Request::BufQueue(index) => {
                faults([lacks_buffer(index), (self.queued.contains(&index), Busy)])
            }
            Request::BufDequeue(index) => {
                let is_guests = self.buffers.contains(&index) && !self.queued.contains(&index);
                faults([lacks_buffer(index), (is_guests, Busy)])
            }
            Request::CtrlEnum(index) => faults([(usize::from(index) >= CONTROLS.len(), Invalid)]),
            Request::CtrlGet(kind) => faults([lacks_control(kind)]),
            Request::CtrlSet(ControlValue { kind, value, .. }) => {
                let range = if kind == 3 { -180..=180 } else { 0..=255 };
                faults([lacks_control(kind), (!range.contains(&value), Invalid)])
            }
            Request::StreamStart => faults([streams, (self.requested == 0, Busy)]),
            Request::StreamStop => faults([(!self.is_streaming, Busy)]),
            Request::Unknown(_) => faults([(true, NotSupported)]),
        }
    }

    /// Also checks what the response says.
    pub fn apply(&mut self, request: Request, response: &Packet) {
        let Config { shape: told_shape, rate: told_rate, .. } = response.payload();
        match request {
            Request::ConfigSet(shape) => {
                (self.shape, self.rate) = (shape, RATES[0]);
                assert_eq!((told_shape, told_rate), (self.shape, self.rate));
            }
            Request::ConfigGet => assert_eq!((told_shape, told_rate), (self.shape, self.rate)),
            Request::ConfigValidate(shape) => assert_eq!(told_shape, shape),
            Request::FrameRateSet(rate) => self.rate = RATES[usize::from(rate.hertz() < 150.0)],
            Request::BufGetLayout => {
                let BufLayout { num_planes, size, plane_size, .. } = response.payload();
                assert_eq!(
                    (&plane_size[..num_planes.into()], size),
                    (&*self.planes(), self.size())
                );
            }
            Request::BufRequest(count) => {
                self.requested = count.min(MAX_BUFFERS);
                self.is_format_fixed = count > 0 && !self.is_troops;
                self.buffers.retain(|_| count > 0);
                assert_eq!(response.payload::<u8>(), self.requested);
            }
            Request::BufCreate(it) => {
                self.buffers.insert(it.index);
                self.ledger.add(it.index.into(), self.pages(it).unwrap(), self.origin());
            }
            Request::BufDestroy(index) => {
                self.buffers.remove(&index);
                self.is_format_fixed &= !self.buffers.is_empty();
            }
            Request::BufQueue(index) => {
                self.queued.insert(index);
                self.empty.push(index);
            }
            Request::BufDequeue(index) => _ = self.queued.remove(&index),
            Request::CtrlEnum(index) => {
                assert_eq!(response.payload::<ControlInfo>().kind, CONTROLS[usize::from(index)]);
            }
            Request::CtrlGet(kind) => {
                assert_eq!(ControlValue::new(kind, self.controls[&kind]), response.payload());
            }
            Request::CtrlSet(control) => _ = self.controls.insert(control.kind, control.value),
            Request::StreamStart => (self.is_streaming, self.last_frame) = (true, None),
            Request::StreamStop => self.is_streaming = false,
            Request::Unknown(_) => {}
        }
        self.ledger.retain(|index| self.buffers.contains(&(index as u8)));
        self.queued.retain(|index| self.buffers.contains(index));
        self.empty.retain(|index| self.queued.contains(index));
    }

    /// The buffers that are owed a frame, in order.
    pub fn fillable(&self) -> Vec<u8> {
        if self.is_streaming { self.empty.clone() } else { Vec::new() }
    }

    /// `earlier` is what was fillable before the last request.
    pub fn receive(&mut self, event: Event, earlier: &mut Vec<u8>) {
        let Event::Frame(frame) = event else { panic!("nobody else has changed a control") };
        let is_next = [&self.fillable(), earlier].map(|it| it.first() == Some(&frame.index));
        assert!(is_next.contains(&true), "{frame:?} is not for the next of {:?}", self.empty);
        [&mut self.empty, earlier].into_iter().for_each(|it| it.retain(|&it| it != frame.index));
        assert_eq!(frame.used_sz, self.size());
        assert!(self.last_frame.replace(frame.seq_num) < Some(frame.seq_num));
    }

    fn origin(&self) -> Origin {
        if self.be_alloc { Origin::Granted } else { Origin::Mapped }
    }

    fn planes(&self) -> Vec<u32> {
        let (_, planes) = SHAPES.into_iter().find(|&(shape, _)| shape == self.shape).unwrap();
        if self.is_troops { vec![planes.iter().sum()] } else { planes.into() }
    }

    fn size(&self) -> u32 {
        self.planes().iter().sum()
    }

    /// `None` if the planes overlap, or are too far apart.
    fn pages(&self, create: BufCreate) -> Option<usize> {
        let span = |(size, start): (u32, u32)| start as usize..start as usize + size as usize;
        let spans: Vec<_> = self.planes().into_iter().zip(create.plane_offset).map(span).collect();
        let bytes: BTreeSet<_> = spans.into_iter().flatten().collect();
        let (size, end) = (self.size() as usize, bytes.last()? + 1);
        (bytes.len() == size && end <= size + PADDING_MAX).then(|| end.div_ceil(PAGE_SIZE))
    }
}
