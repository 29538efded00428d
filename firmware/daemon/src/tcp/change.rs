//! Takes a new list of servers, and new TLS files, while the other connections go on.

use std::{collections::HashSet, sync::Arc};

use sip::{Flow, Transport};
use site::{Server, Site, Tls};
use tokio::net::TcpListener;

use super::{Connections, Dialling, Rules, accept, secure::Secure};

/// All that can fail has been done, so taking it cannot.
pub(crate) struct ServerChange {
    servers: Vec<Server>,
    /// Those that are listened on from now on.
    transports: Vec<Transport>,
    new_listeners: Vec<(Transport, TcpListener)>,
    new_tls: Option<Arc<Secure>>,
    /// The domains whose fingerprints have changed.
    repinned: Vec<String>,
}

impl ServerChange {
    /// It binds ports and starts a thread, so call it beside the core.
    pub(crate) fn between(old: &Site, new: &Site) -> anyhow::Result<Self> {
        let bound: Vec<_> = accept::ports(old).map(|(transport, _)| transport).collect();
        let mut new_listeners = Vec::new();
        for (transport, address) in accept::ports(new).filter(|(transport, _)| !bound.contains(transport)) {
            new_listeners.push((transport, TcpListener::from_std(accept::listen_marked(address, new)?)?));
        }
        let has_changed = |tls: &&Tls| !old.tls.as_ref().is_some_and(|old| old.has_same_settings(tls));
        let is_repinned = |domain: &String| {
            let [before, after] = [old, new].map(|site| site.tls.as_ref()?.fingerprint_of(domain));
            before != after
        };
        Ok(Self {
            servers: new.servers.clone(),
            repinned: new.servers.iter().map(|server| server.domain.clone()).filter(is_repinned).collect(),
            transports: accept::ports(new).map(|(transport, _)| transport).collect(),
            new_listeners,
            new_tls: new.tls.as_ref().filter(has_changed).cloned().map(Secure::start).transpose()?.map(Arc::new),
        })
    }
}

impl Connections {
    /// Returns the connections that it has closed. One that was made before its host became a server has shown no
    /// certificate, and would be believed all the same.
    pub(crate) fn change_servers(&mut self, change: ServerChange) -> Vec<Flow> {
        let ServerChange { servers, transports, new_listeners, new_tls, repinned } = change;
        let old = self.rules();
        let tls = new_tls.or_else(|| old.tls.clone()).filter(|_| transports.contains(&Transport::Tls));
        let reserved = accept::reserve(&servers, &old.reserved);
        let new = Arc::new(Rules { servers, tls, reserved, limits: old.limits.clone(), ..*old });
        self.rules.send_replace(new.clone());

        let mut stopped = HashSet::new();
        for (transport, task) in self.listening.extract_if(.., |(transport, _)| !transports.contains(transport)) {
            task.abort();
            stopped.insert(transport);
        }
        new_listeners.into_iter().for_each(|(transport, listener)| self.listen(transport, listener));

        let has_changed = |flow: Flow| {
            !old.servers_at(flow).eq(new.servers_at(flow))
                || new.servers_at(flow).any(|server| repinned.contains(&server.domain))
        };
        self.dialling.retain(|&flow, _| !has_changed(flow));
        for flow in new.connected_servers() {
            self.dialling.entry(flow).or_insert_with(Dialling::untried);
        }
        let closed = self.open.extract_if(|&flow, _| has_changed(flow) || stopped.contains(&flow.transport));
        closed.map(|(flow, _)| flow).collect()
    }
}
