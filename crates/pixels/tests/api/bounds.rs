use dormer_pixels::{Format, Layout, Rect, View};
use proptest::prelude::*;

use crate::picture::{Picture, UNTOUCHED, any_layout, any_picture, points, rect};

/// Mostly overlaps a small picture, but is often empty, far away or enormous.
fn any_rect() -> impl Strategy<Value = Rect> {
    let number =
        |usual: u32| prop_oneof![12 => 0..usual, 1 => any::<u32>(), 1 => u32::MAX - 2..=u32::MAX];
    (number(8), number(3), number(70), number(20)).prop_map(|(x, y, w, h)| rect(x, y, w, h))
}

fn contains(area: Rect, (x, y): (u32, u32)) -> bool {
    x >= area.x && x - area.x < area.width && y >= area.y && y - area.y < area.height
}

#[test]
fn a_crop_is_cut_down_to_the_source() {
    let source = Picture::grey(8, 6, |x, y| (x * 20 + y) as u8);
    let overhanging = source.scaled(rect(2, 1, u32::MAX, 100), 9, 9);
    assert_eq!(overhanging.colours(), source.scaled(rect(2, 1, 6, 5), 9, 9).colours());
}

#[test]
fn a_crop_that_misses_the_source_draws_nothing() {
    let target = Picture::grey(8, 6, |_, _| 0).scaled(rect(8, 0, 4, 4), 4, 4);
    assert_eq!(target, Picture::blank(target.layout));
}

#[test]
fn a_view_needs_memory_for_its_layout() {
    let layout = Layout::packed(Format::Rgb565, 2, 2);
    assert!(View::new([0; 7].as_mut_slice().into(), layout).is_err());
}

#[test]
fn a_views_pointer_is_at_its_first_pixel() {
    let mut memory = [0; 11];
    let first_pixel = memory.as_mut_ptr().wrapping_add(3);
    let layout = Layout { offset: 3, ..Layout::packed(Format::Rgb565, 2, 2) };
    assert_eq!(View::new(memory.as_mut_slice().into(), layout).unwrap().as_ptr(), first_pixel);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_rectangles_write_only_inside_the_placement_and_the_clip(
        source in any_picture(),
        layout in any_layout(Format::Xrgb8888),
        crop in any_rect(),
        placement in any_rect(),
        clip in any_rect(),
    ) {
        let mut target = Picture::blank(layout);
        target.draw(&source, crop, placement, clip);

        let may_change = |&point: &_| contains(placement, point) && contains(clip, point);
        for (x, y) in points(layout.area()).filter(may_change) {
            let start = target.pixel_start(x, y);
            target.bytes[start..start + 4].fill(UNTOUCHED);
        }
        prop_assert_eq!(target, Picture::blank(layout));
    }

    #[test]
    fn any_rectangle_has_a_steady_fingerprint(mut picture in any_picture(), area in any_rect()) {
        prop_assert_eq!(picture.fingerprint(area), picture.clone().fingerprint(area));
    }
}
