//! What the announcer does in one call every 20 ms: wait, ask for the floor, or send a frame.

use std::time::{Duration, Instant};

use contract::Stream;
use wire::floor::{Kind, Message};

use super::audience::NOBODY_AFFILIATED;
use super::place::Place;
use crate::announcement::Announcement;
use crate::context::Context;
use crate::controlling::call::Call;
use crate::controlling::{Controlling, GroupRef};
use crate::directory::MemberIndex;
use crate::hairpin;
use crate::journal::Level;

pub(super) const FRAME_TIME: Duration = Duration::from_millis(20);
pub(super) const PAYLOAD_TYPE: u8 = 96;
const SAMPLES_PER_MILLISECOND: u32 = 16;

/// How long everyone who is invited has to answer. One that is later still catches up, if it answers by itself.
pub(super) const GATHERING: Duration = Duration::from_millis(1500);
/// How long the first of them has.
const FIRST_ANSWER: Duration = Duration::from_secs(10);
/// Lets a handset turn its speaker on between Floor Taken and the first word.
const LEAD_IN: Duration = Duration::from_millis(200);
/// Lets the last frames leave a handset's jitter buffer before Floor Idle.
const TAIL: Duration = Duration::from_millis(200);
const REPEAT_REQUEST: Duration = Duration::from_millis(200);
/// How long it waits for the floor in all. This outlasts a whole turn of the default length, with its grace.
const PATIENCE: Duration = Duration::from_secs(45);
/// How long an urgent one waits for a peer's floor. This outlasts the default grace of a talker whom it pre-empts.
const PEERS_GRACE: Duration = Duration::from_secs(4);
/// After a longer interruption it starts again, and after a shorter one it repeats [`OVERLAP`] frames.
const SHORT_INTERRUPTION: Duration = Duration::from_secs(5);
const OVERLAP: usize = 25;
/// How many frames pass before T2 is started afresh.
const FRAMES_PER_RENEWAL: usize = 10;

const BEHIND_ANOTHER: &str = "it waits for another announcement to end";
const BEHIND_EMERGENCY: &str = "it waits for a user in an emergency; --urgent takes the floor from them";
const APART: &str = "the peer that runs the patch does not give up the floor, so only this group hears it; \
                     warn the other side in another way";

#[derive(Clone, Copy)]
pub(super) struct Progress {
    /// The next frame.
    position: usize,
    /// When the first frame was sent, and the latest.
    started: Option<Instant>,
    last_frame: Instant,
    /// Since when it has had the floor.
    granted: Option<Instant>,
    requested: Option<Instant>,
    /// In all, and since it last had the floor.
    waited: Duration,
    kept_waiting: Duration,
    pub(super) interruptions: u32,
}

impl Progress {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            position: 0,
            started: None,
            last_frame: now,
            granted: None,
            requested: None,
            waited: Duration::ZERO,
            kept_waiting: Duration::ZERO,
            interruptions: 0,
        }
    }

    pub(super) fn describe_failure(&self, cause: &str) -> String {
        match (FRAME_TIME * self.position as u32).as_secs_f32() {
            0.0 => cause.to_owned(),
            seconds => format!("it was cut off after {seconds:.1} s: {cause}"),
        }
    }

    fn note_grant(&mut self, now: Instant) {
        (self.granted, self.kept_waiting) = (Some(now), Duration::ZERO);
        if self.position > 0 {
            self.interruptions += 1;
            self.position = match now - self.last_frame {
                gap if gap > SHORT_INTERRUPTION => 0,
                gap if gap > LEAD_IN => self.position.saturating_sub(OVERLAP),
                _ => self.position,
            };
        }
    }
}

/// What the calls that share a floor show.
struct Situation {
    has_listener: bool,
    awaits_answers: bool,
    has_emergency: bool,
    has_other_talker: bool,
}

impl Situation {
    fn of(groups: &[GroupRef], announcer: &str) -> Self {
        let calls = || groups.iter().filter_map(|group| group.call);
        let has_listener = |call: &Call| {
            let is_listener = |leg| hairpin::twin(leg).is_none() && call.member_on(leg) != Some(MemberIndex::Announcer);
            call.present.keys().copied().any(is_listener)
        };
        let is_merging = |call: &Call| call.expects_a_focus() && !call.floor.is_following();
        Self {
            has_listener: calls().any(has_listener),
            awaits_answers: calls().any(|call| call.invited() > 0 || is_merging(call)),
            has_emergency: calls().any(|call| call.floor.has_emergency_besides(announcer)),
            has_other_talker: calls().any(|call| call.floor.talker_names().iter().any(|name| name != announcer)),
        }
    }
}

impl Controlling {
    /// `is_behind` says that another announcement has the floor first.
    pub(super) fn play(&mut self, cx: &mut Context, place: &mut Place, announcement: &Announcement, is_behind: bool) {
        let Some((has_floor, is_engaged)) = self.keep_place(cx, place) else { return };
        let (now, directory) = (cx.now, cx.directory);
        if place.progress.position == announcement.frames.len() {
            if now >= place.progress.last_frame + TAIL {
                self.end_playing(cx, place);
            }
            return;
        }
        let announcer = directory.own_member(MemberIndex::Announcer).1.as_str();
        let groups = self.sharing_floor(directory, place.group);
        let situation = Situation::of(&groups, announcer);
        let has_members = groups.iter().any(|group| !group.state.affiliated.is_empty());
        let floors: Vec<_> = groups.iter().map(|group| group.index).collect();

        let yields = is_behind || (situation.has_emergency && !announcement.is_urgent);
        let is_gathering = situation.awaits_answers && now < place.joined + GATHERING;
        if place.progress.requested.is_none() && (is_gathering || !situation.has_listener) {
            if !situation.awaits_answers || now >= place.joined + FIRST_ANSWER {
                place.fail(now, if has_members { "no handset answered" } else { NOBODY_AFFILIATED });
            }
            return;
        }
        let is_due = situation.has_other_talker || place.progress.position.is_multiple_of(FRAMES_PER_RENEWAL);
        if is_due && !yields && place.progress.requested.is_some() {
            for index in floors {
                self.visit(cx, index, |group| group.in_call(|call| call.call.floor.clear_for(now, announcer)));
            }
        }
        if has_floor && !yields {
            return send_frame(cx, place, &announcement.frames);
        }

        (place.progress.granted, place.progress.waited) = (None, place.progress.waited + FRAME_TIME);
        place.progress.kept_waiting = if yields { Duration::ZERO } else { place.progress.kept_waiting + FRAME_TIME };
        if announcement.is_urgent && place.progress.kept_waiting > PEERS_GRACE {
            self.hold_apart(cx, place);
        } else if yields && place.progress.waited == FRAME_TIME {
            place.notice = Some(if is_behind { BEHIND_ANOTHER } else { BEHIND_EMERGENCY });
        }
        if place.progress.waited > PATIENCE {
            let cause = match () {
                () if is_behind => "another announcement kept the floor",
                () if yields => "a user in an emergency kept the floor; --urgent takes it from them",
                () if !situation.has_listener => "everyone left the call",
                () => "the floor was not granted; a user in an emergency on the peer's side of the patch may have it",
            };
            place.fail(now, cause);
        } else if is_engaged && (yields || self.is_revoked(place)) {
            self.send_to_floor(cx, place, Message::new(Kind::Release, place.ssrc));
        } else if !is_engaged && !yields && place.progress.requested.is_none_or(|at| now >= at + REPEAT_REQUEST) {
            place.progress.requested = Some(now);
            // Among those in an emergency, it is first or last.
            let priority = Some(if announcement.is_urgent { u8::MAX } else { 0 });
            self.send_to_floor(cx, place, Message { priority, ..Message::new(Kind::Request, place.ssrc) });
        }
    }

    /// A peer cannot be made to take its floor from a user in an emergency, and the crew here must not wait for that.
    fn hold_apart(&mut self, cx: &mut Context, place: &mut Place) {
        let now = cx.now;
        self.visit(cx, place.group, |group| {
            group.in_call(|call| {
                if call.call.floor.hold_apart(now) {
                    call.log(Level::Warn, format_args!("an urgent announcement: {APART}"));
                    (place.holds_apart, place.notice) = (true, Some(APART));
                }
            })
        });
    }

    /// The group hears what `first` plays. If their calls part, it goes on from there by itself.
    pub(super) fn keep_step(&mut self, cx: &mut Context, place: &mut Place, first: &mut Place) {
        let Some((_, is_engaged)) = self.keep_place(cx, place) else { return };
        if is_engaged {
            self.send_to_floor(cx, place, Message::new(Kind::Release, place.ssrc));
        }
        // Their calls have only just merged, and this group must not lose what it has yet to hear.
        if place.progress.position + 1 < first.progress.position && first.leaves_at.is_none() {
            first.progress.position = place.progress.position;
            return;
        }
        match &first.ending {
            None if first.leaves_at.is_some() => {}
            None => place.progress = first.progress,
            Some(Ok(_)) => self.end_playing(cx, place),
            // It is first from now on, and finds out for itself.
            Some(Err(_)) => {}
        }
    }

    /// Returns whether the place has the floor, and whether it has it, is losing it or waits for it. `None` if there is
    /// nothing more to play there.
    fn keep_place(&mut self, cx: &mut Context, place: &mut Place) -> Option<(bool, bool)> {
        let entry = self.groups.get_mut(cx.directory, place.group).map(|(_, _, entry)| entry);
        let call = entry.and_then(|entry| entry.call.as_mut());
        let Some(call) = call.filter(|call| call.participants.contains_key(&place.client)) else {
            place.fail(cx.now, "the call was ended");
            return None;
        };
        if cx.fast_path.is_retired(place.leg) {
            place.fail(cx.now, "another program holds a media port; try again");
        }
        // TNG3 waits for it.
        call.ends_at = call.ends_at.map(|at| at.max(cx.now + TAIL));
        let grant = call.floor.talkers().find(|talker| talker.participant == place.on_floor());
        let is_queued = call.floor.queue().any(|queued| queued.participant == place.on_floor());
        let has_floor = grant.is_some_and(|grant| grant.revoked.is_none());
        place.leaves_at.is_none().then_some((has_floor, grant.is_some() || is_queued))
    }

    fn is_revoked(&self, place: &Place) -> bool {
        let call = self.groups.entry(place.group).and_then(|entry| entry.call.as_ref());
        let mut talkers = call.into_iter().flat_map(|call| call.floor.talkers());
        talkers.any(|talker| talker.participant == place.on_floor() && talker.revoked.is_some())
    }

    fn send_to_floor(&mut self, cx: &mut Context, place: &Place, message: Message) {
        let now = cx.now;
        self.visit(cx, place.group, |group| {
            group.in_call(|call| call.call.floor.handle_message(now, place.on_floor(), &message))
        });
    }

    fn end_playing(&mut self, cx: &mut Context, place: &mut Place) {
        self.send_to_floor(cx, place, Message::new(Kind::Release, place.ssrc));
        let call = self.groups.entry(place.group).and_then(|entry| entry.call.as_ref());
        let caught_up = call.and_then(|call| call.closing.caught_up_by(cx.now));
        place.ending = Some(Ok(place.progress.started.unwrap_or(cx.now)));
        place.leaves_at = Some(caught_up.unwrap_or(cx.now));
    }
}

/// RFC 4867 4.4, with one frame in each packet.
fn send_frame(cx: &mut Context, place: &mut Place, frames: &[Vec<u8>]) {
    const VERSION_2: u8 = 0x80;
    const MARKER: u8 = 0x80;
    const NO_MODE_REQUEST: u8 = 0xf0;
    let (now, progress) = (cx.now, &mut place.progress);
    let Some(granted) = progress.granted else { return progress.note_grant(now) };
    let Some(frame) = frames.get(progress.position).filter(|_| now >= granted + LEAD_IN) else { return };
    let starts_burst = progress.last_frame <= granted;
    place.timestamp = match starts_burst {
        true => {
            place.ssrc.wrapping_add(((now - place.joined).as_millis() as u32).wrapping_mul(SAMPLES_PER_MILLISECOND))
        }
        false => place.timestamp.wrapping_add(FRAME_TIME.as_millis() as u32 * SAMPLES_PER_MILLISECOND),
    };
    let first = [VERSION_2, PAYLOAD_TYPE | if starts_burst { MARKER } else { 0 }];
    let (sequence, timestamp, ssrc) = (place.sequence, place.timestamp, place.ssrc);
    let parts: [&[u8]; _] =
        [&first, &sequence.to_be_bytes(), &timestamp.to_be_bytes(), &ssrc.to_be_bytes(), &[NO_MODE_REQUEST], frame];
    let config = &cx.directory.config;
    cx.fast_path.play(config.address, config.ports.port(place.leg, Stream::Rtp), parts.concat());
    if progress.position == 0 {
        progress.started = Some(now);
    }
    (progress.position, progress.last_frame, place.sequence) = (progress.position + 1, now, sequence.wrapping_add(1));
}
