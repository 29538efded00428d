//! The messages of running and ended calls, in bounded memory.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use control::watch::Kept;

use super::{Message, Participant};

const ALL_BYTES: usize = 16 << 20;
/// Room is made in steps, so that its cost is spread over many calls.
const STEP_BYTES: usize = 1 << 20;
/// A call keeps how it began, and what has happened lately.
const OPENING_BYTES: usize = 128 << 10;
const RECENT_BYTES: usize = 384 << 10;
/// What the allocator and the tables add to a message, and to a call.
const MESSAGE_OVERHEAD: usize = 256;
const CALL_OVERHEAD: usize = 512;
const PARTIES_NAMED: usize = 8;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) serial: u64,
    pub(super) participant: Arc<Participant>,
    pub(super) message: Message,
}

impl Entry {
    fn cost(&self) -> usize {
        self.message.bytes.len() + MESSAGE_OVERHEAD
    }
}

pub(super) struct CallMessages {
    pub(super) group: Option<String>,
    opening: Vec<Entry>,
    opening_bytes: usize,
    recent: VecDeque<Entry>,
    recent_bytes: usize,
    left_out: u64,
    pub(super) last: Instant,
}

impl CallMessages {
    fn new(last: Instant) -> Self {
        let (opening, recent) = Default::default();
        Self { group: None, opening, opening_bytes: 0, recent, recent_bytes: 0, left_out: 0, last }
    }

    fn cost(&self) -> usize {
        CALL_OVERHEAD + self.opening_bytes + self.recent_bytes
    }

    fn add(&mut self, entry: Entry) {
        self.last = self.last.max(entry.message.at);
        if self.group.is_none() {
            self.group.clone_from(&entry.participant.group);
        }
        if self.opening_bytes < OPENING_BYTES {
            self.opening_bytes += entry.cost();
            return self.opening.push(entry);
        }
        self.recent_bytes += entry.cost();
        self.recent.push_back(entry);
        while let Some(oldest) = (self.recent_bytes > RECENT_BYTES).then(|| self.recent.pop_front()).flatten() {
            self.recent_bytes -= oldest.cost();
            self.left_out += 1;
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.opening.iter().chain(&self.recent)
    }

    pub(super) fn report(&self, id: &str, running: bool, now: Instant) -> Kept {
        let mut parties = Vec::new();
        // The caller's first messages are added after those that they caused.
        let mut first: Vec<_> = self.opening.iter().take(4 * PARTIES_NAMED).collect();
        first.sort_by_key(|entry| entry.message.at);
        for Entry { participant, .. } in first {
            if parties.len() < PARTIES_NAMED && !parties.contains(&participant.party) {
                parties.push(participant.party.clone());
            }
        }
        let (quiet_s, messages) = ((now - self.last).as_secs(), self.opening.len() + self.recent.len());
        Kept { id: id.into(), group: self.group.clone(), parties, running, quiet_s, messages, left_out: self.left_out }
    }
}

#[derive(Default)]
pub(super) struct History {
    /// By session.
    calls: HashMap<String, CallMessages>,
    bytes: usize,
    serial: u64,
}

impl History {
    pub(super) fn add(&mut self, participant: &Arc<Participant>, message: Message) {
        self.serial += 1;
        let kept = match self.calls.get_mut(&participant.session) {
            Some(kept) => kept,
            None => {
                self.bytes += CALL_OVERHEAD;
                self.calls.entry(participant.session.clone()).or_insert(CallMessages::new(message.at))
            }
        };
        self.bytes -= kept.cost();
        kept.add(Entry { serial: self.serial, participant: participant.clone(), message });
        self.bytes += kept.cost();
    }

    pub(super) fn group_of(&self, session: &str) -> Option<&str> {
        self.calls.get(session)?.group.as_deref()
    }

    pub(super) fn calls(&self) -> impl Iterator<Item = (&str, &CallMessages)> {
        self.calls.iter().map(|(session, kept)| (session.as_str(), kept))
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes > ALL_BYTES
    }

    /// Forgets ended calls before running ones, and of each those that have been quiet longest.
    pub(super) fn make_room(&mut self, is_running: impl Fn(&str) -> bool) {
        let rank = |session: &str, kept: &CallMessages| (is_running(session), kept.last);
        let mut ranked: Vec<_> = self.calls().map(|(session, kept)| (rank(session, kept), kept.cost())).collect();
        ranked.sort_unstable();
        let mut left = self.bytes;
        let last_to_go = ranked.into_iter().find(|(_, cost)| {
            left -= cost;
            left <= ALL_BYTES - STEP_BYTES
        });
        let last_to_go = last_to_go.map(|(rank, _)| rank);
        self.calls.retain(|session, kept| Some(rank(session, kept)) > last_to_go);
        self.bytes = self.calls.values().map(CallMessages::cost).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add_messages(history: &mut History, session: &str, messages: usize) {
        let participant = Arc::new(Participant { session: session.into(), group: None, party: "a".into() });
        for _ in 0..messages {
            history.add(
                &participant,
                Message { at: Instant::now(), outgoing: false, flow: None, bytes: [0; 4000].into() },
            );
            if history.is_full() {
                history.make_room(|session| session == "running");
            }
            assert!(!history.is_full());
        }
    }

    #[test]
    fn a_long_call_keeps_its_opening_and_its_latest() {
        let mut history = History::default();
        add_messages(&mut history, "long", 1000);
        let kept = &history.calls["long"];
        let serials: Vec<_> = kept.entries().map(|entry| entry.serial).collect();
        assert_eq!((serials[0], serials.last(), serials.len() as u64 + kept.left_out), (1, Some(&1000), 1000));
        assert!(kept.cost() < OPENING_BYTES + RECENT_BYTES + 5000);
    }

    #[test]
    fn the_oldest_ended_calls_make_room_and_a_quiet_running_one_stays() {
        let mut history = History::default();
        add_messages(&mut history, "running", 10);
        (0..1000).for_each(|call| add_messages(&mut history, &call.to_string(), 10));
        assert_eq!(["running", "0", "999"].map(|session| history.calls.contains_key(session)), [true, false, true]);
        assert!(history.bytes > ALL_BYTES - 2 * STEP_BYTES);
    }
}
