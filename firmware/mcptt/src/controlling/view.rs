//! The views through which a procedure reaches one group.
//!
//! Which view a procedure is written on says what it needs of the call:
//!
//! | View | The call | Can start or end it |
//! |---|---|---|
//! | [`GroupCx`] | may be running | yes |
//! | [`CallCx`] | is running | no: it returns `Break` with a [`Release`] |
//! | [`View`] of any [`MaybeCall`] | may be running; both of the above can use such a procedure | no |
//! | [`GroupRef`] | may be running, and nothing can be changed | no |

use std::ops::ControlFlow::{self, Break};
use std::sync::LazyLock;
use std::time::Instant;

use super::GroupState;
use super::call::Call;
use super::call_log::CallLog;
use super::kind::Rules;
use super::release::Release;
use super::subscriptions::{Notifier, Subscribers};
use super::visit::Routes;
use crate::boundary::{Party, ToParticipating};
use crate::config::{Group, Member, Right, User};
use crate::context::Context;
use crate::directory::{ANOTHER_VEHICLE, Directory, GroupIdentities, GroupIndex, MemberIndex};
use crate::id::Id;
use crate::journal::Level;
use crate::refusal::Refusal;

pub(super) type GroupCx<'a, 'cx> = View<'a, 'cx, Option<Box<Call>>>;
pub(super) type CallCx<'a, 'cx> = View<'a, 'cx, Call>;

/// One group, with all that its procedures need.
pub(super) struct View<'a, 'cx, C> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) routes: &'a mut Routes,
    pub(super) index: GroupIndex,
    pub(super) config: &'a Group,
    pub(super) identities: &'a GroupIdentities,
    pub(super) state: &'a mut GroupState,
    pub(super) subscribers: &'a mut Subscribers,
    pub(super) call: &'a mut C,
}

pub(super) trait MaybeCall {
    fn running(&self) -> Option<&Call>;
    fn running_mut(&mut self) -> Option<&mut Call>;
}

impl MaybeCall for Option<Box<Call>> {
    fn running(&self) -> Option<&Call> {
        self.as_deref()
    }

    fn running_mut(&mut self) -> Option<&mut Call> {
        self.as_deref_mut()
    }
}

impl MaybeCall for Call {
    fn running(&self) -> Option<&Call> {
        Some(self)
    }

    fn running_mut(&mut self) -> Option<&mut Call> {
        Some(self)
    }
}

/// A group that can only be read: for admission, for reports, and for what a message says of it.
#[derive(Clone, Copy)]
pub(super) struct GroupRef<'a> {
    pub(super) directory: &'a Directory,
    pub(super) index: GroupIndex,
    pub(super) config: &'a Group,
    pub(super) identities: &'a GroupIdentities,
    pub(super) state: &'a GroupState,
    pub(super) call: Option<&'a Call>,
}

impl<'cx> GroupCx<'_, 'cx> {
    /// Makes `call` the group's call. It must have none.
    pub(super) fn begin(&mut self, call: Call) -> CallCx<'_, 'cx> {
        let Self { cx, routes, index, config, identities, state, subscribers, call: place } = self;
        View {
            cx,
            routes,
            index: *index,
            config,
            identities,
            state,
            subscribers,
            call: &mut **place.insert(Box::new(call)),
        }
    }

    /// As [`View::in_call`], and then ends the call if the procedure says so.
    pub(super) fn in_call_or_release(&mut self, procedure: impl FnOnce(&mut CallCx) -> ControlFlow<Release>) {
        if let Some(Break(release)) = self.call_cx().map(|mut call| procedure(&mut call)) {
            self.release_telling(&release.reason, release.told);
        }
    }
}

impl<'a, 'cx, C: MaybeCall> View<'a, 'cx, C> {
    pub(super) fn call_cx(&mut self) -> Option<CallCx<'_, 'cx>> {
        let Self { cx, routes, index, config, identities, state, subscribers, call } = self;
        Some(View { cx, routes, index: *index, config, identities, state, subscribers, call: call.running_mut()? })
    }

    /// Runs a procedure if the group has a call.
    pub(super) fn in_call(&mut self, procedure: impl FnOnce(&mut CallCx)) {
        if let Some(mut call) = self.call_cx() {
            procedure(&mut call);
        }
    }

    pub(super) fn call_log(&mut self) -> CallLog<'_> {
        let Self { index, config, identities, .. } = *self;
        let (directory, call) = (self.cx.directory, self.call.running());
        let group = GroupRef { directory, index, config, identities, state: self.state, call };
        CallLog::new(group, self.cx.journal, self.cx.alerts, self.cx.now)
    }

    pub(super) fn notifier(&mut self) -> Notifier<'_> {
        let Self { index, config, identities, .. } = *self;
        let (directory, call) = (self.cx.directory, self.call.running());
        Notifier {
            group: GroupRef { directory, index, config, identities, state: self.state, call },
            subscribers: self.subscribers,
            routes: &mut self.routes.subscriptions,
            roles: self.cx.roles,
            now: self.cx.now,
            clock: self.cx.clock,
        }
    }

    pub(super) fn read(&self) -> GroupRef<'_> {
        let Self { index, config, identities, .. } = *self;
        let (directory, call) = (self.cx.directory, self.call.running());
        GroupRef { directory, index, config, identities, state: self.state, call }
    }

    pub(super) fn member(&self, member: MemberIndex) -> &'a Member {
        if member.is_own() { &self.cx.directory.own_member(member).0 } else { member_of(self.config, member) }
    }

    pub(super) fn id(&self) -> &'a Id {
        &self.identities.group
    }

    pub(super) fn member_id(&self, member: MemberIndex) -> &'a Id {
        if member.is_own() { &self.cx.directory.own_member(member).1 } else { self.identities.member(member) }
    }

    pub(super) fn is_focus(&self, member: MemberIndex) -> bool {
        self.read().is_focus(member)
    }

    pub(super) fn rules(&self) -> Rules {
        self.state.kind.rules()
    }

    pub(super) fn tell(&mut self, message: ToParticipating) {
        self.cx.roles.tell_participating(message);
    }

    pub(super) fn log(&mut self, level: Level, text: impl std::fmt::Display) {
        self.call_log().log(level, text);
    }

    /// When the packet that is being handled arrived.
    pub(super) fn arrival(&self) -> Instant {
        self.cx.journal.arrival.unwrap_or(self.cx.now)
    }
}

impl<'a> GroupRef<'a> {
    pub(super) fn member(&self, member: MemberIndex) -> &'a Member {
        if member.is_own() { &self.directory.own_member(member).0 } else { member_of(self.config, member) }
    }

    pub(super) fn id(&self) -> &'a Id {
        &self.identities.group
    }

    pub(super) fn member_id(&self, member: MemberIndex) -> &'a Id {
        if member.is_own() { &self.directory.own_member(member).1 } else { self.identities.member(member) }
    }

    /// Whether a member stands for another call's focus, and so for many users.
    pub(super) fn is_focus(&self, member: MemberIndex) -> bool {
        member.position().map_or(!member.is_own(), |at| at < self.state.kind.constituents().len())
    }

    /// The user in whose name a member acts.
    pub(super) fn speaker(&self, member: MemberIndex) -> &'a Id {
        self.state.speakers.get(&member).unwrap_or(self.member_id(member))
    }

    pub(super) fn profile(&self, member: MemberIndex) -> Option<&'a User> {
        let (directory, id) = (self.directory, self.member_id(member));
        directory
            .profile_of(id)
            .or_else(|| (self.is_focus(member) || directory.peer_of(id).is_some()).then_some(&directory.guest))
    }

    pub(super) fn has_right(&self, member: MemberIndex, right: Right) -> bool {
        self.profile(member).is_some_and(|user| user.rights.allows(right))
    }

    pub(super) fn find_member(&self, user: &Id) -> Option<MemberIndex> {
        match self.index {
            GroupIndex::Site(at) => self.directory.find_member(at, user),
            GroupIndex::Made(_) => self.identities.find(user),
        }
    }

    /// 9.2.2.3.8: any member may affiliate.
    pub(super) fn eligible(&self, party: &Party, clause: &'static str) -> Result<MemberIndex, Refusal> {
        self.require_document()?;
        let checks = || Some(MemberIndex::RadioCheck).filter(|&it| self.state.is_affiliated(it, party.client));
        self.find_member(&party.user)
            .or_else(checks)
            .filter(|&member| !self.is_focus(member) && self.state.kind.adhoc().is_none_or(|it| it.is_wanted(member)))
            .ok_or_else(|| self.not_a_member(&party.user, clause))
    }

    pub(super) fn not_a_member(&self, user: &Id, clause: &'static str) -> Refusal {
        Refusal::new(403, clause, format!("{user} is not a member of {}", self.config.id)).setting("group.members")
    }

    /// The group's ID, unless it was made for one call.
    pub(super) fn group_id(&self) -> Option<String> {
        self.state.kind.rules().is_standing.then(|| self.config.id.clone())
    }
}

pub(super) fn member_of(group: &Group, member: MemberIndex) -> &Member {
    static FAR_SIDE: LazyLock<Member> = LazyLock::new(|| Member::new(FAR_SIDE_NAME));
    static VEHICLE: LazyLock<Member> = LazyLock::new(|| Member::new(ANOTHER_VEHICLE));
    match member {
        MemberIndex::Vehicle(_) => &VEHICLE,
        _ => member.position().and_then(|at| group.members.get(at)).unwrap_or_else(|| &FAR_SIDE),
    }
}

const FAR_SIDE_NAME: &str = "the temporary group";

impl GroupIdentities {
    pub(super) fn member(&self, member: MemberIndex) -> &Id {
        static FAR_SIDE: LazyLock<Id> = LazyLock::new(|| Id::new(FAR_SIDE_NAME));
        member.position().and_then(|at| self.members.get(at)).unwrap_or(&FAR_SIDE)
    }

    /// For a group that was made here. The directory has a table for each of the others.
    pub(super) fn find(&self, user: &Id) -> Option<MemberIndex> {
        self.members.iter().position(|member| member == user).map(MemberIndex::Listed)
    }
}
