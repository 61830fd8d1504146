//! All that a display's frontend writes.

use arbitrary::{Result, Unstructured};
use dormer_pixels::{Format, Layout, View};
use dormer_protocol::displif::{self, Request, Version};
use dormer_protocol::edid;
use dormer_protocol::packet::Packet;
use dormer_protocol::xenbus::State;

use crate::input::{bytes, text, word};
use crate::shadow::Shadow;
use crate::{directory, link};

pub fn run(input: &mut Unstructured) -> Result<()> {
    match input.int_in_range(0..=4)? {
        0 => link::requests(input, packet),
        1 => link::events(input),
        2 => directory::run(input),
        3 => framebuffer(input),
        _ => nodes(input),
    }
}

fn packet(packet: &Packet) {
    let len = match packet.operation {
        displif::OP_DBUF_CREATE => 36,
        displif::OP_FB_ATTACH | displif::OP_SET_CONFIG => 28,
        displif::OP_DBUF_DESTROY..=displif::OP_GET_EDID => 8,
        _ => 0,
    };
    let request = Request::decode(packet);
    assert_eq!(matches!(request, Request::Unknown(_)), len == 0);
    link::check_encoding(packet, &request.encode(), len);
}

/// The geometry of DBUF_CREATE and FB_ATTACH is accepted just if every pixel is in the buffer, and
/// nothing after the last pixel is then looked at.
fn framebuffer(input: &mut Unstructured) -> Result<()> {
    let (format, len) = (*input.choose(&Format::DISPLAY)?, input.int_in_range(0..=0xffff_usize)?);
    let (width, height) = (word(input, 16384)?, word(input, 16384)?);
    let (stride, offset) = (word(input, 0)? as usize, word(input, len as u32)? as usize);
    let layout = Layout { stride, offset, ..Layout::packed(format, width, height) };

    let row = u128::from(width) * u128::from(format.bits_per_pixel() / 8);
    let end = offset as u128 + stride as u128 * u128::from(height.saturating_sub(1)) + row;
    let has_size = [width, height].iter().all(|side| (1..=16384).contains(side));
    let fits = has_size && row <= stride as u128 && end <= len as u128;
    Shadow::with(len, |mut shadow| {
        let view = View::new(shadow.memory, layout);
        assert_eq!(view.is_ok(), fits, "{layout:?} in {len} bytes");
        if let Ok(view) = view {
            let before = dormer_pixels::fingerprint(&view, layout.area());
            shadow.write(end as usize, bytes(input, 64)?);
            assert_eq!(dormer_pixels::fingerprint(&view, layout.area()), before);
        }
        Ok(())
    })
}

fn nodes(input: &mut Unstructured) -> Result<()> {
    let value = text(input, &["x", "+", "-", " "])?;
    assert_eq!(Version::from_node(Some(&value)).is_some(), value == "1" || value == "2");
    let state = State::from_node(Some(&value));
    assert!(state == State::Unknown || state.to_node() == value);

    let Some((width, height)) = displif::parse_resolution(&value) else { return Ok(()) };
    assert!(value.chars().all(|c| c.is_ascii_digit() || "x+".contains(c)));
    assert_eq!(displif::parse_resolution(&format!("{width}x{height}")), Some((width, height)));

    // A guest that rewrites its resolution chooses what GET_EDID describes.
    let Some(edid) = edid::generate(width, height, input.arbitrary()?) else {
        assert!(!(1..=3840).contains(&width) || !(1..=2160).contains(&height));
        return Ok(());
    };
    assert_eq!((edid.len(), edid.iter().fold(0_u8, |sum, &it| sum.wrapping_add(it))), (128, 0));
    let side = |at: usize| u32::from(edid[at]) | u32::from(edid[at + 2] >> 4) << 8;
    assert_eq!((side(56), side(59)), (width, height));
    Ok(())
}
