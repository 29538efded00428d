//! RFC 3261 section 12: what two peers remember of each other.

use serde::{Deserialize, Serialize};

use crate::message::{Headers, Message, syntax};
use crate::{Address, Config, Flow, Method, Request, Response, SessionId, SubscriptionId, Uri};

/// What a dialog is for. Each has one use (RFC 6665 4.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Session(SessionId),
    Notifier(SubscriptionId),
    Subscriber(SubscriptionId),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Dialog {
    pub(crate) flow: Flow,
    /// Whether we sent the request that made it.
    pub(crate) we_asked: bool,
    call_id: String,
    local: Address,
    remote: Address,
    /// Whether the peer has named its side, if only by leaving out the tag as RFC 2543 did.
    established: bool,
    target: Uri,
    routes: Vec<Address>,
    contact: String,
    pub(crate) local_cseq: u32,
    remote_cseq: Option<u32>,
}

/// RFC 4538 section 7: the Call-ID and the two tags of a Target-Dialog value.
pub(crate) fn target_dialog(value: &str) -> Option<(&str, [&str; 2])> {
    // A Call-ID may hold a lone quotation mark or angle bracket, which would hide the parameters.
    let (call_id, params) = value.split_at(value.find(';')?);
    Some((call_id.trim(), [syntax::param(params, "local-tag")?, syntax::param(params, "remote-tag")?]))
}

impl Dialog {
    /// 12.1.1: from a request that we answer with `tag`.
    pub(crate) fn answering(config: &Config, flow: Flow, request: &Request, tag: &str) -> Self {
        let remote = request.from_address();
        Self {
            flow,
            call_id: request.call_id().to_owned(),
            local: request.to_address().without_param("tag").with_param("tag", tag),
            we_asked: false,
            established: true,
            target: request.contacts().next().map_or_else(|| remote.uri.clone(), |contact| contact.uri),
            remote,
            routes: request.addresses("Record-Route").collect(),
            contact: config.default_contact(flow).to_string(),
            local_cseq: 0,
            remote_cseq: Some(request.cseq()),
        }
    }

    /// 12.1.2: our half, from a complete request that we send.
    pub(crate) fn asking(flow: Flow, request: &Request) -> Self {
        Self {
            flow,
            call_id: request.call_id().to_owned(),
            local: request.from_address(),
            remote: request.to_address(),
            we_asked: true,
            established: false,
            target: request.uri().clone(),
            routes: request.addresses("Route").collect(),
            contact: request.header("Contact").unwrap_or_default().to_owned(),
            local_cseq: request.cseq(),
            remote_cseq: None,
        }
    }

    /// 12.1.2: the peer's half. A response from another fork replaces it.
    pub(crate) fn establish(&mut self, response: &Response) {
        if self.remote.tag() != response.tag("To") {
            self.remote_cseq = None;
        }
        (self.remote, self.established) = (response.to_address(), true);
        self.routes = response.addresses("Record-Route").collect();
        self.routes.reverse();
        self.retarget(response);
    }

    /// The peer's half from its request, which may be a NOTIFY that overtook the 2xx (RFC 6665 4.4.1).
    pub(crate) fn establish_by_request(&mut self, request: &Request) {
        (self.remote, self.established) = (request.from_address(), true);
        self.routes = request.addresses("Record-Route").collect();
        self.retarget(request);
    }

    pub(crate) fn is_established(&self) -> bool {
        self.established
    }

    /// 12.2: takes the peer's new Contact. It changes the Request-URI, never the flow.
    pub(crate) fn retarget<Start>(&mut self, message: &Message<Start>) {
        if let Some(contact) = message.contacts().next() {
            self.target = contact.uri;
        }
    }

    /// Remembers the Contact of a message of ours, or gives it the remembered one.
    pub(crate) fn share_contact<Start>(&mut self, message: &mut Message<Start>) {
        match message.header("Contact") {
            Some(contact) => contact.clone_into(&mut self.contact),
            None => message.add("Contact", &self.contact),
        }
    }

    pub(crate) fn local_tag(&self) -> &str {
        self.local.tag().unwrap_or_default()
    }

    /// Whether a request that has our tag belongs here.
    pub(crate) fn matches(&self, flow: Flow, request: &Request) -> bool {
        self.is_with(flow, request.call_id(), request.tag("From"))
    }

    pub(crate) fn is_with(&self, flow: Flow, call_id: &str, remote_tag: Option<&str>) -> bool {
        self.is_reached_by(flow) && self.is_named(call_id, remote_tag)
    }

    pub(crate) fn is_named(&self, call_id: &str, remote_tag: Option<&str>) -> bool {
        call_id == self.call_id && (!self.established || self.remote.tag() == remote_tag)
    }

    /// A proxy in the route set may open a connection of its own for a request (18.1.1).
    fn is_reached_by(&self, flow: Flow) -> bool {
        let same_host = flow.transport == self.flow.transport && flow.remote.ip() == self.flow.remote.ip();
        flow == self.flow || (same_host && flow.is_reliable() && !self.routes.is_empty())
    }

    /// RFC 3891 section 3: the tags are named as the peer would find them in a request of ours. 6.1: none is `0`.
    pub(crate) fn replaces(&self) -> String {
        format!("{};to-tag={};from-tag={}", self.call_id, self.remote.tag().unwrap_or("0"), self.local_tag())
    }

    /// 12.2.2: notes a request's sequence number, unless it is out of order.
    pub(crate) fn advance(&mut self, cseq: u32) -> bool {
        let in_order = self.remote_cseq.is_none_or(|last| cseq > last);
        if in_order {
            self.remote_cseq = Some(cseq);
        }
        in_order
    }

    /// 12.2.1.1: makes `request` the next one of this dialog. An ACK repeats the last sequence number.
    pub(crate) fn address(&mut self, mut request: Request) -> Request {
        let method = request.method();
        if method != Method::Ack {
            self.local_cseq = self.local_cseq.saturating_add(1);
        }
        let mut routes = self.routes.clone();
        request.start.uri = self.target.clone();
        if routes.first().is_some_and(|first| first.uri.param("lr").is_none()) {
            routes.push(Address::new(&self.target));
            request.start.uri = routes.remove(0).uri;
        }
        request.remove("Route");
        request.put_first(
            routes
                .iter()
                .fold(Headers::starting(()), |headers, route| headers.with("Route", route))
                .with("From", &self.local)
                .with("To", &self.remote)
                .with("Call-ID", &self.call_id)
                .with("CSeq", format_args!("{} {method}", self.local_cseq)),
        );
        if matches!(method, Method::Invite | Method::Update | Method::Subscribe | Method::Notify | Method::Refer) {
            self.share_contact(&mut request);
        }
        request
    }
}
