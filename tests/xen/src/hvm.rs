//! A stock Debian HVM guest with the VBVA card, under `dormer vbva create`.

use std::ops::Deref;
use std::thread;
use std::time::{Duration, Instant};

use crate::shell::find_answer;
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
        rig.run(
            "until [[ $(</tmp/vbva.log) == *'is running as'* ]]; do\n\
               kill -0 $(</tmp/vbva.pid) || { cat /tmp/vbva.log; false; }; nap\n\
             done",
        );
        Self { rig, guest: Guest::find(rig, name, false) }
    }

    /// Waits for the end of its boot, and loads `vboxvideo`.
    pub fn load_driver(&self) {
        let start = Instant::now();
        while find_answer(&self.transcript(), 0).is_none() {
            assert!(start.elapsed() < BOOT_PATIENCE, "{} has not booted", self.name);
            thread::park_timeout(POLL_INTERVAL);
        }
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
        self.modetest_on("vboxvideo", arguments);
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
        self.rig.run(&format!("echo 0 busybox reboot -f >{console}"));
        self.rig.run(
            "until [[ $(</tmp/vbva.log) == *'is running as'*'is running as'* ]]; do nap; done",
        );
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
