//! Unix signals, handled on the event loop.

use std::os::unix::net::UnixStream;

use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, LoopHandle, Mode, PostAction};

pub fn on_signal<S: 'static>(
    event_loop: &LoopHandle<S>,
    signal: i32,
    handle: fn(&mut S),
) -> anyhow::Result<()> {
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
