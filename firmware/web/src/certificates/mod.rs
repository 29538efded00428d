//! The server's certificate: the operator's, or one that the gateway makes and renews.

mod authority;
mod dates;
#[cfg(test)]
pub(crate) mod tests;

use std::{
    fs,
    ops::Range,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::Result;
pub(crate) use authority::make_if_missing;
pub use authority::{authority_in, replace_authority};
use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::get,
};
pub use dates::is_believable;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, pem::PemObject},
};
use secrets::Secrets;
use site::{Tls, Web};

use crate::{Shared, server::refusal};

/// The name of the authority's certificate in the state folder, and its path on the server.
pub const AUTHORITY_FILE: &str = "authority.pem";
/// How long before its end the operator's certificate raises an alarm.
const NOTICE: i64 = 14 * dates::DAY;

pub(crate) fn routes(shared: &Shared) -> Router {
    async fn as_pem(State(shared): State<Shared>) -> Response {
        offer("application/x-pem-file", shared.authority().map(String::into_bytes))
    }
    async fn as_der(State(shared): State<Shared>) -> Response {
        let der = shared.authority().and_then(|pem| CertificateDer::from_pem_slice(pem.as_bytes()).ok());
        offer("application/x-x509-ca-cert", der.map(|der| der.to_vec()))
    }
    Router::new().route("/authority.pem", get(as_pem)).route("/authority.crt", get(as_der)).with_state(shared.clone())
}

fn offer(kind: &'static str, certificate: Option<Vec<u8>>) -> Response {
    match certificate {
        Some(bytes) => ([(CONTENT_TYPE, kind)], bytes).into_response(),
        None => refusal(StatusCode::NOT_FOUND, "this gateway's certificate is from an outside authority"),
    }
}

/// Keeps the certificate in line with the site, the secrets, the operator's files and the clock.
#[derive(Default)]
pub(crate) struct Certificates {
    made: Option<Made>,
    given: Option<Given>,
}

struct Made {
    config: Arc<ServerConfig>,
    valid: Range<i64>,
    hosts: Vec<String>,
    secrets: Arc<Secrets>,
}

struct Given {
    /// The site's, by which a reload is noticed.
    as_loaded: Arc<ServerConfig>,
    tls: Tls,
}

pub(crate) struct InUse {
    pub(crate) config: Arc<ServerConfig>,
    pub(crate) ends: i64,
    /// What the operator must mend.
    pub(crate) fault: Option<String>,
}

impl Certificates {
    /// It blocks, but does little unless something has changed.
    pub(crate) fn follow(&mut self, web: &Web, domain: &str, secrets: Arc<Secrets>, now: SystemTime) -> Result<InUse> {
        match &web.certificate {
            Some(tls) => Ok(self.follow_given(tls, dates::seconds(now))),
            None => self.follow_own(hosts_of(web, domain), secrets, now),
        }
    }

    fn follow_own(&mut self, hosts: Vec<String>, secrets: Arc<Secrets>, now: SystemTime) -> Result<InUse> {
        let is_current =
            |it: &Made| it.hosts == hosts && it.secrets == secrets && !dates::needs_renewal(&it.valid, now);
        let made = match self.made.take().filter(is_current) {
            Some(made) => made,
            None => {
                let valid = dates::validity_at(now);
                Made { config: authority::issue(&secrets, hosts.clone(), valid.clone())?, valid, hosts, secrets }
            }
        };
        let made = self.made.insert(made);
        Ok(InUse { config: made.config.clone(), ends: made.valid.end, fault: None })
    }

    fn follow_given(&mut self, of_site: &Tls, now: i64) -> InUse {
        let known = self.given.take().filter(|it| Arc::ptr_eq(&it.as_loaded, &of_site.for_handsets));
        let fresh = || Given { as_loaded: of_site.for_handsets.clone(), tls: of_site.clone() };
        let Given { tls, .. } = self.given.insert(known.unwrap_or_else(fresh));
        let mut fault = None;
        if tls.present_stamps() != tls.stamps {
            match tls.reload() {
                Ok(new) => {
                    tracing::info!("the new files of web.certificate are in use");
                    *tls = new;
                }
                Err(problem) => fault = Some(format!("the old web certificate is still in use: {problem}")),
            }
        }
        let valid = tls.own_validity().map(|it| [it.start(), it.end()].map(|time| time.as_secs().cast_signed()));
        let [starts, ends] = valid.unwrap_or([0, i64::MAX]);
        InUse { config: tls.for_handsets.clone(), ends, fault: fault.or_else(|| fault_of_dates(starts..ends, now)) }
    }
}

/// The domain is among them since some apps are given nothing else.
fn hosts_of(web: &Web, domain: &str) -> Vec<String> {
    let mut hosts = web.names.clone();
    let domain = rustls::pki_types::DnsName::try_from(domain).ok().map(|it| it.as_ref().to_ascii_lowercase());
    hosts.extend(domain.filter(|domain| !web.names.contains(domain)));
    hosts.extend(web.addresses().map(|address| address.to_string()));
    hosts
}

fn fault_of_dates(valid: Range<i64>, now: i64) -> Option<String> {
    let day = |seconds: i64| {
        let time = SystemTime::UNIX_EPOCH + Duration::min(dates::duration(seconds), dates::duration(dates::WIDEST.end));
        format!("{:.10}", humantime::format_rfc3339_seconds(time).to_string())
    };
    let (starts, ends) = (day(valid.start), day(valid.end));
    match now {
        _ if now < valid.start => Some(format!("web.certificate begins on {starts}, or this box's clock is behind")),
        _ if now > valid.end => Some(format!("web.certificate ended on {ends}, so no handset can sign in; renew it")),
        _ if now > valid.end - NOTICE => Some(format!("web.certificate ends on {ends}; renew it")),
        _ => None,
    }
}

/// Puts the authority's certificate where the operator can find it, or takes it away if there is none.
pub(crate) fn publish(state_dir: &Path, authority: Option<&str>) -> std::io::Result<()> {
    let path = state_dir.join(AUTHORITY_FILE);
    match authority {
        Some(pem) if fs::read(&path).is_ok_and(|bytes| bytes == pem.as_bytes()) => Ok(()),
        Some(pem) => secrets::write_file(state_dir, AUTHORITY_FILE, 0o644, pem.as_bytes()),
        None if path.exists() => fs::remove_file(path),
        None => Ok(()),
    }
}
