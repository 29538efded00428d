//! Finds out whether UDP passes between two Talkgates' media ports, before a call needs it.
//!
//! Each side opens a leg and names it in a probe or its answer. Both then send pings on the voice and floor ports, which
//! say what their sender has heard. A ping is a bare STUN Binding request, which the fast path hands to the core, and a
//! check that succeeds takes six. If one way is blocked, the answers to the next probes say which.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use contract::{Command, Format, LegConfig, LegId, Stream};

use super::probe::CheckEnd;
use crate::context::Context;

/// How long a success is believed. After a failure the next check starts with the next probe.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_millis(250);
/// A check fails at this many answers to its probes, so 16 pings in a row are lost while SIP passes.
const ANSWERS_TO_FAIL: u8 = 3;
/// An answer counts if its probe left this long after the last that did. Those that a cut has held up come together.
const ANSWER_SPACING: Duration = Duration::from_secs(1);
/// How long a check lasts without a probe or an answer that names it.
const PATIENCE: Duration = Duration::from_secs(5);
/// A check never takes one of the last legs from a call.
const SPARE_LEGS: usize = 8;

const STREAMS: [Stream; 2] = [Stream::Rtp, Stream::Floor];
const BOTH: u8 = 0b11;
const STUN_START: [u8; 8] = [0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Verdict {
    #[default]
    Awaited,
    /// One side has no ports to spare.
    Untested,
    Passes,
    Blocked {
        outward: bool,
        inward: bool,
    },
}

/// The checks with one peer. Each side makes its own, and believes only those.
#[derive(Default)]
pub(super) struct MediaChecks {
    pub(super) verdict: Verdict,
    not_before: Option<Instant>,
    own: Option<Check>,
    theirs: Option<Check>,
    /// The last of theirs that succeeded here. Its last ping may have been lost.
    finished: Option<CheckEnd>,
}

struct Check {
    leg: LegId,
    token: u64,
    /// The peer's SIP host. As in a call, packets count from there and from the address that it names.
    signalling: SocketAddr,
    named: Option<SocketAddr>,
    /// Where each stream's pings have come from, which differs behind a NAT.
    learned: [Option<SocketAddr>; 2],
    heard: u8,
    delivered: u8,
    answers: u8,
    counts_from: Instant,
    next_ping: Instant,
    ends_at: Instant,
}

impl Check {
    fn open(cx: &mut Context, signalling: SocketAddr, token: u64) -> Option<Self> {
        let leg = cx.fast_path.take_spare_leg(cx.now, SPARE_LEGS)?;
        let far = SocketAddr::new(signalling.ip(), 0);
        let (signalling_ip, format) = (signalling.ip(), Format::Protected);
        let config =
            LegConfig { rtp: far, rtcp: far, floor: Some(far), signalling: signalling_ip, format, listens: false };
        cx.fast_path.send(Command::OpenLeg { leg, config });
        Some(Self {
            leg,
            token,
            signalling,
            named: None,
            learned: [None; 2],
            heard: 0,
            delivered: 0,
            answers: 0,
            counts_from: cx.now,
            next_ping: cx.now + PING_INTERVAL,
            ends_at: cx.now + PATIENCE,
        })
    }

    fn end(&self, cx: &Context) -> CheckEnd {
        let config = &cx.directory.config;
        let address = SocketAddr::new(config.address.ip(), config.ports.port(self.leg, Stream::Rtp));
        CheckEnd { token: self.token, address, heard: self.heard }
    }

    fn take_far_end(&mut self, now: Instant, far: CheckEnd) {
        let is_usable = far.address.is_ipv4() == self.signalling.is_ipv4() && far.address.port() != 0;
        self.named = is_usable.then_some(far.address);
        self.delivered |= far.heard & BOTH;
        self.ends_at = now + PATIENCE;
    }

    fn passed(&self) -> u8 {
        self.heard & self.delivered
    }

    fn ping(&self, cx: &mut Context, at: usize) {
        let (stream, bit) = (STREAMS[at], 1 << at);
        let named = |it: SocketAddr| Some(SocketAddr::new(it.ip(), it.port().checked_add(stream as u16)?));
        let Some(to) = self.learned[at].or_else(|| named(self.named?)) else { return };
        let flags = [u8::from(self.heard & bit != 0), u8::from(self.passed() & bit != 0), 0, 0];
        let packet = [&STUN_START[..], &self.token.to_be_bytes(), &flags].concat();
        cx.fast_path.send(Command::SendStun { leg: self.leg, stream, to, packet });
    }

    fn ping_the_rest(&mut self, cx: &mut Context) {
        self.next_ping = cx.now + PING_INTERVAL;
        (0..STREAMS.len()).filter(|at| self.passed() & 1 << at == 0).for_each(|at| self.ping(cx, at));
    }

    fn pinged(&mut self, cx: &mut Context, stream: Stream, from: SocketAddr, packet: &[u8]) {
        let flags = packet.strip_prefix(&STUN_START).and_then(|rest| rest.strip_prefix(&self.token.to_be_bytes()));
        let (Some(&[has_heard, is_done, ..]), Some(at)) = (flags, STREAMS.iter().position(|&it| it == stream)) else {
            return;
        };
        if from.ip() != self.signalling.ip() && self.named.is_none_or(|named| named.ip() != from.ip()) {
            return;
        }
        self.learned[at] = Some(from);
        self.heard |= 1 << at;
        self.delivered |= u8::from(has_heard != 0) << at;
        if is_done == 0 {
            self.ping(cx, at);
        }
    }
}

fn close(cx: &mut Context, check: Option<Check>) {
    check.into_iter().for_each(|check| cx.fast_path.close_leg(cx.now, check.leg));
}

impl MediaChecks {
    /// Our part, for the probe that is about to go to `peer`.
    pub(super) fn ask(&mut self, cx: &mut Context, peer: SocketAddr) -> Option<CheckEnd> {
        if self.own.is_none() && self.not_before.is_none_or(|at| at <= cx.now) {
            let token = u64::from(cx.ids.random()) << 32 | u64::from(cx.ids.random());
            self.own = Check::open(cx, peer, token);
            if self.own.is_none() {
                self.give_up(cx);
            }
        }
        Some(self.own.as_ref()?.end(cx))
    }

    /// Our part in the peer's check.
    pub(super) fn answer(&mut self, cx: &mut Context, peer: SocketAddr, far: CheckEnd) -> Option<CheckEnd> {
        if let Some(finished) = self.finished.filter(|it| it.token == far.token) {
            return Some(finished);
        }
        close(cx, self.theirs.take_if(|check| check.token != far.token));
        let is_new = self.theirs.is_none();
        if is_new {
            self.theirs = Check::open(cx, peer, far.token);
        }
        let check = self.theirs.as_mut()?;
        check.take_far_end(cx.now, far);
        if is_new {
            check.ping_the_rest(cx);
        }
        let end = check.end(cx);
        self.close_passed(cx);
        Some(end)
    }

    /// The probe that left at `sent` with `token` has been answered.
    pub(super) fn answered(&mut self, cx: &mut Context, (sent, token): (Instant, u64), far: Option<CheckEnd>) {
        let Some(check) = self.own.as_mut().filter(|check| check.token == token) else { return };
        let Some(far) = far.filter(|far| far.token == token) else { return self.give_up(cx) };
        check.take_far_end(cx.now, far);
        if sent >= check.counts_from {
            (check.answers, check.counts_from) = (check.answers + 1, cx.now + ANSWER_SPACING);
        }
        if check.answers >= ANSWERS_TO_FAIL && check.passed() != BOTH {
            self.verdict = Verdict::Blocked { outward: check.delivered != BOTH, inward: check.heard != BOTH };
            close(cx, self.own.take());
        }
        self.close_passed(cx);
    }

    /// What is known already stands.
    fn give_up(&mut self, cx: &mut Context) {
        close(cx, self.own.take());
        self.not_before = Some(cx.now + CHECK_INTERVAL);
        if self.verdict == Verdict::Awaited {
            self.verdict = Verdict::Untested;
        }
    }

    fn close_passed(&mut self, cx: &mut Context) {
        if let Some(check) = self.own.take_if(|check| check.passed() == BOTH) {
            (self.verdict, self.not_before) = (Verdict::Passes, Some(cx.now + CHECK_INTERVAL));
            close(cx, Some(check));
        }
        if let Some(check) = self.theirs.take_if(|check| check.passed() == BOTH) {
            self.finished = Some(check.end(cx));
            close(cx, Some(check));
        }
    }

    pub(super) fn legs(&self) -> impl Iterator<Item = LegId> {
        self.own.iter().chain(&self.theirs).map(|check| check.leg)
    }

    pub(super) fn pinged(&mut self, cx: &mut Context, leg: LegId, stream: Stream, from: SocketAddr, packet: &[u8]) {
        let checks = self.own.iter_mut().chain(&mut self.theirs);
        checks.filter(|check| check.leg == leg).for_each(|check| check.pinged(cx, stream, from, packet));
        self.close_passed(cx);
    }

    pub(super) fn abandon_leg(&mut self, cx: &mut Context, leg: LegId) {
        [&mut self.own, &mut self.theirs].into_iter().for_each(|it| close(cx, it.take_if(|check| check.leg == leg)));
    }

    /// Forgets what was found, since the path may be another when the peer is back.
    pub(super) fn reset(&mut self, cx: &mut Context) {
        let Self { own, theirs, .. } = std::mem::take(self);
        [own, theirs].into_iter().for_each(|check| close(cx, check));
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.own.iter().chain(&self.theirs).map(|check| check.next_ping).min()
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        let now = cx.now;
        for slot in [&mut self.own, &mut self.theirs] {
            close(cx, slot.take_if(|check| check.ends_at <= now));
            slot.iter_mut().filter(|check| check.next_ping <= now).for_each(|check| check.ping_the_rest(cx));
        }
    }
}
