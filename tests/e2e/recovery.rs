//! Dormer waits for no file, reader or server, and recovers from what passes.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::Stdio;
use std::thread;

use dormer_confine::wire::{encode, string};
use dormer_console::sim::Server;
use dormer_ipc::{Client, FullStatus, Request, Status};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::fixture::*;

const OPTIONS: &str = "--size 400x200";

/// Lowers one of Dormer's limits while `body` runs.
fn with_limit<T>(session: &Session, resource: Resource, limit: u64, body: impl FnOnce() -> T) -> T {
    let pid = Some(Pid::from_child(&session.process.0));
    let lower = Rlimit { current: Some(limit), ..getrlimit(resource) };
    let old = prlimit(pid, resource, lower).unwrap();
    let result = body();
    prlimit(pid, resource, old).unwrap();
    result
}

#[track_caller]
fn expect_log(session: &Session, words: &str) {
    eventually(words, || session.log().contains(words).then_some(()).ok_or(()));
}

fn children(session: &Session) -> String {
    let id = session.process.0.id();
    fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap()
}

/// Zombies count too.
#[track_caller]
fn expect_children(session: &Session, count: usize) {
    eventually("the children", || match children(session) {
        all if all.split_whitespace().count() == count => Ok(()),
        all => Err(all),
    });
}

#[test]
fn a_picture_over_the_limit_is_refused_by_its_header() {
    let session = Session::start("", OPTIONS);
    let path = session.home.path("huge.png");
    image::GrayImage::new(4097, 4096).save(&path).unwrap();
    // Without the rest of its pixels, only the header can give the size.
    fs::File::options().write(true).open(&path).unwrap().set_len(100).unwrap();
    let refusal = session.reload("mode = 'kiosk'\nkiosk.holding-picture = 'huge.png'").unwrap_err();
    assert!(refusal.contains("4097x4096 is more pixels than the limit of 4096x4096"), "{refusal}");
}

#[test]
fn a_fifo_is_refused_as_a_picture_and_as_the_config() {
    let session = Session::start("", OPTIONS);
    session.run("mkfifo fifo").unwrap();
    let refusal = session.reload("mode = 'kiosk'\nkiosk.holding-picture = 'fifo'").unwrap_err();
    assert!(refusal.contains("it is not a regular file"), "{refusal}");
    session.run("mv fifo config.toml").unwrap();
    for command in ["dormer reload", "dormer check config.toml"] {
        let refusal = session.run(command).unwrap_err();
        assert!(refusal.contains("config.toml is a pipe"), "{refusal}");
    }
}

#[test]
fn a_config_that_is_slow_to_read_holds_up_only_its_reload() {
    let session = Session::start("", OPTIONS);
    let mut guest = session.guest("guest", (64, 64));
    // Opening a file waits for as long as another process has a lease on it.
    let script = "import fcntl, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
file = open('config.toml', 'w')
file.write('mode = \"kiosk\"'); file.flush()
fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK); print(flush=True)
signal.sigwait([signal.SIGIO]); print(flush=True); sys.stdin.read()";
    let mut holder = session.command("/usr/bin/python3 -Sc");
    let mut holder =
        Process(holder.arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut steps = BufReader::new(holder.0.stdout.take().unwrap()).lines();
    steps.next().unwrap().unwrap();
    let mut reload = session.spawn("dormer reload");
    steps.next().unwrap().unwrap();
    guest.expect_to_draw(&session, "guest/main");
    assert_eq!(session.status().mode, "tiled");
    drop(holder);
    assert!(reload.0.wait().unwrap().success());
    assert_eq!(session.status().mode, "kiosk");
}

#[test]
fn a_log_that_nobody_reads_loses_lines_and_says_so_later() {
    let (home, (reader, writer)) = (Home::new(), io::pipe().unwrap());
    fs::write(home.path("config.toml"), "mode = 'tiled'").unwrap();
    let run = "dormer run --backend headless --size 64x64 --renderer software --config config.toml";
    let _dormer = Process(home.command(run).stderr(writer).spawn().unwrap());
    let mut client = eventually("Dormer", || Client::connect(&home.path("dormer.sock")));
    client.request::<Status>(&Request::Status).unwrap();
    // Each refusal quotes the path in the log.
    let config = format!("mode = 'kiosk'\nkiosk.holding-picture = '{}'", "x".repeat(10_000));
    fs::write(home.path("config.toml"), config).unwrap();
    for _ in 0..60 {
        let refusal = client.request::<()>(&Request::Reload).unwrap_err().to_string();
        assert!(refusal.contains("must be a PNG file"), "{refusal}");
    }
    let mut lines = BufReader::new(reader).lines().map(Result::unwrap);
    let reading = thread::spawn(move || lines.any(|line| line.contains("lines were dropped")));
    eventually("the count", || reading.is_finished().then_some(()).ok_or(()));
    assert!(reading.join().unwrap());
}

#[test]
fn consoles_and_vbva_guests_outlast_a_moment_without_descriptors() {
    let session = Session::start("", OPTIONS);
    let listen =
        |name| UnixListener::bind(session.home.path(&format!("consoles/{name}.sock"))).unwrap();
    let greet = |socket: UnixListener| {
        socket.set_nonblocking(true).unwrap();
        Server::greet(eventually("Dormer to connect", || socket.accept()).0, (64, 64)).unwrap()
    };
    let _first = greet(listen("first"));
    session.tile("first/console");
    let (second, _guest) = with_limit(&session, Resource::Nofile, 3, || {
        let guest = dormer_vbva::sim::Guest::start(&session.home.path("vbva"), 7, "box", 1);
        let second = listen("second");
        expect_log(&session, "new consoles have to wait");
        expect_log(&session, "new servers have to wait");
        (second, guest.unwrap())
    });
    let _second = greet(second);
    session.wait_for("all three", |status| status.tiles.len() == 3);
}

#[test]
fn a_console_that_does_not_greet_is_reported_until_it_does() {
    let session = Session::start("", OPTIONS);
    let socket = UnixListener::bind(session.home.path("consoles/pc.sock")).unwrap();
    let words = "its server does not answer";
    eventually("the reason", || {
        let status = session.run("dormer status").unwrap();
        if status.contains(words) { Ok(()) } else { Err(status) }
    });
    expect_log(&session, words);
    let _server = Server::greet(socket.accept().unwrap().0, (64, 64)).unwrap();
    session.tile("pc/console");
    let status = session.client().request::<FullStatus>(&Request::Status).unwrap();
    assert_eq!(status.consoles[0].reason, None);
}

#[test]
fn a_restart_that_another_overtakes_succeeds_and_leaves_no_zombie() {
    let mut session = Session::start("", OPTIONS);
    // The first check of the program lasts until the test ends it.
    let built = env!("CARGO_BIN_EXE_dormer");
    let script = format!(
        "#!/bin/sh\n[ $1 = --version ] && mkdir first && read _ <fifo\nexec {built} \"$@\""
    );
    fs::write(session.home.path("script"), script).unwrap();
    session.run("mkfifo fifo").unwrap();
    session.program = session.home.path("program");
    std::os::unix::fs::symlink(built, &session.program).unwrap();
    session.restart(OPTIONS);
    // Written by another process, so that no child of ours has it open when it is run.
    session.run("cp --remove-destination script program").unwrap();
    fs::set_permissions(&session.program, Permissions::from_mode(0o755)).unwrap();

    let first = session.client();
    let first = thread::spawn(move || first.restart());
    eventually("its check", || fs::metadata(session.home.path("first")));
    session.client().restart().unwrap();
    fs::write(session.home.path("fifo"), "\n").unwrap();
    first.join().unwrap().unwrap();
    expect_children(&session, 0);
}

#[test]
fn commands_that_restart_at_once_all_succeed() {
    let session = Session::start("", OPTIONS);
    for mut command in Vec::from_iter((0..6).map(|_| session.spawn("dormer restart"))) {
        assert!(command.0.wait().unwrap().success());
    }
}

#[test]
fn a_launched_program_keeps_its_socket_through_a_restart_and_a_crash_of_the_service() {
    let mut session = Session::start_as_service("", OPTIONS);
    let mut command = session.command("dormer launch --domain vm -- sh -c");
    command.arg("touch ready; while read _; do foot cat; done").stdin(Stdio::piped());
    let program = Process(command.stderr(Stdio::null()).spawn().unwrap());
    session.expect_file("ready", "");
    let stored = |session: &Session| {
        let store = session.manager.as_ref().unwrap().store();
        let names = store.keys().filter_map(|name| name.strip_prefix("launch-1.")?.split_once('.'));
        Vec::from_iter(names.map(|(_, kind)| kind.to_owned()))
    };
    assert_eq!(stored(&session), ["process", "socket"]);

    session.run("dormer restart").unwrap();
    writeln!(program.0.stdin.as_ref().unwrap()).unwrap();
    session.tile("vm/foot");
    session.restart(OPTIONS);
    writeln!(program.0.stdin.as_ref().unwrap()).unwrap();
    session.tile("vm/foot");

    drop(program);
    eventually("its socket to go", || {
        let left = (stored(&session), fs::read_dir(session.home.path("windows")).unwrap().count());
        if left == (Vec::new(), 0) { Ok(()) } else { Err(left) }
    });
}

#[test]
fn a_restart_with_an_edited_list_starts_again_the_programs_that_ran_and_are_still_listed() {
    let config = |names: &[&str]| {
        format!(
            "session.start = {:?}",
            Vec::from_iter(names.iter().map(|it| format!("foot -a {it} cat")))
        )
    };
    let session = Session::start(&config(&["removed", "one", "two"]), OPTIONS);
    session.wait_for("three windows", |status| status.tiles.len() == 3);
    fs::write(session.home.path("config.toml"), config(&["added", "also", "two", "one"])).unwrap();
    session.run("dormer restart").unwrap();
    session.tile("one");
    session.tile("two");
    expect_children(&session, 2);
}

/// An input method that takes every key. wayland-client has no bindings for one here.
fn grab_keyboard(socket: &Path) -> UnixStream {
    let socket = UnixStream::connect(socket).unwrap();
    socket.set_read_timeout(Some(crate::PATIENCE)).unwrap();
    let exchange = |requests: &[Vec<u8>], callback: u32| {
        (&socket).write_all(&[requests.concat(), encode(1, 0, &[callback])].concat()).unwrap();
        let word = || {
            let mut bytes = [0; 4];
            (&socket).read_exact(&mut bytes).unwrap();
            u32::from_ne_bytes(bytes)
        };
        let event = || (word(), Vec::from_iter((2..word() >> 18).map(|_| word())));
        Vec::from_iter(std::iter::repeat_with(event).take_while(|it| it.0 != callback))
    };
    let globals = exchange(&[encode(1, 1, &[2])], 3);
    let bind = |interface, id| {
        let name = string(interface);
        let (_, global) = globals.iter().find(|it| it.1[1..].starts_with(&name)).unwrap();
        encode(2, 0, &[&[global[0]], &name[..], &[1, id]].concat())
    };
    let (seat, manager) = (bind("wl_seat", 4), bind("zwp_input_method_manager_v2", 5));
    // get_input_method, and then grab_keyboard.
    exchange(&[seat, manager, encode(5, 0, &[4, 6]), encode(6, 5, &[7])], 8);
    socket
}

#[test]
fn turning_virtual_input_off_disconnects_an_input_method_and_windows_get_keys() {
    // The inner Dormer's keyboard is the outer one's, and so needs no virtual input.
    let (outer, home) =
        (Session::start(&format!("mode = 'kiosk'\n{VIRTUAL_INPUT}"), OPTIONS), Home::new());
    fs::write(home.path("config.toml"), VIRTUAL_INPUT).unwrap();
    let mut run =
        home.command("dormer run --backend nested --socket inner --config config.toml --");
    run.args(["foot", "sh", "-c", "cat >typed"]).env("WAYLAND_DISPLAY", outer.home.path("wayland"));
    let _inner = Process(run.stderr(Stdio::null()).spawn().unwrap());
    let mut client = eventually("the inner one", || Client::connect(&home.path("dormer.sock")));
    eventually("its window", || {
        let tiles = client.request::<Status>(&Request::Status).unwrap().tiles;
        tiles.iter().any(|tile| tile.focused && tile.path.is_some()).then_some(()).ok_or(tiles)
    });
    outer.wait_for("its picture", |it| it.tiles.iter().any(|it| it.focused && it.path.is_some()));

    let mut method = grab_keyboard(&home.path("inner"));
    fs::write(home.path("config.toml"), "mode = 'tiled'").unwrap();
    client.request::<()>(&Request::Reload).unwrap();
    outer.run("wtype after -k Return").unwrap();
    eventually("the keys", || match fs::read_to_string(home.path("typed")) {
        Ok(text) if text == "after\n" => Ok(()),
        other => Err(other),
    });
    let mut last_words = Vec::new();
    method.read_to_end(&mut last_words).unwrap();
    assert!(String::from_utf8_lossy(&last_words).contains("virtual-input has been turned off"));
}

fn camera(name: &str) -> String {
    format!("[[camera]]\nname = '{name}'\ndevice = 'test'\nmode = '64x64@5'\ntimeout-ms = 30000\n")
}

#[test]
fn a_reload_that_is_refused_for_its_output_leaves_the_cameras_alone() {
    let output = |mode| format!("[[output]]\nname = 'A'\nmode = '{mode}'\n");
    let session = Session::start(&(camera("rear") + &output("64x64")), "--renderer software");
    session.tile("rear");
    let mut events = session.client().events::<serde_json::Value>().unwrap().map(Result::unwrap);
    let mut client = session.client();
    client.request::<()>(&Request::Reload).unwrap();
    assert_eq!(events.next().unwrap()["event"], "reloaded");

    // The new output needs 256 MiB.
    let sizes = fs::read_to_string(format!("/proc/{}/statm", session.process.0.id())).unwrap();
    let pages: u64 = sizes.split(' ').next().unwrap().parse().unwrap();
    let limit = pages * rustix::param::page_size() as u64 + (160 << 20);
    fs::write(session.home.path("config.toml"), camera("front") + &output("8192x8192")).unwrap();
    with_limit(&session, Resource::As, limit, || client.request::<()>(&Request::Reload))
        .unwrap_err();

    let frames = session.tile("rear").frames;
    assert_eq!(session.status().outputs[0].width, 64);
    session.wait_for("its next frame", |status| status.tiles[0].frames > frames);
    // The event of a second reload comes after all that the first has caused.
    session.reload("typo").unwrap_err();
    for _ in 0..2 {
        let mut meanwhile = events.by_ref().take_while(|event| event["event"] != "reloaded");
        assert_eq!(meanwhile.find(|event| event["event"] == "tile_removed"), None);
    }
}

#[test]
fn a_reload_whose_new_cameras_cannot_start_is_refused_and_keeps_the_old_one() {
    let session = Session::start(&camera("rear"), OPTIONS);
    session.tile("rear");
    let mut client = session.client();
    client.request::<Status>(&Request::Status).unwrap();
    let cameras = String::from_iter((0..12).map(|number| camera(&number.to_string())));
    fs::write(session.home.path("config.toml"), camera("rear") + &cameras).unwrap();
    // Four descriptors are enough for a waiting `accept` and for the file, but not for the cameras.
    let is_open =
        |fd: &u64| fs::read_link(format!("/proc/{}/fd/{fd}", session.process.0.id())).is_ok();
    let limit = (0..1024).filter(|fd| !is_open(fd)).nth(4).unwrap();
    let reload = || client.request::<()>(&Request::Reload);
    let refusal = with_limit(&session, Resource::Nofile, limit, reload).unwrap_err().to_string();
    assert!(refusal.contains("cannot start a camera"), "{refusal}");
    let Status { cameras, tiles, .. } = session.status();
    assert_eq!((cameras.len(), tiles.len(), tiles[0].name.as_str()), (1, 1, "rear"));
}

#[cfg(feature = "xwayland")]
mod x11 {
    use super::*;

    fn display(session: &Session) -> String {
        let log = session.log();
        log.split_whitespace().find_map(|it| it.strip_prefix("DISPLAY=:")).unwrap().to_owned()
    }

    fn start_xeyes(session: &Session) -> Process {
        let eyes = session.spawn(&format!("xeyes -display :{}", display(session)));
        session.tile("XEyes");
        eyes
    }

    #[test]
    fn a_stopped_xwayland_holds_up_nothing_and_catches_up() {
        let session = Session::start("", OPTIONS);
        let (mut eyes, mut guest) = (start_xeyes(&session), session.guest("guest", (64, 64)));
        session.run("dormer focus XEyes").unwrap();
        let server = children(&session);
        session.run(&format!("kill -STOP {server}")).unwrap();
        let mut client = session.client();
        for tile in ["guest/main", "XEyes"].repeat(300) {
            client.request::<()>(&Request::Focus { tile: tile.into() }).unwrap();
        }
        guest.expect_to_draw(&session, "guest/main");
        session.run(&format!("kill -CONT {server}")).unwrap();
        let _logo = session.spawn(&format!("xlogo -display :{}", display(&session)));
        session.tile("XLogo");
        assert_eq!(eyes.0.try_wait().unwrap(), None);
    }

    #[test]
    fn an_xwayland_that_leaves_the_loop_waiting_is_ended_and_starts_again() {
        let session = Session::start("", OPTIONS);
        let mut eyes = start_xeyes(&session);
        let mut program =
            UnixStream::connect(format!("/tmp/.X11-unix/X{}", display(&session))).unwrap();
        program.write_all(b"l\0\x0b\0\0\0\0\0\0\0\0\0").unwrap();
        let mut setup = vec![0; 8];
        program.read_exact(&mut setup).unwrap();
        setup.resize(8 + 4 * usize::from(u16::from_le_bytes([setup[6], setup[7]])), 0);
        program.read_exact(&mut setup[8..]).unwrap();
        let word = |at: usize| u32::from_le_bytes(setup[at..at + 4].try_into().unwrap());
        let vendor_len = usize::from(word(24) as u16).next_multiple_of(4);
        let (window, root) = (word(12), word(40 + vendor_len + 8 * usize::from(setup[29])));
        let (dormer, server) = (session.process.0.id(), children(&session));
        session.run(&format!("kill -STOP {dormer}")).unwrap();
        // CreateWindow makes the window manager ask about that window. Its event is out by the
        // second answer to GetInputFocus.
        let create = [1 | 8 << 16, window, root, 0, 9 | 9 << 16, 0, 0, 0];
        program.write_all(&create.map(u32::to_le_bytes).concat()).unwrap();
        for _ in 0..2 {
            program.write_all(&[43, 0, 1, 0]).unwrap();
            program.read_exact(&mut [0; 32]).unwrap();
        }
        session.run(&format!("kill -STOP {server}")).unwrap();
        session.run(&format!("kill -CONT {dormer}")).unwrap();

        expect_log(&session, "Xwayland does not answer");
        eventually("its programs to end", || eyes.0.try_wait().unwrap().ok_or(()));
        session.wait_for("their tiles to go", |status| status.tiles.is_empty());
        start_xeyes(&session);
    }

    #[test]
    fn the_display_comes_back_after_a_moment_without_descriptors() {
        let session = Session::start("", OPTIONS);
        let socket = format!("/tmp/.X11-unix/X{}", display(&session));
        with_limit(&session, Resource::Nofile, 3, || {
            let _program = UnixStream::connect(&socket).unwrap();
            expect_log(&session, "X11 programs cannot run");
        });
        // Another test may have taken the number meanwhile, so this looks for any lock of Dormer's.
        eventually("a display", || {
            let pid = format!("{:>10}\n", session.process.0.id());
            let is_ours = |number| {
                fs::read_to_string(format!("/tmp/.X{number}-lock")).is_ok_and(|it| it == pid)
            };
            (0..200).any(is_ours).then_some(()).ok_or(())
        });
    }

    #[test]
    fn a_restart_leaves_no_zombie_of_xwayland() {
        let session = Session::start("", OPTIONS);
        let _eyes = start_xeyes(&session);
        session.run("dormer restart").unwrap();
        expect_children(&session, 0);
    }
}
