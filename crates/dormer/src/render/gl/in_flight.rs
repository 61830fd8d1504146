//! Work that the GPU has been given and has not finished.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::time::Duration;

use smithay::backend::renderer::sync::SyncPoint;

use crate::render::BufferRef;
use dormer_base::clock::Time;

/// How often to look at a fence that has no descriptor to wait on.
const POLL_INTERVAL: Duration = Duration::from_micros(500);
/// How often to look at one that has, in case the GPU has hung.
const HANG_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// The GPU's unfinished jobs, oldest first. One context finishes its jobs in order.
#[derive(Default)]
pub struct InFlight(VecDeque<Job>);

struct Job {
    fence: SyncPoint,
    started: Time,
    /// Whether the loop has the fence's descriptor. `None` until it has been offered one.
    is_watched: Option<bool>,
    /// Their owners write to them again as soon as these are dropped.
    _buffers: Vec<BufferRef>,
}

impl InFlight {
    pub fn push(&mut self, fence: SyncPoint, buffers: Vec<BufferRef>, now: Time) {
        self.0.push_back(Job { fence, started: now, is_watched: None, _buffers: buffers });
    }

    /// Lets go of the buffers that finished jobs have read.
    pub fn release_finished(&mut self) {
        while self.0.pop_front_if(|job| job.fence.is_reached()).is_some() {}
    }

    pub fn has_hung(&self, now: Time, timeout: Duration) -> bool {
        self.0.front().is_some_and(|job| now >= job.started + timeout)
    }

    /// Passes each new fence's descriptor to `watch`, which says whether it will wake the loop.
    /// Returns when the loop has to look again anyway.
    pub fn watch(&mut self, now: Time, mut watch: impl FnMut(OwnedFd) -> bool) -> Option<Time> {
        let next_look = |job: &mut Job| {
            match job.is_watched.get_or_insert_with(|| job.fence.export().is_some_and(&mut watch)) {
                true => now + HANG_CHECK_INTERVAL,
                // The longer a job has taken, the less a late look adds to it.
                false => now + POLL_INTERVAL.max(now.saturating_sub(job.started) / 8),
            }
        };
        self.0.iter_mut().map(next_look).min()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering};

    use smithay::backend::renderer::sync::{Fence, Interrupted};

    use super::*;

    #[derive(Clone, Debug, Default)]
    struct ManualFence(Arc<AtomicBool>);

    impl Fence for ManualFence {
        fn is_signaled(&self) -> bool {
            self.0.load(Ordering::SeqCst)
        }

        fn wait(&self) -> Result<(), Interrupted> {
            panic!("the loop must not wait for the GPU")
        }

        fn is_exportable(&self) -> bool {
            false
        }

        fn export(&self) -> Option<OwnedFd> {
            None
        }
    }

    #[test]
    fn a_buffer_is_held_until_the_gpu_has_finished_with_it() {
        let (mut jobs, fence, frame) = (InFlight::default(), ManualFence::default(), Arc::new(()));
        jobs.push(fence.clone().into(), vec![Box::new(frame.clone())], Time::ZERO);
        jobs.release_finished();
        assert_eq!(Arc::strong_count(&frame), 2);
        assert_eq!(jobs.watch(Time::ZERO, |_| true), Some(POLL_INTERVAL));
        let second = Duration::from_secs(1);
        assert_eq!([second / 2, second].map(|now| jobs.has_hung(now, second)), [false, true]);

        fence.0.store(true, Ordering::SeqCst);
        jobs.release_finished();
        assert_eq!(Arc::strong_count(&frame), 1);
        assert_eq!(
            (jobs.watch(Time::ZERO, |_| true), jobs.has_hung(second, second)),
            (None, false)
        );
    }
}
