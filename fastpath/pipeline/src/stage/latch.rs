//! Learns where one stream's far end really is.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

/// How long after a move the old port's packets are taken to have been on their way already.
const IN_FLIGHT: Duration = Duration::from_secs(2);

/// A NAT forgets a binding only after a long silence. A contested stream waits for that before a keep-alive moves it.
const BINDING_LIFE: Duration = Duration::from_secs(15);

/// A sender that keeps a NAT's binding open is heard more often than this.
const CONTEST_LIFE: Duration = Duration::from_secs(40);

/// `to` comes first, for the sake of [`Leg`](super::table::Leg)'s layout.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Latch {
    /// Where the stream is sent.
    pub(super) to: SocketAddr,
    declared: SocketAddr,
    signalling: IpAddr,
    last_heard: Option<Instant>,
    /// Where the stream was before, and why it left.
    former: Option<(SocketAddr, Departure)>,
    /// When a second sender at the far end's address was last heard, since the stream left a port that was in use.
    contested: Option<Instant>,
    /// ICE has chosen `to`.
    nominated: bool,
}

#[derive(Clone, Copy)]
enum Departure {
    /// A packet came from another port.
    Learned(Instant),
    /// The SDP or the signalling changed, while the stream was at the port that the SDP named or behind a NAT.
    Signalled { at: Instant, was_declared: bool },
}

/// What a packet's SSRC says of who sent it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    Same,
    /// It has no SSRC, or may well have a new one.
    Unknown,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Accepted,
    Moved,
    /// The port that had the stream before is still in use.
    Returned,
    /// The port that the SDP names has taken the stream from one that was only first.
    Claimed,
    Refused,
}

/// Compares without IPv6's scope and flow label, which SDP cannot express.
#[inline]
fn same(one: SocketAddr, other: SocketAddr) -> bool {
    one.port() == other.port() && one.ip() == other.ip()
}

impl Latch {
    pub(super) fn new(declared: SocketAddr, signalling: IpAddr) -> Self {
        Self { to: declared, declared, signalling, last_heard: None, former: None, contested: None, nominated: false }
    }

    /// What has been learned is kept if the signalling still says the same, or now names what was learned.
    pub(super) fn redeclared(self, now: Instant, declared: SocketAddr, signalling: IpAddr) -> Self {
        let (fresh, is_confirmed) = (Self::new(declared, signalling), self.is_at(declared));
        let has_just_moved = matches!(self.former, Some((_, Departure::Learned(at))) if now - at < IN_FLIGHT);
        let beat_the_answer = self.declared.port() == 0 && self.last_heard.is_some();
        // The new port has beaten its SDP, and the old one's first packet may still be on its way.
        let given_up = (is_confirmed && self.declared != declared && !has_just_moved)
            .then_some((self.declared, Departure::Signalled { at: now, was_declared: true }));
        if self.signalling == signalling && (self.declared == declared || is_confirmed || beat_the_answer) {
            Self { declared, former: given_up.or(self.former), ..self }
        } else if is_confirmed {
            Self { last_heard: self.last_heard, former: given_up, ..fresh }
        } else if has_just_moved {
            // The port that it has just moved to may be the new one, seen through a NAT, and must not be held off.
            fresh
        } else {
            let departure = Departure::Signalled { at: now, was_declared: self.is_at(self.declared) };
            Self { former: Some((self.to, departure)), ..fresh }
        }
    }

    pub(super) fn nominate(&mut self, address: SocketAddr) {
        (self.to, self.nominated) = (address, true);
    }

    /// Whether the stream is sent to this very port.
    #[inline]
    pub(super) fn is_at(&self, address: SocketAddr) -> bool {
        same(self.to, address)
    }

    /// Whether signalling or ICE vouches for a host.
    #[inline(always)]
    pub(super) fn knows(&self, host: IpAddr) -> bool {
        let is_at = |address: &SocketAddr| match (address, host) {
            (SocketAddr::V4(address), IpAddr::V4(host)) => *address.ip() == host,
            (SocketAddr::V6(address), IpAddr::V6(host)) => *address.ip() == host,
            _ => false,
        };
        is_at(&self.to) || is_at(&self.declared) || host == self.signalling
    }

    /// Whether a packet from here would count, if it proved its sender.
    #[inline]
    pub(super) fn could_admit(&self, from: SocketAddr) -> bool {
        self.is_at(from) || (!self.nominated && self.knows(from.ip()))
    }

    /// Whether this may be a NAT's first binding for the stream, or its next after a long silence.
    pub(super) fn awaits_nat(&self, now: Instant, from: SocketAddr) -> bool {
        from.ip() != self.declared.ip() && self.last_heard.is_none_or(|heard| now - heard >= BINDING_LIFE)
    }

    /// Whether a first packet comes from the host that the SDP names, but from another port.
    #[inline]
    pub(super) fn is_first_from_other_port(&self, from: SocketAddr) -> bool {
        self.last_heard.is_none() && from.ip() == self.declared.ip() && !self.is_at(from)
    }

    /// Judges the source of a well-formed packet, and learns from it.
    #[inline]
    pub(super) fn admit(&mut self, now: Instant, from: SocketAddr, sender: impl FnOnce() -> Sender) -> Verdict {
        if self.is_at(from) {
            self.last_heard = Some(now);
            Verdict::Accepted
        } else if self.nominated || !self.knows(from.ip()) {
            Verdict::Refused
        } else {
            self.admit_other_port(now, from, sender())
        }
    }

    fn admit_other_port(&mut self, now: Instant, from: SocketAddr, sender: Sender) -> Verdict {
        let departure = self.former.filter(|&(former, _)| same(former, from)).map(|(_, departure)| departure);
        match departure {
            Some(Departure::Learned(at)) if now - at < IN_FLIGHT => return Verdict::Accepted,
            Some(Departure::Signalled { at, was_declared }) => {
                // A NAT may keep its outer port through a new offer, which then names an inner port or a wrong one.
                let may_be_kept = from.ip() != self.declared.ip() || (!was_declared && now - at >= IN_FLIGHT);
                if self.last_heard.is_some() || !may_be_kept {
                    return Verdict::Accepted;
                }
            }
            _ => {}
        }
        let Some(heard) = self.last_heard else {
            (self.to, self.last_heard) = (from, Some(now));
            self.former = self.former.filter(|_| departure.is_none());
            return Verdict::Accepted;
        };
        let has_lapsed = now - heard >= BINDING_LIFE;
        self.contested = self.contested.filter(|&at| now - at < CONTEST_LIFE).map(|_| now);
        let verdict = match sender {
            _ if departure.is_some() => Verdict::Returned,
            _ if same(from, self.declared) => Verdict::Claimed,
            Sender::Same => Verdict::Moved,
            Sender::Unknown if has_lapsed || self.contested.is_none() => Verdict::Moved,
            Sender::Unknown | Sender::Other => return Verdict::Refused,
        };
        self.contested = departure.map(|_| now).or(self.contested.filter(|_| !has_lapsed));
        // Only a port that has lost to a newcomer gets the chance to show that it is still in use.
        self.former = (verdict == Verdict::Moved).then_some((self.to, Departure::Learned(now)));
        (self.to, self.last_heard) = (from, Some(now));
        verdict
    }
}
