//! HTTP/1.1 over TLS, within the [`limits`]. It logs nothing of a request, which may hold a token anywhere.

mod admission;
mod deadline;
mod limits;
mod loan;
mod request;
#[cfg(test)]
mod tests;

use std::{
    convert::Infallible,
    error::Error as _,
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::Router;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::{ServerConfig, server::Acceptor};
use tokio::{
    io::{AsyncWriteExt, copy, sink},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::watch,
    time::timeout,
};
use tokio_rustls::{LazyConfigAcceptor, server::TlsStream};

use self::{
    admission::{Admission, Place},
    deadline::WriteDeadline,
    loan::Loan,
};
pub(crate) use self::{
    limits::Limits,
    request::{EVENT_STREAM, refusal},
};
use crate::{
    counters::{Counters, Limit},
    trail::{Step, Trail},
};

/// How many connections the kernel holds until they are accepted.
const BACKLOG: u32 = 2048;
/// How long a client that is still sending is given to read why it was refused.
const LINGER: Duration = Duration::from_secs(2);

/// Who a request is from. Every request has one, as an extension.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Client {
    pub address: SocketAddr,
    /// The gateway's, such as `https://192.0.2.1:8443`, with the name that the client used if that is the gateway's.
    pub origin: String,
}

pub(crate) struct Service {
    pub(crate) router: Router,
    pub(crate) tls: watch::Receiver<Arc<ServerConfig>>,
    pub(crate) origin: FindOrigin,
    pub(crate) trail: Trail,
}

type FindOrigin = Box<dyn Fn(Option<&str>) -> Origin + Send + Sync>;

/// What becomes of the host that a request names.
pub(crate) enum Origin {
    Own(String),
    /// It has the origin that handsets are told.
    Other(String),
}

pub(crate) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    socket.set_send_buffer_size(limits::SEND_BUFFER_BYTES)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Its listeners share one set of limits.
#[derive(Clone)]
pub(crate) struct Server {
    service: Arc<Service>,
    admission: Arc<Admission>,
}

impl Server {
    pub(crate) fn new(service: Service, limits: Limits, counters: Arc<Counters>) -> Self {
        Self { service: Arc::new(service), admission: Admission::new(limits, counters) }
    }

    pub(crate) async fn serve(self, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, from)) => {
                    let Some(place) = self.admission.admit(from.ip(), Instant::now()).map(Arc::new) else { continue };
                    let connection = Connection { service: self.service.clone(), place: place.clone(), from };
                    tokio::spawn(async move {
                        tokio::select! {
                            biased;
                            () = place.is_lost() => {}
                            () = connection.serve(stream) => {}
                        }
                    });
                }
                Err(error) => crate::pause_after(error, "web").await,
            }
        }
    }
}

struct Connection {
    service: Arc<Service>,
    place: Arc<Place>,
    from: SocketAddr,
}

impl Connection {
    fn limits(&self) -> &Limits {
        &self.place.admission.limits
    }

    fn counters(&self) -> &Counters {
        &self.place.admission.counters
    }

    async fn serve(self, stream: TcpStream) {
        let (trail, from) = (&self.service.trail, self.from.ip());
        match timeout(self.limits().handshake_time, self.shake_hands(stream)).await {
            Ok(Ok(Some(stream))) => {
                trail.done(from, None, Step::Handshake);
                self.serve_requests(stream).await;
            }
            Ok(Ok(None)) => {}
            Ok(Err(error)) => {
                self.counters().failed_handshakes.add();
                trail.refused(from, None, Step::Handshake, error);
            }
            Err(_) => self.counters().of(Limit::HandshakeTime).add(),
        }
    }

    /// `None` if the client leaves without a word.
    async fn shake_hands(&self, stream: TcpStream) -> io::Result<Option<TlsStream<TcpStream>>> {
        if stream.peek(&mut [0]).await.unwrap_or(0) == 0 {
            return Ok(None);
        }
        let hello = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
        let turn = self.place.turns.handshakes.acquire().await;
        let config = self.service.tls.borrow().clone();
        // This signs. Every other task runs before the same address can ask for that again.
        let handshake = hello.into_stream(config);
        tokio::task::yield_now().await;
        drop(turn);
        handshake.await.map(Some)
    }

    async fn serve_requests(&self, stream: TlsStream<TcpStream>) {
        let (stream, returned) = Loan::of(WriteDeadline::new(stream, self.limits().reading_time));
        let respond = service_fn(|request| async { Ok::<_, Infallible>(self.respond(request).await) });
        let outcome = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.limits().head_time)
            .max_buf_size(limits::HEAD_BYTES)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(stream), respond)
            .with_upgrades()
            .await;
        let cause = |error: &hyper::Error| error.source()?.downcast_ref().map(io::Error::kind);
        match outcome {
            Err(error) if error.is_timeout() => return self.counters().idle.add(),
            Err(error) if cause(&error) == Some(io::ErrorKind::TimedOut) => {
                return self.counters().of(Limit::ReadingTime).add();
            }
            Err(error) if error.is_parse_too_large() => self.counters().of(Limit::HeadSize).add(),
            _ => {}
        }
        // A WebSocket's route has it for as long as it likes.
        let Ok(mut stream) = returned.await else { return };
        // Closing with bytes unread would reset the connection, and the client might lose the answer.
        let linger = async {
            stream.shutdown().await?;
            copy(&mut tokio::io::AsyncReadExt::take(stream, 4 * limits::PUT_BYTES as u64), &mut sink()).await
        };
        drop(timeout(LINGER, linger).await);
    }
}
