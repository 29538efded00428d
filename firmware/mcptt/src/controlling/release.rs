//! Leaving a call, and the release policy (6.3.3.1.5, 6.3.3.2.4, 6.3.8.1).

use bodies::info::ReleaseReason;
use contract::Command;

use super::GroupCx;
use super::call::Participant;
use crate::boundary::{ClientId, ToParticipating};
use crate::config::GroupKind;
use crate::directory::MemberIndex;
use crate::journal::Level;
use crate::refusal::Refusal;
use crate::status::Urgency;

impl GroupCx<'_, '_> {
    /// 6.3.3.2.4.
    pub(super) fn left(&mut self, client: ClientId, deliberate: bool, reason: Option<ReleaseReason>) {
        let Some(participant) = self.remove_participant(client) else { return };
        if let Some(call) = self.call.as_mut().filter(|_| deliberate) {
            call.declined.insert(client);
        }
        if self.is_focus(participant.member) {
            self.focus_left(participant.member, deliberate);
        }
        match deliberate {
            true => self.log(Level::Info, format_args!("{} left the call", self.member(participant.member).id)),
            false => self.record_loss(client, participant.member, "its gateway has lost it, or cannot be reached"),
        }
        match reason.filter(|_| self.rules().ends_with_either_user) {
            Some(reason) => self.release_because(reason),
            None => self.apply_release_policy(client),
        }
    }

    /// A local client has dropped out. One that has only restarted has not left, as far as the release policy goes.
    pub(super) fn lost(&mut self, client: ClientId, why: Refusal) {
        let Some(Participant { member, .. }) = self.remove_participant(client) else { return };
        self.record_loss(client, member, &why.cause);
        let is_back = why.is_forgotten();
        self.explain_absence(client, why);
        let Some(call) = &self.call else { return };
        let leads = client == call.initiator.1 && (call.setup.is_some() || call.broadcast);
        let stays = is_back && !leads && !call.present.is_empty() && self.invite_back(member, client);
        if !stays {
            self.apply_release_policy(client);
        }
    }

    pub(super) fn dismiss_for(&mut self, client: ClientId, why: Refusal) {
        self.dismiss(client);
        self.explain_absence(client, why);
    }

    /// 10.1.1.4.4.3: removes one client, which may end the call.
    pub(super) fn dismiss(&mut self, client: ClientId) {
        if self.remove_with_bye(client) {
            self.apply_release_policy(client);
        }
    }

    /// 6.3.8.1 items 2 and 3. A chat call stays up for its last participant, who would never be invited back.
    fn apply_release_policy(&mut self, leaver: ClientId) {
        let Some(call) = &self.call else { return };
        let was_broadcast = call.broadcast;
        let prearranged = self.config.kind == GroupKind::Prearranged;
        let needs_initiator = call.setup.is_some()
            || was_broadcast
            || (self.config.release_when_initiator_leaves && !self.is_focus(call.initiator.0));
        let another_in_trouble = self.state.emergency.raised_by.iter().any(|&member| member != call.initiator.0);
        let outlasts_initiator = another_in_trouble && call.setup.is_none() && !self.rules().ends_with_either_user;
        // If the call goes on, that is for a user in trouble, whom the others must be able to answer.
        if leaver == call.initiator.1 && (outlasts_initiator || !prearranged) {
            self.call.iter_mut().for_each(|call| call.end_broadcast());
        }
        let Some(call) = &self.call else { return };
        if prearranged && needs_initiator && leaver == call.initiator.1 && !outlasts_initiator {
            self.release_once_heard("its initiator left");
        } else if call.present.is_empty() {
            self.release_once_heard("everyone left");
        } else if prearranged && call.setup.is_none() && call.present.len() == 1 && !self.expects_company() {
            self.release_once_heard("only one participant is left");
        }
    }

    /// Whether an invited handset is still within the time that it is given to answer by itself.
    fn expects_company(&self) -> bool {
        self.call.as_ref().is_some_and(|call| call.invited() > 0 && call.buffering_until.is_some())
    }

    /// TNG3, and the floor's timers.
    pub(super) fn expire_call(&mut self) {
        let Some(call) = &mut self.call else { return };
        if call.ends_at.is_some_and(|at| at <= self.cx.now) {
            match self.rules().expiry_reason {
                Some(reason) => self.release_because(reason),
                None => self.release("it reached its longest duration"),
            }
        } else {
            call.floor.handle_timeout(self.cx.now);
        }
    }

    /// 10.1.1.4.4.2: ends the call for everyone.
    pub(super) fn release(&mut self, reason: &str) {
        self.release_telling(reason, None);
    }

    /// Ends a call for a reason that its BYE carries.
    pub(super) fn release_because(&mut self, reason: ReleaseReason) {
        if reason == ReleaseReason::MikeyFailed {
            // 11.1.1.4.2: the emergency call never came about.
            self.state.emergency.urgency = Urgency::Normal;
        }
        let words = match reason {
            ReleaseReason::PrivateCallExpiry => "it reached its longest duration",
            ReleaseReason::AdministratorAction => "the operator ended it",
            ReleaseReason::CallForListenedTo => "the listened-to user was called",
            ReleaseReason::CallByListenedTo => "the listened-to user made a call",
            ReleaseReason::NotSelected => "another user answered",
            ReleaseReason::MikeyFailed => "its key could not be authenticated",
        };
        self.release_telling(words, Some(reason));
    }

    /// With `told`, the BYE has a reason. A listened-to client is never given one (11.1.6.4.3).
    pub(super) fn release_telling(&mut self, reason: &str, told: Option<ReleaseReason>) {
        self.record_call_end(reason);
        let Some(call) = self.call.take() else { return };
        let listened_to = self.state.kind.listened_to();
        let mut participants: Vec<_> = call.participants.values().collect();
        participants.sort_by_key(|participant| Some(participant.member) != listened_to);
        for participant in participants {
            self.forget(participant);
            self.tell(ToParticipating::Release(
                participant.role_dialog,
                told.filter(|_| Some(participant.member) != listened_to),
            ));
        }
        self.after_release(reason);
        if call.buffering_until.is_some() {
            self.cx.fast_path.buffer(call.fast_path_call, false);
        }
        self.routes.sessions.remove(&call.session);
        self.cx.fast_path.free_call(self.cx.now, call.id);
        self.forget_far_emergency();
        self.end_conference_subscriptions(|_| true);
        self.subscribers.data_changed();
    }

    /// Returns whether the client had a place.
    pub(super) fn remove_with_bye(&mut self, client: ClientId) -> bool {
        let Some(participant) = self.remove_participant(client) else { return false };
        self.tell(ToParticipating::Release(participant.role_dialog, None));
        true
    }

    pub(super) fn remove_participant(&mut self, client: ClientId) -> Option<Participant> {
        let call = self.call.as_mut()?;
        let participant = call.participants.remove(&client)?;
        if let Some(media) = &participant.media {
            call.present.remove(&media.leg);
            call.call_log.forget(media.leg);
            call.floor.leave(self.cx.now, floor::ParticipantId(media.leg.0));
            // The leg closes a moment later. It must not be heard beside the next talker meanwhile.
            self.cx.fast_path.send(Command::SetGate { leg: media.leg, open: false });
            self.subscribers.roster_changed();
        }
        self.forget(&participant);
        self.note_absence(client, &participant);
        if participant.member == MemberIndex::Upstream && participant.media.is_some() {
            self.parted();
        }
        Some(participant)
    }

    fn forget(&mut self, participant: &Participant) {
        self.routes.role_dialogs.remove(&participant.role_dialog);
        if let Some(media) = &participant.media {
            self.routes.legs.remove(&media.leg);
        }
    }
}
