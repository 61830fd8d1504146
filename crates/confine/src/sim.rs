//! A client that writes Wayland's wire format itself, so that it can break any rule.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;

use fastrand::Rng;
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use wayland_server::backend::protocol::{AllowNull, ArgumentType, Interface, MessageDesc};

use crate::filter::DISPLAY_ID;
use crate::protocols;
use crate::wire::{self, Message};

const ARGB8888: u32 = 0;
/// Numbers that arithmetic tends to get wrong.
const EXTREMES: [i32; 9] = [-1, -300, 256, 4096, 1 << 16, 1 << 23, 1 << 30, i32::MAX, i32::MIN];

pub struct Client {
    pub socket: UnixStream,
    /// The interface of each object that the client has made, from id 1 on. No id is used twice.
    pub objects: Vec<&'static Interface>,
    /// The number and the version of each global, by its interface.
    pub globals: BTreeMap<String, (u32, u32)>,
    registry: u32,
    received: Vec<u8>,
    destroyed: Vec<u32>,
}

pub struct Event {
    pub object: u32,
    pub name: &'static str,
    pub words: Vec<u32>,
    pub text: String,
}

impl Client {
    pub fn connect(path: &Path) -> io::Result<Self> {
        let (socket, objects) = (UnixStream::connect(path)?, vec![protocols::DISPLAY]);
        let (globals, registry, received, destroyed) = Default::default();
        let mut client = Self { socket, objects, globals, registry, received, destroyed };
        client.registry = client.create(DISPLAY_ID, "get_registry", &[])?;
        for Event { words, text, .. } in
            client.roundtrip()?.into_iter().filter(|it| it.name == "global")
        {
            client.globals.insert(text, (words[0], words[1]));
        }
        Ok(client)
    }

    pub fn next_id(&self) -> u32 {
        self.objects.len() as u32 + 1
    }

    /// Sends a request. If it makes an object, `words` must have [`Self::next_id`] in its place.
    pub fn send(
        &mut self,
        object: u32,
        name: &str,
        words: &[u32],
        descriptors: &[BorrowedFd],
    ) -> io::Result<()> {
        let requests = self.objects[object as usize - 1].requests;
        let opcode = requests.iter().position(|request| request.name == name).expect(name);
        self.objects.extend(requests[opcode].child_interface);
        wire::send(&self.socket, &wire::encode(object, opcode, words), descriptors)
    }

    /// Sends a request whose first argument is a new object, and returns that.
    pub fn create(&mut self, object: u32, name: &str, words: &[u32]) -> io::Result<u32> {
        let id = self.next_id();
        self.send(object, name, &[&[id], words].concat(), &[]).map(|()| id)
    }

    pub fn bind(&mut self, name: &str) -> io::Result<u32> {
        let interface = *protocols::GLOBALS.iter().find(|it| it.name == name).expect(name);
        let ((number, version), id) = (self.globals[name], self.next_id());
        let words = [vec![number], wire::string(name), vec![version, id]].concat();
        self.objects.push(interface);
        self.send(self.registry, "bind", &words, &[]).map(|()| id)
    }

    /// Binds a global that need not have been offered.
    pub fn bind_number(&mut self, number: u32, name: &str) -> io::Result<()> {
        let words = [vec![number], wire::string(name), vec![1, self.next_id()]].concat();
        self.send(self.registry, "bind", &words, &[])
    }

    pub fn bind_all(&mut self) -> io::Result<()> {
        self.globals.clone().keys().try_for_each(|name| self.bind(name).map(drop))
    }

    /// Sends any request of any object, with arguments of the right types, and returns its name.
    pub fn send_any(&mut self, random: &mut Rng, file: BorrowedFd) -> io::Result<String> {
        loop {
            // The newer of two, as what has just been made leads further.
            let index =
                random.usize(2..self.objects.len()).max(random.usize(2..self.objects.len()));
            let (object, interface) = (index as u32 + 1, self.objects[index]);
            let Some(request) = random.choice(interface.requests) else { continue };
            if self.destroyed.contains(&object) || request.is_destructor && random.u8(..4) > 0 {
                continue;
            }
            let Some(words) = self.any_arguments(request, random) else { continue };
            let has_file = request.signature.contains(&ArgumentType::Fd);
            self.destroyed.extend(request.is_destructor.then_some(object));
            self.send(object, request.name, &words, has_file.then_some(file).as_slice())?;
            return Ok(format!("{}.{}", interface.name, request.name));
        }
    }

    /// `None` if the client lacks an object that the request needs.
    fn any_arguments(&self, request: &MessageDesc, random: &mut Rng) -> Option<Vec<u32>> {
        let (mut words, mut interfaces) = (Vec::new(), request.arg_interfaces.iter());
        for kind in request.signature {
            match kind {
                ArgumentType::Fd => {}
                ArgumentType::NewId => words.push(self.next_id()),
                ArgumentType::Str(_) if random.u8(..10) == 0 => words.push(0),
                ArgumentType::Str(_) | ArgumentType::Array => words.extend(wire::string("text")),
                ArgumentType::Object(nullable) => {
                    let name = interfaces.next()?.name;
                    let fitting = (1..).zip(&self.objects).filter(|(_, it)| it.name == name);
                    let ids = fitting.map(|(id, _)| id).filter(|id| !self.destroyed.contains(id));
                    let null = (*nullable == AllowNull::Yes).then_some(0);
                    words.push(random.choice(Vec::from_iter(ids.chain(null)))?);
                }
                ArgumentType::Uint if random.u8(..20) == 0 => words.push(random.u32(..)),
                ArgumentType::Uint => words.push(random.u32(..3)),
                _ if random.u8(..4) == 0 => words.push(random.choice(EXTREMES)? as u32),
                _ => words.push(random.u32(1..9)),
            }
        }
        Some(words)
    }

    /// Makes a transparent buffer, and returns it with its memory.
    pub fn buffer(&mut self, (width, height): (u32, u32)) -> io::Result<(u32, OwnedFd)> {
        let (shm, len) = (self.bind("wl_shm")?, 4 * width * height);
        let (memory, pool) = (memfd_create("buffer", MemfdFlags::CLOEXEC)?, self.next_id());
        ftruncate(&memory, len.into())?;
        self.send(shm, "create_pool", &[pool, len], &[memory.as_fd()])?;
        Ok((self.create(pool, "create_buffer", &[0, width, height, 4 * width, ARGB8888])?, memory))
    }

    /// Shows a buffer in a new window, and returns the window's surface.
    pub fn window(&mut self, buffer: u32) -> io::Result<u32> {
        let (compositor, shell) = (self.bind("wl_compositor")?, self.bind("xdg_wm_base")?);
        let surface = self.create(compositor, "create_surface", &[])?;
        let role = self.create(shell, "get_xdg_surface", &[surface])?;
        self.create(role, "get_toplevel", &[])?;
        self.send(surface, "commit", &[], &[])?;
        let is_configure = |event: &Event| (event.object, event.name) == (role, "configure");
        let configure = loop {
            if let Some(event) = self.roundtrip()?.into_iter().find(is_configure) {
                break event;
            }
        };
        self.send(role, "ack_configure", &configure.words, &[])?;
        self.show(surface, buffer).map(|()| surface)
    }

    pub fn show(&mut self, surface: u32, buffer: u32) -> io::Result<()> {
        self.send(surface, "attach", &[buffer, 0, 0], &[])?;
        self.send(surface, "damage", &[0, 0, 1 << 20, 1 << 20], &[])?;
        self.send(surface, "commit", &[], &[])
    }

    /// Returns the events up to the answer to all that has been sent. A protocol error is its text.
    pub fn roundtrip(&mut self) -> io::Result<Vec<Event>> {
        // The error is still there to be read when a client that has been disconnected cannot send.
        let (callback, mut events) = (self.create(DISPLAY_ID, "sync", &[]).ok(), Vec::new());
        loop {
            match self.next_event()? {
                Event { name: "error", text, .. } => return Err(io::Error::other(text)),
                Event { object, .. } if Some(object) == callback => return Ok(events),
                event => events.push(event),
            }
        }
    }

    /// Skips the events of objects that the compositor has made.
    fn next_event(&mut self) -> io::Result<Event> {
        loop {
            let mut rest = &self.received[..];
            let Some(message) = Message::split_off(&mut rest).map_err(io::Error::other)? else {
                wire::receive(&self.socket, &mut self.received, &mut Vec::new())
                    .map_err(io::Error::other)?;
                continue;
            };
            let event = self.objects.get(message.object as usize - 1).and_then(|interface| {
                let description = interface.events.get(message.opcode)?;
                let arguments = message.arguments(description)?;
                let text = String::from_utf8_lossy(arguments.text).trim_end_matches('\0').into();
                let words = arguments.new_id.into_iter().chain(arguments.words).collect();
                Some(Event { object: message.object, name: description.name, words, text })
            });
            self.received.drain(..message.bytes.len());
            if let Some(event) = event {
                return Ok(event);
            }
        }
    }
}
