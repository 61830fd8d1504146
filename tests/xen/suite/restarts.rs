//! Stock guests, and the monitor's picture, go on while the packaged service is killed or replaced.
//! These are steps of the tests in `service.rs`, whose boot and installation they share.

use dormer_xen_tests::pictures::{crop, identical};
use dormer_xen_tests::{Guest, Observed, Rig, Shell, eventually};

use crate::input::{expect_events, watch_input};
use crate::service::Service;
use crate::{SHOW_BARS, SMALL, expect_bars, expect_flips, guest_with, sample};

const MAIN_PID: &str = "$(</sys/fs/cgroup/system.slice/dormer.service/cgroup.procs)";
/// While the file `/run/hold` exists, the service does not start.
const HOLD_STARTS: &str = r#"
    mkdir -p /run/systemd/system/dormer.service.d
    printf '%s\n' [Service] 'ExecStartPre=/bin/sh -c "while [ -e /run/hold ]; do sleep 1; done"' \
      >/run/systemd/system/dormer.service.d/hold.conf
    systemctl daemon-reload"#;
/// Has the kernel note each time that it turns the card's CRTC on or off.
const TRACE_MODESETS: &str = "
    mount -t tracefs none /sys/kernel/tracing || true; cd /sys/kernel/tracing
    echo drm_simple_kms_crtc_enable drm_simple_kms_crtc_disable >set_ftrace_filter
    echo function >current_tracer";
const MODESETS: &str = "grep -c drm_simple_kms /sys/kernel/tracing/trace || true";

/// Runs a script that ends Dormer, and waits until the next one is ready.
fn replace(rig: &Rig, script: &str) {
    let starts = "grep -c 'serving guests' /tmp/journal.log || true";
    let before = rig.run(starts);
    rig.run(script);
    rig.until(&format!("test $({starts}) -gt {before}"));
    rig.until("DORMER_SOCKET=/run/dormer/dormer.sock rig-status");
}

/// Runs Weston, evtest and a recording in these shared guests, of which `pvh` has be-alloc. Checks that
/// all go on through each way of replacing Dormer, and returns what the guests' kernels have logged.
pub fn interrupt_guests(service: &Service, kinds: &[&str], kills: usize) -> Vec<String> {
    let rig = service.0;
    rig.run(
        "printf '%s\\n' \"guests.trusted = ['pvh']\" \
         '[[camera]]' \"device = 'test'\" \"mode = '160x90@5'\" 'timeout-ms = 5000' \
         'tile = false' >/etc/dormer/config.toml; dormer reload",
    );
    let start = |&kind: &&str| {
        let (be_alloc, flag) = if kind == "pvh" { (1, "--be-alloc") } else { (0, "") };
        let guest = guest_with(rig, kind, &format!("be-alloc={be_alloc} connectors=main:320x240"));
        guest.attach_input("");
        watch_input(service, &guest, 2);
        guest.attach_camera(&format!("test --size 64x48 --format YUYV --rate 2 {flag}"));
        guest.spawn("record", "exec dormer-guest camera - >/tmp/recording.y4m");
        guest.until("grep recording /tmp/record.log");
        guest
    };
    let guests = Vec::from_iter(kinds.iter().map(start));
    for guest in &guests {
        guest.run("dmesg -C");
        guest.animate_weston();
    }
    expect_all_to_go_on(service, &guests);
    let focused = guests.last().unwrap();
    rig.run(&format!("dormer focus {}/main", focused.name));
    rig.spawn("journal", "exec journalctl -f -n 0 -o short-monotonic -u dormer");
    rig.spawn("xenstore", "exec stdbuf -oL xenstore-watch /local/domain");
    rig.until("test -s /tmp/xenstore.log");

    // The guest that has the focus gets this key's release from the next process.
    rig.set_key("a", true);
    expect_events(focused, &["KEY_A=1"]);
    for kill in 0..kills {
        replace(rig, &format!("kill -KILL {MAIN_PID}"));
        if kill == 0 {
            expect_events(focused, &["KEY_A=1", "KEY_A=0"]);
            rig.set_key("a", false);
        }
        kinds.iter().for_each(|kind| expect_flips(service, &format!("{kind}/main")));
    }
    expect_all_to_go_on(service, &guests);

    let freeze = format!("kill -STOP {MAIN_PID}");
    let upgrade = "dpkg -i /job/target/debian/dormer_*.deb";
    for script in ["dormer restart", &freeze, "systemctl restart dormer", upgrade] {
        replace(rig, script);
        expect_all_to_go_on(service, &guests);
    }
    rig.press(&["b"]);
    expect_events(focused, &["KEY_B=1", "KEY_B=0"]);

    let journal = rig.stop("journal");
    // On a busy host, the watchdog can cause further restarts.
    assert!(journal.contains("Watchdog timeout") && !journal.contains("reconnect"), "{journal}");
    assert!(journal.matches(" resumed").count() >= (kills + 4) * kinds.len() * 3, "{journal}");
    assert_eq!(rig.stop("xenstore").lines().filter(|it| it.ends_with("/state")).count(), 0);
    let mut complaints = Vec::new();
    for guest in &guests {
        // On a busy host the kernel also complains of its clock source, which is called xen.
        let log = guest.run("dmesg | grep -iE 'drm|xen|fail' | grep -v clocksource || true");
        complaints.extend(log.lines().map(str::to_owned));
        // It says when it starts and when it ends, and would say if it connected again.
        assert_eq!(guest.stop("record").lines().count(), 2, "{}", guest.name);
        rig.run(&format!("dormer camera detach {}", guest.name));
    }
    complaints
}

/// Waits until each guest's Weston has moved on the screen, and its recording has grown.
fn expect_all_to_go_on(service: &Service, guests: &[Guest]) {
    for guest in guests {
        let tile = format!("{}/main", guest.name);
        let recorded = guest.run("stat -c%s /tmp/recording.y4m");
        expect_flips(service, &tile);
        let rect = service.tile(&tile).rect;
        let before = crop(&service.0.screen(), rect);
        eventually("the picture to move", || {
            identical(&crop(&service.0.screen(), rect), &before).err().ok_or(())
        });
        guest.until(&format!("test $(stat -c%s /tmp/recording.y4m) -gt {recorded}"));
    }
}

pub fn the_monitor_keeps_its_picture_unless_that_has_a_critical_camera(service: &Service) {
    let rig = service.0;
    let guest = crate::small_guest(rig, "pv");
    guest.modetest(SHOW_BARS);
    expect_bars(rig, service, "pv/main", SMALL);
    rig.run(HOLD_STARTS);
    rig.run(TRACE_MODESETS);
    rig.spawn("journal", "exec journalctl -f -n 0 -o cat -u dormer");
    let kill_and_hold = || {
        rig.run(&format!("touch /run/hold; kill -KILL {MAIN_PID}"));
        rig.until("test $(systemctl show -P SubState dormer) = start-pre");
    };
    let picture = rig.screen();

    // The kernel's console takes the screen meanwhile, in the same mode.
    kill_and_hold();
    replace(rig, "rm /run/hold");
    eventually("the same picture", || identical(&rig.screen(), &picture));
    assert_eq!(rig.run(MODESETS), "0");

    rig.run(&sample("sh", "vtconsole"));
    kill_and_hold();
    assert_eq!(identical(&rig.screen(), &picture), Ok(()));
    replace(rig, "rm /run/hold");
    replace(rig, "dormer restart");
    assert_eq!(identical(&rig.screen(), &picture), Ok(()));
    rig.until("test $(systemctl show -P NFileDescriptorStore dormer) = 1");
    assert_eq!(rig.run(MODESETS), "0");

    rig.run(
        "cat >/etc/dormer/config.toml <<'END'\nmode = 'ivi'\n\
         camera = [{ device = 'test', mode = '160x90@1', timeout-ms = 5000 }]\n\
         scene = [{ name = 'rear', slot = [{ match.camera = 'test', rect = [0, 0, 160, 90], safety-critical = true }] }]\n\
         END\ndormer reload",
    );
    service.wait_for("the camera", |status| status.tile("test").is_some_and(|it| it.frames > 0));
    kill_and_hold();
    eventually("the camera to go", || {
        rig.screen().pixels().all(|pixel| pixel.0 == [0; 3]).then_some(()).ok_or(())
    });
    assert_ne!(rig.run(MODESETS), "0", "the trace misses modesets");

    // The service comes back from the last config that worked.
    replace(rig, "echo 'mode = kisok' >/etc/dormer/config.toml; rm /run/hold");
    assert_eq!(service.status().scene.as_deref(), Some("rear"));
    rig.until("grep 'starting from the last config that worked' /tmp/journal.log");
    rig.run("rm -r /run/systemd/system/dormer.service.d; systemctl daemon-reload");
    rig.stop("journal");
}
