//! What the core asks of handsets' media legs, all of which is for the calls area.

use std::net::SocketAddr;

use bodies::sdp::Modes;
use contract::{LegId, Stream};
use sip::{Flow, Request};
use wire::floor::Message;

use crate::boundary::Invitation;
use crate::directory::UserIndex;
use crate::participating::ParticipatingCx;
use crate::refusal::Refusal;
use crate::status::Urgency;

impl ParticipatingCx<'_, '_> {
    pub(crate) fn heard_on_leg(&mut self, leg: LegId) {
        self.calls().heard_on_leg(leg);
    }

    pub(crate) fn answer_stray_floor(&mut self, leg: LegId, message: &Message) {
        self.calls().answer_stray_floor(leg, message);
    }

    pub(crate) fn acknowledged(&mut self, leg: LegId, reason: Option<u16>) {
        self.calls().acknowledged(leg, reason);
    }

    pub(crate) fn check_connectivity(&mut self, leg: LegId, stream: Stream, from: SocketAddr, packet: &[u8]) {
        self.calls().check_connectivity(leg, stream, from, packet);
    }

    pub(crate) fn offer_modes(&mut self, leg: LegId, modes: Modes) -> bool {
        self.calls().offer_modes(leg, modes)
    }

    pub(crate) fn abandon_leg(&mut self, leg: LegId, why: Refusal) {
        self.calls().abandon_leg(leg, why);
    }

    pub(crate) fn reclaim_dropped_leg(&mut self) -> bool {
        self.calls().reclaim_dropped_leg()
    }

    pub(crate) fn urgency_of_call(&self, flow: Flow, request: &Request) -> Option<(Urgency, Option<UserIndex>)> {
        self.senders().urgency_of_call(flow, request)
    }

    pub(crate) fn needs_leg(&self, invitation: &Invitation) -> bool {
        self.state.dialogs.needs_leg(self.cx, &self.state.clients, invitation)
    }

    pub(crate) fn preempt(
        &mut self,
        urgency: Urgency,
        user: Option<UserIndex>,
        urgency_on: impl Fn(LegId) -> Option<(Urgency, bool)>,
    ) {
        self.calls().preempt(urgency, user, urgency_on);
    }
}
