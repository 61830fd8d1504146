//! Takes one device through the life cycle.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

use dormer_persist::Checkpoint;
use dormer_protocol::xenbus::{State, backend_root};
use dormer_xen::{Obstacle, display_driver_fix, toolstack};

use crate::DeviceStatus;
use crate::account::Charge;
use crate::device::{Address, Context, Device, Kind};
use crate::fault::Fault;
use crate::input::PAGE_NODE;
use crate::lifecycle::{Situation, Step, next_step};
use crate::saved::{CONNECTION_NODE, Connection};

/// On hot-plug, xl fails unless it reads InitWait, and a running guest can be quicker than xl.
const INIT_WAIT_HOLD: Duration = Duration::from_millis(500);
/// Where we remove a closed device's directory, xl has to read Closed in it first.
const REMOVAL_PAUSE: Duration = Duration::from_secs(2);
/// How long a guest may take to boot and load its display driver, before the log says how to.
const DRIVER_TIMEOUT: Duration = Duration::from_secs(30);

/// A device whose rings are mapped.
struct Connected {
    // First, so that its checkpoint is gone before the guest can see it disconnect.
    connection: Connection,
    device: Box<dyn Device>,
    _charge: Charge,
}

pub struct Xenbus {
    address: Address,
    state: State,
    device: Option<Connected>,
    /// The last process's checkpoint of it, until the first review.
    inherited: Option<Checkpoint>,
    /// The grant reference that an input frontend had published when it was last looked at. A new
    /// page has another, as the guest cannot reuse one that we have mapped.
    input_page: Option<String>,
    announced_at: Option<Instant>,
    /// Whether the log has yet to say if a display's driver is missing.
    expects_driver: bool,
    abandoned_since: Option<Instant>,
    frontend_wrote: bool,
    failed: bool,
    /// When to look at XenStore again even if nothing in it changes.
    pub review_at: Option<Instant>,
}

impl Xenbus {
    pub fn open(
        context: &mut Context,
        address: Address,
        inherited: Option<Checkpoint>,
    ) -> io::Result<Self> {
        context.store.watch(&state_path(&address.frontend))?;
        Ok(Self {
            expects_driver: address.kind == Kind::Display,
            address,
            state: State::Unknown,
            device: None,
            inherited,
            input_page: None,
            announced_at: None,
            abandoned_since: None,
            frontend_wrote: false,
            failed: false,
            review_at: None,
        })
    }

    pub fn close(mut self, context: &mut Context) -> io::Result<()> {
        self.leave(context, State::Closed)?;
        context.store.unwatch(&state_path(&self.address.frontend))
    }

    pub fn status(&self) -> DeviceStatus {
        let Address { kind, number, .. } = self.address;
        DeviceStatus { kind: kind.name(), number, state: self.state }
    }

    pub fn is_connected(&self) -> bool {
        self.device.is_some()
    }

    pub fn note_changes(&mut self, paths: &BTreeSet<String>) {
        self.frontend_wrote |= paths.contains(&state_path(&self.address.frontend));
    }

    /// Reads both states and takes the step that they call for.
    pub fn review(&mut self, context: &mut Context, now: Instant) -> io::Result<()> {
        let (store, address) = (&mut context.store, &self.address);
        let online = store.read(&format!("{}/online", address.backend))?.as_deref() == Some("1");
        self.state = State::from_node(store.read(&state_path(&address.backend))?.as_deref());
        if self.state == State::Initialising {
            // The toolstack has put a new device where this one was.
            self.announced_at = None;
        }
        let frontend = store.read(&state_path(&address.frontend))?;
        let input_page = match address.kind {
            Kind::Input => store.read(&format!("{}/{PAGE_NODE}", address.frontend))?,
            Kind::Display | Kind::Camera => None,
        };
        let frontend_state = State::from_node(frontend.as_deref());
        if let Some(checkpoint) = self.inherited.take()
            && online
            && self.state == State::Connected
            && matches!(frontend_state, State::Initialised | State::Connected)
        {
            self.input_page.clone_from(&input_page);
            self.resume(context, checkpoint, now);
        }
        let has_new_page = self.device.is_some() && input_page != self.input_page;
        let situation = Situation {
            kind: self.address.kind,
            online,
            backend: self.state,
            frontend: frontend_state,
            frontend_wrote: std::mem::take(&mut self.frontend_wrote),
            has_new_page,
            announced: self.announced_at.is_some(),
            failed: self.failed,
        };
        self.review_at = None;
        match next_step(situation) {
            Step::Stay => {}
            Step::Announce => {
                self.disconnect(context);
                self.write_state(context, State::InitWait, self.address.kind.announcement())?;
                self.announced_at.get_or_insert_with(Instant::now);
                self.failed = false;
            }
            Step::Connect => {
                let xl_waits = self.address.kind != Kind::Input;
                if !xl_waits || self.has_waited(self.announced_at, INIT_WAIT_HOLD, now) {
                    self.input_page = input_page;
                    self.connect(context)?;
                }
            }
            Step::Leave(state) => self.leave(context, state)?,
        }
        self.expects_driver &= situation.frontend == State::Initialising;
        if self.expects_driver && self.has_waited(self.announced_at, DRIVER_TIMEOUT, now) {
            self.expects_driver = false;
            let fix = display_driver_fix(cfg!(target_arch = "x86_64"));
            context
                .account
                .info(format_args!("{} has no driver yet; in the guest, {fix}", self.address));
        }
        // Upstream xl knows nothing of cameras, and leaves them behind when their guest goes.
        let is_orphan = situation.kind == Kind::Camera && frontend.is_none();
        let is_ours_to_remove = is_orphan || !online && context.host.trust.is_driver_domain();
        self.abandoned_since = is_ours_to_remove.then(|| self.abandoned_since.unwrap_or(now));
        if self.has_waited(self.abandoned_since, REMOVAL_PAUSE, now) {
            // In a driver domain this is the job of `xl devd`, which need not run.
            toolstack::remove_backend(&mut context.store, &self.address.backend)?;
        }
        Ok(())
    }

    pub fn service(&mut self, context: &mut Context) -> io::Result<()> {
        match self.device.as_mut().map(|it| it.device.service(context, &mut it.connection)) {
            Some(Err(fault)) => self.fail(context, &fault),
            _ => Ok(()),
        }
    }

    /// Whether `pause` has passed since `start`. If it has yet to, books a review for then.
    fn has_waited(&mut self, start: Option<Instant>, pause: Duration, now: Instant) -> bool {
        let Some(end) = start.map(|start| start + pause) else { return false };
        self.review_at = (now < end).then_some(end);
        now >= end
    }

    fn connect(&mut self, context: &mut Context) -> io::Result<()> {
        self.disconnect(context);
        if self.address.kind == Kind::Display && is_hvm_without_input(context)? {
            context.account.info(format_args!("{}", Obstacle::IgnoredVkb.with_fix()));
        }
        match self.map_rings(context, Connection::new(context, &self.address)) {
            Ok(mut connected) => {
                connected.connection.commit(context, || connected.device.save());
                let id = connected.connection.id.to_string();
                self.device = Some(connected);
                context.account.info(format_args!("{} connected", self.address));
                self.write_state(context, State::Connected, &[(CONNECTION_NODE, &id)])
            }
            Err(fault) => self.fail(context, &fault),
        }
    }

    /// Carries on from the last process's checkpoint, and writes nothing to XenStore. If that fails,
    /// the device is announced as any other, and the guest reconnects.
    fn resume(&mut self, context: &mut Context, checkpoint: Checkpoint, now: Instant) {
        let resume = || {
            let node =
                context.store.read(&format!("{}/{CONNECTION_NODE}", self.address.backend))?;
            let (connection, saved) = Connection::inherit(context, checkpoint, node.as_deref())?;
            let mut connected = self.map_rings(context, connection)?;
            connected.device.restore(context, saved)?;
            Ok::<_, Fault>(connected)
        };
        match resume() {
            Ok(connected) => {
                (self.device, self.announced_at) = (Some(connected), Some(now));
                context.account.info(format_args!("{} resumed", self.address));
            }
            Err(fault) => {
                context.account.warn(format_args!("{} has to reconnect: {fault}", self.address));
            }
        }
    }

    fn map_rings(&self, context: &mut Context, connection: Connection) -> Result<Connected, Fault> {
        let _charge = context.account.charge_device(&context.host.policy())?;
        let device = self.address.kind.connect(context, &self.address)?;
        Ok(Connected { connection, device, _charge })
    }

    fn disconnect(&mut self, context: &Context) {
        if self.device.take().is_some() {
            context.account.info(format_args!("{} disconnected", self.address));
        }
    }

    fn fail(&mut self, context: &mut Context, fault: &Fault) -> io::Result<()> {
        context.account.warn(format_args!("closing {}: {fault}", self.address));
        self.failed = true;
        self.leave(context, State::Closed)
    }

    fn leave(&mut self, context: &mut Context, state: State) -> io::Result<()> {
        self.disconnect(context);
        if self.state == state { Ok(()) } else { self.write_state(context, state, &[]) }
    }

    fn write_state(
        &mut self,
        context: &mut Context,
        state: State,
        nodes: &[(&str, &str)],
    ) -> io::Result<()> {
        let directory = &self.address.backend;
        context.store.transaction(|store| {
            // A write creates missing parents, and would bring a removed device back.
            if store.read(&state_path(directory))?.is_none() {
                return Ok(());
            }
            for (key, value) in nodes {
                store.write(&format!("{directory}/{key}"), value)?;
            }
            store.write(&state_path(directory), &state.to_node())
        })?;
        self.state = state;
        Ok(())
    }
}

fn is_hvm_without_input(context: &mut Context) -> io::Result<bool> {
    let Context { host, guest, store, .. } = context;
    let inputs = format!("{}/{guest}", backend_root(host.trust.own, Kind::Input.name()));
    let is_hvm = toolstack::guest_type(store, *guest)?.as_deref() == Some("hvm");
    Ok(is_hvm && store.list(&inputs)?.is_empty())
}

fn state_path(directory: &str) -> String {
    format!("{directory}/state")
}
