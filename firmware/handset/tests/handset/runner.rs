//! The runner on loopback, against sockets that answer by hand.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, UdpSocket};
use std::time::Duration;

use bodies::Sdp;
use handset::{Call, Config, Event, Frame, Handset, Runner, Transport};
use sip::{Framer, Request, Response};

use crate::rig::{AUDIO, GROUP, answer, config, part};

const LIMIT: Duration = Duration::from_secs(20);

fn reply(request: &Request, response: Response) -> Vec<u8> {
    let copy = |response: Response, name| response.with(name, request.header(name).unwrap());
    let response = response.with("To", request.to_address().with_param("tag", "gateway"));
    ["Via", "From", "Call-ID", "CSeq"].into_iter().fold(response, copy).to_bytes()
}

fn bind(ip: IpAddr) -> Option<UdpSocket> {
    let socket =
        UdpSocket::bind((ip, 0)).inspect_err(|_| prerequisites::skip(format_args!("this host has no {ip}"))).ok()?;
    socket.set_read_timeout(Some(LIMIT)).unwrap();
    Some(socket)
}

#[test]
fn it_calls_talks_and_listens_over_udp_in_both_families() {
    for (ip, family) in [(Ipv4Addr::LOCALHOST.into(), "IP4 127.0.0.1"), (Ipv6Addr::LOCALHOST.into(), "IP6 ::1")] {
        let (Some(sip), Some(audio)) = (bind(ip), bind(ip)) else { continue };
        let runner = Runner::start(Config { gateway: sip.local_addr().unwrap(), ..config() }, ip).unwrap();
        runner.act(|handset, now| handset.call(now, Call::prearranged(GROUP).talking()));
        let mut buffer = [0; 4096];
        let (length, source) = sip.recv_from(&mut buffer).unwrap();
        let invite = Request::parse(&buffer[..length]).unwrap();
        let sdp = String::from_utf8(answer("mc_implicit_request;mc_granted").body().to_vec()).unwrap();
        let port = audio.local_addr().unwrap().port().to_string();
        let sdp = sdp.replace("IP4 192.0.2.1", family).replace(&AUDIO.to_string(), &port);
        sip.send_to(&reply(&invite, Response::new(200).with_body("application/sdp", sdp)), source).unwrap();
        runner.wait_for(LIMIT, |event| matches!(event, Event::Granted { .. })).unwrap();

        let frames: Vec<_> = (0..3).map(Frame::numbered).collect();
        runner.act(|handset, now| handset.speak(now, frames.clone()));
        for _ in &frames {
            let length = audio.recv(&mut buffer).unwrap();
            audio.send_to(&buffer[..length], part::<Sdp>(&invite).speech.rtp).unwrap();
        }
        assert_eq!(runner.listen(LIMIT, 3).into_iter().map(|voice| voice.frame).collect::<Vec<_>>(), frames);
        assert_eq!(runner.wait_for(Duration::ZERO, |_| false).unwrap_err().seen, [Event::Spoken]);
    }
}

#[test]
fn over_tcp_it_reports_a_refusal_and_a_closed_connection() {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let config = Config { gateway: listener.local_addr().unwrap(), transport: Transport::Tcp, ..config() };
    let runner = Runner::start(config, Ipv4Addr::LOCALHOST.into()).unwrap();
    runner.act(Handset::log_on);
    let (mut stream, mut framer, mut buffer) = (listener.accept().unwrap().0, Framer::new(), [0; 4096]);
    let register = loop {
        let length = stream.read(&mut buffer).unwrap();
        assert!(length > 0);
        framer.push(&buffer[..length]);
        if let Some(message) = framer.next_message().unwrap() {
            break Request::parse(&message).unwrap();
        }
    };
    stream.write_all(&reply(&register, Response::new(403))).unwrap();
    let error = runner.wait_for(LIMIT, |event| *event == Event::Registered).unwrap_err();
    assert_eq!(error.to_string(), "Registration failed: 403 Forbidden");
    drop(stream);
    runner.wait_for(LIMIT, |event| *event == Event::Disconnected).unwrap();
}
