//! `talkgate demo console`.

use std::fs::File;

use rustix::process::Signal;

use super::Console;
use crate::support::{Daemon, Folder, assert_has, eventually};

#[test]
fn the_demo_prints_a_login_with_which_its_crew_is_heard_and_ends_on_ctrl_c() {
    let folder = Folder::with_site("");
    let mut command = folder.command("demo console");
    command.stdout(File::create(folder.path("log")).unwrap());
    let demo = Daemon::spawn(command);
    eventually(|| folder.read("log").contains("Ctrl-C"));
    let log = folder.read("log");
    let after = |label| log.split_once(label).unwrap().1.split_whitespace().next().unwrap();
    let address: std::net::SocketAddr = after("https://").trim_end_matches('/').parse().unwrap();
    assert!(address.ip().is_loopback());

    let authority = folder.read("demo-out/console-state/authority.pem");
    let mut console = Console::open(address, &authority, [after("  user"), after("  password")], None).unwrap();
    console.listen(&["fireground"]);
    let call = console.call_with("state", "connected");
    eventually(|| console.hear(&call).iter().any(|sample| sample.unsigned_abs() > 1000));

    assert_has(&folder.run("demo console").failure(1), "another demo uses this folder");
    assert_eq!(demo.stop(Signal::INT), Some(0));
}
