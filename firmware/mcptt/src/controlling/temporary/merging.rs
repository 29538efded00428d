//! Merging calls and parting them (6.3.4, 10.1.1.4.1.2, 10.1.1.5, 10.1.2.5).

use std::time::Duration;

use bodies::info::FloorState;
use bodies::{FloorRequest, McpttInfo, conference, sdp};
use floor::{Claim, ParticipantId};

use crate::boundary::{CallRequest, ClientId, Content, Invitation, Media, Progress, Talker, ToParticipating};
use crate::config::GroupKind;
use crate::controlling::floor_control::{coordinate, geographic};
use crate::controlling::vehicles::subscriber_id;
use crate::controlling::{CallCx, GroupCx};
use crate::directory::MemberIndex;
use crate::id::Id;
use crate::journal::{Level, shortened};
use crate::refusal::Refusal;
use crate::status::Urgency;
use crate::warning::Warning;

/// How long a focus that refused is left alone.
const REST: Duration = Duration::from_secs(5);

/// The same for a focus with no one to invite, since it cannot tell us when its first member signs in.
const REST_WHILE_EMPTY: Duration = Duration::from_millis(1500);

/// The same when its members hung up or declined. It is not for good, since others may affiliate there.
const REST_AFTER_HANGING_UP: Duration = Duration::from_secs(30);

/// The same when its members are invited one by one instead.
const REST_AFTER_LISTING: Duration = Duration::from_secs(3600);

/// How soon the sender of an INVITE that it no longer means would end its dialog.
const DOUBT: Duration = Duration::from_secs(3);

/// After a 491, how long the other side's invitation has to arrive.
const CROSSING_DELAY: Duration = Duration::from_secs(1);

/// Why absent focuses are invited.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::controlling) enum InviteFocuses {
    /// Someone talks, and a focus that had no one to invite may have someone now.
    Talk,
    /// The call, its urgency, the patch or the link is new, so even members who hung up are called again.
    News,
}

impl GroupCx<'_, '_> {
    /// An emergency that only another group declared is that group's to end, which no longer reaches this one once the
    /// call is over. While the call lasts it stands, even if the link is lost.
    pub(in crate::controlling) fn forget_far_emergency(&mut self) {
        let focuses: Vec<_> = self.state.speakers.keys().copied().filter(|&it| it != MemberIndex::FarPatch).collect();
        let emergency = &mut self.state.emergency;
        emergency.alerts.retain(|member, _| !focuses.contains(member));
        let was_raised = !emergency.raised_by.is_empty();
        emergency.raised_by.retain(|member| !focuses.contains(member));
        let stands_down = was_raised && emergency.raised_by.is_empty() && emergency.urgency > Urgency::Normal;
        if !focuses.is_empty() {
            self.review_far_calls_for_help();
        }
        if stands_down {
            self.stand_down(&McpttInfo::default(), None);
        }
        self.state.speakers.retain(|&member, _| member == MemberIndex::FarPatch);
    }
}

impl CallCx<'_, '_> {
    /// Invites the focuses that belong in the call and have no place.
    pub(in crate::controlling) fn invite_focuses(&mut self, why: InviteFocuses) {
        if self.cx.fleet.own.is_some() {
            self.invite_vehicles(why);
        }
        let upstream = self.call.merge.upstream.as_ref().filter(|_| self.call.vehicles.leader.is_none());
        let constituents = (0..self.state.kind.constituents().len()).map(MemberIndex::Listed);
        let is_absent = |&focus: &MemberIndex| {
            let rests = self.call.merge.rests_until.get(&focus).is_some_and(|&until| until > self.cx.now);
            !self.call.participants.contains_key(&ClientId::Focus(focus)) && (why == InviteFocuses::News || !rests)
        };
        let absent: Vec<_> = constituents.chain(upstream.map(|_| MemberIndex::Upstream)).filter(is_absent).collect();
        for focus in absent {
            self.invite(focus, Some(ClientId::Focus(focus)));
        }
    }

    pub(in crate::controlling) fn retry_merge(&mut self) {
        let now = self.cx.now;
        if self.call.merge.retry_at.take_if(|at| *at <= now).is_some() {
            self.invite_focuses(InviteFocuses::News);
        }
    }

    /// Records which temporary group a call belongs to, by the request of `member` that is admitted to it.
    pub(in crate::controlling) fn note_upstream(&mut self, member: MemberIndex, request: &CallRequest) {
        let info = &request.content.info;
        let is_temporary_group = member == MemberIndex::Upstream && request.vehicle.is_none();
        let named = match member {
            _ if request.vehicle.is_some() => None,
            MemberIndex::Upstream => Some(Id::or_empty(info.calling_group_id.as_ref())),
            _ => self.read().called_through(info),
        };
        let upstream = self
            .state
            .regrouped
            .as_ref()
            .map(|regrouped| regrouped.id.clone())
            .or(named.map(|id| Id::new(shortened(id.as_str()))));
        if is_temporary_group || self.call.merge.upstream.is_none() {
            self.call.merge.upstream = upstream;
        }
        if is_temporary_group {
            self.call.merge.answer_mode = request.answer_mode;
        }
    }

    /// 10.1.1.4.1.2, 6.3.4.1.2 and 6.3.4.1.4: what an invitation says when calls are merged.
    pub(in crate::controlling) fn describe_merge(&self, member: MemberIndex, invitation: &mut Invitation) {
        let (upstream, info) = (self.call.merge.upstream.as_ref(), &mut invitation.content.info);
        if self.is_focus(member) {
            invitation.user = upstream.unwrap_or(&invitation.user).clone();
            invitation.to_group = true;
            let caller = self.raiser_for(member).unwrap_or(self.call.calling_user);
            let Content { info: state, location, resource_priority, .. } = match self.raiser_for(member) {
                Some(_) => self.read().invitation_content(caller),
                None => Content { info: self.read().in_name_of(caller), ..Content::default() },
            };
            let (session_type, broadcast_ind) = (info.session_type, info.broadcast_ind);
            let info =
                McpttInfo { session_type, broadcast_ind, request_uri: Some(invitation.user.to_string()), ..state };
            // Naming itself tells a call upstream from a call to a constituent.
            let associated_group_id = upstream.map(|_| self.config.id.clone());
            let required = self.config.members.iter().any(|member| member.required).then_some(true);
            let info = McpttInfo { associated_group_id, required, ..info };
            invitation.content = Content { info, location, resource_priority, ..Content::default() };
        } else if upstream.is_some() {
            invitation.commencement.asked = self.call.merge.answer_mode;
            if !self.read().is_patched() {
                info.associated_group_id = std::mem::replace(&mut info.calling_group_id, upstream.map(Id::to_string));
            }
        }
    }

    /// Who brought about the group's urgency, other than `focus`: a side is never told its own news as another's.
    pub(in crate::controlling) fn raiser_for(&self, focus: MemberIndex) -> Option<MemberIndex> {
        let calling_user = self.call.calling_user;
        self.state
            .emergency
            .raised_by
            .iter()
            .copied()
            .filter(|&raiser| raiser != focus)
            .max_by_key(|&raiser| raiser == calling_user)
    }

    /// 10.1.1.5.2.2 step 10.
    pub(in crate::controlling) fn report_required_members(&mut self) {
        let reports =
            self.call.initiator.0 == MemberIndex::Upstream && self.config.members.iter().any(|member| member.required);
        if let Some(participant) =
            self.call.participants.get(&ClientId::Focus(MemberIndex::Upstream)).filter(|_| reports)
        {
            self.tell(ToParticipating::Progress {
                role_dialog: participant.role_dialog,
                progress: Progress::Required,
                warning: None,
                session: self.call.session.clone(),
            });
        }
    }

    /// TS 24.380 6.5.2: hands the floor to the temporary group. Returns the answer to its floor line.
    pub(in crate::controlling) fn follow(&mut self, media: &Media) -> Option<sdp::Floor> {
        let line = media.floor?;
        if !self.call.floor.is_merged() {
            let talkers = self.call.floor.follow(self.cx.now, ParticipantId(media.leg.0), line.floor_ssrc);
            self.call.participants.get_mut(&ClientId::Focus(MemberIndex::Upstream))?.owed.talkers = talkers;
            self.supervise(MemberIndex::Upstream, media.leg);
            let text = match self.call.vehicles.name_in(MemberIndex::Upstream) {
                Some(leader) => format!("the call follows the floor of {leader}"),
                None => format!("the call is merged into {}", self.call.merge.upstream.as_ref().map_or("", Id::as_str)),
            };
            self.log(Level::Info, text);
        }
        let floor_ssrc = line.floor_ssrc.map(|_| self.call.ssrc);
        Some(sdp::Floor { queueing: line.queueing, priority: line.priority, floor_ssrc, ..sdp::Floor::default() })
    }

    /// 6.3.4.2.2.2 step 8.
    pub(in crate::controlling) fn floor_report(&self) -> McpttInfo {
        let taken = self.call.floor.talkers().next().is_some();
        McpttInfo {
            called_party_id: Some(self.config.id.clone()),
            floor_state: Some(if taken { FloorState::Taken } else { FloorState::Idle }),
            ..McpttInfo::default()
        }
    }

    /// The dialog with a focus is confirmed, so those who were talking can be reported (6.3.4.1.3).
    pub(in crate::controlling) fn far_side_confirmed(&mut self, client: ClientId, talkers: Vec<Claim>) {
        let Some(participant) = self.call.participants.get_mut(&client) else { return };
        participant.far.is_up = true;
        self.call.merge.rests_until.remove(&participant.member);
        self.report_talkers(client, talkers);
    }

    /// The floor follows again after its leg was blocked.
    pub(in crate::controlling) fn rejoined(&mut self, talkers: Vec<Claim>) {
        let participant = self.call.participants.get_mut(&ClientId::Focus(MemberIndex::Upstream));
        match participant {
            Some(participant) if !participant.far.is_up => participant.owed.talkers = talkers,
            _ => self.report_talkers(ClientId::Focus(MemberIndex::Upstream), talkers),
        }
    }

    fn report_talkers(&mut self, client: ClientId, talkers: Vec<Claim>) {
        let Some(participant) = self.call.participants.get(&client) else { return };
        let info = McpttInfo {
            request_uri: self.call.merge.upstream.as_ref().map(Id::to_string),
            calling_group_id: Some(self.config.id.clone()),
            ..McpttInfo::default()
        };
        for claim in talkers {
            let position = self.call.floor.location_of(&claim).and_then(coordinate);
            let Claim { dual, ssrc, priority, user, queueing, participant_type, references, indicator } = claim;
            let request =
                FloorRequest { dual, ssrc, priority, user, queueing, participant_type, references, indicator };
            let talker = Talker { request, position };
            self.cx
                .roles
                .tell_participating(ToParticipating::Claim(participant.role_dialog, Box::new((info.clone(), talker))));
        }
    }

    /// The end of 10.1.1.4.1.2: a constituent reports who was talking.
    pub(in crate::controlling) fn adopt_talker(&mut self, client: ClientId, Talker { request, position }: Talker) {
        if !self.rules().leads_merged_calls && !matches!(client, ClientId::Focus(MemberIndex::Vehicle(_))) {
            return;
        }
        if let Some(media) = self
            .call
            .participants
            .get(&client)
            .filter(|participant| client == ClientId::Focus(participant.member))
            .and_then(|participant| participant.media.as_ref())
        {
            let FloorRequest { dual, ssrc, priority, user, queueing, participant_type, references, indicator } =
                request;
            let claim = Claim { dual, ssrc, priority, user, queueing, participant_type, references, indicator };
            self.call.floor.adopt_talker_at(
                self.cx.now,
                ParticipantId(media.leg.0),
                &claim,
                position.and_then(geographic),
            );
        }
    }

    /// The focus has given up its place. Returns the refusal as a waiting caller should have it.
    pub(in crate::controlling) fn focus_refused(&mut self, focus: MemberIndex, refusal: Refusal) -> Refusal {
        self.log(Level::Info, format_args!("{} is not in the call: {}", self.member(focus).id, refusal.cause));
        let rest = match refusal.status {
            _ if !refusal.members.is_empty() => REST_AFTER_LISTING,
            486 | 600.. => REST_AFTER_HANGING_UP,
            480 if refusal.absence.is_none() && refusal.warning.is_none() => REST_WHILE_EMPTY,
            _ => REST,
        };
        self.call.merge.rests_until.insert(focus, self.cx.now + rest);
        if refusal.status == 491 {
            self.call.merge.retry_at = Some(self.cx.now + CROSSING_DELAY);
        }
        // The temporary group was removed while its gateway was out of reach.
        if focus == MemberIndex::Upstream
            && refusal.warning == Some(Warning::NO_SUCH_GROUP)
            && let Some(regrouped) = self.forget_regroup()
        {
            self.tell_of_removal(regrouped, None);
        }
        match refusal.status {
            486 | 600.. => refusal,
            _ => Refusal { status: 480, warning: None, header: None, members: Vec::new(), ..refusal },
        }
    }

    /// A chat call outlasts the temporary group's, whose BYE is then no wish to be left alone. Nor is it when the
    /// hang time has passed there only because this side's talk did not arrive, or its announcement has yet to begin.
    pub(in crate::controlling) fn focus_left(&mut self, focus: MemberIndex, deliberate: bool) {
        let (merge, now) = (&mut self.call.merge, self.cx.now);
        let was_unheard = std::mem::take(&mut merge.is_unheard);
        if !deliberate || merge.take_doubt(now) {
            merge.retry_at = Some(now + CROSSING_DELAY);
        } else if merge.gathers_until.take().is_some_and(|until| until > now) {
            merge.retry_at = Some(now);
        } else if self.config.kind == GroupKind::Prearranged && !was_unheard {
            merge.rests_until.insert(focus, now + REST_AFTER_HANGING_UP);
        }
    }

    /// Call this before the client gives up any place that it has.
    pub(in crate::controlling) fn note_repeated_invitation(&mut self, member: MemberIndex) {
        if self.is_focus(member) && self.call.participants.contains_key(&ClientId::Focus(member)) {
            self.call.merge.doubtful_until = Some(self.cx.now + DOUBT);
        }
    }

    /// 10.1.1.5.2.4: the temporary group's place is empty, and the floor is already this call's own again.
    pub(in crate::controlling) fn parted(&mut self) {
        self.share_fast_path_call(None);
        self.log(Level::Info, "the call goes on by itself");
        self.call.merge.answer_mode = None;
        // Only a standing regroup is called back. Another system's temporary group ends with its call.
        self.call.merge.upstream = self.state.regrouped.as_ref().map(|regrouped| regrouped.id.clone());
    }

    /// 10.1.3.4.3 and 10.1.3.5.3: a focus is asked for its roster once someone else wants this call's.
    pub(in crate::controlling) fn subscribe_to_far_sides(&mut self) {
        let focuses = self
            .call
            .participants
            .range_mut(ClientId::Focus(MemberIndex::Listed(0))..=ClientId::Focus(MemberIndex::FarPatch));
        for (_, participant) in
            focuses.filter(|(_, participant)| participant.far.is_up && participant.far.roster.is_none())
        {
            if self.subscribers.has_other_than(participant.member) {
                participant.far.roster = Some(Vec::new());
                let as_vehicle =
                    self.cx.fleet.own.as_ref().filter(|_| self.call.vehicles.has_place(participant.member));
                let subscriber = as_vehicle.map_or_else(|| self.identities.group.clone(), subscriber_id);
                self.cx.roles.tell_participating(ToParticipating::SubscribeFar(participant.role_dialog, subscriber));
            }
        }
    }

    pub(in crate::controlling) fn far_roster(&mut self, client: ClientId, mut users: Vec<conference::User>) {
        users.retain(|user| user.status == conference::EndpointStatus::Connected);
        let participant = self.call.participants.get_mut(&client);
        // Each side notifies the other, so only a change may be passed on.
        if let Some(roster) =
            participant.and_then(|participant| participant.far.roster.as_mut()).filter(|roster| **roster != users)
        {
            *roster = users;
            self.subscribers.roster_changed();
        }
    }
}
