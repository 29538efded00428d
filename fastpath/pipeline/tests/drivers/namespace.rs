//! Gives a test network namespaces of its own.

use std::fs::File;
use std::io::Read;
use std::os::fd::AsFd;
use std::process::{Child, Command, Stdio};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::isolation::rerun;

pub(crate) fn in_own_network(body: impl FnOnce()) {
    let works = |launcher: &&[&str]| {
        let probe = Command::new("env").args(*launcher).args(["ip", "tuntap", "add", "probe", "mode", "tap"]).output();
        probe.is_ok_and(|output| output.status.success())
    };
    let launchers: [&[&str]; 2] = [&["unshare", "--net"], &["unshare", "--map-root-user", "--net"]];
    match launchers.into_iter().find(works) {
        Some(launcher) => rerun(launcher, body),
        None => prerequisites::skip("cannot make a tap in a network namespace"),
    }
}

/// Runs a command in the calling thread's namespace, and returns its output.
pub(crate) fn run(line: &str) -> String {
    let output = Command::new("env").args(line.split_whitespace()).output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{line}: {stdout}{}", String::from_utf8_lossy(&output.stderr));
    stdout.into()
}

/// A second network namespace, held open by a process that ends when its input does.
pub(crate) struct Namespace(Child);

impl Namespace {
    pub(crate) fn new() -> Self {
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", "echo; exec cat"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut holder = command.spawn().unwrap();
        holder.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        Self(holder)
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }

    /// Sockets made inside stay in the namespace.
    pub(crate) fn enter<T: Send>(&self, body: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/proc/{}/ns/net", self.id())).unwrap();
        let inside = || {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            body()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        self.0.wait().unwrap();
    }
}
