//! The console in real Chromium. The stories are in firmware/console/tests, and this gives them their handsets.

mod radios;

use std::{
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Command, Stdio},
};

use crate::support::{Folder, Outcome, repository};

const PROGRAM: &str = env!("CARGO_BIN_EXE_talkgate");

fn is_ready(project: &Path) -> bool {
    if !["node", "chromium", "certutil", "python3"].into_iter().all(prerequisites::has) {
        return false;
    }
    let page = Path::new(PROGRAM).with_file_name("../share/talkgate/console/index.html");
    if !page.exists() || !project.join("node_modules/playwright-core").exists() {
        prerequisites::skip("the console is not built: run `make console`");
        return false;
    }
    audio::Codec::load().map_err(prerequisites::skip).is_ok()
}

fn play(story: &str) {
    let project = repository("firmware/console");
    if !is_ready(&project) {
        return;
    }
    let script = format!("node_modules/.cache/talkgate/{story}.mjs");
    let mut bundler = Command::new(project.join("node_modules/.bin/esbuild"));
    bundler.args(["tests/main.ts", "--bundle", "--format=esm", "--platform=node", "--packages=external"]);
    bundler.args(["--sourcemap", "--log-level=warning", &format!("--outfile={script}")]);
    Outcome::from(bundler.current_dir(&project).output().unwrap()).success();

    let (folder, sip) = Folder::runnable("");
    let mut node = Command::new("node");
    node.args(["--enable-source-maps", &script, story, PROGRAM]).arg(folder.path("")).arg(sip.ip().to_string());
    let errors = std::fs::File::create(folder.path("errors")).unwrap();
    let mut node =
        node.current_dir(&project).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(errors).spawn().unwrap();
    let (mut answers, orders) = (node.stdin.take().unwrap(), BufReader::new(node.stdout.take().unwrap()));
    let mut radios = radios::Radios::default();
    for order in orders.lines() {
        let answer = radios.obey(&serde_json::from_str(&order.unwrap()).unwrap());
        // A script that has failed says why below.
        let _ = answers.write_all(format!("{answer}\n").as_bytes());
    }
    assert!(node.wait().unwrap().success(), "{}", folder.read("errors"));
}

#[test]
fn an_officer_signs_in_hears_talks_calls_and_carries_on_across_a_restart() {
    play("talking");
}

#[test]
fn maydays_take_over_the_screen_and_are_answered_replayed_and_exported() {
    play("mayday");
}

#[test]
fn an_officer_evacuates_writes_calls_the_roll_patches_cuts_off_and_shuts_out() {
    play("commanding");
}

#[test]
fn two_thousand_users_a_hostile_name_and_each_kind_of_map_are_shown() {
    play("crowd");
}
