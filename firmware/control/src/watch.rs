//! What the commands that follow the gateway ask for, and are told.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    #[serde(flatten)]
    pub core: mcptt::status::Call,
    /// The start of the session's name.
    #[serde(default)]
    pub id: String,
    /// Those that have talked.
    #[serde(default)]
    pub legs: Vec<Leg>,
}

/// The voice that the gateway has had from one party (RFC 3550 6.4.1).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leg {
    /// A user's ID or a peer's domain.
    pub party: String,
    pub packets: u32,
    pub lost: i32,
    pub loss_percent: f64,
    pub jitter_ms: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stage {
    pub name: String,
    pub packets: u64,
    pub drops: u64,
    pub cycles: u64,
}

/// A call whose messages the gateway has kept.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kept {
    pub id: String,
    pub group: Option<String>,
    /// The first few.
    pub parties: Vec<String>,
    pub running: bool,
    /// Since its last message.
    pub quiet_s: u64,
    pub messages: usize,
    /// How many there was no room for.
    pub left_out: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ladder {
    #[serde(flatten)]
    pub call: Kept,
    pub rungs: Vec<Rung>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rung {
    /// Names the message for as long as it is kept.
    pub serial: u64,
    /// Since the call's first message.
    pub time_s: f64,
    pub party: String,
    /// From the gateway to the party.
    pub outgoing: bool,
    pub kind: Kind,
    /// For SIP, the party's transport and address.
    pub flow: Option<String>,
    pub summary: String,
    /// The whole message, with secrets masked.
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// SIP over UDP, TCP and TLS
    Sip,
    /// Floor control and call control messages
    Floor,
    /// RTP and RTCP
    Voice,
}

/// A packet is captured if it matches all that is given.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    pub user: Option<String>,
    pub call: Option<String>,
    pub kinds: Vec<Kind>,
}

/// Starts each record of a capture. The records follow the answer's line, until the client closes its sending side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    /// `length` bytes of a Wireshark upper-layer PDU follow.
    Packet {
        unix_ns: u64,
        outgoing: bool,
        length: u32,
    },
    End {
        dropped: u64,
    },
}

impl Record {
    pub const SIZE: usize = 13;

    pub fn write(self, output: &mut Vec<u8>) {
        let (kind, number, length) = match self {
            Self::Packet { unix_ns, outgoing, length } => (outgoing.into(), unix_ns, length),
            Self::End { dropped } => (2, dropped, 0),
        };
        output.extend([kind].into_iter().chain(length.to_be_bytes()).chain(number.to_be_bytes()));
    }

    pub fn read([kind, a, b, c, d, number @ ..]: [u8; Self::SIZE]) -> Self {
        let (length, number) = (u32::from_be_bytes([a, b, c, d]), u64::from_be_bytes(number));
        match kind {
            0 | 1 => Self::Packet { unix_ns: number, outgoing: kind == 1, length },
            _ => Self::End { dropped: number },
        }
    }
}
