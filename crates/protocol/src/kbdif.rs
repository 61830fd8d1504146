//! The keyboard, pointer and touch protocol, `kbdif.h`.

use std::ops::RangeInclusive;

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::Page;

/// The device type in the frontend's XenStore path.
pub const DEVICE: &str = "vkbd";
/// Where xl puts the backend of `backend-type=linux`. `backend/vkbd` is QEMU's.
pub const BACKEND: &str = "vinput";

pub const IN_CONS: usize = 0;
pub const IN_PROD: usize = 4;
pub const FIRST_SLOT: usize = 1024;
pub const SLOTS: u32 = 51;

pub const TYPE_MOTION: u8 = 1;
pub const TYPE_KEY: u8 = 3;
pub const TYPE_POS: u8 = 4;
pub const TYPE_MTOUCH: u8 = 5;

pub const MT_EV_DOWN: u8 = 0;
pub const MT_EV_UP: u8 = 1;
pub const MT_EV_MOTION: u8 = 2;
pub const MT_EV_SYN: u8 = 3;

/// The top of both axes under `request-raw-pointer`.
pub const RAW_POINTER_MAX: i32 = 0x7fff;

/// The evdev codes that Linux's frontend knows. It does not bound any other.
pub const KEYS: [RangeInclusive<u32>; 2] = [1..=239, 0x160..=0x2fe];
pub const BUTTONS: RangeInclusive<u32> = 0x110..=0x117;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A positive `wheel` scrolls down, in whole steps.
    Motion {
        dx: i32,
        dy: i32,
        wheel: i32,
    },
    Position {
        x: i32,
        y: i32,
        wheel: i32,
    },
    Key {
        code: u32,
        pressed: bool,
    },
    TouchDown {
        contact: u8,
        x: i32,
        y: i32,
    },
    TouchMotion {
        contact: u8,
        x: i32,
        y: i32,
    },
    TouchUp {
        contact: u8,
    },
    /// Ends a frame of touch events.
    TouchSync {
        contact: u8,
    },
}

/// The fields of every member of `xenkbd_in_event`, which line up.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Slot {
    pub kind: u8,
    /// A key's `pressed`, or a touch's `event_type`.
    pub detail: u8,
    pub contact: u8,
    reserved: u8,
    pub values: [i32; 9],
}

impl Event {
    pub fn encode(self) -> Slot {
        let (kind, detail, contact, values) = match self {
            Self::Motion { dx, dy, wheel } => (TYPE_MOTION, 0, 0, [dx, dy, wheel]),
            Self::Position { x, y, wheel } => (TYPE_POS, 0, 0, [x, y, wheel]),
            Self::Key { code, pressed } => {
                (TYPE_KEY, pressed.into(), 0, [code.cast_signed(), 0, 0])
            }
            Self::TouchDown { contact, x, y } => (TYPE_MTOUCH, MT_EV_DOWN, contact, [0, x, y]),
            Self::TouchMotion { contact, x, y } => (TYPE_MTOUCH, MT_EV_MOTION, contact, [0, x, y]),
            Self::TouchUp { contact } => (TYPE_MTOUCH, MT_EV_UP, contact, [0; 3]),
            Self::TouchSync { contact } => (TYPE_MTOUCH, MT_EV_SYN, contact, [0; 3]),
        };
        let mut slot = Slot { kind, detail, contact, ..Slot::new_zeroed() };
        slot.values[..3].copy_from_slice(&values);
        slot
    }

    pub fn decode(slot: Slot) -> Option<Self> {
        let Slot { kind, detail, contact, values: [a, b, c, ..], .. } = slot;
        Some(match (kind, detail) {
            (TYPE_MOTION, _) => Self::Motion { dx: a, dy: b, wheel: c },
            (TYPE_POS, _) => Self::Position { x: a, y: b, wheel: c },
            (TYPE_KEY, _) => Self::Key { code: a.cast_unsigned(), pressed: detail != 0 },
            (TYPE_MTOUCH, MT_EV_DOWN) => Self::TouchDown { contact, x: b, y: c },
            (TYPE_MTOUCH, MT_EV_MOTION) => Self::TouchMotion { contact, x: b, y: c },
            (TYPE_MTOUCH, MT_EV_UP) => Self::TouchUp { contact },
            (TYPE_MTOUCH, MT_EV_SYN) => Self::TouchSync { contact },
            _ => return None,
        })
    }
}

/// The backend's half.
#[derive(Debug)]
pub struct Producer {
    next: u32,
}

impl Producer {
    /// Linux keeps its page when a backend restarts, so this goes on from the page's index.
    pub fn attach(page: Page) -> Self {
        Self { next: page.load(IN_PROD) }
    }

    /// The frontend cannot tell when it has been overrun, so ask this before each event.
    pub fn has_room(&self, page: Page) -> bool {
        // Where the index wraps, two events in a row share a slot, so the ring has to empty there.
        self.next.checked_sub(page.load(IN_CONS)).is_some_and(|unread| unread < SLOTS)
    }

    pub fn send(&mut self, page: Page, event: Event) {
        page.write(slot(self.next), event.encode().as_bytes());
        self.next = self.next.wrapping_add(1);
        page.store(IN_PROD, self.next);
    }
}

/// The frontend's half: takes the oldest unread slot.
pub fn receive(page: Page) -> Option<Slot> {
    let next = page.load(IN_CONS);
    (page.load(IN_PROD) != next).then(|| {
        let bytes: [u8; size_of::<Slot>()] = page.read(slot(next));
        page.store(IN_CONS, next.wrapping_add(1));
        zerocopy::transmute!(bytes)
    })
}

fn slot(index: u32) -> usize {
    FIRST_SLOT + (index % SLOTS) as usize * size_of::<Slot>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::page::blank_page;

    #[test]
    fn the_ring_holds_51_events_and_a_new_producer_goes_on_where_the_last_stopped() {
        let page = blank_page();
        let key = |code| Event::Key { code, pressed: true };
        for code in 0..51 {
            let mut producer = Producer::attach(page);
            assert!(producer.has_room(page));
            producer.send(page, key(code));
        }
        assert!(!Producer::attach(page).has_room(page));
        let received: Vec<_> = std::iter::from_fn(|| Event::decode(receive(page)?)).collect();
        assert_eq!(received, (0..51).map(key).collect::<Vec<_>>());
    }

    #[test]
    fn no_event_is_lost_where_the_index_wraps() {
        let page = blank_page();
        [IN_CONS, IN_PROD].into_iter().for_each(|index| page.store(index, u32::MAX - 9));
        let keys: Vec<_> = (0..100).map(|code| Event::Key { code, pressed: true }).collect();
        let (mut producer, mut unsent) = (Producer::attach(page), keys.iter());
        let mut received = Vec::new();
        for _ in 0..3 {
            while producer.has_room(page)
                && let Some(&key) = unsent.next()
            {
                producer.send(page, key);
            }
            received.extend(std::iter::from_fn(|| Event::decode(receive(page)?)));
        }
        assert_eq!(received, keys);
    }
}
