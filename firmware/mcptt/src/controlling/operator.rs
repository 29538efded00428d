//! What the operator does to running calls.

use super::{Controlling, GroupCx};
use crate::context::Context;
use crate::id::Id;

impl Controlling {
    /// Ends a group's call, or takes a user out of every call. Returns how many calls that concerned.
    pub(crate) fn hang_up(&mut self, cx: &mut Context, id: &Id) -> usize {
        self.in_each_call(cx, |group| {
            if group.id() == id {
                const REASON: &str = "the operator ended it";
                group.in_call(|call| call.end_on_every_vehicle(REASON));
                group.release(REASON);
                return true;
            }
            let participants = group.call.iter().flat_map(|call| &call.participants);
            let member = group.read().find_member(id);
            let clients: Vec<_> =
                participants.filter(|(_, participant)| Some(participant.member) == member).map(|(&it, _)| it).collect();
            for &client in &clients {
                group.in_call_or_release(|call| call.drop_for(client, "the operator hung it up"));
                group.call.iter_mut().for_each(|call| call.declined.extend([client]));
            }
            !clients.is_empty()
        })
    }

    /// Takes the floor from a user, or from whoever talks in a group. Returns in how many calls it did.
    pub(crate) fn revoke(&mut self, cx: &mut Context, id: &Id) -> usize {
        self.revoke_announcer(cx, id)
            + self.in_each_call(cx, |group| {
                let is_whole_group = group.id() == id;
                let wanted = |talker: &str| is_whole_group || id.is_named_by(talker);
                group.call.as_mut().is_some_and(|call| call.floor.stop_talkers(group.cx.now, wanted))
            })
    }

    fn in_each_call(&mut self, cx: &mut Context, act: impl Fn(&mut GroupCx) -> bool) -> usize {
        let in_call: Vec<_> = self.routes.sessions.values().copied().collect();
        in_call.into_iter().filter(|&index| self.visit(cx, index, &act) == Some(true)).count()
    }

    pub(crate) fn shut_down(&mut self, cx: &mut Context) {
        self.stop_announcement(cx, None, "the gateway is stopping");
        self.in_each_call(cx, |group| {
            group.release("the gateway is stopping");
            true
        });
    }

    /// Ends the calls that a restart would not bring back.
    pub(crate) fn suspend(&mut self, cx: &mut Context) {
        self.stop_announcement(cx, None, "the gateway is stopping");
        self.in_each_call(cx, |group| {
            let ends = !group.rules().survives_restart || group.call.as_ref().is_some_and(|call| call.setup.is_some());
            if ends {
                group.release("the gateway is stopping");
            }
            ends
        });
    }
}
