//! The messages of running and ended calls, in bounded memory.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use control::watch::Kept;

use super::{
    Message, Participant,
    series::{Entry, Series},
};

const ALL_BYTES: usize = 6 << 20;
/// The newest messages wait to be compressed, so that a block has many.
const PLAIN_BYTES: usize = 1 << 20;
/// Room is made in steps, so that its cost is spread over many calls.
const STEP_BYTES: usize = 512 << 10;
/// A call keeps how it began, and what has happened lately. These count its messages uncompressed.
const OPENING_BYTES: usize = 128 << 10;
const RECENT_BYTES: usize = 384 << 10;
/// What the allocator and the tables add to a call.
const CALL_OVERHEAD: usize = 768;
const PARTIES_NAMED: usize = 8;

pub(super) struct CallMessages {
    pub(super) group: Option<String>,
    opening: Series,
    recent: Series,
    left_out: u64,
    pub(super) last: Instant,
}

impl CallMessages {
    fn new(last: Instant) -> Self {
        Self { group: None, opening: Series::default(), recent: Series::default(), left_out: 0, last }
    }

    fn plain_bytes(&self) -> usize {
        self.opening.plain_bytes + self.recent.plain_bytes
    }

    fn cost(&self) -> usize {
        CALL_OVERHEAD + self.opening.block_bytes + self.recent.block_bytes + self.plain_bytes()
    }

    fn add(&mut self, entry: Entry) {
        self.last = self.last.max(entry.message.at);
        if self.group.is_none() {
            self.group.clone_from(&entry.participant.group);
        }
        if self.opening.full_bytes < OPENING_BYTES {
            return self.opening.push(entry);
        }
        self.recent.push(entry);
        while self.recent.full_bytes > RECENT_BYTES {
            self.left_out += self.recent.drop_oldest() as u64;
        }
    }

    fn compress_some(&mut self) {
        let oldest = [&mut self.opening, &mut self.recent].into_iter().find(|series| series.plain_bytes > 0);
        oldest.into_iter().for_each(Series::compress_some);
    }

    pub(super) fn has_party(&self, party: &str) -> bool {
        self.opening.participants().chain(self.recent.participants()).any(|(_, it)| it.party == party)
    }

    pub(super) fn messages(&self) -> [Series; 2] {
        [self.opening.clone(), self.recent.clone()]
    }

    pub(super) fn report(&self, id: &str, running: bool, now: Instant) -> Kept {
        let mut parties = Vec::new();
        // The caller's first messages are added after those that they caused.
        let mut first: Vec<_> = self.opening.participants().take(4 * PARTIES_NAMED).collect();
        first.sort_by_key(|&(at, _)| at);
        for (_, participant) in first {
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
    /// A participant of each call that has uncompressed messages, the call that has had them longest first.
    uncompressed: VecDeque<Arc<Participant>>,
    bytes: usize,
    plain_bytes: usize,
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
        let (cost, plain_bytes) = (kept.cost(), kept.plain_bytes());
        if plain_bytes == 0 {
            self.uncompressed.push_back(participant.clone());
        }
        kept.add(Entry { serial: self.serial, participant: participant.clone(), message });
        self.bytes = self.bytes + kept.cost() - cost;
        self.plain_bytes = self.plain_bytes + kept.plain_bytes() - plain_bytes;
    }

    /// Compresses one block at most, if too many messages wait for that.
    pub(super) fn compress_some(&mut self) {
        let Some(oldest) = self.uncompressed.front().filter(|_| self.plain_bytes > PLAIN_BYTES) else { return };
        if let Some(kept) = self.calls.get_mut(&oldest.session) {
            let (cost, plain_bytes) = (kept.cost(), kept.plain_bytes());
            kept.compress_some();
            self.bytes = self.bytes + kept.cost() - cost;
            self.plain_bytes -= plain_bytes - kept.plain_bytes();
            if kept.plain_bytes() > 0 {
                return;
            }
        }
        self.uncompressed.pop_front();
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
        self.uncompressed.retain(|participant| self.calls.contains_key(&participant.session));
        self.bytes = self.calls.values().map(CallMessages::cost).sum();
        self.plain_bytes = self.calls.values().map(CallMessages::plain_bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeSet, time::Duration};

    use super::*;

    fn participant(session: &str, party: &str) -> Arc<Participant> {
        Arc::new(Participant { session: session.into(), group: None, party: party.into() })
    }

    /// They do not compress.
    fn add_messages(history: &mut History, session: &str, messages: usize) {
        let (participant, mut bytes) = (participant(session, "a"), [0; 4000]);
        for _ in 0..messages {
            getrandom::fill(&mut bytes).unwrap();
            history.add(&participant, Message { at: Instant::now(), outgoing: false, flow: None, bytes: bytes.into() });
            history.compress_some();
            if history.is_full() {
                history.make_room(|session| session == "running");
            }
            assert!(!history.is_full() && history.plain_bytes <= PLAIN_BYTES);
        }
    }

    fn entries(kept: &CallMessages) -> Vec<Entry> {
        kept.messages().iter().flat_map(Series::entries).collect()
    }

    #[test]
    fn a_long_call_keeps_its_opening_and_its_latest() {
        let mut history = History::default();
        for round in 0..10 {
            add_messages(&mut history, "long", 70);
            // These have the long call's messages compressed.
            (0..3).for_each(|call| add_messages(&mut history, &format!("{round}.{call}"), 90));
        }
        add_messages(&mut history, "long", 30);
        let kept = &history.calls["long"];
        let serials: Vec<_> = entries(kept).iter().map(|entry| entry.serial).collect();
        assert_eq!((serials[0], serials.last(), serials.len() as u64 + kept.left_out), (1, Some(&3430), 730));
        assert!(kept.recent.block_bytes > 0 && kept.cost() < OPENING_BYTES + RECENT_BYTES + 5000);
    }

    #[test]
    fn compressed_messages_take_less_room_and_read_as_they_were() {
        let (mut history, start) = (History::default(), Instant::now());
        let parties = ["called", "caller"].map(|party| participant("call", party));
        for number in 0..100 {
            // The caller's messages are added late.
            let at = start + Duration::from_nanos([1_000_001, 0][number % 2] + number as u64);
            let flow = (number % 3 > 0).then(|| sip::Flow::udp(([192, 0, 2, number as u8 % 3], 5060).into()));
            let bytes = "INVITE sip:a SIP/2.0\r\n".repeat(number).into_bytes().into();
            history.add(&parties[number % 2], Message { at, outgoing: number % 5 == 0, flow, bytes });
        }
        let view = |kept: &CallMessages| {
            let fields = |Entry { serial, participant, message: it }| {
                (serial, participant.party.clone(), it.at, it.outgoing, it.flow, it.bytes)
            };
            let report = kept.report("call", false, start);
            (entries(kept).into_iter().map(fields).collect::<BTreeSet<_>>(), report.parties, report.messages)
        };
        let (before, cost) = (view(&history.calls["call"]), history.calls["call"].cost());
        add_messages(&mut history, "other", 120);
        add_messages(&mut history, "another", 120);
        add_messages(&mut history, "a third", 120);

        let kept = &history.calls["call"];
        assert!(kept.plain_bytes() == 0 && kept.cost() < cost / 10);
        assert!(view(kept) == before && before.1 == ["caller", "called"]);
        assert!(kept.has_party("called") && !kept.has_party("a"));
    }

    #[test]
    fn the_oldest_ended_calls_make_room_and_a_quiet_running_one_stays() {
        let mut history = History::default();
        add_messages(&mut history, "running", 10);
        (0..300).for_each(|call| add_messages(&mut history, &call.to_string(), 10));
        assert_eq!(["running", "0", "299"].map(|session| history.calls.contains_key(session)), [true, false, true]);
        assert!(history.bytes > ALL_BYTES - 2 * STEP_BYTES);
    }
}
