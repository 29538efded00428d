//! Brings groups into line with a site file that has changed. Calls go on for those who may still be in them.

use contract::LegId;

use super::view::member_of;
use super::{Controlling, GroupCx};
use crate::boundary::{Party, ToParticipating};
use crate::context::Context;
use crate::directory::{Directory, GroupIndex, MemberIndex, SiteGroupIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::status::{Event, EventKind};

/// How far a group or an alias has come.
pub(crate) struct Step {
    /// How many users it concerned.
    pub(crate) done: usize,
    pub(crate) is_last: bool,
}

impl Controlling {
    pub(crate) fn add_groups_of(&mut self, directory: &Directory) {
        self.groups.grow_to(directory.config.groups.len());
    }

    pub(crate) fn end_broken_patches(&mut self, cx: &mut Context) {
        let directory = cx.directory;
        let is_known = |group: &Id| directory.find_group(group).is_some() || directory.peer_of(group).is_some();
        let broken = self.temporaries().filter(|(_, patch)| !patch.constituents().iter().all(is_known));
        for id in broken.map(|(_, patch)| patch.id.clone()).collect::<Vec<_>>() {
            // It was listed just now.
            let _ = self.unpatch(cx, &id);
        }
        let barred = self.temporaries().filter_map(|(_, patch)| Some((patch.id.clone(), patch.obstacle(directory)?)));
        for (id, refusal) in barred.collect::<Vec<_>>() {
            let _ = self.unpatch(cx, &id);
            let text = format!("{id} is ended: {}", refusal.cause);
            let event =
                Event { group: Some(id.to_string()), detail: Some(text.clone()), ..Event::new(EventKind::Gateway) };
            cx.journal.record(Level::Warn, text, event);
        }
    }

    /// Takes out `most` members at most.
    pub(crate) fn reload_group(&mut self, cx: &mut Context, index: SiteGroupIndex, most: usize) -> Step {
        let in_call = self.groups.site_entry(index).call.as_ref().map_or(0, |call| call.participants.len());
        let removed = self.visit(cx, GroupIndex::Site(index), |group| group.reload(index, most)).unwrap_or(0);
        Step { done: removed.max(in_call), is_last: removed < most }
    }

    /// Takes it from `most` holders at most.
    pub(crate) fn reload_alias(&mut self, cx: &mut Context, alias: &Id, most: usize) -> Step {
        let allowed = cx.directory.find_alias(alias).map_or(&[][..], |alias| &alias.users);
        let Some((alias, holders)) = self.alias_holders.by_alias.get_key_value(alias) else {
            return Step { done: 0, is_last: true };
        };
        let lapsed: Vec<_> = holders.iter().filter(|user| !user.is_listed_in(allowed)).take(most).cloned().collect();
        let (alias, done) = (alias.clone(), lapsed.len());
        lapsed.into_iter().for_each(|user| self.deactivate_alias(cx, user, alias.clone()));
        Step { done, is_last: done < most }
    }

    /// A user's profile has changed. One of the site's groups is then reloaded as a whole, and any other needs this.
    pub(crate) fn reload_participant(&mut self, cx: &mut Context, leg: LegId) {
        let Some(&index @ GroupIndex::Made(_)) = self.routes.legs.get(&leg) else { return };
        self.visit(cx, index, |group| {
            group.in_call(|call| {
                let member = call.call.member_on(leg);
                call.refresh_on_floor(|other| Some(other) == member);
            })
        });
    }

    /// The site's groups and the legs that a floor request on `leg` competes with: those of its call, and of the calls
    /// that are patched to it.
    pub(crate) fn sharing_floor_with(&self, directory: &Directory, leg: LegId) -> (Vec<SiteGroupIndex>, Vec<LegId>) {
        let Some(own) = self.routes.legs.get(&leg).and_then(|&index| self.groups.get(directory, index)) else {
            return Default::default();
        };
        let above = own.state.regrouped.as_ref().and_then(|regrouped| self.find_temporary(&regrouped.id));
        let top = above.and_then(|index| self.groups.get(directory, index)).unwrap_or(own);
        let below = top.state.kind.constituents().iter().filter_map(|id| directory.find_group(id));
        let (mut groups, mut legs) = (Vec::new(), Vec::new());
        for index in below.map(GroupIndex::Site).chain([top.index]) {
            if let GroupIndex::Site(at) = index {
                groups.push(at);
            }
            let call = self.groups.entry(index).and_then(|entry| entry.call.as_ref());
            legs.extend(call.into_iter().flat_map(|call| call.present.keys()));
        }
        (groups, legs)
    }

    pub(crate) fn has_patch(&self, id: &Id) -> bool {
        self.find_temporary(id).is_some()
    }

    /// Whether the patch stands, or has lately been ended.
    pub(crate) fn has_had_patch(&self, id: &Id) -> bool {
        self.has_patch(id) || self.past_regroups.removed.iter().any(|it| id.is_named_by(&it.uri))
    }
}

impl GroupCx<'_, '_> {
    /// Returns how many members it has taken out. If that is `most`, it must be called again.
    fn reload(&mut self, index: SiteGroupIndex, most: usize) -> usize {
        let (directory, config) = (self.cx.directory, self.config);
        let is_known = |id: &Id| directory.is_in_our_domain(id) || directory.peer_of(id).is_some();
        if !directory.has_group(index) || self.state.regrouped.as_ref().is_some_and(|it| !is_known(&it.id)) {
            self.leave_regroup(None);
        }
        if config.disabled {
            self.release("the group is disabled or removed");
        }
        self.align_call_with_protection(false);
        let is_gone = |member: MemberIndex| !directory.has_member(index, member);
        let gone: Vec<_> = self.state.affiliated.extract_if(.., |&member, _| is_gone(member)).take(most).collect();
        let removed = gone.len();
        for (member, clients) in gone {
            let user = self.member_id(member);
            self.share_affiliation(member, false);
            for (client, label) in clients {
                self.in_call_or_release(|call| call.drop_for(client, "the site file no longer has it in the group"));
                let party = Party { user: user.clone(), client, label, group: self.id().clone() };
                self.tell(ToParticipating::Affiliation(party, Err(self.read().not_a_member(user, "9.2.2.3.3"))));
            }
            self.notifier().affiliation_changed(member);
        }
        if removed == most {
            return removed;
        }
        // Newcomers are no longer told of these, but the officer still is.
        for (member, _) in self.state.emergency.alerts.extract_if(.., |&member, _| is_gone(member)).collect::<Vec<_>>()
        {
            let (user, place) = (self.member_id(member), self.read().place_of(member));
            self.cx.alerts.remark("the user is no longer a member", |owner, it| owner == user && it.place == place);
        }
        if !directory.has_group(index) {
            let group = self.id();
            self.cx.alerts.remark("the group has been removed", |_, alert| alert.place.group() == Some(group));
            self.state.emergency = Default::default();
        }
        let may_not_watch = |member| is_gone(member) || !member_of(config, member).may_watch;
        self.notifier().end_conference_subscriptions(may_not_watch);
        self.notifier().end_data_subscriptions(may_not_watch);
        self.in_call(|call| {
            call.plan_round();
            call.refresh_on_floor(|_| true);
        });
        removed
    }
}
