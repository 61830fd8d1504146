//! Guests whose QEMU has, or should have, a console.

use std::os::unix::fs::{MetadataExt, symlink};

use dormer_doctor::Level::{Problem, Warning};

use crate::Patient;

const SOCKET: &str = "run/dormer/consoles/pc.sock";
const VNC: &str = "-vnc unix:/run/dormer/consoles/pc.sock";

fn with_qemu(kind: &str, arguments: &str) -> Patient {
    let patient = Patient::new();
    let (domain, mut store) = (patient.create("pc"), patient.dom0());
    store.write(&format!("/libxl/{domain}/type"), kind).unwrap();
    store.write(&format!("/local/domain/{domain}/image/device-model-pid"), "90").unwrap();
    patient.write("proc/90/cmdline", &format!("qemu {arguments} ").replace(' ', "\0"));
    patient.write(SOCKET, "");
    patient
}

#[test]
fn a_console_in_the_folder_is_fine_and_so_is_a_pv_guest_whose_qemu_only_serves_disks() {
    with_qemu("hvm", VNC).expect_ok("its console is at /run/dormer/consoles/pc.sock");
    with_qemu("pv", "-vnc none").expect(&[]);
}

#[test]
fn each_line_of_xl_cfg_that_keeps_a_console_away_is_named() {
    let listen = "unix:/run/dormer/consoles/pc.sock";
    with_qemu("hvm", "-vnc none").expect(&[(Warning, "it has no console", listen)]);
    with_qemu("hvm", "-vnc 127.0.0.1:0,to=99").expect(&[(Warning, "127.0.0.1:0", "vncunused = 0")]);
    with_qemu("pv", "-vnc unix:/tmp/pc.sock").expect(&[(Warning, "does not look", "vfb = [")]);
    with_qemu("hvm", &format!("{VNC},password=on")).expect(&[(Problem, "password", "vncpasswd")]);
    with_qemu("hvm", &format!("{VNC} -k de")).expect(&[(Problem, "keys", "remove keymap")]);
}

#[test]
fn a_socket_that_is_gone_or_is_another_users_is_a_problem() {
    let patient = with_qemu("hvm", VNC);
    patient.remove(SOCKET);
    patient.expect(&[(Problem, "has been removed", "start the guest again")]);

    let socket = patient.root.path().join(SOCKET);
    if patient.root.path().metadata().unwrap().uid() == 0 {
        patient.write(SOCKET, "");
        std::os::unix::fs::chown(socket, Some(1), None).unwrap();
    } else {
        symlink("/", socket).unwrap();
    }
    patient.expect(&[(Problem, "not open to Dormer's user", "dormer-consoles.path")]);
}
