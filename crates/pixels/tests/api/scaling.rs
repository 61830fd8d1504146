use proptest::prelude::*;

use crate::picture::{Picture, any_picture_and_part, points, rect};

fn levels(source: &Picture, width: u32, height: u32) -> Vec<u8> {
    let scaled = source.scaled(source.area(), width, height);
    scaled.colours().into_iter().map(|colour| colour as u8).collect()
}

/// Scales a line both as a row and as a column, which must agree.
fn scale_line(line: &[u8], len: u32) -> Vec<u8> {
    let row = Picture::grey(line.len() as u32, 1, |x, _| line[x as usize]);
    let column = Picture::grey(1, line.len() as u32, |_, y| line[y as usize]);
    assert_eq!(levels(&row, len, 1), levels(&column, 1, len));
    levels(&row, len, 1)
}

#[test]
fn enlarging_interpolates_between_centres_and_holds_the_edges() {
    assert_eq!(scale_line(&[40, 200], 4), [40, 80, 160, 200]);
}

/// Only a large target is written with non-temporal stores.
#[test]
fn a_large_target_gets_the_right_rows_whether_copied_or_enlarged() {
    let (width, height) = (1024, 600);
    let source = Picture::grey(width, height, |x, y| (x + 3 * y) as u8);
    assert!(source.scaled(source.area(), width, height).colours() == source.colours());
    let enlarged = levels(&Picture::grey(2, 2, |_, y| 200 * y as u8), width, height);
    assert_eq!([enlarged.first(), enlarged.last()], [Some(&0), Some(&200)]);
}

#[test]
fn shrinking_a_little_interpolates_between_centres() {
    assert_eq!(scale_line(&[0, 100, 240], 2), [25, 205]);
}

#[test]
fn halving_averages_each_square() {
    let source = Picture::grey(4, 2, |x, y| (x * 20 + y * 100) as u8);
    assert_eq!(levels(&source, 2, 1), [60, 100]);
}

#[test]
fn shrinking_further_shares_a_split_pixel_by_area() {
    assert_eq!(scale_line(&[100, 0, 200, 0, 0], 2), [80, 40]);
}

#[test]
fn a_thin_line_survives_shrinking_wherever_it_is() {
    for position in 0..30 {
        let mut line = [0; 30];
        line[position] = 250;
        let mut expected = [0; 3];
        expected[position / 10] = 25;
        assert_eq!(scale_line(&line, 3), expected);
    }
}

#[test]
fn halving_first_loses_no_pixel_and_keeps_its_place() {
    for (x, y) in (0..16).flat_map(|x| (0..16).map(move |y| (x, y))) {
        let dot = Picture::grey(16, 16, |u, v| if (u, v) == (x, y) { 255 } else { 0 });
        let nearest = (y * 6 / 16 * 6 + x * 6 / 16) as usize;
        assert!(levels(&dot, 6, 6)[nearest] > 0, "({x}, {y})");
    }
}

#[test]
fn the_longest_side_shrinks_to_its_average() {
    let line: Vec<_> = [0, 0, 0, 200].into_iter().cycle().take(16384).collect();
    assert_eq!(scale_line(&line, 1), [50]);
}

proptest! {
    #[test]
    fn a_flat_crop_stays_flat_whatever_surrounds_it(
        (crop_width, crop_height) in (1..50_u32, 1..20_u32),
        (width, height) in (1..50_u32, 1..20_u32),
        level: u8,
    ) {
        let inside = |x, y| (1..=crop_width).contains(&x) && (1..=crop_height).contains(&y);
        let source = Picture::grey(crop_width + 2, crop_height + 2, |x, y| {
            if inside(x, y) { level } else { level ^ 0x80 }
        });
        let scaled = source.scaled(rect(1, 1, crop_width, crop_height), width, height);
        prop_assert_eq!(scaled.colours(), Picture::grey(width, height, |_, _| level).colours());
    }

    #[test]
    fn scaling_equals_converting_first_unless_yuv_is_halved(
        (source, crop) in any_picture_and_part(),
        (width, height) in (1..40_u32, 1..20_u32),
    ) {
        let may_halve = 2 * width <= crop.width && 2 * height <= crop.height;
        prop_assume!(!(source.layout.format.is_yuv() && may_halve));
        let converted = source.scaled(crop, crop.width, crop.height);
        let expected = converted.scaled(converted.area(), width, height);
        prop_assert_eq!(source.scaled(crop, width, height).colours(), expected.colours());
    }

    #[test]
    fn drawing_in_pieces_equals_drawing_at_once(
        (source, crop) in any_picture_and_part(),
        (other_width, other_height) in (1..64_u32, 1..20_u32),
        (piece_width, piece_height) in (1..20_u32, 1..8_u32),
    ) {
        let even_crop = rect(crop.x, crop.y, crop.width & !1, crop.height & !1);
        for (crop, width, height) in [
            (crop, crop.width, crop.height),
            (even_crop, crop.width / 2, crop.height / 2),
            (crop, other_width, other_height),
        ] {
            let placement = rect(3, 2, width, height);
            let mut at_once = Picture::grey(60, 20, |_, _| 0);
            let mut in_pieces = at_once.clone();
            at_once.draw(&source, crop, placement, at_once.area());
            for (x, y) in points(rect(0, 0, 60 / piece_width + 1, 20 / piece_height + 1)) {
                let piece = rect(x * piece_width, y * piece_height, piece_width, piece_height);
                in_pieces.draw(&source, crop, placement, piece);
            }
            prop_assert_eq!(in_pieces.colours(), at_once.colours());
        }
    }
}
