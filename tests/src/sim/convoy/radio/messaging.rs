//! A handset's short messages. Each has a number, which is its text and from which its IDs follow.

use std::time::Instant;

use sip::{Request, Response};

use super::Radio;
use crate::sim::Draft;
use crate::sim::convoy::plan::{Group, User};
use crate::sim::sds::{self, DELIVERED, PAYLOAD, SIGNALLING, Sds, UNDELIVERED};

const CALL_ID: &str = "message-";

/// It outlasts a loss of power.
#[derive(Default)]
pub(in crate::sim::convoy) struct Mailbox {
    /// Those of its own that its gateway has accepted.
    pub(in crate::sim::convoy) accepted: Vec<u32>,
    /// Each with its sender.
    pub(in crate::sim::convoy) received: Vec<(u32, User)>,
    /// Each with who has reported its delivery.
    pub(in crate::sim::convoy) delivered: Vec<(u32, User)>,
}

impl Radio {
    pub(in crate::sim::convoy) fn write(&mut self, now: Instant, draft: Draft, number: u32) {
        let bodies = [(SIGNALLING, sds::signalling(number)), (PAYLOAD, sds::payload(1, number.to_string().as_bytes()))];
        self.send_binary(now, draft.header("Call-ID", format_args!("{CALL_ID}{number}")), &bodies);
    }

    fn send_binary(&mut self, now: Instant, draft: Draft, binary: &[(&str, Vec<u8>)]) {
        let request = self.request(draft).without("P-Preferred-Service").with("P-Preferred-Service", sds::SERVICE);
        self.sip.request(now, self.flow(), sds::attach(request, binary));
    }

    pub(super) fn note_acceptance(&mut self, response: &Response) {
        let number = response.header("Call-ID").and_then(|id| id.strip_prefix(CALL_ID)?.parse::<u32>().ok());
        self.mailbox.accepted.extend(number.filter(|_| response.is_success()));
    }

    pub(super) fn read_message(&mut self, now: Instant, request: &Request) {
        let Some(sds) = Sds::read(request) else { return };
        // A roll call's, which its drill leaves unread.
        if sds.from().starts_with(&format!("sip:{}@", mcptt::messages::OPERATOR)) {
            return;
        }
        // What a peer's group has refused is reported in that group's name.
        if sds.payload.is_none() && sds.signalling[1] == UNDELIVERED && Group::named(sds.from()).is_some() {
            return;
        }
        let other = User::named(sds.from()).expect("a short message is from no user");
        let number_at = |at: usize| u32::from_be_bytes(*sds.signalling[at..].first_chunk().expect("it has its IDs"));
        if sds.payload.is_none() {
            return self.mailbox.delivered.extend((sds.signalling[1] == DELIVERED).then(|| (number_at(7), other)));
        }
        let number = number_at(6);
        assert_eq!((&sds.signalling, sds.words()), (&sds::signalling(number), number.to_string()));
        self.mailbox.received.push((number, other));
        let (draft, report) = sds.report(DELIVERED);
        self.send_binary(now, draft, &report);
    }
}
