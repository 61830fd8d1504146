//! Compares the fastest kernels with the scalar ones, through all that uses them.

use proptest::prelude::*;
use proptest::sample::select;

use super::{Kernels, Scalar, fastest};
use crate::encode::encode_with;
use crate::fingerprint::digest_cells;
use crate::painter::Painter;
use crate::row::Row;
use crate::{Blend, Encoding, Format, Layout, Matrix, Rect, View};

#[derive(Clone, Debug)]
struct Picture {
    layout: Layout,
    bytes: Vec<u8>,
}

impl Picture {
    fn view(&mut self) -> View<'_> {
        View::new(self.bytes.as_mut_slice().into(), self.layout).unwrap()
    }
}

fn any_format() -> impl Strategy<Value = Format> {
    prop_oneof![select(&Format::DISPLAY), camera_format()]
}

fn camera_format() -> impl Strategy<Value = Format> {
    select(&Format::CAMERA).prop_map(|(format, _)| format)
}

/// Noise at any alignment, or the extremes that make sums overflow. A planar one may be larger.
fn picture(format: Format, (width, height): (u32, u32)) -> impl Strategy<Value = Picture> {
    let even = if format.is_planar() { 2 } else { 1 };
    let packed =
        Layout::packed(format, width.next_multiple_of(even), height.next_multiple_of(even));
    let matrix = select(&[Matrix::Bt601, Matrix::Bt709, Matrix::Bt2020]);
    (0..5_usize, 0..33_usize, matrix, any::<[bool; 2]>()).prop_perturb(
        move |(padding, offset, matrix, [full_range, is_extreme]), mut random| {
            let encoding = Encoding { matrix, full_range };
            let layout = Layout { stride: packed.stride + padding, offset, encoding, ..packed };
            let mut bytes = vec![0; layout.size()];
            random.fill_bytes(&mut bytes);
            if is_extreme {
                bytes.iter_mut().for_each(|byte| *byte = *byte % 2 * 255);
            }
            Picture { layout, bytes }
        },
    )
}

/// A picture, a crop of it, and a size to scale that to.
fn scaling() -> impl Strategy<Value = (Picture, Rect, (u32, u32))> {
    let sizes = (1..100_u32, 1..6_u32).prop_flat_map(|size @ (width, height)| {
        let crop = prop_oneof![
            Just(size),
            Just((2 * width, 2 * height)),
            (1..=2 * width, 1..=2 * height),
            (width..3 * width, height..3 * height).prop_map(|(w, h)| (2 * w, 2 * h)),
            (1..400_u32, 1..20_u32),
        ];
        (crop, Just(size))
    });
    (any_format(), sizes, 0..4_u32, 0..3_u32).prop_flat_map(
        |(format, ((width, height), size), x, y)| {
            let crop = Rect { x, y, width, height };
            (picture(format, (x + width, y + height)), Just(crop), Just(size))
        },
    )
}

#[test]
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
fn neon_is_what_gets_compared() {
    assert!(super::simd::Simd::detect().is_some());
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn blending_gives_the_same_bytes(
        mut front in (1..70_u32).prop_flat_map(|width| picture(Format::Argb8888, (width, 1))),
        back in picture(Format::Argb8888, (70, 1)),
        has_alpha in any::<bool>(),
        opacity in prop_oneof![Just(u8::MAX), any::<u8>()],
    ) {
        let columns = 0..front.layout.width;
        let [fast, scalar] = [fastest(), &Scalar].map(|kernels| {
            let mut back = back.clone();
            let [input, output] = [&mut front, &mut back].map(|it| it.view());
            let [input, output] = [input, output].map(|it| it.row(0, columns.clone()));
            kernels.over(input, Blend { has_alpha, opacity }, output);
            back.bytes
        });
        prop_assert_eq!(fast, scalar);
    }

    #[test]
    fn simd_paints_the_same_bytes_as_scalar(
        (mut source, crop, size) in scaling(),
        (left, offset) in (0..4_u32, 0..32_usize),
    ) {
        let columns = left % size.0..size.0;
        let row_len = offset + columns.len() * 4;
        let [fastest, scalar] = [fastest(), &Scalar].map(|kernels| {
            let mut painter = Painter::new(kernels, source.view(), crop, size, columns.clone());
            let mut bytes = vec![0xa5; row_len * size.1 as usize];
            for (y, row) in (0..).zip(bytes.chunks_mut(row_len)) {
                painter.paint(y, Row::from(row).skip(offset));
            }
            bytes
        });
        prop_assert_eq!(fastest, scalar);
    }

    #[test]
    fn simd_encodes_the_same_bytes_as_scalar(
        (mut source, target) in (camera_format(), 1..100_u32, 1..5_u32).prop_flat_map(
            |(format, width, height)| {
                let source = picture(Format::Xrgb8888, (width + 1, height + 1));
                (source, picture(format, (width, height)))
            },
        ),
    ) {
        let [fastest, scalar] = [fastest(), &Scalar].map(|kernels| {
            let mut target = target.clone();
            encode_with(kernels, &source.view(), target.layout.area(), &target.view());
            target.bytes
        });
        prop_assert_eq!(fastest, scalar);
    }

    #[test]
    fn simd_digests_as_scalar_does((mut source, crop, _) in scaling()) {
        let [fastest, scalar] = [fastest(), &Scalar].map(|it| digest_cells(it, &source.view(), crop, 1));
        prop_assert_eq!(fastest, scalar);
    }

    #[test]
    fn halving_gives_the_same_bytes_as_the_filter(mut rows: [[u8; 8]; 2]) {
        let [mut halved, mut mixed] = [[0; 4]; 2];
        let mut columns = [0; 8];
        let rows = rows.each_mut().map(|row| Row::from(row.as_mut_slice()));
        Scalar.halve(rows, halved.as_mut_slice().into());
        Scalar.mix(rows, [64; 2], columns.as_mut_slice().into());
        let columns = Row::from(columns.as_mut_slice());
        Scalar.mix([columns.take(4), columns.skip(4)], [64; 2], mixed.as_mut_slice().into());
        prop_assert_eq!(halved, mixed);
    }
}
