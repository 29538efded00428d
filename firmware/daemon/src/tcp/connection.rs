//! The task that owns a socket, and the daemon's hold on it.

use std::{
    io,
    net::IpAddr,
    os::fd::AsFd,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    task::{Poll, ready},
    time::{Duration, Instant},
};

use pipeline::Dscp;
use sip::{Flow, Framer};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::TcpStream,
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot},
};

use super::{Rules, limits::Slot};

/// What one connection may have waiting to be written, beyond the kernel's buffer.
const MAX_UNWRITTEN: usize = 1 << 20;

/// The same while no handset is registered over it.
const MAX_UNWRITTEN_TO_STRANGER: usize = 128 << 10;

/// How long a stranger may take over one message. A registered handset may be out of coverage for longer.
const MESSAGE_LIMIT: Duration = Duration::from_secs(10);

/// What a queued message costs besides its bytes.
const OVERHEAD: usize = 64;

/// How long a connection that the core is done with has to take its last messages.
const LINGER: Duration = Duration::from_secs(1);

/// For connecting, and again for the TLS handshake. A lost SYN is sent a second time within it.
pub(super) const OPENING_LIMIT: Duration = Duration::from_secs(3);

/// How long a server may leave data or keep-alives unacknowledged. Left alone, TCP backs off for minutes, and would
/// not notice for as long that the link is back.
const SILENCE_LIMIT: Duration = Duration::from_secs(5);
const KEEP_ALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(2)).with_interval(Duration::from_secs(1));

pub(super) type EventSender = mpsc::Sender<(Flow, u64, Event)>;
type Queued = (Vec<u8>, OwnedSemaphorePermit);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) enum Event {
    /// With the rules that let it in.
    Opened(Handle, Arc<Rules>),
    Message(Vec<u8>, Option<Instant>),
    Ended(Option<io::Error>),
}

/// Dropping it closes the connection.
pub(super) struct Handle {
    pub(super) serial: u64,
    /// A server needs none.
    pub(super) slot: Option<Arc<Slot>>,
    /// Bounded by `room`.
    outbox: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
    _held: oneshot::Sender<()>,
}

impl Handle {
    pub(super) fn queue(&self, message: Vec<u8>) -> bool {
        let unwritten = MAX_UNWRITTEN - self.room.available_permits();
        if unwritten >= MAX_UNWRITTEN_TO_STRANGER && self.slot.as_deref().is_some_and(Slot::is_strangers) {
            return false;
        }
        let cost = u32::try_from(message.len() + OVERHEAD).unwrap_or(u32::MAX);
        self.room.clone().try_acquire_many_owned(cost).is_ok_and(|room| self.outbox.send((message, room)).is_ok())
    }
}

/// The task's end of a [`Handle`].
pub(super) struct TaskEnd {
    pub(super) reporter: Reporter,
    pub(super) dropped: oneshot::Receiver<()>,
    queued: mpsc::UnboundedReceiver<Queued>,
    slot: Option<Arc<Slot>>,
}

/// Reports in one connection's name.
pub(super) struct Reporter {
    pub(super) flow: Flow,
    serial: u64,
    sender: EventSender,
}

impl Reporter {
    pub(super) async fn report(&self, event: Event) {
        // Sending fails only when the daemon is stopping, which also ends the task.
        let _ = self.sender.send((self.flow, self.serial, event)).await;
    }
}

pub(super) fn pair(flow: Flow, slot: Option<Arc<Slot>>, sender: EventSender) -> (Handle, TaskEnd) {
    static NEXT_SERIAL: AtomicU64 = AtomicU64::new(0);
    let serial = NEXT_SERIAL.fetch_add(1, Ordering::Relaxed);
    let (outbox, queued) = mpsc::unbounded_channel();
    let (held, dropped) = oneshot::channel();
    let handle =
        Handle { serial, slot: slot.clone(), outbox, room: Arc::new(Semaphore::new(MAX_UNWRITTEN)), _held: held };
    (handle, TaskEnd { reporter: Reporter { flow, serial, sender }, dropped, queued, slot })
}

pub(super) fn mark(socket: &impl AsFd, own: IpAddr, dscp: Dscp) -> io::Result<()> {
    match own {
        IpAddr::V4(_) => SockRef::from(socket).set_tos_v4(dscp.octet().into()),
        IpAddr::V6(_) => SockRef::from(socket).set_tclass_v6(dscp.octet().into()),
    }
}

pub(super) fn tune(stream: &TcpStream, is_server: bool) -> io::Result<()> {
    // Without this a message can wait for the acknowledgement of the one before.
    stream.set_nodelay(true)?;
    if is_server {
        SockRef::from(stream).set_tcp_user_timeout(Some(SILENCE_LIMIT))?;
        SockRef::from(stream).set_tcp_keepalive(&KEEP_ALIVE)?;
    }
    Ok(())
}

/// Limits one step of opening a connection.
pub(super) async fn in_time<T>(
    step: &str,
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no {step} within {limit:?}"));
    tokio::time::timeout(limit, work).await.map_err(late)?
}

/// Ready once the connection's slot has gone to a newcomer.
pub(super) async fn displaced(slot: Option<&Slot>) -> io::Error {
    match slot {
        Some(slot) => slot.displaced().await,
        None => std::future::pending().await,
    }
    io::Error::other("too many connections have no registration")
}

pub(super) async fn serve(stream: Box<dyn Stream>, task_end: TaskEnd) {
    let TaskEnd { reporter, dropped, mut queued, slot } = task_end;
    let (mut reading, writing) = tokio::io::split(stream);
    let read_to_end = async {
        let (mut framer, mut behind_since) = (Framer::new(), None);
        let error = loop {
            match next_message(&mut reading, &mut framer, &mut behind_since, slot.as_deref()).await {
                Ok(Some(message)) => reporter.report(Event::Message(message, behind_since)).await,
                ended => break ended.err(),
            }
        };
        error.iter().for_each(|error| tracing::debug!("closing the connection with {}: {error}", reporter.flow));
        // The answers to what was read are still written.
        reporter.report(Event::Ended(error)).await;
        std::future::pending().await
    };
    let lingered = async {
        let _ = dropped.await;
        tokio::time::sleep(LINGER).await;
    };
    let error = tokio::select! {
        () = read_to_end => None,
        written = write(writing, &mut queued) => written.err(),
        () = lingered => None,
        error = displaced(slot.as_deref()) => Some(error),
    };
    drop(reading);
    reporter.report(Event::Ended(error)).await;
}

/// `behind_since` is when the reading last ended a wait for bytes. It grows old while the core cannot keep up.
async fn next_message(
    stream: &mut (impl AsyncRead + Unpin),
    framer: &mut Framer,
    behind_since: &mut Option<Instant>,
    slot: Option<&Slot>,
) -> io::Result<Option<Vec<u8>>> {
    let mut deadline = None;
    loop {
        if let Some(message) = framer.next_message().map_err(|error| io::Error::other(error.to_string()))? {
            return Ok(Some(message));
        }
        if deadline.is_none() && framer.is_midway() && slot.is_some_and(Slot::is_strangers) {
            deadline = Some(tokio::time::Instant::now() + MESSAGE_LIMIT);
        }
        let length = std::future::poll_fn(|context| {
            // The buffer is not held across an await, so an idle connection does not pay for it.
            let mut bytes = [0; 8192];
            let mut buffer = ReadBuf::new(&mut bytes);
            let since = behind_since.take();
            ready!(Pin::new(&mut *stream).poll_read(context, &mut buffer))?;
            *behind_since = since.or_else(|| Some(Instant::now()));
            framer.push(buffer.filled());
            Poll::Ready(io::Result::Ok(buffer.filled().len()))
        });
        let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no whole message within {MESSAGE_LIMIT:?}"));
        let length = match deadline {
            Some(deadline) => tokio::time::timeout_at(deadline, length).await.map_err(late)?,
            None => length.await,
        };
        if length? == 0 {
            return Ok(None);
        }
    }
}

async fn write(mut stream: impl AsyncWrite + Unpin, queued: &mut mpsc::UnboundedReceiver<Queued>) -> io::Result<()> {
    while let Some((message, _room)) = queued.recv().await {
        stream.write_all(&message).await?;
        stream.flush().await?;
    }
    stream.shutdown().await
}
