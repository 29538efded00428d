//! The views through which a procedure reaches one group.

use std::sync::LazyLock;

use super::GroupState;
use super::call::Call;
use super::kind::Rules;
use super::subscriptions::Subscribers;
use super::visit::Routes;
use crate::boundary::{Party, ToParticipating};
use crate::config::{Group, Member, Right, User};
use crate::context::Context;
use crate::directory::{Directory, GroupIndex, MemberIndex, same_identity};
use crate::journal::Level;
use crate::refusal::Refusal;

/// One group, with all that its procedures need.
pub(super) struct GroupCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) routes: &'a mut Routes,
    pub(super) index: GroupIndex,
    pub(super) config: &'a Group,
    pub(super) state: &'a mut GroupState,
    pub(super) subscribers: &'a mut Subscribers,
    pub(super) call: &'a mut Option<Box<Call>>,
}

/// A group that can only be read: for admission, for reports, and for what a message says of it.
#[derive(Clone, Copy)]
pub(super) struct GroupRef<'a> {
    pub(super) directory: &'a Directory,
    pub(super) index: GroupIndex,
    pub(super) config: &'a Group,
    pub(super) state: &'a GroupState,
    pub(super) call: Option<&'a Call>,
}

impl<'a> GroupCx<'a, '_> {
    pub(super) fn read(&self) -> GroupRef<'_> {
        let (directory, call) = (self.cx.directory, self.call.as_deref());
        GroupRef { directory, index: self.index, config: self.config, state: self.state, call }
    }

    pub(super) fn member(&self, member: MemberIndex) -> &'a Member {
        member_of(self.config, member)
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
        self.cx.journal.log(level, format!("{}: {text}", self.config.id));
    }
}

impl<'a> GroupRef<'a> {
    pub(super) fn member(&self, member: MemberIndex) -> &'a Member {
        member_of(self.config, member)
    }

    /// Whether a member stands for another call's focus, and so for many users.
    pub(super) fn is_focus(&self, member: MemberIndex) -> bool {
        member.position().is_none_or(|at| at < self.state.kind.constituents().len())
    }

    /// The user in whose name a member acts.
    pub(super) fn speaker(&self, member: MemberIndex) -> &'a String {
        self.state.speakers.get(&member).unwrap_or(&self.member(member).id)
    }

    pub(super) fn profile(&self, member: MemberIndex) -> Option<&'a User> {
        let (directory, id) = (self.directory, &self.member(member).id);
        directory
            .profile_of(id)
            .or_else(|| (self.is_focus(member) || directory.peer_of(id).is_some()).then_some(&directory.guest))
    }

    pub(super) fn has_right(&self, member: MemberIndex, right: Right) -> bool {
        self.profile(member).is_some_and(|user| user.rights.allows(right))
    }

    pub(super) fn find_member(&self, user: &str) -> Option<MemberIndex> {
        match self.index {
            GroupIndex::Site(at) => self.directory.find_member(at, user),
            GroupIndex::Made(_) => {
                self.config.members.iter().position(|member| same_identity(&member.id, user)).map(MemberIndex::Listed)
            }
        }
    }

    /// 9.2.2.3.8: any member may affiliate.
    pub(super) fn eligible(&self, party: &Party, clause: &'static str) -> Result<MemberIndex, Refusal> {
        self.find_member(&party.user)
            .filter(|&member| !self.is_focus(member))
            .ok_or_else(|| self.not_a_member(&party.user, clause))
    }

    pub(super) fn not_a_member(&self, user: &str, clause: &'static str) -> Refusal {
        Refusal::new(403, clause, format!("{user} is not a member of {}", self.config.id)).setting("group.members")
    }

    /// The group's ID, unless it was made for one call.
    pub(super) fn group_id(&self) -> Option<String> {
        self.state.kind.rules().is_standing.then(|| self.config.id.clone())
    }
}

pub(super) fn member_of(group: &Group, member: MemberIndex) -> &Member {
    static FAR_SIDE: LazyLock<Member> = LazyLock::new(|| Member::new("the temporary group"));
    member.position().and_then(|at| group.members.get(at)).unwrap_or(&FAR_SIDE)
}
