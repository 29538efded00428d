//! `talkgate demo mutual-aid`: two gateways merge their running calls, share one floor, and part again.
//!
//! A process starts DPDK once, so the county is on the ring port and the city is on kernel sockets.

use std::{
    net::SocketAddr,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use anyhow::Result;
use control::Request;
use daemon::Gateway;
use mcptt::status;

use super::{
    Show,
    crew::{CHIEF, LADDER, PUMP, Unit},
    random_loopback_network, say,
    stage::{self, Stage},
    steps::{self, Line, call_group, fall_idle, finish, is_denied, is_queued, press, take_floor, wait_for},
    while_serving,
};

const FIREGROUND: &str = "sip:fireground@county.example";
const ATTACK: &str = "sip:attack@city.example";
const PATCH: &str = "sip:incident@county.example";

const ENGINE: Unit = Unit { name: "engine", group: FIREGROUND, ..CHIEF };
const TANKER: Unit = Unit { name: "tanker", group: FIREGROUND, ..PUMP };
const TRUCK: Unit = Unit { name: "truck", group: ATTACK, host: 21, ..LADDER };
const RESCUE: Unit = Unit { name: "rescue", group: ATTACK, host: 22, voice: ("en-gb+f4", 660), ..PUMP };

const COUNTY: &[Unit] = &[ENGINE, TANKER];
const CITY: &[Unit] = &[TRUCK, RESCUE];
const BOTH: &[Unit] = &[ENGINE, TANKER, TRUCK, RESCUE];

const LINES: [(Unit, &str); 6] = [
    (ENGINE, "Tanker, engine seven. The city is on scene."),
    (TRUCK, "Rescue, truck four. Stand by to join the county."),
    (ENGINE, "City units, county engine seven. We need a ladder on the north side."),
    (TRUCK, "Engine seven, city truck four. Moving to the north side."),
    (TANKER, "Engine seven, tanker. Going to refill."),
    (RESCUE, "Truck four, rescue. Returning to the station."),
];

/// The county's `media_ports`.
const COUNTY_PORTS: RangeInclusive<u16> = 20_000..=20_031;

/// The gateways' control sockets.
struct Consoles {
    county: PathBuf,
    city: PathBuf,
}

pub fn run(out: &Path) -> Result<()> {
    let mut show = Show::new(out, "mutual-aid.pcap")?;
    let network = random_loopback_network()?;
    let placed = |site: &str| site.replace("127.0.0.", &network);
    let county = show.site("demo-county.toml", &placed(include_str!("county.toml")))?;
    let city = show.site("demo-city.toml", &placed(include_str!("city.toml")))?;
    let (county_at, city_at) = (county.core.address, city.core.address);
    let consoles = Consoles { county: county.control_socket.clone(), city: city.control_socket.clone() };

    let (county, network) = show.open_on_ring(county)?;
    let city = Gateway::open(city, pipeline::start)?;
    say(&format!("The county's gateway is at {county_at}, on a DPDK ring port."));
    say(&format!("The city's gateway is at {city_at}, on kernel sockets."));
    let lines = steps::record(&show.codec, LINES)?;

    let mut stage = Stage::new(network, &[(county_at, COUNTY), (city_at, CITY)])?;
    let county_ends = COUNTY_PORTS.chain([county_at.port()]).map(|port| SocketAddr::new(county_at.ip(), port));
    let handsets: Vec<_> = CITY.iter().flat_map(|&unit| stage::ends(stage.handset(unit))).map(|(_, end)| end).collect();
    stage.network.connect(city_at.ip(), handsets.into_iter().chain(county_ends))?;
    let played = while_serving(county, || while_serving(city, || play(&mut stage, &consoles, &lines)));
    show.review(stage, played)
}

fn play(stage: &mut Stage, consoles: &Consoles, lines: &[Line; 6]) -> Result<()> {
    let [county_opens, city_opens, request, reply, county_closes, city_closes] = lines;
    steps::sign_on(stage)?;

    say("");
    say("Apart, each side has a call and a floor of its own.");
    call_group(stage, county_opens, COUNTY)?;
    call_group(stage, city_opens, CITY)?;
    finish(stage, ENGINE)?;
    finish(stage, TRUCK)?;
    fall_idle(stage)?;

    say("");
    say("Patched, there is one talker across both.");
    patch(stage, consoles)?;
    press(stage, request, BOTH, "on the county's gateway")?;
    stage.talk_until(30)?;
    is_denied(stage, RESCUE)?;
    stage.talk_until(65)?;
    is_queued(stage, TRUCK)?;
    finish(stage, ENGINE)?;
    take_floor(stage, reply, BOTH, "from the county's queue, the wait included")?;
    stage.talk_until(50)?;
    is_denied(stage, TANKER)?;
    finish(stage, TRUCK)?;
    fall_idle(stage)?;

    say("");
    say("Parted, both calls go on, each with its own floor.");
    unpatch(stage, consoles)?;
    press(stage, county_closes, COUNTY, "the county's floor")?;
    press(stage, city_closes, CITY, "the city's floor, at the same time")?;
    finish(stage, TANKER)?;
    finish(stage, RESCUE)?;
    fall_idle(stage)?;
    steps::sign_off(stage)
}

fn patch(stage: &mut Stage, Consoles { county, city }: &Consoles) -> Result<()> {
    stage.narrate("county", &format!("talkgate patch {FIREGROUND} {ATTACK} --as {PATCH}"));
    let request = Request::Patch { groups: vec![FIREGROUND.into(), ATTACK.into()], id: Some(PATCH.into()) };
    control::ask::<status::Patch>(county, &request)?;
    let has_both = |call: &status::Call| call.group.as_deref() == Some(PATCH) && call.participants.len() == 2;
    wait_for(stage, "the calls stayed apart", county, &Request::Calls, has_both)?;
    let is_joined = |call: &status::Call| call.participants.len() > CITY.len();
    wait_for(stage, "the city's call stayed apart", city, &Request::Calls, is_joined)?;
    stage.narrate("county", "has merged the two calls, and controls the floor");
    Ok(())
}

fn unpatch(stage: &mut Stage, Consoles { county, city }: &Consoles) -> Result<()> {
    stage.narrate("county", &format!("talkgate unpatch {PATCH}"));
    control::ask::<status::Patch>(county, &Request::Unpatch { name: PATCH.into() })?;
    for console in [county, city] {
        let is_free = |group: &status::Group| group.in_call && group.patched_into.is_none();
        wait_for(stage, "the calls stayed merged", console, &Request::Groups, is_free)?;
    }
    stage.narrate("city", "controls its own floor again");
    Ok(())
}
