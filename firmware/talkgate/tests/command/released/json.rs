//! The JSON of the commands and of the control socket, and the metrics.

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, UdpSocket},
    os::unix::net::UnixStream,
    process::Command,
};

use ::handset::{Call, Config, Event, Frame, Runner};
use bodies::{
    Builder, LocationInfo,
    location::{Coordinate, Report},
};
use serde_json::Value;

use super::{Found, assert_kept};
use crate::{
    handset::Handset,
    support::{Daemon, Folder, PATIENCE, eventually},
};

const GROUP: &str = "sip:roof@fire.example";

/// Adds the path of each value, such as `clients[].address`, and the path with its type unless it is null.
fn add_fields(found: &mut Found, subject: &str, path: &str, value: &Value) {
    let kind = match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| add_fields(found, subject, &format!("{path}.{name}"), field));
            "object"
        }
        Value::Array(items) => {
            items.iter().for_each(|item| add_fields(found, subject, &format!("{path}[]"), item));
            "list"
        }
        Value::Number(number) if number.is_f64() => "real",
        Value::Number(_) => "integer",
        Value::String(_) => "text",
        Value::Bool(_) => "boolean",
        Value::Null => "",
    };
    found.extend([format!("{path}:"), format!("{path}:{kind}")].map(|word| (subject.to_owned(), word)));
}

/// Runs commands in one folder, and notes the fields of what they print.
struct Survey {
    folder: Folder,
    found: Found,
}

impl Survey {
    fn new(folder: Folder) -> Self {
        Self { folder, found: Found::new() }
    }

    /// Some commands print their JSON and exit with an error.
    #[track_caller]
    fn run(&mut self, subject: &str, words: &str) -> Value {
        let outcome = self.folder.run(words);
        let printed = serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{words}: {outcome:?}"));
        add_fields(&mut self.found, subject, "", &printed);
        printed
    }

    #[track_caller]
    fn ask(&mut self, words: &str) -> Value {
        self.run(words, &format!("{words} --json -c site.toml"))
    }

    /// Notes only the outermost level of the answer. The commands show the rest.
    #[track_caller]
    fn ask_socket(&mut self, request: &str) {
        let mut socket = UnixStream::connect(self.folder.path("state/control.sock")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).and_then(|()| writeln!(socket, "{request}")).unwrap();
        let answer = BufReader::new(socket).lines().next().unwrap().unwrap();
        let mut fields = Found::new();
        add_fields(&mut fields, request, "", &answer.parse().unwrap());
        self.found.extend(fields.into_iter().filter(|(_, word)| word.matches(['.', '[']).count() == 1));
    }
}

/// Each metric's type, and the names of its labels. The values are kept of those labels that name a counter.
fn metrics(folder: &Folder) -> Found {
    let page = folder.talkgate("metrics").success();
    let words = page.lines().filter_map(|line| match line.strip_prefix("# TYPE ") {
        Some(declaration) => declaration.split_once(' '),
        None if line.starts_with('#') => None,
        None => {
            let (name, label) = line.split_once('}')?.0.split_once('{')?;
            Some((name, if label.starts_with("version=") { "version=" } else { label }))
        }
    });
    words.map(|(name, word)| (name.to_owned(), word.to_owned())).collect()
}

/// A site with a peer that refuses connections.
fn site() -> (Folder, SocketAddr) {
    let (folder, address) = Folder::runnable("");
    let mut text = folder.read("site.toml");
    for name in ["truck", "medic", "scout"] {
        text += &format!("[[user]]\nid = 'sip:{name}@fire.example'\npassword = 'hunter2'\nanswer_mode = 'manual'\n");
    }
    text += &format!(
        "allow = ['request-remote-initiated-ambient-listening']\n\
         [[group]]\nid = '{GROUP}'\nmembers = ['sip:chief@fire.example', 'sip:pump@fire.example', 'sip:truck@fire.example']\n\
         [[group]]\nid = 'sip:water@fire.example'\n\
         [[peer]]\ndomain = 'city.example'\naddress = '{}:15051'\ntransport = 'tcp'\nmutual_aid = 'trusted'\n\
         [floor]\nt1_end_of_media = '1h'\nt2_stop_talking = '1h'\nt4_inactivity = '1h'\n",
        address.ip()
    );
    folder.write("site.toml", text);
    (folder, address)
}

/// The chief talks to the pump, who waits for the floor.
fn group_call(gateway: SocketAddr) -> [Runner; 2] {
    let [chief, pump] = ["chief", "pump"].map(|name| {
        let config = Config::new(format!("sip:{name}@fire.example").parse().unwrap(), "hunter2", gateway);
        let handset = Runner::start(config, gateway.ip()).unwrap();
        handset.join(&[GROUP], PATIENCE).unwrap();
        handset
    });
    chief.act(|it, now| it.call(now, Call::prearranged(GROUP).talking()));
    chief.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
    pump.wait_for(PATIENCE, |event| matches!(event, Event::Taken { .. })).unwrap();
    (0..5).for_each(|number| chief.act(|it, now| it.send_frame(now, &Frame::numbered(number))));
    assert_eq!(pump.listen(PATIENCE, 5).len(), 5);
    pump.act(::handset::Handset::press);
    pump.wait_for(PATIENCE, |event| matches!(event, Event::Queued { .. })).unwrap();
    [chief, pump]
}

#[test]
fn a_running_gateway_keeps_its_json_fields_and_metrics() {
    let (folder, address) = site();
    let (_daemon, mut survey) = (folder.start(), Survey::new(folder));
    let media = [(); 2].map(|()| UdpSocket::bind((address.ip(), 0)).unwrap());
    let [mut medic, mut scout] = ["medic", "scout"].map(|name| Handset::udp(address, name));
    assert_eq!([medic.register("hunter2"), scout.register("hunter2")], [200; 2]);
    std::thread::scope(|scope| {
        let locating = scope.spawn(|| survey.ask("locate medic"));
        medic.await_request("MESSAGE");
        let coordinate = Some(Coordinate { latitude: 45.0, longitude: -22.5, ..Coordinate::default() });
        let report = LocationInfo::Report(Report { coordinate, ..Report::default() });
        assert_eq!(medic.ask("MESSAGE", Builder::new().with(&report)), 200);
        locating.join().unwrap();
    });
    assert_eq!(medic.listen_to("scout", &media[0]), 403);
    std::thread::scope(|scope| {
        scope.spawn(|| medic.answer(&media[0]));
        assert_eq!(scout.listen_to("medic", &media[1]), 200);
    });
    let [chief, pump] = group_call(address);

    eventually(|| survey.ask("peers")[0]["connection_error"].is_string());
    eventually(|| survey.ask("calls").as_array().unwrap().iter().any(|call| call["legs"][0].is_object()));
    eventually(|| survey.ask("ladder roof")["rungs"][0].is_object());
    survey.ask("patch water far@city.example --as incident");
    survey.ask("apply --confirm-within 10m");
    for words in ["status", "users", "users chief", "groups", "patch", "why", "why truck --standing", "access-times"] {
        survey.ask(words);
    }
    assert_kept("metrics.txt", &metrics(&survey.folder));
    for words in ["confirm", "reload", "apply --confirm-within 10m", "rollback", "ladder", "unpatch incident"] {
        survey.ask(words);
    }
    let captured = survey.folder.talkgate("capture --write packets.pcapng --seconds 1 --json");
    add_fields(&mut survey.found, "capture", "", &captured.stderr.parse().unwrap());
    survey.ask("support-bundle --out bundle.tar.gz");
    survey.ask("doctor");
    for words in ["stop-listening medic", "revoke roof", "hangup roof", "disable scout", "enable scout"] {
        survey.ask(words);
    }
    for handset in [&chief, &pump] {
        handset.wait_for(PATIENCE, |event| *event == Event::CallEnded).unwrap();
    }
    eventually(|| survey.ask("audit").as_array().unwrap().iter().any(|record| record["event"] == "ended"));
    eventually(|| survey.ask("log").as_array().unwrap().iter().any(|record| record["event"] == "call-ended"));
    assert_eq!(survey.ask("radio-check truck roof --timeout 30s")["passed"], true);
    assert_eq!(survey.ask("radio-check truck water")["passed"], false);

    for request in [
        r#"{"ask":"status"}"#,
        r#"{"ask":"users","user":null}"#,
        r#"{"ask":"users","user":"nobody"}"#,
        r#"{"ask":"groups"}"#,
        r#"{"ask":"calls"}"#,
        r#"{"ask":"why","user":"medic"}"#,
        r#"{"ask":"standing","user":"chief"}"#,
        r#"{"ask":"access-times"}"#,
        r#"{"ask":"locate","user":"medic"}"#,
        r#"{"ask":"stop-listening","user":"medic"}"#,
        r#"{"ask":"ladders"}"#,
        r#"{"ask":"ladder","call":"roof"}"#,
        r#"{"ask":"metrics"}"#,
        r#"{"ask":"peers"}"#,
        r#"{"ask":"patch","groups":["roof","water"],"id":"both"}"#,
        r#"{"ask":"patches"}"#,
        r#"{"ask":"unpatch","name":"both"}"#,
        r#"{"ask":"hang-up","name":"chief"}"#,
        r#"{"ask":"revoke","name":"chief"}"#,
        r#"{"ask":"set-disabled","user":"scout","disabled":true}"#,
        r#"{"ask":"site","step":"reload"}"#,
        r#"{"ask":"capture","user":null,"call":null,"kinds":["sip","floor","voice"]}"#,
    ] {
        survey.ask_socket(request);
    }
    assert_kept("json-running.txt", &survey.found);
}

#[test]
fn the_commands_that_edit_a_site_keep_their_json_fields() {
    let mut survey = Survey::new(Folder::with_site("[gateway]\ndomian = 1\n"));
    survey.ask("check");
    std::fs::remove_file(survey.folder.path("site.toml")).unwrap();
    survey.folder.write("roster.csv", "Unit;Talkgroups;Shoe size\ntanker;fireground;44\n");
    for words in [
        "init",
        "group add water",
        "user add engine7 --group water",
        "user change engine7 --new-password",
        "group change water --kind chat",
        "import roster.csv",
        "user change tanker --unset password",
        "check",
        "user remove engine7",
        "group remove water",
    ] {
        survey.ask(words);
    }
    assert_kept("json-editing.txt", &survey.found);
}

#[test]
fn the_bench_commands_keep_their_json_fields() {
    let (folder, _daemon, aim) = crate::load::gateway();
    let mut survey = Survey::new(folder);
    survey.run("bench handsets", &format!("bench handsets {aim} --seconds 1 --turn 0.5 --dispatch-every 0.5 --json"));
    survey.run("bench hold", &format!("bench hold {aim} --leave"));
    survey.run("bench fanout", "bench fanout --listeners 2 --seconds 0.2 --json");
    let null_port = "--no-pci --no-huge -m 128 --no-shconf --vdev net_null0,no-rx=1";
    let aim = "--gateway 192.0.2.1 --gateway-mac 02:00:00:00:00:01 --from 192.0.2.9";
    survey.run("bench send", &format!("bench send {aim} --mix sip --seconds 0.2 --json -- {null_port}"));
    assert_kept("json-bench.txt", &survey.found);
}

#[test]
fn what_only_dpdk_reports_is_still_there() {
    let in_own_network = |words: &str| {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net"]).args(words.split(' '));
        command
    };
    if !in_own_network("ip tuntap add probe mode tap").output().is_ok_and(|output| output.status.success()) {
        return prerequisites::skip("cannot make a tap in a network namespace");
    }
    let eal = ["--no-pci", "--no-huge", "-m", "128", "--no-shconf", "--vdev", "net_null0,no-rx=1"];
    let network = format!("address = '192.0.2.1'\ndriver = 'dpdk'\ndpdk.eal = {eal:?}");
    let mut survey = Survey::new(crate::packets::kit());
    survey.folder.write("site.toml", format!("[gateway]\ndomain = 'fire.example'\n[network]\n{network}\n"));
    let talkgate = |words: &str| {
        let mut command = in_own_network("--");
        command.arg(env!("CARGO_BIN_EXE_talkgate")).args(words.split(' ')).current_dir(survey.folder.path(""));
        command
    };
    let relayed = talkgate("bench relay -c site.toml --calls calls.json --seconds 0.2 --json").output().unwrap();
    let relayed = serde_json::from_slice(&relayed.stdout).unwrap_or_else(|_| panic!("{relayed:?}"));
    let _daemon = Daemon::spawn(talkgate("run -c site.toml --log warn"));
    eventually(|| survey.folder.talkgate("status").code == Some(0));

    add_fields(&mut survey.found, "bench relay", "", &relayed);
    survey.ask("status");
    survey.found.extend(metrics(&survey.folder));
    assert_kept("dpdk.txt", &survey.found);
}
