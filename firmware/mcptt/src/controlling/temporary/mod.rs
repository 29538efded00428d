//! Temporary groups: patches, regroups, and the constituent groups that they join.
//!
//! A temporary group is a group whose members are groups. Each constituent keeps a call of its own with its own
//! members, and gives the temporary group one place in it. While that place is taken the constituent is the
//! non-controlling function (6.3.4) and its floor follows; when the place empties it is the controlling function again.
//! So a call between local members outlives the link. Its floor is also its own while the place's leg is blocked.

mod admission;
mod alerts;
mod constituent;
mod copies;
mod link_faults;
mod merging;
mod regroup;
mod saved;
mod shared_voice;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use bodies::{Regroup, conference};

pub(super) use self::admission::no_mutual_aid;
pub(super) use self::alerts::AlertRelay;
pub(super) use self::constituent::Regrouped;
pub(super) use self::merging::InviteFocuses;
pub(super) use self::regroup::Temporary;
pub(super) use self::saved::{SavedNotice, SavedRegrouped, SavedTemporary};
use super::Controlling;
use super::kind::Kind;
use crate::config::{AnswerMode, MAX_REGROUPS};
use crate::directory::{GroupIndex, MemberIndex};
use crate::id::Id;
use crate::status;

impl Kind {
    fn temporary(&self) -> Option<&Temporary> {
        if let Self::Temporary(temporary) = self { Some(temporary) } else { None }
    }

    fn temporary_mut(&mut self) -> Option<&mut Temporary> {
        if let Self::Temporary(temporary) = self { Some(temporary) } else { None }
    }
}

impl Controlling {
    /// The temporary groups that this gateway controls.
    pub(super) fn temporaries(&self) -> impl Iterator<Item = (GroupIndex, &Temporary)> {
        self.groups.made().filter_map(|(index, _, entry)| Some((index, entry.state.kind.temporary()?)))
    }

    pub(super) fn find_temporary(&self, id: &Id) -> Option<GroupIndex> {
        self.temporaries().find(|(_, temporary)| temporary.id == *id).map(|(index, _)| index)
    }

    pub(crate) fn patches(&self) -> Vec<status::Patch> {
        self.temporaries().map(|(_, temporary)| temporary.report()).collect()
    }
}

/// What this gateway's temporary groups leave behind.
#[derive(Default)]
pub(super) struct PastRegroups {
    /// The latest that were removed, for a peer that was out of reach at the time.
    pub(super) removed: VecDeque<Regroup>,
    /// Creations that were under way when their regroup was removed: where each went, and the regroup's ID.
    overtaken: BTreeMap<crate::boundary::ExchangeId, (String, Id)>,
    pub(super) of_fleet: copies::FleetRegroups,
    /// One has gone whose groups another vehicle's may be waiting for.
    has_made_room: bool,
}

impl PastRegroups {
    pub(super) fn note_removal(&mut self, temporary: Temporary) {
        let removal = temporary.removal();
        self.overtaken.extend(temporary.awaited.into_iter().map(|(id, domain)| (id, (domain, temporary.id.clone()))));
        self.removed.push_back(removal);
        while self.overtaken.len() > MAX_REGROUPS {
            self.overtaken.pop_first();
        }
        self.removed.drain(..self.removed.len().saturating_sub(MAX_REGROUPS));
    }
}

/// What a call knows of the other focuses that it has, or should have.
#[derive(Default)]
pub(super) struct Merge {
    /// The temporary group, in a constituent's call.
    pub(super) upstream: Option<Id>,
    /// The Answer-Mode of the temporary group's INVITE.
    answer_mode: Option<AnswerMode>,
    /// The leg to the temporary group does not work, so that group cannot know whether anyone talks here.
    is_unheard: bool,
    /// A focus that refused or left is not invited again before this, however often the floor is taken.
    rests_until: BTreeMap<MemberIndex, Instant>,
    /// Set when a focus's INVITE took the place of an earlier one. It may be a retransmission from before a lost link,
    /// which its sender ends at once.
    doubtful_until: Option<Instant>,
    /// Set while an announcement waits for answers. The patch's hang time still runs, on a gateway that knows nothing of it.
    pub(super) gathers_until: Option<Instant>,
    /// Set after invitations crossed, or a link returned.
    pub(super) retry_at: Option<Instant>,
}

impl Merge {
    /// Whether a BYE now may end only an invitation that its sender no longer meant.
    pub(super) fn take_doubt(&mut self, now: Instant) -> bool {
        self.doubtful_until.take().is_some_and(|until| until > now)
    }

    pub(super) fn end_rests(&mut self) {
        self.rests_until.clear();
    }

    /// Whether a turn would bring the temporary group in, as far as is known.
    pub(super) fn is_within_reach(&self) -> bool {
        self.upstream.is_some() && !self.rests_until.contains_key(&MemberIndex::Upstream)
    }
}

/// What a place knows of the focus behind it.
#[derive(Default)]
pub(super) struct FarSide {
    /// Its dialog is confirmed.
    is_up: bool,
    /// Until then it may not have heard of the last user who declared.
    pub(super) behind_until: Option<Instant>,
    /// Set once it is subscribed to.
    pub(super) roster: Option<Vec<conference::User>>,
}
