//! A member rejoins an ad hoc call (17.4.4.1.1), or joins it by its group's ID (17.4.7.1.1).

use super::keys::{is_member, lacks_key};
use super::{Adhoc, CALLER};
use crate::adhoc::{in_both_forms, may_not_take_part};
use crate::boundary::{CallRequest, ClientId};
use crate::config::Right;
use crate::controlling::GroupRef;
use crate::controlling::admission::Admitted;
use crate::directory::MemberIndex;
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

impl GroupRef<'_> {
    pub(in crate::controlling) fn admit_to_adhoc(
        &self,
        adhoc: &Adhoc,
        request: &CallRequest,
    ) -> Result<Admitted, Refusal> {
        let clause = if request.session.is_some() { "17.4.4.1.1" } else { "17.4.7.1.1" };
        let user = &request.party.user;
        request.features.require_both(clause)?;
        let member = self.find_member(user).filter(|&it| adhoc.is_wanted(it) && request.focus.is_none());
        let member = member.ok_or_else(|| {
            Refusal::new(
                403,
                clause,
                format!("{user} has not been asked into this ad hoc call, or was removed from it"),
            )
            .warning(Warning::MAY_NOT_TAKE_PART_IN_ADHOC)
        })?;
        require(member == CALLER || self.has_right(member, Right::AdhocGroupCallParticipation), || {
            may_not_take_part(clause)
        })?;
        let client = self.place_for(member, request.party.client);
        let voice = self.choose_voice_for(self.far_end(member, client), &request.media.voice, clause)?;
        match adhoc.key_group_of(client) {
            None => require(!voice.protected, || Refusal::new(488, clause, "the call is not encrypted"))?,
            Some(group) => {
                let is_guest = self.has_keys() && self.directory.find_user(user).is_none();
                require(is_guest || is_member(self.directory, group, user), || lacks_key(group))?
            }
        }
        let wish = Wish::read(&request.content.info, self.state.emergency.urgency)?;
        self.authorise(member, wish, clause).map_err(in_both_forms)?;
        self.check_resource_priority(&request.content, wish, clause)?;
        self.admit_if_room(member, client, wish, voice, clause)
    }

    /// Another vehicle does not say which of a user's handsets calls, so it is taken for one that is not in the call.
    fn place_for(&self, member: MemberIndex, client: ClientId) -> ClientId {
        let known = self.state.affiliated.get(&member).into_iter().flat_map(|clients| clients.keys().copied());
        let far = known.filter(|known| known.is_guest() && client.is_guest());
        far.min_by_key(|&known| self.call.is_some_and(|call| call.is_joined(known))).unwrap_or(client)
    }
}
