//! Two gateways, each in a network namespace of its own. The test's namespace holds the handsets of both, and routes
//! between the gateways as their backhaul.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;

use handset::{Config, Runner};
use serde_json::Value;
use tempfile::TempDir;

use crate::gateway::{Driver, PASSWORD};
use crate::process::{Background, PATIENCE, command, eventually, run, talkgate};

#[derive(Clone, Copy)]
pub(crate) struct Agency {
    pub(crate) name: &'static str,
    group: &'static str,
    users: [&'static str; 2],
    network: [u8; 3],
}

const COUNTY: Agency =
    Agency { name: "county", group: "fireground", users: ["engine", "tanker"], network: [192, 0, 2] };
const CITY: Agency = Agency { name: "city", group: "attack", users: ["truck", "rescue"], network: [198, 51, 100] };

const GATEWAY_HOST: u8 = 1;
/// The test's end of a veth, which is the gateway's router and the handsets' address.
const ROUTER_HOST: u8 = 254;

impl Agency {
    fn id(self, name: &str) -> String {
        format!("sip:{name}@{}.example", self.name)
    }

    pub(crate) fn group(self) -> String {
        self.id(self.group)
    }

    fn host(self, number: u8) -> IpAddr {
        let [a, b, c] = self.network;
        [a, b, c, number].into()
    }

    pub(crate) fn gateway(self) -> IpAddr {
        self.host(GATEWAY_HOST)
    }

    /// T1 keeps its default, because it is what frees the floor of a talker who is cut off.
    fn site(self, driver: Driver, peer: Self) -> String {
        let driver = if driver == Driver::Dpdk { "dpdk" } else { "socket" };
        let members = self.users.map(|user| self.id(user));
        let users = members.each_ref().map(|id| format!("[[user]]\nid = '{id}'\npassword = '{PASSWORD}'\n")).concat();
        let (name, group, address, router) = (self.name, self.group(), self.gateway(), self.host(ROUTER_HOST));
        format!(
            "[gateway]\ncongestion_delay = '1m'\ndomain = '{name}.example'\n\
             [network]\ndriver = '{driver}'\naddress = '{address}'\nmedia_ports = [20000, 20099]\n\
             [network.dpdk]\nrouter = '{router}'\n\
             eal = ['--no-pci', '--no-huge', '-m', '128', '--no-shconf', '--vdev', 'net_af_packet0,iface=g0']\n\
             [floor]\nt2_stop_talking = '5m'\nt4_inactivity = '5m'\n\
             {users}[[group]]\nid = '{group}'\nmembers = {members:?}\n\
             [[peer]]\ndomain = '{}.example'\naddress = '{}'\nmutual_aid = 'untrusted'\n",
            peer.name,
            peer.gateway()
        )
    }
}

pub(crate) struct Member {
    pub(crate) id: String,
    pub(crate) handset: Runner,
}

pub(crate) struct Vehicle {
    pub(crate) agency: Agency,
    /// Registered, and affiliated to the agency's group.
    pub(crate) crew: [Member; 2],
    _daemon: Background,
    folder: TempDir,
}

impl Vehicle {
    fn start(agency: Agency, driver: Driver, peer: Agency) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("site.toml"), agency.site(driver, peer)).unwrap();
        let (name, address, router) = (agency.name, agency.gateway(), agency.host(ROUTER_HOST));
        let mut setup = format!("ip link add g0 up type veth peer name {name} netns {}", std::process::id());
        if driver == Driver::Socket {
            setup += &format!("; ip address add {address}/24 dev g0; ip route add default via {router}");
        }
        let mut launch = command("unshare --net sh -ec");
        launch.arg(format!("{setup}; exec \"$0\" run -c site.toml")).arg(talkgate()).current_dir(&folder);
        let mut daemon = Background::start(&mut launch, folder.path().join(format!("{name}.log")));
        daemon.wait_until("the gateway answered", |_| cli(&folder, "status").output().unwrap().status.success());
        run(&mut command(&format!("ip address add {router}/24 dev {name}")));
        run(&mut command(&format!("ip link set {name} up")));

        let crew = agency.users.map(|user| {
            let id = agency.id(user);
            let config = Config::new(id.parse().unwrap(), PASSWORD, SocketAddr::new(address, 5060));
            let handset = Runner::start(config, router).unwrap();
            handset.join(&[&agency.group()], PATIENCE).unwrap();
            Member { id, handset }
        });
        Self { agency, crew, _daemon: daemon, folder }
    }

    /// What `talkgate WORDS --json` prints.
    #[track_caller]
    pub(crate) fn talkgate(&self, words: &str) -> Value {
        serde_json::from_str(&run(&mut cli(&self.folder, words))).unwrap()
    }

    pub(crate) fn own_call(&self) -> Value {
        let calls = self.talkgate("calls");
        let own = calls.as_array().unwrap().iter().find(|call| call["group"] == self.agency.group());
        own.expect("the group has a call").clone()
    }

    #[track_caller]
    pub(crate) fn wait_for_link(&self, state: &str) {
        eventually(&format!("the link was {state}"), || self.talkgate("peers")[0]["link"] == state);
    }
}

fn cli(folder: &TempDir, words: &str) -> Command {
    let mut cli = Command::new(talkgate());
    cli.args(words.split(' ')).args(["--json", "-c"]).arg(folder.path().join("site.toml"));
    cli
}

pub(crate) struct Incident {
    pub(crate) county: Vehicle,
    pub(crate) city: Vehicle,
}

impl Incident {
    /// Call it in [`crate::process::in_own_network`].
    pub(crate) fn start(county: Driver, city: Driver) -> Self {
        run(&mut command("sysctl -w net.ipv4.ip_forward=1"));
        let incident = Self { county: Vehicle::start(COUNTY, county, CITY), city: Vehicle::start(CITY, city, COUNTY) };
        for (vehicle, driver) in incident.vehicles().into_iter().zip([county, city]) {
            assert_eq!(vehicle.talkgate("status")["driver"] == "dpdk", driver == Driver::Dpdk);
            vehicle.wait_for_link("up");
        }
        incident
    }

    pub(crate) fn vehicles(&self) -> [&Vehicle; 2] {
        [&self.county, &self.city]
    }

    /// Records what passes between the gateways, until it is dropped.
    pub(crate) fn capture_backhaul(&self) -> (Background, PathBuf) {
        let file = self.county.folder.path().join("backhaul.pcap");
        let mut dumpcap = command(&format!("dumpcap -q -P -i {} -f", COUNTY.name));
        dumpcap.arg(format!("ip host {}", CITY.gateway())).arg("-w").arg(&file);
        let mut capture = Background::start(&mut dumpcap, file.with_extension("log"));
        capture.wait_until("the capture began", |capture| capture.log().contains("File: "));
        (capture, file)
    }
}

/// Only the gateways' packets to each other are forwarded, so the handsets keep their own gateways.
pub(crate) fn cut_backhaul() {
    run(command("nft").arg("table inet cut { chain backhaul { type filter hook forward priority 0; policy drop; }; }"));
}

/// A firewall that has only the SIP port open.
pub(crate) fn block_media() {
    let chain = "chain backhaul { type filter hook forward priority 0; udp dport != 5060 drop; }";
    run(command("nft").arg(format!("table inet cut {{ {chain}; }}")));
}

pub(crate) fn repair_backhaul() {
    run(&mut command("nft delete table inet cut"));
}
