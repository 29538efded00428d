//! `[web]` and its clients.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use mcptt::config::Config;

use super::{Problem, Result, Tls, keys, table::Table, tls, value::Value};

const MAX_NAMES: usize = 16;
const MAX_CLIENTS: usize = 64;
const MAX_REDIRECTS: usize = 16;
/// The client that is known without being listed, and its redirect.
const STOCK_CLIENT: (&str, &str) = ("mcptt_client", "mcptt://organization_mcptt/cb");

/// What the gateway serves over HTTPS, and where.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Web {
    pub address: SocketAddr,
    /// It has the same ports.
    pub second_address: Option<IpAddr>,
    /// In lower case. Handsets are told the first, or the address if there is none.
    pub names: Vec<String>,
    /// The operator's own. Without one, the gateway makes a certificate.
    pub certificate: Option<Tls>,
    /// Where questions about the names are answered.
    pub dns: Option<SocketAddr>,
    pub clients: Vec<WebClient>,
    /// Of an access token. It is long, since some apps present their first one for as long as they run.
    pub token_lifetime: Duration,
    /// The folder of the console's files, if it is not in a usual place.
    pub console: Option<PathBuf>,
    /// A PMTiles or MBTiles file. It is not opened here, since a bad map must not keep a gateway from starting.
    pub map: Option<PathBuf>,
}

/// An app that may sign users in.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WebClient {
    pub id: String,
    pub redirects: Vec<String>,
}

impl Web {
    /// That of a refresh token too.
    pub const LONGEST_TOKEN_LIFETIME: Duration = Duration::from_secs(180 * 86_400);

    /// What handsets are told, such as `https://192.0.2.1:8443`.
    pub fn origin(&self) -> String {
        self.origin_at(&self.host())
    }

    /// The same for a client that has asked for `host`, if that is one of the gateway's names or its address.
    pub fn origin_for(&self, host: &str) -> Option<String> {
        let host = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
        match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => self.addresses().any(|own| own == address).then(|| self.origin_at(&as_host(address))),
            Err(_) => self.names.contains(&host).then(|| self.origin_at(&host)),
        }
    }

    /// The host of [`Self::origin`].
    pub fn host(&self) -> String {
        self.names.first().cloned().unwrap_or_else(|| as_host(self.address.ip()))
    }

    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        [self.address.ip()].into_iter().chain(self.second_address)
    }

    fn origin_at(&self, host: &str) -> String {
        match self.address.port() {
            443 => format!("https://{host}"),
            port => format!("https://{host}:{port}"),
        }
    }

    /// The first setting that differs and that a reload cannot change.
    pub fn restart_needed(old: Option<&Self>, new: Option<&Self>) -> Option<&'static str> {
        match (old, new) {
            (None, None) => None,
            (Some(old), Some(new)) if old.address.port() != new.address.port() => Some("web.port"),
            (Some(old), Some(new)) => {
                (old.dns.map(|it| it.port()) != new.dns.map(|it| it.port())).then_some("web.dns or web.dns_port")
            }
            _ => Some("[web]"),
        }
    }
}

fn as_host(address: IpAddr) -> String {
    match address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => format!("[{address}]"),
    }
}

pub(super) fn read(
    root: &Table<'_>,
    core: &Config,
    tls: Option<&Tls>,
    metrics: Option<SocketAddr>,
    notes: &mut Vec<Problem>,
) -> Result<Option<Web>> {
    if root.get(keys::WEB.key).is_none() {
        return Ok(None);
    }
    let table = root.table(&keys::WEB)?;
    let metrics = metrics.filter(|it| it.ip().is_unspecified() || core.addresses().any(|own| own == it.ip()));
    let taken = [
        (Some(core.address.port()), "sip_port"),
        (tls.map(|tls| tls.port), "[tls]"),
        (metrics.map(|it| it.port()), "[metrics]"),
    ];
    let port = port(&table, "port", 443, &taken)?;
    let names = table.get("names").map_or(Ok(Vec::new()), |list| list.items_up_to(MAX_NAMES, "names"))?;
    let mut web = Web {
        address: SocketAddr::new(core.address.ip(), port),
        second_address: core.second_address,
        names: names.iter().map(name).collect::<Result<_>>()?,
        certificate: None,
        dns: dns(&table, core, !names.is_empty())?,
        clients: clients(&table)?,
        token_lifetime: Duration::from_secs(30 * 86_400),
        console: table.get("console").map(|it| it.path()).transpose()?,
        map: table.get("map").map(|it| it.path()).transpose()?,
    };
    table.set("token_lifetime", &mut web.token_lifetime, |value| {
        value.duration_within(Duration::from_secs(1), Web::LONGEST_TOKEN_LIFETIME)
    })?;
    if table.get("certificate").or(table.get("key")).is_some() {
        web.certificate = Some(tls::read_for_web(&table, port, &web.host(), notes)?);
    }
    Ok(Some(web))
}

/// `taken` has the ports that are in use already, each with its setting.
/// Those of an outside identity server, which then takes the place of the gateway's own.
pub(super) fn outside_endpoints(root: &Table<'_>, core: &Config) -> Result<Option<(String, String)>> {
    let table = root.table(&keys::WEB)?;
    let Some(given) = table.get("authorisation_endpoint").or(table.get("token_endpoint")) else { return Ok(None) };
    let endpoint = |key| {
        let value = table.require(key)?;
        let is_plain = |rest: &str| !rest.is_empty() && rest.chars().all(|c| c.is_ascii_graphic() && c != '#');
        match value.text()?.strip_prefix("https://").is_some_and(is_plain) {
            true => value.string(),
            false => {
                Err(value.is_not("an HTTPS address").suggest("write it like \"https://idms.county.example/token\""))
            }
        }
    };
    let endpoints = (endpoint("authorisation_endpoint")?, endpoint("token_endpoint")?);
    if core.tokens.as_ref().is_none_or(|tokens| tokens.keys.is_empty()) {
        let problem = given.problem("the tokens of an outside identity server cannot be checked without its keys");
        return Err(problem.suggest("set authorisation = \"token\" and token_keys in [gateway]"));
    }
    Ok(Some(endpoints))
}

fn port(table: &Table<'_>, key: &'static str, usual: u16, taken: &[(Option<u16>, &str)]) -> Result<u16> {
    let port = table.get(key).map_or(Ok(usual), |value| value.number(1..=u16::MAX))?;
    let Some((_, other)) = taken.iter().find(|(other, _)| *other == Some(port)) else { return Ok(port) };
    let cause = format!("{key} is {port}, which is taken by {other}");
    Err(table.get(key).map_or(table.problem(&cause), |value| value.problem(cause)).suggest("move one of them"))
}

fn name(value: &Value<'_>) -> Result<String> {
    let text = value.text()?;
    let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
    if name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() {
        return Err(value.is_not("a name").suggest("take it out; the gateway always answers at its address"));
    }
    if name.contains('_') || name.ends_with('.') || rustls::pki_types::DnsName::try_from(name.as_str()).is_err() {
        let suggestion = "write it like \"engine7.county.example\", with no \"https://\", port or \"*\"";
        return Err(value.is_not("a host's name").suggest(suggestion));
    }
    Ok(name)
}

fn dns(table: &Table<'_>, core: &Config, has_names: bool) -> Result<Option<SocketAddr>> {
    let number = port(table, "dns_port", 53, &[])?;
    let Some(switch) = table.get("dns") else { return Ok(None) };
    if !switch.flag()? {
        return Ok(None);
    }
    if !has_names {
        let suggestion = "add names = [\"engine7.county.example\"] to [web]";
        return Err(switch.problem("dns = true has no name to answer for").suggest(suggestion));
    }
    let media = core.ports.locate(number).map(|_| number);
    port(table, "dns_port", 53, &[(Some(core.address.port()), "sip_port"), (media, "media_ports")])?;
    Ok(Some(SocketAddr::new(core.address.ip(), number)))
}

fn clients(web: &Table<'_>) -> Result<Vec<WebClient>> {
    let mut clients: Vec<WebClient> = Vec::new();
    for table in web.tables(&keys::WEB_CLIENT, MAX_CLIENTS)? {
        let id = table.require("id")?;
        let text = id.string()?;
        if !text.chars().all(|c| c.is_ascii_graphic()) {
            return Err(id.is_not("a client ID").suggest("use ASCII, with no spaces"));
        }
        if clients.iter().any(|client| client.id == text) {
            return Err(id.problem(format!("the client {text} is here twice")).suggest("list its redirects together"));
        }
        let redirects =
            table.get("redirects").map_or(Ok(Vec::new()), |it| it.items_up_to(MAX_REDIRECTS, "redirects"))?;
        if redirects.is_empty() {
            let suggestion = "add redirects = [\"...\"], with the address that the app's maker gives";
            return Err(table.problem(format!("the client {text} has no redirects")).suggest(suggestion));
        }
        clients.push(WebClient { id: text, redirects: redirects.iter().map(redirect).collect::<Result<_>>()? });
    }
    let (id, redirect) = STOCK_CLIENT;
    match clients.iter_mut().find(|client| client.id == id) {
        Some(client) => client.redirects.push(redirect.into()),
        None => clients.push(WebClient { id: id.into(), redirects: vec![redirect.into()] }),
    }
    Ok(clients)
}

/// RFC 6749 3.1.2: an absolute URI with no fragment.
fn redirect(value: &Value<'_>) -> Result<String> {
    let text = value.text()?;
    let is_scheme = |scheme: &str| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    let is_plain = text.chars().all(|c| c.is_ascii_graphic() && !"#\"<>\\*".contains(c));
    match text.split_once(':') {
        Some((scheme, rest)) if is_scheme(scheme) && rest.starts_with('/') && is_plain => value.string(),
        _ => Err(value
            .is_not("a whole address to redirect to")
            .suggest(format!("write it like \"{}\", with no \"#\" or \"*\"", STOCK_CLIENT.1))),
    }
}
