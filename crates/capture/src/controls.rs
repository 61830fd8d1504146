//! The picture controls that cameraif knows.

use std::{fmt, io};

/// A picture control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Control {
    Brightness,
    Contrast,
    Saturation,
    Hue,
}

impl Control {
    /// In cameraif's order, so a control's place here is its type.
    pub const ALL: [Self; 4] = [Self::Brightness, Self::Contrast, Self::Saturation, Self::Hue];
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// A control as the device describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ControlInfo {
    pub kind: Control,
    pub min: i64,
    pub max: i64,
    pub step: i64,
    pub default: i64,
    pub read_only: bool,
    pub write_only: bool,
    /// The device changes the value by itself, and tells nobody.
    pub volatile: bool,
}

/// Why a control could not be read or set.
#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error("the camera has no such control")]
    Unknown,
    #[error("the control cannot be set")]
    ReadOnly,
    #[error("the config keeps this camera's controls from guests; set its guest-controls")]
    Locked,
    #[error("the control cannot be read")]
    WriteOnly,
    #[error("{value} is not between {min} and {max}")]
    OutOfRange { value: i64, min: i64, max: i64 },
    #[error("the camera is not there")]
    NoCamera,
    #[error("the camera refused: {0}")]
    Io(#[from] io::Error),
}

impl ControlInfo {
    pub(crate) fn check(&self, value: i64) -> Result<(), ControlError> {
        if self.read_only {
            return Err(ControlError::ReadOnly);
        }
        if !(self.min..=self.max).contains(&value) {
            return Err(ControlError::OutOfRange { value, min: self.min, max: self.max });
        }
        Ok(())
    }
}

/// What is remembered of a control, also while its device is gone.
#[derive(Clone, Copy)]
pub struct Known {
    pub info: ControlInfo,
    pub value: i64,
    /// The value before a viewer first set it. `None` if none has.
    pub original: Option<i64>,
}
