//! Whom a radio check over TLS believes to be the gateway.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use site::Tls;

/// Believes a certificate for `domain` that is in the file `trusted`, or is signed by one that is.
pub(super) fn session(trusted: &Path, domain: &str) -> Result<ClientConnection> {
    let cannot = || format!("cannot read certificates from {}", trusted.display());
    let certificates = CertificateDer::pem_file_iter(trusted).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let (certificates, mut roots) = (certificates.with_context(cannot)?, RootCertStore::empty());
    ensure!(roots.add_parsable_certificates(certificates.clone()).0 > 0, "{}: it has none in PEM form", cannot());
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but it builds without CMake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let signed = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Trust { certificates, signed }))
        .with_no_client_auth();
    Ok(ClientConnection::new(config.into(), Tls::name(domain)?)?)
}

#[derive(Debug)]
struct Trust {
    certificates: Vec<CertificateDer<'static>>,
    signed: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        status: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.certificates.contains(shown) {
            return self.signed.verify_server_cert(shown, chain, name, status, now);
        }
        // A handset would refuse it for these too.
        Tls::require_name(shown, &name.to_str())?;
        match Tls::validity(shown) {
            Some(dates) if now < *dates.start() => Err(CertificateError::NotValidYet.into()),
            Some(dates) if now > *dates.end() => Err(CertificateError::Expired.into()),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        signed: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.signed.verify_tls12_signature(signed, shown, signature)
    }

    fn verify_tls13_signature(
        &self,
        signed: &[u8],
        shown: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.signed.verify_tls13_signature(signed, shown, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.signed.supported_verify_schemes()
    }
}
