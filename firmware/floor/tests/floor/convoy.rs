//! Three gateways in virtual time, joined by encoded packets. The first controls, and the others can follow it.
//!
//! The tens of a user's number are its gateway.

use floor::{Claim, Config, Joining, Mode, Participant, ParticipantId, Server};
use wire::floor::Message;

use crate::scene::*;

pub(crate) const CITY: usize = 1;
pub(crate) const COUNTY: usize = 2;
pub(crate) const CITY_1: ParticipantId = ParticipantId(10);
pub(crate) const CITY_2: ParticipantId = ParticipantId(11);
pub(crate) const COUNTY_1: ParticipantId = ParticipantId(20);
pub(crate) const COUNTY_2: ParticipantId = ParticipantId(21);
pub(crate) const USERS: [ParticipantId; 6] = [CHIEF, ENGINE, CITY_1, CITY_2, COUNTY_1, COUNTY_2];

/// The controlling server's leg to a gateway.
pub(crate) fn leg(gateway: usize) -> ParticipantId {
    ParticipantId(1000 + gateway as u16)
}

pub(crate) fn constituent(gateway: usize) -> Participant {
    Participant { non_controlling: true, may_cancel_queued: true, ..crew(leg(gateway)) }
}

/// The gateway that receives it, the leg that it comes in on, and the message.
pub(crate) type Crossing = (usize, ParticipantId, Message);

pub(crate) struct Convoy {
    pub(crate) gateways: [Scene; 3],
    /// Whether messages and voice cross the link to each gateway.
    pub(crate) linked: [bool; 3],
}

impl Convoy {
    /// Each gateway has a call of its own. `mode` is that of the temporary group.
    pub(crate) fn apart(mode: Mode) -> Self {
        let configs = [Config { temporary: true, ..config(mode) }, config(Mode::Single), config(Mode::Single)];
        let mut convoy = Self { gateways: configs.map(Scene::empty), linked: [true; 3] };
        for id in USERS {
            convoy.home(id).join(id, crew(id), Joining::INVITED);
        }
        convoy.forget();
        convoy
    }

    pub(crate) fn merged(mode: Mode) -> Self {
        let mut convoy = Self::apart(mode);
        convoy.connect(CITY);
        convoy.connect(COUNTY);
        convoy.exchange();
        convoy.forget();
        convoy
    }

    /// Sets up the session, and returns what the INFO will say. No floor message has crossed yet.
    pub(crate) fn connect(&mut self, gateway: usize) -> Vec<Claim> {
        self.gateways[0].join(leg(gateway), constituent(gateway), Joining::INVITED);
        self.gateways[gateway].act(|server, now| server.follow(now, UPSTREAM, Some(77)))
    }

    pub(crate) fn report(&mut self, gateway: usize, claims: &[Claim]) {
        for claim in claims {
            self.gateways[0].act(|server, now| server.adopt_talker(now, leg(gateway), claim));
        }
    }

    pub(crate) fn split(&mut self, gateway: usize) {
        self.gateways[0].leave(leg(gateway));
        self.gateways[gateway].leave(UPSTREAM);
    }

    pub(crate) fn home(&mut self, id: ParticipantId) -> &mut Scene {
        &mut self.gateways[usize::from(id.0 / 10)]
    }

    pub(crate) fn server(&self, gateway: usize) -> &Server {
        &self.gateways[gateway].server
    }

    /// Takes what the servers have sent each other over the links that work.
    pub(crate) fn crossings(&mut self) -> Vec<Crossing> {
        let mut crossings = Vec::new();
        for gateway in [CITY, COUNTY] {
            let down = self.gateways[0].messages(leg(gateway)).into_iter().map(|message| (gateway, UPSTREAM, message));
            let up = self.gateways[gateway].messages(UPSTREAM).into_iter().map(|message| (0, leg(gateway), message));
            crossings.extend(down.chain(up).filter(|_| self.linked[gateway]));
        }
        crossings
    }

    /// Delivers messages until the servers have no more to say.
    pub(crate) fn exchange(&mut self) {
        for _ in 0..20 {
            let crossings = self.crossings();
            if crossings.is_empty() {
                return;
            }
            crossings.iter().for_each(|(gateway, leg, message)| self.gateways[*gateway].send(*leg, message));
        }
        panic!("the servers answer each other for ever");
    }

    pub(crate) fn press(&mut self, id: ParticipantId, priority: u8) {
        self.home(id).press(id, priority);
        self.exchange();
    }

    pub(crate) fn release(&mut self, id: ParticipantId) {
        self.home(id).release(id);
        self.exchange();
    }

    /// One report of voice, at each gateway that open gates let it reach.
    pub(crate) fn voice(&mut self, id: ParticipantId) {
        let home = usize::from(id.0 / 10);
        self.gateways[home].voice(id);
        let mut spreads = self.gateways[home].open_gates().contains(&id) && self.linked[home];
        if home != 0 && spreads {
            self.gateways[0].voice(leg(home));
            spreads = self.gateways[0].open_gates().contains(&leg(home));
        }
        for gateway in [CITY, COUNTY].into_iter().filter(|&other| spreads && other != home && self.linked[other]) {
            self.gateways[gateway].voice(UPSTREAM);
        }
    }

    pub(crate) fn talk(&mut self, ids: &[ParticipantId], millis: u64) {
        for _ in 0..millis / 100 {
            ids.iter().for_each(|&id| self.voice(id));
            self.gateways.iter_mut().for_each(|scene| scene.wait(100));
            self.exchange();
        }
    }

    /// The users whose gates are open.
    pub(crate) fn heard(&self) -> Vec<ParticipantId> {
        self.gateways.iter().flat_map(Scene::open_gates).filter(|id| USERS.contains(id)).collect()
    }

    /// Checks that these alone are heard, and that every gateway names them.
    #[track_caller]
    pub(crate) fn assert_talkers(&self, ids: &[ParticipantId]) {
        let mut sorted = ids.to_vec();
        sorted.sort();
        assert_eq!(self.heard(), sorted);
        let names: Vec<_> = ids.iter().copied().map(user).collect();
        self.gateways.iter().for_each(|scene| assert_eq!(scene.server.talker_names(), names));
    }

    pub(crate) fn told(&mut self, id: ParticipantId) -> Vec<Told> {
        self.home(id).told(id)
    }

    pub(crate) fn forget(&mut self) {
        self.gateways.iter_mut().for_each(Scene::forget);
    }
}
