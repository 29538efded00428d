//! Requests and XML, written out as text.

use bodies::{Body, McpttInfo, Parts, Sdp};
use sip::{Message, Method, Request, Uri};

use super::DOMAIN;

const BOUNDARY: &str = "part-boundary";
pub(super) const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";
pub(super) const SDP: &str = "application/sdp";

/// An element of mcptt-info that holds a URI.
pub fn uri(name: &str, value: &str) -> String {
    format!(r#"<{name} type="Normal"><mcpttURI>{value}</mcpttURI></{name}>"#)
}

/// An element of mcptt-info that holds a string.
pub fn text(name: &str, value: &str) -> String {
    format!(r#"<{name} type="Normal"><mcpttString>{value}</mcpttString></{name}>"#)
}

/// An element of mcptt-info that holds a Boolean.
pub fn flag(name: &str, value: bool) -> String {
    format!(r#"<{name} type="Normal"><mcpttBoolean>{value}</mcpttBoolean></{name}>"#)
}

pub(super) fn body_of<T: Body, Start>(message: &Message<Start>) -> Option<T> {
    Parts::parse(message.content_type(), message.body()).and_then(|parts| parts.get()).expect("the body is sound")
}

/// The mcptt-info of a message from the gateway.
pub fn info_of<Start>(message: &Message<Start>) -> McpttInfo {
    body_of(message).expect("the message has no mcptt-info")
}

pub fn sdp_of<Start>(message: &Message<Start>) -> Sdp {
    body_of(message).expect("the message has no SDP")
}

/// A request, less what its handset or its dialog adds.
#[derive(Clone, Debug)]
pub struct Draft {
    pub(super) method: &'static str,
    pub(super) uri: String,
    pub(super) headers: Vec<(String, String)>,
    parts: Vec<(String, String)>,
    /// The children of `<mcptt-Params>`.
    info: Option<String>,
    /// The children of its `<anyExt>`.
    extensions: String,
}

impl Draft {
    /// A request to the gateway's service identity.
    pub fn new(method: &'static str) -> Self {
        Self {
            method,
            uri: format!("sip:mcptt@{DOMAIN}"),
            headers: Vec::new(),
            parts: Vec::new(),
            info: None,
            extensions: String::new(),
        }
    }

    /// The same, with the MCPTT service and both of its feature tags (10.1.1.2.1.1 steps 5 to 7).
    pub fn mcptt(method: &'static str) -> Self {
        let icsi = r#"*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit"#;
        let draft = Self::new(method).header("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt");
        draft.header("Accept-Contact", format!("*;+g.3gpp.mcptt;require;explicit, {icsi}"))
    }

    pub fn to(self, uri: &str) -> Self {
        Self { uri: uri.to_owned(), ..self }
    }

    /// Sets a header, in place of any that the draft or its handset would give.
    pub fn header(self, name: &str, value: impl ToString) -> Self {
        let mut draft = self.without(name);
        draft.headers.push((name.to_owned(), value.to_string()));
        draft
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|(present, _)| present != name);
        self
    }

    /// Sets the part of this type.
    pub fn part(mut self, media_type: &str, content: impl ToString) -> Self {
        self.parts.retain(|(present, _)| present != media_type);
        self.parts.push((media_type.to_owned(), content.to_string()));
        self
    }

    pub fn sdp(self, description: impl ToString) -> Self {
        self.part(SDP, description)
    }

    /// Adds XML to `<mcptt-Params>`.
    pub fn info(mut self, elements: impl AsRef<str>) -> Self {
        self.info.get_or_insert_default().push_str(elements.as_ref());
        self
    }

    /// Adds an element to `<anyExt>`.
    pub fn extension(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.extensions += &format!("<{name}>{value}</{name}>");
        self.info("")
    }

    /// Adds a resource list.
    pub fn recipients(self, uris: &[&str]) -> Self {
        let entries: String = uris.iter().map(|uri| format!(r#"<entry uri="{uri}"/>"#)).collect();
        let list = format!(
            r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>{entries}</list></resource-lists>"#
        );
        self.part("application/resource-lists+xml", list)
    }

    /// Declares an emergency, as a handset does.
    pub fn emergency(self, alert: bool) -> Self {
        self.info(flag("emergency-ind", true) + &flag("alert-ind", alert)).header("Resource-Priority", "mcpttp.15")
    }

    pub fn imminent_peril(self) -> Self {
        self.info(flag("imminentperil-ind", true)).header("Resource-Priority", "mcpttp.14")
    }

    /// The same, for a `sip::Endpoint` to complete.
    pub(super) fn into_request(self) -> Request {
        let method = Method::all().find(|method| method.as_str() == self.method).expect("the method is known");
        self.fill(Request::new(method, Uri::parse(&self.uri).expect("the draft's URI is sound")))
    }

    /// Adds the draft's headers and body to a request.
    pub(super) fn fill(&self, request: Request) -> Request {
        let tail = self.tail();
        let (headers, body) = tail.split_once("\r\n\r\n").expect("the headers end");
        let fields = headers.lines().filter_map(|line| line.split_once(": "));
        fields.fold(request, |request, (name, value)| match name {
            "Content-Length" => request,
            "Content-Type" => request.with_body(value, body),
            _ => request.with(name, value),
        })
    }

    /// The message's end: its own headers, and its body.
    pub(super) fn tail(&self) -> String {
        let info = self.info.as_ref().map(|elements| {
            let elements = match &*self.extensions {
                "" => elements.clone(),
                more => format!("{elements}<anyExt>{more}</anyExt>"),
            };
            let xml = format!(
                r#"<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>"#
            );
            (INFO.to_owned(), xml)
        });
        let parts: Vec<_> = self.parts.iter().cloned().chain(info).collect();
        let (content_type, body) = match &parts[..] {
            [] => (String::new(), String::new()),
            [(media_type, content)] => (format!("Content-Type: {media_type}\r\n"), content.clone()),
            _ => {
                let part = |(media_type, content): &(String, String)| {
                    format!("--{BOUNDARY}\r\nContent-Type: {media_type}\r\n\r\n{content}\r\n")
                };
                let body = parts.iter().map(part).collect::<String>() + "--" + BOUNDARY + "--\r\n";
                (format!("Content-Type: multipart/mixed;boundary={BOUNDARY}\r\n"), body)
            }
        };
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        format!("{headers}{content_type}Content-Length: {}\r\n\r\n{body}", body.len())
    }
}
