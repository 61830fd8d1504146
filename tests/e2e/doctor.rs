//! `dormer doctor` as a program. `crates/doctor` provokes each finding.

use std::fs;

use crate::fixture::*;

/// Its exit status and what it printed, with the session's home for the machine's root.
fn doctor(session: &Session, options: &str) -> (Option<i32>, String) {
    let output = session.command(&format!("dormer doctor --root . {options}")).output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

#[test]
fn warnings_pass_and_problems_fail_with_their_fixes() {
    let session = Session::start("", "");
    let (status, report) = doctor(&session, "");
    assert!(status == Some(1) && report.contains("does not run on Xen"), "{report}");

    fs::create_dir_all(session.home.path("dev/xen")).unwrap();
    for node in ["xen/xenbus", "xen/evtchn", "xen/gntdev", "xen/gntalloc", "video0"] {
        fs::write(session.home.path(&format!("dev/{node}")), "").unwrap();
    }
    let _guest = session.guest("web", (64, 48));
    let (status, report) = doctor(&session, "");
    assert_eq!(status, Some(0), "{report}");
    assert!(report.contains("ok       web       vdispl 0 is connected\n"), "{report}");
    assert!(report.contains("ok       buffers   guests get the `mapped` path\n"), "{report}");

    session.add_display("wall", "main", (3840, 2160));
    fs::write(session.home.path("camera.toml"), "[[camera]]\ndevice = 'video0'").unwrap();
    let (status, report) = doctor(&session, "--config camera.toml");
    assert_eq!(status, Some(1), "{report}");
    assert!(report.contains("video0 is not a V4L2 device"), "{report}");
    let expected = "\
problem  wall      vdispl 0 has a connector of 3840x2160, which Linux cannot use
                   fix: in its vdispl line, give a size of at most 4095x2047
";
    assert!(report.ends_with(expected), "{report}");
}
