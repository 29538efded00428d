//! What comes out of a handset.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use bodies::McpttInfo;
use sip::Response;

use crate::{Frame, Urgency};

/// Which of the handset's [`Addresses`](crate::Addresses) a packet uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Channel {
    Sip,
    Audio,
    Floor,
}

/// One datagram, or with SIP over TCP the next bytes of the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub channel: Channel,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

/// Text in an event is the network's: escape it before it reaches a terminal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Registered,
    /// The gateway has authorised the user and taken the settings.
    Authorised,
    /// The groups that this client is now affiliated to.
    Affiliated(Vec<String>),
    LoggedOff,
    /// The TCP connection is gone.
    Disconnected,
    Failed(Procedure, Refusal),
    /// A SIP MESSAGE, such as an emergency alert.
    Message(Box<McpttInfo>),

    /// If `ringing`, the call waits for `answer` or `hang_up`.
    Incoming {
        group: Option<String>,
        caller: Option<String>,
        urgency: Urgency,
        ringing: bool,
    },
    Connected,
    UrgencyChanged(Urgency),
    /// The gateway ended the call, or it was lost. A call that is refused gives [`Event::Failed`] instead.
    CallEnded,

    /// `access_time` runs from the press, or from the start of a call that asks for the floor.
    Granted {
        access_time: Duration,
    },
    Taken {
        talker: Option<String>,
    },
    Idle,
    /// `cause` is a [`wire::floor::DenyCause`].
    Denied {
        cause: Option<u16>,
        phrase: Option<String>,
    },
    Queued {
        position: Option<u8>,
    },
    /// A queued request was taken out of the queue.
    Unqueued,
    /// `cause` is a [`wire::floor::RevokeCause`].
    Revoked {
        cause: Option<u16>,
    },
    /// Three floor requests got no answer.
    FloorTimedOut,

    /// The last frame given to `speak` has been sent.
    Spoken,
    Voice(Voice),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Procedure {
    Registration,
    Authorisation,
    Affiliation,
    /// The subscription to affiliation status.
    Subscription,
    Call,
    UrgencyChange,
}

/// A SIP failure. A timeout is 408.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub status: u16,
    /// The Warning text, which starts with its code from TS 24.379 4.4.2 if it has one.
    pub warning: Option<String>,
}

impl Refusal {
    pub(crate) fn of(response: &Response) -> Self {
        Self { status: response.status(), warning: response.warning() }
    }

    pub(crate) fn local(status: u16, warning: &str) -> Self {
        Self { status, warning: Some(warning.to_owned()) }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.status, self.warning.as_deref().unwrap_or(Response::new(self.status).reason()))
    }
}

/// One received speech frame, with what its RTP header said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Voice {
    pub frame: Frame,
    pub payload_type: u8,
    pub ssrc: u32,
    pub sequence: u16,
    pub timestamp: u32,
}
