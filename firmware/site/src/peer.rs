//! `[[peer]]` and `[sip_core]`: the servers that the gateway calls and believes.

use std::net::SocketAddr;

use mcptt::config::{Config, MAX_PEERS, MutualAid, Peer, Service};
use sip::{Flow, Transport};

use super::{Result, Tls, keys, table::Table, value::Value};

const TRANSPORTS: &[(&str, Transport)] = &[("udp", Transport::Udp), ("tcp", Transport::Tcp), ("tls", Transport::Tls)];
const MUTUAL_AID: &[(&str, MutualAid)] =
    &[("none", MutualAid::None), ("untrusted", MutualAid::Untrusted), ("trusted", MutualAid::Trusted)];

/// A peer or the SIP core, as the daemon connects to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    pub flow: Flow,
    /// What its certificate must name.
    pub domain: String,
}

/// Fills in `core`'s peers and SIP core, and returns them all.
pub(super) fn read_all(root: &Table<'_>, core: &mut Config, tls: Option<&Tls>) -> Result<Vec<Server>> {
    let (mut servers, tls_port) = (Vec::new(), tls.map(|tls| tls.port));
    for table in root.tables(&keys::PEER, MAX_PEERS)? {
        let peer = read(&table, core, tls_port)?;
        servers.push(Server { flow: peer.flow, domain: peer.domain.clone() });
        core.peers.push(peer);
    }
    if root.get(keys::SIP_CORE.key).is_some() {
        let table = root.table(&keys::SIP_CORE)?;
        let flow = flow(&table, core.address, tls_port)?;
        let domain = table.get("domain").map_or(Ok(core.domain.as_str()), |value| value.domain())?;
        servers.push(Server { flow, domain: domain.to_owned() });
        core.sip_core = Some(flow);
    }
    let is_pinned = |server: &Server| tls.is_some_and(|tls| tls.fingerprint_of(&server.domain).is_some());
    if servers.iter().any(|server| server.flow.transport == Transport::Tls && !is_pinned(server)) {
        root.table(&keys::TLS)?.require("authority")?;
    }
    Ok(servers)
}

fn read(table: &Table<'_>, core: &Config, tls_port: Option<u16>) -> Result<Peer> {
    let named = table.require("domain")?;
    let domain = named.domain()?;
    if domain.eq_ignore_ascii_case(&core.domain) {
        let cause = format!("\"{domain}\" is this gateway's own domain");
        return Err(named.problem(cause).suggest("give each gateway a domain of its own"));
    }
    if core.peers.iter().any(|other| other.domain.eq_ignore_ascii_case(domain)) {
        let cause = format!("duplicate: \"{domain}\" is already another peer's domain");
        return Err(named.problem(cause).suggest("change or remove one of the two"));
    }
    let mut peer = Peer::new(domain, flow(table, core.address, tls_port)?);
    refuse_lookalike(&table.require("address")?, peer.flow, &core.peers)?;
    if let Some(fingerprint) = table.get("fingerprint").filter(|_| peer.flow.transport != Transport::Tls) {
        let problem = fingerprint.problem("a fingerprint proves nothing unless transport is \"tls\"");
        return Err(problem.suggest("use TLS, or take the fingerprint out"));
    }
    table.set("mutual_aid", &mut peer.mutual_aid, |value| value.choice(MUTUAL_AID))?;
    table.set("allow_ambient_listening", &mut peer.allow_ambient_listening, Value::flag)?;
    table.set_some("services", &mut peer.services, |list| list.list(|item| item.choice(Service::ALL)))?;
    table.set("probe", &mut peer.probe, Value::flag)?;
    table.set("controlling_identity", &mut peer.controlling_identity, Value::owned_uri)?;
    table.set("terminating_identity", &mut peer.terminating_identity, Value::owned_uri)?;
    Ok(peer)
}

/// A request is a peer's by where it comes from, and a connection comes from any port.
fn refuse_lookalike(address: &Value<'_>, flow: Flow, others: &[Peer]) -> Result<()> {
    for Peer { domain, flow: other, .. } in others {
        if other.remote == flow.remote {
            let cause = format!("duplicate: {} is already the address of {domain}", flow.remote);
            return Err(address.problem(cause).suggest("change or remove one of the two"));
        }
        let (host, transport) = (flow.remote.ip(), flow.transport);
        if other.remote.ip() == host && other.transport == transport && transport != Transport::Udp {
            let cause = format!("{domain} is also at {host}, so their {transport} connections cannot be told apart");
            return Err(address.problem(cause).suggest("give each peer an IP address of its own"));
        }
    }
    Ok(())
}

fn flow(table: &Table<'_>, own: SocketAddr, tls_port: Option<u16>) -> Result<Flow> {
    let transport = table.get("transport").map_or(Ok(Transport::Udp), |value| value.choice(TRANSPORTS))?;
    let (usual_port, own_port) = if transport == Transport::Tls { (5061, tls_port) } else { (5060, Some(own.port())) };
    let Some(own_port) = own_port else {
        let problem = table.require("transport")?.problem("transport is \"tls\", and the site has no [tls]");
        return Err(problem.suggest("add [tls] with certificate, key and authority, which `talkgate peer` does with --certificate, --key and --authority"));
    };
    let address = table.require("address")?;
    let remote = address.socket_address(usual_port)?;
    if remote.is_ipv4() != own.is_ipv4() {
        let family = if own.is_ipv4() { "IPv4" } else { "IPv6" };
        let problem = address.is_not(&format!("an {family} address like this gateway's {}", own.ip()));
        return Err(problem.suggest(format!("use its {family} address")));
    }
    if (remote.ip(), remote.port()) == (own.ip(), own_port) {
        return Err(address
            .problem(format!("{remote} is this gateway's own address"))
            .suggest("use the other server's"));
    }
    Ok(Flow { remote, transport })
}
