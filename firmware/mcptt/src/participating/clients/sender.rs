//! Which registered handset a request comes from.

use sip::{Endpoint, Flow, Method, Request};

use super::{Client, Clients};
use crate::boundary::{ClientId, Party};
use crate::config::{Right, User};
use crate::context::{Context, session_of};
use crate::directory::{Directory, UserIndex};
use crate::headers;
use crate::id::{Id, same_identity};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// The registered handset that a request comes from.
#[derive(Clone, Copy)]
pub(in crate::participating) struct Sender<'cx> {
    pub(in crate::participating) client: ClientId,
    pub(in crate::participating) index: UserIndex,
    pub(in crate::participating) id: &'cx Id,
    pub(in crate::participating) user: &'cx User,
}

impl<'cx> Sender<'cx> {
    pub(in crate::participating) fn new(directory: &'cx Directory, client: ClientId, index: UserIndex) -> Self {
        Self { client, index, id: directory.user_id(index), user: directory.user(index) }
    }
}

/// A view that finds senders, and can change nothing.
pub(in crate::participating) struct Senders<'a, 'cx> {
    pub(in crate::participating) cx: &'a Context<'cx>,
    pub(in crate::participating) sip: &'a Endpoint,
    pub(in crate::participating) clients: &'a Clients,
}

impl<'a, 'cx> Senders<'a, 'cx> {
    /// The handset that a request says it is from. An identity counts only on a flow where it has been proved.
    pub(in crate::participating) fn claimant(&self, flow: Flow, request: &Request) -> Option<&'a Client> {
        let (directory, flow) = (self.cx.directory, self.sip.main_flow(flow));
        // Only a SIP core can vouch for a sender, and behind one nothing else counts.
        let from_core = self.cx.is_sip_core(flow);
        let asserted = request.addresses("P-Asserted-Identity").filter(|_| from_core).map(|address| address.uri);
        let mut claimed = asserted
            .chain(headers::claimed_identities(request).filter(|_| !from_core))
            .filter_map(|uri| directory.find_public_identity(&uri));
        claimed.find_map(|user| {
            self.clients.of(user).find(|client| {
                client.registration.flow == flow || (from_core && self.cx.is_sip_core(client.registration.flow))
            })
        })
    }

    /// Whether `flow` is that handset's own.
    pub(in crate::participating) fn is_from(&self, client: Option<ClientId>, flow: Flow) -> bool {
        let own = client.and_then(|id| self.clients.get(id)).map(|client| client.registration.flow);
        own.is_some_and(|own| {
            own == self.sip.main_flow(flow) || (self.cx.is_sip_core(own) && self.cx.is_sip_core(flow))
        })
    }

    /// Finds who sent a request.
    pub(in crate::participating) fn registered(
        &self,
        flow: Flow,
        request: &Request,
        clause: &'static str,
    ) -> Result<Sender<'cx>, Refusal> {
        let client = self.claimant(flow, request).ok_or_else(|| {
            Refusal::new(404, clause, format!("the user is not registered from {flow}")).warning(Warning::USER_UNKNOWN)
        })?;
        let sender = Sender::new(self.cx.directory, client.id, client.user);
        self.require_service_identity(request, sender)?;
        Ok(sender)
    }

    /// Step 2 of the originating procedures: finds the MCPTT ID that is bound to the sender.
    pub(in crate::participating) fn bound(
        &self,
        flow: Flow,
        request: &Request,
        clause: &'static str,
    ) -> Result<Sender<'cx>, Refusal> {
        let sender = self.registered(flow, request, clause)?;
        self.require_binding(sender, clause)?;
        Ok(sender)
    }

    /// The same for a request of MCData.
    pub(in crate::participating) fn bound_for_data(
        &self,
        flow: Flow,
        request: &Request,
        clause: &'static str,
    ) -> Result<Sender<'cx>, Refusal> {
        let sender = self.registered(flow, request, clause)?;
        match self.clients.get(sender.client) {
            Some(client) if client.is_bound_for_data() => Ok(sender),
            Some(client) if client.data.has_logged_off => {
                Err(Refusal::new(404, clause, "the handset has logged off from MCData").warning(Warning::USER_UNKNOWN))
            }
            _ => self.require_binding(sender, clause).map(|()| sender),
        }
    }

    pub(in crate::participating) fn require_binding(
        &self,
        sender: Sender,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        require(self.clients.get(sender.client).is_some_and(|client| client.authorised), || {
            let refusal = |cause| Refusal::new(404, clause, cause).warning(Warning::USER_UNKNOWN);
            match self.cx.directory.config.tokens {
                Some(_) => refusal("the handset has shown no valid access token").setting("gateway.authorisation"),
                None => refusal("the handset is registered but not authorised"),
            }
        })
    }

    fn require_service_identity(&self, request: &Request, sender: Sender) -> Result<(), Refusal> {
        let (config, uri) = (&self.cx.directory.config, request.uri());
        let names_service = |identity: &String| self.cx.directory.is_addressed(uri, identity);
        // RFC 3903 addresses a publication to its owner.
        let publishes_own = request.method() == Method::Publish
            && self.cx.directory.public_identity(sender.index).is_named_by(uri.as_str());
        let known = config.service_identities.iter().any(names_service)
            || session_of(uri).is_some()
            || same_identity(&config.pre_established_identity, uri.as_str())
            || publishes_own
            || names_service(&crate::messages::service_identity(&config.domain));
        require(known, || {
            Refusal::new(404, "4.2", format!("{uri} is not a service identity of this gateway"))
                .setting("gateway.service_identities")
        })
    }
}

impl Sender<'_> {
    pub(in crate::participating) fn require_right(
        self,
        right: Right,
        warning: Warning,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        require(self.user.rights.allows(right), || {
            let key = if right.is_everyday() { "user.deny" } else { "user.allow" };
            Refusal::new(403, clause, format!("the user lacks the right {}", right.name()))
                .warning(warning)
                .setting(key)
        })
    }
}

impl Clients {
    pub(in crate::participating) fn party(&self, sender: Sender, group: &Id) -> Party {
        let label = self.get(sender.client).map_or(&*sender.user.id, |client| client.label_or_id(sender.user));
        Party { user: sender.id.clone(), client: sender.client, label: label.to_owned(), group: group.clone() }
    }
}
