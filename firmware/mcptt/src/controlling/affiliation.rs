//! Affiliation at the server that owns the group (9.2.2.3).

use std::ops::ControlFlow::{self, Break, Continue};

use super::release::Release;
use super::{CallCx, Controlling, GroupCx, MaybeCall, View};
use crate::boundary::{ClientId, Party, ToParticipating};
use crate::config::GroupKind;
use crate::context::Context;
use crate::directory::MemberIndex;
use crate::journal::Level;
use crate::refusal::Refusal;

impl Controlling {
    /// The party makes a radio check on the gateway itself, so it needs no membership.
    pub(crate) fn affiliate_to_check(&mut self, cx: &mut Context, party: Party) {
        let outcome = self.named(cx, &party.group, |group| {
            group.affiliate_as(group.read().find_member(&party.user).unwrap_or(MemberIndex::RadioCheck), &party);
            Ok(())
        });
        cx.roles.tell_participating(ToParticipating::Affiliation(party, outcome.map(|()| true)));
    }
}

impl GroupCx<'_, '_> {
    /// 9.2.2.3.3 with a non-zero expiry.
    pub(super) fn affiliate(&mut self, party: &Party) -> Result<(), Refusal> {
        let member = self.read().eligible(party, "9.2.2.3.3")?;
        self.affiliate_as(member, party);
        Ok(())
    }

    fn affiliate_as(&mut self, member: MemberIndex, party: &Party) {
        if self.record_affiliation(member, party) {
            self.in_call(|call| call.offer_late_entry(member, party.client));
            self.tell_newcomer(member, party.client);
        }
    }

    /// 9.2.2.3.3 with an expiry of zero. The client also leaves the group's call (10.1.1.4.4.3).
    pub(super) fn deaffiliate(&mut self, party: &Party) -> Result<(), Refusal> {
        let member = self.read().eligible(party, "9.2.2.3.3")?;
        let Some(clients) = self.state.affiliated.get_mut(&member) else { return Ok(()) };
        if clients.remove(&party.client).is_none() {
            return Ok(());
        }
        if clients.is_empty() {
            self.state.affiliated.remove(&member);
            self.share_affiliation(member, false);
        }
        self.forget_hanging_up(party.client);
        self.log(Level::Info, format_args!("{} is no longer affiliated", party.user));
        self.notifier().affiliation_changed(member);
        self.in_call_or_release(|call| call.client_deaffiliated(party.client));
        Ok(())
    }

    /// 10.1.1.4.6: a client is back in coverage.
    pub(super) fn late_entry(&mut self, party: &Party, missed_notices: bool) -> Result<(), Refusal> {
        let member = self.read().eligible(party, "10.1.1.4.6")?;
        if self.state.is_affiliated(member, party.client) {
            self.in_call(|call| call.client_returned(member, party.client));
            self.ask_to_be_called();
            if missed_notices {
                self.tell_newcomer(member, party.client);
            }
        }
        Ok(())
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// 9.2.2.3.7: a call or an alert affiliates its sender.
    pub(super) fn affiliate_implicitly(&mut self, member: MemberIndex, party: &Party) {
        if self.state.kind.adhoc().is_some() {
            // Only the controlling function knows of it (17.4.2.2 step 16).
            self.state.affiliated.entry(member).or_default().insert(party.client, party.label.clone());
        } else if !self.state.is_affiliated(member, party.client) && self.record_affiliation(member, party) {
            self.tell(ToParticipating::Affiliation(party.clone(), Ok(true)));
            self.tell_newcomer(member, party.client);
            self.in_call(|call| call.plan_round());
        }
    }

    /// Returns whether the affiliation is new.
    fn record_affiliation(&mut self, member: MemberIndex, party: &Party) -> bool {
        let former = self.state.affiliated.entry(member).or_default().insert(party.client, party.label.clone());
        if former.is_none() {
            self.log(Level::Info, format_args!("{} is affiliated", party.user));
            self.share_affiliation(member, true);
        }
        if former.as_ref() != Some(&party.label) {
            self.notifier().affiliation_changed(member);
        }
        former.is_none()
    }
}

impl CallCx<'_, '_> {
    fn client_deaffiliated(&mut self, client: ClientId) -> ControlFlow<Release> {
        self.drop_for(client, "it has left the group, or signed off")?;
        self.call.declined.remove(&client);
        self.call.absences.forget(client);
        if self.state.affiliated.len() < self.config.min_affiliated {
            self.note_affiliated_elsewhere();
        }
        if self.config.kind == GroupKind::Prearranged && self.state.affiliated_anywhere() < self.config.min_affiliated {
            return Break(Release::new("too few members are affiliated"));
        }
        Continue(())
    }

    fn client_returned(&mut self, member: MemberIndex, client: ClientId) {
        if client.is_guest() {
            self.withdraw_stale_invitation(client);
            self.call.absences.forgive(client);
        }
        self.offer_late_entry(member, client);
    }
}
