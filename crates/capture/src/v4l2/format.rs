//! Agrees on a format with a device.

use rustix::io::Errno;
use v4l2r::bindings::{
    v4l2_field_V4L2_FIELD_ALTERNATE as ALTERNATE, v4l2_field_V4L2_FIELD_BOTTOM as BOTTOM,
    v4l2_field_V4L2_FIELD_INTERLACED as INTERLACED, v4l2_field_V4L2_FIELD_TOP as TOP,
    v4l2_frmsizeenum,
};
use v4l2r::ioctl::{self, FormatIterator, FrmSizeTypes};

use super::node::Node;
use super::raw::PixFormat;
use crate::Settings;
use crate::mode::{fourcc_name, is_supported, rank};

/// `source_size` is that of a source which the device has just been set to.
pub fn negotiate(
    node: &Node,
    settings: &Settings,
    source_size: Option<(u32, u32)>,
) -> Result<PixFormat, String> {
    let current = node.format().map_err(|error| node.explain("read its format", error))?;
    let fourcc = choose(&offered(node), current.fourcc, settings.format)
        .map_err(|why| format!("{} {why}", node.path.display()))?;
    let fits = |format: &PixFormat| {
        format.fourcc == fourcc
            && settings.size.is_none_or(|size| [format.size, frame_size(format)].contains(&size))
    };
    let size = settings.size.or(source_size).unwrap_or(frame_size(&current));
    // One field alone would halve the rate.
    let field = if matches!(current.field, TOP | BOTTOM) { INTERLACED } else { current.field };
    // Setting a format resets the rate on USB cameras, and the cropping on others. But a driver may
    // report a new source's size and yet scale for the old one, until the format is set.
    let is_same = (fourcc, size, field) == (current.fourcc, frame_size(&current), current.field);
    if is_same && source_size.is_none() {
        return Ok(current);
    }

    let height = if field == ALTERNATE { size.1 / 2 } else { size.1 };
    match node.set_format(&PixFormat {
        fourcc,
        size: (size.0, height),
        field,
        ..PixFormat::default()
    }) {
        Ok(format) if fits(&format) => Ok(format),
        Err(Errno::INVAL) if fits(&current) => Ok(current),
        Ok(_) | Err(Errno::INVAL) => Err(refusal(node, fourcc, size)),
        Err(error) => Err(node.explain("set its format", error)),
    }
}

/// The size of both fields together.
fn frame_size(format: &PixFormat) -> (u32, u32) {
    let fields = if matches!(format.field, ALTERNATE | TOP | BOTTOM) { 2 } else { 1 };
    (format.size.0, format.size.1.saturating_mul(fields))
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
        _ => format!(
            "has only {}, which Dormer does not convert; capture from a node that gives YUV, RGB or \
             JPEG, such as the output of its image processor, or have `setup` choose such a format",
            names(offered)
        ),
    })
}

/// The other name under which a device may offer the same frames.
fn twin(fourcc: u32) -> u32 {
    u32::from_le_bytes(match &fourcc.to_le_bytes() {
        b"NV12" => *b"NM12",
        b"YU12" => *b"YM12",
        b"NV21" => *b"NM21",
        b"NV16" => *b"NM16",
        b"NV61" => *b"NM61",
        b"YV12" => *b"YM21",
        b"422P" => *b"YM16",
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
        let raw = chosen("BA81 RG10", "BA81", None).unwrap_err();
        assert!(raw.starts_with("has only BA81, RG10, which") && raw.contains("image processor"));
    }
}
