//! Queries, screens, the input mapping and the cursor.

use dormer_pixels::LayoutError;

use super::*;
use crate::wire::{
    Conf32, CursorPosition, INFO_SCREEN, INFO_VIEW, InfoView, MOUSE_POINTER_SHAPE, POINTER_ALPHA,
    POINTER_SHAPE, POINTER_VISIBLE, PointerShape, REPORT_INPUT_MAPPING,
};

fn view(view_index: u32, view_offset: u32, view_size: u32) -> InfoView {
    InfoView { view_index, view_offset, view_size, max_screen_size: view_size }
}

fn set_shape(device: &mut Device, flags: u32, size: Size, data: &[u8]) -> Result<(), Fault> {
    let (width, height) = size;
    let shape = PointerShape { result: -37, flags, hot_x: 1, hot_y: 99, width, height };
    let payload = [shape.as_bytes(), data].concat();
    let outcome = device.submit((CHANNEL_VBVA, MOUSE_POINTER_SHAPE), &payload);
    assert_eq!(device.reply::<i32>(), if outcome.is_ok() { 0 } else { -2 });
    outcome
}

#[test]
fn queries_have_their_answers_and_an_unknown_one_is_left_alone() {
    with_device(|device| {
        let query = |index| device.send(wire::QUERY_CONF32, Conf32 { index, value: 77 }).unwrap();
        let answers = [0, 1, 2, 3, 4, 5, 6, 7, !0].map(query).map(|answer| answer.value);
        assert_eq!(answers, [2, 0, 0, 0, 2, 0xf, 128 * MIB, 77, 77]);
        let position = CursorPosition { report_position: 1, x: 5, y: 6 };
        let answer = CursorPosition { x: 0, y: 0, ..position };
        assert_eq!(device.send(wire::CURSOR_POSITION, position), Ok(answer));
    });
}

#[test]
fn every_screen_number_is_checked() {
    with_device(|device| {
        let refusal = Some(Fault::NoScreen(2));
        assert_eq!(device.send(INFO_VIEW, [view(1, 0, 4), view(2, 0, 4)]).err(), refusal);
        let third = InfoScreen { view_index: 2, ..mode(8, 8) };
        assert_eq!(device.send(INFO_SCREEN, third).err(), refusal);
        assert_eq!(device.send(wire::ENABLE, enable(2, wire::F_DISABLE, 0)).err(), refusal);
    });
}

#[test]
fn a_view_lies_within_memory_and_counts_from_the_next_screen_on() {
    with_device(|device| {
        assert!(is_outside(device.send(INFO_VIEW, view(0, 1, VRAM))));
        assert!(is_outside(device.send(INFO_VIEW, view(0, !0, 2))));
        let offset = |device: &Device| device.screens[0].mode().map(|mode| mode.layout.offset);
        device.send(INFO_SCREEN, mode(8, 8)).unwrap();
        device.send(INFO_VIEW, view(0, VRAM - 260, 260)).unwrap();
        assert_eq!(offset(device), Some(0));
        device.send(INFO_SCREEN, InfoScreen { start_offset: 4, ..mode(8, 8) }).unwrap();
        assert_eq!(offset(device), Some(VRAM as usize - 256));
        let overrun = device.send(INFO_SCREEN, InfoScreen { start_offset: 5, ..mode(8, 8) });
        assert!(matches!(overrun, Err(Fault::Geometry(LayoutError::Overrun { .. }))));
    });
}

#[test]
fn a_mode_that_cannot_be_shown_blanks_the_screen() {
    with_device(|device| {
        for info in [
            InfoScreen { bits_per_pixel: 16, ..mode(8, 8) },
            mode(0, 8),
            mode(8, 0),
            mode(16385, 1),
            mode(1, 16385),
            mode(4096, 1025),
            InfoScreen { line_size: 31, ..mode(8, 8) },
            InfoScreen { line_size: 1 << 31, ..mode(8, 3) },
            InfoScreen { start_offset: !0, ..mode(8, 8) },
        ] {
            device.send(INFO_SCREEN, mode(8, 8)).unwrap();
            let outcome = device.send(INFO_SCREEN, info);
            assert!(matches!(outcome, Err(Fault::Depth(_) | Fault::Geometry(_))), "{info:?}");
            assert_eq!(device.screens[0].size(), None);
        }
    });
}

#[test]
fn a_blank_or_disabled_screen_needs_no_geometry() {
    with_device(|device| {
        for flags in [1 | 2, 1 | 4, 8] {
            device.send(INFO_SCREEN, mode(8, 8)).unwrap();
            device.send(INFO_SCREEN, InfoScreen { flags, ..InfoScreen::new_zeroed() }).unwrap();
            assert_eq!(device.screens[0].size(), None);
        }
    });
}

#[test]
fn screens_that_share_memory_have_a_budget() {
    let memory = Mapping::anonymous(VRAM as usize).unwrap();
    let mut device = Device::new(Vram(memory.bytes()), 3);
    let show = |view_index| device.send(INFO_SCREEN, InfoScreen { view_index, ..mode(4096, 1024) });
    let faults = [0, 1, 1, 2].map(show).map(Result::err);
    assert_eq!(faults, [None, None, None, Some(Fault::ScreensTooLarge)]);
}

#[test]
fn the_input_mapping_lasts_until_a_resize_and_is_otherwise_the_box_around_the_screens() {
    with_device(|device| {
        assert_eq!(device.input_mapping(), None);
        let reported = InputMapping { x: -5, y: 0, cx: 100, cy: 50 };
        device.send(INFO_SCREEN, mode(8, 8)).unwrap();
        device.send(REPORT_INPUT_MAPPING, reported).unwrap();
        device.send(INFO_SCREEN, InfoScreen { start_offset: 64, ..mode(8, 8) }).unwrap();
        assert_eq!(device.input_mapping(), Some(reported));

        device.send(INFO_SCREEN, mode(16, 8)).unwrap();
        assert_eq!(device.input_mapping(), Some(InputMapping { x: 0, y: 0, cx: 16, cy: 8 }));
        let far =
            InfoScreen { view_index: 1, origin_x: i32::MIN, origin_y: i32::MAX, ..mode(8, 8) };
        device.send(INFO_SCREEN, far).unwrap();
        device.send(REPORT_INPUT_MAPPING, InputMapping { cx: 0, ..reported }).unwrap();
        let around = InputMapping { x: i32::MIN, y: 0, cx: (1 << 31) + 16, cy: (1 << 31) - 1 };
        assert_eq!(device.input_mapping(), Some(around));
    });
}

#[test]
fn an_alpha_cursor_ignores_its_mask_and_can_be_hidden_and_shown_again() {
    with_device(|device| {
        let data = [[0xff; 4], [1, 2, 3, 200], [90, 10, 90, 50], [0; 4]];
        let flags = POINTER_VISIBLE | POINTER_SHAPE | POINTER_ALPHA;
        set_shape(device, flags, (2, 1), data.as_flattened()).unwrap();
        let pixels = vec![1, 2, 3, 200, 50, 10, 50, 50];
        let expected = Arc::new(Cursor { width: 2, height: 1, hotspot: (1, 0), pixels });
        assert_eq!(device.cursor(), Some(&expected));
        set_shape(device, 0, (0, 0), &[]).unwrap();
        assert_eq!(device.cursor(), None);
        set_shape(device, POINTER_VISIBLE, (0, 0), &[]).unwrap();
        assert_eq!(device.cursor(), Some(&expected));
    });
}

#[test]
fn an_and_mask_becomes_alpha() {
    with_device(|device| {
        let data = [[0b0100_0000, 0b1000_0000, 0, 0], [1, 2, 3, 0], [0; 4], [255; 4], [0; 4]];
        set_shape(device, POINTER_VISIBLE | POINTER_SHAPE, (2, 2), data.as_flattened()).unwrap();
        let (colour, clear, black) = ([1, 2, 3, 255], [0; 4], [0, 0, 0, 255]);
        assert_eq!(device.cursor().unwrap().pixels, [colour, clear, black, black].as_flattened());
    });
}

#[test]
fn a_cursor_is_small_and_comes_with_both_masks() {
    with_device(|device| {
        let mut set = |size, len| set_shape(device, POINTER_SHAPE, size, &vec![0; len]);
        for (width, height) in [(0, 1), (1, 0), (129, 1), (1, 129), (!0, !0)] {
            assert_eq!(set((width, height), 1024), Err(Fault::CursorSize(width, height)));
        }
        assert_eq!(set((9, 1), 39), Err(Fault::ShortPayload { found: 63, needed: 64 }));
        assert_eq!(set((128, 128), 128 * 128 * 33 / 8), Ok(()));
    });
}
