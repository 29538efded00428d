//! A gateway and its handsets in virtual time.
//!
//! The gateway is the real control core on the real fast-path stage, and all that passes between it and the handsets is
//! bytes. The handsets are scripts that share no procedure with it: their SIP, SDP and XML are written out as text.

mod actions;
mod adhoc;
pub mod convoy;
pub(crate) mod dice;
pub mod documents;
mod draft;
mod fleet;
#[cfg(feature = "fleets")]
pub mod fleet_runs;
mod group;
mod handset;
mod incident;
pub mod keys;
mod load;
mod media;
mod patched;
mod pre_established;
mod private;
mod restart;
pub mod sds;
pub mod security;
mod seeds;
mod site;
pub mod varied_site;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant, SystemTime};

use mcptt::config::{Config, Keys, Protection};
use mcptt::{Core, Input, Output, Saved, Wait};
use pipeline::InMemory;
use sip::Flow;

pub use self::actions::{Answer, Outcome};
pub use self::adhoc::Asked;
pub use self::draft::{Draft, flag, info_of, sdp_of, text, uri};
pub use self::fleet::{DETECTION, Fleet, TURN_FRAMES};
pub use self::group::{indications, part_of};
pub use self::handset::{Dialog, Handset, OnInvite};
pub use self::incident::{COUNTY, COUNTY_GROUP, Crossing, Incident, PATCH};
pub use self::media::{Floor, Offer, speech_frame};
pub use self::private::{AMBIENT, FIRST_TO_ANSWER, PRIVATE};
pub use self::seeds::for_each_seed;
pub use self::site::{DOMAIN, GROUP, PASSWORD, Site, id};

/// Names one of a [`Net`]'s handsets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Phone(usize);

pub struct Net {
    pub now: Instant,
    pub core: Core,
    pub fast_path: InMemory,
    /// Every SIP message that the gateway has sent.
    pub sent: Vec<Vec<u8>>,
    pub audit: Vec<mcptt::status::Audit>,
    pub log: Vec<String>,
    pub events: Vec<mcptt::status::Event>,
    /// What the gateway has stored.
    pub disk: std::collections::BTreeMap<String, String>,
    /// While this is set nothing is stored, and the core is not told.
    pub disk_hangs: bool,
    /// While this is set no key is opened or sealed.
    pub key_jobs_hang: bool,
    /// Otherwise something quicker stands in for the pairing.
    seals_keys: bool,
    /// It outlasts a restart.
    group_key_root: [u8; 32],
    /// How many have been.
    pub key_jobs: usize,
    /// What the gateway starts with the next time.
    pub config: Config,
    /// How many more SIP messages the core has time for, while it is busy.
    sip_turns: Option<usize>,
    outbound: Vec<Crossing>,
    gateway: SocketAddr,
    handsets: Vec<Handset>,
    first_handset: Ipv4Addr,
    /// Its log is not printed.
    pub is_quiet: bool,
    restarts: u8,
    started: Instant,
}

impl Net {
    pub fn new(config: Config) -> Self {
        Self::starting(config, [7; 32], Instant::now())
    }

    /// A gateway that has restarted has another `seed`.
    pub fn starting(mut config: Config, seed: [u8; 32], now: Instant) -> Self {
        if keys::is_everything_protected() {
            config.keys.get_or_insert(Keys::new(Protection::Optional));
            config.peers.iter_mut().for_each(|peer| peer.spk = Some(keys::spk()));
        }
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(keys::START);
        let mut net = Self {
            now,
            fast_path: InMemory::new(config.address.port(), config.ports),
            gateway: config.address,
            core: Core::restore(config.clone(), seed, now, date, Saved::default()),
            config,
            disk: Default::default(),
            disk_hangs: false,
            sent: Vec::new(),
            audit: Vec::new(),
            log: Vec::new(),
            events: Vec::new(),
            sip_turns: None,
            outbound: Vec::new(),
            handsets: Vec::new(),
            first_handset: Ipv4Addr::new(192, 0, 2, 10),
            is_quiet: false,
            restarts: 0,
            key_jobs_hang: false,
            seals_keys: true,
            group_key_root: keys::GROUP_KEY_ROOT,
            key_jobs: 0,
            started: now,
        };
        keys::provide(&mut net.core, now);
        net
    }

    /// A handset for the user `name`, at an address of its own, that has sent nothing yet.
    pub fn phone(&mut self, name: &str) -> Phone {
        let first = if name.contains('@') { Ipv4Addr::new(198, 51, 100, 10) } else { self.first_handset };
        let host = Ipv4Addr::from_bits(first.to_bits() + self.handsets.len() as u32);
        self.phone_at(name, host.into())
    }

    pub fn phone_at(&mut self, name: &str, host: IpAddr) -> Phone {
        self.handsets.push(Handset::new(name, SocketAddr::new(host, 5070)));
        let phone = Phone(self.handsets.len() - 1);
        if keys::is_everything_protected() {
            self[phone].switch_security_on();
        }
        phone
    }

    /// The same with keys. It uploads its CSK with its settings, and protects its XML and its floor control.
    pub fn protected_phone(&mut self, name: &str) -> Phone {
        let phone = self.phone(name);
        self[phone].switch_security_on();
        phone
    }

    /// Sends bytes to the gateway's SIP port as they are, even from a handset that has keys.
    pub fn send_unprotected(&mut self, phone: Phone, message: &[u8]) -> Outcome {
        self.inject(self[phone].address, self.gateway.port(), message);
        let request = sip::Request::parse(message).expect("the scenario's request is sound");
        self.outcome(phone, &Outcome { request, responses: Vec::new() })
    }

    /// Sends bytes to the gateway's SIP port, and lets all that follows at once happen.
    pub fn send_bytes(&mut self, phone: Phone, message: impl Into<Vec<u8>>) {
        self[phone].outbox.push_back(message.into());
        self.settle();
    }

    /// Sends a datagram from any address.
    pub fn inject(&mut self, from: SocketAddr, to_port: u16, payload: &[u8]) {
        self.fast_path.receive(self.now, from, to_port, payload);
        self.settle();
    }

    /// Moves time on, from deadline to deadline.
    pub fn advance(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.settle();
        }
        self.now = end;
    }

    pub fn advance_secs(&mut self, seconds: u64) {
        self.advance(Duration::from_secs(seconds));
    }

    /// Runs until nothing more happens without time passing.
    pub fn settle(&mut self) {
        for _ in 0..1_000_000 {
            if !self.step() {
                return;
            }
        }
        panic!("the network does not settle");
    }

    /// Lets every registration and timer run out, and checks that the gateway holds nothing afterwards.
    pub fn assert_nothing_left(mut self) {
        self.advance_secs(2 * 3600);
        let summary = self.core.summary();
        let held = (summary.registrations, summary.calls, summary.legs, summary.sip_transactions, summary.sip_dialogs);
        assert_eq!(held, (0, 0, 0, 0, 0), "{summary:?}");
        assert!(self.core.groups().iter().all(|group| group.affiliated.is_empty()));
        let fast_path = self.fast_path.occupancy();
        assert_eq!((fast_path.legs, fast_path.calls, fast_path.buffers), (0, 0, 0));
        assert_eq!(self.next_deadline(), None);
    }

    /// Checks that no call, leg or forwarding entry is held now.
    pub fn assert_no_calls(&self) {
        let (summary, fast_path) = (self.core.summary(), self.fast_path.occupancy());
        let legs = fast_path.legs - self.core.check_legs();
        assert_eq!((summary.calls, summary.legs, legs, fast_path.calls, fast_path.buffers), (0, 0, 0, 0, 0));
    }

    fn next_deadline(&self) -> Option<Instant> {
        self.core.next_deadline().into_iter().chain(self.fast_path.next_deadline()).min()
    }

    fn step(&mut self) -> bool {
        if let Some((slot, payload)) = self.core.poll_fleet() {
            let to = SocketAddr::new(slot.address(self.gateway.ip()), fleet::MESSAGE_PORT);
            self.outbound.push(Crossing { from: self.gateway, to, payload });
        } else if let Some(output) = in_core(|| self.core.poll_output()) {
            match output {
                Output::FastPath(command) => self.fast_path.apply(self.now, command),
                Output::Tcp { to, message } => self.deliver_tcp(to, message),
                Output::Tls { to, .. } => self.core.handle(self.now, Input::Closed(Flow::tls(to))),
                Output::Log(line) => {
                    if !self.is_quiet {
                        println!("{}: {}", self.gateway, line.text);
                    }
                    self.log.push(line.text);
                    self.events.extend(line.event.map(|event| *event));
                }
                Output::Audit(record) => self.audit.push(record),
            }
        } else if let Some(datagram) = self.fast_path.poll_datagram() {
            if datagram.from_port == self.gateway.port() {
                self.sent.push(datagram.payload.clone());
            }
            if let Some(handset) = self.handsets.iter_mut().find(|handset| handset.address.ip() == datagram.to.ip()) {
                handset.receive_datagram(datagram.to.port(), &datagram.payload);
                if let Some(acknowledge) = handset.acknowledge.take() {
                    self.fast_path.receive(self.now, datagram.to, datagram.from_port, &acknowledge);
                }
            } else {
                let from = SocketAddr::new(self.gateway.ip(), datagram.from_port);
                self.outbound.push(Crossing { from, to: datagram.to, payload: datagram.payload });
            }
        } else if self.store() || self.serve_event() || self.perform_key_job() {
            return true;
        } else if in_core(|| self.core.next_deadline()).is_some_and(|deadline| deadline <= self.now) {
            in_core(|| self.core.handle(self.now, Input::Timeout));
        } else if self.fast_path.next_deadline().is_some_and(|deadline| deadline <= self.now) {
            self.fast_path.tick(self.now);
        } else {
            return self.transmit_from_handset();
        }
        true
    }

    fn deliver_tcp(&mut self, to: SocketAddr, message: Vec<u8>) {
        match self.handsets.iter_mut().find(|handset| handset.address == to && (handset.tcp || handset.listens_on_tcp))
        {
            Some(handset) if !handset.tcp => {
                handset.receive_sip(&message);
                while let Some(response) = handset.next_message() {
                    self.core.handle(self.now, Input::Message(Flow::tcp(to), &response, Wait::Unknown));
                }
            }
            Some(handset) => handset.receive_sip(&message),
            None => self.core.handle(self.now, Input::Closed(Flow::tcp(to))),
        }
        self.sent.push(message);
    }

    fn transmit_from_handset(&mut self) -> bool {
        let Some(handset) = self.handsets.iter_mut().find(|handset| !handset.outbox.is_empty()) else { return false };
        match handset.next_message().filter(|_| handset.in_coverage) {
            Some(message) if handset.tcp => {
                self.core.handle(self.now, Input::Message(Flow::tcp(handset.address), &message, Wait::Unknown))
            }
            Some(message) => drop(self.fast_path.receive(self.now, handset.address, self.gateway.port(), &message)),
            None => {}
        }
        true
    }
}

/// The `instructions` tool counts what runs inside this function, which it finds by name.
#[inline(never)]
fn in_core<T>(work: impl FnOnce() -> T) -> T {
    std::hint::black_box(work())
}

impl std::ops::Index<Phone> for Net {
    type Output = Handset;

    fn index(&self, phone: Phone) -> &Handset {
        &self.handsets[phone.0]
    }
}

impl std::ops::IndexMut<Phone> for Net {
    fn index_mut(&mut self, phone: Phone) -> &mut Handset {
        &mut self.handsets[phone.0]
    }
}
