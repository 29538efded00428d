//! What an endpoint is told once.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crate::{Address, Flow, Method, Transport, Uri};

#[derive(Clone, Debug)]
pub struct Config {
    /// Goes into Via, Warning and the default Contact.
    pub local: SocketAddr,
    /// Takes the place of its port on a TLS flow.
    pub tls_port: u16,
    /// User-Agent in requests, Server in responses.
    /// An address of the other IP version, with the same ports. It is named to those who use that version.
    pub second_address: Option<IpAddr>,
    pub user_agent: String,
    /// Other methods get 405.
    pub allow: Vec<Method>,
    /// Option tags that the application serves, beside `timer` and `100rel`. Requiring any other gets 420.
    pub supported: Vec<String>,
    /// More that it serves, but leaves out of Supported to keep messages short.
    pub unadvertised: Vec<String>,
    /// The body types that the answer to OPTIONS lists.
    pub accept: Vec<String>,
    /// The session interval to ask for, and the longest to grant (RFC 4028).
    pub session_expires: Duration,
    /// A shorter session interval gets 422.
    pub min_session_expires: Duration,
    /// How long an INVITE may go without a final response, in either role.
    pub ring_limit: Duration,
    /// How long established dialogs outlive their connection. Voice does not need it, and the peer may come back.
    pub flow_grace: Duration,
    /// The most server transactions, and the most client transactions. Answered ones make room for new ones.
    pub max_transactions: usize,
    pub max_sessions: usize,
    pub max_subscriptions: usize,
    /// Whether new requests wait for the application's consent: see [`Event::Screen`](crate::Event::Screen).
    pub screen_requests: bool,
}

impl Config {
    /// Allows every method.
    pub fn new(local: SocketAddr, user_agent: impl Into<String>) -> Self {
        Self {
            local,
            tls_port: 5061,
            second_address: None,
            user_agent: user_agent.into(),
            allow: Method::all().collect(),
            supported: Vec::new(),
            unadvertised: Vec::new(),
            accept: vec!["application/sdp".to_owned(), "multipart/mixed".to_owned()],
            session_expires: Duration::from_secs(1800),
            min_session_expires: Duration::from_secs(90),
            ring_limit: Duration::from_secs(180),
            flow_grace: Duration::from_secs(32),
            max_transactions: 40_000,
            max_sessions: 20_000,
            max_subscriptions: 60_000,
            screen_requests: false,
        }
    }

    pub(crate) fn allow_list(&self) -> String {
        self.allow.iter().map(|method| method.as_str()).collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn option_tags(&self) -> impl Iterator<Item = &str> {
        ["timer", "100rel"].into_iter().chain(self.supported.iter().map(String::as_str))
    }

    pub(crate) fn local_on(&self, transport: Transport, is_ipv4: bool) -> SocketAddr {
        let address = self.second_address.filter(|it| it.is_ipv4() == is_ipv4).unwrap_or(self.local.ip());
        SocketAddr::new(address, if transport == Transport::Tls { self.tls_port } else { self.local.port() })
    }

    pub(crate) fn default_contact(&self, flow: Flow) -> Address {
        let uri = Uri::of_address(self.local_on(flow.transport, flow.remote.is_ipv4()));
        if flow.is_reliable() {
            uri.with_param("transport", &flow.transport.to_string().to_ascii_lowercase()).into()
        } else {
            uri.into()
        }
    }
}
