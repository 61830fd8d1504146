//! A stock Debian HVM guest with the VBVA card, under `dormer vbva create`.

use std::ops::Deref;
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::{Guest, POLL_INTERVAL, Rig, Shell};

/// Firmware and an emulated chipset make this the slowest thing on the rig.
const BOOT_PATIENCE: Duration = Duration::from_secs(400);

/// Sets a cursor of 64x64 magenta pixels on the CRTC that it is given, with the hot spot in the middle.
const SET_CURSOR: &str = r#"
import fcntl, mmap, os, signal, struct, sys
card = os.open("/dev/dri/card0", os.O_RDWR)
def drm(number, layout, *fields):
    request = 0xC0006400 | struct.calcsize(layout) << 16 | number
    return struct.unpack(layout, fcntl.ioctl(card, request, struct.pack(layout, *fields)))
CREATE_DUMB, MAP_DUMB, CURSOR2 = 0xB2, 0xB3, 0xBB
handle, _, size = drm(CREATE_DUMB, "6IQ", 64, 64, 32, 0, 0, 0, 0)[4:]
mmap.mmap(card, size, offset=drm(MAP_DUMB, "2IQ", handle, 0, 0)[2]).write(b"\xff\0\xff\xff" * 64 * 64)
drm(CURSOR2, "9I", 1, int(sys.argv[1]), 0, 0, 64, 64, handle, 32, 32)
signal.pause()"#;

pub struct Hvm<'a> {
    rig: &'a Rig,
    guest: Guest<'a>,
}

impl<'a> Hvm<'a> {
    /// Starts it booting. Its supervisor is spawned under the name `vbva`.
    pub fn create(rig: &'a Rig, name: &str, screens: u32) -> Self {
        rig.run(&format!("rm -f /job/guest-{name}.log; start-guest {name} hvm"));
        // A reset makes QEMU load the kernel again, and it crashes on a page that was ballooned out.
        rig.run(&format!("sed -i 's/nokaslr/& initcall_blacklist=balloon_init/' /tmp/{name}.cfg"));
        rig.spawn("vbva", &format!("exec dormer vbva create --screens {screens} /tmp/{name}.cfg"));
        rig.until("grep 'is running as' /tmp/vbva.log || { cat /tmp/vbva.log; false; }");
        Self { rig, guest: Guest::find(rig, name, false) }
    }

    /// Waits for the end of its boot, and loads `vboxvideo`.
    pub fn load_driver(&mut self) {
        let (start, log) = (Instant::now(), format!("guest-{}.log", self.name));
        let console = || fs::read(self.rig.job.path().join(&log)).unwrap_or_default();
        while !String::from_utf8_lossy(&console()).contains("@@0 ") {
            assert!(start.elapsed() < BOOT_PATIENCE, "{} has not booted", self.name);
            thread::park_timeout(POLL_INTERVAL);
        }
        // The emulator can make a guest triple-fault, and then this is its second domain.
        self.guest = Guest::find(self.rig, &self.name, false);
        self.run("modprobe vboxvideo");
        self.until("test -e /dev/fb0");
    }

    /// Each screen's, as in `1024x768`. sysfs would leave out any that is larger than the console.
    pub fn preferred_modes(&self) -> Vec<String> {
        let modes = self.run("modetest -M vboxvideo -c | awk '/preferred/ { print $2 }'");
        modes.lines().map(str::to_owned).collect()
    }

    /// As [`Guest::modetest`].
    pub fn modetest(&self, arguments: &str) {
        let connectors = "set -- $(ls -v /sys/class/drm | sed -n 's/^card0-//p')";
        let modetest = format!("sleep infinity | modetest -M vboxvideo {arguments}");
        self.spawn("modetest", &format!("{connectors}; {modetest}"));
    }

    /// Shows a magenta square as the cursor, until it is stopped under the name `cursor`.
    pub fn show_cursor(&self) {
        let crtc = "$(modetest -M vboxvideo -p | awk '/^[0-9]/ && !found++ { print $1 }')";
        self.spawn("cursor", &format!("python3 -c '{SET_CURSOR}' {crtc}"));
    }

    /// Has its kernel reboot, and waits until a new domain has taken its place.
    pub fn reboot(self) -> Self {
        // It never answers.
        let console = format!("$(xenstore-read /local/domain/{}/console/tty)", self.id);
        self.rig.run(&format!("echo 0 $(echo busybox reboot -f | base64) >{console}"));
        self.rig.until(&format!(
            "grep 'is running as' /tmp/vbva.log | tail -n1 | grep -v 'domain {},'",
            self.id
        ));
        Self { rig: self.rig, guest: Guest::find(self.rig, &self.name, false) }
    }
}

impl<'a> Deref for Hvm<'a> {
    type Target = Guest<'a>;

    fn deref(&self) -> &Guest<'a> {
        &self.guest
    }
}

impl Drop for Hvm<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.rig.report("cat /tmp/vbva.log /var/log/xen/qemu-*; xl list");
        }
    }
}
