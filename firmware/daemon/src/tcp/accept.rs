//! Listens, and decides who gets a connection.

use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::anyhow;
use control::terminal::printable;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sip::{Flow, Transport};
use site::{Server, Site};
use socket2::{Domain, Socket, Type};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Semaphore, watch},
    task::JoinSet,
};

use super::{
    Rules,
    connection::{self, Event, EventSender},
    limits::Slot,
};

/// The connections that are kept for each server's address, whatever others hold.
pub(super) const RESERVED: usize = 8;

const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Listeners(pub(super) Vec<(Transport, std::net::TcpListener)>);

impl Listeners {
    pub(crate) fn bind(site: &Site) -> anyhow::Result<Self> {
        let bound = ports(site).map(|(transport, address)| Ok((transport, listen_marked(address, site)?)));
        bound.collect::<anyhow::Result<_>>().map(Self)
    }
}

/// Where a site takes connections.
pub(super) fn ports(site: &Site) -> impl Iterator<Item = (Transport, SocketAddr)> {
    let has_tcp = site.max_tcp_connections > 0 || site.servers.iter().any(|it| it.flow.transport == Transport::Tcp);
    let tls = site.tls.as_ref().map(|tls| (Transport::Tls, tls.port));
    let ports = has_tcp.then_some((Transport::Tcp, site.core.address.port())).into_iter().chain(tls);
    ports.flat_map(|(transport, port)| site.core.addresses().map(move |own| (transport, SocketAddr::new(own, port))))
}

/// Each connection inherits the mark.
pub(super) fn listen_marked(address: SocketAddr, site: &Site) -> anyhow::Result<std::net::TcpListener> {
    let listener = listen(address)?;
    connection::mark(&listener, address.ip(), site.marking.sip)?;
    Ok(listener)
}

/// The room that is kept for each server's host.
pub(super) type Reserved = HashMap<(Transport, IpAddr), Arc<Semaphore>>;

pub(super) fn reserve(servers: &[Server], earlier: &Reserved) -> Reserved {
    let hosts = servers.iter().map(|server| (server.flow.transport, server.flow.remote.ip()));
    let room = |host| earlier.get(&host).cloned().unwrap_or_else(|| Arc::new(Semaphore::new(RESERVED)));
    hosts.map(|host| (host, room(host))).collect()
}

pub(super) fn listen(address: SocketAddr) -> anyhow::Result<std::net::TcpListener> {
    // The usual soft limit of 1024 descriptors is below the default number of connections. If it cannot be raised,
    // the log says so when accepting fails.
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    let bind = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024).map(|()| socket.into())
    };
    bind().map_err(|error: io::Error| match error.kind() {
        ErrorKind::AddrInUse => anyhow!("TCP port {} on {} is taken by another program", address.port(), address.ip()),
        _ => anyhow!("cannot listen on TCP {address}: {error}"),
    })
}

pub(super) async fn accept(
    listener: TcpListener,
    transport: Transport,
    rules: watch::Receiver<Arc<Rules>>,
    sender: EventSender,
) {
    let mut connections = JoinSet::new();
    let mut next_warning = Instant::now();
    let mut warn = |flow: Flow, cause: &str| {
        if next_warning <= Instant::now() {
            tracing::warn!("refused a {transport} connection from {}: {}", flow.remote, printable(cause));
            next_warning = Instant::now() + WARNING_INTERVAL;
        }
    };
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((stream, remote)) => {
                    let (flow, rules) = (Flow { remote, transport }, rules.borrow().clone());
                    let room = rules.reserved.get(&(transport, remote.ip()));
                    let kept = room.and_then(|room| room.clone().try_acquire_owned().ok());
                    let slot = if kept.is_some() { None } else { rules.limits.admit(remote.ip()).map(Arc::new) };
                    if kept.is_none() && slot.is_none() {
                        warn(flow, &format!("max_tcp_connections is {}", rules.limit));
                        continue;
                    }
                    let served = serve(stream, flow, slot, rules, sender.clone());
                    connections.spawn(async move {
                        let _kept = kept;
                        served.await.map_err(|error| (flow, error))
                    });
                }
                Err(error) => web::pause_after(error, "TCP").await,
            },
            Some(ended) = connections.join_next() => {
                if let Ok(Err((flow, error))) = ended {
                    warn(flow, &error.to_string());
                }
            }
        }
    }
}

/// Fails if the connection is refused, and then the core never hears of it.
async fn serve(
    stream: TcpStream,
    flow: Flow,
    slot: Option<Arc<Slot>>,
    rules: Arc<Rules>,
    sender: EventSender,
) -> io::Result<()> {
    connection::tune(&stream, slot.is_none())?;
    let (handle, task_end) = connection::pair(flow, slot.clone(), sender);
    let opening = async {
        // Boxed, so that a handset's task is not the size of a handshake.
        let stream = if flow.transport == Transport::Tls {
            Box::pin(rules.accept_tls(stream, flow)).await?
        } else {
            Box::new(stream)
        };
        task_end.reporter.report(Event::Opened(handle, rules.clone())).await;
        io::Result::Ok(stream)
    };
    let stream = tokio::select! {
        biased;
        error = connection::displaced(slot.as_deref()) => return Err(error),
        opened = opening => opened?,
    };
    // Or the thread of TLS files that a reload has replaced would last as long as this connection.
    drop(rules);
    connection::serve(stream, task_end).await;
    Ok(())
}
