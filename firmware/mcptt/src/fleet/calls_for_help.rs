//! A group's alerts and emergencies as the fleet knows them.
//!
//! Each counts how often it was raised, and how many of those a cancellation has seen. Both counts only rise, so they may
//! arrive late, twice or in any order, and a cancellation never ends what was raised after it. No clock is involved.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::config::MAX_MEMBERS;
use crate::id::Id;

/// A vehicle that has been away for more cancellations than this brings back what it knew, to be cleared again.
const ENDED_KEPT: usize = 64;
/// An alert and an emergency of every member.
const MAX_STANDING: usize = 2 * MAX_MEMBERS;
const LONGEST_REPORT: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum HelpKind {
    Alert,
    ImminentPeril,
    Emergency,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CallForHelp {
    /// Random, and new in each run, so that a vehicle restored from a backup counts nothing twice.
    pub(crate) token: u64,
    pub(crate) user: Id,
    pub(crate) kind: HelpKind,
    /// It has come to a vehicle across a patch with another agency.
    pub(crate) is_beyond: bool,
    pub(crate) raised: u32,
    pub(crate) ended: u32,
    pub(crate) ended_by: Option<Id>,
    pub(crate) details: Details,
    /// Only the run that made it raises it again.
    #[serde(skip)]
    pub(crate) is_of_this_run: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Details {
    /// As the handset wrote it.
    pub(crate) location: Option<String>,
    pub(crate) organisation: Option<String>,
    pub(crate) alias: Option<String>,
}

impl Details {
    pub(crate) fn of(content: &crate::boundary::Content) -> Self {
        let location = content.location.as_deref().filter(|report| report.len() <= LONGEST_REPORT);
        let short = |text: &Option<String>| text.as_deref().map(crate::journal::shortened);
        Self {
            location: location.map(|report| String::from_utf8_lossy(report).into_owned()),
            organisation: short(&content.info.mc_org),
            alias: short(&content.info.functional_alias_uri),
        }
    }
}

impl CallForHelp {
    pub(crate) fn stands(&self) -> bool {
        self.raised > self.ended
    }

    pub(crate) fn is_urgency(&self) -> bool {
        self.kind != HelpKind::Alert
    }
}

/// What another vehicle's copy of a call for help has changed here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Merged {
    Nothing,
    Raised,
    /// It stood already.
    Repeated,
    Ended,
    /// The other vehicle has yet to hear of its end.
    Outdated,
}

/// The most lately changed come last.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct CallsForHelp(VecDeque<CallForHelp>);

impl CallsForHelp {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &CallForHelp> {
        self.0.iter()
    }

    pub(crate) fn standing(&self) -> impl Iterator<Item = &CallForHelp> {
        self.0.iter().filter(|call| call.stands())
    }

    /// Counts a raising at this vehicle, under the token that this run has for it, or else under that of `new`.
    pub(crate) fn raise(&mut self, new: CallForHelp) -> CallForHelp {
        let subject = (&new.user, new.kind, new.is_beyond);
        let known = self.take(|it| it.is_of_this_run && (&it.user, it.kind, it.is_beyond) == subject);
        let (token, raised, ended) = known.map_or((new.token, 0, 0), |it| (it.token, it.raised, it.ended));
        let call = CallForHelp { token, raised: raised.saturating_add(1), ended, is_of_this_run: true, ..new };
        self.put(call.clone());
        call
    }

    /// Returns those that it has ended.
    pub(crate) fn end(&mut self, by: Option<&Id>, wanted: impl Fn(&CallForHelp) -> bool) -> Vec<CallForHelp> {
        let mut ended = Vec::new();
        while let Some(call) = self.take(|it| it.stands() && wanted(it)) {
            ended.push(CallForHelp { ended: call.raised, ended_by: by.cloned(), details: Details::default(), ..call });
        }
        ended.iter().for_each(|call| self.put(call.clone()));
        ended
    }

    /// Also returns the call as it now is.
    pub(crate) fn merge(&mut self, theirs: CallForHelp) -> (Merged, CallForHelp) {
        let Some(ours) = self.0.iter_mut().find(|it| it.token == theirs.token) else {
            self.put(theirs.clone());
            return (if theirs.stands() { Merged::Raised } else { Merged::Nothing }, theirs);
        };
        let (stood, is_raised_again) = (ours.stands(), theirs.raised > ours.raised);
        if is_raised_again {
            (ours.raised, ours.details) = (theirs.raised, theirs.details.clone());
        }
        let has_ended_since = theirs.ended > ours.ended;
        if has_ended_since {
            (ours.ended, ours.ended_by) = (theirs.ended, theirs.ended_by.clone());
        }
        let merged = match (stood, ours.stands()) {
            (false, true) => Merged::Raised,
            (true, true) if is_raised_again && has_ended_since => Merged::Raised,
            (true, true) if is_raised_again => Merged::Repeated,
            (true, false) => Merged::Ended,
            _ if theirs.stands() != ours.stands() => Merged::Outdated,
            _ => Merged::Nothing,
        };
        if !ours.stands() {
            ours.details = Details::default();
        }
        let call = ours.clone();
        if matches!(merged, Merged::Raised | Merged::Ended) {
            self.take(|it| it.token == call.token);
            self.put(call.clone());
        }
        (merged, call)
    }

    fn take(&mut self, wanted: impl Fn(&CallForHelp) -> bool) -> Option<CallForHelp> {
        self.0.remove(self.0.iter().position(wanted)?)
    }

    fn put(&mut self, call: CallForHelp) {
        let stands = call.stands();
        if self.0.iter().filter(|it| it.stands() == stands).count() >= if stands { MAX_STANDING } else { ENDED_KEPT } {
            self.take(|it| it.stands() == stands);
        }
        self.0.push_back(call);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alert(token: u64) -> CallForHelp {
        CallForHelp {
            token,
            user: Id::new(format!("sip:{token}@fire.example")),
            kind: HelpKind::Alert,
            is_beyond: false,
            raised: 0,
            ended: 0,
            ended_by: None,
            details: Details::default(),
            is_of_this_run: false,
        }
    }

    #[test]
    fn a_cancellation_ends_only_the_raisings_that_it_has_seen_in_any_order() {
        let (mut origin, mut other) = (CallsForHelp::default(), CallsForHelp::default());
        let first = origin.raise(alert(1));
        other.merge(first.clone());
        let cancellation = other.end(None, |_| true).remove(0);
        let again = origin.raise(alert(1));
        for order in [[&first, &cancellation, &again], [&again, &cancellation, &first], [&cancellation, &again, &first]]
        {
            let mut third = CallsForHelp::default();
            order.into_iter().for_each(|call| drop(third.merge(call.clone())));
            assert_eq!(third.standing().count(), 1);
        }
        assert_eq!(other.merge(first).0, Merged::Outdated);
        assert_eq!(other.merge(again).0, Merged::Raised);
    }

    #[test]
    fn cancelled_calls_make_room_and_never_push_out_one_that_stands() {
        let mut calls = CallsForHelp::default();
        calls.raise(alert(0));
        for token in 1..1000 {
            calls.raise(alert(token));
            calls.end(None, |it| it.token == token);
        }
        assert_eq!(calls.all().count(), ENDED_KEPT + 1);
        assert_eq!(calls.standing().map(|it| it.token).collect::<Vec<_>>(), [0]);
    }
}
