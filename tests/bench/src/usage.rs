//! What another process has used of CPU time and memory.

use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result, bail};

/// The files behind the guests' pages: the simulator's, and those that the copying client reads.
const GUEST_FILES: [&str; 2] = ["dormer-sim-domain", crate::workload::FILE_NAME];

/// The time of all its threads, in user space and the kernel.
// `/proc` has nanoseconds only for the threads that are still there, and rustix lacks this clock.
#[allow(unsafe_code)]
pub fn cpu_time(process: u32) -> Result<Duration> {
    let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    // SAFETY: each call writes only through its last argument, which points at a local.
    let error = unsafe {
        match libc::clock_getcpuclockid(process.cast_signed(), &mut clock) {
            0 => (libc::clock_gettime(clock, &mut time) != 0).then(io::Error::last_os_error),
            code => Some(io::Error::from_raw_os_error(code)),
        }
    };
    match error {
        Some(error) => bail!("cannot read the CPU time of process {process}: {error}"),
        None => Ok(Duration::new(time.tv_sec as u64, time.tv_nsec as u32)),
    }
}

/// The time of its thread called `name`.
pub fn thread_time(process: u32, name: &str) -> Result<Duration> {
    for thread in fs::read_dir(format!("/proc/{process}/task"))? {
        let thread = thread?.path();
        if fs::read_to_string(thread.join("comm")).is_ok_and(|comm| comm.trim_end() == name) {
            let numbers = fs::read_to_string(thread.join("schedstat"))
                .context("cannot read a thread's time; the kernel needs CONFIG_SCHED_INFO")?;
            let running = numbers.split(' ').next().unwrap_or_default();
            return Ok(Duration::from_nanos(running.parse()?));
        }
    }
    bail!("process {process} has no thread called {name}")
}

/// Its proportional set size in MiB, without the guests' pages.
///
/// RSS would count a `wl_shm` buffer twice, in the client and in the compositor.
pub fn memory(process: u32) -> Result<f64> {
    let path = format!("/proc/{process}/smaps");
    let smaps = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    Ok(own_kibibytes(&smaps) as f64 / 1024.0)
}

fn own_kibibytes(smaps: &str) -> u64 {
    let (mut total, mut is_guests) = (0, false);
    for line in smaps.lines() {
        let mut words = line.split_whitespace();
        match words.next() {
            Some("Pss:") if !is_guests => {
                total += words.next().and_then(|size| size.parse().ok()).unwrap_or(0);
            }
            Some(word) if !word.ends_with(':') => {
                is_guests = GUEST_FILES.iter().any(|name| line.contains(&format!("/memfd:{name}")));
            }
            _ => {}
        }
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_leaves_out_the_guests_pages_and_nothing_else() {
        let smaps = "1000-2000 r-xp 0 fe:00 7 /usr/bin/dormer\nRss: 40 kB\nPss: 30 kB\n\
            2000-3000 r--s 0 00:01 8 /memfd:dormer-sim-domain (deleted)\nPss: 500 kB\n\
            3000-4000 rw-s 0 00:01 9 /memfd:wl_shm (deleted)\nPss: 4 kB\nPss_Dirty: 4 kB\n";
        assert_eq!(own_kibibytes(smaps), 34);
    }
}
