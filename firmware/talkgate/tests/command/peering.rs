//! Two real daemons, and the commands about peers and patches.

mod commands;

use std::{
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpListener},
    process::{Command, Stdio},
};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Folder, assert_documented, assert_has, eventually},
};

/// Two sites that are each other's peers.
struct Pair {
    fire: Folder,
    city: Folder,
    /// Where each is reached.
    addresses: [SocketAddr; 2],
    authority: Authority,
}

impl Pair {
    fn over(transport: &str) -> Self {
        let [(fire, at_fire), (city, at_city)] = ["", ""].map(Folder::runnable);
        city.edit("site.toml", "fire.example", "city.example");
        let another_port = |at: SocketAddr| {
            let _taken = TcpListener::bind(at).unwrap();
            TcpListener::bind((at.ip(), 0)).unwrap().local_addr().unwrap()
        };
        let addresses = [at_fire, at_city].map(|at| if transport == "tls" { another_port(at) } else { at });
        let (authority, domains) = (Authority::new(), ["fire.example", "city.example"]);
        for (folder, own, other) in [(&fire, 0, 1), (&city, 1, 0)] {
            let (domain, address) = (domains[other], addresses[other]);
            let peer = format!("domain = '{domain}'\naddress = '{address}'\ntransport = '{transport}'");
            let mut text = format!("{}[[peer]]\n{peer}\nmutual_aid = 'untrusted'\n", folder.read("site.toml"));
            if transport == "tls" {
                text += &format!("{TLS_FILES}listen_port = {}", addresses[own].port());
                authority.enrol(folder, domains[own]);
            }
            folder.write("site.toml", text);
        }
        Self { fire, city, addresses, authority }
    }
}

fn peer(folder: &Folder) -> Value {
    folder.json("peers")[0].take()
}

#[test]
fn a_link_comes_up_goes_down_and_returns() {
    let story = |transport| {
        let Pair { fire, city, addresses, .. } = Pair::over(transport);
        fire.edit("site.toml", "sip_port", "max_tcp_connections = 0\nsip_port");
        let _fire = fire.start();
        assert_eq!(fire.json("status")["peers_unknown"], json!(["city.example"]));
        let daemon = city.start();
        eventually(|| peer(&fire)["link"] == "up" && peer(&city)["link"] == "up");
        assert_documented(&peer(&fire));
        let table = fire.talkgate("peers").success();
        let row: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
        assert_eq!(row, ["city.example", &addresses[1].to_string(), transport, "untrusted", "up", "-"]);

        daemon.stop(Signal::KILL);
        eventually(|| peer(&fire)["link"] == "down");
        let status = fire.talkgate("status").success();
        assert!(
            status.lines().any(|line| line.starts_with("peers down") && line.ends_with(" city.example")),
            "{status}"
        );
        let _city = city.start();
        eventually(|| peer(&fire)["link"] == "up" && peer(&fire)["connection_error"].is_null());
    };
    std::thread::scope(|scope| {
        ["udp", "tcp", "tls"].map(|it| scope.spawn(move || story(it))).map(|it| it.join().unwrap())
    });
}

#[test]
fn a_misnamed_or_foreign_certificate_is_refused_in_both_directions() {
    for (is_foreign, cause) in [(false, "not valid for name \"city.example\""), (true, "invalid peer certificate")] {
        let Pair { fire, city, authority, .. } = Pair::over("tls");
        match is_foreign {
            true => Authority::new().certify(&city, "city.example"),
            false => authority.certify(&city, "town.example"),
        }
        assert_refused_both_ways(&fire, &city, cause);
    }
}

fn assert_refused_both_ways(fire: &Folder, city: &Folder, cause: &str) {
    let _daemons = [fire.start(), city.start()];
    eventually(|| peer(fire)["connection_error"].as_str().is_some_and(|error| error.contains(cause)));
    let is_refusal = |line: &str| line.contains("refused a TLS connection from") && line.contains(cause);
    eventually(|| fire.read("log").lines().any(is_refusal) && peer(city)["connection_error"].is_string());
    assert_eq!([peer(fire)["link"].take(), peer(city)["link"].take()], ["unknown", "unknown"]);
}

/// The fire gateway's certificate and the city's, each for these years.
fn pair_certified_for(fire: [u16; 2], city: [u16; 2]) -> Pair {
    let pair = Pair::over("tls");
    pair.authority.certify_for_years(&pair.fire, "fire.example", fire);
    pair.authority.certify_for_years(&pair.city, "city.example", city);
    pair
}

/// `peers`, `doctor` and the log all give this cause, the log for the connections of both directions.
fn assert_blames(folder: &Folder, cause: &str) {
    let has_cause = |text: &str| text.contains(cause) && text.contains("this gateway's clock says");
    eventually(|| peer(folder)["connection_error"].as_str().is_some_and(has_cause));
    eventually(|| has_cause(&folder.talkgate("doctor --root .").stdout));
    for direction in ["the connection to", "refused a TLS connection from"] {
        eventually(|| folder.read("log").lines().any(|line| line.contains(direction) && has_cause(line)));
    }
    assert_eq!(peer(folder)["link"], "unknown");
}

#[test]
fn a_clock_that_is_behind_the_peers_certificate_is_logged_and_the_link_works() {
    let Pair { fire, city, .. } = pair_certified_for([2020, 2200], [2190, 2200]);
    let _daemons = [fire.start(), city.start()];
    eventually(|| peer(&fire)["link"] == "up" && peer(&city)["link"] == "up");
    assert_eq!(fire.read("log").matches("the clock seems slow").count(), 1);
    assert_has(&city.talkgate("doctor --root .").stdout, "the clock is probably slow");
}

#[test]
fn a_certificate_that_has_ended_is_refused_and_both_ends_name_the_clock() {
    let Pair { fire, city, .. } = pair_certified_for([2020, 2200], [2020, 2021]);
    let _daemons = [fire.start(), city.start()];
    assert_blames(&fire, "its certificate ended on 2021-01-01");
    assert_blames(&city, "by its clock, this gateway's certificate (2020-01-01 to 2021-01-01) is out of date");
}

#[test]
fn a_slow_clock_does_not_revive_a_certificate_that_ended_before_the_gateways_own_began() {
    let Pair { fire, city, .. } = pair_certified_for([2190, 2200], [2020, 2180]);
    let _daemons = [fire.start(), city.start()];
    assert_blames(&fire, "shows that it is at least 2190-01-01");
    assert_blames(&city, "check the clocks at both ends");
}

#[test]
fn a_certificate_that_has_not_begun_still_needs_the_authority_and_the_name() {
    for (is_foreign, cause) in [(false, "not valid for name \"city.example\""), (true, "invalid peer certificate")] {
        let Pair { fire, city, authority, .. } = pair_certified_for([2020, 2200], [2190, 2200]);
        match is_foreign {
            true => Authority::new().certify_for_years(&city, "city.example", [2190, 2200]),
            false => authority.certify_for_years(&city, "town.example", [2190, 2200]),
        }
        assert_refused_both_ways(&fire, &city, cause);
    }
}

/// The status line that OpenSSL's client gets for an OPTIONS, with the city's files, or nothing if it is cut off.
fn ask_with_openssl(pair: &Pair, from: SocketAddr, method: &str, options: &str) -> String {
    let (to, from) = (pair.addresses[0], from.ip());
    let verify = "-CAfile authority.pem -verify_hostname fire.example -verify_return_error";
    let words = format!("s_client -quiet -connect {to} -bind {from}:0 {verify} {options}");
    let mut command = Command::new("openssl");
    command.current_dir(pair.city.path("")).args(words.split_whitespace());
    let mut client = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let request = format!(
        "{method} sip:mcptt-ctrl@fire.example SIP/2.0\r\nVia: SIP/2.0/TLS {from};branch=z9hG4bK{0}\r\n\
         Max-Forwards: 70\r\nFrom: <sip:mcptt-ctrl@city.example>;tag=1\r\nTo: <sip:mcptt-ctrl@fire.example>\r\n\
         Call-ID: {0}\r\nCSeq: 1 {method}\r\nContent-Length: 0\r\n\r\n",
        client.id()
    );
    // A client that was refused may be gone already.
    let _ = client.stdin.take().unwrap().write_all(request.as_bytes());
    let mut line = String::new();
    BufReader::new(client.stdout.take().unwrap()).read_line(&mut line).unwrap();
    client.kill().and_then(|()| client.wait()).unwrap();
    line.trim_end().to_owned()
}

#[test]
fn openssl_is_served_only_with_the_peers_certificate_and_address() {
    const OWN: &str = "-cert own.pem -key own.key";
    let pair = Pair::over("tls");
    let ([elsewhere, city], _daemon) = (pair.addresses, pair.fire.start());
    for version in ["-tls1_2", "-tls1_3"] {
        assert_eq!(ask_with_openssl(&pair, city, "OPTIONS", &format!("{version} {OWN}")), "SIP/2.0 200 OK");
        assert_eq!(ask_with_openssl(&pair, city, "OPTIONS", version), "");
    }
    // From elsewhere it is a handset, whatever certificate it holds.
    assert_eq!(ask_with_openssl(&pair, elsewhere, "MESSAGE", OWN), "SIP/2.0 403 Forbidden");
    eventually(|| pair.fire.read("log").contains("is not a peer of this gateway"));
    pair.authority.certify(&pair.city, "town.example");
    assert_eq!(ask_with_openssl(&pair, city, "OPTIONS", OWN), "");
}

#[test]
fn groups_are_patched_and_parted_from_the_shell() {
    const ID: &str = "sip:patch-attack-rescue@fire.example";
    let (folder, _) = Folder::runnable("");
    folder.edit("site.toml", "[[group]]", "[[group]]\nid = 'sip:rescue@fire.example'\n[[group]]");
    let daemon = folder.start();
    assert_eq!(
        [folder.talkgate("patch").success(), folder.talkgate("peers").success()],
        ["no patches\n", "no peers\n"]
    );
    for (words, named) in [("attack", "group"), ("attack absent", "absent"), ("attack a@town.example", "town.example")]
    {
        assert_has(&folder.talkgate(&format!("patch {words}")).failure(1), named);
    }
    assert_has(&folder.talkgate("patch attack rescue --as pump").failure(1), "sip:pump@fire.example");
    assert_eq!(folder.talkgate("patch --as incident").code, Some(2));

    let patch = folder.json("patch attack rescue");
    let groups = ["sip:attack@fire.example", "sip:rescue@fire.example"];
    assert_eq!(patch, json!({ "id": ID, "groups": groups, "users": [], "problems": {} }));
    assert_documented(&patch);
    assert_has(&folder.talkgate("patch rescue attack").failure(1), "sip:rescue@fire.example");
    assert_eq!((folder.json("patch"), &folder.json("groups")[0]["patched_into"]), (json!([patch]), &json!(ID)));
    assert_eq!(folder.talkgate("unpatch rescue").success(), format!("ended {ID}\n"));
    assert_has(&folder.talkgate("unpatch rescue").failure(1), "sip:rescue@fire.example is not a patch or in one");

    assert_has(&folder.talkgate("patch attack rescue --as incident").success(), "sip:incident@fire.example");
    assert_eq!(folder.json("unpatch incident")["groups"], json!(groups));
    folder.json("patch attack rescue");
    daemon.stop(Signal::TERM);
    let _daemon = folder.start();
    assert_eq!(folder.json("patch")[0]["groups"], json!(groups));
}

#[test]
fn a_patch_with_an_absent_peer_shows_the_problem_and_takes_when_it_arrives() {
    const ID: &str = "sip:incident@fire.example";
    let Pair { fire, city, .. } = Pair::over("tcp");
    let _fire = fire.start();
    assert_eq!(fire.json("patch attack attack@city.example --as incident")["id"], ID);
    let far_row = || fire.talkgate("patch").success().lines().nth(2).unwrap().to_owned();
    eventually(|| far_row().ends_with("sip:attack@city.example  -      city.example cannot be reached"));

    let _city = city.start();
    eventually(|| city.json("groups")[0]["patched_into"] == ID && fire.json("patch")[0]["problems"] == json!({}));
    assert_has(&city.talkgate("unpatch attack").failure(1), "which another gateway controls");
    fire.talkgate("unpatch attack@city.example").success();
    eventually(|| city.json("groups")[0]["patched_into"].is_null());
    assert_eq!(fire.json("patch attack attack@city.example")["groups"][1], "sip:attack@city.example");
    eventually(|| city.json("groups")[0]["patched_into"] == "sip:patch-attack-attack@fire.example");
}
