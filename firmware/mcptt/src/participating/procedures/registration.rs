//! A handset registers, moves, restarts or goes, and what that means for its calls (RFC 3261 10.3, 7.3.2).

use bodies::McpttInfo;
use sip::{Address, Flow, Method, Request, Response, TransactionId};

use super::keys::Shown;
use crate::boundary::ClientId;
use crate::directory::UserIndex;
use crate::participating::ParticipatingCx;
use crate::participating::clients::Sender;
use crate::participating::registry::{Bind, Register, ThirdPartyRegister};
use crate::refusal::Refusal;

impl<'cx> ParticipatingCx<'_, 'cx> {
    /// Returns the response, unless that has to wait for a key to be opened.
    pub(super) fn register(
        &mut self,
        tx: TransactionId,
        flow: Flow,
        request: &Request,
    ) -> Result<Option<Response>, Refusal> {
        let user = match self.cx.is_sip_core(flow) {
            true => self.registry().vouched_by_core(request)?.0,
            false => match self.registry().authenticate_register(flow, request) {
                Ok(user) => user,
                Err(response) => return Ok(Some(response)),
            },
        };
        match self.cx.directory.config.keys {
            Some(_) => self.register_with_keys(tx, user, flow, request, None),
            None => self.register_as(user, flow, request, None).map(Some),
        }
    }

    /// The request's XML is plain by now.
    pub(super) fn register_as(
        &mut self,
        user: UserIndex,
        flow: Flow,
        request: &Request,
        key: Option<Shown>,
    ) -> Result<Response, Refusal> {
        if self.cx.is_sip_core(flow) {
            return self.register_for_core(request, key);
        }
        let removes_all = self.registry().admit_register(user, request)?;
        if removes_all {
            self.deregister_user(user, "it deregistered");
        }
        let Register { removed, grants, added } = self.registry().read_register(user, flow, request)?;
        let added = added.map(|(bind, info)| (self.bind(bind), info));
        // Removals come second, so that a handset that changes its contact keeps its calls.
        removed.iter().for_each(|contact| self.remove_contact(user, flow, request, contact));
        let Some((sender, info)) = added else {
            return Ok(self.registry().list_bindings(user, &[], Response::new(200)));
        };
        self.take_shown_key(sender.client, request, key);
        let response = self.registry().confirm_contacts(sender, &grants);
        Ok(self.complete_registration(sender, Ok(info), response))
    }

    fn register_for_core(&mut self, request: &Request, key: Option<Shown>) -> Result<Response, Refusal> {
        let ThirdPartyRegister { gone, granted, added } = self.registry().read_third_party_register(request)?;
        let reason =
            if added.is_some() { "another handset has its SIP identity" } else { "the SIP core deregistered it" };
        gone.into_iter().for_each(|id| self.deregister(id, reason));
        let response = Response::new(200).with("Expires", granted.as_secs());
        let Some((bind, info)) = added else { return Ok(response) };
        let sender = self.bind(bind);
        self.take_shown_key(sender.client, request, key);
        Ok(self.complete_registration(sender, info, response))
    }

    /// 7.3.2. A failed authorisation does not fail the registration.
    fn complete_registration(
        &mut self,
        sender: Sender,
        info: Result<McpttInfo, Refusal>,
        response: Response,
    ) -> Response {
        match info {
            Ok(info) if self.postpone_authorisation(sender.client, &info) => {}
            Ok(info) => self.authorise_registration(sender, &info),
            Err(refusal) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Register.as_str(), &refusal),
        }
        self.registry().mention_other_devices(sender, response)
    }

    fn bind(&mut self, bind: Bind) -> Sender<'cx> {
        let arrival = self.registry().recognise(&bind);
        let id = arrival.client;
        if arrival.is_new {
            if let Some(surplus) = self.registry().surplus_client(bind.user).filter(|_| !id.is_console()) {
                self.deregister(surplus, "its user has too many handsets");
            }
            self.registry().add_client(id, &bind);
        }
        if arrival.has_restarted {
            self.cx.group_keys.note_restart(self.cx.now, id);
            self.calls().repeat_invitations(id);
            self.repeat_areas(id);
        }
        self.move_client(id, bind.registration.flow);
        let sender = self.registry().record(arrival, bind);
        self.follow_contacts(id);
        if arrival.has_restarted || arrival.has_moved {
            self.calls().check_dialogs(id, arrival.has_moved);
        }
        sender
    }

    /// The client `id` has proved to be `former`, restarted. Returns whether the two are now one.
    pub(super) fn hand_registration_to(&mut self, former: ClientId, id: ClientId) -> bool {
        let Some(bind) = self.registry().registration_for_former(former, id) else { return false };
        self.bind(bind);
        if self.cx.directory.config.keys.is_some() {
            let keys = self.state.clients.keys_mut(id).map(std::mem::take).unwrap_or_default();
            self.replace_keys(former, keys);
        }
        self.documents().hand_over(id, former);
        self.deregister(id, "it has turned out to be a handset that was registered before");
        self.state.clients.report_reachable(self.cx, former);
        true
    }

    /// Returns the flow that the handset has left, if it has moved.
    pub(super) fn move_client(&mut self, id: ClientId, flow: Flow) -> Option<Flow> {
        let old = self.registry().move_client(id, flow)?;
        self.calls().sync_legs_of(id);
        Some(old)
    }

    pub(crate) fn connection_closed(&mut self, flow: Flow) {
        self.drop_waiting_on(flow);
        self.dismiss_console(flow);
        for (id, other) in self.registry().connection_closed(flow) {
            self.move_client(id, other);
        }
    }

    fn remove_contact(&mut self, user: UserIndex, flow: Flow, request: &Request, contact: &Address) {
        if let Some(id) = self.registry().remove_contact(user, flow, request, contact) {
            self.follow_contacts(id);
        }
    }

    fn follow_contacts(&mut self, id: ClientId) {
        if !self.registry().follow_contacts(id) {
            self.deregister(id, "it deregistered");
        }
    }

    /// Returns how many handsets were registered.
    pub(super) fn deregister_user(&mut self, user: UserIndex, reason: &str) -> usize {
        let clients: Vec<_> = self.state.clients.of(user).map(|client| client.id).collect();
        clients.iter().for_each(|&client| self.deregister(client, reason));
        clients.len()
    }

    pub(super) fn deregister(&mut self, id: ClientId, reason: &str) {
        self.log_off(id, reason);
        self.documents().end_all_of(id, "noresource");
        self.calls().close_dropped_of(id);
        self.retire_keys(id);
        self.registry().remove_client(id, reason);
    }
}
