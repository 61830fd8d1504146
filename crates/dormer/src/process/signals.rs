//! Unix signals, handled on the event loop.

use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction};

use crate::state::{Dormer, Loop};

/// The signals that shut Dormer down.
pub const STOP_SIGNALS: [i32; 2] = [SIGINT, SIGTERM];

/// A flag that those signals set, for the times when there is no event loop.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::<AtomicBool>::default();
    for signal in STOP_SIGNALS {
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(flag)
}

pub fn on_signal(event_loop: &Loop, signal: i32, handle: fn(&mut Dormer)) -> Result<()> {
    let (reader, writer) = UnixStream::pair()?;
    signal_hook::low_level::pipe::register(signal, writer)?;
    let source = Generic::new(reader, Interest::READ, Mode::Level);
    let inserted = event_loop.insert_source(source, move |_, reader, state| {
        rustix::io::read(&*reader, &mut [0; 64])?;
        handle(state);
        Ok(PostAction::Continue)
    });
    inserted.map_err(|error| error.error)?;
    Ok(())
}
