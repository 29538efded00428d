//! The tasks that own the sockets.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use sip::Framer;
use tokio::{
    io::AsyncWriteExt,
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot},
    task::JoinSet,
};

/// What one connection may have waiting to be written, beyond the kernel's buffer.
const MAX_UNWRITTEN: usize = 1 << 20;

/// What a queued message costs besides its bytes.
const OVERHEAD: usize = 64;

/// How long a connection that the core is done with has to take its last messages.
const LINGER: Duration = Duration::from_secs(1);

const WARNING_INTERVAL: Duration = Duration::from_secs(10);

type Reporter = mpsc::Sender<(SocketAddr, u64, News)>;
type Queued = (Vec<u8>, OwnedSemaphorePermit);

pub(super) enum News {
    Opened(Handle),
    Message(Vec<u8>),
    Ended,
}

/// Dropping it closes the connection.
pub(super) struct Handle {
    pub(super) serial: u64,
    /// Bounded by `room`.
    outbox: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
    _held: oneshot::Sender<()>,
}

impl Handle {
    pub(super) fn queue(&self, message: Vec<u8>) -> bool {
        let cost = u32::try_from(message.len() + OVERHEAD).unwrap_or(u32::MAX);
        self.room.clone().try_acquire_many_owned(cost).is_ok_and(|room| self.outbox.send((message, room)).is_ok())
    }
}

pub(super) async fn accept(listener: TcpListener, limit: usize, reporter: Reporter) {
    let mut connections = JoinSet::new();
    let mut next_warning = Instant::now();
    for serial in 0.. {
        let accepted = listener.accept().await;
        while connections.try_join_next().is_some() {}
        match accepted {
            Ok((stream, remote)) if connections.len() < limit => {
                connections.spawn(serve(stream, remote, serial, reporter.clone()));
            }
            Ok((_, remote)) if next_warning <= Instant::now() => {
                tracing::warn!("refused a TCP connection from {remote}: max_tcp_connections is {limit}");
                next_warning = Instant::now() + WARNING_INTERVAL;
            }
            Ok(_) => {}
            Err(error) => crate::daemon::pause_after(error, "TCP").await,
        }
    }
}

async fn serve(mut stream: TcpStream, remote: SocketAddr, serial: u64, reporter: Reporter) {
    // Sending fails only when the daemon is stopping, which also ends this task.
    let report = async |news| drop(reporter.send((remote, serial, news)).await);
    let (outbox, queued) = mpsc::unbounded_channel();
    let (held, dropped) = oneshot::channel();
    report(News::Opened(Handle { serial, outbox, room: Arc::new(Semaphore::new(MAX_UNWRITTEN)), _held: held })).await;

    // Without this a message can wait for the acknowledgement of the one before. Failing costs only that.
    let _ = stream.set_nodelay(true);
    let (reading, writing) = stream.split();
    let read_to_end = async {
        let mut framer = Framer::new();
        loop {
            match next_message(&reading, &mut framer).await {
                Ok(Some(message)) => report(News::Message(message)).await,
                Ok(None) => break,
                Err(error) => break tracing::debug!("closing the TCP connection from {remote}: {error}"),
            }
        }
        // The answers to what was read are still written.
        report(News::Ended).await;
        std::future::pending().await
    };
    let lingered = async {
        let _ = dropped.await;
        tokio::time::sleep(LINGER).await;
    };
    tokio::select! {
        () = read_to_end => {}
        () = lingered => {}
        _ = write(writing, queued) => {}
    }
    drop(stream);
    report(News::Ended).await;
}

async fn next_message(stream: &ReadHalf<'_>, framer: &mut Framer) -> io::Result<Option<Vec<u8>>> {
    loop {
        if let Some(message) = framer.next_message().map_err(|error| io::Error::other(error.to_string()))? {
            return Ok(Some(message));
        }
        // `readable` is always ready for a fast sender, and would never let another task run.
        tokio::task::coop::consume_budget().await;
        stream.readable().await?;
        // The buffer is not held across an await, so an idle connection does not pay for it.
        let mut buffer = [0; 8192];
        match stream.try_read(&mut buffer) {
            Ok(0) => return Ok(None),
            Ok(length) => framer.push(&buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
}

async fn write(mut stream: WriteHalf<'_>, mut queued: mpsc::UnboundedReceiver<Queued>) -> io::Result<()> {
    while let Some((message, _room)) = queued.recv().await {
        stream.write_all(&message).await?;
    }
    Ok(())
}
