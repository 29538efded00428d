//! 'U: not permitted but sends media' (6.3.5.7). The voice itself stops at the closed gate.

use std::time::{Duration, Instant};

use wire::floor::RevokeCause;

use super::Server;
use super::party::Party;
use crate::{Event, Output};

/// Voice that arrives this soon after a grant's end was already on its way, and is no offence.
const VOICE_IN_FLIGHT: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
pub(super) struct Unpermitted {
    /// T8.
    repeat: Instant,
    revokes: u32,
    last_voice: Instant,
}

impl Server {
    /// 6.3.5.3.8 and 6.3.5.4.6.
    pub(super) fn unpermitted_voice(&mut self, now: Instant, id: Party) {
        let Some(member) = self.members.get_mut(&id) else { return };
        if member.participant.non_controlling {
            // It has missed the end of its user's grant, and Floor Idle or Floor Taken makes it close that gate.
            if member.last_grant_ended.max(member.reminded).is_some_and(|told| now >= told + VOICE_IN_FLIGHT) {
                member.reminded = Some(now);
                self.send_floor_state(id);
            }
            return;
        }
        if let Some(unpermitted) = &mut member.unpermitted {
            unpermitted.last_voice = now;
            return;
        }
        let offends = match member.last_grant_ended {
            Some(ended) => now >= ended + VOICE_IN_FLIGHT,
            None => !self.grants.is_empty(),
        };
        if offends {
            self.revoke_unpermitted(now, id, 1, now);
            self.report(Event::Revoked { participant: id.leg, cause: RevokeCause::NoPermission });
        }
    }

    /// 6.3.5.7.3. The server gives up quietly once the voice has stopped, and has the sender dropped if it never does.
    pub(super) fn expire_unpermitted(&mut self, now: Instant) {
        let timers = self.config.timers;
        while let Some(&(deadline, id)) = self.unpermitted.first()
            && deadline <= now
            && let Some(Unpermitted { revokes, last_voice, .. }) = self.forget_unpermitted(id)
        {
            if now.saturating_duration_since(last_voice) > timers.t8_floor_revoke.max(VOICE_IN_FLIGHT) {
                self.resend_state(now, id.leg);
            } else if revokes < timers.revoke_limit {
                self.revoke_unpermitted(now, id, revokes + 1, last_voice);
            } else {
                self.outputs.push_back(Output::Drop { participant: id.leg });
            }
        }
    }

    pub(super) fn forget_unpermitted(&mut self, id: Party) -> Option<Unpermitted> {
        let unpermitted = self.members.get_mut(&id)?.unpermitted.take()?;
        self.unpermitted.remove(&(unpermitted.repeat, id));
        Some(unpermitted)
    }

    fn revoke_unpermitted(&mut self, now: Instant, id: Party, revokes: u32, last_voice: Instant) {
        let Some(member) = self.members.get_mut(&id) else { return };
        let repeat = now + self.config.timers.t8_floor_revoke;
        member.unpermitted = Some(Unpermitted { repeat, revokes, last_voice });
        self.unpermitted.insert((repeat, id));
        self.send_revoke(id, RevokeCause::NoPermission, self.indicator());
    }
}
