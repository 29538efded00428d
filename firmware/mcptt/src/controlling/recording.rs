//! Keeps the fast path and the recorder told of the calls that are recorded. It only observes.

use std::collections::{BTreeMap, VecDeque};

use contract::{CallId, LegId};

use super::call::Call;
use super::floor_control::coordinate;
use super::{Controlling, GroupRef};
use crate::context::Context;
use crate::directory::{GroupIndex, MemberIndex};
use crate::hairpin;
use crate::id::Id;
use crate::recording::{self, Note, Talker};
use crate::status::{CallKind, Location};

/// A core whose notes nobody takes forgets the oldest.
const MOST_NOTES: usize = 16_384;

#[derive(Default)]
pub(crate) struct Recorded {
    /// What was last said of each, before names and reported positions were added.
    told: BTreeMap<GroupIndex, (CallId, recording::Call)>,
    pub(crate) notes: VecDeque<Note>,
}

impl Recorded {
    pub(super) fn has(&self, index: GroupIndex) -> bool {
        self.told.contains_key(&index)
    }

    fn note(&mut self, note: Note) {
        if self.notes.len() == MOST_NOTES {
            self.notes.pop_front();
        }
        self.notes.push_back(note);
    }
}

impl Controlling {
    /// The site file says something else of recording.
    pub(crate) fn review_recording(&mut self, cx: &mut Context) {
        for index in self.groups_in_calls().collect::<Vec<_>>() {
            self.follow_recording(cx, index);
        }
    }

    #[inline(never)]
    pub(super) fn follow_recording(&mut self, cx: &mut Context, index: GroupIndex) {
        let present = self.groups.get(cx.directory, index).and_then(|group| self.describe_if_recorded(group));
        if self.recorded.told.get(&index) == present.as_ref() {
            return;
        }
        let before = self.recorded.told.remove(&index).map(|(id, _)| id);
        if let Some(id) = before.filter(|&id| present.as_ref().is_none_or(|it| it.0 != id)) {
            cx.fast_path.record(id, false);
            self.recorded.note(Note { at: cx.now, id, call: None });
        }
        let Some((id, mut call)) = present else { return };
        if before != Some(id) {
            cx.fast_path.record(id, true);
        }
        self.recorded.told.insert(index, (id, call.clone()));
        for talker in &mut call.talkers {
            let user = Id::new(&talker.user);
            talker.name = cx.name_of(&talker.user);
            talker.position = talker.position.take().or_else(|| cx.alerts.position(cx.now, &user));
        }
        self.recorded.note(Note { at: cx.now, id, call: Some(call) });
    }

    fn describe_if_recorded(&self, group: GroupRef) -> Option<(CallId, recording::Call)> {
        let (settings, call) = (group.directory.config.recording.as_ref()?, group.call?);
        let kind = group.state.kind.call_kind(group.config);
        let groups =
            if group.state.kind.rules().is_standing { self.groups_heard_with(group, call) } else { Vec::new() };
        let is_recorded = match kind {
            CallKind::Private | CallKind::FirstToAnswer => settings.private_calls,
            CallKind::AmbientListening => settings.ambient_listening,
            CallKind::Adhoc => settings.adhoc_calls,
            CallKind::Prearranged | CallKind::Chat | CallKind::Temporary => {
                groups.iter().any(|id| settings.has_group(id.canonical()))
            }
        };
        is_recorded.then(|| {
            let parties = if groups.is_empty() { group.identities.members.as_slice() } else { &[] };
            let answers = call.participants.values().filter_map(|it| Some(&it.media.as_ref()?.voice));
            let mut voices = [&call.voice].into_iter().chain(answers).take_while(|_| groups.is_empty());
            let described = recording::Call {
                session: call.session.clone(),
                kind,
                groups: groups.iter().map(Id::to_string).collect(),
                parties: parties.iter().map(Id::to_string).collect(),
                urgency: group.state.emergency.urgency,
                key_message: voices.find_map(|voice| voice.key_mgmt.clone()),
                talkers: talkers(group, call),
            };
            (call.id, described)
        })
    }

    /// The group itself, then the others of its patch or regroup as far as they are known here, and last that one's own ID.
    fn groups_heard_with(&self, group: GroupRef, call: &Call) -> Vec<Id> {
        let above = group.state.regrouped.as_ref().map(|it| &it.id).or(call.merge.upstream.as_ref());
        let own_above = above.and_then(|id| self.temporaries().find(|(_, temporary)| temporary.id == *id));
        let constituents = own_above.map_or(group.state.kind.constituents(), |(_, it)| it.constituents());
        let listed = group.regroup_request().into_iter().flat_map(|it| it.groups.iter().chain(&it.preconfigured));
        let mut all = vec![group.id().clone()];
        for id in constituents.iter().cloned().chain(listed.map(Id::new)).chain(above.cloned()) {
            if !all.contains(&id) {
                all.push(id);
            }
        }
        all
    }
}

/// One who talks in another call of this box is described there.
fn talkers(group: GroupRef, call: &Call) -> Vec<Talker> {
    let talker = |leg: LegId, user: &str, ssrc, position| {
        let member = call.member_on(leg).filter(|_| hairpin::twin(leg).is_none())?;
        let shares_leg = group.is_focus(member);
        let is_guest = member != MemberIndex::Announcer && call.present.get(&leg).is_some_and(|it| it.is_guest());
        let is_relayed = shares_leg || is_guest;
        Some(Talker { leg, user: user.to_owned(), name: None, ssrc, is_relayed, shares_leg, position })
    };
    if !group.state.kind.rules().has_floor_control {
        let user_on = |leg| Some(group.member_id(call.member_on(leg)?).as_str());
        return call.present.keys().filter_map(|&leg| talker(leg, user_on(leg)?, None, None)).collect();
    }
    let described = call.floor.talkers().zip(call.floor.talker_details()).filter_map(|(on_floor, details)| {
        let (user, ssrc, locations) = details;
        let position = locations.iter().find_map(|&it| coordinate(it));
        let position = position.map(|it| Location { latitude: it.latitude, longitude: it.longitude, age_s: 0 });
        talker(LegId(on_floor.participant.0), user, Some(ssrc), position)
    });
    described.collect()
}
