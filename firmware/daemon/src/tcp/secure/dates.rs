//! Says in plain words when a clock or a certificate's dates are why TLS with a server failed.
//!
//! The words give days and not times, because a cause is logged again whenever its words change.

use std::{
    io,
    ops::RangeInclusive,
    pin::Pin,
    task::{Context, Poll},
    time::{Duration, SystemTime},
};

use rustls::{
    AlertDescription,
    CertificateError::{ExpiredContext, NotValidYetContext},
    Error::{AlertReceived, InvalidCertificate},
    pki_types::UnixTime,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Stream;

pub(super) fn day(time: UnixTime) -> String {
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_secs());
    humantime::format_rfc3339_seconds(time).to_string().chars().take_while(|&it| it != 'T').collect()
}

#[derive(Debug)]
pub(in crate::tcp) struct DateError(String);

impl std::fmt::Display for DateError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for DateError {}

/// The dates of the gateway's own certificate.
pub(super) struct OwnDates(pub(super) Option<RangeInclusive<UnixTime>>);

impl OwnDates {
    /// Any other error is returned as it is.
    pub(super) fn explain(&self, error: io::Error) -> io::Error {
        let words = error.get_ref().and_then(|it| it.downcast_ref()).and_then(|it| self.words(it, UnixTime::now()));
        let kind = error.kind();
        words.map_or(error, |words| io::Error::new(kind, DateError(words)))
    }

    fn words(&self, error: &rustls::Error, now: UnixTime) -> Option<String> {
        let clock = format!("this gateway's clock says {}", day(now));
        Some(match (error, &self.0) {
            (&InvalidCertificate(ExpiredContext { not_after, .. }), _) if not_after < now => {
                format!("its certificate ended on {}, and {clock}: renew it, or correct the clock", day(not_after))
            }
            (&InvalidCertificate(ExpiredContext { not_after, time }), _) => format!(
                "its certificate ended on {}, and {clock}, but a later certificate shows that it is at least {}",
                day(not_after),
                day(time)
            ),
            (&InvalidCertificate(NotValidYetContext { not_before, .. }), _) => {
                format!("its certificate begins on {}, but {clock}: correct the clock", day(not_before))
            }
            (AlertReceived(AlertDescription::CertificateExpired), Some(own)) => {
                let remedy = if *own.end() < now { "renew the certificate" } else { "check the clocks at both ends" };
                let (start, end) = (day(*own.start()), day(*own.end()));
                format!(
                    "by its clock, this gateway's certificate ({start} to {end}) is out of date, and {clock}: {remedy}"
                )
            }
            _ => return None,
        })
    }
}

/// In TLS 1.3 the side that connects hears that its certificate was refused only when it first reads.
pub(super) struct Explained<S>(pub(super) S, pub(super) OwnDates);

impl<S: Stream> AsyncRead for Explained<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer).map_err(|error| self.1.explain(error))
    }
}

impl<S: Stream> AsyncWrite for Explained<S> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
