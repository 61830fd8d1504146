//! A latest-wins mailbox between threads.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crate::lock;

/// Wakes a thread. Any thread may call it, and it never blocks.
pub type Waker = Arc<dyn Fn() + Send + Sync>;

/// Holds one value for each key, so a fast sender cannot queue up work for the receiver.
pub struct Mailbox<K, V> {
    unread: Mutex<BTreeMap<K, V>>,
    waker: Waker,
}

impl<K: Ord, V> Mailbox<K, V> {
    pub fn new(waker: Waker) -> Self {
        Self { unread: Mutex::default(), waker }
    }

    /// Replaces the key's value and wakes the receiver. If the old value is unread, `merge` first
    /// gets to carry parts of it over into the new one.
    pub fn post(&self, key: K, mut value: V, merge: impl FnOnce(&mut V, &V)) {
        let mut unread = lock(&self.unread);
        if let Some(old) = unread.get(&key) {
            merge(&mut value, old);
        }
        // Dropping the old value can unmap a buffer, for which the receiver should not wait.
        let _old = unread.insert(key, value);
        drop(unread);
        (self.waker)();
    }

    pub fn take(&self) -> BTreeMap<K, V> {
        std::mem::take(&mut lock(&self.unread))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn the_newest_value_wins_and_can_take_over_from_an_unread_one() {
        let (wake, wakes) = mpsc::channel();
        let mailbox = Mailbox::new(Arc::new(move || wake.send(()).unwrap()));
        let post = |key, value| mailbox.post(key, value, |new, old| *new += 10 * old);
        [('a', 1), ('b', 2), ('a', 3)].into_iter().for_each(|(key, value)| post(key, value));
        assert_eq!(mailbox.take(), [('a', 13), ('b', 2)].into());
        post('a', 4);
        assert_eq!((mailbox.take(), wakes.try_iter().count()), ([('a', 4)].into(), 4));
    }
}
