//! A thread with an event loop, which starts over after an error or a panic.

use std::cell::Cell;
use std::io;
use std::os::fd::AsFd;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use calloop::generic::Generic;
use calloop::ping::{Ping, make_ping};
use calloop::{EventLoop, Interest, LoopHandle, Mode, PostAction};

pub const RETRY_AFTER_ERROR: Duration = Duration::from_secs(1);

/// Dropping this ends the thread and waits for it.
pub struct Worker {
    shifts: Arc<Shifts>,
    thread: Option<JoinHandle<()>>,
}

/// What a thread shares with its owner from one start to the next.
#[derive(Default)]
pub struct Shifts {
    stop: AtomicBool,
    waker: Mutex<Option<Ping>>,
}

/// One start. It has a loop of its own, so nothing that the last one registered lingers.
pub struct Shift<'a> {
    shifts: &'a Shifts,
    event_loop: EventLoop<'static, ()>,
    waker: Ping,
}

impl Worker {
    pub fn spawn(name: String, body: impl FnOnce(&Shifts) + Send + 'static) -> io::Result<Self> {
        let shifts = Arc::new(Shifts::default());
        let its_shifts = shifts.clone();
        let thread = thread::Builder::new().name(name).spawn(move || body(&its_shifts))?;
        Ok(Self { shifts, thread: Some(thread) })
    }

    /// Between shifts there is nobody to wake, and the next one looks at everything anyway.
    pub fn wake(&self) {
        self.shifts
            .waker
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .for_each(Ping::ping);
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shifts.stop.store(true, Ordering::Release);
        self.wake();
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}

impl Shifts {
    /// Runs `work` until the worker is dropped. Each time that it fails, tells `report` why.
    pub fn repeat(
        &self,
        mut work: impl FnMut(Shift) -> io::Result<()>,
        mut report: impl FnMut(&str),
    ) {
        while !self.is_stopped() {
            match panic::catch_unwind(AssertUnwindSafe(|| work(self.begin()?))) {
                Ok(Ok(())) => return,
                Ok(Err(error)) => report(&error.to_string()),
                Err(_) => report("its thread panicked, which is a bug in Dormer"),
            }
            let retry = Instant::now() + RETRY_AFTER_ERROR;
            while !self.is_stopped() && Instant::now() < retry {
                thread::park_timeout(retry.saturating_duration_since(Instant::now()));
            }
        }
    }

    fn begin(&self) -> io::Result<Shift<'_>> {
        let (event_loop, (waker, wakes)) = (EventLoop::try_new()?, make_ping()?);
        event_loop.handle().insert_source(wakes, |(), (), ()| {}).map_err(|error| error.error)?;
        *self.waker.lock().unwrap_or_else(PoisonError::into_inner) = Some(waker.clone());
        Ok(Shift { shifts: self, event_loop, waker })
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Acquire)
    }
}

impl Shift<'_> {
    pub fn handle(&self) -> LoopHandle<'static, ()> {
        self.event_loop.handle()
    }

    /// Lets another thread end a sleep.
    pub fn waker(&self) -> Ping {
        self.waker.clone()
    }

    /// Ends each sleep while `source` is readable, and sets the flag.
    pub fn listen(&self, source: &impl AsFd) -> io::Result<Rc<Cell<bool>>> {
        let source =
            Generic::new(source.as_fd().try_clone_to_owned()?, Interest::READ, Mode::Level);
        let flag = Rc::new(Cell::new(false));
        let its_flag = flag.clone();
        let inserted = self.handle().insert_source(source, move |_, _, ()| {
            its_flag.set(true);
            Ok(PostAction::Continue)
        });
        inserted.map_err(|error| error.error)?;
        Ok(flag)
    }

    pub fn sleep(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        Ok(self.event_loop.dispatch(timeout, &mut ())?)
    }

    pub fn is_over(&self) -> bool {
        self.shifts.is_stopped()
    }
}
