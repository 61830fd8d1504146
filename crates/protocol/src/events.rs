//! The page on which a display or camera backend sends events.

use zerocopy::IntoBytes;

use crate::Page;
use crate::packet::{PACKET_SIZE, Packet};

pub const SLOTS: u32 = 63;
pub const IN_CONS: usize = 0;
pub const IN_PROD: usize = 4;
pub const FIRST_SLOT: usize = 64;

/// The backend's half.
#[derive(Debug)]
pub struct Producer {
    next: u32,
    /// Linux counts events from zero at each connection and drops any that has another id.
    pub next_id: u16,
}

impl Producer {
    pub fn attach(page: Page) -> Self {
        Self { next: page.load(IN_PROD), next_id: 0 }
    }

    /// The index of the next event.
    pub fn index(&self) -> u32 {
        self.next
    }

    /// Publishes an event, and returns whether it overwrote one that was not marked as read.
    ///
    /// A frontend may leave `in_cons` alone, so a full page is no reason to wait.
    pub fn send(&mut self, page: Page, mut event: Packet) -> bool {
        let full = self.next.wrapping_sub(page.load(IN_CONS)) >= SLOTS;
        event.id = self.next_id;
        page.write(slot(self.next), event.as_bytes());
        self.next = self.next.wrapping_add(1);
        self.next_id = self.next_id.wrapping_add(1);
        page.store(IN_PROD, self.next);
        full
    }
}

/// The frontend's half: takes the oldest unread event.
pub fn receive(page: Page) -> Option<Packet> {
    let next = page.load(IN_CONS);
    (page.load(IN_PROD) != next).then(|| {
        let event = Packet::from_bytes(page.read(slot(next)));
        page.store(IN_CONS, next.wrapping_add(1));
        event
    })
}

fn slot(index: u32) -> usize {
    FIRST_SLOT + (index % SLOTS) as usize * PACKET_SIZE
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::page::blank_page;

    #[test]
    fn ids_count_from_zero_and_wrap() {
        let page = blank_page();
        let mut producer = Producer::attach(page);
        for number in 0..70_000u32 {
            assert!(!producer.send(page, Packet::new(0, &number)));
            let event = receive(page).unwrap();
            assert_eq!((event.id, event.payload::<u32>()), (number as u16, number));
        }
        assert_eq!(receive(page), None);
    }

    #[test]
    fn a_full_page_is_overwritten_and_says_so() {
        let page = blank_page();
        let mut producer = Producer::attach(page);
        let overwritten = (0..70).filter(|_| producer.send(page, Packet::new(0, &()))).count();
        assert_eq!(overwritten, 7);
        assert_eq!(page.load(IN_PROD), 70);
    }
}
