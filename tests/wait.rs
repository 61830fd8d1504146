//! Waiting for a condition, for the suites that drive the built program.

use std::fmt::Debug;
use std::time::Instant;

use dormer_ipc::{Status, Tile};

use crate::{PATIENCE, POLL_INTERVAL};

/// Tries `attempt` until it succeeds.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) if start.elapsed() > PATIENCE => {
                panic!("gave up waiting for {what}: {error:#?}")
            }
            Err(_) => std::thread::park_timeout(POLL_INTERVAL),
        }
    }
}

/// A running Dormer.
pub trait Observed {
    fn status(&self) -> Status;

    #[track_caller]
    fn wait_for(&self, what: &str, test: impl Fn(&Status) -> bool) -> Status {
        eventually(what, || {
            let status = self.status();
            if test(&status) { Ok(status) } else { Err(Box::new(status)) }
        })
    }

    /// Waits until the tile has a picture.
    #[track_caller]
    fn tile(&self, name: &str) -> Tile {
        let what = format!("a picture from {name}");
        let status =
            self.wait_for(&what, |it| it.tile(name).is_some_and(|tile| tile.path.is_some()));
        status.tile(name).unwrap().clone()
    }
}
