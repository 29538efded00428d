//! Saves an answered session, and brings it back.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{Phase, Session, bye_or_plain, expiry::Expiry};
use crate::dialog::Dialog;
use crate::timers::Timer;
use crate::{Endpoint, Method, Request, SessionId, Timed};

#[derive(Serialize, Deserialize)]
pub struct SavedSession {
    dialog: Dialog,
    expiry: Expiry,
    peer_allows_update: bool,
    local_sdp: Option<String>,
    /// Its BYE may not have arrived.
    over: bool,
    /// The Reason of that BYE.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
}

impl Endpoint {
    /// `None` until the session is answered, and once it is gone.
    pub fn save_session(&self, id: SessionId) -> Option<Timed<SavedSession>> {
        let session = self.sessions.get(id).filter(|session| !session.is_early())?;
        let state = SavedSession {
            dialog: session.dialog.clone(),
            expiry: session.expiry.clone(),
            peer_allows_update: session.peer_allows_update,
            local_sdp: session.local_sdp.as_deref().map(|sdp| String::from_utf8_lossy(sdp).into_owned()),
            over: session.over,
            reason: session.bye.as_ref().and_then(|bye| bye.header("Reason")).map(str::to_owned),
        };
        Some(Timed { state, deadline: self.transactions.timers.deadline(Timer::Session(id)) })
    }

    /// A BYE that can be sent by itself, for a session that is being ended.
    pub fn closing_bye(&self, id: SessionId) -> Option<Request> {
        let session = self.sessions.get(id).filter(|session| session.over && !session.is_early())?;
        Some(session.dialog.clone().address(bye_or_plain(session.bye.clone())))
    }

    /// An ID for a session that ended before a restart. No other will have it.
    pub fn name_ended_session(&mut self) -> SessionId {
        SessionId(self.transactions.next_id())
    }

    /// A session that was being ended gets its BYE again, and has no ID. A connection did not survive, so its sessions
    /// last only if [`Endpoint::move_flow`] follows in time.
    pub fn restore_session(&mut self, now: Instant, saved: Timed<SavedSession>) -> Option<SessionId> {
        let SavedSession { dialog, expiry, peer_allows_update, local_sdp, over, reason } = saved.state;
        let (id, dialog) = (SessionId(self.transactions.next_id()), self.resume(now, dialog));
        let fresh = Session::new(&self.transactions.config, dialog, Phase::Confirmed);
        let local_sdp = local_sdp.map(String::into_bytes);
        let bye = reason.map(|reason| Box::new(Request::in_dialog(Method::Bye).with("Reason", reason)));
        self.add_session(id, Session { expiry, peer_allows_update, local_sdp, bye, ..fresh });
        match saved.deadline {
            _ if over => self.end(now, id),
            Some(deadline) => self.transactions.timers.set(Timer::Session(id), deadline),
            None => self.restart_session_timer(now, id),
        }
        (!over).then_some(id)
    }
}
