//! The site file and the state folder of a gateway that was stopped in an emergency call.

use std::{
    fs,
    net::{SocketAddr, UdpSocket},
};

use rustix::process::Signal;
use serde_json::Value;
use sip::{Method, Request};
use wire::floor::{Kind, Message};

use super::fixture;
use crate::{
    handset::Handset,
    support::{Folder, PATIENCE, eventually},
};

/// Fields that count time.
const MOVING: [&str; 2] = ["expires_in_s", "duration_s"];

/// Checks that all that the release printed is in today's answer, which may have more fields.
#[track_caller]
fn assert_within(released: &Value, today: Option<&Value>, path: &str) {
    let today = today.unwrap_or_else(|| panic!("{path} is gone"));
    match (released, today) {
        (Value::Object(fields), _) => {
            for (name, field) in fields.iter().filter(|(name, _)| !MOVING.contains(&name.as_str())) {
                assert_within(field, today.get(name), &format!("{path}.{name}"));
            }
        }
        (Value::Array(items), Value::Array(todays)) if items.len() == todays.len() => {
            for (index, item) in items.iter().enumerate() {
                assert_within(item, todays.get(index), &format!("{path}[{index}]"));
            }
        }
        _ => assert_eq!(today, released, "{path}"),
    }
}

fn recorded(name: &str) -> Value {
    fs::read_to_string(fixture(name)).unwrap().parse().unwrap()
}

fn copy_of_the_gateway() -> Folder {
    let folder = Folder::with_site(fs::read(fixture("site.toml")).unwrap());
    fs::create_dir(folder.path("state")).unwrap();
    for file in fs::read_dir(fixture("state")).unwrap().map(Result::unwrap) {
        fs::write(folder.path("state").join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    folder
}

/// A handset that is still in the call, and knows nothing of the restart.
struct Party {
    recorded: Value,
    sip: UdpSocket,
    audio: UdpSocket,
    floor: UdpSocket,
}

impl Party {
    fn new(recorded: Value) -> Self {
        let [sip, audio, floor] = ["sip", "audio", "floor"].map(|stream| {
            let [own, gateway] = ["handset", "gateway"].map(|end| recorded[stream][end].as_str().unwrap());
            // The addresses are fixed, so another run of this test on the machine may have them for a moment.
            let mut socket = None;
            eventually(|| {
                socket = UdpSocket::bind(own).ok();
                socket.is_some()
            });
            let socket = socket.unwrap();
            socket.connect(gateway).and_then(|()| socket.set_read_timeout(Some(PATIENCE))).unwrap();
            socket
        });
        Self { recorded, sip, audio, floor }
    }

    fn number(&self, name: &str) -> u32 {
        self.recorded[name].as_u64().unwrap() as u32
    }

    fn await_floor(&self, kind: Kind) {
        await_packet(&self.floor, |packet| Message::decode(packet).ok().filter(|message| message.kind == kind));
    }

    fn is_heard_by(&self, listener: &Self) {
        let floor = |kind| self.floor.send(&Message::new(kind, self.number("floor_ssrc")).encode()).unwrap();
        floor(Kind::Request);
        self.await_floor(Kind::Granted);
        listener.await_floor(Kind::Taken);
        let header = [0x80, self.number("payload_type") as u8, 0, 9, 0, 0, 0, 0];
        // One bandwidth-efficient AMR-WB frame.
        let frame = [&[0xf1, 0x40][..], &[0x5a; 31]].concat();
        self.audio.send(&[&header[..], &self.number("audio_ssrc").to_be_bytes(), &frame].concat()).unwrap();
        assert_eq!(await_packet(&listener.audio, |packet| Some(packet[12..].to_vec())), frame);
        floor(Kind::Release);
        listener.await_floor(Kind::Idle);
    }
}

#[track_caller]
fn await_packet<T>(socket: &UdpSocket, read: impl Fn(&[u8]) -> Option<T>) -> T {
    let (mut buffer, mut wanted) = ([0; 8192], None);
    eventually(|| {
        let length = socket.recv(&mut buffer).unwrap();
        wanted = read(&buffer[..length]);
        wanted.is_some()
    });
    wanted.unwrap()
}

#[test]
fn the_gateway_comes_back_whole_and_its_call_goes_on() {
    let [commander, engine] = ["commander", "engine1"].map(|name| Party::new(recorded("handsets.json")[name].take()));
    let (folder, answers) = (copy_of_the_gateway(), recorded("answers.json"));
    let start = || {
        let daemon = folder.start();
        for command in ["check", "users", "groups", "calls", "patch"] {
            assert_within(&answers[command], Some(&folder.json(command)), command);
        }
        assert_eq!(folder.json("status")["alarms"], Value::Array(Vec::new()));
        daemon
    };
    // The second start reads what today's daemon has made of the release's rows.
    assert_eq!(start().stop(Signal::TERM), Some(0));
    let _daemon = start();

    engine.is_heard_by(&commander);
    commander.is_heard_by(&engine);
    folder.talkgate("hangup fireground").success();
    for party in [&commander, &engine] {
        let bye =
            await_packet(&party.sip, |packet| Request::parse(packet).ok().filter(|it| it.method() == Method::Bye));
        assert_eq!(bye.header("Call-ID"), party.recorded["call_id"].as_str());
    }

    // One has a password in the site file, and the other its hashes.
    let gateway: SocketAddr = commander.sip.peer_addr().unwrap();
    for user in ["radio-check", "tanker"] {
        assert_eq!(Handset::udp(gateway, user).register("hunter2"), 200, "{user}");
    }
    let (released, log) = (answers["log"].as_array().unwrap(), || folder.json("log").as_array().unwrap().clone());
    eventually(|| log()[released.len()..].iter().any(|record| record["event"] == "call-ended"));
    assert_within(&answers["log"], Some(&log()[..released.len()].into()), "log");
}

#[test]
fn the_event_and_audit_logs_are_read_whole() {
    let (folder, answers) = (copy_of_the_gateway(), recorded("answers.json"));
    for (command, file) in [("log", "state/events.log"), ("audit", "state/audit.log")] {
        let records = folder.json(command);
        assert_eq!(records.as_array().unwrap().len(), folder.read(file).lines().count());
        assert_within(&answers[command], Some(&records), command);
    }
}
