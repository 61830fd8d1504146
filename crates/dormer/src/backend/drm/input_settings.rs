//! Applies the config's `[[input]]` sections to libinput's devices.

use std::path::Path;

use dormer_config::{Acceleration, ClickMethod, Config, Input, InputKind, ScrollMethod};
use smithay::reexports::input::{self, AccelProfile, Device, DeviceCapability, SendEventsMode};

/// Returns the name of the output that the device points at, if it has been given one.
///
/// A device refuses the settings that it does not have. That is no fault, as a section can be for many.
pub fn apply(device: &mut Device, config: &Config) -> Option<String> {
    let (node, kinds) = (Path::new("/dev/input").join(device.sysname()), kinds(device));
    let sections = config.inputs.iter().rev().filter(|it| it.is_for(device.name(), &node, &kinds));
    let sections = Sections(sections.collect());

    let mode = match sections.get(|it| it.enabled) {
        Some(false) => SendEventsMode::DISABLED,
        _ => SendEventsMode::ENABLED,
    };
    let _ = device.config_send_events_set_mode(mode);
    let _ = device.config_tap_set_enabled(sections.get(|it| it.tap).unwrap_or(true));
    let drags =
        sections.get(|it| it.tap_and_drag).unwrap_or(device.config_tap_default_drag_enabled());
    let _ = device.config_tap_set_drag_enabled(drags);
    let is_natural = sections.get(|it| it.natural_scroll);
    let is_natural = is_natural.unwrap_or(device.config_scroll_default_natural_scroll_enabled());
    let _ = device.config_scroll_set_natural_scroll_enabled(is_natural);
    let _ = device.config_left_handed_set(sections.get(|it| it.left_handed).unwrap_or(false));
    let emulates = sections.get(|it| it.middle_emulation);
    let emulates = emulates.unwrap_or(device.config_middle_emulation_default_enabled());
    let _ = device.config_middle_emulation_set_enabled(emulates);
    let pauses =
        sections.get(|it| it.disable_while_typing).unwrap_or(device.config_dwt_default_enabled());
    let _ = device.config_dwt_set_enabled(pauses);
    let speed = sections.get(|it| it.speed).unwrap_or(device.config_accel_default_speed());
    let _ = device.config_accel_set_speed(speed);

    let profile = sections.get(|it| it.acceleration).map(|it| match it {
        Acceleration::Adaptive => AccelProfile::Adaptive,
        Acceleration::Flat => AccelProfile::Flat,
    });
    profile.or(device.config_accel_default_profile()).map(|it| device.config_accel_set_profile(it));
    let scroll = sections.get(|it| it.scroll_method).map(|it| match it {
        ScrollMethod::None => input::ScrollMethod::NoScroll,
        ScrollMethod::TwoFinger => input::ScrollMethod::TwoFinger,
        ScrollMethod::Edge => input::ScrollMethod::Edge,
        ScrollMethod::Button => input::ScrollMethod::OnButtonDown,
    });
    scroll.or(device.config_scroll_default_method()).map(|it| device.config_scroll_set_method(it));
    let click = sections.get(|it| it.click_method).map(|it| match it {
        ClickMethod::ButtonAreas => input::ClickMethod::ButtonAreas,
        ClickMethod::Clickfinger => input::ClickMethod::Clickfinger,
    });
    click.or(device.config_click_default_method()).map(|it| device.config_click_set_method(it));
    let matrix = sections.get(|it| it.calibration).or(device.config_calibration_default_matrix());
    matrix.map(|it| device.config_calibration_set_matrix(it));

    // `inputs` comes last, as it cannot tell two devices of one model apart.
    let by_name =
        config.outputs.iter().find(|it| it.inputs.iter().any(|name| name == device.name()));
    (sections.get(|it| it.output.clone()))
        .or(device.output_name().map(str::to_owned))
        .or(by_name.map(|output| output.name.clone()))
}

/// From the last in the file to the first.
struct Sections<'a>(Vec<&'a Input>);

impl Sections<'_> {
    fn get<T>(&self, setting: impl Fn(&Input) -> Option<T>) -> Option<T> {
        self.0.iter().find_map(|section| setting(section))
    }
}

fn kinds(device: &Device) -> Vec<InputKind> {
    let is_touchpad = device.config_tap_finger_count() > 0;
    let all = [
        (DeviceCapability::Keyboard, InputKind::Keyboard),
        (
            DeviceCapability::Pointer,
            if is_touchpad { InputKind::Touchpad } else { InputKind::Mouse },
        ),
        (DeviceCapability::Touch, InputKind::Touch),
        (DeviceCapability::TabletTool, InputKind::Tablet),
    ];
    all.into_iter().filter(|&(it, _)| device.has_capability(it)).map(|(_, kind)| kind).collect()
}
