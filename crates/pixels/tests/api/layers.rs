//! Turning and blending.

use dormer_pixels::{Blend, Format, Layer, Layout, Turn};
use proptest::prelude::*;

use crate::picture::{Picture, any_picture_and_part, points, rect};

proptest! {
    #[test]
    fn a_turned_layer_has_the_pixels_of_the_upright_picture(
        (mut source, crop) in any_picture_and_part(),
        size in (1..300_u32, 1..30_u32),
        corner in (-20..20_i64, -9..9_i64),
        clip in (0..9_u32, 0..9_u32, 1..300_u32, 1..30_u32),
        [is_transposed, is_mirrored, is_upended]: [bool; 3],
    ) {
        let (width, height) = if is_transposed { (size.1, size.0) } else { size };
        let upright = source.scaled(crop, width, height).colours();
        let mut target = Picture::blank(Layout::packed(Format::Xrgb8888, 290, 25));
        let (blank, clip) = (target.colours()[0], rect(clip.0, clip.1, clip.2, clip.3));
        let turn = Turn { is_transposed, is_mirrored, is_upended };
        let layer = Layer { source: source.view(), crop, turn, corner, size, blend: None };
        layer.draw(&target.view(), clip);

        let expected = |(x, y)| {
            rect(x, y, 1, 1).intersection(clip)?;
            let within = |at: u32, corner: i64, side: u32, is_reversed| {
                let at = u32::try_from(i64::from(at) - corner).ok().filter(|&at| at < side)?;
                Some(if is_reversed { side - 1 - at } else { at })
            };
            let x = within(x, corner.0, size.0, is_mirrored)?;
            let y = within(y, corner.1, size.1, is_upended)?;
            Some(upright[if is_transposed { x * width + y } else { y * width + x } as usize])
        };
        let expected = points(target.area()).map(|point| expected(point).unwrap_or(blank));
        prop_assert!(expected.eq(target.colours()));
    }

    #[test]
    fn the_target_shows_through_by_what_alpha_and_opacity_leave(
        front: [u8; 4], back: [u8; 4], has_alpha: bool, opacity: u8,
    ) {
        let mut source = Picture::row(Format::Argb8888, 1, &front);
        let mut target = Picture::row(Format::Argb8888, 9, &back.repeat(9));
        let (crop, all, blend) = (source.area(), target.area(), Some(Blend { has_alpha, opacity }));
        Layer { blend, ..Layer::new(source.view(), crop, all) }.draw(&target.view(), all);

        let front = [front[0], front[1], front[2], if has_alpha { front[3] } else { 255 }];
        let front = front.map(|byte| (f64::from(byte) * f64::from(opacity) / 255.0).round());
        let mixed = |n: usize| (front[n] + f64::from(back[n]) * (1.0 - front[3] / 255.0)).round();
        prop_assert_eq!(target.bytes, [0, 1, 2, 3].map(|n| mixed(n) as u8).repeat(9));
    }
}
