//! A handset chooses its groups (9.2.2.2), and takes over the invitations to them that wait for its user.

use bodies::Parts;
use sip::{Method, Request, Response};

use crate::boundary::{ClientId, Party, ToControlling};
use crate::id::Id;
use crate::participating::ParticipatingCx;
use crate::participating::clients::Sender;
use crate::refusal::Refusal;
use crate::warning::Warning;

impl ParticipatingCx<'_, '_> {
    /// 9.2.2.2.3.
    pub(super) fn publish_affiliation(
        &mut self,
        sender: Sender,
        request: &Request,
        parts: &Parts,
    ) -> Result<Response, Refusal> {
        let publication = self.presence().admit_affiliations(sender, request, parts)?;
        let mut within_limit = true;
        for &client in &publication.clients {
            self.state.clients.get_mut(client).into_iter().for_each(|it| it.roaming.has_chosen_groups = true);
            let wanted = self.with_far_data_groups(client, &publication.groups);
            within_limit &= self.set_affiliations(client, &wanted);
        }
        Ok(self.presence().confirm_affiliations(sender, request, &publication, within_limit))
    }

    /// 9.2.2.2.3 steps 14 to 17: makes `wanted` the client's whole set. Returns false if N2 kept a group out; groups
    /// that it already had come first.
    pub(super) fn set_affiliations(&mut self, id: ClientId, wanted: &[Id]) -> bool {
        self.presence().keep_affiliations(id, wanted);
        self.add_affiliations(id, wanted)
    }

    /// 9.2.2.2.15.
    pub(super) fn affiliate_to_configured_groups(&mut self, sender: Sender) {
        if !sender.client.is_console() {
            self.add_affiliations(sender.client, &Id::all(&sender.user.implicit_affiliations));
        }
    }

    /// 9.2.2.2.6 for each group that is new to the client. Returns false if N2 kept one out.
    pub(super) fn add_affiliations<'g>(&mut self, id: ClientId, groups: impl IntoIterator<Item = &'g Id>) -> bool {
        let Some(user) = self.state.clients.get(id).map(|client| self.cx.directory.user(client.user)) else {
            return true;
        };
        let mut within_limit = true;
        for group in groups {
            match self.begin_affiliation(id, group, "9.2.2.2.3") {
                Ok(Some(party)) => self.cx.roles.tell_controlling(ToControlling::Affiliate(party)),
                Ok(None) => {}
                Err(refusal) => {
                    within_limit &= refusal.warning != Some(Warning::TOO_MANY_AFFILIATIONS);
                    self.cx.journal.refused(self.cx.now, &user.id, Method::Publish.as_str(), &refusal);
                }
            }
            self.state.clients.keep_affiliation(id, group);
        }
        within_limit
    }

    /// 9.2.2.2.12. Returns `None` if the client is affiliated already.
    pub(super) fn begin_affiliation(
        &mut self,
        id: ClientId,
        group: &Id,
        clause: &'static str,
    ) -> Result<Option<Party>, Refusal> {
        let party = self.state.clients.begin_affiliation(self.cx.directory, id, group, clause)?;
        Ok(party.inspect(|party| self.calls().take_over_invitations(party)))
    }
}
