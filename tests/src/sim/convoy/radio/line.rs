//! One of a handset's sessions, with its media ports and the call that it carries.

use std::time::Instant;

use bodies::Sdp;
use sip::{RequestId, SessionId, TransactionId};

use super::button::Press;
use super::codec::Terms;
use crate::sim::convoy::plan::{Group, User};

pub(in crate::sim::convoy) struct Line {
    pub(super) session: SessionId,
    /// Its RTP port, within whichever block of ports the handset or its NAT uses.
    pub(in crate::sim::convoy) port: u16,
    /// The gateway's RTP port, once the session is set up.
    pub(in crate::sim::convoy) gateway_port: Option<u16>,
    pub(super) terms: Terms,
    /// The SSRCs of its voice and of its floor messages, which the gateway may choose.
    pub(super) voice_ssrc: u32,
    pub(super) floor_ssrc: u32,
    pub(super) has_floor: bool,
    /// `None` in a private call, and in no call.
    pub(in crate::sim::convoy) group: Option<Group>,
    pub(in crate::sim::convoy) is_broadcast: bool,
    /// Its user has declined a later invitation to the same call, which shows that the gateway had lost this line.
    pub(in crate::sim::convoy) is_disowned: bool,
    pub(super) standing: Option<Standing>,
    pub(super) ringing: Option<Ringing>,
    pub(super) press: Option<Press>,
    pub(super) whereabouts: Whereabouts,
    pub(super) next_keep_alive: Option<Instant>,
    /// Since the last press.
    pub(in crate::sim::convoy) was_granted: bool,
    pub(in crate::sim::convoy) last_heard: Option<User>,
}

/// What makes a line pre-established.
#[derive(Default)]
pub(super) struct Standing {
    pub(super) identity: Option<String>,
    /// The session identity of its call.
    pub(super) call: Option<String>,
    pub(super) refer: Option<RequestId>,
    /// The call that this REFER leaves.
    pub(super) leaves: Option<String>,
    /// The group that its last REFER called, and whether with floor control.
    pub(super) asked: (Option<Group>, bool),
    /// Set while a call by REFER awaits its outcome.
    pub(super) gives_up_at: Option<Instant>,
}

pub(super) struct Ringing {
    pub(super) until: Instant,
    /// `None` once a provisional response has answered it.
    pub(super) offer: Option<Box<Sdp>>,
    /// Set for a re-INVITE, with its CSeq.
    pub(super) tx: Option<(TransactionId, u32)>,
    pub(super) replaces: Option<SessionId>,
    pub(super) group: Option<Group>,
}

/// Whether the gateway has been told where the line's media is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Whereabouts {
    Told,
    /// A re-INVITE is due at this time, or as soon after it as the line and the registration stand.
    Untold(Instant),
    Telling(RequestId),
}

impl Line {
    pub(super) fn new(session: SessionId, port: u16, terms: Terms, ssrc: u32) -> Self {
        Self {
            session,
            port,
            gateway_port: None,
            terms,
            voice_ssrc: ssrc,
            floor_ssrc: ssrc,
            has_floor: true,
            group: None,
            is_broadcast: false,
            is_disowned: false,
            standing: None,
            ringing: None,
            press: None,
            whereabouts: Whereabouts::Told,
            next_keep_alive: None,
            was_granted: false,
            last_heard: None,
        }
    }

    pub(in crate::sim::convoy) fn is_in_call(&self) -> bool {
        self.gateway_port.is_some() && self.standing.as_ref().is_none_or(|standing| standing.call.is_some())
    }

    /// Whether a call that the user has asked for is still being set up.
    pub(in crate::sim::convoy) fn is_calling(&self) -> bool {
        (self.gateway_port.is_none() && self.ringing.is_none())
            || self.standing.as_ref().is_some_and(|standing| standing.gives_up_at.is_some())
    }

    pub(in crate::sim::convoy) fn picks_up_at(&self) -> Option<Instant> {
        self.ringing.as_ref().map(|ringing| ringing.until)
    }

    pub(super) fn is_pre_established(&self) -> bool {
        self.standing.is_some()
    }

    pub(super) fn is_free(&self) -> bool {
        let idle = |it: &Standing| it.identity.is_some() && it.refer.is_none() && it.gives_up_at.is_none();
        !self.is_in_call() && self.ringing.is_none() && self.standing.as_ref().is_some_and(idle)
    }

    /// The group of its call, or of the one that is ringing.
    pub(super) fn concerns(&self) -> Option<Group> {
        self.ringing.as_ref().and_then(|ringing| ringing.group).or(self.group)
    }

    pub(super) fn next_deadline(&self, may_tell: bool) -> Option<Instant> {
        let (press, refer) =
            (self.press.as_ref().map(|it| it.next), self.standing.as_ref().and_then(|it| it.gives_up_at));
        let tell = self.tells_at().filter(|_| may_tell);
        [self.picks_up_at(), press, refer, tell, self.next_keep_alive].into_iter().flatten().min()
    }

    pub(super) fn tells_at(&self) -> Option<Instant> {
        if let Whereabouts::Untold(at) = self.whereabouts { self.gateway_port.map(|_| at) } else { None }
    }

    /// Takes the SSRCs of the gateway's offer or answer.
    pub(super) fn adopt_ssrcs(&mut self, sdp: &Sdp) {
        self.floor_ssrc = sdp.floor.and_then(|floor| floor.floor_ssrc).unwrap_or(self.floor_ssrc);
        self.voice_ssrc = sdp.floor.and_then(|floor| floor.ssrc).unwrap_or(self.voice_ssrc);
    }

    pub(super) fn leave_call(&mut self) {
        (self.group, self.press, self.is_broadcast, self.has_floor) = (None, None, false, true);
        self.is_disowned = false;
        self.standing.iter_mut().for_each(|standing| (standing.call, standing.gives_up_at) = (None, None));
    }
}
