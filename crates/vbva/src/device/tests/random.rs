//! A guest that does anything at all.

use std::time::Duration;

use dormer_pixels::Damage;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::sim::memory::{write_record, write_ring};

const SIZE: u32 = 256 * 1024;
/// On each side of video memory.
const FENCE: usize = 4096;
const SCREENS: usize = 3;
const COMMANDS_AT: u32 = SIZE / 2;

#[derive(Clone, Debug)]
enum Step {
    Access(Access),
    Write(u32, Vec<u32>),
    Command(u32, (u8, u16), Vec<u32>),
    /// A sound one, as chance seldom makes those. So are the next two.
    Ring(u32),
    Mode(u32, Size, u32),
    Record([u16; 4]),
    Hint(usize, Size),
    CopyOutcome,
}

/// Mostly the values at which something changes.
fn word() -> impl Strategy<Value = u32> {
    prop_oneof![
        4 => 0..16_u32,
        2 => 0..300_u32,
        1 => (0..300_u32).prop_map(|back| SIZE + 4 - back),
        1 => (0..70_000_u32).prop_map(|len| 1 << 31 | len),
        1 => select(&[!0, 0x0001_0020, 0x0020_0002, 16384, 0xf100_0000][..]),
        1 => any::<u32>(),
    ]
}

fn step() -> impl Strategy<Value = Step> {
    let place = prop_oneof![
        select(&[0x1ce, 0x1cf, 0x1d0, 0x3b0, 0x3d0][..]).prop_map(|port| (Space::Port, port)),
        select(&[0x04, 0x10, 0x13, 0xfd][..]).prop_map(|offset| (Space::Config, offset)),
        word().prop_map(|offset| (Space::Config, offset)),
    ];
    let size = prop_oneof![3 => select(&[1, 2, 4][..]), 1 => word()];
    let access = (place, size, proptest::option::of(word()));
    let command =
        prop_oneof![9 => (Just(2), 0..23_u16), 1 => Just((1, 0)), 1 => any::<(u8, u16)>()];
    let offset = prop_oneof![4 => Just(COMMANDS_AT), 1 => word()];
    let screen = 0..SCREENS as u32;
    prop_oneof![
        3 => access.prop_map(|((space, address), size, written)| {
            Step::Access(Access { space, address, size, written })
        }),
        3 => ((0..72_u32), vec(word(), 1..4)).prop_map(|(at, words)| Step::Write(4 * at, words)),
        1 => (word(), vec(word(), 0..80)).prop_map(|(at, words)| Step::Write(at, words)),
        8 => (offset, command, vec(word(), 0..40)).prop_map(|(at, it, words)| Step::Command(at, it, words)),
        1 => screen.clone().prop_map(Step::Ring),
        1 => (screen, (1..200_u32, 1..200_u32), word()).prop_map(|(it, size, at)| Step::Mode(it, size, at)),
        2 => [0..250_u16, 0..250, 0..250, 0..250].prop_map(Step::Record),
        1 => (0..SCREENS, (word(), word())).prop_map(|(screen, size)| Step::Hint(screen, size)),
        2 => Just(Step::CopyOutcome),
    ]
}

fn perform(device: &mut Device, step: Step) -> Result<(), Fault> {
    let vram = device.vram;
    let mut run = |offset, command, payload: &[u8]| {
        write_command(vram, offset, command, payload)?;
        device.kick(offset)
    };
    match step {
        Step::Access(access) => _ = device.access(access)?,
        Step::Write(offset, words) => vram.write(offset.into(), words.as_slice())?,
        Step::Command(offset, command, words) => run(offset, command, words.as_bytes())?,
        Step::Ring(screen) => {
            write_ring(vram, 0)?;
            run(COMMANDS_AT, (2, wire::ENABLE), enable(screen, wire::F_ENABLE, 0).as_bytes())?;
        }
        Step::Mode(view_index, (width, height), start_offset) => {
            let info = InfoScreen { view_index, start_offset, ..mode(width, height) };
            run(COMMANDS_AT, (2, wire::INFO_SCREEN), info.as_bytes())?;
        }
        Step::Record(record) => {
            // The simulated driver trusts its own fields.
            let ring: wire::RingHeader = vram.read(0)?;
            if ring.record_free_index < 64 && ring.free_offset < ring.data_len.min(SIZE) {
                write_record(vram, 0, zerocopy::transmute!(record))?;
            }
        }
        Step::Hint(screen, size) => device.hint(screen, size)?,
        Step::CopyOutcome => device.screens.iter_mut().try_for_each(outcome)?,
    }
    Ok(())
}

fn outcome(screen: &mut Screen) -> Result<(), Fault> {
    screen.drain()?;
    let (change, whole) = (screen.take_change(), Damage::whole(screen.size().unwrap_or((0, 0))));
    assert!(change.damage.rects().len() <= Damage::MAX_RECTS);
    assert!(change.damage.rects().iter().all(|&rect| whole.covers(rect)));
    Ok(())
}

fn check_invariants(device: &Device) {
    for mode in device.screens.iter().filter_map(Screen::mode) {
        mode.layout.check(SIZE as usize).unwrap();
    }
    assert!(device.cursor().is_none_or(|cursor| cursor.is_sound()));
    assert!(device.input_mapping().is_none_or(|mapping| mapping.cx > 0 && mapping.cy > 0));
    assert!((PCI_HOLE.start..=PCI_HOLE.end - SIZE).contains(&device.vram_address()));
}

/// Unlike the time of day, this does not depend on what else the machine is doing.
fn processor_time() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().unwrap()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn nothing_panics_strays_or_takes_long(steps in vec(step(), 0..200)) {
        let memory = Mapping::anonymous(SIZE as usize + 2 * FENCE).unwrap();
        let fences = [0, FENCE + SIZE as usize].map(|at| memory.bytes().offset(at).unwrap());
        fences.iter().for_each(|fence| fence.copy_from(&[0xa5_u8; FENCE]));
        let vram = Vram(memory.bytes().subslice(FENCE, SIZE as usize).unwrap());
        let mut device = Device::new(vram, SCREENS);
        for step in steps {
            let start = processor_time();
            let _ = perform(&mut device, step);
            prop_assert!(processor_time() - start < Duration::from_millis(500));
            check_invariants(&device);
        }
        for fence in fences {
            prop_assert_eq!(Vram(fence).read(0), Ok([0xa5_u8; FENCE]));
        }
    }
}
