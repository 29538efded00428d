//! One group is called again and again on a fixed schedule. A call is complete when every member has heard the caller.

use std::{
    collections::BTreeSet,
    fmt,
    ops::Range,
    time::{Duration, Instant},
};

use control::terminal::printable;
use handset::{Call, Event, Frame, Handset, Urgency};
use serde::Serialize;

use super::{
    Fleet, Group, PATIENCE, Seen,
    latency::{self, Latencies, Percentiles},
    talk::number_of,
};

/// What the caller says. It lasts as long as a call may take to complete.
const WORDS: Range<u32> = u32::MAX - 500..u32::MAX;

#[derive(Clone, Copy)]
enum Stage {
    Waiting,
    Calling { sent: Instant },
    CancellingEmergency,
    Ending,
}

pub(crate) struct Dispatch {
    group: Group,
    urgency: Urgency,
    every: Duration,
    end: Instant,
    stage: Stage,
    /// When this call is, or was, due.
    due: Instant,
    /// When the stage is over, whatever has happened.
    wake: Instant,
    /// The members who are in the call, and those who have heard the caller.
    invited: BTreeSet<usize>,
    hearing: BTreeSet<usize>,
    last_invite: Latencies,
    heard_by_all: Latencies,
    report: DispatchReport,
}

#[derive(Default, Serialize)]
pub(crate) struct DispatchReport {
    members: usize,
    emergency: bool,
    pub(crate) calls: u64,
    pub(crate) completed: u64,
    /// From the caller's INVITE to the arrival of the last member's.
    last_invite_ms: Option<Percentiles>,
    /// From when the call was due.
    heard_by_all_ms: Option<Percentiles>,
    last_refusal: Option<String>,
}

impl Dispatch {
    /// The groups are called in turn, so that one slow call does not put off the next.
    pub(crate) fn in_turn(groups: Vec<Group>, urgency: Urgency, span: Range<Instant>, every: Duration) -> Vec<Self> {
        let lap = every * groups.len() as u32;
        let dispatch = |(group, nth)| Self::new(group, urgency, span.start + every * nth..span.end, lap);
        groups.into_iter().zip(0..).map(dispatch).collect()
    }

    fn new(group: Group, urgency: Urgency, span: Range<Instant>, every: Duration) -> Self {
        let (members, emergency) = (group.members.len(), urgency == Urgency::Emergency);
        Self {
            group,
            urgency,
            every,
            end: span.end,
            stage: Stage::Waiting,
            due: span.start,
            wake: span.start,
            invited: BTreeSet::new(),
            hearing: BTreeSet::new(),
            last_invite: Latencies::default(),
            heard_by_all: Latencies::default(),
            report: DispatchReport { members, emergency, ..DispatchReport::default() },
        }
    }

    pub(crate) fn has(&self, handset: usize) -> bool {
        self.group.members.contains(&handset)
    }

    /// Does what is due, and returns when more will be. None when every call is over.
    pub(crate) fn advance(&mut self, fleet: &mut Fleet) -> Option<Instant> {
        while self.due < self.end {
            let now = Instant::now();
            match self.stage {
                _ if now < self.wake => return Some(self.wake),
                Stage::Waiting => self.call(fleet, now),
                Stage::Calling { .. } | Stage::CancellingEmergency => self.hang_up(fleet),
                Stage::Ending => self.next_call(fleet),
            }
        }
        None
    }

    fn enter(&mut self, stage: Stage) {
        (self.stage, self.wake) = (stage, Instant::now() + PATIENCE);
    }

    /// A call that the run has no time left for is one that did not complete.
    fn call(&mut self, fleet: &mut Fleet, now: Instant) {
        self.report.calls += 1;
        if now >= self.end + PATIENCE {
            return self.next_call(fleet);
        }
        let call = Call::prearranged(&self.group.id).with_urgency(self.urgency).talking();
        fleet.act(self.group.caller(), |handset, now| handset.call(now, call));
        self.enter(Stage::Calling { sent: now });
    }

    fn hang_up(&mut self, fleet: &mut Fleet) {
        fleet.act(self.group.caller(), Handset::hang_up);
        self.enter(Stage::Ending);
        if self.invited.is_empty() {
            self.next_call(fleet);
        }
    }

    fn next_call(&mut self, fleet: &mut Fleet) {
        std::mem::take(&mut self.invited).into_iter().for_each(|member| fleet.act(member, Handset::hang_up));
        self.hearing.clear();
        self.due += self.every;
        (self.stage, self.wake) = (Stage::Waiting, self.due);
    }

    pub(crate) fn observe(&mut self, fleet: &mut Fleet, Seen { handset, at, event }: Seen) {
        let (is_caller, others) = (handset == self.group.caller(), self.group.members.len() - 1);
        match (event, self.stage) {
            (Event::Incoming { urgency, .. }, Stage::Calling { sent }) if urgency == self.urgency => {
                let is_last = self.invited.insert(handset) && self.invited.len() == others;
                if is_last {
                    self.last_invite.add(at - sent);
                }
            }
            (Event::Granted { .. }, Stage::Calling { .. }) => {
                fleet.act(handset, |handset, now| _ = handset.speak(now, WORDS.map(Frame::numbered)));
            }
            (Event::Voice(voice), Stage::Calling { .. }) if self.invited.contains(&handset) => {
                let is_right = number_of(&voice.frame).is_some_and(|number| WORDS.contains(&number));
                if is_right && self.hearing.insert(handset) && self.hearing.len() == others {
                    self.complete(fleet, at);
                }
            }
            (Event::UrgencyChanged(Urgency::Normal), Stage::CancellingEmergency) if is_caller => self.hang_up(fleet),
            (Event::Failed(_, refusal), Stage::Calling { .. } | Stage::CancellingEmergency) if is_caller => {
                self.report.last_refusal = Some(refusal.to_string());
                self.hang_up(fleet);
            }
            (Event::CallEnded, stage) => {
                let is_last = self.invited.remove(&handset) && self.invited.is_empty();
                if is_last && matches!(stage, Stage::Ending) {
                    self.next_call(fleet);
                }
            }
            _ => {}
        }
    }

    /// A group's emergency outlasts its call, so it is cancelled, and the next call starts a new one.
    fn complete(&mut self, fleet: &mut Fleet, at: Instant) {
        self.report.completed += 1;
        self.heard_by_all.add(at - self.due);
        if self.urgency == Urgency::Normal {
            return self.hang_up(fleet);
        }
        fleet.act(self.group.caller(), |handset, now| handset.change_urgency(now, Urgency::Normal, false));
        self.enter(Stage::CancellingEmergency);
    }

    /// Adds another group's results to this one's.
    pub(crate) fn merge(mut self, other: Self) -> Self {
        self.last_invite.merge(other.last_invite);
        self.heard_by_all.merge(other.heard_by_all);
        self.report.calls += other.report.calls;
        self.report.completed += other.report.completed;
        self.report.last_refusal = other.report.last_refusal.or(self.report.last_refusal);
        self
    }

    pub(crate) fn report(self) -> DispatchReport {
        let (last_invite_ms, heard_by_all_ms) = (self.last_invite.percentiles(), self.heard_by_all.percentiles());
        DispatchReport { last_invite_ms, heard_by_all_ms, ..self.report }
    }
}

impl fmt::Display for DispatchReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { members, calls, completed, .. } = self;
        let kind = if self.emergency { "emergency calls" } else { "calls" };
        writeln!(f, "dispatch  {completed} of {calls} {kind} among {members} members completed")?;
        latency::line(f, "from the INVITE to the last member's", &self.last_invite_ms)?;
        latency::line(f, "from when it was due until all heard", &self.heard_by_all_ms)?;
        self.last_refusal.iter().try_for_each(|refusal| writeln!(f, "          last refusal: {}", printable(refusal)))
    }
}
