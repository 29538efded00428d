//! RFC 4028: session timers. Every session has one. Where the peer takes no part we refresh, which finds dead peers.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::message::{Message, syntax};
use crate::timers::{TRANSACTION_TIMEOUT, Timer, seconds, whole_seconds};
use crate::{Cause, Config, Endpoint, Request, Response, SessionId};

const HEADER: &str = "Session-Expires";
/// The most times that the interval is raised after 422.
const MAX_RAISES: u8 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Refresher {
    Uac,
    Uas,
}

impl Refresher {
    fn of<Start>(message: &Message<Start>) -> Option<Self> {
        let name = syntax::param(message.header(HEADER)?, "refresher")?;
        [Self::Uac, Self::Uas].into_iter().find(|refresher| refresher.name().eq_ignore_ascii_case(name))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Uac => "uac",
            Self::Uas => "uas",
        }
    }
}

/// What the peer's INVITE or UPDATE says of the timer.
#[derive(Clone, Copy)]
pub(super) struct Proposal {
    supported: bool,
    interval: Option<u32>,
    minimum: u32,
    refresher: Option<Refresher>,
}

impl Proposal {
    /// Section 9: only a peer that understands 422 gets it.
    pub(super) fn of(config: &Config, request: &Request) -> Result<Self, Response> {
        let supported = request.has_token("Supported", "timer") || request.has_token("Require", "timer");
        let (interval, ours) = (request.number(HEADER), shortest(config));
        if supported && interval.is_some_and(|interval| interval < ours) {
            return Err(Response::new(422).with("Min-SE", ours));
        }
        let minimum = request.number("Min-SE").unwrap_or(0).max(ours);
        Ok(Self { supported, interval, minimum, refresher: Refresher::of(request) })
    }
}

fn shortest(config: &Config) -> u32 {
    whole_seconds(config.min_session_expires).max(1)
}

/// The timer as last agreed, in seconds.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Expiry {
    interval: u32,
    minimum: u32,
    we_refresh: bool,
    raises: u8,
}

impl Expiry {
    pub(super) fn new(config: &Config) -> Self {
        let minimum = shortest(config);
        Self { interval: whole_seconds(config.session_expires).max(minimum), minimum, we_refresh: true, raises: 0 }
    }

    /// 7.1: the first INVITE leaves the refresher open, unless the application chose one.
    pub(super) fn propose_first(&mut self, invite: &mut Request) {
        self.write(invite, Refresher::of(invite));
    }

    /// 7.4: a later request keeps the roles.
    pub(super) fn propose(&mut self, request: &mut Request) {
        let current = if self.we_refresh { Refresher::Uac } else { Refresher::Uas };
        self.write(request, Some(Refresher::of(request).unwrap_or(current)));
    }

    fn write(&mut self, request: &mut Request, refresher: Option<Refresher>) {
        self.interval = request.number(HEADER).unwrap_or(self.interval).max(self.minimum);
        let refresher = refresher.map(|refresher| format!(";refresher={}", refresher.name())).unwrap_or_default();
        request.set(HEADER, format_args!("{}{refresher}", self.interval));
        request.set("Min-SE", self.minimum);
    }

    /// 7.3: takes the minimum from a 422. False if another try would not help.
    pub(super) fn raise(&mut self, response: &Response) -> bool {
        let minimum = response.number("Min-SE").filter(|&minimum| minimum > self.interval && self.raises < MAX_RAISES);
        if let Some(minimum) = minimum {
            (self.minimum, self.interval, self.raises) = (minimum, minimum, self.raises + 1);
        }
        minimum.is_some()
    }

    /// 7.2: takes the timer from the 2xx to our request.
    pub(super) fn adopt(&mut self, response: &Response) {
        let granted = response.number(HEADER);
        self.interval = granted.unwrap_or(self.interval).max(self.minimum);
        self.we_refresh = granted.is_none() || Refresher::of(response) != Some(Refresher::Uas);
    }

    /// Section 9: settles the timer in our 2xx. The application's wishes count where the peer left the choice open.
    pub(super) fn grant(&mut self, config: &Config, proposal: Proposal, response: &mut Response) {
        let wanted = response.number(HEADER).unwrap_or(whole_seconds(config.session_expires));
        self.minimum = self.minimum.max(proposal.minimum);
        self.interval = wanted.min(proposal.interval.unwrap_or(u32::MAX)).max(self.minimum);
        let refresher = match proposal.supported {
            true => proposal.refresher.or(Refresher::of(response)).unwrap_or(Refresher::Uac),
            false => Refresher::Uas,
        };
        self.we_refresh = refresher == Refresher::Uas;
        response.set(HEADER, format_args!("{};refresher={}", self.interval, refresher.name()));
        response.set_token("Require", "timer", proposal.supported);
    }
}

impl Endpoint {
    /// Section 10.
    pub(super) fn restart_session_timer(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get(id) else { return };
        let interval = seconds(session.expiry.interval);
        let wait =
            if session.expiry.we_refresh { interval / 2 } else { interval - TRANSACTION_TIMEOUT.min(interval / 3) };
        self.transactions.timers.set(Timer::Session(id), now + wait);
    }

    pub(crate) fn session_timer_fires(&mut self, now: Instant, id: SessionId) {
        let Some(session) = self.sessions.get(id) else { return };
        if !session.expiry.we_refresh {
            return self.hang_up(now, id, Some(Cause::Expired));
        }
        // A peer that refuses the refresh is alive, so the session goes on and it is asked again.
        self.transactions.timers.set(Timer::Session(id), now + seconds(session.expiry.interval) / 8);
        self.refresh(now, id);
    }
}
