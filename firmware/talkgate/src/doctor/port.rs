//! What DPDK needs of the machine, which its arguments decide.

use control::Status;
use pipeline::Driver;
use site::Site;

use super::{Check, Finding, Machine};

const HUGEPAGES: Check = Check("hugepages");
const IOMMU: Check = Check("iommu");
const NIC: Check = Check("nic");

const POOLS: &str = "sys/kernel/mm/hugepages";
const DEVICES: &str = "sys/bus/pci/devices";
/// The arguments that the service adds for the port that it chose.
const BOARD_ARGUMENTS: &str = "run/talkgate-port/eal";
const MIB_FOR_TWO_CORES: u64 = 64;
const UIO_DRIVERS: [&str; 2] = ["uio_pci_generic", "igb_uio"];
/// These share a NIC with DPDK, so it stays bound to them.
const SHARING_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];

pub(super) struct Port<'a> {
    machine: &'a Machine<'a>,
    /// None with the socket driver.
    arguments: Option<Vec<String>>,
    cores: u16,
    /// The daemon is running on DPDK.
    pub(super) is_in_use: bool,
}

impl<'a> Port<'a> {
    pub(super) fn of(site: &Site, machine: &'a Machine<'a>, status: Option<&Status>) -> Self {
        let Driver::Dpdk(dpdk) = &site.fast_path.driver else {
            return Self { machine, arguments: None, cores: 1, is_in_use: false };
        };
        let mut arguments = dpdk.eal.clone();
        arguments.extend(machine.text(BOARD_ARGUMENTS).split_whitespace().map(str::to_owned));
        let is_in_use = status.is_some_and(|status| status.driver == "dpdk");
        Self { machine, arguments: Some(arguments), cores: dpdk.cores, is_in_use }
    }

    pub(super) fn is_dpdk(&self) -> bool {
        self.arguments.is_some()
    }

    fn has(&self, flag: &str) -> bool {
        self.arguments.iter().flatten().any(|argument| argument == flag)
    }

    /// Every value of an option, written as `-a X`, `-aX`, `--allow X` or `--allow=X`.
    fn values(&self, option: &str) -> Vec<&str> {
        let all = self.arguments.as_deref().unwrap_or_default();
        let value = |place: usize| match all[place].strip_prefix(option)? {
            "" => all.get(place + 1).map(String::as_str),
            rest if option.starts_with("--") => rest.strip_prefix('='),
            rest => Some(rest),
        };
        (0..all.len()).filter_map(value).collect()
    }

    /// The kernel's interface under a virtual port.
    pub(super) fn interface(&self) -> Option<&str> {
        let on_a_nic = self.values("--vdev").into_iter().filter(|device| !device.starts_with("net_tap"));
        on_a_nic.flat_map(|device| device.split(',')).find_map(|option| option.strip_prefix("iface="))
    }

    /// Why no PCI device matters, if none does.
    fn without_pci(&self) -> Option<&'static str> {
        let is_virtual = self.has("--no-pci") || (!self.values("--vdev").is_empty() && self.named_devices().is_empty());
        match self.is_dpdk() {
            true => is_virtual.then_some("the DPDK port is not a PCI device"),
            false => Some("the socket driver leaves the NIC to the kernel"),
        }
    }

    fn named_devices(&self) -> Vec<String> {
        let address = |value: &str| {
            let address = value.split(',').next().unwrap_or_default().to_lowercase();
            if address.matches(':').count() == 1 { format!("0000:{address}") } else { address }
        };
        ["-a", "--allow"].into_iter().flat_map(|option| self.values(option)).map(address).collect()
    }

    fn driver_of(&self, device: &str) -> String {
        self.machine.link(&format!("{DEVICES}/{device}/driver")).unwrap_or("no driver".to_owned())
    }

    fn is_bound(&self, device: &str) -> bool {
        UIO_DRIVERS.iter().chain(&SHARING_DRIVERS).chain(&["vfio-pci"]).any(|&driver| driver == self.driver_of(device))
    }

    /// The devices that the arguments name, or else the first network device that DPDK can take or could be given.
    fn devices(&self) -> Vec<String> {
        let named = self.named_devices();
        let mut found = self.machine.names_in(DEVICES);
        found.retain(|device| self.machine.text(&format!("{DEVICES}/{device}/class")).starts_with("0x02"));
        found.sort_by_key(|device| !self.is_bound(device));
        found.truncate(1);
        if named.is_empty() { found } else { named }
    }

    pub(super) fn hugepages(&self) -> Finding {
        if !self.is_dpdk() || self.has("--no-huge") {
            return HUGEPAGES.skip(if self.is_dpdk() { "DPDK has --no-huge" } else { "the socket driver needs none" });
        }
        let asked = ["-m", "--socket-mem"].into_iter().filter_map(|option| self.values(option).pop());
        let asked: u64 =
            asked.flat_map(|list| list.split(',')).filter_map(|it| it.parse::<u32>().ok()).map(u64::from).sum();
        let needed = asked.max(MIB_FOR_TWO_CORES * u64::from(self.cores.div_ceil(2)));
        let mib = |count: &str| {
            let of_pool = |pool: &String| {
                let size: u64 = pool.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
                Some(size * self.machine.text(&format!("{POOLS}/{pool}/{count}")).parse::<u64>().ok()? / 1024)
            };
            self.machine.names_in(POOLS).iter().filter_map(of_pool).sum::<u64>()
        };
        let (total, free) = (mib("nr_hugepages"), mib("free_hugepages"));
        let text = format!("{free} of {total} MiB are free, and DPDK needs {needed}");
        // A running gateway has taken its share already.
        if !self.is_in_use && free < needed {
            let reserved = self.machine.text(&format!("{POOLS}/hugepages-2048kB/nr_hugepages")).parse().unwrap_or(0);
            let pages = reserved + (needed - free).div_ceil(2);
            return HUGEPAGES.fail(text, format!("echo {pages} > /{POOLS}/hugepages-2048kB/nr_hugepages"));
        }
        if !self.has("--in-memory") && !self.machine.mounts().iter().any(|mount| mount.kind == "hugetlbfs") {
            let remedy = "mount -t hugetlbfs none /dev/hugepages, or add \"--in-memory\" to eal";
            return HUGEPAGES.fail("no hugetlbfs is mounted", remedy);
        }
        HUGEPAGES.ok(text)
    }

    pub(super) fn binding(&self) -> Vec<Finding> {
        if let Some(reason) = self.without_pci() {
            return vec![NIC.skip(reason)];
        }
        let judge = |device: &String| match self.driver_of(device) {
            _ if !self.machine.has(&format!("{DEVICES}/{device}")) => {
                NIC.fail(format!("there is no PCI device {device}"), "correct -a in eal; `lspci -D` lists the devices")
            }
            driver if self.is_bound(device) => NIC.ok(format!("{device} is bound to {driver}")),
            driver => NIC.fail(
                format!("{device} is bound to {driver}, so DPDK cannot take it"),
                format!("if your SSH does not run over it: modprobe vfio-pci; dpdk-devbind.py -b vfio-pci {device}"),
            ),
        };
        match self.devices().as_slice() {
            [] => vec![NIC.fail("there is no PCI network device", "use an af_packet port, or driver = \"socket\"")],
            devices => devices.iter().map(judge).collect(),
        }
    }

    pub(super) fn iommu(&self) -> Vec<Finding> {
        if let Some(reason) = self.without_pci() {
            return vec![IOMMU.skip(reason)];
        }
        let mut devices = self.devices();
        devices.retain(|device| self.machine.has(&format!("{DEVICES}/{device}")));
        devices.iter().map(|device| self.isolation(device)).collect()
    }

    fn isolation(&self, device: &str) -> Finding {
        const TURN_ON: &str = "turn on VT-d, AMD-Vi or the SMMU in the firmware, and boot with intel_iommu=on iommu=pt";
        let driver = self.driver_of(device);
        if SHARING_DRIVERS.contains(&driver.as_str()) {
            return IOMMU.skip(format!("{driver} needs none"));
        }
        let group = self.machine.link(&format!("{DEVICES}/{device}/iommu_group"));
        let is_real =
            |group: &String| self.machine.text(&format!("sys/kernel/iommu_groups/{group}/name")) != "vfio-noiommu";
        let is_uio = UIO_DRIVERS.contains(&driver.as_str());
        let Some(group) = group.filter(is_real) else {
            return match is_uio || self.machine.text("sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y" {
                true => IOMMU.warn(format!("there is none, so {device} can write to any memory"), TURN_ON),
                false => IOMMU.fail(format!("there is none, and vfio-pci needs one for {device}"), TURN_ON),
            };
        };
        let folder = format!("sys/kernel/iommu_groups/{group}");
        if is_uio && self.machine.text(&format!("{folder}/type")).starts_with("DMA") {
            let text = format!("it translates for {device}, which {driver} cannot work with");
            return IOMMU.fail(text, format!("dpdk-devbind.py -b vfio-pci {device}, or boot with iommu=pt"));
        }
        let harmless = ["vfio-pci", "pci-stub", "pcieport", "no driver"];
        let is_in_the_way = |other: &String| other != device && !harmless.contains(&self.driver_of(other).as_str());
        match self.machine.names_in(&format!("{folder}/devices")).into_iter().find(is_in_the_way).filter(|_| !is_uio) {
            Some(other) => IOMMU.fail(
                format!("{device} shares group {group} with {other}, which the kernel drives"),
                format!("bind {other} to vfio-pci too, move the NIC to another slot, or use an af_packet port"),
            ),
            None => IOMMU.ok(format!("{device} is in group {group}")),
        }
    }
}
