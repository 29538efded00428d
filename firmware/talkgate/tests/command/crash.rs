//! The daemon is killed under load, again and again. `KILL_ROUNDS` says how often.

use std::{
    net::SocketAddr,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use ::handset::{Call, Config, Event, Frame, Runner};
use bodies::{
    Builder, Presence,
    pidf::{Affiliation, Tuple},
};
use rustix::process::Signal;
use serde_json::Value;
use sip::digest;

use crate::{
    handset::Handset,
    support::{Folder, PATIENCE, eventually},
};

const WRITERS: usize = 12;
const BITS: u32 = 8;
const TALK: &str = "sip:talk@fire.example";

fn group(bit: u32) -> String {
    format!("sip:bit{bit}@fire.example")
}

fn site() -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    let ids: Vec<_> = (0..WRITERS).map(|number| format!("sip:w{number}@fire.example")).collect();
    let users = ids.iter().map(|id| format!("[[user]]\nid = '{id}'\npassword = 'hunter2'\n"));
    let groups = (0..BITS).map(|bit| format!("[[group]]\nid = '{}'\nmembers = {ids:?}\n", group(bit)));
    let talk = format!(
        "[[group]]\nid = '{TALK}'\nmembers = ['sip:chief@fire.example', 'sip:pump@fire.example']\n\
         [floor]\nt1_end_of_media = '5m'\nt4_inactivity = '1h'\n"
    );
    folder.write("site.toml", folder.read("site.toml") + &users.chain(groups).collect::<String>() + &talk);
    (folder, address)
}

/// A handset that counts up, by turns in its User-Agent and, in binary, in its affiliations. It never retransmits, so
/// nothing can mend a loss.
struct Writer {
    handset: Handset,
    name: String,
    /// For each of the two, the last number acknowledged and the last sent.
    registered: [u32; 2],
    affiliated: [u32; 2],
}

impl Writer {
    fn register(&mut self, is_dead: &AtomicBool) -> Option<()> {
        self.registered[1] += 1;
        self.handset.user_agent = self.registered[1].to_string();
        let mut digest = digest::Client::new(&self.name, "hunter2", [7; 32]);
        let first = self.handset.request("REGISTER", &self.name, "", Builder::new());
        assert!(digest.challenged(&self.handset.try_once(&first, || is_dead.load(Relaxed))?));
        let second = digest.authorize(self.handset.request("REGISTER", &self.name, "", Builder::new()));
        assert_eq!(self.handset.try_once(&second, || is_dead.load(Relaxed))?.status(), 200);
        self.registered[0] = self.registered[1];
        Some(())
    }

    fn affiliate(&mut self, is_dead: &AtomicBool) -> Option<()> {
        self.affiliated[1] = (self.affiliated[1] + 1) % (1 << BITS);
        let bits = (0..BITS).filter(|bit| self.affiliated[1] >> bit & 1 == 1);
        let affiliations = bits.map(|bit| Affiliation { group: Some(group(bit)), ..Affiliation::default() }).collect();
        let (entity, tuples) =
            (format!("sip:{}@fire.example", self.name), vec![Tuple { id: "c".into(), affiliations }]);
        let body = Builder::new().with(&Presence { entity, tuples, ..Presence::default() });
        let publish = self.handset.request("PUBLISH", "mcptt", "Event: presence\r\nExpires: 4294967295\r\n", body);
        assert_eq!(self.handset.try_once(&publish, || is_dead.load(Relaxed))?.status(), 200);
        self.affiliated[0] = self.affiliated[1];
        Some(())
    }

    fn check(&mut self, users: &Value) {
        let id = format!("sip:{}@fire.example", self.name);
        let client = &users.as_array().unwrap().iter().find(|user| user["id"] == id).unwrap()["clients"][0];
        let has = |bit: &u32| client["affiliations"].as_array().unwrap().contains(&group(*bit).into());
        let registered = client["user_agent"].as_str().expect("a registration").parse().unwrap();
        let affiliated = (0..BITS).filter(has).map(|bit| 1 << bit).sum();
        assert!(self.registered.contains(&registered), "{id} has registration {registered}, not {:?}", self.registered);
        assert!(self.affiliated.contains(&affiliated), "{id} has affiliations {affiliated}, not {:?}", self.affiliated);
        (self.registered, self.affiliated) = ([registered; 2], [affiliated; 2]);
    }
}

fn in_a_call(gateway: SocketAddr) -> [Runner; 2] {
    let [chief, pump] = ["chief", "pump"].map(|name| {
        let mut config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", gateway);
        config.floor_retry = PATIENCE / 10;
        let handset = Runner::start(config, gateway.ip()).unwrap();
        handset.join(&[TALK], PATIENCE).unwrap();
        handset
    });
    chief.act(|handset, now| handset.call(now, Call::prearranged(TALK)));
    for handset in [&chief, &pump] {
        handset.wait_for(PATIENCE, |event| *event == Event::Idle).unwrap();
    }
    [chief, pump]
}

/// Waits for an event, and checks that the handset stays in the one call meanwhile.
fn expect(handset: &Runner, wanted: impl Fn(&Event) -> bool) {
    let checked = |event: &Event| {
        assert!(!matches!(event, Event::Incoming { .. } | Event::CallEnded), "{event:?}");
        wanted(event)
    };
    handset.wait_for(PATIENCE, checked).unwrap();
}

/// Returns when the floor was granted.
fn talk(talker: &Runner, listener: &Runner, number: u32) -> Instant {
    talker.act(::handset::Handset::press);
    expect(talker, |event| matches!(event, Event::Granted { .. }));
    let granted = Instant::now();
    talker.act(|handset, now| handset.send_frame(now, &Frame::numbered(number)));
    assert_eq!(listener.listen(PATIENCE, 1).pop().map(|voice| voice.frame), Some(Frame::numbered(number)));
    talker.act(::handset::Handset::release);
    for handset in [talker, listener] {
        expect(handset, |event| *event == Event::Idle);
    }
    granted
}

#[test]
fn nothing_acknowledged_is_lost_and_the_call_goes_on() {
    let rounds: u32 = std::env::var("KILL_ROUNDS").map_or(4, |rounds| rounds.parse().expect("KILL_ROUNDS is a number"));
    let (folder, address) = site();
    let mut daemon = folder.start();
    let mut crew = in_a_call(address);
    let new_writer = |number| {
        let name = format!("w{number}");
        let mut writer = Writer { handset: Handset::udp(address, &name), name, registered: [0; 2], affiliated: [0; 2] };
        writer.register(&AtomicBool::new(false)).unwrap();
        writer
    };
    let mut writers: Vec<_> = (0..WRITERS).map(new_writer).collect();
    let (acknowledged, mut waits) = (AtomicU64::new(0), Vec::new());

    for round in 0..rounds {
        let (is_dead, before) = (AtomicBool::new(false), acknowledged.load(Relaxed));
        std::thread::scope(|scope| {
            for writer in &mut writers {
                scope.spawn(|| {
                    while writer.affiliate(&is_dead).and_then(|()| writer.register(&is_dead)).is_some() {
                        acknowledged.fetch_add(2, Relaxed);
                    }
                });
            }
            eventually(|| acknowledged.load(Relaxed) >= before + 2 * WRITERS as u64);
            std::thread::sleep(Duration::from_micros(u64::from(round) * 7919 % 30_000));
            daemon.kill();
            is_dead.store(true, Relaxed);
        });
        let restarted = Instant::now();
        daemon = folder.start();
        crew.iter().for_each(|handset| expect(handset, |event| *event == Event::Idle));
        waits.push(talk(&crew[0], &crew[1], round) - restarted);
        crew.reverse();
        let users = folder.json("users");
        writers.iter_mut().for_each(|writer| writer.check(&users));
    }
    waits.sort();
    let (median, longest) = (waits[waits.len() / 2], waits[waits.len() - 1]);
    println!(
        "{rounds} rounds, {acknowledged:?} changes acknowledged; start to grant: median {median:.0?}, longest {longest:.0?}"
    );
}

#[test]
fn sigterm_keeps_a_call_for_the_next_start() {
    let (folder, address) = site();
    let daemon = folder.start();
    let [chief, pump] = in_a_call(address);
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    let _daemon = folder.start();
    talk(&pump, &chief, 1);
}
