//! The key server, `talkgate keys`, and keys in fleets, backups and support bundles.

use std::time::UNIX_EPOCH;

use bodies::kms::{PATH, read_certificates, read_key_sets};
use bodies::{Builder, McpttInfo, PocSettings};
use keys::{Certificate, Envelope, Key, KeySet, Message, NTP_TO_UNIX, Purpose};
use rustix::process::Signal;
use serde_json::Value;

use crate::{
    handset::Handset,
    https::{Https, Reply},
    signing_in::sign_in,
    support::{Folder, Outcome, assert_documented, assert_has, eventually},
};

const CHIEF: &str = "sip:chief@fire.example";
const PUMP: &str = "sip:pump@fire.example";

fn with_keys(gateway_keys: &str, more: &str) -> (Folder, std::net::SocketAddr) {
    let (folder, sip) = Folder::runnable(gateway_keys);
    folder.write("site.toml", format!("{}\n[keys]\nprotection = 'optional'\n{more}\n", folder.read("site.toml")));
    (folder, sip)
}

fn serving((folder, sip): (Folder, std::net::SocketAddr)) -> Https {
    Https::of(folder, sip, "")
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs()
}

struct Client<'a>(&'a Https, String);

impl<'a> Client<'a> {
    fn of(gateway: &'a Https, user: &str) -> Self {
        Self(gateway, sign_in(gateway, user, "hunter2")["access_token"].as_str().unwrap().to_owned())
    }

    fn post(&self, what: &str, body: &str) -> Reply {
        self.0.request("POST", &format!("{PATH}/{what}"), &[("Authorization", &format!("Bearer {}", self.1))], body)
    }

    fn certificates(&self, what: &str) -> Vec<Certificate> {
        let reply = self.post(what, "");
        assert_eq!((reply.status, reply.header("Cache-Control")), (200, Some("no-store")), "{reply:?}");
        read_certificates(reply.body.as_bytes()).unwrap()
    }

    fn key_sets(&self, what: &str, body: &str) -> Vec<KeySet> {
        let issuers = [self.certificates("init"), self.certificates("certcache")].concat();
        let reply = self.post(what, body);
        assert_eq!(reply.status, 200, "{reply:?}");
        read_key_sets(reply.body.as_bytes(), &issuers).unwrap()
    }
}

fn servers(folder: &Folder) -> Vec<String> {
    let all = folder.json("keys")["servers"].clone();
    all.as_array().unwrap().iter().map(|it| it["uri"].as_str().unwrap().to_owned()).collect()
}

fn group_root(folder: &Folder) -> kms::Seed {
    kms::group_root(&secrets::read(&folder.path("state")).unwrap()).unwrap()
}

fn alarms(folder: &Folder) -> String {
    folder.json("status")["alarms"].to_string()
}

#[test]
fn a_user_gets_only_their_own_keys_and_those_work_with_anothers() {
    let gateway = serving(with_keys("", ""));
    let (chief, pump) = (Client::of(&gateway, "chief"), Client::of(&gateway, "pump"));
    let initial = gateway.get("/xcap/org.3gpp.mcptt.ue-init-config/users/sip:x/x").body;
    assert_has(&initial, &format!("<kms>https://{}</kms>", gateway.address));

    let (caller, called) = (chief.key_sets("keyprov", ""), pump.key_sets("keyprov/sip%3Apump%40fire.example", ""));
    let (kms, key) = (caller[0].certificate(), Key::derive(Purpose::Pck, &[1; 32], &[]));
    let time = kms.periods().start(caller[0].period());
    let sealed = Envelope::new(&key, PUMP, kms, time).seal(&caller[0]).unwrap();
    let opened = Message::parse(&sealed).unwrap().open(&called[0], kms).unwrap();
    assert!(opened.key == key && opened.signer.is(CHIEF));
    assert_eq!(chief.certificates(&format!("cert/{}", kms.uri())), std::slice::from_ref(kms));

    let at = |time: u64| format!("keyprov/{CHIEF}/{:08X}00000000", (time + NTP_TO_UNIX) as u32);
    assert_eq!(chief.key_sets(&at(time + kms.periods().seconds()), "")[0].period(), caller[0].period() + 1);
    let as_pump = format!("<KmsRequest><UserUri>{PUMP}</UserUri></KmsRequest>");
    let refused = [
        (chief.post(&format!("keyprov/{PUMP}"), ""), 403),
        (chief.post("keyprov/sip:mcptt@fire.example", ""), 403),
        (chief.post("keyprov", &as_pump), 403),
        (chief.post("keyprov", "<KmsRequest"), 400),
        (chief.post("cert/kms.police.example", ""), 404),
        (Client(&gateway, "forged".into()).post("keyprov", ""), 401),
        (gateway.request("POST", &format!("{PATH}/init"), &[], ""), 401),
        (chief.post(&at(now() + 400 * 86_400), ""), 403),
    ];
    for (reply, status) in refused {
        assert!(reply.status == status && !reply.body.contains("KmsKeySet"), "{reply:?}");
    }
    assert_has(&gateway.folder.talkgate("why chief").stdout, "check the clocks of both");
    eventually(|| gateway.folder.talkgate("log").success().contains(&format!("gave {PUMP} at ")));
    gateway.folder.talkgate("disable pump").success();
    assert_eq!(pump.post("keyprov", "").status, 403);
}

#[test]
fn a_token_that_was_sent_in_clear_fetches_no_keys_from_another_address() {
    let (folder, sip) = with_keys("", "");
    let gateway = serving((folder, sip));
    let chief = Client::of(&gateway, "chief");
    assert_eq!(chief.post("keyprov", "").status, 200);
    // It sends from the gateway's own address, and HTTPS comes from 127.0.0.1.
    let mut handset = Handset::udp(sip, "chief");
    assert_eq!(handset.register("hunter2"), 200);
    let info = McpttInfo { access_token: Some(chief.1.clone()), ..McpttInfo::default() };
    assert_eq!(handset.publish_settings(Builder::new().with(&info).with(&PocSettings::default())), 200);
    assert_eq!(["keyprov", "init"].map(|what| chief.post(what, "").status), [401, 200]);
    assert_has(&gateway.folder.talkgate("why chief").stdout, "may have been overheard");

    let mut moved = Handset::tcp(sip, "chief");
    // It has the same Call-ID, so its CSeq must pass the first one's.
    for _ in 0..2 {
        moved.ask("OPTIONS", Builder::new());
    }
    assert_eq!(moved.register("hunter2"), 200);
    assert_eq!(chief.post("keyprov", "").status, 200);
}

#[test]
fn a_fleet_shares_its_roots_and_a_revocation_replaces_them_everywhere() {
    let [(one, first), (two, second), (stolen, _)] = [(); 3].map(|()| with_keys("", ""));
    one.talkgate("fleet init one").success();
    for (name, folder) in [("two", &two), ("stolen", &stolen)] {
        one.talkgate(&format!("fleet invite {name} --out {}", folder.path("invitation").display())).success();
        folder.talkgate("fleet join invitation").success();
        assert_eq!((servers(folder), group_root(folder)), (servers(&one), group_root(&one)));
    }
    // Each makes a root of its own while they are apart.
    for folder in [&one, &two] {
        folder.talkgate("keys new-root --yes").success();
    }
    let (one, two) = (serving((one, first)), serving((two, second)));
    let held = Client::of(&one, "chief").key_sets("keyprov", "").remove(0);
    one.folder.talkgate(&format!("fleet meet {second}")).success();
    let chief = Client::of(&two, "chief");
    eventually(|| chief.certificates("certcache").len() == 1 && servers(&one.folder) == servers(&two.folder));
    let asked = format!("<KmsRequest><KmsUri>{}</KmsUri></KmsRequest>", held.certificate().uri());
    assert_eq!(Vec::from_iter(chief.key_sets("keyprov", &asked).iter().map(KeySet::rsk)), [held.rsk()]);
    assert_eq!(chief.key_sets("keyprov", "").len(), 2);

    let before = (servers(&one.folder), group_root(&one.folder));
    assert_has(&one.folder.talkgate("fleet revoke stolen").success(), "must sign in and fetch keys again");
    let after = (servers(&one.folder), group_root(&one.folder));
    assert!(after.0.len() == 1 && !before.0.contains(&after.0[0]) && before.1.secret != after.1.secret);
    eventually(|| two.folder.talkgate("log").success().contains(&format!("in use is now {}", after.0[0])));
    assert_eq!((servers(&two.folder), group_root(&two.folder)), after);
}

#[test]
fn a_revoked_vehicle_gets_no_new_root_even_if_no_command_has_told_the_gateway() {
    let [(one, _), (stolen, address)] = [(); 2].map(|()| with_keys("", ""));
    one.talkgate("fleet init one").success();
    one.talkgate(&format!("fleet invite stolen --out {}", stolen.path("invitation").display())).success();
    stolen.talkgate("fleet join invitation").success();
    let _daemons = [one.start(), stolen.start()];
    one.talkgate(&format!("fleet meet {address}")).success();
    one.talkgate("keys new-root --yes").success();
    eventually(|| servers(&stolen) == servers(&one));

    let before = group_root(&one).secret;
    fleet::Folder::new(one.path("state")).revoke("stolen").unwrap();
    eventually(|| group_root(&one).secret != before);
    eventually(|| alarms(&stolen).contains("revoked") || group_root(&stolen).secret != before);
    assert!(group_root(&stolen).secret == before);
}

#[test]
fn a_root_from_after_a_revocation_serves_no_token_from_before_it() {
    let gateway = serving(with_keys("", ""));
    let chief = Client::of(&gateway, "chief");
    assert_eq!(chief.post("keyprov", "").status, 200);
    // Only the roots have heard of the revocation.
    let maker = kms::Maker::new("fire.example", [7], now());
    secrets::change(&gateway.folder.path("state"), |secrets| maker.renew(secrets, true)).unwrap();
    gateway.folder.talkgate("keys roll").success();
    assert_has(&chief.post("keyprov", "").body, "has a key that was withdrawn");
    let fresh = Client::of(&gateway, "chief").key_sets("keyprov", "");
    assert_eq!([fresh[0].certificate().uri()], servers(&gateway.folder)[..]);
}

#[test]
fn an_outside_key_server_is_fetched_from_ahead_and_running_short_is_an_alarm() {
    let outside = serving(with_keys("", "[[user]]\nid = 'sip:server@fire.example'\npassword = 'hunter2'"));
    let own_identity = "service_identities = ['sip:server@fire.example']";
    let gateway = serving(with_keys(own_identity, &format!("kms = 'https://{}{PATH}/'", outside.address)));
    let (folder, chief) = (&gateway.folder, Client::of(&gateway, "chief"));
    let initial = gateway.get("/xcap/org.3gpp.mcptt.ue-init-config/users/sip:x/x").body;
    assert_has(&initial, &format!("<kms>https://{}</kms>", outside.address));
    assert_has(&alarms(folder), "no key set of sip:server@fire.example");
    assert_eq!(chief.post("init", "").status, 503, "the gateway's own root is not given out");

    folder.write("authority.pem", outside.folder.read("state/authority.pem"));
    let fetch = "keys fetch --token-file token --authority authority.pem --periods 20";
    folder.write("token", Client::of(&outside, "pump").1 + "\r\n");
    assert_has(&folder.talkgate(fetch).failure(1), "it answered 403");
    folder.write("token", Client::of(&outside, "server").1 + "\r\n");
    let fetched = folder.json(fetch);
    assert_documented(&fetched);
    assert!(fetched["key_sets"].as_u64().unwrap() >= 14, "{fetched}");
    assert_has(&fetched["notes"].to_string(), "got no key set from");
    assert_eq!(alarms(folder), "[]");
    let shown = folder.json("keys");
    [&shown, &shown["servers"][0], &shown["groups"][0]].into_iter().for_each(assert_documented);
    assert_eq!(
        [&shown["servers"][0]["kind"], &shown["servers"][0]["lasts_until"]],
        [&"outside".into(), &fetched["lasts_until"]]
    );

    assert_eq!(chief.post("keyprov", "").status, 404);
    let answer = Client::of(&outside, "chief").post("keyprov", "").body;
    let rsk = |text: &str| text.split("KeyContentType\">").nth(1).unwrap()[..514].to_owned();
    folder.write(
        "wrong.xml",
        answer.replace(&rsk(&answer), &rsk(&Client::of(&outside, "pump").post("keyprov", "").body)),
    );
    assert_has(&folder.talkgate("keys import wrong.xml").failure(1), "UserDecryptKey is not a valid key");
    folder.write("chief.xml", &answer);
    assert_eq!(folder.json("keys import chief.xml")["key_sets"], 1);
    assert_eq!(rsk(&chief.post("keyprov", "").body), rsk(&answer));

    folder.talkgate(&format!("keys forget {}", servers(&outside.folder)[0])).success();
    assert_has(&alarms(folder), "no key set of sip:server@fire.example");
}

#[test]
fn a_peers_certificate_is_imported_and_handed_to_handsets() {
    let ((peer, _), gateway) = (with_keys("", ""), serving(with_keys("", "")));
    let file = gateway.folder.path("peer.xml");
    let exported = peer.json(&format!("keys export --out {}", file.display()));
    assert_documented(&exported);
    assert_has(&peer.talkgate(&format!("keys import {}", file.display())).failure(1), "own key server");
    assert_has(&gateway.folder.talkgate("keys import peer.xml").success(), exported["fingerprint"].as_str().unwrap());
    let cache = Client::of(&gateway, "chief").certificates("certcache");
    assert_eq!(
        (cache[0].uri(), cache[0].domains()),
        (exported["uri"].as_str().unwrap(), &["fire.example".to_owned()][..])
    );
    assert_has(&gateway.folder.talkgate("keys import site.toml").failure(1), "site.toml cannot be used");
}

#[test]
fn keys_are_made_without_web_and_roll_by_command_and_when_they_are_old() {
    let (folder, _) = with_keys("", "");
    let daemon = folder.start();
    let (server, mut ids) = (servers(&folder), Vec::new());
    let key_id = || folder.json("keys")["groups"][0]["key_id"].as_str().unwrap().to_owned();
    for command in ["keys roll attack", "keys roll attack", "keys roll"] {
        assert_documented(&folder.json(command));
        assert!(!ids.contains(&key_id()), "{command}");
        ids.push(key_id());
    }
    assert_eq!(folder.json("keys roll chief")["handsets"], 0);
    assert_has(&folder.talkgate("keys").success(), &ids[2]);
    assert_has(&folder.talkgate("keys new-root").failure(1), "add --yes");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));

    for (made, is_rolled) in [(now() + 86_400, false), (now() - 29 * 86_400, false), (now() - 31 * 86_400, true)] {
        let maker = kms::Maker::new("fire.example", [], made);
        secrets::change(&folder.path("state"), |secrets| maker.replace_group_root(secrets)).unwrap();
        let (old, _daemon) = (group_root(&folder), folder.start());
        assert_eq!((group_root(&folder) != old, servers(&folder)), (is_rolled, server.clone()));
    }
    assert_has(&Folder::runnable("").0.talkgate("keys roll").failure(1), "add a [keys] table");
}

fn restore(file: &std::path::Path, passphrase: &str) -> (Folder, Outcome) {
    let spare = Folder::with_site("");
    let mut command = spare.command(&format!("restore {} -c site.toml", file.display()));
    let outcome = command.env("TALKGATE_PASSPHRASE", passphrase).output().unwrap().into();
    (spare, outcome)
}

#[test]
fn a_backup_with_keys_is_encrypted_and_needs_its_passphrase() {
    let (folder, _) = with_keys("", "");
    folder.talkgate("keys roll").success();
    let (made, file) = (folder.json("backup --out first"), folder.path("first"));
    assert_documented(&made);
    assert!(std::fs::read(&file).unwrap().starts_with(b"talkgate encrypted backup\n"));
    let passphrase = made["passphrase"].as_str().unwrap();
    assert!(!folder.talkgate("log").success().contains(passphrase));
    assert_has(&restore(&file, "").1.failure(1), "it is encrypted, and needs its passphrase");
    let (spare, outcome) = restore(&file, "guess");
    assert_has(&outcome.failure(1), "the passphrase is wrong");
    assert!(!spare.path("state").exists());
    let (spare, outcome) = restore(&file, passphrase);
    outcome.success();
    assert_eq!((servers(&spare), group_root(&spare)), (servers(&folder), group_root(&folder)));
    let whole = std::fs::read(&file).unwrap();
    folder.write("cut", &whole[..whole.len() - 9]);
    assert_has(&restore(&folder.path("cut"), passphrase).1.failure(1), "copy it again");

    // Its secrets still hold the keys.
    folder.edit("site.toml", "[keys]\nprotection = 'optional'", "");
    folder.write("passphrase.txt", "\u{feff}grüne Wiese 7\r\n");
    let made = folder.json("backup --out second --passphrase-file passphrase.txt");
    assert_eq!([&made["encrypted"], &made["passphrase"]], [&true.into(), &Value::Null]);
    restore(&folder.path("second"), "grüne Wiese 7").1.success();
    assert_eq!(folder.json("backup --out third")["encrypted"], true);
    assert_eq!(Folder::runnable("").0.json("backup --out plain")["encrypted"], false);
}

#[test]
fn no_key_is_in_a_support_bundle_or_a_log() {
    const SPK: &str = "5ec2e75ec2e75ec2e75ec2e75ec2e7ab";
    let peer = format!("[[peer]]\ndomain = 'police.example'\naddress = '127.0.0.1:15059'\nspk = '{SPK}'");
    let gateway = serving(with_keys("", &peer));
    let (folder, set) = (&gateway.folder, Client::of(&gateway, "chief").key_sets("keyprov", "").remove(0));
    let root = kms::kms_roots(&secrets::read(&folder.path("state")).unwrap()).remove(0);

    folder.talkgate("support-bundle --out b.tar.gz").success();
    let all = (folder.tool("tar -xzOf b.tar.gz") + &folder.read("log")).to_lowercase();
    assert_has(&all, set.certificate().uri());
    assert!(all.contains("spk = \"(removed)\"") && !all.contains(&SPK[..12]));
    for secret in [root.secret, group_root(folder).secret, set.ssk()] {
        assert!(!all.contains(&String::from_iter(secret.expose()[..8].iter().map(|byte| format!("{byte:02x}")))));
    }
}
