//! A screen's ring of damage records, filled as Linux does it until the guest starts to scribble.

use std::mem::{offset_of, take};

use arbitrary::{Result, Unstructured};
use dormer_vbva::Rect;
use dormer_vbva::device::{Device, Screen};
use dormer_vbva::vram::Vram;
use dormer_vbva::wire::{
    self, Enable, F_RECORD_PARTIAL, Header, InfoScreen, MAX_RECORDS, Record, RingHeader,
};
use zerocopy::{FromZeros, Immutable, IntoBytes};

use crate::hgsmi::{kick, write_buffer};
use crate::input::{steps, word};
use crate::shadow::Shadow;

const VRAM: usize = 16 * 1024;
const COMMANDS: u32 = 8 * 1024;
const SIDE: u32 = 48;

// The ring is at the start of video memory.
const HOST_EVENTS: usize = offset_of!(RingHeader, host_events);
const DATA_OFFSET: usize = offset_of!(RingHeader, data_offset);
const RECORDS: usize = offset_of!(RingHeader, records);
const FIRST_INDEX: usize = offset_of!(RingHeader, record_first_index);
const FREE_INDEX: usize = offset_of!(RingHeader, record_free_index);
const DATA: usize = size_of::<RingHeader>();
pub const HOST_FIELDS: [usize; 3] = [HOST_EVENTS, DATA_OFFSET, FIRST_INDEX];

pub fn run(input: &mut Unstructured) -> Result<()> {
    let data_len = input.int_in_range(2..=700_u32)?;
    let threshold = input.int_in_range(1..=data_len - 1)?;
    let pan = (input.int_in_range(0..=15)?, input.int_in_range(0..=7)?);
    Shadow::with(VRAM, |shadow| {
        let (device, drawn) = (Device::new(Vram(shadow.memory), 1), Vec::new());
        let mut guest = Guest { device, shadow, data_len, threshold, pan, free_offset: 0, drawn };
        guest.start();
        let records = input.int_in_range(0..=127)?;
        steps(input, records, |input| guest.draw(input))?;
        guest.check_damage();
        steps(input, 100, |input| guest.scribble(input))
    })
}

/// Takes a screen's damage, which is small and on the screen whatever the guest has done.
pub fn take_damage(screen: &mut Screen) -> Vec<Rect> {
    let (width, height) = screen.size().unwrap_or_default();
    let (whole, damage) = (Rect { x: 0, y: 0, width, height }, screen.take_change().damage);
    assert!(damage.rects().len() <= 32 && damage.pixels() <= u64::from(width * height));
    assert!(damage.rects().iter().all(|&rect| contains(whole, rect)));
    damage.rects().to_vec()
}

struct Guest<'a> {
    device: Device<'a>,
    shadow: Shadow<'a>,
    data_len: u32,
    threshold: u32,
    pan: (u32, u32),
    free_offset: u32,
    /// What the finished records say of the screen, since the last look.
    drawn: Vec<Rect>,
}

impl Guest<'_> {
    fn start(&mut self) {
        let (partial_write_tresh, data_len) = (self.threshold, self.data_len);
        let header = RingHeader { partial_write_tresh, data_len, ..RingHeader::new_zeroed() };
        self.shadow.write(0, &header);
        self.send(wire::ENABLE, &Enable { flags: wire::F_ENABLE, offset: 0, result: 0 });
        let info = InfoScreen {
            start_offset: 256 * self.pan.1 + 4 * self.pan.0,
            line_size: 256,
            width: SIDE,
            height: SIDE,
            bits_per_pixel: 32,
            ..InfoScreen::new_zeroed()
        };
        self.send(wire::INFO_SCREEN, &info);
    }

    fn send<T: IntoBytes + Immutable>(&mut self, command: u16, payload: &T) {
        let (data_size, channel) = (size_of::<T>() as u32, wire::CHANNEL_VBVA);
        let header = Header { data_size, channel, command, ..Header::new_zeroed() };
        write_buffer(&mut self.shadow, COMMANDS, header, payload.as_bytes());
        self.device.access(kick(COMMANDS)).unwrap();
        self.check_memory();
    }

    /// Adds a record in pieces. The host may look between any two.
    fn draw(&mut self, input: &mut Unstructured) -> Result<()> {
        let mut field = || word(input, 0).map(|word| word as u16);
        let record = Record { x: field()? as i16, y: field()? as i16, w: field()?, h: field()? };
        let mut bytes = record.as_bytes().to_vec();
        bytes.resize(bytes.len() + (word(input, 0)? % 1000) as usize, 0xff);

        let index = self.shadow.word(FREE_INDEX);
        let (length, next) = (RECORDS + 4 * index as usize, (index + 1) % MAX_RECORDS);
        if next == self.shadow.word(FIRST_INDEX) {
            self.send(wire::FLUSH, &0_u32);
        }
        self.shadow.write(length, &F_RECORD_PARTIAL);
        self.shadow.write(FREE_INDEX, &next);
        let (first, second) = bytes.split_at(input.choose_index(bytes.len())?);
        self.append(length, first);
        if input.arbitrary::<u8>()? % 8 == 1 {
            self.check_damage();
        }
        self.append(length, second);
        self.shadow.write(length, &(bytes.len() as u32));
        self.drawn.extend(self.on_screen(record));
        Ok(())
    }

    fn append(&mut self, length: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if bytes.len() >= self.room() {
                self.send(wire::FLUSH, &0_u32);
            }
            let count = match self.room() {
                room if bytes.len() < room => bytes.len(),
                room => room.saturating_sub(self.threshold as usize),
            };
            assert!(count > 0, "a flush made no room");
            let piece = bytes.split_off(..count).unwrap();
            let to_end = (self.data_len - self.free_offset) as usize;
            let (before_end, wrapped) = piece.split_at(count.min(to_end));
            self.shadow.write(DATA + self.free_offset as usize, before_end);
            self.shadow.write(DATA, wrapped);
            self.free_offset = (self.free_offset + count as u32) % self.data_len;
            self.shadow.write(length, &(self.shadow.word(length) + count as u32));
        }
    }

    fn room(&self) -> usize {
        let unread = self.free_offset + self.data_len - self.shadow.word(DATA_OFFSET);
        (self.data_len - unread % self.data_len) as usize
    }

    fn on_screen(&self, Record { x, y, w, h }: Record) -> Option<Rect> {
        let clip = |start: i16, len: u16, pan: u32| {
            let start = i32::from(start) - pan as i32;
            let (from, to) = (start.max(0), (start + i32::from(len)).min(SIDE as i32));
            (from < to).then(|| (from as u32, (to - from) as u32))
        };
        let ((x, width), (y, height)) = (clip(x, w, self.pan.0)?, clip(y, h, self.pan.1)?);
        Some(Rect { x, y, width, height })
    }

    /// No record is lost, and none is made up.
    fn check_damage(&mut self) {
        self.device.screens[0].drain().unwrap();
        self.check_memory();
        let (damage, drawn) = (take_damage(&mut self.device.screens[0]), take(&mut self.drawn));
        assert!(drawn.iter().all(|&rect| damage.iter().any(|&it| contains(it, rect))));
        assert_eq!(bounds(&damage), bounds(&drawn));
    }

    /// A ring is switched off when it is found broken, and then left alone.
    fn scribble(&mut self, input: &mut Unstructured) -> Result<()> {
        let first = RECORDS + 4 * self.shadow.word(FIRST_INDEX) as usize;
        let anywhere = 4 * input.int_in_range(0..=DATA / 4 + 8)?;
        let offset = *input.choose(&[first, FREE_INDEX, anywhere])?;
        let partial = if input.arbitrary()? { F_RECORD_PARTIAL } else { 0 };
        self.shadow.write(offset, &(word(input, self.data_len)? | partial));

        let before = [DATA_OFFSET, FIRST_INDEX].map(|field| self.shadow.word(field));
        let outcome = self.device.screens[0].drain();
        self.check_memory();
        let [data_offset, first_index] = [DATA_OFFSET, FIRST_INDEX].map(|it| self.shadow.word(it));
        assert!(data_offset == before[0] || data_offset < self.data_len);
        assert!(first_index == before[1] || first_index < MAX_RECORDS);
        take_damage(&mut self.device.screens[0]);
        if outcome.is_err() {
            assert_eq!(self.shadow.word(HOST_EVENTS), 0);
            assert_eq!(self.device.screens[0].drain(), Ok(()));
            self.shadow.check();
            self.start();
        }
        Ok(())
    }

    fn check_memory(&mut self) {
        HOST_FIELDS.into_iter().for_each(|field| self.shadow.allow(field, 4));
        self.shadow.check();
    }
}

fn edges(rect: Rect) -> [u32; 4] {
    [rect.x, rect.y, rect.x + rect.width, rect.y + rect.height]
}

fn bounds(rects: &[Rect]) -> Option<[u32; 4]> {
    let join =
        |a: [u32; 4], b: [u32; 4]| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])];
    rects.iter().copied().map(edges).reduce(join)
}

fn contains(outer: Rect, inner: Rect) -> bool {
    bounds(&[outer, inner]) == Some(edges(outer))
}
