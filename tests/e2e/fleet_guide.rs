//! Runs every command of the fleet guide in order, each on the vehicle that its comment names.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use crate::guide::{Section, Vehicle, assert_has};
use crate::process::{Background, command, eventually, in_own_network, run};

const GUIDE: &str = include_str!("../../docs/guides/fleet.md");

struct Service {
    vehicles: BTreeMap<&'static str, Vehicle>,
    commands_run: usize,
}

impl Service {
    fn new(stick: &Path) -> Self {
        let vehicles = ["engine1", "engine2", "depot", "spare"].map(|name| (name, Vehicle::new(stick, name)));
        Self { vehicles: vehicles.into(), commands_run: 0 }
    }

    fn at(&mut self, name: &str) -> &mut Vehicle {
        self.vehicles.get_mut(name).expect(name)
    }

    /// Runs the section's next commands, and returns what they printed.
    fn next(&mut self, section: &mut Section, count: usize) -> String {
        self.commands_run += count;
        let name = |line: &'static str| line.split_once("# on ").expect("the command says where it runs").1;
        (0..count).map(|_| section.on(self.at(name(section.0[0])))).collect()
    }

    fn follow(&mut self, heading: &str) -> String {
        let mut section = Section::named(GUIDE, heading);
        let count = section.0.len();
        self.next(&mut section, count)
    }

    /// The row of `name` in `talkgate fleet` at a vehicle.
    fn row(&mut self, at: &str, name: &str) -> Value {
        let status = self.at(at).json("fleet");
        status["vehicles"].as_array().unwrap().iter().find(|it| it["name"] == name).cloned().unwrap_or_default()
    }

    #[track_caller]
    fn agree(&mut self, one: &str, other: &str, other_name: &str) {
        eventually(&format!("{one} and {other} were linked, with one roster"), || {
            let own = self.at(other).json("fleet")["vehicles"][0]["roster"].clone();
            self.row(one, other_name)["link"] == "direct" && self.row(one, one)["roster"] == own
        });
    }

    /// A soft handset that is affiliated at a vehicle, and ends once it has heard somebody.
    fn listener(&mut self, at: &str, user: &str) -> Background {
        let vehicle = self.at(at);
        let line = format!("talkgate radio-check {user} fireground --listen-only");
        let listener = Background::start(&mut vehicle.shell(&line), vehicle.stick.join(user));
        eventually("engine1 knew of the listener", || {
            self.at("engine1").run(&format!("talkgate users {user}")).contains("fireground")
        });
        listener
    }
}

#[test]
fn from_one_vehicle_to_thirty() {
    in_own_network(|| {
        run(&mut command("ip link set lo up"));
        for address in ["192.0.2.1", "192.0.2.2", "198.51.100.7"] {
            run(&mut command(&format!("ip address add {address}/32 dev lo")));
        }
        let stick = tempfile::tempdir().unwrap();
        let service = &mut Service::new(stick.path());
        service.at("engine1").run("talkgate init --domain county.example --address 192.0.2.1");
        service.at("engine1").run("systemctl start talkgate");

        enrol(service);
        keep_one_roster(service);
        lose_a_vehicle(service);
        service.follow("Backups");
        service.agree("depot", "spare", "engine1");
        part_twins(service);

        let written = GUIDE.split("```sh\n").skip(1).flat_map(|it| it.split("```").next().unwrap().lines());
        assert_eq!(service.commands_run, written.count());
    });
}

fn enrol(service: &mut Service) {
    service.follow("Start the fleet");
    assert_has(&service.follow("Enrol the vehicles"), &["is now the vehicle engine2", "engine30  out of reach"]);
    service.follow("Meet across a routed link");
    // The loopback interface has no multicast, so the engines learn of each other from the depot.
    service.at("engine2").run("talkgate fleet meet 198.51.100.7");
    service.agree("engine1", "engine2", "engine2");
    service.agree("engine1", "depot", "depot");
    assert_eq!(service.at("engine2").json("fleet")["vehicles"].as_array().unwrap().len(), 31);
}

fn keep_one_roster(service: &mut Service) {
    let mut section = Section::named(GUIDE, "One roster");
    service.next(&mut section, 2);
    eventually("the user arrived", || service.at("engine2").run("talkgate users").contains("medic3"));
    assert_has(&service.next(&mut section, 1), &["medic3"]);

    let mut listener = service.listener("engine2", "medic3");
    let report = service.at("engine1").run("talkgate announce fireground --tone evacuate --repeat 1");
    assert_has(&report, &["\nfireground at engine2: passed to that vehicle"]);
    assert!(listener.wait().success());
    for words in ["lost commander", "disable commander"] {
        let said = service.at("engine1").run(&format!("talkgate {words}"));
        assert_has(&said, &["passed on to depot, engine2.", "STILL WORKS", "engine14 and 23 more."]);
    }

    service.at("engine2").run("systemctl stop talkgate");
    service.at("engine2").run("talkgate user change medic3 --priority 80");
    service.at("engine1").run("talkgate user change medic3 --priority 50 && talkgate reload");
    assert_has(&service.follow("By stick"), &["made on engine1", "Conflicts in the roster: 1"]);
    service.at("engine2").run("systemctl start talkgate");
    eventually("the conflict arrived", || service.at("engine1").json("fleet")["conflicts"] == 1);
    assert_has(&service.follow("Conflicts"), &["80 from engine2 is in use, and not 50 from engine1", "are settled"]);
    eventually("it was settled everywhere", || service.at("engine2").json("fleet")["conflicts"] == 0);
}

fn lose_a_vehicle(service: &mut Service) {
    let passwords = |sheet: &str| Vec::from_iter(sheet.lines().skip(1).map(str::to_owned));
    let old = passwords(&service.at("engine1").run("talkgate export --passwords"));
    let mut section = Section::named(GUIDE, "A stolen vehicle");
    service.next(&mut section, 1);
    eventually("the depot heard", || service.row("depot", "engine2")["link"] == "revoked");
    assert_has(&service.next(&mut section, 4), &["revoked by engine1"]);
    let new = passwords(&std::fs::read_to_string(service.at("engine1").stick.join("passwords.csv")).unwrap());
    assert!(new.len() == old.len() && new.iter().all(|row| !old.contains(row)), "{old:?}\n{new:?}");
    service.agree("engine1", "depot", "depot");
    assert_eq!(passwords(&service.at("engine2").run("talkgate export --passwords")), old);

    service.next(&mut section, 5);
    service.agree("engine2", "engine1", "engine1");
}

/// The table of troubles has this cure for two boxes with one key, which revoking that key would spoil.
fn part_twins(service: &mut Service) {
    service.at("depot").run("talkgate fleet invite reserve --out reserve.invitation");
    service.at("spare").run("systemctl stop talkgate");
    let said = service.at("spare").run("talkgate fleet join reserve.invitation");
    assert_has(&said, &["unless another box uses it", "is now the vehicle reserve"]);
}
