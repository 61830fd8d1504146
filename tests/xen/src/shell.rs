//! Running commands in dom0 or a guest. `rig/rig-init` is the other end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use image::RgbImage;

use crate::eventually;

/// Commands that take longer are printed, to show where the suite's time goes.
const SLOW: Duration = Duration::from_secs(1);

/// What a script printed. It is an error if the script failed.
pub type Answer = Result<String, String>;

/// The answer to command `number`, once `transcript` has all of it.
pub fn find_answer(transcript: &[u8], number: u32) -> Option<Answer> {
    let transcript = String::from_utf8_lossy(transcript);
    let (_, rest) = transcript.split_once(&format!("@@{number}<"))?;
    let (output, rest) = rest.split_once(&format!("@@{number} "))?;
    let (status, output) = (rest.split_once(';')?.0, output.trim_end().to_owned());
    Some(if status == "0" { Ok(output) } else { Err(output) })
}

/// On one line and with no single quote, for `printf %b` to restore.
fn escape(script: &str) -> String {
    script.replace('\\', r"\\").replace('\n', r"\n").replace('\'', r"\x27")
}

pub trait Shell {
    /// Sends a line, and returns the answer to command `number`.
    fn exchange(&self, number: u32, line: &str) -> Answer;

    fn next_number(&self) -> u32;

    /// Runs a bash script under `set -e`, and returns what it printed.
    fn try_run(&self, script: &str) -> Answer {
        let (number, start) = (self.next_number(), Instant::now());
        let answer = self.exchange(number, &format!("{number} {}", escape(script)));
        if start.elapsed() > SLOW {
            eprintln!(
                "{:6.1?} {}",
                start.elapsed(),
                script.trim().lines().next().unwrap_or_default()
            );
        }
        answer
    }

    #[track_caller]
    fn run(&self, script: &str) -> String {
        self.try_run(script).unwrap_or_else(|output| panic!("`{script}` failed:\n{output}"))
    }

    /// Runs a script until it succeeds.
    #[track_caller]
    fn until(&self, script: &str) -> String {
        eventually(script, || self.try_run(script))
    }

    /// Starts a script in the background, with its output in `/tmp/NAME.log`.
    fn spawn(&self, name: &str, script: &str) {
        self.run(&format!("spawn {name} $'{}'", escape(script)));
    }

    /// Ends what [`Shell::spawn`] started, and returns its output.
    fn stop(&self, name: &str) -> String {
        self.run(&format!("stop {name}; echo \"$(</tmp/{name}.log)\""))
    }

    /// Prints what a script says, for a test that is failing already.
    fn report(&self, script: &str) {
        if let Ok(Ok(text) | Err(text)) = catch_unwind(AssertUnwindSafe(|| self.try_run(script))) {
            eprintln!("{text}");
        }
    }

    fn read_file(&self, path: &str) -> Vec<u8> {
        BASE64_STANDARD.decode(self.run(&format!("base64 -w0 {path}"))).unwrap()
    }

    fn read_png(&self, path: &str) -> RgbImage {
        image::load_from_memory(&self.read_file(path)).unwrap().into_rgb8()
    }
}
