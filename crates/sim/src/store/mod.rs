//! A XenStore server.

mod tree;

use std::collections::{BTreeSet, HashMap};
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::thread;

use dormer_protocol::xenbus::domain_path;
use dormer_protocol::xenstore::{self as wire, Message, PAYLOAD_MAX, join, split};
use dormer_xen::DomainId;

use self::tree::{Result, Tree};

/// xenstored's quota for a domain other than dom0.
const WATCHES_MAX: usize = 128;

#[derive(Clone, Default)]
pub struct StoreServer(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    tree: Tree,
    watches: Vec<Watch>,
    last_id: u32,
}

struct Watch {
    client: u32,
    domain: DomainId,
    path: String,
    token: String,
    outbox: Sender<Message>,
}

struct Client {
    id: u32,
    domain: DomainId,
    outbox: Sender<Message>,
    transactions: HashMap<u32, Transaction>,
}

struct Transaction {
    start: Tree,
    tree: Tree,
    touched: BTreeSet<String>,
    changes: Vec<Operation>,
}

/// A request on one node.
struct Operation {
    kind: u32,
    path: String,
    argument: Vec<u8>,
}

impl StoreServer {
    /// Serves `socket`, with the rights of `domain`, until its other end closes.
    pub fn serve(&self, domain: DomainId, socket: UnixStream) {
        let (outbox, outgoing) = mpsc::channel::<Message>();
        let (state, socket) = (self.0.clone(), Arc::new(socket));
        let writer = socket.clone();
        // A client that does not read must not hold up the others.
        thread::spawn(move || {
            let mut encoded = outgoing.iter().filter_map(|message| message.encode().ok());
            encoded.try_for_each(|bytes| (&*writer).write_all(&bytes))
        });
        thread::spawn(move || {
            let id = state.lock().unwrap().new_id();
            let mut client = Client { id, domain, outbox, transactions: HashMap::new() };
            let (mut stream, mut chunk) = (Vec::new(), [0; PAYLOAD_MAX]);
            loop {
                match Message::take(&mut stream) {
                    Ok(Some(request)) => client.answer(&mut state.lock().unwrap(), request),
                    Ok(None) => match (&*socket).read(&mut chunk) {
                        Ok(len @ 1..) => stream.extend(&chunk[..len]),
                        _ => break,
                    },
                    Err(_) => break,
                }
            }
            state.lock().unwrap().watches.retain(|watch| watch.client != id);
        });
    }
}

impl Client {
    fn answer(&mut self, state: &mut State, request: Message) {
        let (kind, payload) = match self.execute(state, &request) {
            Ok(payload) if payload.len() > PAYLOAD_MAX => (wire::ERROR, join(["E2BIG"])),
            Ok(payload) => (request.kind, payload),
            Err(errno) => (wire::ERROR, join([errno])),
        };
        let _ = self.outbox.send(Message { kind, payload, ..request });
    }

    fn execute(&mut self, state: &mut State, request: &Message) -> Result<Vec<u8>> {
        match request.kind {
            wire::TRANSACTION_START => return Ok(join([self.begin(state).to_string()])),
            wire::TRANSACTION_END => return self.end(state, request).map(|()| ok()),
            _ => {}
        }
        let operation = Operation::parse(self.domain, request)?;
        match request.kind {
            wire::WATCH => self.watch(state, operation).map(|()| ok()),
            wire::UNWATCH => {
                let token = split(&operation.argument).concat();
                let named = |watch: &Watch| {
                    watch.client == self.id && watch.path == operation.path && watch.token == token
                };
                state.watches.remove(state.watches.iter().position(named).ok_or("ENOENT")?);
                Ok(ok())
            }
            _ if request.transaction == 0 => state.apply(self.domain, &operation),
            _ => {
                let transaction =
                    self.transactions.get_mut(&request.transaction).ok_or("ENOENT")?;
                transaction.touched.insert(operation.path.clone());
                let reply = operation.apply(self.domain, &mut transaction.tree)?;
                transaction.changes.extend(operation.is_change().then_some(operation));
                Ok(reply)
            }
        }
    }

    fn begin(&mut self, state: &mut State) -> u32 {
        let (id, start, tree) = (state.new_id(), state.tree.clone(), state.tree.clone());
        let (touched, changes) = Default::default();
        self.transactions.insert(id, Transaction { start, tree, touched, changes });
        id
    }

    fn end(&mut self, state: &mut State, request: &Message) -> Result<()> {
        let transaction = self.transactions.remove(&request.transaction).ok_or("ENOENT")?;
        if request.payload != join(["T"]) {
            return Ok(());
        }
        if !transaction.touched.iter().all(|path| state.tree.agrees_with(&transaction.start, path))
        {
            return Err("EAGAIN");
        }
        transaction.changes.iter().try_for_each(|change| state.apply(self.domain, change).map(drop))
    }

    fn watch(&self, state: &mut State, operation: Operation) -> Result<()> {
        let Self { id: client, domain, .. } = *self;
        let watches = state.watches.iter().filter(|watch| watch.domain == domain).count();
        if domain != 0 && watches >= WATCHES_MAX {
            return Err("E2BIG");
        }
        let (path, token) = (operation.path, split(&operation.argument).concat());
        let watch = Watch { client, domain, path, token, outbox: self.outbox.clone() };
        watch.fire(&watch.path);
        state.watches.push(watch);
        Ok(())
    }
}

impl State {
    fn new_id(&mut self) -> u32 {
        self.last_id += 1;
        self.last_id
    }

    fn apply(&mut self, domain: DomainId, operation: &Operation) -> Result<Vec<u8>> {
        let reply = operation.apply(domain, &mut self.tree)?;
        if operation.is_change() {
            for watch in &self.watches {
                if contains(&watch.path, &operation.path) {
                    watch.fire(&operation.path);
                } else if operation.kind == wire::RM && contains(&operation.path, &watch.path) {
                    watch.fire(&watch.path);
                }
            }
        }
        Ok(reply)
    }
}

impl Watch {
    fn fire(&self, path: &str) {
        let payload = join([path, &self.token]);
        let _ =
            self.outbox.send(Message { kind: wire::WATCH_EVENT, payload, ..Message::default() });
    }
}

impl Operation {
    fn parse(domain: DomainId, request: &Message) -> Result<Self> {
        let end = request.payload.iter().position(|&byte| byte == 0).ok_or("EINVAL")?;
        let path = str::from_utf8(&request.payload[..end]).map_err(|_| "EINVAL")?;
        let path = match path.starts_with('/') {
            true => path.to_owned(),
            false => format!("{}/{path}", domain_path(domain)),
        };
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_@".contains(c);
        if !path[1..].split('/').all(|name| !name.is_empty() && name.chars().all(allowed)) {
            return Err("EINVAL");
        }
        Ok(Self { kind: request.kind, path, argument: request.payload[end + 1..].to_vec() })
    }

    fn is_change(&self) -> bool {
        matches!(self.kind, wire::WRITE | wire::RM | wire::SET_PERMS)
    }

    fn apply(&self, domain: DomainId, tree: &mut Tree) -> Result<Vec<u8>> {
        let Self { kind, path, argument } = self;
        match *kind {
            wire::READ => Ok(tree.node(domain, path)?.value.clone()),
            wire::DIRECTORY => tree.node(domain, path).map(|_| join(tree.children(path))),
            wire::GET_PERMS => {
                Ok(join(tree.node(domain, path)?.permissions.iter().map(ToString::to_string)))
            }
            wire::WRITE => tree.write(domain, path, argument).map(|()| ok()),
            wire::RM => tree.remove(domain, path).map(|()| ok()),
            wire::SET_PERMS => {
                let entries = split(argument).into_iter().map(|entry| entry.parse().ok());
                let permissions = entries.collect::<Option<_>>().ok_or("EINVAL")?;
                tree.set_permissions(domain, path, permissions).map(|()| ok())
            }
            _ => Err("ENOSYS"),
        }
    }
}

fn ok() -> Vec<u8> {
    join(["OK"])
}

fn contains(ancestor: &str, path: &str) -> bool {
    path.strip_prefix(ancestor).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
