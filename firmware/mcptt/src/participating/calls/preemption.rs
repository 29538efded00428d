//! Frees a media leg for a priority call when there is none (TS 22.179 6.8.7).

use bodies::ResourceLists;
use contract::LegId;
use sip::{Flow, Request};

use super::CallsCx;
use super::dialog::HandsetDialogs;
use crate::boundary::Invitation;
use crate::context::Context;
use crate::directory::UserIndex;
use crate::headers;
use crate::id::Id;
use crate::participating::clients::{Clients, Senders};
use crate::priority::Wish;
use crate::refusal::Refusal;
use crate::status::{AbsenceReason, Urgency};

impl Senders<'_, '_> {
    /// How urgent an INVITE is, as far as its sender has the right.
    pub(in crate::participating) fn urgency_of_call(
        &self,
        flow: Flow,
        request: &Request,
    ) -> Option<(Urgency, Option<UserIndex>)> {
        let parts = headers::parts(request).ok()?;
        let info = headers::info(&parts).ok()?;
        let urgency = Wish::read(&info, Urgency::Normal).ok()?.urgency();
        let Some(client) = self.claimant(flow, request).filter(|client| client.authorised) else {
            return self.cx.is_peer(flow).then_some((urgency, None));
        };
        let user = self.cx.directory.user(client.user);
        let listed = parts.get::<ResourceLists>().ok()?.and_then(|list| list.uris.first().map(Id::new));
        let group = Id::or_empty(info.associated_group_id.or(info.request_uri).as_ref());
        let may_call = |callee: &Id| urgency == Urgency::Emergency && user.may_call_in_emergency(callee);
        let members =
            self.cx.directory.find_group(&group).map(|index| &self.cx.directory.group_identities(index).members);
        let is_member = members.is_none_or(|all| all.contains(self.cx.directory.user_id(client.user)));
        ((is_member && user.may_raise(urgency, &group)) || listed.as_ref().is_some_and(may_call))
            .then_some((urgency, Some(client.user)))
    }
}

impl HandsetDialogs {
    /// Whether inviting a user would take a new leg.
    pub(in crate::participating) fn needs_leg(&self, cx: &Context, clients: &Clients, invitation: &Invitation) -> bool {
        let Some(user) = cx.directory.find_user(&invitation.user) else {
            return cx.directory.peer_of(&invitation.user).is_some();
        };
        let mut handsets = clients.authorised(user).filter(|it| invitation.client.is_none_or(|only| only == it.id));
        handsets.any(|client| self.free_pre_established(cx.now, client, invitation).is_none())
    }
}

impl CallsCx<'_, '_> {
    /// Ends the dialog that matters least, if any matters less than a call of `urgency` for `user`. `urgency_on` tells
    /// how urgent the call on a leg is, and whether the leg is talking, if this gateway controls the call.
    pub(in crate::participating) fn preempt(
        &mut self,
        urgency: Urgency,
        user: Option<UserIndex>,
        urgency_on: impl Fn(LegId) -> Option<(Urgency, bool)>,
    ) {
        let dialogs = &*self.dialogs;
        let rank = |session| {
            let dialog = dialogs
                .get(session)
                .filter(|dialog| dialog.replaces.is_none() && dialogs.of_leg(dialog.leg.id) == Some(session))?;
            let (own, talks) = urgency_on(dialog.leg.id)
                .unwrap_or((dialog.call.as_ref().map_or(Urgency::Normal, |it| it.urgency), false));
            let priority = self.cx.directory.user(dialog.user).priority;
            (own < urgency).then_some((
                (own, dialog.call.is_some(), Some(dialog.user) != user, talks, priority),
                std::cmp::Reverse(session),
            ))
        };
        let Some((_, std::cmp::Reverse(session))) = dialogs.sessions().into_iter().filter_map(rank).min() else {
            return;
        };
        let why = Refusal::congested(
            "TS 22.179 6.8.7",
            "its media ports were taken for a priority call, since all were in use",
        );
        let why = why.setting("network.media_ports").absence(AbsenceReason::NoRoom);
        if let Some(sender) =
            self.sender_on(session).filter(|_| dialogs.get(session).is_some_and(|dialog| dialog.call.is_none()))
        {
            self.cx.journal.floor_trouble(self.cx.now, &sender.user.id, "voice", &Refusal { status: 0, ..why.clone() });
        }
        self.cut_dialog(session, why);
        self.reclaim_dropped_leg();
    }
}
