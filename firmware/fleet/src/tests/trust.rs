//! Who is let in, and what a stolen vehicle can and cannot do.

use std::os::unix::fs::PermissionsExt;

use super::net::{DOMAIN, Disk, Net, ms, sip};
use crate::{
    Channel, Folder, Invitation, Reach,
    key::PrivateKey,
    trust::{MOST_RECORDS, Record, Statement},
};

#[track_caller]
fn assert_fails<T>(outcome: anyhow::Result<T>, words: &str) {
    let error = format!("{:#}", outcome.err().expect("it should fail"));
    assert!(error.contains(words), "{error}");
}

#[test]
fn a_revocation_cuts_live_links_at_once_and_spreads_by_way_of_a_third() {
    let mut net = Net::linked(4, 1);
    net.isolate(3);
    net.run(ms(2000));
    net.revoke(0, "V1");
    net.until(ms(30), |net| net.is_alone(1));
    net.assert_alarm(1, "refuses this vehicle: v1 was revoked by v0");

    net.mend(3, 1);
    net.until(ms(1500), |net| net.are_linked(3, 1));
    net.isolate(0);
    net.mend(3, 2);
    net.until(ms(1500), |net| net.are_linked(3, 2) && net.is_alone(1));
    net.run(ms(30_000));
    assert!(net.is_alone(1) && net.reach(3, "v1") == Reach::Revoked);
    net.assert_alarm(3, "v1 was revoked by v0");
}

#[test]
fn those_that_a_stolen_vehicle_invited_before_stay_and_those_after_do_not() {
    // The first vehicle, which invited all the others, is the stolen one.
    let mut net = Net::linked(4, 2);
    net.isolate(1);
    net.run(ms(2000));
    net.revoke(1, "v0");
    let disguise = net.stations[0].disk.enrol("disguise");
    let deeper = disguise.enrol("deeper");
    let (disguise, deeper) = (net.add(disguise), net.add(deeper));
    net.until(ms(1500), |net| net.are_linked(2, disguise) && net.are_linked(3, deeper));

    net.cuts.clear();
    net.run(ms(20_000));
    for honest in 1..4 {
        assert_eq!(net.stations[honest].slots.len(), 2);
        assert!((1..4).all(|other| other == honest || net.are_linked(honest, other)));
    }
    assert_eq!(net.reach(2, "deeper"), Reach::Lapsed);
    net.assert_alarm(disguise, "no invitation that counts");
}

#[test]
fn nothing_that_a_revoked_vehicle_signs_counts_whoever_carries_it() {
    let mut net = Net::linked(5, 3);
    for apart in [0, 1] {
        net.isolate(apart);
    }
    net.mend(0, 1);
    net.run(ms(2000));
    net.revoke(0, "v4");
    // The thief gets to v2 first, and turns it against v1.
    net.isolate(3);
    net.run(ms(2000));
    net.revoke(4, "v1");
    net.run(ms(100));
    net.isolate(4);
    net.mend(0, 2);
    net.mend(0, 3);
    net.run(ms(5000));
    assert!(net.are_linked(0, 1) && net.are_linked(0, 2) && net.are_linked(1, 3));
    assert!((0..4).all(|at| net.reach(at, "v4") == Reach::Revoked));
    net.assert_alarm(0, "v2 holds that v1 was revoked by v4, which is itself shut out here");
    net.assert_alarm(1, "v2 refuses this vehicle: v1 was revoked by v4");
}

#[test]
fn a_thief_who_revokes_everyone_shuts_out_only_himself() {
    let mut net = Net::linked(4, 4);
    net.revoke(0, "v3");
    net.run(ms(100));
    for name in ["v0", "v1"] {
        net.revoke(3, name);
    }
    net.run(ms(20_000));
    assert!(net.is_alone(3) && net.are_linked(0, 1) && net.are_linked(1, 2) && net.are_linked(0, 2));
    let stick = net.stations[3].disk.folder.seal(b"").unwrap();
    assert_fails(net.stations[0].disk.folder.open(&stick), "shut out of the fleet: v3 was revoked by v0");
    assert_eq!(net.stations[0].disk.folder.status().unwrap().vehicles[1].link, Reach::OutOfReach);
}

#[test]
fn a_vehicle_from_an_old_backup_learns_of_the_revocation_again() {
    let mut net = Net::linked(3, 5);
    let backup = net.stations[0].disk.copy();
    net.revoke(0, "v2");
    net.run(ms(100));
    net.restart(0, backup);
    net.run(ms(3000));
    assert!(net.are_linked(0, 1) && net.is_alone(2) && net.reach(0, "v2") == Reach::Revoked);
}

#[test]
fn twins_by_name_or_by_key_all_talk_and_are_shown() {
    let mut net = Net::of(2, 6);
    let invitation = net.stations[0].disk.invitation("engine");
    let namesake = net.stations[1].disk.enrol("Engine");
    for disk in [Disk::joining(&invitation), Disk::joining(&invitation), namesake] {
        net.add(disk);
    }
    net.until(ms(1500), Net::is_whole);
    net.send(2, 3, Channel::Calls, "to my twin");
    net.run(ms(10_000));
    assert_eq!((net.losses(), net.received(3)), (0, vec![&b"to my twin"[..]]));
    for at in 0..5 {
        net.assert_alarm(at, "both have the key of engine");
        net.assert_alarm(at, "2 vehicles are named");
    }
    let key = net.stations[4].disk.folder.require_identity().unwrap().fingerprint();
    net.revoke(0, &key);
    net.run(ms(100));
    assert!(net.is_alone(4) && net.are_linked(2, 3));
}

#[test]
fn a_twin_with_the_same_address_behind_a_nat_waits_and_is_shown() {
    for seed in 0..4 {
        let mut net = Net::linked(2, seed);
        let twin = net.stations[1].disk.copy();
        let twin = net.add_with(twin, |config| config.sip = sip(1));
        net.run(ms(30_000));
        assert!(net.are_linked(0, 1) && net.stations[twin].events.is_empty() && net.losses() == 0);
        net.assert_alarm(0, "two boxes have the key and the address of v1");
        net.assert_alarm(twin, "two boxes have the key and the address of v1");
        net.stations[1].is_alive = false;
        net.until(ms(8000), |net| net.slot(twin, 0).is_some());
    }
}

#[test]
fn a_fleet_of_five_hundred_is_learnt_at_one_meeting() {
    let mut net = Net::of(2, 7);
    let (folder, identity) =
        (net.stations[0].disk.folder.clone(), net.stations[0].disk.folder.require_identity().unwrap());
    let mut trust = folder.trust(&identity).unwrap();
    for number in 2..500 {
        let invite = Statement::Invite { key: PrivateKey::generate().unwrap().public(), name: format!("v{number}") };
        trust.add(Record::sign(&identity.key, &invite));
    }
    folder.lock().unwrap().write_trust(&trust).unwrap();
    net.stations[0].node.learn(net.now, trust.records().cloned());
    assert_fails(folder.invite("one more", b"", |_| Ok(())), "at most 500 vehicles");
    net.run(ms(500));
    assert_eq!(net.status(1).vehicles.len(), 500);

    net.forget_events();
    let slot = net.slot(0, 1).unwrap();
    net.stations[0].node.reset(net.now, slot);
    net.run(ms(1000));
    assert!(net.is_whole() && net.stations[0].bytes_sent < 6000, "{}", net.stations[0].bytes_sent);
}

#[test]
fn a_full_list_still_takes_a_revocation_and_a_forgery_is_never_taken() {
    let first = Disk::founding("first");
    let (own, thief) =
        (first.folder.require_identity().unwrap(), first.enrol("thief").folder.require_identity().unwrap());
    let mut trust = first.folder.trust(&own).unwrap();
    let revoke = |key: &PrivateKey| Statement::Revoke { key: key.public(), keep: Vec::new() };
    let mut forged = Record::sign(&thief.key, &revoke(&thief.key));
    trust.add(forged.clone());
    forged.by = own.key.public();
    trust.add(forged);
    trust.add(Record::sign(&PrivateKey::generate().unwrap(), &revoke(&own.key)));
    assert_eq!(trust.ids().len(), 2);

    trust.pad_to(MOST_RECORDS);
    trust.add(Record::sign(
        &thief.key,
        &Statement::Invite { key: PrivateKey::generate().unwrap().public(), name: "x".into() },
    ));
    trust.add(Record::sign(&own.key, &revoke(&thief.key)));
    assert_eq!(Vec::from_iter(trust.members().map(|(_, name)| name)), ["first"]);
}

#[test]
fn a_vehicle_that_has_filled_the_list_with_invitations_can_be_revoked() {
    let first = Disk::founding("first");
    let (own, thief) =
        (first.folder.require_identity().unwrap(), first.enrol("thief").folder.require_identity().unwrap());
    let mut trust = first.folder.trust(&own).unwrap();
    let keep = vec![own.key.public(); MOST_RECORDS];
    assert!(trust.try_add(Record::sign(&own.key, &Statement::Revoke { key: thief.key.public(), keep })));
    assert!(!trust.is_member(&thief.key.public()));
}

#[test]
fn the_id_of_a_record_cannot_be_foreseen_without_its_key() {
    let key = PrivateKey::generate().unwrap();
    let record = Record::sign(&key, &Statement::Revoke { key: key.public(), keep: Vec::new() });
    let mut guess = serde_json::to_value(&record).unwrap();
    guess["signature"] = "AAAA".into();
    assert_ne!(serde_json::from_value::<Record>(guess).unwrap().id(), record.id());
}

#[test]
fn a_greeting_is_read_no_further_than_its_first_false_invitation() {
    let mut net = Net::of(1, 8);
    let elsewhere = net.stations[0].disk.copy();
    let newcomer = elsewhere.enrol("newcomer").folder.require_identity().unwrap();
    let chain = elsewhere.folder.trust(&newcomer).unwrap().chain_to(&newcomer.key.public());
    let mut forged = Record::sign(&newcomer.key, &Statement::Invite { key: newcomer.key.public(), name: "x".into() });
    forged.by = chain[0].by;
    let node = &mut net.stations[0].node;
    node.learn_invitations(net.now, vec![forged, chain[0].clone()]);
    assert!(!node.trust.is_member(&newcomer.key.public()));
    node.learn_invitations(net.now, chain);
    assert!(node.trust.is_member(&newcomer.key.public()));
}

#[test]
fn strangers_cannot_crowd_out_the_alarms_of_the_fleet() {
    let mut net = Net::linked(2, 9);
    for _ in 0..32 {
        let disk = net.stations[0].disk.copy();
        let mut identity = disk.folder.require_identity().unwrap();
        identity.key = PrivateKey::generate().unwrap();
        disk.folder.lock().unwrap().write_identity(&identity).unwrap();
        net.add(disk);
    }
    net.run(ms(1500));
    net.assert_alarm(0, "no invitation that counts");
    net.revoke(0, "v1");
    net.assert_alarm(0, "v1 was revoked by v0");
}

#[test]
fn a_revocation_is_not_forgotten_in_silence() {
    let first = Disk::founding("first");
    let (second, again) = (first.enrol("second"), first.invitation("second again"));
    let backup = std::fs::read(second.folder.path().join(Folder::TRUST)).unwrap();
    second.enrol("stolen");
    second.folder.revoke("stolen").unwrap();

    let keyless = second.copy();
    std::fs::write(keyless.folder.path().join(Folder::IDENTITY), "").unwrap();
    let restored = keyless.folder.trust_after_restoring(backup);
    assert_eq!(restored, std::fs::read(second.folder.path().join(Folder::TRUST)).unwrap());

    let notes = second.folder.join(&Invitation::read(&again).unwrap(), DOMAIN, || Ok(Vec::new())).unwrap();
    assert_eq!(notes[0], "stolen was revoked here, and is now trusted again");
}

#[test]
fn a_sealed_file_carries_revocations_and_opens_only_in_its_fleet() {
    let first = Disk::founding("first");
    let (second, stolen) = (first.enrol("second"), first.enrol("stolen"));
    let third = first.enrol("third");
    third.folder.revoke("stolen").unwrap();
    let stick = third.folder.seal(b"password\nmore").unwrap();
    assert!(stick.windows(8).all(|it| it != b"password"));
    let opened = second.folder.open(&stick).unwrap();
    assert_eq!((opened.maker.as_str(), &opened.bytes[..]), ("third", &b"password\nmore"[..]));
    assert_fails(second.folder.open(&stolen.folder.seal(b"").unwrap()), "stolen was revoked by third");
    assert_eq!(first.folder.open(&stick).unwrap().notes, ["stolen was revoked by third"]);

    assert_fails(Disk::founding("other").folder.open(&stick), "another fleet");
    assert_fails(second.folder.open(b"talkgate fleet file 2\n"), "newer release");
    assert!((0..stick.len()).step_by(7).all(|length| second.folder.open(&stick[..length]).is_err()));
}

#[test]
fn a_mistake_is_refused_and_changes_nothing() {
    let first = Disk::founding("first");
    let (folder, invitation) = (&first.folder, first.invitation("second"));
    let before = std::fs::read(folder.path().join(Folder::TRUST)).unwrap();
    assert_fails(folder.init("again", DOMAIN, || Ok(())), "already in a fleet, as first");
    assert_fails(folder.invite("SECOND", b"", |_| Ok(())), "already has a vehicle named");
    assert_fails(folder.invite("a\x1b[2J", b"", |_| Ok(())), "control characters");
    assert_fails(folder.invite("third", b"", |_| anyhow::bail!("the stick is full")), "the stick is full");
    let obstacle = folder.path().join(".trust.json.new");
    std::fs::create_dir(&obstacle).unwrap();
    assert_fails(folder.invite("third", b"", |_| Ok(())), "so delete its file");
    std::fs::remove_dir(obstacle).unwrap();
    assert_fails(folder.revoke("first"), "is this vehicle");
    assert_fails(folder.revoke("nobody"), "none named nobody");
    assert_fails(folder.meet("224.0.0.1:5060".parse().unwrap()), "cannot be a vehicle's");
    assert_fails(folder.forget(sip(1)), "not among");
    assert_eq!(std::fs::read(folder.path().join(Folder::TRUST)).unwrap(), before);

    let join = |disk: &Disk, domain| disk.folder.join(&Invitation::read(&invitation)?, domain, || Ok(Vec::new()));
    assert_fails(join(&Disk::empty(), "police.example"), "share one domain");
    assert_fails(join(&Disk::founding("other"), DOMAIN), "of another fleet");
    assert_fails(join(&Disk::joining(&invitation), DOMAIN), "already joined");
    let text = String::from_utf8(invitation.clone()).unwrap();
    for (from, to, words) in [
        ("\"version\": 1", "\"version\": 2", "newer release"),
        ("\"name\": \"second\"", "\"name\": \"mine\"", "has been edited"),
        ("\\\"second\\\"", "\\\"mine\\\"", "record 2 is damaged"),
        ("fleet invitation", "other", "not a fleet invitation"),
    ] {
        assert_fails(Invitation::read(text.replace(from, to).as_bytes()), words);
    }
    assert_fails(Invitation::read(&invitation[..200]), "cut short");
    for file in folder.path().read_dir().unwrap() {
        assert_eq!(file.unwrap().metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}
