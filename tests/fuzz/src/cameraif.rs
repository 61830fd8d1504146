//! All that a camera's frontend and its toolstack write.

use std::collections::BTreeMap;

use arbitrary::{Result, Unstructured};
use dormer_pixels::{Format, Layout, View};
use dormer_protocol::cameraif::{self, CONTROLS, Mode, Rate, Request, Settings};
use dormer_protocol::packet::Packet;

use crate::input::{text, word};
use crate::link;
use crate::shadow::Shadow;

pub fn run(input: &mut Unstructured) -> Result<()> {
    match input.int_in_range(0..=3)? {
        0 => link::requests(input, packet),
        1 => planes(input),
        2 => fourcc(input),
        _ => nodes(input),
    }
}

fn packet(packet: &Packet) {
    let len = match packet.operation {
        cameraif::OP_BUF_CREATE => 24,
        cameraif::OP_CTRL_SET => 16,
        cameraif::OP_CONFIG_SET | cameraif::OP_CONFIG_VALIDATE => 12,
        cameraif::OP_FRAME_RATE_SET => 8,
        cameraif::OP_BUF_REQUEST
        | cameraif::OP_BUF_DESTROY..=cameraif::OP_CTRL_ENUM
        | cameraif::OP_CTRL_GET => 1,
        _ => 0,
    };
    let request = Request::decode(packet);
    assert_eq!(matches!(request, Request::Unknown(_)), packet.operation > cameraif::OP_STREAM_STOP);
    link::check_encoding(packet, &request.encode(), len);
}

/// Wherever BUF_CREATE puts the planes, a frame is written to them alone.
fn planes(input: &mut Unstructured) -> Result<()> {
    let mut layout = || -> Result<_> {
        let (format, _) = *input.choose(&Format::CAMERA)?;
        Ok(Layout::packed(format, input.int_in_range(0..=80)?, input.int_in_range(0..=12)?))
    };
    let (captured, wanted) = (layout()?, layout()?);
    let len = input.int_in_range(0..=0x2000_usize)?;
    let mut offset = || word(input, len as u32).map(|offset| offset as usize);
    let offsets = [offset()?, offset()?, offset()?];

    let mut pixels = vec![input.arbitrary::<u8>()?; captured.size()];
    let Ok(frame) = View::new(pixels.as_mut_slice().into(), captured) else { return Ok(()) };
    Shadow::with(len, |mut shadow| {
        let spans = || offsets.into_iter().zip(wanted.planes().map(|plane| plane.size()));
        let fits = wanted.check(usize::MAX).is_ok() && spans().all(|(at, size)| at + size <= len);
        let buffer = View::with_planes(shadow.memory, wanted, offsets);
        assert_eq!(buffer.is_ok(), fits, "{wanted:?} at {offsets:?} in {len} bytes");
        if let Ok(buffer) = buffer {
            dormer_pixels::encode(&frame, captured.area(), &buffer);
            spans().for_each(|(at, size)| shadow.allow(at, size));
            shadow.check();
        }
    });
    Ok(())
}

/// A guest's fourcc goes into the log.
fn fourcc(input: &mut Unstructured) -> Result<()> {
    let fourcc = input.arbitrary()?;
    let name = cameraif::fourcc_name(fourcc);
    assert!(name.len() <= 16 && name.chars().all(|c| c == ' ' || c.is_ascii_graphic()));
    assert!(name.contains('\\') || cameraif::parse_fourcc(&name) == Some(fourcc));
    Ok(())
}

/// What is read from the nodes is sound, and can be written and read again.
fn nodes(input: &mut Unstructured) -> Result<()> {
    let list = text(input, &[&CONTROLS[..], &[",", ";", " "]].concat())?;
    let controls = cameraif::parse_controls(&list);
    assert!(controls.is_sorted_by(|a, b| a < b));
    assert!(controls.iter().all(|&kind| list.contains(CONTROLS[usize::from(kind)])));

    let format = text(input, &["YUYV", "Y16", " "])?;
    let (resolution, rates) = (text(input, &["x"])?, text(input, &["/", ",", ";", " "])?);
    let mode = Mode::from_nodes(&format, &resolution, &rates);
    let settings = Settings {
        unique_id: String::new(),
        be_alloc: false,
        max_buffers: 1,
        controls: controls.clone(),
        modes: mode.iter().cloned().collect(),
    };
    let written: BTreeMap<_, _> = settings.to_nodes().into_iter().collect();
    assert_eq!(cameraif::parse_controls(&written["controls"]), controls);

    let Some(mode) = mode else { return Ok(()) };
    let is_sound = |rate: &Rate| rate.is_valid() && rate.hertz().is_normal();
    assert!(mode.rates.iter().all(is_sound) && mode.rates.len() <= rates.len());
    assert!(mode.shape.pixel_format.to_le_bytes().starts_with(format.as_bytes()));
    // XenStore's paths have room for no other names.
    if format.chars().all(|c| c.is_ascii_alphanumeric()) {
        let resolution = format!("{}x{}", mode.shape.width, mode.shape.height);
        let rates = &written[&Mode::key(&format, &resolution)];
        assert_eq!(Mode::from_nodes(&format, &resolution, rates), Some(mode));
    }
    Ok(())
}
