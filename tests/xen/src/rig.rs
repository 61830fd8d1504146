//! One boot of the emulated machine.

use std::cell::{Cell, RefCell};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use image::RgbImage;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::qmp::Qmp;
use crate::{PATIENCE, Shell, eventually};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/rig");

/// Puts dom0 back to how it booted, apart from the shared guests.
const CLEAN_UP: &str = r#"
    for domain in $(xl list | awk 'NR > 2 && $1 !~ /^pvh?$/ { print $2 }' | sort -rn); do
        xl destroy "$domain" || ! xl list "$domain"
    done
    pkill -x 'dormer|weston|rig-uinput' || true
    while pgrep -r RSD -x 'dormer|weston|rig-uinput' >/dev/null; do sleep 0.05; done
    rm -f /tmp/*.log"#;

/// The system is up already, and each unit or generator takes seconds, so only two are kept.
const START_SYSTEMD: &str = r#"
    udevadm control --exit; pkill -x seatd
    cd /lib/systemd/system
    rm -r ../system-generators {sysinit,timers}.target.wants/* /etc/systemd/system/*.wants
    ln -s ../systemd-{journald,udevd}.service sysinit.target.wants
    : >/run/start-systemd"#;

/// dom0, with a screen (`card0`, bochs), a keyboard and a tablet.
pub struct Rig {
    pub(crate) job: TempDir,
    machine: Child,
    shell: RefCell<BufReader<UnixStream>>,
    qmp: RefCell<Qmp>,
    commands: Cell<u32>,
    has_hung: Cell<bool>,
    runs_systemd: Cell<bool>,
}

impl Rig {
    /// Boots it with the programs that were built beside this one.
    pub fn boot(qemu_arguments: &[String]) -> Self {
        let build =
            Command::new(format!("{SCRIPTS}/build")).stderr(Stdio::inherit()).output().unwrap();
        assert!(build.status.success(), "cannot build the rig");
        let job = TempDir::with_prefix("dormer-rig-").unwrap();
        copy_programs(&job.path().join("programs"));
        let mut boot = Command::new(format!("{SCRIPTS}/boot"));
        boot.arg(String::from_utf8(build.stdout).unwrap().trim())
            .arg(job.path())
            .args(qemu_arguments);
        let machine = boot.stdin(Stdio::piped()).spawn().unwrap();
        let connect = |name| {
            let socket = eventually("QEMU to start", || UnixStream::connect(job.path().join(name)));
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket
        };
        let (shell, qmp) =
            (BufReader::new(connect("shell")).into(), Qmp::new(connect("qmp")).into());
        let (commands, has_hung, runs_systemd) = Default::default();
        let rig = Self { job, machine, shell, qmp, commands, has_hung, runs_systemd };
        rig.answer(0);
        rig.run("modprobe -a bochs virtio_input evdev uinput; /lib/systemd/systemd-udevd --daemon");
        rig.run("udevadm trigger -s input -s drm; udevadm settle");
        rig.spawn("seatd", "seatd");
        rig.until("test -S /run/seatd.sock");
        rig
    }

    /// Runs a test on a rig that all tests share, as booting costs more than most of them.
    pub fn test(body: impl Fn(&Self)) {
        static SHARED: Mutex<Option<Rig>> = Mutex::new(None);
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        // Out of the slot meanwhile, so that a test which fails takes its rig with it.
        let mut rig = shared.take().unwrap_or_else(|| Self::boot(&[]));
        if let Err(failure) = panic::catch_unwind(AssertUnwindSafe(|| body(&rig))) {
            // On a busy machine QEMU 7.2 can lose a wake-up of its own and stop answering QMP.
            // It can also make a guest double- or triple-fault. Only these earn a second boot.
            if !rig.has_hung.get() && !rig.has_faulted() {
                panic::resume_unwind(failure);
            }
            eprintln!("the emulated machine has failed, so the test starts over");
            drop(rig);
            rig = Self::boot(&[]);
            body(&rig);
        }
        if !rig.runs_systemd.get() {
            rig.run(CLEAN_UP);
            *shared = Some(rig);
        }
    }

    /// Makes systemd dom0's PID 1, with udev and seatd as its services. There is no way back, so
    /// the next test gets a new boot.
    pub fn start_systemd(&self) {
        self.runs_systemd.set(true);
        self.run(START_SYSTEMD);
        self.until(
            "while [[ ! -S /run/systemd/private ]]; do sleep 1; done; systemctl start basic.target",
        );
    }

    /// The folder that dom0 has at `/job`. Its `programs` are the ones under test.
    pub fn shared_folder(&self) -> &Path {
        self.job.path()
    }

    fn has_faulted(&self) -> bool {
        let files = fs::read_dir(self.job.path()).unwrap().map(|entry| entry.unwrap().path());
        files.filter(|path| path.extension().is_some_and(|end| end == "log")).any(|path| {
            let log = fs::read(path).unwrap_or_default();
            let log = String::from_utf8_lossy(&log);
            log.contains("Triple fault") || log.contains("ENTRY_TRAMPOLINE stack guard page")
        })
    }

    /// Adds a second KMS device, with a real 60 Hz vblank and no visible picture, for `body`.
    pub fn with_vkms(&self, body: impl FnOnce(&str)) {
        self.run("modprobe vkms; udevadm settle");
        body("/dev/dri/card1");
        self.run(CLEAN_UP);
        self.until("modprobe -r vkms");
    }

    /// Adds two of the kernel's test cameras for `body`: `video0`, with the output `video1`, and
    /// the multi-planar `video2`. They draw nothing over their colour bars.
    pub fn with_vivid(&self, body: impl FnOnce()) {
        self.run(
            "modprobe vivid n_devs=2 node_types=0x101,0x1 multiplanar=1,2 \
             num_inputs=2,1 input_types=0xc,0 num_outputs=1,1 output_types=1,1\n\
             udevadm settle; for camera in 0 2; do v4l2-ctl -d $camera -c osd_text_mode=2; done",
        );
        body();
        self.run(CLEAN_UP);
        self.until("modprobe -r vivid");
    }

    pub fn qmp(&self, command: &str, arguments: &Value) {
        let answer = self.qmp.borrow_mut().execute(command, arguments);
        self.has_hung.set(answer.is_err());
        answer.expect("QEMU has hung");
    }

    /// What a monitor on the emulated VGA card would show.
    pub fn screen(&self) -> RgbImage {
        let file = self.job.path().join("screen.ppm");
        // A dump of a running machine is where QEMU is most apt to hang.
        self.qmp("stop", &json!({}));
        self.qmp("screendump", &json!({ "filename": file }));
        self.qmp("cont", &json!({}));
        image::open(file).unwrap().into_rgb8()
    }

    /// Presses keys together on the emulated keyboard, by QEMU's names for them, and lets go.
    pub fn press(&self, keys: &[&str]) {
        for (down, keys) in [(true, keys.to_vec()), (false, keys.iter().rev().copied().collect())] {
            keys.into_iter().for_each(|key| self.set_key(key, down));
        }
    }

    /// Moves the emulated tablet to a place on the screen, from 0 to 1 on each axis.
    pub fn point_at(&self, (x, y): (f64, f64)) {
        let axis = |axis, at: f64| json!({ "type": "abs", "data": { "axis": axis, "value": (at * 32768.0) as u32 } });
        self.qmp("input-send-event", &json!({ "events": [axis("x", x), axis("y", y)] }));
    }

    /// `button` is QEMU's name, such as `left` or `wheel-down`.
    pub fn click(&self, button: &str) {
        for down in [true, false] {
            let event = json!({ "type": "btn", "data": { "down": down, "button": button } });
            self.qmp("input-send-event", &json!({ "events": [event] }));
        }
    }

    pub fn set_key(&self, key: &str, down: bool) {
        let key = json!({ "type": "key", "data": { "down": down, "key": { "type": "qcode", "data": key } } });
        self.qmp("input-send-event", &json!({ "events": [key] }));
    }

    /// Waits for the user to close QEMU's window.
    pub fn wait_for_exit(&self) {
        let mut shell = self.shell.borrow_mut();
        shell.get_ref().set_read_timeout(None).unwrap();
        let _ = std::io::copy(&mut *shell, &mut std::io::sink());
    }

    fn answer(&self, number: u32) -> String {
        let (prefix, mut shell) = (format!("@@{number} "), self.shell.borrow_mut());
        let answer = (&mut *shell)
            .lines()
            .map_while(Result::ok)
            .find_map(|line| line.strip_prefix(&prefix).map(str::to_owned));
        answer.expect("dom0 does not answer")
    }
}

impl Shell for Rig {
    fn exchange(&self, number: u32, line: &str) -> String {
        assert!(!self.has_hung.get(), "QEMU has hung");
        writeln!(self.shell.borrow_mut().get_mut(), "{line}").unwrap();
        self.answer(number)
    }

    fn next_number(&self) -> u32 {
        self.commands.update(|count| count + 1);
        self.commands.get()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.job.disable_cleanup(true);
            eprintln!(
                "the rig's logs and its last screendump are in {}",
                self.job.path().display()
            );
        }
        drop(self.machine.stdin.take());
        let _ = self.machine.wait();
    }
}

/// Without their debug information, which would slow down every guest's boot.
fn copy_programs(folder: &Path) {
    fs::create_dir(folder).unwrap();
    let built: PathBuf = env::current_exe().unwrap().ancestors().nth(2).unwrap().into();
    for name in ["dormer", "dormer-guest", "rig-uinput"] {
        let strip =
            Command::new("strip").arg(built.join(name)).arg("-o").arg(folder.join(name)).status();
        assert!(strip.unwrap().success(), "build {name} first, in the same profile");
    }
}
