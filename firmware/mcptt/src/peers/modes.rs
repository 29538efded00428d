//! Asks a peer to keep to the AMR-WB modes that the listeners here take (RFC 4867 8.3.1). It asks its talkers in turn.

use bodies::Builder;
use bodies::sdp::Modes;
use contract::LegId;
use sip::{Method, Request};

use super::trunk::{Change, Phase, TrunksCx};
use crate::boundary::Content;
use crate::headers;

impl TrunksCx<'_, '_> {
    /// Returns false if the leg is not a trunk's, or its call is still being set up or changed.
    pub(crate) fn offer_modes(&mut self, leg: LegId, modes: Modes) -> bool {
        let Some(&session) = self.trunks.by_leg.get(&leg) else { return false };
        let trunk = self.trunks.get_mut(session);
        let Some(trunk) = trunk.filter(|it| it.leg.id == leg && matches!(it.phase, Phase::Established)) else {
            return false;
        };
        let offer = Builder::new().with(&trunk.leg.offer_modes(modes));
        let request = Request::in_dialog(Method::Invite);
        let request = headers::with_contact(self.cx, trunk.flow, &trunk.name, trunk.is_focus, request);
        let id =
            self.sip.session_request(self.cx.now, session, headers::with_content(request, offer, &Content::default()));
        self.trunks.sent.insert(id, (session, Change::Modes));
        true
    }
}
