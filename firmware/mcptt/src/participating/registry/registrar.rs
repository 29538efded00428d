//! The built-in registrar (RFC 3261 10.3), which stands in for an IMS core, and registrations made at a real one.

use std::time::{Duration, Instant};

use bodies::McpttInfo;
use sip::{Address, Flow, Method, Request, Response, Transport, Uri};

use crate::boundary::ClientId;
use crate::config::User;
use crate::directory::UserIndex;
use crate::headers;
use crate::journal::{Level, shortened};
use crate::participating::clients::contacts::{Binding, Contacts, MAX_CONTACTS};
use crate::participating::clients::{Client, MAX_CLIENTS_PER_USER, Registration};
use crate::participating::timers::Timer;
use crate::participating::{ParticipatingCx, Sender};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "RFC 3261 10.3";
const LONGEST_CONTACT: usize = 1024;
/// How long a REGISTER is retransmitted, and so how late it can be.
const OVERTAKING: Duration = Duration::from_secs(32);

impl ParticipatingCx<'_, '_> {
    pub(in crate::participating) fn register(&mut self, flow: Flow, request: &Request) -> Result<Response, Refusal> {
        if self.is_sip_core(flow) {
            return self.register_for_core(request);
        }
        let claimed = self.cx.directory.find_public_identity(&request.to_address().uri);
        let user = match self.authenticate(flow, request, claimed) {
            Ok(user) => user,
            Err(response) => return Ok(response),
        };
        self.require_enabled(user)?;
        self.require_in_order(user, request)?;
        if request.header("Contact") == Some("*") {
            require(request.expires() == Some(0), || Refusal::new(400, CLAUSE, "Contact * needs Expires 0"))?;
            for client in self.state.clients.of(user).map(|client| client.id).collect::<Vec<_>>() {
                self.deregister(client, "it deregistered");
            }
        }
        let asked = |contact: &Address| contact.expires().or(request.expires());
        let (removed, added): (Vec<_>, Vec<_>) = request.contacts().partition(|contact| asked(contact) == Some(0));
        require(added.len() <= MAX_CONTACTS, || {
            Refusal::new(403, CLAUSE, format!("a handset may register at most {MAX_CONTACTS} contacts"))
        })?;
        let registrations: Vec<_> =
            added.iter().map(|contact| Registration::read(flow, request, contact)).collect::<Result<_, _>>()?;
        let Some(registration) = registrations.into_iter().min_by_key(|it| it.instance.is_none()) else {
            removed.iter().for_each(|contact| self.remove_contact(user, flow, request, contact));
            return Ok(self.list_bindings(user, &[], Response::new(200)));
        };
        let info = headers::info(&headers::parts(request)?)?;
        let existing = self.find_registration(user, &registration);
        let grants: Vec<_> = added.into_iter().map(|contact| (self.grant(asked(&contact)), contact)).collect();
        let longest = grants.iter().map(|&(granted, _)| granted).max().unwrap_or_default();
        let sender = self.bind(user, existing, registration, Some(request.cseq()), |contacts, now| {
            grants.iter().for_each(|(granted, contact)| contacts.add(Binding::new(contact, now + *granted)));
        });
        // Removals come second, so that a handset that changes its contact keeps its calls.
        let is_kept = |contact: &&Address| grants.iter().any(|(_, added)| added.uri == contact.uri);
        removed.iter().filter(|it| !is_kept(it)).for_each(|contact| self.remove_contact(user, flow, request, contact));
        let echo = |response: Response, (granted, contact): &(Duration, Address)| {
            response.with(
                "Contact",
                contact.clone().without_param("expires").with_param("expires", &granted.as_secs().to_string()),
            )
        };
        let response = grants
            .iter()
            .fold(Response::new(200), echo)
            .with("Expires", longest.as_secs())
            .with("P-Associated-URI", format_args!("<{}>", sender.user.sip));
        let echoed: Vec<_> = grants.iter().map(|(_, contact)| (sender.client, &contact.uri)).collect();
        let response = self.list_bindings(user, &echoed, response);
        Ok(self.complete_registration(sender, Ok(info), response))
    }

    /// Step 7: a REGISTER that a later one has overtaken changes nothing. One that only adds, and is too late to have
    /// been overtaken, is from a handset that has restarted with the same Call-ID, which must not be locked out.
    fn require_in_order(&self, user: UserIndex, request: &Request) -> Result<(), Refusal> {
        let removes = request.expires() == Some(0) || request.contacts().any(|contact| contact.expires() == Some(0));
        let has_overtaken = |client: &Client| {
            let is_later = |(cseq, at)| cseq >= request.cseq() && (removes || self.cx.now < at + OVERTAKING);
            client.registration.call_id == request.call_id() && client.last_register.is_some_and(is_later)
        };
        require(request.header("Contact").is_none() || !self.state.clients.of(user).any(has_overtaken), || {
            Refusal::new(500, CLAUSE, "a REGISTER with this Call-ID and a CSeq as high has already been accepted")
        })
    }

    /// Removes that contact and no other. Handsets behind different NATs can have the same, so the sender's goes first.
    fn remove_contact(&mut self, user: UserIndex, flow: Flow, request: &Request, contact: &Address) {
        let instance = contact.param("+sip.instance");
        let has_it = |client: &&Client| {
            let is_another =
                instance.zip(client.registration.instance.as_deref()).is_some_and(|(named, own)| named != own);
            client.contacts.has(&contact.uri) && !is_another
        };
        let is_sender = |client: &&Client| {
            (client.registration.flow == self.sip.main_flow(flow), client.registration.call_id == request.call_id())
        };
        let Some(id) = self.state.clients.of(user).filter(has_it).max_by_key(is_sender).map(|client| client.id) else {
            return;
        };
        if let Some(client) = self.state.clients.get_mut(id) {
            client.contacts.remove(&contact.uri);
            if client.registration.call_id == request.call_id() {
                client.last_register = Some((request.cseq(), self.cx.now));
            }
        }
        self.follow_contacts(id);
    }

    /// A registration lasts as long as its last contact.
    fn follow_contacts(&mut self, id: ClientId) {
        let (now, Some(client)) = (self.cx.now, self.state.clients.get_mut(id)) else { return };
        client.registration.contact = client.contact(now).clone();
        match client.contacts.live(now).map(|binding| binding.until).max() {
            Some(until) => self.state.timers.set(Timer::Registration(id), Some(until)),
            None => self.deregister(id, "it deregistered"),
        }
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
        let contact = Address::new(&registration.contact);
        let sender = self.bind(user, existing, registration, None, |contacts, now| {
            contacts.add(Binding::new(&contact, now + granted));
        });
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
        match info {
            Ok(info)
                if self.is_locked_out_as(sender.client, &info) && self.postpone_authorisation(sender.client, &info) => {
            }
            Ok(info) => self.authorise_registration(sender, &info),
            Err(refusal) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Register.as_str(), &refusal),
        }
        self.mention_other_devices(sender, response)
    }

    pub(in crate::participating) fn authorise_registration(&mut self, sender: Sender, info: &McpttInfo) {
        match self.authorise(sender, info, "7.3.2") {
            Ok((sender, is_new)) => self.go_into_service(sender, is_new),
            Err(refusal) => self.cx.journal.refused(self.cx.now, &sender.user.id, Method::Register.as_str(), &refusal),
        }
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
        find(&|old| old.flow == self.sip.main_flow(new.flow)).or_else(|| find(&is_same)).map(|client| client.id)
    }

    /// What is granted of the seconds that a registration, publication or subscription asks for. It is never the
    /// 2^32 - 1 that TS 24.379 has handsets ask for, which one of them reads as -1.
    pub(in crate::participating) fn grant(&self, asked: Option<u32>) -> Duration {
        let longest = self.cx.directory.config.max_expires.min(Duration::from_secs(i32::MAX as u64));
        asked.map_or(longest, |seconds| longest.min(Duration::from_secs(seconds.into())))
    }

    pub(in crate::participating) fn deregister(&mut self, id: ClientId, reason: &str) {
        self.log_off(id);
        self.close_dropped_of(id);
        if let Some(client) = self.state.clients.remove(id) {
            self.state.timers.set(Timer::Registration(id), None);
            self.close_flow(client.registration.flow);
            let user = &self.cx.directory.user(client.user).id;
            self.cx.journal.log(Level::Info, format!("{user} at {} is gone: {reason}", client.registration.flow));
        }
    }

    /// Step 8: adds each of the user's contacts that the response does not have yet.
    fn list_bindings(&self, user: UserIndex, listed: &[(ClientId, &Uri)], mut response: Response) -> Response {
        for client in self.state.clients.of(user) {
            for binding in client.contacts.live(self.cx.now).filter(|it| !listed.contains(&(client.id, &it.uri))) {
                let left = binding.until.saturating_duration_since(self.cx.now).as_secs();
                response = response.with("Contact", format_args!("<{}>;expires={left}", binding.uri));
            }
        }
        response
    }
}

impl<'cx> ParticipatingCx<'_, 'cx> {
    /// `cseq` is that of the handset's own REGISTER.
    fn bind(
        &mut self,
        index: UserIndex,
        existing: Option<ClientId>,
        new: Registration,
        cseq: Option<u32>,
        add_contacts: impl FnOnce(&mut Contacts, Instant),
    ) -> Sender<'cx> {
        let (user, flow, now) = (self.cx.directory.user(index), new.flow, self.cx.now);
        let id = existing.unwrap_or_else(|| ClientId::Local(self.cx.ids.serial()));
        let (mut has_restarted, mut has_moved, mut old_flow) = (false, false, flow);
        if let Some(old) = self.state.clients.get(id) {
            let counts_afresh = old.last_register.zip(cseq).is_some_and(|((last, _), cseq)| cseq <= last);
            has_restarted = old.registration.call_id != new.call_id || counts_afresh;
            (old_flow, has_moved) = (old.registration.flow, old.registration.flow.remote.ip() != flow.remote.ip());
        } else {
            self.make_room_for_client(index);
            self.state.clients.insert(Client::new(id, index, new.clone()));
            self.open_flow(flow);
            self.cx.journal.log(Level::Info, format!("{} is registered from {flow}", user.id));
        }
        if has_restarted {
            self.repeat_invitations(id);
        }
        self.move_client(id, flow);
        // A handset that uses two transports goes on using the one that it has left.
        if old_flow.transport == Transport::Udp && flow.transport == Transport::Tcp && !has_moved && !has_restarted {
            self.sip.tie_flow(old_flow, flow);
        }
        if let Some(client) = self.state.clients.get_mut(id) {
            // The contacts at a flow that it has left lead nowhere.
            if old_flow != flow {
                client.contacts = Contacts::default();
            }
            add_contacts(&mut client.contacts, now);
            (client.compatibility, client.last_register) = (new.compatibility(user), cseq.map(|cseq| (cseq, now)));
            (client.registration, client.reach.is_connected) = (new, true);
        }
        self.follow_contacts(id);
        if has_restarted || has_moved {
            self.check_dialogs(id, has_moved);
        }
        Sender { client: id, index, user }
    }

    /// A handset with no instance that restarts on a new flow is known again only when it publishes its client ID.
    /// Returns the client that it is: the one from before, if there is one, which still has its place in its calls.
    pub(in crate::participating) fn recognise_restart(&mut self, id: ClientId, request: &Request) -> ClientId {
        let is_direct = |client: &&Client| !self.is_sip_core(client.registration.flow);
        let may_inherit = |new: &&Client| {
            let has_shown_enough = new.authorised || self.cx.directory.config.tokens.is_none();
            request.method() == Method::Publish && new.label.is_none() && has_shown_enough
        };
        let Some(new) = self.state.clients.get(id).filter(may_inherit).filter(is_direct) else { return id };
        let former = self.state.clients.authorised(new.user).filter(is_direct).find(|old| old.is_named_in(request));
        former.map(|former| former.id).filter(|&former| self.hand_registration_to(former, id)).unwrap_or(id)
    }

    /// The client `id` has proved to be `former`, restarted. Returns whether the two are now one, which they cannot be
    /// behind a SIP core, or once it has a client ID of its own.
    pub(in crate::participating) fn hand_registration_to(&mut self, former: ClientId, id: ClientId) -> bool {
        let direct = |id| self.state.clients.get(id).filter(|client| !self.is_sip_core(client.registration.flow));
        let Some(new) = direct(former).and(direct(id)).filter(|new| new.label.is_none()) else { return false };
        let (user, registration, cseq) = (new.user, new.registration.clone(), new.last_register.map(|(cseq, _)| cseq));
        let bindings: Vec<_> = new.contacts.live(self.cx.now).cloned().collect();
        self.bind(user, Some(former), registration, cseq, |contacts, _| {
            bindings.into_iter().for_each(|binding| contacts.add(binding));
        });
        self.deregister(id, "it has turned out to be a handset that was registered before");
        self.report_reachable(former);
        true
    }

    fn make_room_for_client(&mut self, user: UserIndex) {
        let clients = &self.state.clients;
        if clients.of(user).count() >= MAX_CLIENTS_PER_USER
            && let Some(stalest) = clients
                .of(user)
                .min_by_key(|client| (client.authorised, self.state.timers.get(Timer::Registration(client.id))))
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

    pub(in crate::participating) fn compatibility(&self, user: &User) -> floor::Profile {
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
