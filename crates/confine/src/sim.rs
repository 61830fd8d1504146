//! A client that writes Wayland's wire format itself, so that it can break any rule.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;

use fastrand::Rng;
use rustix::fs::{MemfdFlags, ftruncate, memfd_create};
use wayland_server::backend::protocol::{AllowNull, ArgumentType, Interface, MessageDesc};

use crate::wire::{self, DISPLAY_ID, Message};
use crate::{Trust, protocols};

const ARGB8888: u32 = 0;
/// Numbers that arithmetic tends to get wrong.
const EXTREMES: [i32; 9] = [-1, -300, 256, 4096, 1 << 16, 1 << 23, 1 << 30, i32::MAX, i32::MIN];
/// The same without a sign, and then a mouse button, a key and the format `XR24`.
const CODES: [u32; 7] = [1 << 16, 1 << 31, u32::MAX, 15, 0x110, 30, 0x3432_5258];
const SERIALS_KEPT: usize = 4;

pub struct Client {
    pub socket: UnixStream,
    /// The interface of each object that the client has made, from id 1 on. No id is used twice.
    pub objects: Vec<&'static Interface>,
    /// The number and the version of each global, by its interface.
    pub globals: BTreeMap<String, (u32, u32)>,
    registry: u32,
    received: Vec<u8>,
    destroyed: BTreeSet<u32>,
    /// The objects that the compositor has made.
    given: BTreeMap<u32, &'static Interface>,
    /// The latest serials that a request could answer.
    serials: VecDeque<u32>,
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
        let (globals, registry, received, destroyed, given, serials) = Default::default();
        let mut client =
            Self { socket, objects, globals, registry, received, destroyed, given, serials };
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

    fn interface(&self, object: u32) -> Option<&'static Interface> {
        self.objects.get(object as usize - 1).or(self.given.get(&object)).copied()
    }

    /// The objects that the client can use, without the display and the registry.
    fn living(&self) -> Vec<(u32, &'static Interface)> {
        let own = (1..).zip(self.objects.iter().copied()).skip(2);
        let all = self.given.iter().map(|(&id, &interface)| (id, interface)).chain(own);
        all.filter(|(id, it)| !self.destroyed.contains(id) && it.name != "wl_callback").collect()
    }

    /// Sends a request. If it makes an object, `words` must have [`Self::next_id`] in its place.
    pub fn send(
        &mut self,
        object: u32,
        name: &str,
        words: &[u32],
        descriptors: &[BorrowedFd],
    ) -> io::Result<()> {
        let requests = self.interface(object).expect("the object is unknown").requests;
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
        let interface = protocols::global(Trust::Local, name.as_bytes()).expect(name);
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
        let living = self.living();
        loop {
            // The newer of two, as what has just been made leads further.
            let (object, interface) =
                living[random.usize(..living.len()).max(random.usize(..living.len()))];
            // Most requests take effect only with a commit.
            let commit = interface.requests.iter().find(|it| it.name == "commit" && random.bool());
            let Some(request) = commit.or(random.choice(interface.requests)) else { continue };
            if request.is_destructor && random.u8(..4) > 0 {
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
                ArgumentType::Str(_) if random.u8(..30) == 0 => words.push(0),
                ArgumentType::Str(_) | ArgumentType::Array => words.extend(wire::string("text")),
                ArgumentType::Object(nullable) => {
                    let name = interfaces.next()?.name;
                    let fitting = self.living().into_iter().filter(|(_, it)| it.name == name);
                    let ids = fitting.map(|(id, _)| id);
                    let null = (*nullable == AllowNull::Yes).then_some(0);
                    words.push(random.choice(Vec::from_iter(ids.chain(null)))?);
                }
                ArgumentType::Uint if request.name == "ack_configure" || random.u8(..10) == 0 => {
                    words.push(*random.choice(&self.serials)?)
                }
                ArgumentType::Uint if random.u8(..10) == 0 => words.push(random.choice(CODES)?),
                ArgumentType::Uint => words.push(random.u32(..3)),
                _ if random.u8(..4) == 0 => words.push(random.choice(EXTREMES)? as u32),
                _ => words.push(random.u32(1..9)),
            }
        }
        Some(words)
    }

    /// Makes a transparent buffer, and returns it with its memory.
    pub fn buffer(&mut self, (width, height): (u32, u32)) -> io::Result<(u32, OwnedFd)> {
        let (pool, memory) = self.pool(4 * width * height)?;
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

    /// Makes a surface below `parent`, and returns it with its `wl_subsurface`.
    pub fn subsurface(&mut self, parent: u32) -> io::Result<(u32, u32)> {
        let (compositor, nester) = (self.bind("wl_compositor")?, self.bind("wl_subcompositor")?);
        let child = self.create(compositor, "create_surface", &[])?;
        Ok((child, self.create(nester, "get_subsurface", &[child, parent])?))
    }

    /// Makes a pool whose memory nobody has touched.
    pub fn pool(&mut self, len: u32) -> io::Result<(u32, OwnedFd)> {
        let shm = self.bind("wl_shm")?;
        let (memory, pool) = (memfd_create("buffer", MemfdFlags::CLOEXEC)?, self.next_id());
        ftruncate(&memory, len.into())?;
        self.send(shm, "create_pool", &[pool, len], &[memory.as_fd()]).map(|()| (pool, memory))
    }

    /// Shows a buffer, and waits until the compositor asks for the next.
    pub fn draw(&mut self, surface: u32, buffer: u32) -> io::Result<()> {
        let callback = self.create(surface, "frame", &[])?;
        self.show(surface, buffer)?;
        self.events_until(Some(callback)).map(drop)
    }

    pub fn show(&mut self, surface: u32, buffer: u32) -> io::Result<()> {
        self.send(surface, "attach", &[buffer, 0, 0], &[])?;
        self.send(surface, "damage", &[0, 0, 1 << 20, 1 << 20], &[])?;
        self.send(surface, "commit", &[], &[])
    }

    /// Returns the events up to the answer to all that has been sent. A protocol error is its text.
    pub fn roundtrip(&mut self) -> io::Result<Vec<Event>> {
        // The error is still there to be read when a client that has been disconnected cannot send.
        let callback = self.create(DISPLAY_ID, "sync", &[]).ok();
        self.events_until(callback)
    }

    fn events_until(&mut self, callback: Option<u32>) -> io::Result<Vec<Event>> {
        let mut events = Vec::new();
        loop {
            match self.next_event()? {
                Event { name: "error", text, .. } => return Err(io::Error::other(text)),
                Event { object, .. } if Some(object) == callback => return Ok(events),
                event => events.push(event),
            }
        }
    }

    fn next_event(&mut self) -> io::Result<Event> {
        loop {
            let mut rest = &self.received[..];
            let Some(message) = Message::split_off(&mut rest).map_err(io::Error::other)? else {
                wire::receive(&self.socket, &mut self.received, &mut Vec::new())
                    .map_err(io::Error::other)?;
                continue;
            };
            let event = self.interface(message.object).and_then(|interface| {
                let description = interface.events.get(message.opcode)?;
                let arguments = message.arguments(description)?;
                if let Some((id, child)) = arguments.new_id.zip(description.child_interface) {
                    self.given.insert(id, child);
                    self.destroyed.remove(&id);
                }
                match (description.name, &arguments.words[..]) {
                    ("delete_id", &[id]) => _ = self.destroyed.insert(id),
                    ("configure" | "enter" | "button" | "done", &[serial, ..])
                        if !["wl_callback", "xdg_toplevel", "wl_surface"]
                            .contains(&interface.name) =>
                    {
                        self.serials.push_front(serial);
                        self.serials.truncate(SERIALS_KEPT);
                    }
                    _ => {}
                }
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
