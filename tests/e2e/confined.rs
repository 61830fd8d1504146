//! Wayland clients that stand for a guest, or that are in a sandbox.

use std::io::PipeWriter;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::{fs, io};

use dormer_confine::sim::Client;
use smithay::reexports::wayland_protocols::wp::security_context::v1::client::wp_security_context_manager_v1::WpSecurityContextManagerV1;

use crate::fixture::*;
use crate::own_client::Program;

pub const OPEN: &str =
    "[wayland]\nscreen-capture = true\nvirtual-input = true\ndomain-sockets = ['vm']\n";
const OFFERED: &str = "org_kde_kwin_server_decoration_manager wl_compositor wl_data_device_manager \
    wl_output wl_seat wl_shm wl_subcompositor wp_fractional_scale_manager_v1 wp_presentation \
    wp_viewporter xdg_wm_base zwp_linux_dmabuf_v1 zwp_pointer_constraints_v1 \
    zwp_primary_selection_device_manager_v1 zwp_relative_pointer_manager_v1 \
    zxdg_decoration_manager_v1 zxdg_output_manager_v1";

pub fn connect(session: &Session, socket: &str) -> Client {
    let client = Client::connect(&session.home.path(socket)).unwrap();
    client.socket.set_read_timeout(Some(crate::PATIENCE)).unwrap();
    client
}

pub fn open_window(client: &mut Client) -> io::Result<u32> {
    let (buffer, _) = client.buffer((64, 64))?;
    client.window(buffer)
}

/// Makes the socket `sandbox` as Flatpak would. It takes clients until the result is dropped.
pub fn open_sandbox(session: &Session) -> PipeWriter {
    let mut engine = Program::connect(session);
    let socket = UnixListener::bind(session.home.path("sandbox")).unwrap();
    let (closed, open) = io::pipe().unwrap();
    let manager = engine.global::<WpSecurityContextManagerV1>();
    let context = manager.create_listener(socket.as_fd(), closed.as_fd(), &engine.handle, ());
    context.set_app_id("org.example.Editor".into());
    context.commit();
    engine.events("");
    open
}

#[test]
fn a_domains_socket_and_a_security_context_offer_nothing_that_reaches_other_tiles() {
    let session = Session::start(OPEN, "--size 200x200 --renderer gl");
    let _open = open_sandbox(&session);
    let everything = connect(&session, "wayland").globals;
    for (socket, tile) in [("windows/vm.sock", "vm/window"), ("sandbox", "org.example.Editor")] {
        let mut client = connect(&session, socket);
        assert_eq!(Vec::from_iter(client.globals.keys().cloned()).join(" "), OFFERED);
        open_window(&mut client).unwrap();
        session.tile(tile);

        // The numbers of the hidden globals are easy to guess.
        for (name, &(number, _)) in everything.iter().filter(|it| !OFFERED.contains(it.0)).take(3) {
            let mut client = connect(&session, socket);
            client.bind_number(number, name).unwrap();
            let complaint = client.roundtrip().err().unwrap().to_string();
            assert!(complaint.contains("a protocol that it was not offered"), "{complaint}");
        }
    }
}

#[test]
fn a_launched_program_belongs_to_its_domain_whatever_it_calls_itself() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [\
        { match.domain = 'cluster', rect = [0, 0, 200, 200] },\
        { match.app-id = 'cluster/main', rect = [200, 0, 200, 200] },\
        { match.domain = 'vm', rect = [400, 0, 200, 200] }]";
    let session = Session::start(config, "--size 600x200");
    for _reboot in 0..2 {
        let foot = "foot -a cluster/main -o colors.background=0000ff cat";
        let program = session.spawn(&format!("dormer launch --domain vm -- {foot}"));
        assert_eq!(rect_of(&session.tile("vm/cluster-main")), [400, 0, 200, 200]);
        session.expect_pixels(&[((100, 100), BLACK), ((300, 100), BLACK), ((500, 100), BLUE)]);
        drop(program);
        session.wait_for("the tile to go", |status| status.tiles.is_empty());
        eventually("its socket to go", || {
            fs::read_dir(session.home.path("windows")).unwrap().next().map_or(Ok(()), Err)
        });
    }
}

#[test]
fn launch_passes_on_the_exit_status_and_explains_its_refusals() {
    let session = Session::start("", "--size 64x64");
    fs::write(session.home.path("script"), "exit 7").unwrap();
    let status = session.command("dormer launch --domain vm -- sh script").status().unwrap();
    assert_eq!(status.code(), Some(7));
    for (arguments, words) in [
        ("--domain ../vm -- true", "a name of letters, digits"),
        ("--domain vm -- no-such-program", "cannot start no-such-program"),
    ] {
        let refusal = session.run(&format!("dormer launch {arguments}")).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}

#[test]
fn the_config_opens_and_closes_a_domains_socket_and_a_restart_opens_it_again() {
    let mut session = Session::start(OPEN, "--size 64x64");
    session.restart("--size 64x64");
    let mut client = connect(&session, "windows/vm.sock");
    session.reload("[wayland]\ndomain-sockets = ['other']").unwrap();
    let files = fs::read_dir(session.home.path("windows")).unwrap();
    assert_eq!(Vec::from_iter(files.map(|it| it.unwrap().file_name())), ["other.sock"]);
    open_window(&mut client).unwrap();
    session.tile("vm/window");
}

#[test]
fn the_clients_of_a_domain_share_its_budget_and_get_it_back() {
    let limits = "[guests]\nmax-memory-mib = 8\nmax-buffers = 4\nmax-connectors = 2";
    let session = Session::start(&format!("{OPEN}{limits}"), "--size 400x200");
    let mut neighbour = session.guest("good", (64, 64));
    type Take = fn(&mut Client) -> io::Result<u32>;
    let surface: Take = |client| {
        let compositor = client.bind("wl_compositor")?;
        client.create(compositor, "create_surface", &[])
    };
    let takings: [(Take, usize, &str); 3] = [
        (|it| Ok(it.buffer((1024, 1024))?.0), 2, "8 MiB; raise guests.max-memory-mib"),
        (surface, 4, "over 4 wl_surfaces; raise guests.max-buffers"),
        (open_window, 2, "over 2 xdg_toplevels; raise guests.max-connectors"),
    ];
    for (take, allowed, reason) in takings {
        let take_all = || -> io::Result<Client> {
            let mut client = connect(&session, "windows/vm.sock");
            (0..allowed).try_for_each(|_| take(&mut client).map(drop))?;
            client.roundtrip().map(|_| client)
        };
        let _first = eventually("the whole budget", take_all);
        let mut second = connect(&session, "windows/vm.sock");
        let complaint = take(&mut second).and_then(|_| second.roundtrip()).err().unwrap();
        assert!(session.log().contains(reason), "{complaint}");
    }
    neighbour.expect_to_draw(&session, "good/main");
}

#[test]
fn a_window_cannot_keep_a_screen_from_its_name() {
    let session = Session::start("", "--size 400x200");
    let _foot = session.spawn("dormer launch --domain vm -- foot -a main cat");
    session.tile("vm/main");
    let _guest = session.guest("vm", (64, 64));
    assert_eq!(session.tile("vm/main#2").kind, dormer_ipc::TileKind::Window);
}
