//! A handset's part in the transfer and forwarding of private calls (11.1.8.2, 11.1.9.2).

use std::time::Instant;

use bodies::McpttInfo;
use bodies::info::RequestType;
use sip::Request;

use super::Radio;
use crate::sim::convoy::plan::User;
use crate::sim::draft::body_of;
use crate::sim::{Draft, uri};

impl Radio {
    pub(in crate::sim::convoy) fn transfer(&mut self, now: Instant, user: User, target: User) {
        let request = Draft::mcptt("MESSAGE").info(uri("mcptt-called-party-id", &target.id()));
        self.send(now, request.extension("request-type", "transfer-private-call-request").recipients(&[&user.id()]));
    }

    pub(super) fn read_redirection(&mut self, message: &Request) {
        let Some(info) = body_of::<McpttInfo, _>(message) else { return };
        let (target, mark) = match info.request_type {
            Some(RequestType::TransferPrivateCall) => (info.called_party_id, "call-transfer-ind"),
            Some(RequestType::ForwardPrivateCall) => {
                (info.redirection.and_then(|it| it.forwarding.target), "call-forwarding-ind")
            }
            _ => return,
        };
        self.asked_to_call = target.as_deref().and_then(User::named).map(|user| (user, mark));
    }

    /// The request for a private call, marked if it is the one that the handset was asked for.
    pub(super) fn as_asked(&mut self, draft: Draft, called: User) -> Draft {
        let asked = self.asked_to_call.take_if(|(user, _)| *user == called);
        asked.into_iter().fold(draft, |draft, (_, mark)| draft.extension(mark, true))
    }
}
