//! A lock-free queue of labelled byte strings. The bytes are copied, so no allocation crosses between threads.

use rtrb::{Consumer, Producer, RingBuffer};
use zeroize::Zeroize;

pub(crate) fn lane<Label>(messages: usize, bytes: usize) -> (Writer<Label>, Reader<Label>) {
    let (labels, bytes) = (RingBuffer::new(messages), RingBuffer::new(bytes));
    (Writer { labels: labels.0, bytes: bytes.0 }, Reader { labels: labels.1, bytes: bytes.1 })
}

pub(crate) struct Writer<Label> {
    labels: Producer<(Label, usize)>,
    bytes: Producer<u8>,
}

impl<Label> Writer<Label> {
    /// Queues all of it, or none of it and returns false.
    pub(crate) fn push(&mut self, label: Label, bytes: &[u8]) -> bool {
        // The bytes go first, so a reader that sees the label finds them.
        !self.labels.is_full()
            && self.bytes.push_entire_slice(bytes).is_ok()
            && self.labels.push((label, bytes.len())).is_ok()
    }

    /// The same for one message in two parts.
    pub(crate) fn push_both(&mut self, label: Label, first: &[u8], second: &[u8]) -> bool {
        let length = first.len() + second.len();
        self.has_room(length)
            && [first, second].iter().all(|part| self.bytes.push_entire_slice(part).is_ok())
            && self.labels.push((label, length)).is_ok()
    }

    pub(crate) fn has_room(&self, bytes: usize) -> bool {
        !self.labels.is_full() && self.bytes.slots() >= bytes
    }

    /// How many messages the reader has yet to take.
    pub(crate) fn waiting(&self) -> usize {
        self.labels.buffer().capacity() - self.labels.slots()
    }
}

pub(crate) struct Reader<Label> {
    labels: Consumer<(Label, usize)>,
    bytes: Consumer<u8>,
}

impl<Label> Reader<Label> {
    /// Takes the next message and leaves its bytes in `bytes`, which grows only if it has too little capacity.
    pub(crate) fn pop(&mut self, bytes: &mut Vec<u8>) -> Option<Label> {
        let (label, length) = self.labels.pop().ok()?;
        let chunk = self.bytes.read_chunk(length).ok()?;
        let (first, second) = chunk.as_slices();
        bytes.clear();
        bytes.reserve(length);
        bytes.extend_from_slice(first);
        bytes.extend_from_slice(second);
        chunk.commit_all();
        Some(label)
    }

    /// Like [`Self::pop`], and leaves no copy of the bytes in the queue.
    #[cold]
    pub(crate) fn pop_secret(&mut self, bytes: &mut Vec<u8>) -> Option<Label> {
        let (label, length) = self.labels.pop().ok()?;
        let mut chunk = self.bytes.read_chunk(length).ok()?;
        bytes.clear();
        for part in <[_; 2]>::from(chunk.as_mut_slices()) {
            bytes.extend_from_slice(part);
            part.zeroize();
        }
        chunk.commit_all();
        Some(label)
    }

    pub(crate) fn peek(&self) -> Option<&Label> {
        self.labels.peek().ok().map(|(label, _)| label)
    }

    pub(crate) fn waiting(&self) -> usize {
        self.labels.slots()
    }
}
