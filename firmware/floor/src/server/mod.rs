//! The server's state, and where each input goes.
//!
//! The states of 6.3.4 and 6.3.5 are not stored, so they cannot disagree. They follow from the talkers: the floor is
//! idle when there are none, a participant is permitted when it is one, and so on.

mod ambient;
mod announcing;
mod arbitration;
mod cancel;
mod constituents;
mod dual_floor;
mod grant;
mod idle;
mod links;
mod member;
mod membership;
mod messages;
mod multi_talker;
mod non_controlling;
mod party;
mod queue;
mod unpermitted;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use wire::floor::{Kind, MediaFlow, Message, Purpose};

use self::grant::Grant;
use self::idle::IdleTimers;
use self::links::Links;
use self::member::Member;
use self::non_controlling::{NonControlling, Uplink};
use self::party::Party;
use self::queue::Queue;
use crate::{Config, Ending, Event, Mode, Output, ParticipantId, Queued, Talker, Urgency};

/// The floor control server of one call. Input for a participant that is not in the call is ignored.
#[derive(Clone, Debug)]
pub struct Server {
    config: Config,
    ssrc: u32,
    urgency: Urgency,
    /// The originator's MCPTT ID, which outlasts its leg so that it can rejoin its own broadcast.
    originator: Option<String>,
    members: BTreeMap<Party, Member>,
    /// In the order of their grants.
    grants: Vec<Grant>,
    queue: Queue,
    /// Since when the queue is due to be weighed against the talkers. Signalling changes precedence one participant at
    /// a time, so that waits for the next timeout, when all have changed.
    reweigh: Option<Instant>,
    idle: Option<IdleTimers>,
    /// When T8 expires for each participant that sends voice without permission.
    unpermitted: BTreeSet<(Instant, Party)>,
    sequence: u16,
    /// Set in non-controlling mode, where the grants mirror the controlling server's and the queue is passive.
    non_controlling: Option<NonControlling>,
    /// Set while the leg to the controlling server is supervised, even if that server is not followed for now.
    uplink: Option<Uplink>,
    links: Links,
    /// When a talker's voice last arrived.
    last_voice: Option<(Instant, Party)>,
    others_expected: bool,
    follows_own_group: bool,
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
            grants: Vec::new(),
            queue: Queue::default(),
            reweigh: None,
            idle: None,
            unpermitted: BTreeSet::new(),
            sequence: 0,
            non_controlling: None,
            uplink: None,
            links: Links::default(),
            last_voice: None,
            others_expected: false,
            follows_own_group: false,
            outputs: VecDeque::new(),
        }
    }

    /// Sets the kind of call that the Floor Indicator shows from now on. It gives nobody precedence.
    pub fn set_call_urgency(&mut self, urgency: Urgency) {
        self.urgency = urgency;
    }

    /// Lets everyone talk in a call that was a broadcast.
    pub fn end_broadcast(&mut self) {
        self.config.broadcast = false;
    }

    /// 6.3.5: a floor message from a participant. One with no procedure in the present state is discarded.
    pub fn handle_message(&mut self, now: Instant, id: ParticipantId, message: &Message) {
        if self.merged_by() == Some(id) {
            if self.uplink.is_none() {
                self.acknowledge_upstream(now, message);
            }
            if self.hear_upstream(now, message) {
                self.handle_upstream(now, message);
            }
            self.settle(now);
        } else if self.hear_link(now, id, message) {
            self.serve(now, id, message);
        }
    }

    fn serve(&mut self, now: Instant, id: ParticipantId, message: &Message) {
        let Some(id) = self.sender(now, id, message) else { return };
        let Some(member) = self.members.get_mut(&id) else { return };
        let moved = member.note(message);
        if message.ack_required {
            self.send_ack(id, message);
        }
        let taken = !self.grants.is_empty();
        match message.kind {
            Kind::Request => self.explicit_request(now, id, message.priority),
            Kind::Release => self.release(now, id),
            Kind::QueuePositionRequest if taken && self.grant_of(id).is_none() => self.send_queue_position(now, id),
            Kind::QueuedFloorRequests if taken && message.purpose == Some(Purpose::CancelRequest) => {
                self.cancel_queued(now, id, message);
            }
            // 6.2.4.4.2 step 1c: the location of a user who made no request comes after the grant.
            Kind::Ack if moved && self.config.ambient.is_some() => self.announce_taken(id),
            Kind::UnicastMediaFlowControl if id.is_leg() => self.control_flow(id, message.media_flow),
            _ => {}
        }
        self.settle(now);
    }

    /// RTP is arriving from a participant, permitted or not.
    pub fn handle_voice(&mut self, now: Instant, id: ParticipantId) {
        let talker = self.prolong_grants(now, id);
        self.last_voice = talker.map(|talker| (now, talker)).or(self.last_voice);
        if let Some(link) = self.link_mut(id) {
            link.hear_voice(now);
            self.report_link(id);
        }
        if self.upstream() == Some(id) {
            self.restart_inactivity(now);
        } else if talker.is_none() {
            self.unpermitted_voice(now, id.into());
        }
    }

    /// Counts the talkers behind a leg as heard, and returns one of them.
    fn prolong_grants(&mut self, now: Instant, leg: ParticipantId) -> Option<Party> {
        let mut talker = None;
        for grant in self.grants.iter_mut().filter(|grant| grant.id.leg == leg) {
            grant.hear_voice(now, &self.config.timers);
            talker = Some(grant.id);
        }
        talker
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.reweigh.take().is_some() {
            self.settle(now);
        }
        self.expire_uplink(now);
        self.expire_links(now);
        self.expire_grants(now);
        self.expire_forwarded(now);
        self.expire_unpermitted(now);
        self.expire_idle(now);
    }

    /// Costs as much as there are talkers, forwarded requests and gateways, however many listen.
    pub fn next_deadline(&self) -> Option<Instant> {
        let grants = self.grants.iter().filter_map(Grant::deadline);
        let unpermitted = self.unpermitted.first().map(|&(deadline, _)| deadline);
        let idle = self.idle.and_then(|idle| idle.deadline(self.is_merged()));
        let forwarded = self.non_controlling.as_ref().and_then(NonControlling::deadline);
        let uplink = self.uplink.as_ref().and_then(|uplink| uplink.deadline(!self.is_following()));
        grants
            .chain([unpermitted, idle, forwarded, uplink, self.links.deadline(), self.reweigh].into_iter().flatten())
            .min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Those who have the floor, in the order of their grants. A user of another server appears as that server's leg.
    pub fn talkers(&self) -> impl ExactSizeIterator<Item = Talker> {
        self.grants.iter().map(Grant::view)
    }

    /// The waiting requests, from the front.
    pub fn queue(&self) -> impl ExactSizeIterator<Item = Queued> {
        self.queue.iter().map(|request| Queued {
            participant: request.id.leg,
            priority: request.rank.priority,
            precedence: request.rank.precedence,
        })
    }

    /// The MCPTT IDs of the [`talkers`](Self::talkers). One that another server withholds is the anonymous URI.
    pub fn talker_names(&self) -> Vec<String> {
        self.grants.iter().map(|grant| self.members[&grant.id].participant.mcptt_id.clone()).collect()
    }

    /// For each of the [`talkers`](Self::talkers): its MCPTT ID, the SSRC that its voice should have, and the
    /// locations that it gave.
    pub fn talker_details(&self) -> impl Iterator<Item = (&str, u32, &[wire::floor::Location])> {
        let members = self.grants.iter().map(|grant| &self.members[&grant.id]);
        members.map(|member| (member.participant.mcptt_id.as_str(), member.audio_ssrc, member.location.as_slice()))
    }

    /// The MCPTT IDs of the [`queue`](Self::queue).
    pub fn queue_names(&self) -> Vec<String> {
        self.queue.iter().map(|request| self.members[&request.id].participant.mcptt_id.clone()).collect()
    }

    /// Floor Release: 6.3.5.5.3 and 6.3.5.6.5 from a talker; 6.3.5.3.7, 6.3.5.4.5 and 6.3.5.7.4 from anyone else.
    fn release(&mut self, now: Instant, id: Party) {
        if self.grant_of(id).is_some() {
            if self.config.ambient.is_none() {
                self.end_grant(now, id, Ending::Released);
            }
            return;
        }
        self.forget_unpermitted(id);
        if self.queue.remove(id).is_some() {
            self.report(Event::Cancelled { participant: id.leg, by: id.leg });
        }
        self.send_floor_state(id);
    }

    /// 6.3.4.3.7, 6.3.4.3.8, 6.3.4.4.14, 6.3.4.4.15, 6.3.4.5.8 and 6.3.4.5.9.
    fn control_flow(&mut self, id: Party, flow: Option<MediaFlow>) {
        let (Some(flow), Some(member)) = (flow, self.members.get_mut(&id)) else { return };
        if member.flow != flow {
            member.flow = flow;
            self.outputs.push_back(Output::Listening { participant: id.leg, on: flow == MediaFlow::Resume });
        }
    }

    fn grant_of(&self, id: Party) -> Option<&Grant> {
        self.grants.iter().find(|grant| grant.id == id)
    }

    fn report(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }
}
