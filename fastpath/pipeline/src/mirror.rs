//! Copies of chosen datagrams, for packet capture. The fast path never waits for the reader: what does not fit is
//! dropped and counted.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use crate::queue::lane;

/// Datagrams and bytes, for each core.
const ROOM: (usize, usize) = (16_384, 4 << 20);

/// The label of a copied datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mirrored {
    pub at: Instant,
    /// A bit for each channel that asked for it.
    pub channels: u8,
    /// The gateway's.
    pub port: u16,
    pub remote: SocketAddr,
    pub outgoing: bool,
}

/// Each of eight channels chooses its own UDP ports. Only readers take the lock.
pub struct Mirror {
    /// A bit for each channel that is open.
    open: AtomicU8,
    /// By port, a bit for each channel that wants it.
    wanted: Box<[AtomicU8]>,
    dropped: [AtomicU64; u8::BITS as usize],
    readers: Mutex<Vec<lane::Reader<Mirrored>>>,
}

impl Mirror {
    pub(crate) fn new() -> Arc<Self> {
        let wanted = std::iter::repeat_with(AtomicU8::default).take(1 << u16::BITS).collect();
        Arc::new(Self { open: AtomicU8::new(0), wanted, dropped: Default::default(), readers: Mutex::default() })
    }

    /// Returns a free channel, which wants no port yet.
    pub fn open(&self) -> Option<u8> {
        let take = |open: u8| Some(open | open.checked_add(1)?);
        let channel = self.open.fetch_update(Relaxed, Relaxed, take).ok()?.trailing_ones() as u8;
        self.dropped[usize::from(channel)].store(0, Relaxed);
        Some(channel)
    }

    pub fn close(&self, channel: u8) {
        (0..=u16::MAX).for_each(|port| self.choose(channel, port, false));
        self.open.fetch_and(!(1 << channel), Relaxed);
    }

    pub fn choose(&self, channel: u8, port: u16, wanted: bool) {
        let cell = &self.wanted[usize::from(port)];
        if (cell.load(Relaxed) >> channel & 1 == 1) != wanted {
            cell.fetch_xor(1 << channel, Relaxed);
        }
    }

    /// How many datagrams a channel has missed since it opened.
    pub fn dropped(&self, channel: u8) -> u64 {
        self.dropped[usize::from(channel)].load(Relaxed)
    }

    /// Counts a datagram that was lost on its way to these channels.
    pub fn note_dropped(&self, channels: u8) {
        for (_, count) in self.dropped.iter().enumerate().filter(|(channel, _)| channels >> channel & 1 == 1) {
            count.fetch_add(1, Relaxed);
        }
    }

    /// Takes what is waiting, core after core.
    pub fn drain(&self, mut take: impl FnMut(Mirrored, &[u8])) {
        let mut bytes = Vec::new();
        for reader in self.readers.lock().unwrap_or_else(PoisonError::into_inner).iter_mut() {
            for _ in 0..reader.waiting() {
                reader.pop(&mut bytes).into_iter().for_each(|label| take(label, &bytes));
            }
        }
    }
}

/// One core's way into the mirror.
pub(crate) struct Copier {
    mirror: Arc<Mirror>,
    /// The stage sends while it reads its tables.
    writer: RefCell<lane::Writer<Mirrored>>,
}

impl Copier {
    pub(crate) fn new(mirror: Arc<Mirror>) -> Self {
        let (writer, reader) = lane::lane(ROOM.0, ROOM.1);
        mirror.readers.lock().unwrap_or_else(PoisonError::into_inner).push(reader);
        Self { mirror, writer: RefCell::new(writer) }
    }

    pub(crate) fn mirror(&self) -> &Arc<Mirror> {
        &self.mirror
    }

    #[inline(always)]
    pub(crate) fn is_on(&self) -> bool {
        self.mirror.open.load(Relaxed) != 0
    }

    #[inline(always)]
    pub(crate) fn received(&self, port: u16, from: SocketAddr, payload: &[u8]) {
        if self.is_on() {
            self.copy(port, from, false, payload);
        }
    }

    #[inline(always)]
    pub(crate) fn sent(&self, port: u16, to: SocketAddr, payload: &[u8]) {
        if self.is_on() {
            self.copy(port, to, true, payload);
        }
    }

    #[cold]
    fn copy(&self, port: u16, remote: SocketAddr, outgoing: bool, payload: &[u8]) {
        let channels = self.mirror.wanted[usize::from(port)].load(Relaxed);
        let label = || Mirrored { at: Instant::now(), channels, port, remote, outgoing };
        if channels != 0 && !self.writer.borrow_mut().push(label(), payload) {
            self.mirror.note_dropped(channels);
        }
    }
}
