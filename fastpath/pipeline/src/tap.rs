//! Copies of the voice of recorded calls. The fast path never waits for the recorder: what does not fit is dropped and
//! counted.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use contract::{CallId, MAX_LEGS, Tapped};
use srtp::GroupKey;
use zeroize::{Zeroize, Zeroizing};

use crate::queue::lane;
use crate::stage::MAX_MEDIA;

/// Packets and bytes, for each core. It is six seconds of a hundred talkers.
const ROOM: (usize, usize) = (32_768, 6 << 20);

/// The recorder's end. Only readers take the lock.
#[derive(Default)]
pub struct Tap {
    dropped: AtomicU64,
    readers: Mutex<Vec<lane::Reader<Tapped>>>,
}

impl Tap {
    /// How many packets have found no room since the start.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    /// Takes what is waiting, core after core. Each packet is as its talker sent it, with the key under which it has
    /// verified.
    pub fn drain(&self, mut take: impl FnMut(Tapped, &[u8], Option<GroupKey>)) {
        let mut bytes = Vec::with_capacity(MAX_MEDIA + GroupKey::BYTES);
        for reader in self.readers.lock().unwrap_or_else(PoisonError::into_inner).iter_mut() {
            for _ in 0..reader.waiting() {
                let has_key = reader.peek().is_some_and(|label| label.verified.is_some());
                let popped = if has_key { reader.pop_secret(&mut bytes) } else { reader.pop(&mut bytes) };
                let Some(label) = popped else { continue };
                let (key, packet) = bytes.split_at_mut(if has_key { GroupKey::BYTES } else { 0 });
                take(label, packet, GroupKey::read(key));
                key.zeroize();
            }
        }
    }
}

/// One core's way into the tap.
pub(crate) struct TapWriter {
    tap: Arc<Tap>,
    /// By call.
    recorded: Box<[bool]>,
    /// How many of them are.
    count: usize,
    writer: lane::Writer<Tapped>,
}

impl TapWriter {
    pub(crate) fn new(tap: Arc<Tap>) -> Self {
        let (writer, reader) = lane::lane(ROOM.0, ROOM.1);
        tap.readers.lock().unwrap_or_else(PoisonError::into_inner).push(reader);
        Self { tap, recorded: vec![false; MAX_LEGS.into()].into(), count: 0, writer }
    }

    pub(crate) fn tap(&self) -> &Arc<Tap> {
        &self.tap
    }

    #[inline(always)]
    pub(crate) fn is_on(&self) -> bool {
        self.count != 0
    }

    pub(crate) fn wants(&self, call: CallId) -> bool {
        self.recorded.get(usize::from(call.0)) == Some(&true)
    }

    pub(crate) fn set(&mut self, call: CallId, on: bool) -> Option<()> {
        let was_on = std::mem::replace(self.recorded.get_mut(usize::from(call.0))?, on);
        self.count = self.count + usize::from(on) - usize::from(was_on);
        Some(())
    }

    /// The key goes with every packet, so that no loss in the queue can leave the recorder without it.
    pub(crate) fn copy(&mut self, label: Tapped, packet: &[u8], key: Option<&GroupKey>) {
        let has_room = match key {
            None => self.writer.push(label, packet),
            Some(key) => {
                let mut written = Zeroizing::new([0; GroupKey::BYTES]);
                key.write(&mut written);
                self.writer.push_both(label, &*written, packet)
            }
        };
        if !has_room {
            self.tap.dropped.fetch_add(1, Relaxed);
        }
    }
}
