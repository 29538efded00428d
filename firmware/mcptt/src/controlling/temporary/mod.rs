//! Temporary groups: patches, regroups, and the constituent groups that they join.
//!
//! A temporary group is a group whose members are groups. Each constituent keeps a call of its own with its own
//! members, and gives the temporary group one seat in it. While that seat is taken the constituent is the
//! non-controlling function (6.3.4) and its floor follows; when the seat empties it is the controlling function again.
//! So no press, and no call between local members, depends on another gateway.

mod admission;
mod constituent;
mod merging;
mod mixing;
mod regroup;

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Instant;

use bodies::conference;

pub(super) use self::admission::no_mutual_aid;
pub(super) use self::constituent::Regrouped;
pub(super) use self::merging::Rally;
pub(super) use self::regroup::Temporary;
use super::{GroupState, Talkgroup};
use crate::boundary::ClientId;
use crate::config::{Group, Member};
use crate::directory::{GroupIndex, MemberIndex, same_identity};

/// In a constituent's call, the member that stands for the temporary group.
pub(super) const UPSTREAM: MemberIndex = MemberIndex(u32::MAX as usize);

pub(super) fn member_of(group: &Group, member: MemberIndex) -> &Member {
    static FAR_SIDE: LazyLock<Member> = LazyLock::new(|| Member::new("the temporary group"));
    group.members.get(member.0).unwrap_or(&FAR_SIDE)
}

/// A focus has one seat, whichever side invited. No handset's ID has just this bit of the top two.
fn seat_of(focus: MemberIndex) -> ClientId {
    ClientId(1 << 62 | focus.0 as u64)
}

/// The temporary groups that this gateway controls.
#[derive(Default)]
pub(super) struct Temporaries(pub(super) BTreeMap<GroupIndex, (Group, GroupState)>);

impl Temporaries {
    pub(super) fn find(&self, id: &str) -> Option<GroupIndex> {
        self.0.iter().find(|(_, (group, _))| same_identity(&group.id, id)).map(|(&index, _)| index)
    }

    /// Returns whether `index` was a temporary group that is now dissolved.
    pub(super) fn remove_if_dissolved(&mut self, index: GroupIndex) -> bool {
        let dissolved = |state: &GroupState| state.temporary.as_ref().is_some_and(|it| it.is_dissolved);
        self.0.extract_if(index..=index, |_, (_, state)| dissolved(state)).next().is_some()
    }
}

/// What a call knows of the other focuses that it has, or should have.
#[derive(Default)]
pub(super) struct Merge {
    /// The temporary group, in a constituent's call.
    pub(super) upstream: Option<String>,
    /// A focus that refused is not invited again before this, however often the floor is taken.
    rests_until: Option<Instant>,
    /// Set after invitations crossed.
    pub(super) retry_at: Option<Instant>,
}

/// What a seat knows of the focus behind it.
#[derive(Default)]
pub(super) struct FarSide {
    /// Its dialog is confirmed.
    is_up: bool,
    /// Set once it is watched.
    pub(super) roster: Option<Vec<conference::User>>,
}

impl Talkgroup<'_, '_> {
    /// Whether a member stands for another call's focus, and so for many users.
    pub(super) fn is_focus(&self, member: MemberIndex) -> bool {
        member == UPSTREAM || self.state.temporary.as_ref().is_some_and(|it| member.0 < it.request.groups.len())
    }

    /// The user in whose name a member acts.
    pub(super) fn speaker(&self, member: MemberIndex) -> &String {
        self.state.speakers.get(&member).unwrap_or(&self.member(member).id)
    }
}
