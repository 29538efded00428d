//! The participating function across a restart. Each area saves and restores its own rows.

use std::time::Duration;

use sip::{Endpoint, Flow, SavedSubscription, SessionId, SubscriptionId, Timed};

use super::timers::Timer;
use super::{
    Participating, ParticipatingCx, SavedClient, SavedDialog, SavedDropped, SavedFollower, SavedInterest,
    SavedUserRegroup,
};
use crate::boundary::ClientId;
use crate::directory::Directory;
use crate::id::Id;
use crate::storage::{Key, Timeline};

impl Participating {
    pub(crate) fn take_changes(&mut self) -> impl Iterator<Item = Key> {
        self.clients.users_of_removed.clear();
        let (clients, dialogs) = (self.clients.changed.drain(..), self.dialogs.changed.drain(..));
        let regroups = self.regroups.changed.drain(..);
        clients.map(Key::Client).chain(dialogs.map(Key::Session)).chain(regroups.map(Key::UserRegroup))
    }

    /// Rows that do no harm for a while: a BYE that is sent once too often gets a 481.
    pub(crate) fn take_spent_rows(&mut self) -> impl Iterator<Item = Key> {
        self.dropped.closed.drain(..).map(Key::Session)
    }

    /// Handsets' dialogs and subscriptions are saved with the SIP endpoint's.
    pub(crate) fn change_all(&mut self) {
        self.clients.changed = self.clients.ids().collect();
        self.dialogs.changed.extend(self.dropped.sessions());
        self.regroups.change_all();
    }

    pub(crate) fn clients_on(&self, flow: Flow) -> impl Iterator<Item = ClientId> {
        self.clients.ids_on(flow)
    }

    pub(crate) fn save_client(&self, directory: &Directory, timeline: Timeline, id: ClientId) -> Option<SavedClient> {
        // A console's handset ends with the gateway.
        let client = self.clients.get(id).filter(|_| !id.is_console())?;
        Some(SavedClient::new(directory, timeline, client, self.timers.get(Timer::Registration(id))?))
    }

    pub(crate) fn save_dialog(&self, session: SessionId) -> Option<SavedDialog> {
        self.dialogs.save(session)
    }

    pub(crate) fn save_dropped(&self, sip: &Endpoint, timeline: Timeline, session: SessionId) -> Option<SavedDropped> {
        self.dropped.save(sip, &self.clients, session, timeline.stamp(self.timers.get(Timer::DroppedLeg(session))?))
    }

    pub(crate) fn save_interest(&self, directory: &Directory, id: SubscriptionId) -> Option<SavedInterest> {
        self.subscriptions.save(directory, id)
    }

    pub(crate) fn save_follower(&self, id: SubscriptionId) -> Option<SavedFollower> {
        self.followers.save(id)
    }

    pub(crate) fn save_user_regroup(&self, directory: &Directory, id: &Id) -> Option<SavedUserRegroup> {
        self.regroups.save(directory, id)
    }

    pub(crate) fn restore_user_regroup(&mut self, directory: &Directory, saved: SavedUserRegroup) {
        self.regroups.restore(directory, saved);
    }
}

impl ParticipatingCx<'_, '_> {
    /// Its affiliations wait for [`Self::affiliate_restored_clients`].
    pub(crate) fn restore_client(&mut self, saved: SavedClient, timeline: Timeline, grace: Duration) -> Option<()> {
        self.registry().restore_client(saved, timeline, grace)
    }

    pub(crate) fn affiliate_restored_clients(&mut self) {
        self.presence().affiliate_restored_clients();
    }

    pub(crate) fn restore_alias(&mut self, alias: &Id, holders: &[String]) {
        self.presence().restore_alias(alias, holders);
    }

    pub(crate) fn restore_interest(&mut self, id: SubscriptionId, saved: Option<SavedInterest>) {
        self.presence().restore_interest(id, saved);
    }

    pub(crate) fn restore_follower(&mut self, dialog: Timed<SavedSubscription>, saved: SavedFollower) {
        self.documents().restore(dialog, saved);
    }

    pub(crate) fn restore_dialog(&mut self, session: SessionId, saved: Option<SavedDialog>) {
        self.calls().restore_dialog(session, saved);
    }

    pub(crate) fn restore_dropped(&mut self, saved: SavedDropped, timeline: Timeline) {
        self.calls().restore_dropped(saved, timeline);
    }
}
