//! `radio-check`, against a real daemon.

use std::{
    f64::consts::TAU,
    net::UdpSocket,
    process::{Child, Stdio},
};

use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Folder, Outcome, assert_documented, assert_has, eventually},
};

/// Starts `pump` listening, and waits until a talker would reach it.
pub(crate) fn listener(folder: &Folder, group: &str) -> Child {
    let words = format!("radio-check pump {group} --listen-only --record heard.wav --timeout 30s --json -c site.toml");
    let child = folder.command(&words).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    eventually(|| match group {
        "attack" => folder.json("calls")[0]["participants"][0] == "sip:pump@fire.example",
        _ => folder.json("groups")[1]["affiliated"][0] == "sip:pump@fire.example",
    });
    child
}

pub(crate) fn report(outcome: impl Into<Outcome>) -> Value {
    serde_json::from_str(&outcome.into().success()).unwrap()
}

/// Half a second of 440 Hz at half of full scale.
pub(crate) fn write_tone(folder: &Folder, spec: WavSpec) {
    let mut writer = WavWriter::create(folder.path("tone.wav"), spec).unwrap();
    for index in 0..spec.sample_rate / 2 * u32::from(spec.channels) {
        let level =
            0.5 * (TAU * 440.0 * f64::from(index / u32::from(spec.channels)) / f64::from(spec.sample_rate)).sin();
        match spec.sample_format {
            SampleFormat::Float => writer.write_sample(level as f32),
            SampleFormat::Int => writer.write_sample((level * f64::from(1 << (spec.bits_per_sample - 1))) as i32),
        }
        .unwrap();
    }
}

/// The amplitude of 440 Hz in the middle of the recording, as a part of full scale.
pub(crate) fn tone_heard(folder: &Folder) -> f64 {
    let samples = WavReader::open(folder.path("heard.wav")).unwrap().into_samples::<i16>();
    let middle: Vec<_> = samples.skip(3200).take(3200).map(|sample| f64::from(sample.unwrap()) / 32_768.0).collect();
    let along = |wave: fn(f64) -> f64| {
        middle.iter().enumerate().map(|(at, level)| level * wave(TAU * 440.0 * at as f64 / 16_000.0)).sum::<f64>()
    };
    along(f64::sin).hypot(along(f64::cos)) / 1600.0
}

#[test]
fn one_check_hears_what_another_plays_from_any_ordinary_wav() {
    for (group, flags, channels, sample_rate, bits_per_sample, sample_format) in [
        ("water", "", 2, 44_100, 24, SampleFormat::Int),
        ("water", " --tcp", 1, 8_000, 8, SampleFormat::Int),
        ("attack", " --chat", 6, 48_000, 32, SampleFormat::Float),
    ] {
        let (folder, gateway) = Folder::runnable("");
        folder.talkgate("group add water --member chief,pump").success();
        folder.talkgate("group change attack --member pump").success();
        write_tone(&folder, WavSpec { channels, sample_rate, bits_per_sample, sample_format });
        let _daemon = folder.start();
        let listener = listener(&folder, group);

        // As on a laptop, this one has no site file.
        let words = format!("radio-check chief@fire.example {group} --gateway {gateway} --play tone.wav --timeout 30s");
        let mut talker = folder.command(&format!("{words} --json{flags}"));
        let talked = report(talker.env("TALKGATE_PASSWORD", "hunter2").output().unwrap());
        assert!(talked["access_time_ms"].as_f64().unwrap() > 0.0);
        assert_eq!(talked["frames_sent"], 25);

        let heard = report(listener.wait_with_output().unwrap());
        assert_eq!((&heard["frames_heard"], &heard["frames_lost"]), (&25.into(), &0.into()), "{group}{flags}");
        assert_eq!(heard["talkers"][0], "sip:chief@fire.example");
        assert!((0.3..0.5).contains(&tone_heard(&folder)), "{sample_rate}: {}", tone_heard(&folder));
        eventually(|| folder.json("status")["registrations"] == 0);
    }
}

#[test]
fn a_fault_names_its_step_and_exits_with_5() {
    let (folder, _) = Folder::runnable("");
    folder.talkgate("group add water --member chief,pump").success();
    folder.talkgate("user add hashed --group water --set sip=sip:unit9@fire.example --hash").success();
    let hashed = folder.json("user change hashed --new-password")["passwords"][0]["password"].clone();
    let hashed = hashed.as_str().unwrap();
    assert!(!folder.read("site.toml").contains(hashed));
    let _daemon = folder.start();
    let fails = |words: &str, password: &str, step, cause| {
        let mut command = folder.command(&format!("radio-check {words} --json -c site.toml"));
        let outcome = Outcome::from(command.env("TALKGATE_PASSWORD", password).output().unwrap());
        assert_eq!(serde_json::from_str::<Value>(&outcome.stdout).unwrap()["failed_step"], step, "{outcome:?}");
        assert_has(&outcome.failure(5), cause);
    };
    fails("chief water --timeout 30s", "wrong", "register", "registration failed with 40");
    fails("chief water --timeout 30s", "", "call", "the call failed with 480");
    fails("hashed water --listen-only --listen 100ms --timeout 30s", hashed, "listen", "nobody was heard in 100ms");
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    fails(
        &format!("chief water --gateway {} --timeout 100ms", silent.local_addr().unwrap()),
        "",
        "register",
        "did not",
    );
}

#[test]
fn on_the_gateway_it_needs_no_token_and_its_own_user_no_membership_but_from_elsewhere_it_does() {
    let (folder, address) =
        Folder::runnable("authorisation = 'token'\ntoken_keys = 'idms.pem'\nchallenge_every_request = true");
    folder.tool("openssl genpkey -algorithm ED25519 -out idms.key");
    folder.tool("openssl pkey -in idms.key -pubout -out idms.pem");
    Authority::new().enrol(&folder, "fire.example");
    let user = "[[user]]\nid = 'sip:radio-check@fire.example'\npassword = 'hunter2'\n";
    folder.write("site.toml", format!("{}{user}{TLS_FILES}listen_port = 15051", folder.read("site.toml")));
    folder.talkgate("group add water --member pump").success();
    let _daemon = folder.start();
    for flags in ["--tls", "--tls --authority authority.pem"] {
        let listener = listener(&folder, "water");
        let talked = folder.json(&format!("radio-check radio-check Water --timeout 30s {flags}"));
        assert_eq!((&talked["transport"], &talked["token_waived"]), (&"tls".into(), &true.into()));
        assert_documented(&talked);
        assert_eq!(report(listener.wait_with_output().unwrap())["talkers"][0], "sip:radio-check@fire.example");
        eventually(|| folder.json("status")["registrations"] == 0);
    }
    assert_eq!(folder.json("groups")[1]["members"], serde_json::json!(["sip:pump@fire.example"]));

    // A token that is given is judged, and a certificate too.
    folder.write("token", "not.a.token\r\n");
    assert_has(
        &folder.talkgate("radio-check pump water --token token").failure(5),
        "signing in to MCPTT failed with 403",
    );
    let stranger = Folder::with_site("");
    Authority::new().enrol(&stranger, "fire.example");
    let words = format!("radio-check pump water --tls --authority {}", stranger.path("authority.pem").display());
    assert_has(&folder.talkgate(&words).failure(5), "the TLS handshake failed");
    let mut elsewhere = stranger.command(&format!("radio-check radio-check@fire.example water --gateway {address}"));
    assert_has(&Outcome::from(elsewhere.env("TALKGATE_PASSWORD", "hunter2").output().unwrap()).failure(5), "404");
}

#[test]
fn an_interrupted_check_leaves_nobody_behind() {
    let (folder, _) = Folder::runnable("");
    folder.talkgate("group add water --member pump").success();
    let _daemon = folder.start();
    let listener = listener(&folder, "water");
    kill_process(Pid::from_child(&listener), Signal::INT).unwrap();
    assert_has(&Outcome::from(listener.wait_with_output().unwrap()).failure(5), "interrupted");
    eventually(|| folder.json("status")["registrations"] == 0);
}

#[test]
fn what_cannot_work_is_refused_before_anything_is_sent() {
    let (folder, _) = Folder::runnable("");
    assert_has(&folder.talkgate("radio-check chief attack --play site.toml").failure(1), "is not a WAV file");
    assert_has(&folder.talkgate("radio-check cheif attack").failure(1), "did you mean");
    assert_has(&folder.talkgate("radio-check radio-check attack").failure(1), "talkgate user add radio-check");
    assert_has(&folder.talkgate("radio-check chief attack --tls").failure(1), "has no [tls]");
    assert_has(&folder.run("radio-check chief attack").failure(1), "--gateway");
    folder.edit("site.toml", "[network]", "[network]\ndriver = 'dpdk'");
    assert_has(&folder.talkgate("radio-check chief attack").failure(3), "is not running");
}
