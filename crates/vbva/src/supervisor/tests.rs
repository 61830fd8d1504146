//! The supervisor, with shell scripts in place of xl and the server.

use std::fs;
use std::os::unix::fs::symlink;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::*;

/// It is both programs, and is run through a link in the test's folder.
const STAND_IN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stand-in");

struct Host {
    folder: TempDir,
    sender: Sender<Event>,
    supervisor: thread::JoinHandle<anyhow::Result<()>>,
}

impl Host {
    /// Each of `orders` is a file that changes what the stand-in does.
    fn start(orders: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (program, path) = (folder.path().join("xl"), folder.path().join("web.cfg"));
        symlink(STAND_IN, &program).unwrap();
        fs::write(&path, config::tests::GOOD).unwrap();
        orders.iter().for_each(|order| fs::write(folder.path().join(order), "").unwrap());
        let (sender, events) = mpsc::channel();
        let supervisor = Supervisor {
            config: Config::load(&path, 2).unwrap(),
            screens: 2,
            directory: folder.path().to_owned(),
            xl: Xl { program: program.clone() },
            program,
            sender: sender.clone(),
            events,
        };
        Self { folder, sender, supervisor: thread::spawn(move || supervisor.run()) }
    }

    fn calls(&self) -> String {
        fs::read_to_string(self.folder.path().join("calls")).unwrap_or_default()
    }

    #[track_caller]
    fn wait_for(&self, call: &str) {
        let start = Instant::now();
        while !self.calls().contains(call) {
            assert!(start.elapsed() < Duration::from_secs(60), "no `{call}` in:\n{}", self.calls());
            thread::park_timeout(Duration::from_millis(10));
        }
    }

    fn order(&self, file: &str) {
        fs::write(self.folder.path().join(file), "").unwrap();
    }

    fn interrupt(&self) {
        self.sender.send(Event::Interrupted).unwrap();
    }

    /// Waits for the supervisor. Returns its error, if any, and the first word of each call.
    fn finish(self) -> (String, String) {
        let error = self.supervisor.join().unwrap().err().map(|error| format!("{error:#}"));
        let mut files = fs::read_dir(&self.folder).unwrap().flatten();
        assert!(!files.any(|file| file.path().extension().is_some_and(|it| it == "sock")));
        let calls = fs::read_to_string(self.folder.path().join("calls")).unwrap();
        let verbs: Vec<_> = calls.lines().filter_map(|call| call.split(' ').next()).collect();
        (error.unwrap_or_default(), verbs.join(" "))
    }
}

const BOOT: &str = "create vbva vkb-attach unpause";

#[test]
fn a_guest_starts_again_after_a_reboot_and_not_after_a_power_off() {
    let host = Host::start(&[]);
    host.wait_for("unpause 1");
    let expected = "create -q -p -F /proc/self/fd/0\n\
                    vbva serve --domain=1 --name=web --screens=2 --videoram=32\n\
                    vkb-attach 1 backend-type=linux feature-abs-pointer=1 width=32767 height=32767\n\
                    unpause 1\n";
    assert_eq!(host.calls(), expected);
    host.order("reboot.1");
    host.wait_for("unpause 2");
    host.order("poweroff.2");
    assert_eq!(host.finish(), (String::new(), format!("{BOOT} {BOOT}")));
}

#[test]
fn a_destroyed_guest_stays_so() {
    let host = Host::start(&[]);
    host.wait_for("unpause 1");
    host.order("gone.1");
    assert_eq!(host.finish(), (String::new(), BOOT.into()));
}

#[test]
fn an_interrupt_asks_the_guest_to_stop_and_a_second_destroys_it() {
    let host = Host::start(&[]);
    host.wait_for("unpause 1");
    host.interrupt();
    host.interrupt();
    assert_eq!(host.finish(), (String::new(), format!("{BOOT} shutdown destroy")));
}

#[test]
fn a_guest_that_reboots_after_an_interrupt_stays_down() {
    let host = Host::start(&[]);
    host.wait_for("unpause 1");
    host.interrupt();
    host.wait_for("shutdown");
    host.order("reboot.1");
    assert_eq!(host.finish(), (String::new(), format!("{BOOT} shutdown")));
}

#[test]
fn a_guest_that_is_interrupted_while_it_is_built_never_runs() {
    let host = Host::start(&["slow"]);
    host.interrupt();
    fs::remove_file(host.folder.path().join("slow")).unwrap();
    assert_eq!(host.finish(), (String::new(), "create destroy".into()));
}

#[test]
fn a_guest_whose_server_dies_is_destroyed() {
    let host = Host::start(&[]);
    host.wait_for("unpause 1");
    host.order("crash");
    let error = "destroyed web: its server died (exit status: 3)";
    assert_eq!(host.finish(), (error.into(), format!("{BOOT} destroy")));
}

#[test]
fn a_step_that_fails_leaves_no_paused_guest() {
    for (order, error, calls) in [
        ("refuse.create", "xl could not create web", "create"),
        ("refuse.vbva", "its server did not start", "create vbva destroy"),
        ("refuse.vkb-attach", "32767` failed: refused", "create vbva vkb-attach destroy"),
    ] {
        let outcome = Host::start(&[order]).finish();
        assert!(outcome.0.ends_with(error) && outcome.1 == calls, "{outcome:?}");
    }
}
