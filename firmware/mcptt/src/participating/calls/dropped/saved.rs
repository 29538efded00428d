//! A BYE that a handset is owed, across a restart. Without it the handset would stay in a call that is gone.

use std::time::Instant;

use serde::{Deserialize, Serialize};
use sip::{Endpoint, Flow, Method, Request, SessionId, Uri};

use super::{Dropped, DroppedDialog};
use crate::boundary::ClientId;
use crate::leg::{Leg, SavedLeg};
use crate::participating::calls::CallsCx;
use crate::participating::clients::Clients;
use crate::storage::{Stamp, Timeline};

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedDropped {
    pub(crate) client: u64,
    /// For when the client does not come back.
    flow: Flow,
    leg: SavedLeg,
    until: Stamp,
    uri: String,
    headers: Vec<(String, String)>,
    body: String,
}

impl SavedDropped {
    pub(crate) fn leg_number(&self) -> u16 {
        self.leg.number
    }

    fn bye(&self) -> Option<Request> {
        let add = |bye: Request, (name, value): &(String, String)| match name.eq_ignore_ascii_case("Content-Type") {
            true => bye.with_body(value, self.body.as_bytes()),
            false => bye.with(name, value),
        };
        Some(self.headers.iter().fold(Request::new(Method::Bye, Uri::parse(&self.uri).ok()?), add))
    }

    /// Sends the BYE in one transaction, where the leg cannot be kept.
    pub(crate) fn send(&self, sip: &mut Endpoint, now: Instant, flow: Flow) {
        if let Some(bye) = self.bye() {
            sip.request(now, flow, bye);
        }
    }
}

impl Dropped {
    pub(in crate::participating) fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.all.keys().copied()
    }

    pub(in crate::participating) fn save(
        &self,
        sip: &Endpoint,
        clients: &Clients,
        id: SessionId,
        until: Stamp,
    ) -> Option<SavedDropped> {
        let dialog = self.all.get(&id).filter(|dialog| !dialog.client.is_console())?;
        let bye = dialog.bye.clone().or_else(|| sip.closing_bye(id))?;
        Some(SavedDropped {
            client: dialog.client.to_stored(),
            flow: clients.get(dialog.client)?.registration.flow,
            leg: dialog.leg.save()?,
            until,
            uri: bye.uri().to_string(),
            headers: bye.headers().map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
            body: String::from_utf8_lossy(bye.body()).into_owned(),
        })
    }
}

impl CallsCx<'_, '_> {
    pub(in crate::participating) fn restore_dropped(&mut self, saved: SavedDropped, timeline: Timeline) {
        let (id, now) = (ClientId::from_stored(saved.client), self.cx.now);
        let (Some(client), Some(bye)) = (self.clients.get(id), saved.bye()) else {
            return saved.send(self.sip, now, saved.flow);
        };
        let (flow, is_connected) = (client.registration.flow, client.reach.is_connected);
        let leg = Leg::restore(&self.cx.directory.config, saved.leg, client.compatibility);
        let Some(leg) = leg.filter(|leg| self.cx.fast_path.claim_leg(leg.id)) else {
            self.sip.request(now, flow, bye);
            return;
        };
        if let Some(keys) = client.keys.control() {
            self.cx.protect_handset_leg(&leg, id, keys);
        }
        self.cx.fast_path.sync_leg(&leg, flow.remote.ip());
        leg.nominations().into_iter().for_each(|command| self.cx.fast_path.send(command));
        let (session, until) = (self.sip.name_ended_session(), timeline.instant(saved.until).max(now));
        self.keep_dropped(session, DroppedDialog { client: id, leg, bye: Some(bye), repeat: None }, until);
        if is_connected {
            self.repeat_byes(id, flow);
        }
    }
}
