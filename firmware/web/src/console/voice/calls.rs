//! The calls that a console is in, and their sound.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Instant,
};

use anyhow::Result;
use audio::{Codec, Decoder};
use handset::{CallId, Handset, SessionType, Urgency, Voice};
use mcptt::status;

use super::messages::{Call, CallKind, CallState, Samples};

/// How many talkers' decoders are kept, for all calls together.
const MOST_TALKERS: usize = 64;
/// A longer gap is left silent.
const MOST_CONCEALED: i16 = 3;
/// A packet that is further behind than this starts a new stream.
const MOST_LATE: i16 = 50;

#[derive(Default)]
pub(super) struct Calls(BTreeMap<CallId, Call>);

impl Calls {
    pub(super) fn add(&mut self, id: CallId, kind: CallKind, group: Option<String>, users: Vec<String>) -> &mut Call {
        let (state, urgency) = (CallState::Calling, status::Urgency::Normal);
        let call = Call { id: id.0, kind, group, users, state, urgency, talker: None, protected: false, fault: None };
        self.0.entry(id).insert_entry(call).into_mut()
    }

    pub(super) fn get(&mut self, id: CallId) -> Option<&mut Call> {
        self.0.get_mut(&id)
    }

    pub(super) fn remove(&mut self, id: CallId) -> Option<Call> {
        self.0.remove(&id)
    }

    pub(super) fn of_group(&self, group: &str) -> Option<CallId> {
        self.0.iter().find(|(_, call)| call.group.as_deref() == Some(group)).map(|(&id, _)| id)
    }

    pub(super) fn is_connected_to(&self, group: &str) -> bool {
        self.of_group(group).is_some_and(|id| self.0[&id].state == CallState::Connected)
    }

    /// An ad hoc call may be under the key of a group that is not listened to.
    pub(super) fn key_groups<'a>(&'a self, handset: &'a Handset) -> impl Iterator<Item = String> {
        self.0.keys().filter_map(|&id| handset.details_of(id)?.key_group)
    }

    pub(super) fn describe(&self, now: Instant, handset: &Handset) -> Vec<Call> {
        let describe = |(&id, call): (&CallId, &Call)| {
            let Some(details) = handset.details_of(id) else { return call.clone() };
            let deaf = details.is_deaf.then_some("its voice cannot be played, since the console lacks its key");
            let is_mute = details.is_mute || lacks_key(now, handset, id);
            let mute = is_mute.then_some("the console lacks the key to talk in it");
            Call { protected: details.is_protected, fault: deaf.or(mute), ..call.clone() }
        };
        self.0.iter().map(describe).collect()
    }
}

/// Whether the call is under a group's key that has not come.
pub(super) fn lacks_key(now: Instant, handset: &Handset, call: CallId) -> bool {
    let group = handset.details_of(call).and_then(|details| details.key_group);
    group.is_some_and(|group| handset.group_key(now, &group).is_none())
}

pub(super) fn kind_of(session: Option<SessionType>, has_group: bool) -> CallKind {
    match session {
        Some(SessionType::Adhoc) => CallKind::Adhoc,
        _ if has_group => CallKind::Group,
        _ => CallKind::Private,
    }
}

pub(super) fn urgency_of(urgency: Urgency) -> status::Urgency {
    match urgency {
        Urgency::Normal => status::Urgency::Normal,
        Urgency::ImminentPeril => status::Urgency::ImminentPeril,
        Urgency::Emergency => status::Urgency::Emergency,
    }
}

/// A decoder for each talker, the latest first. Some groups let several talk at once.
#[derive(Default)]
pub(super) struct Decoders(VecDeque<Talker>);

struct Talker {
    source: (CallId, u32),
    decoder: Decoder,
    /// The last frame's sequence number and timestamp.
    last: Option<(u16, u32)>,
}

impl Decoders {
    /// Gives `play` what stands in for a few lost frames, and then this one unless it has been overtaken.
    pub(super) fn decode(&mut self, codec: &Codec, call: CallId, voice: &Voice, play: impl Fn(&Samples)) -> Result<()> {
        let source = (call, voice.ssrc);
        let known = self.0.iter().position(|it| it.source == source).and_then(|at| self.0.remove(at));
        let mut talker = match known {
            Some(talker) => talker,
            None => Talker { source, decoder: codec.decoder()?, last: None },
        };
        let step = talker.last.map_or(1, |(sequence, _)| voice.sequence.wrapping_sub(sequence) as i16);
        if !(-MOST_LATE..0).contains(&step) && talker.last != Some((voice.sequence, voice.timestamp)) {
            if step <= MOST_CONCEALED + 1 {
                (1..step).for_each(|_| play(&talker.decoder.conceal()));
            }
            play(&talker.decoder.decode(&voice.frame));
            talker.last = Some((voice.sequence, voice.timestamp));
        }
        self.0.push_front(talker);
        self.0.truncate(MOST_TALKERS);
        Ok(())
    }

    /// The floor has changed hands, and a new talker may come under the same source.
    pub(super) fn forget_order(&mut self, call: CallId) {
        self.0.iter_mut().filter(|it| it.source.0 == call).for_each(|it| it.last = None);
    }
}
