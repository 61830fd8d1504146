//! Findings on guests.

use dormer_doctor::Level::{Problem, Warning};
use dormer_protocol::xenbus::State::*;
use dormer_protocol::xenstore::Permission;
use dormer_xen::Hypervisor;

use crate::Patient;

const SMALL: &str = "0/resolution=640x480";
/// Three buffers for each take 270 MiB.
const HUGE: &str = "0/resolution=3840x2047 1/resolution=3840x2047 2/resolution=3840x2047";
const ROOMY: &str = "guests.max-memory-mib = 512";

#[test]
fn a_vkb_without_backend_type_linux_is_a_problem_unless_it_is_for_qemus_screen() {
    let (patient, finding) =
        (Patient::new(), [(Problem, "vkbd 0 is QEMU's", "backend-type=linux")]);
    let guest = patient.create("web");
    let keyboard = patient.attach(guest, "vkbd", "");
    patient.expect(&[]);
    patient.set_states(&keyboard, Initialising, Initialised);
    patient.expect(&finding);
    patient.set_states(&keyboard, Connected, Connected);
    patient.attach(guest, "vdispl", SMALL);
    patient.expect(&finding);
    patient.attach(guest, "vinput", "");
    patient.expect(&[]);
}

#[test]
fn a_resolution_that_linux_cannot_use_is_a_problem() {
    let patient = Patient::new();
    let sizes =
        "0/resolution=3840x2160 1/resolution=4095x2047 2/resolution=4096x1 3/resolution=big";
    patient.attach(patient.create("web"), "vdispl", sizes);
    let fix = "at most 4095x2047";
    patient.expect(&[(Problem, "3840x2160", fix), (Problem, "4096x1", fix), (Problem, "big", fix)]);
}

#[test]
fn a_fifth_connector_is_a_warning() {
    let patient = Patient::new();
    let five: String = (0..5).map(|index| format!("{index}/resolution=640x480 ")).collect();
    patient.attach(patient.create("web"), "vdispl", &five);
    patient.expect(&[(Warning, "only the first 4 connectors", "a second entry")]);
}

#[test]
fn be_alloc_is_a_problem_for_a_pv_guest_alone() {
    let patient = Patient::new();
    let guest = patient.create("web");
    patient.attach(guest, "vdispl", &format!("be-alloc=1 {SMALL}"));
    patient.dom0().write(&format!("/libxl/{guest}/type"), "pvh").unwrap();
    patient.expect(&[]);
    patient.dom0().write(&format!("/libxl/{guest}/type"), "pv").unwrap();
    patient.expect(&[(Problem, "SIGBUS", "be-alloc=0")]);
}

#[test]
fn a_driver_domain_is_told_how_to_get_a_guests_name() {
    let mut patient = Patient::new();
    patient.domain = patient.create("driver");
    patient.attach(patient.create("web"), "vdispl", SMALL);
    let fix = "xenstore-chmod /local/domain/2/name n0 r2 r1";
    patient.expect(&[(Warning, "may not read the guest's name", fix)]);
    assert!(patient.examine().to_string().contains("dom2      vdispl 0 is connected"));

    let rights = [Permission::owner(0), Permission::reader(2), Permission::reader(1)];
    let mut store = patient.dom0();
    store.transaction(|store| store.set_permissions("/local/domain/2/name", &rights)).unwrap();
    patient.expect(&[]);
}

#[test]
fn a_name_that_the_guest_can_write_or_that_another_has_is_replaced_in_the_config() {
    let mut patient = Patient::new();
    for name in ["cluster", "map", "map"] {
        patient.attach(patient.create(name), "vdispl", SMALL);
    }
    let rights = [Permission::owner(1), Permission::reader(0)];
    patient.dom0().transaction(|it| it.set_permissions("/local/domain/1/name", &rights)).unwrap();
    patient.expect(&[
        (Warning, "can write its own name", "NAME = 1 under [domains]"),
        (Warning, "`map` is also that of domain 3", "NAME = 2 under [domains]"),
        (Warning, "`map` is also that of domain 2", "NAME = 3 under [domains]"),
    ]);
    patient.config = "domains = { cluster = 1, media = 3 }";
    patient.expect(&[]);
}

#[test]
fn a_driver_domain_that_may_not_list_its_backend_folder_is_told_so() {
    let mut patient = Patient::new();
    patient.domain = patient.create("driver");
    let close = |rights: &[Permission]| {
        patient
            .dom0()
            .transaction(|it| it.set_permissions("/local/domain/1/backend", rights))
            .unwrap();
    };
    close(&[Permission::owner(0)]);
    patient.expect(&[(Problem, "may not list", "xenstore-chmod /local/domain/1/backend n0 r1")]);
    close(&[Permission::owner(0), Permission::reader(1)]);
    patient.expect(&[]);
}

#[test]
fn silo_mode_is_not_blamed_on_the_guests_driver() {
    let mut patient = Patient { is_silo: true, config: "domains.web = 2", ..Patient::new() };
    patient.domain = patient.create("driver");
    patient.set_states(
        &patient.attach(patient.create("web"), "vdispl", SMALL),
        InitWait,
        Initialising,
    );
    patient.expect(&[(Problem, "SILO", "xsm=dummy")]);
}

#[test]
fn a_guest_on_arm_is_told_where_its_display_driver_comes_from() {
    let patient = Patient { is_x86: false, ..Patient::new() };
    patient.set_states(
        &patient.attach(patient.create("web"), "vdispl", SMALL),
        InitWait,
        Initialising,
    );
    patient.expect(&[(Warning, "waits for the guest's driver", "dormer-xen-front-dkms")]);
}

#[test]
fn an_hvm_guest_without_input_is_a_warning_before_xen_4_19() {
    let patient = Patient::new();
    let guest = patient.create("web");
    patient.attach(guest, "vdispl", SMALL);
    patient.dom0().write(&format!("/libxl/{guest}/type"), "hvm").unwrap();
    patient.expect(&[(Warning, "ignores its vkb line", "xl vkb-attach")]);
    patient.write("sys/hypervisor/version/minor", "19");
    patient.expect(&[]);
    patient.write("sys/hypervisor/version/minor", "18");
    patient.attach(guest, "vinput", "");
    patient.expect(&[]);
}

#[test]
fn an_exported_buffer_counts_twice() {
    let mut patient = Patient { is_x86: false, ..Patient::new() };
    patient.write("sys/hypervisor/guest_type", "PVH");
    patient.attach(patient.create("web"), "vdispl", "0/resolution=1024x1024");
    patient.expect_ok("guests' displays take 24 of the 1024 MiB that this domain maps by default");
    patient.config = "graphics.export-grants = false";
    patient.expect_ok("guests' displays take 12 of the 1024 MiB that this domain maps by default");
}

#[test]
fn each_stuck_handshake_says_whose_turn_it_is() {
    let patient = Patient::new();
    let display = patient.attach(patient.create("web"), "vdispl", SMALL);
    for (backend, frontend, finding) in [
        (Initialising, Initialising, (Problem, "no answer from a backend", "systemctl start")),
        (InitWait, Initialising, (Warning, "waits for the guest's driver", "drm_xen_front")),
        (Closed, Initialised, (Problem, "the backend has closed vdispl 0", "dormer status")),
        (InitWait, Reconfiguring, (Problem, "close its old device", "guest's compositor")),
    ] {
        patient.set_states(&display, backend, frontend);
        patient.expect(&[finding]);
    }
}

#[test]
fn input_and_cameras_name_their_own_drivers() {
    let patient = Patient::new();
    let guest = patient.create("web");
    for kind in ["vinput", "vcamera"] {
        patient.set_states(&patient.attach(guest, kind, "unique-id=test"), InitWait, Initialising);
    }
    patient
        .expect(&[(Warning, "vinput 0", "xen-kbdfront"), (Warning, "vcamera 0", "dormer-guest")]);
}

#[test]
fn a_drivers_complaint_is_shown_without_its_escape_codes() {
    let patient = Patient::new();
    let display = patient.attach(patient.create("web"), "vdispl", SMALL);
    patient.set_states(&display, Closing, Closing);
    let node = "/local/domain/1/error/device/vdispl/0/error";
    patient.dom0().write(node, "12 no memory\x1b[2J\n").unwrap();
    patient.expect(&[(
        Problem,
        "gave up on vdispl 0: \"12 no memory\u{fffd}[2J\u{fffd}\"",
        "dmesg",
    )]);
}

#[test]
fn large_connectors_outgrow_the_budget_and_the_guests_grant_table() {
    let patient = Patient::new();
    patient.attach(patient.create("web"), "vdispl", HUGE);
    patient.expect(&[
        (Warning, "take 270 MiB, and its budget is 128", "guests.max-memory-mib = 270"),
        (Warning, "a grant table holds 128", "max_grant_frames = 199"),
    ]);
}

#[test]
fn with_be_alloc_they_outgrow_the_backends_limits() {
    let patient = Patient { config: ROOMY, ..Patient::new() };
    let guest = patient.create("web");
    patient.attach(guest, "vdispl", &format!("be-alloc=1 {HUGE}"));
    patient.attach(guest, "vdispl", SMALL);
    patient.expect_ok("guests' displays take 4 of the 512 MiB that this domain maps by default");
    patient.expect(&[
        (Warning, "gives out 128 MiB, and be-alloc needs 540", "echo 138240 >"),
        (Warning, "be-alloc needs 540 MiB of a grant table", "gnttab_max_frames=334"),
    ]);
}

#[test]
fn many_guests_outgrow_what_a_pv_domain_can_map() {
    let patient = Patient::new();
    for index in 0..6 {
        patient.attach(patient.create(&format!("g{index}")), "vdispl", "0/resolution=3840x2047");
    }
    patient.expect(&[(Warning, "540 of the 512 MiB", "gnttab_max_maptrack_frames=2160")]);
    patient.write("sys/hypervisor/guest_type", "PVH\n");
    patient.expect(&[]);
}

#[test]
fn a_driver_domains_limits_are_raised_in_its_xl_cfg() {
    let mut patient = Patient { config: ROOMY, ..Patient::new() };
    patient.domain = patient.create("driver");
    for (name, be_alloc) in [("a", 0), ("b", 0), ("c", 1)] {
        patient.attach(patient.create(name), "vdispl", &format!("be-alloc={be_alloc} {HUGE}"));
    }
    let report = patient.examine().to_string();
    for line in ["max_grant_frames = 334", "max_maptrack_frames = 2160"] {
        assert!(report.contains(&format!("fix: set {line} in this domain's xl.cfg")), "{report}");
    }
}

#[test]
fn a_camera_with_a_media_part_wants_a_setup_command() {
    let mut patient = Patient::new();
    patient.write("dev/video0", "");
    patient.attach(patient.create("web"), "vcamera", "unique-id=video0:media0");
    patient.expect(&[(Warning, "the media pipeline of video0:media0", "for /dev/video0")]);
    patient.config = "[[camera]]\ndevice = 'video0'\nsetup = 'media-ctl --reset'";
    patient.expect(&[]);
}

#[test]
fn a_camera_that_the_guest_named_is_not_looked_at() {
    let patient = Patient::new();
    let guest = patient.create("web");
    let camera = patient.attach(guest, "vcamera", "unique-id=video7");
    patient.expect(&[(Problem, "/dev/video7 is missing", "plug it in")]);
    let node = format!("{}/unique-id", camera.frontend_path);
    let mut store = patient.machine.domain(guest).unwrap().store().unwrap();
    patient.dom0().remove(&node).unwrap();
    store.write(&node, "video8").unwrap();
    patient.expect(&[]);
}
