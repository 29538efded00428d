//! What the operator can change while the gateway serves.

use std::time::Instant;

use super::Core;
use crate::config::Config;
use crate::id::Id;
use crate::storage::Key;

impl Core {
    /// Why [`Core::reload`] cannot take `config`, usually the site file's key that differs.
    pub fn restart_needed_for(&self, config: &Config) -> Option<&'static str> {
        let own = &self.directory.config;
        let differences = [
            (own.domain != config.domain, "gateway.domain"),
            (own.address != config.address, "network.address or network.sip_port"),
            (own.ports != config.ports, "network.media_ports"),
            (own.tls_port != config.tls_port, "tls.listen_port"),
            (own.sip_core != config.sip_core, "sip_core"),
            (own.challenge_every_request != config.challenge_every_request, "gateway.challenge_every_request"),
            (own.digest_algorithms != config.digest_algorithms, "gateway.digest_algorithms"),
            (own.no_answer_timeout != config.no_answer_timeout, "gateway.no_answer_timeout"),
            (self.directory.is_cluttered(), "so many entries"),
        ];
        differences.into_iter().find_map(|(differs, key)| differs.then_some(key))
    }

    /// Takes a new configuration, unless it needs a restart. Only those who have lost the right to be in a call leave it.
    pub fn reload(&mut self, now: Instant, config: Config) -> Result<(), &'static str> {
        self.restart_needed_for(&config).map_or(Ok(()), Err)?;
        let (next, mut patches) = (self.directory.successor(config), self.directory.config.patches.clone());
        for patch in patches.extract_if(.., |patch| !next.config.patches.contains(patch)) {
            // The operator may have ended it already.
            let _ = self.unpatch(now, &patch.id);
        }
        // One that could not be made gets another try.
        patches.retain(|patch| self.controlling.has_had_patch(&Id::new(&patch.id)));
        self.dispatch(now, |dispatch| dispatch.peers_cx().prepare_for(&next.config.peers));
        let old = std::mem::replace(&mut self.directory, next);
        self.journal.know_users_of(&self.directory);
        self.dispatch(now, |dispatch| {
            dispatch.controlling.reload(&mut dispatch.cx, &old);
            dispatch.participating_cx().reload(&old);
        });
        self.make_configured_patches(now, &patches);
        self.save_everything(now);
        Ok(())
    }

    /// Ends a group's call, or takes a user out of every call. Returns how many calls that concerned.
    pub fn hang_up(&mut self, now: Instant, id: &str) -> usize {
        let id = &Id::new(id);
        let user = self.directory.find_user(id);
        self.dispatch(now, |dispatch| match user {
            Some(user) => dispatch.participating_cx().hang_up_user(user),
            None => dispatch.controlling.hang_up(&mut dispatch.cx, id),
        })
    }

    /// Takes the floor from a user, or from whoever talks in a group. Returns in how many calls it did.
    pub fn revoke(&mut self, now: Instant, id: &str) -> usize {
        self.dispatch(now, |dispatch| dispatch.controlling.revoke(&mut dispatch.cx, &Id::new(id)))
    }

    /// Shuts a user out until further notice, or lets them in again. Returns how many handsets were deregistered, or
    /// `None` for an unknown user.
    pub fn set_disabled(&mut self, now: Instant, user: &str, disabled: bool) -> Option<usize> {
        let index = self.directory.find_user(&Id::new(user))?;
        self.ledger.iter_mut().for_each(|ledger| ledger.note(now, Key::Disabled));
        self.participating.disabled.remove(self.directory.user_id(index));
        Some(if disabled { self.dispatch(now, |dispatch| dispatch.participating_cx().disable(index)) } else { 0 })
    }

    /// Whether `id` names a user, a group or a patch of this gateway, or anything of a peer's.
    pub fn is_user_or_group(&self, id: &str) -> bool {
        let id = &Id::new(id);
        let is_patch = || self.controlling.patches().iter().any(|patch| id.is_named_by(&patch.id));
        let directory = &self.directory;
        directory.find_user(id).is_some()
            || directory.find_group(id).is_some()
            || directory.peer_of(id).is_some()
            || is_patch()
    }
}
