//! Voice between calls that are merged within this box. They share one call of the fast path, so a packet crosses it
//! once, and the core passes on only the notice that someone is talking.

use contract::{CallId, Command, LegId, MAX_LEGS};

use crate::controlling::GroupCx;
use crate::hairpin;

impl GroupCx<'_, '_> {
    /// Moves the call's legs to another call of the fast path, or with `None` back to its own.
    pub(in crate::controlling) fn share_fast_path_call(&mut self, fast_path_call: Option<CallId>) {
        let Some(call) = &mut self.call else { return };
        let (to, fast_path) = (fast_path_call.unwrap_or(call.id), &mut *self.cx.fast_path);
        let from = std::mem::replace(&mut call.fast_path_call, to);
        if from == to {
            return;
        }
        if call.buffering_until.is_some() {
            fast_path.buffer(from, false);
            fast_path.buffer(to, true);
        }
        for &leg in call.present.keys() {
            fast_path.send(Command::Detach { leg });
            fast_path.send(Command::Attach { leg, call: to, catch_up: false });
        }
        for talker in call.floor.talkers() {
            fast_path.send(Command::SetGate { leg: LegId(talker.participant.0), open: true });
        }
    }

    /// Keeps the talker's turn alive on the floors at the other ends of this call's legs within the box.
    pub(in crate::controlling) fn pass_on_voice(&mut self, from: LegId) {
        let Some(call) = &self.call else { return };
        if call.floor.talkers().any(|talker| talker.participant.0 == from.0) {
            let others = call.present.range(LegId(MAX_LEGS)..).map(|(&leg, _)| leg).filter(|&leg| leg != from);
            self.cx.fast_path.in_box.extend(others.filter_map(hairpin::twin).map(|twin| (twin, None)));
        }
    }
}
