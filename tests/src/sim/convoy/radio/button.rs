//! The talk button, and a handset's side of floor control (TS 24.380 6.2.4).

use std::time::{Duration, Instant};

use wire::floor::{Indicator, Kind, Location, Message, Source};

use super::Radio;
use crate::sim::convoy::packet::Frame;

/// Five times a real handset's, which keeps a run cheap and is still as often as the core hears of voice.
const FRAME_INTERVAL: Duration = Duration::from_millis(100);
const T100_RELEASE: Duration = Duration::from_millis(500);
const T101_REQUEST: Duration = Duration::from_millis(500);

/// From when the button goes down until the floor is known to be released.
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
    Releasing {
        tries: u8,
    },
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
            State::Releasing { tries: 0 } => self.lines[line].press = None,
            State::Releasing { tries } => {
                (*tries, press.next) = (*tries - 1, now + T100_RELEASE);
                self.send_floor(line, Kind::Release);
            }
            _ if press.until <= now => self.let_go(now, line),
            State::Asking { tries: 0 } => self.let_go(now, line),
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
        if message.ack_required {
            let ack = Message::new(Kind::Ack, self.lines[line].floor_ssrc);
            let ack = Message { source: Some(Source::Participant), acknowledged: Some(message.kind), ..ack };
            self.send_media(line, 2, ack.encode().to_vec());
        }
        if let Some(ssrc) = message.audio_ssrc.filter(|_| message.kind == Kind::Granted) {
            self.lines[line].voice_ssrc = ssrc;
        }
        if let Some(indicator) = message.indicator {
            self.lines[line].is_broadcast |= indicator.contains(Indicator::BROADCAST);
        }
        let press = self.lines[line].press.as_mut();
        match (message.kind, press.as_ref().map(|press| press.state)) {
            (_, Some(State::Stuck)) => {}
            (Kind::Granted, _) => self.granted(now, line),
            (Kind::Idle | Kind::Taken, Some(State::Releasing { .. })) => self.lines[line].press = None,
            (Kind::Revoke, _) => self.let_go(now, line),
            (Kind::Deny, Some(State::Asking { .. } | State::Queued)) => self.lines[line].press = None,
            (Kind::QueuePositionInfo, Some(State::Asking { .. })) => {
                press.into_iter().for_each(|press| press.state = State::Queued);
            }
            _ => {}
        }
    }

    fn let_go(&mut self, now: Instant, line: usize) {
        let releasing = Press { until: now, next: now + T100_RELEASE, state: State::Releasing { tries: 2 } };
        self.lines[line].press = self.lines[line].has_floor.then_some(releasing);
        self.send_floor(line, Kind::Release);
    }

    fn send_floor(&mut self, index: usize, kind: Kind) {
        let line = &self.lines[index];
        let mut message = Message::new(kind, line.floor_ssrc);
        if kind == Kind::Request {
            (message.priority, message.location) = (Some(u8::MAX), Some(Location::NOT_PROVIDED));
            message.indicator = line.is_broadcast.then_some(Indicator::BROADCAST);
        }
        if line.has_floor {
            self.send_media(index, 2, message.encode().to_vec());
        }
    }

    fn send_voice(&mut self, index: usize) {
        let line = &self.lines[index];
        // It changes its format every 3 s, if it has two.
        let Some((payload_type, mode, speech)) = self.codec.encode(&line.terms, usize::from(self.sequence / 30)) else {
            return;
        };
        (self.sequence, self.last_mode) = (self.sequence + 1, mode);
        let frame = Frame { talker: self.user, sequence: self.sequence };
        self.send_media(index, 0, [frame.header(payload_type, line.voice_ssrc), speech].concat());
    }
}
