//! The way to roll calls, for the operator and for the rest of the core.

use std::time::Instant;

use super::{Core, Dispatch};
use crate::id::Id;
use crate::roll_call::{Order, Receipt, RollCallCx, Slice, Viewer};

impl Core {
    /// Starts, repeats, ends or finds a group's roll call, or says why it cannot.
    pub fn order_roll_call(&mut self, now: Instant, order: &Order) -> Result<Receipt, String> {
        self.dispatch(now, |dispatch| dispatch.roll_call_cx().obey(order))
    }

    /// A roll call with a few of its members, for [`RollCall::gather`](crate::roll_call::RollCall::gather). `None` if
    /// it is not kept.
    pub fn roll_call(&self, now: Instant, id: &str, after: Option<&str>) -> Option<Slice> {
        self.view_roll_calls(now).slice(id, after)
    }

    /// The groups whose running roll calls the user has yet to answer.
    pub fn roll_calls_awaiting(&self, now: Instant, user: &str) -> Vec<String> {
        self.view_roll_calls(now).awaiting(&Id::new(user))
    }

    pub(super) fn view_roll_calls(&self, now: Instant) -> Viewer<'_> {
        let Self { directory, fleet, alerts, participating, controlling, messages, roll_calls, .. } = self;
        Viewer { now, directory, fleet, alerts, participating, controlling, messages, state: roll_calls }
    }
}

impl<'a> Dispatch<'a> {
    pub(super) fn roll_call_cx(&mut self) -> RollCallCx<'_, 'a> {
        let Self { cx, sip, participating, controlling, peers, messages, roll_calls, .. } = self;
        RollCallCx { cx, sip, participating, controlling, peers, messages, state: roll_calls }
    }
}
