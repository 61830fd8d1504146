//! Guests with a VirtualBox graphics card.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use dormer_ipc::TileKind;
use dormer_vbva::Rect;
use dormer_vbva::sim::Guest;

use crate::fixture::*;

fn boot(session: &Session, screens: usize) -> Guest {
    Guest::start(&session.home.path("vbva"), 7, "box", screens).unwrap()
}

#[track_caller]
fn expect_hint(guest: &mut Guest, screen: usize, size: (u32, u32)) {
    eventually("a hint", || {
        Some(guest.preferred_size(screen)).filter(|&it| it != size).map_or(Ok(()), Err)
    });
}

#[test]
fn each_screen_is_a_tile_whose_size_the_guest_is_asked_for() {
    let slots = |width: u32| {
        format!(
            "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [\
             {{ match = {{ domain = 'box', unique-id = 'vbva0' }}, rect = [0, 0, {width}, 480] }},\
             {{ match.unique-id = 'vbva1', rect = [800, 0, 480, 640], rotation = 90 }}]"
        )
    };
    let session = Session::start(&slots(640), "--size 1280x720");
    let mut guest = boot(&session, 2);
    for (screen, colour) in [(0, 0xff0000), (1, 0x0000ff)] {
        expect_hint(&mut guest, screen, (640, 480));
        guest.set_mode(screen, (640, 480));
        guest.flip(screen, colour);
    }
    session.expect_pixels(&[((639, 479), RED), ((640, 479), BLACK), ((800, 639), BLUE)]);
    assert_eq!(session.tile("box/vbva1").kind, TileKind::Vbva);

    session.reload(&slots(800)).unwrap();
    expect_hint(&mut guest, 0, (800, 480));
    guest.blank(1);
    session.expect_pixels(&[((800, 639), BLACK), ((400, 240), RED)]);
    drop(guest);
    session.wait_for("the tiles to go", |status| status.tiles.is_empty());
}

#[test]
fn a_screen_is_shown_in_a_kiosk_and_on_a_desktop_and_only_its_damage_is_uploaded() {
    for (mode, renderer) in [("kiosk", "gl"), ("tiled", "software")] {
        let session =
            Session::start("", &format!("--mode {mode} --size 800x600 --renderer {renderer}"));
        let mut guest = boot(&session, 1);
        guest.set_mode(0, (800, 600));
        guest.flip(0, 0x00ff00);
        let rect = rect_of(&session.tile("box/vbva0"));
        session.expect_pixels(&quarters(rect, [GREEN; 4]));

        let patch = Rect { x: 180, y: 130, width: 40, height: 40 };
        let mut draw =
            [(0xff0000, RED), (0x0000ff, BLUE)].into_iter().cycle().map(|(pixel, colour)| {
                let before = session.tile("box/vbva0").uploaded_bytes;
                guest.fill(0, patch, pixel);
                guest.report(0, &[patch]);
                session.expect_pixels(&quarters(rect, [colour, GREEN, GREEN, GREEN]));
                session.tile("box/vbva0").uploaded_bytes - before
            });
        let most = if renderer == "gl" { 40 * 40 * 4 } else { 0 };
        eventually("a small upload", || draw.next().filter(|&bytes| bytes <= most).ok_or(()));
    }
}

#[test]
fn a_screen_far_larger_than_its_place_is_shown_from_a_miniature_in_both_renderers() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 200x100 --renderer {renderer}"));
        let mut guest = Guest::start_large(&session.home.path("vbva"), 7, "box").unwrap();
        let everywhere = |colours| session.expect_pixels(&quarters([0, 0, 200, 100], colours));
        for (width, height) in [(4000, 2000), (3000, 1500)] {
            guest.set_mode(0, (width, height));
            guest.flip(0, 0x00ff00);
            everywhere([GREEN; 4]);
            let corner = Rect { x: 0, y: 0, width: width / 2, height: height / 2 };
            guest.fill(0, corner, 0xff0000);
            guest.report(0, &[corner]);
            everywhere([RED, GREEN, GREEN, GREEN]);
        }
        assert!(session.tile("box/vbva0").uploaded_bytes < 3000 * 1500 * 4);

        guest.set_mode(0, (200, 100));
        guest.flip(0, 0x0000ff);
        everywhere([BLUE; 4]);
    }
}

/// The cluster's slot is on the left, and that of the guest `media` on the right.
const TWO_SLOTS: &str = "mode = 'ivi'\nscene = [{ name = 'a', slot = [\
    { match.domain = 'cluster', rect = [0, 0, 64, 64] }, { match.domain = 'media', rect = [64, 0, 64, 64] }] }]\n";

fn red_guest(session: &Session, domain: u16, name: &str) -> Guest {
    let mut guest = Guest::start(&session.home.path("vbva"), domain, name, 1).unwrap();
    guest.set_mode(0, (64, 64));
    guest.flip(0, 0xff0000);
    guest
}

#[test]
fn the_config_names_a_guest_and_keeps_that_name_from_any_other() {
    let session = Session::start(
        &format!("{TWO_SLOTS}domains = {{ cluster = 1, media = 9 }}"),
        "--size 128x64",
    );
    let _guest = red_guest(&session, 9, "cluster");
    session.expect_pixels(&[((32, 32), BLACK), ((96, 32), RED)]);
    session.reload(&format!("{TWO_SLOTS}domains.cluster = 1")).unwrap();
    session.tile("dom9/vbva0");
    session.expect_pixels(&[((32, 32), BLACK), ((96, 32), BLACK)]);
    session.reload(TWO_SLOTS).unwrap();
    session.expect_pixels(&[((32, 32), RED), ((96, 32), BLACK)]);
}

#[test]
fn without_a_record_a_guest_has_its_name_in_xenstore_whatever_its_server_says() {
    let mut session = Session::start(TWO_SLOTS, "--size 128x64");
    let domain = session.machine.toolstack().unwrap().create_domain("media").unwrap();
    session.kill();
    let _guest = red_guest(&session, domain, "cluster");
    fs::remove_file(session.home.path(&format!("vbva/{domain}.name"))).unwrap();
    session.restart("--size 128x64");
    session.expect_pixels(&[((32, 32), BLACK), ((96, 32), RED)]);
}

#[test]
fn a_socket_in_a_folder_that_any_user_can_write_to_gets_no_tile() {
    let session = Session::start(TWO_SLOTS, "--size 128x64");
    let [folder, open] = ["vbva", "open"].map(|name| session.home.path(name));
    let _guest = Guest::start(&open, 9, "cluster", 1).unwrap();
    fs::set_permissions(&open, fs::Permissions::from_mode(0o777)).unwrap();
    fs::rename(open, folder).unwrap();
    eventually("the refusal", || {
        Some(session.log()).filter(|log| log.contains("other users can write to it")).ok_or(())
    });
    assert!(session.status().tiles.is_empty());
}
