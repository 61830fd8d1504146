//! The Debian package under real systemd, set up with the manual's own commands.

use std::process::Command;

use dormer_ipc::Status;
use dormer_xen_tests::{Guest, Observed, Rig, Shell};

use crate::manual::{repository, samples};
use crate::{SHOW_BARS, SMALL, expect_bars, expect_reconnection, sample, small_guest};

pub struct Service<'a>(&'a Rig);

impl<'a> Service<'a> {
    /// Also packages the programs that are under test, into `/job/target/debian`.
    pub fn start_systemd(rig: &'a Rig) -> Self {
        let mut package = Command::new(repository().join("scripts/package"));
        package
            .args(["--arch", rig.machine.arch(), "--programs"])
            .args(["programs", "target/debian"].map(|it| rig.shared_folder().join(it)));
        // Unpacking is slow under emulation.
        assert!(package.env("DPKG_DEB_COMPRESSOR_TYPE", "none").status().unwrap().success());
        rig.start_systemd();
        // The rig's own copy would hide the package's.
        rig.run("rm /usr/local/bin/dormer");
        Self(rig)
    }
}

impl Observed for Service<'_> {
    fn status(&self) -> Status {
        serde_json::from_str(&self.0.until("dormer status --json")).unwrap()
    }
}

impl Drop for Service<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.report("journalctl -n 80");
        }
    }
}

#[test]
fn every_xl_sample_of_the_manual_is_accepted_by_xl() {
    Rig::test(|rig| {
        for sample in samples("python") {
            rig.run(&format!(
                "cat >/tmp/sample.cfg <<'END'\nname = 'sample'\nkernel = '/rig/vmlinux'\n{sample}END\n\
                 xl create --dryrun /tmp/sample.cfg"
            ));
        }
    });
}

/// Its name sorts last, because no other test can use the rig after it.
#[test]
fn the_packaged_service_shows_a_guest_and_its_watchdog_brings_it_back() {
    Rig::test(|rig| {
        let service = Service::start_systemd(rig);
        rig.run(&format!(
            "cd /job\n{}",
            sample("sh", "systemctl enable --now dormer\ndormer doctor")
        ));
        let process = rig.run("ps -o user=,args= $(systemctl show -P MainPID dormer)");
        assert_eq!(
            process.split_whitespace().take(2).collect::<Vec<_>>(),
            ["dormer", "/usr/bin/dormer"]
        );

        let guest = small_guest(rig, "pv");
        guest.modetest(SHOW_BARS);
        expect_bars(rig, &service, "pv/main", SMALL);
        rig.until("journalctl -u dormer -p info..info -o cat | grep -x 'input device \"QEMU Virtio Keyboard\"'");

        the_watchdog_restarts_it(&service, &guest);
        the_doctor_explains_a_bad_display(rig);
        drop(guest);
        rig.run(&sample("sh", "systemctl reload dormer"));
        rig.run("rm /etc/dormer/config.toml");
        the_status_nodes_follow_it(rig);
    });
}

fn the_watchdog_restarts_it(service: &Service, guest: &Guest) {
    let rig = service.0;
    let stopped = rig.run("id=$(systemctl show -P MainPID dormer); kill -STOP $id; echo $id");
    rig.run(&format!("while [[ -e /proc/{stopped} ]]; do nap; done"));
    rig.until("journalctl -u dormer | grep 'Watchdog timeout'");

    // Linux takes the old DRM device away from its clients, and makes a new one.
    guest.stop("modetest");
    let tile = expect_reconnection(service, guest);
    guest.modetest(SHOW_BARS);
    expect_bars(rig, service, &tile, SMALL);
}

fn the_doctor_explains_a_bad_display(rig: &Rig) {
    rig.run("xl vdispl-attach pv backend=0 be-alloc=1 connectors=wall:3840x2160");
    let report = rig.try_run(&sample("sh", "runuser")).unwrap_err();
    println!("{report}");
    let findings = [
        "dormer may use Xen's devices",
        "be-alloc=1 get the `mapped` path, or `scanout`",
        "vdispl 0 is connected",
        "SIGBUS",
        "Linux cannot use",
    ];
    assert!(findings.iter().all(|finding| report.contains(finding)), "{report}");
}

fn the_status_nodes_follow_it(rig: &Rig) {
    let read = "xenstore-read drivers/displbe/status drivers/camerabe/status";
    rig.run(&sample("sh", "--status-nodes"));
    assert_eq!(rig.run(read), "ready\nready");
    rig.run("systemctl kill -s KILL dormer; systemctl stop dormer");
    assert_eq!(rig.run(read), "dead\ndead");
}
