//! Damage records.

use super::*;
use crate::sim::memory::{write_record, write_ring};
use crate::wire::{
    ENABLE, F_DISABLE, F_ENABLE, F_RECORD_PARTIAL as PARTIAL, INFO_SCREEN, InfoView, Record,
    RingHeader,
};

const BASE: u64 = RING as u64;
const RECORD: Record = Record { x: 1, y: 2, w: 3, h: 4 };
const RECT: Rect = Rect { x: 1, y: 2, width: 3, height: 4 };

fn header(device: &Device) -> RingHeader {
    device.vram.read(BASE).unwrap()
}

fn edit(device: &Device, change: impl FnOnce(&mut RingHeader)) {
    let mut ring = header(device);
    change(&mut ring);
    device.vram.write(BASE, &ring).unwrap();
}

/// Screen 0 is 100x100, with a ring of 100 bytes whose threshold is 20.
fn with_ring(test: impl FnOnce(&mut Device)) {
    with_device(|device| {
        edit(device, |ring| (ring.data_len, ring.partial_write_tresh) = (100, 20));
        assert_eq!(device.send(ENABLE, enable(0, F_ENABLE, RING)).unwrap().base.result, 0);
        device.send(INFO_SCREEN, mode(100, 100)).unwrap();
        device.screens[0].take_change();
        test(device);
    });
}

/// Gives the first record a length, and flushes.
fn flush_first(device: &mut Device, length: u32) -> Result<u32, Fault> {
    edit(device, |ring| (ring.records[0], ring.record_free_index) = (length, 1));
    device.send(wire::FLUSH, 0_u32)
}

fn change(device: &mut Device) -> (Vec<Rect>, bool) {
    device.screens[0].drain().unwrap();
    let change = device.screens[0].take_change();
    (change.damage.rects().to_vec(), change.is_unbounded)
}

#[test]
fn a_ring_is_enabled_only_if_it_is_sound() {
    with_device(|device| {
        let mut refusal = |flags, offset: u32, (data_len, threshold): (u32, u32)| {
            let _ = device.vram.write(u64::from(offset) + 280, &[threshold, data_len]);
            let fault = device.send(ENABLE, enable(1, flags, offset)).unwrap_err();
            assert_eq!(device.reply::<Enable>().result, -2);
            fault
        };
        assert_eq!(refusal(0, 0, (100, 20)), Fault::EnableFlags(0xc));
        assert_eq!(refusal(3, 0, (100, 20)), Fault::EnableFlags(0xf));
        assert!(matches!(refusal(1, 2, (100, 20)), Fault::Range(BadRange::Unaligned(_))));
        for (offset, data_len) in [(VRAM - 284, 2), (0, VRAM - 287), (0, !0), (!3, 100)] {
            assert!(is_outside::<()>(Err(refusal(1, offset, (data_len, 1)))));
        }
        for (data_len, threshold) in [(100, 0), (100, 100), (0, 0)] {
            assert_eq!(
                refusal(1, 0, (data_len, threshold)),
                Fault::Threshold { threshold, data_len }
            );
        }
    });
}

#[test]
fn older_drivers_enable_with_a_short_payload_or_an_offset_within_the_view() {
    with_device(|device| {
        write_ring(device.vram, BASE).unwrap();
        device.send(ENABLE, Enable { flags: F_ENABLE, offset: RING, result: -37 }).unwrap();
        assert_eq!(header(device).host_events, 1);
        device.send(ENABLE, Enable { flags: F_DISABLE, offset: 0, result: -37 }).unwrap();
        assert_eq!(header(device).host_events, 0);

        let view = InfoView { view_index: 1, view_offset: 64, view_size: 4, max_screen_size: 4 };
        device.send(wire::INFO_VIEW, view).unwrap();
        let base = Enable { flags: F_ENABLE | wire::F_EXTENDED, offset: RING - 64, result: -37 };
        device.send(ENABLE, EnableEx { base, screen_id: 1 }).unwrap();
        assert_eq!(header(device).host_events, 1);
    });
}

#[test]
fn records_wrap_around_both_the_queue_and_the_data() {
    with_ring(|device| {
        for _ in 0..200 {
            assert_eq!(write_record(device.vram, BASE, RECORD), Ok(true));
            assert_eq!(change(device), (vec![RECT], false));
            assert_eq!(header(device).data_offset, header(device).free_offset);
        }
    });
}

#[test]
fn records_lose_the_pan_and_are_clipped() {
    with_ring(|device| {
        let panned = InfoScreen { line_size: 800, start_offset: 20 * 800 + 40, ..mode(100, 100) };
        device.send(INFO_SCREEN, panned).unwrap();
        for (x, y, w, h) in [(-5, 110, 20, !0), (110, 20, 5, 5), (i16::MIN, i16::MAX, 9, 9)] {
            write_record(device.vram, BASE, Record { x, y, w, h }).unwrap();
        }
        assert_eq!(change(device).0, [Rect { x: 0, y: 90, width: 5, height: 10 }]);
    });
}

#[test]
fn an_update_is_vague_unless_records_follow_it_and_its_buffer_is_the_same() {
    with_ring(|device| {
        let update = |device: &mut Device, start_offset, has_record: bool| {
            device.send(INFO_SCREEN, InfoScreen { start_offset, ..mode(100, 100) }).unwrap();
            has_record.then(|| write_record(device.vram, BASE, RECORD));
        };
        for (updates, is_unbounded) in [
            ([(0, true), (0, true)], false),
            ([(0, false), (0, true)], true),
            ([(0, true), (0, false)], true),
            ([(4, true), (4, true)], true),
        ] {
            updates.into_iter().for_each(|(offset, has_record)| update(device, offset, has_record));
            assert!(device.screens[0].has_changes());
            assert_eq!(change(device).1, is_unbounded, "{updates:?}");
            assert!(!device.screens[0].has_changes());
        }
    });
}

#[test]
fn a_partial_record_waits_until_it_fills_the_ring_and_is_then_taken_in_pieces() {
    with_ring(|device| {
        device.vram.write(BASE + 288, &RECORD).unwrap();
        for (length, data_offset) in [(79, 0), (80, 80), (85, 85), (180, 80)] {
            flush_first(device, PARTIAL | length).unwrap();
            assert_eq!((header(device).data_offset, change(device).0), (data_offset, vec![]));
            if data_offset > 0 {
                device.vram.write(BASE + 288, &[0xff_u8; 8]).unwrap();
            }
        }
        flush_first(device, 203).unwrap();
        assert_eq!((header(device).data_offset, header(device).record_first_index), (3, 1));
        assert_eq!(change(device).0, [RECT]);
    });
}

#[test]
fn what_the_guest_writes_over_our_fields_is_not_believed() {
    with_ring(|device| {
        write_record(device.vram, BASE, RECORD).unwrap();
        edit(device, |ring| {
            (ring.data_len, ring.partial_write_tresh) = (0, !0);
            (ring.data_offset, ring.record_first_index) = (!0, !0);
        });
        assert_eq!(change(device), (vec![RECT], false));
    });
}

#[test]
fn a_broken_ring_is_switched_off_and_the_screen_is_searched() {
    for lengths in
        [&[7][..], &[100], &[PARTIAL | 100], &[PARTIAL | 20, PARTIAL | 19], &[PARTIAL | 20, 8]]
    {
        with_ring(|device| {
            let outcome = lengths.iter().try_for_each(|&it| flush_first(device, it).map(drop));
            assert_eq!(outcome, Err(Fault::RecordLength(lengths[lengths.len() - 1] & !PARTIAL)));
            assert_eq!((header(device).host_events, change(device)), (0, (vec![], true)));
        });
    }
    with_ring(|device| {
        edit(device, |ring| ring.record_free_index = 64);
        assert_eq!(device.send(wire::FLUSH, 0_u32), Err(Fault::RecordIndex(64)));
    });
}

#[test]
fn a_record_cannot_grow_for_ever() {
    with_device(|device| {
        edit(device, |ring| (ring.data_len, ring.partial_write_tresh) = (65000, 64000));
        device.send(ENABLE, enable(0, F_ENABLE, RING)).unwrap();
        let fault = (1..).find_map(|step| flush_first(device, PARTIAL | (step << 15)).err());
        assert_eq!(fault, Some(Fault::RecordLength(128 * MIB + (1 << 15))));
    });
}
