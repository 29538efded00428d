//! `backup` and `restore`.

use std::{
    fs,
    net::UdpSocket,
    os::unix::fs::{MetadataExt, chown},
    process::Stdio,
};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    support::{Folder, Outcome, assert_documented, assert_has, eventually},
};

fn blank() -> Folder {
    let folder = Folder::with_site("");
    fs::remove_file(folder.path("site.toml")).unwrap();
    folder
}

pub(crate) fn group_document(name: &str) -> String {
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='sip:{name}@fire.example'>\
         <list><entry uri='sip:chief@fire.example'/></list></list-service></group>"
    )
}

fn names_in(folder: &Folder) -> Vec<String> {
    let mut names: Vec<_> = folder.tool("find . -mindepth 1").lines().map(String::from).collect();
    names.sort();
    names
}

/// A backup of a gateway that has never run.
fn backup() -> Vec<u8> {
    Folder::runnable("").0.command("backup --out - -c site.toml").output().unwrap().stdout
}

#[test]
fn a_running_gateway_carries_on_at_a_blank_box_with_other_paths() {
    let elsewhere = Folder::with_site("");
    let (old, address) = Folder::runnable(&format!("state_dir = {:?}", elsewhere.path("kept")));
    fs::create_dir(old.path("xml")).unwrap();
    old.write("xml/group.xml", group_document("roof"));
    elsewhere.write("group.xml", group_document("water"));
    let group = |name: &str, file: String| format!("[[group]]\nid = 'sip:{name}@fire.example'\ndocument = '{file}'\n");
    let groups =
        group("roof", "xml/group.xml".into()) + &group("water", elsewhere.path("group.xml").display().to_string());
    old.write("site.toml", old.read("site.toml") + &groups);
    elsewhere.tool("chmod 600 group.xml");
    old.tool("chmod 644 xml/group.xml");
    let daemon = old.start();
    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
    old.talkgate("patch roof water").success();
    old.talkgate("disable pump").success();
    assert_documented(&old.json("backup --out b.tar.gz"));
    assert_eq!(old.path("b.tar.gz").metadata().unwrap().mode() & 0o777, 0o600);
    assert_has(&old.talkgate("backup --out b.tar.gz").failure(1), "exists");
    assert_has(&old.talkgate("restore b.tar.gz").failure(1), "a gateway is running here");
    let before = ["groups", "patch", "log"].map(|query| old.json(query));
    daemon.stop(Signal::KILL);
    drop(elsewhere);

    let spare = blank();
    let mut restore = spare.command("restore - --json -c site.toml");
    let restored = Outcome::from(restore.stdin(fs::File::open(old.path("b.tar.gz")).unwrap()).output().unwrap());
    let restored: Value = restored.success().parse().unwrap();
    assert_documented(&restored);
    assert_eq!((&restored["kept"], &restored["state_dir"]), (&json!([]), &json!("state")));
    assert_eq!(spare.read("files/group.xml"), group_document("water"));
    let modes = ["files/group.xml", "xml/group.xml"].map(|name| spare.path(name).metadata().unwrap().mode() & 0o777);
    assert_eq!(modes, [0o600, 0o640]);
    let _daemon = spare.start();
    assert_eq!(["groups", "patch"].map(|query| spare.json(query)), before[..2]);
    assert_eq!(
        (&spare.json("status")["alarms"], &spare.json("calls")[0]["participants"][0]),
        (&json!([]), &json!("sip:chief@fire.example"))
    );
    assert_eq!(Handset::udp(address, "pump").register("hunter2"), 403);

    eventually(|| spare.talkgate("log").stdout.contains("the gateway was restored from a backup"));
    let (log, before) = (spare.json("log"), before[2].as_array().unwrap());
    // The old box recorded the backup after making it.
    let (log, kept) = (log.as_array().unwrap(), before.len() - 1);
    assert_eq!(log[..kept], before[..kept]);
    assert_has(log[kept]["detail"].as_str().unwrap(), "restore the input");
    assert_eq!(log.iter().filter(|entry| entry["gap"].is_object()).count(), 1);
}

#[test]
fn the_state_comes_from_memory_when_the_disk_has_failed_and_from_the_disk_after_a_crash() {
    for has_failed in [true, false] {
        let (old, address) = Folder::runnable("");
        if has_failed {
            fs::create_dir_all(old.path("state/state.db")).unwrap();
        }
        let mut daemon = Some(old.start());
        assert_eq!(Handset::udp(address, "pump").register("hunter2"), 200);
        daemon.take_if(|_| !has_failed);
        assert_eq!(old.json("backup --out b.tar.gz")["running"], has_failed);
        drop(daemon);
        let spare = blank();
        spare.talkgate(&format!("restore {}", old.path("b.tar.gz").display())).success();
        let _daemon = spare.start();
        assert_eq!(spare.json("status")["registrations"], 1);
    }
}

#[test]
fn what_was_there_is_kept_and_a_radio_disabled_since_stays_so() {
    let (folder, address) = Folder::runnable("");
    folder.talkgate("backup --out b.tar.gz").success();
    let backed_up = folder.read("site.toml");
    folder.talkgate("user add tanker").success();
    let daemon = folder.start();
    folder.talkgate("disable pump").success();
    daemon.stop(Signal::KILL);
    let (site, log) = (folder.read("site.toml"), folder.read("state/events.log"));

    let restored = folder.json("restore b.tar.gz");
    let kept = |place: usize, name: &str| format!("{}/{name}", restored["kept"][place].as_str().unwrap());
    assert_eq!((folder.read(&kept(0, "site.toml")), folder.read(&kept(1, "events.log"))), (site, log));
    assert!(folder.path(&kept(1, "state.db-wal")).exists() && folder.read("site.toml") == backed_up);
    assert_eq!(restored["notes"], json!(["sip:pump@fire.example was disabled on this box, and stays so"]));
    let _daemon = folder.start();
    assert_eq!(
        (Handset::udp(address, "pump").register("hunter2"), &folder.json("status")["alarms"]),
        (403, &json!([]))
    );
}

#[test]
fn a_bad_archive_is_refused_in_plain_words_and_leaves_nothing() {
    let (good, work) = (backup(), blank());
    work.write("good.tar.gz", &good);
    let repacked = |change: &dyn Fn(), options: &str| {
        let _ = fs::remove_dir_all(work.path("talkgate-backup"));
        work.tool("tar -xzf good.tar.gz");
        change();
        work.tool(&format!("tar -czPf new.tar.gz {options}talkgate-backup"));
        fs::read(work.path("new.tar.gz")).unwrap()
    };
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 0x10;
    let support = work.command("support-bundle --out -").stderr(Stdio::null()).output().unwrap().stdout;
    let link = || std::os::unix::fs::symlink("..", work.path("talkgate-backup/up")).unwrap();
    for (bytes, words) in [
        (Vec::new(), "it is empty"),
        (b"user,groups\n".to_vec(), "not a backup"),
        (support, "not a backup"),
        (good[..good.len() / 2].to_vec(), "cut short"),
        (good[..good.len() - 3].to_vec(), "cut short"),
        (flipped, "damaged"),
        (repacked(&|| work.edit("talkgate-backup/site.toml", "hunter2", "hunter3"), ""), "site.toml is not as it was"),
        (
            repacked(&|| work.edit("talkgate-backup/manifest.json", "\"format\": 1", "\"format\": 3"), ""),
            "later release",
        ),
        (repacked(&|| fs::remove_file(work.path("talkgate-backup/state/state.db")).unwrap(), ""), "is missing"),
        (repacked(&|| (), "--transform s,site.toml,../../site.toml, "), "leaves its folder"),
        (repacked(&link, ""), "not an ordinary file"),
    ] {
        let spare = blank();
        spare.write("b", bytes);
        assert_has(&spare.run("restore b -c etc/site.toml").failure(1), words);
        assert_eq!(names_in(&spare), ["./b"]);
    }
}

#[test]
fn root_restores_for_the_user_who_owns_the_folder() {
    let spare = blank();
    if chown(spare.path(""), Some(54_321), Some(54_321)).is_err() {
        return prerequisites::skip("cannot give a folder away");
    }
    let source = Folder::with_site("");
    source.write("b", backup());
    let said = spare.run(&format!("restore {} -c etc/site.toml", source.path("b").display())).success();
    assert_has(&said, "talkgate run -c etc/site.toml");
    let owners: Vec<_> = names_in(&spare).iter().map(|name| spare.path(name).metadata().unwrap().uid()).collect();
    assert!(owners.len() > 5 && owners.iter().all(|&uid| uid == 54_321), "{owners:?}");

    for (is_shared, uid) in [(false, 65_534), (true, 0)] {
        let spare = blank();
        is_shared.then(|| spare.write("other.conf", ""));
        spare.talkgate(&format!("restore {} --owner nobody", source.path("b").display())).success();
        assert_eq!(["", "state"].map(|name| spare.path(name).metadata().unwrap().uid()), [uid, 65_534]);
    }
}
