//! TLS handshakes, and the thread that keeps their cost and the certificates' disk away from the control core.

mod dates;

use std::{io, sync::Once, time::Duration};

use rustls::pki_types::{CertificateDer, UnixTime};
use sip::Flow;
use site::Tls;
use tokio::{net::TcpStream, runtime, sync::watch, task::JoinSet};
use tokio_rustls::{TlsAcceptor, TlsConnector};

pub(super) use self::dates::DateError;
use self::dates::{Explained, OwnDates, day};
use super::{
    Rules,
    connection::{OPENING_LIMIT, Stream, in_time},
};

/// How often the files are looked at. A change is read once it has stood for this long, so a key and its certificate
/// that are copied one after the other are read together.
const LOOK: Duration = Duration::from_secs(1);

/// Longer than a server's, for a radio link that loses packets.
const HANDSET_HANDSHAKE: Duration = Duration::from_secs(10);

/// Dropping it ends the thread.
pub(super) struct Secure {
    current: watch::Receiver<Tls>,
    thread: runtime::Handle,
    slow_clock_warning: Once,
}

impl Secure {
    pub(super) fn start(tls: Tls) -> io::Result<Self> {
        let (publisher, current) = watch::channel(tls);
        let (started, handle) = std::sync::mpsc::sync_channel(1);
        std::thread::Builder::new().name("tls".into()).spawn(move || {
            match runtime::Builder::new_current_thread().enable_time().build() {
                Ok(runtime) => {
                    let _ = started.send(Ok(runtime.handle().clone()));
                    runtime.block_on(follow_files(publisher));
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        Ok(Self { current, thread: handle.recv().map_err(io::Error::other)??, slow_clock_warning: Once::new() })
    }

    fn warn_of_slow_clock(&self, flow: Flow, certificate: &CertificateDer<'_>) {
        let now = UnixTime::now();
        let Some(dates) = Tls::validity(certificate).filter(|dates| now < *dates.start()) else { return };
        let (today, start) = (day(now), day(*dates.start()));
        self.slow_clock_warning.call_once(|| {
            tracing::warn!(
                "the clock seems slow: it says {today}, but the certificate of {flow} begins later, on {start}. \
                 The certificate is accepted"
            );
        });
    }
}

/// Connections that are open keep what they were made with.
async fn follow_files(publisher: watch::Sender<Tls>) {
    let mut tls = publisher.borrow().clone();
    let (mut tried, mut seen) = (tls.stamps.clone(), tls.stamps.clone());
    while tokio::time::timeout(LOOK, publisher.closed()).await.is_err() {
        let earlier = std::mem::replace(&mut seen, tls.present_stamps());
        if seen != earlier || seen == tried {
            continue;
        }
        tried = earlier;
        match tls.reload() {
            Ok(new) => {
                tls = new;
                publisher.send_replace(tls.clone());
                tracing::info!("the TLS files have changed, and new connections use them");
            }
            Err(problem) => tracing::warn!("the TLS files have changed, and the old ones stay in use: {problem}"),
        }
    }
}

impl Rules {
    /// The core believes whatever comes from a server's address, so from there only that server's certificate will do.
    pub(super) async fn accept_tls(&self, stream: TcpStream, flow: Flow) -> io::Result<Box<dyn Stream>> {
        let secure = self.tls.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        if self.servers_at(flow).next().is_some() {
            let (mutual, own) = self.mutual()?;
            let stream = in_time("TLS handshake", OPENING_LIMIT, TlsAcceptor::from(mutual.server).accept(stream)).await;
            let stream = stream.map_err(|error| own.explain(error))?;
            self.require_names(flow, stream.get_ref().1)?;
            return Ok(Box::new(stream));
        }
        // Anyone can ask for one of these, and each costs a signature. Dropping the set abandons the handshake.
        let (acceptor, mut task) = (TlsAcceptor::from(secure.current.borrow().for_handsets.clone()), JoinSet::new());
        task.spawn_on(acceptor.accept(stream), &secure.thread);
        let done = async { task.join_next().await.ok_or(io::ErrorKind::Interrupted)?? };
        Ok(Box::new(in_time("TLS handshake", HANDSET_HANDSHAKE, done).await?))
    }

    pub(super) async fn open_tls(&self, stream: TcpStream, flow: Flow) -> io::Result<Box<dyn Stream>> {
        let server = self.servers_at(flow).next().ok_or(io::ErrorKind::Unsupported)?;
        let name = Tls::name(&server.domain).map_err(io::Error::other)?;
        let (mutual, own) = self.mutual()?;
        let handshake = TlsConnector::from(mutual.client).connect(name, stream);
        let stream = in_time("TLS handshake", OPENING_LIMIT, handshake).await.map_err(|error| own.explain(error))?;
        self.require_names(flow, stream.get_ref().1)?;
        Ok(Box::new(Explained(stream, own)))
    }

    fn mutual(&self) -> io::Result<(site::Mutual, OwnDates)> {
        let tls = self.tls.as_ref().ok_or(io::ErrorKind::Unsupported)?.current.borrow();
        Ok((tls.mutual.clone().ok_or(io::ErrorKind::Unsupported)?, OwnDates(tls.own_validity())))
    }

    /// The handshake has shown who signed the certificate. This shows that it is the server's own.
    fn require_names(&self, flow: Flow, session: &rustls::CommonState) -> io::Result<()> {
        let certificate = session.peer_certificates().and_then(<[_]>::first).ok_or(io::ErrorKind::PermissionDenied)?;
        let secure = self.tls.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        let is_own = |server: &site::Server| secure.current.borrow().require_server(certificate, &server.domain);
        self.servers_at(flow).try_for_each(is_own).map_err(io::Error::other)?;
        secure.warn_of_slow_clock(flow, certificate);
        Ok(())
    }
}
