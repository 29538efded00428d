//! A client of the voice socket. It needs nothing else of these tests, since those under DPDK use it too.

use std::{
    f32::consts::TAU,
    io::{ErrorKind, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::{
        Arc,
        mpsc::{self, Receiver, Sender, TryRecvError},
    },
    time::{Duration, Instant},
};

use rustls::{
    ClientConfig, ClientConnection, RootCertStore, StreamOwned,
    pki_types::{CertificateDer, pem::PemObject},
};
use serde_json::{Value, json};
use tungstenite::{ClientRequestBuilder, Message, WebSocket};

/// Only keeps a broken test from hanging.
const PATIENCE: Duration = Duration::from_secs(30);
const FRAME: usize = 320;
/// How many frames a tone lasts.
pub(crate) const TONE_FRAMES: usize = 15;

type Tls = StreamOwned<ClientConnection, TcpStream>;

pub(crate) struct Console {
    outgoing: Sender<Message>,
    incoming: Receiver<Message>,
    pub(crate) state: Value,
    /// The other news, since it was last taken.
    news: Vec<Value>,
    /// Each frame with its call.
    sound: Vec<(u64, Vec<i16>)>,
}

pub(crate) fn tone(hertz: f32) -> Vec<i16> {
    (0..TONE_FRAMES * FRAME).map(|at| (8000.0 * (TAU * hertz * at as f32 / 16_000.0).sin()) as i16).collect()
}

/// That it is a whole tone, and mostly of this pitch.
#[track_caller]
pub(crate) fn assert_tone(samples: &[i16], hertz: f32) {
    assert_eq!(samples.len(), TONE_FRAMES * FRAME);
    // The codec takes a moment to start, and does not keep the phase from frame to frame.
    for frame in samples.chunks(FRAME).skip(4) {
        let along = |wave: fn(f32) -> f32| -> f32 {
            frame
                .iter()
                .zip(0_u16..)
                .map(|(&it, at)| f32::from(it) * wave(TAU * hertz * f32::from(at) / 16_000.0))
                .sum()
        };
        let level = along(f32::sin).hypot(along(f32::cos)) * 2.0 / FRAME as f32;
        assert!((4000.0..12_000.0).contains(&level), "{hertz} Hz has the level {level}");
    }
}

fn connect(to: SocketAddr, authority: &str) -> Tls {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.as_bytes()).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the gateway uses")]
    let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let socket = TcpStream::connect(to).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).and_then(|()| socket.set_nodelay(true)).unwrap();
    StreamOwned::new(ClientConnection::new(Arc::new(config.with_no_client_auth()), to.ip().into()).unwrap(), socket)
}

fn sign_in(to: SocketAddr, authority: &str, [user, password]: [&str; 2]) -> String {
    let (mut stream, mut reply) = (connect(to, authority), String::new());
    let body = json!({ "user": user, "password": password, "token": true }).to_string();
    let head = format!("Host: {to}\r\nConnection: close\r\nContent-Type: application/json");
    let request = format!("POST /api/session HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut reply)).unwrap();
    let answer: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
    answer["token"].as_str().unwrap_or_else(|| panic!("{reply}")).to_owned()
}

/// It reads all the time, as a browser does. A client that does not answer pings is taken to be behind, and loses sound.
fn carry(mut socket: WebSocket<Tls>, to_send: &Receiver<Message>, received: &Sender<Message>) -> Option<()> {
    socket.get_ref().sock.set_read_timeout(Some(Duration::from_millis(10))).ok()?;
    loop {
        match to_send.try_recv() {
            Ok(message) => socket.send(message).ok()?,
            Err(TryRecvError::Disconnected) => return None,
            Err(TryRecvError::Empty) => match socket.read() {
                Err(tungstenite::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => {}
                read => received.send(read.ok()?).ok()?,
            },
        }
    }
}

impl Console {
    /// Fails with the HTTP status.
    pub(crate) fn open(to: SocketAddr, authority: &str, login: [&str; 2], origin: Option<&str>) -> Result<Self, u16> {
        let request = ClientRequestBuilder::new(format!("wss://{to}/api/voice").parse().unwrap())
            .with_header("Authorization", format!("Bearer {}", sign_in(to, authority, login)));
        let request = origin.into_iter().fold(request, |request, origin| request.with_header("Origin", origin));
        match tungstenite::client(request, connect(to, authority)) {
            Ok((socket, _)) => {
                let ((outgoing, to_send), (received, incoming)) = (mpsc::channel(), mpsc::channel());
                std::thread::spawn(move || carry(socket, &to_send, &received));
                Ok(Self { outgoing, incoming, state: Value::Null, news: Vec::new(), sound: Vec::new() })
            }
            Err(tungstenite::HandshakeError::Failure(tungstenite::Error::Http(reply))) => Err(reply.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    pub(crate) fn send(&mut self, message: Value) {
        self.outgoing.send(message.to_string().into()).unwrap();
    }

    pub(crate) fn say(&mut self, samples: &[i16]) {
        for frame in samples.chunks(FRAME) {
            self.outgoing.send(frame.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>().into()).unwrap();
        }
    }

    #[track_caller]
    fn read_until<T>(&mut self, mut found: impl FnMut(&mut Self) -> Option<T>) -> T {
        let started = Instant::now();
        loop {
            if let Some(found) = found(self) {
                return found;
            }
            let read = self.incoming.recv_timeout(PATIENCE);
            assert!(read.is_ok() && started.elapsed() < PATIENCE, "{read:?} after {} and {:?}", self.state, self.news);
            match read.unwrap() {
                Message::Text(text) => match serde_json::from_str::<Value>(&text).unwrap() {
                    news if news["type"] == "state" => self.state = news,
                    news if news["type"] == "alive" => {}
                    news => self.news.push(news),
                },
                Message::Binary(bytes) => {
                    let call = u32::from_le_bytes(*bytes.first_chunk().unwrap()).into();
                    self.sound.push((call, bytes[8..].as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()));
                }
                _ => {}
            }
        }
    }

    /// Waits until the state has this value at this JSON pointer.
    #[track_caller]
    pub(crate) fn expect(&mut self, pointer: &str, value: impl Into<Value>) {
        let value = value.into();
        self.read_until(|it| (it.state.pointer(pointer) == Some(&value)).then_some(()));
    }

    /// The same while its microphone runs, so that the press lasts.
    #[track_caller]
    pub(crate) fn expect_press(&mut self, state: &str) {
        self.read_until(|it| {
            let is_there = it.state["press"]["state"] == state;
            is_there.then_some(()).or_else(|| {
                it.say(&[0; FRAME]);
                None
            })
        });
    }

    #[track_caller]
    pub(crate) fn news(&mut self, kind: &str) -> Value {
        self.read_until(|it| it.news.iter().position(|news| news["type"] == kind).map(|at| it.news.remove(at)))
    }

    #[track_caller]
    pub(crate) fn listen(&mut self, groups: &[&str]) {
        self.send(json!({ "type": "listen", "groups": groups }));
        (0..groups.len()).for_each(|at| self.expect(&format!("/groups/{at}/state"), "listening"));
    }

    /// Waits for a call whose `field` has this value.
    #[track_caller]
    pub(crate) fn call_with(&mut self, field: &str, value: &str) -> Value {
        self.read_until(|it| it.state["calls"].as_array()?.iter().find(|call| call[field] == value).cloned())
    }

    /// Takes one tone's worth of this call's sound.
    #[track_caller]
    pub(crate) fn hear(&mut self, call: &Value) -> Vec<i16> {
        let is_its = |(id, _): &(u64, Vec<i16>)| call["id"] == *id;
        self.read_until(|it| (it.sound.iter().filter(|it| is_its(it)).count() >= TONE_FRAMES).then_some(()));
        self.sound.extract_if(.., |it| is_its(it)).flat_map(|(_, samples)| samples).collect()
    }

    /// One whole press, whose words start before the grant.
    pub(crate) fn talk(&mut self, mut target: Value, hertz: f32) {
        target["type"] = "press".into();
        self.send(target);
        self.say(&tone(hertz));
        self.send(json!({ "type": "release" }));
    }
}
