//! Answers about calls' voice, their ladders and captures.

use std::{cmp::Reverse, collections::HashMap};

use control::{
    Error, ErrorCode,
    watch::{Call, Filter, Kept, Leg, Stage},
};
use pipeline::{FastPath, Reception, control::LegId};
use site::identity;

use super::{
    CaptureStream, Described,
    capture::{self, Choice},
    history::CallMessages,
};
use crate::answers::Responder;

const ID_LENGTH: usize = 8;
const SHORTEST_ID: usize = 4;
const LISTED: usize = 200;

/// The random part of a session's name or identity.
fn token(session: &str) -> &str {
    let name = session.trim_start_matches("sip:").trim_start_matches("session-");
    name.split('@').next().unwrap_or(name)
}

fn short_id(session: &str) -> &str {
    token(session).get(..ID_LENGTH).unwrap_or(token(session))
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

    pub(crate) fn calls(&self) -> Vec<Call> {
        let mut legs = HashMap::<_, Vec<_>>::new();
        for voice @ Reception { leg, packets, lost, jitter } in self.receptions() {
            let Some((party, session)) = self.core.leg_use(leg).and_then(|it| Some((it.party, it.session?))) else {
                continue;
            };
            let loss_percent = (1e4 * voice.loss()).round() / 100.0;
            let jitter_ms = jitter.as_micros() as f64 / 1e3;
            legs.entry(token(session)).or_default().push(Leg {
                party: party.into(),
                packets,
                lost,
                loss_percent,
                jitter_ms,
            });
        }
        let call = |core: mcptt::status::Call| Call {
            id: short_id(&core.session).into(),
            legs: legs.remove(token(&core.session)).unwrap_or_default(),
            core,
        };
        self.core.calls(self.now).into_iter().map(call).collect()
    }

    /// Running calls first, and then the most recent.
    pub(crate) fn ladders(&self) -> Vec<Kept> {
        let running = self.watch.running(self.core);
        let mut calls: Vec<_> = self.watch.history.calls().map(|it| (running.contains(it.0), it.0, it.1)).collect();
        calls.sort_unstable_by_key(|&(running, _, kept)| Reverse((running, kept.last)));
        let listed = calls.into_iter().take(LISTED);
        listed.map(|(running, session, kept)| kept.report(short_id(session), running, self.now)).collect()
    }

    /// `name` is a call's ID, or stands for the latest call of a group or a user.
    pub(crate) fn ladder(&self, name: &str) -> Result<Described, Error> {
        let id = identity(&self.full_id(name));
        let latest = |wanted: &dyn Fn(&CallMessages) -> bool| {
            self.watch.history.calls().filter(|(_, kept)| wanted(kept)).max_by_key(|(_, kept)| kept.last)
        };
        let (session, kept) = (self.call_with_id(name)?)
            .or_else(|| latest(&|kept| kept.group.as_deref().is_some_and(|group| identity(group) == id)))
            .or_else(|| latest(&|kept| kept.entries().any(|entry| entry.participant.party == id)))
            .ok_or_else(|| {
                ErrorCode::UnknownCall
                    .because(format!("no call of that name is kept: {name}; `talkgate ladder` lists those that are"))
            })?;
        let call = kept.report(short_id(session), self.watch.running(self.core).contains(session), self.now);
        Ok(Described { call, entries: kept.entries().cloned().collect() })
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

    pub(crate) fn capture(&mut self, filter: Filter) -> Result<CaptureStream, Error> {
        let mirror = self
            .link
            .fast_path()
            .ok_or_else(|| ErrorCode::Unsupported.because("this fast path cannot be captured"))?
            .mirror();
        let user = filter.user.map(|name| self.user(&name)).transpose()?;
        let user = user.map(|it| capture::User { identities: [identity(&it.id), identity(&it.sip)], id: it.id });
        let call = filter.call.map(|name| self.call_to_capture(&name)).transpose()?;
        let stream = self.watch.captures.start(mirror, Choice { user, call, kinds: filter.kinds })?;
        (0..self.watch.ports.legs()).for_each(|leg| self.watch.follow(self.core, LegId(leg)));
        Ok(stream)
    }

    fn call_to_capture(&self, name: &str) -> Result<capture::Call, Error> {
        if let Some((session, _)) = self.call_with_id(name)? {
            let is_running = self.watch.running(self.core).contains(session);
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
