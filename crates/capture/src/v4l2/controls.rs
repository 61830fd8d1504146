//! A device's controls, and the events that other programs cause by changing them.

use std::io;

use rustix::io::Errno;
use v4l2r::bindings::{
    V4L2_CID_BRIGHTNESS, V4L2_CID_CONTRAST, V4L2_CID_HUE, V4L2_CID_SATURATION,
    V4L2_CTRL_FLAG_DISABLED, V4L2_CTRL_FLAG_READ_ONLY, V4L2_CTRL_FLAG_VOLATILE,
    V4L2_CTRL_FLAG_WRITE_ONLY, V4L2_EVENT_CTRL, v4l2_event, v4l2_queryctrl,
};
use v4l2r::ioctl::{self, EventType, SubscribeEventFlags};

use super::node::{Node, errno};
use crate::device::DeviceControls;
use crate::{Control, ControlInfo};

fn id(kind: Control) -> u32 {
    match kind {
        Control::Brightness => V4L2_CID_BRIGHTNESS,
        Control::Contrast => V4L2_CID_CONTRAST,
        Control::Saturation => V4L2_CID_SATURATION,
        Control::Hue => V4L2_CID_HUE,
    }
}

/// Asks for the changes that are made through other open files.
pub fn subscribe(node: &Node) {
    for kind in Control::ALL {
        // A device may lack the control, or events altogether.
        let event = EventType::Ctrl(id(kind));
        let _ = ioctl::subscribe_event(&node.file, event, SubscribeEventFlags::empty());
    }
}

/// The control that an event is about.
pub fn of_event(event: &v4l2_event) -> Option<Control> {
    Control::ALL.into_iter().find(|&kind| event.type_ == V4L2_EVENT_CTRL && id(kind) == event.id)
}

impl DeviceControls for Node {
    fn describe(&self, kind: Control) -> io::Result<Option<ControlInfo>> {
        let (id, flags) = ioctl::parse_ctrl_id_and_flags(id(kind));
        let raw: v4l2_queryctrl = match ioctl::queryctrl(&self.file, id, flags).map_err(errno) {
            Err(Errno::INVAL | Errno::NOTTY) => return Ok(None),
            result => result?,
        };
        let has = |flag| raw.flags & flag != 0;
        Ok((!has(V4L2_CTRL_FLAG_DISABLED)).then(|| ControlInfo {
            kind,
            min: raw.minimum.into(),
            max: raw.maximum.into(),
            step: raw.step.into(),
            default: raw.default_value.into(),
            read_only: has(V4L2_CTRL_FLAG_READ_ONLY),
            write_only: has(V4L2_CTRL_FLAG_WRITE_ONLY),
            volatile: has(V4L2_CTRL_FLAG_VOLATILE),
        }))
    }

    fn get(&self, kind: Control) -> io::Result<i64> {
        Ok(ioctl::g_ctrl(&self.file, id(kind)).map_err(errno)?.into())
    }

    fn set(&self, kind: Control, value: i64) -> io::Result<i64> {
        let value = value.try_into().map_err(|_| Errno::RANGE)?;
        Ok(ioctl::s_ctrl(&self.file, id(kind), value).map_err(errno)?.into())
    }
}
