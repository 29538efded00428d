//! The legs of calls that have ended without their handsets' knowing. Each stays open until its BYE gets through, so
//! that a press is answered and any packet shows that the handset is back.

mod saved;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use contract::{Command, LegId};
use sip::{Flow, Request, RequestId, Response, SessionId};
use wire::floor::{DenyCause, Kind, Message, Text};

pub(crate) use self::saved::SavedDropped;
use super::CallsCx;
use crate::boundary::ClientId;
use crate::leg::Leg;
use crate::participating::timers::Timer;
use crate::refusal::Refusal;

const MAX_PER_CLIENT: usize = 8;
/// By then the handset's own session timer has told it.
const KEPT: Duration = Duration::from_secs(1800);

#[derive(Default)]
pub(in crate::participating) struct Dropped {
    all: BTreeMap<SessionId, DroppedDialog>,
    by_client: BTreeSet<(ClientId, LegId)>,
    by_leg: BTreeMap<LegId, SessionId>,
    by_request: BTreeMap<RequestId, SessionId>,
    /// Those whose rows can go.
    pub(in crate::participating) closed: Vec<SessionId>,
}

struct DroppedDialog {
    client: ClientId,
    leg: Leg,
    /// Set once the session has given up on its BYE.
    bye: Option<Request>,
    /// The repeat of that BYE which is under way.
    repeat: Option<RequestId>,
}

impl Dropped {
    pub(super) fn client_on(&self, leg: LegId) -> Option<ClientId> {
        self.on(leg).map(|dialog| dialog.client)
    }

    pub(super) fn legs_of(&self, client: ClientId) -> impl Iterator<Item = LegId> {
        self.by_client.range((client, LegId(0))..=(client, LegId(u16::MAX))).map(|&(_, leg)| leg)
    }

    /// Whether the client has missed a BYE that is not being repeated.
    pub(super) fn owes_bye(&self, client: ClientId) -> bool {
        self.legs_of(client)
            .filter_map(|leg| self.on(leg))
            .any(|dialog| dialog.bye.is_some() && dialog.repeat.is_none())
    }

    fn sessions_of(&self, client: ClientId) -> Vec<SessionId> {
        self.legs_of(client).filter_map(|leg| self.by_leg.get(&leg).copied()).collect()
    }

    fn on(&self, leg: LegId) -> Option<&DroppedDialog> {
        self.all.get(self.by_leg.get(&leg)?)
    }
}

impl CallsCx<'_, '_> {
    /// Takes the leg of a dialog that is gone. It closes now if the handset knows that.
    pub(super) fn drop_leg(&mut self, session: SessionId, client: ClientId, leg: Leg) {
        if !self.sip.is_closing(session) || !leg.has_remote() {
            return self.cx.fast_path.close_leg(self.cx.now, leg.id);
        }
        let own = self.dropped.sessions_of(client);
        if let Some(&oldest) = own.iter().min().filter(|_| own.len() >= MAX_PER_CLIENT) {
            self.close_dropped(oldest);
        }
        self.cx.fast_path.send(Command::Detach { leg: leg.id });
        self.keep_dropped(session, DroppedDialog { client, leg, bye: None, repeat: None }, self.cx.now + KEPT);
    }

    fn keep_dropped(&mut self, session: SessionId, dialog: DroppedDialog, until: Instant) {
        self.cx.fast_path.send(Command::Watch { leg: dialog.leg.id });
        let dropped = &mut *self.dropped;
        dropped.by_client.insert((dialog.client, dialog.leg.id));
        dropped.by_leg.insert(dialog.leg.id, session);
        self.timers.set(Timer::DroppedLeg(session), Some(until));
        dropped.all.insert(session, dialog);
    }

    pub(in crate::participating) fn session_closed(&mut self, session: SessionId, undelivered: Option<Request>) {
        match (self.dropped.all.get_mut(&session), undelivered) {
            (Some(dialog), Some(bye)) => {
                dialog.bye = Some(bye);
                let client = dialog.client;
                self.fall_silent(client);
            }
            _ => self.close_dropped(session),
        }
    }

    pub(super) fn repeat_byes(&mut self, client: ClientId, flow: Flow) {
        let dropped = &mut *self.dropped;
        for session in dropped.sessions_of(client) {
            if let Some(DroppedDialog { bye: Some(bye), repeat: repeat @ None, .. }) = dropped.all.get_mut(&session) {
                let id = self.sip.request(self.cx.now, flow, bye.clone());
                dropped.by_request.insert(*repeat.insert(id), session);
            }
        }
    }

    /// Returns whether the response is to a repeated BYE.
    pub(super) fn bye_answered(&mut self, id: RequestId, response: &Response) -> bool {
        let Some(session) = self.dropped.by_request.remove(&id) else { return false };
        let is_missed = self
            .dropped
            .all
            .get(&session)
            .is_some_and(|dialog| self.clients.has_missed(self.cx, dialog.client, response));
        match self.dropped.all.get_mut(&session).filter(|_| is_missed) {
            Some(dialog) => {
                dialog.repeat = None;
                let client = dialog.client;
                self.fall_silent(client);
            }
            None => self.close_dropped(session),
        }
        true
    }

    pub(in crate::participating) fn close_dropped(&mut self, session: SessionId) {
        let dropped = &mut *self.dropped;
        let Some(dialog) = dropped.all.remove(&session) else { return };
        dropped.by_client.remove(&(dialog.client, dialog.leg.id));
        dropped.by_leg.remove(&dialog.leg.id);
        dropped.closed.push(session);
        self.timers.set(Timer::DroppedLeg(session), None);
        dialog.repeat.and_then(|id| dropped.by_request.remove(&id));
        self.cx.fast_path.close_leg(self.cx.now, dialog.leg.id);
    }

    pub(in crate::participating) fn close_dropped_of(&mut self, client: ClientId) {
        self.dropped.sessions_of(client).into_iter().for_each(|session| self.close_dropped(session));
    }

    /// Frees the oldest such leg for a new call. Returns whether there was one.
    pub(in crate::participating) fn reclaim_dropped_leg(&mut self) -> bool {
        let oldest = self.dropped.all.keys().next().copied();
        oldest.map(|session| self.close_dropped(session)).is_some()
    }

    /// Answers a floor message on a leg that is in no call, if its handset may think that it is.
    pub(in crate::participating) fn answer_stray_floor(&mut self, leg: LegId, message: &Message) {
        let dialog = self.dialogs.of_leg(leg).and_then(|session| self.dialogs.get(session));
        let idle = dialog.filter(|dialog| {
            dialog.call.is_none() && dialog.pre_established.as_ref().is_some_and(|it| it.owes_acknowledge)
        });
        let dropped = || self.dropped.on(leg).map(|dialog| (dialog.client, &dialog.leg));
        let Some((client, own)) = idle.map(|dialog| (dialog.client, &dialog.leg)).or_else(dropped) else { return };
        if message.kind == Kind::Request {
            let wanted = own.last_remote().and_then(|remote| remote.floor?.floor_ssrc);
            let mut deny = Message::new(Kind::Deny, wanted.unwrap_or(own.floor_ssrc()));
            deny.reject_cause = Some(DenyCause::Other.code());
            // A capital comes first, since MCOP reads some small letters there as field IDs.
            deny.long.set_text(Text::RejectPhrase, "You are no longer in this call").ok();
            self.cx.fast_path.send(Command::SendFloor { leg, packet: deny.encode().to_vec() });
            if let Some(client) = self.clients.get(client) {
                let why =
                    Refusal::new(0, "TS 24.380 6.3.5.3.4", "the handset pressed in a call that it is no longer in");
                self.cx.journal.floor_trouble(self.cx.now, &self.cx.directory.user(client.user).id, "floor", &why);
            }
        }
        self.heard_on_leg(leg);
    }
}
