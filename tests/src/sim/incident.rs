//! Two gateways that are each other's peers, and the backhaul between them.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcptt::config::{Config, MutualAid, Patch, Peer};
use pipeline::control::PortPlan;
use sip::Flow;

use super::{DOMAIN, GROUP, Net, Phone, Site};

pub const COUNTY: &str = "county.example";
pub const COUNTY_GROUP: &str = "sip:tac@county.example";
pub const PATCH: &str = "sip:mutual-aid@fire.example";

/// A datagram for an address that is none of its gateway's handsets'.
#[derive(Clone, Debug)]
pub struct Crossing {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub payload: Vec<u8>,
}

impl Crossing {
    pub fn floor_message(&self) -> Option<wire::floor::Message> {
        wire::floor::Message::decode(&self.payload).ok()
    }
}

impl Site {
    /// The users captain, tanker and rescue, who are the members of [`COUNTY_GROUP`]. A name here is written with its
    /// domain, as in `captain@county.example`. The captain has priority 200, which pre-empts.
    pub fn county() -> Self {
        let ports = PortPlan::new(30000, 39999).expect("the range holds many legs");
        let mut site = Self(Config::new(COUNTY, ([198, 51, 100, 1], 5060).into(), ports));
        // Scripted handsets are all provisioned alike.
        site.0.service_identities.push(format!("sip:mcptt@{DOMAIN}"));
        site.0.pre_established_identity = format!("sip:mcptt-pre@{DOMAIN}");
        let names = ["captain@county.example", "tanker@county.example", "rescue@county.example"];
        names.into_iter().for_each(|name| site.add_user(name));
        site.user(names[0]).priority = 200;
        site.add_group("tac@county.example", &names).preemptive_priority = Some(200);
        site
    }

    pub fn add_peer(&mut self, domain: &str, address: SocketAddr) -> &mut Peer {
        let peer = Peer::new(domain, Flow::udp(address));
        self.0.peers.push(Peer { mutual_aid: MutualAid::Untrusted, allow_ambient_listening: true, ..peer });
        self.0.peers.last_mut().expect("it was just pushed")
    }
}

/// What a handset does through `city` or `county` goes no further than that gateway until [`Incident::settle`], or
/// until time is moved on here.
pub struct Incident {
    pub city: Net,
    pub county: Net,
    /// While false, all that crosses is lost.
    pub link_up: bool,
    /// One way.
    pub delay: Duration,
    /// All that has crossed.
    pub crossed: Vec<Crossing>,
    /// In the order of arrival.
    in_flight: VecDeque<(Instant, Crossing)>,
    fate: Box<Fate>,
    rewrite: Option<fn(&str) -> String>,
}

/// How much later than usual each copy of a datagram arrives, in milliseconds.
type Fate = dyn FnMut(&Crossing) -> Vec<u64>;

impl Incident {
    /// The default site and the county's, with mutual aid, after `change`.
    pub fn with(change: impl FnOnce(&mut Site, &mut Site)) -> Self {
        let (mut city, mut county) = (Site::default(), Site::county());
        city.add_peer(COUNTY, county.0.address);
        county.add_peer(DOMAIN, city.0.address);
        change(&mut city, &mut county);
        let city = city.start();
        let county = Net::starting(county.0, [8; 32], city.now);
        let mut incident = Self {
            city,
            county,
            link_up: true,
            delay: Duration::ZERO,
            crossed: Vec::new(),
            in_flight: VecDeque::new(),
            fate: Box::new(|_| vec![0]),
            rewrite: None,
        };
        incident.settle();
        incident
    }

    /// Signs on these users of the city and of the county, each affiliated to their own gateway's group.
    pub fn crews<const A: usize, const B: usize>(
        &mut self,
        city: [&str; A],
        county: [&str; B],
    ) -> ([Phone; A], [Phone; B]) {
        let join = |net: &mut Net, name: &str, group| {
            let phone = net.signed_on(name);
            net.affiliate(phone, &[group]).assert_ok();
            phone
        };
        let city = city.map(|name| join(&mut self.city, name, GROUP));
        (city, county.map(|name| join(&mut self.county, &format!("{name}@{COUNTY}"), COUNTY_GROUP)))
    }

    /// The city's operator joins [`GROUP`] and [`COUNTY_GROUP`].
    pub fn patch(&mut self) {
        let patch = Patch { id: PATCH.into(), groups: vec![GROUP.into(), COUNTY_GROUP.into()] };
        self.city.core.patch(self.city.now, patch).expect("the patch is valid");
        self.settle();
    }

    /// From now on a datagram arrives once for each delay that `fate` gives it, in milliseconds.
    pub fn set_fate(&mut self, fate: impl FnMut(&Crossing) -> Vec<u64> + 'static) {
        self.fate = Box::new(fate);
    }

    /// From now on each SIP message is changed on its way.
    pub fn set_rewrite(&mut self, rewrite: fn(&str) -> String) {
        self.rewrite = Some(rewrite);
    }

    /// Runs until nothing more happens without time passing.
    pub fn settle(&mut self) {
        for _ in 0..100_000 {
            self.city.settle();
            self.county.settle();
            let now = self.city.now;
            let sent: Vec<_> = self.city.outbound.drain(..).chain(self.county.outbound.drain(..)).collect();
            for mut crossing in sent {
                if let Some(rewrite) = self.rewrite.filter(|_| crossing.to.port() == self.city.gateway.port()) {
                    crossing.payload = rewritten(&crossing.payload, rewrite);
                }
                for late in (self.fate)(&crossing) {
                    let at = now + self.delay + Duration::from_millis(late);
                    self.in_flight
                        .insert(self.in_flight.partition_point(|&(other, _)| other <= at), (at, crossing.clone()));
                }
            }
            let Some((_, crossing)) = self.in_flight.pop_front_if(|(at, _)| *at <= now) else { return };
            let net = [&mut self.city, &mut self.county].into_iter().find(|net| net.gateway.ip() == crossing.to.ip());
            if let Some(net) = net.filter(|_| self.link_up) {
                net.inject(crossing.from, crossing.to.port(), &crossing.payload);
                self.crossed.push(crossing);
            }
        }
        panic!("the gateways do not settle");
    }

    pub fn advance(&mut self, duration: Duration) {
        let end = self.city.now + duration;
        self.settle();
        loop {
            let arrival = self.in_flight.front().map(|&(at, _)| at);
            let next = [self.city.next_deadline(), self.county.next_deadline(), arrival].into_iter().flatten().min();
            let now = next.map_or(end, |next| next.clamp(self.city.now, end));
            (self.city.now, self.county.now) = (now, now);
            self.settle();
            if now == end {
                return;
            }
        }
    }

    pub fn advance_secs(&mut self, seconds: u64) {
        self.advance(Duration::from_secs(seconds));
    }

    /// These handsets of the city and of the county each send `frames` packets of voice, with or without the floor.
    pub fn talk(&mut self, city: &[Phone], county: &[Phone], frames: u16) {
        for _ in 0..frames {
            city.iter().for_each(|&phone| self.city.send_voice(phone));
            county.iter().for_each(|&phone| self.county.send_voice(phone));
            self.advance(Duration::from_millis(20));
        }
    }
}

/// A message with a binary body is read as Latin-1, so that its bytes come through.
fn rewritten(message: &[u8], rewrite: fn(&str) -> String) -> Vec<u8> {
    match str::from_utf8(message) {
        Ok(text) => rewrite(text).into_bytes(),
        Err(_) => {
            let text: String = message.iter().copied().map(char::from).collect();
            rewrite(&text).chars().map(|it| it as u8).collect()
        }
    }
}
