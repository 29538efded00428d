//! Live audio: a WebSocket client and soft handsets, through the real gateway.

mod beside_a_radio;
mod calls;
mod client;
#[cfg(feature = "dpdk")]
mod demo;
mod groups;

use std::net::SocketAddr;

use ::handset::{Call, Config, Enrolment, Event, Handset, Runner};
use audio::{Codec, Mode};

use self::client::{Console, TONE_FRAMES, assert_tone, tone};
use crate::{
    https::Https,
    support::{Folder, PATIENCE, eventually},
};

const ROOF: &str = "sip:roof@fire.example";
const WATER: &str = "sip:water@fire.example";
const CHAT: &str = "sip:chat@fire.example";

fn id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

/// `officer` may talk, `watcher` may listen, and the others have radios. `mayor` outranks the officer.
fn site(is_protected: bool) -> (Folder, SocketAddr) {
    let (folder, sip) = Folder::runnable(if is_protected { "authorisation = 'token'" } else { "" });
    let limits = "max_authorisations = 1\nmax_affiliations = 1\nmax_calls = 1";
    let users = [
        ("officer", &*format!("priority = 100\nallow = ['console-dispatch']\n{limits}")),
        ("watcher", "allow = ['console-watch']"),
        ("archivist", "allow = ['console-recordings']"),
        ("mayor", "priority = 200"),
        ("ladder", ""),
        ("tanker", ""),
    ]
    .map(|(name, keys)| format!("[[user]]\nid = '{}'\npassword = 'hunter2'\n{keys}\n", id(name)));
    let groups = [
        (ROOF, "preemptive_priority = 100", &["officer", "watcher", "mayor", "ladder"][..]),
        (WATER, "queueing = false", &["officer", "tanker"]),
        (CHAT, "kind = 'chat'", &["officer", "pump"]),
    ]
    .map(|(group, keys, members)| {
        format!(
            "[[group]]\nid = '{group}'\n{keys}\nmembers = {:?}\n",
            members.iter().map(|it| id(it)).collect::<Vec<_>>()
        )
    });
    let timers = "[floor]\nt1_end_of_media = '5m'\nt2_stop_talking = '5m'\nt4_inactivity = '5m'\n";
    let keys = if is_protected { "[keys]\nprotection = 'required'\n" } else { "" };
    folder.write("site.toml", [folder.read("site.toml"), users.concat(), groups.concat()].concat() + timers + keys);
    (folder, sip)
}

struct Gateway {
    https: Https,
    sip: SocketAddr,
    is_protected: bool,
}

impl Gateway {
    fn start(is_protected: bool) -> Self {
        Self::of(site(is_protected), is_protected)
    }

    fn of((folder, sip): (Folder, SocketAddr), is_protected: bool) -> Self {
        Self { https: Https::of(folder, sip, ""), sip, is_protected }
    }

    fn folder(&self) -> &Folder {
        &self.https.folder
    }

    fn try_console(&self, name: &str, origin: Option<&str>) -> Result<Console, u16> {
        Console::open(self.https.address, &self.folder().read("state/authority.pem"), [name, "hunter2"], origin)
    }

    #[track_caller]
    fn console(&self, name: &str, groups: &[&str]) -> Console {
        let mut console = self.try_console(name, None).unwrap();
        console.listen(groups);
        console
    }

    /// It is affiliated to `group`, and asks for its user's whole priority.
    #[track_caller]
    fn radio(&self, name: &str, group: &str) -> Radio {
        if self.is_protected {
            let authority = self.folder().read("state/authority.pem");
            let mut enrolment = Enrolment::new(self.https.address, name, "hunter2", &authority);
            enrolment.sip_server = self.sip;
            let radio = Runner::sign_in(&enrolment, self.sip.ip()).unwrap();
            eventually(|| radio.act(|it, now| it.group_key(now, group).is_some() && !it.affiliations().is_empty()));
            return Radio(radio);
        }
        let config =
            Config { floor_priority: Some(255), ..Config::new(id(name).parse().unwrap(), "hunter2", self.sip) };
        let radio = Runner::start(config, self.sip.ip()).unwrap();
        radio.join(&[group], PATIENCE).unwrap();
        Radio(radio)
    }
}

struct Radio(Runner);

impl Radio {
    #[track_caller]
    fn expect(&self, wanted: impl FnMut(&Event) -> bool) -> Event {
        self.0.wait_for(PATIENCE, wanted).unwrap()
    }

    #[track_caller]
    fn calls(&self, call: Call) {
        self.0.act(|handset, now| handset.call(now, call.talking()));
        self.expect(|event| matches!(event, Event::Granted { .. }));
    }

    #[track_caller]
    fn presses(&self) {
        self.0.act(Handset::press);
        self.expect(|event| matches!(event, Event::Granted { .. }));
    }

    fn says(&self, hertz: f32) {
        let frames = Codec::load().unwrap().encode(&tone(hertz), Mode::Fastest).unwrap();
        self.0.act(|handset, now| handset.speak(now, frames));
    }

    #[track_caller]
    fn releases(&self) {
        self.0.act(Handset::release);
        self.expect(|event| matches!(event, Event::Idle | Event::Taken { .. }));
    }

    /// From its first frame to its last, and then the floor is free.
    #[track_caller]
    fn hears(&self, talker: &str, hertz: f32) {
        self.expect(|event| *event == Event::Taken { talker: Some(id(talker)) });
        let heard = self.0.listen(PATIENCE, TONE_FRAMES);
        assert_tone(&Codec::load().unwrap().decode(heard.iter().map(|voice| &voice.frame)).unwrap(), hertz);
        self.expect(|event| *event == Event::Idle);
    }
}
