//! A dispatcher cancels the queued requests of others.

use std::time::Instant;

use wire::floor::{CancelResult, Kind, List, Message, Purpose, Text};

use super::Server;
use super::party::Party;
use crate::{Event, Urgency};

impl Server {
    /// 6.3.5.4.12, 6.3.5.5.11 and 6.3.4.4.13.
    pub(super) fn cancel_queued(&mut self, now: Instant, id: Party, request: &Message) {
        if self.is_following() && self.members[&id].participant.may_cancel_queued {
            return self.forward_cancellation(now, id, request);
        }
        let named: Option<Vec<&str>> = request.long.list(List::QueuedUsers).map(Iterator::collect);
        let mut reply = self.cancellation(id, Purpose::CancelResult);
        if let Some(alias) = &self.members[&id].participant.functional_alias {
            reply.long.set_text(Text::FunctionalAlias, alias).ok();
        }
        reply.cancel_result = Some(if !self.members[&id].participant.may_cancel_queued {
            CancelResult::NotAuthorized
        } else if self.queue.len() == 0 {
            CancelResult::QueueEmpty
        } else {
            let result = self.remove_queued(id, named.as_deref());
            if let Some(named) = named {
                reply.long.set_list(List::QueuedUsers, named.into_iter().filter(|user| self.is_queued(user))).ok();
            }
            result
        });
        self.send(id, reply);
    }

    /// 6.3.4.4.13 step 2. With no names, all are meant. A request with precedence is never removed.
    fn remove_queued(&mut self, by: Party, named: Option<&[&str]>) -> CancelResult {
        let some_absent = named.is_some_and(|named| named.iter().any(|user| !self.is_queued(user)));
        let members = &self.members;
        let mut some_kept = false;
        let removed = self.queue.extract(|_, request| {
            let meant = named.is_none_or(|named| named.contains(&members[&request.id].participant.mcptt_id.as_str()));
            let protected = request.rank.precedence != Urgency::Normal;
            some_kept |= meant && protected;
            meant && !protected
        });
        for &participant in &removed {
            self.send(participant, self.cancellation(by, Purpose::CancelNotification));
            self.report(Event::Cancelled { participant: participant.leg, by: by.leg });
        }
        match (some_kept, removed.is_empty(), some_absent) {
            (true, _, _) => CancelResult::SomeNotRemoved,
            (false, true, _) => CancelResult::NoneQueued,
            (false, false, true) => CancelResult::SomeNotQueued,
            (false, false, false) => CancelResult::Removed,
        }
    }

    fn is_queued(&self, user: &str) -> bool {
        self.queue.iter().any(|request| self.members[&request.id].participant.mcptt_id == user)
    }

    /// 8.2.15.
    fn cancellation(&self, by: Party, purpose: Purpose) -> Message {
        let mut message = Message { purpose: Some(purpose), ..Message::new(Kind::QueuedFloorRequests, self.ssrc) };
        if let Some(dispatcher) = self.members[&by].public_id() {
            message.long.set_text(Text::UserId, dispatcher).ok();
        }
        message
    }
}
