//! The SIP queue. The fast path admits a message if its source has not had its share of its class, and the core's end
//! serves classes, and the sources within each, by turns.

use std::collections::{HashMap, VecDeque};
use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use contract::{Backlog, Event, MAX_SOURCES};
use foldhash::fast::RandomState;
use wire::sip::{Kind, Summary};

use super::spilling_lane::{Reader, Writer, spilling_lane};
use crate::stage::Arrival;

/// Shares below this are the strangers'. Each known source has one of the rest to itself.
pub(crate) const STRANGER_SHARES: u16 = 256;
const SHARES: usize = (STRANGER_SHARES + MAX_SOURCES) as usize;

/// Room is counted in blocks of this many bytes.
const BLOCK: usize = 512;
/// A message costs its class one turn, and one more for each time that it holds this many bytes.
const BYTES_PER_TURN: usize = 4096;
/// How many handsets a peer or the SIP core counts as, in room and in turns.
const SERVER_WEIGHT: u32 = 8;

#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub(crate) index: u16,
    pub(crate) is_server: bool,
}

impl Share {
    fn weight(self) -> u32 {
        if self.is_server { SERVER_WEIGHT } else { 1 }
    }
}

/// Most pressing first. The last three are the strangers'.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// A new request that says that it is about an emergency, imminent peril or an alert.
    Urgent,
    /// A response, or a request that belongs to an earlier one.
    Running,
    Ordinary,
    /// A REGISTER that answers a challenge.
    Challenged,
    Registering,
    Stray,
}

const CLASSES: usize = 6;
/// By class: its blocks, and its turns in a round in which every class has messages waiting.
const ROOM: [u32; CLASSES] = [2048, 8192, 4096, 1024, 2048, 512];
const TURNS: [i32; CLASSES] = [32, 32, 16, 2, 1, 1];

fn blocks(message: &[u8]) -> u32 {
    message.len().div_ceil(BLOCK).max(1) as u32
}

/// Blocks that have passed one end of the queue, by class: for each share, and last for all together. They wrap.
struct BlockCounts<Count>(Box<[[Count; CLASSES]]>);

#[derive(Clone, Copy)]
struct Label {
    from: SocketAddr,
    share: Share,
    class: Class,
    /// A hash of the Call-ID.
    call: u64,
    follows_invite: bool,
    backlog: Backlog,
}

pub(super) fn queue() -> (Admission, Scheduler) {
    let room = ROOM.iter().sum::<u32>() as usize;
    let (writer, reader) = spilling_lane(room, room * BLOCK);
    let served = Arc::new(BlockCounts((0..=SHARES).map(|_| Default::default()).collect()));
    let admitted = BlockCounts(vec![[0; CLASSES]; SHARES + 1].into());
    let admission = Admission { writer, admitted, served: served.clone(), hasher: RandomState::default() };
    (
        admission,
        Scheduler { reader, served, senders: HashMap::default(), round_robin: Default::default(), credit: TURNS },
    )
}

/// The fast path's end.
pub(super) struct Admission {
    writer: Writer<Label>,
    admitted: BlockCounts<u32>,
    served: Arc<BlockCounts<AtomicU32>>,
    hasher: RandomState,
}

impl Admission {
    /// A source may hold as much of a class as is still free. So one alone gets half, each of `n` that flood gets one
    /// part in `n + 1`, and the last part is there for whoever has nothing waiting.
    pub(super) fn push(&mut self, arrival: Arrival<'_>, share: Share, class: Class, scan: Option<Summary<'_>>) -> bool {
        let (rows, column) = ([usize::from(share.index), SHARES], class as usize);
        let [own, all] =
            rows.map(|row| self.admitted.0[row][column].wrapping_sub(self.served.0[row][column].load(Relaxed)));
        let (free, needed) = (ROOM[column] - all, blocks(arrival.payload));
        let limit = free * share.weight();
        if needed > free || own > limit {
            return false;
        }
        let label = Label {
            from: arrival.from,
            share,
            class,
            call: scan.map_or(0, |scan| self.hasher.hash_one(scan.call_id)),
            follows_invite: scan.is_some_and(|scan| scan.kind == Kind::InviteSequel),
            backlog: Backlog { since: arrival.now, crowded: 2 * own > limit },
        };
        let queued = self.writer.push(label, arrival.payload);
        for row in rows.into_iter().filter(|_| queued) {
            self.admitted.0[row][column] = self.admitted.0[row][column].wrapping_add(needed);
        }
        queued
    }
}

/// What waits from one share.
#[derive(Default)]
struct Sender {
    waiting: [VecDeque<(Label, Vec<u8>)>; CLASSES],
    is_queued: [bool; CLASSES],
    turns_taken: u32,
}

/// The core's end.
pub(super) struct Scheduler {
    reader: Reader<Label>,
    served: Arc<BlockCounts<AtomicU32>>,
    senders: HashMap<u16, Sender, RandomState>,
    /// By class, the shares that await a turn.
    round_robin: [VecDeque<u16>; CLASSES],
    credit: [i32; CLASSES],
}

impl Scheduler {
    pub(super) fn pop(&mut self) -> Option<(Event, Backlog)> {
        self.sort_arrivals();
        let (label, message) = loop {
            let class = self.next_class()?;
            if let Some((label, message)) = self.take_turn(class) {
                self.credit[class] -= 1 + (message.len() / BYTES_PER_TURN) as i32;
                break (label, message);
            }
        };
        for row in [usize::from(label.share.index), SHARES] {
            let served = &self.served.0[row][label.class as usize];
            served.store(served.load(Relaxed).wrapping_add(blocks(&message)), Relaxed);
        }
        Some((Event::Sip { from: label.from, message }, label.backlog))
    }

    /// Nothing is credited to the fast path meanwhile, so the classes' room bounds this work and this memory.
    fn sort_arrivals(&mut self) {
        let mut message = Vec::new();
        while let Some(label) = self.reader.pop(&mut message) {
            let sender = self.senders.entry(label.share.index).or_default();
            // Served before its INVITE, a CANCEL would get 481 and the call would go ahead.
            let ordinary = &sender.waiting[Class::Ordinary as usize];
            let must_wait = label.follows_invite && ordinary.iter().any(|(other, _)| other.call == label.call);
            let class = if must_wait { Class::Ordinary } else { label.class } as usize;
            sender.waiting[class].push_back((label, std::mem::take(&mut message)));
            if !std::mem::replace(&mut sender.is_queued[class], true) {
                self.round_robin[class].push_back(label.share.index);
            }
        }
    }

    /// The most pressing class that has messages and turns left. A new round starts when there is none.
    fn next_class(&mut self) -> Option<usize> {
        loop {
            let mut waiting = (0..CLASSES).filter(|&class| !self.round_robin[class].is_empty()).peekable();
            waiting.peek()?;
            if let Some(class) = waiting.find(|&class| self.credit[class] > 0) {
                return Some(class);
            }
            self.credit = std::array::from_fn(|class| self.credit[class].min(0) + TURNS[class]);
        }
    }

    /// A source spends any turn on its most pressing message, so its new call never overtakes its BYE of the last.
    fn take_turn(&mut self, class: usize) -> Option<(Label, Vec<u8>)> {
        let index = self.round_robin[class].pop_front()?;
        let sender = self.senders.get_mut(&index)?;
        let has_any = !sender.waiting[class].is_empty();
        let taken = sender.waiting.iter_mut().filter(|_| has_any).find_map(VecDeque::pop_front);
        sender.turns_taken = sender.turns_taken.wrapping_add(1);
        match &taken {
            Some((label, _)) if !sender.waiting[class].is_empty() => match sender.turns_taken % label.share.weight() {
                0 => self.round_robin[class].push_back(index),
                _ => self.round_robin[class].push_front(index),
            },
            _ => sender.is_queued[class] = false,
        }
        if sender.is_queued == [false; CLASSES] {
            self.senders.remove(&index);
        }
        taken
    }
}
