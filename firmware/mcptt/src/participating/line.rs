//! A handset's SIP session and its media leg. An on-demand line lasts for one call; a pre-established one serves many.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Instant;

use bodies::{Sdp, SessionType};
use contract::LegId;
use sip::{Flow, Method, Request, RequestId, SessionId, TransactionId};

use super::line_check::Check;
use super::pre_established::Standing;
use super::{Sender, Service};
use crate::boundary::{ClientId, Invitation, LinkId, Party, Voice};
use crate::collections::Deadlines;
use crate::directory::UserIndex;
use crate::leg::Leg;

use crate::refusal::{Refusal, require};
use crate::status::Urgency;

/// Bounds the legs that one handset can hold.
const MAX_LINES_PER_CLIENT: usize = 256;

/// How many more it can hold for priority calls.
const PRIORITY_LINES: usize = 64;

pub(super) struct Line {
    pub(super) client: ClientId,
    pub(super) user: UserIndex,
    pub(super) leg: Leg,
    pub(super) call: Option<Call>,
    /// Set if the session is pre-established.
    pub(super) standing: Option<Standing>,
    /// The pre-established session whose leg this line has borrowed, until the handset answers (RFC 3891).
    pub(super) replaces: Option<SessionId>,
    /// When the line is given up: its handset has not answered, or has not ended it after it was replaced.
    pub(super) expires: Option<Instant>,
    /// The address that the handset's SDP gives, while that may be wrong and no packet has come to correct it.
    pub(super) unproved: Option<SocketAddr>,
    /// The address that its SDP gave when a packet last came.
    pub(super) proved: Option<SocketAddr>,
    /// Set while it is in doubt whether the handset still has the session.
    pub(super) check: Option<Check>,
    /// When it is checked, if it has come from storage.
    pub(super) check_due: Option<Instant>,
    requests: BTreeSet<RequestId>,
}

/// A handset's part in one call.
pub(super) struct Call {
    pub(super) link: LinkId,
    pub(super) kind: Option<SessionType>,
    /// `None` in a private call.
    pub(super) group: Option<String>,
    /// The MCPTT session, once it is known.
    pub(super) focus: Option<String>,
    /// The affiliation that the call brought about, to be undone if it fails (9.2.2.2.14).
    pub(super) implicit_affiliation: Option<Party>,
    /// The Resource-Priority of a priority call made by REFER, which is owed a re-INVITE (6.3.2.1.8.5).
    pub(super) owed_priority: Option<String>,
    /// As the requests on this line have told it. Where the controlling function is here, that knows better.
    pub(super) urgency: Urgency,
    /// The invited handset is known to answer by itself.
    pub(super) will_answer: bool,
    pub(super) has_rung: bool,
    /// The handset has asked for another call on the same session, so it does not think that it is in this one.
    pub(super) is_unknown_to_handset: bool,
    /// When the handset was first heard from without having responded to its invitation.
    pub(super) ignored_since: Option<Instant>,
    /// An invitation that relies on a pre-established session, kept in case the handset has lost that. Also
    /// a peer's to a silent handset, which another of its user's may take over.
    pub(super) second_try: Option<Box<Invitation>>,
    pub(super) phase: Phase,
}

pub(super) enum Phase {
    /// The handset's INVITE is with the controlling function.
    Calling {
        offer: Box<Sdp>,
    },
    /// The handset's REFER is. `held` is the REFER's transaction, if its response waits for the outcome.
    Referred {
        held: Option<TransactionId>,
    },
    /// Our INVITE is with the handset.
    Invited {
        offered: Voice,
    },
    /// A re-INVITE rings on a pre-established session. `connect` follows its answer.
    Ringing {
        reinvite: RequestId,
        offered: Voice,
        connect: Box<floor::Connect>,
    },
    /// A Connect to an invited handset awaits its Acknowledge.
    Connecting {
        offered: Voice,
        watch: Option<ConnectWatch>,
    },
    Established,
    /// The handset's re-INVITE or UPDATE is with the controlling function.
    Updating {
        tx: TransactionId,
        method: Method,
        offer: Box<Sdp>,
    },
}

/// How long a Connect to a group's call has waited.
#[derive(Clone, Copy)]
pub(super) enum ConnectWatch {
    Until(Instant),
    Overdue,
}

impl ConnectWatch {
    pub(super) fn deadline(self) -> Option<Instant> {
        if let Self::Until(at) = self { Some(at) } else { None }
    }
}

#[derive(Default)]
pub(super) struct Lines {
    all: BTreeMap<SessionId, Box<Line>>,
    by_link: BTreeMap<LinkId, SessionId>,
    /// The line that each open leg belongs to now.
    by_leg: BTreeMap<LegId, SessionId>,
    /// Our requests within lines whose responses matter.
    by_request: BTreeMap<RequestId, SessionId>,
    pub(super) deadlines: Deadlines<SessionId>,
    /// Those that may have changed during this input.
    pub(super) changed: Vec<SessionId>,
}

impl Line {
    pub(super) fn new(client: ClientId, user: UserIndex, leg: Leg) -> Self {
        Self {
            client,
            user,
            leg,
            call: None,
            standing: None,
            replaces: None,
            expires: None,
            unproved: None,
            proved: None,
            check: None,
            check_due: None,
            requests: BTreeSet::new(),
        }
    }

    /// The name in the Contact of the line's dialog.
    pub(super) fn contact_name(&self) -> Option<&str> {
        self.standing.as_ref().map(|standing| &*standing.name).or_else(|| self.call.as_ref()?.focus.as_deref())
    }
}

impl Call {
    pub(super) fn new(link: LinkId, kind: Option<SessionType>, group: Option<String>, phase: Phase) -> Self {
        Self {
            link,
            kind,
            group,
            focus: None,
            implicit_affiliation: None,
            owed_priority: None,
            urgency: Urgency::Normal,
            will_answer: false,
            has_rung: false,
            is_unknown_to_handset: false,
            ignored_since: None,
            second_try: None,
            phase,
        }
    }

    /// Whether the handset is invited and has yet to answer.
    pub(super) fn is_invitation(&self) -> bool {
        matches!(self.phase, Phase::Invited { .. } | Phase::Ringing { .. } | Phase::Connecting { .. })
    }
}

impl Lines {
    pub(super) fn open_legs(&self) -> usize {
        self.by_leg.len()
    }

    pub(super) fn sessions(&self) -> Vec<SessionId> {
        self.all.keys().copied().collect()
    }

    pub(super) fn get(&self, session: SessionId) -> Option<&Line> {
        self.all.get(&session).map(Box::as_ref)
    }

    pub(super) fn get_mut(&mut self, session: SessionId) -> Option<&mut Line> {
        self.changed.push(session);
        self.all.get_mut(&session).map(Box::as_mut)
    }

    pub(super) fn call_mut(&mut self, session: SessionId) -> Option<&mut Call> {
        self.get_mut(session)?.call.as_mut()
    }

    pub(super) fn of_link(&self, link: LinkId) -> Option<SessionId> {
        self.by_link.get(&link).copied()
    }

    pub(super) fn of_leg(&self, leg: LegId) -> Option<SessionId> {
        self.by_leg.get(&leg).copied()
    }

    /// The line of a request that is still open.
    pub(super) fn of_request(&self, id: RequestId) -> Option<SessionId> {
        self.by_request.get(&id).copied()
    }

    pub(super) fn close_request(&mut self, id: RequestId) -> Option<SessionId> {
        let session = self.by_request.remove(&id)?;
        self.all.get_mut(&session)?.requests.remove(&id);
        Some(session)
    }

    pub(super) fn begin_call(&mut self, session: SessionId, call: Call) {
        self.changed.push(session);
        if let Some(line) = self.all.get_mut(&session) {
            self.by_link.insert(call.link, session);
            line.standing.iter_mut().for_each(|standing| standing.owes_acknowledge = false);
            line.call = Some(call);
        }
    }

    pub(super) fn take_call(&mut self, session: SessionId) -> Option<Call> {
        let line = self.get_mut(session)?;
        let call = line.call.take()?;
        line.expires = None;
        self.by_link.remove(&call.link);
        Some(call)
    }
}

impl<'cx> Service<'_, 'cx> {
    pub(super) fn take_leg(&mut self, client: ClientId, urgent: bool, clause: &'static str) -> Result<Leg, Refusal> {
        let client = self.state.clients.get(client);
        let limit = MAX_LINES_PER_CLIENT + if urgent { PRIORITY_LINES } else { 0 };
        require(client.is_none_or(|client| client.lines.len() < limit), || {
            Refusal::new(486, clause, format!("the handset already has {limit} sessions"))
        })?;
        let id = self.cx.fast_path.take_leg(self.cx.now, clause)?;
        Ok(Leg::new(id, client.map(|client| client.compatibility).unwrap_or_default(), self.cx.ids.random()))
    }

    pub(super) fn add_line(&mut self, session: SessionId, line: Line) {
        let id = line.client;
        if let Some(client) = self.state.clients.get_mut(id) {
            client.lines.insert(session);
        }
        self.state.lines.by_leg.insert(line.leg.id, session);
        self.state.lines.all.insert(session, Box::new(line));
        self.sync_leg(session);
        self.watch_if_awaited(id);
    }

    /// Forgets a line whose call has been taken. Its leg closes, unless another line has it or gets it back.
    pub(super) fn remove_line(&mut self, session: SessionId) {
        let lines = &mut self.state.lines;
        let Some(line) = lines.all.remove(&session) else { return };
        lines.deadlines.set(session, None);
        for request in &line.requests {
            lines.by_request.remove(request);
        }
        if let Some(client) = self.state.clients.get_mut(line.client) {
            client.lines.remove(&session);
        }
        let leg = line.leg.id;
        if lines.of_leg(leg) != Some(session) {
            return;
        }
        if let Some(lender) = line.replaces.filter(|lender| lines.all.contains_key(lender)) {
            lines.by_leg.insert(leg, lender);
        } else {
            lines.by_leg.remove(&leg);
            self.drop_leg(session, line.client, line.leg);
        }
    }

    pub(super) fn sender_on(&self, session: SessionId) -> Option<Sender<'cx>> {
        let line = self.state.lines.get(session)?;
        Some(Sender { client: line.client, index: line.user, user: self.cx.directory.user(line.user) })
    }

    pub(super) fn flow_of(&self, session: SessionId) -> Option<Flow> {
        Some(self.state.clients.get(self.state.lines.get(session)?.client)?.registration.flow)
    }

    pub(super) fn lines_of(&self, client: ClientId) -> Vec<SessionId> {
        self.state.clients.get(client).into_iter().flat_map(|client| &client.lines).copied().collect()
    }

    /// Tells the fast path how a line's leg now stands.
    pub(super) fn sync_leg(&mut self, session: SessionId) {
        let lines = &self.state.lines;
        let line = lines.get(session).filter(|line| lines.of_leg(line.leg.id) == Some(session));
        if let Some((line, flow)) = line.zip(self.flow_of(session)) {
            self.cx.fast_path.sync_leg(&line.leg, flow.remote.ip());
            self.question_address(session, flow);
        }
    }

    pub(super) fn set_listening(&mut self, session: SessionId, on: bool) {
        if let Some(line) = self.state.lines.get_mut(session) {
            line.leg.paused = !on;
            self.sync_leg(session);
        }
    }

    /// Sends a request within a line, and has its response come back to the line.
    pub(super) fn request_on(&mut self, session: SessionId, request: Request) -> RequestId {
        let id = self.sip.session_request(self.cx.now, session, request);
        if let Some(line) = self.state.lines.all.get_mut(&session) {
            line.requests.insert(id);
            self.state.lines.by_request.insert(id, session);
        }
        id
    }

    /// Runs a procedure on a line, and then whatever follows from the state that it leaves.
    pub(super) fn on_line(&mut self, session: Option<SessionId>, procedure: impl FnOnce(&mut Self, SessionId)) {
        let Some(session) = session else { return };
        procedure(self, session);
        self.serve_call_control(session);
        if let Some(line) = self.state.lines.get(session) {
            let control = line.standing.as_ref().and_then(|standing| standing.control.next_deadline());
            let check = line.check.as_ref().and_then(|check| check.until);
            let connect = line.call.as_ref().and_then(|call| match call.phase {
                Phase::Connecting { watch, .. } => watch?.deadline(),
                _ => None,
            });
            self.state
                .lines
                .deadlines
                .set(session, [line.expires, control, check, connect, line.check_due].into_iter().flatten().min());
        }
    }

    /// Ends the line whose leg has lost a port: its handset would hear nothing.
    pub(crate) fn abandon_leg(&mut self, leg: LegId, why: Refusal) {
        if let Some(session) = self.state.lines.of_leg(leg) {
            self.cut_line(session, why);
        }
    }
}
