//! One press of the talk button, from when it goes down until its last frame has been sent.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use anyhow::Result;
use audio::Encoder;
use handset::{CallId, Handset};

use super::{
    calls,
    messages::{Press, PressState, Samples},
};

/// A client that sends no frame for this long has gone, or has no microphone.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// How long words that were said before the grant wait for it, once the button is up.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Ten seconds.
const MOST_WAITING: usize = 500;
/// More frames than this are a delay, which the pauses between words pay off.
const SLACK: usize = 2;
/// About 42 dB below full scale.
const QUIET: u16 = 256;

pub(super) struct Button {
    pub(super) shown: Press,
    encoder: Encoder,
    waiting: VecDeque<Box<Samples>>,
    last_input: Instant,
    is_up: bool,
    /// The handset has a frame that it has yet to send.
    is_speaking: bool,
    /// The press has crossed the end of a call once, and has started another.
    pub(super) has_called_again: bool,
}

impl Button {
    pub(super) fn new(now: Instant, group: Option<String>, encoder: Encoder) -> Self {
        Self {
            shown: Press { state: PressState::Requesting, call: None, group, position: None, cause: None },
            encoder,
            waiting: VecDeque::new(),
            last_input: now,
            is_up: false,
            is_speaking: false,
            has_called_again: false,
        }
    }

    pub(super) fn call(&self) -> Option<CallId> {
        self.shown.call.map(CallId)
    }

    pub(super) fn is_up(&self) -> bool {
        self.is_up
    }

    pub(super) fn has_failed(&self) -> bool {
        self.shown.cause.is_some()
    }

    pub(super) fn set_up(&mut self, now: Instant, is_up: bool) {
        (self.is_up, self.last_input) = (is_up, now);
    }

    pub(super) fn take_sound(&mut self, now: Instant, samples: Box<Samples>) {
        if self.is_up {
            return;
        }
        self.last_input = now;
        if matches!(self.shown.state, PressState::Requesting | PressState::Granted) {
            self.waiting.push_back(samples);
            self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING));
        }
    }

    pub(super) fn granted(&mut self) {
        (self.shown.state, self.shown.position) = (PressState::Granted, None);
    }

    /// Its user now waits for the tone, and starts again.
    pub(super) fn queued(&mut self, position: Option<u8>) {
        (self.shown.state, self.shown.position) = (PressState::Queued, position);
        self.waiting.clear();
    }

    pub(super) fn spoken(&mut self) {
        self.is_speaking = false;
    }

    /// Gives up the floor, or the wish for it.
    pub(super) fn let_go(&mut self, now: Instant, handset: &mut Handset) {
        self.call().and_then(|call| handset.on(call)).into_iter().for_each(|it| it.release(now));
        self.waiting.clear();
        self.is_speaking = false;
    }

    pub(super) fn fail(&mut self, now: Instant, handset: &mut Handset, cause: impl Into<String>) {
        let state = if self.shown.state == PressState::Granted { PressState::Revoked } else { PressState::Denied };
        (self.shown.state, self.shown.position, self.shown.cause) = (state, None, Some(cause.into()));
        self.let_go(now, handset);
    }

    /// Gives the handset the next frame when it is ready for one. The handset keeps the pace.
    pub(super) fn advance(&mut self, now: Instant, handset: &mut Handset) -> Result<()> {
        if self.next_deadline().is_some_and(|at| at <= now) {
            let cause = if self.is_up { "the press got no answer" } else { "no sound came from the microphone" };
            self.fail(now, handset, cause);
        }
        let Some(call) = self.call().filter(|&call| !calls::lacks_key(now, handset, call)) else { return Ok(()) };
        let Some(handset) = handset.on(call) else { return Ok(()) };
        while self.shown.state == PressState::Granted
            && !self.is_speaking
            && let Some(samples) = self.waiting.pop_front()
        {
            if self.waiting.len() >= SLACK && samples.iter().all(|sample| sample.unsigned_abs() < QUIET) {
                continue;
            }
            let frame = self.encoder.encode(&samples)?;
            match handset.streams() {
                Some(_) => self.is_speaking = handset.speak(now, [frame]) > 0,
                // A private call may have no floor control.
                None => handset.send_frame(now, &frame),
            }
        }
        Ok(())
    }

    pub(super) fn is_over(&self) -> bool {
        self.is_up && self.waiting.is_empty() && !self.is_speaking
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let draining = Duration::from_millis(20) * MOST_WAITING as u32 + LONGEST_SILENCE;
        let patience = match (self.is_up, self.shown.state) {
            (_, PressState::Denied | PressState::Revoked) => return None,
            (false, _) => LONGEST_SILENCE,
            (true, PressState::Granted) => draining,
            (true, _) => LONGEST_WAIT,
        };
        Some(self.last_input + patience)
    }
}
