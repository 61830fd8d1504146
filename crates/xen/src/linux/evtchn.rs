//! An event channel on an evtchn descriptor of its own. Closing the descriptor unbinds the port.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{OFlags, fcntl_setfl};

use super::ioctl;
use crate::{Channel, Port};

pub struct Evtchn {
    device: File,
    port: Port,
}

impl Evtchn {
    /// Takes the descriptor on which `port` was offered or bound.
    pub fn new(port: Port, device: File) -> io::Result<Self> {
        fcntl_setfl(&device, OFlags::NONBLOCK)?;
        Ok(Self { device, port })
    }
}

impl Channel for Evtchn {
    fn notify(&self) -> io::Result<()> {
        ioctl::notify(&self.device, self.port)
    }

    fn take(&self) -> io::Result<bool> {
        match (&self.device).read_exact(&mut [0; size_of::<Port>()]) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn unmask(&self) -> io::Result<()> {
        (&self.device).write_all(&self.port.to_ne_bytes())
    }
}

impl AsFd for Evtchn {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
