//! TS 24.379 7.2.1AA and RFC 3261 10.2: registering, and staying registered.

use std::time::{Duration, Instant};

use sip::digest::Client;
use sip::{Method, Request, RequestId, Response};

use crate::context::{Context, uuid};

/// Keeps a NAT binding open.
const KEEP_ALIVE: Duration = Duration::from_secs(25);
/// One for a stale nonce, one for a first challenge and one for 423.
const MAX_RETRIES: u8 = 3;

pub(crate) struct Registration {
    digest: Client,
    call_id: String,
    cseq: u32,
    /// The seconds asked for; 0 to leave.
    expires: u32,
    retries: u8,
    in_flight: Option<RequestId>,
    refresh_at: Option<Instant>,
    keep_alive_at: Option<Instant>,
}

impl Registration {
    pub(crate) fn new(cx: &mut Context) -> Self {
        let digest = cx.credentials();
        let call_id = uuid(&mut cx.random);
        Self {
            digest,
            call_id,
            cseq: 0,
            expires: 0,
            retries: 0,
            in_flight: None,
            refresh_at: None,
            keep_alive_at: None,
        }
    }

    pub(crate) fn start(&mut self, cx: &mut Context, now: Instant, lifetime: Duration) {
        self.expires = lifetime.as_secs().try_into().unwrap_or(u32::MAX);
        (self.retries, self.refresh_at, self.keep_alive_at) = (0, None, None);
        self.send(cx, now);
    }

    fn send(&mut self, cx: &mut Context, now: Instant) {
        self.cseq += 1;
        let register = Request::new(Method::Register, cx.home_uri(""))
            .from(&cx.config.sip_identity)
            .to(&cx.config.sip_identity)
            .contact(cx.contact_of_all_services())
            .with("Call-ID", &self.call_id)
            .with("CSeq", format_args!("{} REGISTER", self.cseq))
            .with("Expires", self.expires);
        self.in_flight = Some(cx.sip.request(now, cx.flow(), self.digest.authorize(register)));
    }

    pub(crate) fn awaits(&self, id: RequestId) -> bool {
        self.in_flight == Some(id)
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.expires == 0
    }

    /// True if the response settles the matter, and false if another request has gone.
    pub(crate) fn settled_by(&mut self, cx: &mut Context, now: Instant, response: &Response) -> bool {
        self.in_flight = None;
        let longer = response.number("Min-Expires").filter(|&least| response.status() == 423 && least > self.expires);
        if self.retries < MAX_RETRIES && (longer.is_some() || self.is_worth_answering(response)) {
            (self.retries, self.expires) = (self.retries + 1, longer.unwrap_or(self.expires));
            self.send(cx, now);
            return false;
        }
        if self.is_leaving() {
            return true;
        }
        if response.is_success() {
            let ours = cx.contact().uri.identity();
            let binding = response.contacts().find(|contact| contact.uri.identity() == ours);
            let granted = binding.and_then(|contact| contact.expires()).or(response.expires());
            self.refresh_at = Some(now + half_of(granted.unwrap_or(self.expires)));
            self.keep_alive_at = Some(now + KEEP_ALIVE);
        } else if is_passing(response) {
            self.refresh_at = Some(now + RETRY);
        }
        true
    }

    /// A second challenge that is not stale means a wrong password, and more tries could lock the user out.
    fn is_worth_answering(&mut self, response: &Response) -> bool {
        let is_stale = response.header_values("WWW-Authenticate").any(|field| field.eq_ignore_ascii_case("stale=true"));
        (self.retries == 0 || is_stale) && self.digest.challenged(response)
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.refresh_at.into_iter().chain(self.keep_alive_at).min()
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, now: Instant) {
        if self.refresh_at.is_some_and(|at| at <= now) {
            self.start(cx, now, Duration::from_secs(self.expires.into()));
        } else if self.keep_alive_at.is_some_and(|at| at <= now) {
            self.keep_alive_at = Some(now + KEEP_ALIVE);
            cx.sip.keep_alive(cx.flow());
        }
    }
}

/// The wait after a failure that may pass.
pub(crate) const RETRY: Duration = Duration::from_secs(10);

pub(crate) fn is_passing(response: &Response) -> bool {
    matches!(response.status(), 408 | 500 | 503 | 504)
}

/// When to refresh what was granted for so many seconds.
pub(crate) fn half_of(seconds: u32) -> Duration {
    Duration::from_secs(seconds.max(1).into()) / 2
}
