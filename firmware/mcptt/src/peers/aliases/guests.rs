//! Peers' users who hold this gateway's aliases (9A.2.2.3.3).

use bodies::AliasHolders;
use sip::{Method, Request, Response, TransactionId};

use super::{AliasesCx, Holding, MAY_BE_TAKEN, MOST_KEPT, PeerAliases, require_expires, too_many};
use crate::boundary::{AliasState, ToControlling};
use crate::config::Service;
use crate::directory::{Directory, PeerIndex};
use crate::headers;
use crate::id::Id;
use crate::journal::shortened;
use crate::peers::link_changes::SILENCE_LIMIT;
use crate::peers::links::{Links, is_talkgate};
use crate::peers::trust::require_own;
use crate::refusal::{Refusal, require};
use crate::status::Link;

const CLAUSE: &str = "9A.2.2.3.3";

pub(super) struct Guest {
    pub(super) peer: PeerIndex,
    /// The run of the peer that last asked for it.
    run: Option<String>,
    /// The link is down, so the alias is free for someone who can be reached. The guest has it back if it still is.
    is_suspended: bool,
}

/// A PUBLISH that awaits the controlling function's decision.
pub(super) struct Asked {
    key: Holding,
    tx: TransactionId,
    expires: u32,
    run: Option<String>,
    p_id: Option<String>,
}

fn is_unheard(directory: &Directory, links: &Links, peer: PeerIndex) -> bool {
    links.by_peer.get(peer.0).is_some_and(|state| state.link != Link::Up && directory.peer(peer).probe)
}

impl PeerAliases {
    /// By alias.
    pub(crate) fn guests(&self) -> impl Iterator<Item = &(Id, Id)> {
        self.guests.iter().filter(|(_, guest)| !guest.is_suspended).map(|(key, _)| key)
    }
}

impl AliasesCx<'_, '_> {
    pub(in crate::peers) fn handle_publish(
        &mut self,
        tx: TransactionId,
        peer: PeerIndex,
        request: &Request,
    ) -> Result<(), Refusal> {
        let (directory, parts) = (self.cx.directory, headers::parts(request)?);
        let (info, document) = (headers::info(&parts)?, parts.get::<AliasHolders>()?.unwrap_or_default());
        require_own(directory, peer, info.calling_user_id.as_ref())?;
        let (alias, user) = (Id::or_empty(info.request_uri.as_ref()), Id::or_empty(info.calling_user_id.as_ref()));
        let expires = require_expires(request, CLAUSE)?;
        let is_about_these = (document.alias.is_empty() || alias.is_named_by(&document.alias))
            && (document.users.is_empty() || user.is_listed_in(&document.users));
        require(expires == 0 || is_about_these, || {
            Refusal::new(403, CLAUSE, "the document is about another alias or another user than the request")
        })?;
        if expires != 0 {
            directory.require_service_from(peer, Service::Aliases)?;
        }
        if directory.owner_of_alias(&alias).is_some_and(|owner| peer.leads_on_to(owner)) {
            if expires != 0 {
                return self.want((alias, user), Some((peer, tx)), document.take_over);
            }
            self.withdraw(&(alias, user), Some(peer));
            self.sip.respond(
                self.cx.now,
                tx,
                Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", 0),
            );
            return Ok(());
        }
        // The vehicle has had the link, or will have.
        require(peer.vehicle().is_none(), || {
            Refusal::new(480, CLAUSE, "this vehicle has no link to the alias's owner")
        })?;
        let unknown = || Refusal::new(403, CLAUSE, format!("there is no alias {alias}")).setting("alias.id");
        let alias = directory.site_alias_id(&alias).ok_or_else(unknown)?.clone();
        require(directory.peer_of(&user).is_some(), || {
            Refusal::new(403, CLAUSE, "the request names no user of the peer")
        })?;
        let key = (alias.clone(), user.clone());
        let has_room = self.aliases.guests.len() < MOST_KEPT || self.aliases.guests.contains_key(&key);
        require(expires == 0 || has_room, || too_many(CLAUSE))?;
        self.aliases.guests.entry(key.clone()).and_modify(|guest| guest.is_suspended = false);
        let (run, p_id) = (request.header("User-Agent").map(shortened), document.p_id.as_deref().map(shortened));
        self.aliases.asked.push(Asked { key, tx, expires, run, p_id });
        self.cx.roles.tell_controlling(match expires {
            0 => ToControlling::DeactivateAlias { user, alias },
            _ => ToControlling::ActivateAlias { user, alias, take_over: document.take_over },
        });
        Ok(())
    }

    /// Returns the `<p-id-fa>` of the PUBLISH that this answers.
    pub(crate) fn guest_decided(
        &mut self,
        user: &Id,
        alias: &Id,
        outcome: Result<AliasState, Refusal>,
    ) -> Option<String> {
        let (key, guests) = ((alias.clone(), user.clone()), &mut self.aliases.guests);
        let asked = self.aliases.asked.extract_if(.., |asked| asked.key == key).next();
        match (&outcome, self.cx.directory.peer_of(user)) {
            (Ok(AliasState::Active), Some(peer)) => {
                let guest = guests.entry(key).or_insert(Guest { peer, run: None, is_suspended: false });
                guest.run = asked.as_ref().and_then(|asked| asked.run.clone()).or(guest.run.take());
                if asked.is_none() && is_unheard(self.cx.directory, self.links, peer) {
                    let until = *self.aliases.restored_until.get_or_insert(self.cx.now + SILENCE_LIMIT);
                    self.aliases.wake_at(until);
                }
            }
            (Ok(AliasState::Inactive), _) if guests.get(&key).is_some_and(|guest| guest.is_suspended) => {}
            _ => drop(guests.remove(&key)),
        }
        let Asked { tx, expires, p_id, .. } = asked?;
        let refusal = match outcome {
            Ok(AliasState::TakeOverPossible) => {
                let cause = format!("the alias has all the users that it allows, and {MAY_BE_TAKEN}");
                Some(Refusal::new(403, CLAUSE, cause).setting("alias.max_activations"))
            }
            other => other.err(),
        };
        let response = match refusal {
            Some(refusal) => {
                self.cx.journal.refused(self.cx.now, user.as_str(), Method::Publish.as_str(), &refusal);
                headers::refusal(self.cx.directory, &refusal)
            }
            None => Response::new(200).with("SIP-ETag", self.cx.ids.token()).with("Expires", expires),
        };
        self.sip.respond(self.cx.now, tx, response);
        p_id
    }

    pub(in crate::peers) fn suspend_guests(&mut self, peer: PeerIndex) {
        for ((alias, user), guest) in self.aliases.guests.iter_mut().filter(|(_, guest)| guest.peer == peer) {
            guest.is_suspended = true;
            self.cx.roles.tell_controlling(ToControlling::DeactivateAlias { user: user.clone(), alias: alias.clone() });
        }
    }

    /// A link that has not been up since the start never goes down, and its guests came back from storage.
    pub(super) fn suspend_unheard_guests(&mut self) {
        if self.aliases.restored_until.take_if(|at| *at <= self.cx.now).is_some() {
            let (directory, links) = (self.cx.directory, self.links);
            let peers = (0..directory.config.peers.len()).map(PeerIndex);
            peers.filter(|&peer| is_unheard(directory, links, peer)).for_each(|peer| self.suspend_guests(peer));
        }
    }

    pub(super) fn readmit_guests(&mut self, peer: PeerIndex) {
        for ((alias, user), guest) in self.aliases.guests.iter_mut().filter(|(_, guest)| guest.peer == peer) {
            if std::mem::take(&mut guest.is_suspended) {
                let (user, alias) = (user.clone(), alias.clone());
                self.cx.roles.tell_controlling(ToControlling::ActivateAlias { user, alias, take_over: false });
            }
        }
    }

    /// After a restart on either side a Talkgate publishes again all that it still wants.
    pub(in crate::peers) fn drop_forgotten_guests(&mut self, peer: PeerIndex) {
        if let Some(run) = self.links.server(peer).filter(|name| is_talkgate(name)) {
            self.drop_guests(|guest| guest.peer == peer && guest.run.as_ref() != Some(run));
        }
    }

    pub(super) fn drop_guests(&mut self, is_gone: impl Fn(&Guest) -> bool) {
        for ((alias, user), _) in self.aliases.guests.extract_if(.., |_, guest| is_gone(guest)) {
            self.cx.roles.tell_controlling(ToControlling::DeactivateAlias { user, alias });
        }
    }
}
