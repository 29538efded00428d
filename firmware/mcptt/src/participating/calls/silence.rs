//! Handsets that fall silent or may be at another address, whose legs are watched for a packet.

use contract::Command;
use sip::{Flow, SessionId};

use super::CallsCx;
use crate::boundary::ClientId;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::AbsenceReason;

impl CallsCx<'_, '_> {
    /// Returns whether it is news: a handset that is invited again and again fails the same way each time.
    pub(super) fn note_miss(&mut self, id: ClientId, group: Option<&Id>, why: &Refusal) -> bool {
        if why.absence == Some(AbsenceReason::Unreachable) {
            self.fall_silent(id);
        }
        let (now, Some(client)) = (self.cx.now, self.clients.get(id)) else { return true };
        let Some(group) = group.filter(|group| client.affiliations.contains_key(*group) || group.is_adhoc_group())
        else {
            return true;
        };
        let is_news = client.reach.last_miss(now, group).is_none_or(|last| last.cause != why.cause);
        self.clients.reach_mut(id).into_iter().for_each(|reach| reach.note_miss(now, group, why));
        is_news
    }

    pub(in crate::participating) fn fall_silent(&mut self, id: ClientId) {
        self.clients.reach_mut(id).into_iter().for_each(|reach| reach.fall_silent(self.cx.now));
        self.watch_legs(id);
    }

    /// A watch tells of one packet. What that packet brought about may be lost too, so another is needed.
    pub(in crate::participating) fn watch_if_awaited(&mut self, id: ClientId) {
        let is_awaited = |&session: &SessionId| {
            let dialog = self.dialogs.get(session);
            dialog.is_some_and(|dialog| {
                dialog.check.is_some() || dialog.call.as_ref().is_some_and(|it| it.is_invitation() && !it.has_rung)
            })
        };
        if self.clients.get(id).is_some_and(|client| client.reach.is_silent || client.dialogs.iter().any(is_awaited)) {
            self.watch_legs(id);
        }
    }

    /// Asks for word of the handset's next packet, on whichever leg it comes.
    pub(super) fn watch_legs(&mut self, id: ClientId) {
        let dialogs = self.clients.get(id).into_iter().flat_map(|client| &client.dialogs);
        let legs = dialogs.filter_map(|&session| Some(self.dialogs.get(session)?.leg.id));
        for leg in legs.chain(self.dropped.legs_of(id)) {
            self.cx.fast_path.send(Command::Watch { leg });
        }
    }

    /// An SDP address that is not the signalling's may be one behind a NAT. Behind a SIP core the two always differ,
    /// but there a host name stands for no address at all.
    pub(super) fn question_address(&mut self, session: SessionId, flow: Flow) {
        let behind_core = self.cx.is_sip_core(flow);
        let Some(dialog) = self.dialogs.get_mut(session) else { return };
        let Some((address, is_named)) = dialog.leg.declared_address() else { return };
        let is_doubtful = if behind_core { is_named } else { !is_named && address.ip() != flow.remote.ip() };
        dialog.unproved = Some(address).filter(|_| is_doubtful && dialog.proved != Some(address));
        if dialog.unproved.is_some() {
            self.cx.fast_path.send(Command::Watch { leg: dialog.leg.id });
        }
    }
}
