//! Tells every fast-path core of the ARP and neighbour discovery that one of them receives.

use std::sync::Arc;

use rtrb::{Consumer, Producer, RingBuffer};
use wire::neighbour::Message;

use super::{FastEnd, Signals};

/// Every member of the largest group can answer at once. A core that misses an answer asks again.
const MESSAGES: usize = 2048;

/// One core's ends. The default is a core alone.
#[derive(Default)]
pub(crate) struct NeighbourUpdates {
    to: Vec<(Producer<Message>, Arc<Signals>, usize)>,
    from: Vec<Consumer<Message>>,
}

impl NeighbourUpdates {
    pub(crate) fn among(ends: &[&FastEnd]) -> Vec<Self> {
        let mut all: Vec<_> = ends.iter().map(|_| Self::default()).collect();
        for (from, to) in super::handover::pairs(ends.len()) {
            let (producer, consumer) = RingBuffer::new(MESSAGES);
            all[from].to.push((producer, ends[to].signals.clone(), to));
            all[to].from.push(consumer);
        }
        all
    }

    pub(crate) fn send(&mut self, message: Message) {
        for (ring, signals, core) in &mut self.to {
            if ring.push(message).is_ok() {
                signals.fast_path[*core].doorbell.ring();
            }
        }
    }

    pub(crate) fn waiting(&self) -> usize {
        self.from.iter().map(Consumer::slots).sum()
    }

    pub(crate) fn recv(&mut self) -> Option<Message> {
        self.from.iter_mut().find_map(|ring| ring.pop().ok())
    }
}
