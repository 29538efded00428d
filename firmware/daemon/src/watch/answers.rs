//! Answers about calls' voice, their ladders and captures.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
    sync::Arc,
};

use control::{
    Error, ErrorCode,
    watch::{Call, Filter, Kept, Leg, Stage},
};
use pipeline::{FastPath, Reception, control::LegId};
use site::identity;

use super::{
    Described,
    capture::{self, Choice},
    history::CallMessages,
};
use crate::{
    answers::{Responder, lists},
    requests::{Answer, Turns},
};

const ID_LENGTH: usize = 8;
const SHORTEST_ID: usize = 4;
const LISTED: usize = 200;
/// How many legs are looked at in one turn.
const LEGS: usize = 256;

/// The random part of a session's name or identity.
fn token(session: &str) -> &str {
    let name = session.trim_start_matches("sip:").trim_start_matches("session-");
    name.split('@').next().unwrap_or(name)
}

fn short_id(session: &str) -> &str {
    token(session).get(..ID_LENGTH).unwrap_or(token(session))
}

fn all_legs(count: u16) -> impl Iterator<Item = LegId> {
    (0..count).map(LegId)
}

/// Runs `read` on the loop for each of `legs`, some in each turn, and gives what it finds to `take` on this thread.
fn for_legs<L: Send + Sync + 'static, T: Send + 'static>(
    turns: &Turns,
    legs: impl IntoIterator<Item = L>,
    read: fn(&mut Responder, &L) -> Option<T>,
    take: impl FnMut(T),
) -> Result<(), Error> {
    let legs: Arc<[L]> = legs.into_iter().collect();
    let slice = move |it: &mut Responder, start: usize| {
        let found = legs[start..].iter().take(LEGS).filter_map(|leg| read(it, leg));
        (found.collect(), Some(start + LEGS).filter(|&next| next < legs.len()))
    };
    lists::for_each(turns, slice, take)
}

pub(crate) fn calls(turns: &Turns) -> Result<Answer, Error> {
    let describe = |it: &mut Responder, voice: &Reception| {
        let used = it.core.leg_use(voice.leg)?;
        let (loss_percent, jitter_ms) = ((1e4 * voice.loss()).round() / 100.0, voice.jitter.as_micros() as f64 / 1e3);
        let leg = Leg { party: used.party.into(), packets: voice.packets, lost: voice.lost, loss_percent, jitter_ms };
        Some((token(used.session?).to_owned(), leg))
    };
    let mut legs = HashMap::<_, Vec<_>>::new();
    for_legs(turns, turns.take(|it| it.receptions())?, describe, |(call, leg)| {
        legs.entry(call).or_default().push(leg)
    })?;
    let call = |core: mcptt::status::Call| Call {
        id: short_id(&core.session).into(),
        legs: legs.remove(token(&core.session)).unwrap_or_default(),
        core,
    };
    Ok(Answer::of(lists::calls(turns)?.into_iter().map(call).collect::<Vec<_>>()))
}

pub(crate) fn ladders(turns: &Turns) -> Result<Answer, Error> {
    let session = |it: &mut Responder, &leg: &LegId| {
        it.watch.legs[usize::from(leg.0)].participant.as_ref().and_then(|_| it.session_on(leg)).map(str::to_owned)
    };
    let mut running = HashSet::new();
    for_legs(turns, all_legs(turns.take(|it| it.watch.ports.legs())?), session, |it| _ = running.insert(it))?;
    // The set comes back to be freed here.
    let (kept, _) = turns.take(move |it| (it.ladders(&running), running))?;
    Ok(Answer::of(kept))
}

impl Responder<'_> {
    pub(crate) fn stages(&self) -> Vec<Stage> {
        let stages = self.link.fast_path().into_iter().flat_map(FastPath::stages);
        stages
            .map(|it| Stage { name: it.name.into(), packets: it.packets, drops: it.drops, cycles: it.cycles })
            .collect()
    }

    pub(crate) fn receptions(&self) -> Vec<Reception> {
        self.link.fast_path().map(FastPath::receptions).unwrap_or_default()
    }

    fn is_running(&self, session: &str) -> bool {
        (0..).map(LegId).zip(&self.watch.legs).any(|(id, leg)| {
            leg.participant.as_ref().is_some_and(|it| it.session == session) && self.session_on(id) == Some(session)
        })
    }

    fn session_on(&self, leg: LegId) -> Option<&str> {
        self.core.leg_use(leg)?.session
    }

    /// Running calls first, and then the most recent.
    fn ladders(&self, running: &HashSet<String>) -> Vec<Kept> {
        let mut calls: Vec<_> = self.watch.history.calls().map(|it| (running.contains(it.0), it.0, it.1)).collect();
        let rank = |&(running, _, kept): &(bool, &str, &CallMessages)| Reverse((running, kept.last));
        if calls.len() > LISTED {
            calls.select_nth_unstable_by_key(LISTED, rank);
            calls.truncate(LISTED);
        }
        calls.sort_unstable_by_key(rank);
        calls.into_iter().map(|(running, session, kept)| kept.report(short_id(session), running, self.now)).collect()
    }

    /// `name` is a call's ID, or stands for the latest call of a group or a user.
    pub(crate) fn ladder(&self, name: &str) -> Result<Described, Error> {
        let id = identity(&self.full_id(name));
        let latest = |wanted: &dyn Fn(&CallMessages) -> bool| {
            self.watch.history.calls().filter(|(_, kept)| wanted(kept)).max_by_key(|(_, kept)| kept.last)
        };
        let (session, kept) = (self.call_with_id(name)?)
            .or_else(|| latest(&|kept| kept.group.as_deref().is_some_and(|group| identity(group) == id)))
            .or_else(|| latest(&|kept| kept.has_party(&id)))
            .ok_or_else(|| {
                ErrorCode::UnknownCall
                    .because(format!("no call of that name is kept: {name}; `talkgate ladder` lists those that are"))
            })?;
        let call = kept.report(short_id(session), self.is_running(session), self.now);
        Ok(Described { call, messages: kept.messages() })
    }

    fn call_with_id(&self, name: &str) -> Result<Option<(&str, &CallMessages)>, Error> {
        let start = Some(token(name)).filter(|start| start.len() >= SHORTEST_ID);
        let mut found =
            self.watch.history.calls().filter(|it| start.is_some_and(|start| token(it.0).starts_with(start)));
        match (found.next(), found.next()) {
            (_, Some(_)) => {
                Err(ErrorCode::AmbiguousCall.because(format!("several calls start with {name}; give more of the ID")))
            }
            (kept, None) => Ok(kept),
        }
    }

    pub(crate) fn capture(&mut self, filter: Filter) -> Result<Answer, Error> {
        let mirror = self
            .link
            .fast_path()
            .ok_or_else(|| ErrorCode::Unsupported.because("this fast path cannot be captured"))?
            .mirror();
        let user = filter.user.map(|name| self.user(&name)).transpose()?;
        let user = user.map(|it| capture::User { identities: [identity(&it.id), identity(&it.sip)], id: it.id });
        let call = filter.call.map(|name| self.call_to_capture(&name)).transpose()?;
        let stream = self.watch.captures.start(mirror, Choice { user, call, kinds: filter.kinds })?;
        let legs = all_legs(self.watch.ports.legs());
        let follow = |it: &mut Responder, &leg: &LegId| {
            it.watch.follow(it.core, leg);
            None::<()>
        };
        Ok(Answer::in_slices(move |turns| for_legs(turns, legs, follow, drop).map(|()| Answer::Capture(stream))))
    }

    fn call_to_capture(&self, name: &str) -> Result<capture::Call, Error> {
        if let Some((session, _)) = self.call_with_id(name)? {
            let is_running = self.is_running(session);
            let call = is_running.then(|| capture::Call::Session(session.into()));
            return call.ok_or_else(|| {
                ErrorCode::CallEnded
                    .because(format!("the call {name} has ended; `talkgate ladder {name}` shows its messages"))
            });
        }
        let id = identity(&self.full_id(name));
        let is_ours = self.is_group_or_patch(&id);
        let is_a_peers = self.core.peers().iter().any(|peer| id.ends_with(&format!("@{}", peer.domain)));
        let unknown = || format!("{name} is neither a call's ID nor a group; `talkgate calls` lists the calls");
        (is_ours || is_a_peers)
            .then_some(capture::Call::Group(id))
            .ok_or_else(|| ErrorCode::UnknownCall.because(unknown()))
    }
}
