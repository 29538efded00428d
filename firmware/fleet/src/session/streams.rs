//! Messages on QUIC streams. Each end opens one stream for each lane. It starts with the lane's number, and then each
//! message follows its length.

use std::collections::{BTreeMap, VecDeque};

use bytes::{Buf, Bytes, BytesMut};
use quinn_proto::{Connection, Dir, StreamId};

use crate::Channel;

pub(super) const MOST_STREAMS: u8 = 16;
const LONGEST_MESSAGE: usize = 16 << 20;
/// All that a stranger can make this vehicle hold. The longest chain of invitations fits.
const LONGEST_GREETING: usize = 512 << 10;
const LONGEST_BACKLOG: usize = 32 << 20;

/// Its number is also its rank: a lower one is sent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lane(pub(crate) u8);

impl Lane {
    pub(crate) const CONTROL: Self = Self(0);
    /// For a datagram that does not fit in a packet.
    pub(crate) const LONG_DATAGRAMS: Self = Self(1);

    pub(crate) fn of(channel: Channel) -> Self {
        Self(match channel {
            Channel::Calls => 2,
            Channel::Takeover => 3,
            Channel::Roster => 4,
        })
    }

    pub(crate) fn channel(self) -> Option<Channel> {
        [Channel::Calls, Channel::Takeover, Channel::Roster].into_iter().find(|it| Self::of(*it) == self)
    }
}

/// A message was too long or could not be queued, so the link must start again.
pub(crate) struct Overflow;

#[derive(Default)]
pub(super) struct Streams {
    outgoing: BTreeMap<Lane, Outgoing>,
    incoming: Vec<Incoming>,
}

struct Outgoing {
    id: Option<StreamId>,
    waiting: VecDeque<Bytes>,
    backlog: usize,
}

struct Incoming {
    id: StreamId,
    lane: Option<Lane>,
    buffer: BytesMut,
}

impl Streams {
    pub(super) fn queue(&mut self, lane: Lane, message: Vec<u8>) -> Result<(), Overflow> {
        let start = || Outgoing { id: None, waiting: [vec![lane.0].into()].into(), backlog: 1 };
        let stream = self.outgoing.entry(lane).or_insert_with(start);
        if message.len() > LONGEST_MESSAGE || stream.backlog + message.len() > LONGEST_BACKLOG {
            return Err(Overflow);
        }
        let length = (message.len() as u32).to_be_bytes().to_vec();
        stream.backlog += length.len() + message.len();
        stream.waiting.extend([length, message].into_iter().filter(|it| !it.is_empty()).map(Bytes::from));
        Ok(())
    }

    /// Hands QUIC as much as it has room for.
    pub(super) fn write(&mut self, connection: &mut Connection) {
        for (lane, stream) in self.outgoing.iter_mut().filter(|(_, it)| it.backlog > 0) {
            stream.id = stream.id.or_else(|| connection.streams().open(Dir::Uni));
            let Some(id) = stream.id else { continue };
            let mut sender = connection.send_stream(id);
            let _ = sender.set_priority(-i32::from(lane.0));
            while let Some(first) = stream.waiting.front_mut()
                && let Ok(written @ 1..) = sender.write(first)
            {
                first.advance(written);
                stream.backlog -= written;
                stream.waiting.pop_front_if(|it| it.is_empty());
            }
        }
    }

    /// The next whole message. Until the vehicle `is_reached`, every lane but control is left waiting.
    pub(super) fn read(
        &mut self,
        quic: &mut Connection,
        is_reached: bool,
    ) -> Result<Option<(Lane, Vec<u8>)>, Overflow> {
        while let Some(id) = quic.streams().accept(Dir::Uni) {
            // QUIC allows another stream for each that ends, and a vehicle ends none.
            if self.incoming.len() == usize::from(MOST_STREAMS) {
                return Err(Overflow);
            }
            self.incoming.push(Incoming { id, lane: None, buffer: BytesMut::new() });
        }
        let longest = if is_reached { LONGEST_MESSAGE } else { LONGEST_GREETING };
        for place in 0..self.incoming.len() {
            if self.incoming[place].lane.is_none() {
                let lane = self.incoming[place].take(quic, 1).map(|bytes| Lane(bytes[0]));
                if lane.is_some() && self.incoming.iter().any(|it| it.lane == lane) {
                    return Err(Overflow);
                }
                self.incoming[place].lane = lane;
            }
            let stream = &mut self.incoming[place];
            if let Some(lane) = stream.lane.filter(|&it| is_reached || it == Lane::CONTROL)
                && let Some(message) = stream.message(quic, longest)?
            {
                return Ok(Some((lane, message)));
            }
        }
        Ok(None)
    }
}

impl Incoming {
    fn message(&mut self, quic: &mut Connection, longest: usize) -> Result<Option<Vec<u8>>, Overflow> {
        self.fill(quic, 4);
        let Some(length) = self.buffer.first_chunk().map(|it| u32::from_be_bytes(*it) as usize) else {
            return Ok(None);
        };
        if length > longest {
            return Err(Overflow);
        }
        Ok(self.take(quic, 4 + length).map(|bytes| bytes[4..].to_vec()))
    }

    fn take(&mut self, quic: &mut Connection, length: usize) -> Option<BytesMut> {
        self.fill(quic, length);
        (self.buffer.len() == length).then(|| std::mem::take(&mut self.buffer))
    }

    fn fill(&mut self, quic: &mut Connection, length: usize) {
        let mut receiver = quic.recv_stream(self.id);
        let Ok(mut chunks) = receiver.read(true) else { return };
        while self.buffer.len() < length
            && let Ok(Some(chunk)) = chunks.next(length - self.buffer.len())
        {
            self.buffer.extend_from_slice(&chunk.bytes);
        }
        // Every session is asked for its packets afterwards.
        let _ = chunks.finalize();
    }
}
