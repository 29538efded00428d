//! Inviting members (10.1.1.4.1.1, 6.3.3.1.7), and what they reply.

use std::ops::ControlFlow::{self, Continue};
use std::time::Duration;

use bodies::info::ReleaseReason;
use bodies::{McpttInfo, SessionType};

use super::CallCx;
use super::call::{Call, Participant};
use super::floor_control::Entry;
use super::release::Release;
use crate::boundary::{
    ClientId, Commencement, Content, Invitation, Lane, Media, Progress, RoleDialogId, ToControlling, ToParticipating,
    Voice,
};
use crate::config::GroupKind;
use crate::directory::MemberIndex;
use crate::journal::Level;
use crate::refusal::Refusal;
use crate::status::{AbsenceReason, Urgency};
use crate::warning::Warning;

/// How long voice is kept for handsets that answer by themselves. One that takes longer joins live.
pub(super) const BUFFERING_LIMIT: Duration = Duration::from_secs(5);

/// By now an INVITE's retransmissions are seconds apart.
const STALE_INVITATION: Duration = Duration::from_secs(3);

impl CallCx<'_, '_> {
    /// 6.3.5.5: invites the affiliated clients that have no place, required members first. Returns whether the
    /// participant limit left some out.
    pub(super) fn invite_absent(&mut self) -> bool {
        self.invite_absent_where(|_, _| true)
    }

    /// A call that has just begun may be part of one on which some have hung up.
    pub(super) fn invite_those_who_did_not_decline(&mut self) -> bool {
        self.invite_absent_where(|call, client| !call.declined.contains(client))
    }

    /// A console does not join a chat call by itself, since that would start one that never ends.
    pub(super) fn invite_consoles(&mut self) {
        if self.state.clients().any(|(_, client)| client.is_console()) {
            self.invite_absent_where(|call, client| client.is_console() && !call.declined.contains(client));
        }
    }

    fn invite_absent_where(&mut self, wanted: fn(&Call, &ClientId) -> bool) -> bool {
        let is_absent = |client: &ClientId| !self.call.participants.contains_key(client) && wanted(self.call, client);
        let absent = self.state.clients().filter(|(_, client)| is_absent(client)).collect();
        let someone_left_out = self.invite_in_order(absent);
        self.start_buffering();
        someone_left_out
    }

    pub(super) fn invite_in_order(&mut self, mut absent: Vec<(MemberIndex, ClientId)>) -> bool {
        let fetching: Vec<_> = absent.extract_if(.., |&mut (_, client)| self.awaits_key_of(client)).collect();
        for (_, client) in fetching {
            self.call.absences.await_key(self.cx.now, client);
        }
        absent.sort_by_key(|&(member, client)| {
            (!self.member(member).required, client.is_console(), std::cmp::Reverse(self.read().floor_priority(member)))
        });
        let room = self.room();
        for &(member, client) in absent.iter().take(room) {
            self.invite(member, Some(client));
        }
        if absent.len() > room {
            self.wait_for_room();
        }
        absent.len() > room
    }

    /// A participant that has restarted could not open the words that it catches up on before it has its key again.
    fn awaits_key_of(&self, client: ClientId) -> bool {
        self.config.protect_media
            && self.call.absences.has_joined(client)
            && self.cx.group_keys.is_fetching_key(self.cx.now, client, self.read().id())
    }

    /// 10.1.1.4.6.
    pub(super) fn offer_late_entry(&mut self, member: MemberIndex, client: ClientId) {
        if self.state.invites(self.config, self.call, client) {
            self.invite_in_order(vec![(member, client)]);
        }
    }

    /// A peer's user who is back should not wait for the next retransmission of an invitation that it missed.
    pub(super) fn withdraw_stale_invitation(&mut self, client: ClientId) {
        let participant = self.call.participants.get(&client).filter(|participant| participant.media.is_none());
        if participant
            .and_then(|participant| participant.silent_since)
            .is_some_and(|since| self.cx.now >= since + STALE_INVITATION)
        {
            self.remove_with_bye(client);
        }
    }

    pub(super) fn room(&self) -> usize {
        self.call.room(self.config, self.cx.now)
    }

    /// With no `client`, the participating function finds the user's handset, and the place gets an ID of its own.
    pub(super) fn invite(&mut self, member: MemberIndex, client: Option<ClientId>) {
        let user = self.member_id(member);
        let urgency = self.state.emergency.urgency;
        let urgent = self.read().invitation_content(self.call.calling_user);
        let info = McpttInfo {
            session_type: Some(match self.config.kind {
                GroupKind::Prearranged => SessionType::Prearranged,
                GroupKind::Chat => SessionType::Chat,
            }),
            request_uri: Some(user.to_string()),
            broadcast_ind: self.call.broadcast.then_some(true),
            remotely_initiated_call_request_ind: (self.call.remotely_initiated
                && self.call.calling_user == self.call.initiator.0)
                .then_some(true),
            ..urgent.info
        };
        let far_end = self.read().far_end(member, client.unwrap_or(ClientId::MIN));
        let voice = self.read().voice_toward(far_end, &self.call.voice);
        let obstacle = self.state.kind.adhoc().and_then(|adhoc| adhoc.obstacle(member));
        let refusal = obstacle.or(voice.as_ref().err()).cloned();
        let mut invitation = Invitation {
            client,
            user: user.clone(),
            commencement: Commencement::default(),
            to_group: false,
            is_relayed: false,
            vehicle: None,
            fast_path_call: self.call.fast_path_call,
            focus: Some(self.call.session.clone()),
            content: Content { info, ..urgent },
            voice: voice.unwrap_or_else(|_| self.call.voice.clone()),
            floor: self.rules().has_floor_control.then(|| self.read().floor_offer(member, self.call.ssrc)),
        };
        self.state.kind.describe_invitation(&mut invitation);
        match self.call.vehicles.has_place(member) {
            true => self.describe_to_vehicle(member, &mut invitation),
            false => self.describe_merge(member, &mut invitation),
        }
        // A call that the user's profile bars never reaches the handset.
        let profile = self.read().profile(member).filter(|_| self.rules().may_be_barred);
        if profile.is_none_or(|profile| profile.accepts_private_call(&invitation.content.info).is_ok()) {
            self.disturb(member, ReleaseReason::CallForListenedTo);
        }
        let client = client.unwrap_or_else(|| ClientId::Local(self.cx.ids.serial()));
        let role_dialog = RoleDialogId(self.cx.ids.serial());
        self.add_participant(
            client,
            Participant { silent_since: Some(self.cx.now), ..Participant::new(role_dialog, member, urgency) },
        );
        if let Some(refusal) = refusal {
            return self.cx.roles.tell_controlling(ToControlling::Refused(role_dialog, refusal));
        }
        self.cx.roles.fan_out(
            Lane::for_call(urgency > Urgency::Normal),
            ToParticipating::Invite(role_dialog, Box::new(invitation)),
        );
    }

    /// A called user has several handsets. All ring, and the first to answer has the call.
    pub(super) fn forked(&mut self, stand_in: ClientId, clients: &[ClientId]) {
        if let Some(participant) = self.remove_participant(stand_in) {
            clients.iter().for_each(|&client| self.invite(participant.member, Some(client)));
        }
    }

    pub(super) fn progressed(&mut self, client: ClientId, progress: Progress, warning: Option<Warning>) {
        let rings = progress == Progress::Ringing;
        let progress = self.state.kind.progress_for_caller(progress);
        let to_focus = self.is_focus(self.call.initiator.0);
        // A focus is only ever sent 183 (10.1.1.5.2.2), and what it waits for is no news to a caller.
        let progress = match progress {
            Progress::Ringing if to_focus => Progress::Proceeding,
            Progress::Required => Progress::Proceeding,
            progress => progress,
        };
        if let Some(participant) = self.call.participants.get_mut(&client) {
            participant.has_rung |= rings;
            participant.unconfirmed |= progress == Progress::Unconfirmed;
            participant.silent_since = participant.silent_since.filter(|_| progress == Progress::Unconfirmed);
        }
        let initiator = self.call.participants.get(&self.call.initiator.1).map(|participant| participant.role_dialog);
        if let (Some(setup), Some(role_dialog)) = (&mut self.call.setup, initiator)
            && setup.should_relay(progress)
        {
            let session = self.call.session.clone();
            // 6.3.4.2.2.1 has a non-controlling function pass its members' on.
            let warning = warning.filter(|_| self.rules().relays_replies || to_focus);
            self.tell(ToParticipating::Progress { role_dialog, progress, warning, session });
            if progress == Progress::Ringing {
                self.call_log().note_call_access();
            }
        }
    }

    pub(super) fn answered(&mut self, client: ClientId, media: Media) -> ControlFlow<Release> {
        let checked = self.check_answer(&media.voice);
        // Members who called in may have filled the call while this one rang.
        let is_focus = self.call.participants.get(&client).is_some_and(|participant| self.is_focus(participant.member));
        let full = !is_focus
            && self
                .config
                .max_participants
                .is_some_and(|limit| self.call.present.len() >= limit + self.call.uncounted());
        let in_setup = self.call.setup.is_some() && client != ClientId::Focus(MemberIndex::Upstream);
        let member =
            self.call.participants.get(&client).map_or(MemberIndex::Announcer, |participant| participant.member);
        let (group, far_end) = (self.read(), self.read().far_end(member, client));
        let offered = Voice { protected: group.is_protected_toward(far_end, &self.call.voice), ..media.voice.clone() };
        match checked.and_then(|()| group.choose_voice_for(far_end, &offered, "6.3.3.1.1")) {
            Ok(voice) if !full => self.connect(client, Media { voice, ..media }),
            Ok(_) => return self.dismiss_for(client, super::absence::full()),
            Err(refusal) => {
                self.log(Level::Warn, format_args!("a handset's answer cannot be used: {}", refusal.cause));
                if self.rules().relays_replies
                    && let (Some(setup), Some(participant)) =
                        (&mut self.call.setup, self.call.participants.get(&client))
                {
                    setup.refused(participant.member, refusal.clone());
                }
                return self.dismiss_for(client, refusal);
            }
        }
        self.after_answer(client);
        // The floor opens when the initiator is answered, so that no one takes it from under the implicit request.
        if !in_setup {
            self.enter_floor(client, Entry::INVITED);
        }
        if is_focus {
            self.confirmed(client);
        } else {
            self.update_urgency_of(client, None);
        }
        Continue(())
    }

    pub(super) fn refused(&mut self, client: ClientId, refusal: Refusal) -> ControlFlow<Release> {
        let Some(participant) = self.remove_participant(client) else { return Continue(()) };
        let refusal = match participant.member {
            member if self.call.vehicles.has_place(member) => self.vehicle_refused(member, refusal),
            member if self.is_focus(member) => self.focus_refused(member, refusal),
            _ => refusal,
        };
        let reason = match refusal.absence_reason() {
            // A handset that is busy with another call says so without ringing. A peer does not tell which it was.
            AbsenceReason::Busy if participant.has_rung || client.is_guest() => AbsenceReason::Declined,
            AbsenceReason::Refused if participant.has_rung && !refusal.is_forgotten() => AbsenceReason::Ringing,
            reason => reason,
        };
        self.explain_absence(client, refusal.clone().absence(reason));
        if refusal.is_forgotten() && self.invite_back(participant.member, client) {
            return Continue(());
        }
        // The user has forwarded the call on one handset, so the others stop ringing.
        if refusal.warning == Some(Warning::FORWARDED) && self.state.kind.private().is_some() {
            let others = self.call.participants.iter().filter(|(_, it)| it.member == participant.member);
            for other in others.map(|(&client, _)| client).collect::<Vec<_>>() {
                self.remove_with_bye(other);
            }
        }
        if let Some(setup) = &mut self.call.setup {
            let status = if refusal.is_forgotten() { 480 } else { refusal.status };
            setup.refused(participant.member, Refusal { status, ..refusal });
        } else if self.config.kind == GroupKind::Prearranged
            && self.call.participants.len() <= 1
            && !self.call.absences.is_starting_up(client)
            && !self.state.awaits_return(self.call)
            && !self.call.vehicles.is_retrying()
        {
            return self.release_once_heard("no one else answered");
        }
        Continue(())
    }

    /// Invites a local client that has restarted, and keeps for it what is said meanwhile. Returns whether it did.
    pub(super) fn invite_back(&mut self, member: MemberIndex, client: ClientId) -> bool {
        if client.is_guest() || !self.state.is_affiliated(member, client) {
            return false;
        }
        self.offer_late_entry(member, client);
        let is_invited = self.call.participants.contains_key(&client) || self.awaits_key_of(client);
        if is_invited {
            self.start_buffering();
        }
        is_invited
    }

    pub(super) fn start_buffering(&mut self) {
        if self.cx.directory.config.media_buffering
            && self.call.expects_listener(self.cx.now)
            && self.call.buffering_until.is_none()
        {
            self.call.buffering_until = Some(self.cx.now + BUFFERING_LIMIT);
            self.call.closing.first_voice = None;
            self.cx.fast_path.buffer(self.call.fast_path_call, true);
        }
    }

    pub(super) fn stop_buffering_when_done(&mut self) {
        if self
            .call
            .buffering_until
            .is_some_and(|until| until <= self.cx.now || !self.call.expects_listener(self.cx.now))
        {
            self.call.buffering_until = None;
            self.cx.fast_path.buffer(self.call.fast_path_call, false);
        }
    }
}
