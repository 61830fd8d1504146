//! A bad config never darkens or unlocks the screen, and one with no effect gets a warning.

use std::fs;

use dormer_ipc::{ConfigStatus, FullStatus, Request};
use rustix::process::{Pid, Signal, kill_process};

use crate::fixture::*;

const OPTIONS: &str = "--size 800x200";
const KIOSK: &str = "mode = 'kiosk'\n";

fn config_status(session: &Session) -> ConfigStatus {
    session.client().request::<FullStatus>(&Request::Status).unwrap().config
}

fn is_black(session: &Session) -> bool {
    session.screenshot(None, None).pixels().all(|pixel| pixel.0 == BLACK)
}

#[test]
fn reload_refuses_an_emptied_file_unless_there_were_no_settings() {
    let session = Session::start("", OPTIONS);
    session.reload("# nothing yet").unwrap();
    session.reload(KIOSK).unwrap();
    for blank in ["", "\u{feff} \n", "# mode = 'kiosk'\n[kiosk]"] {
        let refusal = session.reload(blank).unwrap_err();
        assert!(refusal.contains("config.toml has no settings in it; to go back"), "{refusal}");
        assert_eq!(session.status().mode, "kiosk");
    }
    assert!(
        session.run("dormer status").unwrap().contains("the config was not reloaded: config.toml")
    );
    session.reload("mode = \"tiled\"").unwrap();
    assert_eq!((session.status().mode.as_str(), config_status(&session).refusal), ("tiled", None));
}

#[test]
fn the_service_starts_from_the_last_config_that_worked_and_says_so() {
    let mut session = Session::start_as_service("mode = 'tiled'", OPTIONS);
    session.reload(&format!("{KIOSK}kiosk.holding-picture = 'holding.png'")).unwrap();
    let config = session.home.path("config.toml");
    type Spoil<'a> = &'a dyn Fn(&Session);
    let spoilers: [(&str, Spoil); 4] = [
        ("must be a PNG file", &|session| {
            fs::remove_file(session.home.path("holding.png")).unwrap()
        }),
        ("config.toml:1:8: unknown value `kisok`", &|_| {
            fs::write(&config, "mode = 'kisok'").unwrap()
        }),
        ("config.toml has no settings", &|_| fs::write(&config, "").unwrap()),
        ("cannot read config.toml", &|_| fs::remove_file(&config).unwrap()),
    ];
    for (cause, spoil) in spoilers {
        kill_process(Pid::from_child(&session.process.0), Signal::TERM).unwrap();
        session.process.0.wait().unwrap();
        spoil(&session);
        session.restart(OPTIONS);
        assert!(!is_black(&session), "the notice is missing");
        assert!(session.status().mode == "kiosk" && config_status(&session).is_last_good);
        for text in [session.log(), session.run("dormer status").unwrap()] {
            let line = text.lines().find(|line| line.contains("the last config that worked: "));
            assert!(line.unwrap().contains(cause), "{text}");
        }
    }
    session.reload(KIOSK).unwrap();
    assert!(!config_status(&session).is_last_good);
    eventually("the notice to go", || is_black(&session).then_some(()).ok_or(()));
}

#[test]
fn a_copy_in_the_first_format_is_used_for_its_own_file_alone_and_only_if_it_is_whole() {
    let mut session = Session::start_as_service(KIOSK, OPTIONS);
    let [config, copy] =
        ["config.toml", "var/last-good-config.toml"].map(|it| session.home.path(it));
    let first_format = format!("{KIOSK}\n# Dormer's copy, in format 1, of {}\n", config.display());
    assert_eq!(eventually("the copy", || fs::read_to_string(&copy)), first_format);
    fs::write(&config, "typo").unwrap();
    for unusable in [KIOSK, &first_format.replace("config.toml", "other.toml")] {
        session.kill();
        fs::write(&copy, unusable).unwrap();
        session.spawn_dormer(OPTIONS);
        assert_eq!(session.process.0.wait().unwrap().code(), Some(1));
    }
    fs::write(&copy, first_format).unwrap();
    session.restart(OPTIONS);
    assert_eq!(session.status().mode, "kiosk");
}

#[test]
fn outside_the_service_a_bad_file_is_passed_over_by_a_restart_and_stops_a_new_start() {
    let mut session = Session::start(KIOSK, OPTIONS);
    eventually("the copy", || {
        fs::metadata(session.home.path("dormer.sock.state/last-good-config.toml"))
    });
    fs::write(session.home.path("config.toml"), "mode = kiosk").unwrap();
    let output = session.command("dormer restart").output().unwrap();
    assert!(output.status.success());
    assert!(String::from_utf8(output.stderr).unwrap().contains("the last config that worked"));
    assert_eq!(session.status().mode, "kiosk");

    kill_process(Pid::from_child(&session.process.0), Signal::TERM).unwrap();
    session.process.0.wait().unwrap();
    session.spawn_dormer(OPTIONS);
    assert_eq!(session.process.0.wait().unwrap().code(), Some(1));
}

#[test]
fn names_that_match_nothing_and_unused_sections_get_a_warning_wherever_a_user_looks() {
    let session = Session::start("", OPTIONS);
    let config = "[kiosk]\nscreen = [{ match = {} }]\n[[rule]]\nmatch.domain = 'clustr'\noutput = 'HEADLES-1'";
    fs::write(session.home.path("config.toml"), config).unwrap();
    let expected = [
        "[kiosk] has no effect in tiled mode; it is for kiosk mode",
        "no output is called `HEADLES-1`; did you mean `HEADLESS-1`?",
        "no domain is called `clustr`; did you mean `cluster`?",
    ];
    for command in ["dormer check config.toml", "dormer reload"] {
        let output = session.command(command).output().unwrap();
        assert!(output.status.success());
        let printed = String::from_utf8(output.stderr).unwrap();
        assert_eq!(printed, format!("warning: {}\nwarning: {}\n", expected[0], expected[1]));
    }
    let _guest = session.guest("cluster", (64, 48));
    assert_eq!(config_status(&session).warnings, expected);
    for text in [session.log(), session.run("dormer status").unwrap()] {
        assert_eq!(expected.map(|warning| text.matches(warning).count()), [1; 3], "{text}");
    }
}

#[test]
fn the_example_configs_get_no_warning() {
    for name in ["ivi.toml", "kiosk.toml", "tiled.toml"] {
        let output = Home::new().command("dormer check").arg(example(name)).output().unwrap();
        assert_eq!(
            (output.status.success(), String::from_utf8(output.stderr).unwrap()),
            (true, "".into())
        );
    }
}
