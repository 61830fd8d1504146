//! Agrees on a format with a device.

use rustix::io::Errno;
use v4l2r::bindings::{
    v4l2_field_V4L2_FIELD_ALTERNATE as ALTERNATE, v4l2_field_V4L2_FIELD_BOTTOM as BOTTOM,
    v4l2_field_V4L2_FIELD_INTERLACED as INTERLACED, v4l2_field_V4L2_FIELD_NONE as PROGRESSIVE,
    v4l2_field_V4L2_FIELD_SEQ_BT as SEQ_BT, v4l2_field_V4L2_FIELD_SEQ_TB as SEQ_TB,
    v4l2_field_V4L2_FIELD_TOP as TOP, v4l2_frmsizeenum,
};
use v4l2r::ioctl::{self, FormatIterator, FrmSizeTypes};

use super::node::Node;
use super::raw::PixFormat;
use crate::mode::{fourcc_name, is_supported, rank};
use crate::{FORMATS, Settings};

pub fn negotiate(node: &Node, settings: &Settings) -> Result<PixFormat, String> {
    let current = node.format().map_err(|error| node.explain("read its format", error))?;
    let fourcc = choose(&offered(node), current.fourcc, settings.format)
        .map_err(|why| format!("{} {why}", node.path.display()))?;
    let fits = |format: &PixFormat| {
        format.fourcc == fourcc && settings.size.is_none_or(|size| size == format.size)
    };
    // Setting a format resets the rate on USB cameras, and the cropping on others.
    if fits(&current) && is_whole_frame(current.field) {
        return Ok(current);
    }

    let fields = if matches!(current.field, ALTERNATE | TOP | BOTTOM) { 2 } else { 1 };
    let size = settings.size.unwrap_or((current.size.0, current.size.1.saturating_mul(fields)));
    let mut best = None;
    for field in [PROGRESSIVE, INTERLACED] {
        let request = PixFormat { fourcc, size, field, ..PixFormat::default() };
        match node.set_format(&request) {
            Ok(format) if fits(&format) && is_whole_frame(format.field) => return Ok(format),
            Ok(format) => best = Some(format).filter(fits),
            Err(Errno::INVAL) => {}
            Err(error) => return Err(node.explain("set its format", error)),
        }
    }
    // Single fields make a picture of half the height. Two fields above one another make none.
    best.filter(|format| !matches!(format.field, SEQ_TB | SEQ_BT))
        .ok_or_else(|| refusal(node, fourcc, size))
}

/// Whether to skip a buffer, because showing both of two alternating fields makes a picture jump.
pub fn is_second_field(format: &PixFormat, field: u32) -> bool {
    format.field == ALTERNATE && field == BOTTOM
}

fn is_whole_frame(field: u32) -> bool {
    !matches!(field, ALTERNATE | TOP | BOTTOM | SEQ_TB | SEQ_BT)
}

fn offered(node: &Node) -> Vec<u32> {
    FormatIterator::new(&node.file, node.queue).map(|format| format.pixelformat.into()).collect()
}

fn choose(offered: &[u32], current: u32, wanted: Option<u32>) -> Result<u32, String> {
    let usable: Vec<_> = offered.iter().copied().filter(|&fourcc| is_supported(fourcc)).collect();
    let choice = match wanted {
        Some(wanted) => [wanted, twin(wanted)].into_iter().find(|fourcc| usable.contains(fourcc)),
        None if is_supported(current) => Some(current),
        None => usable.iter().copied().min_by_key(|&fourcc| rank(fourcc)),
    };
    choice.ok_or_else(|| match wanted {
        Some(wanted) if !usable.is_empty() => {
            format!("cannot capture {}; it has {}", fourcc_name(wanted), names(&usable))
        }
        _ => format!("has {}, but none of {}", names(offered), FORMATS.join(", ")),
    })
}

/// The other name under which a device may offer the same frames.
fn twin(fourcc: u32) -> u32 {
    u32::from_le_bytes(match &fourcc.to_le_bytes() {
        b"NV12" => *b"NM12",
        b"YU12" => *b"YM12",
        b"MJPG" => *b"JPEG",
        other => *other,
    })
}

/// Says that a device will not take a format and size, and what it has instead.
pub fn refusal(node: &Node, fourcc: u32, (width, height): (u32, u32)) -> String {
    let sizes: Vec<_> = (0..).map_while(|index| size_name(node, fourcc, index)).collect();
    let offered = offered(node);
    let instead = if !offered.contains(&fourcc) {
        names(&offered)
    } else if sizes.is_empty() {
        let size = node.format().map(|format| format!("{}x{}", format.size.0, format.size.1));
        size.unwrap_or_else(|_| "other sizes".into())
    } else {
        sizes.join(", ")
    };
    let (path, format) = (node.path.display(), fourcc_name(fourcc));
    format!("{path} refuses {format} at {width}x{height}; it has {instead}")
}

fn size_name(node: &Node, fourcc: u32, index: u32) -> Option<String> {
    let sizes: v4l2_frmsizeenum = ioctl::enum_frame_sizes(&node.file, index, fourcc.into()).ok()?;
    Some(match sizes.size()? {
        FrmSizeTypes::Discrete(size) => format!("{}x{}", size.width, size.height),
        FrmSizeTypes::StepWise(range) => {
            let least = format!("{}x{}", range.min_width, range.min_height);
            let most = format!("{}x{}", range.max_width, range.max_height);
            format!("{least} to {most} in steps of {}x{}", range.step_width, range.step_height)
        }
    })
}

fn names(fourccs: &[u32]) -> String {
    let names: Vec<_> = fourccs.iter().copied().map(fourcc_name).collect();
    if names.is_empty() { "no formats".into() } else { names.join(", ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(offered: &str, current: &str, wanted: Option<&str>) -> Result<String, String> {
        let code = |name: &str| u32::from_le_bytes(name.as_bytes().try_into().unwrap());
        let offered: Vec<_> = offered.split(' ').map(code).collect();
        choose(&offered, code(current), wanted.map(code)).map(fourcc_name)
    }

    #[test]
    fn the_current_format_is_kept_if_we_can_read_it_and_otherwise_the_best_is_taken() {
        assert_eq!(chosen("MJPG YUYV", "MJPG", None).unwrap(), "MJPG");
        assert_eq!(chosen("H264 MJPG NV12 RGB3", "H264", None).unwrap(), "NV12");
    }

    #[test]
    fn separate_planes_will_do_for_contiguous_ones() {
        assert_eq!(chosen("YUYV NM12", "YUYV", Some("NV12")).unwrap(), "NM12");
        assert_eq!(chosen("NM12 NV12", "NM12", Some("NV12")).unwrap(), "NV12");
    }

    #[test]
    fn a_refusal_lists_what_the_device_has() {
        let refusal = chosen("H264 MJPG YUYV", "YUYV", Some("NV12")).unwrap_err();
        assert_eq!(refusal, "cannot capture NV12; it has MJPG, YUYV");
        assert!(
            chosen("H264", "H264", None).unwrap_err().starts_with("has H264, but none of YUYV")
        );
    }
}
