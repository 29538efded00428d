//! Private, first-to-answer and ambient listening calls (11.1).
//!
//! Each runs on a group that is made for it, of its caller and the users called, and dropped when it ends. So places,
//! buffering, the floor and emergencies are the same code as in a group call, and this module holds what differs.

mod ambient;
mod placing;
mod redirection;
mod saved;

use std::collections::VecDeque;

use bodies::info::{AmbientType, ReleaseReason, RequestType, ResponseType};
use bodies::{McpttInfo, SessionType};

pub(super) use self::redirection::Origin;
use self::redirection::Redirected;
pub(super) use self::saved::SavedPrivate;
use super::call::Call;
use super::kind::{Kind, Rules};
use super::{CallCx, Controlling};
use crate::context::Context;
use crate::redirection::Way;

use crate::boundary::{
    ClientId, Commencement, Content, Delivery, ExchangeId, Invitation, PrivateMessage, Progress, ToParticipating, Voice,
};
use crate::config::AnswerMode;
use crate::directory::{GroupIdentities, MemberIndex};
use crate::id::Id;
use crate::keys::require_private_key;
use crate::refusal::{Refusal, require};
use crate::status::{CallKind, Urgency};
use crate::warning::Warning;

/// The caller is the first member of its call's group.
const CALLER: MemberIndex = MemberIndex::Listed(0);

/// Past this many, the oldest emergency between two users is forgotten.
const KEPT_EMERGENCIES: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum CallType {
    OneToOne,
    FirstToAnswer,
    Ambient(AmbientType),
}

pub(super) struct Private {
    kind: CallType,
    floor_control: bool,
    commencement: Commencement,
    called_alias: Option<Id>,
    /// The caller's, if its profile lets it be passed on.
    location: Option<Vec<u8>>,
    answerer: Option<MemberIndex>,
    /// The caller has been refused, so the call changes nothing between its users.
    refused: bool,
    redirected: Redirected,
}

/// Pairs of users whose last call ended with its emergency uncancelled (11.1.1.4.2 step 9).
#[derive(Default)]
pub(super) struct PrivateEmergencies {
    pub(super) pairs: VecDeque<[Id; 2]>,
}

impl PrivateEmergencies {
    pub(super) fn forget(&mut self, one: &Id, other: &Id) {
        let ends = pair(one, other);
        self.pairs.retain(|known| *known != ends);
    }

    pub(super) fn note_end(&mut self, group: &GroupIdentities, private: &Private, urgency: Urgency) {
        let only_callee = (group.members.len() == 2).then_some(MemberIndex::Listed(1));
        let counts = !private.refused && private.ambient().is_none();
        if let Some(callee) = private.answerer.or(only_callee).filter(|_| counts) {
            let ends = pair(group.member(CALLER), group.member(callee));
            self.pairs.retain(|known| *known != ends);
            self.pairs.extend((urgency == Urgency::Emergency).then_some(ends));
            self.pairs.drain(..self.pairs.len().saturating_sub(KEPT_EMERGENCIES));
        }
    }
}

impl Kind {
    pub(super) fn private(&self) -> Option<&Private> {
        if let Self::Private(private) = self { Some(private) } else { None }
    }
}

fn pair(a: &Id, b: &Id) -> [Id; 2] {
    [a.min(b), a.max(b)].map(Id::clone)
}

impl Private {
    pub(super) fn rules(&self) -> Rules {
        let is_ambient = self.ambient().is_some();
        Rules {
            is_standing: false,
            leads_merged_calls: false,
            joins_vehicles: false,
            has_floor_control: self.floor_control,
            // Listening always replaces other listening.
            may_be_barred: !is_ambient,
            relays_replies: true,
            ends_with_either_user: true,
            has_private_emergency: true,
            // No one may be listened to for a moment longer than was asked.
            may_linger: !is_ambient,
            survives_restart: !is_ambient,
            expiry_reason: is_ambient.then_some(ReleaseReason::PrivateCallExpiry),
        }
    }

    pub(super) fn call_kind(&self) -> CallKind {
        match self.kind {
            CallType::OneToOne => CallKind::Private,
            CallType::FirstToAnswer => CallKind::FirstToAnswer,
            CallType::Ambient(_) => CallKind::AmbientListening,
        }
    }

    /// 11.1.1.4.1 and 11.1.6.4.1: what an invitation to this call says.
    pub(super) fn describe(&self, invitation: &mut Invitation) {
        let Content { info, location, .. } = &mut invitation.content;
        let (session_type, forced) = match self.kind {
            CallType::OneToOne => (SessionType::Private, self.commencement.forced),
            CallType::FirstToAnswer => (SessionType::FirstToAnswer, Some(AnswerMode::Manual)),
            CallType::Ambient(ambient) => {
                info.ambient_listening_type = Some(ambient);
                (SessionType::AmbientListening, Some(AnswerMode::Automatic))
            }
        };
        info.session_type = Some(session_type);
        // One handset takes a private call without this for an emergency.
        info.called_party_id = Some(invitation.user.to_string());
        info.called_functional_alias_uri = self.called_alias.as_ref().map(Id::to_string);
        info.call_to_functional_alias_ind = self.called_alias.as_ref().map(|_| true);
        self.redirected.describe(info);
        *location = location.take().or_else(|| self.location.clone());
        invitation.commencement = Commencement { asked: self.commencement.asked.filter(|_| forced.is_none()), forced };
    }

    /// The caller of a first-to-answer call is told of progress, not that one of many rings.
    pub(super) fn as_told(&self, progress: Progress) -> Progress {
        // Whoever announces a transfer needs what the target's own 200 says.
        let must_wait = progress == Progress::Unconfirmed && self.redirected.announces_transfer();
        if self.kind == CallType::FirstToAnswer || must_wait { Progress::Proceeding } else { progress }
    }

    pub(super) fn origin(&self) -> &Origin {
        &self.redirected.origin
    }

    /// The user called is not of the caller's choosing.
    pub(super) fn is_redirected(&self) -> bool {
        self.redirected.forwarded || self.redirected.origin.transferred
    }

    /// The dialog that a transfer can replace, for the 200 to the user who announces it.
    pub(super) fn named_dialog(&self, joins: bool) -> Option<String> {
        if joins { &self.redirected.named } else { &self.redirected.named_anew }.clone()
    }

    pub(super) fn refusal_for_caller(&self, best: &Refusal) -> Refusal {
        // 11.1.6.4.2.
        let is_hidden = self.ambient().is_some() && best.warning.is_none() && best.status != 404;
        Refusal { status: if is_hidden { 480 } else { best.status }, ..best.clone() }
    }

    pub(super) fn note_refused(&mut self) {
        self.refused = true;
    }

    /// The users at the other end of the call from `member`.
    pub(super) fn other_ends<'a>(
        &self,
        group: &'a GroupIdentities,
        member: MemberIndex,
    ) -> impl Iterator<Item = &'a Id> {
        let (caller, called) = group.members.split_at(1);
        let called = self.answerer.map_or(called, |answerer| std::slice::from_ref(group.member(answerer)));
        if member == CALLER { called } else { caller }.iter()
    }

    /// Who answered a first-to-answer call, and the key in their answer.
    pub(super) fn first_answerer(&self, group: &GroupIdentities, call: &Call) -> Option<(Id, Option<String>)> {
        let answerer = self.answerer.filter(|_| self.kind == CallType::FirstToAnswer)?;
        let participant = call.participants.values().find(|participant| participant.member == answerer)?;
        Some((group.member(answerer).clone(), participant.media.as_ref()?.voice.key_mgmt.clone()))
    }
}

impl CallCx<'_, '_> {
    /// 11.1.1.4.2: the first answer wins. Every other invitation ends now, so a second answer finds no place.
    pub(super) fn settle_on(&mut self, winner: ClientId) {
        let Kind::Private(private) = &mut self.state.kind else { return };
        private.answerer = self.call.participants.get(&winner).map(|participant| participant.member);
        let losers = self
            .call
            .participants
            .keys()
            .copied()
            .filter(|&client| client != winner && client != self.call.initiator.1);
        for loser in losers.collect::<Vec<_>>() {
            if let Some(participant) = self.remove_participant(loser) {
                self.tell(ToParticipating::Release(participant.role_dialog, Some(ReleaseReason::NotSelected)));
            }
        }
        self.begin_listening();
    }

    /// A key in the answer to a first-to-answer call makes its voice protected, so it can no longer be repacked.
    pub(super) fn protect_if_keyed(&mut self, answer: &Voice) -> Result<(), Refusal> {
        let may_key = self.state.kind.private().is_some_and(|private| private.kind == CallType::FirstToAnswer);
        if may_key {
            let has_key = answer.key_mgmt.is_some() || self.call.voice.key_mgmt.is_some();
            require_private_key(&self.cx.directory.config, has_key)?;
        }
        if !may_key || answer.key_mgmt.is_none() || self.call.voice.protected {
            return Ok(());
        }
        let coding = |voice: &Voice| voice.formats.first().map(|format| (format.payload_type, format.packing));
        require(coding(answer) == coding(&self.call.voice), || {
            Refusal::new(488, "11.1.1.4.2", "the answer is encrypted, and uses another payload type or packing")
        })?;
        self.call.voice.protected = true;
        self.call
            .participants
            .values_mut()
            .filter_map(|participant| participant.media.as_mut())
            .for_each(|media| media.voice.protected = true);
        Ok(())
    }
}

impl Controlling {
    /// 11.1.5.4, 11.1.7.4, 11.1.8.4 and 11.1.9.4: passes a request about a private call, or the reply to one, to the
    /// other user.
    pub(super) fn relay_private_message(
        &self,
        cx: &mut Context,
        exchange: ExchangeId,
        message: PrivateMessage,
    ) -> Result<ToParticipating, Refusal> {
        let PrivateMessage { features, targets, info: asked } = message;
        let clause = match (asked.request_type, asked.response_type) {
            (Some(RequestType::RemotelyInitiatedPrivateCall), _)
            | (None, Some(ResponseType::RemotelyInitiatedPrivateCall)) => "11.1.7.4",
            (Some(RequestType::TransferPrivateCall), _) | (None, Some(ResponseType::TransferPrivateCall)) => "11.1.8.4",
            (Some(RequestType::ForwardPrivateCall), _) | (None, Some(ResponseType::ForwardPrivateCall)) => "11.1.9.4",
            _ => "11.1.5.4",
        };
        features.require_icsi(clause)?;
        let [user] = <[Id; 1]>::try_from(targets).map_err(|_| {
            Refusal::new(403, clause, "the MESSAGE must name one user").warning(Warning::NO_CALLED_PARTY)
        })?;
        let mut info = McpttInfo { request_uri: Some(user.to_string()), ..super::remote::relayable(&asked) };
        match (Way::asked_by(&asked), &asked.redirection) {
            (Some(way), _) => self.direct_redirection(cx, (way, &user), &asked, &mut info)?,
            (None, Some(said)) => {
                info.redirection = crate::redirection::with(|it| {
                    (it.transfer_outcome, it.forwarding_outcome) = (said.transfer_outcome, said.forwarding_outcome);
                });
            }
            (None, None) => {}
        }
        let content = Content { info, ..Content::default() };
        Ok(ToParticipating::Deliver(Box::new(Delivery { user, client: None, content, exchange: Some(exchange) })))
    }
}
