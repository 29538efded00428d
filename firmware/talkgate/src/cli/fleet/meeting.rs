//! Names the addresses at which vehicles on other networks are met.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use site::Site;

use super::{Change, folder};
use crate::cli::Common;

const USUAL_SIP_PORT: u16 = 5060;

pub(super) fn meet(common: &Common, typed: &str, should_forget: bool) -> Result<()> {
    let (address, folder) = (parse_address(typed)?, folder(&common.config)?);
    let (what, line) = if should_forget {
        folder.forget(address)?;
        (format!("forgot {address}"), format!("Forgot {address}. A link that is up stays, until a gateway restarts."))
    } else {
        let own = Site::load(&common.config)?.core.address;
        ensure!(address != own, "{address} is this gateway; give the other vehicle's address");
        ensure!(address.is_ipv4() == own.is_ipv4(), "{address} cannot be reached from this gateway's address, {own}");
        folder.meet(address)?;
        let port = fleet::link_port(address.port());
        let line = format!(
            "This vehicle looks for another at {address}, by UDP port {port}. `talkgate fleet` shows the link."
        );
        (format!("named {address}"), line)
    };
    Change { what, json: json!({ "address": address }), lines: vec![line], notes: Vec::new() }.announce(common)
}

pub(in crate::cli) fn parse_address(typed: &str) -> Result<SocketAddr> {
    let text = typed.trim();
    let with_usual_port = || Some((text.trim_matches(['[', ']']).parse::<IpAddr>().ok()?, USUAL_SIP_PORT).into());
    let address = text.parse().ok().or_else(with_usual_port);
    address.with_context(|| format!("{typed} is not an IP address with or without a port, such as 192.0.2.7:5060"))
}
