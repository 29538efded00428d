//! Checks the settings, and brings up DPDK, its port and the tap.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};

use dpdk::kernel::{SharedInterface, Tap, interface_exists, interface_with_address};
use dpdk::{Eal, Port, Receiver, Transmitter};
use rustix::thread::{CapabilitySet, capabilities};
use wire::ethernet::{self, Mac};

use super::{Cores, PortDevice, PortDriver};
use crate::config::{Config, DpdkConfig, MAX_CORES, Options, OwnAddress};
use crate::error::StartError;
use crate::frames::{Interface, MAX_MTU};
use crate::host::Host;
use crate::queue::CoreEnd;
use crate::stage::is_unicast;
use crate::thread::{FastPath, spawn_cores};

/// A locally administered address, for a port that has none.
pub(crate) const VIRTUAL_MAC: Mac = [0x02, 0x74, 0x67, 0, 0, 1];

pub(crate) fn refused(error: dpdk::Error) -> StartError {
    StartError::Dpdk(error.to_string())
}

/// Starts a port that needs neither root nor hugepages.
pub(crate) fn open_virtual<const N: usize>(device: &str) -> Result<([Receiver; N], [Transmitter; N]), StartError> {
    Ok(Port::open(virtual_eal(device, 1)?, false).map_err(refused)?.1)
}

pub(crate) fn virtual_eal(device: &str, cores: u16) -> Result<Eal, StartError> {
    let megabytes = (96 + 32 * cores).to_string();
    let arguments = ["--no-pci", "--no-huge", "-m", &megabytes, "--no-shconf", "--vdev", device].map(String::from);
    Eal::with_cores(&arguments, cores).map_err(refused)
}

pub(crate) fn start(
    config: &Config,
    settings: &DpdkConfig,
    Options { marking, second_address }: Options,
) -> Result<(FastPath, CoreEnd), StartError> {
    let &DpdkConfig { prefix_len, router, vlan, mtu, cores, .. } = settings;
    let mut interface = Interface {
        prefix_len,
        router,
        vlan,
        mtu: mtu.into(),
        marking,
        second_address,
        ..Interface::flat(config.address, VIRTUAL_MAC)
    };
    check_settings(&interface, &settings.tap).map_err(StartError::BadSetting)?;
    check_cores(cores)?;
    check_machine(&interface, settings)?;
    let (ports, settings) = (config.ports, settings.clone());
    let host = Host::new(config.sip_port).map_err(StartError::system("create a pair of sockets"))?;
    let for_drivers = host.clone();
    let (fast_path, core) = spawn_cores(config.sip_port, ports, cores, move |first, others, stopper| {
        let eal = Eal::with_cores(&settings.eal, cores).map_err(refused)?;
        let addresses: Vec<_> = interface.addresses().map(|own| own.address).collect();
        let (port, queues) = Port::open_for_cores(eal, addresses.iter().any(IpAddr::is_ipv6)).map_err(refused)?;
        if ethernet::is_unicast(port.mac()) {
            interface.mac = port.mac();
        }
        interface.mtu = port.mtu().map_or(mtu, |own| own.clamp(least_mtu(&interface), mtu)).into();
        interface.finishes_checksums = port.finishes_checksums();
        interface.fed_by_kernel = port.is_fed_by_kernel();
        let shared = port.shared_interface().map(|index| SharedInterface::take(index, &addresses, queues.len()));
        let shared = shared.transpose().map_err(StartError::system("take over the port's interface"))?;
        let (mut shared, tap) = (shared.into_iter().flatten(), create_tap(&settings, &interface)?);
        let mut drivers = PortDriver::several(queues, interface, ports, first, &others);
        for driver in &mut drivers {
            (driver.shared, driver.egress.link.host) = (shared.next(), Some(for_drivers.clone()));
            driver.egress.link.tap = Some(tap.try_clone().map_err(StartError::system("share the tap"))?);
        }
        let device = PortDevice::new(port.clone()).with_tap(tap, (least_mtu(&interface), mtu));
        Ok(Cores::launch(port, drivers, others, stopper)?.with_device(device))
    })?;
    Ok((fast_path.with_host(host), core))
}

pub(crate) fn check_cores(cores: u16) -> Result<(), StartError> {
    let refusal = || StartError::BadSetting(format!("cores is {cores}, but must be from 1 to {MAX_CORES}"));
    (1..=MAX_CORES).contains(&cores).then_some(()).ok_or_else(refusal)
}

fn least_mtu(interface: &Interface) -> u16 {
    if interface.addresses().all(|own| own.address.is_ipv4()) { 576 } else { 1280 }
}

fn check_address(own: OwnAddress) -> Result<(), String> {
    let OwnAddress { address, prefix_len, router } = own;
    let bits = if address.is_ipv4() { 32 } else { 128 };
    let is_host = |address: IpAddr| is_unicast(SocketAddr::new(address, 1)) && !address.is_loopback();
    if !is_host(address) {
        Err(format!("{address} cannot be the address of a DPDK port: give the gateway's address on that network"))
    } else if prefix_len > bits {
        Err(format!("prefix_len is {prefix_len}, but {address} has only {bits} bits"))
    } else if let Some(router) = router.filter(|&ip| !is_host(ip) || ip == address || !own.is_on_link(ip)) {
        Err(format!("the router {router} is not another host on {address}/{prefix_len}"))
    } else {
        Ok(())
    }
}

fn check_settings(interface: &Interface, tap: &str) -> Result<(), String> {
    interface.addresses().try_for_each(check_address)?;
    let (mtu, least_mtu) = (interface.mtu, usize::from(least_mtu(interface)));
    let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if !(least_mtu..=MAX_MTU).contains(&mtu) {
        Err(format!("mtu is {mtu}, but must be from {least_mtu} to {MAX_MTU}"))
    } else if let Some(vlan) = interface.vlan.filter(|vlan| !(1..=4094).contains(vlan)) {
        Err(format!("vlan is {vlan}, but must be from 1 to 4094"))
    } else if !(1..=15).contains(&tap.len()) || !tap.bytes().all(is_name) {
        Err(format!("the tap's name {tap:?} must be 1 to 15 letters, digits, dots, dashes or underscores"))
    } else {
        Ok(())
    }
}

/// Finds the usual mistakes before DPDK does, because it words them badly.
fn check_machine(interface: &Interface, settings: &DpdkConfig) -> Result<(), StartError> {
    let on_interfaces =
        settings.eal.iter().filter(|device| device.contains("_af_packet") || device.contains("_af_xdp"));
    let mut names = on_interfaces.flat_map(|device| device.split(',')).filter_map(|part| part.strip_prefix("iface="));
    if let Some(name) = names.find(|name| !interface_exists(name)) {
        return Err(StartError::NoSuchInterface(name.into()));
    }
    if capabilities(None).is_ok_and(|sets| !sets.effective.contains(CapabilitySet::NET_ADMIN)) {
        return Err(StartError::TapForbidden(settings.tap.clone()));
    }
    if interface_exists(&settings.tap) {
        return Err(StartError::TapExists(settings.tap.clone()));
    }
    interface.addresses().try_for_each(|OwnAddress { address, .. }| {
        let holder = interface_with_address(|_, other| other == address);
        holder.map_or(Ok(()), |interface| Err(StartError::AddressInUse { address, interface }))
    })
}

fn create_tap(settings: &DpdkConfig, interface: &Interface) -> Result<Tap, StartError> {
    let tap = Tap::create(&settings.tap, interface.mac, settings.mtu).map_err(|cause| match cause.kind() {
        ErrorKind::PermissionDenied => StartError::TapForbidden(settings.tap.clone()),
        _ => StartError::System { action: "create the tap through /dev/net/tun", cause },
    })?;
    for OwnAddress { address, prefix_len, router } in interface.addresses() {
        tap.add_address(address, prefix_len).map_err(StartError::system("give the tap its address"))?;
        if let Some(router) = router {
            tap.add_default_route(router).map_err(StartError::system("add the route through the router"))?;
        }
    }
    Ok(tap)
}
