//! Asks a handset to keep to the AMR-WB modes that its listeners take (RFC 4867 8.3.1).

use bodies::Builder;
use bodies::sdp::Modes;
use contract::LegId;
use sip::{Method, Request};

use super::CallsCx;
use super::dialog::Phase;
use crate::boundary::Content;
use crate::headers;

impl CallsCx<'_, '_> {
    /// Returns false if the leg is not a handset's, or its call is still being set up or changed.
    pub(in crate::participating) fn offer_modes(&mut self, leg: LegId, modes: Modes) -> bool {
        let Some(session) = self.dialogs.of_leg(leg) else { return false };
        let (Some(flow), Some(dialog)) = (self.flow_of(session), self.dialogs.get_mut(session)) else {
            return false;
        };
        let is_established = dialog.call.as_ref().is_some_and(|call| matches!(call.phase, Phase::Established));
        let Some(name) = dialog.contact_name().filter(|_| is_established) else { return false };
        let request = headers::as_focus(self.cx, flow, name, Request::in_dialog(Method::Invite));
        let offer = Builder::new().with(&dialog.leg.offer_modes(modes));
        self.request_on(session, headers::with_content(request, offer, &Content::default()));
        true
    }
}
