//! What a MESSAGE of the MCData service holds.

use std::sync::LazyLock;

use bodies::mcdata::{self, Data, Malformed, McdataInfo, Notification, SignallingBody};
use bodies::protection::MIKEY;
use bodies::{Body, ResourceLists};
use memchr::memmem::Finder;
use sip::{Method, Request};

use super::MAX_PAYLOAD;
use crate::headers;
use crate::id::Id;
use crate::refusal::{Refusal, require};
use crate::warning::Warning;

/// What a message's signalling, its key, or the wrapping of its words may take.
const MAX_OVERHEAD: usize = 2048;
const MAX_REPORT: usize = 512;
const LONGEST_ID: usize = 256;

/// Whether a request is for MCData, by whichever sign its sender has given.
pub(crate) fn is_for_data(request: &Request) -> bool {
    let names = |name| request.header_lines(name).any(|value| value.contains("mcdata"));
    ["P-Preferred-Service", "P-Asserted-Service", "Content-Type"].into_iter().any(names)
        || request.uri().user().is_some_and(|user| user.starts_with("mcdata"))
        || has_data_xml(request.body())
}

/// Encryption leaves a document's namespace as it is.
pub(crate) fn has_data_xml(body: &[u8]) -> bool {
    static NAMESPACE: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"3gpp:ns:mcdata"));
    NAMESPACE.find(body).is_some()
}

/// An emergency alert of MCData is left to the procedure for MCPTT's, so that the officer sees it.
pub(crate) fn is_short_message(request: &Request) -> bool {
    let is_other = |parts: bodies::Parts| {
        let is_alert = || headers::info(&parts).is_ok_and(|info| info.alert_ind.is_some());
        parts.find(mcdata::SIGNALLING).is_none()
            && (parts.find(bodies::McpttInfo::CONTENT_TYPE).is_some() || is_alert())
    };
    request.method() == Method::Message && is_for_data(request) && !headers::parts(request).is_ok_and(is_other)
}

pub(super) struct Incoming {
    pub(super) info: McdataInfo,
    /// The entries of its resource list.
    pub(super) listed: Vec<Id>,
    pub(super) bodies: Bodies,
}

pub(super) enum Bodies {
    Message(Words),
    /// Each with its bytes. A server may gather several in one request (12.2.3).
    Reports(Vec<(Notification, Vec<u8>)>),
}

pub(super) struct Words {
    pub(super) signalling: Vec<u8>,
    pub(super) payload: Vec<u8>,
    pub(super) key: Option<Vec<u8>>,
}

impl Incoming {
    /// 9.2.2.4.2 step 2.
    pub(super) fn read(request: &Request) -> Result<Self, Refusal> {
        let parts = headers::parts(request)?;
        let missing = |what: &str| {
            Refusal::new(403, "TS 24.282 9.2.2.4.2", format!("the MESSAGE has no {what} body"))
                .warning(Warning::DATA_BODIES_MISSING)
        };
        let (info, list) = (parts.get::<McdataInfo>()?, parts.get::<ResourceLists>()?.unwrap_or_default());
        let named = info.iter().flat_map(|it| {
            [&it.request_uri, &it.calling_user_id, &it.calling_group_id, &it.client_id]
                .into_iter()
                .chain([&it.functional_alias_uri, &it.called_functional_alias_uri])
        });
        require(named.flatten().chain(&list.uris).all(|id| id.len() <= LONGEST_ID), || {
            Refusal::new(400, "RFC 3261 21.4.1", format!("an ID is longer than {LONGEST_ID} bytes"))
        })?;
        let (listed, mut reports) = (Id::all(&list.uris), Vec::new());
        for part in parts.parts.iter().filter(|part| part.media_type == mcdata::SIGNALLING) {
            match SignallingBody::parse(&part.content).map_err(|fault| unreadable("signalling", fault))? {
                SignallingBody::Message(_) if reports.is_empty() => {
                    let payload = parts.find(mcdata::PAYLOAD).ok_or_else(|| missing("mcdata-payload"))?.to_vec();
                    let key = parts.find(MIKEY).map(<[u8]>::to_vec);
                    let bodies = Bodies::Message(Words { signalling: part.content.clone(), payload, key });
                    return Ok(Self { info: info.ok_or_else(|| missing("mcdata-info"))?, listed, bodies });
                }
                SignallingBody::Notification(report) if part.content.len() <= MAX_REPORT => {
                    reports.push((report, part.content.clone()))
                }
                _ => return Err(Refusal::new(400, "TS 24.282 15.1.5", "a report is too long, or is beside a message")),
            }
        }
        require(!reports.is_empty(), || missing("mcdata-signalling"))?;
        Ok(Self { info: info.unwrap_or_default(), listed, bodies: Bodies::Reports(reports) })
    }
}

impl Words {
    /// 9.2.2.3.1 step 8.
    pub(super) fn require_small(&self) -> Result<(), Refusal> {
        let size = match Data::parse(&self.payload).map_err(|fault| unreadable("payload", fault))? {
            Data::Plain(payloads) => payloads.iter().map(|payload| payload.data.len()).sum(),
            _ => 0,
        };
        let others = [self.signalling.len(), self.key.as_ref().map_or(0, Vec::len)];
        let fits = size <= MAX_PAYLOAD && self.payload.len() <= MAX_PAYLOAD + MAX_OVERHEAD;
        require(fits && others.iter().all(|&size| size <= MAX_OVERHEAD), || {
            let cause = format!("a message may say at most {MAX_PAYLOAD} bytes, with {MAX_OVERHEAD} of signalling");
            Refusal::new(403, "TS 24.282 9.2.2.3.1", cause).warning(Warning::DATA_TOO_LARGE)
        })
    }
}

fn unreadable(body: &str, fault: Malformed) -> Refusal {
    let cause = format!("the mcdata-{body} body {fault}");
    match fault {
        Malformed::Encrypted => Refusal::new(403, "TS 24.282 6.6.3", cause).warning(Warning::CANNOT_DECRYPT),
        Malformed::OtherType(_) => Refusal::new(403, "TS 24.282 15.2.2", cause).warning(Warning::FUNCTION_NOT_ALLOWED),
        _ => Refusal::new(400, "TS 24.282 15.1", cause),
    }
}
