//! `scripts/demo --xen`: two stock guests on real Xen.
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
    let bars = Guest::with_display(&rig, "bars", "pv", "main:640x480");
    let weston = Guest::with_display(&rig, "weston", "pvh", "main:640x480");
    bars.load_display_driver();
    bars.modetest("-s $1:640x480");
    weston.load_display_driver();
    weston.animate_weston();
    dormer.tile("bars/main");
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
