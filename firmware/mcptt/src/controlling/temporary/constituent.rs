//! A group learns that it is regrouped, or no longer is (16.2.4).

use std::time::Instant;

use bodies::Regroup;
use bodies::regroup::Action;

use super::InviteFocuses;
use super::regroup::is_patch;
use crate::boundary::{ClientId, Content};
use crate::context::Context;
use crate::controlling::call::Call;
use crate::controlling::emergency::Audience;
use crate::controlling::protection::require_audible;
use crate::controlling::{Controlling, GroupCx, GroupRef, MaybeCall, View, find_site_group};
use crate::directory::{GroupIndex, MemberIndex, PeerIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::{Refusal, require};

const CLAUSE: &str = "16.2.4.1";

pub(in crate::controlling) struct Regrouped {
    pub(in crate::controlling) id: Id,
    /// What the members are told. A patch has none: their handsets go on using their own group.
    pub(super) notice: Option<Content>,
    /// When its gateway last said that it stands. `None` if that was before a restart here.
    pub(super) announced: Option<Instant>,
    /// The temporary group is a copy of another vehicle's.
    pub(in crate::controlling) is_copy: bool,
}

impl Regrouped {
    pub(in crate::controlling) fn is_patch(&self) -> bool {
        self.notice.is_none()
    }
}

impl Controlling {
    /// 16.2.4.1 and 16.2.4.2. A creation may be repeated, as it is whenever a link returns.
    pub(in crate::controlling) fn regroup_constituents(
        &mut self,
        cx: &mut Context,
        content: &Content,
    ) -> Result<(), Refusal> {
        let Some(request) = &content.regroup else { return Ok(()) };
        let id = Id::new(&request.uri).to_canonical();
        if request.action == Some(Action::Remove) {
            for index in self.regrouped_into(&id) {
                self.visit(cx, index, |group| group.leave_regroup(Some(content)));
            }
            return Ok(());
        }
        let directory = cx.directory;
        let own = request
            .groups
            .iter()
            .map(Id::new)
            .filter(|group| directory.find_group(group).is_some() || directory.is_in_our_domain(group));
        let groups = own.map(|group| find_site_group(cx, &group)).collect::<Result<Vec<_>, _>>()?;
        require(!groups.is_empty(), || Refusal::new(404, CLAUSE, "the regroup names no group of this gateway"))?;
        // The operator who can allow it is at this gateway, and would otherwise not know that it was asked for.
        let asker = id.domain().filter(|_| directory.peer_of(&id).is_some());
        if let Some((domain, Err(refusal))) = asker.map(|domain| (domain, require_audible(directory, request))) {
            cx.journal.refused(cx.now, domain, "MESSAGE", &refusal);
        }
        for &index in &groups {
            self.try_visit(cx, index, |group| group.read().require_free_for(&id, request))?;
        }
        let announced = Some(cx.now);
        let is_copy = self.temporaries().any(|(_, temporary)| temporary.id == id && temporary.sharing.is_copy);
        for index in groups {
            let notice = (!is_patch(request)).then(|| content.clone());
            self.visit(cx, index, |group| group.join_regroup(Regrouped { id: id.clone(), notice, announced, is_copy }));
        }
        Ok(())
    }

    /// A regroup that its gateway has lost would keep a handset that never heard of it from calling the group. A lost
    /// patch keeps no one out, and is found by the next call.
    pub(in crate::controlling) fn leave_forgotten_regroups(
        &mut self,
        cx: &mut Context,
        peer: PeerIndex,
        since: Instant,
    ) {
        let is_forgotten =
            |it: &Regrouped| !it.is_patch() && it.announced < Some(since) && cx.directory.peer_of(&it.id) == Some(peer);
        for index in self.groups.site_where(|entry| entry.state.regrouped.as_ref().is_some_and(is_forgotten)) {
            self.visit(cx, index, |group| group.leave_regroup(None));
        }
    }

    /// Mutual aid with the peer is over, so its patches and regroups are too, whether or not it can say so.
    pub(crate) fn leave_regroups_of(&mut self, cx: &mut Context, peer: PeerIndex) {
        let is_its = |it: &Regrouped| cx.directory.peer_of(&it.id) == Some(peer);
        for index in self.groups.site_where(|entry| entry.state.regrouped.as_ref().is_some_and(is_its)) {
            self.visit(cx, index, |group| group.leave_regroup(None));
        }
    }

    pub(in crate::controlling) fn regrouped_into(&self, id: &Id) -> Vec<GroupIndex> {
        self.groups.site_where(|entry| entry.state.regrouped.as_ref().is_some_and(|regrouped| regrouped.id == *id))
    }
}

impl GroupCx<'_, '_> {
    /// 16.2.4.1 steps 3 to 7. A call that is running merges at once.
    fn join_regroup(&mut self, regrouped: Regrouped) {
        if let Some(known) = self.state.regrouped.as_mut().filter(|known| known.id == regrouped.id) {
            known.announced = regrouped.announced;
        } else {
            self.leave_regroup(None);
            // A peer's temporary group may have merged the call unannounced, and would keep it for as long as it lasts.
            let follows_another = |call: &Call| {
                call.floor.is_merged()
                    && call.vehicles.leader.is_none()
                    && call.merge.upstream.as_ref().is_some_and(|upstream| *upstream != regrouped.id)
            };
            if self.call.as_deref().is_some_and(follows_another) {
                self.in_call_or_release(|call| call.dismiss(ClientId::Focus(MemberIndex::Upstream)));
            }
            self.log(Level::Info, format_args!("is joined into {}", regrouped.id));
            if let Some(notice) = &regrouped.notice {
                self.notify_members(Audience::Everyone, None, notice);
            }
            if let Some(call) =
                self.call.as_mut().filter(|call| !call.floor.is_merged() || call.vehicles.leader.is_some())
            {
                call.merge.upstream = Some(regrouped.id.clone());
            }
            let is_regroup = !regrouped.is_patch();
            self.state.regrouped = Some(regrouped);
            self.align_call_with_protection(is_regroup);
            self.repeat_relayed_alerts(|_| true);
            self.in_call(|call| call.invite_focuses(InviteFocuses::News));
        }
    }

    /// 16.2.4.2. With no `removal`, the temporary group was found to be gone.
    pub(in crate::controlling) fn leave_regroup(&mut self, removal: Option<&Content>) {
        if let Some(regrouped) = self.forget_regroup() {
            if self.call.as_ref().is_some_and(|call| call.vehicles.leader.is_none()) {
                self.in_call_or_release(|call| call.dismiss(ClientId::Focus(MemberIndex::Upstream)));
            }
            self.align_call_with_protection(!regrouped.is_patch());
            self.tell_of_removal(regrouped, removal);
        }
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    pub(super) fn forget_regroup(&mut self) -> Option<Regrouped> {
        let regrouped = self.state.regrouped.take()?;
        self.log(Level::Info, format_args!("is no longer part of {}", regrouped.id));
        if let Some(call) = self.call.running_mut() {
            call.merge.upstream = None;
        }
        self.state.alert_relay.forget_far_sides();
        self.review_far_calls_for_help();
        Some(regrouped)
    }

    pub(super) fn tell_of_removal(&mut self, regrouped: Regrouped, removal: Option<&Content>) {
        if let Some(mut notice) = regrouped.notice {
            notice.regroup.iter_mut().for_each(|regroup| regroup.action = Some(Action::Remove));
            self.notify_members(Audience::Everyone, None, removal.unwrap_or(&notice));
        }
    }

    /// 16.2.4.3.
    pub(in crate::controlling) fn tell_of_regroup(&mut self, member: MemberIndex, client: ClientId) {
        if let Some(notice) = self.state.regrouped.as_ref().and_then(|regrouped| regrouped.notice.clone()) {
            self.notify_client(member, client, notice);
        }
    }
}

impl GroupRef<'_> {
    /// 16.2.4.1 step 2. A gateway never has two patches with one group, so its new patch means that the old is gone.
    pub(super) fn require_free_for(&self, id: &Id, request: &Regroup) -> Result<(), Refusal> {
        self.require_enabled()?;
        self.require_usable(CLAUSE)?;
        require_audible(self.directory, request)?;
        let Some(regrouped) = &self.state.regrouped else { return Ok(()) };
        let owner = self.directory.peer_of(&regrouped.id);
        let is_stale =
            regrouped.is_patch() && is_patch(request) && owner.is_some() && owner == self.directory.peer_of(id);
        require(is_stale || regrouped.id == *id, || self.is_regrouped(CLAUSE))
    }

    /// What made the regroup that this is, or is part of. A constituent keeps none for a patch.
    pub(in crate::controlling) fn regroup_request(&self) -> Option<&Regroup> {
        match self.state.kind.temporary() {
            Some(temporary) => Some(&temporary.request),
            None => self.state.regrouped.as_ref()?.notice.as_ref()?.regroup.as_deref(),
        }
    }

    /// Handsets are told nothing of a patch.
    pub(in crate::controlling) fn is_patched(&self) -> bool {
        self.state.regrouped.as_ref().is_some_and(Regrouped::is_patch)
    }
}
