//! `talkgate site-network`, `site-second-address` and `site-web-ports`: one line each, for the scripts in `board/scripts`.

use std::path::Path;

use anyhow::Result;
use control::terminal::{printable, show};
use pipeline::{DpdkConfig, Driver};
use site::Site;

/// Prints `DRIVER ADDRESS/PREFIX ROUTER VLAN MTU CORES EAL...`, with `-` for no router or VLAN.
pub(super) fn print(site: &Path) -> Result<()> {
    let (config, DpdkConfig { eal, prefix_len, router, vlan, mtu, cores, .. }) = Site::network(site)?;
    let driver = if config.driver == Driver::Socket { "socket" } else { "dpdk" };
    let (address, router, vlan, eal) = (config.address, or_dash(router), or_dash(vlan), printable(&eal.join(" ")));
    show(false, &(), |()| format!("{driver} {address}/{prefix_len} {router} {vlan} {mtu} {cores} {eal}\n"))
}

/// Prints `ADDRESS/PREFIX ROUTER`, with `-` for none.
pub(super) fn print_second_address(site: &Path) -> Result<()> {
    let second = Site::second_address(site)?;
    let address = or_dash(second.map(|own| format!("{}/{}", own.address, own.prefix_len)));
    show(false, &(), |()| format!("{address} {}\n", or_dash(second.and_then(|own| own.router))))
}

/// Prints the ports that `[web]` opens.
pub(super) fn print_web_ports(site: &Path) -> Result<()> {
    let addresses = Site::load(site)?.web.into_iter().flat_map(|web| [Some(web.address), web.dns]).flatten();
    let ports: Vec<_> = addresses.map(|address| address.port().to_string()).collect();
    show(false, &(), |()| ports.join(" ") + "\n")
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}
