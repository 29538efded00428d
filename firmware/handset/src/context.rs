//! What every procedure of a handset works with.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use bodies::protection::MIKEY;
use bodies::{Body, Builder, Parts};
use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use sip::{Address, Endpoint, Flow, Message, Method, Request, Transport, Uri};

use crate::security::Security;
use crate::{Addresses, CallId, Channel, Config, Event, KeyEvent, Transmit};

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
/// A program that knows nothing of keys never takes these. Beyond it the oldest goes.
const MAX_KEY_EVENTS: usize = 256;

pub(crate) struct Context {
    pub(crate) config: Config,
    pub(crate) addresses: Addresses,
    pub(crate) client_id: String,
    pub(crate) sip: Endpoint,
    pub(crate) random: ChaCha20Rng,
    pub(crate) events: VecDeque<(CallId, Event)>,
    /// The call that events are now about.
    pub(crate) call: CallId,
    last_call: CallId,
    /// Voice and floor messages. SIP waits in the endpoint.
    pub(crate) transmits: VecDeque<Transmit>,
    pub(crate) security: Option<Security>,
    pub(crate) key_events: VecDeque<KeyEvent>,
    pub(crate) unopened_voice: u64,
    pub(crate) has_messaging: bool,
}

impl Context {
    pub(crate) fn new(config: Config, addresses: Addresses, seed: [u8; 32]) -> Self {
        let mut random = ChaCha20Rng::from_seed(seed);
        let mut sip = sip::Config::new(addresses.sip, &config.user_agent);
        sip.allow
            .retain(|method| !matches!(method, Method::Register | Method::Publish | Method::Subscribe | Method::Refer));
        Self {
            client_id: config.client_id.clone().unwrap_or_else(|| format!("urn:uuid:{}", uuid(&mut random))),
            sip: Endpoint::new(sip, seed_from(&mut random)),
            config,
            addresses,
            random,
            events: VecDeque::new(),
            call: CallId::default(),
            last_call: CallId::default(),
            transmits: VecDeque::new(),
            security: None,
            key_events: VecDeque::new(),
            unopened_voice: 0,
            has_messaging: false,
        }
    }

    pub(crate) fn credentials(&mut self) -> sip::digest::Client {
        let username = self.config.sip_identity.user().unwrap_or_default();
        sip::digest::Client::new(username, &self.config.password, seed_from(&mut self.random))
    }

    pub(crate) fn tell(&mut self, event: Event) {
        self.events.push_back((self.call, event));
    }

    pub(crate) fn begin_call(&mut self) -> CallId {
        self.last_call.0 = self.last_call.0.wrapping_add(1);
        self.call = self.last_call;
        self.call
    }

    pub(crate) fn tell_of_keys(&mut self, event: KeyEvent) {
        if self.key_events.len() == MAX_KEY_EVENTS {
            self.key_events.pop_front();
        }
        self.key_events.push_back(event);
    }

    pub(crate) fn security(&mut self) -> Result<&mut Security, String> {
        self.security.as_mut().ok_or_else(|| "it has no keys".to_owned())
    }

    /// With security on, the XML is protected. A body that cannot be is left out, and never sent plain.
    pub(crate) fn with_parts<Start>(&mut self, message: Message<Start>, parts: Builder) -> Message<Start> {
        let (content_type, body) = parts.build();
        let Some(security) = &self.security else { return message.with_body(content_type, body) };
        let plain = Parts::parse(Some(&content_type), &body).unwrap_or_default();
        let protected = security.client.protect_xml(plain, &seed_from(&mut self.random)).unwrap_or_else(|fault| {
            self.tell_of_keys(KeyEvent::fault("protect a message", fault));
            Parts::default()
        });
        let (content_type, body) = Builder::from(protected).build();
        message.with_body(content_type, body)
    }

    /// With security on, adds the CSK for the gateway (TS 24.379 7.2.2, TS 24.481 6.3.13.2.1).
    pub(crate) fn with_upload(&mut self, now: Instant, parts: Builder) -> Builder {
        match self.security.as_mut().map(|security| security.upload(now)) {
            None => parts,
            Some(Ok(message)) => parts.with_bytes(MIKEY, message),
            Some(Err(cause)) => {
                self.tell_of_keys(KeyEvent::fault("give its key to the gateway", cause));
                parts
            }
        }
    }

    pub(crate) fn transmit(&mut self, channel: Channel, to: SocketAddr, bytes: Vec<u8>) {
        self.transmits.push_back(Transmit { channel, to, bytes });
    }

    pub(crate) fn flow(&self) -> Flow {
        Flow { remote: self.config.gateway, transport: self.config.transport }
    }

    /// `sip:USERINFO` and the home domain, or the gateway's address if the identity names none.
    pub(crate) fn home_uri(&self, userinfo: &str) -> Uri {
        let uri = Uri::parse(&format!("sip:{userinfo}{}", self.config.sip_identity.host()));
        uri.unwrap_or_else(|_| Uri::of_address(self.config.gateway))
    }

    /// With the feature tags that TS 24.379 asks for in every Contact.
    pub(crate) fn contact(&self) -> Address {
        let user = self.config.sip_identity.user().unwrap_or_default();
        let local = self.addresses.sip;
        let mut uri = Uri::parse(&format!("sip:{user}@{local}")).unwrap_or_else(|_| Uri::of_address(local));
        match self.config.transport {
            Transport::Udp => {}
            Transport::Tcp => uri = uri.with_param("transport", "tcp"),
            Transport::Tls => uri = uri.with_param("transport", "tls"),
        }
        Address::new(uri).with_param("+g.3gpp.mcptt", "").with_param("+g.3gpp.icsi-ref", &escaped_icsi())
    }

    /// For a REGISTER, which names each service that the handset has (TS 24.282 7.2.1).
    pub(crate) fn contact_of_all_services(&self) -> Address {
        if !self.has_messaging {
            return self.contact();
        }
        let services = format!("{ICSI},{}", crate::messaging::ICSI).replace(':', "%3A");
        let contact = Address::new(self.contact().uri).with_param("+g.3gpp.mcptt", "");
        contact.with_param("+g.3gpp.mcdata.sds", "").with_param("+g.3gpp.icsi-ref", &services)
    }

    /// A request to the participating function.
    pub(crate) fn request(&self, method: Method) -> Request {
        self.request_to(method, self.service_identity())
    }

    /// One that only an MCPTT server or client may take.
    pub(crate) fn request_for_mcptt_alone(&self, method: Method) -> Request {
        self.request(method)
            .with("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
            .with("Accept-Contact", format_args!("*;+g.3gpp.icsi-ref=\"{}\";require;explicit", escaped_icsi()))
    }

    pub(crate) fn service_identity(&self) -> Uri {
        self.config.service_identity.clone().unwrap_or_else(|| self.home_uri("mcptt@"))
    }

    pub(crate) fn request_to(&self, method: Method, server: Uri) -> Request {
        Request::new(method, server)
            .from(&self.config.sip_identity)
            .contact(self.contact())
            .with("P-Preferred-Identity", Address::new(&self.config.sip_identity))
            .with("P-Preferred-Service", ICSI)
    }
}

/// As a feature tag's value (TS 24.229 7.9.2).
fn escaped_icsi() -> String {
    ICSI.replace(':', "%3A")
}

/// A message's part of this kind, if it has one that can be read.
pub(crate) fn part<T: Body, Start>(message: &Message<Start>) -> Option<T> {
    Parts::parse(message.content_type(), message.body()).ok()?.get().ok()?
}

pub(crate) fn seed_from(random: &mut ChaCha20Rng) -> [u8; 32] {
    let mut seed = [0; 32];
    random.fill_bytes(&mut seed);
    seed
}

/// RFC 9562 version 4.
pub(crate) fn uuid(random: &mut ChaCha20Rng) -> String {
    let mut bits = |count: u32| random.next_u64() >> (64 - count);
    format!("{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}", bits(32), bits(16), bits(12), 0x8000 | bits(14), bits(48))
}
