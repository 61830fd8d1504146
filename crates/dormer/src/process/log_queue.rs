//! Keeps a reader of standard error that has stopped from stopping Dormer.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;
use std::{mem, panic, thread};

use dormer_base::lock;
use rustix::fs::{FileType, fstat};

const QUEUED_MAX: usize = 256 << 10;
/// How long the last lines may hold up an exit or a restart.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(250);

/// `None` while lines are written directly.
static QUEUE: Mutex<Option<Queue>> = Mutex::new(None);
static CHANGED: Condvar = Condvar::new();

#[derive(Default)]
struct Queue {
    text: Vec<u8>,
    dropped_lines: u64,
    is_writing: bool,
}

/// Standard error, through the queue if there is one. Each write is kept or dropped whole.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &mut *lock(&QUEUE) {
            Some(queue) if queue.text.len() + line.len() > QUEUED_MAX => queue.dropped_lines += 1,
            Some(queue) => {
                queue.text.extend(line);
                CHANGED.notify_all();
            }
            None => _ = io::stderr().write_all(line),
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Has a thread write the log and panics from now on. A regular file has no reader to wait for.
pub fn start() {
    let kind = fstat(io::stderr()).map(|stream| FileType::from_raw_mode(stream.st_mode));
    if kind == Ok(FileType::RegularFile)
        || thread::Builder::new().name("log".into()).spawn(write_queued).is_err()
    {
        return;
    }
    *lock(&QUEUE) = Some(Queue::default());
    panic::set_hook(Box::new(|panic| {
        let (thread, trace) = (thread::current(), Backtrace::capture());
        let mut text = format!("thread '{}' {panic}\n", thread.name().unwrap_or("<unnamed>"));
        if trace.status() == BacktraceStatus::Captured {
            text += &trace.to_string();
        }
        let _ = Stderr.write_all(text.as_bytes());
    }));
}

/// Gives the queued lines a moment to get out. Call it before the program ends.
pub fn flush() {
    let is_busy = |queue: &mut Option<Queue>| {
        queue.as_ref().is_some_and(|it| it.is_writing || !it.text.is_empty())
    };
    drop(CHANGED.wait_timeout_while(lock(&QUEUE), FLUSH_TIMEOUT, is_busy));
}

fn write_queued() {
    loop {
        let Queue { text, dropped_lines, .. } = take_queued();
        // Line by line, so that the lines of a child do not land in the middle of one.
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            let _ = io::stderr().write_all(line);
        }
        if dropped_lines > 0 {
            tracing::warn!("{dropped_lines} lines were dropped, as nothing was reading the log");
        }
    }
}

fn take_queued() -> Queue {
    let mut guard = lock(&QUEUE);
    loop {
        if let Some(queue) = &mut *guard {
            if !queue.text.is_empty() {
                return mem::replace(queue, Queue { is_writing: true, ..Queue::default() });
            }
            queue.is_writing = false;
            CHANGED.notify_all();
        }
        guard = CHANGED.wait(guard).unwrap_or_else(PoisonError::into_inner);
    }
}
