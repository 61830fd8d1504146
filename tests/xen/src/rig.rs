//! One boot of the emulated machine.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::qmp::Qmp;
use crate::shell::{Answer, find_answer};
use crate::{Kms, Machine, PATIENCE, Shell, eventually};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/rig");
/// Names a file that gets a line for each rerun, so that `scripts/test` can count them.
const RERUN_LOG: &str = "DORMER_RIG_RERUNS";
const BOOT_ATTEMPTS: u32 = 3;
/// Enough of the console for the kernel's report of a stalled processor.
const REPORTED_LINES: usize = 100;
/// What Xen or Linux logs when the emulator has derailed a guest: a triple fault, a double fault,
/// and firmware that executes its own data.
const GUEST_FAULTS: [&str; 3] =
    ["Triple fault", "ENTRY_TRAMPOLINE stack guard page", "SVM Insn len emulation failed"];
/// Linux logs both when it crashes before it starts init, and so before it can load a frontend.
const BOOT_CRASH: [&str; 2] = ["PID: 1 Comm: swapper/0", "Kernel panic"];

/// Puts dom0 back to how it booted, apart from the shared guests.
const CLEAN_UP: &str = r#"
    for domain in $(xl list | awk 'NR > 2 && $1 !~ /^pvh?$/ { print $2 }' | sort -rn); do
        xl destroy "$domain" || ! xl list "$domain"
    done
    stop_all
    rm -f /run/{touch,mouse,gear}"#;

/// The system is up already, and each unit or generator takes seconds, so only two are kept.
const START_SYSTEMD: &str = r#"
    udevadm control --exit; pkill -x seatd
    cd /lib/systemd/system
    rm -rf ../system-generators {sysinit,timers}.target.wants/* /etc/systemd/system/*.wants
    ln -s ../systemd-{journald,udevd}.service sysinit.target.wants
    : >/run/start-systemd"#;

/// dom0, with a screen (`card0`), a keyboard and a tablet.
pub struct Rig {
    pub(crate) job: TempDir,
    pub machine: Machine,
    qemu: Child,
    shell: RefCell<BufReader<UnixStream>>,
    qmp: RefCell<Qmp>,
    commands: Cell<u32>,
    has_hung: Cell<bool>,
    /// Whether a test has changed it for good.
    is_spent: Cell<bool>,
}

impl Rig {
    /// Boots it with the programs that were built beside this one.
    pub fn boot(machine: &Machine, qemu_arguments: &[String]) -> Self {
        // Under QEMU 7.2 the kernel can hang before any program has run.
        let rig = (0..BOOT_ATTEMPTS).find_map(|_| Self::power_on(machine, qemu_arguments));
        let rig = rig.expect("dom0 does not boot");
        rig.run(&format!("modprobe -a {} virtio_input evdev uinput", machine.driver()));
        rig.run("/lib/systemd/systemd-udevd --daemon");
        rig.run("udevadm trigger -s input -s drm; udevadm settle");
        rig.run("seatd >/run/seatd.log 2>&1 &");
        rig.until("test -S /run/seatd.sock");
        rig
    }

    fn power_on(machine: &Machine, qemu_arguments: &[String]) -> Option<Self> {
        let build = Command::new(format!("{SCRIPTS}/build"))
            .arg(machine.arch())
            .stderr(Stdio::inherit())
            .output()
            .unwrap();
        assert!(build.status.success(), "cannot build the rig");
        if *machine == Machine::Virgl {
            let mut install = Command::new(format!("{SCRIPTS}/../../../scripts/install-packages"));
            assert!(
                install.args(["qemu-system-gui", "xvfb", "xdotool"]).status().unwrap().success()
            );
        }
        let job = TempDir::with_prefix("dormer-rig-").unwrap();
        copy_programs(machine, &job.path().join("programs"));
        if let Machine::Dom0less(guests) = machine {
            fs::write(job.path().join("guests.dts"), guests).unwrap();
        }
        let mut boot = Command::new(format!("{SCRIPTS}/boot"));
        boot.arg(String::from_utf8(build.stdout).unwrap().trim())
            .arg(job.path())
            .args(machine.qemu_arguments())
            .args(qemu_arguments);
        let qemu = boot.stdin(Stdio::piped()).spawn().unwrap();
        let connect = |name| {
            let socket = eventually("QEMU to start", || UnixStream::connect(job.path().join(name)));
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            socket
        };
        let (shell, qmp) =
            (BufReader::new(connect("shell")).into(), Qmp::new(connect("qmp")).into());
        let (commands, has_hung) = Default::default();
        // Only a boot can start dom0less guests again.
        let (is_spent, machine) = (matches!(machine, Machine::Dom0less(_)).into(), machine.clone());
        let rig = Self { job, machine, qemu, shell, qmp, commands, has_hung, is_spent };
        let has_booted = rig.answer(0).is_some();
        if !has_booted {
            note_rerun("dom0's kernel has hung in its boot");
        }
        has_booted.then_some(rig)
    }

    pub fn test(body: impl Fn(&Self)) {
        Self::test_on(Machine::plain(), body);
    }

    /// Runs a test on the last test's rig if that is the same machine, as booting costs more than
    /// most tests.
    pub fn test_on(machine: Machine, body: impl Fn(&Self)) {
        static SHARED: Mutex<Option<Rig>> = Mutex::new(None);
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        // Out of the slot meanwhile, so that a test which fails takes its rig with it.
        let mut rig = shared
            .take()
            .filter(|rig| rig.machine == machine)
            .unwrap_or_else(|| Self::boot(&machine, &[]));
        let attempt = |rig: &Self| {
            body(rig);
            if !rig.is_spent.get() {
                rig.run(CLEAN_UP);
            }
        };
        let earlier = Logs::read(rig.job.path());
        if let Err(failure) = panic::catch_unwind(AssertUnwindSafe(|| attempt(&rig))) {
            // On a busy machine QEMU 7.2 can lose a wake-up of its own and stop answering QMP.
            // It can also derail a guest. Only these earn a second boot.
            if !rig.has_hung.get() && !Logs::read(rig.job.path()).have_fault_since(&earlier) {
                panic::resume_unwind(failure);
            }
            note_rerun(if rig.has_hung.get() { "QEMU has hung" } else { "a guest has faulted" });
            drop(rig);
            rig = Self::boot(&machine, &[]);
            attempt(&rig);
        }
        if !rig.is_spent.get() {
            *shared = Some(rig);
        }
    }

    /// Gives the next test a new boot.
    pub fn mark_spent(&self) {
        self.is_spent.set(true);
    }

    /// Makes systemd dom0's PID 1, with udev and seatd as its services. There is no way back, so
    /// the next test gets a new boot.
    pub fn start_systemd(&self) {
        self.mark_spent();
        self.run(START_SYSTEMD);
        self.until(
            "while [[ ! -S /run/systemd/private ]]; do nap; done; systemctl start basic.target",
        );
    }

    /// The folder that dom0 has at `/job`. Its `programs` are the ones under test.
    pub fn shared_folder(&self) -> &Path {
        self.job.path()
    }

    /// Loads a module for `body`. `line` is as for modprobe.
    pub fn with_module(&self, line: &str, body: impl FnOnce()) {
        self.run(&format!("modprobe {line}; udevadm settle"));
        body();
        self.run(CLEAN_UP);
        self.until(&format!("modprobe -r {}", line.split(' ').next().unwrap()));
    }

    /// Adds a second KMS device, with a real 60 Hz vblank and no visible picture, for `body`.
    pub fn with_vkms(&self, parameters: &str, body: impl FnOnce(&Kms)) {
        self.with_module(&format!("vkms {parameters}"), || body(&Kms::new(self, 1)));
    }

    /// Adds two of the kernel's test cameras for `body`: `video0` and the multi-planar `video1`.
    /// They draw nothing over their colour bars.
    pub fn with_vivid(&self, body: impl FnOnce()) {
        let vivid = "vivid n_devs=2 node_types=1,1 multiplanar=1,2 num_inputs=1,1 input_types=0,0";
        self.with_module(vivid, || {
            self.run("for camera in 0 1; do v4l2-ctl -d $camera -c osd_text_mode=2; done");
            body();
        });
    }

    pub(crate) fn qmp(&self, command: &str, arguments: &Value) -> Value {
        let answer = self.qmp.borrow_mut().execute(command, arguments);
        self.has_hung.set(answer.is_err());
        answer.expect("QEMU has hung")
    }

    /// Waits for the user to close QEMU's window.
    pub fn wait_for_exit(&self) {
        let mut shell = self.shell.borrow_mut();
        shell.get_ref().set_read_timeout(None).unwrap();
        let _ = std::io::copy(&mut *shell, &mut std::io::sink());
    }

    fn answer(&self, number: u32) -> Option<Answer> {
        let (mut transcript, mut shell) = (Vec::new(), self.shell.borrow_mut());
        loop {
            shell.read_until(b'\n', &mut transcript).ok().filter(|&length| length > 0)?;
            if let Some(answer) = find_answer(&transcript, number) {
                return Some(answer);
            }
        }
    }
}

impl Shell for Rig {
    fn exchange(&self, number: u32, line: &str) -> Answer {
        assert!(!self.has_hung.get(), "QEMU has hung");
        writeln!(self.shell.borrow_mut().get_mut(), "{line}").unwrap();
        self.answer(number).unwrap_or_else(|| {
            // If QEMU itself has hung, the panic comes from here and earns a second boot.
            self.qmp("query-status", &json!({}));
            let console = fs::read(self.job.path().join("console.log")).unwrap();
            let console = String::from_utf8_lossy(&console);
            let tail = console.lines().skip(console.lines().count().saturating_sub(REPORTED_LINES));
            panic!(
                "dom0 does not answer `{line}`. Its console ends:\n{}",
                Vec::from_iter(tail).join("\n")
            )
        })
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
        drop(self.qemu.stdin.take());
        let _ = self.qemu.wait();
    }
}

/// The consoles of dom0 and its guests at one moment.
struct Logs(BTreeMap<PathBuf, Vec<u8>>);

impl Logs {
    fn read(folder: &Path) -> Self {
        let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let logs = files.filter(|path| path.extension().is_some_and(|end| end == "log"));
        Self(logs.map(|path| (path.clone(), fs::read(path).unwrap_or_default())).collect())
    }

    /// Tests share a boot, so a fault that was logged earlier must not excuse this test.
    fn have_fault_since(&self, earlier: &Self) -> bool {
        self.0.iter().any(|(path, log)| {
            let added = earlier.0.get(path).and_then(|old| log.strip_prefix(old.as_slice()));
            let added = String::from_utf8_lossy(added.unwrap_or(log));
            GUEST_FAULTS.iter().any(|fault| added.contains(fault))
                || BOOT_CRASH.iter().all(|sign| added.contains(sign))
        })
    }
}

fn note_rerun(cause: &str) {
    let line = format!("{}: {cause}", std::thread::current().name().unwrap_or_default());
    eprintln!("starting over, through a fault of the emulator: {line}");
    if let Some(path) = env::var_os(RERUN_LOG) {
        writeln!(fs::File::options().append(true).open(path).unwrap(), "{line}").unwrap();
    }
}

/// Without their debug information, which would slow down every guest's boot.
fn copy_programs(machine: &Machine, folder: &Path) {
    fs::create_dir(folder).unwrap();
    // Tests and examples are one folder below the programs, and the benchmark is beside them.
    let own = env::current_exe().unwrap();
    let native = own.ancestors().find(|folder| folder.join("rig-status").exists());
    let native = native.expect("build the workspace first").to_owned();
    let (built, strip) = match machine.arch() {
        "amd64" => (native, "strip"),
        _ => {
            let cross = native.with_file_name("arm64/aarch64-unknown-linux-gnu");
            (cross.join(native.file_name().unwrap()), "aarch64-linux-gnu-strip")
        }
    };
    for name in ["dormer", "dormer-guest", "rig-status", "rig-uinput", "rig-window"] {
        let strip =
            Command::new(strip).arg(built.join(name)).arg("-o").arg(folder.join(name)).status();
        assert!(strip.unwrap().success(), "build {name} first, into {}", built.display());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fault_that_is_logged_during_a_test_earns_it_a_rerun() {
        let folder = TempDir::new().unwrap();
        let logs = |text: &str| {
            fs::write(folder.path().join("console.log"), text).unwrap();
            Logs::read(folder.path())
        };
        let earlier = logs("d1 Triple fault\n");
        assert!(!logs("d1 Triple fault\nd2 is up\n").have_fault_since(&earlier));
        assert!(logs("d1 Triple fault\nd2 Triple fault\n").have_fault_since(&earlier));
        assert!(logs("d3 Triple fault\n").have_fault_since(&earlier));
    }
}
