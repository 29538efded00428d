//! Leaving a call, and the release policy (6.3.3.1.5, 6.3.3.2.4, 6.3.8.1).

use std::borrow::Cow;
use std::ops::ControlFlow::{self, Break, Continue};

use bodies::info::ReleaseReason;
use contract::Command;

use super::call::{Call, Participant};
use super::{CallCx, GroupCx, MaybeCall, View};
use crate::boundary::{ClientId, ToParticipating};
use crate::config::GroupKind;
use crate::directory::MemberIndex;
use crate::journal::Level;
use crate::refusal::Refusal;
use crate::status::{EventKind, Urgency};

pub(super) const ONLY_CONSOLES: &str = "only consoles are left";

/// What a procedure in a call returns when the call is to end. [`GroupCx::in_call_or_release`] carries it out.
pub(super) struct Release {
    /// For the log and the record.
    pub(super) reason: Cow<'static, str>,
    /// For the BYE.
    pub(super) told: Option<ReleaseReason>,
}

impl Release {
    pub(super) fn new(reason: impl Into<Cow<'static, str>>) -> Self {
        Self { reason: reason.into(), told: None }
    }
}

impl GroupCx<'_, '_> {
    /// 10.1.1.4.4.2: ends the call for everyone.
    pub(super) fn release(&mut self, reason: &str) {
        self.release_telling(reason, None);
    }

    /// With `told`, the BYE has a reason. A listened-to client is never given one (11.1.6.4.3).
    pub(super) fn release_telling(&mut self, reason: &str, told: Option<ReleaseReason>) {
        self.in_call(|call| {
            call.regather_followers();
            call.follow_talkers(Vec::new());
            call.call_log().record_call_end(reason);
        });
        let Some(mut call) = self.call.take() else { return };
        self.remember_who_hung_up(&mut call);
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
        self.forget_lost_far_urgency();
        self.notifier().end_conference_subscriptions(|_| true);
        self.subscribers.data_changed();
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    fn forget(&mut self, participant: &Participant) {
        self.routes.role_dialogs.remove(&participant.role_dialog);
        if let Some(media) = &participant.media {
            self.routes.legs.remove(&media.leg);
            self.cx.unkey_leg(self.index, media.leg);
        }
    }
}

impl CallCx<'_, '_> {
    /// 6.3.3.2.4.
    pub(super) fn left(
        &mut self,
        client: ClientId,
        deliberate: bool,
        reason: Option<ReleaseReason>,
    ) -> ControlFlow<Release> {
        let Some(participant) = self.remove_participant(client) else { return Continue(()) };
        if self.call.vehicles.has_place(participant.member) {
            self.vehicle_left(participant.member, deliberate);
            return self.apply_release_policy(client);
        }
        if deliberate {
            self.call.declined.insert(client);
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
    pub(super) fn lost(&mut self, client: ClientId, why: Refusal) -> ControlFlow<Release> {
        let Some(Participant { member, .. }) = self.remove_participant(client) else { return Continue(()) };
        self.record_loss(client, member, &why.cause);
        let is_back = why.is_forgotten();
        self.explain_absence(client, why);
        let leads = client == self.call.initiator.1 && (self.call.setup.is_some() || self.call.broadcast);
        let stays = is_back && !leads && !self.call.present.is_empty() && self.invite_back(member, client);
        if stays { Continue(()) } else { self.apply_release_policy(client) }
    }

    pub(super) fn dismiss_for(&mut self, client: ClientId, why: Refusal) -> ControlFlow<Release> {
        self.drop_for(client, &why.cause)?;
        self.explain_absence(client, why);
        Continue(())
    }

    /// Dismisses a client, which goes on record if it was in the call.
    pub(super) fn drop_for(&mut self, client: ClientId, cause: &str) -> ControlFlow<Release> {
        if let Some(participant) =
            self.call.participants.get(&client).filter(|it| it.media.is_some() && !client.is_console())
        {
            let user = &self.member(participant.member).id;
            let text = format_args!("{user} is dropped from the call: {cause}");
            self.call_log().record_alarm(EventKind::MemberDropped, Some(user), text);
        }
        self.dismiss(client)
    }

    /// 10.1.1.4.4.3: removes one client, which may end the call.
    pub(super) fn dismiss(&mut self, client: ClientId) -> ControlFlow<Release> {
        if self.remove_with_bye(client) { self.apply_release_policy(client) } else { Continue(()) }
    }

    /// 6.3.8.1 items 2 and 3. A chat call stays up for its last participant, who would never be invited back.
    fn apply_release_policy(&mut self, leaver: ClientId) -> ControlFlow<Release> {
        let was_broadcast = self.call.broadcast;
        let prearranged = self.config.kind == GroupKind::Prearranged;
        let needs_initiator = self.call.setup.is_some()
            || was_broadcast
            || (self.config.release_when_initiator_leaves && !self.is_focus(self.call.initiator.0));
        let another_in_trouble = self.state.emergency.raised_by.iter().any(|&member| member != self.call.initiator.0);
        let outlasts_initiator = another_in_trouble && self.call.setup.is_none() && !self.rules().ends_with_either_user;
        // If the call goes on, that is for a user in trouble, whom the others must be able to answer.
        if leaver == self.call.initiator.1 && (outlasts_initiator || !prearranged) {
            self.call.end_broadcast();
        }
        if prearranged && needs_initiator && leaver == self.call.initiator.1 && !outlasts_initiator {
            const REASON: &str = "its initiator left";
            if self.config.release_when_initiator_leaves && !self.is_focus(self.call.initiator.0) {
                self.end_on_every_vehicle(REASON);
            }
            self.release_once_heard(REASON)
        } else if self.call.present.is_empty() {
            self.release_once_heard("everyone left")
        } else if !prearranged && self.has_only_silent_consoles() {
            self.release_once_heard(ONLY_CONSOLES)
        } else if prearranged && self.call.setup.is_none() && self.call.present.len() == 1 && !self.expects_company() {
            self.release_once_heard("only one participant is left")
        } else {
            Continue(())
        }
    }

    pub(super) fn has_only_silent_consoles(&self) -> bool {
        let Call { present, floor, .. } = &*self.call;
        !present.is_empty() && present.values().all(|client| client.is_console()) && floor.talkers().len() == 0
    }

    /// Whether an invited handset is still within the time that it is given to answer by itself.
    fn expects_company(&self) -> bool {
        (self.call.invited() > 0 && self.call.buffering_until.is_some())
            || self.call.awaits_a_vehicle()
            || self.state.awaits_return(self.call)
    }

    /// TNG3, and the floor's timers.
    pub(super) fn expire_call(&mut self) -> ControlFlow<Release> {
        if self.call.ends_at.is_some_and(|at| at <= self.cx.now) {
            match self.rules().expiry_reason {
                Some(reason) => self.release_because(reason),
                None => {
                    const REASON: &str = "it reached its longest duration";
                    self.end_on_every_vehicle(REASON);
                    Break(Release::new(REASON))
                }
            }
        } else {
            self.call.floor.handle_timeout(self.cx.now);
            Continue(())
        }
    }

    /// Ends a call for a reason that its BYE carries.
    pub(super) fn release_because(&mut self, reason: ReleaseReason) -> ControlFlow<Release> {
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
        Break(Release { reason: words.into(), told: Some(reason) })
    }

    /// Returns whether the client had a place.
    pub(super) fn remove_with_bye(&mut self, client: ClientId) -> bool {
        let Some(participant) = self.remove_participant(client) else { return false };
        self.tell(ToParticipating::Release(participant.role_dialog, None));
        true
    }

    pub(super) fn remove_participant(&mut self, client: ClientId) -> Option<Participant> {
        let participant = self.call.participants.remove(&client)?;
        if let Some(media) = &participant.media {
            self.call.present.remove(&media.leg);
            self.call.timings.forget(media.leg);
            self.call.floor.leave(self.cx.now, floor::ParticipantId(media.leg.0));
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
}
