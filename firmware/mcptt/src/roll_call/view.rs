//! What the operator is shown of a roll call. Field names are the command line's JSON. Text may be a handset's, so
//! escape it before showing it.

use std::time::{Duration, Instant, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::answers::may_press_by_itself;
use super::{Entry, Means, Roll, RollCalls, SLICE};
use crate::alerts::Alerts;
use crate::controlling::Controlling;
use crate::directory::Directory;
use crate::fleet::Fleet;
use crate::id::Id;
use crate::messages::{self, Messages, Reader};
use crate::participating::Participating;
use crate::status::{AlertKind, Location};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RollCall {
    pub id: String,
    pub group: String,
    /// When it started, in UTC.
    pub time: String,
    pub age_s: u64,
    /// How much longer it takes answers. `None` once it is over.
    pub remaining_s: Option<u64>,
    /// The question is being spoken, or waits for the floor.
    pub speaking: bool,
    /// The ID of the short message that asked.
    pub message: Option<String>,
    /// Why some may not have been asked, or may not be listed.
    pub faults: Vec<String>,
    pub tally: Tally,
    /// In the order in which to worry about them.
    pub members: Vec<Member>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tally {
    pub missing: usize,
    pub absent: usize,
    pub answered: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum State {
    /// Has not answered, and has been in the group during the roll call, or needs help.
    Missing,
    /// Has not answered, and has not been in the group, and so was not asked.
    Absent,
    Answered,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    pub user: String,
    pub state: State,
    pub answer: Option<Answer>,
    /// The user has an emergency, an alert or an imminent peril outstanding.
    pub needs_help: bool,
    /// How long ago anything came from the user's handset.
    pub contact_s: Option<u64>,
    pub position: Option<Location>,
    /// The other vehicle that has, or last had, the user's handset.
    pub vehicle: Option<String>,
    /// How far the question has come as a short message. That is never an answer.
    pub message: Option<messages::State>,
    /// What may explain a silence.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    /// How the user first answered, and how long after the start.
    pub by: Means,
    pub after_s: u64,
    /// What the user's latest message said.
    pub words: Option<String>,
}

/// A roll call with a few of its members. See [`RollCall::gather`].
pub struct Slice {
    part: RollCall,
    last: Option<String>,
}

impl RollCall {
    /// Puts one together from slices, each of which [`Core::roll_call`](crate::Core::roll_call) is quick to give.
    pub fn gather<E>(mut slice_after: impl FnMut(Option<String>) -> Result<Slice, E>) -> Result<Self, E> {
        let Slice { part: mut whole, mut last } = slice_after(None)?;
        while last.is_some() {
            let next = slice_after(last)?;
            whole.members.extend(next.part.members);
            last = next.last;
        }
        // The longest silence is the worst among the missing. Among the absent, it is most likely someone off duty.
        whole.members.sort_by_key(|it| {
            let silence = it.contact_s.unwrap_or(u64::MAX);
            let rank = match it.state {
                State::Missing => u64::MAX - silence,
                State::Absent => silence,
                State::Answered => u64::from(it.answer.as_ref().is_none_or(|answer| answer.words.is_none())),
            };
            (it.state, !it.needs_help, rank)
        });
        let count = |state| whole.members.iter().filter(|member| member.state == state).count();
        let [missing, absent, answered] = [State::Missing, State::Absent, State::Answered].map(count);
        Ok(Self { tally: Tally { missing, absent, answered }, ..whole })
    }
}

pub(super) fn name(id: u64) -> String {
    format!("{id:016x}")
}

/// A view that changes nothing.
pub(crate) struct Viewer<'a> {
    pub(crate) now: Instant,
    pub(crate) directory: &'a Directory,
    pub(crate) fleet: &'a Fleet,
    pub(crate) alerts: &'a Alerts,
    pub(crate) participating: &'a Participating,
    pub(crate) controlling: &'a Controlling,
    pub(crate) messages: &'a Messages,
    pub(crate) state: &'a RollCalls,
}

impl Viewer<'_> {
    pub(crate) fn slice(&self, id: &str, after: Option<&str>) -> Option<Slice> {
        const MEMBERS: usize = 4 * SLICE;
        let id = u64::from_str_radix(id, 16).ok()?;
        let (roll, after) = (self.state.all.get(&id)?, after.map(Id::new));
        let members = roll.members_after(after.as_ref()).take(MEMBERS);
        let members: Vec<_> = members.map(|(user, entry)| self.member(roll, user, entry)).collect();
        let last = members.get(MEMBERS - 1).map(|member| member.user.clone());
        let date = UNIX_EPOCH + Duration::from_secs(roll.date.min(u32::MAX.into()));
        let is_running = roll.is_running(self.now);
        let part = RollCall {
            id: name(id),
            group: roll.group.to_string(),
            time: humantime::format_rfc3339_seconds(date).to_string(),
            age_s: self.age_s(roll.started),
            remaining_s: is_running.then(|| roll.ends.saturating_duration_since(self.now).as_secs()),
            speaking: is_running && roll.question.is_playing && (roll.sound.is_some() || !self.fleet.is_alone()),
            message: roll.question.message.clone(),
            faults: roll.question.faults.clone(),
            tally: Tally::default(),
            members,
        };
        Some(Slice { part, last })
    }

    pub(crate) fn ids(&self) -> Vec<(String, bool)> {
        self.state.all.iter().map(|(&id, roll)| (name(id), roll.is_running(self.now))).collect()
    }

    /// The groups whose running roll calls the user has yet to answer.
    pub(crate) fn awaiting(&self, user: &Id) -> Vec<String> {
        let awaits = |roll: &&Roll| roll.members.get(user).is_some_and(|entry| entry.reply.is_none());
        let running = self.state.all.values().filter(|roll| roll.is_running(self.now));
        running.filter(awaits).map(|roll| roll.group.to_string()).collect()
    }

    fn age_s(&self, at: Instant) -> u64 {
        self.now.saturating_duration_since(at).as_secs()
    }

    fn member(&self, roll: &Roll, user: &Id, entry: &Entry) -> Member {
        let needs_help = self.alerts.of(user).iter().any(|alert| alert.kind != AlertKind::StuckButton);
        let is_in = entry.was_in || (roll.is_running(self.now) && self.is_affiliated(user, &entry.group));
        let state = match entry.reply {
            Some(_) => State::Answered,
            None if is_in || needs_help => State::Missing,
            None => State::Absent,
        };
        let message = roll.message().and_then(|id| self.messages.state_of(id, user));
        let reported = message.filter(|it| matches!(it.0, messages::State::Delivered | messages::State::Read));
        let replied = entry.reply.as_ref().and_then(|it| roll.started.checked_add(Duration::from_millis(it.after_ms)));
        let contact = entry.contact.max(self.last_heard(user)).max(reported.map(|it| it.1)).max(replied);
        let position = self.alerts.position(self.now, user);
        let elsewhere = &self.fleet.users.elsewhere;
        let in_reach = elsewhere.handsets_of(user).next().map(|(far, _)| self.fleet.name_of(far.slot));
        let lost = elsewhere.last_word_of(self.now, user).next().map(|(vehicle, _)| vehicle.name.as_str());
        Member {
            user: user.to_string(),
            state,
            answer: entry.reply.as_ref().map(|reply| Answer {
                by: reply.by,
                after_s: reply.after_ms / 1000,
                words: reply.words.as_ref().map(|(_, words)| words.clone()),
            }),
            needs_help,
            contact_s: contact.map(|at| self.age_s(at)).into_iter().chain(position.map(|it| it.age_s)).min(),
            position,
            vehicle: in_reach.or(lost).map(str::to_owned),
            message: message.map(|it| it.0),
            notes: self.notes(user, entry, in_reach, lost),
        }
    }

    fn notes(&self, user: &Id, entry: &Entry, in_reach: Option<&str>, lost: Option<&str>) -> Vec<String> {
        let Self { now, directory, fleet, participating, controlling, messages, .. } = *self;
        let reader = Reader { now, directory, fleet, participating, controlling, state: messages };
        let away = directory.find_user(user).filter(|&it| in_reach.is_none() && !participating.has_radio(it));
        let whereabouts = away.map(|index| match (lost, participating.last_sign_off(index)) {
            (Some(vehicle), _) => format!("{vehicle} is out of reach"),
            (None, Some((at, why))) => {
                format!("signed off {} ago: {why}", humantime::format_duration(Duration::from_secs(self.age_s(*at))))
            }
            (None, None) => "not signed on".to_owned(),
        });
        let is_stuck = self.alerts.of(user).iter().any(|alert| alert.kind == AlertKind::StuckButton);
        let has_left = away.is_none() && entry.was_in && !self.is_affiliated(user, &entry.group);
        let stuck = is_stuck.then(|| "the button may be stuck, so only a press and a release count".into());
        let of_silence = [
            whereabouts,
            may_press_by_itself(self.alerts, user).then(|| "no press counts while the user calls for help".into()),
            has_left.then(|| "has left the group".into()),
            entry.unheard.as_ref().map(|why| format!("was not played the question: {why}")),
            reader.lacks_messaging(user).then(|| "no messaging".into()),
        ];
        [stuck].into_iter().chain(of_silence.into_iter().filter(|_| entry.reply.is_none())).flatten().collect()
    }

    /// Here, at a peer, or at any vehicle, even one that is lost.
    pub(super) fn is_affiliated(&self, user: &Id, group: &Id) -> bool {
        let Self { now, directory, fleet, participating, controlling, .. } = *self;
        let is_in_elsewhere = || fleet.groups.of(group).any(|(_, part)| part.affiliated.contains(user));
        controlling.has_affiliated(directory, group, user)
            || directory.find_user(user).is_some_and(|index| participating.is_in_group_for_messages(index, group))
            || fleet.far_radios(now, user).any(|it| it.groups.contains(group) || it.data.is_in(group, false))
            || (is_in_elsewhere() && !fleet.has_far_console_in(now, user, group))
    }

    pub(super) fn last_heard(&self, user: &Id) -> Option<Instant> {
        self.participating.last_heard(self.directory.find_user(user)?)
    }
}
