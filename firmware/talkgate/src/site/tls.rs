//! `[tls]`.

use std::sync::Arc;

use mcptt::config::Config;
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    pki_types::{
        CertificateDer, PrivateKeyDer, ServerName,
        pem::{self, PemObject},
    },
    server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier},
};

use super::{Problem, Result, keys, source::Source, table::Table, value::Value};

/// Mutual TLS, as the gateway accepts it and as it opens it.
#[derive(Clone, Debug)]
pub struct Tls {
    pub port: u16,
    pub(crate) server: Arc<ServerConfig>,
    pub(crate) client: Arc<ClientConfig>,
}

impl Tls {
    pub(crate) fn name(domain: &str) -> std::result::Result<ServerName<'static>, rustls::Error> {
        let name = ServerName::try_from(domain.trim_matches(['[', ']']).to_owned());
        name.map_err(|_| rustls::Error::General(format!("no certificate can name {domain}")))
    }

    pub(crate) fn require_name(
        certificate: &CertificateDer<'_>,
        domain: &str,
    ) -> std::result::Result<(), rustls::Error> {
        rustls::client::verify_server_name(&ParsedCertificate::try_from(certificate)?, &Self::name(domain)?)
    }
}

pub(super) fn read(root: &Table<'_>, core: &Config, notes: &mut Vec<Problem>) -> Result<Option<Tls>> {
    if root.get(keys::TLS.key).is_none() {
        return Ok(None);
    }
    let table = root.table(&keys::TLS)?;
    let port = table.get("listen_port").map_or(Ok(5061), |value| value.number(1..=u16::MAX))?;
    if port == core.address.port() {
        let cause = format!("listen_port and sip_port are both {port}");
        let problem = table.get("listen_port").map_or(table.problem(&cause), |value| value.problem(cause));
        return Err(problem.suggest("move one of them"));
    }
    let (certificate, key, authority) =
        (table.require("certificate")?, table.require("key")?, table.require("authority")?);
    let chain = read_pem::<CertificateDer<'_>>(&certificate, "certificate")?;
    let secret = read_pem::<PrivateKeyDer<'_>>(&key, "unencrypted private key")?.swap_remove(0);
    let mut roots = RootCertStore::empty();
    for signer in read_pem(&authority, "certificate")? {
        roots.add(signer).map_err(|error| unusable(&authority, &error))?;
    }
    ParsedCertificate::try_from(&chain[0]).map_err(|error| unusable(&certificate, &error))?;
    // Only a note: the crew's own calls do not need it.
    if Tls::require_name(&chain[0], &core.domain).is_err() {
        let cause = format!("the certificate does not name {}, so peers will refuse it", core.domain);
        notes.push(certificate.problem(cause).suggest(format!("issue it with subjectAltName DNS:{}", core.domain)));
    }
    let (server, client) = configure(chain, secret, Arc::new(roots)).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => {
            key.is_not("the certificate's key").suggest("put the gateway's own certificate first in its file")
        }
        error => unusable(&key, &error),
    })?;
    Ok(Some(Tls { port, server: Arc::new(server), client: Arc::new(client) }))
}

fn configure(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    roots: Arc<RootCertStore>,
) -> std::result::Result<(ServerConfig, ClientConfig), rustls::Error> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but it builds without CMake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
    let verifier = verifier.map_err(|error| rustls::Error::General(error.to_string()))?;
    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain.clone(), key.clone_key())?;
    let mut client = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)?;
    // A resumed session would outlive the certificate that it began with.
    server.session_storage = Arc::new(NoServerSessionStorage {});
    client.resumption = rustls::client::Resumption::disabled();
    Ok((server, client))
}

/// At least one item. No message quotes the file, which may hold a key.
fn read_pem<T: PemObject>(value: &Value<'_>, what: &str) -> Result<Vec<T>> {
    let path = value.path()?;
    let problem = |cause: &str| value.problem(format!("{}: {cause}", path.display()));
    let not_pem = || problem(&format!("there is no {what} in PEM form")).suggest("PEM starts with \"-----BEGIN\"");
    let source = Source::read(&path).map_err(|unread| match unread.line {
        Some(_) => not_pem(),
        None => problem(&unread.cause).suggest("a relative path starts at the site file's folder"),
    })?;
    let items: std::result::Result<Vec<T>, pem::Error> = T::pem_slice_iter(source.text.as_bytes()).collect();
    items.ok().filter(|items| !items.is_empty()).ok_or_else(not_pem)
}

fn unusable(value: &Value<'_>, error: &rustls::Error) -> Problem {
    value.is_not(&format!("usable ({error})")).suggest("use X.509 version 3 with an ECDSA, Ed25519 or RSA key")
}
