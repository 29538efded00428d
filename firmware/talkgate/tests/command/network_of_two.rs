//! Two gateways, each in a network namespace of its own, whose cables end at a switch in a third. Multicast stays in it.

use std::{
    io::Read,
    process::{Child, Command, Stdio},
};

use crate::support::{CREW, Daemon, Folder, eventually};

/// A process that holds a namespace until its input closes.
struct Namespace(Child);

impl Namespace {
    fn hold(mut unshare: Command) -> Option<Self> {
        let holder = unshare.args(["sh", "-c", "echo; exec cat"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut namespace = Self(holder.ok()?);
        namespace.0.stdout.as_mut()?.read_exact(&mut [0]).ok().map(|()| namespace)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--target", &self.0.id().to_string(), "--user", "--net", "--preserve-credentials", program]);
        command
    }

    fn ip(&self, words: &str) {
        assert!(self.command("ip").args(words.split(' ')).status().unwrap().success(), "ip {words}");
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

pub(crate) struct NetworkOfTwo {
    switch: Namespace,
    hosts: [Namespace; 2],
    pub(crate) sites: [Folder; 2],
}

impl NetworkOfTwo {
    /// The gateways are at 192.0.2.1 and 192.0.2.2. Their interfaces are up, but the switch passes nothing yet.
    pub(crate) fn new(domains: [&str; 2]) -> Option<Self> {
        let mut unshare = Command::new("unshare");
        unshare.args(["--map-root-user", "--net"]);
        let Some(switch) = Namespace::hold(unshare) else {
            prerequisites::skip("cannot make a network namespace");
            return None;
        };
        switch.ip("link add switch up type bridge");
        let hosts = [1, 2].map(|number| {
            let mut unshare = switch.command("unshare");
            unshare.arg("--net");
            let host = Namespace::hold(unshare).unwrap();
            switch.ip(&format!("link add port{number} up type veth peer name cable netns {}", host.0.id()));
            host.ip(&format!("address add 192.0.2.{number}/24 dev cable"));
            ["cable", "lo"].iter().for_each(|name| host.ip(&format!("link set {name} up")));
            host
        });
        let sites = [1, 2].map(|number| {
            let network = format!("address = \"192.0.2.{number}\"\nmedia_ports = [20000, 20099]");
            let site = format!("[gateway]\ndomain = \"fire.example\"\n[network]\n{network}\n{CREW}");
            Folder::with_site(site.replace("fire.example", domains[number - 1]))
        });
        Some(Self { switch, hosts, sites })
    }

    /// Neither gateway's interface sees an event.
    pub(crate) fn connect(&self) {
        ["port1", "port2"].iter().for_each(|port| self.switch.ip(&format!("link set {port} master switch")));
    }

    /// `talkgate WORDS -c site.toml`, in that gateway's namespace.
    pub(crate) fn command(&self, place: usize, words: &str) -> Command {
        let mut command = self.hosts[place].command(env!("CARGO_BIN_EXE_talkgate"));
        command.current_dir(self.sites[place].path(".")).args(words.split(' ')).args(["-c", "site.toml"]);
        command.stdin(Stdio::null());
        command
    }

    pub(crate) fn start(&self, place: usize) -> Daemon {
        let mut run = self.command(place, "run");
        run.stderr(std::fs::File::create(self.sites[place].path("log")).unwrap());
        let daemon = Daemon::spawn(run);
        eventually(|| self.sites[place].talkgate("status").code == Some(0));
        daemon
    }
}
