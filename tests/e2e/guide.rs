//! Runs a guide's commands as they are written.
//!
//! Only `systemctl` is stood in for, since a test has no systemd.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::process::{Background, run, talkgate};

/// The commands under one heading. A test that leaves one out fails.
pub(crate) struct Section(pub(crate) VecDeque<&'static str>);

pub(crate) fn blocks(guide: &'static str, heading: &str, language: &str) -> impl Iterator<Item = &'static str> {
    let section = guide.split("\n#").find(|it| it.lines().next().unwrap().ends_with(heading)).expect(heading);
    let start = format!("{language}\n");
    section.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(&start))
}

impl Section {
    pub(crate) fn named(guide: &'static str, heading: &str) -> Self {
        Self(blocks(guide, heading, "sh").flat_map(str::lines).collect())
    }

    /// Runs the next command, and returns what it printed.
    #[track_caller]
    pub(crate) fn on(&mut self, vehicle: &mut Vehicle) -> String {
        vehicle.run(self.0.pop_front().expect("the guide has another command"))
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        assert!(self.0.is_empty() || std::thread::panicking(), "these were not run: {:?}", self.0);
    }
}

/// All share one working folder, which stands for the stick that carries a backup.
pub(crate) struct Vehicle {
    pub(crate) stick: PathBuf,
    pub(crate) site: PathBuf,
    daemon: Option<Background>,
}

impl Vehicle {
    pub(crate) fn new(stick: &Path, name: &str) -> Self {
        Self { stick: stick.into(), site: stick.join(name).join("site.toml"), daemon: None }
    }

    /// One program, which takes the shell's place so that a signal reaches it.
    pub(crate) fn shell(&self, line: &str) -> Command {
        self.script(&format!("exec {line}"))
    }

    fn script(&self, line: &str) -> Command {
        let path = format!("{}:{}", talkgate().parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", line]).current_dir(&self.stick);
        shell.env("PATH", path).env("TALKGATE_CONFIG", &self.site);
        shell
    }

    #[track_caller]
    pub(crate) fn run(&mut self, line: &str) -> String {
        if line.starts_with("systemctl restart talkgate") {
            if self.daemon.is_some() {
                self.run("systemctl stop talkgate");
            }
            self.run("systemctl start talkgate");
        } else if line.starts_with("systemctl start talkgate") {
            let mut daemon = Background::start(&mut self.shell("talkgate run"), self.site.with_file_name("log"));
            daemon.wait_until("it served", |_| self.shell("talkgate status").output().unwrap().status.success());
            self.daemon = Some(daemon);
        } else if line.starts_with("systemctl stop talkgate") {
            let mut daemon = self.daemon.take().unwrap();
            daemon.interrupt();
            assert!(daemon.wait().success());
        } else {
            return run(&mut self.script(line));
        }
        String::new()
    }

    pub(crate) fn json(&mut self, words: &str) -> Value {
        serde_json::from_str(&self.run(&format!("talkgate {words} --json"))).unwrap()
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, wanted: &[&str]) {
    wanted.iter().for_each(|wanted| assert!(text.contains(wanted), "{wanted:?} is not in:\n{text}"));
}
