//! The packets, request ring and event page that displif and cameraif share.

use arbitrary::{Result, Unstructured};
use dormer_protocol::packet::{Errno, PACKET_SIZE, Packet};
use dormer_protocol::ring::{self, Overrun};
use dormer_protocol::{PAGE_SIZE, Page, events};
use zerocopy::FromZeros;

use crate::input::{bytes, steps, word};
use crate::shadow::Shadow;

/// Encoding a decoded request gives back its `len` bytes, and none of the reserved ones.
pub fn check_encoding(request: &Packet, encoded: &Packet, len: usize) {
    let mut expected = Packet::new(request.operation, &());
    expected.payload[..len].copy_from_slice(&request.payload[..len]);
    assert_eq!(*encoded, expected);
}

/// A frontend that writes anywhere on its ring, between any two steps of the backend.
pub fn requests(input: &mut Unstructured, check: fn(&Packet)) -> Result<()> {
    Shadow::with(PAGE_SIZE, |mut shadow| {
        let (page, mut next) = (Page::of(shadow.memory, 0).unwrap(), word(input, 0)?);
        shadow.write(ring::RSP_PROD, &next);
        let mut back = ring::Back::attach(page);
        steps(input, 200, |input| {
            let slot = ring::FIRST_SLOT + (next % ring::SLOTS) as usize * PACKET_SIZE;
            match input.int_in_range(0..=3)? {
                0 => shadow.write(input.int_in_range(0..=PAGE_SIZE)?, bytes(input, 70)?),
                1 => shadow.write(ring::RSP_EVENT, &next.wrapping_add(word(input, 0)?)),
                _ => {
                    shadow.write(slot, bytes(input, PACKET_SIZE)?);
                    shadow.write(ring::REQ_PROD, &next.wrapping_add(word(input, 0)?));
                }
            }
            let taken = back.request(page);
            match shadow.word(ring::REQ_PROD).wrapping_sub(next) {
                0 => {
                    assert_eq!(taken, Ok(None));
                    shadow.expect(ring::REQ_EVENT, &next.wrapping_add(1));
                }
                1..=ring::SLOTS => {
                    let request: Packet = shadow.get(slot).unwrap();
                    assert_eq!(taken, Ok(Some(request)));
                    check(&request);

                    let mut refusal = Packet::new_zeroed();
                    (refusal.id, refusal.operation) = (request.id, request.operation);
                    (refusal.status, next) = (-22, next.wrapping_add(1));
                    let notifies = back.respond(page, &request.refusal(Errno::Invalid));
                    assert_eq!(notifies, shadow.word(ring::RSP_EVENT) == next);
                    shadow.expect(slot, &refusal);
                    shadow.expect(ring::RSP_PROD, &next);
                }
                claimed => assert_eq!(taken, Err(Overrun { claimed })),
            }
            shadow.check();
            Ok(())
        })
    })
}

/// Whatever the frontend writes on its event page, each event goes into the next slot.
pub fn events(input: &mut Unstructured) -> Result<()> {
    Shadow::with(PAGE_SIZE, |mut shadow| {
        let (page, mut next) = (Page::of(shadow.memory, 0).unwrap(), word(input, 0)?);
        shadow.write(events::IN_PROD, &next);
        let (mut producer, mut id) = (events::Producer::attach(page), 0);
        steps(input, 200, |input| {
            match input.arbitrary()? {
                true => shadow.write(events::IN_CONS, &next.wrapping_sub(word(input, 0)?)),
                false => shadow.write(input.int_in_range(0..=PAGE_SIZE)?, bytes(input, 8)?),
            }
            let mut event = Packet::new(input.arbitrary()?, &next);
            let unread = next.wrapping_sub(shadow.word(events::IN_CONS));
            assert_eq!(producer.send(page, event), unread >= events::SLOTS);

            let slot = events::FIRST_SLOT + (next % events::SLOTS) as usize * PACKET_SIZE;
            (event.id, id, next) = (id, id + 1, next.wrapping_add(1));
            shadow.expect(slot, &event);
            shadow.expect(events::IN_PROD, &next);
            shadow.check();
            Ok(())
        })
    })
}
