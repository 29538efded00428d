//! RFC 3261 section 17 with RFC 6026: retransmission, matching and timeouts.

mod amplification;
mod client;
mod server;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

pub use amplification::{MOST_AMPLIFICATION, Mark};
pub(crate) use client::{Challenged, Sender, bye_or_plain};
pub(crate) use server::{Arrival, Responder};

use crate::paths::Paths;
use crate::random::{Random, Stream};
use crate::table::{ClientId, Table};
use crate::timers::{Timer, Timers};
use crate::{Config, Flow, Response, SessionId, TransactionId, Transmit, Transport};

/// What a transaction reports to the layer above.
pub(crate) enum Outcome {
    Response(Sender, Response),
    Challenged(Box<Challenged>),
    /// The application's time to answer has run out.
    Unanswered(TransactionId, Responder),
    /// A 2xx to an INVITE was never acknowledged.
    NoAck(SessionId),
    /// An INVITE that was given up has been accepted.
    AnsweredLate(Flow),
}

/// The transactions, with the timers, randomness and output that the layers above share.
pub(crate) struct Transactions {
    pub(crate) config: Config,
    pub(crate) random: Random,
    pub(crate) timers: Timers<Timer>,
    pub(crate) transmits: VecDeque<Transmit>,
    pub(crate) outcomes: VecDeque<Outcome>,
    /// Answers challenges, if the application has given credentials.
    pub(crate) login: Option<crate::digest::Client>,
    pub(crate) paths: Paths,
    pub(crate) drops_cancelled_invites: bool,
    /// How our Via starts, for each transport, over IPv6 and then over IPv4.
    sent_by: [[String; 2]; 3],
    last_id: u64,
    servers: Table<TransactionId, server::Server>,
    server_keys: BTreeMap<server::Key, TransactionId>,
    /// Those that only absorb retransmissions any more, oldest first. They give way when the table is full.
    completed_servers: BTreeSet<TransactionId>,
    clients: Table<ClientId, client::Client>,
    client_keys: BTreeMap<client::Key, ClientId>,
    completed_clients: BTreeSet<ClientId>,
}

impl Transactions {
    pub(crate) fn new(config: Config, seed: [u8; 32]) -> Self {
        let sent_by = |transport| {
            [false, true].map(|is_ipv4| format!("SIP/2.0/{transport} {}", config.local_on(transport, is_ipv4)))
        };
        Self {
            sent_by: [Transport::Udp, Transport::Tcp, Transport::Tls].map(sent_by),
            config,
            random: Random::new(seed, Stream::Endpoint),
            timers: Timers::new(),
            transmits: VecDeque::new(),
            outcomes: VecDeque::new(),
            login: None,
            paths: Paths::default(),
            drops_cancelled_invites: false,
            last_id: 0,
            servers: Table::new(),
            server_keys: BTreeMap::new(),
            completed_servers: BTreeSet::new(),
            clients: Table::new(),
            client_keys: BTreeMap::new(),
            completed_clients: BTreeSet::new(),
        }
    }

    pub(crate) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(crate) fn len(&self) -> usize {
        self.servers.len() + self.clients.len()
    }

    /// A refusal that says why.
    pub(crate) fn refusal(&self, status: u16, cause: &str) -> Response {
        Response::new(status).with_warning(self.config.local, cause)
    }

    pub(crate) fn transmit(&mut self, flow: Flow, bytes: Vec<u8>) {
        self.transmits.push_back(Transmit { flow, bytes });
    }

    /// Returns the sessions whose first INVITE had come over it.
    pub(crate) fn close_flow(&mut self, flow: Flow) -> Vec<SessionId> {
        // The responses that are still owed can take the peer's other way.
        if let Some(main) = self.paths.untie(flow) {
            self.move_servers(flow, main);
        }
        for id in self.clients.on_flow(flow) {
            self.fail_client(id, 503, "the connection closed");
        }
        let servers = self.servers.on_flow(flow);
        let sessions = servers.iter().filter_map(|&id| self.servers.get(id)?.started_session()).collect();
        servers.into_iter().for_each(|id| self.remove_server(id));
        sessions
    }
}
