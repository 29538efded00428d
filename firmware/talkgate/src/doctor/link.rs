//! Whether handsets have a way to the gateway's address.

use std::net::{IpAddr, Ipv4Addr};

use site::Site;

use super::{Check, Finding, Machine, Port, Verdict};

const LINK: Check = Check("link");
pub(super) const CABLE: &str = "check the cable, and that the radio or switch at its other end has power";
const IFF_UP: u32 = 1;

pub(super) fn examine(site: &Site, machine: &Machine<'_>, port: &Port<'_>) -> Finding {
    let address = site.fast_path.address;
    match port.interface() {
        Some(name) => interface(machine, name),
        None if port.is_in_use => LINK.skip("only the gateway sees a DPDK port's link, and has an alarm if it is down"),
        None if port.is_dpdk() => LINK.skip("a DPDK port's link cannot be seen until the gateway runs on it"),
        None if address.is_loopback() => LINK.warn(
            format!("no handset can reach {address}"),
            "set address in [network] to this machine's on the handsets' network",
        ),
        None => {
            let (first, second) = (holder(machine, address), site.core.second_address.map(|it| holder(machine, it)));
            second.filter(|second| second.verdict == Verdict::Fail).unwrap_or(first)
        }
    }
}

fn holder(machine: &Machine<'_>, address: IpAddr) -> Finding {
    let (is_held, name) = match address {
        IpAddr::V4(address) => (has_ipv4(machine, address), ipv4_interface(machine, address)),
        IpAddr::V6(address) => {
            let all = machine.text("proc/net/if_inet6");
            let line = all.lines().find(|line| line.starts_with(&format!("{:032x}", address.to_bits())));
            (line.is_some(), line.and_then(|line| line.split_whitespace().last()).map(str::to_owned))
        }
    };
    match name {
        _ if !is_held => LINK.fail(
            format!("this machine does not have the address {address}"),
            "give it to the radio-side interface, or set address in [network] to one that `ip address` lists",
        ),
        Some(name) => interface(machine, &name),
        None => LINK.warn(
            format!("no interface has a route to the network of {address}"),
            "find its interface with `ip address`, and bring it up with `ip link set NAME up`",
        ),
    }
}

fn has_ipv4(machine: &Machine<'_>, address: Ipv4Addr) -> bool {
    let trie = machine.text("proc/net/fib_trie");
    let leaves = trie.split("|-- ").filter_map(|leaf| leaf.split_once('\n'));
    leaves.into_iter().any(|(key, routes)| key == address.to_string() && routes.contains("host LOCAL"))
}

/// The interface of the narrowest route that reaches the address with no router.
fn ipv4_interface(machine: &Machine<'_>, address: Ipv4Addr) -> Option<String> {
    let route = |line: &str| {
        let [name, network, router, _, _, _, _, mask] = *line.split_whitespace().collect::<Vec<_>>().first_chunk()?;
        let [network, router, mask] = [network, router, mask].map(|hex| u32::from_str_radix(hex, 16).ok());
        let fits = router? == 0 && u32::from_ne_bytes(address.octets()) & mask? == network?;
        fits.then_some((mask?.count_ones(), name.to_owned()))
    };
    machine.text("proc/net/route").lines().filter_map(route).max().map(|(_, name)| name)
}

fn interface(machine: &Machine<'_>, name: &str) -> Finding {
    let read = |file: &str| machine.text(&format!("sys/class/net/{name}/{file}"));
    match u32::from_str_radix(read("flags").trim_start_matches("0x"), 16) {
        Err(_) => {
            let all = machine.names_in("sys/class/net").join(", ");
            LINK.fail(format!("there is no interface {name}"), format!("plug it in, or name one of these: {all}"))
        }
        Ok(flags) if flags & IFF_UP == 0 => {
            LINK.fail(format!("{name} is turned off"), format!("ip link set {name} up"))
        }
        Ok(_) if read("carrier") != "1" => LINK.fail(format!("{name} has no carrier"), CABLE),
        Ok(_) if read("duplex") == "half" => LINK.warn(format!("{name} is half duplex, which delays voice"), CABLE),
        Ok(_) => LINK.ok(format!("{name} is up")),
    }
}
