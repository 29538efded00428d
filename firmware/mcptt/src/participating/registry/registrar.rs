//! The built-in registrar (RFC 3261 10.3), which stands in for an IMS core, and registrations made at a real one.

use std::time::Duration;

use bodies::McpttInfo;
use sip::{Address, Flow, Method, Request, Response, Uri};

use super::{Bind, RegistryCx};
use crate::boundary::ClientId;
use crate::config::User;
use crate::directory::UserIndex;
use crate::headers;
use crate::journal::shortened;
use crate::participating::clients::contacts::{Binding, MAX_CONTACTS};
use crate::participating::clients::{Client, Registration, Sender, offers_messaging};
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

const CLAUSE: &str = "RFC 3261 10.3";
pub(in crate::participating) const ENCLOSED: &str = "message/sip";
const LONGEST_CONTACT: usize = 1024;
/// How long a REGISTER is retransmitted, and so how late it can be.
const OVERTAKING: Duration = Duration::from_secs(32);

/// What a handset's own REGISTER asks for.
pub(in crate::participating) struct Register {
    pub(in crate::participating) removed: Vec<Address>,
    /// The contacts that it adds, each with the time that it is granted.
    pub(in crate::participating) grants: Vec<(Duration, Address)>,
    /// With what the handset gives to be authorised with.
    pub(in crate::participating) added: Option<(Bind, McpttInfo)>,
}

/// What a SIP core's REGISTER asks for.
pub(in crate::participating) struct ThirdPartyRegister {
    /// The handset that no longer has the identity.
    pub(in crate::participating) gone: Option<ClientId>,
    pub(in crate::participating) granted: Duration,
    pub(in crate::participating) added: Option<(Bind, Result<McpttInfo, Refusal>)>,
}

impl RegistryCx<'_, '_> {
    /// Returns the user whose password a REGISTER proves, or else the response.
    pub(in crate::participating) fn authenticate_register(
        &mut self,
        flow: Flow,
        request: &Request,
    ) -> Result<UserIndex, Response> {
        let claimed = self.cx.directory.find_public_identity(&request.to_address().uri);
        self.authenticate(flow, request, claimed)
    }

    /// Returns whether the REGISTER removes all of the user's contacts.
    pub(in crate::participating) fn admit_register(&self, user: UserIndex, request: &Request) -> Result<bool, Refusal> {
        self.require_enabled(user)?;
        self.require_in_order(user, request)?;
        let removes_all = request.header("Contact") == Some("*");
        require(!removes_all || request.expires() == Some(0), || {
            Refusal::new(400, CLAUSE, "Contact * needs Expires 0")
        })?;
        Ok(removes_all)
    }

    pub(in crate::participating) fn read_register(
        &self,
        user: UserIndex,
        flow: Flow,
        request: &Request,
    ) -> Result<Register, Refusal> {
        let asked = |contact: &Address| contact.expires().or(request.expires());
        let (mut removed, added): (Vec<_>, Vec<_>) = request.contacts().partition(|contact| asked(contact) == Some(0));
        require(added.len() <= MAX_CONTACTS, || {
            Refusal::new(403, CLAUSE, format!("a handset may register at most {MAX_CONTACTS} contacts"))
        })?;
        let registrations: Vec<_> =
            added.iter().map(|contact| Registration::read(flow, request, contact)).collect::<Result<_, _>>()?;
        let Some(registration) = registrations.into_iter().min_by_key(|it| it.instance.is_none()) else {
            return Ok(Register { removed, grants: Vec::new(), added: None });
        };
        let info = headers::info(&headers::parts(request)?)?;
        removed.retain(|contact| added.iter().all(|added| added.uri != contact.uri));
        let existing = self.find_registration(user, &registration);
        let grants: Vec<_> = added.into_iter().map(|contact| (self.cx.grant(asked(&contact)), contact)).collect();
        let contacts = grants.iter().map(|(granted, contact)| Binding::new(contact, self.cx.now + *granted)).collect();
        let bind = Bind { user, existing, registration, cseq: Some(request.cseq()), contacts };
        Ok(Register { removed, grants, added: Some((bind, info)) })
    }

    /// The response to a REGISTER that has added contacts.
    pub(in crate::participating) fn confirm_contacts(
        &self,
        sender: Sender,
        grants: &[(Duration, Address)],
    ) -> Response {
        let longest = grants.iter().map(|&(granted, _)| granted).max().unwrap_or_default();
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
        self.list_bindings(sender.index, &echoed, response)
    }

    fn require_enabled(&self, user: UserIndex) -> Result<(), Refusal> {
        require(!self.disabled.contains(self.cx.directory.user_id(user)), || {
            Refusal::new(403, "RFC 3261 10.3", "the operator has disabled the user; `talkgate enable` undoes that")
        })
    }

    /// Step 7: a REGISTER that a later one has overtaken changes nothing. One that only adds, and is too late to have
    /// been overtaken, is from a handset that has restarted with the same Call-ID, which must not be locked out.
    fn require_in_order(&self, user: UserIndex, request: &Request) -> Result<(), Refusal> {
        let removes = request.expires() == Some(0) || request.contacts().any(|contact| contact.expires() == Some(0));
        let has_overtaken = |client: &Client| {
            let is_later = |(cseq, at)| cseq >= request.cseq() && (removes || self.cx.now < at + OVERTAKING);
            client.registration.call_id == request.call_id() && client.last_register.is_some_and(is_later)
        };
        require(request.header("Contact").is_none() || !self.clients.of(user).any(has_overtaken), || {
            Refusal::new(500, CLAUSE, "a REGISTER with this Call-ID and a CSeq as high has already been accepted")
        })
    }

    /// Removes that contact and no other. Handsets behind different NATs can have the same, so the sender's goes first.
    /// Returns the handset that had it.
    pub(in crate::participating) fn remove_contact(
        &mut self,
        user: UserIndex,
        flow: Flow,
        request: &Request,
        contact: &Address,
    ) -> Option<ClientId> {
        let instance = contact.param("+sip.instance");
        let has_it = |client: &&Client| {
            let is_another =
                instance.zip(client.registration.instance.as_deref()).is_some_and(|(named, own)| named != own);
            client.contacts.has(&contact.uri) && !is_another
        };
        let is_sender = |client: &&Client| {
            (client.registration.flow == self.sip.main_flow(flow), client.registration.call_id == request.call_id())
        };
        let id = self.clients.of(user).filter(has_it).max_by_key(is_sender)?.id;
        let client = self.clients.get_mut(id)?;
        client.contacts.remove(&contact.uri);
        if client.registration.call_id == request.call_id() {
            client.last_register = Some((request.cseq(), self.cx.now));
        }
        Some(id)
    }

    /// The user of a third-party REGISTER, and the SIP core's own flow.
    pub(in crate::participating) fn vouched_by_core(&self, request: &Request) -> Result<(UserIndex, Flow), Refusal> {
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
        directory.find_public_identity(&identity).zip(directory.config.sip_core).ok_or_else(unknown)
    }

    /// 7.3.2: a third-party REGISTER, by which a SIP core tells of a registration that it has authenticated. The core
    /// routes by public user identity, so each identity has one handset behind it.
    pub(in crate::participating) fn read_third_party_register(
        &self,
        request: &Request,
    ) -> Result<ThirdPartyRegister, Refusal> {
        let ((user, flow), identity) = (self.vouched_by_core(request)?, request.to_address().uri);
        self.require_enabled(user)?;
        let former = self.clients.of(user).find(|client| client.registration.flow == flow);
        let asked = request.expires().or_else(|| request.contacts().next()?.expires());
        if asked == Some(0) {
            return Ok(ThirdPartyRegister {
                gone: former.map(|client| client.id),
                granted: Duration::ZERO,
                added: None,
            });
        }
        let enclosed = enclosed_register(request)?;
        let registration = Registration::behind_core(flow, identity, enclosed.as_ref());
        let gone = former.filter(|client| registration.displaces(&client.registration)).map(|client| client.id);
        let existing = former.filter(|_| gone.is_none()).map(|client| client.id);
        // The handset refreshes at the core's pace, which this gateway cannot shorten.
        let granted = asked.map_or_else(|| self.cx.grant(None), |seconds| Duration::from_secs(seconds.into()));
        let contacts = vec![Binding::new(&Address::new(&registration.contact), self.cx.now + granted)];
        let bind = Bind { user, existing, registration, cseq: None, contacts };
        let info = enclosed.map_or_else(|| Ok(McpttInfo::default()), |inner| headers::info(&headers::parts(&inner)?));
        Ok(ThirdPartyRegister { gone, granted, added: Some((bind, info)) })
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
        let direct = || self.clients.of(user).filter(|client| !self.cx.is_sip_core(client.registration.flow));
        let find = |test: &dyn Fn(&Registration) -> bool| direct().find(|client| test(&client.registration));
        let moved = || find(&is_same).filter(|client| self.clients.may_move(client.id));
        find(&|old| old.flow == self.sip.main_flow(new.flow)).or_else(moved).map(|client| client.id)
    }

    /// Step 8: adds each of the user's contacts that the response does not have yet.
    pub(in crate::participating) fn list_bindings(
        &self,
        user: UserIndex,
        listed: &[(ClientId, &Uri)],
        mut response: Response,
    ) -> Response {
        for client in self.clients.of(user) {
            for binding in client.contacts.live(self.cx.now).filter(|it| !listed.contains(&(client.id, &it.uri))) {
                let left = binding.until.saturating_duration_since(self.cx.now).as_secs();
                response = response.with("Contact", format_args!("<{}>;expires={left}", binding.uri));
            }
        }
        response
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
            has_messaging: request.contacts().any(|contact| offers_messaging(&contact)),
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
            has_messaging: enclosed.is_some_and(|register| register.contacts().any(|it| offers_messaging(&it))),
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
pub(in crate::participating) fn enclosed_register(request: &Request) -> Result<Option<Request>, Refusal> {
    let parts = headers::parts(request)?;
    let messages = parts.parts.iter().filter(|part| part.media_type == ENCLOSED);
    Ok(messages.filter_map(|part| Request::parse(&part.content).ok()).find(|inner| inner.method() == Method::Register))
}
