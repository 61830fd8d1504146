//! A server that lies.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};
use rustix::net::{AddressFamily, SocketType, socketpair};
use serde::Serialize;

use super::connection::{Connection, ProtocolError};
use super::*;
use crate::Size;
use crate::link::{Desktop, FLAGS, FrameMessage, Link, ServerMessage, VERSION};

struct Liar {
    server: Link,
    client: Connection,
}

impl Liar {
    fn new() -> Self {
        let (near, far) =
            socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None).unwrap();
        let eventfd = Arc::new(EventFd::new().unwrap());
        let client = Connection::new(Link::new(near), 7, Ok("web".into()), eventfd);
        Self { server: Link::new(far), client }
    }

    fn greeted() -> Self {
        let mut liar = Self::new();
        liar.say(hello(VERSION, "web", 8), None).unwrap();
        liar
    }

    fn say(
        &mut self,
        message: impl Serialize,
        file: Option<OwnedFd>,
    ) -> Result<Update, ProtocolError> {
        assert!(self.server.send(&message, file.as_ref().map(AsFd::as_fd)).unwrap());
        self.client.receive().map(Option::unwrap)
    }

    fn show(&mut self, screen: usize, slot: usize, size: Size) -> Result<Update, ProtocolError> {
        let len = u64::from(size.0).saturating_mul(4 * u64::from(size.1)).min(1 << 40);
        self.say(ServerMessage::Frame(frame(screen, slot, size)), memory(len, SealFlags::SHRINK))
    }
}

fn hello(version: u32, name: &str, screens: usize) -> ServerMessage {
    ServerMessage::Hello { version, name: name.to_owned(), screens }
}

fn frame(screen: usize, slot: usize, size: Size) -> FrameMessage {
    FrameMessage { screen, slot, size, damage: Vec::new(), copied_bytes: 0 }
}

fn memory(len: u64, seals: SealFlags) -> Option<OwnedFd> {
    let file = memfd_create("test", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING).unwrap();
    ftruncate(&file, len).unwrap();
    fcntl_add_seals(&file, seals).unwrap();
    Some(file)
}

macro_rules! assert_breach {
    ($outcome:expr, $error:pat) => {
        let error = $outcome.err();
        assert!(matches!(error, Some($error)), "{error:?}");
    };
}

#[test]
fn one_greeting_of_our_version_comes_first() {
    assert_breach!(Liar::new().say(ServerMessage::Cursor(None), None), ProtocolError::Greeting);
    assert_breach!(Liar::greeted().say(hello(VERSION, "web", 1), None), ProtocolError::Greeting);
    assert_breach!(Liar::new().say(hello(VERSION + 1, "web", 1), None), ProtocolError::Version);
    for screens in [0, 9, usize::MAX] {
        assert_breach!(Liar::new().say(hello(VERSION, "web", screens), None), ProtocolError::Index);
    }
}

#[test]
fn the_name_in_a_greeting_counts_for_nothing() {
    let update = Liar::new().say(hello(VERSION, "cluster", 1), None).unwrap();
    assert_eq!(update.guest.name.as_deref(), Ok("web"));
}

#[test]
fn noise_is_refused() {
    assert_breach!(Liar::greeted().say([99_u8; 9], None), ProtocolError::Io(_));
    assert_breach!(Liar::greeted().say(vec![0_u8; 100_000], None), ProtocolError::Io(_));
}

#[test]
fn screens_and_slots_are_counted() {
    assert_breach!(
        Liar::greeted().say(ServerMessage::Blank { screen: 8 }, None),
        ProtocolError::Index
    );
    assert_breach!(
        Liar::greeted().say(ServerMessage::Desktop(Desktop::default()), None),
        ProtocolError::Index
    );
    assert_breach!(Liar::greeted().show(8, 0, (8, 8)), ProtocolError::Index);
    assert_breach!(Liar::greeted().show(0, 3, (8, 8)), ProtocolError::Index);
}

#[test]
fn a_cursor_must_agree_with_itself() {
    let sound = Cursor { width: 2, height: 2, hotspot: (1, 1), pixels: vec![0; 16] };
    for cursor in [
        Cursor { pixels: vec![0; 15], ..sound.clone() },
        Cursor { hotspot: (2, 0), ..sound.clone() },
        Cursor { width: 1 << 31 | 2, ..sound.clone() },
    ] {
        assert_breach!(
            Liar::greeted().say(ServerMessage::Cursor(Some(cursor)), None),
            ProtocolError::Cursor
        );
    }
    let largest = Cursor { width: 128, height: 128, pixels: vec![255; 65536], ..sound };
    assert!(Liar::greeted().say(ServerMessage::Cursor(Some(largest)), None).is_ok());
}

#[test]
fn a_frame_needs_sealed_memory_of_its_own_size() {
    let plain: File = tempfile::tempfile().unwrap();
    plain.set_len(256).unwrap();
    let unsealed = memory(256, SealFlags::GROW);
    for file in [None, unsealed, memory(255, SealFlags::SHRINK), Some(plain.into())] {
        assert_breach!(
            Liar::greeted().say(ServerMessage::Frame(frame(0, 0, (8, 8))), file),
            ProtocolError::Memory
        );
    }
    let mut liar = Liar::greeted();
    (0..2).for_each(|slot| drop(liar.show(0, slot, (8, 8)).unwrap()));
    assert_breach!(
        liar.say(ServerMessage::Frame(frame(0, 0, (9, 9))), None),
        ProtocolError::Memory
    );
}

#[test]
fn frames_are_bounded_alone_and_together() {
    for size in [(0, 8), (16385, 1), (16384, 16384), (!0, !0)] {
        assert_breach!(Liar::greeted().show(0, 0, size), ProtocolError::Size(_));
    }
    let mut liar = Liar::greeted();
    assert_eq!((0..8).map_while(|screen| liar.show(screen, 0, (8192, 4096)).ok()).count(), 4);
}

#[test]
fn a_buffer_on_show_cannot_be_sent_again() {
    let mut liar = Liar::greeted();
    let _on_show = liar.show(0, 0, (8, 8)).unwrap();
    liar.show(0, 1, (8, 8)).unwrap();
    assert_breach!(liar.show(0, 0, (8, 8)), ProtocolError::BufferInUse);
}

#[test]
fn damage_is_whole_at_a_new_size_and_otherwise_clipped_and_bounded() {
    let mut liar = Liar::greeted();
    let first = liar.show(0, 0, (8, 8)).unwrap();
    assert_eq!(first.screens[0].damage.rects(), [Rect { x: 0, y: 0, width: 8, height: 8 }]);
    let mut say = |slot, count| {
        let message =
            FrameMessage { damage: vec![((6, 7), (!0, !0)); count], ..frame(0, slot, (8, 8)) };
        liar.say(ServerMessage::Frame(message), memory(256, SealFlags::SHRINK))
    };
    assert_eq!(
        say(1, 32).unwrap().screens[0].damage.rects(),
        [Rect { x: 6, y: 7, width: 2, height: 1 }]
    );
    assert_breach!(say(2, 33), ProtocolError::Damage);
}
