//! A spare handset takes the place of its user's others, if they do not answer an inquiry.

use bodies::McpttInfo;
use sip::{Flow, Method, Request, RequestId, Response};

use crate::boundary::ClientId;
use crate::participating::ParticipatingCx;
use crate::participating::registry::{Bearing, Inquiry};
use crate::refusal::Refusal;

impl ParticipatingCx<'_, '_> {
    /// Returns the request, unless it has to wait.
    pub(super) fn hold_for_inquiry(&mut self, id: ClientId, flow: Flow, request: Request) -> Option<Request> {
        match self.registry().bearing_on_inquiry(id, &request) {
            Bearing::Exempt => return Some(request),
            Bearing::Concludes => {
                self.conclude_inquiry(id);
                return Some(request);
            }
            Bearing::Opens => self.inquire(id, request.method() != Method::Publish),
            Bearing::Follows => {}
        }
        self.registry().hold(id, flow, request)
    }

    /// Returns whether the authorisation that came with a REGISTER is put off.
    pub(super) fn postpone_authorisation(&mut self, id: ClientId, info: &McpttInfo) -> bool {
        if !self.registry().is_locked_out_as(id, info) {
            return false;
        }
        if self.registry().is_entitled(id, info) {
            self.inquire(id, false);
        }
        self.registry().postpone_authorisation(id, info)
    }

    fn inquire(&mut self, id: ClientId, makes_call: bool) {
        let holders = self.calls().holders_of_places(id, makes_call);
        self.registry().inquire(id, &holders);
    }

    /// Returns whether the response is to a probe.
    pub(super) fn probe_answered(&mut self, id: RequestId, response: &Response) -> bool {
        let Some(spare) = self.registry().probe_answered(id, response) else { return false };
        if !self.state.inquiries.awaits_probes(spare) {
            self.conclude_inquiry(spare);
        }
        true
    }

    /// The handsets that have not answered make way, and the spare's requests go on.
    pub(super) fn conclude_inquiry(&mut self, id: ClientId) {
        let Some((spare, Inquiry { unanswered, held, authorisation })) = self.registry().close_inquiry(id) else {
            return;
        };
        unanswered.into_iter().for_each(|other| self.make_way_for(id, other));
        if let Some(info) = authorisation {
            self.authorise_registration(spare, &info);
        }
        held.into_iter().for_each(|(flow, request)| self.sip.let_in(self.cx.now, flow, request));
    }

    fn make_way_for(&mut self, id: ClientId, dead: ClientId) {
        let why =
            Refusal::unreachable("7.3.3", "it did not answer when another of its user's handsets needed its place");
        self.calls().give_up_group_calls(dead, &why);
        if self.registry().must_sign_out_for(id, why) {
            self.log_off(dead, "another handset of its user needed its place");
        }
    }
}
