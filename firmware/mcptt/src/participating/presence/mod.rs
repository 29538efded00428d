//! Affiliations, functional aliases and handsets' subscriptions.

mod affiliation;
mod alias;
mod subscriptions;

use sip::Endpoint;

pub(super) use self::affiliation::check_publication;
pub(super) use self::alias::Aliases;
pub(crate) use self::subscriptions::SavedInterest;
pub(super) use self::subscriptions::Subscriptions;
use super::clients::{Clients, Senders};
use crate::boundary::ClientId;
use crate::context::Context;

/// All that this area's procedures can reach.
pub(super) struct PresenceCx<'a, 'cx> {
    pub(super) cx: &'a mut Context<'cx>,
    pub(super) sip: &'a mut Endpoint,
    pub(super) clients: &'a mut Clients,
    pub(super) aliases: &'a mut Aliases,
    pub(super) subscriptions: &'a mut Subscriptions,
}

impl<'cx> PresenceCx<'_, 'cx> {
    fn senders(&self) -> Senders<'_, 'cx> {
        Senders { cx: self.cx, sip: self.sip, clients: self.clients }
    }

    /// 7.3.5: a handset's subscriptions end with its binding, and its user's aliases with the last binding.
    pub(super) fn logged_off(&mut self, id: ClientId) {
        let Some(client) = self.clients.get(id) else { return };
        let user = client.user;
        for subscription in client.subscriptions.clone() {
            self.end_subscription(subscription);
        }
        self.subscriptions.settings_changed(user);
        if self.clients.authorised(user).next().is_none() {
            self.set_aliases(user, &[], false);
        }
    }
}
