use std::collections::HashSet;

use dormer_pixels::{CELL_COLUMNS, Format, fingerprint_cells};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::picture::{Picture, any_picture_and_part, points, rect};

fn assert_all_differ(pictures: impl IntoIterator<Item = Picture>) {
    let mut seen = HashSet::new();
    for (number, mut picture) in pictures.into_iter().enumerate() {
        assert!(seen.insert(picture.fingerprint(picture.area())), "picture {number} repeats");
    }
}

#[test]
fn a_block_has_another_fingerprint_in_every_place() {
    for side in [1, 2, 16] {
        assert_all_differ(points(rect(0, 0, 65 - side, 33 - side)).map(|(left, top)| {
            let inside = |x, y| (left..left + side).contains(&x) && (top..top + side).contains(&y);
            Picture::grey(64, 32, |x, y| if inside(x, y) { 255 } else { 0 })
        }));
    }
}

#[test]
fn swapping_any_two_rows_or_blocks_is_noticed() {
    let swaps = || (0..16).flat_map(|a| (0..a).map(move |b| (a, b))).chain([(0, 0)]);
    let swapped = |n, (a, b)| if n == a { b } else if n == b { a } else { n } as u8;
    assert_all_differ(swaps().map(|swap| Picture::grey(37, 16, |_, y| swapped(y, swap))));
    assert_all_differ(swaps().map(|swap| Picture::grey(256, 2, |x, _| swapped(x / 16, swap))));
}

#[test]
fn pixels_outside_the_area_do_not_count() {
    let framed = |frame| Picture::grey(3, 3, |x, y| if (x, y) == (1, 1) { 7 } else { frame });
    let centre = rect(1, 1, 1, 1);
    assert_eq!(framed(0).fingerprint(centre), framed(255).fingerprint(centre));
}

#[test]
fn a_changed_pixel_changes_only_its_own_cell() {
    // The area starts off a cell's boundary, and its last cell is narrow.
    let area = rect(3, 1, 2 * CELL_COLUMNS + 5, 2);
    let cells = |changed| {
        let level = |x, y| u8::from((x, y) == changed);
        fingerprint_cells(&Picture::grey(3 * CELL_COLUMNS, 4, level).view(), area)
    };
    let before = cells((0, 0));
    for (x, y) in points(area) {
        let differs: Vec<_> = cells((x, y)).iter().zip(&before).map(|(a, b)| a != b).collect();
        assert_eq!(differs, [0, 1, 2].map(|cell| cell == (x - area.x) / CELL_COLUMNS));
    }
}

#[test]
fn yuyv_chroma_counts_even_when_a_neighbour_holds_it() {
    for (x, chroma_byte) in [(0, 3), (1, 1), (2, 3)] {
        let mut picture = Picture::row(Format::Yuyv, 3, &[128; 6]);
        let before = picture.fingerprint(rect(x, 0, 1, 1));
        picture.bytes[chroma_byte] = 200;
        assert_ne!(picture.fingerprint(rect(x, 0, 1, 1)), before);
    }
}

proptest! {
    #[test]
    fn any_flipped_bit_in_the_area_is_noticed(
        (mut picture, area) in any_picture_and_part(),
        bit: Index,
    ) {
        let bit = bit.index(picture.layout.format.bits_per_pixel() as usize);
        let before = picture.fingerprint(area);
        for (x, y) in points(area) {
            let byte = picture.pixel_start(x, y) + bit / 8;
            picture.bytes[byte] ^= 1 << (bit % 8);
            prop_assert_ne!(picture.fingerprint(area), before);
            picture.bytes[byte] ^= 1 << (bit % 8);
        }
    }
}
