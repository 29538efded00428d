//! Brings groups into line with a site file that has changed. Calls go on for those who may still be in them.

use super::view::member_of;
use super::{Controlling, GroupCx};
use crate::boundary::{Party, ToParticipating};
use crate::context::Context;
use crate::directory::{Directory, GroupIndex, MemberIndex, SiteGroupIndex};
use crate::id::Id;
use crate::status::{EventKind, Urgency};

impl Controlling {
    pub(crate) fn reload(&mut self, cx: &mut Context, old: &Directory) {
        let directory = cx.directory;
        self.groups.grow_to(directory.config.groups.len());
        let is_known = |group: Id| directory.find_group(&group).is_some() || directory.peer_of(&group).is_some();
        for patch in self.patches().into_iter().filter(|patch| !patch.groups.iter().map(Id::new).all(is_known)) {
            // It was listed just now.
            let _ = self.unpatch(cx, &Id::new(&patch.id));
        }
        for index in (0..old.config.groups.len()).map(SiteGroupIndex) {
            self.visit(cx, GroupIndex::Site(index), |group| group.reload(index));
        }
        for index in self.groups.indexes().filter(|index| matches!(index, GroupIndex::Made(_))).collect::<Vec<_>>() {
            self.visit(cx, index, |group| group.in_call(|call| call.refresh_on_floor(|_| true)));
        }
        for (alias, holders) in self.alias_holders.by_alias.clone() {
            let allowed = directory.find_alias(&alias).map_or(&[][..], |alias| &alias.users);
            for user in holders.into_iter().filter(|user| !user.is_listed_in(allowed)) {
                self.deactivate_alias(cx, user, alias.clone());
            }
        }
    }

    /// Whether the patch stands, or has lately been ended.
    pub(crate) fn has_had_patch(&self, id: &Id) -> bool {
        self.find_temporary(id).is_some() || self.past_regroups.removed.iter().any(|it| id.is_named_by(&it.uri))
    }
}

impl GroupCx<'_, '_> {
    fn reload(&mut self, index: SiteGroupIndex) {
        let (directory, config) = (self.cx.directory, self.config);
        let is_known = |id: &Id| directory.is_in_our_domain(id) || directory.peer_of(id).is_some();
        if !directory.has_group(index) || self.state.regrouped.as_ref().is_some_and(|it| !is_known(&it.id)) {
            self.leave_regroup(None);
        }
        if config.disabled {
            self.release("the group is disabled or removed");
        }
        let is_gone = |member: MemberIndex| !directory.has_member(index, member);
        for (member, clients) in self.state.affiliated.extract_if(.., |&member, _| is_gone(member)).collect::<Vec<_>>()
        {
            let user = self.member_id(member);
            for (client, label) in clients {
                self.in_call_or_release(|call| call.dismiss(client));
                let party = Party { user: user.clone(), client, label, group: self.id().clone() };
                self.tell(ToParticipating::Affiliation(party, Err(self.read().not_a_member(user, "9.2.2.3.3"))));
            }
            self.subscribers.data_changed();
        }
        // No one could name these to cancel them.
        for (member, _) in self.state.emergency.alerts.extract_if(.., |&member, _| is_gone(member)).collect::<Vec<_>>()
        {
            let user = &self.member(member).id;
            let text = format_args!("the alert of {user} is dropped: the user is no longer a member");
            self.call_log().record_alarm(EventKind::AlertCancelled, Some(user), text);
        }
        if !directory.has_group(index) {
            if self.state.emergency.urgency != Urgency::Normal {
                self.call_log().record_alarm(EventKind::AllClear, None, format_args!("the group is removed"));
            }
            self.state.emergency = Default::default();
        }
        let may_not_watch = |member| is_gone(member) || !member_of(config, member).may_watch;
        self.notifier().end_conference_subscriptions(may_not_watch);
        self.notifier().end_data_subscriptions(may_not_watch);
        self.in_call(|call| {
            call.plan_round();
            call.refresh_on_floor(|_| true);
        });
    }
}
