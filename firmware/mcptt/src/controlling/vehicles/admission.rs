//! The checks on an INVITE from the same group on another vehicle, and whom it brings into the call here.

use std::time::Duration;

use crate::boundary::{CallRequest, ClientId};
use crate::config::GroupKind;
use crate::controlling::admission::Admitted;
use crate::controlling::call::Call;
use crate::controlling::{GroupCx, GroupRef, MaybeCall, View};
use crate::directory::MemberIndex;
use crate::fleet::{GroupNews, Patching, Slot, Standing};
use crate::priority::Wish;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;
use crate::warning::Warning;

const CLAUSE: &str = "10.1.1.5.2.2";

/// Long enough for the announcing vehicle's invitation to come by way of the leader.
const SUMMONS_LASTS: Duration = Duration::from_secs(3);

/// A follower names its own group beside the one that it calls, as a constituent does.
fn is_from_follower(request: &CallRequest) -> bool {
    request.content.info.associated_group_id.is_some()
}

/// The other vehicle's call is known by the SSRC of its floor.
pub(super) fn far_call(floor: Option<bodies::sdp::Floor>) -> Option<u32> {
    floor?.floor_ssrc
}

impl GroupRef<'_> {
    /// The caller's rights were checked where the call began, and its urgency has come in a message.
    pub(in crate::controlling) fn admit_vehicle(&self, request: &CallRequest, slot: Slot) -> Result<Admitted, Refusal> {
        self.require_enabled()?;
        self.require_usable(CLAUSE)?;
        let voice = self.choose_voice_of_caller(request, CLAUSE)?;
        require(request.media.floor.is_some(), || Refusal::new(488, CLAUSE, "the offer has no floor control"))?;
        let member = if is_from_follower(request) { MemberIndex::Vehicle(slot) } else { MemberIndex::Upstream };
        let client = ClientId::Focus(member);
        // When the two invite each other at once, the leader's invitation is the one that stands.
        let is_invited = self.call.and_then(|call| call.participants.get(&client)).is_some_and(|it| it.media.is_none());
        require(member == MemberIndex::Upstream || !is_invited, || {
            Refusal::new(491, CLAUSE, "the vehicle is being invited to this call")
        })?;
        Ok(Admitted { member, client, wish: Wish::Nothing, voice, displaces: None })
    }
}

impl GroupCx<'_, '_> {
    /// What the group's own tables cannot tell of a focus's INVITE. A call leads or follows, and never both, so voice
    /// cannot circle even while vehicles disagree.
    pub(in crate::controlling) fn check_with_fleet(&mut self, request: &CallRequest) -> Result<(), Refusal> {
        if self.call.is_none() && (!self.cx.fleet.is_alone() || !self.state.fleet.elsewhere.is_empty()) {
            self.note_affiliated_elsewhere();
        }
        match request.vehicle {
            Some(slot) => {
                let expected = (!is_from_follower(request)).then_some(slot);
                require(self.rules().joins_vehicles && self.leader() == expected, || {
                    Refusal::new(491, CLAUSE, "the vehicles do not yet agree on which of them runs the floor")
                })
            }
            None if request.focus.is_some() && self.rules().joins_vehicles => {
                let is_copy = self.state.regrouped.as_ref().is_some_and(|it| it.is_copy);
                let standing = Standing::new(if is_copy { Patching::Copy } else { Patching::Original }, true);
                self.cx.fleet.leader_of(self.id(), standing).map_or(Ok(()), |leader| {
                    let cause = format!("{} is patched on {}", self.config.id, self.cx.fleet.name_of(leader));
                    Err(Refusal::new(403, CLAUSE, cause).warning(Warning::FOCUS_ASSIGNED))
                })
            }
            None => Ok(()),
        }
    }

    /// A vehicle asks again and again while someone talks, which must neither fill the record with calls nor ring those
    /// who have hung up.
    pub(in crate::controlling) fn require_someone_to_call(&self, request: &CallRequest) -> Result<(), Refusal> {
        let hung_up = self.hung_up_on(request);
        let calls_members = self.config.kind == GroupKind::Prearranged || self.calls_every_member();
        let has_member =
            self.state.clients().any(|(_, it)| (calls_members || it.is_console()) && !hung_up.contains(&it));
        let is_another =
            |(slot, part): (Slot, &crate::fleet::Part)| Some(slot) != request.vehicle && !part.affiliated.is_empty();
        let leads_to_others = is_from_follower(request)
            && (self.state.regrouped.is_some() || self.cx.fleet.groups.of(self.id()).any(is_another));
        require(has_member || leads_to_others, || {
            Refusal::new(480, CLAUSE, format!("no member of {} is to be called here", self.config.id))
        })
    }

    /// The handsets here that have hung up on the call which the vehicle is still in.
    pub(in crate::controlling) fn hung_up_on(&self, request: &CallRequest) -> Vec<ClientId> {
        let (clients, calls) = &self.state.fleet.hung_up;
        let is_same_call = request.vehicle.and(far_call(request.media.floor)).is_some_and(|it| calls.contains(&it));
        clients.iter().copied().filter(|_| is_same_call && !self.is_summoned()).collect()
    }

    pub(in crate::controlling) fn remember_who_hung_up(&mut self, call: &mut Call) {
        let calls = std::mem::take(&mut call.vehicles.far_calls);
        if !calls.is_empty() {
            self.state.fleet.hung_up = (std::mem::take(&mut call.declined), calls);
        }
    }

    /// Another vehicle is about to play an announcement, which is for those who have hung up or not joined too.
    pub(super) fn answer_summons(&mut self) {
        self.state.fleet.summoned_until = Some(self.cx.now + SUMMONS_LASTS);
        self.in_call(|call| {
            call.invite_absent();
            call.invite_vehicles(crate::controlling::temporary::InviteFocuses::News);
        });
        self.ask_to_be_called();
    }
}

impl<C: MaybeCall> View<'_, '_, C> {
    /// A handset here would now join a call that runs elsewhere, though it would not before.
    pub(in crate::controlling) fn ask_to_be_called(&mut self) {
        if self.call.running().is_none() && !self.state.affiliated.is_empty() {
            self.tell_fleet(GroupNews::Listening);
        }
    }

    /// One that affiliates anew, or has been in a call since, is invited again.
    pub(in crate::controlling) fn forget_hanging_up(&mut self, client: ClientId) {
        self.state.fleet.hung_up.0.remove(&client);
    }

    /// Whether even a chat group invites.
    pub(super) fn calls_every_member(&self) -> bool {
        self.state.emergency.urgency > Urgency::Normal || self.is_summoned()
    }

    fn is_summoned(&self) -> bool {
        self.state.fleet.summoned_until.is_some_and(|until| until > self.cx.now)
    }
}
