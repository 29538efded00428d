//! Whether the certificates of `[tls]` are in date, as the verifier that peers use sees them.

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use rustls::{
    CertificateError, Error, RootCertStore,
    pki_types::{CertificateDer, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use site::{edit::secrets, source};

use super::{Check, Finding};

const CERTIFICATES: Check = Check("certificates");
const DAY: u64 = 24 * 3600;
const NOTICE_DAYS: u64 = 30;
/// The last second of the year 9999, which is the latest that a certificate can name.
const END_OF_TIME: u64 = 253_402_300_799;
const RENEW: &str = "have a new one issued and put it in that file, which the gateway reads again by itself";

pub(super) fn examine(site_file: &Path) -> Vec<Finding> {
    let document = secrets::document(site_file);
    let read = |key: &str| {
        let name = document.as_ref()?.get("tls")?.get(key)?.as_str()?;
        let path = site_file.with_file_name(name);
        let text = source::decode(&path, &source::read_bytes(&path).ok()?).ok()?;
        Some((name, CertificateDer::pem_slice_iter(text.as_bytes()).flatten().collect::<Vec<_>>()))
    };
    let Some((own, chain)) = read("certificate") else {
        return vec![CERTIFICATES.skip("the site has no [tls]")];
    };
    let mut findings: Vec<_> = chain.iter().map(|certificate| dates(own, certificate, true)).collect();
    let Some((authority, signers)) = read("authority") else { return findings };
    // An authority is trusted whatever its dates, but other programs do read them.
    findings.extend(signers.iter().map(|certificate| dates(authority, certificate, false)));
    if let Err(Error::InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature)) =
        verify(&chain, &signers, UnixTime::now().as_secs())
    {
        let text = format!("{own} is not signed by {authority}");
        findings.push(CERTIFICATES.warn(text, "make sure that the authority file of each peer has its signer"));
    }
    findings
}

fn verify(chain: &[CertificateDer<'_>], signers: &[CertificateDer<'_>], at: u64) -> Result<(), Error> {
    let (first, intermediates) = chain.split_first().ok_or(Error::NoCertificatesPresented)?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(signers.iter().cloned());
    #[allow(deprecated, reason = "it is the provider that the gateway uses")]
    let algorithms = rustls::crypto::ring::default_provider().signature_verification_algorithms.all;
    let (first, at) = (ParsedCertificate::try_from(first)?, UnixTime::since_unix_epoch(Duration::from_secs(at)));
    rustls::client::verify_server_cert_signed_by_trust_anchor(&first, &roots, intermediates, at, algorithms)
}

/// The verifier looks at the dates first and names the one that is broken, so asking at the end of time gives the last.
fn dates(file: &str, certificate: &CertificateDer<'_>, is_vital: bool) -> Finding {
    let judged_at = |time| verify(std::slice::from_ref(certificate), &[], time);
    let date = |time: UnixTime| {
        humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_secs()))
    };
    let bad = |text, remedy| if is_vital { CERTIFICATES.fail(text, remedy) } else { CERTIFICATES.warn(text, remedy) };
    let now = UnixTime::now().as_secs();
    if let Err(Error::InvalidCertificate(CertificateError::NotValidYetContext { not_before, .. })) = judged_at(now) {
        return bad(format!("{file} is not valid until {}", date(not_before)), "check the clock");
    }
    let Err(Error::InvalidCertificate(CertificateError::ExpiredContext { not_after, .. })) = judged_at(END_OF_TIME + 1)
    else {
        return CERTIFICATES.warn(format!("the dates in {file} cannot be read"), "see `openssl x509 -noout -dates`");
    };
    match not_after.as_secs().checked_sub(now) {
        None => bad(format!("{file} expired at {}", date(not_after)), RENEW),
        Some(left) if left < NOTICE_DAYS * DAY => {
            CERTIFICATES.warn(format!("{file} expires at {}", date(not_after)), RENEW)
        }
        Some(_) => CERTIFICATES.ok(format!("{file} is valid until {}", date(not_after))),
    }
}
