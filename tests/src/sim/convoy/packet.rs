//! Reading a datagram, as the judge and the trace do.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use bodies::{McpttInfo, SessionType};
use wire::{call_control, floor};

use super::plan::{Group, SIP_PORT, User};
use crate::sim::Crossing;

pub(super) enum Packet<'a> {
    Sip(Sip<'a>),
    Floor(Box<floor::Message>),
    CallControl(call_control::Message<'a>),
    Voice(Frame),
}

/// Names a packet of voice. A handset's SSRC is its user's number, and it never repeats a sequence number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Frame {
    pub(super) talker: User,
    pub(super) sequence: u16,
}

/// A SIP message, read as text and so not by the gateway's parser.
pub(super) struct Sip<'a> {
    pub(super) text: &'a str,
    /// `None` in a request.
    pub(super) status: Option<u16>,
    /// From CSeq.
    pub(super) method: &'a str,
}

impl<'a> Packet<'a> {
    pub(super) fn read(datagram: &'a Crossing) -> Self {
        let bytes = &datagram.payload[..];
        if datagram.to.port() == SIP_PORT {
            let text = std::str::from_utf8(bytes).expect("SIP is not text");
            let status = text.strip_prefix("SIP/2.0 ").and_then(|rest| rest[..3].parse().ok());
            let sip = Sip { text, status, method: "" };
            let method = sip.header("CSeq").and_then(|value| value.split(' ').nth(1)).expect("SIP has no CSeq");
            Self::Sip(Sip { method, ..sip })
        } else if datagram.to.port().is_multiple_of(4) {
            let (sequence, talker) = (u16::from_be_bytes([bytes[2], bytes[3]]), User(bytes[11].into()));
            Self::Voice(Frame { talker, sequence })
        } else if let Some(message) = call_control::Message::decode(bytes) {
            Self::CallControl(message)
        } else {
            Self::Floor(Box::new(floor::Message::decode(bytes).expect("a floor message is not sound")))
        }
    }
}

impl<'a> Sip<'a> {
    pub(super) fn header(&self, name: &str) -> Option<&'a str> {
        let mut lines = self.text.lines().take_while(|line| !line.is_empty());
        lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// What lies between the first `start` and the next `end`.
    pub(super) fn between(&self, start: &str, end: char) -> Option<&'a str> {
        self.text.split_once(start)?.1.split(end).next()
    }

    pub(super) fn transaction(&self) -> u64 {
        number((self.header("Via").and_then(|via| sip::param(via, "branch")), self.method))
    }

    pub(super) fn dialog(&self) -> u64 {
        number(self.header("Call-ID").unwrap_or_default())
    }

    pub(super) fn tag(&self, header: &str) -> Option<u64> {
        self.header(header)?.split_once(";tag=").map(|(_, tag)| number(tag))
    }

    pub(super) fn starts_dialog(&self) -> bool {
        self.status.is_none() && self.method == "INVITE" && self.tag("To").is_none()
    }

    pub(super) fn rtp_port(&self) -> Option<u16> {
        self.between("\nm=audio ", ' ')?.parse().ok()
    }
}

pub(super) fn group_of_invite(user: User, info: &McpttInfo) -> Option<Group> {
    user.invited_to(info.calling_group_id.as_deref()?, info.session_type == Some(SessionType::Chat))
}

pub(super) fn group_of_connect(user: User, connect: &call_control::Message) -> Option<Group> {
    user.invited_to(connect.group?, connect.session?.kind == call_control::SessionKind::Chat)
}

/// Stands for a name that would be dear to keep.
pub(super) fn number(name: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish()
}

impl fmt::Display for Packet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sip(sip) => sip.fmt(f),
            Self::Floor(message) => {
                write!(f, "Floor {:?}", message.kind)?;
                message.reject_cause.map_or(Ok(()), |cause| write!(f, " cause {cause}"))?;
                let mut names = [floor::Text::GrantedParty, floor::Text::UserId].into_iter();
                names.try_for_each(|name| message.long.text(name).map_or(Ok(()), |id| write!(f, " {id}")))
            }
            Self::CallControl(message) => write!(f, "{:?} {}", message.kind, message.group.unwrap_or_default()),
            Self::Voice(Frame { talker, sequence }) => write!(f, "voice {sequence} of {talker}"),
        }
    }
}

impl fmt::Display for Sip<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = |name| self.header(name).unwrap_or_default();
        self.status.map_or(Ok(()), |status| write!(f, "{status} to "))?;
        write!(
            f,
            "{} [{:.6} {}]",
            self.method,
            header("Call-ID"),
            header("CSeq").trim_end_matches(self.method).trim()
        )?;
        self.rtp_port().map_or(Ok(()), |port| write!(f, " port {port}"))?;
        self.between("<mcpttURI>", '<').map_or(Ok(()), |uri| write!(f, " {uri}"))?;
        self.header("Warning").map_or(Ok(()), |warning| write!(f, " {warning}"))
    }
}
