//! Keeps a call that is over until its slowest listeners have heard what was said in it.

use std::time::{Duration, Instant};

use super::GroupCx;
/// Covers voice that was on its way, or came in a bunch.
const MARGIN: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct Closing {
    /// Set once the call would have been released.
    pub(super) reason: Option<&'static str>,
    /// When the voice in the buffer began.
    pub(super) first_voice: Option<Instant>,
    /// By when every listener that answered late has caught up.
    caught_up: Option<Instant>,
}

impl Closing {
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.reason.and(self.caught_up)
    }

    /// The buffer plays at twice the speed of speech, so a listener needs at most as long again as it is behind.
    pub(super) fn note_late_listener(&mut self, now: Instant) {
        let caught_up = self.first_voice.map(|first| now + now.saturating_duration_since(first) + MARGIN);
        self.caught_up = self.caught_up.max(caught_up);
    }
}

impl GroupCx<'_, '_> {
    pub(super) fn note_voice(&mut self) {
        if let Some(call) = self.call.as_mut().filter(|call| call.buffering_until.is_some()) {
            call.closing.first_voice.get_or_insert(self.cx.now);
        }
    }

    /// 6.3.8.1, but no sooner than the buffered voice has been heard.
    pub(super) fn release_once_heard(&mut self, reason: &'static str) {
        if let Some(call) = &mut self.call {
            call.closing.reason.get_or_insert(reason);
        }
        self.finish_closing();
    }

    /// A listener has called for help in a group's call that was over, so it goes on as a new one would.
    pub(super) fn reopen(&mut self) {
        if let Some(call) = self.call.as_mut().filter(|_| !self.state.kind.rules().ends_with_either_user)
            && call.closing.reason.take().is_some()
        {
            call.declined.clear();
            if !call.participants.contains_key(&call.initiator.1) {
                call.end_broadcast();
            }
            self.hasten_absent();
        }
    }

    pub(super) fn finish_closing(&mut self) {
        let may_wait = self.rules().may_linger;
        let Some(call) = &mut self.call else { return };
        let Some(reason) = call.closing.reason else { return };
        call.closing.caught_up = call.closing.caught_up.filter(|&at| at > self.cx.now);
        let is_buffered = call.closing.first_voice.is_some() && call.buffering_until.is_some();
        let awaits_answer = is_buffered
            && call.participants.values().any(|participant| participant.media.is_none() && participant.unconfirmed);
        let is_catching_up = call.closing.caught_up.is_some() && !call.present.is_empty();
        if !(may_wait && (awaits_answer || is_catching_up)) {
            self.release(reason);
        }
    }
}
