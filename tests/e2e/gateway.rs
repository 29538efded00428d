//! The daemon in a network namespace of its own, at the other end of a veth from the test's; or on loopback.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;

use handset::{Config, Runner};
use serde_json::Value;
use tempfile::TempDir;

use crate::process::{Background, PATIENCE, command, free_port, run, talkgate};

pub(crate) const DOMAIN: &str = "fire.example";
pub(crate) const GROUP: &str = "sip:fireground@fire.example";
pub(crate) const PASSWORD: &str = "secret";
/// The handsets' end of the veth.
pub(crate) const INTERFACE: &str = "h0";

const USERS: [&str; 3] = ["chief", "ladder", "pump"];

pub(crate) fn id(user: &str) -> String {
    format!("sip:{user}@{DOMAIN}")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Driver {
    Dpdk,
    Socket,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
    /// The gateway has a second address, and only the chief uses IPv4.
    Both,
}

impl Family {
    pub(crate) fn host(self, number: u8) -> IpAddr {
        match self {
            Self::V4 => [192, 0, 2, number].into(),
            Self::Both if number <= 11 => Self::V4.host(number),
            Self::V6 | Self::Both => [0x2001, 0xdb8, 0, 0, 0, 0, 0, number.into()].into(),
        }
    }

    pub(crate) fn add_address(self, address: IpAddr, interface: &str) -> String {
        let prefix = if address.is_ipv4() { "24" } else { "64 nodad" };
        format!("ip address add {address}/{prefix} dev {interface}")
    }
}

pub(crate) struct Gateway {
    pub(crate) address: SocketAddr,
    pub(crate) daemon: Background,
    hosts: [IpAddr; USERS.len()],
    folder: TempDir,
}

impl Gateway {
    /// Call it in [`crate::process::in_own_network`]. `keys` go into the site file's `[gateway]`.
    pub(crate) fn start(driver: Driver, family: Family, keys: &str) -> Self {
        Self::on_cores(1, driver, family, keys)
    }

    pub(crate) fn on_cores(cores: u16, driver: Driver, family: Family, keys: &str) -> Self {
        let (folder, address) = (tempfile::tempdir().unwrap(), SocketAddr::new(family.host(1), 5060));
        let second = (family == Family::Both).then(|| Family::V6.host(1));
        let network = second.map(|second| format!("second_address = '{second}'\n")).unwrap_or_default();
        let site = site(driver, cores, address, keys).replace("[network]\n", &format!("[network]\n{network}"));
        std::fs::write(folder.path().join("site.toml"), site).unwrap();

        let veth = format!("ip link add g0 up type veth peer name {INTERFACE} netns {}", std::process::id());
        let own = [address.ip()].into_iter().chain(second).filter(|_| driver == Driver::Socket);
        let own_address = own.fold(":".to_owned(), |script, own| script + "; " + &family.add_address(own, "g0"));
        let mut launch = command("unshare --net sh -ec");
        launch.arg(format!("{veth}; {own_address}; exec \"$0\" run -c site.toml")).arg(talkgate());
        let gateway = Self::launch(&mut launch, folder, address, [11, 12, 13].map(|number| family.host(number)));

        run(&mut command("ip link set lo up"));
        run(&mut command(&format!("ip link set {INTERFACE} up")));
        for user in USERS {
            run(&mut command(&family.add_address(gateway.host_of(user), INTERFACE)));
        }
        gateway.ping();
        gateway
    }

    /// With the socket driver, in a random part of 127.0.0.0/8. It needs no privilege, so its tests are never skipped.
    pub(crate) fn on_loopback(keys: &str) -> Self {
        let [second, third, ..] = RandomState::new().hash_one(()).to_be_bytes();
        let host = |number| IpAddr::from([127, second.max(1), third, number]);
        let (folder, address) = (tempfile::tempdir().unwrap(), free_port(host(1)));
        std::fs::write(folder.path().join("site.toml"), site(Driver::Socket, 1, address, keys)).unwrap();
        Self::launch(Command::new(talkgate()).args(["run", "-c", "site.toml"]), folder, address, [11, 12, 13].map(host))
    }

    fn launch(launch: &mut Command, folder: TempDir, address: SocketAddr, hosts: [IpAddr; USERS.len()]) -> Self {
        let mut daemon = Background::start(launch.current_dir(&folder), folder.path().join("talkgate.log"));
        daemon.wait_until("the gateway answered", |_| query(&folder, "status").output().unwrap().status.success());
        Self { address, daemon, hosts, folder }
    }

    /// The address that a user's handset has in the test's namespace.
    pub(crate) fn host_of(&self, user: &str) -> IpAddr {
        self.hosts[USERS.iter().position(|known| *known == user).unwrap()]
    }

    /// A soft handset that has registered and affiliated.
    pub(crate) fn handset(&self, user: &str, change: impl FnOnce(&mut Config)) -> Runner {
        let is_at_second_address = self.host_of(user).is_ipv4() != self.address.is_ipv4();
        let own = if is_at_second_address { Family::V6.host(1) } else { self.address.ip() };
        let mut config = Config::new(id(user).parse().unwrap(), PASSWORD, SocketAddr::new(own, self.address.port()));
        config.floor_retry = PATIENCE / 10;
        change(&mut config);
        let handset = Runner::start(config, self.host_of(user)).unwrap();
        handset.join(&[GROUP], PATIENCE).unwrap();
        handset
    }

    #[track_caller]
    pub(crate) fn ping(&self) {
        run(&mut command(&format!("ping -n -c 2 -i 0.2 -w {} {}", PATIENCE.as_secs(), self.address.ip())));
    }

    /// Records the veth in the file `veth.pcap` until it is dropped.
    pub(crate) fn capture(&self) -> Background {
        let mut dumpcap = command(&format!("dumpcap -q -P -i {INTERFACE} -w"));
        let mut capture = Background::start(dumpcap.arg(self.path("veth.pcap")), self.path("dumpcap.log"));
        capture.wait_until("the capture began", |capture| capture.log().contains("File: "));
        capture
    }

    /// What `talkgate WHAT --json` prints.
    pub(crate) fn ask(&self, what: &str) -> Value {
        serde_json::from_str(&run(&mut query(&self.folder, what))).unwrap()
    }

    /// A place for a test's file.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn query(folder: &TempDir, what: &str) -> Command {
    let mut query = Command::new(talkgate());
    query.current_dir(folder).args(what.split(' ')).args(["-c", "site.toml", "--json"]);
    query
}

/// Floor timers are long, so that a stalled machine does not take the floor from a talker.
/// The legs start anywhere and wrap round. There are 24, so that three in a row are always on three different cores.
fn site(driver: Driver, cores: u16, address: SocketAddr, keys: &str) -> String {
    let (address, port) = (address.ip(), address.port());
    let driver = if driver == Driver::Dpdk { "dpdk" } else { "socket" };
    let users = USERS.map(|user| format!("[[user]]\nid = '{}'\npassword = '{PASSWORD}'\n", id(user))).concat();
    let members = USERS.map(id);
    format!(
        "[gateway]\ncongestion_delay = '1m'\ndomain = '{DOMAIN}'\n{keys}\n\
         [network]\ndriver = '{driver}'\naddress = '{address}'\nsip_port = {port}\nmedia_ports = [20000, 20095]\n\
         [network.dpdk]\ncores = {cores}\n\
         eal = ['--no-pci', '--no-huge', '-m', '128', '--no-shconf', '--vdev', 'net_af_packet0,iface=g0,qpairs={cores}']\n\
         [floor]\nt1_end_of_media = '5m'\nt2_stop_talking = '5m'\nt4_inactivity = '5m'\nrevoke_limit = 1000\n\
         {users}[[group]]\nid = '{GROUP}'\nmembers = {members:?}\n"
    )
}
