//! `rig-uinput touch|touchpad|mouse|gear`: an input device that QEMU lacks, made inside the rig. A
//! digit after the kind makes another device of the same model.
//!
//! It links its node to `/run/KIND`, and plays each line of standard input, a list of
//! `TYPE CODE VALUE` numbers, as one frame.

use std::io;

use evdev::uinput::VirtualDevice;
use evdev::{
    AbsInfo, AbsoluteAxisCode as Abs, AttributeSet, InputEvent, KeyCode, PropType,
    RelativeAxisCode as Rel, SwitchCode, UinputAbsSetup,
};

fn main() -> io::Result<()> {
    let kind = std::env::args().nth(1).unwrap_or_default();
    let model = kind.trim_end_matches(char::is_numeric);
    let builder = VirtualDevice::builder()?.name(model);
    let builder = match model {
        "touchpad" => {
            let keys = [
                KeyCode::BTN_LEFT,
                KeyCode::BTN_RIGHT,
                KeyCode::BTN_TOUCH,
                KeyCode::BTN_TOOL_FINGER,
            ];
            let axis = |axis| UinputAbsSetup::new(axis, AbsInfo::new(0, 0, 999, 0, 0, 10));
            (builder.with_keys(&AttributeSet::from_iter(keys))?)
                .with_absolute_axis(&axis(Abs::ABS_X))?
                .with_absolute_axis(&axis(Abs::ABS_Y))?
        }
        "touch" => {
            let axes = [
                Abs::ABS_X,
                Abs::ABS_Y,
                Abs::ABS_MT_POSITION_X,
                Abs::ABS_MT_POSITION_Y,
                Abs::ABS_MT_TRACKING_ID,
            ];
            let axes = axes.map(|axis| (axis, 9999)).into_iter().chain([(Abs::ABS_MT_SLOT, 3)]);
            let mut setups = axes
                .map(|(axis, most)| UinputAbsSetup::new(axis, AbsInfo::new(0, 0, most, 0, 0, 0)));
            let builder = builder.with_keys(&AttributeSet::from_iter([KeyCode::BTN_TOUCH]))?;
            let builder = builder.with_properties(&AttributeSet::from_iter([PropType::DIRECT]))?;
            setups.try_fold(builder, |builder, setup| builder.with_absolute_axis(&setup))?
        }
        "mouse" => builder
            .with_keys(&AttributeSet::from_iter([KeyCode::BTN_LEFT, KeyCode::KEY_A]))?
            .with_relative_axes(&AttributeSet::from_iter([
                Rel::REL_X,
                Rel::REL_Y,
                Rel::REL_WHEEL,
            ]))?,
        "gear" => builder.with_switches(&AttributeSet::from_iter([SwitchCode::SW_DOCK]))?,
        _ => return Err(io::Error::other("choose touch, touchpad, mouse or gear")),
    };
    let mut device = builder.build()?;
    for node in device.enumerate_dev_nodes_blocking()? {
        std::os::unix::fs::symlink(node?, format!("/run/{kind}"))?;
    }
    for line in io::stdin().lines() {
        let numbers: Vec<i32> = line?.split_whitespace().flat_map(str::parse).collect();
        let event =
            |&[kind, code, value]: &[i32; 3]| InputEvent::new(kind as u16, code as u16, value);
        device.emit(&numbers.as_chunks().0.iter().map(event).collect::<Vec<_>>())?;
    }
    Ok(())
}
