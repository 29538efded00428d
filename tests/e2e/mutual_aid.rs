//! Two gateways merge their running calls, lose the link between them, and part.

use std::collections::BTreeSet;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use handset::{Call, Event, Frame, Handset};

use crate::gateway::Driver;
use crate::incident::{Incident, Member, Vehicle, block_media, cut_backhaul, repair_backhaul};
use crate::process::{Background, PATIENCE, eventually, in_own_network};
use crate::tshark::{reader, rows};

/// Frames that outlast any wait, with numbers that no other turn has.
const LONG_TURN: Range<u32> = 10_000..20_000;

impl Member {
    #[track_caller]
    fn expect(&self, wanted: impl FnMut(&Event) -> bool) -> Event {
        self.handset.wait_for(PATIENCE, wanted).unwrap()
    }

    #[track_caller]
    fn is_granted(&self) {
        self.expect(|event| matches!(event, Event::Granted { .. }));
    }

    #[track_caller]
    fn sees_talking(&self, talker: &Self) {
        self.expect(|event| matches!(event, Event::Taken { talker: Some(id) } if *id == talker.id));
    }

    fn has_floor(&self) -> bool {
        self.handset.act(|handset, _| handset.has_floor())
    }

    /// Presses again after a denial or no answer, as a person would.
    #[track_caller]
    fn insists(&self) {
        eventually("a press was granted", || {
            self.handset.act(Handset::press);
            let answer =
                self.expect(|it| matches!(it, Event::Granted { .. } | Event::Denied { .. } | Event::FloorTimedOut));
            matches!(answer, Event::Granted { .. })
        });
    }

    fn says(&self, numbers: Range<u32>) {
        self.handset.act(|handset, now| handset.speak(now, numbers.map(Frame::numbered)));
    }

    /// Returns what it has heard since it was last asked, once that includes `number`.
    #[track_caller]
    fn listens_for(&self, number: u32) -> Vec<Frame> {
        let mut heard = Vec::new();
        eventually(&format!("{} heard frame {number}", self.id), || {
            heard.extend(self.handset.listen(Duration::ZERO, 0).into_iter().map(|voice| voice.frame));
            heard.contains(&Frame::numbered(number))
        });
        heard
    }

    /// It hears these frames, and has heard nothing else since it was last asked.
    #[track_caller]
    fn hears_only(&self, numbers: Range<u32>) {
        assert_eq!(self.listens_for(numbers.end - 1), Vec::from_iter(numbers.map(Frame::numbered)), "{}", self.id);
    }

    /// It hears these frames whole, after the end of an earlier turn.
    #[track_caller]
    fn hears(&self, numbers: Range<u32>) {
        let heard = self.listens_for(numbers.end - 1);
        assert!(heard.ends_with(&Vec::from_iter(numbers.map(Frame::numbered))), "{} lost a frame", self.id);
    }
}

/// Each side has a call, in which its first member holds the floor.
fn start_calls(county: Driver, city: Driver) -> Incident {
    let incident = Incident::start(county, city);
    for Vehicle { agency, crew: [first, second], .. } in incident.vehicles() {
        first.handset.act(|handset, now| handset.call(now, Call::prearranged(agency.group()).talking()));
        first.is_granted();
        second.sees_talking(first);
    }
    incident
}

fn patch(incident: &Incident) {
    let patch = incident.county.talkgate("patch fireground attack@city.example --as incident");
    assert_eq!(patch["id"], "sip:incident@county.example");
    wait_for_seats(incident, true);
}

/// Waits until both calls have the patch beside their crews, or until neither has.
#[track_caller]
fn wait_for_seats(incident: &Incident, merged: bool) {
    let has_seat =
        |vehicle: &Vehicle| vehicle.own_call()["participants"].as_array().unwrap().len() > vehicle.crew.len();
    let what = if merged { "the calls were merged" } else { "the calls were apart" };
    eventually(what, || incident.vehicles().map(has_seat) == [merged; 2]);
}

#[track_caller]
fn fall_idle(incident: &Incident) {
    let everyone = || incident.vehicles().into_iter().flat_map(|vehicle| &vehicle.crew);
    everyone().for_each(|member| member.handset.act(Handset::release));
    let is_idle = |vehicle: &Vehicle| vehicle.own_call()["talkers"].as_array().unwrap().is_empty();
    eventually("both floors were idle", || incident.vehicles().into_iter().all(is_idle));
    for member in everyone() {
        let _ = member.handset.wait_for(Duration::ZERO, |_| false);
    }
}

/// Both sides hold a floor at once, and neither hears the other.
#[track_caller]
fn talk_apart(incident: &Incident, first_frame: u32) {
    let turns = || incident.vehicles().into_iter().zip([first_frame, first_frame + 50].map(|first| first..first + 25));
    turns().for_each(|(vehicle, numbers)| vehicle.crew[0].says(numbers));
    turns().for_each(|(vehicle, numbers)| vehicle.crew[1].hears_only(numbers));
}

/// Of two who talk as their calls merge, one is revoked and then hears the other.
#[track_caller]
fn one_is_stopped(first: &Member, second: &Member) {
    eventually("one talker was stopped", || !first.has_floor() || !second.has_floor());
    let (winner, loser) = if first.has_floor() { (first, second) } else { (second, first) };
    loser.expect(|event| matches!(event, Event::Revoked { .. }));
    loser.sees_talking(winner);
    loser.handset.listen(Duration::ZERO, 0);
    assert!(loser.handset.listen(PATIENCE, 25).len() >= 25 && winner.has_floor());
}

fn merge_and_part(county: Driver, city: Driver) {
    let incident = start_calls(county, city);
    let ([engine, tanker], [truck, rescue]) = (&incident.county.crew, &incident.city.crew);
    let sessions = || incident.vehicles().map(|vehicle| vehicle.own_call()["session"].clone());
    let (before, (capture, file)) = (sessions(), incident.capture_backhaul());
    talk_apart(&incident, 0);

    [engine, truck].into_iter().for_each(|talker| talker.says(LONG_TURN));
    patch(&incident);
    one_is_stopped(engine, truck);
    fall_idle(&incident);

    engine.insists();
    engine.says(100..125);
    [tanker, truck, rescue].into_iter().for_each(|listener| listener.hears(100..125));
    rescue.handset.act(Handset::press);
    rescue.expect(|event| *event == Event::Queued { position: Some(1) });
    truck.handset.act(|handset, now| handset.send_frame(now, &Frame::numbered(999)));
    engine.says(125..150);
    [tanker, truck, rescue].into_iter().for_each(|listener| listener.hears_only(125..150));
    engine.handset.listen(Duration::ZERO, 0);
    engine.handset.act(Handset::release);
    rescue.is_granted();
    rescue.says(200..225);
    for listener in [engine, tanker, truck] {
        listener.sees_talking(rescue);
        listener.hears_only(200..225);
    }
    fall_idle(&incident);

    assert_eq!(incident.county.talkgate("unpatch incident")["id"], "sip:incident@county.example");
    wait_for_seats(&incident, false);
    [engine, truck].into_iter().for_each(Member::insists);
    talk_apart(&incident, 300);
    assert_eq!(sessions(), before, "the calls that were running still are");
    the_backhaul_is_sound(capture, &file, &incident, &rescue.id);
}

fn the_backhaul_is_sound(mut capture: Background, file: &Path, incident: &Incident, far_talker: &str) {
    // The file is still being written, so tshark may find its last packet cut short.
    let mut ending = reader(file, "sip.CSeq.method == BYE && sip.Status-Code == 200", "frame.number");
    eventually("the capture held the parting", || !ending.output().unwrap().stdout.is_empty());
    capture.interrupt();
    capture.wait();
    let read = |filter: &str, fields| {
        // A veth leaves UDP checksums unfilled, and tshark takes the AMR packing from a preference.
        let options =
            ["udp.check_checksum:FALSE", "amr.mode:Wideband AMR", "amr.encoding.version:RFC 3267 BW-efficient"];
        BTreeSet::from_iter(rows(reader(file, filter, fields).args(options.iter().flat_map(|it| ["-o", it]))))
    };
    let faults = "_ws.malformed || _ws.expert.severity == error || !(sip || rtp || rtcp || ip.flags.mf == 1)";
    assert_eq!(read(faults, "frame.number _ws.col.Info"), BTreeSet::new());
    let [county, city] = incident.vehicles().map(|vehicle| vehicle.agency.gateway());
    assert_eq!(read("rtp && !icmp", "ip.src"), [county, city].map(|it| it.to_string()).into());

    // TS 24.380 6.5.4: the city adds Track Info to a Floor Request, and the county's Floor Granted brings it back.
    let reference = "rtcp.app_data.mcptt.floor_participant_ref";
    let asked = format!("ip.src == {city} && rtcp.app.subtype == 0 && rtcp.app_data.mcptt.user_id == \"{far_talker}\"");
    let asked = read(&format!("{asked} && {reference}"), reference);
    let granted = read(&format!("ip.src == {county} && rtcp.app.subtype in {{1, 17}}"), reference);
    assert!(asked.len() == 1 && asked.is_subset(&granted), "asked by {asked:?}, and granted to {granted:?}");
}

#[test]
fn calls_merge_and_part_with_the_patch_on_dpdk() {
    in_own_network(|| merge_and_part(Driver::Dpdk, Driver::Socket));
}

#[test]
fn calls_merge_and_part_with_the_peer_on_dpdk() {
    in_own_network(|| merge_and_part(Driver::Socket, Driver::Dpdk));
}

/// Cuts the link while someone on the `talking` side has the floor. Returns the times that it saw.
fn lose_the_link(incident: &Incident, talking: &Vehicle, listening: &Vehicle) -> String {
    let ([talker, neighbour], [far_first, far_second]) = (&talking.crew, &listening.crew);
    fall_idle(incident);
    patch(incident);
    talker.insists();
    talker.says(LONG_TURN);
    far_first.listens_for(LONG_TURN.start + 10);

    let cut = Instant::now();
    cut_backhaul();
    let regain_floor = |first: &Member, second: &Member, numbers: Range<u32>| {
        first.insists();
        let granted = cut.elapsed();
        first.says(numbers.clone());
        second.hears(numbers);
        first.handset.act(Handset::release);
        granted
    };
    let (near, far) = std::thread::scope(|scope| {
        let far = scope.spawn(|| regain_floor(far_first, far_second, 100..125));
        // The talker goes on for a second, and is still heard on its own side.
        neighbour.listens_for(LONG_TURN.start + 60);
        talker.handset.act(Handset::release);
        (regain_floor(neighbour, talker, 200..225), far.join().unwrap())
    });
    incident.vehicles().into_iter().for_each(|vehicle| vehicle.wait_for_link("down"));
    wait_for_seats(incident, false);
    fall_idle(incident);

    let repaired = Instant::now();
    repair_backhaul();
    wait_for_seats(incident, true);
    far_first.insists();
    far_first.says(300..325);
    talker.hears(300..325);
    let back = repaired.elapsed();
    far_first.handset.act(Handset::release);
    talker.insists();
    talker.says(400..425);
    [neighbour, far_first, far_second].into_iter().for_each(|listener| listener.hears(400..425));
    format!(
        "with the talker in the {}, the {} granted a press {near:.1?} after the cut and the {} after {far:.1?}; \
         25 frames had crossed {back:.1?} after the repair",
        talking.agency.name, talking.agency.name, listening.agency.name
    )
}

/// The times depend on the machine's load as well as on the protocol's timers, so they are shown and not judged.
fn show_times(name: &str, measure: impl FnOnce() -> String) {
    // What the test prints in its own network stays there.
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let mut is_inside = false;
    in_own_network(|| {
        is_inside = true;
        std::fs::write(&file, measure()).unwrap();
    });
    if !is_inside && let Ok(times) = std::fs::read_to_string(&file) {
        let _ = writeln!(std::io::stderr(), "measured: {times}");
        std::fs::remove_file(file).unwrap();
    }
}

#[test]
fn the_link_is_cut_while_the_patchs_gateway_has_the_talker() {
    show_times("county-talks", || {
        let incident = start_calls(Driver::Dpdk, Driver::Socket);
        lose_the_link(&incident, &incident.county, &incident.city)
    });
}

#[test]
fn the_link_is_cut_while_the_peer_has_the_talker() {
    show_times("city-talks", || {
        let incident = start_calls(Driver::Dpdk, Driver::Socket);
        lose_the_link(&incident, &incident.city, &incident.county)
    });
}

#[test]
fn a_talker_is_heard_on_its_own_side_throughout_an_outage() {
    in_own_network(|| {
        let incident = start_calls(Driver::Socket, Driver::Dpdk);
        let ([engine, _], [truck, rescue]) = (&incident.county.crew, &incident.city.crew);
        fall_idle(&incident);
        patch(&incident);
        truck.insists();
        truck.says(LONG_TURN);
        engine.listens_for(LONG_TURN.start);

        cut_backhaul();
        incident.vehicles().into_iter().for_each(|vehicle| vehicle.wait_for_link("down"));
        wait_for_seats(&incident, false);
        engine.insists();
        engine.says(0..LONG_TURN.start);
        let mut heard = rescue.handset.listen(Duration::ZERO, 0);
        heard.extend(rescue.handset.listen(PATIENCE, 25));
        assert!(heard.iter().zip(LONG_TURN).all(|(voice, number)| voice.frame == Frame::numbered(number)));
        assert!(truck.has_floor());

        repair_backhaul();
        one_is_stopped(engine, truck);
    });
}

#[test]
fn on_dpdk_a_peer_comes_back_behind_a_firewall_that_is_found_with_no_call() {
    in_own_network(|| {
        let Incident { county, city } = &Incident::start(Driver::Dpdk, Driver::Socket);
        let is = |vehicle: &Vehicle, state: &str| vehicle.talkgate("peers")[0]["state"] == state;
        county.talkgate("peer remove city.example");
        eventually("the city was refused", || is(city, "refused"));
        block_media();
        let added = county.talkgate(&format!("peer add city.example --address {}", city.agency.gateway()));
        assert_ne!(added["peer"]["link"], "up");
        eventually("both found the firewall", || is(county, "no-media") && is(city, "no-media"));
        repair_backhaul();
        eventually("media passed", || is(county, "up") && is(city, "no-aid"));
    });
}

#[test]
fn a_firewall_that_passes_only_sip_raises_the_alarm_and_leaves_each_crew_its_floor() {
    in_own_network(|| {
        let incident = start_calls(Driver::Socket, Driver::Socket);
        let ([engine, ladder], [truck, rescue]) = (&incident.county.crew, &incident.city.crew);
        let is_alarmed = |vehicle: &Vehicle| {
            vehicle.talkgate("status")["alarms"].as_array().unwrap().iter().any(|alarm| alarm["kind"] == "peer-media")
        };
        fall_idle(&incident);
        patch(&incident);

        block_media();
        eventually("both gateways raised the alarm", || incident.vehicles().map(is_alarmed) == [true; 2]);
        for (first, second) in [(engine, ladder), (truck, rescue)] {
            first.insists();
            first.says(100..125);
            second.hears(100..125);
        }
        let peer = &incident.city.talkgate("peers")[0];
        assert!(peer["state"] == "no-media" && peer["media_problem"].is_string(), "{peer}");
        assert!(incident.county.talkgate("patch")[0]["problems"]["city.example"].is_string());
        fall_idle(&incident);

        repair_backhaul();
        eventually("the alarms ended", || incident.vehicles().map(is_alarmed) == [false; 2]);
        truck.insists();
        truck.says(200..225);
        engine.hears(200..225);
    });
}
