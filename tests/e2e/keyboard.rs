//! Keys and screens go only where the user or the config has sent them.

use crate::actors::*;
use crate::fixture::*;

const DOMAINS: &str = "[wayland]\nvirtual-input = true\ndomain-sockets = ['vm']\n";
const KEY_Q: u32 = 16;

#[test]
fn the_typing_for_a_guest_that_stops_reaches_nobody_and_the_guest_gets_its_place_back() {
    let mut session = Session::start(VIRTUAL_INPUT, "--size 900x400");
    let (vault, mut web) = (Vm::start(&session, "vault", RED), Vm::start(&session, "web", GREEN));
    let mut shell = Editor::open(&session, None, BLUE);
    let places = ["vault/main", "web/main"].map(|name| rect_of(&session.tile(name)));

    vault.stop(&session);
    press(&session, "a");
    assert_eq!((web.keys(), shell.keys()), (vec![], vec![]));
    session.expect_pixels(&quarters(places[1], [GREEN; 4]));

    let mut vault = Vm::start(&session, "vault", RED);
    session
        .expect_pixels(&[quarters(places[0], [RED; 4]), quarters(places[1], [GREEN; 4])].concat());
    press(&session, "a");
    assert_eq!((vault.keys(), web.keys(), shell.keys()), (vec![KEY_A], vec![], vec![]));

    // A restart takes the window away, and its keys do not go to a guest either.
    session.run("dormer focus editor").unwrap();
    session.restart("--size 900x400");
    session.tile("vault/main");
    press(&session, "a");
    assert_eq!((vault.keys(), web.keys()), (vec![], vec![]));
}

#[test]
fn a_launcher_that_dies_in_the_middle_of_a_word_leaves_the_rest_to_nobody() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x500");
    let mut vm = Vm::start(&session, "web", GREEN);
    let launcher = session.spawn("fuzzel --background=0000ffff");
    let shows_launcher = || has_colour(&session.screenshot(None, None), BLUE);
    eventually("the launcher", || shows_launcher().then_some(()).ok_or(()));
    press(&session, "a");
    drop(launcher);
    eventually("it to go", || (!shows_launcher()).then_some(()).ok_or(()));
    press(&session, "a");
    assert_eq!(vm.keys(), [0u32; 0]);
}

#[test]
fn a_kiosks_screen_waits_for_its_guest_also_through_a_restart_and_cameras_rank_last() {
    let options = "--mode kiosk --size 100x100 --camera test";
    let mut session = Session::start(VIRTUAL_INPUT, options);
    session.tile("test");
    let (sign, mut admin) = (Vm::start(&session, "sign", GREEN), Vm::start(&session, "admin", RED));
    let expect =
        |session: &Session, colour| session.expect_pixels(&quarters([0, 0, 100, 100], [colour; 4]));
    expect(&session, GREEN);

    sign.stop(&session);
    expect(&session, BLACK);
    session.restart(options);
    session.tile("admin/main");
    expect(&session, BLACK);
    press(&session, "a");

    let mut sign = Vm::start(&session, "sign", BLUE);
    expect(&session, BLUE);
    press(&session, "a");
    assert_eq!((sign.keys(), admin.keys()), (vec![KEY_A], vec![]));
}

#[test]
fn ending_a_guests_window_asks_first_and_only_the_question_takes_a_key() {
    let bindings = "[bindings]\n'Super+N' = 'launch no-such-program'";
    let session = Session::start(&format!("{DOMAINS}{bindings}"), "--size 800x400");
    let mut qemu = Editor::open(&session, Some("vm"), GREEN);
    let letters = |qemu: &mut Editor| {
        Vec::from_iter(qemu.keys().into_iter().filter(|key| [KEY_A, KEY_Q].contains(key)))
    };

    press_super(&session, 'n');
    expect_notice(&session, "A program did not start", || ());
    press(&session, "a");
    assert_eq!((letters(&mut qemu), session.session().notice), (vec![KEY_A], None));

    for (answer, is_closed) in [("a", false), ("-k Return", true)] {
        press_super(&session, 'q');
        assert_eq!(session.session().notice.unwrap(), "End vm?");
        assert!(letters(&mut qemu).is_empty() && !qemu.is_told_to_close);
        press(&session, answer);
        assert_eq!((letters(&mut qemu), qemu.is_told_to_close), (vec![], is_closed));
    }
}

#[test]
fn a_kiosk_keeps_the_keys_of_qemus_monitor_from_a_guests_window() {
    const KEY_2: u32 = 3;
    let session = Session::start(DOMAINS, "--mode kiosk --size 100x100");
    let mut qemu = Editor::open(&session, Some("vm"), GREEN);
    press(&session, "-M ctrl -M alt 2 a -m alt -m ctrl");
    let keys = qemu.keys();
    assert!(keys.contains(&KEY_A) && !keys.contains(&KEY_2), "{keys:?}");
    press(&session, "2");
    assert_eq!(qemu.keys(), [KEY_2]);
}

#[test]
fn the_service_offers_no_terminal_and_no_lock_of_its_own() {
    let session = Session::start_as_service(VIRTUAL_INPUT, "--size 200x200");
    let mut vm = Vm::start(&session, "web", GREEN);
    press(&session, "-M logo -k Return l -m logo");
    // A binding would have taken them.
    let (enter, l, logo) = (28, 38, 125);
    assert_eq!(vm.keys(), [logo, enter, l]);
    let program = crate::own_client::Program::connect(&session);
    assert!(!program.is_offered("ext_session_lock_manager_v1"));
}
