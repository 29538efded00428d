//! What two Talkgates tell each other in the OPTIONS that probes their link, and in its answer.
//!
//! It is all in one header field, which any other server ignores. A stranger learns only that it is one, as it would from
//! any other request. A host that is listed, but under another port or transport, is told which.

use std::fmt;
use std::net::SocketAddr;

use sip::{Flow, Method, Request, Response, Transport};

use crate::config::MutualAid;

const HEADER: &str = "Talkgate-Link";
const AID: [(&str, MutualAid); 3] =
    [("none", MutualAid::None), ("untrusted", MutualAid::Untrusted), ("trusted", MutualAid::Trusted)];
const TRANSPORTS: [(&str, Transport); 3] = [("udp", Transport::Udp), ("tcp", Transport::Tcp), ("tls", Transport::Tls)];

pub(crate) struct Question {
    /// The asker's.
    pub(super) domain: String,
    /// Where it takes SIP on this transport. A connection comes from another port.
    pub(super) port: u16,
    /// As in [`Listing`].
    pub(super) entry: u32,
    pub(super) check: Option<CheckEnd>,
}

/// One side's part in a check of the media ports.
#[derive(Clone, Copy)]
pub(super) struct CheckEnd {
    pub(super) token: u64,
    /// Its RTP port.
    pub(super) address: SocketAddr,
    /// A bit for each stream on which it has heard the other side.
    pub(super) heard: u8,
}

/// What a peer's answer says of us.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Standing {
    /// It is another make or an earlier release.
    Untold,
    /// The same, and it answers 403.
    Forbidden,
    Unlisted,
    ListedAtPort(u16),
    ListedOver(Transport),
    Listed(Listing),
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Listing {
    /// The domain that it has for the asker, and its own.
    pub(super) asker: String,
    pub(super) answerer: String,
    pub(super) aid: MutualAid,
    /// Whether the probe was sent to its controlling identity.
    pub(super) is_addressed: bool,
    /// Changes with its entry for the other, even if that is only removed and added again between two probes.
    pub(super) entry: u32,
}

pub(super) fn aid_name(aid: MutualAid) -> &'static str {
    AID.iter().find(|(_, it)| *it == aid).map_or("none", |(name, _)| name)
}

pub(super) fn transport_name(transport: Transport) -> &'static str {
    TRANSPORTS.iter().find(|(_, it)| *it == transport).map_or("udp", |(name, _)| name)
}

fn choice<T: Copy>(value: &str, name: &str, choices: &[(&str, T)]) -> Option<T> {
    let word = sip::param(value, name)?;
    choices.iter().find(|(it, _)| *it == word).map(|&(_, choice)| choice)
}

fn parsed<T: std::str::FromStr>(value: &str, name: &str) -> Option<T> {
    sip::param(value, name)?.parse().ok()
}

/// It ends up in a command that the operator is told to type.
fn domain(value: &str, name: &str) -> Option<String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-:[]".contains(c);
    let text = sip::param(value, name)?;
    ((1..=253).contains(&text.len()) && text.chars().all(is_plain)).then(|| text.to_owned())
}

impl CheckEnd {
    fn read(value: &str) -> Option<Self> {
        Some(Self { token: parsed(value, "check")?, address: parsed(value, "media")?, heard: parsed(value, "heard")? })
    }
}

impl fmt::Display for CheckEnd {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, ";check={};media=\"{}\";heard={}", self.token, self.address, self.heard)
    }
}

fn text_of(check: Option<CheckEnd>) -> String {
    check.as_ref().map(CheckEnd::to_string).unwrap_or_default()
}

impl Question {
    pub(crate) fn of(request: &Request) -> Option<Self> {
        let value = (request.method() == Method::Options).then(|| request.header(HEADER))??;
        let entry = parsed(value, "entry").unwrap_or_default();
        Some(Self {
            domain: domain(value, "domain")?,
            port: parsed(value, "port")?,
            entry,
            check: CheckEnd::read(value),
        })
    }

    pub(super) fn add_to(&self, request: Request) -> Request {
        let Self { domain, port, entry, check } = self;
        request.with(HEADER, format_args!("ask;domain=\"{domain}\";port={port};entry={entry}{}", text_of(*check)))
    }

    /// Where the asker would have to be listed.
    pub(super) fn source(&self, mut flow: Flow) -> Flow {
        if flow.transport != Transport::Udp {
            flow.remote.set_port(self.port);
        }
        flow
    }
}

impl Standing {
    pub(super) fn answer(&self, check: Option<CheckEnd>) -> Response {
        let value = match self {
            Self::Listed(Listing { asker, answerer, aid, is_addressed, entry }) => format!(
                "listed;as=\"{asker}\";domain=\"{answerer}\";aid={};addressed={is_addressed};entry={entry}{}",
                aid_name(*aid),
                text_of(check)
            ),
            Self::ListedAtPort(port) => format!("unlisted;port={port}"),
            Self::ListedOver(transport) => format!("unlisted;transport={}", transport_name(*transport)),
            Self::Unlisted | Self::Untold | Self::Forbidden => "unlisted".to_owned(),
        };
        Response::new(200).with(HEADER, value)
    }

    pub(super) fn of(response: &Response) -> (Self, Option<CheckEnd>) {
        let value = response.header(HEADER).unwrap_or_default();
        let listing = || {
            Some(Listing {
                asker: domain(value, "as")?,
                answerer: domain(value, "domain")?,
                aid: choice(value, "aid", &AID)?,
                is_addressed: parsed(value, "addressed")?,
                entry: parsed(value, "entry")?,
            })
        };
        let standing = match sip::without_params(value) {
            "listed" => listing().map_or(Self::Untold, Self::Listed),
            "unlisted" => (choice(value, "transport", &TRANSPORTS).map(Self::ListedOver))
                .or_else(|| parsed(value, "port").map(Self::ListedAtPort))
                .unwrap_or(Self::Unlisted),
            _ if response.status() == 403 => Self::Forbidden,
            _ => Self::Untold,
        };
        (standing, CheckEnd::read(value))
    }

    /// Whether a Talkgate has said that it takes us for a stranger.
    pub(super) fn is_unlisted(&self) -> bool {
        matches!(self, Self::Unlisted | Self::ListedAtPort(_) | Self::ListedOver(_))
    }
}
