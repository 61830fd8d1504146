//! The camera formats, both ways, against ffmpeg.

use std::io::Write;
use std::process::{Command, Stdio};

use dormer_pixels::{Encoding, Format, Layout, Matrix, View, draw_mirrored, encode};
use proptest::prelude::*;
use proptest::sample::select;

use crate::picture::{Picture, UNTOUCHED, points, rect};

const SIZE: (u32, u32) = (96, 80);
/// Colours change at edges this far apart only, where ways to resample chroma differ.
const PATCH: u32 = 16;

fn ffmpeg_name(format: Format) -> &'static str {
    match format {
        Format::Yuyv => "yuyv422",
        Format::Uyvy => "uyvy422",
        Format::Nv12 => "nv12",
        Format::Yuv420 => "yuv420p",
        Format::Bgr888 => "rgb24",
        Format::Rgb888 => "bgr24",
        Format::Rgb565 => "rgb565le",
        Format::Xrgb8888 | Format::Argb8888 => "bgra",
        _ => "rgba",
    }
}

fn ffmpeg(source: &Picture, layout: Layout) -> Picture {
    let side = |name: &str, Layout { format, encoding, .. }: Layout| {
        let matrix = format!("{:?}", encoding.matrix).to_lowercase();
        let range = if encoding.full_range || !format.is_yuv() { "full" } else { "limited" };
        format!("{name}_color_matrix={matrix}:{name}_range={range}")
    };
    let arguments = format!(
        "-v error -f rawvideo -pix_fmt {} -s {}x{} -i - \
         -vf scale={}:{}:{}:{}:flags=bilinear+accurate_rnd+full_chroma_int -f rawvideo -pix_fmt {} -",
        ffmpeg_name(source.layout.format),
        source.layout.width,
        source.layout.height,
        layout.width,
        layout.height,
        side("in", source.layout),
        side("out", layout),
        ffmpeg_name(layout.format),
    );
    let mut ffmpeg = Command::new("ffmpeg");
    let ffmpeg = ffmpeg.args(arguments.split(' ')).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut ffmpeg = ffmpeg.spawn().expect("these tests need ffmpeg");
    ffmpeg.stdin.take().unwrap().write_all(&source.bytes).unwrap();
    let bytes = ffmpeg.wait_with_output().unwrap().stdout;
    assert_eq!(bytes.len(), layout.size(), "{arguments}");
    Picture { layout, bytes }
}

fn encoded(source: &Picture, layout: Layout) -> Picture {
    let mut target = Picture { layout, bytes: vec![UNTOUCHED; layout.size()] };
    encode(&source.clone().view(), source.area(), &target.view());
    target
}

fn patches() -> Picture {
    let layout = Layout::packed(Format::Xrgb8888, SIZE.0, SIZE.1);
    let levels = [0, 130, 255];
    let colour = |(x, y): (u32, u32)| {
        let patch = (y / PATCH * (SIZE.0 / PATCH) + x / PATCH) as usize;
        [levels[patch % 3], levels[patch / 3 % 3], levels[patch / 9 % 3], 255]
    };
    Picture { layout, bytes: points(layout.area()).flat_map(colour).collect() }
}

/// Compares the middle of each patch of two XRGB pictures.
#[track_caller]
fn assert_alike(ours: &Picture, theirs: &Picture, tolerance: u8, what: Layout) {
    let patch = PATCH * ours.layout.width / SIZE.0;
    for (x, y) in points(ours.area()).filter(|(x, y)| [x % patch, y % patch] == [patch / 2; 2]) {
        let [ours, theirs] = [ours, theirs].map(|it| &it.bytes[it.pixel_start(x, y)..][..3]);
        let is_near = ours.iter().zip(theirs).all(|(a, b)| a.abs_diff(*b) <= tolerance);
        assert!(is_near, "({x}, {y}) of {what:?} is {ours:?}, not {theirs:?}");
    }
}

/// Each format, and each encoding of a packed and of a planar one.
fn layouts((width, height): (u32, u32)) -> impl Iterator<Item = Layout> {
    let plain = Format::CAMERA.map(|(format, _)| (format, Encoding::STANDARD));
    let others = [
        (Format::Yuyv, Matrix::Bt601, true),
        (Format::Uyvy, Matrix::Bt709, false),
        (Format::Nv12, Matrix::Bt709, true),
        (Format::Yuv420, Matrix::Bt2020, false),
    ];
    let others =
        others.map(|(format, matrix, full_range)| (format, Encoding { matrix, full_range }));
    let layout =
        move |(format, encoding)| Layout { encoding, ..Layout::packed(format, width, height) };
    plain.into_iter().chain(others).map(layout)
}

fn tolerance(layout: Layout) -> u8 {
    if layout.format == Format::Rgb565 { 9 } else { 2 }
}

#[test]
fn what_ffmpeg_encodes_is_read_as_ffmpeg_reads_it() {
    let original = patches();
    for layout in layouts(SIZE) {
        let frame = ffmpeg(&original, layout);
        let ours = frame.scaled(frame.area(), SIZE.0, SIZE.1);
        assert_alike(&ours, &ffmpeg(&frame, original.layout), tolerance(layout), layout);
    }
}

#[test]
fn ffmpeg_reads_what_is_scaled_and_encoded_as_it_reads_its_own() {
    let original = patches();
    for layout in layouts((SIZE.0 * 3 / 4, SIZE.1 * 3 / 4)) {
        let rgb = Layout::packed(Format::Xrgb8888, layout.width, layout.height);
        let [ours, theirs] = [encoded(&original, layout), ffmpeg(&original, layout)];
        assert_alike(&ffmpeg(&ours, rgb), &ffmpeg(&theirs, rgb), tolerance(layout), layout);
    }
}

#[test]
fn planes_go_where_their_offsets_say() {
    let red = Picture::row(Format::Xrgb8888, 1, &[0, 0, 255, 0]);
    let mut bytes = [0; 9];
    let layout = Layout::packed(Format::Yuv420, 2, 2);
    let target = View::with_planes(bytes.as_mut_slice().into(), layout, [4, 2, 0]).unwrap();
    encode(&red.clone().view(), red.area(), &target);
    assert_eq!(bytes, [240, 0, 90, 0, 81, 81, 81, 81, 0]);
    assert!(View::with_planes(bytes.as_mut_slice().into(), layout, [4, 2]).is_err());
}

fn any_frame() -> impl Strategy<Value = Picture> {
    (select(&Format::CAMERA), 1..40_u32, 1..40_u32, 0..3_usize).prop_flat_map(
        |((format, _), width, height, padding)| {
            let even = if format.is_planar() { 2 } else { 1 };
            let packed = Layout::packed(format, width * even, height * even);
            let layout = Layout { stride: packed.stride + 2 * padding, offset: padding, ..packed };
            prop::collection::vec(any::<u8>(), layout.size())
                .prop_map(move |bytes| Picture { layout, bytes })
        },
    )
}

fn any_encoding() -> impl Strategy<Value = Encoding> {
    (select(&[Matrix::Bt601, Matrix::Bt709, Matrix::Bt2020]), any::<bool>())
        .prop_map(|(matrix, full_range)| Encoding { matrix, full_range })
}

proptest! {
    #[test]
    fn a_frame_that_needs_no_change_is_copied_exactly(frame in any_frame()) {
        let Layout { format, width, height, .. } = frame.layout;
        let copy = encoded(&frame, Layout::packed(format, width, height));
        let rgb = |it: &Picture| it.scaled(it.area(), width, height).colours();
        prop_assert_eq!(rgb(&copy), rgb(&frame));
    }

    #[test]
    fn any_frame_fills_any_other(source in any_frame(), mut target in any_frame()) {
        let expected = encoded(&source, target.layout);
        encode(&source.clone().view(), source.area(), &target.view());
        let Layout { width, height, .. } = target.layout;
        let rgb = |it: &Picture| it.scaled(it.area(), width, height).colours();
        prop_assert_eq!(rgb(&target), rgb(&expected));
    }

    #[test]
    fn a_mirrored_picture_has_each_row_backwards_in_any_pieces(
        frame in any_frame(),
        (width, height, split) in (1..70_u32, 1..9_u32, 0..70_u32),
    ) {
        let mut mirrored = Picture::blank(Layout::packed(Format::Xrgb8888, width, height));
        let all = mirrored.area();
        for clip in [rect(0, 0, split, height), rect(split, 0, width, height)] {
            draw_mirrored(&frame.clone().view(), frame.area(), &mirrored.view(), all, clip);
        }
        let mut expected = frame.scaled(frame.area(), width, height).colours();
        expected.chunks_mut(width as usize).for_each(<[u32]>::reverse);
        prop_assert_eq!(mirrored.colours(), expected);
    }

    #[test]
    fn halving_yuv_is_close_to_converting_it_first(
        mut frame in any_frame(),
        encoding in any_encoding(),
        [x, y, shrink]: [u32; 3],
    ) {
        // Any Y, U and V in this range make a colour that RGB can show, so none is clamped.
        frame.bytes.iter_mut().for_each(|byte| *byte = 96 + *byte / 4);
        frame.layout.encoding = encoding;
        let Layout { width, height, .. } = frame.layout;
        let (x, y) = (x % width, y % height);
        let crop = rect(x, y, (width - x) & !1, (height - y) & !1);
        let [width, height] =
            [crop.width, crop.height].map(|side| side / 2 - shrink % 3 * side / 8);
        prop_assume!(width > 0 && height > 0);

        let converted = frame.scaled(crop, crop.width, crop.height);
        let expected = converted.scaled(converted.area(), width, height);
        for (ours, expected) in frame.scaled(crop, width, height).bytes.iter().zip(expected.bytes) {
            prop_assert!(ours.abs_diff(expected) <= 3, "{ours} is not near {expected}");
        }
    }

    #[test]
    fn a_halved_frame_is_the_same_in_any_pieces(
        frame in any_frame(),
        (x, y, shrink, split) in (0..3_u32, 0..3_u32, 0..3_u32, 0..40_u32),
    ) {
        let Layout { width, height, .. } = frame.layout;
        let crop = rect(x, y, width.saturating_sub(x) & !1, height.saturating_sub(y) & !1);
        let [width, height] = [crop.width, crop.height].map(|side| (side / (2 + shrink)).max(1));
        let at_once = frame.scaled(crop, width, height);
        let mut in_pieces = Picture::blank(at_once.layout);
        let (left, top) = (rect(0, 0, split, height), rect(split, 0, width, 1));
        for clip in [left, top, rect(split, 1, width, height)] {
            in_pieces.draw(&frame, crop, at_once.area(), clip);
        }
        prop_assert_eq!(in_pieces, at_once);
    }

    #[test]
    fn a_crop_may_split_pixels_that_share_their_chroma(frame in any_frame(), [x, y]: [u32; 2]) {
        let Layout { width, height, .. } = frame.layout;
        let (x, y) = (x % width, y % height);
        let crop = rect(x, y, (width - x).div_ceil(2), 1);
        let whole = frame.scaled(frame.area(), width, height).colours();
        let expected = &whole[(y * width + x) as usize..][..crop.width as usize];
        prop_assert_eq!(frame.scaled(crop, crop.width, 1).colours(), expected);
    }
}
