//! One server, which a guest may have taken over. Nothing that it says is believed unchecked.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use dormer_pixels::{Damage, Format, Layout};
use dormer_xen::{Access, Mapping, Name};
use rustix::event::PollFd;
use rustix::fs::{SealFlags, fcntl_get_seals, fstat, fstatfs};

use super::{Frame, Guest, Screen, Update};
use crate::device::SCREENS_PER_VRAM;
use crate::link::{ClientState, Desktop, FrameMessage, Link, SLOTS, ServerMessage, VERSION};
use crate::{BYTES_PER_PIXEL, MAX_SCREENS, MAX_VRAM, Rect, Size};
use dormer_base::{EventFd, lock};

/// How many messages are read from one server before the others are served.
const MESSAGES_AT_ONCE: usize = 32;
/// Twice a device's budget, as a server does not announce all of its new sizes at once.
const MAX_BYTES: u64 = 2 * SCREENS_PER_VRAM * MAX_VRAM as u64;

#[derive(Debug, thiserror::Error)]
pub enum ProtocolError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is from another version of Dormer; start the guest again")]
    Version,
    #[error("it did not start with one greeting")]
    Greeting,
    #[error("it named screens or buffers that it cannot have")]
    Index,
    #[error("it sent a malformed cursor")]
    Cursor,
    #[error("it sent a frame of {}x{}, which is empty or too large", .0.0, .0.1)]
    Size(Size),
    #[error("it sent too many rectangles")]
    Damage,
    #[error("it reused a buffer that is on show")]
    BufferInUse,
    #[error("it sent a frame without sealed memory of the right size")]
    Memory,
}

pub struct Connection {
    link: Link,
    domain: u16,
    name: Name,
    eventfd: Arc<EventFd>,
    /// From the greeting on.
    state: Option<State>,
    is_congested: bool,
}

struct State {
    update: Update,
    slots: Vec<[Slot; SLOTS]>,
    sent: Vec<ClientState>,
}

#[derive(Default)]
struct Slot {
    /// Of the size of the screen's frame.
    mapping: Option<Arc<Mapping>>,
    frame: Weak<Frame>,
}

impl Connection {
    pub fn new(link: Link, domain: u16, name: Name, eventfd: Arc<EventFd>) -> Self {
        Self { link, domain, name, eventfd, state: None, is_congested: false }
    }

    pub fn interest(&self) -> PollFd<'_> {
        self.link.interest(self.is_congested)
    }

    /// Reads what is waiting, and returns the new state if there was anything.
    pub fn receive(&mut self) -> Result<Option<Update>, ProtocolError> {
        let mut has_changed = false;
        for _ in 0..MESSAGES_AT_ONCE {
            let Some((message, file)) = self.link.receive()? else { break };
            has_changed = true;
            match &mut self.state {
                Some(state) => state.apply(message, file)?,
                None => self.state = Some(self.greet(message)?),
            }
        }
        Ok(self.state.as_mut().filter(|_| has_changed).map(State::take_update))
    }

    /// Sends the client's state, if it has changed.
    pub fn send(&mut self) -> io::Result<()> {
        let Some(State { update, sent, .. }) = &mut self.state else { return Ok(()) };
        let mut client_states = lock(&update.guest.client_states);
        self.is_congested = *client_states != *sent && !self.link.send(&*client_states, None)?;
        if !self.is_congested {
            client_states.iter_mut().for_each(|it| it.returned = [false; SLOTS]);
            sent.clone_from(&client_states);
        }
        Ok(())
    }

    fn greet(&self, message: ServerMessage) -> Result<State, ProtocolError> {
        let ServerMessage::Hello { version, screens, .. } = message else {
            return Err(ProtocolError::Greeting);
        };
        if version != VERSION {
            return Err(ProtocolError::Version);
        }
        if !(1..=MAX_SCREENS).contains(&screens) {
            return Err(ProtocolError::Index);
        }
        let guest = Guest::new(self.domain, self.name.clone(), screens, self.eventfd.clone());
        Ok(State {
            update: Update {
                guest: Arc::new(guest),
                screens: vec![Screen::default(); screens],
                cursor: None,
                input_area: None,
            },
            slots: (0..screens).map(|_| Default::default()).collect(),
            sent: vec![ClientState::default(); screens],
        })
    }
}

impl State {
    fn take_update(&mut self) -> Update {
        let update = self.update.clone();
        self.update.screens.iter_mut().for_each(|screen| screen.damage = Damage::default());
        update
    }

    fn apply(
        &mut self,
        message: ServerMessage,
        file: Option<OwnedFd>,
    ) -> Result<(), ProtocolError> {
        match message {
            ServerMessage::Hello { .. } => return Err(ProtocolError::Greeting),
            ServerMessage::Desktop(Desktop { origins, input_size }) => {
                if origins.len() != self.slots.len() {
                    return Err(ProtocolError::Index);
                }
                self.update.screens.iter_mut().zip(origins).for_each(|(it, at)| it.origin = at);
                let input_size = input_size.filter(|&(width, height)| width > 0 && height > 0);
                self.update.input_area = input_size.map(|size| rect(((0, 0), size)));
            }
            ServerMessage::Cursor(Some(cursor)) if !cursor.is_sound() => {
                return Err(ProtocolError::Cursor);
            }
            ServerMessage::Cursor(cursor) => self.update.cursor = cursor.map(Arc::new),
            ServerMessage::Blank { screen } if screen >= self.slots.len() => {
                return Err(ProtocolError::Index);
            }
            ServerMessage::Blank { screen } => self.blank(screen),
            ServerMessage::Frame(frame) => self.show(frame, file)?,
        }
        Ok(())
    }

    fn blank(&mut self, screen: usize) {
        self.slots[screen].iter_mut().for_each(|slot| slot.mapping = None);
        let screen = &mut self.update.screens[screen];
        *screen = Screen { origin: screen.origin, ..Screen::default() };
    }

    fn show(&mut self, message: FrameMessage, file: Option<OwnedFd>) -> Result<(), ProtocolError> {
        let FrameMessage { screen, slot, size, mut damage, copied_bytes } = message;
        let slots = self.slots.get(screen).ok_or(ProtocolError::Index)?;
        if slots.get(slot).ok_or(ProtocolError::Index)?.frame.strong_count() > 0 {
            return Err(ProtocolError::BufferInUse);
        }
        if damage.len() > Damage::MAX_RECTS {
            return Err(ProtocolError::Damage);
        }
        let layout = Layout::packed(Format::Xrgb8888, size.0, size.1);
        if self.sizes().nth(screen).flatten() != Some(size) {
            self.blank(screen);
            let taken: u64 = self.sizes().flatten().map(bytes).sum();
            let room = (MAX_BYTES - taken).min(MAX_VRAM.into());
            layout.check(room as usize).or(Err(ProtocolError::Size(size)))?;
            damage = vec![((0, 0), size)];
        }

        let place = &mut self.slots[screen][slot];
        if let Some(file) = file {
            place.mapping = Some(Arc::new(map(&file, bytes(size))?));
        }
        let mapping = place.mapping.clone().ok_or(ProtocolError::Memory)?;
        let guest = self.update.guest.clone();
        guest.copied_bytes[screen].store(copied_bytes, Ordering::Relaxed);
        let frame = Arc::new(Frame { mapping, layout, guest, screen, slot });
        place.frame = Arc::downgrade(&frame);
        let screen = &mut self.update.screens[screen];
        screen.frame = Some(frame);
        screen.add_damage(&damage.into_iter().map(rect).collect::<Vec<_>>());
        Ok(())
    }

    fn sizes(&self) -> impl Iterator<Item = Option<Size>> {
        self.update.screens.iter().map(|screen| screen.frame.as_deref().map(Frame::size))
    }
}

fn rect(((x, y), (width, height)): ((u32, u32), Size)) -> Rect {
    Rect { x, y, width, height }
}

fn bytes((width, height): Size) -> u64 {
    u64::from(width) * u64::from(height) * u64::from(BYTES_PER_PIXEL)
}

/// Reading a file that can shrink, or run out of huge pages, could kill the compositor by SIGBUS.
fn map(file: &OwnedFd, len: u64) -> Result<Mapping, ProtocolError> {
    let is_sound = fcntl_get_seals(file).is_ok_and(|seals| seals.contains(SealFlags::SHRINK))
        && fstatfs(file).is_ok_and(|system| system.f_type == libc::TMPFS_MAGIC)
        && fstat(file).is_ok_and(|status| status.st_size.cast_unsigned() == len);
    if !is_sound {
        return Err(ProtocolError::Memory);
    }
    Ok(Mapping::new(file.as_fd(), 0, len as usize, Access::Read)?)
}
