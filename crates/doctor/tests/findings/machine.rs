//! Findings on the machine itself.

use dormer_doctor::Level::{Problem, Warning};
use dormer_doctor::Session;

use crate::Patient;

#[test]
fn a_healthy_machine_gets_a_line_on_each_subject() {
    let patient = Patient::new();
    patient.attach(patient.create("web"), "vdispl", "0/resolution=1920x1080");
    let expected = "\
ok       wayland   wayland.screen-capture is off; screenshots and recording need it (grim, wf-recorder, wayvnc, wl-mirror, xdg-desktop-portal-wlr)
ok       wayland   wayland.virtual-input is off; on-screen keyboards, input methods and remote input need it (squeekboard, wvkbd-mobintl, fcitx5, wtype, wlrctl, wayvnc)
ok       xen       Xen 4.17, in dom0 (PV)
ok       devices   kim may use Xen's devices
ok       monitors  HDMI-A-1
ok       gpu       GL draws with Mali, on /dev/dri/card0
ok       seat      seatd gives it
ok       cameras   none is in use, and /dev has no video node
ok       buffers   guests with be-alloc=0 get the `mapped` path
ok       buffers   trusted guests with be-alloc=1 get `dmabuf`, which passed the pixel check, or `scanout` where a plane takes them
ok       buffers   guests with be-alloc=1 that are not in guests.trusted get the `mapped` path
ok       limits    guests' displays take 24 of the 512 MiB that this domain maps by default
ok       backend   Dormer is running, as process 70
ok       web       vdispl 0 is connected
";
    assert_eq!(patient.examine().to_string(), expected);
}

#[test]
fn a_bad_config_is_a_problem_and_the_other_checks_still_run() {
    let patient = Patient { config: "mode = 'tiles'", ..Patient::new() };
    patient.expect(&[(Problem, "config.toml", "correct that line")]);
    patient.expect_ok("seatd gives it");
}

#[test]
fn a_machine_without_xen_is_told_so_once() {
    let patient = Patient::new();
    for node in ["xenbus", "evtchn", "gntdev"] {
        patient.remove(&format!("dev/xen/{node}"));
    }
    patient.expect(&[(Problem, "does not run on Xen", "dormer demo")]);
}

#[test]
fn a_store_that_does_not_answer_is_a_problem() {
    let patient = Patient { has_store: false, ..Patient::new() };
    patient.expect(&[(Problem, "XenStore does not answer", "systemctl start xen")]);
}

#[test]
fn a_missing_node_names_its_module() {
    for (node, level) in [("evtchn", Problem), ("gntdev", Problem), ("gntalloc", Warning)] {
        let patient = Patient::new();
        patient.remove(&format!("dev/xen/{node}"));
        patient.expect(&[(level, &format!("{node} is missing"), &format!("modprobe xen-{node}"))]);
    }
}

#[test]
fn a_closed_node_names_the_group_to_join() {
    for (node, level, group) in [
        ("dev/xen/xenbus", Problem, "dormer"),
        ("dev/xen/evtchn", Problem, "dormer"),
        ("dev/xen/gntdev", Problem, "dormer"),
        ("dev/xen/gntalloc", Warning, "dormer"),
        ("dev/dri/renderD128", Warning, "render"),
        ("run/seatd.sock", Problem, "video"),
    ] {
        let mut patient = Patient { has_store: node != "dev/xen/xenbus", ..Patient::new() };
        patient.close(node);
        let fix = format!("usermod -aG {group} kim");
        patient.expect(&[(level, &format!("/{node} is closed to kim"), &fix)]);
    }
}

#[test]
fn another_kernel_is_advised_only_where_it_would_bring_zero_copy() {
    let mut patient = Patient { has_dmabuf: false, ..Patient::new() };
    patient.expect(&[(
        Warning,
        "the `mapped` path",
        "DMABUF=y, and give PVH and HVM guests be-alloc=1",
    )]);
    patient.config = "guests.be-alloc = 'gntalloc'";
    patient.expect(&[]);
    patient.is_x86 = false;
    patient.expect(&[(Warning, "the `mapped` path", "CONFIG_XEN_GNTDEV_DMABUF=y")]);
    (patient.is_x86, patient.config) = (true, "");
    patient.remove("dev/dri/renderD128");
    patient.expect(&[]);
    patient.expect_ok("guests get the `mapped` path");
}

#[test]
fn a_kernel_with_large_pages_is_a_problem() {
    for (page_size, text) in [(16 << 10, "pages have 16 KiB"), (64 << 10, "pages have 64 KiB")] {
        let patient = Patient { page_size, is_x86: false, ..Patient::new() };
        patient.expect(&[(Problem, text, "CONFIG_ARM64_4K_PAGES=y")]);
    }
}

#[test]
fn the_buffer_path_follows_the_processor_and_the_gpu() {
    let mut patient = Patient { is_x86: false, ..Patient::new() };
    patient.config = "graphics.scanout = false";
    patient.expect_ok("guests with be-alloc=0 can get `dmabuf`; for the pixel check, ask again while one is shown");
    patient.checks = &[("export", None)];
    patient.expect_ok("guests with be-alloc=0 get `dmabuf`, which passed the pixel check");
    patient.config = "graphics.export-grants = false";
    patient.expect_ok("guests with be-alloc=0 get the `mapped` path, as the config says");
    patient.config = "";
    patient.remove("dev/dri/renderD128");
    patient.expect_ok("there is none, so the software renderer draws");
    patient.expect_ok(
        "guests with be-alloc=0 get the `mapped` path, or `scanout` where a plane takes them",
    );
    patient.is_x86 = true;
    patient.expect_ok("guests with be-alloc=0 get the `mapped` path");
}

#[test]
fn a_route_that_fails_its_pixel_check_is_a_warning_with_the_reason() {
    let checks =
        &[("export", Some("GL reads black")), ("be-alloc", Some("GL misses later writes"))];
    let mut patient = Patient { is_x86: false, checks, ..Patient::new() };
    let [export, be_alloc] = ["0 do not get `dmabuf`", "pixel check: GL misses later writes"];
    patient.expect(&[(Warning, export, "GPU driver"), (Warning, be_alloc, "GPU driver")]);
    patient.config = "graphics.cache-coherent = true";
    patient.expect(&[(Warning, export, "cache-coherent"), (Warning, be_alloc, "cache-coherent")]);
}

#[test]
fn a_low_module_limit_gets_the_line_that_raises_it() {
    let patient = Patient::new();
    patient.write("sys/module/xen_gntdev/parameters/limit", "2048\n");
    patient.write("sys/module/xen_gntalloc/parameters/limit", "1024\n");
    patient.expect(&[
        (Warning, "maps 2048 pages", "echo 65536 >/sys/module/xen_gntdev/parameters/limit"),
        (Warning, "gives out 4 MiB", "echo 32768 >/sys/module/xen_gntalloc/parameters/limit"),
    ]);
}

#[test]
fn a_gpu_without_egl_goes_unused() {
    let patient = Patient { has_egl: false, ..Patient::new() };
    patient.expect(&[(Warning, "EGL is missing", "apt install libegl1")]);
}

#[test]
fn no_monitor_and_no_kms_device_are_warnings() {
    let patient = Patient::new();
    patient.write("sys/class/drm/card0-HDMI-A-1/status", "disconnected\n");
    patient.expect(&[(Warning, "none is connected", "plug one in")]);
    patient.remove("dev/dri/card0");
    patient.remove("run/seatd.sock");
    patient.expect(&[(Warning, "no KMS device", "nomodeset")]);
}

#[test]
fn without_seatd_only_a_console_or_a_desktop_has_a_seat() {
    let mut patient = Patient::new();
    patient.remove("run/seatd.sock");
    patient.expect(&[(Problem, "cannot drive the monitors", "systemctl enable --now seatd")]);
    patient.session = Session::Console;
    patient.expect_ok("this login gives it");
    patient.session = Session::Desktop;
    patient.expect_ok("`dormer run` opens a window on this desktop");
}

#[test]
fn a_camera_can_be_missing_closed_or_of_the_wrong_kind() {
    let config = "[[camera]]\nname = 'rear'\ndevice = 'video0'\n[[camera]]\ndevice = 'test'";
    let mut patient = Patient { config, ..Patient::new() };
    patient.expect(&[(Problem, "rear: /dev/video0 is missing", "plug it in")]);
    patient.write("dev/video0", "it does not capture video");
    patient.expect(&[(Problem, "rear: it does not capture video", "v4l2-ctl --list-devices")]);
    patient.write("dev/video0", "");
    patient.expect_ok("rear: /dev/video0 can capture");
    patient.expect_ok("test is the built-in test source");
    patient.close("dev/video0");
    patient.expect(&[(Problem, "/dev/video0 is closed to kim", "usermod -aG video kim")]);
    patient.config = "";
    patient.expect_ok("none is in use, and /dev has video0");
}

#[test]
fn another_backend_is_a_problem() {
    let patient = Patient::new();
    patient.write("proc/80/cmdline", "/usr/bin/displ_be\0-m\0DRM\0");
    patient.write("proc/81/cmdline", "camera_be\0");
    patient.write("proc/82/cmdline", "./dormer\0run\0");
    patient.write("proc/83/cmdline", "less\0displ_be\0");
    patient.expect(&[
        (Problem, "displ_be is running", "kill 80"),
        (Problem, "camera_be is running", "kill 81"),
        (Problem, "as processes 70, 82", "kill 82"),
    ]);
}

#[test]
fn no_backend_is_a_warning() {
    let patient = Patient::new();
    patient.remove("proc/70/cmdline");
    patient.expect(&[(Warning, "Dormer is not running", "systemctl enable --now dormer")]);
}
