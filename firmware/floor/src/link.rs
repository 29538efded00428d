//! One end of a leg between two gateways, where any message may be lost, repeated or overtaken.
//!
//! Each end numbers what it sends and discards what is out of date, which leaves only loss to be mended by repeats. The
//! end that does not control the floor sends *checks*, and the other answers each. A server of another make ignores
//! both the numbers (8.1.4) and the checks, which are Floor Acks, so nothing is expected of it on their account.

use std::time::{Duration, Instant};

use wire::floor::{DenyCause, Kind, Message, Source};

pub(crate) const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// For a leg on which nothing hangs.
pub(crate) const SLOW_CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// How soon an unanswered check or Floor Release is sent again.
pub(crate) const REPEAT: Duration = Duration::from_millis(150);
/// A Floor Release is repeated until the link would be given up.
pub(crate) const RELEASE_REPEATS: u8 = 10;
/// Eight checks are lost in this time, and a press is still served within two seconds.
pub(crate) const SILENCE_LIMIT: Duration = Duration::from_millis(1600);
/// How long a new leg may bring nothing at all.
pub(crate) const FIRST_WORD_DUE: Duration = Duration::from_secs(2);

/// Another make of server may start its numbers afresh.
const NUMBERS_HOLD: Duration = Duration::from_secs(5);
/// Voice counts as flowing for this long after a notice of it.
const VOICE_SENT_HOLDS: Duration = Duration::from_millis(300);
const VOICE_HEARD_HOLDS: Duration = Duration::from_secs(1);
/// How often the far end must say that it sends voice, with none arriving.
const VOICE_MISSES: u8 = 3;

/// What is wrong with a leg between gateways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkFault {
    /// Floor messages do not pass, one way or both.
    Floor,
    /// Floor messages pass, but voice does not, one way or both.
    Voice,
}

#[derive(Clone, Debug)]
pub(crate) struct Link {
    /// The far end sends or answers checks.
    pub(crate) is_checked: bool,
    /// Floor messages do not pass.
    pub(crate) is_blocked: bool,
    pub(crate) started: Instant,
    /// When the far end last showed that it is there.
    pub(crate) heard: Option<Instant>,
    /// When it was last asked to.
    pub(crate) asked: Instant,
    last_sent: u16,
    newest: Option<(u16, Kind, Instant)>,
    voice_heard: Option<Instant>,
    voice_misses: u8,
    far_end_misses_voice: bool,
    reported: Option<LinkFault>,
}

impl Link {
    /// Numbers go on from `last_sent`.
    pub(crate) fn new(now: Instant, last_sent: u16) -> Self {
        Self {
            is_checked: false,
            is_blocked: false,
            started: now,
            heard: None,
            asked: now,
            last_sent,
            newest: None,
            voice_heard: None,
            voice_misses: 0,
            far_end_misses_voice: false,
            reported: None,
        }
    }

    /// A Floor Ack takes no number of its own, so that it never outdates a message that it overtakes.
    pub(crate) fn number(&mut self, message: &mut Message) {
        if message.kind != Kind::Ack {
            self.last_sent = self.last_sent.wrapping_add(1);
            message.sequence = Some(self.last_sent);
        }
    }

    /// Whether a message is neither a repeat nor older than one that has been taken.
    pub(crate) fn admit(&mut self, now: Instant, message: &Message) -> bool {
        let Some(number) = message.sequence.filter(|_| message.kind != Kind::Ack) else { return true };
        let is_stale = self.newest.is_some_and(|(newest, kind, at)| {
            let counts = self.is_checked || (tells_state(message.kind) && now < at + NUMBERS_HOLD);
            counts && (is_before(number, newest) || (number, message.kind) == (newest, kind))
        });
        if !is_stale {
            self.newest = Some((number, message.kind, now));
        }
        !is_stale
    }

    /// Whether a check was sent before a message that has been taken.
    pub(crate) fn is_overtaken(&self, check: &Message) -> bool {
        check.sequence.zip(self.newest).is_some_and(|(number, (newest, ..))| is_before(number, newest))
    }

    /// A check or its answer. `voice` is the last that was sent on the leg, and its SSRC.
    pub(crate) fn check(&self, now: Instant, source: Source, voice: Option<(Instant, u32)>) -> Message {
        Message {
            source: Some(source),
            acknowledged: Some(Kind::Ack),
            sequence: Some(self.last_sent),
            audio_ssrc: voice.filter(|&(at, _)| now < at + VOICE_SENT_HOLDS).map(|(_, ssrc)| ssrc),
            reject_cause: (self.voice_misses >= VOICE_MISSES).then(|| DenyCause::Other.code()),
            ..Message::new(Kind::Ack, 0)
        }
    }

    /// Takes a check or its answer. Returns whether the far end is sending voice that does not arrive.
    pub(crate) fn take_check(&mut self, now: Instant, check: &Message) -> bool {
        (self.is_checked, self.heard) = (true, Some(now));
        self.far_end_misses_voice = check.reject_cause.is_some();
        let is_missed = check.audio_ssrc.is_some() && !self.has_voice(now);
        self.voice_misses = self.voice_misses.saturating_add(is_missed.into());
        is_missed
    }

    pub(crate) fn hear_voice(&mut self, now: Instant) {
        (self.voice_heard, self.voice_misses) = (Some(now), 0);
    }

    pub(crate) fn has_voice(&self, now: Instant) -> bool {
        self.voice_heard.is_some_and(|at| now < at + VOICE_HEARD_HOLDS)
    }

    pub(crate) fn doubts_voice(&self) -> bool {
        (1..VOICE_MISSES).contains(&self.voice_misses)
    }

    pub(crate) fn is_answered(&self) -> bool {
        self.heard.is_some_and(|heard| heard >= self.asked)
    }

    pub(crate) fn last_heard(&self) -> Instant {
        self.heard.unwrap_or(self.started)
    }

    /// When a leg that has brought nothing yet counts as blocked.
    pub(crate) fn first_word_due(&self) -> Option<Instant> {
        (self.heard.is_none() && !self.is_blocked).then(|| self.started + FIRST_WORD_DUE)
    }

    pub(crate) fn fault(&self) -> Option<LinkFault> {
        let lacks_voice = self.voice_misses >= VOICE_MISSES || self.far_end_misses_voice;
        self.is_blocked.then_some(LinkFault::Floor).or(lacks_voice.then_some(LinkFault::Voice))
    }

    /// Whether the fault has changed since this was last asked.
    pub(crate) fn take_change(&mut self) -> bool {
        let fault = self.fault();
        std::mem::replace(&mut self.reported, fault) != fault
    }
}

/// No procedure acknowledges a Floor Ack, so one that does is a check or the answer to one.
pub(crate) fn is_check(message: &Message) -> bool {
    (message.kind, message.acknowledged) == (Kind::Ack, Some(Kind::Ack)) && message.sequence.is_some()
}

/// The messages that 8.2.3.10 numbers.
pub(crate) fn tells_state(kind: Kind) -> bool {
    matches!(kind, Kind::Idle | Kind::Taken)
}

/// Numbers wrap round.
pub(crate) fn is_before(number: u16, other: u16) -> bool {
    number.wrapping_sub(other).cast_signed() < 0
}
