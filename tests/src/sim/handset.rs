//! A scripted handset: it keeps what it receives, and answers as it is told to.

use std::collections::VecDeque;
use std::net::SocketAddr;

use bodies::Sdp;
use sip::{Method, Request, Response};
use wire::floor::Message;

use super::draft::{Draft, body_of};
use super::media::Offer;
use super::pre_established::acknowledgement;
use super::security::Security;
use super::site::{DOMAIN, id};

const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// 7.2.1 and 10.1.1.2.1.1 step 4.
const FEATURE_TAGS: &str = r#";+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#;

/// What a handset does with an INVITE that starts a dialog.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OnInvite {
    Answer,
    /// Sends 180, and waits for [`Net::answer`](super::Net::answer).
    Ring,
    /// Sends 100, and waits likewise.
    Stall,
    /// The status, and the text of a Warning.
    Refuse(u16, Option<&'static str>),
}

#[derive(Clone, Debug)]
pub struct Dialog {
    pub call_id: String,
    pub(super) local: String,
    pub(super) remote: String,
    /// The gateway's Contact, which is the session identity.
    pub target: String,
    /// The gateway's last description.
    pub sdp: Option<Sdp>,
    pub ended: bool,
}

pub struct Handset {
    pub name: String,
    pub address: SocketAddr,
    pub tcp: bool,
    /// Whether it accepts a connection at its address, though it uses UDP.
    pub listens_on_tcp: bool,
    /// The path to it drops datagrams that are longer.
    pub longest_datagram: usize,
    pub user_agent: String,
    pub client_id: String,
    /// Whether it has the feature tags of short messages.
    pub has_messaging: bool,
    /// Out of coverage, it neither sends nor receives.
    pub in_coverage: bool,
    pub on_invite: OnInvite,
    /// Whether it treats a re-INVITE as `on_invite` says, instead of accepting it.
    pub rings_in_dialog: bool,
    /// The Reason Code with which it acknowledges a Connect or a Disconnect. With `None` it stays silent.
    pub on_call_control: Option<u8>,
    /// The status with which it answers a MESSAGE.
    pub on_message: u16,
    /// Whether it sends the ACK for a final response to its INVITE.
    pub acknowledges: bool,
    /// Its side of the media, in offers and answers.
    pub offer: Offer,
    /// Every request received, without retransmissions.
    pub requests: Vec<Request>,
    pub responses: Vec<Response>,
    pub dialogs: Vec<Dialog>,
    pub floor_messages: Vec<Message>,
    /// Every Connect and Disconnect received.
    pub call_control: Vec<Vec<u8>>,
    pub stun: Vec<Vec<u8>>,
    pub rtp: Vec<Vec<u8>>,
    pub rtcp: Vec<Vec<u8>>,
    /// With keys, all of the above is as it has opened it. Voice that it has no key for is kept as it came.
    pub security: Option<Box<Security>>,
    /// With keys, all that it has received, as it came.
    pub capture: Vec<Vec<u8>>,
    /// The group under whose key it talks, if it has one.
    pub talks_in: String,
    /// The gateway has gone back to a state in which it had another key of this handset's.
    pub(super) has_newer_key: bool,
    pub(super) outbox: VecDeque<Vec<u8>>,
    pub(super) ringing: Vec<Request>,
    pub(super) acknowledge: Option<Vec<u8>>,
    pub(super) serial: u32,
    pub(super) boots: u32,
    /// The Call-IDs of the dialogs that it had before it restarted.
    forgotten: Vec<String>,
    pub rtp_sequence: u16,
}

impl Handset {
    pub(super) fn new(name: &str, address: SocketAddr) -> Self {
        Self {
            name: name.to_owned(),
            address,
            tcp: false,
            listens_on_tcp: false,
            longest_datagram: usize::MAX,
            boots: 0,
            forgotten: Vec::new(),
            user_agent: "Scripted".into(),
            client_id: format!("urn:uuid:{name}-{}", address.ip()),
            has_messaging: false,
            in_coverage: true,
            on_invite: OnInvite::Answer,
            rings_in_dialog: false,
            on_call_control: Some(0),
            on_message: 200,
            acknowledges: true,
            offer: Offer::new(address.ip()),
            requests: Vec::new(),
            responses: Vec::new(),
            dialogs: Vec::new(),
            floor_messages: Vec::new(),
            call_control: Vec::new(),
            stun: Vec::new(),
            rtp: Vec::new(),
            rtcp: Vec::new(),
            security: None,
            capture: Vec::new(),
            has_newer_key: false,
            talks_in: super::GROUP.to_owned(),
            outbox: VecDeque::new(),
            ringing: Vec::new(),
            acknowledge: None,
            serial: 0,
            rtp_sequence: 0,
        }
    }

    pub fn id(&self) -> String {
        id(&self.name)
    }

    pub fn public_identity(&self) -> String {
        id(&format!("unit-{}", self.name))
    }

    pub fn received(&self, method: Method) -> Vec<&Request> {
        self.requests.iter().filter(|request| request.method() == method).collect()
    }

    #[track_caller]
    pub fn last(&self, method: Method) -> &Request {
        self.received(method).pop().unwrap_or_else(|| panic!("{} has received no {method}", self.name))
    }

    /// Its latest call.
    #[track_caller]
    pub fn dialog(&self) -> &Dialog {
        self.dialogs.last().unwrap_or_else(|| panic!("{} has been in no call", self.name))
    }

    pub fn is_in_call(&self) -> bool {
        self.dialogs.iter().any(|dialog| !dialog.ended)
    }

    /// It loses power and starts again, with no dialogs and other media ports. It has yet to register.
    pub fn restart(&mut self) {
        self.forgotten.extend(self.dialogs.drain(..).map(|dialog| dialog.call_id));
        self.forgotten.extend(self.ringing.drain(..).map(|invite| invite.call_id().to_owned()));
        self.boots += 1;
        self.offer.rtp_port += 10;
        if self.security.is_some() {
            self.switch_security_on();
        }
    }

    /// Each handset has another key each time that it starts.
    pub fn switch_security_on(&mut self) {
        let serial = self.offer.ssrc.wrapping_mul(64).wrapping_add(self.boots);
        self.security = Some(Box::new(Security::new(&self.id(), &format!("sip:mcptt@{DOMAIN}"), serial)));
    }

    #[track_caller]
    pub fn keys(&mut self) -> &mut Security {
        self.security.as_mut().expect("the handset has no keys")
    }

    /// The next SIP message that it sends, as it goes on the wire.
    pub(super) fn next_message(&mut self) -> Option<Vec<u8>> {
        let message = self.outbox.pop_front()?;
        Some(self.security.as_ref().map(|keys| keys.protect_sip(&message)).unwrap_or(message))
    }

    pub(super) fn seal_control(&mut self, packet: &[u8]) -> Vec<u8> {
        self.security.as_mut().map_or_else(|| packet.to_vec(), |keys| keys.seal_control(packet))
    }

    pub(super) fn contact(&self) -> String {
        format!("<sip:unit-{}@{}>", self.name.split('@').next().unwrap_or_default(), self.address)
    }

    /// Writes a request, with the headers that the draft does not set itself.
    pub(super) fn compose(&mut self, draft: &Draft, dialog: Option<&Dialog>) -> String {
        self.serial += 1;
        let (serial, ip) = (self.serial, self.address.ip());
        let transport = if self.tcp { "TCP" } else { "UDP" };
        let defaults = [
            ("Via", format!("SIP/2.0/{transport} {};branch=z9hG4bK-{ip}-{serial};rport", self.address)),
            ("From", dialog.map_or_else(|| format!("<{}>;tag={serial}", self.public_identity()), |d| d.local.clone())),
            ("To", dialog.map_or_else(|| format!("<{}>", draft.uri), |dialog| dialog.remote.clone())),
            ("Call-ID", dialog.map_or_else(|| format!("{serial}@{ip}"), |dialog| dialog.call_id.clone())),
            ("CSeq", format!("{serial} {}", draft.method)),
            ("Contact", self.contact() + if self.has_messaging { super::sds::FEATURE_TAGS } else { FEATURE_TAGS }),
            ("Max-Forwards", "70".into()),
            ("Allow", "INVITE, ACK, CANCEL, BYE, MESSAGE, NOTIFY, UPDATE, INFO".into()),
            ("User-Agent", self.user_agent.clone()),
        ];
        let kept = defaults.iter().filter(|(name, _)| draft.headers.iter().all(|(own, _)| own != name));
        let headers: String = kept.map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let uri = dialog.map_or(&draft.uri, |dialog| &dialog.target);
        format!("{} {uri} SIP/2.0\r\n{headers}{}", draft.method, draft.tail())
    }

    pub(super) fn receive_datagram(&mut self, port: u16, payload: &[u8]) {
        match port {
            _ if !self.in_coverage || payload.len() > self.longest_datagram => {}
            _ if port == self.address.port() => self.receive_sip(payload),
            _ if payload.get(4..8) == Some(&STUN_COOKIE) => self.stun.push(payload.to_vec()),
            _ if self.security.is_none() => self.receive_media(port, payload),
            _ => {
                self.capture.push(payload.to_vec());
                let opened = match port == self.offer.rtp_port {
                    true => Ok(self.keys().open_voice(payload).unwrap_or_else(|| payload.to_vec())),
                    false => self.keys().open_control(payload),
                };
                match opened {
                    Ok(packet) => self.receive_media(port, &packet),
                    // It is of a call from before the handset restarted.
                    Err(_) if port.abs_diff(self.offer.rtp_port) > 2 && port != self.offer.floor_port() => {}
                    Err(srtp::Error::UnknownKey) if self.has_newer_key => {}
                    Err(error) => panic!("{} cannot open {payload:02x?}: {error}", self.name),
                }
            }
        }
    }

    fn receive_media(&mut self, port: u16, payload: &[u8]) {
        match port {
            _ if payload.get(8..12) == Some(b"MCPC") => {
                self.call_control.push(payload.to_vec());
                self.acknowledge =
                    self.on_call_control.map(|it| self.seal_control(&acknowledgement(self.offer.ssrc, it)));
            }
            _ if port == self.offer.rtp_port => self.rtp.push(payload.to_vec()),
            _ if port == self.offer.rtp_port + 1 => self.rtcp.push(payload.to_vec()),
            // It has given up the key that this is under.
            _ if !self.capture.is_empty() && self.security.is_none() && Message::decode(payload).is_err() => {}
            _ if port == self.offer.floor_port() => {
                self.floor_messages.push(Message::decode(payload).expect("the gateway's floor message is sound"));
            }
            _ => {}
        }
    }

    pub(super) fn receive_sip(&mut self, bytes: &[u8]) {
        if !self.in_coverage || bytes.trim_ascii().is_empty() {
            return;
        }
        self.capture.extend(self.security.as_ref().map(|_| bytes.to_vec()));
        let opened = match self.security.as_mut().map(|keys| keys.open_sip(bytes)).transpose() {
            Ok(opened) => opened,
            Err(_) => {
                let Ok(request) = Request::parse(bytes) else { return };
                return match self.forgotten.iter().any(|old| old == request.call_id()) {
                    true => self.refuse(&request, 481, None),
                    false => self.refuse(&request, 403, Some("139 integrity protection check failed")),
                };
            }
        };
        let bytes = opened.as_deref().unwrap_or(bytes);
        if bytes.starts_with(b"SIP/2.0") {
            self.receive_response(Response::parse(bytes).expect("the gateway's response is sound"));
        } else {
            self.receive_request(Request::parse(bytes).expect("the gateway's request is sound"));
        }
    }

    fn receive_response(&mut self, response: Response) {
        let header = |name| response.header(name).unwrap_or_default().to_owned();
        if response.status() >= 200 && header("CSeq").ends_with("INVITE") {
            let target = response.contacts().next().map_or("sip:gateway.invalid".into(), |to| to.uri.to_string());
            let (call_id, sdp) = (header("Call-ID"), body_of(&response));
            let dialog = Dialog { call_id, local: header("From"), remote: header("To"), target, sdp, ended: false };
            let mut ack = Draft::new("ACK").header("CSeq", format!("{} ACK", response.cseq()));
            if response.is_success() {
                self.enter(dialog.clone());
            } else {
                ack = ack.header("Via", header("Via"));
            }
            let ack = self.compose(&ack, Some(&dialog));
            self.outbox.extend(self.acknowledges.then(|| ack.into()));
        }
        self.responses.push(response);
    }

    fn enter(&mut self, dialog: Dialog) {
        match self.dialogs.iter_mut().find(|known| known.call_id == dialog.call_id) {
            Some(known) => known.sdp = dialog.sdp.or(known.sdp.take()),
            None => self.dialogs.push(dialog),
        }
    }

    fn receive_request(&mut self, request: Request) {
        let is_new = !self.requests.contains(&request);
        let in_dialog = request.to_address().tag().is_some();
        let replaced = request.header("Replaces").map(sip::without_params);
        let is_forgotten = self.forgotten.iter().any(|old| old == request.call_id() || Some(old.as_str()) == replaced);
        match (request.method(), self.on_invite.clone()) {
            (Method::Ack, _) => {}
            _ if is_forgotten => self.refuse(&request, 481, None),
            (Method::Invite, _) if in_dialog && !self.rings_in_dialog => self.accept(&request),
            (Method::Invite, OnInvite::Answer) => self.accept(&request),
            (Method::Invite, OnInvite::Refuse(status, warning)) => self.refuse(&request, status, warning),
            (Method::Invite, waiting) => {
                self.reply(&request, if waiting == OnInvite::Ring { 180 } else { 100 }, Draft::new(""));
                self.ringing.extend(is_new.then(|| request.clone()));
            }
            (Method::Message, _) => self.reply(&request, self.on_message, Draft::new("")),
            (method, _) => {
                self.reply(&request, 200, Draft::new(""));
                if method == Method::Bye {
                    self.end(request.call_id());
                }
                let cancelled =
                    |invite: &mut Request| method == Method::Cancel && invite.call_id() == request.call_id();
                for invite in self.ringing.extract_if(.., cancelled).collect::<Vec<_>>() {
                    self.refuse(&invite, 487, None);
                }
            }
        }
        self.requests.extend(is_new.then_some(request));
    }

    pub(super) fn end(&mut self, call_id: &str) {
        self.dialogs.iter_mut().filter(|dialog| dialog.call_id == call_id).for_each(|dialog| dialog.ended = true);
    }

    pub(super) fn accept(&mut self, invite: &Request) {
        let sdp: Sdp = body_of(invite).expect("the gateway's INVITE has an offer");
        let Some(answer) = self.offer.answer_to(&sdp) else { return self.refuse(invite, 488, None) };
        let mut extra = Draft::new("").sdp(answer);
        // 6.2.3.1.1 step 7a and 11.1.1.2.1.3 step 5A.
        if String::from_utf8_lossy(invite.body()).contains("<transfer-announced-ind>true<") {
            let ends = [invite.header("From").unwrap_or_default().to_owned(), local_address(invite)];
            let [from, to] = ends.each_ref().map(|address| sip::param(address, "tag").unwrap_or_default());
            extra = extra.extension("replaces-header-value", format!("{};{from};{to}", invite.call_id()));
        }
        self.reply(invite, 200, extra);
        self.enter(Dialog {
            call_id: invite.call_id().to_owned(),
            local: local_address(invite),
            remote: invite.header("From").unwrap_or_default().to_owned(),
            target: invite.contacts().next().expect("the gateway's INVITE has a Contact").uri.to_string(),
            sdp: Some(sdp),
            ended: false,
        });
    }

    pub(super) fn refuse(&mut self, request: &Request, status: u16, warning: Option<&str>) {
        let extra =
            warning.into_iter().fold(Draft::new(""), |d, text| d.header("Warning", format!("399 phone \"{text}\"")));
        self.reply(request, status, extra);
    }

    pub(super) fn reply(&mut self, request: &Request, status: u16, extra: Draft) {
        let copy = |name| format!("{name}: {}\r\n", request.header(name).unwrap_or_default());
        let copied = ["Via", "From", "Call-ID", "CSeq"].map(copy).concat();
        let (to, contact, tail) = (local_address(request), self.contact(), extra.tail());
        let allow = "Allow: INVITE, ACK, CANCEL, BYE, UPDATE";
        let response =
            format!("SIP/2.0 {status} Reason\r\n{copied}To: {to}\r\nContact: {contact}\r\n{allow}\r\n{tail}");
        self.outbox.push_back(response.into());
    }
}

fn local_address(request: &Request) -> String {
    let to = request.header("To").unwrap_or_default();
    if request.to_address().tag().is_some() { to.to_owned() } else { format!("{to};tag=callee") }
}
