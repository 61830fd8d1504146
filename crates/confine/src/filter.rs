//! Follows one client's objects, and decides what becomes of each message.

use std::collections::{BTreeMap, VecDeque};
use std::os::fd::BorrowedFd;
use std::sync::{Arc, Mutex};

use dormer_base::lock;
use wayland_server::backend::protocol::{Interface, MessageDesc};

use crate::account::{Charge, Cost, Resource};
use crate::pool::Pool;
use crate::wire::{self, Arguments, DISPLAY_ID, Message};
use crate::{Fault, Sandbox, Trust, geometry, protocols};

/// The ids from here on are of objects that the compositor has made.
const SERVER_ID_MIN: u32 = 0xff00_0000;

const PRESSED: u32 = 1;

// The compositor keeps a list of each of these.
const DAMAGE_RECTS_MAX: u32 = 32;
const REGION_RECTS_MAX: u32 = 256;
const MIME_TYPES_MAX: u32 = 64;
const MIME_TYPE_LEN_MAX: usize = 256;
const UNACKNOWLEDGED_MAX: u32 = 1024;

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Forward,
    /// The client's descriptors are closed, and it is not told.
    Discard,
    Replace(Vec<u8>),
}

pub struct Ruling {
    pub verdict: Verdict,
    /// How many descriptors belong to the request.
    pub descriptors: usize,
    pub cost: Cost,
}

pub struct Filter {
    sandbox: Arc<Sandbox>,
    objects: BTreeMap<u32, Object>,
    /// The serial of the last button or finger that went down on the client.
    press: Option<u32>,
}

struct Object {
    interface: &'static Interface,
    /// `None` once it is destroyed. It stays until the compositor has sent its last event.
    state: Option<State>,
}

/// Each field is for a few interfaces only.
#[derive(Default)]
struct State {
    _count: Option<Charge>,
    /// The size of a buffer, of the buffer that parameters are to make, or of a surface's picture.
    bytes: u64,
    memory: Option<Charge>,
    /// The memory of a pool, of a buffer or of a surface's picture, which each of them keeps mapped.
    pool: Option<SharedPool>,
    /// The size and the memory of the buffer that a surface's next commit attaches.
    attached: Option<(u64, Option<SharedPool>)>,
    /// The length of the list that the compositor keeps for it.
    entries: u32,
    /// The serials of the configure events that have yet to be acknowledged.
    serials: VecDeque<u32>,
    /// The object that this one gives a role to.
    role_of: Option<u32>,
    /// For an offer: the device that it was sent to, and what it holds.
    offer: Option<(u32, Offer)>,
}

type SharedPool = Arc<Mutex<Pool>>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Offer {
    Unreadable,
    Selection,
    Dragged,
    Dropped,
}

impl State {
    /// Counts one more entry, and forwards it if that makes at most `limit`.
    fn add_entry(&mut self, limit: u32) -> Verdict {
        self.entries = self.entries.saturating_add(1);
        if self.entries <= limit { Verdict::Forward } else { Verdict::Discard }
    }
}

impl Filter {
    pub fn new(sandbox: Arc<Sandbox>) -> Self {
        let display = Object { interface: protocols::DISPLAY, state: Some(State::default()) };
        Self { sandbox, objects: [(DISPLAY_ID, display)].into(), press: None }
    }

    /// `file` is the first descriptor that no earlier request has used.
    pub fn request(&mut self, message: Message, file: Option<BorrowedFd>) -> Result<Ruling, Fault> {
        let object = self.objects.get(&message.object).filter(|it| it.state.is_some());
        let interface = object.ok_or(Fault::Malformed)?.interface;
        let request = interface.requests.get(message.opcode).ok_or(Fault::Malformed)?;
        let arguments = message.arguments(request).ok_or(Fault::Malformed)?;
        if let Some(id) = arguments.new_id {
            if id >= SERVER_ID_MIN || self.objects.contains_key(&id) {
                return Err(Fault::Malformed);
            }
            self.create(id, request, &arguments)?;
        }
        let mut cost = match (interface.name, request.name) {
            ("wl_surface", "commit") => Cost::COMMIT,
            (
                "xdg_toplevel",
                "set_title" | "set_app_id" | "set_parent" | "set_fullscreen" | "unset_fullscreen",
            )
            | ("xdg_surface", "get_toplevel" | "get_popup")
            | (_, "get_registry" | "set_selection" | "lock_pointer" | "confine_pointer") => {
                Cost::LAYOUT
            }
            _ if arguments.new_id.is_some() => Cost::NEW_OBJECT,
            _ => Cost::REQUEST,
        };
        let verdict = match (interface.name, request.name) {
            ("wl_surface", name) => self.surface_request(message, name, &arguments, &mut cost)?,
            names @ ("wl_shm" | "wl_shm_pool" | "wl_buffer" | "zwp_linux_buffer_params_v1", _) => {
                self.buffer_request(message.object, names, &arguments, file)?;
                Verdict::Forward
            }
            names => self.other_request(message.object, names, &arguments)?,
        };
        let verdict = match (verdict, geometry::clamp(interface.name, request, &arguments.words)) {
            (Verdict::Forward, Some(words)) => {
                Verdict::Replace(wire::encode(message.object, message.opcode, &words))
            }
            (verdict, _) => verdict,
        };
        if request.is_destructor {
            self.destroy(message.object);
        }
        Ok(Ruling { verdict, descriptors: arguments.descriptors, cost })
    }

    pub fn event(&mut self, message: Message) -> Result<Verdict, Fault> {
        // An offer can get events after the client has destroyed it.
        let Some(interface) = self.objects.get(&message.object).map(|it| it.interface) else {
            return Ok(Verdict::Forward);
        };
        let event = interface.events.get(message.opcode).ok_or(Fault::Malformed)?;
        let arguments = message.arguments(event).ok_or(Fault::Malformed)?;
        if let Some(id) = arguments.new_id {
            self.create(id, event, &arguments)?;
        }
        let (sender, new_id) = (message.object, arguments.new_id.unwrap_or_default());
        let trust = self.sandbox.trust;
        match (interface.name, event.name, &arguments.words[..]) {
            ("wl_registry", "global", _) if protocols::global(trust, arguments.text).is_none() => {
                return Ok(Verdict::Discard);
            }
            ("wl_display", "delete_id", &[id]) => _ = self.objects.remove(&id),
            ("wl_pointer", "button", &[serial, .., PRESSED])
            | ("wl_touch", "down", &[serial, ..]) => self.press = Some(serial),
            ("xdg_surface", "configure", &[serial]) => {
                if let Ok(State { serials, .. }) = self.state(sender) {
                    serials.push_back(serial);
                    if serials.len() > trust.limit(UNACKNOWLEDGED_MAX) as usize {
                        return Err(Fault::Unacknowledged);
                    }
                }
            }
            ("zwp_linux_buffer_params_v1", "created", _) => {
                let bytes = self.state(sender).map_or(0, |parameters| parameters.bytes);
                self.size_buffer(new_id, bytes)?;
            }
            (_, "data_offer", _) => self.state(new_id)?.offer = Some((sender, Offer::Unreadable)),
            (_, "selection", &[id]) => self.announce_offer(sender, id, Offer::Selection),
            ("wl_data_device", "enter", &[.., id]) => {
                self.announce_offer(sender, id, Offer::Dragged)
            }
            ("wl_data_device", "leave", _) => {
                self.change_offers(sender, Offer::Dragged, Offer::Unreadable)
            }
            ("wl_data_device", "drop", _) => {
                self.change_offers(sender, Offer::Dragged, Offer::Dropped)
            }
            _ => {}
        }
        Ok(Verdict::Forward)
    }

    fn surface_request(
        &mut self,
        Message { object, opcode, .. }: Message,
        name: &str,
        arguments: &Arguments,
        cost: &mut Cost,
    ) -> Result<Verdict, Fault> {
        let trust = self.sandbox.trust;
        match (name, &arguments.words[..]) {
            ("attach", &[buffer, ..]) => {
                let buffer = self.state(buffer).map(|buffer| (buffer.bytes, buffer.pool.clone()));
                self.state(object)?.attached = Some(buffer.unwrap_or_default());
            }
            ("commit", _) => {
                if let Some((bytes, pool)) = self.state(object)?.attached.take() {
                    let surface = self.state(object)?;
                    (surface.memory, surface.pool) = (None, pool);
                    self.set_size(object, Resource::SurfaceBytes, bytes)?;
                    cost.pixels = bytes / 4;
                    // The compositor keeps the damage until it gets a new buffer.
                    if bytes > 0 {
                        self.state(object)?.entries = 0;
                    }
                }
            }
            ("damage" | "damage_buffer", _) => {
                let (surface, limit) = (self.state(object)?, trust.limit(DAMAGE_RECTS_MAX));
                let verdict = surface.add_entry(limit);
                let all = [0, 0, i32::MAX as u32, i32::MAX as u32];
                return Ok(match surface.entries == limit {
                    true => Verdict::Replace(wire::encode(object, opcode, &all)),
                    false => verdict,
                });
            }
            // It is only a hint, and an intricate one is slow to apply.
            ("set_opaque_region", _) if trust == Trust::Confined => return Ok(Verdict::Discard),
            _ => {}
        }
        Ok(Verdict::Forward)
    }

    fn buffer_request(
        &mut self,
        id: u32,
        (interface, name): (&str, &str),
        arguments: &Arguments,
        file: Option<BorrowedFd>,
    ) -> Result<(), Fault> {
        let (new_id, pool) = (arguments.new_id.unwrap_or_default(), self.state(id)?.pool.clone());
        match (interface, name, &arguments.words[..]) {
            ("wl_shm", "create_pool", &[size]) => {
                let pool = Pool::new(file.ok_or(Fault::Malformed)?, size)?;
                self.state(new_id)?.pool = Some(Arc::new(pool.into()));
            }
            ("wl_shm_pool", "resize", &[size]) => pool.iter().for_each(|it| lock(it).size = size),
            ("wl_shm_pool", "create_buffer", &[_, width, height, stride, _]) => {
                self.state(new_id)?.pool.clone_from(&pool);
                self.size_buffer(new_id, byte_count(width.max(stride / 4), height))?
            }
            ("zwp_linux_buffer_params_v1", "create_immed", &[width, height, ..]) => {
                self.size_buffer(new_id, byte_count(width, height))?
            }
            ("zwp_linux_buffer_params_v1", "create", &[width, height, ..]) => {
                self.state(id)?.bytes = byte_count(width, height)
            }
            _ => {}
        }
        pool.map_or(Ok(()), |pool| lock(&pool).measure(&self.sandbox.account))
    }

    fn other_request(
        &mut self,
        id: u32,
        (interface, name): (&str, &str),
        arguments: &Arguments,
    ) -> Result<Verdict, Fault> {
        let (new_id, trust) = (arguments.new_id.unwrap_or_default(), self.sandbox.trust);
        let is_confined = trust == Trust::Confined;
        match (interface, name, &arguments.words[..]) {
            ("wl_region", "add" | "subtract", _) => {
                return Ok(self.state(id)?.add_entry(trust.limit(REGION_RECTS_MAX)));
            }
            ("wl_subcompositor", "get_subsurface", &[surface, _])
            | ("xdg_wm_base", "get_xdg_surface", &[surface])
                if is_confined =>
            {
                self.give_role(new_id, surface)?
            }
            ("xdg_surface", "get_toplevel" | "get_popup", _) if is_confined => {
                self.give_role(new_id, id)?
            }
            // smithay would take the serial of a press on any other client.
            ("wl_data_device", "start_drag", &[.., serial])
                if is_confined && self.press != Some(serial) =>
            {
                return Ok(Verdict::Discard);
            }
            // The next client to get the keyboard is sent all of them at once.
            (_, "offer", _) if arguments.text.len() > MIME_TYPE_LEN_MAX => {
                return Ok(Verdict::Discard);
            }
            (_, "offer", _) => return Ok(self.state(id)?.add_entry(trust.limit(MIME_TYPES_MAX))),
            ("xdg_popup", "grab", _) => return Ok(self.state(id)?.add_entry(1)),
            ("xdg_surface", "ack_configure", &[serial]) => {
                let serials = &mut self.state(id)?.serials;
                let count = serials.iter().position(|&it| it == serial).map_or(0, |it| it + 1);
                serials.drain(..count);
            }
            (_, "receive", _) if is_confined => {
                let offer = self.state(id)?.offer;
                let is_readable = matches!(offer, Some((_, Offer::Selection | Offer::Dropped)));
                return Ok(if is_readable { Verdict::Forward } else { Verdict::Discard });
            }
            _ => {}
        }
        Ok(Verdict::Forward)
    }

    fn state(&mut self, id: u32) -> Result<&mut State, Fault> {
        self.objects.get_mut(&id).and_then(|it| it.state.as_mut()).ok_or(Fault::Malformed)
    }

    fn create(&mut self, id: u32, by: &MessageDesc, arguments: &Arguments) -> Result<(), Fault> {
        // Only `wl_registry.bind` names the interface in an argument.
        let interface =
            by.child_interface.or_else(|| protocols::global(self.sandbox.trust, arguments.text));
        let interface = interface.ok_or(Fault::Forbidden)?;
        let count = self.sandbox.account.charge(Resource::Objects(interface.name), 1)?;
        let state = Some(State { _count: Some(count), ..State::default() });
        self.objects.insert(id, Object { interface, state });
        Ok(())
    }

    /// smithay loses track of an object that has two roles at once.
    fn give_role(&mut self, role: u32, object: u32) -> Result<(), Fault> {
        if self.role_of(object).is_some() {
            return Err(Fault::Malformed);
        }
        self.state(role).map(|state| state.role_of = Some(object))
    }

    fn role_of(&mut self, id: u32) -> Option<&mut State> {
        self.objects.values_mut().flat_map(|it| &mut it.state).find(|it| it.role_of == Some(id))
    }

    fn destroy(&mut self, id: u32) {
        if self.sandbox.trust == Trust::Confined
            && let Some(role) = self.role_of(id)
        {
            role.role_of = None;
        }
        match id >= SERVER_ID_MIN {
            true => _ = self.objects.remove(&id),
            false => _ = self.objects.entry(id).and_modify(|object| object.state = None),
        }
    }

    fn size_buffer(&mut self, id: u32, bytes: u64) -> Result<(), Fault> {
        self.set_size(id, Resource::BufferBytes, bytes)
    }

    fn set_size(&mut self, id: u32, resource: Resource, bytes: u64) -> Result<(), Fault> {
        let memory = self.sandbox.account.charge(resource, bytes)?;
        let state = self.state(id)?;
        (state.bytes, state.memory) = (bytes, Some(memory));
        Ok(())
    }

    /// Makes `id` the device's one offer of its kind.
    fn announce_offer(&mut self, device: u32, id: u32, kind: Offer) {
        self.change_offers(device, kind, Offer::Unreadable);
        if let Ok(offer) = self.state(id) {
            offer.offer = Some((device, kind));
        }
    }

    fn change_offers(&mut self, device: u32, from: Offer, to: Offer) {
        let offers = self.objects.range_mut(SERVER_ID_MIN..).flat_map(|(_, it)| &mut it.state);
        for state in offers.filter(|state| state.offer == Some((device, from))) {
            state.offer = Some((device, to));
        }
    }
}

/// At four bytes a pixel. A negative side reads as a huge one.
fn byte_count(width: u32, height: u32) -> u64 {
    (u64::from(width) * u64::from(height)).saturating_mul(4)
}
