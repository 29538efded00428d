//! Ad hoc group calls (clause 17).
//!
//! Each runs on a group that is made for it. Whoever is asked for becomes a member, and `review.rs` keeps the members'
//! handsets affiliated (17.4.2.2 step 16). So inviting, inviting back, the floor and emergencies are the same code as
//! in a prearranged call. The vehicle at which the call is placed runs all of it, and invites handsets at the others.

mod admission;
mod agencies;
mod alert;
mod changes;
mod criteria;
mod keys;
mod missing;
mod placing;
mod review;
mod saved;

use std::collections::BTreeMap;
use std::time::Instant;

use bodies::{McpttInfo, SessionType};

use self::criteria::Criteria;
pub(crate) use self::criteria::aliases_in_criteria;
pub(crate) use self::review::Handsets;
use self::review::Search;
pub(super) use self::saved::SavedAdhoc;
use super::call::Call;
use super::kind::Kind;
use super::{GroupRef, GroupState};
use crate::boundary::{ClientId, Invitation};
use crate::config::{Group, Member};
use crate::directory::{GroupIdentities, MemberIndex};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::{AbsenceReason, Urgency};

/// The first member of an ad hoc group has called it, or has raised its alert.
const CALLER: MemberIndex = MemberIndex::Listed(0);
/// A member keeps its position for as long as the call lasts, so this bounds all who are ever asked for.
const MAX_MEMBERS: usize = 1000;
const FORMER_CRITERIA_KEPT: usize = 16;

#[derive(Default)]
pub(super) struct Adhoc {
    criteria: Option<Criteria>,
    /// In the order of the members.
    invitees: Vec<Invitee>,
    positions: BTreeMap<Id, usize>,
    /// In a protected call, the preconfigured group whose key the caller uses.
    key_group: Option<Id>,
    /// The same for each handset.
    key_groups: BTreeMap<ClientId, Id>,
    used_priority: Option<u32>,
    /// A handset has declared an emergency by `<emergency-ind>`, so the others may know only that too.
    uses_group_indications: bool,
    search: Search,
    /// The other agencies that are asked for users who meet the criteria, and whether they are yet to hear of a change.
    agencies: Vec<agencies::Agency>,
    has_new_criteria: bool,
    /// The latest that it had before, which a handset that knows of no change may repeat.
    former_criteria: Vec<String>,
    asker: Option<agencies::Asker>,
    /// The first member's alert stands, and keeps the group when it has no call.
    has_alert: bool,
    /// A call has started on an alert's group, and its members are yet to be invited.
    awaits_review: bool,
    pub(super) review_at: Option<Instant>,
}

#[derive(Default)]
struct Invitee {
    basis: Basis,
    /// The functional alias by which the user was listed.
    alias: Option<Id>,
    /// Why no handset of the user can be invited.
    obstacle: Option<Refusal>,
    /// When the user was asked for, or was last in the call.
    since: Option<Instant>,
    /// What the caller was last told of the user's absence.
    told: Option<AbsenceReason>,
    alerted: alert::Alerted,
    /// The user's own agency has said that the user no longer meets the criteria.
    has_lapsed_at_peer: bool,
    /// In a search for a peer, that has been told that the user meets them.
    is_reported: bool,
}

/// Why a member belongs in the call, or no longer does.
#[derive(Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Basis {
    #[default]
    Listed,
    MeetsCriteria,
    NoLongerMeetsCriteria,
    Removed,
}

/// An ad hoc group outside a visit, where it can gain members.
struct Roll<'a> {
    config: &'a mut Group,
    identities: &'a mut GroupIdentities,
    adhoc: &'a mut Adhoc,
}

impl Basis {
    fn is_wanted(self) -> bool {
        matches!(self, Self::Listed | Self::MeetsCriteria)
    }
}

impl super::Controlling {
    fn roll(&mut self, index: crate::directory::GroupIndex) -> Option<Roll<'_>> {
        let (config, identities, kind) = self.groups.made_mut(index)?;
        Some(Roll { config, identities, adhoc: kind.adhoc_mut()? })
    }
}

impl Roll<'_> {
    /// Returns the user's position, unless the group is full.
    fn enrol(&mut self, user: &Id, basis: Basis) -> Option<usize> {
        if let Some(&at) = self.adhoc.positions.get(user) {
            let invitee = &mut self.adhoc.invitees[at];
            if !invitee.basis.is_wanted() {
                (invitee.since, invitee.told) = (None, None);
            }
            invitee.basis = basis;
            return Some(at);
        }
        let at = Some(self.adhoc.invitees.len()).filter(|&at| at < MAX_MEMBERS)?;
        self.config.members.push(Member::new(user.as_str()));
        self.identities.members.push(user.clone());
        self.adhoc.positions.insert(user.clone(), at);
        self.adhoc.invitees.push(Invitee { basis, ..Invitee::default() });
        Some(at)
    }
}

impl Kind {
    pub(super) fn adhoc(&self) -> Option<&Adhoc> {
        if let Self::Adhoc(adhoc) = self { Some(adhoc) } else { None }
    }

    pub(super) fn adhoc_mut(&mut self) -> Option<&mut Adhoc> {
        if let Self::Adhoc(adhoc) = self { Some(adhoc) } else { None }
    }
}

impl Adhoc {
    fn invitee(&self, member: MemberIndex) -> Option<&Invitee> {
        self.invitees.get(member.position()?)
    }

    fn set_criteria(&mut self, criteria: Criteria) {
        if self.criteria.as_ref().is_none_or(|present| present.text != criteria.text) {
            self.former_criteria.extend(self.criteria.replace(criteria).map(|former| former.text));
            self.former_criteria.drain(..self.former_criteria.len().saturating_sub(FORMER_CRITERIA_KEPT));
            self.has_new_criteria = true;
            self.search.restart();
        }
    }

    pub(super) fn has_alert(&self) -> bool {
        self.has_alert
    }

    fn basis_of(&self, user: &Id) -> Option<Basis> {
        self.positions.get(user).map(|&at| self.invitees[at].basis)
    }

    pub(super) fn is_wanted(&self, member: MemberIndex) -> bool {
        self.invitee(member).is_some_and(|invitee| invitee.basis.is_wanted())
    }

    pub(super) fn obstacle(&self, member: MemberIndex) -> Option<&Refusal> {
        self.invitee(member)?.obstacle.as_ref()
    }

    pub(super) fn key_group_of(&self, client: ClientId) -> Option<&Id> {
        self.key_groups.get(&client).or(self.key_group.as_ref())
    }

    /// What both an invitation (17.4.2.1.1 step 4) and a 200 say of the call.
    fn describe(&self, client: ClientId, is_protected: bool, info: &mut McpttInfo) {
        info.session_type = Some(SessionType::Adhoc);
        info.participants_criteria = self.criteria.as_ref().map(|criteria| criteria.text.clone());
        info.preconfigured_group_id = self.key_group_of(client).filter(|_| is_protected).map(Id::to_string);
        info.used_priority = self.used_priority;
        self.restate(info);
    }

    pub(super) fn describe_invitation(&self, invitation: &mut Invitation) {
        let info = &mut invitation.content.info;
        self.describe(invitation.client.unwrap_or(ClientId::MIN), invitation.voice.protected, info);
        let alias = self.positions.get(&invitation.user).and_then(|&at| self.invitees[at].alias.as_ref());
        info.called_functional_alias_uri = alias.map(Id::to_string);
    }

    /// 17.4.2.1.1 steps 6 and 7: an ad hoc call has an indication of its own for an emergency, and a handset may
    /// refuse one that comes with any other.
    pub(super) fn restate(&self, info: &mut McpttInfo) {
        info.adhoc_emergency_ind = info.emergency_ind;
        if !self.uses_group_indications {
            (info.emergency_ind, info.alert_ind) = (None, None);
            match info.adhoc_emergency_ind {
                Some(true) => info.imminentperil_ind = None,
                _ => info.adhoc_emergency_ind = info.adhoc_emergency_ind.filter(|_| info.imminentperil_ind.is_none()),
            }
        }
    }

    pub(super) fn note_declaration(&mut self, info: &McpttInfo) {
        self.uses_group_indications |= info.emergency_ind == Some(true) && info.adhoc_emergency_ind.is_none();
    }

    /// For the record of the call's start.
    pub(super) fn detail(&self, group: &GroupIdentities) -> String {
        match &self.criteria {
            Some(criteria) => format!("ad hoc, by the criteria {:?}", criteria.text),
            None => format!("ad hoc, to {}", group.members[1..].iter().map(Id::as_str).collect::<Vec<_>>().join(", ")),
        }
    }
}

impl GroupRef<'_> {
    /// The mcptt-info of the 200 by which a client enters the call, or changes it.
    pub(super) fn adhoc_acceptance(&self, client: ClientId, is_protected: bool) -> Option<McpttInfo> {
        let (call, urgency) = (self.call?, self.state.emergency.urgency);
        let mut info = McpttInfo {
            request_uri: Some(self.member_id(call.participants.get(&client)?.member).to_string()),
            emergency_ind: (urgency == Urgency::Emergency).then_some(true),
            imminentperil_ind: (urgency == Urgency::ImminentPeril).then_some(true),
            broadcast_ind: call.broadcast.then_some(true),
            ..self.in_name_of(call.calling_user)
        };
        self.state.kind.adhoc()?.describe(client, is_protected, &mut info);
        Some(info)
    }
}

impl GroupState {
    /// No press can start an ad hoc call again, so its last participant waits out the hang time for one who was lost.
    pub(super) fn awaits_return(&self, call: &Call) -> bool {
        let is_lost = |client: ClientId| !call.declined.contains(&client) && !call.is_joined(client);
        self.kind.adhoc().is_some() && call.absences.former_participants().any(is_lost)
    }
}
