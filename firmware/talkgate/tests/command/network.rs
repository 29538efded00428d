//! What the daemon asks of the machine and the network, and what it says when they lose packets.

use std::net::UdpSocket;

use rustix::process::Signal;

use crate::{
    handset::Handset,
    support::{Folder, assert_documented, assert_has, eventually},
};

#[test]
fn packets_that_a_stall_lost_are_counted_and_raise_an_alarm() {
    const SENT: u64 = 1000;
    let (folder, address) = Folder::runnable("");
    let daemon = folder.start();
    let (status, sender) = (folder.json("status"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_documented(&status["port"]);
    daemon.signal(Signal::STOP);
    eventually(|| folder.tool(&format!("ps -L -o state= -p {}", status["pid"])).split_whitespace().all(|it| it == "T"));
    (0..SENT).for_each(|_| _ = sender.send_to(&[0; 30_000], address).unwrap());
    daemon.signal(Signal::CONT);

    eventually(|| {
        let status = folder.json("status");
        let [seen, lost] = ["drop_not_sip", "receive_overflow"].map(|name| status["fast_path"][name].as_u64().unwrap());
        seen + lost == SENT && status["alarms"][0]["kind"] == "port"
    });
    assert_has(&folder.talkgate("why").success(), "a socket had no room");
    eventually(|| folder.read("log").contains("a socket had no room"));
}

#[test]
fn sip_over_tcp_has_the_dscp_of_the_site_file() {
    let (folder, address) = Folder::runnable("");
    folder.edit("site.toml", "[network]", "[network]\ndscp.signalling = 26");
    let _daemon = folder.start();
    let mut chief = Handset::tcp(address, "chief");
    assert_eq!(chief.register("hunter2"), 200);
    assert_has(&folder.tool(&format!("ss -Htn --tos src {address}")), &format!("tos:{:#x}", 26 << 2));
}

#[test]
fn only_the_threads_that_a_press_passes_through_are_real_time_and_only_if_wanted() {
    if !std::process::Command::new("chrt").args(["--fifo", "12", "true"]).status().is_ok_and(|it| it.success()) {
        return prerequisites::skip("no real-time priority");
    }
    for (wanted, expected) in [(true, &["fast-path 11", "main 10", "priority-guard 12"][..]), (false, &[])] {
        let (folder, _) = Folder::runnable("");
        folder.edit("site.toml", "[network]", &format!("[network]\nreal_time = {wanted}"));
        let _daemon = folder.start();
        let status = folder.json("status");
        assert_eq!(status["real_time"], wanted);
        // A debug build's start can keep the core busy for long enough to cost it a window.
        eventually(|| {
            let pid = status["pid"].to_string();
            let threads = folder.tool(&format!("ps -L -o tid=,comm=,rtprio= -p {pid}"));
            // An emulator gives the main thread its own name.
            let threads = threads.lines().map(|line| match &line.split_whitespace().collect::<Vec<_>>()[..] {
                [tid, .., priority] if *tid == pid => format!("main {priority}"),
                words => words[1..].join(" "),
            });
            let mut real_time: Vec<_> = threads.filter(|thread| !thread.ends_with('-')).collect();
            real_time.sort();
            real_time == expected
        });
    }
}
