//! What a good file means.

use std::time::Duration;

use mcptt::config::{
    Alias, AnswerMode, Config, FloorMode, Group, GroupKind, Member, Password, ResourcePriority, Right, User,
};
use pipeline::{DpdkConfig, Driver, control::PortPlan};
use sip::digest::Algorithm;
use talkgate::Site;

use crate::support::{CREW, Folder, MINIMAL, repository};

#[test]
fn only_domain_and_address_are_required() {
    let folder = Folder::with_site(MINIMAL);
    let site = folder.load();
    let ports = PortPlan::new(20_000, 59_999).unwrap();
    assert_eq!(site.core, Config::new("fire.example", "127.0.0.1:5060".parse().unwrap(), ports));
    assert_eq!((site.fast_path.driver, site.control_socket), (Driver::Socket, folder.path("state/control.sock")));
}

#[test]
fn the_example_in_the_documentation_loads() {
    let page = std::fs::read_to_string(repository("docs/reference/site-file.md")).unwrap();
    let example = page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(Folder::with_site(example).talkgate("check").success(), "site.toml is valid: 2 users, 1 group\n");
}

#[test]
fn marks_line_ends_and_utf_16_change_nothing() {
    let text = format!("{MINIMAL}{}", CREW.replace("hunter2", "Süd🚒"));
    let expected = Folder::with_site(&text).load().core;
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    for text in [&windows, &marked] {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.clone().into_bytes(), little, big] {
            assert_eq!(Folder::with_site(bytes).load().core, expected);
        }
    }
}

/// With the keys in the tests of the documents, this is all of them.
const OTHER_KEYS: &str = r#"
[gateway]
domain = "a.example"
state_dir = "/var/lib/a"
control_socket = "run/a.sock"
service_identities = ["sip:ptt.a.example"]
pre_established_identity = "sip:ready.a.example"
private_call_limit = "5m"
digest_algorithms = ["SHA-256"]
max_expires = "10m"
media_buffering = false
adhoc_calls = false
catch_up_percent = 125
no_answer_timeout = "20s"
emergency_time_limit = "1h 30m"
location_interval = "15s"
resource_priority = { normal = "mcpttq.1", imminent_peril = "mcpttq.2", emergency = "mcpttq.3" }

[network]
driver = "dpdk"
address = "2001:db8::1"
sip_port = 5070
media_ports = [30000, 30099]
max_tcp_connections = 7
real_time = false
dscp = { voice = 44, floor_control = 34, signalling = 0 }
dpdk = { eal = ["--no-pci"], prefix_len = 48, router = "2001:db8::2", vlan = 9, tap = "ptt0", mtu = 1400, cores = 2 }

[floor]
t1_end_of_media = "1s"
t2_stop_talking = "2s"
t3_stop_talking_grace = "0s"
t4_inactivity = "4s"
t7_floor_idle = "7s"
t8_floor_revoke = "8s"
t11_end_of_media_dual = "11s"
t12_stop_talking_dual = "12s"
t20_floor_granted = "20s"
c7_floor_idle = 70
c20_floor_granted = 200
t55_connect = "55s"
t56_disconnect = "56s"
c55_connect = 550
c56_disconnect = 560
revoke_limit = 5

[[user]]
id = "sip:u@a.example"
sip = "tel:+15550100"
password = "p"
allow = ["regroup"]
deny = ["private-call"]
answer_mode = "manual"
compatibility = "mcop"
imminent_peril_group = "sip:g@A.EXAMPLE"

[[group]]
id = "sip:g@a.example"
kind = "chat"
members = ["sip:u@a.example"]
may_not_join = ["sip:u@a.example"]
disabled = true
preconfigured_only = true
allow_emergency_call = false
release_when_initiator_leaves = true
queueing = false
floor_mode = "dual"
preemptive_priority = 9

[[alias]]
id = "sip:role@a.example"
users = ["sip:u@A.example", "sip:v@b.example"]
max_activations = 2
allow_takeover = true
"#;

#[test]
fn each_key_reaches_its_field() {
    let folder = Folder::with_site(OTHER_KEYS);
    let site = folder.load();
    let seconds = Duration::from_secs;
    let user = User::new("sip:u@a.example");
    let user = User {
        sip: "tel:+15550100".into(),
        password: Some(Password("p".into())),
        rights: user.rights.with(Right::Regroup, true).with(Right::PrivateCall, false),
        answer_mode: Some(AnswerMode::Manual),
        compatibility: Some(floor::Profile::Mcop),
        imminent_peril_group: Some("sip:g@a.example".into()),
        ..user
    };
    let group = Group {
        kind: GroupKind::Chat,
        members: vec![Member { may_join: false, ..Member::new(&user.id) }],
        disabled: true,
        preconfigured_only: true,
        allow_emergency_call: false,
        release_when_initiator_leaves: true,
        queueing: false,
        floor_mode: FloorMode::Dual,
        preemptive_priority: Some(9),
        ..Group::new("sip:g@a.example")
    };
    let [normal, imminent_peril, emergency] = [1, 2, 3].map(|level| format!("mcpttq.{level}"));
    let core = Config {
        service_identities: vec!["sip:ptt.a.example".into()],
        digest_algorithms: vec![Algorithm::Sha256],
        max_expires: seconds(600),
        media_buffering: false,
        adhoc_calls: false,
        catch_up_speed: pipeline::control::CatchUpSpeed::from_percent(125).unwrap(),
        no_answer_timeout: seconds(20),
        emergency_time_limit: Some(seconds(5400)),
        resource_priority: ResourcePriority { normal, imminent_peril, emergency },
        location_interval: Some(seconds(15)),
        floor_timers: floor::Timers {
            t1_end_of_media: seconds(1),
            t2_stop_talking: seconds(2),
            t3_stop_talking_grace: seconds(0),
            t4_inactivity: seconds(4),
            t7_floor_idle: seconds(7),
            t8_floor_revoke: seconds(8),
            t11_end_of_media_dual: seconds(11),
            t12_stop_talking_dual: seconds(12),
            t20_floor_granted: seconds(20),
            c7_floor_idle: 70,
            c20_floor_granted: 200,
            t55_connect: seconds(55),
            t56_disconnect: seconds(56),
            c55_connect: 550,
            c56_disconnect: 560,
            revoke_limit: 5,
        },
        users: vec![user],
        groups: vec![group],
        aliases: vec![Alias {
            id: "sip:role@a.example".into(),
            users: vec!["sip:u@a.example".into(), "sip:v@b.example".into()],
            max_activations: Some(2),
            allow_takeover: true,
        }],
        pre_established_identity: "sip:ready.a.example".into(),
        private_call_limit: Some(seconds(300)),
        ..Config::new("a.example", "[2001:db8::1]:5070".parse().unwrap(), PortPlan::new(30_000, 30_099).unwrap())
    };
    assert_eq!(site.core, core);
    let marks = [site.marking.voice, site.marking.floor, site.marking.sip].map(|dscp| dscp.octet() >> 2);
    assert_eq!((marks, site.real_time), ([44, 34, 0], false));

    let dpdk = DpdkConfig { cores: 2, ..DpdkConfig::new(vec!["--no-pci".into()], 48) };
    let dpdk = DpdkConfig { router: "2001:db8::2".parse().ok(), vlan: Some(9), tap: "ptt0".into(), mtu: 1400, ..dpdk };
    assert_eq!((site.fast_path.driver, site.max_tcp_connections), (Driver::Dpdk(dpdk), 7));
    assert_eq!((site.state_dir, site.control_socket), ("/var/lib/a".into(), folder.path("run/a.sock")));
}

#[test]
fn the_fuzzers_seed_is_a_site_and_its_findings_are_sites_or_mistakes() {
    assert_eq!(Site::load(&repository("tests/fuzz/seeds/site.toml")).unwrap().core.patches.len(), 1);
    for finding in std::fs::read_dir(repository("tests/fuzz/findings/site")).into_iter().flatten() {
        let said = Site::load(&finding.unwrap().path()).err().map(|problem| problem.to_string());
        assert!(!said.as_ref().is_some_and(|said| said.contains('\n')), "{said:?}");
    }
}
