//! Compatibility profiles: what a client can safely be sent.

use wire::floor::{DenyCause, Kind, LongFields, Message, Purpose, Text};

/// Stands for a talker whose identity is withheld, where a message must name one (RFC 3323).
pub(crate) const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    #[default]
    Standard,
    /// The MCOP SDK, which drops a message, hangs or dies on fields that it does not expect.
    Mcop,
}

impl Profile {
    pub fn from_user_agent(user_agent: &str) -> Self {
        const MCOP: &[u8] = b"MCOP";
        match user_agent.trim_start().as_bytes().get(..MCOP.len()) {
            Some(start) if start.eq_ignore_ascii_case(MCOP) => Self::Mcop,
            _ => Self::Standard,
        }
    }

    /// Whether the client can be told of several talkers. One that cannot is told of one, and only while it listens.
    pub(crate) fn follows_several_talkers(self) -> bool {
        self == Self::Standard
    }

    pub(crate) fn adapt(self, message: Message) -> Message {
        match self {
            Self::Standard => message,
            Self::Mcop => for_mcop(&message),
        }
    }
}

/// 6.4.2: a message as the participating function passes it on, to or from a handset. `to` is the profile of the next
/// hop, and `ssrc` the one that it announced. Track Info is for servers alone, so it passes in neither direction.
pub fn forward(message: &Message, to: Profile, ssrc: Option<u32>) -> Vec<u8> {
    let mut message = Message { ssrc: ssrc.unwrap_or(message.ssrc), ..message.clone() };
    message.long.remove_track_info();
    to.adapt(message).encode().to_vec()
}

/// Each starts with a capital: MCOP reads some small letters there as field IDs.
pub(crate) fn deny_phrase(cause: DenyCause) -> &'static str {
    match cause {
        DenyCause::AnotherHasPermission => "Another user has the floor",
        DenyCause::OnlyOneParticipant => "Nobody else is in the call",
        DenyCause::ReceiveOnly => "You can only listen in this call",
        DenyCause::QueueFull => "The queue is full",
        _ => "The floor is not available",
    }
}

/// Copies only the fields that MCOP is known to read.
fn for_mcop(message: &Message) -> Message {
    let &Message { kind, ssrc, indicator, sequence, reject_cause, .. } = message;
    let bare = Message::new(kind, ssrc);
    let deny = |reject_cause, phrase| Message {
        reject_cause,
        long: only(Text::RejectPhrase, phrase),
        ..Message::new(Kind::Deny, ssrc)
    };
    match kind {
        Kind::Granted => Message { duration: message.duration, priority: message.priority, indicator, ..bare },
        Kind::Taken => {
            let long = only(Text::GrantedParty, message.long.text(Text::GrantedParty).unwrap_or(ANONYMOUS));
            Message { may_request: message.may_request, sequence, indicator, long, ..bare }
        }
        Kind::Idle => Message { sequence, indicator, ..bare },
        Kind::Deny => {
            let cause = reject_cause.and_then(DenyCause::from_code).unwrap_or(DenyCause::Other);
            deny(Some(cause.code()), deny_phrase(cause))
        }
        Kind::Revoke => Message { reject_cause, ..bare },
        Kind::QueuePositionInfo => Message { queue_info: message.queue_info, indicator, ..bare },
        Kind::QueuedFloorRequests if message.purpose == Some(Purpose::CancelNotification) => {
            deny(Some(DenyCause::Other.code()), "A dispatcher cancelled the request")
        }
        _ => message.clone(),
    }
}

fn only(field: Text, text: &str) -> LongFields {
    let mut long = LongFields::new();
    long.set_text(field, text).expect("the text is a short constant or comes from the same field of a message");
    long
}
