//! The built-in registrar (RFC 3261 10.3), which stands in for an IMS core, and registrations made at a real one.

use std::time::Duration;

use bodies::McpttInfo;
use pipeline::control::Standing;
use sip::{Address, Flow, Method, Request, Response, Uri};

use super::clients::{Client, MAX_CLIENTS_PER_USER, Registration};
use super::{Sender, Service};
use crate::boundary::ClientId;
use crate::config::User;
use crate::directory::UserIndex;
use crate::headers;
use crate::journal::{Level, shortened};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "RFC 3261 10.3";
const LONGEST_CONTACT: usize = 1024;

impl Service<'_, '_> {
    pub(super) fn register(&mut self, flow: Flow, request: &Request) -> Result<Response, Refusal> {
        if self.is_sip_core(flow) {
            return self.register_for_core(request);
        }
        let claimed = self.cx.directory.find_public_identity(&request.to_address().uri);
        let user = match self.authenticate(flow, request, claimed) {
            Ok(user) => user,
            Err(response) => return Ok(response),
        };
        self.require_enabled(user)?;
        if request.header("Contact") == Some("*") {
            require(request.expires() == Some(0), || Refusal::new(400, CLAUSE, "Contact * needs Expires 0"))?;
            for client in self.state.clients.of(user).map(|client| client.id).collect::<Vec<_>>() {
                self.deregister(client, "it deregistered");
            }
        }
        let asked = |contact: &Address| contact.expires().or(request.expires());
        // A handset that has moved may remove its old contact and add its new one together.
        let Some(contact) = request.contacts().max_by_key(|contact| asked(contact) != Some(0)) else {
            return Ok(self.list_bindings(user, None, Response::new(200)));
        };
        let registration = Registration::read(flow, request, &contact)?;
        let existing = self.find_registration(user, &registration);
        if asked(&contact) == Some(0) {
            existing.into_iter().for_each(|client| self.deregister(client, "it deregistered"));
            return Ok(self.list_bindings(user, None, Response::new(200)));
        }

        let info = headers::info(&headers::parts(request)?)?;
        let granted = self.grant(asked(&contact));
        let sender = self.bind(user, existing, registration, granted);
        let response = Response::new(200)
            .with("Contact", contact.without_param("expires").with_param("expires", &granted.as_secs().to_string()))
            .with("Expires", granted.as_secs())
            .with("P-Associated-URI", format_args!("<{}>", sender.user.sip));
        let response = self.list_bindings(user, Some(sender.client), response);
        Ok(self.complete_registration(sender, Ok(info), response))
    }

    /// 7.3.2: a third-party REGISTER, by which a SIP core tells of a registration that it has authenticated. The core
    /// routes by public user identity, so each identity has one handset behind it.
    fn register_for_core(&mut self, request: &Request) -> Result<Response, Refusal> {
        require(request.header_values("Via").count() == 1, || {
            Refusal::new(403, "7.3.2", "the SIP core has passed on a REGISTER that is not its own")
                .warning(Warning::AUTHORISATION_FAILED)
        })?;
        let (identity, directory) = (request.to_address().uri, self.cx.directory);
        let unknown = || {
            Refusal::new(403, "7.3.2", "no user has this SIP identity")
                .warning(Warning::AUTHORISATION_FAILED)
                .setting("user.sip")
        };
        let (user, flow) =
            directory.find_public_identity(&identity).zip(directory.config.sip_core).ok_or_else(unknown)?;
        self.require_enabled(user)?;
        let former = self.state.clients.of(user).find(|client| client.registration.flow == flow);
        let asked = request.expires().or_else(|| request.contacts().next()?.expires());
        if asked == Some(0) {
            former
                .map(|client| client.id)
                .into_iter()
                .for_each(|id| self.deregister(id, "the SIP core deregistered it"));
            return Ok(Response::new(200).with("Expires", 0));
        }
        let enclosed = enclosed_register(request)?;
        let registration = Registration::behind_core(flow, identity, enclosed.as_ref());
        let existing = match former.map(|client| (client.id, registration.displaces(&client.registration))) {
            Some((id, true)) => {
                self.deregister(id, "another handset has its SIP identity");
                None
            }
            same => same.map(|(id, _)| id),
        };
        // The handset refreshes at the core's pace, which this gateway cannot shorten.
        let granted = asked.map_or_else(|| self.grant(None), |seconds| Duration::from_secs(seconds.into()));
        let sender = self.bind(user, existing, registration, granted);
        let info = enclosed.map_or_else(|| Ok(McpttInfo::default()), |inner| headers::info(&headers::parts(&inner)?));
        Ok(self.complete_registration(sender, info, Response::new(200).with("Expires", granted.as_secs())))
    }

    /// 7.3.2. A failed authorisation does not fail the registration.
    fn complete_registration(
        &mut self,
        sender: Sender,
        info: Result<McpttInfo, Refusal>,
        response: Response,
    ) -> Response {
        match info.and_then(|info| self.authorise(sender, &info, "7.3.2")) {
            Ok(is_new) => self.go_into_service(sender, is_new),
            Err(refusal) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Register.as_str(), &refusal),
        }
        self.mention_other_devices(sender, response)
    }

    /// The same handset, even if a NAT or a new connection has changed its flow.
    fn find_registration(&self, user: UserIndex, new: &Registration) -> Option<ClientId> {
        let is_same = |old: &Registration| match (&old.instance, &new.instance) {
            (Some(old), Some(new)) => old == new,
            _ => {
                old.call_id == new.call_id
                    || (old.contact == new.contact && old.flow.remote.ip() == new.flow.remote.ip())
            }
        };
        // The core's flow carries other users' dialogs, so it never moves.
        let direct = || self.state.clients.of(user).filter(|client| !self.is_sip_core(client.registration.flow));
        let find = |test: &dyn Fn(&Registration) -> bool| direct().find(|client| test(&client.registration));
        find(&|old| old.flow == new.flow).or_else(|| find(&is_same)).map(|client| client.id)
    }

    /// What is granted of the seconds that a registration, publication or subscription asks for. It is never the
    /// 2^32 - 1 that TS 24.379 has handsets ask for, which one of them reads as -1.
    pub(super) fn grant(&self, asked: Option<u32>) -> Duration {
        let longest = self.cx.directory.config.max_expires.min(Duration::from_secs(i32::MAX as u64));
        asked.map_or(longest, |seconds| longest.min(Duration::from_secs(seconds.into())))
    }

    pub(super) fn deregister(&mut self, id: ClientId, reason: &str) {
        self.log_off(id);
        if let Some(client) = self.state.clients.remove(id) {
            self.cx.fast_path.forget(client.registration.flow.remote);
            let user = &self.cx.directory.user(client.user).id;
            self.cx.journal.log(Level::Info, format!("{user} at {} is gone: {reason}", client.registration.flow));
        }
    }

    fn list_bindings(&self, user: UserIndex, except: Option<ClientId>, response: Response) -> Response {
        let clients = &self.state.clients;
        clients.of(user).filter(|client| Some(client.id) != except).fold(response, |response, client| {
            let left =
                clients.expiry.get(client.id).map_or(0, |at| at.saturating_duration_since(self.cx.now).as_secs());
            response.with("Contact", format_args!("<{}>;expires={left}", client.registration.contact))
        })
    }
}

impl<'cx> Service<'_, 'cx> {
    fn bind(
        &mut self,
        index: UserIndex,
        existing: Option<ClientId>,
        new: Registration,
        granted: Duration,
    ) -> Sender<'cx> {
        let (user, flow) = (self.cx.directory.user(index), new.flow);
        let compatibility = new.compatibility(user);
        let id = existing.unwrap_or_else(|| ClientId(self.cx.ids.serial()));
        if existing.is_none() {
            self.make_room_for_client(index);
            self.state.clients.insert(Client::new(id, index, new));
            self.cx.fast_path.know(flow.remote, Standing::Handset);
            self.cx.journal.log(Level::Info, format!("{} is registered from {flow}", user.id));
        } else if let Some(old) = self.state.clients.reregister(id, new).filter(|&old| old != flow) {
            self.cx.fast_path.know(flow.remote, Standing::Handset);
            self.cx.fast_path.forget(old.remote);
            self.cx.journal.log(Level::Info, format!("{} has moved from {old} to {flow}", user.id));
            // Dialogs move by flow, so those of another user who is still on it must not be dragged along.
            if !self.state.is_registered(old) {
                self.sip.move_flow(self.cx.now, old, flow);
            }
            // Its media may now come from the new address.
            self.lines_of(id).into_iter().for_each(|session| self.sync_leg(session));
        }
        if let Some(client) = self.state.clients.get_mut(id) {
            client.compatibility = compatibility;
        }
        self.state.clients.expiry.set(id, Some(self.cx.now + granted));
        Sender { client: id, index, user }
    }

    fn make_room_for_client(&mut self, user: UserIndex) {
        let clients = &self.state.clients;
        if clients.of(user).count() >= MAX_CLIENTS_PER_USER
            && let Some(stalest) =
                clients.of(user).min_by_key(|client| (client.authorised, clients.expiry.get(client.id)))
        {
            self.deregister(stalest.id, "its user has too many handsets");
        }
    }
}

impl Registration {
    fn read(flow: Flow, request: &Request, contact: &Address) -> Result<Self, Refusal> {
        require(contact.uri.as_str().len() <= LONGEST_CONTACT, || {
            Refusal::new(400, CLAUSE, format!("the Contact is longer than {LONGEST_CONTACT} bytes"))
        })?;
        Ok(Self {
            flow,
            contact: contact.uri.clone(),
            instance: contact.param("+sip.instance").map(shortened),
            call_id: shortened(request.call_id()),
            user_agent: request.header("User-Agent").map(shortened),
        })
    }

    /// The core knows where the handset is, so requests go to `identity`. Its own REGISTER only says which it is.
    fn behind_core(flow: Flow, identity: Uri, enclosed: Option<&Request>) -> Self {
        let contact = enclosed.and_then(|register| register.contacts().next());
        Self {
            flow,
            contact: identity,
            instance: contact.map(|contact| shortened(contact.param("+sip.instance").unwrap_or(contact.uri.as_str()))),
            call_id: enclosed.map(|register| shortened(register.call_id())).unwrap_or_default(),
            user_agent: enclosed.and_then(|register| register.header("User-Agent")).map(shortened),
        }
    }

    pub(super) fn compatibility(&self, user: &User) -> floor::Profile {
        user.compatibility
            .or_else(|| self.user_agent.as_deref().map(floor::Profile::from_user_agent))
            .unwrap_or_default()
    }

    /// Whether two registrations behind the core are known to be of different handsets.
    fn displaces(&self, old: &Self) -> bool {
        self.instance.as_ref().zip(old.instance.as_ref()).is_some_and(|(new, old)| new != old)
            && self.call_id != old.call_id
    }
}

/// The handset's REGISTER. A core may enclose its response as well, or nothing.
fn enclosed_register(request: &Request) -> Result<Option<Request>, Refusal> {
    let parts = headers::parts(request)?;
    let messages = parts.parts.iter().filter(|part| part.media_type == "message/sip");
    Ok(messages.filter_map(|part| Request::parse(&part.content).ok()).find(|inner| inner.method() == Method::Register))
}
