//! Xen's toolstack.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc::Sender;
use std::thread;

use anyhow::{Context, ensure};
use rustix::fs::{MemfdFlags, memfd_create};

use super::Event;
use super::config::Config;

/// xl wants a plain file, and gets the text that was checked as its standard input.
const CONFIG: &str = "/proc/self/fd/0";
const SHUTDOWN_REBOOT: u32 = 1;

pub struct Xl {
    pub program: PathBuf,
}

impl Xl {
    pub fn run(&self, arguments: &[&str]) -> anyhow::Result<()> {
        let output = self.command(arguments).output().with_context(|| self.cannot_run())?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let command = arguments.join(" ");
        ensure!(output.status.success(), "`xl {command}` failed: {}", complaint.trim());
        Ok(())
    }

    /// Starts building a paused guest. xl stays until the guest stops, and does what the config
    /// says for that. Only what it prints tells a reboot from a power-off, as the domain is gone
    /// before anyone else could ask.
    pub fn create(&self, config: &Config, events: Sender<Event>) -> anyhow::Result<()> {
        let mut text = File::from(memfd_create("xl.cfg", MemfdFlags::CLOEXEC)?);
        text.write_all(config.text.as_bytes())?;
        let (output, input) = io::pipe()?;
        let mut xl = (self.command(&["create", "-q", "-p", "-F", CONFIG]))
            .stdin(text)
            .stdout(input.try_clone()?)
            .stderr(input)
            .spawn()
            .with_context(|| self.cannot_run())?;

        let path = config.path.display().to_string();
        thread::spawn(move || {
            for line in BufReader::new(output).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line).replace(CONFIG, &path);
                match interpret(&line) {
                    Some(event) => _ = events.send(event),
                    None => tracing::info!("xl: {line}"),
                }
            }
            let _ = xl.wait();
            let _ = events.send(Event::XlExited);
        });
        Ok(())
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        // Out of Ctrl-C's reach, which would leave a domain half built.
        command.args(arguments).stdin(Stdio::null()).process_group(0);
        command
    }

    fn cannot_run(&self) -> String {
        format!("cannot run {}; this command is for root in Xen's dom0", self.program.display())
    }
}

fn interpret(line: &str) -> Option<Event> {
    if let Some(rest) = line.strip_prefix("Waiting for domain ") {
        let (domain, _) = rest.rsplit_once("(domid ")?.1.split_once(')')?;
        return domain.parse().ok().map(Event::Created);
    }
    let (_, reason) = line.strip_prefix("Domain ")?.split_once(" has shut down, reason code ")?;
    (reason.split(' ').next()?.parse() == Ok(SHUTDOWN_REBOOT)).then_some(Event::Rebooted)
}
