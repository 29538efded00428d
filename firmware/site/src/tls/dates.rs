//! Judges certificates' dates by a clock that may be slow, as it is on a box with no clock battery.
//!
//! A certificate that has not begun is accepted: the authority has signed it, so it is the clock that is behind. One
//! that has ended is refused, by the later of the clock and the start of the gateway's own certificate.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use rustls::{
    CertificateError::{ExpiredContext, NotValidYetContext},
    DistinguishedName,
    Error::{self, InvalidCertificate},
    RootCertStore,
    client::{
        WebPkiServerVerifier,
        danger::{ServerCertVerified, ServerCertVerifier},
    },
    crypto::CryptoProvider,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{
        ParsedCertificate, VerifierBuilderError, WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
};

/// The first second after the year 9999, which is the latest that a certificate can name.
const END_OF_TIME: u64 = 253_402_300_800;

/// How many certificates of one chain may each begin later than the last.
const MOST_ADVANCES: usize = 4;

/// The verifier looks at the dates first and names the one that is broken, so asking at each end of time gives both.
pub(super) fn validity(certificate: &CertificateDer<'_>) -> Option<RangeInclusive<UnixTime>> {
    let parsed = ParsedCertificate::try_from(certificate).ok()?;
    let at = |seconds| UnixTime::since_unix_epoch(Duration::from_secs(seconds));
    let judge = |time| {
        rustls::client::verify_server_cert_signed_by_trust_anchor(&parsed, &RootCertStore::empty(), &[], time, &[])
    };
    let Err(InvalidCertificate(ExpiredContext { not_after, .. })) = judge(at(END_OF_TIME)) else { return None };
    match judge(at(0)) {
        Err(InvalidCertificate(NotValidYetContext { not_before, .. })) => Some(not_before..=not_after),
        _ => Some(at(0)..=not_after),
    }
}

/// Verifies a peer or the SIP core, whichever side connects. All but the choice of the time is left to rustls.
#[derive(Debug)]
pub(super) struct Verifier {
    of_servers: Arc<WebPkiServerVerifier>,
    of_clients: Arc<dyn ClientCertVerifier>,
    earliest: Option<UnixTime>,
}

impl Verifier {
    pub(super) fn new(
        own: &CertificateDer<'_>,
        roots: Arc<RootCertStore>,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, VerifierBuilderError> {
        Ok(Self {
            of_servers: WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?,
            of_clients: WebPkiClientVerifier::builder_with_provider(roots, provider).build()?,
            earliest: validity(own).map(|dates| *dates.start()),
        })
    }

    /// The time only moves forward, so this never revives a certificate that has ended.
    fn judge<T>(&self, clock: UnixTime, verify: impl Fn(UnixTime) -> Result<T, Error>) -> Result<T, Error> {
        let mut verdict = verify(clock.max(self.earliest.unwrap_or(clock)));
        for _ in 0..MOST_ADVANCES {
            let Err(InvalidCertificate(NotValidYetContext { not_before, .. })) = verdict else { break };
            verdict = verify(not_before);
        }
        verdict
    }

    pub(super) fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.judge(now, |time| self.of_servers.verify_server_cert(certificate, intermediates, name, ocsp, time))
    }

    pub(super) fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.of_clients.root_hint_subjects()
    }

    pub(super) fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.judge(now, |time| self.of_clients.verify_client_cert(certificate, intermediates, time))
    }
}
