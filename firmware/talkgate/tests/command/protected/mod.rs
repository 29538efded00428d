//! Soft handsets with security on, against real daemons.

mod fleet;
mod messages;
mod own_voice;
mod radio;
mod recording;

use std::{collections::BTreeSet, fs::File, net::SocketAddr, time::UNIX_EPOCH};

use ::handset::{Call, Event, Handset};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use bodies::{Parts, protection::MIKEY};
use pcap_file::pcapng::{Block, PcapNgReader};
use rustix::process::Signal;
use sip::Request;

use self::radio::{Radio, words};
use crate::{
    https::Https,
    support::{Daemon, Folder, assert_has, eventually},
};

const ROOF: &str = "sip:roof@fire.example";
const WATER: &str = "sip:water@fire.example";
const ROOF_CREW: [&str; 4] = ["ladder", "medic", "rescue", "truck"];

fn id(name: &str) -> String {
    format!("sip:{name}@fire.example")
}

/// The group `roof` demands protection. `water`, of `tanker` and `hose`, does not.
fn site(keys: &str) -> (Folder, SocketAddr) {
    let (folder, sip) = Folder::runnable("");
    let user = |name: &&str| format!("[[user]]\nid = '{}'\npassword = 'hunter2'\n", id(name));
    let users: String = ROOF_CREW.iter().chain(&["tanker", "hose", "radio-check"]).map(user).collect();
    let (roof, water) = (ROOF_CREW.map(id), ["tanker", "hose"].map(id));
    let more = format!(
        "{users}[[group]]\nid = '{ROOF}'\nprotection = 'required'\nmembers = {roof:?}\n\
         [[group]]\nid = '{WATER}'\nmembers = {water:?}\n\
         [floor]\nt1_end_of_media = '5m'\nt2_stop_talking = '5m'\nt4_inactivity = '5m'\n[keys]\n{keys}\n"
    );
    folder.write("site.toml", folder.read("site.toml") + &more);
    (folder, sip)
}

struct Gateway {
    https: Https,
    sip: SocketAddr,
}

impl Gateway {
    fn start(keys: &str) -> Self {
        Self::of(site(keys))
    }

    fn of((folder, sip): (Folder, SocketAddr)) -> Self {
        Self { https: Https::of(folder, sip, ""), sip }
    }

    fn folder(&self) -> &Folder {
        &self.https.folder
    }

    #[track_caller]
    fn talkgate(&self, words: &str) -> String {
        self.folder().talkgate(words).success()
    }

    /// Captures from now until `during` returns, and gives each packet.
    fn capture(&self, during: impl FnOnce()) -> Vec<Vec<u8>> {
        let file = self.folder().path("capture.pcapng");
        let _ = std::fs::remove_file(&file);
        let mut command = self.folder().command("capture -w capture.pcapng -c site.toml");
        command.stderr(File::create(self.folder().path("capture.log")).unwrap());
        let capturing = Daemon::spawn(command);
        eventually(|| file.metadata().is_ok_and(|file| file.len() > 0));
        during();
        assert_eq!(capturing.stop(Signal::INT), Some(0));
        let (mut reader, mut packets) = (PcapNgReader::new(File::open(file).unwrap()).unwrap(), Vec::new());
        while let Some(block) = reader.next_block() {
            if let Block::EnhancedPacket(packet) = block.unwrap().0 {
                packets.push(without_tags(&packet.data).to_vec());
            }
        }
        packets
    }
}

/// What follows the header of Wireshark's upper-layer PDU.
fn without_tags(packet: &[u8]) -> &[u8] {
    let rest = &packet[4 + usize::from(u16::from_be_bytes([packet[2], packet[3]]))..];
    if packet[..2] == [0, 0] { rest } else { without_tags(rest) }
}

fn voice_in(packets: &[Vec<u8>]) -> Vec<&[u8]> {
    packets.iter().map(Vec::as_slice).filter(|it| it.len() > 40 && it[0] == 0x80 && it[1] & 0x7f >= 96).collect()
}

fn has(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

#[test]
fn a_member_who_is_removed_or_disabled_cannot_open_the_next_burst_and_the_others_lose_nothing() {
    let gateway = Gateway::start("protection = 'required'");
    let [ladder, medic, rescue, truck] = ROOF_CREW.map(|name| Radio::of_roof(&gateway, name));
    ladder.calls(Call::prearranged(ROOF), &[&medic, &rescue, &truck]);
    let packets = gateway.capture(|| ladder.is_heard_by(&[&medic, &rescue, &truck]));
    assert!(voice_in(&packets).len() >= 5 && voice_in(&packets).iter().all(|packet| truck.can_open(packet)));

    for (command, outsider) in [("group change roof --remove-member truck", &truck), ("disable rescue", &rescue)] {
        let old = ladder.roof_key();
        ladder.talks_throughout(&[&medic], || {
            gateway.talkgate(command);
            gateway.talkgate("reload");
            eventually(|| ladder.roof_key() != old);
        });
        ladder.releases();
        medic.presses();
        let packets = gateway.capture(|| medic.is_heard_by(&[&ladder]));
        let burst = voice_in(&packets);
        assert!(burst.len() >= 5, "{command}");
        assert!(burst.iter().all(|packet| ladder.can_open(packet) && !outsider.can_open(packet)), "{command}");
        medic.releases();
        ladder.presses();
    }
}

#[test]
fn a_protected_call_and_its_keys_outlast_a_kill() {
    let mut gateway = Gateway::start("protection = 'required'");
    let [ladder, medic] = ["ladder", "medic"].map(|name| Radio::of_roof(&gateway, name));
    ladder.calls(Call::prearranged(ROOF), &[&medic]);
    ladder.is_heard_by(&[&medic]);
    ladder.releases();
    // An answer that acknowledges state waits until all before it is stored.
    let rescue = Radio::of_roof(&gateway, "rescue");
    let key = ladder.roof_key();

    gateway.https.daemon.kill();
    gateway.https.daemon = gateway.folder().start();
    // A handset would take a repeated index for a replay, and so never get the floor.
    medic.gets_through_to(&[&ladder, &rescue]);
    medic.is_heard_by(&[&ladder, &rescue]);
    assert_eq!(medic.roof_key(), key);

    medic.talks_throughout(&[&ladder, &rescue], || {
        gateway.talkgate("keys roll roof");
        eventually(|| [&ladder, &medic, &rescue].iter().all(|radio| radio.roof_key() != key));
    });
}

#[test]
fn private_calls_have_a_key_from_end_to_end_and_a_handset_without_keys_says_136() {
    let gateway = Gateway::start("protection = 'optional'");
    let [ladder, medic, rescue] = ["ladder", "medic", "rescue"].map(|name| Radio::of_roof(&gateway, name));
    let [to_medic, to_rescue] = ["medic", "rescue"].map(id);
    for call in [Call::private(&to_medic), Call::first_to_answer(&[&to_medic, &to_rescue])] {
        ladder.0.act(|handset, now| handset.call(now, call.talking()));
        medic.expect(|event| matches!(event, Event::Incoming { .. }));
        medic.0.act(Handset::answer);
        ladder.expect(|event| matches!(event, Event::Granted { .. }));
        let key = ladder.voice_key();
        assert!(key.is_some_and(|key| key.0 >> 28 == 1) && medic.voice_key() == key, "{key:?}");
        ladder.is_heard_by(&[&medic]);
        ladder.releases();
        medic.presses();
        medic.is_heard_by(&[&ladder]);
        ladder.0.act(Handset::hang_up);
        medic.expect(|event| *event == Event::CallEnded);
    }
    assert_eq!(rescue.has_heard(), []);

    let _tanker = Radio::without_keys(&gateway, "tanker");
    ladder.0.act(|handset, now| handset.call(now, Call::private(id("tanker"))));
    let Event::Failed(_, refusal) = ladder.expect(|event| matches!(event, Event::Failed(..))) else { unreachable!() };
    assert_has(&refusal.to_string(), "488 136 ");
}

#[test]
fn a_patch_of_a_protected_and_a_plain_group_is_refused_until_the_operator_allows_it() {
    let gateway = Gateway::start("protection = 'optional'");
    let [ladder, medic] = ["ladder", "medic"].map(|name| Radio::of_roof(&gateway, name));
    let [tanker, hose] = ["tanker", "hose"].map(|name| Radio::without_keys(&gateway, name));
    assert_has(&gateway.folder().talkgate("patch roof water").failure(1), "reseal");

    gateway.folder().edit("site.toml", "[keys]", "[keys]\nreseal = true");
    gateway.talkgate("reload");
    gateway.talkgate("patch roof water");
    ladder.calls(Call::prearranged(ROOF), &[&medic, &tanker, &hose]);
    ladder.is_heard_by(&[&medic, &tanker, &hose]);
    ladder.releases();
    tanker.presses();
    tanker.is_heard_by(&[&ladder, &medic, &hose]);
    assert!(medic.voice_key().is_some() && hose.voice_key().is_none());
}

/// The roots, which open the keys that the captured messages carry, and those keys.
fn secrets_of(gateway: &Gateway, packets: &[Vec<u8>], crew: &[Radio]) -> Vec<(String, Vec<u8>)> {
    let stored = secrets::read(&gateway.folder().path("state")).unwrap();
    let mut found = Vec::from_iter(
        kms::kms_roots(&stored)
            .into_iter()
            .chain(kms::group_root(&stored))
            .map(|seed| (format!("the root {}", seed.id), seed.secret.expose().to_vec())),
    );
    let ring = kms::keyring(&stored, vec![id("mcptt"), id("ladder")], "fire.example", false);
    let mut messages = BTreeSet::new();
    for request in packets.iter().filter_map(|packet| Request::parse(packet).ok()) {
        let parts = Parts::parse(request.content_type(), request.body()).unwrap();
        messages.extend(parts.find(MIKEY).map(<[u8]>::to_vec));
        let text = String::from_utf8_lossy(request.body());
        messages.extend(text.split(['<', '>']).filter(|it| it.starts_with("011A")).map(|hex| hex.as_bytes().to_vec()));
    }
    let keys = messages.iter().filter_map(|message| ring.open(&keys::Message::parse(message).unwrap()).ok());
    found.extend(keys.map(|opened| (opened.key.id().to_string(), opened.key.secret().expose().to_vec())));
    let own = crew.iter().map(|radio| radio.0.act(|handset, _| handset.client_key()));
    for key in own.chain([crew[0].roof_key()]) {
        assert!(found.iter().any(|(name, _)| *name == key.unwrap().to_string()), "{key:?} was not found");
    }
    let (user, now) = (id("truck"), UNIX_EPOCH.elapsed().unwrap().as_secs());
    let set = ring.key_set(&user, None, now).unwrap();
    let answer =
        bodies::kms::Answer::new(&user, set.certificate(), "/", UNIX_EPOCH).key_sets(std::slice::from_ref(&set));
    let text = String::from_utf8(answer).unwrap();
    let written = text.split(['<', '>']).filter(|it| it.len() >= 64 && it.bytes().all(|byte| byte.is_ascii_hexdigit()));
    found.extend(written.map(|hex| ("a key set".to_owned(), hex.as_bytes().to_vec())));
    assert!(found.len() >= 8, "two roots, three keys and the three parts of a key set");
    found
}

#[test]
fn no_key_reaches_a_log_a_record_a_capture_an_answer_or_the_support_bundle() {
    let gateway = Gateway::start("protection = 'required'");
    let said = words(5);
    let mut crew = Vec::new();
    let packets = gateway.capture(|| {
        crew.extend(["ladder", "medic"].map(|name| Radio::of_roof(&gateway, name)));
        crew[0].calls(Call::prearranged(ROOF), &[&crew[1]]);
        crew[0].says(&said);
        crew[1].hears(&said);
    });
    let secrets = secrets_of(&gateway, &packets, &crew);
    let checked = gateway.folder().talkgate("radio-check truck roof --listen-only --listen 1ms --timeout 30s");
    assert_has(&checked.stdout, "has its keys");

    gateway.talkgate("support-bundle --out bundle.tar.gz");
    let mut written = vec![("capture", packets.concat())];
    written.push(("bundle", gateway.folder().tool("tar xzOf bundle.tar.gz").into()));
    for file in ["log", "state/events.log", "state/audit.log"] {
        written.push((file, std::fs::read(gateway.folder().path(file)).unwrap_or_default()));
    }
    for query in ["keys --json", "users --json", "calls --json", "status --json", "why ladder --json"] {
        written.push((query, gateway.talkgate(query).into()));
    }
    for (place, bytes) in written {
        for (name, secret) in &secrets {
            let hex: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
            let shifted = (0..3).map(|skip| BASE64_STANDARD_NO_PAD.encode(&secret[skip..skip + 12]));
            let listed = format!("{secret:?}").trim_matches(['[', ']']).to_owned();
            let mut forms = shifted.chain([hex.to_uppercase(), hex, listed.replace(' ', ""), listed]);
            assert!(!has(&bytes, secret) && !forms.any(|form| has(&bytes, form.as_bytes())), "{name} is in {place}");
        }
    }
}
