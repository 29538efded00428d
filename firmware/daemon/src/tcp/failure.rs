//! Why a connection to a server failed, and what to change on which side.

use std::io::{self, ErrorKind};

use rustls::{
    AlertDescription::{
        AccessDenied, BadCertificate, CertificateRequired, CertificateUnknown, DecryptError, UnknownCA,
    },
    CertificateError::{
        ApplicationVerificationFailure, BadSignature, NotValidForName, NotValidForNameContext, UnknownIssuer,
    },
    Error::{AlertReceived, InvalidCertificate, InvalidMessage},
};
use sip::{Flow, Transport};

use super::secure::DateError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    /// As the system or the TLS library has it.
    pub(crate) text: String,
    kind: Kind,
    flow: Flow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    NotListening,
    NotTls,
    Dates,
    TheirSigner,
    TheirName,
    TheirFingerprint,
    OurFingerprint,
    TheirCertificate,
    OurCertificate,
    ClosedAtOnce,
    Other,
}

impl Failure {
    /// `None` is an orderly close.
    pub(super) fn new(flow: Flow, error: Option<io::Error>, has_answered: bool) -> Self {
        let inner = error.as_ref().and_then(io::Error::get_ref);
        let kind = match (inner.and_then(|it| it.downcast_ref()), error.as_ref().map(io::Error::kind)) {
            _ if inner.is_some_and(|it| it.is::<DateError>()) => Kind::Dates,
            (Some(InvalidCertificate(UnknownIssuer | BadSignature)), _) => Kind::TheirSigner,
            (Some(InvalidCertificate(NotValidForName | NotValidForNameContext { .. })), _) => Kind::TheirName,
            (Some(InvalidCertificate(ApplicationVerificationFailure)), _) => Kind::TheirFingerprint,
            (Some(AlertReceived(AccessDenied)), _) => Kind::OurFingerprint,
            (Some(InvalidCertificate(_)), _) => Kind::TheirCertificate,
            (
                Some(AlertReceived(
                    UnknownCA | BadCertificate | DecryptError | CertificateUnknown | CertificateRequired,
                )),
                _,
            ) => Kind::OurCertificate,
            (Some(InvalidMessage(_)), _) => Kind::NotTls,
            (_, Some(ErrorKind::ConnectionRefused)) => Kind::NotListening,
            (_, None | Some(ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe))
                if !has_answered =>
            {
                Kind::ClosedAtOnce
            }
            _ => Kind::Other,
        };
        Self { text: error.map_or("the other end closed it".to_owned(), |it| it.to_string()), kind, flow }
    }

    /// Whether the two sides reach each other, and one will not have the other's certificate.
    pub(crate) fn is_of_certificate(&self) -> bool {
        !matches!(self.kind, Kind::NotListening | Kind::NotTls | Kind::ClosedAtOnce | Kind::Other)
    }

    /// `None` if it says no more than that the peer does not answer.
    pub(crate) fn advice(&self, own: &str, peer: &str) -> Option<String> {
        let Self { text, flow: Flow { remote, transport }, .. } = self;
        Some(match self.kind {
            Kind::NotListening if *transport == Transport::Tls => format!(
                "nothing takes TLS connections at {remote}. Check that the gateway of {peer} runs, and that its site \
                 file has [tls]. If its TLS port is elsewhere, run here: talkgate peer change {peer} --address IP:PORT"
            ),
            Kind::ClosedAtOnce if *transport == Transport::Tls => format!(
                "{peer} closes each connection at once. Check that {remote} is its TLS port, that it lists this \
                 gateway as {own}, and that the certificate here names {own}"
            ),
            Kind::ClosedAtOnce => format!(
                "{peer} closes each connection at once. Check that {remote} is its SIP port and not its TLS port, \
                 and that it lists this gateway with the same transport"
            ),
            Kind::NotTls => format!(
                "{remote} does not speak TLS. Give the TLS port of {peer} here: \
                 talkgate peer change {peer} --address IP:PORT"
            ),
            Kind::Dates => format!("a certificate is refused between here and {peer}: {text}"),
            Kind::TheirSigner => format!(
                "the certificate of {peer} is refused here, because its signer is not trusted. Add the certificate \
                 of its authority to the `authority` file of this gateway"
            ),
            Kind::TheirName => format!(
                "the certificate of {peer} is refused here, because it does not name {peer}. Have it issued again \
                 there, or if its domain is another, run here: talkgate peer change {peer} --domain DOMAIN"
            ),
            Kind::TheirFingerprint => format!(
                "the certificate of {peer} is refused here, because it does not have the fingerprint that is listed \
                 for it. If it was replaced, run on both sides: talkgate neighbours pair DOMAIN"
            ),
            Kind::OurFingerprint => format!(
                "{peer} refuses this gateway's certificate. If the two were paired and it has been replaced since, \
                 run on both sides: talkgate neighbours pair DOMAIN"
            ),
            Kind::TheirCertificate => {
                format!("the certificate of {peer} is refused here ({text}). Have it issued again there")
            }
            Kind::OurCertificate => format!(
                "{peer} refuses this gateway's certificate. Add the certificate of this gateway's authority to the \
                 `authority` file there"
            ),
            Kind::NotListening | Kind::Other => return None,
        })
    }
}
