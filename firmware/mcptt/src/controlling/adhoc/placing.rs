//! An ad hoc group call is placed (17.4.2.2).

use super::criteria::Criteria;
use super::{Adhoc, Basis, CALLER, Handsets};
use crate::adhoc::{MAX_PARTICIPANTS, in_both_forms};
use crate::boundary::{CallRequest, Media, RoleDialogId, Voice};
use crate::config::{Group, Right};
use crate::context::Context;
use crate::controlling::call::Participant;
use crate::controlling::kind::Kind;
use crate::controlling::{CallCx, Controlling, GroupCx, GroupState};
use crate::directory::{GroupIdentities, GroupIndex};
use crate::id::Id;
use crate::journal::shortened;
use crate::priority::{Wish, claims_priority};
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

pub(super) const CLAUSE: &str = "17.4.2.2";
/// How many ad hoc groups there can be at once, and how many of one caller. A call for help doubles both.
const MAX_GROUPS: usize = 128;
const MAX_OF_ONE_CALLER: usize = 4;

/// A user who is asked for, and the alias by which, if any.
pub(super) type Named = (Id, Option<Id>);

pub(super) fn undetermined(clause: &'static str, cause: impl Into<String>) -> Refusal {
    Refusal::new(403, clause, cause).warning(Warning::NO_ADHOC_PARTICIPANTS)
}

pub(super) fn require_few_enough(count: usize, clause: &'static str) -> Result<(), Refusal> {
    require(count <= MAX_PARTICIPANTS, || {
        Refusal::new(403, clause, format!("{count} users are asked for, and a call can invite {MAX_PARTICIPANTS}"))
            .warning(Warning::TOO_MANY_ADHOC_PARTICIPANTS)
    })
}

impl Controlling {
    /// The party's group is the ID that the ad hoc group is to have.
    pub(crate) fn place_adhoc_call(
        &mut self,
        cx: &mut Context,
        handsets: &mut Handsets,
        role_dialog: RoleDialogId,
        request: CallRequest,
    ) -> Result<(), Refusal> {
        let (party, info) = (&request.party, &request.content.info);
        request.features.require_both(CLAUSE)?;
        let wish = Wish::read(info, Urgency::Normal)?;
        cx.directory.config.require_adhoc_calls(CLAUSE)?;
        require_few_enough(request.content.listed.len(), CLAUSE)?;
        let criteria = info.participants_criteria.as_deref();
        require(criteria.is_some() == request.content.listed.is_empty(), || {
            undetermined(CLAUSE, "the call must have either a list of users or criteria")
        })?;
        let criteria = criteria.map(Criteria::parse).transpose().map_err(|cause| undetermined(CLAUSE, cause))?;
        let named = self.resolve(cx, &party.user, &request.content.listed);
        require_few_enough(named.len(), CLAUSE)?;
        if criteria.is_none() {
            require_someone(cx, &named, CLAUSE)?;
        }
        self.require_room_for_adhoc(&party.user, claims_priority(info))?;

        let adhoc = Adhoc { criteria, used_priority: info.user_requested_priority, ..Adhoc::default() };
        let index = self.make_adhoc_group(&party.group, &party.user, adhoc);
        self.enrol_named(index, named);
        self.search(cx, handsets, index);
        let keyed = self.roll(index).map_or(Ok(()), |mut roll| roll.choose_key_group(cx, &request));
        self.try_visit(cx, index, |group| {
            group.read().authorise(CALLER, wish, CLAUSE).map_err(in_both_forms)?;
            group.read().check_resource_priority(&request.content, wish, CLAUSE)?;
            group.read().no_one_found(group.cx.now).map_or(Ok(()), Err)?;
            keyed?;
            group.place_adhoc(handsets, role_dialog, request, wish)
        })
    }

    pub(super) fn make_adhoc_group(&mut self, id: &Id, caller: &Id, adhoc: Adhoc) -> GroupIndex {
        let settings = Group {
            max_participants: Some(MAX_PARTICIPANTS + 1),
            protect_media: adhoc.key_group.is_some(),
            ..Group::new("")
        };
        let identities = GroupIdentities { group: id.clone(), members: Vec::new() };
        let index = self.groups.make(settings, identities, GroupState::new(Kind::Adhoc(Box::new(adhoc))));
        self.enrol_named(index, vec![(caller.clone(), None)]);
        index
    }

    pub(super) fn enrol_named(&mut self, index: GroupIndex, named: Vec<Named>) {
        let Some(mut roll) = self.roll(index) else { return };
        for (user, alias) in named {
            if let Some(at) = roll.enrol(&user, Basis::Listed) {
                roll.adhoc.invitees[at].alias = alias;
            }
        }
    }

    /// Step 12b: an alias stands for its holders. One that has none stays as it is, to be reported as missing.
    pub(super) fn resolve(&self, cx: &Context, asker: &Id, entries: &[String]) -> Vec<Named> {
        let (directory, mut named, mut seen) = (cx.directory, Vec::new(), std::collections::BTreeSet::new());
        let is_from_peer = directory.peer_of(asker).is_some();
        for entry in entries {
            let id = Id::new(shortened(sip::split_uri_headers(entry).0)).to_canonical();
            let holders = self.holders_of_alias(cx, &id);
            let alias = (!holders.is_empty()).then(|| directory.site_alias_id(&id).unwrap_or(&id).clone());
            for user in if holders.is_empty() { vec![id] } else { holders } {
                // A peer reaches other peers' users by its own links.
                let is_beyond =
                    is_from_peer && directory.peer_of(&user).is_some_and(|it| Some(it) != directory.peer_of(asker));
                if user != *asker && !is_beyond && seen.insert(user.clone()) {
                    named.push((directory.site_user_id(&user).cloned().unwrap_or(user), alias.clone()));
                }
            }
        }
        named
    }

    pub(super) fn require_room_for_adhoc(&self, caller: &Id, is_urgent: bool) -> Result<(), Refusal> {
        let groups = || self.groups.made().filter(|(_, _, entry)| entry.state.kind.adhoc().is_some());
        // A caller who has left a call to others is free to place another.
        let is_in = |call: &crate::controlling::call::Call| call.participants.values().any(|it| it.member == CALLER);
        let own = groups()
            .filter(|(_, group, entry)| group.member(CALLER) == caller && entry.call.as_deref().is_some_and(is_in));
        let share = if is_urgent { 2 } else { 1 };
        require(own.count() < share * MAX_OF_ONE_CALLER, || {
            Refusal::new(486, CLAUSE, format!("the user is in {MAX_OF_ONE_CALLER} ad hoc calls of their own"))
                .warning(Warning::TOO_MANY_CALLS)
        })?;
        require(groups().count() < share * MAX_GROUPS, || {
            Refusal::new(486, CLAUSE, format!("the gateway is running {MAX_GROUPS} ad hoc calls"))
        })
    }
}

pub(super) fn require_someone(cx: &Context, named: &[Named], clause: &'static str) -> Result<(), Refusal> {
    let directory = cx.directory;
    let is_user = |id: &Id| directory.find_user(id).is_some() || directory.peer_of(id).is_some();
    let alias = named.iter().find(|(id, _)| directory.find_alias(id).is_some());
    require(named.iter().any(|(id, _)| is_user(id)), || match alias {
        Some((alias, _)) => {
            Refusal::new(403, clause, format!("no one holds {alias}")).warning(Warning::NO_CALLED_PARTY)
        }
        None => undetermined(clause, "the list names no other user who is known here"),
    })
}

impl GroupCx<'_, '_> {
    /// Steps 13 to 17.
    fn place_adhoc(
        &mut self,
        handsets: &Handsets,
        role_dialog: RoleDialogId,
        request: CallRequest,
        wish: Wish,
    ) -> Result<(), Refusal> {
        let voice = self.read().choose_voice_of_caller(&request, CLAUSE)?;
        let offered = self.read().voice_of_call(Some(&request), &voice);
        let broadcast = request.content.info.broadcast_ind == Some(true);
        self.open_call((CALLER, request.party.client), &offered, broadcast)?.ring_adhoc(
            role_dialog,
            request,
            wish,
            voice,
        );
        self.review(handsets);

        Ok(())
    }
}

impl CallCx<'_, '_> {
    fn ring_adhoc(&mut self, role_dialog: RoleDialogId, request: CallRequest, wish: Wish, voice: Voice) {
        let client = request.party.client;
        self.affiliate_implicitly(CALLER, &request.party);
        self.note_alias(CALLER, &request.content.info);
        self.disturb(CALLER, bodies::info::ReleaseReason::CallByListenedTo);
        let mut participant = Participant::new(role_dialog, CALLER, wish.urgency());
        self.declare(CALLER, wish, &request.content, &mut participant.owed);
        self.add_participant(client, participant);
        self.connect(client, Media { voice, ..request.media });
        self.begin_setup(CALLER);
    }
}

impl crate::config::User {
    /// 6.3.2.1.8.8.
    pub(crate) fn may_raise_adhoc(&self, urgency: Urgency) -> bool {
        match urgency {
            Urgency::Emergency => self.rights.allows(Right::EmergencyAdhocGroupCall),
            Urgency::ImminentPeril => self.rights.allows(Right::ImminentPerilAdhocGroupCall),
            Urgency::Normal => false,
        }
    }
}
