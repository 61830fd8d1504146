//! `scripts/demo --xen`: two stock guests boot on real Xen.
//!
//! With a file name it saves the screen there. Without one it shows QEMU's window.

use dormer_xen_tests::{Dormer, Guest, Machine, Observed, Rig, Shell, eventually};

fn main() {
    let file = std::env::args().nth(1);
    let window = file.is_none().then(|| ["-display", "gtk"].map(String::from));
    println!("Booting Xen under emulation");
    let rig = Rig::boot(&Machine::Vga, window.as_ref().map_or(&[], |arguments| arguments));
    let dormer = Dormer::start(&rig, "");

    println!("Booting two stock Debian guests");
    // Both show their boot on a console, and one then goes on to Weston in the same place.
    let boot = |name: &str, kind: &str, devices: &str| {
        let console = format!("vfb=['vnclisten=unix:/run/consoles/{name}.sock,vncunused=0']");
        Guest::create(&rig, name, kind, &[&console, Guest::BOOT_MESSAGES, devices])
    };
    let text = boot("text", "pv", "");
    let weston = boot("weston", "pvh", "vdispl=['backend=0,connectors=main:640x480']");
    text.run("uname -sr >/dev/tty1");
    weston.load_display_driver();
    weston.animate_weston();
    dormer.tile("text/console");
    eventually("the pattern to move", || {
        (dormer.tile("weston/main").frames > 20).then_some(()).ok_or(())
    });
    println!("\n{}\n", rig.run("dormer status"));

    if let Some(file) = file {
        rig.screen().save(&file).unwrap();
        println!("wrote {file}");
    } else {
        println!("Close the window to stop");
        rig.wait_for_exit();
    }
}
