//! `talkgate demo convoy`: two vehicles of one fleet meet, become one system, and part.
//!
//! A process starts DPDK once, so the engine is on the ring port and the truck is on kernel sockets. Their link is on
//! loopback, where nothing is discovered and no cable can be pulled. So the story names the meeting, and ends it by a
//! revocation.

use std::{
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::Result;
use control::Request;
use daemon::Gateway;
use fleet::{Folder, Invitation};
use handset::Event;
use mcptt::status;
use site::Site;

use super::{
    Show,
    crew::{CHIEF, LADDER, PUMP, Unit},
    random_loopback_network, say,
    stage::{self, Stage},
    steps::{self, Line, call_group, fall_idle, finish, is_denied, is_queued, press, take_floor, wait_for},
    while_serving,
};

const RESCUE: Unit = Unit { name: "rescue", host: 22, voice: ("en-gb+f4", 660), ..PUMP };

const ENGINE: &[Unit] = &[CHIEF, PUMP];
const TRUCK: &[Unit] = &[LADDER, RESCUE];
const BOTH: &[Unit] = &[CHIEF, PUMP, LADDER, RESCUE];

const LINES: [(Unit, &str); 7] = [
    (CHIEF, "Pump, this is the chief. We are first on scene."),
    (LADDER, "Rescue, this is ladder. Two minutes to go."),
    (CHIEF, "All units, this is the chief. We need a ladder on the north side."),
    (LADDER, "Chief, this is ladder. Moving to the north side."),
    (PUMP, "Mayday, mayday, mayday. Pump, trapped in the cellar."),
    (CHIEF, "Pump, this is the chief. Stay where you are, and keep low. Help is coming down the stairs now."),
    (RESCUE, "Ladder, this is rescue. We are going in."),
];

struct Vehicle {
    folder: Folder,
    console: PathBuf,
    address: std::net::SocketAddr,
}

impl Vehicle {
    fn of(site: &Site) -> Self {
        Self { folder: Folder::new(&site.state_dir), console: site.control_socket.clone(), address: site.core.address }
    }
}

pub fn run(out: &Path) -> Result<()> {
    let (mut show, network) = (Show::new(out, "convoy.pcap")?, random_loopback_network()?);
    let mut site = |name: &str, host: u8| {
        let text =
            include_str!("convoy.toml").replace("{name}", name).replace("{address}", &format!("{network}{host}"));
        show.site(&format!("demo-{name}.toml"), &text)
    };
    let (engine_site, truck_site) = (site("engine", 1)?, site("truck", 2)?);
    let vehicles @ [engine, truck] = &[&engine_site, &truck_site].map(Vehicle::of);
    let domain = engine_site.core.domain.clone();

    let (on_ring, network) = show.open_on_ring(engine_site)?;
    let on_sockets = Gateway::open(truck_site, pipeline::start)?;
    engine.folder.init("engine", &domain, || Ok(()))?;
    engine.folder.invite("truck", &[], |invitation| {
        truck.folder.join(&Invitation::read(invitation)?, &domain, || Ok(Vec::new())).map(drop)
    })?;
    say(&format!("The engine's gateway is at {}, on a DPDK ring port.", engine.address));
    say(&format!("The truck's gateway is at {}, on kernel sockets. Both are in one fleet.", truck.address));
    let lines = steps::record(&show.codec, LINES)?;

    let mut stage = Stage::new(network, &[(engine.address, ENGINE), (truck.address, TRUCK)])?;
    let handsets: Vec<_> = TRUCK.iter().flat_map(|&unit| stage::ends(stage.handset(unit))).map(|it| it.1).collect();
    stage.network.connect(truck.address.ip(), handsets)?;
    let played = while_serving(on_ring, || while_serving(on_sockets, || play(&mut stage, vehicles, &lines)));
    show.review(stage, played)
}

fn play(stage: &mut Stage, vehicles @ [engine, truck]: &[Vehicle; 2], lines: &[Line; 7]) -> Result<()> {
    let [engine_opens, truck_opens, request, reply, mayday, answer, truck_closes] = lines;
    steps::sign_on(stage)?;

    say("");
    say("Apart, each vehicle serves the same group by itself.");
    call_group(stage, engine_opens, ENGINE)?;
    call_group(stage, truck_opens, TRUCK)?;
    finish(stage, CHIEF)?;
    finish(stage, LADDER)?;
    fall_idle(stage)?;

    say("");
    say("In reach of each other, the two calls become one.");
    stage.narrate("engine", &format!("talkgate fleet meet {}", truck.address));
    let met = Instant::now();
    engine.folder.meet(truck.address)?;
    control::ask::<()>(&engine.console, &Request::FleetChanged)?;
    wait_until_joined(stage, vehicles, true)?;
    stage.narrate("truck", &format!("is in reach, and the group has one floor, after {}", since(met)));
    press(stage, request, BOTH, "at the engine")?;
    stage.talk_until(30)?;
    is_denied(stage, RESCUE)?;
    stage.talk_until(65)?;
    is_queued(stage, LADDER)?;
    finish(stage, CHIEF)?;
    take_floor(stage, reply, BOTH, "at the truck, the wait included")?;
    stage.talk_until(65)?;

    say("");
    say("A mayday at one vehicle is a mayday at both.");
    steps::declare_emergency(stage, mayday, BOTH, LADDER)?;
    let is_the_pump = |alert: &status::Alert| alert.user == PUMP.id();
    wait_for(stage, "the truck did not list the mayday", &truck.console, &Request::Alerts, is_the_pump)?;
    stage.narrate("truck", "lists the pump's emergency for its officer");
    finish(stage, PUMP)?;
    fall_idle(stage)?;

    say("");
    say("The link ends in mid-sentence, and each is a whole system again.");
    press(stage, answer, BOTH, "idle floor")?;
    stage.talk_until(25)?;
    stage.narrate("engine", "talkgate fleet revoke truck");
    let parted = Instant::now();
    engine.folder.revoke("truck")?;
    control::ask::<()>(&engine.console, &Request::FleetChanged)?;
    TRUCK.iter().try_for_each(|&unit| stage.expect_event(unit, &Event::Idle))?;
    stage.narrate("truck", &format!("has lost the chief, and its own floor is free, after {}", since(parted)));
    wait_until_joined(stage, vehicles, false)?;
    stage.cut_off(TRUCK);
    press(stage, truck_closes, TRUCK, "the truck's own floor")?;
    finish(stage, RESCUE)?;
    finish(stage, CHIEF)?;
    stage.narrate(CHIEF, "was never interrupted");
    fall_idle(stage)?;
    steps::sign_off(stage)
}

fn since(start: Instant) -> String {
    format!("{:.2} s", start.elapsed().as_secs_f32())
}

/// Until each vehicle's call has the other beside its own crew, or until neither has.
fn wait_until_joined(stage: &mut Stage, vehicles: &[Vehicle; 2], joined: bool) -> Result<()> {
    let stalled = if joined { "the calls stayed apart" } else { "the calls stayed joined" };
    let is_as_wanted = |call: &status::Call| (call.participants.len() > ENGINE.len()) == joined;
    vehicles.iter().try_for_each(|it| wait_for(stage, stalled, &it.console, &Request::Calls, is_as_wanted))
}
