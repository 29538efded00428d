//! What the server asks for and reports.

use wire::floor::{DenyCause, RevokeCause};

use crate::{Claim, LinkFault, ParticipantId, Urgency};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// An encoded floor message.
    Send {
        to: ParticipantId,
        packet: Vec<u8>,
    },
    /// Voice is forwarded only while its sender's gate is open. Gates start closed.
    Gate {
        participant: ParticipantId,
        open: bool,
    },
    /// The participant pauses or resumes the voice sent to it, by Unicast Media Flow Control. It starts resumed.
    Listening {
        participant: ParticipantId,
        on: bool,
    },
    /// T4 expired: nobody has talked for the hang time.
    Inactive,
    /// The participant keeps sending voice through every Floor Revoke, and should be disconnected.
    Drop {
        participant: ParticipantId,
    },
    Event(Event),
    /// A [supervised](crate::Server::supervise) leg has stopped working, or with `None` works again.
    Link {
        participant: ParticipantId,
        fault: Option<LinkFault>,
    },
    /// The server follows again after its leg was blocked. These are its talkers, to report by INFO.
    Rejoined(Vec<Claim>),
}

/// For logs and counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Granted {
        participant: ParticipantId,
        priority: u8,
    },
    Denied {
        participant: ParticipantId,
        cause: DenyCause,
    },
    /// The first position is 1.
    Queued {
        participant: ParticipantId,
        position: usize,
    },
    /// A queued request is withdrawn, by its own participant or by a dispatcher.
    Cancelled {
        participant: ParticipantId,
        by: ParticipantId,
    },
    Revoked {
        participant: ParticipantId,
        cause: RevokeCause,
    },
    Ended {
        participant: ParticipantId,
        ending: Ending,
    },
    Idle,
}

/// Why a talker's grant ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Released,
    /// Its voice stopped arriving (T1 or T11).
    Silent,
    /// It was revoked, and any grace is over.
    Revoked,
    Left,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Talker {
    pub participant: ParticipantId,
    pub priority: u8,
    /// It is the second talker of a dual floor.
    pub overriding: bool,
    /// It is in its grace period.
    pub revoked: Option<RevokeCause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queued {
    pub participant: ParticipantId,
    pub priority: u8,
    pub precedence: Urgency,
}
