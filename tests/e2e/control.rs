//! The command line and the control socket.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixStream;

use dormer_guest::display::Geometry;
use dormer_ipc::Event;
use serde_json::Value;

use crate::fixture::*;
use crate::launch::NOBODY;

#[test]
fn status_is_a_table_for_people_and_json_for_programs() {
    let session = Session::start("", "--mode kiosk --size 128x64");
    let _guests = ["one", "two"].map(|name| session.guest(name, (64, 64)));
    let table = session.run("dormer status").unwrap();
    let lines: Vec<_> =
        table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for start in [
        "kiosk mode, software renderer",
        "one/main * guest HEADLESS-1 64x64+32+0 mapped",
        "two/main guest hidden",
    ] {
        assert!(lines.iter().any(|line| line.starts_with(start)), "{table}");
    }
    let json: Value = serde_json::from_str(&session.run("dormer status --json").unwrap()).unwrap();
    let tile = &json["tiles"][0];
    assert_eq!(tile["rect"], serde_json::json!({ "x": 32, "y": 0, "width": 64, "height": 64 }));
    assert_eq!([&tile["name"], &tile["kind"], &tile["path"]], ["one/main", "guest", "mapped"]);
    assert!(
        tile["visible"] == true
            && tile["focused"] == true
            && tile["frames"].is_u64()
            && tile["missed"].is_u64()
    );
    assert!(json["outputs"].is_array() && json["guests"].is_array());
}

#[test]
fn a_screenshot_can_be_of_a_hidden_tile_and_a_wrong_name_lists_the_right_ones() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 64x64 --renderer {renderer}"));
        let _guests = [session.guest("shown", (64, 64)), session.guest("hidden", (200, 100))];
        session.run("dormer screenshot tile.png --tile hidden/main").unwrap();
        let picture = image::open(session.home.path("tile.png")).unwrap().into_rgb8();
        assert_eq!(picture.dimensions(), (200, 100));
        has_pixels(&picture, &quarters([0, 0, 200, 100], UPRIGHT), 0).unwrap();
        let error = session.run("dormer screenshot x.png --tile nobody").unwrap_err();
        assert_eq!(
            error,
            "dormer: there is no tile `nobody`; choose from shown/main, hidden/main\n"
        );
    }
}

#[test]
fn a_screenshot_of_a_hidden_vbva_screen_or_camera_is_current() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        [[camera]]\ndevice = 'test'\nmode = '160x90@30'\nwarm = false\ntimeout-ms = 10000";
    let session = Session::start(config, "--size 64x64");
    let screenshot = |tile: &str| {
        session.run(&format!("dormer screenshot tile.png --tile {tile}")).unwrap();
        image::open(session.home.path("tile.png")).unwrap().into_rgb8()
    };
    let mut guest =
        dormer_vbva::sim::Guest::start(&session.home.path("vbva"), 7, "box", 1).unwrap();
    let is_screen = |tile: &&dormer_ipc::Tile| tile.name.ends_with("/vbva0");
    let status = session.wait_for("its tile", |it| it.tiles.iter().any(|tile| is_screen(&tile)));
    let tile = &status.tiles.iter().find(is_screen).unwrap().name;
    guest.set_mode(0, (640, 480));
    for (pixel, colour) in [(0xff0000, RED), (0x00ff00, GREEN), (0x00ff00, GREEN)] {
        guest.flip(0, pixel);
        has_pixels(&screenshot(tile), &quarters([0, 0, 640, 480], [colour; 4]), 0).unwrap();
    }

    has_pixels(&screenshot("test"), &camera_bars([0, 0, 160, 90]), 4).unwrap();
    session.wait_for("the camera to rest", |status| status.cameras[0].watchers == 0);
}

#[test]
fn commands_believe_no_socket_or_folder_of_another_user_unless_it_is_named() {
    let session = Session::start("", "--size 64x64");
    let (folder, socket) = (session.home.path(""), session.home.path("dormer.sock"));
    let refuses = |line: &str, words: &str| {
        let refusal = session.run(line).unwrap_err();
        assert!(refusal.contains(words), "{line}: {refusal}");
    };
    chown(&socket, Some(NOBODY), None).expect("this test needs root");
    refuses("dormer status", "dormer.sock belongs to user 65534");
    chown(&socket, Some(0), None).unwrap();

    chown(&folder, Some(NOBODY), None).unwrap();
    let run = "env DORMER_SOCKET=second dormer run --backend headless --mode kiosk -- true";
    let run = run.replace(" dormer ", concat!(" ", env!("CARGO_BIN_EXE_dormer"), " "));
    for line in ["dormer status", "dormer launch --domain vm -- true", "dormer vbva create a", &run]
    {
        refuses(line, "belongs to user 65534");
    }
    let named = session.command("dormer status").env("DORMER_SOCKET", &socket).output();
    assert!(verdict(named.unwrap()).unwrap().contains("tiled mode"));

    chown(&folder, Some(0), None).unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    refuses(&run, "every user can replace the files in");
    // In a folder like /tmp, another user can be the first to make an inner one.
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o1777)).unwrap();
    session.run(&run).unwrap();
    chown(folder.join("consoles"), Some(NOBODY), None).unwrap();
    refuses(&run, "consoles belongs to user 65534");
}

#[test]
fn a_reload_keeps_guests_connected_and_a_bad_file_changes_nothing() {
    let session = Session::start("", "--size 200x100");
    let mut guest = session.guest("guest", (200, 100));
    session.reload(
        "mode = 'kiosk'\nguests.max-buffers = 1\n[[output]]\nname = 'HEADLESS-1'\nrotation = 90",
    )
    .unwrap();
    guest.flip();
    assert_eq!(rect_of(&session.tile("guest/main")), [0, 75, 100, 50]);
    assert!(guest.display.create_framebuffer(guest.framebuffer.layout, Geometry::Stated).is_err());

    let error = session.reload("mode = 'tiled'\n[guest]").unwrap_err();
    assert!(
        error.contains("config.toml:2:2: unknown key `guest`; did you mean `guests`?"),
        "{error}"
    );
    assert_eq!(session.status().mode, "kiosk");

    session.reload("mode = 'kiosk'\n[[output]]\nname = 'OTHER'\nmode = '64x64'").unwrap();
    guest.flip();
    assert_eq!(session.tile("guest/main").output.as_deref(), Some("OTHER"));
    assert!(!session.log().contains("disconnected"));
}

#[test]
fn events_tell_of_tiles_focus_scenes_and_reloads() {
    let scene = |name| {
        format!("[[scene]]\nname = '{name}'\n[[scene.slot]]\nmatch = {{ domain = '{name}' }}\n")
    };
    let session =
        Session::start(&format!("mode = 'ivi'\n{}{}", scene("a"), scene("b")), "--size 64x64");
    let events = session.client().events::<Event>().unwrap();
    let guest = session.guest("a", (64, 64));
    session.run("dormer scene b").unwrap();
    session.run("dormer reload").unwrap();
    session.machine.toolstack().unwrap().detach(&guest.device).unwrap();
    let tile = || "a/main".to_owned();
    let expected = [
        Event::TileAdded { tile: tile() },
        Event::FocusChanged { tile: Some(tile()) },
        Event::SceneChanged { scene: Some("b".into()) },
        Event::FocusChanged { tile: None },
        Event::Reloaded { error: None },
        Event::TileRemoved { tile: tile() },
    ];
    assert_eq!(events.take(6).map(Result::unwrap).collect::<Vec<_>>(), expected);
    assert!(session.run("dormer scene c").unwrap_err().ends_with("choose from a, b\n"));

    let mut printer = session.command("dormer events");
    let _printer = Process(
        printer.stdout(fs::File::create(session.home.path("events")).unwrap()).spawn().unwrap(),
    );
    eventually("a printed event", || {
        session.run("dormer reload").unwrap();
        let printed = fs::read_to_string(session.home.path("events")).unwrap();
        printed.contains(r#""event":"reloaded""#).then_some(()).ok_or(printed)
    });
}

#[test]
fn the_socket_is_private_and_survives_nonsense() {
    let session = Session::start("", "--size 64x64");
    let path = session.home.path("dormer.sock");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    let mut socket = UnixStream::connect(&path).unwrap();
    socket.write_all(b"\xff{\n{\"request\":\"dance\"}\n\r\n{\"request\":\"status\"}\r\n").unwrap();
    socket.write_all(&[b'x'; 64 * 1024]).unwrap();
    let replies: Vec<_> = BufReader::new(socket).lines().map(Result::unwrap).collect();
    let expected =
        ["this is not a request", "unknown variant `dance`", "{\"ok\":", "must be under"];
    assert!(
        replies.len() == 4
            && replies.iter().zip(expected).all(|(reply, part)| reply.contains(part)),
        "{replies:?}"
    );
    assert!(
        session
            .run("dormer run --backend headless")
            .unwrap_err()
            .contains("another Dormer is running")
    );
    session.status();
}

#[test]
fn check_passes_the_examples_and_names_a_missing_picture() {
    let home = Home::new();
    let check = |file| {
        verdict(home.command("dormer check").arg::<std::path::PathBuf>(file).output().unwrap())
    };
    for mode in ["kiosk", "tiled", "ivi"] {
        assert!(
            check(example(&format!("{mode}.toml")))
                .unwrap()
                .starts_with(&format!("OK. mode: {mode},"))
        );
    }
    fs::copy(example("kiosk.toml"), home.path("moved.toml")).unwrap();
    assert!(check(home.path("moved.toml")).unwrap_err().contains("holding.png"));
    assert!(
        verdict(home.command("dormer status").output().unwrap())
            .unwrap_err()
            .contains("start `dormer run`")
    );
}

#[test]
fn status_gives_a_guests_rate_and_latency_and_its_memory_against_its_budget() {
    let session = Session::start("guests.max-memory-mib = 8", "--size 128x64");
    let mut guest = session.guest("one", (512, 512));
    let busy = eventually("a rate", || {
        guest.flip();
        let found = session.status().guests.remove(0);
        (found.rate_hz > 1 && found.latency_us.is_some()).then_some(found).ok_or(())
    });
    assert!(busy.rate_hz <= 61);
    assert_eq!([busy.bytes, busy.max_bytes, busy.max_buffers], [1 << 20, 8 << 20, 64]);
    let idle = session.wait_for("it to rest", |status| status.guests[0].rate_hz == 0);
    assert_eq!((idle.guests[0].latency_us, idle.guests[0].missed), (None, idle.tiles[0].missed));
    assert!(session.run("dormer status").unwrap().contains("1.0 of 8 MiB"));
}
