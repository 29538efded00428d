//! Puts the fast path's packets into talk bursts, by what the core has said of their calls. It does no I/O.
//!
//! The two come by different ways, and another gateway's voice can arrive before the message that names its talker. So a
//! burst begins with its first packet whatever is known, and is described again when more is.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use contract::{CallId, LegId, Tapped};
use mcptt::recording::{Call, Note, Talker};
use mcptt::status::{CallKind, Urgency};
use srtp::GroupKey;

use crate::About;
use crate::placing::Header;

/// How long a burst waits for its last packets once the floor has moved on.
const LINGER: Duration = Duration::from_millis(300);
/// A burst ends after so long without a packet, even if the floor is still its talker's.
const SILENCE: Duration = Duration::from_secs(5);
/// How long a call is remembered after its end.
const REMEMBERED: Duration = Duration::from_secs(2);
/// How many streams of one leg are told apart.
const MOST_STREAMS: usize = 16;

pub struct Packet {
    pub label: Tapped,
    pub bytes: Vec<u8>,
    /// Boxed, so that sorting leaves no copies of it.
    pub key: Option<Box<GroupKey>>,
}

/// What is to be written. A burst is described before its first packet.
#[non_exhaustive]
pub enum Step {
    Describe { burst: u64, about: Box<About>, key_message: Option<String> },
    Voice { burst: u64, packet: Packet },
    End { burst: u64 },
}

/// One user's time on the floor.
struct Turn {
    serial: u64,
    call: CallId,
    talker: Talker,
    /// The stream that it has been found to be.
    stream: Option<u32>,
}

struct Running {
    serial: u64,
    ssrc: u32,
    /// The talker's own call. It is the fast path's until the talker is known.
    call: CallId,
    turn: Option<u64>,
    /// Floor control had named its SSRC, so it cannot be the next talker's.
    is_certain: bool,
    about: About,
    last_packet: Instant,
    /// When its turn ended.
    released: Option<Instant>,
}

#[derive(Default)]
struct Leg {
    turns: Vec<Turn>,
    bursts: Vec<Running>,
}

#[derive(Default)]
pub struct Sorter {
    /// With when it ended.
    calls: BTreeMap<CallId, (Call, Option<Instant>)>,
    legs: BTreeMap<LegId, Leg>,
    last_serial: u64,
    steps: Vec<Step>,
}

impl Sorter {
    /// Each of several that feed one writer needs a number of its own.
    pub fn numbered(number: u16) -> Self {
        Self { last_serial: u64::from(number) << 48, ..Self::default() }
    }

    /// Takes all that has come since the last time. `now` is from before the packets were collected, and the notes were
    /// collected after them.
    pub fn sort(&mut self, now: Instant, notes: Vec<Note>, mut packets: Vec<Packet>) -> Vec<Step> {
        packets.sort_by_key(|packet| packet.label.at);
        let mut notes = notes.into_iter().peekable();
        for packet in packets {
            while let Some(note) = notes.next_if(|note| note.at <= packet.label.at) {
                self.take_note(note);
            }
            self.take_packet(packet);
        }
        notes.for_each(|note| self.take_note(note));
        self.end_bursts(|burst| burst.is_over(now));
        self.legs.retain(|_, leg| !(leg.turns.is_empty() && leg.bursts.is_empty()));
        self.calls.retain(|_, (_, ended)| ended.is_none_or(|ended| now < ended + REMEMBERED));
        std::mem::take(&mut self.steps)
    }

    /// Nothing more will come. A burst whose talker still has the floor is given no end, and so shows as cut short.
    pub fn finish(&mut self) -> Vec<Step> {
        self.end_bursts(|burst| burst.released.is_some());
        std::mem::take(&mut self.steps)
    }

    fn end_bursts(&mut self, is_over: impl Fn(&Running) -> bool) {
        for leg in self.legs.values_mut() {
            self.steps.extend(leg.bursts.extract_if(.., |it| is_over(it)).map(|it| Step::End { burst: it.serial }));
        }
    }

    fn take_note(&mut self, Note { at, id, call, .. }: Note) {
        let talkers = call.as_ref().map_or(&[][..], |call| &call.talkers);
        for (&number, leg) in &mut self.legs {
            let goes_on = |turn: &Turn| talkers.iter().any(|it| it.leg == number && it.user == turn.talker.user);
            for ended in leg.turns.extract_if(.., |turn| turn.call == id && !goes_on(turn)) {
                let bursts = leg.bursts.iter_mut().filter(|burst| burst.turn == Some(ended.serial));
                bursts.for_each(|burst| burst.released = Some(at));
            }
        }
        for talker in talkers {
            let leg = self.legs.entry(talker.leg).or_default();
            match leg.turns.iter_mut().find(|turn| turn.call == id && turn.talker.user == talker.user) {
                Some(turn) => turn.talker = talker.clone(),
                None => {
                    self.last_serial += 1;
                    leg.turns.push(Turn { serial: self.last_serial, call: id, talker: talker.clone(), stream: None });
                }
            }
        }
        match call {
            Some(call) => drop(self.calls.insert(id, (call, None))),
            None => self.calls.get_mut(&id).into_iter().for_each(|(_, ended)| *ended = Some(at)),
        }
        self.revise(at, id);
    }

    /// Brings the bursts of a call into line with what has just been said of it.
    fn revise(&mut self, at: Instant, id: CallId) {
        let Some((call, None)) = self.calls.get(&id) else { return };
        for Leg { turns, bursts } in self.legs.values_mut() {
            for burst in bursts.iter_mut().filter(|burst| burst.released.is_none()) {
                let is_open = !burst.is_certain && !burst.is_over(at);
                let turn = is_open.then(|| turn_of(turns, burst.ssrc, true)).flatten();
                if let Some(turn) = turn.filter(|it| burst.turn.is_none() || it.talker.ssrc == Some(burst.ssrc)) {
                    (burst.turn, burst.call, burst.is_certain) = turn.bind(burst.ssrc);
                }
                if burst.call != id {
                    continue;
                }
                let talker = turns.iter().find(|turn| Some(turn.serial) == burst.turn).map(|turn| &turn.talker);
                let mut about = describe(Some(call), talker, burst.is_certain);
                // The position stays the one at its start.
                about.position = burst.about.position.filter(|_| about.user == burst.about.user).or(about.position);
                about.add(&burst.about);
                if about != burst.about {
                    burst.about = about;
                    self.steps.push(burst.described(Some(call)));
                }
            }
        }
    }

    fn take_packet(&mut self, packet: Packet) {
        let (Tapped { at, call, leg, .. }, Some(Header { ssrc, .. })) = (packet.label, Header::of(&packet.bytes))
        else {
            return;
        };
        let Leg { turns, bursts } = self.legs.entry(leg).or_default();
        let has_moved_on = |burst: &Running| {
            let is_next = |turn: &Turn| turn.stream.is_none() && (turn.talker.ssrc == Some(ssrc) || !burst.is_certain);
            burst.is_over(at)
                || (burst.ssrc == ssrc
                    && burst.released.is_some()
                    && turns.iter().any(|it| is_next(it) || !it.talker.shares_leg))
        };
        self.steps.extend(bursts.extract_if(.., |it| has_moved_on(it)).map(|it| Step::End { burst: it.serial }));

        // A handset's voice is its user's under any SSRC.
        let own_turn = turns.iter().find(|turn| !turn.talker.shares_leg).map(|turn| turn.serial);
        let place =
            bursts.iter().position(|burst| burst.ssrc == ssrc || (own_turn.is_some() && burst.turn == own_turn));
        let place = place.or((bursts.len() >= MOST_STREAMS).then(|| bursts.len() - 1)).unwrap_or_else(|| {
            let mut turn = turn_of(turns, ssrc, false);
            let (serial, call, is_certain) = turn.as_mut().map_or((None, call, false), |turn| turn.bind(ssrc));
            let context = self.calls.get(&call).map(|(call, _)| call);
            let about = describe(context, turn.map(|turn| &turn.talker), is_certain);
            self.last_serial += 1;
            let burst = Running {
                serial: self.last_serial,
                ssrc,
                call,
                turn: serial,
                is_certain,
                about,
                last_packet: at,
                released: None,
            };
            self.steps.push(burst.described(context));
            bursts.push(burst);
            bursts.len() - 1
        });
        bursts[place].last_packet = at;
        self.steps.push(Step::Voice { burst: bursts[place].serial, packet });
    }
}

impl Turn {
    /// Returns its serial, its call, and whether floor control had named that stream.
    fn bind(&mut self, ssrc: u32) -> (Option<u64>, CallId, bool) {
        self.stream = Some(ssrc);
        (Some(self.serial), self.call, self.talker.ssrc == Some(ssrc))
    }
}

impl Running {
    fn is_over(&self, now: Instant) -> bool {
        let patience = if self.turn.is_some() && self.released.is_none() { SILENCE } else { LINGER };
        now >= self.last_packet + patience
    }

    fn described(&self, call: Option<&Call>) -> Step {
        let key_message = call.and_then(|call| call.key_message.clone());
        Step::Describe { burst: self.serial, about: Box::new(self.about.clone()), key_message }
    }
}

/// Whose voice a stream is: the talker for whom floor control has named it, or else one who has not been heard yet. With
/// `is_new`, only such a one.
fn turn_of(turns: &mut [Turn], ssrc: u32, is_new: bool) -> Option<&mut Turn> {
    let ranked = turns.iter_mut().filter(|turn| !is_new || turn.stream.is_none()).filter_map(|turn| {
        let rank = match turn.stream {
            _ if turn.talker.ssrc == Some(ssrc) || !turn.talker.shares_leg => 0,
            Some(stream) if stream == ssrc => 1,
            None => 2,
            Some(_) => return None,
        };
        Some((rank, turn))
    });
    ranked.min_by_key(|&(rank, _)| rank).map(|(_, turn)| turn)
}

fn describe(call: Option<&Call>, talker: Option<&Talker>, is_certain: bool) -> About {
    About {
        user: talker.map(|it| it.user.clone()),
        name: talker.and_then(|it| it.name.clone()),
        inferred: talker.is_some_and(|it| it.shares_leg && !is_certain),
        groups: call.map(|it| it.groups.clone()).unwrap_or_default(),
        parties: call.map(|it| it.parties.clone()).unwrap_or_default(),
        kind: call.map_or(CallKind::Prearranged, |it| it.kind),
        call: call.map(|it| it.session.clone()).unwrap_or_default(),
        urgency: call.map_or(Urgency::Normal, |it| it.urgency),
        position: talker.and_then(|it| it.position),
        relayed: talker.is_none_or(|it| it.is_relayed),
    }
}
