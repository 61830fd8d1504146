//! `dormer launch` keeps its program from the other sockets.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixListener;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use crate::fixture::*;

#[path = "../samples.rs"]
#[allow(clippy::duplicate_mod, reason = "the tests of the manual keep their copy private")]
mod manual;

pub const NOBODY: u32 = 65534;

/// Prints those of its arguments that it can connect to. `@` marks an abstract socket.
const CONNECT: &str = "import socket, sys
for path in sys.argv[1:]:
    if socket.socket(socket.AF_UNIX).connect_ex(path.replace('@', chr(0), path[0] == '@')) == 0:
        print(path)";
const PYTHON: &str = "/usr/bin/python3";

/// The block of the manual that has these words.
pub fn sample(language: &str, words: &str) -> String {
    manual::samples(language).into_iter().find(|it| it.contains(words)).expect(words)
}

/// A Dormer that runs as `user`, with its control socket outside its runtime folder.
struct Desktop {
    dormer: Option<Process>,
    home: Home,
    user: u32,
}

impl Desktop {
    fn start(user: u32) -> Self {
        let home = Home::new();
        fs::copy(env!("CARGO_BIN_EXE_dormer"), home.path("program")).unwrap();
        fs::write(home.path("config.toml"), "wayland.domain-sockets = ['other']").unwrap();
        fs::create_dir(home.path("run")).unwrap();
        for folder in ["", "run"] {
            chown(home.path(folder), Some(user), Some(user)).expect("this test needs root");
        }
        let mut desktop = Self { dormer: None, home, user };
        let mut run = desktop.command("./program run --backend headless --config config.toml");
        run.args(["--size", "64x64", "--renderer", "software"]);
        let log = fs::File::create(desktop.home.path("log")).unwrap();
        desktop.dormer = Some(Process(run.stderr(log).spawn().unwrap()));
        eventually("Dormer", || verdict(desktop.command("./program status").output().unwrap()));
        desktop
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.home.command(line);
        command.env("XDG_RUNTIME_DIR", self.home.path("run"));
        command.env("DORMER_SOCKET", self.home.path("control")).uid(self.user).gid(self.user);
        command
    }

    fn launch(&self) -> Command {
        self.command("./program launch --domain vm --")
    }

    fn listen(&self, name: &str) -> UnixListener {
        let path = self.home.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let socket = UnixListener::bind(&path).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o777)).unwrap();
        socket
    }
}

/// Runs the test's client in `command`, and returns the sockets that it reached.
fn reached(mut command: Command, sockets: &[String]) -> Vec<String> {
    let output = command.args([PYTHON, "-Sc", CONNECT]).args(sockets).output().unwrap();
    verdict(output).unwrap().lines().map(String::from).collect()
}

#[test]
fn its_program_reaches_its_own_sockets_and_none_of_dormers_others() {
    for user in [0, NOBODY] {
        let desktop = Desktop::start(user);
        let path = |name: &str| desktop.home.path(name).display().to_string();
        let kept = ["run/pipewire-0", "run/pulse/native", "run/swtpm.sock"];
        let others = ["run/consoles/pc.sock", "run/vbva/7.new", "run/bus"];
        let _servers = Vec::from_iter(kept.iter().chain(&others).map(|it| desktop.listen(it)));
        fs::write(path("run/pipewire-0.lock"), "").unwrap();

        let own = ["control", "run/wayland-1", "run/windows/other.sock"];
        let mut private = Vec::from_iter(own.into_iter().chain(others).map(path));
        let dormer = desktop.dormer.as_ref().unwrap().0.id();
        private.extend(["control".into(), format!("/proc/{dormer}/root{}", path("control"))]);
        let log = fs::read_to_string(path("log")).unwrap();
        let display = log.split_whitespace().find_map(|word| word.strip_prefix("DISPLAY=:"));
        private.extend(display.map(|number| format!("/tmp/.X11-unix/X{number}")));
        assert_eq!(reached(desktop.command("env"), &private), private);
        // Xwayland runs now. Before Linux 6.12 nothing could keep a program from its abstract socket.
        let in_kernel = Vec::from_iter(display.map(|number| format!("@/tmp/.X11-unix/X{number}")));
        assert_eq!(reached(desktop.command("env"), &in_kernel), [""; 0]);
        assert_eq!(reached(desktop.launch(), &private), [""; 0]);
        assert_eq!(reached(desktop.launch(), &kept.map(path)), kept.map(path));

        let mut unmounting = desktop.launch();
        let script = r#"umount -l control run/consoles; exec unshare -Urm sh -c \
            'umount -l control run/consoles; exec "$@"' sh "$@""#;
        unmounting.args(["sh", "-c", script, "sh"]);
        assert_eq!(reached(unmounting, &private), [""; 0]);

        let script = "ls control.state; id -u; echo mine >run/file; head -c 1 /dev/zero >/dev/null";
        let output = desktop.launch().args(["sh", "-ec", script]).output().unwrap();
        assert_eq!(verdict(output).unwrap(), format!("{user}\n"));
        assert_eq!(fs::read_to_string(path("run/file")).unwrap(), "mine\n");
    }
}

#[test]
fn root_launches_a_window_on_another_users_dormer_and_is_kept_from_its_other_sockets() {
    let desktop = Desktop::start(NOBODY);
    let launch = || {
        let mut command = desktop.launch();
        command.uid(0).gid(0).env_remove("XDG_RUNTIME_DIR");
        command
    };
    let private = ["control", "run/wayland-1", "run/windows/other.sock"].map(String::from);
    assert_eq!(reached(launch(), &private), [""; 0]);
    let _foot = Process(launch().args(["foot", "cat"]).stderr(Stdio::null()).spawn().unwrap());
    eventually("its window", || {
        let status = verdict(desktop.command("./program status").output().unwrap()).unwrap();
        if status.contains("vm/foot") { Ok(()) } else { Err(status) }
    });
}

#[test]
fn its_program_has_its_process_and_cannot_control_the_next_dormer_either() {
    let mut session = Session::start("", "--size 64x64");
    let script = "echo $$; read go; \"$0\" screenshot a.png 2>&1
        WAYLAND_DISPLAY=wayland foot touch a.png 2>/dev/null; kill -TERM $$";
    let mut command = session.command("dormer launch --domain vm -- sh -c");
    command.args([script, env!("CARGO_BIN_EXE_dormer")]);
    let mut program =
        Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(program.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), program.0.id().to_string());

    session.restart("--size 64x64");
    session.screenshot(None, None);
    writeln!(program.0.stdin.take().unwrap()).unwrap();
    assert_eq!(program.0.wait().unwrap().signal(), Some(15));
    assert!(!session.home.path("a.png").exists());
    assert!(lines.next().unwrap().starts_with("dormer: "));
}

#[test]
fn it_starts_nothing_that_it_cannot_confine() {
    let session = Session::start("", "--size 64x64");
    let launch = "dormer launch --domain vm -- touch started";
    let inside = session.command(launch).current_dir(session.home.path("consoles")).output();
    assert!(verdict(inside.unwrap()).unwrap_err().contains("start it in another folder"));

    let script = "echo 0 >/proc/sys/user/max_user_namespaces; exec \"$0\" \"$@\"";
    let mut command = session.command("unshare -Ur sh -ec");
    command.args([script, env!("CARGO_BIN_EXE_dormer")]).args(launch.split(' ').skip(1));
    let refusal = verdict(command.output().unwrap()).unwrap_err();
    assert!(refusal.contains("user.max_user_namespaces"), "{refusal}");
    assert!(!session.home.path("started").exists());
}
