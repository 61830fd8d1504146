//! Unix signals, handled on the event loop.

use std::os::unix::net::UnixStream;

use anyhow::Result;
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction};

use crate::state::{Dormer, Loop};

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
