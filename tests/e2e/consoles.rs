//! Consoles, served by a simulated VNC server.

use std::io::Write;
use std::os::unix::net::UnixListener;
use std::{fs, io};

use dormer_console::rfb::{NO_MOTION, encoding};
use dormer_console::sim::{Request, Server};
use dormer_guest::test_card::Rgb;
use dormer_ipc::TileKind;
use dormer_pixels::Rect;
use dormer_protocol::kbdif::Event;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse};

const SIZE: (u32, u32) = (640, 480);
const WHOLE: Rect = Rect { x: 0, y: 0, width: SIZE.0, height: SIZE.1 };
const KEY_A: Request = Request::Key { scancode: 30, is_pressed: true };

fn listen(session: &Session, name: &str) -> UnixListener {
    let socket = UnixListener::bind(session.home.path(&format!("consoles/{name}.sock"))).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

fn accept(socket: &UnixListener, size: (u32, u32)) -> Server {
    let (client, _) = eventually("Dormer to connect", || socket.accept());
    client.set_read_timeout(Some(crate::PATIENCE)).unwrap();
    Server::greet(client, size).unwrap()
}

/// A server with an absolute pointer and a screen of one colour.
fn serve(socket: &UnixListener, colour: Rgb) -> Server {
    let mut server = accept(socket, SIZE);
    server.announce(true).unwrap();
    server.fill(WHOLE, colour).unwrap();
    server
}

/// Returns the requests before it.
#[track_caller]
fn expect(server: &mut Server, wanted: Request) -> Vec<Request> {
    let mut before = Vec::new();
    loop {
        match server.receive() {
            Ok(request) if request == wanted => return before,
            Ok(request) => before.push(request),
            Err(error) => panic!("no {wanted:?} after {before:?}: {error}"),
        }
    }
}

#[track_caller]
fn expect_colour(session: &Session, tile: &str, colour: Rgb) {
    eventually(tile, || {
        let pixels = quarters(rect_of(&session.tile(tile)), [colour; 4]);
        has_pixels(&session.screenshot(None, None), &pixels, 2)
    });
}

/// Takes a screenshot of a console whose server has changed to a colour and has not said so yet.
/// Returns the requests before the screenshot's.
fn answer_screenshot(
    session: &Session,
    server: &mut Server,
    tile: &str,
    colour: Rgb,
) -> Vec<Request> {
    let mut screenshot = session.spawn(&format!("dormer screenshot tile.png --tile {tile}"));
    let before = expect(server, Request::CutText);
    assert_eq!(server.receive().unwrap(), Request::Update { is_incremental: false });
    // Neither of these is the answer.
    server.announce(true).unwrap();
    server.fill(Rect { height: 1, ..WHOLE }, colour).unwrap();
    server.fill(WHOLE, colour).unwrap();
    assert!(screenshot.0.wait().unwrap().success());
    let picture = image::open(session.home.path("tile.png")).unwrap().into_rgb8();
    has_pixels(&picture, &quarters([0, 0, 640, 480], [colour; 4]), 0).unwrap();
    before
}

fn shown(session: &Session) -> Vec<String> {
    session.status().tiles.into_iter().filter(|it| it.visible).map(|it| it.name).collect()
}

#[test]
fn one_place_shows_the_console_then_the_screen_then_the_console_and_keys_follow() {
    let ivi = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        slot = [{ match = { domain = 'pc', unique-id = 'main' }, rect = [40, 30, 320, 240] }]\n";
    for (mode, renderer) in [("", "software"), ("mode = 'kiosk'\n", "gl"), (ivi, "software")] {
        let options = format!("--size 800x600 --renderer {renderer}");
        let session = Session::start(&format!("{mode}{VIRTUAL_INPUT}"), &options);
        let mut server = serve(&listen(&session, "pc"), GREEN);
        let mut expect_console = |place: Option<[i32; 4]>| {
            expect_colour(&session, "pc/console", GREEN);
            let tile = session.tile("pc/console");
            assert_eq!((shown(&session), tile.kind), (vec![tile.name.clone()], TileKind::Guest));
            assert!(place.is_none_or(|place| place == rect_of(&tile)), "{tile:?}");
            session.run("wtype a").unwrap();
            expect(&mut server, KEY_A);
            rect_of(&tile)
        };
        let place = expect_console(None);

        let mut guest = session.guest("pc", SIZE);
        let mut input = session.input(&guest, "");
        let mut expect_screen = || {
            session.expect_pixels(&quarters(place, UPRIGHT));
            assert_eq!(shown(&session), ["pc/main"]);
            session.run("wtype b").unwrap();
            let keys = [true, false].map(|pressed| Event::Key { code: 48, pressed });
            assert_eq!(keys.map(|_| input.event().unwrap()), keys);
        };
        expect_screen();
        assert_eq!(session.run("dormer console").unwrap(), "pc/console\n");
        expect_console(Some(place));
        assert_eq!(session.run("dormer console pc").unwrap(), "pc/main\n");
        expect_screen();
        if mode.is_empty() {
            session.run("wtype -M logo c -m logo").unwrap();
            expect_console(Some(place));
            session.run("dormer focus pc/main").unwrap();
            expect_screen();
        }

        guest.display.disable(0).unwrap();
        expect_console(Some(place));
    }
}

#[test]
fn a_screen_without_a_kbdif_device_gets_its_keys_through_the_console() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x600");
    let mut server = serve(&listen(&session, "pc"), GREEN);
    expect_colour(&session, "pc/console", GREEN);
    let _guest = session.guest("pc", SIZE);
    session.wait_for("the screen", |it| it.tile("pc/main").is_some_and(|tile| tile.focused));
    session.run("wtype a").unwrap();
    expect(&mut server, KEY_A);
}

#[test]
fn switching_says_what_the_guest_lacks() {
    let session = Session::start("", "--size 200x200");
    let (_server, _guest) = (serve(&listen(&session, "pc"), GREEN), session.guest("arm", SIZE));
    for name in ["pc/console", "arm/main"] {
        session.tile(name);
    }
    for (domain, words) in [("pc", "screen"), ("arm", "console"), ("nobody", "nobody")] {
        let refusal = session.run(&format!("dormer console {domain}")).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn a_console_comes_and_goes_with_its_server_and_returns_after_a_restart() {
    let mut session = Session::start("", "--size 400x300");
    let socket = listen(&session, "pc");
    let _first = serve(&socket, RED);
    expect_colour(&session, "pc/console", RED);

    session.restart("--size 400x300");
    let second = serve(&socket, GREEN);
    expect_colour(&session, "pc/console", GREEN);

    // A QEMU that is killed leaves its socket, and the next one replaces that.
    drop((second, socket));
    session.wait_for("the tile to go", |status| status.tiles.is_empty());
    assert!(session.run("dormer status").unwrap().contains("its server is not running"));
    let path = session.home.path("consoles/pc.sock");
    fs::remove_file(&path).unwrap();
    let _third = serve(&listen(&session, "pc"), BLUE);
    expect_colour(&session, "pc/console", BLUE);

    fs::remove_file(&path).unwrap();
    session.wait_for("the tile to go", |status| status.tiles.is_empty());
    assert!(!session.log().contains("WARN"), "{}", session.log());
}

#[test]
fn only_damage_is_uploaded_and_a_hidden_console_asks_for_nothing() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x600 --renderer gl");
    let mut server = serve(&listen(&session, "pc"), GREEN);
    expect_colour(&session, "pc/console", GREEN);
    let (place, patch) =
        (rect_of(&session.tile("pc/console")), Rect { x: 140, y: 100, width: 40, height: 40 });
    let mut uploads = [RED, BLUE].into_iter().cycle().map(|colour| {
        let before = session.tile("pc/console").uploaded_bytes;
        server.fill(patch, colour).unwrap();
        session.expect_pixels(&quarters(place, [colour, GREEN, GREEN, GREEN]));
        session.tile("pc/console").uploaded_bytes - before
    });
    eventually("a small upload", || uploads.next().filter(|&it| it <= 4 * patch.area()).ok_or(()));

    session.run("wtype a -M logo 2 -m logo").unwrap();
    session.wait_for("it to be hidden", |status| !status.tiles[0].visible);
    expect(&mut server, KEY_A);
    // Each screenshot shows that Dormer has read an update, after which it would ask for the next.
    for colour in [RED, BLUE] {
        let before = answer_screenshot(&session, &mut server, "pc/console", colour);
        assert!(!before.iter().any(|it| matches!(it, Request::Update { .. })), "{before:?}");
    }
    session.run("wtype -M logo 1 -m logo").unwrap();
    let while_hidden = expect(&mut server, Request::CutText);
    assert!(
        !while_hidden.iter().any(|it| matches!(it, Request::Update { .. })),
        "{while_hidden:?}"
    );
    expect(&mut server, Request::Update { is_incremental: true });
}

#[test]
fn a_screenshot_of_a_console_that_was_never_shown_is_current_or_fails() {
    let session = Session::start("mode = 'ivi'\n[[scene]]\nname = 'a'", "--size 64x64");
    let mut server = accept(&listen(&session, "pc"), SIZE);
    session.wait_for("its tile", |status| !status.tiles.is_empty());
    answer_screenshot(&session, &mut server, "pc/console", BLUE);

    let refusal = session.run("dormer screenshot old.png --tile pc/console").unwrap_err();
    assert!(refusal.contains("pc/console has sent no current picture"), "{refusal}");
    assert!(!session.home.path("old.png").exists());
}

#[test]
fn the_server_of_a_safety_critical_console_is_kept_from_resting() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        slot = [{ match.domain = 'pc', safety-critical = true }]";
    let session = Session::start(config, "--size 64x64");
    let mut server = serve(&listen(&session, "pc"), GREEN);
    // QEMU takes each of these as input, after which it looks for changes at its full rate.
    for _ in 0..3 {
        expect(&mut server, Request::CutText);
    }
}

#[test]
fn a_guest_that_can_be_resized_is_asked_for_the_size_of_its_place() {
    let slot = |width: u32| {
        format!(
            "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [{{ match = {{}}, rect = [0, 0, {width}, 600] }}]"
        )
    };
    let session = Session::start(&slot(800), "--size 1000x600");
    let mut server = serve(&listen(&session, "pc"), GREEN);
    server.resize(SIZE).unwrap();
    expect(&mut server, Request::DesktopSize((800, 600)));
    session.reload(&slot(1000)).unwrap();
    expect(&mut server, Request::DesktopSize((1000, 600)));

    server.resize((1000, 600)).unwrap();
    server.fill(Rect { x: 0, y: 0, width: 1000, height: 600 }, BLUE).unwrap();
    session.expect_pixels(&[((0, 0), BLUE), ((999, 599), BLUE)]);
}

#[test]
fn an_absolute_pointer_has_buttons_a_wheel_and_the_guests_cursor() {
    let session = Session::start(&format!("mode = 'kiosk'\n{VIRTUAL_INPUT}"), "--size 640x480");
    let mut server = serve(&listen(&session, "pc"), GREEN);
    let cursor = [&encoding::RAW.to_be_bytes()[..], &[0, 0, 255, 255].repeat(16 * 16)].concat();
    let shape = Rect { x: 8, y: 8, width: 16, height: 16 };
    server.send(shape, encoding::ALPHA_CURSOR, &cursor).unwrap();
    expect_colour(&session, "pc/console", GREEN);

    let mut mouse = Mouse::plug(&session);
    eventually("the cursor", || {
        mouse.point_at((100, 200));
        let pixels = [((93, 193), RED), ((106, 206), RED), ((110, 200), GREEN)];
        has_pixels(&session.screenshot(None, None), &pixels, 0)
    });
    mouse.click(BUTTON_LEFT);
    mouse.scroll(1);
    for buttons in [0, 1, 0, 1 << 4, 0] {
        expect(&mut server, Request::Pointer { buttons, x: 100, y: 200 });
    }
}

#[test]
fn a_relative_pointer_is_captured_by_a_click_until_its_keys_release_it() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x600");
    let mut server = accept(&listen(&session, "pc"), SIZE);
    server.announce(false).unwrap();
    server.fill(WHOLE, GREEN).unwrap();
    expect_colour(&session, "pc/console", GREEN);

    let (mut mouse, rest) = (Mouse::plug(&session), u32::from(NO_MOTION));
    mouse.point_at((400, 300));
    mouse.click(BUTTON_LEFT);
    mouse.move_by((2000, -3));
    let motion = Request::Pointer { buttons: 0, x: rest + 2000, y: rest - 3 };
    let is_pointer = |request: &Request| matches!(request, Request::Pointer { .. });
    assert!(!expect(&mut server, motion).iter().any(is_pointer));

    session.run("wtype -M logo -k Escape -m logo").unwrap();
    mouse.move_by((5, 5));
    session.run("wtype a").unwrap();
    assert!(!expect(&mut server, KEY_A).iter().any(is_pointer));
}

#[test]
fn a_server_that_breaks_a_rule_loses_its_tile_and_the_status_says_why() {
    let session = Session::start("[guests]\nmax-memory-mib = 16", "--size 400x300");
    let mut neighbour = session.guest("good", (64, 64));
    type Offence = fn(&mut Server) -> io::Result<()>;
    let offences: [(Offence, &str); 4] = [
        (|it| it.resize((4000, 4000)), "4000x4000 is over the budget; raise guests.max-memory-mib"),
        (|it| it.send(Rect { y: 1, ..WHOLE }, encoding::RAW, &[]), "pixels outside its screen"),
        (|it| it.send(WHOLE, 7, &[]), "an encoding that was not asked for"),
        (|it| it.0.write_all(&[3, 0, 0, 0, 255, 255, 255, 255]), "a text of over 1 MiB"),
    ];
    for (number, (offend, reason)) in offences.into_iter().enumerate() {
        let name = format!("rogue{number}");
        let socket = listen(&session, &name);
        let mut server = serve(&socket, RED);
        session.tile(&format!("{name}/console"));
        offend(&mut server).unwrap();
        eventually(reason, || {
            let status = session.run("dormer status").unwrap();
            if status.contains(reason) { Ok(()) } else { Err(status) }
        });
        assert!(session.log().contains(reason));
        assert_eq!(shown(&session), ["good/main"]);
    }
    neighbour.expect_to_draw(&session, "good/main");
}
