//! `announce`, against a real daemon.

use std::{fs::File, process::Stdio};

use hound::{SampleFormat, WavSpec};
use serde_json::{Value, json};

use crate::{
    radio_check::{listener, report, tone_heard, write_tone},
    support::{Daemon, Folder, Outcome, assert_documented, assert_has, eventually},
};

fn water_and_an_empty_group() -> (Folder, Daemon) {
    let (folder, _) = Folder::runnable("");
    folder.talkgate("group add water --member chief,pump").success();
    let daemon = folder.start();
    (folder, daemon)
}

#[test]
fn a_wav_on_standard_input_is_heard_and_each_group_is_reported_and_recorded() {
    let (folder, _daemon) = water_and_an_empty_group();
    let spec = WavSpec { channels: 2, sample_rate: 44_100, bits_per_sample: 24, sample_format: SampleFormat::Int };
    write_tone(&folder, spec);
    let listener = listener(&folder, "water");
    let mut command = folder.command("announce Water attack --play - --json -c site.toml");
    let outcome = Outcome::from(command.stdin(File::open(folder.path("tone.wav")).unwrap()).output().unwrap());
    let answer: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_has(&outcome.failure(5), "not heard in attack");
    let [attack, water] = [&answer["groups"][0], &answer["groups"][1]];
    assert_eq!((&answer["heard"], &attack["fault"]), (&json!(false), &json!("nobody is affiliated to it")));
    assert_eq!((&water["heard"], &water["reached"]), (&json!(true), &json!(["sip:pump@fire.example"])));
    assert_eq!(
        water["missed"],
        json!([{ "user": "sip:chief@fire.example", "affiliated": false, "cause": "not affiliated" }])
    );
    [&answer, water, &water["missed"][0]].into_iter().for_each(assert_documented);

    let heard = report(listener.wait_with_output().unwrap());
    assert_eq!((&heard["frames_heard"], &heard["talkers"]), (&json!(25), &json!(["sip:announcement@fire.example"])));
    assert!((0.3..0.5).contains(&tone_heard(&folder)), "{}", tone_heard(&folder));
    eventually(|| folder.talkgate("log").success().contains("the announcement of standard input reached all 1"));
    assert_has(&folder.talkgate("why").success(), "nobody is affiliated to it");
}

#[test]
fn a_command_that_is_killed_gives_up_the_floor() {
    let (folder, _daemon) = water_and_an_empty_group();
    let listener = listener(&folder, "water");
    let mut command = folder.command("announce water --tone evacuate --repeat 100 -c site.toml");
    command.stdout(Stdio::null());
    let mut announcing = Daemon::spawn(command);
    eventually(|| folder.json("status")["fast_path"]["voice_forwarded"] != 0);
    assert_eq!(folder.json("calls")[0]["talkers"], json!(["sip:announcement@fire.example"]));
    let mut second = folder.command("announce water --tone evacuate -c site.toml");
    second.stdout(Stdio::null()).stderr(File::create(folder.path("notices")).unwrap());
    let mut second = Daemon::spawn(second);
    eventually(|| std::fs::read_to_string(folder.path("notices")).unwrap().contains("water: it waits for another"));
    second.kill();
    announcing.kill();
    eventually(|| folder.json("calls") == json!([]));
    report(listener.wait_with_output().unwrap());
    eventually(|| folder.talkgate("log").success().contains("its command was interrupted"));
}

#[test]
fn what_cannot_be_played_is_refused_but_a_slip_in_one_name_does_not_stop_an_evacuation() {
    let (folder, mut daemon) = water_and_an_empty_group();
    assert_has(&folder.talkgate("announce water --play site.toml").failure(1), "is not a WAV file");
    assert_has(&folder.talkgate("announce water --play -").failure(1), "standard input: it is empty");
    assert_has(&folder.talkgate("announce water --tone evacuate --repeat 201").failure(1), "ten minutes at most");
    assert_has(&folder.talkgate("announce watre --tone evacuate").failure(1), "did you mean");
    assert_eq!(folder.talkgate("announce water").code, Some(2));

    let listener = listener(&folder, "water");
    let outcome = folder.talkgate("announce atack water --tone evacuate --repeat 1");
    assert_has(&outcome.stdout, "water: reached 1 of 2: pump\n  missed chief: not affiliated\natack: NOT HEARD");
    outcome.failure(5);
    assert_eq!(report(listener.wait_with_output().unwrap())["frames_heard"], 150);
    daemon.kill();
    assert_has(&folder.talkgate("announce water --tone evacuate").failure(3), "not running");
}
