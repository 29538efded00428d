//! Successive messages of one call, of which the older may be compressed.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use super::{Message, Participant, block::Block};

/// What the allocator and the tables add to a message.
const MESSAGE_OVERHEAD: usize = 256;
/// How much is compressed at once, which takes some tens of microseconds.
const BLOCK_BYTES: usize = 32 << 10;

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) serial: u64,
    pub(super) participant: Arc<Participant>,
    pub(super) message: Message,
}

impl Entry {
    pub(super) fn cost(&self) -> usize {
        self.message.bytes.len() + MESSAGE_OVERHEAD
    }
}

/// A clone copies no message.
#[derive(Clone, Default)]
pub(super) struct Series {
    blocks: VecDeque<Arc<Block>>,
    /// They follow the blocks.
    plain: VecDeque<Entry>,
    /// The memory that each of those two takes.
    pub(super) block_bytes: usize,
    pub(super) plain_bytes: usize,
    /// The memory that all would take if none were compressed.
    pub(super) full_bytes: usize,
}

impl Series {
    pub(super) fn push(&mut self, entry: Entry) {
        self.plain_bytes += entry.cost();
        self.full_bytes += entry.cost();
        self.plain.push_back(entry);
    }

    /// Drops the oldest message or block, and returns how many messages went.
    pub(super) fn drop_oldest(&mut self) -> usize {
        if let Some(block) = self.blocks.pop_front() {
            self.block_bytes -= block.cost();
            self.full_bytes -= block.plain_cost;
            return block.messages;
        }
        let Some(entry) = self.plain.pop_front() else { return 0 };
        self.plain_bytes -= entry.cost();
        self.full_bytes -= entry.cost();
        1
    }

    /// Makes a block of the oldest messages that are in none. There must be some.
    pub(super) fn compress_some(&mut self) {
        let (mut count, mut bytes) = (0, 0);
        while let Some(entry) = self.plain.get(count).filter(|_| bytes < BLOCK_BYTES) {
            (count, bytes) = (count + 1, bytes + entry.cost());
        }
        let block = Block::new(self.plain.drain(..count).collect());
        if self.plain.is_empty() {
            self.plain = VecDeque::new();
        }
        self.plain_bytes -= block.plain_cost;
        self.block_bytes += block.cost();
        self.blocks.push_back(Arc::new(block));
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.messages).sum::<usize>() + self.plain.len()
    }

    /// Those who have messages here, repeated, each time with the time of a message. Nothing is decompressed.
    pub(super) fn participants(&self) -> impl Iterator<Item = (Instant, &Participant)> {
        let plain = self.plain.iter().map(|entry| (entry.message.at, &*entry.participant));
        self.blocks.iter().flat_map(|block| block.participants()).chain(plain)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.blocks.iter().flat_map(|block| block.entries()).chain(self.plain.iter().cloned())
    }
}
