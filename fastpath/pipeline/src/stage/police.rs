//! The SIP port: who sent a message and what it asks for decide whether, and how soon, the core sees it.

use std::net::SocketAddr;
use std::time::Duration;

use wire::sip::{self, Kind};
use wire::stun;

use super::{Arrival, Ending, Network, Stage};
use crate::allowance::Rate;
use crate::counters::Outcome;
use crate::queue::{Class, Share};

/// For all strangers together, and apart from REGISTER. The core can only refuse these, and each refusal costs it a
/// transaction and its retransmissions.
const STRANGER_RATE: Rate = Rate { burst: 1024, interval: Duration::from_millis(1) };

impl Stage {
    pub(super) fn receive_sip(&mut self, arrival: Arrival<'_>, network: &mut impl Network) -> Ending {
        if !sip::starts_as_text(arrival.payload) {
            return self.answer_keep_alive(arrival, network);
        }
        match self.sources.known(arrival.from) {
            Some(share) => self.admit_known(arrival, share),
            None => self.admit_stranger(arrival),
        }
    }

    fn answer_keep_alive(&mut self, arrival: Arrival<'_>, network: &mut impl Network) -> Ending {
        let room = &mut [0; stun::MAX_ANSWER];
        let answer = stun::answer(arrival.payload, arrival.from, room).ok_or(Outcome::NotSip)?;
        if self.sources.known(arrival.from).is_none() && !self.stranger_keep_alives.spend(arrival.now, STRANGER_RATE) {
            return Err(Outcome::StunTooFast);
        }
        self.send_sip(arrival.from, answer, network);
        Ok(Outcome::StunAnswered)
    }

    fn admit_known(&mut self, arrival: Arrival<'_>, share: Share) -> Ending {
        let summary = sip::scan(arrival.payload).ok_or(Outcome::NotSip)?;
        let class = match summary.kind {
            Kind::KeepAlive => Class::Ordinary,
            Kind::Response | Kind::InviteSequel => Class::Running,
            Kind::Request if summary.in_dialog => Class::Running,
            Kind::Request if sip::claims_urgency(arrival.payload) => Class::Urgent,
            Kind::Request => Class::Ordinary,
        };
        match (self.core.sip(arrival, share, class, Some(summary)), class) {
            (true, Class::Ordinary) => Ok(Outcome::SipToCore),
            (true, _) => Ok(Outcome::PrioritySipToCore),
            (false, Class::Ordinary) => Err(Outcome::SipQueueFull),
            (false, _) => Err(Outcome::PrioritySipQueueFull),
        }
    }

    /// Nothing that a stranger claims counts, so its headers are not read until it is within the budget.
    fn admit_stranger(&mut self, arrival: Arrival<'_>) -> Ending {
        let host = arrival.from.ip();
        let class = if !arrival.payload.starts_with(b"REGISTER ") {
            self.stranger_messages.spend(arrival.now, STRANGER_RATE).then_some(()).ok_or(Outcome::StrangerTooFast)?;
            sip::scan(arrival.payload).ok_or(Outcome::NotSip)?;
            Class::Stray
        } else if sip::nonces(arrival.payload).any(|nonce| self.sources.was_challenged(host, nonce)) {
            Class::Challenged
        } else {
            Class::Registering
        };
        let queued = self.core.sip(arrival, self.sources.stranger(host), class, None);
        if queued { Ok(Outcome::SipToCore) } else { Err(Outcome::StrangerQueueFull) }
    }

    pub(super) fn send_sip(&mut self, to: SocketAddr, message: &[u8], network: &mut impl Network) {
        if message.starts_with(b"SIP/2.0 401 ") {
            sip::nonces(message).for_each(|nonce| self.sources.challenge(to.ip(), nonce));
        }
        self.copier.sent(self.sip_port, to, message);
        match self.sources.known(to) {
            Some(_) => network.send(self.sip_port, to, message),
            None => network.send_to_stranger(self.sip_port, to, message),
        }
    }
}
