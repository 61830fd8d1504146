//! What comes from XenStore, in which a guest chooses paths, values and permissions.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::Duration;

use arbitrary::{Result, Unstructured};
use dormer_protocol::xenstore::{self as wire, Message, PAYLOAD_MAX, Permission, TooLong};
use dormer_xen::{Node, Store};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

use crate::input::{bytes, steps, text, word};

const PATH: &str = "device/vdispl/0";
const WATCH: &str = "device";
/// The replies to all of them have to fit the socket.
const ATTEMPTS_MAX: usize = 4;

pub fn run(input: &mut Unstructured) -> Result<()> {
    if input.arbitrary()? {
        return framing(input);
    }
    // Each read gets one packet, so the input decides where the stream is cut.
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let (client, socket) =
        net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None).unwrap();
    let mut store = Store::new(client);
    let mut server = Server { socket, requests: Vec::new(), last_id: 0, fired: BTreeSet::new() };
    steps(input, 8, |input| {
        call(input, &mut store, &mut server)?;
        server.check(&mut store);
        Ok(())
    })
}

/// However a stream is cut, its messages encode to the same bytes, and little of it is kept.
fn framing(input: &mut Unstructured) -> Result<()> {
    let (mut sent, mut waiting, mut taken) = (Vec::<u8>::new(), Vec::new(), Vec::new());
    steps(input, 64, |input| {
        let piece = match input.int_in_range(0..=2)? {
            0 => word(input, PAYLOAD_MAX as u32)?.to_le_bytes().to_vec(),
            1 => vec![0; input.int_in_range(0..=PAYLOAD_MAX)?],
            _ => bytes(input, 40)?.to_vec(),
        };
        sent.extend(&piece);
        waiting.extend(piece);
        loop {
            let len = waiting.get(12..16).map(|it| u32::from_le_bytes(it.try_into().unwrap()));
            let len = len.map(|len| len as usize);
            match Message::take(&mut waiting) {
                Ok(Some(message)) => taken.extend(message.encode().unwrap()),
                Ok(None) => {
                    assert!(len.is_none_or(|len| len <= PAYLOAD_MAX && waiting.len() < 16 + len));
                    break;
                }
                Err(TooLong(claimed)) => {
                    assert!(claimed > PAYLOAD_MAX && len == Some(claimed));
                    break;
                }
            }
        }
        Ok(())
    })?;
    assert_eq!([taken, waiting].concat(), sent);
    Ok(())
}

/// A payload, or the kind of error that the reply stands for.
type Answer<T = Vec<u8>> = std::result::Result<T, ErrorKind>;

/// Queues the replies to one call, then makes it.
fn call(input: &mut Unstructured, store: &mut Store, server: &mut Server) -> Result<()> {
    match input.int_in_range(0..=3)? {
        0 => {
            let value = unless_missing(server.reply(input, wire::READ, 0)?);
            assert_eq!(kind(store.read(PATH)), value.map(|it| it.as_deref().map(lossy)));
        }
        1 => {
            let names = unless_missing(server.reply(input, wire::DIRECTORY, 0)?);
            assert_eq!(kind(store.list(PATH)), names.map(|it| strings(&it.unwrap_or_default())));
        }
        2 => {
            let outcome = server.reply(input, wire::WRITE, 0)?.map(drop);
            assert_eq!(kind(store.write(PATH, "1")), outcome);
        }
        _ => {
            let node = transaction(input, server)?;
            assert_eq!(kind(store.transaction(|store| store.node(PATH))), node);
        }
    }
    Ok(())
}

/// The result is that of the first attempt that nobody got in the way of.
fn transaction(input: &mut Unstructured, server: &mut Server) -> Result<Answer<Option<Node>>> {
    use wire::{TRANSACTION_END, TRANSACTION_START};
    for _ in 0..ATTEMPTS_MAX {
        let id = word(input, 0)?;
        server.send(input, (TRANSACTION_START, 0), TRANSACTION_START, &format!("{id}\0"))?;
        let node = match unless_missing(server.reply(input, wire::READ, id)?) {
            Ok(Some(value)) => unless_missing(server.reply(input, wire::GET_PERMS, id)?)
                .and_then(|permissions| permissions.as_deref().map(entries).transpose())
                .map(|it| it.map(|permissions| Node { value: lossy(&value), permissions })),
            other => other.map(|_| None),
        };
        match server.reply(input, TRANSACTION_END, id)? {
            Err(ErrorKind::WouldBlock) => {}
            end => return Ok(end.and(node)),
        }
    }
    Err(arbitrary::Error::IncorrectFormat)
}

/// Trust hangs on this, so each entry has to be a letter and a domain's number.
fn entries(permissions: &[u8]) -> Answer<Vec<Permission>> {
    let parse = |text: &String| {
        let domain = text.strip_prefix(['n', 'r', 'w', 'b'])?.parse().ok()?;
        let (read, write) = (text.starts_with(['r', 'b']), text.starts_with(['w', 'b']));
        let permission = Permission { domain, read, write };
        assert_eq!(permission.to_string().parse(), Ok(permission));
        Some(permission)
    };
    strings(permissions).iter().map(parse).collect::<Option<_>>().ok_or(ErrorKind::Other)
}

struct Server {
    socket: OwnedFd,
    /// The kind and the transaction of each request that has been answered.
    requests: Vec<(u32, u32)>,
    /// The store numbers its requests in order.
    last_id: u32,
    fired: BTreeSet<String>,
}

impl Server {
    fn reply(&mut self, input: &mut Unstructured, kind: u32, transaction: u32) -> Result<Answer> {
        const ERRORS: [(&str, ErrorKind); 5] = [
            ("ENOENT\0", ErrorKind::NotFound),
            ("EACCES\0", ErrorKind::PermissionDenied),
            ("EPERM\0", ErrorKind::PermissionDenied),
            ("EAGAIN\0", ErrorKind::WouldBlock),
            ("E2BIG\0", ErrorKind::Other),
        ];
        if input.arbitrary::<u8>()? % 4 == 3 {
            let (name, error) = *input.choose(&ERRORS)?;
            return self.send(input, (kind, transaction), wire::ERROR, name).map(|()| Err(error));
        }
        let mut payload = text(input, &["\0", "n", "r", "w", "b"])?.into_bytes();
        payload.extend(bytes(input, 3)?);
        self.send(input, (kind, transaction), kind, &payload).map(|()| Ok(payload))
    }

    /// Sends some watch events and then a reply, cut anywhere.
    fn send(
        &mut self,
        input: &mut Unstructured,
        request: (u32, u32),
        kind: u32,
        payload: &(impl AsRef<[u8]> + ?Sized),
    ) -> Result<()> {
        self.last_id += 1;
        let id = self.last_id;
        let encode =
            |kind, payload| Message { kind, request: id, transaction: 0, payload }.encode();
        let mut stream = Vec::new();
        for _ in 0..*input.choose(&[0, 0, 1, 40])? {
            let name = lossy(bytes(input, 2)?).replace('\0', "");
            let path = format!("{WATCH}/{name}{}", self.fired.len());
            stream.extend(encode(wire::WATCH_EVENT, wire::join([path.as_str(), WATCH])).unwrap());
            self.fired.insert(path);
        }
        stream.extend(encode(kind, payload.as_ref().to_vec()).unwrap());
        let (first, second) = stream.split_at(input.choose_index(stream.len())?);
        for piece in first.chunks(PAYLOAD_MAX).chain(second.chunks(PAYLOAD_MAX)) {
            assert_eq!(rustix::io::write(&self.socket, piece), Ok(piece.len()));
        }
        self.requests.push(request);
        Ok(())
    }

    /// The store asked for just what was answered, and has lost no event though it keeps few.
    fn check(&mut self, store: &mut Store) {
        let mut packet = [0; 128];
        let received = std::iter::from_fn(|| {
            let len = rustix::io::read(&self.socket, &mut packet).ok()?;
            let request = Message::take(&mut packet[..len].to_vec()).unwrap().unwrap();
            Some((request.kind, request.transaction))
        });
        assert_eq!(received.collect::<Vec<_>>(), std::mem::take(&mut self.requests));

        let mut changes = store.changes(Duration::ZERO).unwrap();
        let is_crowded = changes.remove(WATCH);
        assert!(changes.len() <= 64 && changes.is_subset(&self.fired));
        assert!(if is_crowded { changes.len() == 64 } else { changes == self.fired });
        self.fired.clear();
    }
}

fn unless_missing(answer: Answer) -> Answer<Option<Vec<u8>>> {
    match answer {
        Err(ErrorKind::NotFound | ErrorKind::PermissionDenied) => Ok(None),
        answer => answer.map(Some),
    }
}

fn kind<T>(result: io::Result<T>) -> Answer<T> {
    result.map_err(|error| error.kind())
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn strings(payload: &[u8]) -> Vec<String> {
    let strings = payload.split_inclusive(|&byte| byte == 0);
    strings.map(|string| lossy(string.strip_suffix(&[0]).unwrap_or(string))).collect()
}
