//! A handset in virtual time. The test plays the gateway, with a SIP endpoint of its own.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bodies::{Body, Builder, McpttInfo, Parts};
use handset::{Addresses, Call, Channel, Config, Event, Handset, Transmit, Transport};
use sip::{Endpoint, Flow, Message, Method, Request, Response, SessionId};
use wire::floor::{self, Kind};

pub(crate) const GROUP: &str = "sip:fireground@county.example";
pub(crate) const SIP: u16 = 5060;
pub(crate) const AUDIO: u16 = 20000;
pub(crate) const FLOOR: u16 = 20002;

pub(crate) fn gateway(port: u16) -> SocketAddr {
    SocketAddr::from(([192, 0, 2, 1], port))
}

pub(crate) fn config() -> Config {
    Config::new("sip:chief@county.example".parse().unwrap(), "secret", gateway(SIP))
}

/// The gateway's SDP: payload type 100 is octet-aligned and 101 bandwidth-efficient.
pub(crate) fn sdp(floor_parameters: &str) -> String {
    format!(
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio {AUDIO} RTP/AVP 100 101\r\n\
         a=rtpmap:100 AMR-WB/16000\r\na=fmtp:100 octet-align=1\r\na=rtpmap:101 AMR-WB/16000\r\n\
         m=application {FLOOR} udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_floor_ssrc=77;{floor_parameters}\r\n"
    )
}

pub(crate) fn answer(floor_parameters: &str) -> Response {
    Response::new(200).with_body("application/sdp", sdp(floor_parameters))
}

pub(crate) fn with_offer(request: Request, info: &McpttInfo) -> Request {
    let (content_type, body) = Builder::new().with_bytes("application/sdp", sdp("mc_priority=9")).with(info).build();
    request.with_body(content_type, body)
}

pub(crate) fn part<T: Body>(message: &Message<impl Sized>) -> T {
    Parts::parse(message.content_type(), message.body()).unwrap().get().unwrap().unwrap()
}

pub(crate) fn granted(milliseconds: u64) -> Event {
    Event::Granted { access_time: Duration::from_millis(milliseconds) }
}

pub(crate) struct Rig {
    pub(crate) handset: Handset,
    pub(crate) gateway: Endpoint,
    /// The handset as the gateway sees it.
    pub(crate) flow: Flow,
    pub(crate) now: Instant,
    media: Vec<Transmit>,
}

impl Rig {
    pub(crate) fn new(config: Config) -> Self {
        let [sip, audio, floor] = [5000, 6000, 7000].map(|port| SocketAddr::from(([192, 0, 2, 9], port)));
        Self {
            flow: Flow { remote: sip, transport: config.transport },
            handset: Handset::new(config, Addresses { sip, audio, floor }, [1; 32]),
            gateway: Endpoint::new(sip::Config::new(gateway(SIP), "gateway"), [2; 32]),
            now: Instant::now(),
            media: Vec::new(),
        }
    }

    /// In a call that it made without asking for the floor.
    pub(crate) fn in_call(config: Config) -> (Self, SessionId) {
        let mut rig = Self::new(config);
        let (session, _) = rig.dial(Call::prearranged(GROUP));
        rig.gateway.accept(rig.now, session, answer("mc_priority=5"));
        assert_eq!(rig.events(), [Event::Connected]);
        assert!(matches!(rig.at_gateway(), sip::Event::Confirmed { .. }));
        (rig, session)
    }

    /// In a call, with the floor.
    pub(crate) fn talking(config: Config) -> Self {
        let (mut rig, _) = Self::in_call(config);
        rig.handset.press(rig.now);
        rig.send_kind(Kind::Granted);
        assert_eq!((rig.floor_kinds(), rig.events()), (vec![Kind::Request], vec![granted(0)]));
        rig
    }

    pub(crate) fn dial(&mut self, call: Call) -> (SessionId, Request) {
        self.handset.call(self.now, call);
        let sip::Event::Invite { session, request, .. } = self.at_gateway() else { panic!("no INVITE came") };
        (session, request)
    }

    /// The gateway invites the handset, with these header fields.
    pub(crate) fn invite(&mut self, info: &McpttInfo, fields: &[(&str, &str)]) -> SessionId {
        let invite = Request::new(Method::Invite, config().id);
        let invite = fields.iter().fold(invite, |invite, (name, value)| invite.with(name, value));
        self.gateway.invite(self.now, self.flow, with_offer(invite, info))
    }

    /// Carries SIP both ways until all is quiet. A stream arrives in small pieces.
    fn pump(&mut self) {
        loop {
            if let Some(transmit) = self.handset.poll_transmit() {
                match transmit.channel {
                    Channel::Sip => self.gateway.handle_message(self.now, self.flow, &transmit.bytes),
                    _ => self.media.push(transmit),
                }
            } else if let Some(sip::Transmit { flow, bytes }) = self.gateway.poll_transmit() {
                match flow.transport {
                    Transport::Udp => self.handset.handle_datagram(self.now, Channel::Sip, gateway(SIP), &bytes),
                    Transport::Tcp | Transport::Tls => {
                        bytes.chunks(50).for_each(|piece| self.handset.handle_stream(self.now, piece).unwrap())
                    }
                }
            } else {
                return;
            }
        }
    }

    pub(crate) fn wait(&mut self, milliseconds: u64) {
        let until = self.now + Duration::from_millis(milliseconds);
        self.pump();
        while let Some(deadline) = self.handset.next_deadline().filter(|deadline| *deadline <= until) {
            self.now = deadline;
            self.handset.handle_timeout(deadline);
            self.pump();
        }
        self.now = until;
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        self.pump();
        std::iter::from_fn(|| self.handset.poll_event()).collect()
    }

    #[track_caller]
    pub(crate) fn at_gateway(&mut self) -> sip::Event {
        self.pump();
        self.gateway.poll_event().expect("the gateway hears something")
    }

    /// Answers the next request, in or out of a call, and returns it.
    #[track_caller]
    pub(crate) fn serve(&mut self, method: Method, response: Response) -> Request {
        let (tx, request) = match self.at_gateway() {
            sip::Event::Request { tx, request, .. } | sip::Event::SessionRequest { tx, request, .. } => (tx, request),
            other => panic!("no {method} came, but {other:?}"),
        };
        assert_eq!(request.method(), method);
        let is_acknowledged = request.method() == Method::Invite && response.is_success();
        self.gateway.respond(self.now, tx, response);
        if is_acknowledged {
            assert!(matches!(self.at_gateway(), sip::Event::Confirmed { .. }));
        }
        request
    }

    pub(crate) fn send_floor(&mut self, message: floor::Message) {
        self.handset.handle_datagram(self.now, Channel::Floor, gateway(FLOOR), &message.encode());
    }

    pub(crate) fn send_kind(&mut self, kind: Kind) {
        self.send_floor(floor::Message::new(kind, 1));
    }

    /// What the handset has sent to one of the gateway's media ports.
    pub(crate) fn sent_to(&mut self, port: u16) -> Vec<Vec<u8>> {
        self.pump();
        self.media.extract_if(.., |transmit| transmit.to == gateway(port)).map(|transmit| transmit.bytes).collect()
    }

    pub(crate) fn floor_messages(&mut self) -> Vec<floor::Message> {
        self.sent_to(FLOOR).iter().map(|bytes| floor::Message::decode(bytes).unwrap()).collect()
    }

    pub(crate) fn floor_kinds(&mut self) -> Vec<Kind> {
        self.floor_messages().iter().map(|message| message.kind).collect()
    }
}
