//! The xenbus life cycle, as a decision on what XenStore says now.
//!
//! Neither side sees every state that the other passes through, so nothing here depends on a
//! sequence of them.

use dormer_protocol::xenbus::State;

use crate::device::Kind;

#[derive(Clone, Copy, Debug)]
pub struct Situation {
    pub kind: Kind,
    pub online: bool,
    pub backend: State,
    pub frontend: State,
    /// The frontend's `state` has been written since the last look, perhaps with the same value.
    pub frontend_wrote: bool,
    /// An input frontend has published another page than the one that is mapped.
    pub has_new_page: bool,
    /// This process has announced the device. Until then `backend` may be a dead backend's word.
    pub announced: bool,
    /// Its last connection ended in a fault.
    pub failed: bool,
}

/// Every step but `Stay` begins by unmapping whatever is mapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Stay,
    /// Write InitWait, even over InitWait.
    Announce,
    /// Map the rings and write Connected, or Closed if that fails.
    Connect,
    /// Move to this state.
    Leave(State),
}

pub fn next_step(situation: Situation) -> Step {
    let Situation { kind, backend, frontend, frontend_wrote, failed, .. } = situation;
    match frontend {
        _ if !situation.online => Step::Leave(State::Closed),
        // A guest that is powering off reacts to Closing alone, so hold it.
        State::Closing => Step::Leave(State::Closing),
        // After a fault it would come straight back, and fail again.
        State::Closed if failed => Step::Leave(State::Closed),
        State::Initialised if kind == Kind::Input && failed && frontend_wrote => Step::Announce,
        // Linux's input driver goes from Closed straight to Initialised, and gives up if it then
        // finds us closed.
        State::Closed if kind == Kind::Input && backend == State::InitWait => Step::Stay,
        State::Closed if kind == Kind::Input => Step::Announce,
        State::Closed | State::Unknown => Step::Leave(State::Closed),
        _ if !situation.announced => Step::Announce,
        // After a restart, Linux may get here long after it saw InitWait, and wants it again.
        State::Initialising if frontend_wrote && kind != Kind::Camera => Step::Announce,
        // Its camera driver, though, makes new rings each time that it sees InitWait.
        State::Initialising if backend != State::InitWait => Step::Announce,
        State::Initialised if backend == State::InitWait => Step::Connect,
        // It also keeps its page when we restart, and does not wait for us to take it.
        State::Connected if kind == Kind::Input && backend == State::InitWait => Step::Connect,
        // After suspend to RAM it publishes a new page and port, with no Closing before.
        State::Initialised | State::Connected if situation.has_new_page => Step::Connect,
        State::Reconfiguring => Step::Leave(backend),
        _ if backend == State::Closing => Step::Leave(State::Closed),
        _ => Step::Stay,
    }
}

#[cfg(test)]
mod tests {
    use State::*;

    use super::*;

    fn seen(backend: State, frontend: State) -> Situation {
        Situation {
            kind: Kind::Display,
            online: true,
            backend,
            frontend,
            frontend_wrote: false,
            has_new_page: false,
            announced: true,
            failed: false,
        }
    }

    fn step(backend: State, frontend: State) -> Step {
        next_step(seen(backend, frontend))
    }

    #[test]
    fn a_new_device_is_announced_and_then_connects() {
        let new = Situation { announced: false, ..seen(Initialising, Initialising) };
        assert_eq!(next_step(new), Step::Announce);
        assert_eq!(step(InitWait, Initialising), Step::Stay);
        assert_eq!(step(InitWait, Initialised), Step::Connect);
        assert_eq!(step(Connected, Initialised), Step::Stay);
        assert_eq!(step(Connected, Connected), Step::Stay);
    }

    #[test]
    fn an_offline_device_closes_whatever_its_frontend_does() {
        for frontend in [Unknown, Initialising, Initialised, Connected, Closing, Reconfiguring] {
            let offline = Situation { online: false, ..seen(Closing, frontend) };
            assert_eq!(next_step(offline), Step::Leave(Closed));
        }
    }

    #[test]
    fn closing_is_held_until_the_frontend_has_closed_or_gone() {
        assert_eq!(step(Connected, Closing), Step::Leave(Closing));
        assert_eq!(step(Closing, Closing), Step::Leave(Closing));
        assert_eq!(step(Closing, Closed), Step::Leave(Closed));
        assert_eq!(step(Closing, Unknown), Step::Leave(Closed));
    }

    #[test]
    fn a_reloaded_driver_or_a_new_kernel_starts_over() {
        for backend in [Connected, Closing, Closed] {
            assert_eq!(step(backend, Initialising), Step::Announce);
        }
    }

    #[test]
    fn after_a_restart_the_stale_connection_is_ignored() {
        let found = Situation { announced: false, ..seen(Connected, Connected) };
        assert_eq!(next_step(found), Step::Announce);
        assert_eq!(step(InitWait, Connected), Step::Stay);
        assert_eq!(step(InitWait, Reconfiguring), Step::Leave(InitWait));
        let late = Situation { frontend_wrote: true, ..seen(InitWait, Initialising) };
        assert_eq!(next_step(late), Step::Announce);
        assert_eq!(next_step(Situation { kind: Kind::Camera, ..late }), Step::Stay);
    }

    #[test]
    fn an_input_device_connects_without_a_handshake_and_is_ready_for_a_reload() {
        let step = |backend, frontend| {
            next_step(Situation { kind: Kind::Input, ..seen(backend, frontend) })
        };
        assert_eq!(step(InitWait, Initialised), Step::Connect);
        assert_eq!(step(InitWait, Connected), Step::Connect);
        assert_eq!(step(Connected, Closing), Step::Leave(Closing));
        assert_eq!(step(Closing, Closed), Step::Announce);
        assert_eq!(step(InitWait, Closed), Step::Stay);

        let failed = |frontend| Situation {
            kind: Kind::Input,
            failed: true,
            frontend_wrote: true,
            ..seen(Closed, frontend)
        };
        assert_eq!(next_step(failed(Closed)), Step::Leave(Closed));
        assert_eq!(next_step(failed(Initialised)), Step::Announce);
    }

    #[test]
    fn an_input_device_connects_again_when_its_guest_resumes() {
        for frontend in [Initialised, Connected] {
            let resumed =
                Situation { kind: Kind::Input, has_new_page: true, ..seen(Connected, frontend) };
            assert_eq!(next_step(resumed), Step::Connect);
        }
    }

    #[test]
    fn a_device_that_failed_is_not_retried_until_its_frontend_starts_over() {
        assert_eq!(step(Closed, Initialised), Step::Stay);
        assert_eq!(step(Closed, Connected), Step::Stay);
    }
}
