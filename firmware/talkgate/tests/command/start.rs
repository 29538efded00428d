//! Starting, and failing to.

use std::{
    net::{TcpListener, UdpSocket},
    os::unix::fs::PermissionsExt,
};

use rustix::process::Signal;

use crate::support::{Folder, assert_has};

#[test]
fn a_daemon_that_is_not_running_is_one_line() {
    let (folder, _) = Folder::runnable("");
    for command in ["status", "users --json", "groups", "calls", "why", "locate chief"] {
        assert_has(&folder.talkgate(command).failure(3), "talkgate: the gateway is not running");
    }
}

#[test]
fn a_taken_port_is_one_line() {
    let (folder, address) = Folder::runnable("");
    let message = |protocol| {
        format!("talkgate: {protocol} port {} on {} is taken by another program", address.port(), address.ip())
    };
    let _tcp = TcpListener::bind(address).unwrap();
    assert_eq!(folder.talkgate("run").failure(1), message("TCP"));
    let _udp = UdpSocket::bind(address).unwrap();
    assert_eq!(folder.talkgate("run").failure(1), message("UDP"));
}

#[test]
fn a_missing_nic_is_one_line() {
    let dpdk =
        "driver = \"dpdk\"\ndpdk.eal = [\"--no-pci\", \"--no-huge\", \"--vdev\", \"net_af_packet0,iface=absent0\"]";
    let folder = Folder::with_site(crate::support::MINIMAL.replace("127.0.0.1", "192.0.2.1") + dpdk);
    let cause = if cfg!(feature = "dpdk") { "no network interface called \"absent0\"" } else { "has no DPDK" };
    assert_has(&folder.talkgate("run").failure(4), cause);
}

#[test]
fn a_second_daemon_is_refused_and_leaves_the_first_alone() {
    let (folder, _) = Folder::runnable("");
    let _first = folder.start();
    assert_has(&folder.talkgate("run").failure(1), "another talkgate is already running with state_dir state");

    let (other, _) = Folder::runnable(&format!("control_socket = {:?}", folder.path("state/control.sock")));
    assert_has(&other.talkgate("run").failure(1), "another program is listening on the control socket");
    folder.talkgate("status").success();
}

#[test]
fn a_killed_daemons_socket_is_replaced_even_under_a_long_path() {
    let state_dir = ["a-long-folder-name"; 12].join("/");
    let (folder, _) = Folder::runnable(&format!("state_dir = \"{state_dir}\""));
    assert_eq!(folder.start().stop(Signal::KILL), None);
    let socket = folder.path(&state_dir).join("control.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    folder.talkgate("status").failure(3);
    assert_eq!(folder.start().stop(Signal::TERM), Some(0));
}

#[test]
fn a_file_in_the_sockets_place_is_kept() {
    let (folder, _) = Folder::runnable("control_socket = \"notes.txt\"");
    folder.write("notes.txt", "precious");
    assert_has(&folder.talkgate("run").failure(1), "notes.txt is not a socket");
    assert_eq!(folder.read("notes.txt"), "precious");
}

#[test]
fn an_unusable_state_dir_is_one_line() {
    let (folder, _) = Folder::runnable("state_dir = \"site.toml/state\"");
    assert_has(&folder.talkgate("run").failure(1), "cannot use state_dir site.toml/state: Not a directory");
}

#[test]
fn run_logs_the_notes_of_check() {
    let (folder, _) = Folder::runnable("");
    folder.write("site.toml", folder.read("site.toml") + "[[user]]\nid = 'sip:guest@fire.example'");
    folder.start().stop(Signal::TERM);
    assert_has(&folder.read("log"), "sip:guest@fire.example has no password");
}

#[test]
fn bad_arguments_exit_with_2() {
    let folder = Folder::with_site("");
    for words in ["locate", "stauts -c site.toml", "bench fanout --listeners 0", "bench fanout --seconds NaN"] {
        assert_eq!(folder.run(words).code, Some(2), "{words}");
    }
}

#[test]
fn the_benchmark_reports_what_it_sent() {
    let outcome = Folder::with_site("").run("bench fanout --port null --listeners 3 --seconds 0.3 --json");
    if cfg!(feature = "dpdk") {
        let report: serde_json::Value = serde_json::from_str(&outcome.success()).unwrap();
        assert!(report["listeners"] == 3 && report["tx_pps"].as_f64() > report["rx_pps"].as_f64(), "{report}");
    } else {
        assert_has(&outcome.failure(1), "this build has no DPDK");
    }
}

#[test]
fn the_site_can_be_edited_while_its_folder_holds_the_state() {
    let (folder, _) = Folder::runnable("state_dir = \".\"");
    let _daemon = folder.start();
    folder.talkgate("user add tanker").success();
    assert_has(&folder.talkgate("apply").success(), "users 3");
}
