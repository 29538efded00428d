//! `[network]`, its tables and `[metrics]`.

use std::net::{IpAddr, SocketAddr};

use pipeline::{Config, DpdkConfig, Driver, Dscp, MAX_CORES, Marking, OwnAddress, control::PortPlan};

use super::{Result, keys, table::Table, value::Value};

/// The fast path's configuration, and the most TCP connections.
pub(super) fn read(root: &Table<'_>) -> Result<(Config, usize)> {
    let table = root.table(&keys::NETWORK)?;
    let address = table.require("address")?.ip_address()?;
    let (sip_port, ports) = ports(&table)?;
    let dpdk = dpdk(&table, address)?;
    let uses_dpdk = table.get("driver").map_or(Ok(false), |it| it.choice(&[("socket", false), ("dpdk", true)]))?;
    let driver = if uses_dpdk { Driver::Dpdk(dpdk) } else { Driver::Socket };
    let max_tcp_connections = table.get("max_tcp_connections").map_or(Ok(4096), |it| it.number(0..=65_536))?;
    Ok((Config { address, sip_port, ports, driver }, max_tcp_connections))
}

/// `[network.dpdk]`, whichever the driver is.
pub(super) fn link(root: &Table<'_>, address: IpAddr) -> Result<DpdkConfig> {
    dpdk(&root.table(&keys::NETWORK)?, address)
}

pub(super) fn second_address(root: &Table<'_>, first: IpAddr) -> Result<Option<OwnAddress>> {
    let table = root.table(&keys::NETWORK)?;
    let (dpdk, [prefix_key, router_key]) = (table.table(&keys::DPDK)?, ["second_prefix_len", "second_router"]);
    let Some(value) = table.get("second_address") else {
        let Some(stray) = dpdk.get(prefix_key).or(dpdk.get(router_key)) else { return Ok(None) };
        return Err(stray.problem("there is no second address").suggest("add second_address to [network]"));
    };
    let address = value.ip_address()?;
    if address.is_ipv4() == first.is_ipv4() {
        let wanted = if first.is_ipv4() { "an IPv6 address" } else { "an IPv4 address" };
        return Err(value.is_not(wanted).suggest(format!("it is for handsets that cannot reach {first}")));
    }
    own_address(&dpdk, address, [prefix_key, router_key]).map(Some)
}

fn own_address(table: &Table<'_>, address: IpAddr, [prefix_key, router_key]: [&'static str; 2]) -> Result<OwnAddress> {
    let (prefix_len, bits) = if address.is_ipv4() { (24, 32) } else { (64, 128) };
    let mut own = OwnAddress::new(address, prefix_len);
    table.set(prefix_key, &mut own.prefix_len, |value| value.number(1..=bits))?;
    table.set_some(router_key, &mut own.router, |value| match value.ip_address()? {
        router if router.is_ipv4() == address.is_ipv4() && router != address => Ok(router),
        _ => Err(value.is_not(&format!("a neighbour of {address}")).suggest("use another address on the same link")),
    })?;
    Ok(own)
}

pub(super) fn marking(root: &Table<'_>) -> Result<Marking> {
    let (table, mut marking) = (root.table(&keys::NETWORK)?.table(&keys::DSCP)?, Marking::default());
    for (key, field) in
        [("voice", &mut marking.voice), ("floor_control", &mut marking.floor), ("signalling", &mut marking.sip)]
    {
        let default = *field;
        table.set(key, field, |value| Ok(Dscp::new(value.number(0..=Dscp::MAX)?).unwrap_or(default)))?;
    }
    Ok(marking)
}

pub(super) fn real_time(root: &Table<'_>) -> Result<bool> {
    root.table(&keys::NETWORK)?.get("real_time").map_or(Ok(true), |it| it.flag())
}

/// Where metrics are served. Unlike the gateway's own address, this may be all of the machine's.
pub(super) fn metrics(
    root: &Table<'_>,
    core: &mcptt::config::Config,
    tls_port: Option<u16>,
) -> Result<Option<SocketAddr>> {
    let Some(value) = root.table(&keys::METRICS)?.get("listen") else { return Ok(None) };
    let listen = value.text()?.parse::<SocketAddr>().ok().filter(|address| address.port() != 0);
    let listen =
        listen.ok_or_else(|| value.is_not("an IP address with a port").suggest("write it like \"127.0.0.1:9464\""))?;
    let shares_address = listen.ip().is_unspecified() || core.addresses().any(|own| own == listen.ip());
    if shares_address && [Some(core.address.port()), tls_port].contains(&Some(listen.port())) {
        return Err(value
            .problem(format!("SIP already listens on port {}", listen.port()))
            .suggest("use another port"));
    }
    Ok(Some(listen))
}

fn ports(table: &Table<'_>) -> Result<(u16, PortPlan)> {
    let port = |value: &Value<'_>| value.number(1..=u16::MAX);
    let sip_port = table.get("sip_port").as_ref().map_or(Ok(5060), port)?;
    let media = table.get("media_ports").map_or(Ok(vec![20_000, 59_999]), |list| list.list(port))?;
    let problem =
        |key, cause| table.get(key).or(table.get("media_ports")).map_or(table.problem(&cause), |it| it.problem(cause));

    let Some((first, last, plan)) = media.as_array().and_then(|&[a, b]| Some((a, b, PortPlan::new(a, b)?))) else {
        let cause =
            format!("media_ports is not a range that holds the {} ports of one call leg", PortPlan::PORTS_PER_LEG);
        return Err(problem("media_ports", cause).suggest("write it like [20000, 59999]"));
    };
    if (first..=last).contains(&sip_port) {
        let cause = format!("sip_port {sip_port} is inside media_ports, which is {first} to {last}");
        return Err(problem("sip_port", cause).suggest("move one of them"));
    }
    Ok((sip_port, plan))
}

fn dpdk(network: &Table<'_>, address: IpAddr) -> Result<DpdkConfig> {
    let table = network.table(&keys::DPDK)?;
    let least_mtu = if address.is_ipv4() && network.get("second_address").is_none() { 576 } else { 1280 };
    let OwnAddress { prefix_len, router, .. } = own_address(&table, address, ["prefix_len", "router"])?;
    let mut config = DpdkConfig { router, ..DpdkConfig::new(Vec::new(), prefix_len) };
    table.set("eal", &mut config.eal, |list| list.list(Value::string))?;
    table.set_some("vlan", &mut config.vlan, |value| value.number(1..=4094))?;
    table.set("mtu", &mut config.mtu, |value| value.number(least_mtu..=1500))?;
    table.set("cores", &mut config.cores, |value| value.number(1..=MAX_CORES))?;
    table.set("tap", &mut config.tap, |value| match value.text()? {
        name if name.len() <= 15 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) => {
            value.string()
        }
        _ => Err(value.is_not("an interface name").suggest("use up to 15 letters, digits, \"-\" and \"_\"")),
    })?;
    Ok(config)
}
