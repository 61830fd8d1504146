//! Starts the session's programs, and ends them with it.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};
use std::{env, io};

use anyhow::{Context, Result};
use rustix::process::{
    Pid, Signal, WaitOptions, WaitStatus, getpid, kill_process, kill_process_group,
    test_kill_process, test_kill_process_group, waitpid,
};

use super::environment::Environment;

/// Lists the children across `exec`: our own process id, the main program's or 0, and the others'.
/// One that the config has started is followed by `:` and its index there. The `1` is the format's version.
const EXEC_VARIABLE: &str = "DORMER_CHILDREN_1";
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
    /// Its index in the config's list.
    index: Option<usize>,
    /// When it was taken over from the last process, whose Wayland socket it has lost.
    adopted_at: Option<Instant>,
}

impl Children {
    pub fn new(environment: Environment) -> Self {
        let (main, launched, leaderless, failures) = Default::default();
        Self { environment, main, launched, leaderless, failures }
    }

    /// Lists the children for the program that will replace this one.
    pub fn pass_on(&self, successor: &mut Command) {
        let entry = |child: &Child| match child.index {
            Some(index) => format!("{}:{index}", child.pid),
            None => child.pid.to_string(),
        };
        let first = [Some(getpid()), self.main].map(|pid| Pid::as_raw(pid).to_string());
        let all = Vec::from_iter(first.into_iter().chain(self.launched.iter().map(entry)));
        successor.env(EXEC_VARIABLE, all.join(" "));
    }

    /// Starts the config's programs. After `exec` it takes over the children instead, and starts
    /// again those that end with their connection. The main program is told to end.
    pub fn start_session(&mut self, scripts: &[String]) {
        let list = env::var(EXEC_VARIABLE).unwrap_or_default();
        let mut entries = list.split(' ').map(|entry| {
            let (pid, index) = entry.split_once(':').unwrap_or((entry, ""));
            Some((Pid::from_raw(pid.parse::<u32>().ok()?.try_into().ok()?)?, index.parse().ok()))
        });
        if entries.next().flatten() != Some((getpid(), None)) {
            return (0..).zip(scripts).for_each(|(index, script)| self.start(index, script));
        }
        let main = entries.next().flatten().inspect(|it| _ = kill_process(it.0, Signal::TERM));
        for (pid, index) in entries.flatten().chain(main) {
            let script = index.and_then(|index: usize| scripts.get(index));
            let (index, script) = (script.and(index), script.cloned().unwrap_or_default());
            let adopted_at = Some(Instant::now());
            self.launched.push(Child { pid, script, starting_since: None, index, adopted_at });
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
        self.launched.push(Child { pid, script, starting_since, index: None, adopted_at: None });
        Some(pid)
    }

    pub fn is_running(&self, script: &str) -> bool {
        self.launched.iter().any(|child| child.script == script)
    }

    /// The process group of a launch that a process has come from.
    pub fn group_of(&self, process: Pid) -> Option<Pid> {
        let group = super::family::group_of(process)?;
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

    fn start(&mut self, index: usize, script: &str) {
        let pid = self.launch(script, None);
        let children = self.launched.iter_mut().filter(|child| Some(child.pid) == pid);
        children.for_each(|child| child.index = Some(index));
    }

    fn note_end(
        &mut self,
        Child { pid, script, starting_since, index, adopted_at }: Child,
        code: i32,
    ) {
        self.leaderless.push(pid);
        let is_recent = |time: Option<Instant>| time.is_some_and(|it| it.elapsed() < START_TIME);
        match (index.filter(|_| is_recent(adopted_at)), code) {
            (Some(index), _) => self.start(index, &script),
            _ if code == 0 || !is_recent(starting_since) => {}
            (_, NOT_FOUND) => self.fail(&script, "the program is not installed, or not in PATH"),
            (_, NOT_EXECUTABLE) => self.fail(&script, "the program is not executable"),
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

    /// A process that has the group's number shows that the number has been given out again.
    fn forget_empty_groups(&mut self) {
        self.leaderless
            .retain(|&it| test_kill_process_group(it).is_ok() && test_kill_process(it).is_err());
    }

    fn spawn(&self, command: &mut Command) -> io::Result<Pid> {
        self.environment.apply(command.env_remove(EXEC_VARIABLE));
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
