//! The server on loopback, with clients at several of its addresses.

use std::{
    net::Ipv4Addr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::SystemTime,
};

use axum::{
    Extension,
    body::Bytes,
    http::Uri,
    routing::{any, get},
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::ClientConfig;
use tokio::{io::AsyncReadExt, task::JoinSet, time::sleep};
use tokio_rustls::{TlsConnector, client};

use super::{limits::*, *};
use crate::{allowance::Rate, certificates::tests::Gateway};

const SOON: Duration = Duration::from_millis(100);
/// Only keeps a broken test from hanging.
const PATIENCE: Duration = Duration::from_secs(120);
const LARGE: usize = 4 << 20;
const GET: &str = "GET /echo HTTP/1.1\r\nHost: gateway\r\nConnection: close\r\n\r\n";
/// The last bytes of two clients' addresses.
const HONEST: u8 = 2;
const GREEDY: u8 = 3;

type Stream = client::TlsStream<TcpStream>;

#[derive(Clone)]
struct Server {
    address: SocketAddr,
    trusting: Arc<ClientConfig>,
    counters: Arc<Counters>,
    stuck: Arc<AtomicUsize>,
}

impl Server {
    /// No time runs out but those that `change` shortens, so a busy machine fails nothing.
    fn start(change: impl FnOnce(&mut Limits)) -> Self {
        let descriptors = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: descriptors.maximum, ..descriptors }).unwrap();
        let mut limits = Limits::default();
        let Limits { handshake_time, head_time, body_time, answer_time, reading_time, .. } = &mut limits;
        [handshake_time, head_time, body_time, answer_time, reading_time].into_iter().for_each(|it| *it = PATIENCE * 2);
        change(&mut limits);

        let stuck = Arc::new(AtomicUsize::new(0));
        let count = stuck.clone();
        let echo =
            async |client: Extension<Client>, uri: Uri, body: Bytes| format!("{} {uri} {}", client.origin, body.len());
        let never = async move || {
            count.fetch_add(1, Relaxed);
            std::future::pending::<()>().await;
        };
        let events = async || {
            let beat = async |()| Some((Ok::<_, Infallible>("beat\n"), sleep(SOON).await));
            ([("content-type", EVENT_STREAM)], axum::body::Body::from_stream(futures_util::stream::unfold((), beat)))
        };
        static ZEROS: [u8; LARGE] = [0; LARGE];
        let router = Router::new()
            .route("/echo", any(echo))
            .route("/never", get(never))
            .route("/events", get(events))
            .route("/large", get(async || &ZEROS[..]));
        let origin = |host: Option<&str>| match host {
            Some("gateway") => Origin::Own("own".into()),
            _ => Origin::Other("usual".into()),
        };
        let mut gateway = Gateway::new();
        let tls = watch::channel(gateway.config_at(SystemTime::now())).1;
        let service = Service { router, tls, origin: Box::new(origin), trail: Trail::default() };
        let (listener, counters) = (listen((Ipv4Addr::LOCALHOST, 0).into()).unwrap(), Arc::<Counters>::default());
        let address = listener.local_addr().unwrap();
        tokio::spawn(super::Server::new(service, limits, counters.clone()).serve(listener));
        Self { address, trusting: gateway.client_at(SystemTime::now()), counters, stuck }
    }

    async fn dial(&self, from: u8) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(16 << 10).unwrap();
        socket.bind((Ipv4Addr::new(127, 0, 0, from), 0).into()).unwrap();
        socket.connect(self.address).await.unwrap()
    }

    async fn connect(&self, from: u8) -> io::Result<Stream> {
        TlsConnector::from(self.trusting.clone()).connect(self.address.ip().into(), self.dial(from).await).await
    }

    async fn send(&self, from: u8, text: &str) -> Stream {
        let mut stream = self.connect(from).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        stream.flush().await.unwrap();
        stream
    }

    async fn ask(&self, from: u8, text: &str) -> String {
        rest_of(self.send(from, text).await).await
    }

    async fn assert_serves(&self, from: u8) {
        assert_answer(&self.ask(from, GET).await, 200, "own /echo 0");
    }

    fn count(&self, limit: Limit) -> u64 {
        self.counters.of(limit).get()
    }
}

/// All until the server closes the connection.
async fn rest_of(mut stream: impl AsyncReadExt + Unpin) -> String {
    let mut bytes = Vec::new();
    drop(timeout(PATIENCE, stream.read_to_end(&mut bytes)).await.expect("the connection stays open"));
    String::from_utf8_lossy(&bytes).into()
}

async fn eventually(holds: impl Fn() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "it never happened");
        sleep(Duration::from_millis(5)).await;
    }
}

/// Sends a byte at a time, each well within the limit, until the server has had enough.
async fn drip(stream: &mut (impl AsyncWriteExt + Unpin), has_ended: impl Fn() -> bool) {
    let started = Instant::now();
    while !has_ended() {
        assert!(started.elapsed() < PATIENCE, "the server waits for ever");
        drop(stream.write_all(b"a").await);
        sleep(SOON / 10).await;
    }
}

#[track_caller]
fn assert_answer(answer: &str, status: u16, text: &str) {
    assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.contains(text), "{answer}");
}

fn with_body(method: &str, length: usize) -> String {
    format!("{method} /echo HTTP/1.1\r\nHost: gateway\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n")
}

/// A record that promises 16,000 bytes of a ClientHello.
const HALF_A_HELLO: &[u8] = b"\x16\x03\x01\x3e\x80\x01";

#[tokio::test]
async fn a_handshake_that_never_begins_or_drips_is_ended() {
    let server = Server::start(|limits| limits.handshake_time = SOON);
    assert_eq!(rest_of(server.dial(GREEDY).await).await, "");
    let mut slow = server.dial(GREEDY).await;
    slow.write_all(HALF_A_HELLO).await.unwrap();
    drip(&mut slow, || server.count(Limit::HandshakeTime) == 2).await;
    eventually(|| server.counters.open.get() == 0).await;
}

#[tokio::test]
async fn a_head_that_drips_is_ended() {
    let server = Server::start(|limits| limits.head_time = SOON);
    let mut slow = server.send(GREEDY, "GET /echo HTTP/1.1\r\nSlow: ").await;
    drip(&mut slow, || server.counters.idle.get() == 1).await;
    assert_eq!(rest_of(slow).await, "");
}

#[tokio::test]
async fn a_body_that_drips_and_a_route_that_hangs_are_ended_with_the_cause() {
    let server = Server::start(|limits| (limits.body_time, limits.answer_time) = (SOON, SOON));
    let mut slow = server.send(GREEDY, &with_body("POST", BODY_BYTES)).await;
    drip(&mut slow, || server.count(Limit::BodyTime) == 1).await;
    assert_answer(&rest_of(slow).await, 408, "must arrive within 100ms");
    assert_answer(&server.ask(HONEST, &GET.replace("echo", "never")).await, 503, "no answer within 100ms");
}

#[tokio::test]
async fn a_client_that_reads_a_little_now_and_then_is_cut_off() {
    let server = Server::start(|limits| limits.reading_time = SOON);
    let (mut slow, mut length) = (server.send(GREEDY, &GET.replace("echo", "large")).await, 0);
    while let Ok(more @ 1..) = slow.read(&mut [0; 16 << 10]).await {
        length += more;
        sleep(SOON / 10).await;
    }
    assert!(length < LARGE);
    assert_eq!(server.count(Limit::ReadingTime), 1);
}

#[tokio::test]
async fn slow_clients_of_every_kind_hold_up_nobody_else() {
    let server = Server::start(|_| {});
    let (mut silent, mut slow) = (Vec::new(), Vec::new());
    for _ in 0..LARGE_ANSWERS_OF_ONE + 4 {
        silent.push(server.dial(GREEDY).await);
        silent.last_mut().unwrap().write_all(HALF_A_HELLO).await.unwrap();
        for text in ["GET /echo HTTP/1.1\r\n", &with_body("PUT", PUT_BYTES), &GET.replace("echo", "large")] {
            slow.push(server.send(GREEDY, text).await);
        }
    }
    // Not even behind the same router.
    server.assert_serves(GREEDY).await;
    for _ in 0..REQUESTS_OF_ONE {
        slow.push(server.send(GREEDY, &GET.replace("echo", "never")).await);
    }
    eventually(|| server.stuck.load(Relaxed) == REQUESTS_OF_ONE - 4).await;

    server.assert_serves(HONEST).await;
    let upload = with_body("PUT", PUT_BYTES) + &"a".repeat(PUT_BYTES);
    assert_answer(&server.ask(HONEST, &upload).await, 200, &PUT_BYTES.to_string());
    assert!(server.ask(HONEST, &GET.replace("echo", "large")).await.len() > LARGE);
    assert_eq!(server.stuck.load(Relaxed), REQUESTS_OF_ONE - 4);
}

#[tokio::test]
async fn whoever_hoards_connections_loses_only_their_own() {
    for (connections, connections_of_one) in [(9, 100), (100, 8)] {
        let server = Server::start(|it| (it.connections, it.connections_of_one) = (connections, connections_of_one));
        let mut oldest = server.connect(HONEST).await.unwrap();
        let mut hoard = Vec::new();
        for _ in 0..50 {
            hoard.push(server.dial(GREEDY).await);
        }
        eventually(|| server.count(Limit::Connections) == 42).await;
        assert_eq!(server.counters.open.get(), 9);
        assert_eq!(rest_of(hoard.remove(0)).await, "");
        server.assert_serves(GREEDY).await;
        oldest.write_all(GET.as_bytes()).await.unwrap();
        assert_answer(&rest_of(oldest).await, 200, "");
    }
}

#[tokio::test]
async fn a_flood_is_refused_and_other_addresses_are_served() {
    let few = Rate { at_once: 20, each_second: 1 };
    let server = Server::start(|limits| (limits.request_rate, limits.connection_rate) = (few, few));
    let answers = server.ask(GREEDY, &"GET /echo HTTP/1.1\r\n\r\n".repeat(500)).await;
    let (served, refusal) = answers.split_at(answers.rfind("HTTP/1.1").unwrap());
    assert!(served.matches("HTTP/1.1 200").count() >= 20);
    assert_answer(refusal, 429, "Retry-After: 1\r\n");
    assert_eq!(server.count(Limit::RequestRate), 1);

    for _ in 0..500 {
        drop(server.dial(GREEDY).await);
    }
    eventually(|| server.count(Limit::ConnectionRate) > 300).await;
    server.assert_serves(HONEST).await;
}

/// Handshakes are slow in a debug build, so a tenth of the connections carry the twelve requests of each handset.
#[tokio::test]
async fn one_address_has_room_for_five_hundred_handsets_that_start_at_once() {
    let (server, mut waiting, mut busy) = (Server::start(|_| {}), Vec::new(), JoinSet::new());
    for _ in 0..450 {
        waiting.push(server.dial(HONEST).await);
    }
    for server in std::iter::repeat_n(server.clone(), 50) {
        let requests = "GET /echo HTTP/1.1\r\n\r\n".repeat(119) + GET;
        busy.spawn(async move { server.ask(HONEST, &requests).await.matches("HTTP/1.1 200").count() });
    }
    assert_eq!(busy.join_all().await.iter().sum::<usize>(), 500 * 12);
    assert_eq!(server.counters.accepted.get(), 500);
    assert!(server.counters.limits.iter().all(|count| count.get() == 0));
}

#[tokio::test]
async fn what_is_too_large_is_refused_with_its_limit() {
    let server = Server::start(|_| {});
    let most = with_body("POST", BODY_BYTES) + &"a".repeat(BODY_BYTES);
    assert_answer(&server.ask(HONEST, &most).await, 200, "65536");
    assert_answer(&server.ask(HONEST, &with_body("POST", BODY_BYTES + 1)).await, 413, "64 KiB");
    let chunks = format!("400\r\n{}\r\n", "a".repeat(0x400)).repeat(200);
    let chunked = format!("POST /echo HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}");
    assert_answer(&server.ask(HONEST, &chunked).await, 413, "64 KiB");
    // A client that sends it all before it reads is still told why.
    let whole = with_body("PUT", 2 * PUT_BYTES) + &"a".repeat(2 * PUT_BYTES);
    assert_answer(&server.ask(HONEST, &whole).await, 413, "1024 KiB");
    let long_head = format!("GET /echo HTTP/1.1\r\nLong: {}\r\n\r\n", "a".repeat(HEAD_BYTES));
    assert_answer(&server.ask(HONEST, &long_head).await, 431, "");
    eventually(|| [Limit::BodySize, Limit::HeadSize].map(|limit| server.count(limit)) == [3, 1]).await;
}

#[tokio::test]
async fn it_is_a_proxy_for_itself_alone_and_believes_no_other_host() {
    let server = Server::start(|_| {});
    for (from, to, status, text) in [
        ("/echo", "https://gateway:8443/echo?a=%2F", 200, "own /echo?a=%2F 0"),
        ("/echo", "http://gateway/echo", 200, "own /echo 0"),
        ("/echo", "https://other.invalid/echo", 421, "no other host"),
        ("GET /echo", "CONNECT gateway:443", 501, "no tunnels"),
        ("Host: gateway", "Host: other.invalid", 200, "usual /echo 0"),
    ] {
        let answer = server.ask(HONEST, &GET.replace(from, to)).await;
        assert_answer(&answer, status, text);
        assert_answer(&answer, status, "X-Content-Type-Options: nosniff\r\n");
    }
}

#[tokio::test]
async fn an_event_stream_outlasts_the_deadlines_and_a_crowd_at_its_address_and_there_can_be_only_so_many() {
    let server = Server::start(|limits| {
        (limits.lasting_connections, limits.connections_of_one, limits.answer_time) = (1, 2, SOON);
    });
    let hear_beats = async |stream: &mut Stream, count: usize| {
        let mut heard = String::new();
        while heard.matches("beat").count() < count {
            heard.push(stream.read_u8().await.unwrap().into());
        }
    };
    let events = GET.replace("echo", "events");
    let mut stream = server.send(GREEDY, &events).await;
    hear_beats(&mut stream, 1).await;
    assert_answer(&server.ask(HONEST, &events).await, 503, "serves 1 streams");
    let mut crowd = Vec::new();
    for _ in 0..4 {
        crowd.push(server.connect(GREEDY).await.unwrap());
    }
    assert_eq!(rest_of(crowd.remove(0)).await, "");
    hear_beats(&mut stream, 5).await;
    drop((stream, crowd));
    eventually(|| server.counters.open.get() == 0).await;
    hear_beats(&mut server.send(HONEST, &events).await, 1).await;
}
