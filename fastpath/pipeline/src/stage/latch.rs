//! Learns where one stream's far end really is.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

/// A NAT forgets a binding only after a long silence, so a stream that was heard more recently has not moved.
const SILENCE_BEFORE_MOVE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
pub(super) struct Latch {
    /// Where the stream is sent.
    pub(super) to: SocketAddr,
    declared: SocketAddr,
    signalling: IpAddr,
    last_heard: Option<Instant>,
    ssrc: Option<u32>,
    /// ICE has chosen `to`.
    nominated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Accepted,
    Moved,
    Refused,
}

/// Compares without IPv6's scope and flow label, which SDP cannot express.
#[inline]
fn same(one: SocketAddr, other: SocketAddr) -> bool {
    one.port() == other.port() && one.ip() == other.ip()
}

impl Latch {
    /// What `earlier` has learned is kept if the signalling still says the same.
    pub(super) fn new(declared: SocketAddr, signalling: IpAddr, earlier: Option<Self>) -> Self {
        match earlier.filter(|earlier| earlier.signalling == signalling) {
            Some(earlier) if earlier.declared == declared => earlier,
            // The offer that follows ICE names the nominated address.
            Some(earlier) if earlier.nominated && same(earlier.to, declared) => Self { declared, ..earlier },
            _ => Self { to: declared, declared, signalling, last_heard: None, ssrc: None, nominated: false },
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
    #[inline]
    pub(super) fn knows(&self, host: IpAddr) -> bool {
        host == self.signalling || host == self.declared.ip() || host == self.to.ip()
    }

    /// Judges the source of a well-formed packet, and learns from it.
    pub(super) fn admit(&mut self, now: Instant, from: SocketAddr, ssrc: Option<u32>) -> Verdict {
        if self.nominated {
            return if same(from, self.to) { Verdict::Accepted } else { Verdict::Refused };
        }
        if !self.knows(from.ip()) {
            return Verdict::Refused;
        }
        let verdict = match self.last_heard {
            None => Verdict::Accepted,
            Some(_) if same(from, self.to) => Verdict::Accepted,
            // The very port that the SDP names beats one that was only first, and never gives way to another.
            Some(_) if same(from, self.declared) => Verdict::Moved,
            Some(_) if same(self.to, self.declared) => return Verdict::Refused,
            Some(heard) if now - heard >= SILENCE_BEFORE_MOVE && self.ssrc.is_none_or(|own| Some(own) == ssrc) => {
                Verdict::Moved
            }
            Some(_) => return Verdict::Refused,
        };
        self.to = from;
        self.last_heard = Some(now);
        self.ssrc = ssrc.or(self.ssrc);
        verdict
    }
}
