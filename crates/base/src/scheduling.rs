//! Tells Linux's scheduler which threads must answer at once, and which only have work to get through.
//!
//! Neither hint needs a privilege. A thread that the administrator has given another policy or a
//! higher priority is left as it is, and so is any thread if the kernel refuses.

#![allow(unsafe_code)]

use libc::sched_attr;

/// Since Linux 6.12, a thread that wakes can preempt one whose time slice is longer. This is the
/// shortest that Linux allows.
const LATENCY_SLICE_NANOSECONDS: u64 = 100_000;
/// A thread that yields can lose the rest of its slice, so one that yields often has a short one too.
const BATCH_SLICE_NANOSECONDS: u64 = 200_000;
/// The scheduler weighs such a thread at a third of an ordinary one.
const BATCH_NICE: i32 = 5;

/// Lets the calling thread preempt others when it wakes. Its share of the CPU stays the same.
pub fn prefer_latency() {
    adjust(|attributes| {
        attributes.sched_runtime = LATENCY_SLICE_NANOSECONDS;
        // The threads and programs that it starts get the default again.
        attributes.sched_flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
    });
}

/// Has the calling thread give way to those that serve input and rings. It should also yield
/// between small pieces of work, as Linux may otherwise not take the processor away until its next tick.
pub fn prefer_throughput() {
    adjust(|attributes| {
        attributes.sched_policy = libc::SCHED_BATCH as u32;
        attributes.sched_nice = attributes.sched_nice.max(BATCH_NICE);
        attributes.sched_runtime = BATCH_SLICE_NANOSECONDS;
    });
}

fn adjust(change: impl FnOnce(&mut sched_attr)) {
    let is_ordinary =
        |it: &sched_attr| it.sched_policy == libc::SCHED_OTHER as u32 && it.sched_nice >= 0;
    if let Some(mut attributes) = attributes().filter(is_ordinary) {
        change(&mut attributes);
        // SAFETY: the kernel only reads the struct, whose size it has filled in itself.
        unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
    }
}

/// Those of the calling thread. Neither rustix nor glibc 2.36 wraps these system calls.
fn attributes() -> Option<sched_attr> {
    // SAFETY: the struct has only integers, and the kernel writes no more than the size that it is given.
    unsafe {
        let (mut attributes, size) = (std::mem::zeroed(), size_of::<sched_attr>());
        (libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0)
            .then_some(attributes)
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    fn current() -> (u32, i32, u64) {
        attributes().map(|it| (it.sched_policy, it.sched_nice, it.sched_runtime)).unwrap()
    }

    #[test]
    fn a_hint_reaches_neither_the_threads_parent_nor_what_a_low_latency_thread_starts() {
        let before = current();
        let child_of_hinted = thread::spawn(|| {
            prefer_latency();
            thread::spawn(current).join().unwrap()
        });
        thread::spawn(prefer_throughput).join().unwrap();
        assert_eq!([child_of_hinted.join().unwrap(), current()], [before; 2]);
    }
}
