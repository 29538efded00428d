//! The SIP dialogs that have a leg or have asked for one, and their messages that wait to learn their call.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::{Duration, Instant},
};

use pipeline::control::LegId;
use sip::Flow;

use super::{Leg, Message, Participant};

/// Past this many, only a dialog that the gateway has given a leg is added.
const MOST_UNTIED: usize = 32_768;
const MOST: usize = 2 * MOST_UNTIED;
const HELD_BYTES: usize = 1 << 20;
/// Longer than a call rings.
const RINGING: Duration = Duration::from_secs(200);
/// Longer than a BYE is repeated.
const BYE_WAIT: Duration = Duration::from_secs(40);
const SWEEP: Duration = Duration::from_secs(5);

pub(super) struct Dialog {
    /// With its generation.
    leg: Option<(LegId, u32)>,
    pub(super) participant: Option<Arc<Participant>>,
    /// The number of its first held message.
    held_from: Option<u64>,
    last: Instant,
    /// It ends long before its leg does.
    is_sibling: bool,
}

impl Dialog {
    pub(super) fn new(now: Instant) -> Self {
        Self { leg: None, participant: None, held_from: None, last: now, is_sibling: false }
    }

    /// Another dialog about the same leg.
    pub(super) fn sibling(&self, now: Instant) -> Self {
        Self { leg: self.leg, is_sibling: true, ..Self::new(now) }
    }

    pub(super) fn open_leg(&self, legs: &[Leg]) -> Option<LegId> {
        self.leg.filter(|(leg, generation)| legs[usize::from(leg.0)].generation == *generation).map(|(leg, _)| leg)
    }
}

pub(super) struct Dialogs {
    keys: RandomState,
    all: HashMap<u64, Dialog>,
    /// Oldest first. One that has been released leaves a gap.
    held: VecDeque<(u64, Option<Message>)>,
    /// The number of the first of those.
    first_held: u64,
    held_bytes: usize,
    swept: Instant,
}

fn cost(message: Option<&Message>) -> usize {
    size_of::<(u64, Message)>() + message.map_or(0, |message| message.bytes.len())
}

impl Dialogs {
    pub(super) fn new() -> Self {
        let (keys, all, held) = Default::default();
        Self { keys, all, held, first_held: 0, held_bytes: 0, swept: Instant::now() }
    }

    /// The address is part of it, so that a stranger who learns a Call-ID gains nothing.
    pub(super) fn key(&self, flow: Flow, call_id: &[u8]) -> u64 {
        self.keys.hash_one((flow.remote, call_id))
    }

    pub(super) fn has(&self, key: u64) -> bool {
        self.all.contains_key(&key)
    }

    pub(super) fn get(&self, key: u64) -> Option<&Dialog> {
        self.all.get(&key)
    }

    pub(super) fn touch(&mut self, key: u64, now: Instant) -> Option<&mut Dialog> {
        let dialog = self.all.get_mut(&key)?;
        dialog.last = now;
        Some(dialog)
    }

    pub(super) fn open(&mut self, key: u64, dialog: Dialog) {
        if self.all.len() < MOST_UNTIED {
            self.all.insert(key, dialog);
        }
    }

    pub(super) fn tie(&mut self, key: u64, now: Instant, leg: (LegId, u32)) {
        if self.all.len() < MOST || self.has(key) {
            // A repeated 200 may name a port that has since gone to another call.
            self.all.entry(key).or_insert_with(|| Dialog::new(now)).leg.get_or_insert(leg);
        }
    }

    /// Keeps a message of a known dialog, at the cost of the oldest.
    pub(super) fn hold(&mut self, key: u64, message: impl FnOnce() -> Message) {
        let Some(dialog) = self.all.get_mut(&key) else { return };
        dialog.held_from.get_or_insert(self.first_held + self.held.len() as u64);
        let message = message();
        self.held_bytes += cost(Some(&message));
        self.held.push_back((key, Some(message)));
        self.drop_oldest_while(|held_bytes, _| held_bytes > HELD_BYTES);
    }

    fn drop_oldest_while(&mut self, goes: impl Fn(usize, Option<&Message>) -> bool) {
        while self.held.front().is_some_and(|(_, oldest)| goes(self.held_bytes, oldest.as_ref())) {
            let oldest = self.held.pop_front().and_then(|(_, message)| message);
            self.first_held += 1;
            self.held_bytes -= cost(oldest.as_ref());
        }
    }

    pub(super) fn release(&mut self, key: u64, now: Instant) -> Vec<Message> {
        let Some(from) = self.all.get_mut(&key).and_then(|dialog| dialog.held_from.take()) else { return Vec::new() };
        let since = self.held.iter_mut().skip(from.saturating_sub(self.first_held) as usize);
        let own = since.filter(|(owner, _)| *owner == key).filter_map(|(_, message)| message.take());
        let own = own.inspect(|message| self.held_bytes -= message.bytes.len());
        own.filter(|message| now - message.at < RINGING).collect()
    }

    pub(super) fn sweep(&mut self, now: Instant, legs: &[Leg]) {
        if now - self.swept < SWEEP {
            return;
        }
        self.swept = now;
        self.drop_oldest_while(|_, oldest| oldest.is_none_or(|message| now - message.at >= RINGING));
        let is_crowded = self.all.len() > MOST_UNTIED / 2;
        self.all.retain(|_, dialog| {
            let patience = if dialog.leg.is_some() { BYE_WAIT } else { RINGING };
            dialog.open_leg(legs).is_some() && !dialog.is_sibling
                || now - dialog.last < if is_crowded { SWEEP } else { patience }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_has_been_released_or_has_waited_too_long_is_swept_away() {
        let mut dialogs = Dialogs::new();
        let at = Instant::now();
        for key in 0..3 {
            dialogs.open(key, Dialog::new(at));
            dialogs.hold(key, || Message { at, outgoing: false, flow: None, bytes: [key as u8].into() });
        }
        assert_eq!(dialogs.release(0, at).len(), 1);
        dialogs.sweep(at + SWEEP, &[]);
        assert_eq!((dialogs.held.len(), &*dialogs.release(2, at)[0].bytes), (2, &[2][..]));
        dialogs.sweep(at + RINGING, &[]);
        assert_eq!((dialogs.held.len(), dialogs.held_bytes), (0, 0));
    }
}
