//! The Debian package under real systemd, set up with the manual's own commands.

use std::process::Command;

use dormer_ipc::Status;
use dormer_xen_tests::{Hvm, Machine, Observed, Rig, Shell};

use crate::manual::{repository, samples};
use crate::{SHOW_BARS, SMALL, consoles, expect_bars, restarts, sample, small_guest};

pub struct Service<'a>(pub &'a Rig);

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

    /// Installs the package and enables the service, as the manual says.
    fn install(rig: &'a Rig) -> Self {
        let service = Self::start_systemd(rig);
        rig.run(&format!(
            "cd /job\n{}",
            sample("sh", "systemctl enable --now dormer\ndormer doctor")
        ));
        service
    }
}

impl Observed for Service<'_> {
    fn status(&self) -> Status {
        serde_json::from_str(&self.0.until("DORMER_SOCKET=/run/dormer/dormer.sock rig-status"))
            .unwrap()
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

/// QEMU 7.2 soon crashes a PVH guest on this machine, so only the other test has one.
#[test]
fn at_500_million_instructions_a_second_no_guest_logs_a_restart_and_the_picture_stays() {
    Rig::test_on(Machine::Counted, |rig| {
        let service = Service::install(rig);
        assert_eq!(restarts::interrupt_guests(&service, &["pv"], 2), [""; 0]);
        restarts::the_monitor_keeps_its_picture_unless_that_has_a_critical_camera(&service);
    });
}

/// Its name sorts last, because no other test can use the rig after it.
#[test]
fn the_packaged_service_shows_guests_that_go_on_through_its_restarts() {
    Rig::test(|rig| {
        let service = Service::install(rig);
        let process = rig.run("ps -o user=,args= $(systemctl show -P MainPID dormer)");
        assert_eq!(
            process.split_whitespace().take(2).collect::<Vec<_>>(),
            ["dormer", "/usr/bin/dormer"]
        );

        let guest = small_guest(rig, "pv");
        guest.modetest(SHOW_BARS);
        expect_bars(rig, &service, "pv/main", SMALL);
        rig.until("journalctl -u dormer -p info..info -o cat | grep -x 'input device \"QEMU Virtio Keyboard\"'");

        the_doctor_explains_a_bad_display(rig);
        drop(guest);
        root_starts_guests_whose_sockets_the_service_can_use(&service);
        // Here the length of a restart depends on the host, and can pass Linux's three seconds.
        let complaints = restarts::interrupt_guests(&service, &["pv", "pvh"], 10);
        println!("measured: by the wall clock, the guests logged {complaints:#?}");
        let is_timeout =
            |line: &String| ["timed-out", "timed out", "-110"].iter().any(|it| line.contains(it));
        assert!(complaints.iter().all(is_timeout));
        an_upgrade_waits_for_a_launched_program(&service);
        the_web_kiosks_unit_has_the_network_and_a_window_and_nothing_else(&service);
        rig.run(&sample("sh", "dormer check /etc/dormer/config.toml"));
        the_status_nodes_follow_it(rig);
    });
}

fn root_starts_guests_whose_sockets_the_service_can_use(service @ Service(rig): &Service) {
    consoles::boot_firmware(rig, service, consoles::SERVICE_FOLDER);
    rig.run("xl destroy pc");
    let guest = Hvm::create(rig, "hvm", 1);
    service.wait_for("the VBVA screen", |status| status.tile("hvm/vbva0").is_some());
    rig.run(&format!("xl destroy {}", guest.id));
    service.wait_for("their tiles to go", |status| status.tiles.is_empty());
}

fn an_upgrade_waits_for_a_launched_program(service @ Service(rig): &Service) {
    let (process, upgrade) =
        ("systemctl show -P MainPID dormer", "dpkg -i /job/target/debian/dormer_*.deb 2>&1");
    let frames = |status: &Status| {
        status.tiles.iter().find(|it| it.name.starts_with("vm/")).map(|tile| tile.frames)
    };
    let seen = rig.run("dormer launch --domain vm -- ls /run/dormer");
    assert_eq!(seen, "windows");
    rig.spawn("launched", "exec dormer launch --domain vm -- weston-simple-shm");
    service.wait_for("its window", |status| frames(status) > Some(0));

    let old = rig.run(process);
    let said = rig.run(upgrade);
    assert!(
        said.contains("The old Dormer is still running") && said.contains("QEMU of vm"),
        "{said}"
    );
    let before = frames(&service.status());
    service.wait_for("it to go on", |status| frames(status) > before);
    assert_eq!(rig.run(process), old);

    rig.run("dormer restart --force");
    assert_eq!(frames(&service.status()), None);
    rig.run(upgrade);
    assert_ne!(rig.run(process), old);
}

/// A browser is too slow under emulation, so a small program stands in.
fn the_web_kiosks_unit_has_the_network_and_a_window_and_nothing_else(
    service @ Service(rig): &Service,
) {
    let program = "sh -ec 'python3 -Sc \"import socket; socket.socket()\"; test ! -e /run/dormer/dormer.sock; \
        exec weston-simple-shm'\n#";
    let unit = sample("ini", "DynamicUser").replace("chromium ", program);
    rig.run(&format!("cat >/etc/systemd/system/web-kiosk.service <<'END'\n{unit}END"));
    rig.run(&sample("sh", "enable --now web-kiosk"));
    for _ in 0..2 {
        service.wait_for("its window", |status| status.tiles.iter().any(|tile| tile.frames > 10));
        rig.run("dormer restart");
    }
    rig.run("systemctl disable --now web-kiosk");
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
