//! A handset's dialog and its media leg. An on-demand dialog lasts for one call, a pre-established one for many.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Instant;

use bodies::{Sdp, SessionType};
use contract::LegId;
use sip::{Flow, Method, Request, RequestId, SessionId, TransactionId};

use super::CallsCx;
use super::dialog_check::Check;
use super::pre_established::PreEstablishedState;
use super::redirection::{PrivateEnd, Redirections};
use crate::alerts::CallForHelp;
use crate::boundary::{ClientId, Invitation, Party, RoleDialogId, Voice};
use crate::directory::UserIndex;
use crate::id::Id;
use crate::leg::Leg;
use crate::participating::clients::Sender;
use crate::participating::timers::Timer;
use crate::refusal::{Refusal, require};
use crate::status::Urgency;

/// Bounds the legs that one handset can hold.
const MAX_DIALOGS_PER_CLIENT: usize = 256;

/// How many more it can hold for priority calls.
const PRIORITY_DIALOGS: usize = 64;

pub(in crate::participating) struct HandsetDialog {
    pub(in crate::participating) client: ClientId,
    pub(in crate::participating) user: UserIndex,
    pub(in crate::participating) leg: Leg,
    pub(in crate::participating) call: Option<Call>,
    /// Set if the session is pre-established.
    pub(in crate::participating) pre_established: Option<Box<PreEstablishedState>>,
    /// The pre-established session whose leg this dialog has borrowed, until the handset answers (RFC 3891).
    pub(super) replaces: Option<SessionId>,
    /// When the dialog is given up: its handset has not answered, or has not ended it after it was replaced.
    pub(super) expires: Option<Instant>,
    /// The address that the handset's SDP gives, while that may be wrong and no packet has come to correct it.
    pub(in crate::participating) unproved: Option<SocketAddr>,
    /// The address that its SDP gave when a packet last came.
    pub(super) proved: Option<SocketAddr>,
    /// Set while it is in doubt whether the handset still has the session.
    pub(in crate::participating) check: Option<Check>,
    /// When it is checked, if it has come from storage.
    pub(super) check_due: Option<Instant>,
    requests: BTreeSet<RequestId>,
}

/// A handset's part in one call.
pub(in crate::participating) struct Call {
    pub(super) role_dialog: RoleDialogId,
    pub(super) kind: Option<SessionType>,
    /// `None` in a private call.
    pub(in crate::participating) group: Option<Id>,
    /// In a private call, once it is known who the other user is.
    pub(super) private: Option<Box<PrivateEnd>>,
    /// The MCPTT session, once it is known.
    pub(in crate::participating) focus: Option<String>,
    /// The affiliation that the call brought about, to be undone if it fails (9.2.2.2.14).
    pub(super) implicit_affiliation: Option<Party>,
    /// If the request that awaits its answer calls for help.
    pub(super) help: Option<Box<CallForHelp>>,
    /// The Resource-Priority of a priority call made by REFER, which is owed a re-INVITE (6.3.2.1.8.5).
    pub(super) owed_priority: Option<String>,
    /// As the requests on this dialog have told it. Where the controlling function is here, that knows better.
    pub(super) urgency: Urgency,
    /// The invited handset is known to answer by itself.
    pub(super) will_answer: bool,
    pub(in crate::participating) has_rung: bool,
    /// Its Connect has been sent again, ahead of T55.
    pub(super) is_connect_repeated: bool,
    /// The handset has asked for another call on the same session, so it does not think that it is in this one.
    pub(super) is_unknown_to_handset: bool,
    /// When the handset was first heard from without having responded to its invitation.
    pub(super) ignored_since: Option<Instant>,
    /// An invitation that relies on a pre-established session, kept in case the handset has lost that. Also
    /// a peer's to a silent handset, which another of its user's may take over.
    pub(super) second_try: Option<Box<Invitation>>,
    pub(in crate::participating) phase: Phase,
}

pub(in crate::participating) enum Phase {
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
        wait: Option<ConnectWait>,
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
pub(in crate::participating) enum ConnectWait {
    Until(Instant),
    Overdue,
}

impl ConnectWait {
    pub(super) fn deadline(self) -> Option<Instant> {
        if let Self::Until(at) = self { Some(at) } else { None }
    }
}

#[derive(Default)]
pub(in crate::participating) struct HandsetDialogs {
    all: BTreeMap<SessionId, Box<HandsetDialog>>,
    by_role_dialog: BTreeMap<RoleDialogId, SessionId>,
    /// The dialog that each open leg belongs to now.
    by_leg: BTreeMap<LegId, SessionId>,
    /// Our requests within dialogs whose responses matter.
    by_request: BTreeMap<RequestId, SessionId>,
    pub(super) redirections: Redirections,
    /// Those that may have changed during this input.
    pub(in crate::participating) changed: Vec<SessionId>,
}

impl HandsetDialog {
    pub(super) fn new(client: ClientId, user: UserIndex, leg: Leg) -> Self {
        Self {
            client,
            user,
            leg,
            call: None,
            pre_established: None,
            replaces: None,
            expires: None,
            unproved: None,
            proved: None,
            check: None,
            check_due: None,
            requests: BTreeSet::new(),
        }
    }

    /// The name in the dialog's Contact.
    pub(super) fn contact_name(&self) -> Option<&str> {
        self.pre_established
            .as_ref()
            .map(|pre_established| &*pre_established.name)
            .or_else(|| self.call.as_ref()?.focus.as_deref())
    }
}

impl Call {
    pub(super) fn new(role_dialog: RoleDialogId, kind: Option<SessionType>, group: Option<Id>, phase: Phase) -> Self {
        Self {
            role_dialog,
            kind,
            group,
            focus: None,
            private: None,
            implicit_affiliation: None,
            help: None,
            owed_priority: None,
            urgency: Urgency::Normal,
            will_answer: false,
            has_rung: false,
            is_connect_repeated: false,
            is_unknown_to_handset: false,
            ignored_since: None,
            second_try: None,
            phase,
        }
    }

    /// Whether the handset is invited and has yet to answer.
    pub(in crate::participating) fn is_invitation(&self) -> bool {
        matches!(self.phase, Phase::Invited { .. } | Phase::Ringing { .. } | Phase::Connecting { .. })
    }
}

impl HandsetDialogs {
    pub(in crate::participating) fn open_legs(&self) -> usize {
        self.by_leg.len()
    }

    pub(super) fn sessions(&self) -> Vec<SessionId> {
        self.all.keys().copied().collect()
    }

    pub(in crate::participating) fn get(&self, session: SessionId) -> Option<&HandsetDialog> {
        self.all.get(&session).map(Box::as_ref)
    }

    pub(in crate::participating) fn get_mut(&mut self, session: SessionId) -> Option<&mut HandsetDialog> {
        if self.changed.last() != Some(&session) {
            self.changed.push(session);
        }
        self.all.get_mut(&session).map(Box::as_mut)
    }

    pub(super) fn call_mut(&mut self, session: SessionId) -> Option<&mut Call> {
        self.get_mut(session)?.call.as_mut()
    }

    fn of_role_dialog(&self, role_dialog: RoleDialogId) -> Option<SessionId> {
        self.by_role_dialog.get(&role_dialog).copied()
    }

    pub(in crate::participating) fn of_leg(&self, leg: LegId) -> Option<SessionId> {
        self.by_leg.get(&leg).copied()
    }

    /// The dialog of a request that is still open.
    fn of_request(&self, id: RequestId) -> Option<SessionId> {
        self.by_request.get(&id).copied()
    }

    pub(super) fn close_request(&mut self, id: RequestId) -> Option<SessionId> {
        let session = self.by_request.remove(&id)?;
        self.all.get_mut(&session)?.requests.remove(&id);
        Some(session)
    }

    pub(super) fn begin_call(&mut self, session: SessionId, call: Call) {
        self.changed.push(session);
        if let Some(dialog) = self.all.get_mut(&session) {
            self.by_role_dialog.insert(call.role_dialog, session);
            dialog.pre_established.iter_mut().for_each(|pre_established| pre_established.owes_acknowledge = false);
            dialog.call = Some(call);
        }
    }

    pub(super) fn take_call(&mut self, session: SessionId) -> Option<Call> {
        let dialog = self.get_mut(session)?;
        let call = dialog.call.take()?;
        dialog.expires = None;
        self.by_role_dialog.remove(&call.role_dialog);
        Some(call)
    }
}

impl<'cx> CallsCx<'_, 'cx> {
    pub(super) fn take_leg(&mut self, client: ClientId, urgent: bool, clause: &'static str) -> Result<Leg, Refusal> {
        let client = self.clients.get(client);
        let limit = MAX_DIALOGS_PER_CLIENT + if urgent { PRIORITY_DIALOGS } else { 0 };
        require(client.is_none_or(|client| client.dialogs.len() < limit), || {
            Refusal::new(486, clause, format!("the handset already has {limit} sessions"))
        })?;
        let id = self.cx.fast_path.take_leg(self.cx.now, clause)?;
        let mut leg = Leg::new(id, client.map(|client| client.compatibility).unwrap_or_default(), self.cx.ids.random());
        leg.far_address = client.map(|client| client.registration.flow.remote.ip());
        leg.may_be_keyed = self.cx.directory.config.keys.is_some();
        Ok(leg)
    }

    pub(super) fn add_dialog(&mut self, session: SessionId, dialog: HandsetDialog) {
        let id = dialog.client;
        if let Some(dialogs) = self.clients.dialogs_mut(id) {
            dialogs.insert(session);
        }
        self.dialogs.by_leg.insert(dialog.leg.id, session);
        self.dialogs.all.insert(session, Box::new(dialog));
        self.sync_leg(session);
        self.watch_if_awaited(id);
    }

    /// Forgets a dialog whose call has been taken. Its leg closes, unless another dialog has it or gets it back.
    pub(super) fn remove_dialog(&mut self, session: SessionId) {
        let dialogs = &mut *self.dialogs;
        let Some(dialog) = dialogs.all.remove(&session) else { return };
        self.timers.set(Timer::Dialog(session), None);
        for request in &dialog.requests {
            dialogs.by_request.remove(request);
        }
        if let Some(own) = self.clients.dialogs_mut(dialog.client) {
            own.remove(&session);
        }
        let leg = dialog.leg.id;
        if dialogs.of_leg(leg) != Some(session) {
            return;
        }
        if let Some(lender) = dialog.replaces.filter(|lender| dialogs.all.contains_key(lender)) {
            dialogs.by_leg.insert(leg, lender);
        } else {
            dialogs.by_leg.remove(&leg);
            self.drop_leg(session, dialog.client, dialog.leg);
        }
    }

    pub(super) fn sender_on(&self, session: SessionId) -> Option<Sender<'cx>> {
        let dialog = self.dialogs.get(session)?;
        Some(Sender::new(self.cx.directory, dialog.client, dialog.user))
    }

    pub(super) fn flow_of(&self, session: SessionId) -> Option<Flow> {
        Some(self.clients.get(self.dialogs.get(session)?.client)?.registration.flow)
    }

    pub(super) fn dialogs_of(&self, client: ClientId) -> Vec<SessionId> {
        self.clients.get(client).into_iter().flat_map(|client| &client.dialogs).copied().collect()
    }

    /// Tells the fast path how a dialog's leg now stands.
    pub(super) fn sync_leg(&mut self, session: SessionId) {
        let dialogs = &*self.dialogs;
        let dialog = dialogs.get(session).filter(|dialog| dialogs.of_leg(dialog.leg.id) == Some(session));
        if let Some((dialog, flow)) = dialog.zip(self.flow_of(session)) {
            if let Some(keys) = self.clients.get(dialog.client).and_then(|client| client.keys.control()) {
                self.cx.protect_handset_leg(&dialog.leg, dialog.client, keys);
            }
            self.cx.fast_path.sync_leg(&dialog.leg, flow.remote.ip());
            self.question_address(session, flow);
        }
    }

    /// The handset has moved, so its media may now come from the new address.
    pub(in crate::participating) fn sync_legs_of(&mut self, client: ClientId) {
        self.dialogs_of(client).into_iter().for_each(|session| self.sync_leg(session));
    }

    pub(in crate::participating) fn set_listening(&mut self, session: SessionId, on: bool) {
        if let Some(dialog) = self.dialogs.get_mut(session) {
            dialog.leg.paused = !on;
            self.sync_leg(session);
        }
    }

    /// Sends a request within a dialog, and has its response come back to the dialog.
    pub(super) fn request_on(&mut self, session: SessionId, request: Request) -> RequestId {
        let id = self.sip.session_request(self.cx.now, session, request);
        if let Some(dialog) = self.dialogs.all.get_mut(&session) {
            dialog.requests.insert(id);
            self.dialogs.by_request.insert(id, session);
        }
        id
    }

    /// Runs a procedure on a dialog, and then whatever follows from the state that it leaves.
    pub(in crate::participating) fn on_dialog(
        &mut self,
        session: Option<SessionId>,
        procedure: impl FnOnce(&mut Self, SessionId),
    ) {
        let Some(session) = session else { return };
        procedure(self, session);
        self.serve_call_control(session);
        if let Some(dialog) = self.dialogs.get(session) {
            let control =
                dialog.pre_established.as_ref().and_then(|pre_established| pre_established.control.next_deadline());
            let check = dialog.check.as_ref().and_then(|check| check.until);
            let connect = dialog.call.as_ref().and_then(|call| match call.phase {
                Phase::Connecting { wait, .. } => wait?.deadline(),
                _ => None,
            });
            let deadlines = [dialog.expires, control, check, connect, dialog.check_due];
            self.timers.set(Timer::Dialog(session), deadlines.into_iter().flatten().min());
        }
    }

    pub(in crate::participating) fn on_role_dialog(
        &mut self,
        role_dialog: RoleDialogId,
        procedure: impl FnOnce(&mut Self, SessionId),
    ) {
        self.on_dialog(self.dialogs.of_role_dialog(role_dialog), procedure);
    }

    /// Runs a procedure on the dialog of a request that is still open.
    pub(in crate::participating) fn on_request(&mut self, id: RequestId, procedure: impl FnOnce(&mut Self, SessionId)) {
        self.on_dialog(self.dialogs.of_request(id), procedure);
    }

    /// Ends the dialog whose leg has lost a port: its handset would hear nothing.
    pub(in crate::participating) fn abandon_leg(&mut self, leg: LegId, why: Refusal) {
        if let Some(session) = self.dialogs.of_leg(leg) {
            self.cut_dialog(session, why);
        }
    }
}
