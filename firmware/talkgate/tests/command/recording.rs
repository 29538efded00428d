//! The recorder, from a handset's voice to an export that other programs check.

use std::{fs, net::SocketAddr, os::unix::fs::PermissionsExt};

use ::handset::{Call, Config, Event, Frame, Handset, Runner};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    disk::Disk,
    fleet::enrol,
    support::{Folder, PATIENCE, assert_documented, assert_has, eventually},
};

const TALK: &str = "sip:talk@fire.example";
const CREW: &str = r#"
[[user]]
id = "sip:ladder@fire.example"
name = "=Léa <b>&"
password = "hunter2"
[[group]]
id = "sip:talk@fire.example"
members = ["sip:ladder@fire.example", "sip:pump@fire.example"]
[floor]
t1_end_of_media = "5m"
t2_stop_talking = "5m"
t4_inactivity = "1h"
"#;
const RECORDING: &str = "[recording]\ngroups = ['talk']\n";

fn site(more: &str) -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    folder.write("site.toml", folder.read("site.toml") + CREW + more);
    (folder, address)
}

fn radio(name: &str, gateway: SocketAddr) -> Runner {
    let mut config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", gateway);
    config.floor_retry = PATIENCE / 10;
    let handset = Runner::start(config, gateway.ip()).unwrap();
    handset.join(&[TALK], PATIENCE).unwrap();
    handset
}

fn call([caller, called]: &[Runner; 2]) {
    caller.act(|handset, now| handset.call(now, Call::prearranged(TALK)));
    [caller, called].iter().for_each(|handset| drop(handset.wait_for(PATIENCE, |it| *it == Event::Idle).unwrap()));
}

fn in_a_call(gateway: SocketAddr) -> [Runner; 2] {
    let crew = ["ladder", "pump"].map(|name| radio(name, gateway));
    call(&crew);
    crew
}

/// A fifth of a second of a tone.
fn tone(hertz: f32) -> Vec<Frame> {
    let sample = |at: u16| (8000.0 * (std::f32::consts::TAU * hertz * f32::from(at) / 16_000.0).sin()) as i16;
    audio::Codec::load().unwrap().encode(&(0..3200).map(sample).collect::<Vec<_>>(), audio::Mode::Common).unwrap()
}

/// What a handset plays of them.
pub(crate) fn played(frames: &[Frame]) -> Vec<i16> {
    audio::Codec::load().unwrap().decode(frames.iter()).unwrap()
}

pub(crate) fn samples(folder: &Folder, file: &str) -> Vec<i16> {
    hound::WavReader::open(folder.path(file)).unwrap().samples().map(Result::unwrap).collect()
}

/// The talker still has the floor afterwards.
fn press_and_say(talker: &Runner, listener: &Runner, words: &[Frame]) {
    talker.act(Handset::press);
    talker.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    talker.act(|handset, now| handset.speak(now, words.iter().cloned()));
    assert!(listener.listen(PATIENCE, words.len()).iter().map(|voice| &voice.frame).eq(words));
}

fn say(talker: &Runner, listener: &Runner, words: &[Frame]) {
    press_and_say(talker, listener, words);
    talker.act(Handset::release);
    [talker, listener].iter().for_each(|handset| drop(handset.wait_for(PATIENCE, |it| *it == Event::Idle).unwrap()));
}

fn column(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|entry| entry[field].clone()).collect()
}

fn await_states(folder: &Folder, states: Value) {
    eventually(|| column(&folder.json("recordings")["bursts"], "state") == states);
}

pub(crate) fn manifest(folder: &Folder, export: &str) -> Value {
    serde_json::from_str(&folder.read(&format!("{export}/export.json"))).unwrap()
}

/// The sound of each burst of an export.
pub(crate) fn sounds(folder: &Folder, export: &str) -> Vec<Vec<i16>> {
    let files = column(&manifest(folder, export)["bursts"], "file");
    files.as_array().unwrap().iter().map(|it| samples(folder, &format!("{export}/{}", it.as_str().unwrap()))).collect()
}

#[test]
fn what_was_said_is_found_and_exported_sample_for_sample_on_a_true_time_line() {
    let (folder, address) = site(RECORDING);
    let daemon = folder.start();
    let ([ladder, pump], words) = (in_a_call(address), [tone(440.0), tone(880.0)]);
    say(&ladder, &pump, &words[0]);
    await_states(&folder, json!(["whole"]));
    press_and_say(&pump, &ladder, &words[1]);
    await_states(&folder, json!(["whole", "running"]));
    assert_eq!(folder.json("calls")[0]["recorded"], true);
    assert_eq!(folder.json("why ladder --standing")["recorded"], json!([TALK]));
    let status = folder.json("status");
    assert_eq!((&status["recording"]["working"], &status["alarms"]), (&json!(true), &json!([])));
    assert_documented(&status["recording"]);
    pump.act(Handset::release);
    await_states(&folder, json!(["whole", "whole"]));
    assert_eq!(daemon.stop(Signal::TERM), Some(0));

    let found = folder.json("recordings");
    [&found, &found["bursts"][0], &found["gaps"][0]].into_iter().for_each(assert_documented);
    assert_eq!(column(&found["bursts"], "user"), json!(["sip:ladder@fire.example", "sip:pump@fire.example"]));
    assert_eq!((&found["gaps"][0]["cause"], &found["gaps"][0]["end"]), (&json!("stopped"), &Value::Null));
    let second = found["bursts"][1]["start"].as_str().unwrap();
    for (flags, count) in [
        ("--user pump", 1),
        ("--group talk", 2),
        ("--group attack", 0),
        ("--limit 1", 1),
        (&format!("--since {second}"), 1),
    ] {
        assert_eq!(folder.json(&format!("recordings {flags}"))["bursts"].as_array().unwrap().len(), count, "{flags}");
    }
    assert_has(&folder.talkgate("recordings").success(), "=Léa <b>&");

    assert_documented(&folder.json("recordings export --out incident"));
    assert!(sounds(&folder, "incident") == words.each_ref().map(|it| played(it)));
    let start =
        |at: usize| found["bursts"][at]["start"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond();
    let mut expected = played(&words[0]);
    expected.resize((start(1) - start(0)) as usize * 16, 0);
    assert!(samples(&folder, "incident/timeline.wav") == [expected, played(&words[1])].concat());
    let rows: Vec<_> =
        csv::Reader::from_path(folder.path("incident/recordings.csv")).unwrap().into_records().flatten().collect();
    assert_eq!(
        rows.iter().map(|row| [&row[0], &row[5]]).collect::<Vec<_>>(),
        [["burst", "'=Léa <b>&"], ["burst", ""], ["gap", ""]]
    );
    assert_has(&folder.read("incident/report.html"), "=Léa &lt;b&gt;&amp;");
    assert_has(&folder.talkgate("log").success(), "recordings export --out /");
    assert_has(&folder.talkgate("recordings export --out incident").failure(1), "is not empty");
    for file in ["state/recorder.key", "state/recordings/00000001.rec"] {
        assert_eq!(folder.path(file).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    assert_has(&folder.talkgate("backup --out copy").success(), "recorded voice is not in a backup");
}

#[test]
fn a_changed_missing_or_added_file_and_a_list_that_is_signed_again_all_fail() {
    let (folder, address) = site(RECORDING);
    let _daemon = folder.start();
    let [ladder, pump] = in_a_call(address);
    say(&ladder, &pump, &tone(440.0));
    await_states(&folder, json!(["whole"]));
    folder.talkgate("recordings export --out good").success();
    let signer = folder.talkgate("recordings key").success();
    assert_has(&folder.talkgate("recordings verify good").success(), "this gateway's own key");
    assert_documented(&folder.json("recordings verify good"));
    folder.run("recordings verify good").failure(5);
    folder.talkgate("recordings verify good --signer 00").failure(5);
    assert_has(&folder.run(&format!("recordings verify good --signer {}", signer.trim())).success(), "that you gave");

    folder.write(
        "check",
        "cd good && sha256sum --check SHA256SUMS && openssl pkey -pubin -in signer.pem -outform DER | sha256sum",
    );
    assert_has(&folder.tool("sh check"), signer.trim());
    folder.tool("openssl dgst -sha256 -verify good/signer.pem -signature good/SHA256SUMS.sig good/SHA256SUMS");

    let relist = "rm SHA256SUMS*; sha256sum * >../list; mv ../list SHA256SUMS";
    let new_key =
        "openssl ecparam -name prime256v1 -genkey -out ../own.pem; openssl pkey -in ../own.pem -pubout -out signer.pem";
    let signed_again = format!(
        "echo >>timeline.wav; {new_key}; {relist}; openssl dgst -sha256 -sign ../own.pem -out SHA256SUMS.sig SHA256SUMS"
    );
    for (change, complaint) in [
        ("printf x | dd of=timeline.wav bs=1 seek=999 conv=notrunc", "timeline.wav was changed"),
        ("rm recordings.csv", "recordings.csv is missing"),
        ("rm SHA256SUMS.sig", "SHA256SUMS.sig is missing"),
        (": >.extra.wav", ".extra.wav was added"),
        ("ln -sf ../good/report.html .", "not a plain file"),
        (&format!("echo >>timeline.wav; {relist}; cp ../good/SHA256SUMS.sig ."), "the signature is not good"),
        (&signed_again, "the key that signed it is not known"),
        (
            &format!("sed -i 's/fire.example on/other on/' export.json; {signed_again}"),
            "the key that signed it is not known",
        ),
    ] {
        folder.write("change", format!("set -e; rm -rf bad; cp -r good bad; cd bad; {change}"));
        folder.tool("sh change");
        let outcome = folder.talkgate("recordings verify bad");
        assert_has(&outcome.stdout, complaint);
        outcome.failure(5);
    }
    folder.run(&format!("recordings verify bad --signer {}", signer.trim())).failure(5);
}

#[test]
fn a_recording_made_through_a_kill_and_a_full_disk_exports_with_its_gaps_marked() {
    let (folder, address) = site("");
    folder.start().stop(Signal::TERM);
    folder.write("site.toml", folder.read("site.toml") + RECORDING);
    let Some(disk) = Disk::mount_of(&folder, "8m") else { return };
    let ask =
        |words: &str| serde_json::from_str::<Value>(&disk.run(&format!("\"$0\" {words} -c site.toml --json"))).unwrap();
    let await_lengths = |lengths: Value| eventually(|| column(&ask("recordings")["bursts"], "duration_ms") == lengths);
    let words = [300.0, 500.0, 700.0, 900.0].map(tone);

    let mut daemon = disk.start();
    let [ladder, pump] = in_a_call(address);
    press_and_say(&ladder, &pump, &words[0]);
    await_lengths(json!([200]));
    daemon.kill();
    assert_eq!(column(&ask("recordings")["gaps"], "cause"), json!(["crash"]));
    let _daemon = disk.start();
    ladder.act(Handset::release);
    [&ladder, &pump].iter().for_each(|handset| drop(handset.wait_for(PATIENCE, |it| *it == Event::Idle).unwrap()));
    say(&pump, &ladder, &words[1]);
    eventually(|| ask("recordings")["bursts"][1]["state"] == "whole");

    disk.run("cat /dev/zero >state/filler");
    disk.await_status("voice is not being recorded");
    say(&ladder, &pump, &words[2]);
    eventually(|| ask("status")["recording"]["lost_packets"].as_u64() >= Some(10));
    assert_eq!(ask("recordings export --out while-full")["gaps"], 2);
    disk.run("rm state/filler");
    disk.await_status("voice is being recorded again");
    say(&pump, &ladder, &words[3]);
    eventually(|| ask("recordings")["bursts"][2]["state"] == "whole");

    assert_eq!(ask("recordings export --out incident")["gaps"], 2);
    let Value::Object(export) = manifest(&folder, "incident") else { unreachable!() };
    assert_eq!(column(&export["bursts"], "state"), json!(["cut-short", "whole", "whole"]));
    assert_eq!(column(&export["gaps"], "cause"), json!(["crash", "disk"]));
    assert!(sounds(&folder, "incident") == [0, 1, 3].map(|at| played(&words[at])));
    assert_has(export["gaps"][1]["detail"].as_str().unwrap(), "packets of voice were lost");
    let kinds: Vec<_> = folder.read("incident/recordings.csv").lines().skip(1).map(|it| it[..3].to_owned()).collect();
    assert_eq!(kinds, ["bur", "gap", "bur", "gap", "bur"]);
    assert_eq!(folder.read("incident/report.html").matches("<strong>Gap</strong>").count(), 2);

    assert_eq!(ask("recordings verify incident")["trust"], "this-gateway");
    let file = format!("incident/{}", export["bursts"][0]["file"].as_str().unwrap());
    let mut changed = fs::read(folder.path(&file)).unwrap();
    changed[1000] ^= 1;
    folder.write(&file, changed);
    folder.talkgate("recordings verify incident").failure(5);
}

#[test]
fn a_reload_turns_it_on_and_off_in_a_running_call_and_a_hold_is_on_record() {
    let (folder, address) = site("");
    let _daemon = folder.start();
    let ([ladder, pump], words) = (in_a_call(address), [300.0, 500.0, 700.0].map(tone));
    say(&ladder, &pump, &words[0]);
    assert!(folder.json("status")["recording"].is_null() && !folder.path("state/recordings").exists());
    let (off, pid) = (folder.read("site.toml"), folder.json("status")["run"].clone());
    folder.write("site.toml", off.clone() + RECORDING);
    folder.talkgate("reload").success();
    say(&ladder, &pump, &words[1]);
    await_states(&folder, json!(["whole"]));
    assert_has(&folder.talkgate("doctor").stdout, "of voice is kept");

    assert_documented(&folder.json("recordings hold Mill fire --since 1h --until now"));
    assert_has(&folder.talkgate("recordings hold Mill fire --since 2h").failure(1), "already a hold");
    assert_eq!(column(&folder.json("recordings holds"), "name"), json!(["Mill fire"]));
    folder.talkgate("recordings release Mill fire").success();
    assert_has(&folder.talkgate("recordings release Mill fire").failure(1), "there is no hold");
    let log = folder.talkgate("log").success();
    assert!(log.contains("recordings hold Mill fire --since") && log.contains("recordings release Mill fire"));

    folder.write("site.toml", off);
    folder.talkgate("reload").success();
    say(&ladder, &pump, &words[2]);
    eventually(|| column(&folder.json("recordings")["gaps"], "cause") == json!(["off"]));
    folder.talkgate("recordings export --out incident").success();
    assert!(sounds(&folder, "incident") == [played(&words[1])]);
    assert_eq!(folder.json("status")["run"], pid);
}

#[test]
fn the_exports_of_two_vehicles_merge_without_doubles() {
    let (first, address) = site(RECORDING);
    first.talkgate("fleet init engine1").success();
    let (second, other) = enrol(&first, "engine2");
    second.write("site.toml", second.read("site.toml") + RECORDING);
    second.talkgate(&format!("fleet meet {address}")).success();
    let _daemons = [first.start(), second.start()];
    let (crew, words) = ([radio("ladder", address), radio("pump", other)], [tone(440.0), tone(880.0)]);
    eventually(|| first.json("users pump")[0]["elsewhere"][0]["affiliations"] == json!([TALK]));
    call(&crew);
    say(&crew[0], &crew[1], &words[0]);
    say(&crew[1], &crew[0], &words[1]);
    for (vehicle, relayed) in [(&first, [false, true]), (&second, [true, false])] {
        await_states(vehicle, json!(["whole", "whole"]));
        let bursts = &vehicle.json("recordings")["bursts"];
        assert_eq!(column(bursts, "user"), json!(["sip:ladder@fire.example", "sip:pump@fire.example"]));
        assert_eq!(column(bursts, "relayed"), json!(relayed));
        vehicle.talkgate("recordings export --out own").success();
    }
    let signer = second.talkgate("recordings key").success().trim().to_owned();
    let both = format!("recordings merge own {} own --signer {signer}", second.path("own").display());
    assert_has(&first.talkgate(&format!("{both} --out all")).success(), &signer);
    first.talkgate("recordings verify all").success();
    assert!(sounds(&first, "all") == words.each_ref().map(|it| played(it)));
    assert_eq!(
        manifest(&first, "all")["bursts"][0]["gateways"],
        json!(["engine1 of fire.example", "engine2 of fire.example"])
    );

    second.write("own/recordings.csv", "");
    assert_has(&first.talkgate(&format!("{both} --out none")).failure(1), "recordings.csv was changed");
}

#[test]
fn a_merge_takes_only_keys_that_are_known_and_names_them() {
    let [(own, _), (other, _)] = [RECORDING; 2].map(site);
    own.talkgate("recordings export --out own").success();
    other.talkgate(&format!("recordings export --out {}", own.path("other").display())).success();
    let [known, unknown] = [&own, &other].map(|it| it.talkgate("recordings key").success().trim().to_owned());
    own.talkgate("recordings merge own --out clean").success();
    assert_eq!(own.json("recordings verify clean")["trust"], "this-gateway");

    let refusal = own.talkgate("recordings merge own other --out mixed").failure(1);
    assert_has(&refusal, "other does not verify: the key that signed it is not known");
    assert!(!own.path("mixed").exists());
    own.talkgate(&format!("recordings merge own other --signer {unknown} --out mixed")).success();
    own.talkgate("recordings merge mixed --out again").success();
    assert_eq!(column(&own.json("recordings verify mixed")["sources"], "signer"), json!([known, unknown]));
    for export in ["mixed", "again"] {
        assert_has(&own.talkgate(&format!("recordings verify {export}")).success(), &unknown);
        assert_has(&own.read(&format!("{export}/report.html")), "which whoever merged it vouched for");
        other.talkgate(&format!("recordings verify {}", own.path(export).display())).failure(5);
    }
}

#[test]
fn a_start_removes_the_opened_voice_of_an_unfinished_export_though_recording_is_off() {
    let (folder, _) = site("");
    folder.start().stop(Signal::TERM);
    fs::create_dir_all(folder.path("state/recordings/exporting-x")).unwrap();
    folder.write("state/recordings/exporting-x/timeline.wav", "voice");
    let _daemon = folder.start();
    eventually(|| !folder.path("state/recordings/exporting-x").exists());
}

#[test]
fn check_says_that_a_group_of_another_agency_is_not_recorded() {
    let (folder, _) = site(
        "[[peer]]\ndomain = 'city.example'\naddress = '127.0.0.2'\n\
         [recording]\ngroups = ['ops@city.example', 'ops@county.example']\n",
    );
    let said = folder.talkgate("check").success();
    assert_has(&said, "sip:ops@city.example is a peer's, so it is recorded only while it is in a patch");
    assert_has(&said, "sip:ops@county.example is not recorded");
}
