//! A picture that owns its memory, and ways to make one.

use dormer_pixels::{Format, Layout, Rect, View, draw, fingerprint};
use proptest::prelude::*;
use proptest::sample::select;

/// Fills a new target, to show which bytes were left alone.
pub const UNTOUCHED: u8 = 0xa5;

#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    pub layout: Layout,
    pub bytes: Vec<u8>,
}

impl Picture {
    pub fn row(format: Format, width: u32, bytes: &[u8]) -> Self {
        Self { layout: Layout::packed(format, width, 1), bytes: bytes.to_vec() }
    }

    pub fn grey(width: u32, height: u32, level: impl Fn(u32, u32) -> u8) -> Self {
        let bytes = (0..width * height).flat_map(|i| [level(i % width, i / width); 4]).collect();
        Self { layout: Layout::packed(Format::Xrgb8888, width, height), bytes }
    }

    pub fn blank(layout: Layout) -> Self {
        Self { layout, bytes: vec![UNTOUCHED; tight_len(layout)] }
    }

    pub fn area(&self) -> Rect {
        self.layout.area()
    }

    pub fn view(&mut self) -> View<'_> {
        View::new(self.bytes.as_mut_slice().into(), self.layout).unwrap()
    }

    pub fn draw(&mut self, source: &Self, crop: Rect, placement: Rect, clip: Rect) {
        draw(&source.clone().view(), crop, &self.view(), placement, clip);
    }

    pub fn scaled(&self, crop: Rect, width: u32, height: u32) -> Self {
        let mut target = Self::blank(Layout::packed(Format::Xrgb8888, width, height));
        target.draw(self, crop, target.area(), target.area());
        target
    }

    pub fn fingerprint(&mut self, area: Rect) -> u64 {
        fingerprint(&self.view(), area)
    }

    /// Every pixel as `0xRRGGBB`, for a picture in XRGB8888.
    pub fn colours(&self) -> Vec<u32> {
        let colour = |(x, y)| {
            let pixel = &self.bytes[self.pixel_start(x, y)..];
            u32::from_le_bytes([pixel[0], pixel[1], pixel[2], 0])
        };
        points(self.area()).map(colour).collect()
    }

    pub fn pixel_start(&self, x: u32, y: u32) -> usize {
        let Layout { format, stride, offset, .. } = self.layout;
        offset + y as usize * stride + (x * format.bits_per_pixel() / 8) as usize
    }
}

pub fn rect(x: u32, y: u32, width: u32, height: u32) -> Rect {
    Rect { x, y, width, height }
}

pub fn points(area: Rect) -> impl Iterator<Item = (u32, u32)> {
    (area.y..area.y + area.height)
        .flat_map(move |y| (area.x..area.x + area.width).map(move |x| (x, y)))
}

/// Ends with the last pixel, so that any overrun leaves the memory.
fn tight_len(layout: Layout) -> usize {
    let row_len = Layout::packed(layout.format, layout.width, 1).stride;
    layout.offset + layout.stride * (layout.height as usize - 1) + row_len
}

pub fn any_layout(format: Format) -> impl Strategy<Value = Layout> {
    (1..60_u32, 1..16_u32, 0..5_usize, 0..9_usize).prop_map(
        move |(width, height, padding, offset)| {
            let packed = Layout::packed(format, width, height);
            Layout { stride: packed.stride + padding, offset, ..packed }
        },
    )
}

pub fn noise(layout: Layout) -> impl Strategy<Value = Picture> {
    prop::collection::vec(any::<u8>(), tight_len(layout))
        .prop_map(move |bytes| Picture { layout, bytes })
}

pub fn any_picture() -> impl Strategy<Value = Picture> {
    select(&Format::DISPLAY).prop_flat_map(any_layout).prop_flat_map(noise)
}

/// A picture, and a rectangle within it that is not empty.
pub fn any_picture_and_part() -> impl Strategy<Value = (Picture, Rect)> {
    (any_picture(), any::<[u32; 4]>()).prop_map(|(picture, [x, y, w, h])| {
        let Rect { width, height, .. } = picture.area();
        let (x, y) = (x % width, y % height);
        (picture, rect(x, y, 1 + w % (width - x), 1 + h % (height - y)))
    })
}
