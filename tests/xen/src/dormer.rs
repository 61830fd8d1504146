//! `dormer run`, in dom0 or a driver domain.

use dormer_ipc::{FullStatus, Graphics, Status};
use image::RgbImage;

use crate::{Observed, Shell};

pub struct Dormer<'a> {
    shell: &'a dyn Shell,
}

impl<'a> Dormer<'a> {
    pub fn start(shell: &'a dyn Shell, options: &str) -> Self {
        Self::start_with(shell, "", options)
    }

    pub fn start_configured(shell: &'a dyn Shell, config: &str, options: &str) -> Self {
        shell.run(&format!("cat >/tmp/dormer.toml <<'END'\n{config}\nEND"));
        Self::start(shell, &format!("--config /tmp/dormer.toml {options}"))
    }

    pub fn start_with(shell: &'a dyn Shell, environment: &str, options: &str) -> Self {
        shell.spawn("dormer", &format!("{environment} exec dormer run {options}"));
        shell.run(
            "until rig-status >/dev/null 2>&1; do\n\
               kill -0 $(</tmp/dormer.pid) || { cat /tmp/dormer.log; false; }; nap\n\
             done",
        );
        Self { shell }
    }

    /// Returns its log.
    pub fn stop(self) -> String {
        self.shell.stop("dormer")
    }

    pub fn log(&self) -> String {
        self.shell.run("cat /tmp/dormer.log")
    }

    pub fn graphics(&self) -> Graphics {
        self.full_status().graphics
    }

    pub fn full_status(&self) -> FullStatus {
        serde_json::from_str(&self.shell.run("rig-status")).unwrap()
    }

    pub fn screenshot(&self, options: &str) -> RgbImage {
        self.shell.until(&format!("dormer screenshot /tmp/screenshot.png {options}"));
        self.shell.read_png("/tmp/screenshot.png")
    }

    /// How many descriptors it has open, and how many mappings of Xen's devices.
    pub fn resources(&self) -> String {
        self.shell.run(
            "cd /proc/$(</tmp/dormer.pid); files=(fd/*) threads=(task/*)\n\
             echo ${#files[@]} descriptors, $(grep -c /dev/xen/ maps) mappings, ${#threads[@]} threads",
        )
    }
}

impl Observed for Dormer<'_> {
    fn status(&self) -> Status {
        serde_json::from_str(&self.shell.run("rig-status")).unwrap()
    }
}

impl Drop for Dormer<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.shell.report("cat /tmp/dormer.log; dormer status");
        }
    }
}
