//! SIP over TCP. The gateway only accepts connections; it reaches a handset over the one that the handset opened.

mod connection;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::anyhow;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};
use tokio::{net::TcpListener, sync::mpsc, task::JoinSet};

use self::connection::{Handle, News};

/// How long a connection with no registration may go without completing a message.
const PATIENCE: Duration = Duration::from_secs(30);

/// The same when the table is nearly full, so that idle strangers cannot keep handsets out.
const CROWDED_PATIENCE: Duration = Duration::from_secs(2);

/// Messages from all connections that may wait for the core. Past this, TCP's own flow control holds senders back.
const WAITING: usize = 64;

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

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    /// One message or keep-alive.
    Message(SocketAddr, Vec<u8>),
    Closed(SocketAddr),
}

struct Connection {
    handle: Handle,
    last_message: Instant,
}

pub(super) struct Connections {
    open: HashMap<SocketAddr, Connection>,
    limit: usize,
    news: mpsc::Receiver<(SocketAddr, u64, News)>,
    /// Dropping it ends the listener's task, and with that every connection's.
    _listening: JoinSet<()>,
}

impl Connections {
    pub(super) fn start(listener: Option<std::net::TcpListener>, limit: usize) -> io::Result<Self> {
        let (reporter, news) = mpsc::channel(WAITING);
        let mut listening = JoinSet::new();
        if let Some(listener) = listener {
            listening.spawn(connection::accept(TcpListener::from_std(listener)?, limit, reporter));
        }
        Ok(Self { open: HashMap::new(), limit, news, _listening: listening })
    }

    pub(super) fn len(&self) -> usize {
        self.open.len()
    }

    /// Loses nothing if it is cancelled.
    pub(super) async fn next(&mut self) -> Arrival {
        loop {
            let Some((remote, serial, news)) = self.news.recv().await else { return std::future::pending().await };
            // News of an earlier connection from the same address and port is stale.
            let current = self.open.get_mut(&remote).filter(|connection| connection.handle.serial == serial);
            let now = Instant::now();
            match (news, current) {
                (News::Opened(handle), _) => {
                    if self.open.insert(remote, Connection { handle, last_message: now }).is_some() {
                        return Arrival::Closed(remote);
                    }
                }
                (News::Message(message), Some(connection)) => {
                    if !message.trim_ascii().is_empty() {
                        connection.last_message = now;
                    }
                    return Arrival::Message(remote, message);
                }
                (News::Ended, Some(_)) => {
                    self.open.remove(&remote);
                    return Arrival::Closed(remote);
                }
                (_, None) => {}
            }
        }
    }

    /// Returns false if there is no such connection, or if it was closed for leaving too much unread.
    pub(super) fn send(&mut self, to: SocketAddr, message: Vec<u8>) -> bool {
        let queued = self.open.get(&to).is_some_and(|connection| connection.handle.queue(message));
        if !queued && self.open.remove(&to).is_some() {
            tracing::warn!("closed the TCP connection from {to}, which is not taking what it is sent");
        }
        queued
    }

    /// Closes the slow or silent connections that carry no registration, and returns their addresses.
    pub(super) fn close_strangers(
        &mut self,
        now: Instant,
        is_registered: impl Fn(SocketAddr) -> bool,
    ) -> Vec<SocketAddr> {
        let patience = if self.len() * 10 >= self.limit * 9 { CROWDED_PATIENCE } else { PATIENCE };
        let closed = self.open.extract_if(|&remote, it| it.last_message + patience <= now && !is_registered(remote));
        let closed = closed.map(|(remote, _)| remote);
        closed.inspect(|remote| tracing::debug!("closed the idle, unregistered TCP connection from {remote}")).collect()
    }
}
