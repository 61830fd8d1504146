//! A KMS device as its kernel sees it, whatever Dormer believes.

use std::collections::BTreeSet;

use image::RgbImage;

use crate::{Shell, eventually};

pub struct Kms<'a> {
    shell: &'a dyn Shell,
    pub path: String,
    debugfs: String,
}

/// A plane that is on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plane {
    pub crtc: String,
    pub framebuffer: String,
    pub format: String,
    /// Such as `320x240+0+120`.
    pub place: String,
}

impl<'a> Kms<'a> {
    pub fn new(shell: &'a dyn Shell, card: u32) -> Self {
        shell.run("test -d /sys/kernel/debug/dri || mount -t debugfs none /sys/kernel/debug");
        let debugfs = format!("/sys/kernel/debug/dri/{card}");
        Self { shell, path: format!("/dev/dri/card{card}"), debugfs }
    }

    /// Gives it a trait or a fault of real hardware: see `rig/modules/rig-kms.c`.
    pub fn set(&self, name: &str, number: u32) {
        self.shell.run(&format!(
            "test -d /sys/module/rig_kms || modprobe rig-kms\n\
             echo {} {name} {number} >/sys/module/rig_kms/parameters/set",
            self.path
        ));
    }

    pub fn planes(&self) -> Vec<Plane> {
        let state = self.shell.run(&format!("echo \"$(<{}/state)\"", self.debugfs));
        let parse = |text: &str| {
            let field = |name| {
                let value = text.lines().find_map(|line| line.trim().strip_prefix(name))?;
                Some(value.split(' ').next()?.to_owned())
            };
            Some(Plane {
                crtc: field("crtc=").filter(|crtc| crtc != "(null)")?,
                framebuffer: field("fb=")?,
                format: field("format=")?,
                place: field("crtc-pos=")?,
            })
        };
        state.split("plane[").skip(1).filter_map(parse).collect()
    }

    /// The CRCs that vkms works out for its next few frames, with all planes blended.
    pub fn crcs(&self) -> BTreeSet<u32> {
        let folder = format!("{}/crtc-0/crc", self.debugfs);
        let lines = self
            .shell
            .until(&format!("echo auto >{folder}/control; dd if={folder}/data bs=64 count=12 status=none | tr -d '\\0'"));
        let crc = |line: &str| u32::from_str_radix(line.rsplit_once("0x").unwrap().1, 16).unwrap();
        lines.lines().map(crc).collect()
    }

    /// Waits until vkms has shown each of these pictures, to the last bit.
    #[track_caller]
    pub fn expect(&self, what: &str, pictures: &[RgbImage]) {
        let mut unseen: BTreeSet<_> = pictures.iter().map(crc).collect();
        eventually(what, || {
            let seen = self.crcs();
            unseen.retain(|crc| !seen.contains(crc));
            if unseen.is_empty() { Ok(()) } else { Err(format!("saw {seen:x?}, not {unseen:x?}")) }
        });
    }
}

/// vkms takes a CRC-32 of 16-bit ARGB pixels, and inverts it neither before nor after.
pub fn crc(picture: &RgbImage) -> u32 {
    let bytes = picture.pixels().flat_map(|it| [255, it[0], it[1], it[2]].map(|byte| [byte; 2]));
    let mut hasher = crc32fast::Hasher::new_with_initial(!0);
    hasher.update(&bytes.flatten().collect::<Vec<_>>());
    !hasher.finalize()
}
