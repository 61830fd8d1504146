//! The seat's input devices, as they come and go.

use smithay::backend::input::{Device, InputEvent};
use smithay::backend::libinput::LibinputInputBackend;
use smithay::reexports::input::event::{DeviceEvent, EventTrait};
use smithay::reexports::input::{DeviceCapability, Event};

use crate::input::DeviceId;
use crate::state::Dormer;

impl Dormer {
    pub(super) fn handle_libinput(&mut self, mut event: InputEvent<LibinputInputBackend>) {
        match &mut event {
            InputEvent::DeviceAdded { device } => {
                tracing::info!("input device {:?}", device.name());
                // Only touchpads take this.
                let _ = device.config_tap_set_enabled(true);
                if let Some(output) = device.output_name() {
                    self.device_outputs.insert(DeviceId::of(Device::id(device)), output.to_owned());
                }
                self.drm().keyboards.extend(
                    device.has_capability(DeviceCapability::Keyboard).then(|| device.clone()),
                );
            }
            InputEvent::DeviceRemoved { device } => {
                self.device_outputs.remove(&DeviceId::of(Device::id(device)));
                self.drm().keyboards.retain(|known| known != device)
            }
            _ => {}
        }
        self.handle_input(event);
    }

    /// libinput queues these when it starts, suspends or resumes, and wakes nobody for them. Keys
    /// that are down at a suspend come up with their device's removal.
    pub(super) fn take_device_changes(&mut self) {
        for event in self.drm().libinput.clone() {
            let device = event.device();
            self.handle_libinput(match event {
                Event::Device(DeviceEvent::Added(_)) => InputEvent::DeviceAdded { device },
                Event::Device(DeviceEvent::Removed(_)) => InputEvent::DeviceRemoved { device },
                _ => continue,
            });
        }
    }
}
