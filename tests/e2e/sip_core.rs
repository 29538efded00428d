//! The daemon behind Kamailio, each in a namespace of its own and with its file from `docs/examples`.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::Command;

use bodies::{Body, McpttInfo};
use handset::{Call, Config, Event, Frame, Handset, Procedure, Runner, Transport, Urgency};
use serde_json::Value;
use sip::{Request, Response};
use tempfile::TempDir;

use crate::gateway::id;
use crate::process::{Background, PATIENCE, command, eventually, in_own_network, run, talkgate};
use crate::tshark;

const GATEWAY: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 5060);
const CORE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2)), 5060);
const HANDSETS: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 11));
const GROUP: &str = "sip:attack@fire.example";

fn password(user: &str) -> String {
    format!("replace-this-{}", 1 + ["commander", "pump", "ladder"].iter().position(|known| *known == user).unwrap())
}

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/examples").join(name)
}

/// Both servers, on a bridge in the test's namespace, where the handsets are.
struct Network {
    _capture: Background,
    core: Background,
    _daemon: Background,
    folder: TempDir,
}

impl Network {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        run(&mut command("ip link add lan up type bridge"));
        run(&mut command(&format!("ip address add {HANDSETS}/24 dev lan")));
        // Kamailio's workers are processes, which end with their PID namespace.
        let host = |link: &str, address: SocketAddr| {
            run(&mut command(&format!("ip link add {link} up master lan type veth peer name {link}-end")));
            let (test, address) = (std::process::id(), address.ip());
            let script = format!(
                "nsenter --net=/proc/{test}/ns/net ip link set {link}-end netns /proc/self/fd/3 3</proc/self/ns/net
                 ip link set {link}-end up; ip address add {address}/24 dev {link}-end; exec \"$@\""
            );
            let mut launch = command("unshare --net --pid --kill-child sh -ec");
            launch.arg(script).arg("sh").current_dir(&folder);
            launch
        };
        let start = |launch: &mut Command, log: &str| Background::start(launch, folder.path().join(log));

        std::fs::copy(example("kamailio-site.toml"), folder.path().join("site.toml")).unwrap();
        let mut daemon =
            start(host("gateway", GATEWAY).arg(talkgate()).args(["run", "-c", "site.toml"]), "gateway.log");
        daemon.wait_until("the gateway answered", |_| query(&folder, "status").output().unwrap().status.success());

        let mut launch = host("core", CORE);
        launch.args(["/usr/sbin/kamailio", "-DD", "-E", "-Y", ".", "-w", ".", "-f"]).arg(example("kamailio.cfg"));
        let mut core = start(&mut launch, "kamailio.log");
        core.wait_until("Kamailio listened", |_| std::net::TcpStream::connect(CORE).is_ok());

        let mut capture = start(command("dumpcap -q -P -i lan -w lan.pcap").current_dir(&folder), "dumpcap.log");
        capture.wait_until("the capture began", |capture| capture.log().contains("File: "));
        Self { _capture: capture, core, _daemon: daemon, folder }
    }

    fn ask(&self, what: &str) -> Value {
        serde_json::from_str(&run(&mut query(&self.folder, what))).unwrap()
    }

    /// The different values of `fields` in the SIP on the bridge that matches `filter`.
    fn captured(&self, filter: &str, fields: &str) -> BTreeSet<String> {
        let mut reader = tshark::reader(&self.folder.path().join("lan.pcap"), &format!("sip && {filter}"), fields);
        // The file is still being written, so tshark may fail on a last packet that is cut short.
        let rows = String::from_utf8(reader.args(["-E", "occurrence=f"]).output().unwrap().stdout).unwrap();
        rows.lines().map(|row| row.replace('\t', " ")).collect()
    }
}

fn query(folder: &TempDir, what: &str) -> Command {
    let mut query = Command::new(talkgate());
    query.current_dir(folder).args([what, "-c", "site.toml", "--json"]);
    query
}

fn handset(user: &str, transport: Transport) -> Runner {
    let config = Config::new(id(user).parse().unwrap(), password(user), CORE);
    let handset = Runner::start(Config { transport, floor_retry: PATIENCE / 10, ..config }, HANDSETS).unwrap();
    handset.join(&[GROUP], PATIENCE).unwrap();
    handset
}

#[track_caller]
fn expect(handset: &Runner, wanted: &Event) {
    handset.wait_for(PATIENCE, |event| event == wanted).unwrap();
}

/// The talker, who has asked for the floor, gets it, is heard, and gives it back.
#[track_caller]
fn talks(name: &str, talker: &Runner, listeners: &[&Runner]) {
    talker.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    listeners.iter().for_each(|listener| expect(listener, &Event::Taken { talker: Some(id(name)) }));
    let frames: Vec<_> = (0..25).map(Frame::numbered).collect();
    talker.act(|handset, now| handset.speak(now, frames.clone()));
    for listener in listeners {
        assert!(listener.listen(PATIENCE, frames.len()).iter().map(|voice| &voice.frame).eq(&frames));
    }
    talker.act(Handset::release);
    listeners.iter().for_each(|listener| expect(listener, &Event::Idle));
}

/// A handset whose requests are written out.
struct Script {
    socket: UdpSocket,
    sent: u32,
}

impl Script {
    fn new() -> Self {
        let socket = UdpSocket::bind((HANDSETS, 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, sent: 0 }
    }

    /// `headers` has at least To and Call-ID.
    fn write(&mut self, method: &str, uri: &str, from: &str, headers: &str) -> Request {
        self.sent += 1;
        let (local, number, from) = (self.socket.local_addr().unwrap(), self.sent, id(from));
        let text = format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{number}\r\nMax-Forwards: 70\r\n\
             From: <{from}>;tag=1\r\nCSeq: {number} {method}\r\nContact: <sip:{local}>\r\n{headers}\r\n\r\n"
        );
        Request::parse(text.as_bytes()).unwrap()
    }

    /// Returns the final response. Requests that come meanwhile go unanswered.
    fn send(&self, server: SocketAddr, request: &Request) -> Response {
        self.socket.send_to(&request.to_bytes(), server).unwrap();
        let mut buffer = vec![0; sip::MAX_MESSAGE];
        loop {
            let length = self.socket.recv(&mut buffer).unwrap();
            if let Some(response) = Response::parse(&buffer[..length]).ok().filter(|it| it.status() >= 200) {
                return response;
            }
        }
    }

    fn register(&mut self, user: &str, login: &str, info: &McpttInfo) -> u16 {
        let headers = format!("To: <{}>\r\nCall-ID: register", id(user));
        let mut digest = sip::digest::Client::new(login, password(login), [1; 32]);
        let first = self.write("REGISTER", "sip:fire.example", user, &headers);
        assert!(digest.challenged(&self.send(CORE, &first)));
        let second = self.write("REGISTER", "sip:fire.example", user, &headers);
        self.send(CORE, &digest.authorize(second.with_body(McpttInfo::CONTENT_TYPE, info.to_bytes()))).status()
    }

    /// An emergency alert from `from` that asserts the commander's identity.
    fn alert(&mut self, server: SocketAddr, from: &str) -> u16 {
        let headers = format!(
            "To: <sip:mcptt@fire.example>\r\nCall-ID: alert\r\nP-Asserted-Identity: <{}>\r\n\
             Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit",
            id("commander")
        );
        let info = McpttInfo { request_uri: Some(GROUP.into()), alert_ind: Some(true), ..McpttInfo::default() };
        let message = self.write("MESSAGE", "sip:mcptt@fire.example", from, &headers);
        self.send(server, &message.with_body(McpttInfo::CONTENT_TYPE, info.to_bytes())).status()
    }
}

fn signalling_crossed_the_core(network: &Network) {
    let (core, gateway) = (CORE.ip(), GATEWAY.ip());
    let farewells = format!("ip.src == {gateway} && sip.CSeq.method == REGISTER && sip.Expires == 0");
    eventually("the capture was whole", || network.captured(&farewells, "sip.to.user").len() == 3);
    let shows = |filter: String, fields, rows: &[&str]| {
        assert_eq!(Vec::from_iter(network.captured(&filter, fields)), rows, "{filter}");
    };
    shows(format!("ip.dst == {gateway}"), "ip.src", &[&core.to_string()]);
    shows(format!("ip.src == {gateway}"), "ip.dst", &[&core.to_string()]);
    shows(format!("ip.dst == {gateway} && sip.Method == REGISTER"), "sip.Content-Type", &["message/sip"]);
    shows("sip.Status-Code >= 300".into(), "sip.Status-Code sip.CSeq.method", &["401 REGISTER"]);

    let routed = |from| format!("ip.src == {from} && sip.to.tag && sip.Route.host == \"{core}\"");
    shows(routed(gateway), "sip.Method", &["ACK", "BYE", "INVITE", "NOTIFY"]);
    shows(routed(HANDSETS), "sip.Method", &["ACK", "BYE", "INVITE", "SUBSCRIBE"]);
    let answered = |from| format!("ip.src == {from} && sip.Status-Code == 200");
    shows(answered(HANDSETS), "sip.CSeq.method", &["BYE", "INVITE", "NOTIFY"]);
    shows(answered(gateway), "sip.CSeq.method", &["BYE", "INVITE", "PUBLISH", "REGISTER", "SUBSCRIBE"]);
    assert_eq!(network.core.log().lines().find(|line| line.contains("ERROR") || line.contains("WARNING")), None);
}

#[test]
fn a_group_call_and_a_private_call_cross_kamailio() {
    in_own_network(|| {
        let network = Network::start();
        let (commander, pump) = (&handset("commander", Transport::Udp), &handset("pump", Transport::Udp));
        let ladder = &handset("ladder", Transport::Tcp);

        commander.act(|handset, now| handset.call(now, Call::prearranged(GROUP).talking()));
        talks("commander", commander, &[pump, ladder]);
        ladder.act(Handset::press);
        talks("ladder", ladder, &[commander, pump]);
        for urgency in [Urgency::Emergency, Urgency::Normal] {
            ladder.act(|handset, now| handset.change_urgency(now, urgency, false));
            [commander, pump, ladder].iter().for_each(|handset| expect(handset, &Event::UrgencyChanged(urgency)));
        }
        commander.act(Handset::hang_up);
        pump.act(Handset::hang_up);
        expect(ladder, &Event::CallEnded);

        pump.act(|handset, now| handset.call(now, Call::private(id("commander")).talking()));
        talks("pump", pump, &[commander]);
        commander.act(Handset::press);
        talks("commander", commander, &[pump]);
        assert_eq!(ladder.listen(PATIENCE, 0), []);
        commander.act(Handset::hang_up);
        expect(pump, &Event::CallEnded);

        assert_eq!(network.ask("status")["registrations"], 3);
        for handset in [commander, pump, ladder] {
            handset.act(Handset::log_off);
            expect(handset, &Event::LoggedOff);
        }
        eventually("the gateway forgot the handsets", || network.ask("status")["registrations"] == 0);
        signalling_crossed_the_core(&network);
    });
}

#[test]
fn only_the_identity_that_kamailio_authenticated_counts() {
    in_own_network(|| {
        let network = Network::start();
        let commander = handset("commander", Transport::Udp);
        let mut pump = Script::new();
        assert_eq!(pump.alert(CORE, "pump"), 403);
        assert_eq!(pump.register("commander", "pump", &McpttInfo::default()), 401);
        let wrong = Runner::start(Config::new(id("ladder").parse().unwrap(), "guess", CORE), HANDSETS).unwrap();
        let seen = wrong.join(&[GROUP], PATIENCE).unwrap_err().seen;
        assert!(matches!(&seen[..], [Event::Failed(Procedure::Registration, refusal)] if refusal.status == 401));

        let client_id = Some("urn:uuid:pump".to_owned());
        let info = McpttInfo { client_id, access_token: Some("token".into()), ..McpttInfo::default() };
        assert_eq!(pump.register("pump", "pump", &info), 200);
        eventually("the gateway read the enclosed REGISTER", || network.ask("users").to_string().contains("uuid:pump"));
        assert_eq!(network.ask("status")["registrations"], 2);

        assert_eq!(pump.alert(CORE, "commander"), 403);
        // A call for help from an unknown flow is challenged, whoever it says that it is from.
        assert_eq!(pump.alert(GATEWAY, "commander"), 401);
        assert_eq!(pump.alert(GATEWAY, "pump"), 401);
        assert_eq!(pump.alert(CORE, "pump"), 200);
        let heard = commander.wait_for(PATIENCE, |event| matches!(event, Event::Message(_))).unwrap();
        assert!(matches!(heard, Event::Message(info) if info.calling_user_id == Some(id("pump"))));

        // The commander's subscription is not the pump's to end.
        let subscriptions = || network.captured("sip.Method == NOTIFY", "sip.Call-ID sip.from.tag");
        eventually("the capture showed a NOTIFY", || !subscriptions().is_empty());
        let dialog = subscriptions().pop_first().unwrap();
        let (call_id, tag) = dialog.split_once(' ').unwrap();
        let headers = format!("To: <{GROUP}>;tag={tag}\r\nCall-ID: {call_id}\r\nRoute: <sip:{CORE};lr>\r\nExpires: 0");
        let end = pump.write("SUBSCRIBE", &format!("sip:{GATEWAY}"), "pump", &headers).with("Event", "presence");
        assert_eq!(pump.send(CORE, &end).status(), 403);
    });
}
