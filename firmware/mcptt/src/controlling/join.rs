//! Starting a call and joining one, once a request is admitted.

use std::collections::{BTreeMap, BTreeSet};

use bodies::McpttInfo;
use bodies::info::ReleaseReason;
use contract::{CatchUpSpeed, Command};

use super::admission::Admitted;
use super::call::{Call, Participant};
use super::call_log::Timings;
use super::floor_control::Entry;
use super::invite::BUFFERING_LIMIT;
use super::temporary::{InviteFocuses, Merge};
use super::{CallCx, GroupCx, GroupRef};
use crate::boundary::{Acceptance, CallRequest, ClientId, Media, Party, RoleDialogId, ToParticipating, Voice};
use crate::config::GroupKind;
use crate::context::SESSION_PREFIX;
use crate::directory::MemberIndex;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

impl<'cx> GroupCx<'_, 'cx> {
    /// 10.1.1.4.2 steps 14 and 15, 10.1.1.4.5.1 and 10.1.2.4.1.1.
    pub(super) fn handle_call(&mut self, role_dialog: RoleDialogId, request: CallRequest) -> Result<(), Refusal> {
        let (admitted, starts) =
            self.find_or_open_call(&request).inspect_err(|refusal| self.list_refused_call(&request, refusal))?;
        self.in_call(|call| call.join(role_dialog, request, admitted, starts));
        Ok(())
    }

    /// Also returns whether the call is new.
    fn find_or_open_call(&mut self, request: &CallRequest) -> Result<(Admitted, bool), Refusal> {
        self.check_with_fleet(request)?;
        if self.must_start_afresh(request) {
            self.release("a priority call cannot share its voice format");
        }
        let mut admitted = self.read().admit(request)?;
        if let Some(reason) = self.call.as_ref().and_then(|call| call.closing.reason) {
            self.release(reason);
            let clause = "10.1.1.4.5.1";
            require(request.session.is_none(), || {
                Refusal::new(404, clause, "the call has ended").warning(Warning::NO_SUCH_CALL)
            })?;
            admitted = self.read().admit(request)?;
        }
        let client = admitted.client;
        if self.call.as_ref().is_some_and(|call| call.setup.is_some() && call.initiator.1 == client) {
            self.release("its initiator called again");
            admitted = self.read().admit(request)?;
        }
        if self.call.is_some() {
            return Ok((admitted, false));
        }
        let is_prearranged = self.config.kind == GroupKind::Prearranged;
        // A patch asks again and again while someone talks, which must not fill the record with calls.
        let is_empty = self.state.affiliated.is_empty() && !self.has_members_elsewhere();
        let is_in_vain = admitted.member == MemberIndex::Upstream && is_prearranged && is_empty;
        require(!is_in_vain || admitted.wish.is_urgent(), || {
            Refusal::new(480, "10.1.1.5.2.2", format!("no member is affiliated to {}", self.config.id))
        })?;
        if request.vehicle.is_some() {
            self.require_someone_to_call(request)?;
        }
        let hung_up = self.hung_up_on(request);
        let broadcast = is_prearranged && request.content.info.broadcast_ind == Some(true);
        if request.vehicle.is_some() {
            self.note_alias(admitted.member, &request.content.info);
        }
        let voice = self.read().voice_of_call(Some(request), &admitted.voice);
        let mut call = self.open_call((admitted.member, client), &voice, broadcast)?;
        call.note_remote_initiation(&request.content.info);
        call.call.declined.extend(hung_up);
        Ok((admitted, true))
    }

    /// Whether only the running call's encryption, which its first caller chose, keeps a more urgent call out.
    fn must_start_afresh(&self, request: &CallRequest) -> bool {
        if self.call.is_none() || self.read().choose_voice_of_caller(request, "").is_ok() {
            return false;
        }
        let without_call = GroupRef { call: None, ..self.read() };
        without_call.admit(request).is_ok_and(|admitted| admitted.wish.urgency() > self.state.emergency.urgency)
    }

    pub(super) fn open_call(
        &mut self,
        initiator: (MemberIndex, ClientId),
        voice: &Voice,
        broadcast: bool,
    ) -> Result<CallCx<'_, 'cx>, Refusal> {
        let (session, ssrc) = (format!("{SESSION_PREFIX}{}", self.cx.ids.token()), self.cx.ids.random());
        let mut call = self.open_session(session, ssrc, initiator, voice, broadcast)?;
        call.call_log().record_call_start(initiator.0);
        Ok(call)
    }

    pub(super) fn open_session(
        &mut self,
        session: String,
        ssrc: u32,
        initiator: (MemberIndex, ClientId),
        voice: &Voice,
        broadcast: bool,
    ) -> Result<CallCx<'_, 'cx>, Refusal> {
        let id = self.cx.fast_path.take_call(self.cx.now, "10.1.1.4.2")?;
        self.routes.sessions.insert(session.clone(), self.index);
        let mut call = self.begin(Call {
            id,
            fast_path_call: id,
            merge: Merge::default(),
            vehicles: Default::default(),
            session,
            started: self.cx.now,
            broadcast,
            remotely_initiated: false,
            initiator,
            calling_user: initiator.0,
            voice: voice.clone(),
            participants: BTreeMap::new(),
            present: BTreeMap::new(),
            declined: BTreeSet::new(),
            summoned: BTreeMap::new(),
            absences: Default::default(),
            closing: Default::default(),
            setup: None,
            floor: self.read().new_floor(ssrc, broadcast),
            ssrc,
            ends_at: None,
            buffering_until: None,
            timings: Timings::new(self.arrival()),
        });
        call.restart_call_timer();
        call.align_floor_with_urgency();
        if call.state.emergency.urgency > Urgency::Normal {
            call.hasten_absent();
        }
        call.subscribers.data_changed();
        Ok(call)
    }
}

impl CallCx<'_, '_> {
    /// Gives an admitted caller its place, in a call that it `starts` or that was running.
    fn join(&mut self, role_dialog: RoleDialogId, request: CallRequest, admitted: Admitted, starts: bool) {
        let Admitted { member, client, wish, voice, displaces } = admitted;
        self.note_repeated_invitation(member);
        // A client that calls while it is being invited, or after losing its dialog, gives up its old place.
        for leaver in displaces.into_iter().chain([client]) {
            self.remove_with_bye(leaver);
        }
        displaces.into_iter().for_each(|displaced| self.explain_absence(displaced, super::absence::full()));
        self.note_vehicle(member, &request, starts);
        self.note_upstream(member, &request);
        if request.focus.is_none() {
            self.affiliate_implicitly(member, &Party { client, ..request.party.clone() });
        }
        if request.vehicle.is_none() {
            self.note_alias(member, &request.content.info);
        }
        self.disturb(member, ReleaseReason::CallByListenedTo);

        let mut participant = Participant::new(role_dialog, member, wish.urgency());
        let declared = self.declare(member, wish, &request.content, &mut participant.owed);
        participant.owed.resource_priority =
            request.focus.is_none() && self.read().needs_priority_corrected(&request.content, false);
        self.add_participant(client, participant);
        self.connect(client, Media { voice, ..request.media });

        self.invite_focuses(if starts { InviteFocuses::News } else { InviteFocuses::Talk });
        if starts && self.config.kind == GroupKind::Prearranged {
            self.begin_setup(member);
            self.report_required_members();
            return;
        }
        self.announce(declared, member, client);
        if starts && wish.is_urgent() {
            self.invite_absent();
        } else if starts && request.vehicle.is_some() {
            self.invite_for_vehicle();
        }
        if starts {
            self.invite_consoles();
        }
        let in_setup = self.call.setup.is_some();
        let joins_by_group =
            self.config.kind == GroupKind::Prearranged && request.session.is_none() && member != MemberIndex::Upstream;
        let warnings = joins_by_group.then_some(Warning::SESSION_EXISTS).into_iter().collect();
        let entry = match joins_by_group {
            _ if wish.is_urgent() && (starts || in_setup) => floor::Entry::Originator,
            true => floor::Entry::Late,
            false => floor::Entry::ChatOrRejoin,
        };
        self.accept(client, Entry::Joining(entry), warnings, false);
        // A call for help waits neither for required members nor for a minimum, and cannot be abandoned with them.
        if wish.is_urgent() {
            self.answer_initiator(false);
        }
    }

    pub(super) fn note_remote_initiation(&mut self, info: &McpttInfo) {
        self.call.remotely_initiated = info.remotely_initiated_call_request_ind == Some(true);
    }

    /// 6.3.3.5: TNG3 does not run during an emergency.
    pub(super) fn restart_call_timer(&mut self) {
        let limit = self.config.max_duration.filter(|_| self.state.emergency.urgency != Urgency::Emergency);
        self.call.ends_at = limit.map(|limit| self.cx.now + limit);
    }

    pub(super) fn add_participant(&mut self, client: ClientId, participant: Participant) {
        self.routes.role_dialogs.insert(participant.role_dialog, (self.index, client));
        self.call.declined.remove(&client);
        self.forget_hanging_up(client);
        self.call.participants.insert(client, participant);
    }

    /// Lets a participant hear the call.
    pub(super) fn connect(&mut self, client: ClientId, media: Media) {
        if let ClientId::Focus(member) = client
            && self.call.vehicles.has_place(member)
        {
            self.vehicle_connected(member, &media);
        }
        let Some(participant) = self.call.participants.get_mut(&client) else { return };
        let (leg, follows) = (media.leg, (participant.member == MemberIndex::Upstream).then_some(media.fast_path_call));
        participant.media = Some(media);
        let buffered_until = self.call.buffering_until.filter(|_| participant.unconfirmed);
        participant.hears_from.get_or_insert(buffered_until.map_or(self.cx.now, |until| until - BUFFERING_LIMIT));
        self.call.present.insert(leg, client);
        self.routes.legs.insert(leg, self.index);
        let (call, speed) = (self.call.fast_path_call, self.cx.directory.config.catch_up_speed);
        if participant.unconfirmed && self.call.buffering_until.is_some() {
            self.call.closing.note_late_listener(self.cx.now, speed);
            if speed != CatchUpSpeed::DEFAULT {
                self.cx.fast_path.send(Command::SetCatchUpSpeed { call, speed });
            }
        }
        let (member, catch_up) = (participant.member, participant.unconfirmed);
        self.key_leg_of(client);
        self.cx.fast_path.send(Command::Attach { leg, call, catch_up });
        if let Some(setup) = &mut self.call.setup {
            setup.arrived(member);
        }
        self.record_return(client, member);
        if let Some(fast_path_call) = follows {
            self.share_fast_path_call(fast_path_call);
        }
        self.subscribers.roster_changed();
    }

    /// 6.3.3.2.3.2: answers a client's INVITE or re-INVITE.
    pub(super) fn accept(&mut self, client: ClientId, entry: Entry, mut warnings: Vec<Warning>, unconfirmed: bool) {
        let floor = self.enter_floor(client, entry);
        let Some(Participant { role_dialog, member, media: Some(media), owed, .. }) =
            self.call.participants.get(&client)
        else {
            return;
        };
        let joins = matches!(entry, Entry::Joining(_));
        // 10.1.1.5.5 and 10.1.2.5.1.8.
        if joins
            && self.call.merge.upstream.is_some()
            && client == self.call.initiator.1
            && *member != MemberIndex::Upstream
            && !self.read().is_patched()
        {
            warnings.push(Warning::REGROUPED);
        }
        let (info, fast_path_call) =
            ((*member == MemberIndex::Upstream).then(|| self.floor_report()), self.call.fast_path_call);
        if owed.info.iter().any(|info| info.non_acknowledged_users.is_empty()) {
            warnings.push(Warning::INFO_PENDING);
        }

        let (session, voice) = (self.call.session.clone(), media.voice.clone());
        let mut acceptance = Acceptance {
            session,
            voice,
            floor,
            warnings,
            answerer: None,
            replaces: None,
            may_release_ambient: false,
            info,
            fast_path_call,
            unconfirmed,
        };
        self.describe_acceptance(client, joins, &mut acceptance);
        self.tell(ToParticipating::Accept(*role_dialog, Box::new(acceptance)));
    }

    /// The client has acknowledged its 200, so what had to wait for that can follow (6.3.3.1.18).
    pub(super) fn confirmed(&mut self, client: ClientId) {
        let Some(participant) = self.call.participants.get_mut(&client) else {
            return;
        };
        let (role_dialog, owed) = (participant.role_dialog, std::mem::take(&mut participant.owed));
        self.far_side_confirmed(client, owed.talkers);
        for mut info in owed.info {
            self.state.kind.adhoc().into_iter().for_each(|_| info.adhoc_emergency_ind = info.emergency_ind);
            self.tell(ToParticipating::Info(role_dialog, Box::new(info)));
        }
        if owed.resource_priority {
            let value = self.cx.directory.config.resource_priority.of(self.state.emergency.urgency);
            self.tell(ToParticipating::Reprioritise(role_dialog, value.to_owned()));
        }
        if owed.floor_state {
            self.repeat_floor_state(client);
        }
        self.update_urgency_of(client, None);
    }
}
