//! Refusals, in words for somebody who has not read the standard.

use handset::Refusal;
use wire::floor::{DenyCause, RevokeCause};

/// TS 24.380 8.2.6.2.
pub(super) fn of_denial(cause: Option<u16>) -> &'static str {
    match cause.and_then(DenyCause::from_code) {
        Some(DenyCause::AnotherHasPermission) => "somebody else is talking",
        Some(DenyCause::QueueFull) => "somebody else is talking, and the queue is full",
        Some(DenyCause::OnlyOneParticipant) => "nobody else is in the call",
        Some(DenyCause::RetryAfterNotExpired) => "it is too soon after the last turn",
        Some(DenyCause::ReceiveOnly) => "the user may only listen in this call",
        _ => "the gateway has refused the floor",
    }
}

/// TS 24.380 8.2.10.2.
pub(super) fn of_revocation(cause: Option<u16>) -> &'static str {
    match cause.and_then(RevokeCause::from_code) {
        Some(RevokeCause::OnlyOneClient) => "nobody else is in the call",
        Some(RevokeCause::BurstTooLong) => "the turn was too long",
        Some(RevokeCause::Preempted) => "somebody with a higher priority has taken the floor",
        _ => "the gateway has taken the floor away",
    }
}

pub(super) fn of_refusal(refusal: &Refusal) -> String {
    let words = match refusal.status {
        403 => "it is not allowed",
        404 => "nobody of that name is signed on",
        408 | 480 | 487 => "nobody has answered",
        486 | 600 => "the line is busy",
        603 => "it was declined",
        500 | 503 => "the gateway cannot take it now",
        _ => "it was refused",
    };
    format!("{words} ({refusal})")
}
