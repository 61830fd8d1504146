//! Arm as vehicles boot it: Xen starts the guests, and `init-dom0less` gives them XenStore.

use dormer_ipc::Rect;
use dormer_xen_tests::pictures::{crop, identical, modetest_bars, resembles, vivid_bars};
use dormer_xen_tests::{Dormer, Guest, Machine, Observed, Rig, Shell, Uinput, eventually};
use image::RgbImage;

use crate::cameras::{TOLERANCE, decode, fetch};
use crate::sample;
use crate::service::Service;

const CLUSTER_SLOT: Rect = Rect { x: 0, y: 0, width: 640, height: 480 };
const MAP_SLOT: Rect = Rect { x: 640, ..CLUSTER_SLOT };
const INIT_DOM0LESS: &str = "/usr/lib/xen-4.*/bin/init-dom0less";

fn test_on_the_board(body: impl Fn(&Rig)) {
    Rig::test_on(Machine::Dom0less(sample("dts", "xen,domain")), body);
}

#[track_caller]
fn expect_slots(rig: &Rig, what: &str, pictures: [&RgbImage; 2]) {
    eventually(what, || {
        let (screen, mut slots) =
            (rig.screen(), [CLUSTER_SLOT, MAP_SLOT].into_iter().zip(pictures));
        slots.try_for_each(|(slot, picture)| identical(&crop(&screen, slot), picture))
    });
}

#[test]
fn the_manuals_steps_show_a_cluster_a_map_and_a_camera_and_no_name_can_be_stolen() {
    test_on_the_board(|rig| {
        let gear = plug_camera_and_gear(rig);
        let service = Service::start_systemd(rig);
        // Emulation is too uneven for the manual's timeout, and both vivid and modetest stand still.
        let config = sample("toml", "cluster = 1\nmap = 2\n\n[[camera]]")
            .replace("= 200", "= 5000\ndetect-freeze = false")
            .replace("safety-critical = true", "safety-critical = true, timeout-ms = 0");
        rig.run(&format!("cd /job/target/debian; cat >config.toml <<'END'\n{config}END"));
        rig.run(&format!("cd /job/target/debian\n{}", sample("sh", "_arm64.deb")));
        rig.run(&sample("sh", INIT_DOM0LESS));
        let [cluster, map] =
            [("cluster", 1), ("map", 2)].map(|(name, id)| Guest::dom0less(rig, name, id));

        // The map draws first, and claims the cluster's name while that slot is empty.
        map.run("xenstore-write name cluster");
        assert_eq!(rig.run("xl domid cluster"), "2");
        let draw = format!("exec <>/run/silence\n{}", sample("sh", "Virtual-1:640x480"));
        map.spawn("modetest", &draw);
        let (bars, black) = (modetest_bars(640, 480), RgbImage::new(640, 480));
        expect_slots(rig, "the map alone", [&black, &bars]);
        cluster.spawn("modetest", &draw);
        expect_slots(rig, "both guests", [&bars, &bars]);
        assert_eq!(service.tile("cluster/main").rect, CLUSTER_SLOT);
        rig.run("dormer doctor");

        map.load_user_space_drivers();
        map.run(&sample("sh", "rear.y4m"));
        let frame = decode(&fetch(&map, "/tmp/rear.y4m", 640 * 360 * 3), "");
        assert_eq!(resembles(&frame, &vivid_bars(640, 360), TOLERANCE), Ok(()));
        gear.send(&[[5, 5, 1]]);
        eventually("the rear camera beside the cluster", || {
            let (screen, camera) = (rig.screen(), Rect { height: 360, ..MAP_SLOT });
            resembles(&crop(&screen, camera), &vivid_bars(640, 360), TOLERANCE)?;
            identical(&crop(&screen, CLUSTER_SLOT), &bars)
        });
        gear.send(&[[5, 5, 0]]);

        let cameras = |id| rig.run(&format!("xenstore-list backend/vcamera/{id} | wc -l"));
        rig.run("dormer camera attach cluster rear");
        assert_eq!([1, 2].map(cameras), ["1", "1"]);

        rig.run("sed -i '/^cluster = 1/d; /^map = 2/d' /etc/dormer/config.toml; systemctl reload dormer");
        expect_slots(rig, "no guest to have a slot by its own word", [&black, &black]);
        service.wait_for("tiles named by id", |status| status.tile("dom2/main").is_some());
        let refusal = rig.try_run("dormer camera attach cluster rear").unwrap_err();
        assert!(refusal.contains("A name that a guest can write does not count"), "{refusal}");
        rig.until("journalctl -u dormer | grep 'dom2: the guest can write its own name'");
    });
}

fn plug_camera_and_gear(rig: &Rig) -> Uinput<'_> {
    rig.run("modprobe vivid n_devs=1 node_types=1 num_inputs=1 input_types=0; v4l2-ctl -c osd_text_mode=2");
    let gear = Uinput::plug(rig, "gear");
    rig.run("udevadm settle; mkdir -p /dev/input/by-path; cp -P /run/gear /dev/input/by-path/platform-gpio-keys-event");
    gear
}

#[test]
fn a_driver_domain_tells_a_closed_backend_folder_and_silo_mode_apart() {
    test_on_the_board(|rig| {
        rig.run(INIT_DOM0LESS);
        let [guest, driver] =
            [("guest", 1), ("driver", 2)].map(|(name, id)| Guest::dom0less(rig, name, id));
        driver.run("modprobe xen-gntdev");
        let doctor = || driver.try_run("dormer doctor").unwrap_or_else(|report| report);
        let dormer = Dormer::start(&driver, "--size 640x480");
        let cure = sample("sh", "/local/domain/2/backend");
        for text in [dormer.log(), doctor()] {
            assert!(text.contains("may not list") && text.contains(cure.trim()), "{text}");
        }

        rig.run(&cure);
        rig.run("xl vdispl-attach 1 backend=2 connectors=main:640x480");
        guest.run("modprobe drm_xen_front");
        guest.until("dmesg | grep 'allocating event channel'");
        let report = doctor();
        assert!(!report.contains("may not list") && !report.contains("modprobe drm"), "{report}");
        for text in [dormer.log(), report] {
            assert!(text.contains("SILO") && text.contains("xsm=dummy"), "{text}");
        }
    });
}
