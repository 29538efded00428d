//! What every request passes on its way to a route, and every answer on its way back.

use std::time::Instant;

use axum::{
    body::{Body, Bytes, HttpBody, to_bytes},
    http::{HeaderValue, Method, Request, StatusCode, Uri, header, request::Parts, uri::Authority},
    response::{IntoResponse, Response},
};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::{
    sync::{OwnedSemaphorePermit, SemaphorePermit},
    time::timeout,
};
use tower_service::Service;

use super::{
    Client, Connection, Origin,
    limits::{BODY_BYTES, PUT_BYTES, SMALL_BYTES},
};
use crate::counters::Limit;

/// Each is added unless the route has set it. There is no `form-action`, which browsers also apply to the redirect that
/// ends a sign-in, and no HSTS, which would bind the agency's name on other ports.
const DEFAULT_HEADERS: [(&str, &str); 5] = [
    ("cache-control", "no-store"),
    (
        "content-security-policy",
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

pub(crate) const EVENT_STREAM: &str = "text/event-stream";

/// A status with its cause in plain text.
pub(crate) fn refusal(status: StatusCode, cause: &str) -> Response {
    (status, format!("{cause}\n")).into_response()
}

type Room<'a> = Option<[Option<SemaphorePermit<'a>>; 2]>;

/// A large answer, which keeps its room until the last of it is sent.
struct Held {
    bytes: Bytes,
    _room: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Connection {
    pub(super) async fn respond(&self, request: Request<Incoming>) -> Response {
        let mut response = self.answer(request).await.unwrap_or_else(|mut refusal| {
            // Its body may be unread.
            refusal.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            *refusal
        });
        for (name, value) in DEFAULT_HEADERS {
            response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
        }
        let class = usize::from(response.status().as_u16() / 100);
        self.counters().responses.get(class - 1).inspect(|count| count.add());
        response
    }

    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Box<Response>> {
        let limits = self.limits();
        if !self.place.begin_request(Instant::now()) {
            let cause = format!("one address may make {} requests a second", limits.request_rate.each_second);
            let mut refusal = self.past(Limit::RequestRate, StatusCode::TOO_MANY_REQUESTS, &cause);
            refusal.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
            return Err(refusal);
        }
        let (mut head, body) = request.into_parts();
        let origin = self.origin_of(&mut head)?;
        head.extensions.insert(Client { address: self.from, origin });
        let most = if head.method == Method::PUT { PUT_BYTES } else { BODY_BYTES };
        let (body, _room) = timeout(limits.body_time, self.read(body, most)).await.map_err(|_| {
            let cause = format!("a request's body must arrive within {:?}", limits.body_time);
            self.past(Limit::BodyTime, StatusCode::REQUEST_TIMEOUT, &cause)
        })??;
        timeout(limits.answer_time, self.route(Request::from_parts(head, Body::from(body)))).await.map_err(|_| {
            let cause = format!("the gateway had no answer within {:?}", limits.answer_time);
            self.past(Limit::AnswerTime, StatusCode::SERVICE_UNAVAILABLE, &cause)
        })
    }

    fn past(&self, limit: Limit, status: StatusCode, cause: &str) -> Box<Response> {
        self.counters().of(limit).add();
        Box::new(refusal(status, cause))
    }

    /// An app that has the gateway as its proxy sends a whole URL (TS 24.482 A.2.1.2). Routes see only its path.
    fn origin_of(&self, head: &mut Parts) -> Result<String, Box<Response>> {
        let in_header = || Authority::try_from(head.headers.get(header::HOST)?.as_bytes()).ok();
        let named = head.uri.authority().cloned();
        let is_for_proxy = named.is_some();
        let origin = (self.service.origin)(named.or_else(in_header).as_ref().map(Authority::host));
        head.uri = head.uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
        match origin {
            _ if head.method == Method::CONNECT => {
                Err(Box::new(refusal(StatusCode::NOT_IMPLEMENTED, "this gateway opens no tunnels")))
            }
            Origin::Other(_) if is_for_proxy => {
                Err(Box::new(refusal(StatusCode::MISDIRECTED_REQUEST, "this gateway is a proxy for no other host")))
            }
            Origin::Own(origin) | Origin::Other(origin) => Ok(origin),
        }
    }

    async fn read(&self, mut body: Incoming, most: usize) -> Result<(Vec<u8>, Room<'_>), Box<Response>> {
        let (mut bytes, mut room) = (Vec::new(), None);
        loop {
            let least = body.size_hint().lower().saturating_add(bytes.len() as u64);
            if least > most as u64 {
                let cause = format!("this request's body may have {} KiB", most >> 10);
                return Err(self.past(Limit::BodySize, StatusCode::PAYLOAD_TOO_LARGE, &cause));
            }
            if least > SMALL_BYTES as u64 && room.is_none() {
                let own = self.place.turns.large_bodies.acquire().await.ok();
                room = Some([own, self.place.admission.large_bodies.acquire().await.ok()]);
            }
            match body.frame().await {
                Some(Ok(frame)) => bytes.extend_from_slice(frame.data_ref().map_or(&[][..], Bytes::as_ref)),
                Some(Err(_)) => return Err(Box::new(refusal(StatusCode::BAD_REQUEST, "the body is malformed"))),
                None => return Ok((bytes, room)),
            }
        }
    }

    fn keep_open(&self, mut response: Response, is_stream: bool) -> Response {
        if !self.place.make_lasting() {
            let cause = format!("the gateway serves {} streams and sockets", self.limits().lasting_connections);
            return *self.past(Limit::Connections, StatusCode::SERVICE_UNAVAILABLE, &cause);
        }
        if is_stream {
            // Its place is good for nothing else.
            response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    async fn route(&self, request: Request<Body>) -> Response {
        let _turn = self.place.turns.requests.acquire().await;
        let Ok(response) = self.service.router.clone().call(request).await;
        let is_stream = response.headers().get(header::CONTENT_TYPE).is_some_and(|it| it == EVENT_STREAM);
        if is_stream || response.status() == StatusCode::SWITCHING_PROTOCOLS {
            return self.keep_open(response, is_stream);
        }
        if response.body().size_hint().exact().is_none_or(|length| length <= SMALL_BYTES as u64) {
            return response;
        }
        let (head, body) = response.into_parts();
        let Ok(bytes) = to_bytes(body, usize::MAX).await else {
            return refusal(StatusCode::INTERNAL_SERVER_ERROR, "the answer could not be made");
        };
        let room = self.place.turns.large_answers.clone().acquire_owned().await.ok();
        Response::from_parts(head, Bytes::from_owner(Held { bytes, _room: room }).into())
    }
}
