//! Affiliated clients that are missing from a call: why, and when each is invited again (10.1.1.4.6).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::call::{Call, Participant};
use super::setup::Setup;
use super::{CallCx, Controlling, GroupRef, GroupState};
use crate::boundary::ClientId;
use crate::config::{Group, GroupKind};
use crate::directory::{Directory, MemberIndex};
use crate::group_keys::TIME_TO_FETCH;
use crate::id::Id;
use crate::refusal::Refusal;
use crate::status::{AbsenceReason, EventKind, Urgency};

const CLAUSE: &str = "10.1.1.4.6";
/// The wait after a failed invitation doubles from the first of these to the second.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// The longest in an ad hoc call, for a handset that another gateway cannot reach.
const ADHOC_WAIT: Duration = Duration::from_secs(3);
/// Failures that are further apart than this do not add up. It exceeds the longest wait and an INVITE's timeout.
const FAILURES_KEPT: Duration = Duration::from_secs(90);
/// A call of two waits through this many failures of a handset that has restarted, the loss itself included.
const STARTING_FAILURES: u32 = 3;
/// Each round looks at the whole group, so clients that fall due close together share one.
const ROUND_INTERVAL: Duration = Duration::from_millis(200);
/// After this, an invitation that has had no response keeps no one else out of a full call.
const PLACE_HELD: Duration = Duration::from_millis(1200);
/// How often a member's invitation may be replaced by a new one while a caller waits for it.
const REPLACEMENTS_AWAITED: u32 = 4;

/// Entries are for affiliated clients only, which bounds them.
#[derive(Default)]
pub(super) struct Absences {
    by_client: BTreeMap<ClientId, Missing>,
    pub(super) next_round: Option<Instant>,
    last_round: Option<Instant>,
    /// Until then, someone may be left out only because it is fetching its key.
    fetching_until: Option<Instant>,
}

/// How a client last left the call, or failed to enter it.
struct Missing {
    why: Refusal,
    since: Instant,
    failures: u32,
    /// `None` if it is invited only when it is next heard from.
    due: Option<Instant>,
    /// It has been in the call, so a chat group invites it too.
    has_joined: bool,
    /// An invitation has come to nothing, other than by being replaced.
    has_failed: bool,
    /// Its loss is on record, and its return is not yet.
    is_recorded: bool,
}

impl Absences {
    pub(super) fn forget(&mut self, client: ClientId) {
        self.by_client.remove(&client);
    }

    /// The client is back. A refusal from before that may still be under way, and must not bring a long wait.
    pub(super) fn forgive(&mut self, client: ClientId) {
        self.by_client.entry(client).and_modify(|missing| missing.failures = 0);
    }

    /// The client would be invited now if it had its key, so no earlier failure holds it back once it has.
    pub(super) fn await_key(&mut self, now: Instant, client: ClientId) {
        self.by_client.entry(client).and_modify(|missing| missing.due = Some(now));
        self.fetching_until = Some(now + TIME_TO_FETCH);
        self.schedule(now);
    }

    pub(super) fn has_joined(&self, client: ClientId) -> bool {
        self.by_client.get(&client).is_some_and(|missing| missing.has_joined)
    }

    /// Whether a lost participant is there again, and has only just begun to refuse.
    pub(super) fn is_starting_up(&self, client: ClientId) -> bool {
        self.by_client.get(&client).is_some_and(|missing| {
            let is_not_ready = matches!(missing.why.absence_reason(), AbsenceReason::Busy | AbsenceReason::Refused);
            missing.has_joined && is_not_ready && missing.failures <= STARTING_FAILURES
        })
    }

    pub(super) fn former_participants(&self) -> impl Iterator<Item = ClientId> {
        self.by_client.iter().filter(|(_, missing)| missing.has_joined).map(|(&client, _)| client)
    }

    /// Takes note of a participant who was missing when the gateway restarted.
    pub(super) fn restore(&mut self, now: Instant, client: ClientId) {
        self.entry(now, client).has_joined = true;
    }

    /// Asks for a round of invitations at `at`, or as soon after as rounds may be.
    fn schedule(&mut self, at: Instant) {
        let at = self.last_round.map_or(at, |last| at.max(last + ROUND_INTERVAL));
        self.next_round = Some(self.next_round.map_or(at, |next| next.min(at)));
    }

    fn entry(&mut self, now: Instant, client: ClientId) -> &mut Missing {
        self.by_client.entry(client).or_insert_with(|| Missing {
            why: Refusal::new(480, CLAUSE, "it was taken out of the call"),
            since: now,
            failures: 0,
            due: Some(now),
            has_joined: false,
            has_failed: false,
            is_recorded: false,
        })
    }
}

impl Call {
    /// How many invitations a caller still waits for. Repeats could overlap for ever, so one counts only if it rings.
    pub(super) fn awaited(&self) -> usize {
        let is_awaited = |(client, participant): &(&ClientId, &Participant)| {
            let missing = self.absences.by_client.get(client);
            let is_repeat = missing.is_some_and(|it| it.has_failed || it.failures > REPLACEMENTS_AWAITED);
            participant.media.is_none() && (!is_repeat || (participant.has_rung && !participant.unconfirmed))
        };
        self.participants.iter().filter(is_awaited).count()
    }

    /// Whether someone is on the way who will want to hear what is being said.
    pub(super) fn expects_listener(&self, now: Instant) -> bool {
        self.invited() > 0 || self.absences.fetching_until.is_some_and(|until| now < until)
    }

    /// How many more clients may be invited.
    pub(super) fn room(&self, group: &Group, now: Instant) -> usize {
        let Some(limit) = group.max_participants else { return usize::MAX };
        let holds_place = |(client, participant): &(&ClientId, &Participant)| {
            let was_unreachable = |missing: &Missing| missing.why.absence == Some(AbsenceReason::Unreachable);
            let silent_since = participant.silent_since.filter(|_| participant.media.is_none());
            silent_since.is_none_or(|since| {
                now < since + PLACE_HELD && !self.absences.by_client.get(client).is_some_and(was_unreachable)
            })
        };
        let members = self.participants.iter().filter(|(_, participant)| !self.vehicles.has_place(participant.member));
        (limit + self.announcers()).saturating_sub(members.filter(holds_place).count())
    }
}

impl GroupState {
    /// A chat group invites those who were lost from its call, and consoles, and the others only if the call is urgent.
    pub(super) fn invites(&self, group: &Group, call: &Call, client: ClientId) -> bool {
        let is_open = call.closing.reason.is_none();
        let is_wanted = group.kind == GroupKind::Prearranged
            || self.emergency.urgency > Urgency::Normal
            || client.is_console()
            || call.absences.has_joined(client);
        is_open && is_wanted && !call.participants.contains_key(&client) && !call.declined.contains(&client)
    }
}

impl CallCx<'_, '_> {
    /// A place has been given up, in whatever way. [`Self::explain_absence`] may follow.
    pub(super) fn note_absence(&mut self, client: ClientId, participant: &Participant) {
        let (now, is_affiliated) = (self.cx.now, self.state.is_affiliated(participant.member, client));
        if self.config.max_participants.is_some() {
            self.call.absences.schedule(now);
        }
        if !is_affiliated {
            return self.call.absences.forget(client);
        }
        let missing = self.call.absences.entry(now, client);
        if now > missing.since + FAILURES_KEPT {
            missing.failures = 0;
        }
        // One that was in the call until now is asked back at once, or nearly so if it has failed before.
        let wait = match participant.media {
            Some(_) => {
                missing.failures = missing.failures.min(1);
                FIRST_WAIT / 2 * missing.failures
            }
            None => (FIRST_WAIT * (1 << missing.failures.min(8))).min(LONGEST_WAIT),
        };
        missing.why = Refusal::new(480, CLAUSE, "it was taken out of the call");
        (missing.since, missing.due, missing.failures) = (now, Some(now + wait), missing.failures.saturating_add(1));
        missing.has_joined |= participant.media.is_some();
        self.call.absences.schedule(now + wait);
    }

    pub(super) fn explain_absence(&mut self, client: ClientId, why: Refusal) {
        let Some(missing) = self.call.absences.by_client.get_mut(&client) else { return };
        match why.absence_reason() {
            AbsenceReason::Declined => drop(self.call.declined.insert(client)),
            // Its user has let it ring out, and would not thank us for more.
            AbsenceReason::Ringing => missing.due = None,
            // It only waits for a place.
            AbsenceReason::NoRoom if !why.is_for_congestion() => {
                (missing.due, missing.failures) = (Some(self.cx.now), 0)
            }
            // Nothing tells an ad hoc call that a handset behind another gateway is back.
            AbsenceReason::Unreachable | AbsenceReason::Link
                if client.is_guest() && self.state.kind.adhoc().is_some() =>
            {
                missing.due = missing.due.min(Some(self.cx.now + ADHOC_WAIT));
            }
            _ => {}
        }
        missing.has_failed |= !why.is_forgotten();
        missing.why = why;
        if let Some(due) = missing.due.filter(|_| self.state.kind.adhoc().is_some()) {
            self.call.absences.schedule(due);
        }
    }

    pub(super) fn record_loss(&mut self, client: ClientId, member: MemberIndex, cause: &str) {
        let user = &self.member(member).id;
        let missing = self.call.absences.by_client.get_mut(&client);
        match missing
            .filter(|_| !client.is_console())
            .is_some_and(|missing| !std::mem::replace(&mut missing.is_recorded, true))
        {
            true => self.call_log().record_alarm(
                EventKind::MemberLost,
                Some(user),
                format_args!("{user} was lost from the call: {cause}"),
            ),
            false => self.log(crate::journal::Level::Info, format_args!("{user} was lost from the call: {cause}")),
        }
    }

    pub(super) fn record_return(&mut self, client: ClientId, member: MemberIndex) {
        let missing = self.call.absences.by_client.get_mut(&client);
        if missing.is_some_and(|missing| std::mem::take(&mut missing.is_recorded)) {
            let user = &self.member(member).id;
            self.call_log().record_alarm(EventKind::MemberBack, Some(user), format_args!("{user} is back in the call"));
        }
    }

    /// The call has become urgent, so no one waits out a back-off.
    pub(super) fn hasten_absent(&mut self) {
        self.call.absences.by_client.values_mut().for_each(|missing| missing.due = Some(self.cx.now));
        self.call.absences.schedule(self.cx.now);
    }

    /// Has a round follow the present input, for a client that may have no place by then, or after a reload.
    pub(super) fn plan_round(&mut self) {
        self.call.absences.schedule(self.cx.now);
    }

    /// A link is back, so those whom a link kept out wait no longer.
    pub(super) fn hasten_cut_off(&mut self) {
        let now = self.cx.now;
        let cut_off =
            self.call.absences.by_client.values_mut().filter(|it| it.why.absence == Some(AbsenceReason::Link));
        cut_off.for_each(|missing| missing.due = Some(now));
        self.call.absences.schedule(now);
    }

    /// Someone has been left out for want of room, which an invitation may be holding in vain.
    pub(super) fn wait_for_room(&mut self) {
        let held = self
            .call
            .participants
            .values()
            .filter(|participant| participant.media.is_none())
            .filter_map(|participant| participant.silent_since);
        if let Some(freed) = held.map(|since| since + PLACE_HELD).filter(|&at| at > self.cx.now).min() {
            self.call.absences.schedule(freed);
        }
    }

    /// One round: invites each missing client that is due.
    pub(super) fn invite_missing(&mut self) {
        let now = self.cx.now;
        if self.call.absences.next_round.take_if(|at| *at <= now).is_none() {
            return;
        }
        self.call.absences.last_round = Some(now);
        let due_at = |client| self.call.absences.by_client.get(&client).map_or(Some(now), |missing| missing.due);
        let wanted = self.state.clients().filter(|&(_, client)| self.state.invites(self.config, self.call, client));
        let (due, later): (Vec<_>, Vec<_>) = wanted
            .filter_map(|(member, client)| Some((due_at(client)?, (member, client))))
            .partition(|&(at, _)| at <= now);
        self.invite_in_order(due.into_iter().map(|(_, absent)| absent).collect());
        if let Some(next) = later.iter().map(|&(at, _)| at).min() {
            self.call.absences.schedule(next);
        }
    }
}

impl Controlling {
    /// Why an affiliated client is not hearing a group's call, or may not talk in it.
    pub(crate) fn absence(
        &self,
        directory: &Directory,
        now: Instant,
        (group, user, client): (&Id, &Id, ClientId),
    ) -> Option<Refusal> {
        let group = self.groups.get(directory, self.groups.find(directory, group)?)?;
        group.absence_of(now, user, client)
    }
}

impl GroupRef<'_> {
    pub(super) fn absence_of(&self, now: Instant, user: &Id, client: ClientId) -> Option<Refusal> {
        let group @ GroupRef { config, state, call, .. } = *self;
        let call = call.filter(|call| call.closing.reason.is_none())?;
        let absent = |reason, cause: &str| Refusal::new(0, CLAUSE, cause).absence(reason);
        let missing = call.absences.by_client.get(&client);
        let seconds = |since| now.saturating_duration_since(since).as_secs();
        Some(match (call.participants.get(&client), missing) {
            (Some(participant), _)
                if participant.media.is_some() && call.setup.as_ref().is_some_and(Setup::awaits_required) =>
            {
                absent(AbsenceReason::Refused, "no one can talk until the required members answer")
                    .setting("group.required")
            }
            (Some(participant), _)
                if participant.media.is_some() && call.setup.is_some() && config.min_to_start > 1 =>
            {
                absent(AbsenceReason::Refused, "no one can talk until enough members answer")
                    .setting("group.min_to_start")
            }
            (Some(participant), _) if participant.media.is_some() && call.broadcast && client != call.initiator.1 => {
                absent(AbsenceReason::Refused, "the call is a broadcast, in which only its caller may talk")
            }
            (Some(participant), _) if participant.media.is_some() => {
                let member = group.find_member(user).map(|member| group.member(member));
                member.filter(|member| member.receive_only)?;
                absent(AbsenceReason::Refused, "the user may listen, but not talk").setting("group.receive_only")
            }
            (Some(Participant { silent_since: Some(since), .. }), _) => {
                let cause = format!("it has not responded to an invitation sent {} s ago", seconds(*since));
                absent(AbsenceReason::Unreachable, &(cause + "; it may be out of coverage or switched off"))
            }
            (Some(_), _) => absent(AbsenceReason::Ringing, "it is ringing, and the user has not answered"),
            _ if call.declined.contains(&client) => {
                absent(AbsenceReason::Declined, "the user hung up or declined, or the operator took the user out")
            }
            _ if !state.invites(config, call, client) => {
                absent(AbsenceReason::NotJoined, "it has not joined the call, and a chat group invites no one")
                    .setting("group.kind")
            }
            _ if call.room(config, now) == 0 => full(),
            (None, Some(Missing { why, due, .. })) => {
                let next = match due {
                    Some(due) => {
                        format!("it is invited again within {} s", due.saturating_duration_since(now).as_secs() + 1)
                    }
                    None => "it can join by calling the group".to_owned(),
                };
                Refusal { cause: format!("{}; {next}", why.cause), ..why.clone() }
            }
            (None, None) => absent(AbsenceReason::NoRoom, "it is about to be invited"),
        })
    }
}

pub(super) fn full() -> Refusal {
    Refusal::new(486, "6.3.5.5", "the call is full").setting("group.max_participants").absence(AbsenceReason::NoRoom)
}
