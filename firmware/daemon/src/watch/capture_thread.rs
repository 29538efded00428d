//! The thread that takes copied packets to the captures' connections. Nothing ever waits for a reader.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
        mpsc::{Receiver, RecvTimeoutError, SyncSender, TryRecvError, sync_channel},
    },
    time::{Duration, Instant, SystemTime},
};

use control::{Error, ErrorCode, watch::Record};
use pipeline::{Mirror, Mirrored};
use sip::{Flow, Transport};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    time::timeout,
};

use super::Message;

const ROUND: Duration = Duration::from_millis(5);
const IDLE_ROUND: Duration = Duration::from_millis(250);
/// SIP messages on their way from the control thread.
const ORDERS: usize = 1024;
/// What may wait for one reader.
const BACKLOG_BYTES: usize = 8 << 20;
/// A reader that takes longer over one write loses its place to another capture.
const READER_PATIENCE: Duration = Duration::from_secs(60);
const WRITE_BYTES: usize = 16 << 10;

/// The gateway's end of its SIP.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) sip: SocketAddr,
    pub(super) second_address: Option<IpAddr>,
    pub(super) tls_port: u16,
}

/// One capture's channel of the mirror.
pub(super) struct MirrorChannel {
    mirror: Arc<Mirror>,
    number: u8,
    backlog: AtomicUsize,
    stopping: AtomicBool,
}

impl MirrorChannel {
    pub(super) fn bit(&self) -> u8 {
        1 << self.number
    }

    pub(super) fn choose(&self, port: u16, wanted: bool) {
        self.mirror.choose(self.number, port, wanted);
    }
}

impl Drop for MirrorChannel {
    fn drop(&mut self) {
        self.mirror.close(self.number);
    }
}

struct Reader {
    channel: Arc<MirrorChannel>,
    /// Bounded by the channel's backlog.
    records: UnboundedSender<Vec<u8>>,
    started: (Instant, SystemTime),
    is_last_round: bool,
}

enum Order {
    Open(Reader),
    Copy(u8, Message),
}

pub(super) struct CaptureThread {
    mirror: Arc<Mirror>,
    orders: SyncSender<Order>,
}

impl CaptureThread {
    /// The thread ends when this is dropped.
    pub(super) fn start(mirror: Arc<Mirror>, layout: Layout) -> Result<Self, Error> {
        let ((orders, inbox), own) = (sync_channel(ORDERS), mirror.clone());
        let thread = std::thread::Builder::new().name("capture".into()).spawn(move || run(&own, layout, &inbox));
        thread
            .map(|_| Self { mirror, orders })
            .map_err(|error| ErrorCode::Busy.because(format!("cannot start the capture's thread: {error}")))
    }

    pub(super) fn open(&self) -> Option<(Arc<MirrorChannel>, CaptureStream)> {
        let (started, (records, waiting)) = ((Instant::now(), SystemTime::now()), unbounded_channel());
        let (mirror, number) = (self.mirror.clone(), self.mirror.open()?);
        let channel = Arc::new(MirrorChannel { mirror, number, backlog: 0.into(), stopping: false.into() });
        let reader = Reader { channel: channel.clone(), records, started, is_last_round: false };
        self.orders.try_send(Order::Open(reader)).ok()?;
        Some((channel.clone(), CaptureStream { channel, waiting }))
    }

    pub(super) fn copy(&self, channels: u8, message: Message) {
        if self.orders.try_send(Order::Copy(channels, message)).is_err() {
            self.mirror.note_dropped(channels);
        }
    }
}

struct Packet {
    label: Mirrored,
    transport: Transport,
    bytes: Arc<[u8]>,
    /// It comes from the mirror, where the last user of a channel may have left it.
    may_be_stale: bool,
}

fn run(mirror: &Mirror, layout: Layout, inbox: &Receiver<Order>) {
    let (mut readers, mut is_wanted) = (Vec::<Reader>::new(), true);
    while is_wanted {
        let mut orders = Vec::new();
        if readers.is_empty() {
            match inbox.recv_timeout(IDLE_ROUND) {
                Err(RecvTimeoutError::Disconnected) => return,
                order => orders.extend(order),
            }
        } else {
            std::thread::sleep(ROUND);
        }
        readers.iter_mut().for_each(|reader| reader.is_last_round = reader.channel.stopping.load(SeqCst));
        // The mirror goes first, so that whatever led to one of its packets is in the same round or an earlier one.
        let mut packets = Vec::new();
        mirror.drain(|label, bytes| {
            packets.push(Packet { label, transport: Transport::Udp, bytes: bytes.into(), may_be_stale: true });
        });
        let next = || inbox.try_recv().inspect_err(|&error| is_wanted = error == TryRecvError::Empty).ok();
        for order in orders.into_iter().chain(std::iter::from_fn(next).take(ORDERS)) {
            match order {
                Order::Open(reader) => readers.push(reader),
                Order::Copy(channels, message) => packets.extend(Packet::of_sip(layout, channels, message)),
            }
        }
        packets.sort_by_key(|packet| packet.label.at);
        readers.iter().for_each(|reader| reader.pass_on(layout, &packets));
        readers.retain(|reader| !reader.is_last_round);
    }
}

impl Reader {
    fn pass_on(&self, layout: Layout, packets: &[Packet]) {
        let (Self { channel, started: (started, date), .. }, mut records) = (self, Vec::new());
        let is_own =
            |it: &&Packet| it.label.channels & channel.bit() != 0 && !(it.may_be_stale && it.label.at < *started);
        for packet in packets.iter().filter(is_own) {
            if channel.backlog.load(SeqCst) + records.len() > BACKLOG_BYTES {
                channel.mirror.note_dropped(channel.bit());
                continue;
            }
            let (at, tags) = (packet.label.at, packet.tags(layout));
            let time = *date + at.saturating_duration_since(*started) - started.saturating_duration_since(at);
            let unix_ns = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
            let length = (tags.len() + packet.bytes.len()) as u32;
            Record::Packet { unix_ns, outgoing: packet.label.outgoing, length }.write(&mut records);
            records.extend_from_slice(&tags);
            records.extend_from_slice(&packet.bytes);
        }
        if !records.is_empty() {
            records.shrink_to_fit();
            channel.backlog.fetch_add(records.len(), SeqCst);
            // A reader that has gone has also asked to stop.
            let _ = self.records.send(records);
        }
    }
}

impl Packet {
    fn of_sip(layout: Layout, channels: u8, Message { at, outgoing, flow, bytes }: Message) -> Option<Self> {
        let Flow { remote, transport } = flow?;
        let port = if transport == Transport::Tls { layout.tls_port } else { layout.sip.port() };
        Some(Self { label: Mirrored { at, channels, port, remote, outgoing }, transport, bytes, may_be_stale: false })
    }

    /// The header of Wireshark's upper-layer PDU. It names the dissector, so voice is RTP even in a capture that has
    /// missed the SDP, and SIP needs no TCP stream to be made up around it.
    fn tags(&self, layout: Layout) -> Vec<u8> {
        const END: u16 = 0;
        const DISSECTOR: u16 = 12;
        const IPV4_SOURCE: u16 = 20;
        const IPV6_SOURCE: u16 = 22;
        const PORT_TYPE: u16 = 24;
        const SOURCE_PORT: u16 = 25;
        const TCP: u32 = 2;
        const UDP: u32 = 3;

        let Mirrored { port, remote, outgoing, .. } = self.label;
        let is_udp = self.transport == Transport::Udp;
        let dissector = match &*self.bytes {
            [] => "data",
            bytes if is_udp && wire::stun::message_type(bytes).is_some() => "stun-udp",
            _ if !is_udp || port == layout.sip.port() => "sip",
            bytes if wire::rtcp::packet_type(bytes).is_some() => "rtcp",
            _ => "rtp",
        };
        let mut tags = Vec::with_capacity(96);
        let mut tag = |tag: u16, value: &[u8]| {
            let length = value.len().next_multiple_of(4);
            tags.extend([tag, length as u16].map(u16::to_be_bytes).as_flattened());
            tags.extend(value.iter().copied().chain([0; 3]).take(length));
        };
        tag(DISSECTOR, dissector.as_bytes());
        tag(PORT_TYPE, &if is_udp { UDP } else { TCP }.to_be_bytes());
        let second = layout.second_address.filter(|it| it.is_ipv4() == remote.is_ipv4());
        let own = SocketAddr::new(second.unwrap_or(layout.sip.ip()), port);
        // Each destination's tag is its source's plus one.
        for (offset, end) in (0..).zip(if outgoing { [own, remote] } else { [remote, own] }) {
            match end.ip() {
                IpAddr::V4(address) => tag(IPV4_SOURCE + offset, &address.octets()),
                IpAddr::V6(address) => tag(IPV6_SOURCE + offset, &address.octets()),
            }
            tag(SOURCE_PORT + offset, &u32::from(end.port()).to_be_bytes());
        }
        tag(END, &[]);
        tags
    }
}

/// A capture's records, for its connection.
pub(crate) struct CaptureStream {
    channel: Arc<MirrorChannel>,
    waiting: UnboundedReceiver<Vec<u8>>,
}

impl CaptureStream {
    /// Writes until the client closes its sending side, and then what was captured up to that moment.
    pub(crate) async fn write_to(mut self, mut stream: UnixStream) -> Option<()> {
        let ((mut reader, mut writer), channel) = (stream.split(), self.channel.clone());
        let hear_stop = async {
            let _ = reader.read_u8().await;
            channel.stopping.store(true, SeqCst);
            std::future::pending().await
        };
        let write = async {
            while let Some(records) = self.waiting.recv().await {
                for part in records.chunks(WRITE_BYTES) {
                    timeout(READER_PATIENCE, writer.write_all(part)).await.ok()?.ok()?;
                }
                channel.backlog.fetch_sub(records.len(), SeqCst);
            }
            let mut end = Vec::new();
            Record::End { dropped: channel.mirror.dropped(channel.number) }.write(&mut end);
            timeout(READER_PATIENCE, writer.write_all(&end)).await.ok()?.ok()
        };
        tokio::select! {
            written = write => written,
            never = hear_stop => never,
        }
    }
}

impl Drop for CaptureStream {
    fn drop(&mut self) {
        self.channel.stopping.store(true, SeqCst);
    }
}
