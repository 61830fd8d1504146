//! Configuration space, ports, and the framing of commands.

use super::*;
use crate::device::hgsmi::MAX_PAYLOAD;
use crate::wire::{Conf32, Header, PORT_DISPI_DATA, PORT_DISPI_INDEX, checksum};

const QUERY: (u8, u16) = (CHANNEL_VBVA, wire::QUERY_CONF32);

#[test]
fn only_the_command_the_bar_and_the_line_can_be_written() {
    with_device(|device| {
        for offset in (0..256).step_by(4).rev() {
            let _ = device.config(offset, 4, Some(!0));
        }
        let registers = (0..256).step_by(4).map(|at| (at, device.config(at, 4, None).unwrap()));
        let set: Vec<_> = registers.filter(|&(_, value)| value != 0).collect();
        let bar = (0x10, 0xff00_0008);
        assert_eq!(set, [(0, 0xbeef_80ee), (4, 0x407), (8, 0x0300_0000), bar, (0x3c, 0x1ff)]);
        assert_eq!((device.config(2, 2, None), device.config(0x3d, 1, None)), (Ok(0xbeef), Ok(1)));
    });
}

#[test]
fn a_register_has_1_2_or_4_bytes_within_the_first_256() {
    with_device(|device| {
        assert_eq!(device.config(255, 1, None), Ok(0));
        for (offset, size) in [(253, 4), (256, 1), (u32::MAX, 2), (0, 0), (0, 3), (0, 8)] {
            for written in [None, Some(0)] {
                let refusal = Err(Fault::Register { offset, size });
                assert_eq!(device.config(offset, size, written), refusal);
            }
        }
    });
}

#[test]
fn video_memory_follows_the_bar_only_while_decoding_and_only_within_the_hole() {
    with_device(|device| {
        device.config(0x10, 4, Some(0xfb00_0000)).unwrap();
        assert_eq!(device.vram_address(), 0xf000_0000);
        device.config(0x04, 2, Some(2)).unwrap();
        assert_eq!(device.vram_address(), 0xfb00_0000);
        for address in [0, 0xef00_0000, 0xfc00_0000, 0xff00_0000] {
            assert_eq!(device.config(0x10, 4, Some(address)), Err(Fault::Address(address)));
            assert_eq!(device.vram_address(), 0xfb00_0000);
        }
    });
}

#[test]
fn dispi_registers_hold_their_values_and_end_at_ten() {
    with_device(|device| {
        device.port(PORT_DISPI_DATA, 2, Some(0xbe01)).unwrap();
        assert_eq!(device.port(PORT_DISPI_DATA, 2, None), Ok(0xbe01));
        device.port(PORT_DISPI_INDEX, 2, Some(11)).unwrap();
        assert_eq!(device.port(PORT_DISPI_DATA, 2, Some(1)), Err(Fault::Dispi(11)));
        assert_eq!(device.port(PORT_DISPI_DATA, 2, None), Err(Fault::Dispi(11)));
        assert_eq!(device.port(PORT_DISPI_DATA, 4, None), Ok(VRAM));
    });
}

#[test]
fn other_ports_and_sizes_do_nothing() {
    with_device(|device| {
        for (port, size) in [(0x1ce, 1), (0x1cf, 1), (0x1d0, 2), (0x3b0, 4), (0x3d0, 2)] {
            assert_eq!(device.port(port, size, Some(1)), Ok(OPEN_BUS));
            assert_eq!(device.port(port, size, None), Ok(OPEN_BUS));
        }
    });
}

#[test]
fn a_command_may_be_unaligned_and_end_with_the_memory_but_not_after_it() {
    with_device(|device| {
        for offset in [3, VRAM - 32] {
            let reply = write_command(device.vram, offset, QUERY, &[0; 8]).unwrap();
            assert_eq!(device.kick(offset), Ok(()));
            assert_eq!(device.vram.read(reply), Ok(Conf32 { index: 0, value: 2 }));
        }
        device.vram.write((VRAM - 32).into(), &9_u32).unwrap();
        for offset in [VRAM - 32, VRAM - 15, VRAM, u32::MAX] {
            assert!(is_outside(device.kick(offset)));
        }
    });
}

#[test]
fn a_command_is_dropped_if_its_framing_is_wrong() {
    with_device(|device| {
        let long = vec![0; MAX_PAYLOAD as usize + 1];
        assert_eq!(device.submit(QUERY, &long), Err(Fault::LongPayload(MAX_PAYLOAD + 1)));

        let header = Header { data_size: 8, flags: 1, channel: 2, command: 1, reserved: [0; 8] };
        write_command(device.vram, HEAP, QUERY, &[0; 8]).unwrap();
        device.vram.write(HEAP.into(), &header).unwrap();
        assert_eq!(device.kick(HEAP), Err(Fault::Checksum(HEAP)));
        device.vram.write((HEAP + 28).into(), &checksum(HEAP, &header, 0)).unwrap();
        assert_eq!(device.kick(HEAP), Err(Fault::Sequence(1)));
        assert_eq!(device.reply::<[u32; 2]>(), [0; 2]);
    });
}

#[test]
fn each_command_needs_its_whole_payload() {
    let sizes = [(1, 8), (3, 16), (5, 4), (6, 32), (7, 12), (8, 24), (12, 8), (19, 8), (20, 16)];
    let commands = sizes.into_iter().chain([(21, 12)]).map(|(number, size)| ((2, number), size));
    with_device(|device| {
        for (command, needed) in commands.chain([((1, 0), 8)]) {
            let found = needed - 1;
            let refusal = Err(Fault::ShortPayload { found, needed });
            assert_eq!(device.submit(command, &vec![0; found]), refusal, "{command:?}");
        }
    });
}

#[test]
fn commands_without_a_use_leave_their_payload_alone() {
    with_device(|device| {
        for command in [wire::SET_CONF32, wire::INFO_HEAP] {
            assert_eq!(device.send(command, [7_u32; 2]), Ok([7; 2]));
        }
        for (channel, command) in [(2, 13), (2, 14), (2, 16), (2, 17), (2, 18), (1, 1), (3, 1)] {
            let refusal = Err(Fault::Unsupported { channel, command });
            assert_eq!(device.submit((channel, command), &[7; 8]), refusal);
            assert_eq!(device.reply::<[u8; 8]>(), [7; 8]);
        }
    });
}
