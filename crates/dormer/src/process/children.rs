//! Starts the session's programs, and ends them with it.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use anyhow::{Context, Result};
use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, Signal, WaitOptions, WaitStatus, getpid, kill_process, kill_process_group,
    test_kill_process, test_kill_process_group, waitpid,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::environment::Environment;
use super::family;

/// Holds a [`Handover`] as JSON across `exec`. The `2` is the format's version.
const EXEC_VARIABLE: &str = "DORMER_CHILDREN_2";
/// The first format: our own process id, the main program's or 0, and the others'. One that the
/// config has started is followed by `:` and its index there.
const FIRST_EXEC_VARIABLE: &str = "DORMER_CHILDREN_1";
/// A program that fails within this time and has shown nothing has failed to start.
const START_TIME: Duration = Duration::from_secs(10);
/// The shell's statuses for a program that cannot be run, and for one that is not there.
const NOT_EXECUTABLE: i32 = 126;
const NOT_FOUND: i32 = 127;

pub struct Children {
    pub environment: Environment,
    /// The command line's program.
    main: Option<Pid>,
    launched: Vec<Child>,
    /// The process groups whose first process has ended.
    leaderless: Vec<Pid>,
    /// Why launches have failed, until the user is told.
    failures: Vec<String>,
}

/// It leads a process group of its own.
struct Child {
    pid: Pid,
    script: String,
    /// `None` once it has shown something.
    starting_since: Option<Instant>,
    /// Whether it comes from `session.start`.
    is_listed: bool,
    /// When it was taken over from the last process, whose Wayland socket it has lost.
    adopted_at: Option<Instant>,
}

/// The children that a program leaves to the one that replaces it.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Handover {
    /// A child process sees the variable too, and must ignore it.
    parent: i32,
    main: Option<i32>,
    /// Each with its command, if `session.start` has started it.
    launched: Vec<(i32, Option<String>)>,
}

impl Handover {
    /// `scripts` is `session.start`, which the first format refers to.
    fn read(scripts: &[String]) -> Option<Self> {
        // A program that writes the first format passes on a stale list in the second.
        let first =
            env::var(FIRST_EXEC_VARIABLE).ok().and_then(|it| Self::parse_first(&it, scripts));
        let second = env::var(EXEC_VARIABLE).ok().and_then(|it| serde_json::from_str(&it).ok());
        first.into_iter().chain(second).find(|it| it.parent == getpid().as_raw_pid())
    }

    fn parse_first(list: &str, scripts: &[String]) -> Option<Self> {
        let mut words = list.split(' ');
        let (parent, main) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        let entry = |word: &str| {
            let (pid, index) = word.split_once(':').unwrap_or((word, ""));
            let script = index.parse().ok().and_then(|index: usize| scripts.get(index));
            Some((pid.parse().ok()?, script.cloned()))
        };
        Some(Self {
            parent,
            main: (main != 0).then_some(main),
            launched: words.filter_map(entry).collect(),
        })
    }

    fn lists(&self, child: Pid) -> bool {
        let pid = child.as_raw_pid();
        self.main == Some(pid) || self.launched.iter().any(|it| it.0 == pid)
    }
}

/// Reaps the children that the last program's threads were waiting for, such as Xwayland. Call it
/// before this program starts any.
pub fn reap_strays() {
    let handover = Handover::read(&[]);
    for child in family::children() {
        if !handover.as_ref().is_some_and(|it| it.lists(child)) {
            let wait = move || retry_on_intr(|| waitpid(Some(child), WaitOptions::empty()));
            let _ = thread::Builder::new().name("reaper".into()).spawn(wait);
        }
    }
}

impl Children {
    pub fn new(environment: Environment) -> Self {
        let (main, launched, leaderless, failures) = Default::default();
        Self { environment, main, launched, leaderless, failures }
    }

    /// Lists the children for the program that will replace this one.
    pub fn pass_on(&self, successor: &mut Command) {
        let entry = |it: &Child| (it.pid.as_raw_pid(), it.is_listed.then(|| it.script.clone()));
        let handover = Handover {
            parent: getpid().as_raw_pid(),
            main: self.main.map(Pid::as_raw_pid),
            launched: self.launched.iter().map(entry).collect(),
        };
        successor.env_remove(FIRST_EXEC_VARIABLE).env(EXEC_VARIABLE, json!(handover).to_string());
    }

    /// Starts the config's programs. After `exec` it takes over the children instead, and starts
    /// again those that end with their connection and are still listed. The main program is told to end.
    pub fn start_session(&mut self, scripts: &[String]) {
        let Some(Handover { main, launched, .. }) = Handover::read(scripts) else {
            for script in scripts {
                self.start(script);
            }
            return;
        };
        for (number, script) in launched.into_iter().chain(main.map(|main| (main, None))) {
            let Some(pid) = Pid::from_raw(number.max(0)) else { continue };
            if main == Some(number) {
                let _ = kill_process(pid, Signal::TERM);
            }
            let is_listed = script.as_ref().is_some_and(|script| scripts.contains(script));
            let (script, adopted_at) = (script.unwrap_or_default(), Some(Instant::now()));
            self.launched.push(Child { pid, script, starting_since: None, is_listed, adopted_at });
        }
        self.reap();
    }

    /// Starts the command line's program.
    pub fn launch_main(&mut self, command: &[OsString]) -> Result<()> {
        if let Some((program, arguments)) = command.split_first() {
            let child = self.spawn(Command::new(program).args(arguments));
            self.main = Some(child.with_context(|| format!("cannot start {}", program.display()))?);
        }
        Ok(())
    }

    /// Runs a shell command, with a token by which its window can ask for the keyboard.
    pub fn launch(&mut self, script: &str, token: Option<&str>) -> Option<Pid> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", script]).stdin(Stdio::null()).process_group(0);
        for name in ["XDG_ACTIVATION_TOKEN", "DESKTOP_STARTUP_ID"] {
            shell.envs(token.map(|token| (name, token)));
        }
        let pid = self.spawn(&mut shell).inspect_err(|error| self.fail(script, error)).ok()?;
        let (script, starting_since) = (script.to_owned(), Some(Instant::now()));
        self.launched.push(Child {
            pid,
            script,
            starting_since,
            is_listed: false,
            adopted_at: None,
        });
        Some(pid)
    }

    pub fn is_running(&self, script: &str) -> bool {
        self.launched.iter().any(|child| child.script == script)
    }

    /// The process group of a launch that a process has come from.
    pub fn group_of(&self, process: Pid) -> Option<Pid> {
        let group = family::group_of(process)?;
        let mut groups = self.launched.iter().map(|child| &child.pid).chain(&self.leaderless);
        groups.find(|&&it| it == group).copied()
    }

    /// Takes note that a process has a window or a panel.
    pub fn note_shown(&mut self, process: Pid) {
        let group = self.group_of(process);
        let children = self.launched.iter_mut().filter(|child| Some(child.pid) == group);
        children.for_each(|child| child.starting_since = None);
    }

    pub fn take_failure(&mut self) -> Option<String> {
        self.failures.drain(..).next()
    }

    /// Reaps the children that have ended. Returns the main program's status if it is one of them.
    pub fn reap(&mut self) -> Option<ExitCode> {
        let try_wait = |pid| waitpid(Some(pid), WaitOptions::NOHANG);
        for child in std::mem::take(&mut self.launched) {
            match try_wait(child.pid) {
                Ok(None) => self.launched.push(child),
                Ok(Some((_, status))) => self.note_end(child, exit_code(status)),
                Err(_) => {}
            }
        }
        self.forget_empty_groups();
        let (_, status) = try_wait(self.main?).ok()??;
        self.main = None;
        Some(ExitCode::from(exit_code(status) as u8))
    }

    /// Tells every program to end, with all that it has started.
    pub fn end_session(&mut self) {
        self.forget_empty_groups();
        for &group in self.launched.iter().map(|child| &child.pid).chain(&self.leaderless) {
            let _ = kill_process_group(group, Signal::TERM);
        }
        self.main.into_iter().for_each(|main| _ = kill_process(main, Signal::TERM));
    }

    fn start(&mut self, script: &str) {
        if self.launch(script, None).is_some()
            && let Some(child) = self.launched.last_mut()
        {
            child.is_listed = true;
        }
    }

    fn note_end(
        &mut self,
        Child { pid, script, starting_since, is_listed, adopted_at }: Child,
        code: i32,
    ) {
        self.leaderless.push(pid);
        let is_recent = |time: Option<Instant>| time.is_some_and(|it| it.elapsed() < START_TIME);
        match code {
            _ if is_listed && is_recent(adopted_at) => self.start(&script),
            _ if code == 0 || !is_recent(starting_since) => {}
            NOT_FOUND => self.fail(&script, "the program is not installed, or not in PATH"),
            NOT_EXECUTABLE => self.fail(&script, "the program is not executable"),
            _ => self.fail(
                &script,
                format!("it ended with status {code}; Dormer's log has its messages"),
            ),
        }
    }

    fn fail(&mut self, script: &str, reason: impl std::fmt::Display) {
        tracing::warn!("cannot start `{script}`: {reason}");
        self.failures.push(format!("{script}: {reason}"));
    }

    /// If a process has a group's id now, the kernel has reused it, so the group is no longer ours.
    fn forget_empty_groups(&mut self) {
        self.leaderless
            .retain(|&it| test_kill_process_group(it).is_ok() && test_kill_process(it).is_err());
    }

    fn spawn(&self, command: &mut Command) -> io::Result<Pid> {
        self.environment.apply(command.env_remove(EXEC_VARIABLE).env_remove(FIRST_EXEC_VARIABLE));
        command.spawn().map(|child| Pid::from_child(&child))
    }
}

pub fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|folder| folder.join(program).is_file())
}

fn exit_code(status: WaitStatus) -> i32 {
    status.exit_status().or(status.terminating_signal().map(|signal| 128 + signal)).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_formats_of_the_list_of_children_are_read() {
        let launched = vec![(14, None), (15, Some("foot".into()))];
        let expected = Handover { parent: 712, main: Some(9), launched };
        assert_eq!(
            [FIRST_EXEC_VARIABLE, EXEC_VARIABLE],
            ["DORMER_CHILDREN_1", "DORMER_CHILDREN_2"]
        );
        let first = Handover::parse_first("712 9 14 15:1", &["mako".into(), "foot".into()]);
        assert_eq!(first.unwrap(), expected);
        assert_eq!(Handover::parse_first("712 0", &[]).unwrap().main, None);
        let second = r#"{"parent":712,"main":9,"launched":[[14,null],[15,"foot"]]}"#;
        assert_eq!(serde_json::from_str::<Handover>(second).unwrap(), expected);
    }
}
