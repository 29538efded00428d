//! Ties a registration to a client, and tells whether the handset is new, has moved or has restarted.

use std::time::Instant;

use sip::{Flow, Method, Request, Transport};

use super::RegistryCx;
use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::journal::Level;
use crate::participating::clients::contacts::{Binding, Contacts};
use crate::participating::clients::{Client, MAX_CLIENTS_PER_USER, Registration, Sender};
use crate::participating::timers::Timer;

/// A registration that has passed its checks.
pub(in crate::participating) struct Bind {
    pub(in crate::participating) user: UserIndex,
    /// The client that the handset is known as.
    pub(super) existing: Option<ClientId>,
    pub(in crate::participating) registration: Registration,
    /// That of the handset's own REGISTER.
    pub(super) cseq: Option<u32>,
    pub(super) contacts: Vec<Binding<Instant>>,
}

/// What a registration says of its handset.
#[derive(Clone, Copy)]
pub(in crate::participating) struct Arrival {
    pub(in crate::participating) client: ClientId,
    pub(in crate::participating) is_new: bool,
    pub(in crate::participating) has_restarted: bool,
    /// To another host.
    pub(in crate::participating) has_moved: bool,
    old_flow: Flow,
}

impl<'cx> RegistryCx<'_, 'cx> {
    pub(in crate::participating) fn recognise(&mut self, bind: &Bind) -> Arrival {
        let new = &bind.registration;
        let client = bind.existing.unwrap_or_else(|| match self.clients.is_console_of(new.flow, bind.user) {
            true => ClientId::console(self.cx.ids.serial(), self.cx.ids.random()),
            false => ClientId::Local(self.cx.ids.serial()),
        });
        let Some(old) = self.clients.get(client) else {
            return Arrival { client, is_new: true, has_restarted: false, has_moved: false, old_flow: new.flow };
        };
        let counts_afresh = old.last_register.zip(bind.cseq).is_some_and(|((last, _), cseq)| cseq <= last);
        Arrival {
            client,
            is_new: false,
            has_restarted: old.registration.call_id != new.call_id || counts_afresh,
            has_moved: old.registration.flow.remote.ip() != new.flow.remote.ip(),
            old_flow: old.registration.flow,
        }
    }

    /// The handset that has to go before the user can have another.
    pub(in crate::participating) fn surplus_client(&self, user: UserIndex) -> Option<ClientId> {
        let is_full = self.clients.radios(user).count() >= MAX_CLIENTS_PER_USER;
        let freshness = |client: &&Client| (client.authorised, self.timers.get(Timer::Registration(client.id)));
        self.clients.radios(user).filter(|_| is_full).min_by_key(freshness).map(|client| client.id)
    }

    pub(in crate::participating) fn add_client(&mut self, id: ClientId, bind: &Bind) {
        let (user, flow) = (self.cx.directory.user(bind.user), bind.registration.flow);
        self.clients.insert(Client::new(id, bind.user, bind.registration.clone()));
        self.open_flow(flow);
        self.cx.journal.log(Level::Info, format!("{} is registered from {flow}", user.id));
    }

    /// The client must be on the registration's flow by now.
    pub(in crate::participating) fn record(&mut self, arrival: Arrival, bind: Bind) -> Sender<'cx> {
        let Arrival { client: id, has_restarted, has_moved, old_flow, .. } = arrival;
        let (user, flow, now) = (self.cx.directory.user(bind.user), bind.registration.flow, self.cx.now);
        // A handset that uses two transports goes on using the one that it has left.
        if old_flow.transport == Transport::Udp && flow.transport == Transport::Tcp && !has_moved && !has_restarted {
            self.sip.tie_flow(old_flow, flow);
        }
        if let Some(client) = self.clients.get_mut(id) {
            // The contacts at a flow that it has left lead nowhere.
            if old_flow != flow {
                client.contacts = Contacts::default();
            }
            bind.contacts.into_iter().for_each(|binding| client.contacts.add(binding));
            if has_restarted && client.keys.is_protected() {
                client.keys.restarted = Some(now);
            }
            client.data.has_logged_off &= !has_restarted;
            client.compatibility = bind.registration.compatibility(user);
            client.roaming.registers = client.roaming.registers.wrapping_add(1);
            client.last_register = bind.cseq.map(|cseq| (cseq, now));
            (client.registration, client.reach.is_connected) = (bind.registration, true);
        }
        Sender::new(self.cx.directory, id, bind.user)
    }

    /// A registration lasts as long as its last contact. Returns false if none is left.
    pub(in crate::participating) fn follow_contacts(&mut self, id: ClientId) -> bool {
        let (now, Some(client)) = (self.cx.now, self.clients.get_mut(id)) else { return false };
        client.registration.contact = client.contact(now).clone();
        let until = client.contacts.live(now).map(|binding| binding.until).max();
        self.timers.set(Timer::Registration(id), until);
        until.is_some()
    }

    pub(in crate::participating) fn remove_client(&mut self, id: ClientId, reason: &str) {
        let Some(client) = self.clients.remove(id) else { return };
        self.timers.set(Timer::Registration(id), None);
        self.timers.set(Timer::Roaming(id), None);
        self.close_flow(client.registration.flow);
        let user = &self.cx.directory.user(client.user).id;
        self.cx.journal.log(Level::Info, format!("{user} at {} is gone: {reason}", client.registration.flow));
    }

    /// A handset with no instance that restarts on a new flow is known again only when it publishes its client ID.
    /// Returns the client that it was before.
    pub(in crate::participating) fn find_former(&self, id: ClientId, request: &Request) -> Option<ClientId> {
        let is_direct = |client: &&Client| !self.cx.is_sip_core(client.registration.flow);
        let may_inherit = |new: &&Client| {
            let has_shown_enough = new.authorised || self.cx.directory.config.tokens.is_none();
            request.method() == Method::Publish && new.label.is_none() && has_shown_enough
        };
        let new = self.clients.get(id).filter(may_inherit).filter(is_direct)?;
        self.clients
            .authorised_radios(new.user)
            .filter(is_direct)
            .find(|old| old.is_named_in(request))
            .map(|old| old.id)
    }

    /// The registration of `id`, as `former`'s. The two cannot be one behind a SIP core, or once `id` has a client ID
    /// of its own.
    pub(in crate::participating) fn registration_for_former(&self, former: ClientId, id: ClientId) -> Option<Bind> {
        let direct = |id| self.clients.get(id).filter(|client| !self.cx.is_sip_core(client.registration.flow));
        let new = direct(former).and(direct(id)).filter(|new| new.label.is_none())?;
        Some(Bind {
            user: new.user,
            existing: Some(former),
            registration: new.registration.clone(),
            cseq: new.last_register.map(|(cseq, _)| cseq),
            contacts: new.contacts.live(self.cx.now).cloned().collect(),
        })
    }
}
