//! Frees a media leg for a priority call when there is none (TS 22.179 6.8.7).

use bodies::ResourceLists;
use contract::LegId;
use sip::{Flow, Request};

use super::Service;
use crate::boundary::Invitation;
use crate::directory::{UserIndex, same_identity};
use crate::headers;
use crate::priority::Wish;
use crate::refusal::Refusal;
use crate::status::{AbsenceReason, Urgency};

impl Service<'_, '_> {
    /// How urgent an INVITE is, as far as its sender has the right.
    pub(crate) fn urgency_of_call(&self, flow: Flow, request: &Request) -> Option<(Urgency, Option<UserIndex>)> {
        let parts = headers::parts(request).ok()?;
        let info = headers::info(&parts).ok()?;
        let urgency = Wish::read(&info, Urgency::Normal).ok()?.urgency();
        let Some(client) = self.claimant(flow, request).filter(|client| client.authorised) else {
            return self.is_peer(flow).then_some((urgency, None));
        };
        let user = self.cx.directory.user(client.user);
        let listed = parts.get::<ResourceLists>().ok()?.and_then(|list| list.uris.into_iter().next());
        let group = info.associated_group_id.or(info.request_uri).unwrap_or_default();
        let may_call = |callee: &String| urgency == Urgency::Emergency && user.may_call_in_emergency(callee);
        let members = self.cx.directory.find_group(&group).map(|index| &self.cx.directory.group(index).members);
        let is_member = members.is_none_or(|all| all.iter().any(|member| same_identity(&member.id, &user.id)));
        ((is_member && user.may_raise(urgency, &group)) || listed.as_ref().is_some_and(may_call))
            .then_some((urgency, Some(client.user)))
    }

    /// Whether inviting a user would take a new leg.
    pub(crate) fn needs_leg(&self, invitation: &Invitation) -> bool {
        let Some(user) = self.cx.directory.find_user(&invitation.user) else {
            return self.cx.directory.peer_of(&invitation.user).is_some();
        };
        let mut handsets =
            self.state.clients.authorised(user).filter(|it| invitation.client.is_none_or(|only| only == it.id));
        handsets.any(|client| self.free_pre_established(client.id, invitation).is_none())
    }

    /// Ends the line that matters least, if any matters less than a call of `urgency` for `user`. `standing_of` tells
    /// how urgent the call on a leg is, and whether the leg is talking, if this gateway controls the call.
    pub(crate) fn preempt(
        &mut self,
        urgency: Urgency,
        user: Option<UserIndex>,
        standing_of: impl Fn(LegId) -> Option<(Urgency, bool)>,
    ) {
        let lines = &self.state.lines;
        let rank = |session| {
            let line = lines
                .get(session)
                .filter(|line| line.replaces.is_none() && lines.of_leg(line.leg.id) == Some(session))?;
            let (own, talks) = standing_of(line.leg.id)
                .unwrap_or((line.call.as_ref().map_or(Urgency::Normal, |it| it.urgency), false));
            let priority = self.cx.directory.user(line.user).priority;
            (own < urgency).then_some((
                (own, line.call.is_some(), Some(line.user) != user, talks, priority),
                std::cmp::Reverse(session),
            ))
        };
        let Some((_, std::cmp::Reverse(session))) = lines.sessions().into_iter().filter_map(rank).min() else { return };
        let why = Refusal::congested(
            "TS 22.179 6.8.7",
            "its media ports were taken for a priority call, since all were in use",
        );
        let why = why.setting("network.media_ports").absence(AbsenceReason::NoRoom);
        if let Some(sender) =
            self.sender_on(session).filter(|_| lines.get(session).is_some_and(|line| line.call.is_none()))
        {
            self.cx.journal.floor_trouble(self.cx.now, &sender.user.id, "voice", &Refusal { status: 0, ..why.clone() });
        }
        self.cut_line(session, why);
        self.reclaim_dropped_leg();
    }
}
