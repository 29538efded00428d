//! One endpoint in virtual time. The test plays its peer in wire text.

use std::time::{Duration, Instant};

use sip::{Config, Counts, Endpoint, Event, Flow, Method, Request, Response, SessionId, Transmit, Uri};

pub(crate) const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\n";

/// Takes the one waiting event, which must match the pattern.
macro_rules! event {
    ($bench:expr, $pattern:pat $(if $guard:expr)? => $value:expr) => {
        match <[_; 1]>::try_from($bench.events()) {
            Ok([$pattern]) $(if $guard)? => $value,
            other => panic!("expected {}, got {other:#?}", stringify!($pattern)),
        }
    };
}
pub(crate) use event;

pub(crate) fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

pub(crate) fn udp(address: &str) -> Flow {
    Flow::udp(address.parse().unwrap())
}

pub(crate) fn config() -> Config {
    Config::new("192.0.2.1:5060".parse().unwrap(), "test")
}

/// Joins a start line, header lines split by `\n`, and a body.
fn wire(head: &str, body: &str) -> String {
    let lines: String = head.lines().filter(|line| !line.is_empty()).flat_map(|line| [line, "\r\n"]).collect();
    let content_type = if body.is_empty() { "" } else { "Content-Type: application/sdp\r\n" };
    format!("{lines}{content_type}Content-Length: {}\r\n\r\n{body}", body.len())
}

pub(crate) struct Bench {
    pub(crate) sip: Endpoint,
    pub(crate) now: Instant,
    /// Where the peer's messages come from.
    pub(crate) flow: Flow,
    /// The dialog as the peer sees it.
    call_id: String,
    endpoint_tag: String,
}

impl Bench {
    pub(crate) fn new() -> Self {
        Self::with(config())
    }

    pub(crate) fn with(config: Config) -> Self {
        let (sip, flow) = (Endpoint::new(config, [7; 32]), udp("192.0.2.9:40000"));
        Self { sip, now: Instant::now(), flow, call_id: "call".to_owned(), endpoint_tag: String::new() }
    }

    pub(crate) fn over_tcp() -> Self {
        let bench = Self::new();
        Self { flow: Flow::tcp(bench.flow.remote), ..bench }
    }

    /// The peer's request, inside the dialog once [`Bench::join`] has made one. Its branch follows from its CSeq.
    pub(crate) fn text(&self, method: &str, cseq: u32, headers: &str, body: &str) -> String {
        let Self { call_id, endpoint_tag, .. } = self;
        let head = format!(
            "{method} sip:gw@example.org SIP/2.0\nVia: SIP/2.0/UDP 10.0.0.9:5060;branch=z9hG4bK{cseq};rport\n\
             From: <sip:peer@example.org>;tag=peer\nTo: <sip:gw@example.org>{endpoint_tag}\nCall-ID: {call_id}\n\
             CSeq: {cseq} {method}\nContact: <sip:peer@peer.invalid>\n{headers}"
        );
        wire(&head, body)
    }

    pub(crate) fn feed(&mut self, text: impl AsRef<[u8]>) {
        self.sip.handle_message(self.now, self.flow, text.as_ref());
    }

    pub(crate) fn ask(&mut self, method: &str, cseq: u32, headers: &str) {
        self.feed(self.text(method, cseq, headers, if method == "INVITE" { SDP } else { "" }));
    }

    /// The peer's response, with `tag` added to a To that has none.
    pub(crate) fn reply_as(&mut self, tag: &str, request: &Request, status: u16, headers: &str) {
        let [via, from, to, cseq] = ["Via", "From", "To", "CSeq"].map(|name| request.header(name).unwrap());
        let tag = if to.contains(";tag=") { String::new() } else { format!(";tag={tag}") };
        let head = format!(
            "SIP/2.0 {status} Reason\nVia: {via}\nFrom: {from}\nTo: {to}{tag}\nCall-ID: {}\nCSeq: {cseq}\n\
             Contact: <sip:peer@peer.invalid>\n{headers}",
            request.call_id()
        );
        self.feed(wire(&head, ""));
    }

    pub(crate) fn reply(&mut self, request: &Request, status: u16, headers: &str) {
        self.reply_as("peer", request, status, headers);
    }

    /// Enters the dialog in which the endpoint is `party`.
    pub(crate) fn join(&mut self, call_id: &str, party: sip::Address) {
        (self.call_id, self.endpoint_tag) = (call_id.to_owned(), format!(";tag={}", party.tag().unwrap()));
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.sip.poll_event()).collect()
    }

    pub(crate) fn transmits(&mut self) -> Vec<Transmit> {
        std::iter::from_fn(|| self.sip.poll_transmit()).collect()
    }

    /// The method or the status of each message that waits.
    pub(crate) fn sent(&mut self) -> Vec<String> {
        let word = |transmit: Transmit| {
            let text = String::from_utf8_lossy(&transmit.bytes).replacen("SIP/2.0 ", "", 1);
            text.split(' ').next().unwrap().to_owned()
        };
        self.transmits().into_iter().map(word).collect()
    }

    #[track_caller]
    fn next_bytes(&mut self) -> Vec<u8> {
        let transmit = self.sip.poll_transmit().expect("a message is sent");
        assert_eq!(transmit.flow, self.flow);
        transmit.bytes
    }

    #[track_caller]
    pub(crate) fn request(&mut self, method: Method) -> Request {
        let request = Request::parse(&self.next_bytes()).unwrap();
        assert_eq!(request.method(), method);
        request
    }

    #[track_caller]
    pub(crate) fn response(&mut self, status: u16) -> Response {
        let response = Response::parse(&self.next_bytes()).unwrap();
        assert_eq!(response.status(), status, "{response:?}");
        response
    }

    #[track_caller]
    pub(crate) fn assert_quiet(&mut self) {
        assert_eq!((self.sent(), self.events()), (vec![], vec![]));
    }

    pub(crate) fn wait(&mut self, seconds: f64) {
        let until = self.now + Duration::from_secs_f64(seconds);
        while let Some(deadline) = self.sip.next_deadline().filter(|deadline| *deadline <= until) {
            self.now = deadline;
            self.sip.handle_timeout(deadline);
        }
        self.now = until;
    }

    /// The half seconds, out of the next 80, at which something is sent.
    pub(crate) fn send_times(&mut self) -> Vec<f64> {
        let sends = |_: &u8| {
            self.wait(0.5);
            !self.transmits().is_empty()
        };
        (1..=80).filter(sends).map(|step| f64::from(step) / 2.0).collect()
    }

    /// Lets the transactions run out, and checks that nothing is left and nothing more was told.
    #[track_caller]
    pub(crate) fn finish(mut self) {
        self.wait(70.0);
        assert_eq!((self.sip.counts(), self.sip.next_deadline(), self.events()), (Counts::default(), None, vec![]));
    }

    /// The peer calls.
    pub(crate) fn ring(&mut self, headers: &str) -> SessionId {
        self.ask("INVITE", 1, headers);
        self.response(100);
        event!(self, Event::Invite { session, .. } => session)
    }

    /// The application accepts, and the peer enters the dialog.
    pub(crate) fn accept(&mut self, session: SessionId, response: Response) -> Response {
        self.sip.accept(self.now, session, response);
        let answer = self.response(200);
        self.join(answer.call_id(), answer.to_address());
        answer
    }

    /// A confirmed session in which the peer called.
    pub(crate) fn called(&mut self, headers: &str) -> (SessionId, Response) {
        let session = self.ring(headers);
        let answer = self.accept(session, Response::new(200).with_body("application/sdp", SDP));
        self.ask("ACK", 1, "");
        event!(self, Event::Confirmed { .. } => (session, answer))
    }

    /// The application calls.
    pub(crate) fn dial(&mut self) -> (SessionId, Request) {
        let invite = Request::new(Method::Invite, uri("sip:peer@example.org")).from(uri("sip:gw@example.org"));
        let session = self.sip.invite(self.now, self.flow, invite.with_body("application/sdp", SDP));
        let invite = self.request(Method::Invite);
        self.join(invite.call_id(), invite.from_address());
        (session, invite)
    }

    /// A confirmed session in which the application called.
    pub(crate) fn calling(&mut self, answer_headers: &str) -> SessionId {
        let (session, invite) = self.dial();
        self.reply(&invite, 200, answer_headers);
        self.request(Method::Ack);
        event!(self, Event::Answered { .. } => session)
    }
}

/// SplitMix64, for repeatable chance.
pub(crate) struct Dice(pub(crate) u64);

impl Dice {
    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) as usize % limit
    }

    /// Damages a message in a few places, mostly with bytes that mean something to the grammar.
    pub(crate) fn mutate(&mut self, bytes: &mut Vec<u8>) {
        const PIECES: [&str; 16] =
            ["\"", "<", ">", ";", ",", ":", "@", "%", "\\", "=", " ", "\r\n", "é", "[", "?", "99999999999999999999"];
        for _ in 0..=self.below(3) {
            let at = self.below(bytes.len() + 1);
            let end = (at + self.below(6)).min(bytes.len());
            match self.below(8) {
                0 => drop(bytes.splice(at..end, [self.below(256) as u8])),
                1 | 2 => drop(bytes.drain(at..end)),
                _ => drop(bytes.splice(at..end, PIECES[self.below(PIECES.len())].bytes())),
            }
        }
    }
}
