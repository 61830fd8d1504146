//! Survives a panic in the code that serves a client's request.
//!
//! smithay and the generated protocol code panic on many a request that is merely invalid.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
    static CAUSE: Cell<String> = const { Cell::new(String::new()) };
}

/// Runs `work`, and returns the cause if it panics. Only inside [`without_poisoning`].
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    IS_GUARDED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    result.map_err(|_| CAUSE.take())
}

/// Runs `work` so that a panic in it poisons no mutex. smithay unwraps every lock, so a poisoned
/// seat would fail every other client too.
///
/// A mutex is poisoned only by a thread that was not yet unwinding when it locked it. So `work` runs
/// in a destructor, during an unwinding that is started for it.
pub fn without_poisoning(work: impl FnMut()) {
    struct OnDrop<F: FnMut()>(F);
    impl<F: FnMut()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            self.0();
        }
    }
    set_hook();
    let _ = panic::catch_unwind(AssertUnwindSafe(|| {
        let _work = OnDrop(work);
        panic::resume_unwind(Box::new(()))
    }));
}

/// It has to be the last hook, as the one that the process starts with aborts.
fn set_hook() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let other = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            match panic.location().filter(|_| IS_GUARDED.get()) {
                Some(place) => {
                    let file = place.file().rsplit('/').next().unwrap_or_default();
                    let text = panic.payload_as_str().unwrap_or_default();
                    CAUSE.set(format!("{text:?} in {file}:{}", place.line()));
                }
                None => other(panic),
            }
        }));
    });
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn a_panic_names_its_cause_and_leaves_a_mutex_usable() {
        let (seat, mut cause) = (Mutex::new(()), String::new());
        without_poisoning(|| {
            let request = || {
                let _held = seat.lock();
                panic!("two\nlines")
            };
            cause = catch::<()>(request).unwrap_err();
        });
        assert!(cause.starts_with(r#""two\nlines" in guard.rs:"#), "{cause}");
        assert!(!seat.is_poisoned());
    }
}
