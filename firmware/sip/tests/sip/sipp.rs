//! SIPp as the peer, over loopback. Its exit status says whether its scenario ran to the end.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use sip::digest::{self, Algorithm, Authenticator, Verdict};
use sip::{Config, Endpoint, Event, Flow, Method, Request, Response};

use crate::bench::{SDP, uri};

const REGISTER: [&str; 2] = ["-sf", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sip/register.xml")];

/// Registers, answers and, if SIPp plays `uas`, calls. None if SIPp is not installed.
fn sipp_succeeds(host: &str, scenario: [&str; 2], digest: digest::Config) -> Option<bool> {
    if !prerequisites::has("sipp") {
        return None;
    }
    let socket = UdpSocket::bind((host, 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(10))).unwrap();
    let (local, remote) = (socket.local_addr().unwrap(), UdpSocket::bind((host, 0)).unwrap().local_addr().unwrap());
    let mut sipp = Command::new("sipp")
        .args(scenario)
        .args(["-m", "1", "-nostdin", "-timeout", "30", "-timeout_error", "-i", host, "-mi", host, "-ci", host])
        .args(["-p", &remote.port().to_string(), &local.to_string()])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut sip = Endpoint::new(Config::new(local, "test"), [3; 32]);
    let mut authenticator = Authenticator::new(digest, [4; 32]);
    if scenario[1] == "uas" {
        let invite = Request::new(Method::Invite, uri("sip:sipp@example.org")).with_body("application/sdp", SDP);
        sip.invite(Instant::now(), Flow::udp(remote), invite);
    }
    let mut buffer = [0; 4096];
    loop {
        if let Some(status) = sipp.try_wait().unwrap() {
            return Some(status.success());
        }
        let now = Instant::now();
        if let Ok((length, source)) = socket.recv_from(&mut buffer) {
            sip.handle_message(now, Flow::udp(source), &buffer[..length]);
        }
        sip.handle_timeout(now);
        while let Some(event) = sip.poll_event() {
            match event {
                Event::Request { tx, flow, request } => {
                    let credentials = authenticator.credentials(&request);
                    let verdict =
                        credentials.map(|found| authenticator.verify(now, flow.remote, &request, &found, "secret"));
                    let challenge = authenticator.challenge(now, flow.remote, false);
                    sip.respond(
                        now,
                        tx,
                        if verdict == Some(Verdict::Accepted) { Response::new(200) } else { challenge },
                    );
                }
                Event::Invite { session, .. } => {
                    sip.accept(now, session, Response::new(200).with_body("application/sdp", SDP))
                }
                Event::Answered { session, .. } => sip.end(now, session),
                _ => {}
            }
        }
        while let Some(transmit) = sip.poll_transmit() {
            socket.send_to(&transmit.bytes, transmit.flow.remote).unwrap();
        }
    }
}

#[test]
fn sipp_registers_only_when_md5_is_offered_first() {
    let usual = digest::Config::new("example.org");
    let reversed = digest::Config { algorithms: vec![Algorithm::Sha256, Algorithm::Md5], ..usual.clone() };
    assert_ne!(sipp_succeeds("127.0.51.1", REGISTER, usual), Some(false));
    assert_ne!(sipp_succeeds("127.0.51.1", REGISTER, reversed), Some(true));
}

#[test]
fn sipp_calls_and_is_called() {
    for role in ["uac", "uas"] {
        assert_ne!(
            sipp_succeeds("127.0.51.2", ["-sn", role], digest::Config::new("example.org")),
            Some(false),
            "{role}"
        );
    }
}
