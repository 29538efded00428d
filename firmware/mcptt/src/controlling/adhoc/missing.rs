//! Who was asked into an ad hoc call and is not hearing it, and why: for the caller, the operator and the record.

use std::time::{Duration, Instant};

use bodies::{McpttInfo, conference};

use crate::boundary::ToParticipating;
use crate::config::Right;
use crate::controlling::{CallCx, Controlling, GroupRef};
use crate::directory::{Directory, MemberIndex};
use crate::group_keys::{GroupKeys, LACKS_KEY};
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::{self, AbsenceReason, EventKind};

const CLAUSE: &str = "17.4.2.1.1";
/// An invitation that is still open after this is reported, as when TNG1 expires.
const TIME_TO_ANSWER: Duration = Duration::from_secs(5);
/// How many are named in one line of the record.
const MOST_NAMED: usize = 5;

impl GroupRef<'_> {
    /// `None` for one who is in the call, or is not wanted there.
    fn why_absent(&self, now: Instant, member: MemberIndex) -> Option<Refusal> {
        let (adhoc, call) = (self.state.kind.adhoc().filter(|adhoc| adhoc.is_wanted(member))?, self.call?);
        let clients = || self.state.affiliated.get(&member).into_iter().flat_map(|clients| clients.keys().copied());
        if clients().any(|client| call.participants.get(&client).is_some_and(|it| it.media.is_some())) {
            return None;
        }
        let has_left = clients().any(|client| call.declined.contains(&client));
        let of_handset = || clients().find_map(|client| self.absence_of(now, self.member_id(member), client));
        let why = adhoc.obstacle(member).filter(|_| !has_left).cloned().or_else(of_handset)?;
        // An ad hoc group has no settings of its own.
        Some(Refusal { setting: why.setting.filter(|&key| key != "group.max_participants"), ..why })
    }

    fn why_not_hearing(&self, keys: &GroupKeys, now: Instant, member: MemberIndex) -> Option<Refusal> {
        self.why_absent(now, member).or_else(|| {
            let clients = self.state.affiliated.get(&member)?.keys();
            let mut legs = clients.filter_map(|client| Some(self.call?.participants.get(client)?.media.as_ref()?.leg));
            legs.any(|leg| keys.lacks_key(leg))
                .then(|| Refusal::new(0, CLAUSE, LACKS_KEY).absence(AbsenceReason::Media))
        })
    }

    fn adhoc_members(&self) -> impl Iterator<Item = MemberIndex> + use<> {
        (0..self.state.kind.adhoc().map_or(0, |adhoc| adhoc.invitees.len())).map(MemberIndex::Listed)
    }

    pub(in crate::controlling) fn report_missing(&self, keys: &GroupKeys, now: Instant) -> Vec<status::Missing> {
        let describe = |member| {
            let why = self.why_not_hearing(keys, now, member)?;
            let (user, setting) = (self.member_id(member).to_string(), why.setting.map(str::to_owned));
            Some(status::Missing { user, reason: why.absence_reason(), cause: why.cause, setting })
        };
        let agencies = self.state.kind.adhoc().into_iter().flat_map(|adhoc| &adhoc.agencies);
        let unasked = agencies.filter_map(|agency| {
            let why = agency.trouble.as_ref()?;
            let (reason, setting) = (why.absence_reason(), why.setting.map(str::to_owned));
            Some(status::Missing { user: agency.domain.clone(), reason, cause: why.cause.clone(), setting })
        });
        self.adhoc_members().filter_map(describe).chain(unasked).collect()
    }

    pub(in crate::controlling) fn report_criteria(&self) -> Option<String> {
        Some(self.state.kind.adhoc()?.criteria.as_ref()?.text.clone())
    }

    /// What the caller's roster has besides those who are in the call. One who has hung up simply leaves it.
    pub(in crate::controlling) fn absent_from_roster(
        &self,
        now: Instant,
        subscriber: MemberIndex,
    ) -> Vec<conference::User> {
        let describe = |member| {
            let (why, call) = (self.why_absent(now, member)?, self.call?);
            let clients = || self.state.affiliated.get(&member).into_iter().flat_map(|clients| clients.keys());
            if clients().any(|&client| call.declined.contains(&client) && call.absences.has_joined(client)) {
                return None;
            }
            let status = match clients().find_map(|client| call.participants.get(client)) {
                Some(invited) if invited.has_rung => conference::EndpointStatus::Alerting,
                Some(_) => conference::EndpointStatus::DialingOut,
                None => conference::EndpointStatus::Disconnected,
            };
            let reason = (status == conference::EndpointStatus::Disconnected).then_some(why.cause);
            let id = self.member_id(member).to_string();
            Some(conference::User { entity: id.clone(), endpoint: id, status, reason, ..conference::User::default() })
        };
        self.adhoc_members().filter(|_| self.is_caller(subscriber)).filter_map(describe).collect()
    }
}

impl CallCx<'_, '_> {
    /// Tells of each absence once, and again if its reason changes.
    pub(super) fn report_missing(&mut self) {
        let (now, mut missing, mut news) = (self.cx.now, Vec::new(), Vec::new());
        for (at, member) in self.read().adhoc_members().enumerate() {
            let why = self.read().why_not_hearing(self.cx.group_keys, now, member);
            let mut clients = self.state.affiliated.get(&member).into_iter().flat_map(|clients| clients.keys());
            let is_invited = clients.clone().any(|client| self.call.participants.contains_key(client));
            let has_hung_up = clients.any(|&it| self.call.declined.contains(&it) && self.call.absences.has_joined(it));
            let Some(invitee) = self.state.kind.adhoc_mut().map(|adhoc| &mut adhoc.invitees[at]) else { return };
            let Some(why) = why.filter(|_| !has_hung_up) else {
                (invitee.since, invitee.told) = (None, None);
                continue;
            };
            let is_early = now < *invitee.since.get_or_insert(now) + TIME_TO_ANSWER && is_invited;
            if is_early || self.call.setup.is_some() {
                continue;
            }
            // A handset that is invited again and again is silent in between, whatever it answers.
            let reason = why.absence_reason();
            if invitee.told.is_none_or(|told| told != reason && !is_invited) {
                invitee.told = Some(reason);
                news.push((self.member_id(member), why));
            }
            missing.push(self.member_id(member).to_string());
        }
        if !news.is_empty() {
            self.subscribers.roster_changed();
            self.record_missing(&news);
            self.tell_caller_of(missing);
        }
    }

    fn record_missing(&mut self, news: &[(&Id, Refusal)]) {
        let caller = &self.member(self.call.initiator.0).id;
        for (user, why) in news.iter().take(MOST_NAMED) {
            let cause = format!("{user} was asked into {}, and is not hearing it: {}", self.config.id, why.cause);
            let entry = Refusal { status: 0, cause, ..why.clone() };
            self.cx.journal.floor_trouble(self.cx.now, caller, "INVITE", &entry);
            let text = format_args!("{user} was asked for, and is not hearing the call: {}", why.cause);
            self.call_log().record_alarm(EventKind::Gateway, Some(user.as_str()), text);
        }
        if let Some(more) = news.len().checked_sub(MOST_NAMED).filter(|&more| more > 0) {
            self.call_log().record_alarm(
                EventKind::Gateway,
                None,
                format_args!("{more} more are not hearing the call"),
            );
        }
    }

    /// As at the end of 6.3.3.3.
    fn tell_caller_of(&mut self, mut users: Vec<String>) {
        users.truncate(crate::adhoc::MAX_PARTICIPANTS);
        let info = McpttInfo { non_acknowledged_users: users, ..McpttInfo::default() };
        let may_know = self.read().has_right(self.call.initiator.0, Right::ToRecvAdhocGroupCallParticipantsInfo);
        let own = self
            .call
            .participants
            .values()
            .filter(|it| may_know && it.member == self.call.initiator.0 && it.media.is_some());
        for participant in own {
            self.cx.roles.tell_participating(ToParticipating::Info(participant.role_dialog, Box::new(info.clone())));
        }
    }
}

impl Controlling {
    /// The ad hoc calls that a user was asked into and is not hearing.
    pub(crate) fn adhoc_absences(
        &self,
        directory: &Directory,
        keys: &GroupKeys,
        now: Instant,
        user: &Id,
    ) -> Vec<(Id, Refusal)> {
        let groups = self.groups.made().filter_map(|(index, ..)| self.groups.get(directory, index));
        let explain = |group: GroupRef| {
            let member = MemberIndex::Listed(*group.state.kind.adhoc()?.positions.get(user)?);
            Some((group.id().clone(), group.why_not_hearing(keys, now, member)?))
        };
        groups.filter_map(explain).collect()
    }
}
