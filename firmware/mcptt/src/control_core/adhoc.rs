//! Lets the controlling function of an ad hoc call learn which handsets its users have, here and at other vehicles.

use super::Dispatch;
use crate::boundary::{
    CallRequest, ClientId, Content, ExchangeId, GroupMessage, Invitation, RoleDialogId, ToControlling, ToParticipating,
};
use crate::context::Context;
use crate::controlling::{Controlling, Handsets};
use crate::directory::PeerIndex;
use crate::fleet::users::{Command, UserMessage};
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

impl Dispatch<'_> {
    pub(super) fn place_adhoc_call(&mut self, dialog: RoleDialogId, request: CallRequest) {
        let placed = self.with_handsets(|it, cx, handsets| it.place_adhoc_call(cx, handsets, dialog, request));
        if let Err(refusal) = placed {
            self.cx.roles.tell_participating(ToParticipating::Refuse(dialog, refusal));
        }
    }

    pub(super) fn handle_adhoc_alert(&mut self, exchange: ExchangeId, message: &GroupMessage) {
        let handled = self.with_handsets(|it, cx, handsets| it.handle_adhoc_alert(cx, handsets, exchange, message));
        if handled.is_err() {
            self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, handled));
        }
    }

    pub(super) fn take_search_message(&mut self, exchange: ExchangeId, peer: PeerIndex, content: &Content) {
        let taken =
            self.with_handsets(|it, cx, handsets| it.take_search_message(cx, handsets, (exchange, peer), content));
        if taken.is_err() {
            self.cx.roles.tell_participating(ToParticipating::Outcome(exchange, taken));
        }
    }

    pub(super) fn review_adhoc_calls(&mut self) {
        if self.controlling.has_adhoc_reviews() {
            self.with_handsets(Controlling::review_adhoc_calls);
        }
    }

    fn with_handsets<T>(&mut self, procedure: impl FnOnce(&mut Controlling, &mut Context, &mut Handsets) -> T) -> T {
        let participating = &*self.participating;
        let signed_on = |user| participating.handsets_for(user, None).into_iter().map(|(client, _)| client).collect();
        let mut handsets = Handsets { signed_on: &signed_on, to_locate: Vec::new() };
        let result = procedure(self.controlling, &mut self.cx, &mut handsets);
        let Handsets { to_locate, .. } = handsets;
        for user in to_locate {
            self.participating_cx().request_location(user);
            let user = self.cx.directory.user_id(user);
            let far = self.cx.fleet.far_clients(user).next().map(|(_, far, _)| far.slot);
            if let Some(slot) = far {
                self.cx
                    .fleet
                    .tell_of_users(slot, UserMessage::Command { user: user.clone(), command: Command::Survey });
            }
        }
        result
    }

    /// Invites a handset at another vehicle to an ad hoc call that runs here.
    pub(super) fn invite_far_client(&mut self, dialog: RoleDialogId, client: ClientId, invitation: &Invitation) {
        let far = self.cx.fleet.far_clients(&invitation.user).find(|&(known, ..)| known == client).map(|it| it.1);
        match far {
            Some(far) => self.peers_cx().trunks().invite_far_handset(far, dialog, invitation),
            None => {
                let why = Refusal::new(480, "17.4.2.1.1", "the handset's vehicle cannot be reached");
                self.cx.roles.tell_controlling(ToControlling::Refused(dialog, why.absence(AbsenceReason::Link)));
            }
        }
    }
}
