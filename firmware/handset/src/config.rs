//! What a handset is provisioned with.

use std::net::SocketAddr;
use std::time::Duration;

use sip::{Transport, Uri};

use crate::{AnswerMode, Packing};

#[derive(Clone)]
pub struct Config {
    /// The MCPTT ID.
    pub id: Uri,
    /// The public user identity. Its user part is the digest username, and its host the registrar's domain.
    pub sip_identity: Uri,
    pub password: String,
    /// Sent when logging on, in the PUBLISH of the settings.
    pub access_token: Option<String>,
    /// None makes a UUID from the seed.
    pub client_id: Option<String>,
    /// The participating function's public service identity. None is `sip:mcptt@DOMAIN`.
    pub service_identity: Option<Uri>,
    pub gateway: SocketAddr,
    /// For TLS the runner needs an [`Access`](crate::Access).
    pub transport: Transport,
    pub user_agent: String,
    /// The registration lifetime to ask for.
    pub registration: Duration,
    pub answer_mode: AnswerMode,
    /// Used in offers. An answer takes the offer's number.
    pub payload_type: u8,
    /// The only one in an offer, and the preferred one in an answer.
    pub packing: Packing,
    /// The floor priority to ask for. The gateway may lower it.
    pub floor_priority: Option<u8>,
    pub queueing: bool,
    /// Whether the 200 to an INVITE may grant the floor (`mc_granted`).
    pub grant_in_answer: bool,
    /// TS 24.380 timers T100 and T101.
    pub floor_retry: Duration,
    pub resource_priority: ResourcePriority,
}

/// Leaves out the password and the access token.
impl std::fmt::Debug for Config {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Config").field("id", &self.id).field("gateway", &self.gateway).finish_non_exhaustive()
    }
}

/// Resource-Priority values (TS 24.379 6.2.8.1.15).
#[derive(Clone, Debug)]
pub struct ResourcePriority {
    pub normal: String,
    pub imminent_peril: String,
    pub emergency: String,
}

impl Config {
    /// Signals over UDP, answers automatically and queues for the floor.
    pub fn new(id: Uri, password: impl Into<String>, gateway: SocketAddr) -> Self {
        let [normal, imminent_peril, emergency] = ["mcpttp.0", "mcpttp.14", "mcpttp.15"].map(str::to_owned);
        Self {
            sip_identity: id.clone(),
            id,
            password: password.into(),
            access_token: None,
            client_id: None,
            service_identity: None,
            gateway,
            transport: Transport::Udp,
            user_agent: concat!("Talkgate-handset/", env!("CARGO_PKG_VERSION")).to_owned(),
            registration: Duration::from_secs(600),
            answer_mode: AnswerMode::Automatic,
            payload_type: 96,
            packing: Packing::BandwidthEfficient,
            floor_priority: None,
            queueing: true,
            grant_in_answer: true,
            floor_retry: Duration::from_millis(500),
            resource_priority: ResourcePriority { normal, imminent_peril, emergency },
        }
    }
}

/// The handset's own end of each [`Channel`](crate::Channel).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses {
    pub sip: SocketAddr,
    pub audio: SocketAddr,
    pub floor: SocketAddr,
}
