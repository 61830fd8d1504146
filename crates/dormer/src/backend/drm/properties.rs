//! The properties of a KMS object, by name.

use smithay::reexports::drm::control::{Device, ResourceHandle, property};

pub struct Properties(Vec<(property::Info, u64)>);

impl Properties {
    /// An object that has gone has none.
    pub fn of(device: &impl Device, object: impl ResourceHandle) -> Self {
        let values = device.get_properties(object).into_iter().flatten();
        Self(
            values.filter_map(|(id, value)| Some((device.get_property(id).ok()?, value))).collect(),
        )
    }

    pub fn get(&self, name: &str) -> Option<(property::Handle, u64)> {
        let found = self.0.iter().find(|(info, _)| info.name().to_bytes() == name.as_bytes());
        found.map(|(info, value)| (info.handle(), *value))
    }

    pub fn value(&self, name: &str) -> Option<u64> {
        self.get(name).map(|(_, value)| value)
    }
}
