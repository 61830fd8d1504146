//! A log of recent crashes, so that the state which causes one is not resumed for ever.
//!
//! A handler for the fatal signals appends the time and the thread's name. SIGKILL is not logged,
//! as it says nothing about the state.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;
use std::{mem, ptr};

use dormer_base::clock::{self, Time};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Starts the file, and has its format's version.
const HEADER: &[u8] = b"DormerCrashes 1\n";
const FATAL_SIGNALS: [i32; 5] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGABRT];
/// A crash that kept state causes comes back as soon as that state is used, or for a hang when the
/// watchdog sees it. Two crashes that are further apart are taken to be unrelated.
const REPEAT_WITHIN: Duration = Duration::from_secs(20);
const ENTRIES_MAX: usize = 8;

static LOG: OnceLock<File> = OnceLock::new();

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Crash {
    time_ns: u64,
    /// Padded with zeros, as the kernel gives it.
    thread: [u8; 16],
}

/// The crashes of earlier processes, from the oldest on.
#[derive(Clone, Default)]
pub struct Crashes(Vec<Crash>);

impl Crashes {
    pub(crate) fn read(path: &Path) -> Self {
        let file = fs::read(path).unwrap_or_default();
        let entries = file.strip_prefix(HEADER).unwrap_or_default().chunks(size_of::<Crash>());
        let mut crashes: Vec<_> = entries.flat_map(Crash::read_from_bytes).collect();
        // A time that is yet to come is from another boot.
        crashes.retain(|crash| Time::from_nanos(crash.time_ns) <= clock::now());
        crashes.drain(..crashes.len().saturating_sub(ENTRIES_MAX));
        Self(crashes)
    }

    /// Whether there have been two crashes in quick succession since `start`, on threads whose
    /// names pass `is_suspect`.
    pub fn have_repeated(&self, start: Time, is_suspect: impl Fn(&str) -> bool) -> bool {
        let suspect = |crash: &&Crash| {
            is_suspect(String::from_utf8_lossy(&crash.thread).trim_end_matches('\0'))
        };
        let times = self.0.iter().filter(suspect).map(|crash| Time::from_nanos(crash.time_ns));
        let times: Vec<_> = times.filter(|&time| time >= start).collect();
        times.windows(2).any(|pair| pair[1].saturating_sub(pair[0]) <= REPEAT_WITHIN)
    }

    pub(crate) fn start_log(&self, path: &Path) -> io::Result<()> {
        let mut options = File::options();
        let mut file = options.write(true).create(true).truncate(true).mode(0o600).open(path)?;
        file.write_all(&[HEADER, self.0.as_bytes()].concat())?;
        LOG.get_or_init(|| file);
        for signal in FATAL_SIGNALS {
            // SAFETY: all zeros is a valid `sigaction`, and the handler is async-signal-safe.
            let result = unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                action.sa_sigaction = log_crash as extern "C" fn(i32) as usize;
                // The standard library gives each thread a stack for this, in case its own is full.
                action.sa_flags = libc::SA_ONSTACK | libc::SA_RESETHAND;
                libc::sigaction(signal, &action, ptr::null_mut())
            };
            if result != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(())
    }
}

extern "C" fn log_crash(signal: i32) {
    let mut crash = Crash { time_ns: clock::now().as_nanos() as u64, thread: [0; 16] };
    // SAFETY: the kernel writes at most 16 bytes.
    unsafe { libc::prctl(libc::PR_GET_NAME, crash.thread.as_mut_ptr()) };
    if let Some(log) = LOG.get() {
        let _ = rustix::io::write(log, crash.as_bytes());
    }
    // SAFETY: this touches no memory. The signal has its default action again, and ends the process.
    unsafe { libc::raise(signal) };
}
