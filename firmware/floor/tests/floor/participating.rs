//! Floor messages through a participating function (6.4.2).

use floor::{Profile, forward};
use wire::floor::{Indicator, Kind, Message, Text, TrackInfo};

use crate::scene::*;

#[test]
fn a_message_passes_with_the_next_ssrc_and_without_track_info() {
    let mut taken = Message { ack_required: true, sequence: Some(4), ..message(Kind::Taken) };
    taken.long.set_text(Text::GrantedParty, "sip:a@x").unwrap();
    taken.long.set_text(Text::FunctionalAlias, "sip:pump@x").unwrap();
    assert_eq!(forward(&taken, Profile::Standard, None), *taken.encode());

    let mut tracked = taken.clone();
    tracked.long.set_track_info(TrackInfo { queueing: true, participant_type: "crew", references: &[[1; 4]] }).unwrap();
    assert_eq!(Message::decode(&forward(&tracked, Profile::Standard, Some(7))), Ok(Message { ssrc: 7, ..taken }));
}

#[test]
fn a_deny_reaches_mcop_with_a_safe_phrase() {
    for (cause, phrase, safe) in [(Some(7), "full", "The queue is full"), (None, "", "The floor is not available")] {
        let mut deny = Message { reject_cause: cause, indicator: Some(Indicator::NORMAL), ..message(Kind::Deny) };
        deny.long.set_text(Text::RejectPhrase, phrase).unwrap();
        let sent = Message::decode(&forward(&deny, Profile::Mcop, None)).unwrap();
        assert_eq!((sent.long.text(Text::RejectPhrase), sent.indicator), (Some(safe), None));
    }
}
