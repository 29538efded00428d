//! Peers that are known by the fingerprint of their certificate. Its signer, names and dates do not matter.

use mcptt::config::MAX_PEERS;
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};
use sha2::{Digest, Sha256};

use super::dates;
use crate::{keys, table::Table};

/// Each peer's domain and fingerprint.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Pins(Vec<(String, String)>);

/// SHA-256, in lower-case hex.
pub(super) fn fingerprint(certificate: &CertificateDer<'_>) -> String {
    Sha256::digest(certificate).iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Pins {
    pub(super) fn read(root: &Table<'_>) -> crate::Result<Self> {
        let mut pins = Vec::new();
        for peer in root.tables(&keys::PEER, MAX_PEERS)? {
            let Some(value) = peer.get("fingerprint") else { continue };
            let digits = value.text()?.replace([':', ' '], "").to_ascii_lowercase();
            if digits.len() != 64 || !digits.bytes().all(|it| it.is_ascii_hexdigit()) {
                let problem = value.is_not("a SHA-256 fingerprint of 64 hex digits");
                return Err(problem.suggest("`talkgate neighbours pair` writes it"));
            }
            pins.push((peer.require("domain")?.domain()?.to_owned(), digits));
        }
        Ok(Self(pins))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn of(&self, domain: &str) -> Option<&str> {
        self.0.iter().find(|(it, _)| it.eq_ignore_ascii_case(domain)).map(|(_, digits)| digits.as_str())
    }

    pub(super) fn has(&self, certificate: &CertificateDer<'_>) -> bool {
        let shown = fingerprint(certificate);
        self.0.iter().any(|(_, digits)| *digits == shown)
    }
}

pub(super) fn mismatch() -> Error {
    CertificateError::ApplicationVerificationFailure.into()
}

/// Lets a pinned certificate through the handshake, and leaves any other to the authority. Whose it is has still to
/// be checked, by `Tls::require_server`.
#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) pins: Pins,
    pub(super) authority: Option<dates::Verifier>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

/// Implements what the two traits have in common.
macro_rules! check_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match &self.authority {
            _ if self.pins.has(certificate) => Ok(ServerCertVerified::assertion()),
            Some(authority) => authority.verify_server_cert(certificate, intermediates, name, ocsp, now),
            None => Err(mismatch()),
        }
    }

    check_signatures!();
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.authority.as_ref().map_or(&[], dates::Verifier::root_hint_subjects)
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match &self.authority {
            _ if self.pins.has(certificate) => Ok(ClientCertVerified::assertion()),
            Some(authority) => authority.verify_client_cert(certificate, intermediates, now),
            None => Err(mismatch()),
        }
    }

    check_signatures!();
}
