use dormer_pixels::Format;
use proptest::prelude::*;

use crate::picture::{Picture, any_picture_and_part, points};

fn colours(format: Format, bytes: &[u8]) -> Vec<u32> {
    let width = bytes.len() as u32 * 8 / format.bits_per_pixel();
    let source = Picture::row(format, width, bytes);
    source.scaled(source.area(), width, 1).colours()
}

fn colours_16(format: Format, pixels: [u16; 4]) -> Vec<u32> {
    colours(format, pixels.map(u16::to_le_bytes).as_flattened())
}

#[test]
fn rgb_formats_start_with_the_blue_byte() {
    assert_eq!(colours(Format::Xrgb8888, &[0x56, 0x34, 0x12, 0xff]), [0x123456]);
    assert_eq!(colours(Format::Argb8888, &[0x56, 0x34, 0x12, 0x00]), [0x123456]);
    assert_eq!(colours(Format::Rgb888, &[0x56, 0x34, 0x12, 3, 2, 1]), [0x123456, 0x010203]);
}

#[test]
fn bgr_formats_start_with_the_red_byte() {
    assert_eq!(colours(Format::Xbgr8888, &[0x12, 0x34, 0x56, 0xff]), [0x123456]);
    assert_eq!(colours(Format::Abgr8888, &[0x12, 0x34, 0x56, 0x00]), [0x123456]);
}

#[test]
fn channels_of_565_reach_full_scale() {
    let colours = colours_16(Format::Rgb565, [0xf800, 0x07e0, 0x001f, 0x8410]);
    assert_eq!(colours, [0xff0000, 0x00ff00, 0x0000ff, 0x848284]);
}

#[test]
fn channels_of_1555_reach_full_scale_whatever_the_alpha() {
    for format in [Format::Xrgb1555, Format::Argb1555] {
        let colours = colours_16(format, [0x7c00, 0x83e0, 0x001f, 0xc210]);
        assert_eq!(colours, [0xff0000, 0x00ff00, 0x0000ff, 0x848484]);
    }
}

#[test]
fn channels_of_4444_reach_full_scale_whatever_the_alpha() {
    for format in [Format::Xrgb4444, Format::Argb4444] {
        let colours = colours_16(format, [0x0f00, 0xf0f0, 0x000f, 0x8123]);
        assert_eq!(colours, [0xff0000, 0x00ff00, 0x0000ff, 0x112233]);
    }
}

#[test]
fn yuyv_runs_from_black_at_16_to_white_at_235() {
    let colours = colours(Format::Yuyv, &[16, 128, 235, 128, 0, 128, 255, 128]);
    assert_eq!(colours, [0x000000, 0xffffff, 0x000000, 0xffffff]);
}

#[test]
fn the_last_yuyv_pixel_of_an_odd_row_borrows_its_neighbours_v() {
    assert_eq!(colours(Format::Yuyv, &[81, 90, 81, 240, 81, 90]), [0xfe0000; 3]);
}

#[test]
fn a_single_yuyv_pixel_has_a_neutral_v() {
    assert_eq!(colours(Format::Yuyv, &[126, 128]), [0x808080]);
}

proptest! {
    #[test]
    fn yuyv_follows_bt601(y: u8, u: u8, v: u8) {
        let luma = (f64::from(y) - 16.0) / 219.0;
        let red = luma + 1.402 * (f64::from(v) - 128.0) / 224.0;
        let blue = luma + 1.772 * (f64::from(u) - 128.0) / 224.0;
        let green = (luma - 0.299 * red - 0.114 * blue) / 0.587;

        let actual = colours(Format::Yuyv, &[y, u, y, v])[1].to_le_bytes();
        for (actual, exact) in actual.into_iter().zip([blue, green, red]) {
            prop_assert!((f64::from(actual) - 255.0 * exact.clamp(0.0, 1.0)).abs() < 0.55);
        }
    }

    #[test]
    fn cropping_does_not_change_colours((source, crop) in any_picture_and_part()) {
        let all = source.area();
        let whole = source.scaled(all, all.width, all.height).colours();
        let colour = |(x, y)| whole[(y * all.width + x) as usize];
        let expected: Vec<_> = points(crop).map(colour).collect();
        prop_assert_eq!(source.scaled(crop, crop.width, crop.height).colours(), expected);
    }
}
