//! What is changed in a handset's SDP and floor messages on their way. The floor crate adapts what it is sent.

use bodies::sdp;
use floor::Profile;
use wire::floor::{LongFields, Message};

/// MCOP reads one digit of `mc_priority`, so that 200 would rank below 30, and repeats that digit in its requests.
const MCOP_HIGHEST_PRIORITY: u8 = 9;

/// The floor line as this client can safely be sent it.
pub(crate) fn floor_line(profile: Profile, line: sdp::Floor) -> sdp::Floor {
    match profile {
        Profile::Standard => line,
        Profile::Mcop => {
            let priority = line.priority.map(|priority| priority.min(MCOP_HIGHEST_PRIORITY));
            sdp::Floor { priority, ssrc: None, floor_ssrc: None, ..line }
        }
    }
}

/// Undoes [`floor_line`]: the highest priority that a client can name stands for the highest that its user has.
pub(crate) fn meant_priority(profile: Profile, named: Option<u8>) -> Option<u8> {
    match (profile, named) {
        (Profile::Mcop, Some(MCOP_HIGHEST_PRIORITY)) => Some(u8::MAX),
        _ => named,
    }
}

/// For a user who may not show where they talk from. A handset's only long field is a list of locations.
pub(crate) fn withhold_location(message: &mut Message) {
    message.location = None;
    message.long = LongFields::new();
}
