//! Makes sure, just before a leg is taken, that a priority call finds one.

use sip::{Flow, Request};

use super::Dispatch;
use crate::boundary::{CallRequest, Invitation};
use crate::directory::UserIndex;
use crate::priority::Wish;
use crate::status::Urgency;

impl Dispatch<'_> {
    /// A handset or a peer has sent an INVITE.
    pub(super) fn make_room_for_call(&mut self, flow: Flow, request: &Request) {
        if self.is_out_of_legs()
            && let Some((urgency, user)) = self.participating_cx().urgency_of_call(flow, request)
        {
            self.preempt(urgency, user);
        }
    }

    pub(super) fn make_room_for_invitation(&mut self, invitation: &Invitation) {
        if self.is_out_of_legs() && self.participating_cx().needs_leg(invitation) {
            let directory = self.cx.directory;
            let urgency = directory.config.resource_priority.urgency_of(&invitation.content);
            self.preempt(urgency, directory.find_user(&invitation.user));
        }
    }

    /// A call of a peer's group needs a second leg, toward the peer.
    pub(super) fn make_room_for_relay(&mut self, request: &CallRequest) {
        let (directory, party) = (self.cx.directory, &request.party);
        if self.is_out_of_legs()
            && directory.peer_of(&party.group).is_some()
            && let Ok(wish) = Wish::read(&request.content.info, Urgency::Normal)
            && directory.profile_of(&party.user).is_some_and(|user| user.may_raise(wish.urgency(), &party.group))
        {
            self.preempt(wish.urgency(), directory.find_user(&party.user));
        }
    }

    pub(super) fn make_room_for_announcer(&mut self) {
        if self.is_out_of_legs() {
            self.preempt(Urgency::Emergency, None);
            self.settle();
        }
    }

    /// Any call may have the leg of one that has ended.
    fn is_out_of_legs(&mut self) -> bool {
        !self.cx.fast_path.has_free_leg() && !self.participating_cx().reclaim_dropped_leg()
    }

    fn preempt(&mut self, urgency: Urgency, user: Option<UserIndex>) {
        if urgency > Urgency::Normal {
            let controlling = &*self.controlling;
            self.participating.serve(&mut self.cx, self.sip).preempt(urgency, user, |leg| controlling.urgency_on(leg));
        }
    }
}
