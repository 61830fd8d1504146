//! A stock Debian guest.

use std::fs;

use crate::shell::{Answer, find_answer};
use crate::{Rig, Shell, eventually};

pub struct Guest<'a> {
    rig: &'a Rig,
    pub name: String,
    pub id: u16,
    console: String,
    shared: bool,
}

impl<'a> Guest<'a> {
    /// The line of xl.cfg that puts the kernel's messages on a `vfb`. Commands stay on `hvc0`.
    pub const BOOT_MESSAGES: &'static str = "extra+=' console=tty0 console=hvc0 loglevel=7'";

    /// Starts it booting. `kind` is `pv` or `pvh`, which are the same on Arm, and `config` holds lines of xl.cfg.
    pub fn create(rig: &'a Rig, name: &str, kind: &str, config: &[&str]) -> Self {
        let config: String = config.iter().map(|line| format!(" \"{line}\"")).collect();
        rig.run(&format!("rm -f /job/guest-{name}.log; start-guest {name} {kind}{config}"));
        Self::find(rig, name, false)
    }

    /// The guest named `pv` or `pvh`, with no devices. Tests share it, as a boot can take a minute.
    pub fn shared(rig: &'a Rig, kind: &str) -> Self {
        rig.run(&format!("test -e /tmp/{kind}.cfg || start-guest {kind} {kind}"));
        Self::find(rig, kind, true)
    }

    /// Lends the root disk to a guest that Xen has started, once `init-dom0less` has run.
    pub fn dom0less(rig: &'a Rig, name: &str, id: u16) -> Self {
        let (console, node) =
            (format!("/run/{name}.commands"), format!("/local/domain/{id}/data/shell"));
        rig.run(&format!(
            "xl block-attach {id} vdev=xvda,access=ro,script=root-disk,target=/dev/vda; mkfifo {console}"
        ));
        rig.until(&format!("xenstore-exists {node}/event-channel"));
        let proxy = format!("exec vchan-socket-proxy --mode=client {id} {node} -");
        rig.spawn(name, &format!("{proxy} <>{console} >/job/guest-{name}.log"));
        Self { rig, name: name.to_owned(), id, console, shared: false }
    }

    pub(crate) fn find(rig: &'a Rig, name: &str, shared: bool) -> Self {
        let id = rig.run(&format!("xl domid {name}")).parse().unwrap();
        let console = rig.until(&format!("xenstore-read /local/domain/{id}/console/tty"));
        Self { rig, name: name.to_owned(), id, console, shared }
    }

    /// Has it reboot, and does not wait for that.
    pub fn start_reboot(&self) {
        self.run(
            "echo -e \"#!/bin/sh\\nexec busybox reboot -f\" >/sbin/reboot; chmod +x /sbin/reboot",
        );
        // The next domain's console goes to the same file, and its greeting shows that it is ready.
        self.rig.run(&format!(": >/job/guest-{0}.log; xl reboot {0}", self.name));
    }

    /// The domain that has taken this one's name. It must exist already.
    pub fn after_reboot(self) -> Self {
        Self::find(self.rig, &self.name, false)
    }

    /// A guest with one display, whose `connectors` are as in xl.cfg.
    pub fn with_display(rig: &'a Rig, name: &str, kind: &str, connectors: &str) -> Self {
        Self::create(
            rig,
            name,
            kind,
            &[&format!("vdispl=['backend=0,be-alloc=0,connectors={connectors}']")],
        )
    }

    /// Hot-plugs a display. `settings` are as for `xl vdispl-attach`.
    pub fn attach_display(&self, settings: &str) {
        self.rig.run(&format!("xl vdispl-attach {} backend=0 {settings}", self.name));
    }

    /// Hot-plugs an input device. `settings` are as for `xl vkb-attach`.
    pub fn attach_input(&self, settings: &str) {
        self.rig
            .run(&format!("xl vkb-attach {} backend=0 backend-type=linux {settings}", self.name));
    }

    /// Gives it a camera, and what `dormer-guest` needs. `arguments` follow the domain's name.
    pub fn attach_camera(&self, arguments: &str) {
        self.rig.run(&format!("dormer camera attach {} {arguments}", self.name));
        self.load_user_space_drivers();
    }

    pub fn load_user_space_drivers(&self) {
        self.run("modprobe -a xen-evtchn xen-gntdev; modprobe xen-gntalloc limit=16384");
    }

    /// Linux takes a second over a removal, and then closes whichever device has the same number.
    pub fn wait_for_devices_to_go(&self) {
        self.run("while compgen -G '/sys/devices/vdispl*' || compgen -G '/sys/devices/vkbd*'; do nap; done");
    }

    /// Has the kernel let go of display 0, as it does when its driver is unloaded.
    pub fn unbind_display_driver(&self) {
        self.run("echo vdispl-0 >/sys/bus/xen/drivers/vdispl/unbind");
    }

    pub fn load_display_driver(&self) {
        self.run("test -d /sys/module/drm_xen_front || modprobe drm_xen_front");
        self.until("compgen -G '/dev/dri/card*'");
    }

    /// Weston with an animated window. Not kmscube: the driver refuses its mode set. Weston 10's
    /// kiosk shell shows no window without an input device, and later clients need that shell.
    pub fn animate_weston(&self) {
        self.spawn(
            "weston",
            "export XDG_RUNTIME_DIR=$(mktemp -d) WAYLAND_DISPLAY=weston LIBSEAT_BACKEND=noop\n\
             options=--shell=kiosk-shell.so\n\
             [[ $(weston --version) != *' 10.'* ]] || options='--tty=1 --shell=fullscreen-shell.so'\n\
             weston --backend=drm-backend.so $options --drm-device=$(basename /dev/dri/card*) \
             --use-pixman --continue-without-input -i 0 --socket=weston &\n\
             until test -S $XDG_RUNTIME_DIR/weston; do nap; done\n\
             weston-simple-shm",
        );
    }

    /// Shows modetest's colour bars until it is stopped under the name `modetest`. In `arguments`,
    /// `$1` and `$2` are the connectors, whose names change each time that Linux reconnects.
    pub fn modetest(&self, arguments: &str) {
        self.modetest_on("xendrm-du", arguments);
    }

    pub(crate) fn modetest_on(&self, driver: &str, arguments: &str) {
        // By the length of their number first, or 10 would come before 9.
        let connectors =
            r#"shopt -s nullglob; set -- /sys/class/drm/card*-*-{?,??}; set -- "${@#*/card*-}""#;
        let modetest = format!("exec modetest -M {driver} {arguments} <>/run/silence");
        self.spawn("modetest", &format!("{connectors}; {modetest}"));
    }

    /// All that its console has printed.
    pub(crate) fn transcript(&self) -> Vec<u8> {
        fs::read(self.rig.job.path().join(format!("guest-{}.log", self.name))).unwrap_or_default()
    }

    fn answer(&self, number: u32) -> Answer {
        eventually(&format!("{} to answer", self.name), || {
            find_answer(&self.transcript(), number).ok_or("see its console's log")
        })
    }
}

impl Shell for Guest<'_> {
    fn exchange(&self, number: u32, line: &str) -> Answer {
        self.answer(0)?;
        self.rig.run(&format!("echo '{line}' >{}", self.console));
        self.answer(number)
    }

    fn next_number(&self) -> u32 {
        self.rig.next_number()
    }
}

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.report("tail /tmp/*.log");
        } else if self.shared {
            self.run("stop_all");
            self.rig.run(&format!(
                "for kind in vdispl:vdispl vkbd:vkb; do\n\
                   for n in $(xenstore-list /local/domain/{0}/device/${{kind%:*}}); do xl ${{kind#*:}}-detach {0} $n; done\n\
                 done",
                self.id
            ));
            self.wait_for_devices_to_go();
        }
    }
}
