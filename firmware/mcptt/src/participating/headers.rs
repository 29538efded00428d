//! The header fields and bodies that MCPTT adds to SIP.

use bodies::{Builder, McpttInfo, Parts};
use sip::{Flow, Message, Method, Request, Response, Transport, Uri};

use crate::boundary::{Content, Features};
use crate::config::User;
use crate::context::Context;
use crate::directory::Directory;
use crate::refusal::Refusal;
use crate::warning::Warning;

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// The public user identities that a request claims, the preferred one first. P-Asserted-Identity is not among them:
/// a handset cannot vouch for itself.
pub(super) fn claimed_identities(request: &Request) -> impl Iterator<Item = Uri> {
    request.addresses("P-Preferred-Identity").chain([request.from_address()]).map(|address| address.uri)
}

pub(super) fn event(request: &Request) -> String {
    sip::without_params(request.header("Event").unwrap_or_default()).to_ascii_lowercase()
}

pub(super) fn bad_event(clause: &'static str) -> Refusal {
    Refusal::new(489, clause, "the event package is not served")
}

pub(super) fn features(request: &Request) -> Features {
    let values = |name| request.header_values("Accept-Contact").filter_map(move |value| sip::param(value, name));
    let names_mcptt =
        |list: &str| list.to_ascii_lowercase().replace("%3a", ":").split(',').any(|icsi| icsi.trim() == ICSI);
    Features { mcptt: values(MCPTT_TAG).next().is_some(), icsi: values("+g.3gpp.icsi-ref").any(names_mcptt) }
}

pub(super) fn resource_priority(request: &Request) -> Option<String> {
    let values: Vec<_> = request.header_values("Resource-Priority").collect();
    (!values.is_empty()).then(|| values.join(", "))
}

/// 7.3.1A, 6.6.3.4.1: the parts of a body, unless it is signed.
pub(super) fn parts<Start>(message: &Message<Start>) -> Result<Parts, Refusal> {
    let parts = Parts::parse(message.content_type(), message.body())?;
    if parts.is_signed() { Err(bodies::Error::Signed.into()) } else { Ok(parts) }
}

pub(super) fn info(parts: &Parts) -> Result<McpttInfo, Refusal> {
    Ok(parts.get()?.unwrap_or_default())
}

pub(super) fn with_parts<Start>(message: Message<Start>, parts: Builder) -> Message<Start> {
    let (content_type, body) = parts.build();
    message.with_body(content_type, body)
}

/// 6.3.2.2.9: adds what the controlling function sent to a request for a handset, after `parts`.
pub(super) fn with_content(mut request: Request, parts: Builder, content: &Content) -> Request {
    let mut parts = parts.with(&content.info);
    if let Some(report) = &content.location {
        parts = parts.with_bytes(<bodies::LocationInfo as bodies::Body>::CONTENT_TYPE, report.clone());
    }
    if let Some(value) = &content.resource_priority {
        request = request.with("Resource-Priority", value);
    }
    with_parts(request, parts)
}

pub(super) fn asserted<Start>(directory: &Directory, message: Message<Start>) -> Message<Start> {
    message.with("P-Asserted-Identity", format_args!("<{}>", directory.own_identity()))
}

/// 6.3.2.2.3, 6.3.2.2.11: a request to a handset outside any dialog. It goes to the registered contact, as it would
/// from a SIP core, and To keeps the public user identity.
pub(super) fn to_handset(directory: &Directory, method: Method, user: &User, contact: &Uri) -> Request {
    let request = Request::new(method, contact)
        .with("From", format_args!("<{}>", directory.own_identity()))
        .with("To", format_args!("<{}>", user.sip))
        .with("P-Called-Party-ID", format_args!("<{}>", user.sip))
        .with("P-Asserted-Service", ICSI)
        .with("Accept-Contact", format_args!("*;{MCPTT_TAG};require;explicit"))
        .with("Accept-Contact", format_args!("*;{ICSI_TAG};require;explicit"));
    asserted(directory, request)
}

/// 6.3.2.1.5 and 6.3.2.2.3: what marks a message as coming from the focus of `session`.
pub(super) fn as_focus<Start>(cx: &Context, flow: Flow, session: &str, message: Message<Start>) -> Message<Start> {
    let transport = if flow.transport == Transport::Tcp { ";transport=tcp" } else { "" };
    message
        .with("Contact", format_args!("<{}{transport}>;{MCPTT_TAG};{ICSI_TAG};isfocus", cx.session_uri(session)))
        .with("Supported", "tdialog, norefersub")
}

/// D.3: the receiver may end this ambient listening call.
pub(super) fn with_ambient_release<Start>(message: Message<Start>) -> Message<Start> {
    message.with("Feature-Caps", "*;+g.3gpp.mcptt.ambient-listening-call-release")
}

pub(super) fn with_service(request: Request) -> Request {
    request.with("P-Preferred-Service", ICSI)
}

pub(super) fn with_warning(directory: &Directory, response: Response, warning: Warning) -> Response {
    response.with_warning(&directory.config.domain, &warning.text(""))
}

pub(super) fn refusal(directory: &Directory, refusal: &Refusal) -> Response {
    let text = crate::journal::shortened(&refusal.warning_text());
    let mut response = Response::new(refusal.status).with_warning(&directory.config.domain, &text);
    if let Some((name, value)) = refusal.header.as_deref() {
        response = response.with(name, value);
    }
    match &refusal.info {
        Some(info) => with_parts(response, Builder::new().with(&**info)),
        None => response,
    }
}

/// A handset's failure response, as it can be passed to another user.
pub(super) fn handset_refusal(response: &Response, clause: &'static str) -> Refusal {
    let status = response.status();
    if response.is_local() {
        return Refusal::new(480, clause, "the handset cannot be reached");
    }
    // Any other status would have the caller redirect, authenticate or mend a request that is not at fault.
    let relayed = if matches!(status, 403 | 404 | 486 | 488 | 600 | 603 | 606) { status } else { 480 };
    let warning = handset_warning(response);
    Refusal { warning, ..Refusal::new(relayed, clause, format!("the handset answered {status}")) }
}

/// The same for an INVITE, with what its mcptt-info says of the call. Nothing that names a user is passed on.
pub(super) fn invitation_refusal(response: &Response, clause: &'static str) -> Refusal {
    let McpttInfo { emergency_ind, alert_ind, release_reason, .. } =
        parts(response).and_then(|parts| info(&parts)).unwrap_or_default();
    let info = McpttInfo { emergency_ind, alert_ind, release_reason, ..McpttInfo::default() };
    Refusal { info: (info != McpttInfo::default()).then(|| Box::new(info)), ..handset_refusal(response, clause) }
}

/// Code 100 is left out, since its text is the handset's own.
pub(super) fn handset_warning(response: &Response) -> Option<Warning> {
    response.header_lines("Warning").find_map(Warning::parse).filter(|warning| warning.code() != 100)
}
