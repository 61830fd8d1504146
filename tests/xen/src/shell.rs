//! Running commands in dom0 or a guest. `rig/rig-init` is the other end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use image::RgbImage;

use crate::eventually;

/// Commands that take longer are printed, to show where the suite's time goes.
const SLOW: Duration = Duration::from_secs(1);

pub trait Shell {
    /// Sends a line, and returns the answer that starts with `@@number `, less that start.
    fn exchange(&self, number: u32, line: &str) -> String;

    fn next_number(&self) -> u32;

    /// Runs a bash script under `set -e`, and returns what it printed.
    fn try_run(&self, script: &str) -> Result<String, String> {
        let (number, start) = (self.next_number(), Instant::now());
        let answer = self.exchange(number, &format!("{number} {}", BASE64_STANDARD.encode(script)));
        let (status, output) = answer.split_once(' ').unwrap();
        let output = BASE64_STANDARD.decode(output.trim()).unwrap();
        let output = String::from_utf8_lossy(&output).trim_end().to_owned();
        if start.elapsed() > SLOW {
            println!(
                "{:6.1?} {}",
                start.elapsed(),
                script.trim().lines().next().unwrap_or_default()
            );
        }
        if status == "0" { Ok(output) } else { Err(output) }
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
        self.run(&format!(
            "cat >/tmp/{name}.sh <<'END'\n{script}\nEND\n\
             setsid bash /tmp/{name}.sh >/tmp/{name}.log 2>&1 &\n\
             echo $! >/tmp/{name}.pid"
        ));
    }

    /// Ends what [`Shell::spawn`] started, and returns its output.
    fn stop(&self, name: &str) -> String {
        self.run(&format!(
            "session=$(</tmp/{name}.pid); pkill -s $session || true\n\
             while pgrep -r RSD -s $session >/dev/null; do sleep 0.05; done; cat /tmp/{name}.log"
        ))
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
