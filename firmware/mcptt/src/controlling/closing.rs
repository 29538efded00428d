//! Keeps a call that is over until its slowest listeners have heard what was said in it.

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::{Duration, Instant};

use contract::CatchUpSpeed;

use super::CallCx;
use super::release::Release;

/// Covers voice that was on its way, or came in a bunch.
const MARGIN: Duration = Duration::from_millis(300);
/// Stands for never, for a listener that hears at the speed of speech.
const LONGER_THAN_ANY_CALL: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Default)]
pub(super) struct Closing {
    /// Set once the call would have been released.
    pub(super) reason: Option<&'static str>,
    /// Set in its place while an announcement is played.
    pub(super) postponed: Option<&'static str>,
    /// When the voice in the buffer began.
    pub(super) first_voice: Option<Instant>,
    /// The most that a listener who answered late was behind.
    lag: Duration,
    /// By when all such listeners have reached live voice, even if the talk never pauses.
    live: Option<Instant>,
    /// By when they have heard everything, once the call is over.
    caught_up: Option<Instant>,
}

impl Closing {
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.reason.and(self.caught_up)
    }

    pub(super) fn note_late_listener(&mut self, now: Instant, speed: CatchUpSpeed) {
        let Some(lag) = self.first_voice.map(|first| now.saturating_duration_since(first)) else { return };
        let live = now + speed.time_to_gain(lag).unwrap_or(LONGER_THAN_ANY_CALL);
        (self.lag, self.live) = (self.lag.max(lag), self.live.max(Some(live)));
        self.await_late_listeners(now);
    }

    fn await_late_listeners(&mut self, now: Instant) {
        self.caught_up = self.caught_up_by(now);
    }

    /// With no more talk to gain on, a listener needs no longer than it is behind.
    pub(super) fn caught_up_by(&self, now: Instant) -> Option<Instant> {
        self.live.map(|live| live.min(now + self.lag) + MARGIN)
    }
}

impl CallCx<'_, '_> {
    pub(super) fn note_voice(&mut self) {
        if self.call.buffering_until.is_some() {
            self.call.closing.first_voice.get_or_insert(self.cx.now);
        }
    }

    /// 6.3.8.1, but no sooner than the buffered voice has been heard.
    pub(super) fn release_once_heard(&mut self, reason: &'static str) -> ControlFlow<Release> {
        if self.call.announcers() > 0 {
            self.call.closing.postponed = Some(reason);
        } else if self.call.closing.reason.is_none() {
            self.call.closing.reason = Some(reason);
            self.call.closing.await_late_listeners(self.cx.now);
        }
        self.finish_closing()
    }

    /// A listener has called for help in a group's call that was over, so it goes on as a new one would.
    pub(super) fn reopen(&mut self) {
        if !self.rules().ends_with_either_user && self.call.closing.reason.take().is_some() {
            self.call.declined.clear();
            if !self.call.participants.contains_key(&self.call.initiator.1) {
                self.call.end_broadcast();
            }
            self.hasten_absent();
        }
    }

    pub(super) fn finish_closing(&mut self) -> ControlFlow<Release> {
        let Some(reason) = self.call.closing.reason else { return Continue(()) };
        self.call.closing.caught_up = self.call.closing.caught_up.filter(|&at| at > self.cx.now);
        let is_buffered = self.call.closing.first_voice.is_some() && self.call.buffering_until.is_some();
        let awaits_answer = is_buffered
            && self
                .call
                .participants
                .values()
                .any(|participant| participant.media.is_none() && participant.unconfirmed);
        let is_catching_up = self.call.closing.caught_up.is_some() && !self.call.present.is_empty();
        match self.rules().may_linger && (awaits_answer || is_catching_up) {
            true => Continue(()),
            false => Break(Release::new(reason)),
        }
    }
}
