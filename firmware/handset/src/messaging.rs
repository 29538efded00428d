//! Short messages and their reports (TS 24.282 9.2.2.2, 12.2.1). The handset's affiliations for calls serve for them.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Instant, SystemTime};

use bodies::mcdata::{self, Data, Disposition, McdataInfo, Payload, RequestType};
use bodies::mcdata::{Signalling, SignallingBody, Uuid, Wanted};
use bodies::{Builder, Parts, ResourceLists};
use rand_chacha::rand_core::Rng;
use sip::{Method, Request, RequestId, Response};

use crate::Refusal;
use crate::context::Context;
use crate::security::seconds;

pub(crate) const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds";
/// Of events that no one has taken, and of messages that are remembered. Beyond it the oldest goes.
const MOST_KEPT: usize = 256;

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Addressee<'a> {
    User(&'a str),
    Group(&'a str),
}

/// Text in an event is the network's: escape it before it reaches a terminal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MessageEvent {
    /// `payloads` is empty if they are under a key that the handset lacks.
    Received {
        id: Uuid,
        from: String,
        group: Option<String>,
        payloads: Vec<Payload>,
    },
    /// The gateway has stored a message of this handset's.
    Accepted(Uuid),
    Refused(Uuid, Refusal),
    Reported {
        id: Uuid,
        by: String,
        disposition: Disposition,
    },
}

struct Received {
    signalling: Signalling,
    from: String,
    group: Option<String>,
    is_read: bool,
}

pub(crate) struct Messaging {
    /// An instant and its date.
    epoch: (Instant, SystemTime),
    unanswered: BTreeMap<RequestId, Uuid>,
    received: VecDeque<Received>,
    pub(crate) events: VecDeque<MessageEvent>,
}

impl Messaging {
    pub(crate) fn new(now: Instant, date: SystemTime) -> Self {
        Self { epoch: (now, date), unanswered: BTreeMap::new(), received: VecDeque::new(), events: VecDeque::new() }
    }

    /// 9.2.2.2.1. With security on, a group's message goes under the group's key, and one to a user is not sent.
    pub(crate) fn send(&mut self, cx: &mut Context, now: Instant, to: Addressee, payload: &Payload) -> Uuid {
        let [conversation, id] = [(); 2].map(|()| {
            let mut bytes = [0; 16];
            cx.random.fill_bytes(&mut bytes);
            Uuid::from_random(bytes)
        });
        let mut signalling = Signalling::new(self.date(now), conversation, id);
        signalling.wanted = Some(Wanted::DeliveryAndRead);
        let words = match (&cx.security, to) {
            (None, _) => Some(payload.to_message()),
            (Some(security), Addressee::Group(group)) => (security.groups.for_talking(group, security.date(now)))
                .and_then(|key| key.seal_message(&payload.to_message(), signalling.date).ok()),
            (Some(_), Addressee::User(_)) => None,
        };
        let Some(words) = words else {
            push(&mut self.events, MessageEvent::Refused(id, Refusal::local(488, "it has no key for the message")));
            return id;
        };
        let mut info = McdataInfo::default();
        info.client_id = Some(cx.client_id.clone());
        let parts = match to {
            Addressee::User(user) => {
                info.request_type = Some(RequestType::OneToOne);
                with_recipient(&info, user)
            }
            Addressee::Group(group) => {
                (info.request_type, info.request_uri) = (Some(RequestType::Group), Some(group.to_owned()));
                Builder::new().with(&info)
            }
        };
        let parts = parts.with_bytes(mcdata::SIGNALLING, signalling.to_bytes()).with_bytes(mcdata::PAYLOAD, words);
        self.unanswered.insert(post(cx, now, parts), id);
        id
    }

    pub(crate) fn handle_response(&mut self, request: RequestId, response: &Response) {
        let Some(id) = self.unanswered.remove(&request) else { return };
        let refused = (!response.is_success()).then(|| MessageEvent::Refused(id, Refusal::of(response)));
        push(&mut self.events, refused.unwrap_or(MessageEvent::Accepted(id)));
    }

    /// 9.2.2.2.2 and 12.2.1.2. `None` if the request is about something else.
    pub(crate) fn take(&mut self, cx: &mut Context, now: Instant, request: &Request) -> Option<Response> {
        let parts = Parts::parse(request.content_type(), request.body()).ok()?;
        let body = SignallingBody::parse(parts.find(mcdata::SIGNALLING)?);
        let info = parts.get::<McdataInfo>().ok().flatten().unwrap_or_default();
        let (from, group) = (info.calling_user_id.unwrap_or_default(), info.calling_group_id);
        match (body, parts.find(mcdata::PAYLOAD)) {
            (Ok(SignallingBody::Notification(report)), _) => {
                let (id, by) = (report.message, report.sender.unwrap_or(from));
                push(&mut self.events, MessageEvent::Reported { id, by, disposition: report.disposition });
            }
            (Ok(SignallingBody::Message(signalling)), Some(words)) => {
                let id = signalling.message;
                if self.received.iter().any(|it| it.signalling.message == id && it.from == from) {
                    return Some(Response::new(200));
                }
                let opened = cx.security.as_ref().and_then(|security| security.groups.open_message(words));
                let payloads = match Data::parse(opened.as_deref().unwrap_or(words)) {
                    Ok(Data::Plain(payloads)) => payloads,
                    Ok(_) => Vec::new(),
                    Err(_) => return Some(Response::new(400)),
                };
                let received = Received { signalling, from: from.clone(), group: group.clone(), is_read: false };
                if matches!(received.signalling.wanted, Some(Wanted::Delivery | Wanted::DeliveryAndRead)) {
                    received.report(cx, now, Disposition::Delivered, self.date(now));
                }
                push(&mut self.received, received);
                push(&mut self.events, MessageEvent::Received { id, from, group, payloads });
            }
            _ => return Some(Response::new(400)),
        }
        Some(Response::new(200))
    }

    pub(crate) fn mark_read(&mut self, cx: &mut Context, now: Instant, id: Uuid) {
        let date = self.date(now);
        for received in self.received.iter_mut().filter(|it| it.signalling.message == id && !it.is_read) {
            received.is_read = true;
            if matches!(received.signalling.wanted, Some(Wanted::Read | Wanted::DeliveryAndRead)) {
                received.report(cx, now, Disposition::Read, date);
            }
        }
    }

    fn date(&self, now: Instant) -> u64 {
        seconds(self.epoch.1 + now.saturating_duration_since(self.epoch.0))
    }
}

impl Received {
    /// 12.2.1.1.
    fn report(&self, cx: &mut Context, now: Instant, disposition: Disposition, date: u64) {
        let mut info = McdataInfo::default();
        info.calling_group_id = self.group.clone();
        let report = self.signalling.report(disposition, date).to_bytes();
        post(cx, now, with_recipient(&info, &self.from).with_bytes(mcdata::SIGNALLING, report));
    }
}

fn with_recipient(info: &McdataInfo, user: &str) -> Builder {
    Builder::new().with(info).with_part(ResourceLists { uris: vec![user.to_owned()] }.to_recipient_list())
}

/// 6.2.4.1.
fn post(cx: &mut Context, now: Instant, parts: Builder) -> RequestId {
    let request = (cx.request_to(Method::Message, cx.home_uri("mcdata@")).without("P-Preferred-Service"))
        .with("P-Preferred-Service", ICSI)
        .with("Accept-Contact", "*;+g.3gpp.mcdata.sds;require;explicit")
        .with("Accept-Contact", format_args!("*;+g.3gpp.icsi-ref=\"{}\";require;explicit", ICSI.replace(':', "%3A")));
    let request = cx.with_parts(request, parts);
    cx.sip.request(now, cx.flow(), request)
}

fn push<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MOST_KEPT {
        queue.pop_front();
    }
    queue.push_back(item);
}
