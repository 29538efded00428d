//! Which AMR-WB modes each call can carry. The gateway does not transcode, so a talker has to keep to the modes that
//! its listeners take (RFC 4867 8.3.1), and is asked to with a new offer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use bodies::sdp::Modes;
use contract::{CallId, Command, LegId};

/// In a larger call a leg is asked only when it gets the floor, so that one listener cannot cost thousands of offers.
const SMALL_CALL: usize = 32;

#[derive(Default)]
pub(crate) struct CallModes {
    legs: BTreeMap<LegId, Member>,
    calls: BTreeMap<CallId, Call>,
    /// The legs that may have to be asked.
    due: BTreeSet<LegId>,
}

#[derive(Clone, Copy)]
struct Member {
    agreed: Modes,
    /// What it was last offered in this call. An offer that was refused is not made again.
    asked: Option<Modes>,
    call: Option<CallId>,
    talks: bool,
}

#[derive(Default)]
struct Call {
    by_modes: BTreeMap<Modes, BTreeSet<LegId>>,
    talkers: BTreeSet<LegId>,
}

impl Call {
    /// The legs that have to suit the others now.
    fn senders(&self) -> Vec<LegId> {
        match self.by_modes.values().map(BTreeSet::len).sum::<usize>() {
            _ if self.by_modes.len() < 2 => Vec::new(),
            ..=SMALL_CALL => self.by_modes.values().flatten().copied().collect(),
            _ => self.talkers.iter().copied().collect(),
        }
    }

    /// The part of `own` that everyone takes. If there is none, the commonest sets are served first.
    fn suitable(&self, own: Modes) -> Modes {
        let mut sets: Vec<_> = self.by_modes.iter().collect();
        sets.sort_by_key(|(_, legs)| Reverse(legs.len()));
        sets.into_iter().fold(own, |kept, (&modes, _)| kept.shared(modes).unwrap_or(kept))
    }
}

impl CallModes {
    pub(crate) fn agree(&mut self, leg: LegId, agreed: Modes) {
        self.legs.entry(leg).or_insert(Member { agreed, asked: None, call: None, talks: false });
        self.change(leg, |it| Member { agreed, asked: it.asked.filter(|_| it.agreed == agreed), ..it });
    }

    /// Follows what the fast path is told of calls and gates.
    pub(crate) fn observe(&mut self, command: &Command) {
        let leave = |it| Member { call: None, talks: false, asked: None, ..it };
        match *command {
            Command::Attach { leg, call, .. } => self.change(leg, |it| Member { call: Some(call), ..it }),
            Command::SetGate { leg, open } => self.change(leg, |it| Member { talks: open, ..it }),
            Command::Detach { leg } => self.change(leg, leave),
            Command::CloseLeg { leg } => {
                self.change(leg, leave);
                self.legs.remove(&leg);
            }
            _ => {}
        }
    }

    fn change(&mut self, leg: LegId, change: impl FnOnce(Member) -> Member) {
        let Some(member) = self.legs.get_mut(&leg) else { return };
        let old = std::mem::replace(member, change(*member));
        if let Some(id) = old.call
            && let Some(call) = self.calls.get_mut(&id)
        {
            call.talkers.remove(&leg);
            call.by_modes.entry(old.agreed).or_default().remove(&leg);
            call.by_modes.retain(|_, legs| !legs.is_empty());
            if call.by_modes.is_empty() {
                self.calls.remove(&id);
            }
        }
        if let Some(id) = member.call {
            let call = self.calls.entry(id).or_default();
            call.talkers.extend(member.talks.then_some(leg));
            call.by_modes.entry(member.agreed).or_default().insert(leg);
            self.due.extend(call.senders());
        }
    }

    /// A leg that should be offered fewer modes. It comes up again at its call's next change, until [`Self::asked`].
    pub(crate) fn poll(&mut self) -> Option<(LegId, Modes)> {
        std::iter::from_fn(|| self.due.pop_first()).find_map(|leg| {
            let member = self.legs.get(&leg)?;
            let modes = self.calls.get(&member.call?)?.suitable(member.agreed);
            (modes != member.agreed && Some(modes) != member.asked).then_some((leg, modes))
        })
    }

    pub(crate) fn asked(&mut self, leg: LegId, modes: Modes) {
        self.legs.entry(leg).and_modify(|member| member.asked = Some(modes));
    }

    /// A request has failed for no fault of its offer, so the leg is asked again at its call's next change.
    pub(crate) fn note_failure(&mut self, leg: LegId, response: &sip::Response) {
        if response.is_undelivered() || matches!(response.status(), 491 | 500) {
            self.legs.entry(leg).and_modify(|member| member.asked = None);
        }
    }

    /// Says so, if someone in the leg's call may talk in a mode that the leg does not take.
    pub(crate) fn conflict(&self, leg: LegId) -> Option<String> {
        let Member { agreed: own, call, .. } = *self.legs.get(&leg)?;
        let senders = self.calls.get(&call?)?.senders();
        let other = senders.iter().filter_map(|leg| self.legs.get(leg)).find(|other| !own.includes(other.agreed))?;
        Some(format!(
            "its handset takes only the AMR-WB modes {own}, and another party in the call has not agreed to less than {}",
            other.agreed
        ))
    }
}
