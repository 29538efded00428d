//! When the initiator of a prearranged call is answered (10.1.1.4.2, 6.3.3.3).

use std::collections::BTreeSet;
use std::ops::ControlFlow::{self, Break, Continue};
use std::time::Instant;

use bodies::McpttInfo;
use contract::LegId;

use super::CallCx;
use super::floor_control::Entry;
use super::release::Release;
use crate::boundary::{ClientId, Progress, ToParticipating};
use crate::config::{Right, WithoutRequired};
use crate::directory::MemberIndex;
use crate::refusal::Refusal;
use crate::status::Urgency;
use crate::warning::Warning;

#[derive(Default)]
pub(super) struct Setup {
    /// Affiliated required members who have not answered.
    missing: BTreeSet<MemberIndex>,
    /// TNG1.
    pub(super) required_until: Option<Instant>,
    /// The latest refusal by a missing member.
    required_refusal: Option<(MemberIndex, u16)>,
    /// The refusal that says most, for the initiator if no one answers.
    best_refusal: Option<Refusal>,
    /// What invited clients have said in their 200s (6.3.3.2.3.2 step 7).
    warnings: BTreeSet<Warning>,
    someone_left_out: bool,
    unconfirmed: bool,
    relayed: Option<Progress>,
}

enum Verdict {
    Wait,
    Answer { unconfirmed: bool },
    Refuse(Refusal),
}

impl Setup {
    pub(super) fn arrived(&mut self, member: MemberIndex) {
        self.missing.remove(&member);
    }

    pub(super) fn awaits_required(&self) -> bool {
        self.required_until.is_some()
    }

    /// One that promises an INFO, or says that a call was joined, would be untrue of the initiator's own dialog.
    fn warned(&mut self, warning: Warning) {
        self.warnings.extend(Some(warning).filter(|it| ![Warning::INFO_PENDING, Warning::SESSION_EXISTS].contains(it)));
    }

    pub(super) fn refused(&mut self, member: MemberIndex, refusal: Refusal) {
        if self.missing.contains(&member) {
            self.required_refusal = Some((member, refusal.status));
        }
        let rank = |refusal: &Refusal| {
            let is_forwarded = refusal.warning == Some(Warning::FORWARDED);
            (is_forwarded, refusal.status >= 600, refusal.status != 480, refusal.warning.is_some())
        };
        if self.best_refusal.as_ref().is_none_or(|best| rank(&refusal) > rank(best)) {
            self.best_refusal = Some(refusal);
        }
    }

    /// The initiator is told once that the call progresses, and once that it rings.
    pub(super) fn should_relay(&mut self, progress: Progress) -> bool {
        self.unconfirmed |= progress == Progress::Unconfirmed;
        let news =
            progress != Progress::Unconfirmed && ![Some(progress), Some(Progress::Ringing)].contains(&self.relayed);
        if news {
            self.relayed = Some(progress);
        }
        news
    }
}

impl CallCx<'_, '_> {
    /// 10.1.1.4.2 step 14g.
    pub(super) fn begin_setup(&mut self, initiator: MemberIndex) {
        let affiliated = self.state.affiliated.keys().copied();
        // No vehicle waits for another, so only the caller's own waits for required members.
        let is_awaited = |&index: &MemberIndex| index != initiator && self.member(index).required;
        let missing: BTreeSet<_> = affiliated.filter(is_awaited).filter(|_| !self.call.vehicles.is_from_afar).collect();
        // 10.1.1.5.2.2 has no TNG1: the temporary group's own server runs that. A patch's does not, so its groups do.
        let waits_for_all = initiator == MemberIndex::Upstream
            && self.state.regrouped.is_none()
            && self.state.emergency.urgency == Urgency::Normal;
        let limit =
            if waits_for_all { self.cx.directory.config.no_answer_timeout } else { self.config.required_timeout };
        let required_until = (!missing.is_empty()).then(|| self.cx.now + limit);
        let someone_left_out = self.invite_those_who_did_not_decline();
        // 10.1.1.5.2.2: the 183 that reports required members is the only one.
        let reports_required =
            initiator == MemberIndex::Upstream && self.config.members.iter().any(|member| member.required);
        let relayed = reports_required.then_some(Progress::Proceeding);
        self.call.setup = Some(Setup { missing, required_until, someone_left_out, relayed, ..Setup::default() });
    }

    pub(super) fn warned(&mut self, warning: Warning) {
        self.call.setup.iter_mut().for_each(|setup| setup.warned(warning));
    }

    pub(super) fn advance_setup(&mut self) -> ControlFlow<Release> {
        let Some(setup) = &mut self.call.setup else { return Continue(()) };
        setup.required_until = setup.required_until.filter(|&until| until > self.cx.now && !setup.missing.is_empty());
        match self.judge_setup() {
            Verdict::Wait => {}
            Verdict::Answer { unconfirmed } => self.answer_initiator(unconfirmed),
            Verdict::Refuse(refusal) => return Break(self.refuse_initiator(refusal)),
        }
        Continue(())
    }

    fn judge_setup(&self) -> Verdict {
        let Some(setup) = &self.call.setup else {
            return Verdict::Wait;
        };
        let answered = self.call.present.len().saturating_sub(1);
        let invited = self.call.awaited()
            + usize::from(
                self.call.vehicles.is_retrying()
                    || self.state.kind.adhoc().is_some_and(|it| it.is_searching(self.cx.now)),
            );
        let needed = self.needed_to_start();
        let abandons = self.config.without_required == WithoutRequired::Abandon && !setup.missing.is_empty();
        if abandons
            && let Some((member, status)) = setup.required_refusal
            && !self.call.participants.values().any(|participant| participant.member == member)
        {
            return Verdict::Refuse(self.abandoned(status, member));
        }
        if setup.required_until.is_some() && invited > 0 {
            return Verdict::Wait;
        }
        let enough = answered >= needed && answered + invited > 0;
        let buffers = setup.unconfirmed && setup.missing.is_empty() && self.call.buffering_until.is_some();
        // Only the callee can tell whether it can open the call's key, and the caller must hear its 136.
        let buffers = buffers && !(self.call.voice.key_mgmt.is_some() && self.cx.directory.config.keys.is_some());
        match setup.missing.first() {
            Some(&member) if abandons && (enough || invited == 0) => Verdict::Refuse(self.abandoned(480, member)),
            _ if enough => Verdict::Answer { unconfirmed: answered == 0 },
            _ if invited == 0 => Verdict::Refuse(self.unanswered(answered, setup)),
            _ if buffers && needed <= 1 => Verdict::Answer { unconfirmed: true },
            _ => Verdict::Wait,
        }
    }

    /// A vehicle answers as one, for all who are affiliated there.
    fn needed_to_start(&self) -> usize {
        match (self.config.min_to_start, self.call.joined_vehicles().count()) {
            _ if self.call.vehicles.is_from_afar => 1,
            (needed, 0) => needed,
            (needed, vehicles) => {
                (needed + vehicles).saturating_sub(self.state.fleet.elsewhere.len()).clamp(needed.min(1), needed)
            }
        }
    }

    fn abandoned(&self, status: u16, member: MemberIndex) -> Refusal {
        Refusal::new(status, "6.3.3.3", format!("{} is required and did not answer", self.member(member).id))
            .warning(Warning::ABANDONED_WITHOUT_REQUIRED)
            .setting("group.required")
    }

    fn unanswered(&self, answered: usize, setup: &Setup) -> Refusal {
        let (clause, needed) = ("10.1.1.4.2", self.config.min_to_start);
        match &setup.best_refusal {
            _ if answered > 0 => Refusal::new(480, clause, format!("{answered} answered, and a call needs {needed}"))
                .setting("group.min_to_start"),
            Some(best) => self.state.kind.refusal_for_caller(best),
            None => self.read().no_one_found(self.cx.now).unwrap_or_else(|| {
                Refusal::new(480, clause, format!("no other member is affiliated to {}", self.config.id))
            }),
        }
    }

    pub(super) fn answer_initiator(&mut self, unconfirmed: bool) {
        let Some(setup) = self.call.setup.take() else { return };
        let (member, initiator) = self.call.initiator;
        let has_rung = setup.relayed == Some(Progress::Ringing);
        let waits = |&(leg, &client): &(&LegId, &ClientId)| {
            client != initiator && self.call.floor.participant(floor::ParticipantId(leg.0)).is_none()
        };
        let others: Vec<_> = self.call.present.iter().filter(waits).map(|(_, &client)| client).collect();
        let mut warnings = setup.warnings;
        if !setup.missing.is_empty() {
            warnings.insert(Warning::PROCEEDED_WITHOUT_REQUIRED);
            self.owe_list_of_absent(member);
        }
        if setup.someone_left_out {
            warnings.insert(Warning::TOO_MANY_PARTICIPANTS);
        }
        if !has_rung {
            self.call_log().note_call_access();
        }
        self.accept(initiator, Entry::Joining(floor::Entry::Originator), warnings.into_iter().collect(), unconfirmed);
        for client in others {
            self.enter_floor(client, Entry::INVITED);
        }
    }

    /// The end of 6.3.3.3: an initiator with the right to know is told who has not answered.
    fn owe_list_of_absent(&mut self, initiator: MemberIndex) {
        if !self.read().has_right(initiator, Right::ToReceiveNonAcknowledgedUsersInformation) {
            return;
        }
        let present: BTreeSet<_> = self.call.present.keys().filter_map(|&leg| self.call.member_on(leg)).collect();
        let absent = self.state.affiliated.keys().filter(|member| !present.contains(member));
        let users: Vec<_> = absent.map(|member| self.member(*member).id.clone()).collect();
        if let Some(participant) = self.call.participants.get_mut(&self.call.initiator.1).filter(|_| !users.is_empty())
        {
            participant.owed.info.push(McpttInfo { non_acknowledged_users: users, ..McpttInfo::default() });
        }
    }

    fn refuse_initiator(&mut self, refusal: Refusal) -> Release {
        let cause = refusal.cause.clone();
        self.state.kind.note_caller_refused();
        if let Some(participant) = self.remove_participant(self.call.initiator.1) {
            self.tell(ToParticipating::Refuse(participant.role_dialog, refusal));
        }
        Release::new(cause)
    }
}
