//! What the site and its groups demand of a handset that has no key, or has lost it.

use std::time::Instant;

use sip::{Method, Request, Usage};

use crate::alerts::Place;
use crate::boundary::{ClientId, Content};
use crate::directory::Directory;
use crate::headers;
use crate::id::Id;
use crate::journal::Level;
use crate::keys::{ClientKeys, require_spk};
use crate::participating::clients::{Client, Clients, Sender};
use crate::participating::timers::Timer;
use crate::participating::{Participating, ParticipatingCx};
use crate::refusal::{Refusal, require};
use crate::status::{AlertKind, EventKind, Urgency};

const CLAUSE: &str = "TS 33.180 9.2.1.3";
/// How many handsets are looked at before the caller can bring in floor messages.
const SLICE: usize = 32;

pub(super) fn no_key() -> Refusal {
    Refusal::new(403, CLAUSE, "this site requires protection, and the handset has uploaded no key")
        .setting("keys.protection")
}

impl Clients {
    /// What the site demands, and the group if there is one. A radio check on the gateway itself is excused.
    pub(in crate::participating) fn require_protection(
        &self,
        directory: &Directory,
        id: ClientId,
        group: Option<&Id>,
    ) -> Result<(), Refusal> {
        self.require_key(directory, id, group, ClientKeys::is_protected)
    }

    /// The same for short messages, which may have a key of their own.
    pub(in crate::participating) fn require_data_protection(
        &self,
        directory: &Directory,
        id: ClientId,
        group: Option<&Id>,
    ) -> Result<(), Refusal> {
        self.require_key(directory, id, group, |keys| keys.for_data().is_some())
    }

    fn require_key(
        &self,
        directory: &Directory,
        id: ClientId,
        group: Option<&Id>,
        has_key: fn(&ClientKeys) -> bool,
    ) -> Result<(), Refusal> {
        let lacks_key = || self.get(id).is_some_and(|client| !has_key(&client.keys)) && self.may_move(id);
        require(!(directory.config.requires_protection() && lacks_key()), no_key)?;
        if let Some(peer) = group.filter(|_| directory.config.keys.is_some()).and_then(|it| directory.peer_of(it)) {
            require_spk(directory, peer, None)?;
        }
        let group = group.and_then(|group| directory.find_group(group)).map(|index| directory.group(index));
        match group.filter(|group| directory.config.requires_protection_in(group) && lacks_key()) {
            Some(group) => {
                let cause = format!("{} requires protection, and the handset has uploaded no key", group.id);
                Err(Refusal::new(403, CLAUSE, cause).setting("group.protection"))
            }
            None => Ok(()),
        }
    }
}

impl Participating {
    pub(crate) fn set_key_servers(&mut self, now: Instant, uris: &[String]) {
        if self.keying.key_servers != uris {
            self.keying.has_lost_a_server |= self.keying.key_servers.iter().any(|old| !uris.contains(old));
            self.keying.key_servers = uris.to_vec();
            self.review_keys(now);
        }
    }

    /// Every handset is to be looked at, a slice at a time.
    pub(crate) fn review_keys(&mut self, now: Instant) {
        self.keying.reviewed = None;
        self.timers.set(Timer::KeyReview, Some(now));
    }
}

impl ParticipatingCx<'_, '_> {
    pub(in crate::participating) fn review_keys_slice(&mut self) {
        let slice: Vec<_> = self.state.clients.ids_after(self.state.keying.reviewed).take(SLICE).collect();
        self.state.keying.reviewed = slice.last().copied();
        self.state.timers.set(Timer::KeyReview, (slice.len() == SLICE).then_some(self.cx.now));
        slice.iter().for_each(|&id| self.enforce_protection(id));
        self.state.keying.has_lost_a_server &= slice.len() == SLICE;
    }

    /// Takes a handset out of whatever it could not hear, so that it knows.
    pub(in crate::participating) fn enforce_protection(&mut self, id: ClientId) {
        let (directory, clients, known) = (self.cx.directory, &self.state.clients, &self.state.keying.key_servers);
        let Some(client) = clients.get(id) else { return };
        let is_revoked = match client.keys.all().next() {
            Some(csk) => !known.is_empty() && !known.contains(&csk.kms),
            // One that takes only groups' keys has not said which server its key set is from.
            None => self.state.keying.has_lost_a_server && self.cx.group_keys.has_given_keys_to(id),
        };
        if is_revoked {
            return self.deregister(id, "its key server has been revoked, so it must sign in and fetch new keys");
        }
        if let Err(why) = clients.require_protection(directory, id, None) {
            if client.authorised {
                self.log_off(id, &why.cause);
            }
            return;
        }
        let verdicts =
            client.groups().map(|group| clients.require_protection(directory, id, Some(group)).map(|()| group));
        let (kept, refused): (Vec<_>, Vec<_>) = verdicts.partition(Result::is_ok);
        if !refused.is_empty() {
            let (kept, user): (Vec<_>, _) =
                (kept.into_iter().flatten().cloned().collect(), &directory.user(client.user).id);
            for why in refused.into_iter().filter_map(Result::err) {
                self.cx.journal.refused(self.cx.now, user, Method::Publish.as_str(), &why);
            }
            self.presence().keep_affiliations(id, &kept);
        }
    }

    /// The handset has restarted, and these are all the keys that it has now.
    pub(in crate::participating) fn replace_keys(&mut self, id: ClientId, keys: ClientKeys) {
        let Some(client) = self.state.clients.get_mut(id) else { return };
        let former = std::mem::replace(&mut client.keys, keys);
        let was_protected = former.is_protected();
        client.keys.inherit_subscriptions(former);
        let (user, Client { keys, registration, .. }) = (self.cx.directory.user_id(client.user), &*client);
        if was_protected && !keys.is_protected() {
            let text = format!("{user} at {} has restarted, and goes on without a key", registration.flow);
            self.cx.record_about(Level::Warn, EventKind::Gateway, user, None, text);
            // Its legs are under the key, and none goes back to being plain. It is invited anew.
            self.calls().cut_dialogs_of(id, &Refusal::forgotten());
            self.enforce_protection(id);
        }
        self.keys_changed(id);
    }

    /// Its user is in no less trouble for a key that is missing or wrong, so the officer must see it.
    pub(super) fn list_unserved_call_for_help(
        &mut self,
        id: ClientId,
        request: &Request,
        usage: Option<Usage>,
        why: &Refusal,
    ) {
        let Some(client) = self.state.clients.get(id) else { return };
        let sender = Sender::new(self.cx.directory, id, client.user);
        let in_call = match usage {
            Some(Usage::Session(session)) => {
                self.state.dialogs.get(session).and_then(|it| it.call.as_ref()?.group.clone())
            }
            _ => None,
        };
        let is_readable = headers::parts(request).and_then(|parts| headers::info(&parts)).is_ok();
        match request.method() {
            Method::Message if is_readable => return self.messaging().list_refused_alert(sender, request, why),
            Method::Invite if is_readable => return self.calls().list_refused_invite(sender, request, in_call, why),
            Method::Message | Method::Invite | Method::Refer => {}
            _ => return,
        }
        // Only the header and the names of the elements can be read. An alert that is cancelled looks the same.
        let content = Content { resource_priority: headers::resource_priority(request), ..Content::default() };
        let user = sender.user;
        let (kind, own_group) = match self.cx.directory.config.resource_priority.urgency_of(&content) {
            _ if request.method() == Method::Message => (AlertKind::Alert, &user.alert_group),
            Urgency::Emergency => (AlertKind::Emergency, &user.emergency_group),
            Urgency::ImminentPeril => (AlertKind::ImminentPeril, &user.imminent_peril_group),
            Urgency::Normal => return,
        };
        let group = in_call.or(own_group.as_ref().map(Id::new)).or_else(|| client.groups().next().cloned());
        let group = group.unwrap_or_else(|| Id::new(""));
        let may = match kind {
            AlertKind::Emergency => user.may_raise(Urgency::Emergency, &group),
            AlertKind::ImminentPeril => user.may_raise(Urgency::ImminentPeril, &group),
            _ => user.may_alert(&group) && memchr::memmem::find(request.body(), b"alert-ind").is_some(),
        };
        if may {
            let help = self.cx.call_for_help(kind, sender.id, Place::Group(group));
            self.cx.list_refused(&help, &content, why);
        }
    }
}
