//! Describes a virtual monitor to a guest, as one block of EDID 1.4.

const HEADER: [u8; 8] = [0x00, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x00];
const MANUFACTURER: [u8; 3] = *b"XEN";
const PRODUCT_CODE: u16 = 1;
/// In place of a week of manufacture, this says that a model year follows.
const MODEL_YEAR_FLAG: u8 = 0xff;
const YEARS_SINCE_1990: u8 = 30;
const VERSION: [u8; 2] = [1, 4];

const DIGITAL_8_BITS_PER_CHANNEL: u8 = 0xa0;
/// A gamma of 2.2, in hundredths above 1.
const GAMMA: u8 = 120;
const FEATURE_SRGB: u8 = 1 << 2;
const FEATURE_PREFERRED_TIMING_IS_NATIVE: u8 = 1 << 1;
/// The x and y of sRGB's red, green, blue and white, in 1024ths.
const SRGB_COORDINATES: [u16; 8] = [655, 338, 307, 614, 154, 61, 320, 337];

const NO_ESTABLISHED_TIMINGS: [u8; 3] = [0; 3];
const NO_STANDARD_TIMINGS: [u8; 16] = [1; 16];
const TAG_NAME: u8 = 0xfc;
const TAG_UNUSED: u8 = 0x10;
const NAME: [u8; 13] = *b"Dormer\n      ";
const EXTENSION_BLOCKS: u8 = 0;

const REFRESH_HZ: u32 = 60;
const CLOCK_UNIT_HZ: u32 = 10_000;
/// A detailed timing has twelve bits for each side.
const MAX_SIDE: u32 = 4095;
const SEPARATE_SYNC_H_POSITIVE_V_NEGATIVE: u8 = 0x1a;

// The porches and pulses are those of CVT's reduced blanking. The totals multiply to a multiple of
// 500, which makes the clock for exactly 60 Hz a whole number of units, and their minimums keep it
// above 10 MHz, below which parsers take a timing for garbage.
const HORIZONTAL: Blanking =
    Blanking { front_porch: 48, sync: 32, min_back_porch: 80, total_step: 20, min_total: 500 };
const VERTICAL: Blanking =
    Blanking { front_porch: 3, sync: 10, min_back_porch: 6, total_step: 25, min_total: 350 };

/// An EDID whose only timing is `width` by `height` at exactly 60 Hz.
///
/// Returns `None` if a side is 0 or over 4095, or if the pixel clock would pass 655.35 MHz, as it
/// does above about ten million pixels.
pub fn generate(width: u32, height: u32, serial: u32) -> Option<Vec<u8>> {
    if !(1..=MAX_SIDE).contains(&width) || !(1..=MAX_SIDE).contains(&height) {
        return None;
    }
    let size_mm = physical_size_mm(width, height);

    let mut edid = HEADER.to_vec();
    edid.extend(manufacturer_id());
    edid.extend(PRODUCT_CODE.to_le_bytes());
    edid.extend(serial.to_le_bytes());
    edid.extend([MODEL_YEAR_FLAG, YEARS_SINCE_1990]);
    edid.extend(VERSION);

    edid.push(DIGITAL_8_BITS_PER_CHANNEL);
    edid.extend(size_mm.map(|mm| mm.div_ceil(10) as u8));
    edid.extend([GAMMA, FEATURE_SRGB | FEATURE_PREFERRED_TIMING_IS_NATIVE]);
    edid.extend(chromaticity());

    edid.extend(NO_ESTABLISHED_TIMINGS);
    edid.extend(NO_STANDARD_TIMINGS);
    edid.extend(detailed_timing(width, height, size_mm)?);
    for (tag, data) in [(TAG_NAME, NAME), (TAG_UNUSED, [0; 13]), (TAG_UNUSED, [0; 13])] {
        edid.extend([0, 0, 0, tag, 0]);
        edid.extend(data);
    }

    edid.push(EXTENSION_BLOCKS);
    edid.push(checksum(&edid));
    Some(edid)
}

/// The rules for the unseen part of a line, or of a frame.
struct Blanking {
    front_porch: u8,
    sync: u8,
    min_back_porch: u8,
    total_step: u32,
    min_total: u32,
}

impl Blanking {
    fn total(&self, active: u32) -> u32 {
        let shortest = active + u32::from(self.front_porch + self.sync + self.min_back_porch);
        shortest.max(self.min_total).next_multiple_of(self.total_step)
    }
}

fn detailed_timing(width: u32, height: u32, [width_mm, height_mm]: [u32; 2]) -> Option<Vec<u8>> {
    let (line, frame) = (HORIZONTAL.total(width), VERTICAL.total(height));
    let clock = u16::try_from(line * frame * REFRESH_HZ / CLOCK_UNIT_HZ).ok()?;
    let (sync_high_bits, borders) = (0, [0, 0]);

    let mut timing = clock.to_le_bytes().to_vec();
    timing.extend(pack_12_bit_pair(width, line - width));
    timing.extend(pack_12_bit_pair(height, frame - height));
    timing.extend([HORIZONTAL.front_porch, HORIZONTAL.sync]);
    timing.extend([VERTICAL.front_porch << 4 | VERTICAL.sync, sync_high_bits]);
    timing.extend(pack_12_bit_pair(width_mm, height_mm));
    timing.extend(borders);
    timing.push(SEPARATE_SYNC_H_POSITIVE_V_NEGATIVE);
    Some(timing)
}

/// The size at 96 dots per inch, at which desktops do not scale. Parsers doubt a side under 10 cm,
/// so small screens get bigger dots, and the field ends at 255 cm.
fn physical_size_mm(width: u32, height: u32) -> [u32; 2] {
    let dot_um = (25_400 / 96).max(100_000_u32.div_ceil(width.min(height)));
    [width, height].map(|dots| (dots * dot_um / 1000).min(2550))
}

/// Three letters of five bits each, with A as 1.
fn manufacturer_id() -> [u8; 2] {
    MANUFACTURER.iter().fold(0, |id, letter| id << 5 | u16::from(letter - b'A' + 1)).to_be_bytes()
}

/// The low two bits of every coordinate, then the high eight of each.
fn chromaticity() -> impl Iterator<Item = u8> {
    let low_bits = SRGB_COORDINATES.iter().fold(0, |bits, coordinate| bits << 2 | coordinate & 3);
    let high_bits = SRGB_COORDINATES.map(|coordinate| (coordinate >> 2) as u8);
    low_bits.to_be_bytes().into_iter().chain(high_bits)
}

/// Both low bytes, then both high nibbles.
fn pack_12_bit_pair(first: u32, second: u32) -> [u8; 3] {
    [first as u8, second as u8, ((first >> 8) << 4 | second >> 8) as u8]
}

/// The byte that brings the block's sum to zero.
fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |checksum, byte| checksum.wrapping_sub(*byte))
}
