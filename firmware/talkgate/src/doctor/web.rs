//! Whether a handset can find the gateway by its names, and will accept its certificate.

use std::{
    net::{IpAddr, ToSocketAddrs},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use mcptt::config::Right;
use site::{Site, Tls, Web};
use web::console::HOW_TO_ADD;

use super::{Check, Finding, certificates::dates};

const WEB: Check = Check("web");
const NAMES: Check = Check("names");
const CERTIFICATE: Check = Check("https");
const CONSOLE: Check = Check("console");
const MAP: Check = Check("map");
/// With no backhaul, a resolver may take a minute to give up.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) fn examine(site: &Site, is_running: bool) -> Vec<Finding> {
    let Some(web) = &site.web else { return vec![WEB.skip("the site has no [web]")] };
    let mut findings = vec![WEB.ok(format!("handsets are told to sign in at {}", web.origin()))];
    findings.extend(names(web, is_running));
    match &web.certificate {
        Some(tls) => findings.extend(given_certificate(web, tls)),
        None => findings.push(own_certificate(site)),
    }
    findings.push(console(site, web));
    findings.extend(web.map.as_deref().map(|path| match web::console::describe_map(path) {
        Ok(text) => MAP.ok(text),
        Err(error) => MAP.warn(format!("{error:#}"), "set `map` in [web] to a whole PMTiles or MBTiles file"),
    }));
    findings
}

/// A site where nobody has a right to it has no need of it.
fn console(site: &Site, web: &Web) -> Finding {
    let is_wanted = site.core.users.iter().any(|user| Right::OF_CONSOLE.iter().any(|&right| user.rights.allows(right)));
    match web::console::find_files(web) {
        Ok(folder) if is_wanted => CONSOLE.ok(format!("{}/ serves the console in {}", web.origin(), folder.display())),
        Ok(_) => CONSOLE.skip("nobody may use the console; add console-watch or console-dispatch to a user's allow"),
        Err(places) => {
            let places: Vec<_> = places.iter().map(|place| place.display().to_string()).collect();
            let text = format!("the console is not in {}", places.join(" or "));
            match is_wanted || web.console.is_some() {
                true => CONSOLE.warn(text, HOW_TO_ADD),
                false => CONSOLE.skip(format!("{text}; to add it, {HOW_TO_ADD}")),
            }
        }
    }
}

fn names(web: &Web, is_running: bool) -> Vec<Finding> {
    let own = web.address.ip();
    match web.dns {
        _ if web.names.is_empty() => vec![NAMES.skip(format!("[web] has no names, so handsets use {own}"))],
        Some(_) if !is_running => vec![NAMES.skip("the gateway answers for them once it runs")],
        Some(server) => {
            let by = Instant::now() + PATIENCE;
            let judge = |name: &String| match web::dns::look_up(server, name, by) {
                Ok(found) if !found.contains(&own) => {
                    NAMES.fail(format!("{server} does not give {own} for {name}"), "`talkgate reload`")
                }
                Ok(_) if server.port() != 53 => NAMES.warn(
                    format!("the gateway answers for {name} at {server}, and handsets ask only at port 53"),
                    "take dns_port out of [web], or have the router forward these names to it",
                ),
                Ok(_) => NAMES.ok(format!("the gateway answers for {name}; DHCP must name {own} as the DNS server")),
                Err(error) => NAMES.fail(
                    format!("{server} does not answer for {name}: {error}"),
                    "see whether another program has that port; `dns` takes a restart",
                ),
            };
            web.names.iter().map(judge).collect()
        }
        None => web.names.iter().zip(resolve(&web.names)).map(|(name, found)| resolved(name, &found, own)).collect(),
    }
}

/// By this machine's resolver, all at once.
fn resolve(names: &[String]) -> Vec<Vec<IpAddr>> {
    let ask = |name: &String| {
        let ((reply, replied), name) = (mpsc::channel(), name.clone());
        thread::spawn(move || {
            reply.send((name, 0).to_socket_addrs().into_iter().flatten().map(|it| it.ip()).collect())
        });
        replied
    };
    let (asked, by): (Vec<_>, _) = (names.iter().map(ask).collect(), Instant::now() + PATIENCE);
    asked.iter().map(|it| it.recv_timeout(by.saturating_duration_since(Instant::now())).unwrap_or_default()).collect()
}

fn resolved(name: &str, found: &[IpAddr], own: IpAddr) -> Finding {
    const REMEDY: &str = "set dns = true in [web], or put the name in the DNS server that handsets use";
    match found.first() {
        _ if found.contains(&own) => NAMES.ok(format!("{name} is {own} here; it must be so with no backhaul too")),
        Some(other) => NAMES.warn(format!("{name} is {other} here, and the gateway is {own}"), REMEDY),
        None => NAMES.warn(format!("{name} cannot be resolved here"), REMEDY),
    }
}

fn given_certificate(web: &Web, tls: &Tls) -> Vec<Finding> {
    let paths = tls.paths();
    let chain = Tls::certificates_in(paths[0], Some(paths[1])).unwrap_or_default();
    let file = paths[0].display().to_string();
    let hosts = std::iter::once(web.host()).chain(web.names.iter().skip(1).cloned());
    let lacking = hosts.filter(|host| chain.first().is_none_or(|own| Tls::require_name(own, host).is_err()));
    let misnamed = lacking.map(|host| {
        let remedy = "have it issued for that name too, or list in `names` only those that it has";
        CERTIFICATE.fail(format!("{file} does not name {host}"), remedy)
    });
    let dated = chain.iter().map(|it| Finding { check: CERTIFICATE.0, ..dates(&file, it, true) });
    misnamed.chain(dated).collect()
}

fn own_certificate(site: &Site) -> Finding {
    let authority = secrets::read(&site.state_dir).map(|secrets| web::authority_in(&secrets));
    match authority.map(|pem| web::enrolment::Authority::sha256_of(&pem?)) {
        Ok(Some(sha256)) => CERTIFICATE.ok(format!(
            "the gateway makes and renews its certificate; handsets must trust {}, whose SHA-256 is {sha256}",
            site.state_dir.join(web::AUTHORITY_FILE).display(),
        )),
        Ok(None) => CERTIFICATE.skip("the gateway makes its authority when it starts"),
        Err(error) => CERTIFICATE.fail(format!("{error:#}"), "try with sudo; if the file is damaged, restore a backup"),
    }
}
