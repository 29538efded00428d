//! Call control over one pre-established session, as the participating function does it (TS 24.380 9.3.2).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use wire::call_control::{
    AnswerState, Kind, MAX_TEXT_LEN, MediaStreams, Message, ReasonCause, ReasonCode, Session, SessionKind,
};

use crate::Timers;

/// What a Connect tells the client. An identity too long for its field is withheld, and a warning is cut short.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Connect {
    /// The MCPTT session identity.
    pub session: String,
    pub kind: SessionKind,
    pub group: Option<String>,
    pub inviter: Option<String>,
    pub warning: Option<String>,
    /// What P-Answer-State says, if there is one.
    pub unconfirmed: Option<bool>,
}

impl Connect {
    /// 9.3.2.3.3: stands for an inviter whose ID is not available.
    pub const UNKNOWN_INVITER: &str = "anonymous@anonymous.invalid";
    /// It fits beside every other field at its longest.
    pub const LONGEST_KEY: usize = 960;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallControl {
    /// An encoded Connect or Disconnect, for the session's floor port.
    Send(Vec<u8>),
    /// The client takes the call. It comes once for each Connect.
    Accepted,
    /// The client is busy. A Disconnect has gone, and the call must be released.
    Busy,
    /// As `Busy`, for any other reason.
    Rejected,
    /// No Connect was acknowledged. The session is free, and the call must be released.
    NoAnswer,
}

/// A message that is sent until it is acknowledged.
#[derive(Clone, Debug)]
struct Repeating {
    packet: Vec<u8>,
    /// T55 or T56.
    interval: Duration,
    deadline: Instant,
    /// What remains of C55 or C56.
    repeats_left: u32,
}

/// `Reserved`, `Connecting` and `Connected` make up 'G: Pre-established session in use'.
#[derive(Clone, Debug)]
enum State {
    Free,
    Reserved,
    Connecting(Repeating),
    Connected,
    Releasing(Repeating),
}

/// The state machine of one pre-established session. To stop the session, drop it.
///
/// After each call that takes `&mut self`, drain [`poll_output`](Self::poll_output) and arm a timer for
/// [`next_deadline`](Self::next_deadline). Input with no procedure in the present state is discarded (9.3.2.1).
#[derive(Clone, Debug)]
pub struct PreEstablished {
    ssrc: u32,
    timers: Timers,
    state: State,
    /// As the present call's Connect gave it.
    session: Option<(SessionKind, String)>,
    /// A Disconnect was given up unacknowledged. An Acknowledge does not say what it is for, so the next may be its.
    is_acknowledge_overdue: bool,
    outputs: VecDeque<CallControl>,
}

impl PreEstablished {
    /// 9.3.2.2.2.
    pub fn new(ssrc: u32, timers: Timers) -> Self {
        Self {
            ssrc,
            timers: timers.bounded(),
            state: State::Free,
            session: None,
            is_acknowledge_overdue: false,
            outputs: VecDeque::new(),
        }
    }

    /// Takes up a call without a Connect, as after a restart.
    pub fn resume(&mut self, kind: SessionKind, session: String) {
        let session = if session.len() < MAX_TEXT_LEN { session } else { String::new() };
        (self.state, self.session) = (State::Connected, Some((kind, session)));
    }

    /// 'G: Pre-established session not in use'.
    pub fn is_free(&self) -> bool {
        matches!(self.state, State::Free)
    }

    /// 'G: Call releasing'.
    pub fn is_releasing(&self) -> bool {
        matches!(self.state, State::Releasing(_))
    }

    /// 9.3.2.3.2: a REFER has come, or a re-INVITE has gone. The last call's Disconnect is not repeated any more.
    pub fn reserve(&mut self) {
        self.is_acknowledge_overdue = self.is_releasing();
        (self.state, self.session) = (State::Reserved, None);
    }

    /// 9.3.2.3.3, 9.3.2.3.5 and 9.3.2.4.10.
    pub fn connect(&mut self, now: Instant, connect: &Connect) {
        self.connect_with(now, connect, None, None);
    }

    /// The same, with the streams of a call that does not use them all, and a private call's MIKEY message. One that is
    /// longer than [`Connect::LONGEST_KEY`] is left out.
    pub fn connect_with(&mut self, now: Instant, connect: &Connect, streams: Option<MediaStreams>, key: Option<&[u8]>) {
        let fits = |text: &&str| text.len() <= MAX_TEXT_LEN;

        let answer_state = |unconfirmed| if unconfirmed { AnswerState::Unconfirmed } else { AnswerState::Confirmed };
        self.resume(connect.kind, connect.session.clone());
        let packet = encode(&Message {
            group: connect.group.as_deref().filter(fits),
            inviter: connect
                .inviter
                .as_deref()
                .map(|inviter| if fits(&inviter) { inviter } else { Connect::UNKNOWN_INVITER }),
            answer_state: connect.unconfirmed.map(answer_state),
            media_streams: streams,
            pck_message: key.filter(|key| key.len() <= Connect::LONGEST_KEY),
            ..self.message(Kind::Connect, connect.warning.as_deref())
        });
        self.state = State::Connecting(self.send(now, packet, self.timers.t55_connect, self.timers.c55_connect));
    }

    /// Sends an unacknowledged Connect once more, ahead of T55.
    pub fn repeat_connect(&mut self) {
        if let State::Connecting(message) = &self.state {
            self.outputs.push_back(CallControl::Send(message.packet.clone()));
        }
    }

    /// 9.3.2.4.5 and 9.3.2.4.11: the server releases or refuses the call.
    pub fn disconnect(&mut self, now: Instant, warning: Option<&str>) {
        if self.is_in_use() {
            self.start_releasing(now, warning, None);
        }
    }

    /// 9.3.2.4.4.
    pub fn released_by_client(&mut self) {
        if self.is_in_use() {
            self.free();
        }
    }

    /// 9.3.2.4.7 and 9.3.2.5.2. `reason` is the Reason Code, and an Acknowledge without one accepts.
    pub fn handle_acknowledge(&mut self, now: Instant, reason: Option<u16>) {
        let reason = reason.map_or(Some(ReasonCode::Accepted), ReasonCode::from_code);
        let may_be_stale = std::mem::take(&mut self.is_acknowledge_overdue);
        match (&self.state, reason) {
            // Before the Connect, an Acknowledge can only be a late one for the last call.
            (State::Free | State::Reserved, _) | (State::Connected, Some(ReasonCode::Accepted)) => {}
            (State::Releasing(_), _) => self.free(),
            // The call goes ahead, but the Connect is repeated until one more comes.
            (State::Connecting(_), Some(ReasonCode::Accepted)) if may_be_stale => {
                self.repeat_connect();
                self.outputs.push_back(CallControl::Accepted);
            }
            (State::Connecting(_), Some(ReasonCode::Accepted)) => {
                self.state = State::Connected;
                self.outputs.push_back(CallControl::Accepted);
            }
            (State::Connecting(_) | State::Connected, _) => {
                self.start_releasing(now, None, reason.and_then(cause_of));
                let is_busy = reason == Some(ReasonCode::Busy);
                self.outputs.push_back(if is_busy { CallControl::Busy } else { CallControl::Rejected });
            }
        }
    }

    /// 9.3.2.4.8, 9.3.2.4.9, 9.3.2.5.3 and 9.3.2.5.4.
    pub fn handle_timeout(&mut self, now: Instant) {
        match &mut self.state {
            State::Free | State::Reserved | State::Connected => {}
            State::Connecting(message) | State::Releasing(message) if now < message.deadline => {}
            State::Connecting(message) | State::Releasing(message) if message.repeats_left > 0 => {
                message.repeats_left -= 1;
                message.deadline = now + message.interval;
                self.outputs.push_back(CallControl::Send(message.packet.clone()));
            }
            State::Connecting(_) => {
                self.free();
                self.outputs.push_back(CallControl::NoAnswer);
            }
            State::Releasing(_) => self.free(),
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        match &self.state {
            State::Connecting(message) | State::Releasing(message) => Some(message.deadline),
            State::Free | State::Reserved | State::Connected => None,
        }
    }

    pub fn poll_output(&mut self) -> Option<CallControl> {
        self.outputs.pop_front()
    }

    fn is_in_use(&self) -> bool {
        !self.is_free() && !self.is_releasing()
    }

    fn free(&mut self) {
        (self.state, self.session) = (State::Free, None);
    }

    fn start_releasing(&mut self, now: Instant, warning: Option<&str>, reason_cause: Option<ReasonCause>) {
        let packet = encode(&Message { reason_cause, ..self.message(Kind::Disconnect, warning) });
        self.state = State::Releasing(self.send(now, packet, self.timers.t56_disconnect, self.timers.c56_disconnect));
    }

    fn message<'a>(&'a self, kind: Kind, warning: Option<&'a str>) -> Message<'a> {
        Message {
            ack_required: true,
            session: self.session.as_ref().map(|(kind, uri)| Session { kind: *kind, uri }),
            warning: warning.map(|text| &text[..text.floor_char_boundary(MAX_TEXT_LEN)]),
            ..Message::new(kind, self.ssrc)
        }
    }

    fn send(&mut self, now: Instant, packet: Vec<u8>, interval: Duration, times: u32) -> Repeating {
        self.outputs.push_back(CallControl::Send(packet.clone()));
        Repeating { packet, interval, deadline: now + interval, repeats_left: times.saturating_sub(1) }
    }
}

fn encode(message: &Message<'_>) -> Vec<u8> {
    message.encode().expect("every text has been made to fit its field").to_vec()
}

/// 9.3.2.4.7 step 2a iii. Clause 8.3.3.11 has no cause for 'Not Accepted'.
fn cause_of(reason: ReasonCode) -> Option<ReasonCause> {
    match reason {
        ReasonCode::Busy => Some(ReasonCause::Busy),
        ReasonCode::KeyNotAuthentic => Some(ReasonCause::KeyNotAuthentic),
        ReasonCode::IntegrityFailed => Some(ReasonCause::IntegrityFailed),
        ReasonCode::DecryptionFailed => Some(ReasonCause::DecryptionFailed),
        ReasonCode::Accepted | ReasonCode::NotAccepted => None,
    }
}
