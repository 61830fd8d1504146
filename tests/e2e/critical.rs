//! What is safety-critical is live, or is marked as not live.

use std::fs;

use dormer_ipc::{Event, FullStatus, Request};
use image::RgbImage;

use crate::actors::*;
use crate::fixture::*;

const SIZE: &str = "--size 400x200";
const DIM_GREEN: [u8; 3] = [0, 127, 0];
const BAND: [u8; 3] = [0xff, 0x8a, 0x80];

fn scene(slot: &str) -> String {
    format!(
        "{VIRTUAL_INPUT}[[scene]]\nname = 'drive'\nslot = [{{ rect = [0, 0, 200, 200], {slot} }}]\n"
    )
}

#[test]
fn a_cluster_that_hangs_is_dimmed_labelled_and_reported_until_it_draws_again() {
    for renderer in RENDERERS {
        let config = scene("match.domain = 'cluster', safety-critical = true");
        let session = Session::start(&config, &format!("{SIZE} --renderer {renderer}"));
        let events = session.client().events::<Event>().unwrap().map(Result::unwrap);
        let mut stalls =
            events.filter(|it| matches!(it, Event::TileStalled { .. } | Event::TileResumed { .. }));
        let mut cluster = Vm::start(&session, "cluster", GREEN);
        let tile = String::from("cluster/main");

        assert_eq!(stalls.next(), Some(Event::TileStalled { tile: tile.clone() }));
        session.expect_pixels(&[((100, 100), DIM_GREEN), ((2, 2), BAND)]);
        assert!(session.tile(&tile).stalled);
        assert!(session.run("dormer status").unwrap().contains("cluster/main is stalled"));

        draw_until(&session, &[((100, 100), GREEN), ((2, 2), GREEN)], || cluster.guest.flip());
        assert_eq!(stalls.next(), Some(Event::TileResumed { tile }));
    }
}

#[test]
fn a_fallback_stands_in_for_a_window_that_is_missing_or_hangs() {
    let session = Session::start("mode = 'kiosk'", SIZE);
    RgbImage::from_pixel(50, 50, RED.into()).save(session.home.path("lamps.png")).unwrap();
    let slot = "match.app-id = 'editor', timeout-ms = 500, fallback";
    let refusal = session.reload(&scene(&format!("{slot} = 'none.png'"))).unwrap_err();
    assert!(refusal.contains("a slot's fallback must be a PNG file"), "{refusal}");
    session.reload(&scene(&format!("{slot} = 'lamps.png'"))).unwrap();
    let all = |colour| quarters([0, 0, 200, 200], [colour; 4]);
    session.expect_pixels(&all(RED));

    let mut window = Editor::open(&session, None, GREEN);
    for _ in 0..2 {
        draw_until(&session, &all(GREEN), || {
            window.program.paint(&window.surface, GREEN, (100, 100))
        });
        // A commit that brings no picture is no sign of life.
        draw_until(&session, &all(RED), || {
            window.surface.commit();
            window.catch_up();
        });
    }
}

#[test]
fn a_guests_pop_up_waits_for_the_rear_view_and_notices_stay_off_the_screen() {
    let config = "camera = [{ name = 'rear', device = 'test', mode = '400x200@30' }]\n\
bindings.'Super+N' = 'launch no-such-program'\nwayland.virtual-input = true\n\
scene = [{ name = 'drive' }, { name = 'call', slot = [{ match.domain = 'phone' }] },\
{ name = 'reverse', slot = [{ match.camera = 'rear', safety-critical = true }] }]\n\
trigger = [{ scene = 'call', match.domain = 'phone' }]";
    let session = Session::start(config, SIZE);
    session.run("dormer scene reverse").unwrap();
    let _phone = Vm::start(&session, "phone", GREEN);
    session.expect_pixels(&camera_bars([0, 0, 400, 200]));
    assert_eq!(session.status().scene.unwrap(), "reverse");
    session.run("dormer scene drive").unwrap();
    session.expect_pixels(&[((200, 100), GREEN)]);

    let mut events = session.client().events::<Event>().unwrap().map(Result::unwrap);
    press_super(&session, 'n');
    let Some(Event::Notice { heading, text }) = events.next() else { panic!("no notice") };
    assert_eq!(heading, "A program did not start");
    assert!(session.run("dormer status").unwrap().contains(&text));
    assert!(session.log().contains("is not installed"));
    let frames = session.status().outputs[0].frames;
    session.run("dormer scene reverse").unwrap();
    session.wait_for("another frame", |status| status.outputs[0].frames > frames);
    session.run("dormer scene drive").unwrap();
    session.expect_pixels(&quarters([100, 50, 200, 100], [GREEN; 4]));
}

#[test]
fn a_missing_gear_switch_shows_in_the_status_the_doctor_and_an_event() {
    let config = "scene = [{ name = 'drive' }, { name = 'reverse' }]\n";
    let session = Session::start(config, SIZE);
    let mut events = session.client().events::<Event>().unwrap().map(Result::unwrap);
    let device = session.home.path("gear").display().to_string();
    let trigger =
        format!("trigger = [{{ scene = 'reverse', device = '{device}', code = 'SW_DOCK' }}]");
    session.reload(&format!("{config}{trigger}")).unwrap();

    assert!(
        events.any(|it| matches!(it, Event::TriggerDeviceLost { device: it, .. } if it == device))
    );
    let status: FullStatus = session.client().request(&Request::Status).unwrap();
    assert!(status.lost_trigger_devices[&device].contains("No such file"));
    assert!(session.run("dormer status").unwrap().contains(&format!("on {device} cannot fire")));
    let report = session.command("dormer doctor --config config.toml").output().unwrap().stdout;
    assert!(String::from_utf8(report).unwrap().contains(&format!("{device} is missing")));
}

#[test]
fn the_status_says_whose_each_tile_is() {
    let session = Session::start("wayland.domain-sockets = ['vm']", "--size 400x200 --camera test");
    let _both = (Vm::start(&session, "web", RED), Editor::open(&session, Some("vm"), BLUE));
    let describe = |name| {
        let tile = session.tile(name);
        (tile.source, tile.domain, tile.app_id, tile.picture_width, tile.picture_height)
    };
    let (side, text) = (Some(100), |text: &str| Some(text.to_owned()));
    assert_eq!(describe("web/main"), ("displif".into(), text("web"), None, side, side));
    assert_eq!(describe("vm/editor"), ("window".into(), text("vm"), text("editor"), side, side));
    assert_eq!(describe("test").0, "camera");
}

#[test]
fn a_last_good_config_that_an_earlier_release_kept_still_starts_the_vehicle() {
    let mut session = Session::start("", SIZE);
    session.kill();
    let config = "mode = 'ivi'\noutput = [{ name = 'DP-1', enabled = false }]\n[[scene]]\nname = 'a'\n\
slot = [{ match.domain = 'map' }, { match = {}, output = 'DP-1', safety-critical = true }]";
    let (path, state) = (session.home.path("config.toml"), session.home.path("dormer.sock.state"));
    let trailer = format!("\n# Dormer's copy, in format 1, of {}\n", path.display());
    fs::write(&path, config).unwrap();
    for name in ["last-good-config.toml", "last-good-config.unsynced"] {
        fs::write(state.join(name), format!("{config}{trailer}")).unwrap();
    }
    session.restart(SIZE);
    let _map = Vm::start(&session, "map", GREEN);
    session.expect_pixels(&[((200, 100), GREEN)]);
    assert!(session.run("dormer status").unwrap().contains("which is disabled"));
}
