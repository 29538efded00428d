//! Every deadline of the participating function.

use std::time::Instant;

use sip::SessionId;

use crate::boundary::{ClientId, ExchangeId, RoleDialogId};
use crate::collections::Deadlines;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// The handset's registration expires.
    Registration(ClientId),
    /// The earliest of the dialog's own deadlines.
    Dialog(SessionId),
    /// The legs of a handset that has been heard on one are watched again.
    Watch(ClientId),
    /// A leg whose BYE never got through is closed.
    DroppedLeg(SessionId),
    /// A spare handset has waited long enough for its user's others to answer.
    Inquiry(ClientId),
    /// The handset was heard from too soon after the last attempt to reach it.
    Recovery(ClientId),
    /// Another vehicle that has the same handset is asked again whether it has moved there.
    Roaming(ClientId),
    /// The handset's replaced key is dropped, or its key is due for renewal.
    Keys(ClientId),
    /// The keys of handsets that are gone are wiped.
    DepartedKeys,
    /// More handsets wait to be held against what is demanded of their keys.
    KeyReview,
    /// A notice about an area has failed, and is sent again.
    Areas(ClientId),
    /// More handsets wait to be held against the areas.
    AreaReview,
    /// TNP1: a private call is forwarded for want of an answer.
    NoAnswer(RoleDialogId),
    /// The caller of a forwarded call is asked to call anew.
    ForwardingRequest(ExchangeId),
    /// A handset that was asked so has not done it.
    Permits(ClientId),
}

impl Timer {
    pub(super) const KINDS: usize = 7;

    /// Timers that are due together fire in the order of their kinds, and then of their times.
    fn kind(self) -> usize {
        match self {
            Self::Registration(_) => 0,
            Self::Dialog(_) => 1,
            Self::Watch(_) => 2,
            Self::DroppedLeg(_) => 3,
            Self::Inquiry(_) => 4,
            Self::Recovery(_) => 5,
            Self::NoAnswer(_) | Self::ForwardingRequest(_) | Self::Permits(_) => 6,
            Self::Roaming(_) | Self::Keys(_) | Self::DepartedKeys | Self::KeyReview => 6,
            Self::Areas(_) | Self::AreaReview => 6,
        }
    }
}

#[derive(Default)]
pub(super) struct Timers([Deadlines<Timer>; Timer::KINDS]);

impl Timers {
    pub(super) fn set(&mut self, timer: Timer, deadline: Option<Instant>) {
        self.0[timer.kind()].set(timer, deadline);
    }

    pub(super) fn get(&self, timer: Timer) -> Option<Instant> {
        self.0[timer.kind()].get(timer)
    }

    pub(super) fn next(&self) -> Option<Instant> {
        self.0.iter().filter_map(Deadlines::next).min()
    }

    /// One kind at a time, since a timer that fires may stop or move those of later kinds.
    pub(super) fn take_due(&mut self, kind: usize, now: Instant) -> Vec<Timer> {
        self.0[kind].take_due(now)
    }
}
