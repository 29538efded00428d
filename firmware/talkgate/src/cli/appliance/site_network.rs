//! `talkgate site-network`: one line for `read` in `board/scripts/port`.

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

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}
