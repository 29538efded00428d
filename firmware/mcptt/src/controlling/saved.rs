//! Groups and their calls across a restart. Participants are not saved: each handset's dialog that comes back asks for its own.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::adhoc::SavedAdhoc;
use super::call::Participant;
use super::emergency::Emergency;
use super::floor_control::Entry;
use super::private::SavedPrivate;
use super::temporary::{SavedNotice, SavedRegrouped, SavedTemporary};
use super::view::member_of;
use super::{CallCx, Controlling, GroupCx, GroupRef};
use crate::boundary::{ClientId, Party, Resumption, RoleDialogId};
use crate::config::{Group, GroupKind};
use crate::context::Context;
use crate::directory::{Directory, GroupIndex, MemberIndex};
use crate::fleet::CallsForHelp;
use crate::id::Id;
use crate::leg::SavedVoice;
use crate::peers::guest_client;
use crate::status::Urgency;
use crate::storage::{Key, Stamp, Text, Timeline};

/// Members are named by ID, and the temporary group above a constituent by the empty name.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedGroup {
    id: String,
    temporary: Option<SavedTemporary>,
    private: Option<SavedPrivate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    adhoc: Option<SavedAdhoc>,
    regrouped: Option<SavedRegrouped>,
    urgency: Urgency,
    raised_by: Vec<String>,
    changed_by: Option<String>,
    emergency_ends: Option<Stamp>,
    /// Each with its location report.
    alerts: Vec<(String, Option<Vec<u8>>)>,
    #[serde(rename = "bulletin")]
    alert_relay: Vec<SavedNotice>,
    aliases: Vec<(String, String)>,
    speakers: Vec<(String, String)>,
    /// Peers' users who are affiliated, with their client IDs. The handsets here keep their own affiliations.
    guests: Vec<(String, String)>,
    call: Option<SavedCall>,
    #[serde(default, skip_serializing_if = "CallsForHelp::is_empty")]
    fleet_calls_for_help: CallsForHelp,
}

#[derive(Serialize, Deserialize)]
struct SavedCall {
    session: String,
    ssrc: u32,
    started: Stamp,
    ends: Option<Stamp>,
    broadcast: bool,
    remotely_initiated: bool,
    initiator: (String, u64),
    #[serde(rename = "herald")]
    calling_user: String,
    voice: SavedVoice,
    declined: Vec<u64>,
    /// Clients that have been in the call and dropped out of it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    lost: Vec<u64>,
    /// Clients that were in it only for an announcement, which a restart ends.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    summoned: Vec<u64>,
}

/// What private calls and temporary groups leave behind.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedRemains {
    private_emergencies: Vec<[String; 2]>,
    removed_regroups: Vec<Text>,
    /// The tokens of those that the fleet has removed.
    #[serde(default, skip_serializing_if = "VecDeque::is_empty")]
    removed_in_fleet: VecDeque<u64>,
}

impl SavedRemains {
    pub(crate) fn is_blank(&self) -> bool {
        self.private_emergencies.is_empty() && self.removed_regroups.is_empty() && self.removed_in_fleet.is_empty()
    }
}

impl SavedGroup {
    pub(crate) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    fn is_blank(&self) -> bool {
        let is_calm = self.urgency == Urgency::Normal && self.alerts.is_empty() && self.alert_relay.is_empty();
        is_calm
            && self.fleet_calls_for_help.is_empty()
            && self.guests.is_empty()
            && self.call.is_none()
            && self.temporary.is_none()
            && self.regrouped.is_none()
    }
}

const FAR_PATCH: &str = "far patch";

pub(super) fn name_of(group: &Group, member: MemberIndex) -> String {
    match member {
        MemberIndex::Upstream => String::new(),
        MemberIndex::FarPatch => FAR_PATCH.to_owned(),
        _ => member_of(group, member).id.clone(),
    }
}

impl Controlling {
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = Key> {
        let remains = self.changed.iter().any(|index| matches!(index, GroupIndex::Made(_))).then_some(Key::Remains);
        let aliases = self.alias_holders.changed.drain(..).map(Key::Alias);
        self.changed.drain(..).map(Key::Group).chain(aliases).chain(remains)
    }

    pub(crate) fn change_all(&mut self) {
        self.changed = self.groups.indexes().collect();
        self.bindings.change_all();
        self.alias_holders.changed = self.alias_holders.by_alias.keys().cloned().collect();
    }

    pub(crate) fn save_alias(&self, id: &Id) -> Option<Vec<String>> {
        self.alias_holders
            .by_alias
            .get(id)
            .filter(|holders| !holders.is_empty())
            .map(|holders| holders.iter().map(Id::to_string).collect())
    }

    pub(crate) fn save_remains(&self) -> SavedRemains {
        let private_emergencies: Vec<_> =
            self.private_emergencies.pairs.iter().map(|pair| pair.each_ref().map(Id::to_string)).collect();
        let removed_regroups: Vec<_> = self.past_regroups.removed.iter().map(Text::of).collect();
        let removed_in_fleet = self.past_regroups.of_fleet.removed.clone();
        SavedRemains { private_emergencies, removed_regroups, removed_in_fleet }
    }

    pub(crate) fn restore_remains(&mut self, saved: SavedRemains) {
        self.private_emergencies.pairs = saved.private_emergencies.into_iter().map(|pair| pair.map(Id::new)).collect();
        self.past_regroups.of_fleet.removed = saved.removed_in_fleet;
        let removed = saved.removed_regroups.iter().filter_map(Text::read::<bodies::Regroup>);
        self.past_regroups.removed =
            removed.filter(|removal| self.find_temporary(&Id::new(&removal.uri)).is_none()).collect();
    }

    pub(crate) fn save_group(
        &self,
        directory: &Directory,
        timeline: Timeline,
        index: GroupIndex,
    ) -> Option<SavedGroup> {
        Some(save(self.groups.get(directory, index)?, timeline))
            .filter(|saved| !saved.is_blank() || saved.private.is_some())
    }

    /// Returns the peers' users who are to be affiliated.
    pub(crate) fn restore_group(&mut self, cx: &mut Context, mut saved: SavedGroup, timeline: Timeline) -> Vec<Party> {
        let id = Id::new(&saved.id);
        let guest = |(user, label): (String, _)| {
            let user = Id::new(user);
            Party { client: guest_client(&user), user, label, group: id.clone() }
        };
        let guests = std::mem::take(&mut saved.guests).into_iter().map(guest).collect();
        if let Some(temporary) = saved.temporary.take() {
            self.restore_temporary(cx, temporary);
        }
        let index = match (saved.private.take(), saved.adhoc.take()) {
            (Some(private), _) => self.restore_private(cx, private),
            (_, Some(adhoc)) => self.restore_adhoc(cx, &id, adhoc),
            _ => self.find_group(cx, &id).ok(),
        };
        index.and_then(|index| self.visit(cx, index, |group| group.restore(saved, timeline)));
        guests
    }

    /// Ends the calls that too few have come back to.
    pub(crate) fn finish_restoring(&mut self, cx: &mut Context) {
        for index in self.groups.indexes().collect::<Vec<_>>() {
            self.visit(cx, index, |group| group.finish_restoring());
        }
    }
}

fn save(group: GroupRef, timeline: Timeline) -> SavedGroup {
    let GroupRef { directory, config, state, .. } = group;
    let name =
        |&member: &MemberIndex| if member.is_own() { group.member(member).id.clone() } else { name_of(config, member) };
    let named = |by_member: &BTreeMap<_, Id>| by_member.iter().map(|(at, id)| (name(at), id.to_string())).collect();
    let clients = state.affiliated.iter().flat_map(|(member, clients)| clients.iter().map(move |it| (member, it)));
    let guests = clients.filter(|(_, (client, _))| client.is_guest() && state.kind.adhoc().is_none());
    let summoned = group.due_to_leave();
    let had_declined = summoned.iter().filter_map(|(client, had_declined)| had_declined.then_some(client));
    let call = group.call.filter(|call| call.setup.is_none()).map(|call| SavedCall {
        session: call.session.clone(),
        ssrc: call.ssrc,
        started: timeline.stamp(call.started),
        ends: call.ends_at.map(|at| timeline.stamp(at)),
        broadcast: call.broadcast,
        remotely_initiated: call.remotely_initiated,
        initiator: (name(&call.initiator.0), call.initiator.1.to_stored()),
        calling_user: name(&call.calling_user),
        voice: (&call.voice).into(),
        declined: call.declined.iter().chain(had_declined).map(|client| client.to_stored()).collect(),
        lost: call
            .absences
            .former_participants()
            // No dialog with another gateway outlasts a restart, and no affiliation brings these back.
            .chain(call.present.values().copied().filter(|it| it.is_guest() && state.kind.adhoc().is_some()))
            .filter(|it| !call.declined.contains(it) && !summoned.contains_key(it))
            .map(ClientId::to_stored)
            .collect(),
        summoned: summoned.keys().map(|client| client.to_stored()).collect(),
    });
    let (emergency, (private, temporary)) = (&state.emergency, group.save_kind());
    SavedGroup {
        id: config.id.clone(),
        temporary,
        private,
        adhoc: group.save_adhoc(),
        regrouped: state.regrouped.as_ref().and_then(|regrouped| regrouped.save(directory)),
        urgency: emergency.urgency,
        raised_by: emergency.raised_by.iter().map(name).collect(),
        changed_by: emergency.changed_by.as_ref().map(name),
        emergency_ends: emergency.ends_at.map(|at| timeline.stamp(at)),
        alerts: emergency.alerts.iter().map(|(member, location)| (name(member), location.clone())).collect(),
        alert_relay: state.alert_relay.save(config),
        aliases: named(&state.aliases),
        speakers: named(&state.speakers),
        guests: guests.map(|(member, (_, label))| (name(member), label.clone())).collect(),
        call,
        fleet_calls_for_help: state.fleet.calls_for_help.clone(),
    }
}

impl GroupCx<'_, '_> {
    fn restore(&mut self, saved: SavedGroup, timeline: Timeline) {
        self.restore_regrouping(saved.regrouped, saved.alert_relay);
        self.state.aliases = self.read().by_member(saved.aliases, Id::new);
        self.state.speakers = self.read().by_member(saved.speakers, Id::new);
        self.state.emergency = Emergency {
            urgency: saved.urgency,
            raised_by: saved.raised_by.iter().filter_map(|name| self.read().member_named(name)).collect(),
            alerts: self.read().by_member(saved.alerts, |location| location),
            ends_at: saved.emergency_ends.map(|stamp| timeline.instant(stamp)),
            changed_by: saved.changed_by.and_then(|name| self.read().member_named(&name)),
            ..Default::default()
        };
        self.state.fleet.calls_for_help = saved.fleet_calls_for_help;
        self.list_restored_calls_for_help();
        saved.call.filter(|_| !self.config.disabled).and_then(|call| self.restore_call(call, timeline));
    }

    fn restore_call(&mut self, saved: SavedCall, timeline: Timeline) -> Option<()> {
        // An initiator who is no longer a member keeps only its name, like one who called from beyond a patch.
        let member = self.read().member_named(&saved.initiator.0).unwrap_or_else(|| {
            self.state.speakers.entry(MemberIndex::Upstream).or_insert_with(|| Id::new(saved.initiator.0));
            MemberIndex::Upstream
        });
        let initiator = (member, ClientId::from_stored(saved.initiator.1));
        let calling_user = self.read().member_named(&saved.calling_user).unwrap_or(initiator.0);
        let now = self.cx.now;
        let CallCx { call, .. } =
            self.open_session(saved.session, saved.ssrc, initiator, &saved.voice.into(), saved.broadcast).ok()?;
        (call.calling_user, call.remotely_initiated) = (calling_user, saved.remotely_initiated);
        (call.started, call.ends_at) = (timeline.instant(saved.started), saved.ends.map(|at| timeline.instant(at)));
        call.declined = saved.declined.into_iter().map(ClientId::from_stored).collect();
        // They are kept only until the dialogs have come back.
        call.summoned =
            saved.summoned.into_iter().map(|it| (ClientId::from_stored(it), (RoleDialogId(0), false))).collect();
        saved.lost.into_iter().for_each(|client| call.absences.restore(now, ClientId::from_stored(client)));
        Some(())
    }

    fn finish_restoring(&mut self) {
        let upstream = self.state.regrouped.as_ref().map(|regrouped| regrouped.id.clone());
        let Some(call) = &mut self.call else { return self.forget_far_emergency() };
        call.summoned.clear();
        let expects_company = upstream.is_some()
            || call.invited() > 0
            || self.config.kind == GroupKind::Chat
            || self.state.awaits_return(call);
        let has_lost_its_talker = call.broadcast && !call.participants.contains_key(&call.initiator.1);
        // Otherwise the patch would start the call afresh, and ring those who had hung up.
        let keeps_hang_ups =
            upstream.is_some() && self.config.kind == GroupKind::Prearranged && !call.declined.is_empty();
        let has_too_few = call.present.len() < 2 - usize::from(expects_company) && !keeps_hang_ups;
        if has_too_few || has_lost_its_talker {
            self.release("too few came back after a restart");
        } else if upstream.is_some() {
            (call.merge.upstream, call.merge.retry_at) = (upstream, Some(self.cx.now));
        } else if self.state.kind.adhoc().is_some() {
            self.in_call(|call| call.plan_round());
        }
    }
}

impl CallCx<'_, '_> {
    /// The floor tells the client that it is idle.
    pub(super) fn resume(&mut self, role_dialog: RoleDialogId, resumption: Resumption) -> Option<()> {
        let Resumption { user, client, media, .. } = resumption;
        let member = self.read().find_member(&user).filter(|_| !self.call.summoned.contains_key(&client))?;
        let entry =
            if self.call.initiator.1 == client { Entry::Joining(floor::Entry::Originator) } else { Entry::INVITED };
        self.add_participant(client, Participant::new(role_dialog, member, self.state.emergency.urgency));
        self.connect(client, media);
        self.enter_floor(client, entry);
        Some(())
    }
}

impl GroupRef<'_> {
    pub(super) fn member_named(&self, name: &str) -> Option<MemberIndex> {
        match name {
            "" => Some(MemberIndex::Upstream),
            FAR_PATCH => Some(MemberIndex::FarPatch),
            _ => self.find_member(&Id::new(name)),
        }
    }

    fn by_member<T, U>(&self, named: Vec<(String, T)>, read: impl Fn(T) -> U) -> BTreeMap<MemberIndex, U> {
        named.into_iter().filter_map(|(name, value)| Some((self.member_named(&name)?, read(value)))).collect()
    }
}
