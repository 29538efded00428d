//! A running daemon, and the commands that ask it.

use std::{
    io::{Read, Write},
    net::UdpSocket,
    os::unix::net::UnixStream,
};

use bodies::{
    Builder, LocationInfo,
    location::{Coordinate, Report},
};
use rustix::process::Signal;
use serde_json::json;

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

#[test]
fn an_idle_gateway_describes_itself() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let status = folder.json("status");
    assert_eq!((&status["users"], &status["calls"], &status["driver"]), (&json!(2), &json!(0), &json!("socket")));
    assert_eq!(status["fast_path"]["sip_to_core"], 0);
    assert_has(&folder.talkgate("status").success(), &format!("serves fire.example on {address}"));
    assert_eq!(
        folder.talkgate("groups").success(),
        "GROUP                    KIND  STATE  URGENCY  MEMBERS  AFFILIATED  ALERTS  PATCHED INTO\n\
         sip:attack@fire.example  chat  idle   normal   1        0           -       -\n"
    );
    assert_eq!(folder.talkgate("calls").success(), "no calls\n");
    assert_eq!(folder.json("why"), json!([]));
    assert_has(&folder.talkgate("users nobody").failure(1), "sip:nobody@fire.example is not a user of this site");

    folder.edit("site.toml", "kind", "knid");
    assert_eq!(folder.json("users").as_array().unwrap().len(), 2, "a half-edited file still finds the daemon");
}

#[test]
fn a_call_is_listed_and_sigint_ends_it_with_a_bye() {
    for connect in [Handset::udp, Handset::tcp] {
        let (folder, address) = Folder::runnable("");
        let daemon = folder.start();
        let (mut chief, media) = (connect(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
        assert_eq!((chief.register("hunter2"), chief.join(&media)), (200, 200));
        assert_eq!(chief.ask("OPTIONS", Builder::new()), 200);

        assert_eq!(folder.json("users chief")[0]["clients"][0]["affiliations"], json!(["sip:attack@fire.example"]));
        assert_eq!(folder.json("calls")[0]["participants"], json!(["sip:chief@fire.example"]));
        let calls = folder.talkgate("calls").success();
        assert_eq!(words(calls.lines().nth(1).unwrap())[..3], ["sip:attack@fire.example", "chat", "normal"]);
        eventually(|| folder.json("status")["fast_path"]["open_legs"] == 1);
        let [status, users, groups, calls] = ["status", "users", "groups", "calls"].map(|command| folder.json(command));
        [&status, &users[0], &users[0]["clients"][0], &groups[0], &calls[0]].into_iter().for_each(assert_documented);

        assert_eq!(daemon.stop(Signal::INT), Some(0));
        chief.await_request("BYE");
        assert!(!folder.path("state/control.sock").exists());
        assert!(!folder.read("log").contains("hunter2"));
    }
}

#[test]
fn why_gives_the_cause_and_the_setting() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    assert_eq!(Handset::udp(address, "chief").register("wrong"), 403);
    assert_eq!(Handset::udp(address, "stranger").register("wrong"), 403);

    assert_eq!(folder.json("why").as_array().unwrap().len(), 2);
    for name in ["chief", "chief@fire.example", "sip:chief@FIRE.example"] {
        let refusals = folder.json(&format!("why {name}"));
        assert_eq!((refusals.as_array().unwrap().len(), &refusals[0]["setting"]), (1, &json!("user.password")));
    }
    assert_has(&folder.talkgate("why chief").success(), "the password is wrong");
    assert!(folder.talkgate("why pump").success().ends_with("\n\nno recent refusals\n"));
}

#[test]
fn a_handsets_words_cannot_drive_the_terminal() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let mut chief = Handset::udp(address, "chief");
    chief.user_agent = "radio\u{202e}2J".into();
    assert_eq!(chief.register("hunter2"), 200);
    assert_has(&folder.talkgate("users").success(), "radio\\u{202e}2J");
    assert_has(&folder.talkgate("users --json").success(), "radio\\u202e2J");
}

#[test]
fn locate_waits_for_the_handsets_report() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    assert_has(&folder.talkgate("locate chief").failure(1), "chief has no handset to ask");
    let mut chief = Handset::udp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);

    std::thread::scope(|scope| {
        let locating = scope.spawn(|| folder.talkgate("locate chief").success());
        chief.await_request("MESSAGE");
        let coordinate = Some(Coordinate { latitude: 45.0, longitude: -22.5, ..Coordinate::default() });
        let report = LocationInfo::Report(Report { coordinate, ..Report::default() });
        assert_eq!(chief.ask("MESSAGE", Builder::new().with(&report)), 200);
        assert_has(&locating.join().unwrap(), "45.00000  -22.50000");
    });
}

#[test]
fn tcp_keep_alives_are_answered_and_a_broken_stream_is_closed() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let mut stream = std::net::TcpStream::connect(address).unwrap();
    stream.write_all(b"\r\n\r\n").unwrap();
    let mut pong = [0; 2];
    stream.read_exact(&mut pong).unwrap();
    assert_eq!(&pong, b"\r\n");

    let mut sender = Handset::tcp(address, "chief");
    sender.send(b"OPTIONS sip:a SIP/2.0\r\nContent-Length: 99999999\r\n\r\n");
    eventually(|| sender.receive().is_empty());
    drop(stream);
    eventually(|| folder.json("status")["tcp_connections"] == 0);
}

#[test]
fn a_silent_or_garbled_control_client_does_not_block_others() {
    let (folder, _) = Folder::runnable("");
    let _daemon = folder.start();
    let [_silent, mut garbled] = [(); 2].map(|()| UnixStream::connect(folder.path("state/control.sock")).unwrap());
    garbled.write_all(b"\xff{\n").unwrap();
    assert_has(&std::io::read_to_string(garbled).unwrap(), "does not understand");
    assert_eq!(folder.json("status")["groups"], 1);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (folder, _) = Folder::runnable("");
    let _daemon = folder.start();
    for command in ["check", "users", "status --json"] {
        let (_, writer) = std::io::pipe().unwrap();
        let output = folder.command(&format!("{command} -c site.toml")).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up() {
    let (folder, address) = Folder::runnable("");
    let (_reader, writer) = std::io::pipe().unwrap();
    let daemon = folder.start_logging_to(writer);
    // Each refusal is a line of over 400 bytes, and a pipe holds 64 KiB.
    let mut stranger = Handset::udp(address, &"x".repeat(400));
    for _ in 0..300 {
        // All but the first few are told to wait.
        assert!(matches!(stranger.register("wrong"), 403 | 503));
    }
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}
