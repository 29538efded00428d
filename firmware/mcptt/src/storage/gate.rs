//! Holds back the responses that acknowledge state, until that state is stored. Calls and the floor pass.

use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;

use memchr::memmem::Finder;
use sip::{Flow, Transmit};

static CSEQ: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"\r\nCSeq: "));

#[derive(Default)]
pub(super) struct Gate {
    /// Each message belongs to a transaction and is held once, so this is bounded with those.
    held: BTreeMap<Flow, Waiting>,
    released: VecDeque<Transmit>,
}

#[derive(Default)]
struct Waiting {
    /// Each with the batch that it waits for.
    messages: VecDeque<(u64, Vec<u8>)>,
    /// The handset does not know yet that it is registered, and might refuse a call.
    is_newcomer: bool,
}

impl Gate {
    pub(super) fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Returns the message, unless it must wait until `batch` is stored.
    pub(super) fn admit(
        &mut self,
        transmit: Transmit,
        batch: u64,
        is_newcomer: impl FnOnce() -> bool,
    ) -> Option<Transmit> {
        let follows = |waiting: &Waiting| {
            (waiting.is_newcomer && !transmit.bytes.starts_with(b"SIP/")) || transmit.bytes.starts_with(b"NOTIFY ")
        };
        if !self.held.get(&transmit.flow).is_some_and(follows) && !acknowledges_state(&transmit.bytes) {
            return Some(transmit);
        }
        let waiting = self.held.entry(transmit.flow).or_default();
        waiting.is_newcomer |= is_newcomer();
        if waiting.messages.iter().all(|(_, held)| *held != transmit.bytes) {
            waiting.messages.push_back((batch, transmit.bytes));
        }
        None
    }

    pub(super) fn open(&mut self, stored: u64) {
        self.held.retain(|&flow, waiting| {
            while let Some((_, bytes)) = waiting.messages.pop_front_if(|(batch, _)| *batch <= stored) {
                self.released.push_back(Transmit { flow, bytes });
            }
            !waiting.messages.is_empty()
        });
    }

    pub(super) fn next_released(&mut self) -> Option<Transmit> {
        self.released.pop_front()
    }
}

/// Whether a message of ours is a 2xx to REGISTER, PUBLISH, SUBSCRIBE or MESSAGE.
fn acknowledges_state(message: &[u8]) -> bool {
    let cseq = || {
        let line = &message[CSEQ.find(message)? + 2..];
        Some(line[..memchr::memchr(b'\r', line)?].trim_ascii_end())
    };
    let methods: [&[u8]; 4] = [b"REGISTER", b"PUBLISH", b"SUBSCRIBE", b"MESSAGE"];
    message.starts_with(b"SIP/2.0 2") && cseq().is_some_and(|line| methods.iter().any(|method| line.ends_with(method)))
}
