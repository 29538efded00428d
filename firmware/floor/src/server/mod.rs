//! The server's state, and where each input goes.
//!
//! The states of 6.3.4 and 6.3.5 are not stored, so they cannot disagree. They follow from the talkers: the floor is
//! idle when there are none, a participant is permitted when it is one, and so on.

mod ambient;
mod arbitration;
mod cancel;
mod dual_floor;
mod idle;
mod member;
mod membership;
mod messages;
mod multi_talker;
mod queue;
mod turn;
mod unpermitted;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use wire::floor::{Kind, MediaFlow, Message, Purpose};

use self::idle::IdleTimers;
use self::member::Member;
use self::queue::Queue;
use self::turn::Turn;
use crate::{Config, Ending, Event, Mode, Output, ParticipantId, Queued, Talker, Urgency};

/// The floor control server of one call. Input for a participant that is not in the call is ignored.
#[derive(Clone, Debug)]
pub struct Server {
    config: Config,
    ssrc: u32,
    urgency: Urgency,
    /// The originator's MCPTT ID, which outlasts its leg so that it can rejoin its own broadcast.
    originator: Option<String>,
    members: BTreeMap<ParticipantId, Member>,
    /// In the order of their grants.
    turns: Vec<Turn>,
    queue: Queue,
    idle: Option<IdleTimers>,
    /// When T8 expires for each participant that sends voice without permission.
    unpermitted: BTreeSet<(Instant, ParticipantId)>,
    sequence: u16,
    others_expected: bool,
    outputs: VecDeque<Output>,
}

impl Server {
    /// `ssrc` is the server's own, and should be random (6.3.2.2).
    pub fn new(mut config: Config, ssrc: u32) -> Self {
        config.timers = config.timers.bounded();
        if config.mode == Mode::AudioCutIn {
            config.timers.t3_stop_talking_grace = Duration::ZERO;
        }
        Self {
            config,
            ssrc,
            urgency: Urgency::Normal,
            originator: None,
            members: BTreeMap::new(),
            turns: Vec::new(),
            queue: Queue::default(),
            idle: None,
            unpermitted: BTreeSet::new(),
            sequence: 0,
            others_expected: false,
            outputs: VecDeque::new(),
        }
    }

    /// Sets the kind of call that the Floor Indicator shows from now on. It gives nobody precedence.
    pub fn set_call_urgency(&mut self, urgency: Urgency) {
        self.urgency = urgency;
    }

    /// 6.3.5: a floor message from a participant. One with no procedure in the present state is discarded.
    pub fn handle_message(&mut self, now: Instant, id: ParticipantId, message: &Message) {
        let Some(member) = self.members.get_mut(&id) else { return };
        let moved = member.note(message);
        if message.ack_required {
            self.send_ack(id, message.kind);
        }
        let taken = !self.turns.is_empty();
        match message.kind {
            Kind::Request => self.explicit_request(now, id, message.priority),
            Kind::Release => self.release(now, id),
            Kind::QueuePositionRequest if taken && self.turn(id).is_none() => self.send_queue_position(id),
            Kind::QueuedFloorRequests if taken && message.purpose == Some(Purpose::CancelRequest) => {
                self.cancel_queued(id, message);
            }
            // 6.2.4.4.2 step 1c: the location of a user who made no request comes after the grant.
            Kind::Ack if moved && self.config.ambient.is_some() => self.announce_taken(id),
            Kind::UnicastMediaFlowControl => self.control_flow(id, message.media_flow),
            _ => {}
        }
        self.settle(now);
    }

    /// RTP is arriving from a participant, permitted or not.
    pub fn handle_voice(&mut self, now: Instant, id: ParticipantId) {
        match self.turns.iter_mut().find(|turn| turn.id == id) {
            Some(turn) => turn.hear_voice(now, &self.config.timers),
            None => self.unpermitted_voice(now, id),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.expire_turns(now);
        self.expire_unpermitted(now);
        self.expire_idle(now);
    }

    /// Costs as much as there are talkers, however many listen.
    pub fn next_deadline(&self) -> Option<Instant> {
        let turns = self.turns.iter().filter_map(Turn::deadline);
        let unpermitted = self.unpermitted.first().map(|&(deadline, _)| deadline);
        turns.chain(unpermitted).chain(self.idle.map(IdleTimers::deadline)).min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Those whose gate is open, in the order of their grants.
    pub fn talkers(&self) -> impl ExactSizeIterator<Item = Talker> {
        self.turns.iter().map(Turn::view)
    }

    /// The waiting requests, from the front.
    pub fn queue(&self) -> impl ExactSizeIterator<Item = Queued> {
        self.queue.iter().map(|request| Queued {
            participant: request.id,
            priority: request.rank.priority,
            precedence: request.rank.precedence,
        })
    }

    /// Floor Release: 6.3.5.5.3 and 6.3.5.6.5 from a talker; 6.3.5.3.7, 6.3.5.4.5 and 6.3.5.7.4 from anyone else.
    fn release(&mut self, now: Instant, id: ParticipantId) {
        if self.turn(id).is_some() {
            if self.config.ambient.is_none() {
                self.end_turn(now, id, Ending::Released);
            }
            return;
        }
        self.forget_unpermitted(id);
        if self.queue.remove(id).is_some() {
            self.report(Event::Cancelled { participant: id, by: id });
        }
        self.send_floor_state(id);
    }

    /// 6.3.4.3.7, 6.3.4.3.8, 6.3.4.4.14, 6.3.4.4.15, 6.3.4.5.8 and 6.3.4.5.9.
    fn control_flow(&mut self, id: ParticipantId, flow: Option<MediaFlow>) {
        let (Some(flow), Some(member)) = (flow, self.members.get_mut(&id)) else { return };
        if member.flow != flow {
            member.flow = flow;
            self.outputs.push_back(Output::Listening { participant: id, on: flow == MediaFlow::Resume });
        }
    }

    fn turn(&self, id: ParticipantId) -> Option<&Turn> {
        self.turns.iter().find(|turn| turn.id == id)
    }

    fn report(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }
}
