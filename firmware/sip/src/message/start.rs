//! The first line of a request or a response.

use std::fmt;

use super::{Uri, reason};

/// The methods that the endpoint knows. It answers any other with 501.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Method {
    Ack,
    Bye,
    Cancel,
    Info,
    Invite,
    Message,
    Notify,
    Options,
    Prack,
    Publish,
    Refer,
    Register,
    Subscribe,
    Update,
}

/// In the order of the variants.
const NAMES: [(Method, &str); 14] = [
    (Method::Ack, "ACK"),
    (Method::Bye, "BYE"),
    (Method::Cancel, "CANCEL"),
    (Method::Info, "INFO"),
    (Method::Invite, "INVITE"),
    (Method::Message, "MESSAGE"),
    (Method::Notify, "NOTIFY"),
    (Method::Options, "OPTIONS"),
    (Method::Prack, "PRACK"),
    (Method::Publish, "PUBLISH"),
    (Method::Refer, "REFER"),
    (Method::Register, "REGISTER"),
    (Method::Subscribe, "SUBSCRIBE"),
    (Method::Update, "UPDATE"),
];

impl Method {
    pub fn all() -> impl Iterator<Item = Self> {
        NAMES.into_iter().map(|(method, _)| method)
    }

    pub fn as_str(self) -> &'static str {
        NAMES[self as usize].1
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::all().find(|method| method.as_str() == name)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// What makes a [`Message`](super::Message) a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestLine {
    pub(crate) method: Method,
    pub(crate) uri: Uri,
}

impl fmt::Display for RequestLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        [self.method.as_str(), " ", self.uri.as_str(), " SIP/2.0"].into_iter().try_for_each(|piece| f.write_str(piece))
    }
}

/// What makes a [`Message`](super::Message) a response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatusLine {
    pub(crate) status: u16,
    pub(crate) reason: String,
}

impl StatusLine {
    /// With the registered reason phrase. A number that is no status becomes 500.
    pub(crate) fn new(status: u16) -> Self {
        let status = if (100..700).contains(&status) { status } else { 500 };
        Self { status, reason: reason::phrase(status).to_owned() }
    }
}

impl fmt::Display for StatusLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SIP/2.0 {} {}", self.status, self.reason)
    }
}
