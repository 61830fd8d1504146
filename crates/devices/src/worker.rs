//! A thread with an event loop, which starts over after an error or a panic.

use std::cell::Cell;
use std::io;
use std::os::fd::AsFd;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use calloop::generic::Generic;
use calloop::ping::{Ping, make_ping};
use calloop::{EventLoop, Interest, LoopHandle, Mode, PostAction};
use dormer_base::lock;

pub const RETRY_AFTER_ERROR: Duration = Duration::from_secs(1);

/// Dropping this ends the thread and waits for it.
pub struct Worker {
    restart_loop: Arc<RestartLoop>,
    thread: Option<JoinHandle<()>>,
}

/// Restarts a thread's work after each failure, until the worker is dropped.
#[derive(Default)]
pub struct RestartLoop {
    stop: AtomicBool,
    waker: Mutex<Option<Ping>>,
}

/// The event loop of one attempt. Each has its own, so nothing that the last one registered lingers.
pub struct WorkerLoop<'a> {
    restart_loop: &'a RestartLoop,
    event_loop: EventLoop<'static, ()>,
    waker: Ping,
}

impl Worker {
    pub fn spawn(
        name: String,
        body: impl FnOnce(&RestartLoop) + Send + 'static,
    ) -> io::Result<Self> {
        let restart_loop = Arc::new(RestartLoop::default());
        let its_loop = restart_loop.clone();
        let thread = thread::Builder::new().name(name).spawn(move || body(&its_loop))?;
        Ok(Self { restart_loop, thread: Some(thread) })
    }

    /// Ends the thread's sleep. Between attempts that does nothing, as the next one reads everything.
    pub fn wake(&self) {
        lock(&self.restart_loop.waker).iter().for_each(Ping::ping);
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.restart_loop.stop.store(true, Ordering::Release);
        self.wake();
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}

impl RestartLoop {
    /// Runs `work` until the worker is dropped. Each time that it fails, tells `report` why.
    pub fn repeat(
        &self,
        mut work: impl FnMut(WorkerLoop) -> io::Result<()>,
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

    fn begin(&self) -> io::Result<WorkerLoop<'_>> {
        let (event_loop, (waker, wakes)) = (EventLoop::try_new()?, make_ping()?);
        event_loop.handle().insert_source(wakes, |(), (), ()| {}).map_err(|error| error.error)?;
        *lock(&self.waker) = Some(waker.clone());
        Ok(WorkerLoop { restart_loop: self, event_loop, waker })
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Acquire)
    }
}

impl WorkerLoop<'_> {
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

    pub fn is_stopped(&self) -> bool {
        self.restart_loop.is_stopped()
    }
}
