//! The request ring of `ring.h`, with 64-byte slots.
//!
//! Each side keeps its own indices privately and trusts the page only for the other side's.

use std::sync::atomic::{Ordering, fence};

use zerocopy::IntoBytes;

use crate::Page;
use crate::packet::{PACKET_SIZE, Packet};

pub const SLOTS: u32 = 32;
pub const REQ_PROD: usize = 0;
pub const REQ_EVENT: usize = 4;
pub const RSP_PROD: usize = 8;
pub const RSP_EVENT: usize = 12;
pub const FIRST_SLOT: usize = 64;

/// The peer's producer index claims more entries than the ring holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the ring is overrun: it claims {claimed} entries and holds {SLOTS}")]
pub struct Overrun {
    pub claimed: u32,
}

/// The backend's half. Each request is answered before the next is taken.
#[derive(Debug)]
pub struct Back {
    next: u32,
}

impl Back {
    pub fn attach(page: Page) -> Self {
        Self { next: page.load(RSP_PROD) }
    }

    /// The index of the next response.
    pub fn index(&self) -> u32 {
        self.next
    }

    /// Copies out the oldest unanswered request. `None` also asks to be notified of the next.
    pub fn request(&self, page: Page) -> Result<Option<Packet>, Overrun> {
        consume(page, REQ_PROD, REQ_EVENT, self.next)
    }

    /// Answers the oldest request, and returns whether the frontend wants a notification.
    #[must_use]
    pub fn respond(&mut self, page: Page, response: &Packet) -> bool {
        produce(page, RSP_PROD, RSP_EVENT, &mut self.next, response)
    }
}

/// The frontend's half.
#[derive(Debug)]
pub struct Front {
    next_request: u32,
    next_response: u32,
}

impl Front {
    /// Sets up a zeroed page.
    pub fn create(page: Page) -> Self {
        page.store(REQ_EVENT, 1);
        page.store(RSP_EVENT, 1);
        Self { next_request: 0, next_response: 0 }
    }

    /// Queues a request, and returns whether the backend wants a notification.
    ///
    /// With more than [`SLOTS`] unanswered, the ring is overrun.
    #[must_use]
    pub fn request(&mut self, page: Page, request: &Packet) -> bool {
        produce(page, REQ_PROD, REQ_EVENT, &mut self.next_request, request)
    }

    /// Takes the next response. `None` also asks to be notified of it.
    pub fn response(&mut self, page: Page) -> Result<Option<Packet>, Overrun> {
        let response = consume(page, RSP_PROD, RSP_EVENT, self.next_response)?;
        self.next_response = self.next_response.wrapping_add(response.is_some().into());
        Ok(response)
    }
}

fn slot(index: u32) -> usize {
    FIRST_SLOT + (index % SLOTS) as usize * PACKET_SIZE
}

fn produce(page: Page, producer: usize, event: usize, index: &mut u32, packet: &Packet) -> bool {
    page.write(slot(*index), packet.as_bytes());
    *index = index.wrapping_add(1);
    page.store(producer, *index);
    // Pairs with the fence in `consume`: the peer sees our index, or we see its wish to be woken.
    fence(Ordering::SeqCst);
    page.load(event) == *index
}

fn consume(
    page: Page,
    producer: usize,
    event: usize,
    index: u32,
) -> Result<Option<Packet>, Overrun> {
    let mut claimed = page.load(producer).wrapping_sub(index);
    if claimed == 0 {
        page.store(event, index.wrapping_add(1));
        fence(Ordering::SeqCst);
        claimed = page.load(producer).wrapping_sub(index);
    }
    match claimed {
        0 => Ok(None),
        1..=SLOTS => Ok(Some(Packet::from_bytes(page.read(slot(index))))),
        _ => Err(Overrun { claimed }),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::page::blank_page;

    fn numbered(number: u32) -> Packet {
        Packet::new(1, &number)
    }

    #[test]
    fn only_a_sleeping_peer_is_notified() {
        let page = blank_page();
        let (mut front, mut back) = (Front::create(page), Back::attach(page));
        assert!(front.request(page, &numbered(0)));
        assert!(!front.request(page, &numbered(1)));
        assert!(back.respond(page, &numbered(0)));
        assert!(!back.respond(page, &numbered(1)));
        assert_eq!(back.request(page), Ok(None));
        assert!(front.request(page, &numbered(2)));
    }

    #[test]
    fn an_index_past_the_ring_or_behind_it_is_an_overrun() {
        let page = blank_page();
        let back = Back::attach(page);
        page.store(REQ_PROD, SLOTS);
        assert!(back.request(page).is_ok());
        for claimed in [SLOTS + 1, u32::MAX] {
            page.store(REQ_PROD, claimed);
            assert_eq!(back.request(page), Err(Overrun { claimed }));
        }
    }

    proptest! {
        #[test]
        fn requests_come_back_in_order_across_the_index_wrap(
            bursts in prop::collection::vec(1..=SLOTS, 1..20),
        ) {
            let page = blank_page();
            let start = u32::MAX - 40;
            page.store(REQ_PROD, start);
            page.store(RSP_PROD, start);
            let mut front = Front { next_request: start, next_response: start };
            let mut back = Back::attach(page);
            for burst in bursts {
                for number in 0..burst {
                    let _ = front.request(page, &numbered(number));
                }
                while let Some(request) = back.request(page)? {
                    let _ = back.respond(page, &request);
                }
                for number in 0..burst {
                    prop_assert_eq!(front.response(page)?, Some(numbered(number)));
                }
                prop_assert_eq!(front.response(page)?, None);
            }
        }
    }
}
