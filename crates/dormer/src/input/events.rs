//! Takes events from libinput or from the nested window.

use smithay::backend::input::{
    AbsolutePositionEvent, Axis, ButtonState, Device, Event, InputBackend, InputEvent, KeyState,
    KeyboardKeyEvent, PointerAxisEvent, PointerButtonEvent, PointerMotionEvent, Switch,
    SwitchState, SwitchToggleEvent, TabletToolButtonEvent, TabletToolTipEvent, TabletToolTipState,
    TouchEvent,
};

use super::keyboard::XKB_OFFSET;
use super::{DeviceId, Scroll};
use crate::output::OutputId;
use crate::state::Dormer;

const BUTTON_LEFT: u32 = 0x110;
const BUTTON_RIGHT: u32 = 0x111;
const BUTTON_MIDDLE: u32 = 0x112;
const STYLUS_LOWER_BUTTON: u32 = 0x14b;
/// The range to which absolute events are scaled, as smithay takes only whole numbers.
const UNIT: i32 = 1 << 20;

impl Dormer {
    pub fn handle_input<B: InputBackend>(&mut self, event: InputEvent<B>) {
        match event {
            InputEvent::DeviceRemoved { device } => self.device_gone(DeviceId::of(device.id())),
            InputEvent::Keyboard { event } => {
                let code = event.key_code().raw().saturating_sub(XKB_OFFSET);
                self.key(id_of(&event), code, event.state() == KeyState::Pressed);
            }
            InputEvent::PointerMotion { event } => self.move_pointer_by(event.delta().into()),
            InputEvent::PointerMotionAbsolute { event } => self.point(&event),
            InputEvent::PointerButton { event } => {
                let pressed = event.state() == ButtonState::Pressed;
                self.button(id_of(&event), event.button_code(), pressed);
            }
            InputEvent::PointerAxis { event } => {
                let axes = [Axis::Horizontal, Axis::Vertical];
                let steps = axes.map(|axis| {
                    event.amount_v120(axis).filter(|&it| it != 0.0).map(|it| it / 120.0)
                });
                let distance = axes.map(|axis| event.amount(axis));
                self.scroll(Scroll { source: event.source(), distance, steps });
            }
            // kbdif has no pens, so a pen is a pointer for everyone.
            InputEvent::TabletToolAxis { event } => self.point(&event),
            InputEvent::TabletToolProximity { event } => self.point(&event),
            InputEvent::TabletToolTip { event } => {
                self.point(&event);
                let pressed = event.tip_state() == TabletToolTipState::Down;
                self.button(id_of(&event), BUTTON_LEFT, pressed);
            }
            InputEvent::TabletToolButton { event } => {
                let is_lower = event.button() == STYLUS_LOWER_BUTTON;
                let code = if is_lower { BUTTON_RIGHT } else { BUTTON_MIDDLE };
                self.button(id_of(&event), code, event.button_state() == ButtonState::Pressed);
            }
            InputEvent::TouchDown { event } => {
                if let Some((output, place)) = self.locate(&event) {
                    self.touch_down(id_of(&event), event.slot().into(), output, place);
                }
            }
            InputEvent::TouchMotion { event } => {
                if let Some((_, place)) = self.locate(&event) {
                    self.touch_move(id_of(&event), event.slot().into(), place);
                }
            }
            InputEvent::TouchUp { event } => self.touch_up(id_of(&event), event.slot().into()),
            InputEvent::TouchCancel { event } => {
                self.touch_cancel(id_of(&event), event.slot().into())
            }
            InputEvent::TouchFrame { .. } => self.touch_frame(),
            InputEvent::SwitchToggle { event } if event.switch() == Some(Switch::Lid) => {
                self.idle.is_lid_closed = event.state() == SwitchState::On;
                self.note_activity();
            }
            event => self.handle_gesture(event),
        }
    }

    /// Releases everything that a device holds down.
    pub fn device_gone(&mut self, device: DeviceId) {
        self.release_keys_of(device);
        self.release_buttons_of(device);
        self.cancel_fingers(|finger| finger.device == device);
    }

    fn point<B: InputBackend>(&mut self, event: &impl AbsolutePositionEvent<B>) {
        if let Some((output, place)) = self.locate(event) {
            self.move_pointer_on(output, place);
        }
    }

    /// The output that udev or the config gives the device, else the first, and the place on it.
    fn locate<B: InputBackend>(
        &self,
        event: &impl AbsolutePositionEvent<B>,
    ) -> Option<(OutputId, (f64, f64))> {
        let wanted = self.backend.output_of(id_of(event));
        let (id, output) = self.outputs.named(wanted.map(String::as_str))?;
        // The sensor is fixed to the panel, and knows nothing of the picture's rotation.
        let on_panel = [event.x_transformed(UNIT), event.y_transformed(UNIT)];
        let on_panel = on_panel.map(|at| at / f64::from(UNIT)).into();
        Some((id, output.rotation.inverse().turn_point(on_panel)))
    }
}

fn id_of<B: InputBackend>(event: &impl Event<B>) -> DeviceId {
    DeviceId::of(event.device().id())
}
