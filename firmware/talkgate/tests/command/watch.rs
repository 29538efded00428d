//! `capture`, `ladder`, `top` and `metrics`, against a real daemon with soft handsets.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    process::{Child, Command, Stdio},
};

use ::handset::{Call, Config, Event, Frame, Handset, Runner, Transport};
use prerequisites::has;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Daemon, Folder, PATIENCE, assert_has, eventually},
};

const GROUP: &str = "sip:attack@fire.example";

/// The chief is on UDP and the pump on TCP, both affiliated to one prearranged group.
pub(crate) struct Crew {
    pub(crate) folder: Folder,
    address: SocketAddr,
    daemon: Daemon,
    chief: Runner,
    pump: Runner,
}

impl Crew {
    pub(crate) fn new() -> Self {
        let (folder, address) = Folder::runnable("");
        folder.edit("site.toml", "kind = \"chat\"\nmembers = [", "members = [\"sip:pump@fire.example\", ");
        // The talker keeps the floor, however long a slow machine takes to look.
        folder.edit("site.toml", "[network]", "[floor]\nt1_end_of_media = '1h'\nt2_stop_talking = '1h'\n[network]");
        let daemon = folder.start();
        let [chief, pump] = [("chief", Transport::Udp), ("pump", Transport::Tcp)].map(|(name, transport)| {
            let config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", address);
            let user_agent = "radio\u{202e}".to_owned();
            let config = Config { transport, user_agent, ..config };
            let handset = Runner::start(config, address.ip()).unwrap();
            handset.join(&[GROUP], PATIENCE).unwrap();
            handset
        });
        Self { folder, address, daemon, chief, pump }
    }

    /// The chief calls and has the floor.
    pub(crate) fn call(&self) {
        self.chief.act(|it, now| it.call(now, Call::prearranged(GROUP).talking()));
        self.chief.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
        self.pump.wait_for(PATIENCE, |event| matches!(event, Event::Taken { .. })).unwrap();
    }

    fn say(&self, frames: u32) {
        (0..frames).for_each(|number| self.chief.act(|it, now| it.send_frame(now, &Frame::numbered(number))));
        assert_eq!(self.pump.listen(PATIENCE, frames as usize).len(), frames as usize);
    }

    pub(crate) fn hang_up(&self) {
        self.chief.act(Handset::hang_up);
        self.pump.act(Handset::hang_up);
        eventually(|| self.folder.json("status")["legs"] == 0);
    }
}

/// A capture that has begun. It is killed when dropped.
struct Capture<'a>(&'a Folder, &'a str, Child);

impl<'a> Capture<'a> {
    fn start(folder: &'a Folder, file: &'a str, filter: &str) -> Self {
        let mut command = folder.command(format!("capture -c site.toml -w {file} {filter}").trim_end());
        let capture = Self(folder, file, command.stderr(Stdio::piped()).spawn().unwrap());
        eventually(|| folder.path(file).metadata().is_ok_and(|file| file.len() > 0));
        capture
    }

    fn stop(self, fields: &str) -> Vec<String> {
        kill_process(Pid::from_child(&self.2), Signal::INT).unwrap();
        self.finish(fields)
    }

    /// Each packet's `fields`, as tshark reads them.
    fn finish(mut self, fields: &str) -> Vec<String> {
        eventually(|| self.2.try_wait().unwrap().is_some());
        let report = std::io::read_to_string(self.2.stderr.take().unwrap()).unwrap();
        assert!(self.2.wait().unwrap().success(), "{report}");
        let mut tshark = Command::new("tshark");
        tshark.args(["-T", "fields", "-e", "_ws.malformed", "-r"]).arg(self.0.path(self.1));
        let output = tshark.args(fields.split(' ').flat_map(|field| ["-e", field])).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(text.lines().all(|row| row.starts_with('\t')), "malformed: {text}");
        assert_eq!(report, format!("{} packets captured, 0 dropped\n", text.lines().count()));
        text.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    }
}

impl Drop for Capture<'_> {
    fn drop(&mut self) {
        let _ = self.2.kill().and_then(|()| self.2.wait());
    }
}

fn count(rows: &[String], wanted: &str) -> usize {
    rows.iter().filter(|row| *row == wanted).count()
}

#[test]
fn tshark_reads_each_filter_of_a_call_that_starts_later() {
    if !has("tshark") {
        return;
    }
    let crew = Crew::new();
    let [all, pump, group, floor] =
        [("all", ""), ("pump", "--user pump"), ("group", "--call attack --kind sip"), ("floor", "--kind floor")]
            .map(|(file, filter)| Capture::start(&crew.folder, file, filter));
    assert_has(&crew.folder.talkgate("capture -w fifth").failure(1), "4 captures are already running");
    assert_eq!(crate::handset::Handset::udp(crew.address, "chief").register("wrong"), 403);
    crew.call();
    crew.say(10);
    crew.hang_up();

    // The direction is 1 for in and 2 for out, and the port type 2 for TCP and 3 for UDP.
    let fields = "frame.packet_flags_direction exported_pdu.port_type sip.Method rtp.version rtcp.app.name";
    let [all, pump, group, floor] = [all, pump, group, floor].map(|capture| capture.stop(fields));
    let has_each = |rows: &[String]| {
        let kinds = ["1 3 REGISTER", "1 3 INVITE", "2 2 INVITE", "1 3 2", "2 3 2", "2 3 MCPT"];
        kinds.map(|kind| count(rows, &format!("0x0000000{kind}")) > 0)
    };
    assert_eq!(has_each(&all), [true; 6], "{all:#?}");
    assert_eq!([&all, &pump].map(|rows| count(rows, "0x00000002 3 2")), [10, 10]);
    assert_eq!(has_each(&pump), [false, false, true, false, true, true], "{pump:#?}");
    assert_eq!(has_each(&group), [false, true, true, false, false, false], "{group:#?}");
    assert_eq!(has_each(&floor), [false, false, false, false, false, true], "{floor:#?}");
}

#[test]
fn a_capture_joins_a_running_call_and_stops_by_itself() {
    if !has("tshark") {
        return;
    }
    let crew = Crew::new();
    crew.call();
    let id = crew.folder.json("calls")[0]["id"].as_str().unwrap().to_owned();
    let capture = Capture::start(&crew.folder, "three", &format!("--call {id} --user chief --kind voice --count 3"));
    crew.say(10);
    assert_eq!(capture.finish("rtp.p_type exported_pdu.ipv4_dst"), vec![format!("96 {}", crew.address.ip()); 3]);
    assert_eq!(Capture::start(&crew.folder, "none", "--kind voice --seconds 1").finish("rtp.seq"), [""; 0]);

    assert_has(&crew.folder.talkgate("capture -w three --user nobody").failure(1), "is not a user of this site");
    assert_has(&crew.folder.talkgate("capture -w three --call nothing").failure(1), "neither a call's ID nor a group");
    assert!(crew.folder.path("three").metadata().unwrap().len() > 300, "a mistake leaves the file alone");
}

#[test]
fn a_reader_that_stalls_or_dies_costs_only_its_own_packets() {
    let crew = Crew::new();
    crew.call();
    let start = || {
        let mut command = crew.folder.command("capture -c site.toml --json");
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0; 4]).unwrap();
        child
    };
    let (stalled, mut dead) = (start(), start());
    drop(dead.stdout.take());
    eventually(|| dead.try_wait().unwrap().is_some());
    assert!(dead.wait().unwrap().success());

    let stranger = UdpSocket::bind((crew.address.ip(), 0)).unwrap();
    eventually(|| {
        (0..50).for_each(|_| drop(stranger.send_to(&[0xff; 60_000], crew.address)));
        crew.folder.json("status")["fast_path"]["drop_not_sip"].as_u64() > Some(250)
    });
    crew.say(10);
    kill_process(Pid::from_child(&stalled), Signal::INT).unwrap();
    let report: Value = serde_json::from_slice(&stalled.wait_with_output().unwrap().stderr).unwrap();
    let [packets, dropped] = ["packets", "dropped"].map(|field| report[field].as_u64().unwrap());
    assert!(dropped > 0 && packets + dropped > 250, "{report}");
}

#[test]
fn a_ladder_outlasts_its_call_and_a_flood() {
    let crew = Crew::new();
    assert_eq!(crew.folder.talkgate("ladder").success(), "no calls yet\n");
    crew.call();
    crew.pump.act(Handset::press);
    crew.pump.wait_for(PATIENCE, |event| matches!(event, Event::Queued { .. })).unwrap();
    let running = crew.folder.json("ladder attack");
    assert_eq!((&running["running"], &running["id"]), (&json!(true), &crew.folder.json("calls")[0]["id"]));

    // The stranger even knows the call's Call-ID.
    let invite = running["rungs"][0]["text"].as_str().unwrap().replace('\n', "\r\n").replace("radio", "stranger");
    let stranger = UdpSocket::bind((crew.address.ip(), 0)).unwrap();
    (0..200).for_each(|_| drop(stranger.send_to(invite.as_bytes(), crew.address)));
    crew.hang_up();

    let id = running["id"].as_str().unwrap();
    let ladder = crew.folder.json(&format!("ladder {}", &id[..5]));
    let step = |rung: &Value| format!("{} {} {}", rung["party"], rung["outgoing"], rung["summary"]).replace('"', "");
    let steps: Vec<_> = ladder["rungs"].as_array().unwrap().iter().map(step).collect();
    assert_eq!(steps[0], "sip:chief@fire.example false INVITE");
    for (party, step) in [
        ("chief", "true 200 OK (INVITE)"),
        ("pump", "true INVITE"),
        ("pump", "true Floor Taken: chief"),
        ("pump", "false Floor Request"),
        ("pump", "true Floor Queue Position Info: 1"),
        ("chief", "false BYE"),
        ("chief", "true 200 OK (BYE)"),
    ] {
        assert!(steps.contains(&format!("sip:{party}@fire.example {step}")), "{party} {step} in {steps:#?}");
    }
    let full = crew.folder.talkgate("ladder pump --full").success();
    assert_has(&full, "radio\\u{202e}");
    assert!(!full.contains("stranger"), "{full}");
    assert_has(&crew.folder.talkgate("ladder").success(), &format!("{id}  {GROUP}  ended"));
    assert_has(&crew.folder.talkgate("ladder 0000zz").failure(1), "no call of that name is kept");
}

#[test]
fn a_ladder_shows_no_credential_and_drives_no_terminal() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    let (mut chief, media) =
        (crate::handset::Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!(chief.register("hunter2"), 200);
    chief.user_agent = "x\u{202e}2J\r\nProxy-Authorization: Digest realm=\"far.example\", response=\"sesame\"".into();
    assert_eq!(chief.join(&media), 200);
    for words in ["ladder attack --full", "ladder attack --json"] {
        let text = folder.talkgate(words).success();
        assert_has(&text, "Proxy-Authorization: [masked]");
        assert!(text.contains("2J") && !text.contains('\u{202e}') && !text.contains("sesame"), "{text}");
    }
}

/// Two sites that are each other's peers, over TLS. The city's group has the fire service's chief in it.
fn fire_and_city() -> [(Folder, SocketAddr); 2] {
    let (authority, domains) = (Authority::new(), ["fire.example", "city.example"]);
    let sites = ["", ""].map(Folder::runnable);
    sites[1].0.edit("site.toml", domains[0], domains[1]);
    sites[1].0.edit("site.toml", "members = [", "members = [\"sip:chief@fire.example\", ");
    for (own, other) in [(0, 1), (1, 0)] {
        let (folder, domain, address) = (&sites[own].0, domains[other], sites[other].1.ip());
        let peer = format!("[[peer]]\ndomain = '{domain}'\naddress = '{address}:15061'\ntransport = 'tls'\n");
        folder.write("site.toml", format!("{}{peer}{TLS_FILES}listen_port = 15061", folder.read("site.toml")));
        authority.enrol(folder, domains[own]);
    }
    sites
}

#[test]
fn a_call_through_a_peer_has_a_ladder_at_each_end_and_its_tls_is_captured_as_text() {
    let [(fire, address), (city, _)] = fire_and_city();
    let _daemons = [fire.start(), city.start()];
    eventually(|| fire.json("peers")[0]["link"] == "up");
    let config = Config::new("sip:chief@fire.example".parse().unwrap(), "hunter2", address);
    let (chief, group) = (Runner::start(config, address.ip()).unwrap(), "sip:attack@city.example");
    chief.join(&[group], PATIENCE).unwrap();
    let capture = Capture::start(&fire, "tls", "--call attack@city.example --kind sip");
    chief.act(|it, now| it.call(now, Call::chat(group)));
    chief.wait_for(PATIENCE, |event| *event == Event::Connected).unwrap();

    for (folder, party) in [(&fire, "chief"), (&fire, "city.example"), (&city, "fire.example")] {
        let ladder = folder.talkgate(&format!("ladder {}", folder.json("ladder")[0]["id"].as_str().unwrap())).success();
        for step in ["- INVITE -", "- 200 OK (INVITE) -"] {
            assert!(ladder.lines().any(|row| row.contains(&format!(" {party} ")) && row.contains(step)), "{ladder}");
        }
    }
    if has("tshark") {
        let rows = capture.stop("exported_pdu.src_port sip.Method sip.Via.transport");
        assert_eq!(count(&rows, "15061 INVITE TLS"), 1, "{rows:#?}");
    }
}

#[test]
fn calls_and_top_show_a_legs_loss() {
    let crew = Crew::new();
    crew.call();
    crew.say(9);
    crew.chief.act(|it, now| {
        it.send_frame(now, &Frame::numbered(0));
        std::iter::from_fn(|| it.poll_transmit()).for_each(drop);
    });
    crew.say(10);
    let leg = crew.folder.json("calls")[0]["legs"][0].take();
    assert_eq!([&leg["packets"], &leg["lost"], &leg["loss_percent"]], [&json!(19), &json!(1), &json!(5.0)]);
    assert_has(&crew.folder.talkgate("calls").success(), "sip:chief@fire.example  19       1 (5.0%)");
    for stage in crew.folder.json("status")["stages"].as_array().unwrap() {
        assert!(stage["packets"].as_u64() > Some(0) && stage["cycles"].as_u64() > Some(0), "{stage}");
    }

    let top = crew.folder.talkgate("top").success();
    let row: Vec<_> = top.lines().last().unwrap().split_whitespace().collect();
    assert_eq!([row[1], row[2], row[5], row[7]], ["attack", "talking", "chief", "5.0%"], "{top}");
    assert_eq!(crew.folder.json("top")["calls"][0]["talkers"], json!(["sip:chief@fire.example"]));
    crew.daemon.stop(Signal::TERM);
    assert_has(&crew.folder.talkgate("top").failure(3), "the gateway is not running");
}

/// A tmux server of the test's own.
pub(crate) struct Screen<'a>(&'a Folder);

impl<'a> Screen<'a> {
    pub(crate) fn if_possible(folder: &'a Folder) -> Option<Self> {
        has("tmux").then(|| Self(folder))
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        let mut command = Command::new("tmux");
        command.current_dir(self.0.path("")).args(["-S", "tmux", "-f", "/dev/null"]).args(arguments);
        String::from_utf8(command.env_remove("NO_COLOR").output().unwrap().stdout).unwrap()
    }

    pub(crate) fn start(&self, line: &str) {
        let line = line.replace("talkgate", env!("CARGO_BIN_EXE_talkgate")) + " -c site.toml; echo ended $?; cat";
        self.tmux(&["new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", &line]);
    }

    /// Returns the screen with its colours.
    #[track_caller]
    pub(crate) fn shows(&self, keys: &[&str], wanted: &str) -> String {
        keys.iter().for_each(|key| drop(self.tmux(&["send-keys", key])));
        eventually(|| self.tmux(&["capture-pane", "-p"]).contains(wanted));
        self.tmux(&["capture-pane", "-p", "-e"])
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn top_drills_to_a_message_and_outlives_the_daemon() {
    if !has("tmux") {
        return;
    }
    let crew = Crew::new();
    crew.call();
    let screen = Screen(&crew.folder);
    let has_colour = |text: String| text.contains("\x1b[32m") || text.contains("\x1b[38;5;");
    screen.start("talkgate capture");
    screen.shows(&[], "a capture is not for a terminal");
    screen.start("NO_COLOR=1 talkgate top");
    assert!(!has_colour(screen.shows(&[], "talking  chief")));
    screen.start("talkgate top");
    assert!(has_colour(screen.shows(&[], "talking  chief")));
    screen.shows(&["Enter"], "Floor Taken: chief");
    screen.shows(&["Enter"], "INVITE sip:");
    screen.tmux(&["resize-window", "-x", "3", "-y", "2"]);
    screen.tmux(&["resize-window", "-x", "120", "-y", "50"]);
    screen.shows(&[], "radio\\u{202e}");

    crew.daemon.stop(Signal::TERM);
    screen.shows(&["Left", "Left"], "STALE: the gateway is not running");
    let _daemon = crew.folder.start();
    screen.shows(&[], "enter messages");
    screen.shows(&["q"], "ended 0");
}

#[test]
fn top_takes_up_a_new_name() {
    if !has("tmux") {
        return;
    }
    let crew = Crew::new();
    crew.call();
    let screen = Screen(&crew.folder);
    screen.start("talkgate top");
    screen.shows(&[], "started by chief");
    crew.folder.talkgate("user change chief --name Pat").success();
    crew.folder.talkgate("reload").success();
    screen.shows(&[], "started by Pat");
}

#[test]
fn metrics_are_served_only_where_the_site_says() {
    let (folder, address) = Folder::runnable("");
    let at = SocketAddr::new(address.ip(), 19_464);
    let daemon = folder.start();
    assert!(TcpStream::connect(at).is_err());
    assert_eq!(folder.json("metrics")["talkgate_users"], 2);
    daemon.stop(Signal::TERM);

    folder.write("site.toml", format!("{}[metrics]\nlisten = '{at}'\n", folder.read("site.toml")));
    let _daemon = folder.start();
    let ask = |request: &str| {
        let mut stream = TcpStream::connect(at).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let _ = stream.write_all(request.as_bytes());
        std::io::read_to_string(stream).unwrap_or_default()
    };
    let _silent = TcpStream::connect(at).unwrap();
    assert_eq!(ask(&"x".repeat(20_000)), "");
    assert_has(&ask("GET / HTTP/1.1\r\n\r\n"), "HTTP/1.1 404");
    assert_has(&ask("POST /metrics HTTP/1.1\r\n\r\n"), "HTTP/1.1 405");
    let response = ask("GET /metrics HTTP/1.1\r\nHost: gw\r\n\r\n");
    let page = response.split_once("\r\n\r\n").unwrap().1;
    assert_has(page, "talkgate_packets_total{outcome=\"voice_forwarded\"} 0\n");
    if has("promtool") {
        folder.write("page", page);
        let page = std::fs::File::open(folder.path("page")).unwrap();
        let output = Command::new("promtool").args(["check", "metrics"]).stdin(page).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}
