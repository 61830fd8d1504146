//! The screen locks at the key press, and stays locked.

use std::fs;

use crate::actors::*;
use crate::fixture::*;
use crate::own_client::Program;

/// The locker never takes the lock.
const SLOW_LOCKER: &str = "session.locker = 'true'\n[wayland]\nvirtual-input = true";

#[track_caller]
fn expect_locked(session: &Session, vm: &mut Vm) {
    press(session, "a");
    assert_eq!(vm.keys(), [0u32; 0]);
    eventually("the guest to be hidden", || {
        (!has_colour(&session.screenshot(None, None), GREEN)).then_some(()).ok_or(())
    });
}

#[test]
fn the_screen_locks_before_the_locker_has_started() {
    let session = Session::start(SLOW_LOCKER, "--size 800x600");
    let mut vm = Vm::start(&session, "work", GREEN);
    press_super(&session, 'l');
    expect_locked(&session, &mut vm);
    unlock(&session);
    press(&session, "a");
    assert_eq!(vm.keys(), [KEY_A]);
}

#[test]
fn the_lock_outlasts_a_state_folder_that_is_lost_before_it_or_after_it() {
    for is_lost_first in [true, false] {
        let mut session = Session::start(SLOW_LOCKER, "--size 800x600");
        let lose = || fs::remove_dir_all(session.home.path("dormer.sock.state")).unwrap();
        if is_lost_first {
            lose();
            press_super(&session, 'l');
            session.restart("--size 800x600");
        } else {
            press_super(&session, 'l');
            lose();
            session.run("dormer restart").unwrap();
        }
        expect_locked(&session, &mut Vm::start(&session, "work", GREEN));
    }
}

#[test]
fn a_lock_that_no_locker_could_open_is_refused_with_the_cause() {
    // The fixture starts Dormer through `env`.
    let programs = Home::new();
    std::os::unix::fs::symlink("/usr/bin/env", programs.path("env")).unwrap();
    let path = [("PATH", programs.0.path().to_str().unwrap())];
    let session = Session::start_with(VIRTUAL_INPUT, "--size 800x600", &path);
    let mut vm = Vm::start(&session, "work", GREEN);
    press_super(&session, 'l');
    assert!(session.session().notice_text.unwrap().starts_with("Install swaylock"));
    press(&session, "a");
    assert_eq!(vm.keys(), [KEY_A]);
}

#[test]
fn a_kiosk_offers_the_lock_only_if_its_config_names_a_locker() {
    let config = format!("mode = 'kiosk'\nbindings.'Super+L' = 'lock'\n{VIRTUAL_INPUT}");
    let session = Session::start(&config, "--size 800x600");
    let mut vm = Vm::start(&session, "sign", GREEN);
    let is_offered = || Program::connect(&session).is_offered("ext_session_lock_manager_v1");
    press_super(&session, 'l');
    press(&session, "a");
    assert_eq!((is_offered(), vm.keys()), (false, vec![KEY_A]));

    session.reload(&format!("session.locker = 'true'\n{config}")).unwrap();
    press_super(&session, 'l');
    expect_locked(&session, &mut vm);
    // A locked screen can still be opened when the config no longer names a locker.
    session.reload(&config).unwrap();
    unlock(&session);
    assert!(!is_offered());
}
