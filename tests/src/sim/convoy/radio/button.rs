//! The talk button, and a handset's side of floor control (TS 24.380 6.2.4).

use std::time::{Duration, Instant};

use wire::floor::{Indicator, Kind, Message};

use super::Radio;

/// Five times a real handset's, which keeps a run cheap and is still as often as the core hears of voice.
const FRAME_INTERVAL: Duration = Duration::from_millis(100);
const T101_REQUEST: Duration = Duration::from_millis(500);

/// While the button is down.
pub(super) struct Press {
    until: Instant,
    /// When the next request or packet of voice is due.
    pub(super) next: Instant,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Asking {
        tries: u8,
    },
    Queued,
    Talking,
    /// It sends voice whatever it is told.
    Stuck,
}

impl Radio {
    pub(in crate::sim::convoy) fn press(&mut self, now: Instant, line: usize, duration: Duration, sticks: bool) {
        let state = match self.lines[line].has_floor {
            _ if sticks => State::Stuck,
            true => State::Asking { tries: 3 },
            false => State::Talking,
        };
        if sticks && self.dice.percent(70) {
            self.send_floor(line, Kind::Request);
        }
        self.lines[line].was_granted = false;
        self.lines[line].press = Some(Press { until: now + duration, next: now, state });
    }

    pub(super) fn serve_button(&mut self, now: Instant, line: usize) {
        let Some(press) = self.lines[line].press.as_mut().filter(|press| press.next <= now) else { return };
        match &mut press.state {
            _ if press.until <= now => self.let_go(line),
            State::Asking { tries: 0 } => self.let_go(line),
            State::Asking { tries } => {
                (*tries, press.next) = (*tries - 1, now + T101_REQUEST);
                self.send_floor(line, Kind::Request);
            }
            State::Queued => press.next = press.until,
            State::Talking | State::Stuck => {
                press.next = now + FRAME_INTERVAL;
                self.send_voice(line);
            }
        }
    }

    pub(super) fn granted(&mut self, now: Instant, line: usize) {
        let until = now + self.dice.millis(200..2000);
        self.lines[line].was_granted = true;
        let press = self.lines[line].press.get_or_insert(Press { until, next: now, state: State::Talking });
        if matches!(press.state, State::Asking { .. } | State::Queued) {
            (press.state, press.next) = (State::Talking, now);
        }
    }

    pub(super) fn handle_floor(&mut self, now: Instant, line: usize, message: &Message) {
        if let Some(indicator) = message.indicator {
            self.lines[line].is_broadcast |= indicator.contains(Indicator::BROADCAST);
        }
        let press = self.lines[line].press.as_mut();
        match (message.kind, press.as_ref().map(|press| press.state)) {
            (_, Some(State::Stuck)) => {}
            (Kind::Granted, _) => self.granted(now, line),
            (Kind::Revoke, _) => self.let_go(line),
            (Kind::Deny, Some(State::Asking { .. } | State::Queued)) => self.lines[line].press = None,
            (Kind::QueuePositionInfo, Some(State::Asking { .. })) => {
                press.into_iter().for_each(|press| press.state = State::Queued);
            }
            _ => {}
        }
    }

    fn let_go(&mut self, line: usize) {
        self.lines[line].press = None;
        self.send_floor(line, Kind::Release);
    }

    fn send_floor(&mut self, line: usize, kind: Kind) {
        if self.lines[line].has_floor {
            let priority = (kind == Kind::Request).then_some(u8::MAX);
            self.send_media(line, 2, Message { priority, ..Message::new(kind, self.offer.ssrc) }.encode().to_vec());
        }
    }

    fn send_voice(&mut self, line: usize) {
        self.sequence += 1;
        let header = crate::sim::media::rtp_header(self.lines[line].payload_type, self.sequence, self.offer.ssrc);
        self.send_media(line, 0, [&header[..], &self.speech].concat());
    }
}
