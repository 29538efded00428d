//! Who is at the incident and what each may do. The gateways' sites and the judge's rules both come from here.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use mcptt::config::{AnswerMode, Config, FloorMode, GroupKind, Protection, Right};
use pipeline::control::PortPlan;

use super::faults::{Fault, Faults};
use crate::sim::dice::Dice;
use crate::sim::{DOMAIN, Site};

const DOMAINS: [&str; 3] = [DOMAIN, "county.example", "state.example"];
const CREW: [&str; 5] = ["chief", "engine", "ladder", "medic", "rescue"];

pub(super) const SIP_PORT: u16 = 5060;
pub(super) const REGISTRATION: Duration = Duration::from_secs(120);
pub(super) const RINGING_LIMIT: Duration = Duration::from_secs(20);

/// 64 × T1, after which SIP gives a request up.
pub(super) const TRANSACTION: Duration = Duration::from_secs(32);

/// A vehicle, and its gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Vehicle(pub(super) usize);

/// A user, and their one handset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct User(pub(super) usize);

/// Each vehicle owns one group of each role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Group(pub(super) Vehicle, pub(super) Role);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    /// A prearranged group: three of the crew, and one user of each peer.
    Tac,
    /// A chat group: the crew without its chief, and a peer's chief.
    Chat,
    /// A user regroup, while the chief has made it.
    Team,
    /// A regroup of this vehicle's and the next one's `Tac`, likewise.
    Strike,
    /// A patch, while the operator has made it.
    Patch,
    /// An ad hoc group, whatever its ID, while the chief has called it: three of the crew, and a peer's user.
    Adhoc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Host {
    Gateway(Vehicle),
    Handset(User),
}

impl Vehicle {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..DOMAINS.len()).map(Self)
    }

    pub(super) fn next(self) -> Self {
        Self((self.0 + 1) % DOMAINS.len())
    }

    pub(super) fn domain(self) -> &'static str {
        DOMAINS[self.0]
    }

    pub(super) fn address(self) -> SocketAddr {
        ([10, 0, self.0 as u8, 1], SIP_PORT).into()
    }

    pub(super) fn address_toward(self, remote: IpAddr) -> IpAddr {
        if remote.is_ipv4() { self.address().ip() } else { as_ipv6([10, 0, self.0 as u8, 1]) }
    }

    /// In a run with keys, a user who has no handset.
    pub(super) fn visitor_id(self) -> String {
        format!("sip:visitor@{self}")
    }

    /// The first is the chief.
    pub(super) fn crew(self, place: usize) -> User {
        User(self.0 * CREW.len() + place)
    }
}

impl User {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..DOMAINS.len() * CREW.len()).map(Self)
    }

    pub(super) fn named(id: &str) -> Option<Self> {
        let (name, domain) = id.strip_prefix("sip:")?.split_once('@')?;
        let vehicle = Vehicle::all().find(|vehicle| vehicle.domain() == domain)?;
        Some(vehicle.crew(CREW.iter().position(|&own| own == name)?))
    }

    pub(super) fn home(self) -> Vehicle {
        Vehicle(self.0 / CREW.len())
    }

    pub(super) fn id(self) -> String {
        format!("sip:{self}")
    }

    pub(super) fn client_id(self) -> String {
        format!("urn:uuid:00000000-0000-4000-8000-{:012}", self.0)
    }

    /// The handset's address as its gateway sees it, after so many changes.
    pub(super) fn host(self, changes: u8) -> IpAddr {
        self.in_own_version([10, changes, self.home().0 as u8, 10 + self.0 as u8])
    }

    /// Its own address behind a NAT.
    pub(super) fn private_host(self, changes: u8) -> IpAddr {
        self.in_own_version([192, 168, changes, 10 + self.0 as u8])
    }

    /// One of each crew has only IPv6.
    fn in_own_version(self, octets: [u8; 4]) -> IpAddr {
        if self == self.home().crew(2) { as_ipv6(octets) } else { octets.into() }
    }

    /// A chief pre-empts, regroups and may use ambient listening.
    pub(super) fn is_chief(self) -> bool {
        self == self.home().crew(0)
    }

    /// The group that an invitation is for. One that overtakes the news of a patch names the patch.
    pub(super) fn invited_to(self, id: &str, is_chat: bool) -> Option<Group> {
        match Group::named(id)? {
            Group(_, Role::Patch) => self.groups().find(|group| (group.1 == Role::Chat) == is_chat),
            group => Some(group),
        }
    }

    pub(super) fn groups(self) -> impl Iterator<Item = Group> {
        Group::standing().filter(move |group| group.members().contains(&self))
    }
}

impl Group {
    /// Those of the site files.
    pub(super) fn standing() -> impl Iterator<Item = Self> {
        Vehicle::all().flat_map(|vehicle| [Self(vehicle, Role::Tac), Self(vehicle, Role::Chat)])
    }

    pub(super) fn named(id: &str) -> Option<Self> {
        let roles = [Role::Tac, Role::Chat, Role::Team, Role::Strike, Role::Patch, Role::Adhoc];
        let (name, domain) = id.strip_prefix("sip:")?.split_once('@')?;
        let vehicle = Vehicle::all().find(|vehicle| vehicle.domain() == domain)?;
        let name = if name.starts_with("adhoc-") { "adhoc" } else { name };
        Some(Self(vehicle, roles.into_iter().find(|role| role.name() == name)?))
    }

    pub(super) fn id(self) -> String {
        format!("sip:{self}")
    }

    pub(super) fn members(self) -> Vec<User> {
        let (own, next, last) = (self.0, self.0.next(), self.0.next().next());
        match self.1 {
            Role::Tac => vec![own.crew(0), own.crew(1), own.crew(2), next.crew(3), last.crew(4)],
            Role::Chat => vec![own.crew(1), own.crew(2), own.crew(3), own.crew(4), next.crew(0)],
            Role::Team => vec![own.crew(0), own.crew(4), next.crew(1), last.crew(2)],
            Role::Adhoc => vec![own.crew(0), own.crew(1), own.crew(2), next.crew(3)],
            Role::Strike | Role::Patch => Vec::new(),
        }
    }

    /// The ID of the group whose key its handsets talk under.
    pub(super) fn key_id(self) -> String {
        match self.1 {
            Role::Team => format!("sip:template@{}", self.0),
            _ => self.id(),
        }
    }

    /// The groups that a `Strike` joins.
    pub(super) fn constituents(self) -> [Self; 2] {
        [Self(self.0, Role::Tac), Self(self.0.next(), Role::Tac)]
    }

    /// The group through which a user takes part in this one's calls.
    pub(super) fn as_joined_by(self, user: User) -> Self {
        if self.1 != Role::Strike {
            return self;
        }
        self.constituents().into_iter().find(|group| group.members().contains(&user)).unwrap_or(self)
    }
}

impl Role {
    fn name(self) -> &'static str {
        ["tac", "chat", "team", "strike", "patch", "adhoc"][self as usize]
    }
}

impl Host {
    pub(super) fn user(self) -> Option<User> {
        match self {
            Self::Handset(user) => Some(user),
            Self::Gateway(_) => None,
        }
    }

    #[track_caller]
    pub(super) fn at(address: SocketAddr) -> Self {
        match address.ip() {
            IpAddr::V4(ip) => Self::of(ip),
            IpAddr::V6(ip) => Self::of(Ipv4Addr::from_bits(ip.to_bits() as u32)),
        }
        .unwrap_or_else(|| panic!("a datagram goes to {address}, where no one is"))
    }

    fn of(ip: Ipv4Addr) -> Option<Self> {
        match ip.octets() {
            [10, 0, vehicle @ 0..3, 1] => Some(Self::Gateway(Vehicle(vehicle.into()))),
            [10, _, _, user @ 10..25] | [192, 168, _, user @ 10..25] => {
                Some(Self::Handset(User(usize::from(user) - 10)))
            }
            _ => None,
        }
    }
}

fn as_ipv6(octets: [u8; 4]) -> IpAddr {
    Ipv6Addr::from_bits(0x2001_0db8 << 96 | u128::from(u32::from_be_bytes(octets))).into()
}

/// What differs from seed to seed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub(super) faults: Faults,
    pub(super) floor_mode: FloorMode,
    pub(super) hang_time: Duration,
    media_buffering: bool,
    /// If it has keys.
    protection: Protection,
    /// In every group, this user only listens.
    pub(super) receive_only: User,
    /// The place in each crew whose handset rings.
    manual: usize,
}

impl Plan {
    pub(super) fn new(seed: u64, dice: &mut Dice, faults: Faults) -> Self {
        let others = [FloorMode::Dual, FloorMode::AudioCutIn, FloorMode::MultiTalker { max_talkers: 2 }];
        Self {
            faults: faults.some(seed, dice),
            protection: if seed % 8 == 7 { Protection::Required } else { Protection::Optional },
            floor_mode: if dice.percent(75) { FloorMode::Single } else { dice.of(others) },
            hang_time: Duration::from_secs(dice.of([15, 600])),
            media_buffering: dice.percent(80),
            receive_only: Vehicle(dice.below(DOMAINS.len())).crew(1 + dice.below(CREW.len() - 1)),
            manual: 1 + dice.below(CREW.len() - 1),
        }
    }

    pub(super) fn rings(&self, user: User) -> bool {
        user == user.home().crew(self.manual)
    }

    pub(super) fn has_one_talker(&self) -> bool {
        matches!(self.floor_mode, FloorMode::Single | FloorMode::AudioCutIn)
    }

    pub(super) fn site(&self, vehicle: Vehicle) -> Config {
        let ports = PortPlan::new(20000, 20799).expect("the range holds many legs");
        let mut site = Site(Config::new(vehicle.domain(), vehicle.address(), ports));
        for peer in Vehicle::all().filter(|&peer| peer != vehicle) {
            site.add_peer(peer.domain(), peer.address());
        }
        for (place, user) in (0..CREW.len()).map(|place| (place, vehicle.crew(place))) {
            let name = user.to_string();
            site.add_user(&name);
            site.user(&name).priority = priority(user);
            site.user(&name).labels.insert("station".into(), if place < 3 { "4" } else { "7" }.into());
            site.user(&name).answer_mode =
                Some(if place == self.manual { AnswerMode::Manual } else { AnswerMode::Automatic });
            for right in [
                Right::Regroup,
                Right::RequestRemoteInitiatedAmbientListening,
                Right::RequestLocallyInitiatedAmbientListening,
            ] {
                site.set_right(&name, right, user.is_chief());
            }
        }
        self.add_group(&mut site, &Group(vehicle, Role::Tac).to_string(), &Group(vehicle, Role::Tac).members());
        self.add_group(&mut site, &Group(vehicle, Role::Chat).to_string(), &Group(vehicle, Role::Chat).members())
            .kind = GroupKind::Chat;
        self.add_group(&mut site, &format!("template@{vehicle}"), &[vehicle.crew(0)]).preconfigured_only = true;
        super::roles::add_to(&mut site, vehicle);
        site.0.floor_timers.t2_stop_talking = Duration::from_secs(6);
        if self.faults.has(Fault::Keys) {
            self.add_keys(&mut site, vehicle);
        }
        Config {
            web_origin: Some(format!("https://{}:8443", vehicle.address().ip())),
            second_address: Some(vehicle.address_toward(Ipv6Addr::UNSPECIFIED.into())),
            max_expires: REGISTRATION,
            no_answer_timeout: RINGING_LIMIT,
            media_buffering: self.media_buffering,
            ..site.0
        }
    }

    /// Voice is sealed for a group's own agency, and crosses to the others plain.
    fn add_keys(&self, site: &mut Site, vehicle: Vehicle) {
        site.add_keys(self.protection);
        site.0.keys.iter_mut().for_each(|keys| keys.reseal = true);
        site.0.peers.iter_mut().for_each(|peer| peer.spk = Some(crate::sim::keys::spk()));
        site.0.groups.iter_mut().for_each(|group| group.protect_media = true);
        let template = site.0.groups.iter_mut().find(|group| group.preconfigured_only).expect("there is one");
        template.members.push(mcptt::config::Member::new(&vehicle.crew(4).id()));
        site.add_user(vehicle.visitor_id().trim_start_matches("sip:"));
    }

    fn add_group<'s>(&self, site: &'s mut Site, name: &str, members: &[User]) -> &'s mut mcptt::config::Group {
        let group = site.add_group(name, &[]);
        group.members.extend(members.iter().map(|&user| mcptt::config::Member {
            priority: Some(priority(user)),
            receive_only: user == self.receive_only,
            ..mcptt::config::Member::new(&user.id())
        }));
        (group.floor_mode, group.hang_time) = (self.floor_mode, Some(self.hang_time));
        group.preemptive_priority = Some(200);
        group
    }
}

fn priority(user: User) -> u8 {
    user.0 as u8 + if user.is_chief() { 200 } else { 10 }
}

impl fmt::Display for Vehicle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.domain())
    }
}

impl fmt::Display for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", CREW[self.0 % CREW.len()], self.home())
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.1.name(), self.0)
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gateway(vehicle) => vehicle.fmt(f),
            Self::Handset(user) => user.fmt(f),
        }
    }
}
