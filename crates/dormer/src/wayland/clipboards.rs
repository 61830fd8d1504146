//! A clipboard and a primary selection for each domain.
//!
//! smithay has one of each for the seat. Those are the host's, and no client of a domain is ever
//! offered them or allowed to set them.

use std::collections::{BTreeMap, HashMap};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use dormer_base::poll_until;
use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use smithay::reexports::wayland_protocols::wp::primary_selection::zv1::server::{
    zwp_primary_selection_device_v1::ZwpPrimarySelectionDeviceV1 as PrimaryDevice,
    zwp_primary_selection_offer_v1::{self, ZwpPrimarySelectionOfferV1 as PrimaryOffer},
    zwp_primary_selection_source_v1::ZwpPrimarySelectionSourceV1 as PrimarySource,
};
use smithay::wayland::selection::SelectionTarget::{self, Clipboard, Primary};
use wayland_server::backend::ObjectId;
use wayland_server::protocol::wl_data_device::WlDataDevice;
use wayland_server::protocol::wl_data_offer::{self, WlDataOffer};
use wayland_server::protocol::wl_data_source::WlDataSource;
use wayland_server::{Client, DisplayHandle, Resource};

use super::socket::ClientState;
use crate::state::Dormer;
use crate::tile::{Tile, Tiles};

/// The names under which programs offer UTF-8 text, best first.
pub const TEXT_TYPES: [&str; 3] = ["text/plain;charset=utf-8", "UTF8_STRING", "text/plain"];

/// How many programs can be reading one text at a time, and how long each may take.
const READERS_MAX: usize = 16;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// A pipe that has room takes this much without blocking.
const PIPE_BUF: usize = 4096;

/// The guest that a client's resource belongs to. `None` is the host, which has the sandboxes too.
pub fn domain_of(resource: &impl Resource) -> Option<String> {
    resource.client()?.get_data::<ClientState>()?.confined.as_ref()?.identity.domain.clone()
}

/// Text that the user has brought from another domain.
pub struct Text {
    /// Has one more reference for each thread that is writing it.
    text: Arc<str>,
}

impl Text {
    pub fn new(text: String) -> Self {
        Self { text: text.into() }
    }

    /// Writes on a thread, as the reader decides whether its descriptor blocks.
    pub fn send(&self, fd: OwnedFd) {
        let text = self.text.clone();
        let write = move || {
            let (deadline, mut rest) = (Instant::now() + WRITE_TIMEOUT, text.as_bytes());
            while !rest.is_empty() && Instant::now() < deadline {
                let mut wait = [PollFd::new(&fd, PollFlags::OUT)];
                if poll_until(&mut wait, Some(deadline)).is_ok() && !wait[0].revents().is_empty() {
                    match rustix::io::write(&fd, &rest[..rest.len().min(PIPE_BUF)]) {
                        Ok(count) => rest = &rest[count..],
                        Err(Errno::AGAIN | Errno::INTR) => {}
                        Err(_) => break,
                    }
                }
            }
        };
        if Arc::strong_count(&self.text) <= READERS_MAX + 1 {
            let _ = thread::Builder::new().name("clipboard".into()).spawn(write);
        }
    }
}

#[derive(Clone)]
pub enum Content {
    Clipboard(WlDataSource),
    Primary(PrimarySource),
    Text(Arc<Text>),
}

impl Content {
    fn source(&self) -> Option<ObjectId> {
        match self {
            Self::Clipboard(source) => Some(source.id()),
            Self::Primary(source) => Some(source.id()),
            Self::Text(_) => None,
        }
    }

    pub fn send(&self, mime_type: String, fd: OwnedFd) {
        match self {
            Self::Clipboard(source) => source.send(mime_type, fd.as_fd()),
            Self::Primary(source) => source.send(mime_type, fd.as_fd()),
            Self::Text(text) => text.send(fd),
        }
    }

    fn cancel(&self) {
        match self {
            Self::Clipboard(source) => source.cancelled(),
            Self::Primary(source) => source.cancelled(),
            Self::Text(_) => {}
        }
    }
}

pub struct Clipboards {
    display: DisplayHandle,
    /// By domain, and then by [`SelectionTarget`].
    contents: BTreeMap<String, [Option<Content>; 2]>,
    /// What each source of a domain offers. smithay keeps its own list to itself.
    types: HashMap<ObjectId, Vec<String>>,
    /// The client that has the keyboard, if it belongs to a domain.
    focus: Option<(Client, String)>,
}

impl Clipboards {
    pub(super) fn new(display: &DisplayHandle) -> Self {
        let (contents, types, focus) = Default::default();
        Self { display: display.clone(), contents, types, focus }
    }

    pub(super) fn set_focus(&mut self, focus: Option<(Client, String)>) {
        if std::mem::replace(&mut self.focus, focus) != self.focus {
            self.offer(Clipboard);
            self.offer(Primary);
        }
    }

    /// Takes a client's new selection, if that client has the keyboard.
    pub(super) fn select(
        &mut self,
        client: &Client,
        target: SelectionTarget,
        new: Option<Content>,
    ) {
        if let Some((_, domain)) = self.focus.clone().filter(|(focused, _)| focused == client) {
            self.set(domain, target, new);
        }
    }

    pub(super) fn set(&mut self, domain: String, target: SelectionTarget, new: Option<Content>) {
        let is_focused = self.focus.as_ref().is_some_and(|(_, focused)| *focused == domain);
        let source = new.as_ref().and_then(Content::source);
        let place = &mut self.contents.entry(domain).or_default()[target as usize];
        if let Some(old) = std::mem::replace(place, new).filter(|old| old.source() != source) {
            old.cancel();
        }
        if is_focused {
            self.offer(target);
        }
    }

    pub(super) fn get(
        &self,
        domain: &str,
        target: SelectionTarget,
    ) -> Option<(&Content, Vec<String>)> {
        let content = self.contents.get(domain)?[target as usize].as_ref()?;
        let types = match content.source() {
            Some(source) => self.types.get(&source)?.clone(),
            None => TEXT_TYPES.map(Into::into).into(),
        };
        Some((content, types))
    }

    pub(super) fn add_type(&mut self, source: &impl Resource, mime_type: &str) {
        if domain_of(source).is_some() {
            self.types.entry(source.id()).or_default().push(mime_type.into());
        }
    }

    pub(super) fn forget_source(&mut self, source: ObjectId) {
        self.types.remove(&source);
        for target in [Clipboard, Primary] {
            let is_it = |it: &Content| it.source().as_ref() == Some(&source);
            let mut domains = self.contents.iter();
            if let Some((domain, _)) =
                domains.find(|it| it.1[target as usize].as_ref().is_some_and(is_it))
            {
                self.set(domain.clone(), target, None);
            }
        }
    }

    /// Drops the text of each domain that has no window left. The next guest of that name must not get it.
    pub fn forget_stopped(&mut self, tiles: &Tiles) {
        self.contents.retain(|domain, contents| {
            let has_source = contents.iter().flatten().any(|content| content.source().is_some());
            let is_its = |tile: &Tile| {
                tile.window().is_some_and(|it| it.identity().domain.as_ref() == Some(domain))
            };
            has_source || tiles.find(is_its).is_some()
        });
    }

    /// Tells the client with the keyboard what its domain has selected.
    fn offer(&self, target: SelectionTarget) {
        let Some((client, domain)) = &self.focus else { return };
        let (selection, mut objects) = (self.get(domain, target), Vec::new());
        let _ =
            self.display.backend_handle().with_all_objects_for(client.id(), |id| objects.push(id));

        macro_rules! offer_to_each {
            ($device:ty, $offer:ty) => {
                for device in
                    objects.into_iter().flat_map(|id| <$device>::from_id(&self.display, id))
                {
                    let offer = selection.as_ref().and_then(|(content, types)| {
                        let (version, content) = (device.version(), Content::clone(content));
                        let offer = client.create_resource::<$offer, _, Dormer>(
                            &self.display,
                            version,
                            content,
                        );
                        let offer = offer.ok()?;
                        device.data_offer(&offer);
                        for mime_type in types {
                            offer.offer(mime_type.clone());
                        }
                        Some(offer)
                    });
                    device.selection(offer.as_ref());
                }
            };
        }
        match target {
            Clipboard => offer_to_each!(WlDataDevice, WlDataOffer),
            Primary => offer_to_each!(PrimaryDevice, PrimaryOffer),
        }
    }
}

super::dispatch!(WlDataOffer, Content, |_, _, request, content, _| {
    if let wl_data_offer::Request::Receive { mime_type, fd } = request {
        content.send(mime_type, fd);
    }
});

super::dispatch!(PrimaryOffer, Content, |_, _, request, content, _| {
    if let zwp_primary_selection_offer_v1::Request::Receive { mime_type, fd } = request {
        content.send(mime_type, fd);
    }
});
