//! Sets up the handset from the flags, the environment and the site file, in that order.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs, UdpSocket},
    path::Path,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use control::{Request, Status, full_id};
use handset::{Call, Config, ResourcePriority, Transport, Uri};
use mcptt::config::GroupKind;
use pipeline::Driver;
use site::{Site, edit::password, identity};

use super::RadioCheck;

const SIP_PORT: u16 = 5060;
/// Short, so that a check that is killed is soon forgotten.
const REGISTRATION: Duration = Duration::from_secs(120);

pub(super) struct Provision {
    pub(super) config: Config,
    pub(super) call: Call,
}

impl Provision {
    pub(super) fn of(check: &RadioCheck, site_file: &Path) -> Result<Self> {
        let (site, gateway) = match &check.gateway {
            Some(gateway) => (Site::load(site_file).ok(), resolve(gateway)?),
            None => {
                let file = site_file.display();
                ensure!(site_file.exists(), "there is no {file}; name the site file with -c, or use --gateway");
                Site::load(site_file)
                    .map(|site| (site.core.address, site))
                    .map(|(address, site)| (Some(site), address))?
            }
        };
        site.iter().try_for_each(|site| refuse_own_dpdk_port(site, gateway))?;
        let core = site.as_ref().map(|site| &site.core);
        ensure!(core.is_some() || check.user.contains('@'), "with no site file, write the user as NAME@DOMAIN");
        let id = uri(&full_id(&check.user, core.map_or("", |core| &core.domain)))?;
        let domain = core.map_or(id.host(), |core| &core.domain).to_owned();
        let user = core.and_then(|core| core.users.iter().find(|user| identity(&user.id) == id.identity()));
        let group_id = uri(&full_id(&check.group, &domain))?;
        let group = core.and_then(|core| core.groups.iter().find(|group| identity(&group.id) == group_id.identity()));

        let given = std::env::var("TALKGATE_PASSWORD").ok().filter(|password| !password.is_empty());
        let given = if check.password_stdin { Some(password::from_stdin()?) } else { given };
        let password = given.or_else(|| Some(user?.password.clone()?.0)).with_context(|| {
            let file = site_file.display();
            format!("{file} gives no password for {id}; check the name, or if it has a hash use --password-stdin or TALKGATE_PASSWORD")
        })?;
        let mut config = Config { registration: REGISTRATION, ..Config::new(id, password, gateway) };
        if let Some(sip) = check.sip.as_ref().or(user.map(|user| &user.sip)) {
            config.sip_identity = uri(&full_id(sip, &domain))?;
        }
        let service = check.service.as_ref().or(core.and_then(|core| core.service_identities.first()));
        config.service_identity = service.map(|service| uri(&full_id(service, &domain))).transpose()?;
        config.transport = if check.tcp { Transport::Tcp } else { Transport::Udp };
        if let Some(core) = core {
            let mcptt::config::ResourcePriority { normal, imminent_peril, emergency } = core.resource_priority.clone();
            config.resource_priority = ResourcePriority { normal, imminent_peril, emergency };
        }
        let is_chat = check.chat || group.is_some_and(|group| group.kind == GroupKind::Chat);
        let called = group.map_or_else(|| group_id.to_string(), |group| group.id.clone());
        Ok(Self { config, call: if is_chat { Call::chat(called) } else { Call::prearranged(called) } })
    }
}

fn uri(text: &str) -> Result<Uri> {
    text.parse().map_err(|_| anyhow!("{text} is not a SIP URI"))
}

fn resolve(gateway: &str) -> Result<SocketAddr> {
    let found = match gateway.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => return Ok((address, SIP_PORT).into()),
        Err(_) if gateway.contains(':') => gateway.to_socket_addrs(),
        Err(_) => (gateway, SIP_PORT).to_socket_addrs(),
    };
    let first = found.with_context(|| format!("cannot find the gateway {gateway}"))?.next();
    first.with_context(|| format!("{gateway} has no address"))
}

/// The tap has the gateway's address, so the kernel keeps what is sent to it, and the fast path never sees it.
fn refuse_own_dpdk_port(site: &Site, gateway: SocketAddr) -> Result<()> {
    let is_here = gateway == site.core.address && UdpSocket::bind((gateway.ip(), 0)).is_ok();
    let has_fallen_back =
        || control::ask(&site.control_socket, &Request::Status).is_ok_and(|it: Status| it.driver == "socket");
    ensure!(
        !is_here || site.fast_path.driver == Driver::Socket || has_fallen_back(),
        "DPDK has this gateway's UDP ports, so no program on the gateway itself can reach them; run radio-check on \
         another machine of the handsets' network, with --gateway {gateway}"
    );
    Ok(())
}
