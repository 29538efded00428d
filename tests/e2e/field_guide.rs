//! Runs the field guide's commands as they are written, from `init` to the last drill.

use std::net::UdpSocket;

use handset::{Enrolment, Event, Runner};
use serde_json::Value;
use sip::{Request, Response, digest};

use crate::guide::{Section, Vehicle, assert_has, blocks};
use crate::process::{Background, PATIENCE, command, eventually, in_own_network, run};

const GUIDE: &str = include_str!("../../docs/guides/field-guide.md");

impl Vehicle {
    fn radio(&self, user: &str, domain: &str) -> Radio {
        let site = std::fs::read_to_string(&self.site).unwrap();
        let (_, entry) = site.split_once(&format!("id = \"sip:{user}@{domain}\"")).unwrap();
        let text_of = |key: &str, within: &str| {
            within.lines().find_map(|line| Some(line.strip_prefix(key)?.split('"').nth(1)?.to_owned())).unwrap()
        };
        let socket = UdpSocket::bind("192.0.2.9:0").unwrap();
        socket.connect((text_of("address", &site), 5060)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Radio { socket, user: user.into(), domain: domain.into(), password: text_of("password", entry), sent: 0 }
    }
}

/// Enough of a handset to sign on and call for help.
struct Radio {
    socket: UdpSocket,
    user: String,
    domain: String,
    password: String,
    sent: u32,
}

impl Radio {
    fn request(&mut self, method: &str, headers: &str, body: &str) -> Request {
        self.sent += 1;
        let (Self { user, domain, sent, .. }, at) = (&*self, self.socket.local_addr().unwrap());
        let text = format!(
            "{method} sip:mcptt@{domain} SIP/2.0\r\nVia: SIP/2.0/UDP {at};branch=z9hG4bK{sent}\r\nMax-Forwards: 70\r\n\
             From: <sip:{user}@{domain}>;tag=1\r\nTo: <sip:{user}@{domain}>\r\nCall-ID: {method}{at}\r\n\
             CSeq: {sent} {method}\r\nContact: <sip:{user}@{at}>\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        Request::parse(text.as_bytes()).unwrap()
    }

    fn next(&self) -> Vec<u8> {
        let mut buffer = vec![0; 65_536];
        let length = self.socket.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    }

    fn exchange(&self, request: &Request) -> Response {
        self.socket.send(&request.to_bytes()).unwrap();
        std::iter::repeat_with(|| self.next()).find_map(|message| Response::parse(&message).ok()).unwrap()
    }

    fn register(&mut self) -> u16 {
        let mut digest = digest::Client::new(&self.user, &self.password, [7; 32]);
        let first = self.request("REGISTER", "", "");
        assert!(digest.challenged(&self.exchange(&first)));
        let second = digest.authorize(self.request("REGISTER", "", ""));
        self.exchange(&second).status()
    }

    /// From 45 degrees north, 90 east.
    fn alert(&mut self, group: &str) -> u16 {
        let headers = "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"\r\n\
                       Content-Type: multipart/mixed;boundary=b\r\n";
        let body = format!(
            "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
             <mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params>\
             <mcptt-request-uri><mcpttURI>sip:{group}@{}</mcpttURI></mcptt-request-uri>\
             <alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind></mcptt-Params></mcpttinfo>\r\n\
             --b\r\nContent-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n\
             <location-info xmlns='urn:3gpp:ns:mcpttLocationInfo:1.0'><Report><CurrentLocation><CurrentCoordinate>\
             <longitude><threebytes>4194304</threebytes></longitude><latitude><threebytes>4194304</threebytes></latitude>\
             </CurrentCoordinate></CurrentLocation></Report></location-info>\r\n--b--\r\n",
            self.domain
        );
        let request = self.request("MESSAGE", headers, &body);
        self.exchange(&request).status()
    }
}

/// Steps 2 and 3, in a network that has the guide's addresses.
fn with_county(drill: impl FnOnce(&mut Vehicle)) {
    in_own_network(|| {
        run(&mut command("ip link set lo up"));
        run(&mut command("ip address add 192.0.2.1/32 dev lo"));
        run(&mut command("ip address add 192.0.2.2/32 dev lo"));
        run(&mut command("ip address add 192.0.2.9/32 dev lo"));
        let stick = tempfile::tempdir().unwrap();
        std::fs::write(stick.path().join("roster.csv"), blocks(GUIDE, "Describe the site", "").next().unwrap())
            .unwrap();
        let mut county = Vehicle::new(stick.path(), "county");
        for mut section in ["Describe the site", "Start the gateway"].map(|it| Section::named(GUIDE, it)) {
            while !section.0.is_empty() {
                section.on(&mut county);
            }
        }
        drill(&mut county);
    });
}

fn engine_in_trouble(county: &Vehicle) -> Radio {
    let mut engine = county.radio("engine7", "county.example");
    assert_eq!([engine.register(), engine.alert("fireground")], [200; 2]);
    engine
}

/// The soft handset, signed on and affiliated.
fn listener(county: &mut Vehicle) -> Background {
    let line = "talkgate radio-check tanker2 fireground --listen-only --listen 2m";
    let mut listener = Background::start(&mut county.shell(line), county.stick.join("listener"));
    let is_affiliated = |_: &_| run(&mut county.shell("talkgate users tanker2")).contains("fireground");
    listener.wait_until("it affiliated", is_affiliated);
    listener
}

#[test]
fn add_a_handset() {
    with_county(|county| {
        let mut steps = Section::named(GUIDE, "Add a handset");
        (0..2).for_each(|_| drop(steps.on(county)));
        let password = county.radio("engine7", "county.example").password;
        assert_has(&steps.on(county), &["https://192.0.2.1:8443/xcap", &password]);

        let log = county.site.with_file_name("log");
        eventually("it served HTTPS", || std::fs::read_to_string(&log).unwrap().contains("serving https://"));
        let authority = std::fs::read_to_string(county.site.with_file_name("state").join("authority.pem")).unwrap();
        let enrolment = Enrolment::new("192.0.2.1:8443".parse().unwrap(), "engine7", &password, &authority);
        let handset = Runner::sign_in(&enrolment, "192.0.2.9".parse().unwrap()).unwrap();
        handset.wait_for(PATIENCE, |event| matches!(event, Event::Affiliated(groups) if groups.len() == 2)).unwrap();
        assert_has(&steps.on(county), &["the steps of the handset at 192.0.2.9", "fireground", "water"]);
    });
}

#[test]
fn a_mayday() {
    with_county(|county| {
        let (engine, _listener) = (engine_in_trouble(county), listener(county));
        assert!(
            county.run("talkgate top").starts_with("José Núñez (engine7)  ALERT  in fireground  45.00000, 90.00000")
        );
        let mut drill = Section::named(GUIDE, "A mayday");
        assert_has(
            &drill.on(county),
            &["ALERT: José Núñez (engine7) in fireground", "45.00000, 90.00000", "signed on"],
        );
        assert_has(&drill.on(county), &["45.00000"]);
        assert_has(&drill.on(county), &["reached 1", "Pat O'Brien"]);
        assert_has(&drill.on(county), &["cleared ALERT: José Núñez", "no alerts stand"]);
        let mut sent = std::iter::repeat_with(|| String::from_utf8(engine.next()).unwrap());
        assert_has(&sent.find(|it| it.contains("originated-by")).unwrap(), &["engine7@", ">false<"]);
        assert_has(&drill.on(county), &["sign-on", "45.00000", "clear engine7", "alert-cancelled"]);
    });
}

#[test]
fn a_lost_radio() {
    with_county(|county| {
        let mut lost = engine_in_trouble(county);
        let mut drill = Section::named(GUIDE, "A lost radio");
        let said = drill.on(county);
        assert_has(&drill.on(county), &["offline"]);
        assert_eq!([lost.alert("fireground"), lost.register()], [401, 403]);
        let mut replacement = county.radio("engine7", "county.example");
        assert_has(&said, &[&replacement.password]);
        assert_eq!(replacement.register(), 200);
    });
}

#[test]
fn a_neighbour() {
    with_county(|county| {
        let mut city = Vehicle::new(&county.stick, "city");
        city.run("talkgate init --domain city.example --address 192.0.2.2");
        city.run("talkgate group add attack --member commander");
        city.run("systemctl start talkgate");
        let mut drill = Section::named(GUIDE, "A neighbour");
        assert_has(&drill.on(county), &["talkgate peer add county.example"]);
        drill.on(&mut city);
        eventually("the link was up", || county.json("peers")[0]["link"] == "up");
        assert_has(&drill.on(county), &["city.example", " up "]);
        drill.on(county);

        let mut theirs = city.radio("commander", "city.example");
        assert_eq!([theirs.register(), theirs.alert("attack")], [200; 2]);
        eventually("the alert crossed", || county.json("status")["alerts"] == 1);
        assert_has(&county.run("talkgate alerts"), &["commander@city.example in fireground", "45.00000"]);
        assert_has(&county.run("talkgate clear commander"), &["has nothing to clear", "These still stand"]);
        county.run("talkgate clear commander@city");
        eventually("the all-clear crossed", || city.json("status")["alerts"] == 0);

        drill.on(county);
        drill.on(county);
        assert_eq!([county.json("patch"), county.json("peers")], [Value::Array(vec![]), Value::Array(vec![])]);
    });
}

#[test]
fn a_spare_box() {
    with_county(|county| {
        let (mut engine, mut spare) = (engine_in_trouble(county), Vehicle::new(&county.stick, "spare"));
        let mut drill = Section::named(GUIDE, "A spare box");
        (0..2).for_each(|_| drop(drill.on(county)));
        (0..3).for_each(|_| drop(drill.on(&mut spare)));
        assert_has(
            &drill.on(&mut spare),
            &["ALERT: José Núñez (engine7) in fireground", "45.00000, 90.00000", "signed on"],
        );
        assert_eq!(engine.alert("water"), 200, "it has not had to sign on again");
    });
}
