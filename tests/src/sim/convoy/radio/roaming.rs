//! A handset that loses power or coverage, or moves, and what it sends to be found again.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bodies::Sdp;
use sip::{RequestId, Response};

use super::access::{Move, Rebinding};
use super::line::Whereabouts;
use super::service::Service;
use super::{Radio, endpoint};
use crate::sim::Draft;
use crate::sim::draft::body_of;

/// How often a handset behind a NAT sends something from each media port.
pub(in crate::sim::convoy) const MEDIA_KEEP_ALIVE: Duration = Duration::from_secs(1);

/// No description names it (RFC 6263 4.6).
pub(in crate::sim::convoy) const KEEP_ALIVE_TYPE: u8 = 20;

const RETRY: Duration = Duration::from_secs(1);

impl Radio {
    /// Its battery is pulled, and put back at `until` or never.
    pub(in crate::sim::convoy) fn reboot(&mut self, until: Option<Instant>, keeps_ports: bool) {
        (self.on_from, self.back_at, self.regroup) = (until, None, None);
        self.sip = endpoint(self.user, &mut self.dice);
        self.ssrc = self.dice.below(1 << 32) as u32;
        self.lines.clear();
        self.following.forget();
        self.believes_inside = false;
        self.keys.iter_mut().for_each(|keys| keys.reboot(self.user));
        self.access.lose_place();
        if keeps_ports {
            self.last_port = 0;
        } else {
            self.access.relocate(Move::SipPort);
        }
        until.into_iter().for_each(|until| self.service = Service::new(self.user, &mut self.dice, until));
        self.service.is_starting = true;
    }

    pub(in crate::sim::convoy) fn regain_coverage(&mut self, at: Instant) {
        self.back_at = self.back_at.max(Some(at));
    }

    pub(in crate::sim::convoy) fn relocate(&mut self, now: Instant, change: Move) {
        if matches!(change, Move::SipPort | Move::Transport) {
            self.outbox.extend(self.access.close());
        }
        self.access.relocate(change);
        if change != Move::MediaPorts {
            self.service.register_again(now);
        }
        if matches!(change, Move::MediaPorts | Move::Address) {
            self.lines.iter_mut().for_each(|line| line.whereabouts = Whereabouts::Untold(now));
        }
    }

    /// It goes on as before. If its SIP has moved, it is found when it next has something to ask.
    pub(in crate::sim::convoy) fn rebind(&mut self, now: Instant, rebinding: Rebinding) {
        self.access.has_nat = true;
        self.access.rebind(rebinding);
        for line in self.lines.iter_mut().filter(|line| line.gateway_port.is_some()) {
            line.next_keep_alive.get_or_insert(now);
        }
    }

    /// Whether it has told the gateway all that it knows of where it is, and has been heard from there.
    pub(in crate::sim::convoy) fn has_settled_in(&self) -> bool {
        self.access.is_known && self.lines.iter().all(|line| line.whereabouts == Whereabouts::Told)
    }

    /// Its gateway has stopped. Only if the daemon alone has died is the connection closed, so that the handset knows.
    pub(in crate::sim::convoy) fn lose_connection(&mut self, now: Instant, is_closed: bool) {
        if is_closed {
            self.connection_ended(now);
        } else {
            self.access.doubt_connection();
        }
    }

    /// Its gateway has restarted, and looks for it at these addresses.
    pub(in crate::sim::convoy) fn note_known_at(&mut self, addresses: &[SocketAddr]) {
        self.access.is_known &= addresses.is_empty() || addresses.contains(&self.access.udp_address());
    }

    pub(super) fn connection_ended(&mut self, now: Instant) {
        if self.access.connection_ended() {
            self.service.register_again(now + RETRY);
        }
    }

    /// The line's voice and floor messages go to the ports of this description.
    pub(super) fn connect_media(&mut self, now: Instant, line: usize, sdp: &Sdp) {
        let reachable = self.user.home().address_toward(self.user.host(0));
        assert_eq!(sdp.speech.rtp.ip(), reachable, "{} is told to send voice where it cannot", self.user);
        let line = &mut self.lines[line];
        line.adopt_ssrcs(sdp);
        line.gateway_port = Some(sdp.speech.rtp.port());
        line.next_keep_alive = self.access.has_nat.then_some(now);
    }

    pub(super) fn keep_in_touch(&mut self, now: Instant) {
        if self.back_at.take_if(|at| *at <= now).is_some() {
            match (self.dice.below(4), self.lines.iter().rposition(|line| line.is_in_call())) {
                (0, _) => self.service.register_again(now),
                (1, Some(line)) => self.press(now, line, Duration::from_millis(300), false),
                (1 | 2, _) => self.sip.keep_alive(self.flow()),
                _ => {}
            }
        }
        for line in 0..self.lines.len() {
            if self.lines[line].next_keep_alive.is_some_and(|at| at <= now) {
                self.keep_media_alive(now, line);
            }
            if self.access.is_known && self.lines[line].tells_at().is_some_and(|at| at <= now) {
                let id = self.offer_again(now, line, Draft::new("INVITE"), "");
                self.lines[line].whereabouts = Whereabouts::Telling(id);
            }
        }
    }

    /// The response to any request, which may be a re-INVITE of its own.
    pub(super) fn offer_answered(&mut self, now: Instant, id: RequestId, response: &Response) {
        let Some(session) = self.offers.iter().position(|&(own, _)| own == id).map(|at| self.offers.remove(at).1)
        else {
            return;
        };
        let Some(line) = self.lines.iter().position(|line| line.session == session) else { return };
        let answer = response.is_success().then(|| body_of::<Sdp, _>(response)).flatten();
        if self.lines[line].whereabouts == Whereabouts::Telling(id) {
            self.lines[line].whereabouts =
                if answer.is_some() { Whereabouts::Told } else { Whereabouts::Untold(now + RETRY) };
        }
        answer.into_iter().for_each(|answer| self.take_answer(now, line, &answer));
    }

    /// RFC 6263: STUN Binding Indications, or an empty RTP packet and a receiver report.
    fn keep_media_alive(&mut self, now: Instant, index: usize) {
        let line = &mut self.lines[index];
        line.next_keep_alive = Some(now + MEDIA_KEEP_ALIVE);
        let stun = || [&[0, 0x11, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[7; 12]].concat();
        let rtp = [&[0x80, KEEP_ALIVE_TYPE, 0, 0, 0, 0, 0, 0][..], &line.voice_ssrc.to_be_bytes()].concat();
        let report = [&[0x80, 201, 0, 1][..], &line.floor_ssrc.to_be_bytes()].concat();
        let voice = if self.uses_stun { stun() } else { rtp };
        // Only what verifies moves a protected floor port.
        let floor = if self.uses_stun && self.keys.is_none() { stun() } else { report };
        let voice = self.sealed_keep_alive(index).unwrap_or(voice);
        self.send_media(index, 0, voice);
        self.send_media(index, 2, floor);
    }
}
