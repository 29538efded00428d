//! Messages of one call, compressed together. They repeat each other, so they shrink to a fraction.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sip::Flow;

use super::{Message, Participant, series::Entry};

/// What the allocator adds to a block.
const OVERHEAD: usize = 128;

/// What many of the messages have in common, and can be read without decompressing them.
struct Path {
    participant: Arc<Participant>,
    flow: Option<Flow>,
    first: Instant,
}

pub(super) struct Block {
    paths: Box<[Path]>,
    /// For each message, five numbers and its bytes.
    compressed: Box<[u8]>,
    pub(super) messages: usize,
    /// What the messages cost before they were compressed.
    pub(super) plain_cost: usize,
}

impl Block {
    pub(super) fn new(mut entries: Vec<Entry>) -> Self {
        entries.sort_by_key(|entry| entry.message.at);
        let plain_cost = entries.iter().map(Entry::cost).sum();
        let (mut paths, mut plain) = (Vec::<Path>::new(), Vec::with_capacity(plain_cost));
        for Entry { serial, participant, message: Message { at, outgoing, flow, bytes } } in &entries {
            let known = paths.iter().position(|path| Arc::ptr_eq(&path.participant, participant) && path.flow == *flow);
            let path = known.unwrap_or_else(|| {
                paths.push(Path { participant: participant.clone(), flow: *flow, first: *at });
                paths.len() - 1
            });
            let nanoseconds = (*at - paths[path].first).as_nanos() as u64;
            let numbers = [*serial, nanoseconds, path as u64, u64::from(*outgoing), bytes.len() as u64];
            plain.extend_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
            plain.extend_from_slice(bytes);
        }
        // A copy fits exactly, where the allocator may ignore a request to shrink.
        let compressed = lz4_flex::block::compress_prepend_size(&plain)[..].into();
        Self { paths: paths.into(), compressed, messages: entries.len(), plain_cost }
    }

    pub(super) fn cost(&self) -> usize {
        OVERHEAD + size_of::<Self>() + size_of_val(&*self.paths) + self.compressed.len()
    }

    /// Those who have messages here, each with the time of one of them. Their first is among those.
    pub(super) fn participants(&self) -> impl Iterator<Item = (Instant, &Participant)> {
        self.paths.iter().map(|path| (path.first, &*path.participant))
    }

    /// In the order of their times.
    pub(super) fn entries(&self) -> Vec<Entry> {
        let plain = lz4_flex::block::decompress_size_prepended(&self.compressed).unwrap_or_default();
        let mut rest = &plain[..];
        std::iter::from_fn(|| {
            let mut number = || Some(u64::from_le_bytes(rest.split_off(..size_of::<u64>())?.try_into().ok()?));
            let [serial, nanoseconds, path, outgoing, length] = [number()?, number()?, number()?, number()?, number()?];
            let (path, bytes) = (self.paths.get(path as usize)?, rest.split_off(..length as usize)?.into());
            let at = path.first + Duration::from_nanos(nanoseconds);
            let message = Message { at, outgoing: outgoing != 0, flow: path.flow, bytes };
            Some(Entry { serial, participant: path.participant.clone(), message })
        })
        .collect()
    }
}
