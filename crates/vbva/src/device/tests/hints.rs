//! Mode hints and their interrupt.

use super::*;
use crate::wire::{BufferLocation, Caps, ModeHint, QueryModeHints};

const FLAGS: u32 = VRAM - 16;

fn locate_flags(device: &mut Device, offset: u32) -> Result<(), Fault> {
    let location = BufferLocation { offset, len: 16 };
    device.submit((wire::CHANNEL_SETUP, wire::HOST_FLAGS_LOCATION), location.as_bytes())
}

fn listen(device: &mut Device, caps: u32) {
    locate_flags(device, FLAGS).unwrap();
    assert_eq!(device.send(wire::INFO_CAPS, Caps { rc: -37, caps }), Ok(Caps { rc: 0, caps }));
}

fn query(device: &mut Device, count: u16, entry_size: u16, len: usize) -> Result<(), Fault> {
    let query = QueryModeHints { count, entry_size, rc: -37 };
    let payload = [query.as_bytes(), &vec![0; len]].concat();
    device.submit((CHANNEL_VBVA, wire::QUERY_MODE_HINTS), &payload)
}

fn hints(device: &mut Device) -> [ModeHint; 2] {
    query(device, 2, 32, 64).unwrap();
    device.vram.read(u64::from(HEAP) + 24).unwrap()
}

fn acknowledge(device: &mut Device) {
    device.port(wire::PORT_HGSMI_HOST, 4, Some(!0)).unwrap();
}

fn interrupt(device: &Device) -> (bool, u32) {
    (device.is_interrupting(), device.vram.load(FLAGS.into()).unwrap())
}

#[test]
fn screens_are_hinted_left_to_right() {
    with_device(|device| {
        device.hint(0, (807, 601)).unwrap();
        let found = hints(device).map(|it| (it.magic, it.cx, it.cy, it.dx, it.dy, it.enabled));
        assert_eq!(found, [(0x0801_add9, 800, 601, 0, 0, 1), (0x0801_add9, 1024, 768, 800, 0, 1)]);
    });
}

#[test]
fn a_hint_is_scaled_to_between_640x480_and_its_share_of_memory() {
    with_device(|device| {
        for (wanted, given) in [
            ((3840, 2160), (1104, 623)),
            ((320, 120), (1280, 480)),
            ((!0, 1), (1432, 480)),
            ((1, !0), (640, 1079)),
            ((0, 0), (640, 640)),
        ] {
            device.hint(1, wanted).unwrap();
            assert_eq!(hints(device).map(|hint| (hint.cx, hint.cy))[1], given);
        }
    });
}

#[test]
fn entries_are_cut_or_padded_to_the_guests_size_and_must_fit_the_payload() {
    with_device(|device| {
        query(device, 3, 8, 28).unwrap();
        let magic = wire::MODE_HINT_MAGIC;
        assert_eq!(device.reply::<[u32; 9]>()[1..], [0, magic, 1024, magic, 1024, !0, !0, 0]);
        query(device, 1, 36, 36).unwrap();
        assert_eq!(device.reply::<[u32; 11]>()[9..], [1, !0]);
        assert_eq!(query(device, 9, 0, 0), Ok(()));
        assert_eq!(query(device, 2, 32, 63), Err(Fault::ShortPayload { found: 71, needed: 72 }));
        assert_eq!(device.reply::<QueryModeHints>().rc, -2);
        assert!(query(device, !0, !0, 64).is_err());
    });
}

#[test]
fn the_host_flags_are_aligned_and_within_memory() {
    with_device(|device| {
        assert_eq!(locate_flags(device, 2), Err(BadRange::Unaligned(2).into()));
        assert!(is_outside(locate_flags(device, VRAM - 12)));
    });
}

#[test]
fn an_unread_hint_interrupts_once_the_guest_takes_interrupts_and_hints() {
    with_device(|device| {
        device.hint(0, (800, 600)).unwrap();
        listen(device, 0x1a);
        assert_eq!(interrupt(device), (false, 0));
        listen(device, 0x1e);
        assert_eq!(interrupt(device), (true, 0x22));
        device.port(wire::PORT_HGSMI_HOST, 4, Some(0)).unwrap();
        assert_eq!(interrupt(device), (true, 0x22));
        acknowledge(device);
        device.hint(0, (801, 600)).unwrap();
        assert_eq!(interrupt(device), (false, 0));
    });
}

#[test]
fn a_hint_that_the_guest_has_read_needs_no_interrupt() {
    with_device(|device| {
        device.hint(0, (800, 600)).unwrap();
        hints(device);
        listen(device, 0x1e);
        assert_eq!(interrupt(device), (false, 0));
    });
}

#[test]
fn a_hint_during_an_interrupt_gets_another_round() {
    with_device(|device| {
        listen(device, 0x1e);
        device.hint(0, (800, 600)).unwrap();
        device.hint(0, (640, 480)).unwrap();
        for expected in [(true, 0x22), (false, 0)] {
            acknowledge(device);
            assert_eq!(interrupt(device), expected);
        }
    });
}

#[test]
fn the_line_is_low_while_masked_and_after_the_driver_has_gone() {
    with_device(|device| {
        listen(device, 0x1e);
        device.hint(0, (800, 600)).unwrap();
        for (command, level) in [(0x400, false), (0, true)] {
            device.config(4, 2, Some(command)).unwrap();
            assert_eq!(interrupt(device), (level, 0x22));
        }
        device.send(wire::ENABLE, enable(0, wire::F_DISABLE, 0)).unwrap();
        device.hint(0, (640, 480)).unwrap();
        assert_eq!(interrupt(device), (false, 0));
    });
}
