//! SIP over TCP and TLS. A handset is reached over the connection that it opened. The gateway opens connections only to
//! its servers, which are the peers and the SIP core, and to handsets that are registered over UDP.

mod accept;
mod change;
mod connection;
mod dial;
mod failure;
mod limits;
mod secure;
#[cfg(test)]
mod tests;
mod within;

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use control::terminal::printable;
use pipeline::Dscp;
use sip::{Flow, Transport};
use site::{Server, Site, Tls};
use tokio::{
    net::TcpListener,
    sync::{Semaphore, mpsc, watch},
    task::{AbortHandle, JoinSet},
};

pub(super) use self::{accept::Listeners, change::ServerChange, failure::Failure};
use self::{
    connection::{Event, EventSender, Handle},
    limits::ConnectionLimits,
    secure::Secure,
};

/// How long a connection with no registration may go without completing a message.
const PATIENCE: Duration = Duration::from_secs(30);

/// The same when the table is nearly full, so that idle strangers cannot keep handsets out.
const CROWDED_PATIENCE: Duration = Duration::from_secs(2);

/// Messages from all connections that may wait for the core. Past this, TCP's own flow control holds senders back.
const WAITING: usize = 64;

/// The least time between attempts to reach one server, which may refuse as fast as the core tries again.
const REDIAL: Duration = Duration::from_millis(250);

/// The most handsets that are being dialled at once. Many drop the attempt in silence, and each holds a descriptor.
const MAX_HANDSET_DIALS: usize = 256;

/// Who may connect, and who is connected to.
struct Rules {
    address: IpAddr,
    second_address: Option<IpAddr>,
    dscp: Dscp,
    /// The most connections that are not a server's.
    limit: usize,
    limits: ConnectionLimits,
    servers: Vec<Server>,
    reserved: accept::Reserved,
    tls: Option<Arc<Secure>>,
}

/// What the site file says of that.
pub(super) struct Policy {
    address: IpAddr,
    second_address: Option<IpAddr>,
    dscp: Dscp,
    limit: usize,
    servers: Vec<Server>,
    tls: Option<Tls>,
}

impl Policy {
    pub(super) fn of(site: &Site) -> Self {
        let (servers, tls) = (site.servers.clone(), site.tls.clone());
        let (address, second_address) = (site.core.address.ip(), site.core.second_address);
        Self { address, second_address, dscp: site.marking.sip, limit: site.max_tcp_connections, servers, tls }
    }
}

impl Rules {
    /// Those that the core takes `flow` to be from. A peer that is reached through the SIP core makes two.
    fn servers_at(&self, flow: Flow) -> impl Iterator<Item = &Server> {
        let host = |flow: Flow| (flow.transport, flow.remote.ip());
        self.servers.iter().filter(move |server| host(server.flow) == host(flow))
    }

    fn connected_servers(&self) -> impl Iterator<Item = Flow> {
        self.servers.iter().map(|server| server.flow).filter(|flow| flow.transport != Transport::Udp)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    /// One message or keep-alive.
    Message(Flow, Vec<u8>),
    Closed(Flow),
}

struct Connection {
    handle: Handle,
    last_message: Instant,
    has_spoken: bool,
}

/// The attempts to reach one server.
struct Dialling {
    not_before: Instant,
    /// Why the last connection failed, until one carries a message.
    failure: Option<Failure>,
}

impl Dialling {
    fn untried() -> Self {
        Self { not_before: Instant::now(), failure: None }
    }
}

pub(super) struct Connections {
    /// Includes those that are still being opened.
    open: HashMap<Flow, Connection>,
    dialling: HashMap<Flow, Dialling>,
    handset_dials: Arc<Semaphore>,
    /// A reload replaces them.
    rules: watch::Sender<Arc<Rules>>,
    listening: Vec<(Transport, AbortHandle)>,
    sender: EventSender,
    events: mpsc::Receiver<(Flow, u64, Event)>,
    /// Since when the last message's connection has had more to read.
    pub(super) behind_since: Option<Instant>,
    /// Dropping it ends the listeners' tasks, and every connection's.
    tasks: JoinSet<()>,
}

impl Connections {
    pub(super) fn start(listeners: Listeners, policy: Policy) -> io::Result<Self> {
        let (sender, events) = mpsc::channel(WAITING);
        let Policy { address, second_address, dscp, limit, servers, tls } = policy;
        let rules = Rules {
            address,
            second_address,
            dscp,
            limit,
            limits: ConnectionLimits::new(limit),
            reserved: accept::reserve(&servers, &HashMap::new()),
            servers,
            tls: tls.map(Secure::start).transpose()?.map(Arc::new),
        };
        let mut connections = Self {
            open: HashMap::new(),
            dialling: rules.connected_servers().map(|flow| (flow, Dialling::untried())).collect(),
            handset_dials: Arc::new(Semaphore::new(MAX_HANDSET_DIALS)),
            rules: watch::Sender::new(Arc::new(rules)),
            listening: Vec::new(),
            sender,
            events,
            behind_since: None,
            tasks: JoinSet::new(),
        };
        for (transport, listener) in listeners.0 {
            connections.listen(transport, TcpListener::from_std(listener)?);
        }
        Ok(connections)
    }

    fn listen(&mut self, transport: Transport, listener: TcpListener) {
        let task = accept::accept(listener, transport, self.rules.subscribe(), self.sender.clone());
        self.listening.push((transport, self.tasks.spawn(task)));
    }

    fn rules(&self) -> Arc<Rules> {
        self.rules.borrow().clone()
    }

    pub(super) fn is_open(&self, remote: SocketAddr) -> bool {
        [Flow::tcp(remote), Flow::tls(remote)].iter().any(|flow| self.open.contains_key(flow))
    }

    pub(super) fn len(&self) -> usize {
        self.open.len()
    }

    /// Why the server at `remote` cannot be connected to.
    pub(super) fn failure(&self, remote: SocketAddr) -> Option<Failure> {
        [Flow::tcp(remote), Flow::tls(remote)].iter().find_map(|flow| self.dialling.get(flow)?.failure.clone())
    }

    /// Loses nothing if it is cancelled.
    pub(super) async fn next(&mut self) -> Arrival {
        loop {
            let Some((flow, serial, event)) = self.events.recv().await else { return std::future::pending().await };
            let rules = self.rules();
            // An event of an earlier connection from the same address and port is stale.
            let current = self.open.get_mut(&flow).filter(|connection| connection.handle.serial == serial);
            let now = Instant::now();
            match (event, current) {
                // A reload during its handshake may have changed what it had to prove.
                (Event::Opened(_, judged_by), _) if !judged_by.servers_at(flow).eq(rules.servers_at(flow)) => {}
                (Event::Opened(handle, _), _) => {
                    if self.open.insert(flow, Connection { handle, last_message: now, has_spoken: false }).is_some() {
                        return Arrival::Closed(flow);
                    }
                }
                (Event::Message(message, behind_since), Some(connection)) => {
                    self.behind_since = behind_since;
                    if !message.trim_ascii().is_empty() {
                        (connection.last_message, connection.has_spoken) = (now, true);
                    }
                    self.record(flow, None);
                    return Arrival::Message(flow, message);
                }
                (Event::Ended(error), Some(_)) => {
                    let has_answered = self.open.remove(&flow).is_some_and(|it| it.has_spoken);
                    self.record(flow, Some(Failure::new(flow, error, has_answered)));
                    return Arrival::Closed(flow);
                }
                (_, None) => {}
            }
        }
    }

    /// A server that stays away is tried every few seconds, so only a new cause is logged.
    fn record(&mut self, flow: Flow, failure: Option<Failure>) {
        let Some(dialling) = self.dialling.get_mut(&flow).filter(|it| it.failure != failure) else { return };
        if let Some(cause) = &failure {
            tracing::warn!("the connection to {flow} failed: {}", printable(&cause.text));
        }
        dialling.failure = failure;
    }

    /// Returns false if there is no such connection and `to` is not a server, or if the connection was closed for
    /// leaving too much unread.
    pub(super) fn send(&mut self, to: Flow, message: Vec<u8>) -> bool {
        if !self.open.contains_key(&to) {
            self.dial(to);
        }
        let queued = self.open.get(&to).is_some_and(|connection| connection.handle.queue(message));
        if !queued && self.open.remove(&to).is_some() {
            tracing::warn!("closed the connection with {to}, which is not taking what it is sent");
        }
        queued
    }

    fn dial(&mut self, to: Flow) {
        let Some(dialling) = self.dialling.get_mut(&to) else { return };
        let now = Instant::now();
        let start = dialling.not_before.clamp(now, now + REDIAL);
        dialling.not_before = start + REDIAL;
        let (handle, task_end) = connection::pair(to, None, self.sender.clone());
        self.spawn(to, handle, dial::dial_server(task_end, start, self.rules()));
    }

    /// Opens a connection to the address at which a handset is registered over UDP, if there is none and there is room.
    pub(super) fn dial_handset(&mut self, remote: SocketAddr) {
        let to = Flow::tcp(remote);
        // What came back over a connection with a server's address would be believed as that server's.
        if self.open.contains_key(&to) || self.rules().servers_at(to).next().is_some() {
            return;
        }
        let Ok(permit) = self.handset_dials.clone().try_acquire_owned() else { return };
        let Some(slot) = self.rules().limits.admit(remote.ip()) else { return };
        let (handle, task_end) = connection::pair(to, Some(Arc::new(slot)), self.sender.clone());
        self.spawn(to, handle, dial::dial_handset(task_end, permit, self.rules()));
    }

    fn spawn(&mut self, to: Flow, handle: Handle, task: impl Future<Output = ()> + Send + 'static) {
        while self.tasks.try_join_next().is_some() {}
        self.tasks.spawn(task);
        self.open.insert(to, Connection { handle, last_message: Instant::now(), has_spoken: false });
    }

    /// A connection that carries a registration is never displaced by a newcomer.
    pub(super) fn set_registered(&self, flow: Flow, is_registered: bool) {
        if let Some(slot) = self.open.get(&flow).and_then(|it| it.handle.slot.as_ref()) {
            slot.set_registered(is_registered);
        }
    }

    /// Closes the slow or silent connections that are not a server's and carry no registration, and returns them.
    pub(super) fn close_strangers(&mut self, now: Instant, is_registered: impl Fn(Flow) -> bool) -> Vec<Flow> {
        self.open.keys().for_each(|&flow| self.set_registered(flow, is_registered(flow)));
        let others = self.open.values().filter(|connection| connection.handle.slot.is_some()).count();
        let patience = if others * 10 >= self.rules().limit * 9 { CROWDED_PATIENCE } else { PATIENCE };
        let is_idle_stranger = |_: &Flow, it: &mut Connection| {
            it.last_message + patience <= now && it.handle.slot.as_ref().is_some_and(|slot| slot.is_strangers())
        };
        let closed = self.open.extract_if(is_idle_stranger).map(|(flow, _)| flow);
        closed.inspect(|flow| tracing::debug!("closed the idle, unregistered connection from {flow}")).collect()
    }
}
