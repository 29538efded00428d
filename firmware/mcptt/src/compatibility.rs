//! What a compatibility profile changes in SDP. The floor crate does the same for floor messages.

use bodies::sdp;
use floor::Profile;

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
