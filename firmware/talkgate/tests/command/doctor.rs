//! `doctor`, on made-up /sys and /proc trees.

use std::{
    fs,
    os::unix::fs::symlink,
    time::{Duration, SystemTime},
};

use serde_json::Value;

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Folder, MINIMAL, assert_has},
};

const NIC: &str = "sys/bus/pci/devices/0000:03:00.0";
const POOL: &str = "sys/kernel/mm/hugepages/hugepages-2048kB";

struct Machine(Folder);

impl Machine {
    fn with_network(keys: &str) -> Self {
        Self(Folder::with_site(MINIMAL.replace("127.0.0.1", "192.0.2.1") + keys))
    }

    fn with_eal(arguments: &str) -> Self {
        Self::with_network(&format!("driver = 'dpdk'\ndpdk.eal = {:?}\n", arguments.split(' ').collect::<Vec<_>>()))
    }

    fn put(&self, path: &str, text: &str) {
        fs::create_dir_all(self.0.path(path).parent().unwrap()).unwrap();
        self.0.write(path, format!("{text}\n"));
    }

    fn link(&self, path: &str, target: &str) {
        self.put(path, "");
        fs::remove_file(self.0.path(path)).unwrap();
        symlink(format!("../../{target}"), self.0.path(path)).unwrap();
    }

    /// The first finding of a check is `VERDICT: TEXT; REMEDY`, and has `wanted` in it.
    #[track_caller]
    fn finds(&self, check: &str, wanted: &str) -> String {
        let findings: Vec<Value> = serde_json::from_str(&self.0.talkgate("doctor --root . --json").stdout).unwrap();
        let finding = findings.iter().find(|finding| finding["check"] == check).unwrap();
        let [verdict, text, remedy] =
            ["verdict", "text", "remedy"].map(|key| finding[key].as_str().unwrap_or_default());
        assert_eq!(remedy.is_empty(), ["ok", "skip"].contains(&verdict));
        let line = format!("{verdict}: {text}; {remedy}");
        assert_has(&line, wanted);
        line
    }
}

#[test]
fn a_site_is_judged_only_by_what_it_needs() {
    for machine in [Machine::with_network(""), Machine::with_eal("--no-huge --vdev=net_af_packet0,iface=lte0")] {
        for check in ["hugepages", "iommu", "nic", "certificates"] {
            machine.finds(check, "skip: ");
        }
    }
}

#[test]
fn hugepages_are_counted_against_what_dpdk_asks_for() {
    let machine = Machine::with_eal("-m 512 -a 03:00.0");
    machine.put(&format!("{POOL}/nr_hugepages"), "300");
    machine.put(&format!("{POOL}/free_hugepages"), "200");
    machine.finds("hugepages", "fail: 400 of 600 MiB are free, and DPDK needs 512; echo 356 > /sys/kernel/mm/");
    machine.put(&format!("{POOL}/free_hugepages"), "256");
    machine.finds("hugepages", "fail: no hugetlbfs");
    machine.put("run/talkgate-port/eal", "--in-memory");
    machine.finds("hugepages", "ok: ");
}

#[test]
fn a_nic_is_followed_from_absent_to_isolated() {
    let machine = Machine::with_eal("--allow=03:00.0,rxq=1");
    machine.finds("nic", "fail: there is no PCI device 0000:03:00.0");
    machine.link(&format!("{NIC}/driver"), "igb");
    machine.finds("nic", "fail: 0000:03:00.0 is bound to igb");
    machine.finds("iommu", "fail: there is none");
    machine.link(&format!("{NIC}/driver"), "uio_pci_generic");
    machine.finds("iommu", "warn: there is none");
    machine.link(&format!("{NIC}/iommu_group"), "7");
    machine.put("sys/kernel/iommu_groups/7/type", "DMA-FQ");
    machine.finds("iommu", "fail: it translates");
    machine.link(&format!("{NIC}/driver"), "vfio-pci");
    machine.finds("nic", "ok: ");
    machine.finds("iommu", "ok: 0000:03:00.0 is in group 7");
    machine.put("sys/kernel/iommu_groups/7/devices/0000:03:00.1", "");
    machine.link("sys/bus/pci/devices/0000:03:00.1/driver", "igb");
    machine.finds("iommu", "fail: 0000:03:00.0 shares group 7 with 0000:03:00.1");
}

#[test]
fn the_link_is_that_of_the_interface_with_the_address() {
    let machine = Machine::with_network("");
    machine
        .put("proc/net/fib_trie", "Local:\n  |-- 192.0.2.1\n   /32 link UNICAST\n  |-- 192.0.2.10\n   /32 host LOCAL");
    machine.finds("link", "fail: this machine does not have the address 192.0.2.1");
    machine.put("proc/net/fib_trie", "Local:\n  +-- 192.0.2.0/24 2 0 2\n     |-- 192.0.2.1\n        /32 host LOCAL");
    let routes =
        "wan0\t00000000\t0100000A\t0003\t0\t0\t0\t00000000\t0\nlte0\t000200C0\t00000000\t0001\t0\t0\t0\t00FFFFFF\t0";
    machine.put("proc/net/route", routes);
    machine.put("sys/class/net/lte0/flags", "0x1002");
    machine.finds("link", "fail: lte0 is turned off; ip link set lte0 up");
    machine.put("sys/class/net/lte0/flags", "0x1003");
    machine.put("sys/class/net/lte0/carrier", "0");
    machine.finds("link", "fail: lte0 has no carrier");
    machine.put("sys/class/net/lte0/carrier", "1");
    machine.finds("link", "ok: lte0 is up");

    machine.0.edit("site.toml", "192.0.2.1", "2001:db8::1");
    machine.put("proc/net/if_inet6", "20010db8000000000000000000000001 02 40 00 80     lte0");
    machine.finds("link", "ok: lte0 is up");
    Machine::with_eal("--vdev net_af_packet0,iface=lte1").finds("link", "fail: there is no interface lte1");
}

#[test]
fn the_clock_and_the_disk_must_outlast_a_power_cut() {
    let machine = Machine::with_network("");
    machine.finds("clock", "no hardware clock");
    machine.put("sys/class/rtc/rtc0/name", "rtc_cmos");
    machine.finds("clock", "ok: ");
    let next_year = SystemTime::now() + Duration::from_secs(365 * 24 * 3600);
    fs::File::open(machine.0.path("site.toml")).unwrap().set_modified(next_year).unwrap();
    machine.finds("clock", "before the site file was written");

    machine.put("proc/mounts", "/dev/sda2 / ext4 ro,relatime 0 0");
    machine.finds("disk", "fail: state is on /, which is read-only");
    let here = machine.0.path("").canonicalize().unwrap();
    machine.put("proc/mounts", &format!("/dev/sda2 / ext4 ro 0 0\ntmpfs {} tmpfs rw 0 0", here.display()));
    machine.finds("disk", "warn: state is in memory");
}

#[test]
fn a_certificates_end_is_the_one_that_openssl_reads() {
    let machine = Machine::with_network(TLS_FILES);
    Authority::new().enrol(&machine.0, "fire.example");
    let end = machine.0.tool("openssl x509 -in own.pem -noout -enddate -dateopt iso_8601");
    let end = end.trim().trim_start_matches("notAfter=").replace(' ', "T");
    machine.finds("certificates", &format!("warn: own.pem expires at {end}"));
    machine.0.tool("openssl x509 -in own.pem -key own.key -days 400 -out own.pem");
    machine.finds("certificates", "ok: own.pem is valid until");
    assert_has(&machine.0.talkgate("doctor --root .").stdout, "own.pem is not signed by authority.pem");
    machine.0.edit("site.toml", "authority = 'authority.pem'", "");
    machine.0.tool("openssl x509 -in own.pem -key own.key -days 0 -out own.pem");
    crate::support::eventually(|| machine.finds("certificates", "own.pem").starts_with("fail: own.pem expired at"));
}

#[test]
fn the_exit_code_says_whether_anything_failed() {
    let (folder, _) = Folder::runnable("");
    assert_eq!(folder.talkgate("doctor --root .").failure(5), "talkgate: these checks failed: daemon");
    let _daemon = folder.start();
    let said = folder.talkgate("doctor --root .").success();
    assert!(said.contains("ok    daemon") && !said.contains('\x1b'), "{said}");
    folder.talkgate("apply --confirm-within 10m").success();
    assert_has(&folder.talkgate("doctor --root .").stdout, "FAIL  alarm         site: ");
    folder.talkgate("confirm").success();
    folder.edit("site.toml", "kind", "knid");
    let outcome = folder.talkgate("doctor --root .");
    assert!(outcome.stdout.contains("ok    daemon") && outcome.stdout.contains("to mend: did you mean \"kind\"?"));
    assert_eq!(outcome.failure(5), "talkgate: these checks failed: site");
    assert_has(&folder.run("doctor --root .").stdout, "talkgate init");
}
