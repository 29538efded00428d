//! Private, first-to-answer and ambient listening calls (11.1).
//!
//! Each runs on a group that is made for it, of its caller and the users called, and dropped when it ends. So places,
//! buffering, the floor and emergencies are the same code as in a group call, and this module holds what differs.

mod ambient;
mod placing;
mod saved;

use std::collections::{BTreeMap, VecDeque};

use bodies::info::{AmbientType, ReleaseReason, RequestType, ResponseType};
use bodies::{McpttInfo, SessionType};

pub(super) use self::saved::SavedPrivate;
use super::temporary::member_of;
use super::{GroupCx, GroupState};
use crate::boundary::{
    ClientId, Commencement, Content, Delivery, ExchangeId, Invitation, PrivateMessage, Progress, ToParticipating, Voice,
};
use crate::config::{AnswerMode, Group};
use crate::directory::{GroupIndex, MemberIndex};
use crate::refusal::{Refusal, require};
use crate::status::{CallKind, Urgency};
use crate::warning::Warning;

/// The caller is the first member of its call's group.
const CALLER: MemberIndex = MemberIndex::Listed(0);

/// Past this many, the oldest emergency between two users is forgotten.
const KEPT_EMERGENCIES: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    OneToOne,
    FirstToAnswer,
    Ambient(AmbientType),
}

pub(super) struct Private {
    kind: Kind,
    floor_control: bool,
    commencement: Commencement,
    called_alias: Option<String>,
    /// The caller's, if its profile lets it be passed on.
    location: Option<Vec<u8>>,
    answerer: Option<MemberIndex>,
    /// The caller has been refused, so the call changes nothing between its users.
    pub(super) refused: bool,
}

pub(super) struct PrivateCalls {
    calls: BTreeMap<GroupIndex, (Group, GroupState)>,
    /// Above any index that a group of the site can have.
    next_index: usize,
    /// Pairs of users whose last call ended with its emergency uncancelled (11.1.1.4.2 step 9).
    pub(super) emergencies: VecDeque<[String; 2]>,
}

impl PrivateCalls {
    pub(super) fn new() -> Self {
        Self { calls: BTreeMap::new(), next_index: 1 << 24, emergencies: VecDeque::new() }
    }

    /// An index that no group has had.
    pub(super) fn take_index(&mut self) -> GroupIndex {
        self.next_index += 1;
        GroupIndex(self.next_index - 1)
    }

    pub(super) fn get_mut(&mut self, index: GroupIndex) -> Option<(&Group, &mut GroupState)> {
        self.calls.get_mut(&index).map(|(group, state)| (&*group, state))
    }

    pub(super) fn get(&self, index: GroupIndex) -> Option<(&Group, &GroupState)> {
        self.calls.get(&index).map(|(group, state)| (group, state))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&Group, &GroupState)> {
        self.calls.values().map(|(group, state)| (group, state))
    }

    pub(super) fn states(&self) -> impl Iterator<Item = (GroupIndex, &GroupState)> {
        self.calls.iter().map(|(&index, (_, state))| (index, state))
    }

    /// Returns whether `index` was a private call that is now over.
    pub(super) fn remove_if_ended(&mut self, index: GroupIndex) -> bool {
        let ended = self.calls.extract_if(index..=index, |_, (_, state)| state.call.is_none()).next();
        let Some((_, (group, state))) = ended else { return false };
        let only_callee = (group.members.len() == 2).then_some(MemberIndex::Listed(1));
        let private = state.private.filter(|private| !private.refused && !matches!(private.kind, Kind::Ambient(_)));
        if let Some(callee) = private.and_then(|private| private.answerer.or(only_callee)) {
            let ends = pair(&member_of(&group, CALLER).id, &member_of(&group, callee).id);
            self.emergencies.retain(|known| *known != ends);
            self.emergencies.extend((state.emergency.urgency == Urgency::Emergency).then_some(ends));
            self.emergencies.drain(..self.emergencies.len().saturating_sub(KEPT_EMERGENCIES));
        }
        true
    }
}

fn pair(a: &str, b: &str) -> [String; 2] {
    [a.min(b), a.max(b)].map(str::to_owned)
}

impl Private {
    pub(super) fn call_kind(&self) -> CallKind {
        match self.kind {
            Kind::OneToOne => CallKind::Private,
            Kind::FirstToAnswer => CallKind::FirstToAnswer,
            Kind::Ambient(_) => CallKind::AmbientListening,
        }
    }

    /// 11.1.1.4.1 and 11.1.6.4.1: what an invitation to this call says.
    pub(super) fn describe(&self, invitation: &mut Invitation) {
        let Content { info, location, .. } = &mut invitation.content;
        let (session_type, forced) = match self.kind {
            Kind::OneToOne => (SessionType::Private, self.commencement.forced),
            Kind::FirstToAnswer => (SessionType::FirstToAnswer, Some(AnswerMode::Manual)),
            Kind::Ambient(ambient) => {
                info.ambient_listening_type = Some(ambient);
                (SessionType::AmbientListening, Some(AnswerMode::Automatic))
            }
        };
        info.session_type = Some(session_type);
        // One handset takes a private call without this for an emergency.
        info.called_party_id = Some(invitation.user.clone());
        info.called_functional_alias_uri.clone_from(&self.called_alias);
        info.call_to_functional_alias_ind = self.called_alias.as_ref().map(|_| true);
        *location = location.take().or_else(|| self.location.clone());
        invitation.commencement = Commencement { asked: self.commencement.asked.filter(|_| forced.is_none()), forced };
    }

    /// The caller of a first-to-answer call is told of progress, not that one of many rings.
    pub(super) fn as_told(&self, progress: Progress) -> Progress {
        if self.kind == Kind::FirstToAnswer { Progress::Proceeding } else { progress }
    }
}

impl<'a> GroupCx<'a, '_> {
    pub(super) fn has_floor_control(&self) -> bool {
        self.state.private.as_ref().is_none_or(|private| private.floor_control)
    }

    /// The users at the other end of a private call from `member`.
    pub(super) fn other_ends(&self, member: MemberIndex) -> impl Iterator<Item = &'a str> + use<'a> {
        let (caller, called) = self.config.members.split_at(1);
        let answerer = self.state.private.as_ref().and_then(|private| private.answerer);
        let called = answerer.map_or(called, |answerer| std::slice::from_ref(self.member(answerer)));
        if member == CALLER { called } else { caller }.iter().map(|member| member.id.as_str())
    }

    /// A called user has several handsets. All ring, and the first to answer has the call.
    pub(super) fn forked(&mut self, participant: ClientId, clients: &[ClientId]) {
        if let Some(participant) = self.remove_participant(participant) {
            clients.iter().for_each(|&client| self.invite(participant.member, Some(client)));
        }
    }

    /// 11.1.1.4.2: the first answer wins. Every other invitation ends now, so a second answer finds no place.
    pub(super) fn settle_on(&mut self, winner: ClientId) {
        let (Some(private), Some(call)) = (&mut self.state.private, &self.state.call) else { return };
        private.answerer = call.participants.get(&winner).map(|participant| participant.member);
        let losers = call.participants.keys().copied().filter(|&client| client != winner && client != call.initiator.1);
        for loser in losers.collect::<Vec<_>>() {
            if let Some(participant) = self.remove_participant(loser) {
                self.tell(ToParticipating::Release(participant.role_dialog, Some(ReleaseReason::NotSelected)));
            }
        }
        self.begin_listening();
    }

    /// A key in the answer to a first-to-answer call makes its voice protected, so it can no longer be repacked.
    pub(super) fn protect_if_keyed(&mut self, answer: &Voice) -> Result<(), Refusal> {
        let may_key = self.state.private.as_ref().is_some_and(|private| private.kind == Kind::FirstToAnswer);
        let keys = may_key && answer.key_mgmt.is_some();
        let Some(call) = self.state.call.as_mut().filter(|call| keys && !call.voice.protected) else { return Ok(()) };
        let coding = |voice: &Voice| voice.formats.first().map(|format| (format.payload_type, format.packing));
        require(coding(answer) == coding(&call.voice), || {
            Refusal::new(488, "11.1.1.4.2", "the answer is encrypted, and uses another payload type or packing")
        })?;
        call.voice.protected = true;
        call.participants
            .values_mut()
            .filter_map(|participant| participant.media.as_mut())
            .for_each(|media| media.voice.protected = true);
        Ok(())
    }

    /// Who answered a first-to-answer call, and the key in their answer.
    pub(super) fn first_answerer(&self) -> Option<(String, Option<String>)> {
        let answerer = self.state.private.as_ref().filter(|private| private.kind == Kind::FirstToAnswer)?.answerer?;
        let participant =
            self.state.call.as_ref()?.participants.values().find(|participant| participant.member == answerer)?;
        Some((self.member(answerer).id.clone(), participant.media.as_ref()?.voice.key_mgmt.clone()))
    }

    /// Ends a private call for a reason that its BYE carries.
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
}

/// 11.1.5.4 and 11.1.7.4: passes a call-back or a remote initiation, or the reply to one, to the other user.
pub(super) fn relay(exchange: ExchangeId, message: PrivateMessage) -> Result<ToParticipating, Refusal> {
    let PrivateMessage { features, targets, info } = message;
    let is_remote = info.request_type == Some(RequestType::RemotelyInitiatedPrivateCall)
        || info.response_type == Some(ResponseType::RemotelyInitiatedPrivateCall);
    let clause = if is_remote { "11.1.7.4" } else { "11.1.5.4" };
    features.require_icsi(clause)?;
    let [user] = <[String; 1]>::try_from(targets)
        .map_err(|_| Refusal::new(403, clause, "the MESSAGE must name one user").warning(Warning::NO_CALLED_PARTY))?;
    let info = McpttInfo { request_uri: Some(user.clone()), ..super::remote::relayable(&info) };
    let content = Content { info, ..Content::default() };
    Ok(ToParticipating::Deliver(Box::new(Delivery { user, client: None, content, exchange: Some(exchange) })))
}
