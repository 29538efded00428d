//! The header fields and bodies that MCPTT adds to SIP.

use bodies::{Body, Builder, ConferenceInfo, McpttInfo, Parts, ResourceLists, Sdp};
use sip::{Flow, Message, Method, Request, Response, Transport, Uri};

use crate::boundary::{Acceptance, Commencement, Content, Features, Notice};
use crate::config::{AnswerMode, User};
use crate::context::{Context, session_uri};
use crate::directory::Directory;
use crate::names::Reader;
use crate::priority::{claims_priority, may_claim_priority};
use crate::refusal::Refusal;
use crate::warning::Warning;

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
/// The Content-ID of the list that P-Refused-URI-List points to.
pub(crate) const MEMBERS_ID: &str = "members@talkgate.invalid";
/// A longer one might not fit in a SIP message, and is better sent without its names.
const LONGEST_NAMED_ROSTER: usize = 56 << 10;
const MCPTT_TAG: &str = "+g.3gpp.mcptt";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

/// The public user identities that a request claims, the preferred one first. P-Asserted-Identity is not among them:
/// a handset cannot vouch for itself.
pub(crate) fn claimed_identities(request: &Request) -> impl Iterator<Item = Uri> {
    request.addresses("P-Preferred-Identity").chain([request.from_address()]).map(|address| address.uri)
}

pub(crate) fn event(request: &Request) -> String {
    sip::without_params(request.header("Event").unwrap_or_default()).to_ascii_lowercase()
}

pub(crate) fn bad_event(clause: &'static str) -> Refusal {
    Refusal::new(489, clause, "the event package is not served")
}

pub(crate) fn features(request: &Request) -> Features {
    let values = |name| request.header_values("Accept-Contact").filter_map(move |value| sip::param(value, name));
    let names_mcptt =
        |list: &str| list.to_ascii_lowercase().replace("%3a", ":").split(',').any(|icsi| icsi.trim() == ICSI);
    Features { mcptt: values(MCPTT_TAG).next().is_some(), icsi: values("+g.3gpp.icsi-ref").any(names_mcptt) }
}

pub(crate) fn resource_priority(request: &Request) -> Option<String> {
    let values: Vec<_> = request.header_values("Resource-Priority").collect();
    (!values.is_empty()).then(|| values.join(", "))
}

/// 7.3.1A, 6.6.3.4.1: the parts of a body, unless it is signed.
pub(crate) fn parts<Start>(message: &Message<Start>) -> Result<Parts, Refusal> {
    let parts = Parts::parse(message.content_type(), message.body())?;
    if parts.is_signed() { Err(bodies::Error::Signed.into()) } else { Ok(parts) }
}

/// An MCData client says in a body of its own who and what it is.
pub(crate) fn info(parts: &Parts) -> Result<McpttInfo, Refusal> {
    match parts.get()? {
        Some(info) => Ok(info),
        None => Ok(parts.get::<bodies::mcdata::McdataInfo>()?.map(McpttInfo::from).unwrap_or_default()),
    }
}

/// Whether a request says that it is a priority call or an alert.
pub(crate) fn calls_for_help(request: &Request) -> bool {
    let body = request.body();
    // A REFER has its mcptt-info escaped in a URI, so the name of an indication must do.
    if request.method() == Method::Refer {
        return may_claim_priority(body);
    }
    let may_claim = may_claim_priority(body) || memchr::memmem::find(body, b"alert-ind").is_some();
    may_claim
        && parts(request)
            .and_then(|parts| info(&parts))
            .is_ok_and(|info| claims_priority(&info) || info.alert_ind == Some(true))
}

pub(crate) fn with_parts<Start>(message: Message<Start>, parts: Builder) -> Message<Start> {
    let (content_type, body) = parts.build();
    message.with_body(content_type, body)
}

/// 6.3.2.2.9: adds what the controlling function sent to a request for a handset, after `parts`.
pub(crate) fn with_content(mut request: Request, parts: Builder, content: &Content) -> Request {
    let mut parts = parts.with(&content.info);
    if let Some(report) = &content.location {
        parts = parts.with_bytes(bodies::LocationInfo::CONTENT_TYPE, report.clone());
    }
    if let Some(regroup) = &content.regroup {
        parts = parts.with(&**regroup);
    }
    if !content.listed.is_empty() {
        parts = parts.with_part(ResourceLists { uris: content.listed.clone() }.to_recipient_list());
    }
    if let Some(value) = &content.resource_priority {
        request = request.with("Resource-Priority", value);
    }
    with_parts(request, parts)
}

pub(crate) fn asserted<Start>(directory: &Directory, message: Message<Start>) -> Message<Start> {
    message.with("P-Asserted-Identity", format_args!("<{}>", directory.own_identity()))
}

/// 6.3.2.2.3, 6.3.2.2.11: a request to a handset outside any dialog. It goes to the registered contact, as it would
/// from a SIP core, and To keeps the public user identity.
pub(crate) fn to_handset(directory: &Directory, method: Method, user: &User, contact: &Uri) -> Request {
    for_service(method, contact, &directory.own_identity(), &user.sip)
        .with("P-Called-Party-ID", format_args!("<{}>", user.sip))
}

/// A request outside any dialog that asserts the identity `from` and the MCPTT service.
pub(crate) fn for_service(method: Method, target: &Uri, from: &str, to: &str) -> Request {
    Request::new(method, target)
        .with("From", format_args!("<{from}>"))
        .with("To", format_args!("<{to}>"))
        .with("P-Asserted-Identity", format_args!("<{from}>"))
        .with("P-Asserted-Service", ICSI)
        .with("Accept-Contact", format_args!("*;{MCPTT_TAG};require;explicit"))
        .with("Accept-Contact", format_args!("*;{ICSI_TAG};require;explicit"))
}

/// 6.3.2.1.5 and 6.3.2.2.3: what marks a message as coming from the focus of `session`.
pub(crate) fn as_focus<Start>(cx: &Context, flow: Flow, session: &str, message: Message<Start>) -> Message<Start> {
    with_contact(cx, flow, session, true, message)
}

pub(crate) fn with_contact<Start>(
    cx: &Context,
    flow: Flow,
    session: &str,
    is_focus: bool,
    message: Message<Start>,
) -> Message<Start> {
    let transport = match flow.transport {
        Transport::Udp => "",
        Transport::Tcp => ";transport=tcp",
        Transport::Tls => ";transport=tls",
    };
    let mut address = cx.directory.config.address_toward(flow.remote.ip());
    if flow.transport == Transport::Tls {
        address.set_port(cx.directory.config.tls_port);
    }
    let focus = if is_focus { ";isfocus" } else { "" };
    message
        .with("Contact", format_args!("<{}{transport}>;{MCPTT_TAG};{ICSI_TAG}{focus}", session_uri(session, address)))
        .with("Supported", "tdialog, norefersub")
}

/// D.3: the receiver may end this ambient listening call.
pub(crate) fn with_ambient_release<Start>(message: Message<Start>) -> Message<Start> {
    message.with("Feature-Caps", "*;+g.3gpp.mcptt.ambient-listening-call-release")
}

pub(crate) fn with_service(request: Request) -> Request {
    request.with("P-Preferred-Service", ICSI)
}

pub(crate) fn with_warning(directory: &Directory, response: Response, warning: Warning) -> Response {
    response.with_warning(&directory.config.domain, &warning.text(""))
}

pub(crate) fn refusal(directory: &Directory, refusal: &Refusal) -> Response {
    let text = crate::journal::shortened(&refusal.warning_text());
    let mut response = Response::new(refusal.status).with_warning(&directory.config.domain, &text);
    if let Some((name, value)) = refusal.header.as_deref() {
        response = response.with(name, value);
    }
    if !refusal.members.is_empty() {
        // RFC 5318.
        let list = ResourceLists { uris: refusal.members.clone() };
        response = response.with("Content-ID", format_args!("<{MEMBERS_ID}>")).with("Content-Disposition", "uri-list");
        return with_parts(response, Builder::new().with(&list));
    }
    match &refusal.info {
        Some(info) => with_parts(response, Builder::new().with(&**info)),
        None => response,
    }
}

/// A handset's failure response, as it can be passed to another user.
pub(crate) fn handset_refusal(response: &Response, clause: &'static str) -> Refusal {
    let status = response.status();
    if response.is_local() {
        return Refusal::unreachable(clause, "the handset cannot be reached");
    }
    // These would have the sender redirect, authenticate, mend or repeat a request that is not at fault, or take the
    // gateway for overloaded.
    let relayed =
        if matches!(status, 300..=399 | 401 | 407 | 412..=423 | 481 | 491 | 494 | 503) { 480 } else { status };
    let warning = handset_warning(response);
    let (relayed, warning, cause) = match warning.map(Warning::code) {
        Some(136) => (relayed, warning, ": it could not open or verify the key, so its keys or a clock may be wrong"),
        // Each hop has its own key, and the sender's is not at fault.
        Some(139 | 140) => (480, None, ": it could not open the gateway's XML, so it must upload its key again"),
        _ => (relayed, warning, ""),
    };
    Refusal { warning, ..Refusal::new(relayed, clause, format!("the handset answered {status}{cause}")) }
}

/// The same for an INVITE, with what its mcptt-info says of the call. Nothing that names a user is passed on.
pub(crate) fn invitation_refusal(response: &Response, clause: &'static str) -> Refusal {
    let McpttInfo { emergency_ind, alert_ind, release_reason, .. } =
        parts(response).and_then(|parts| info(&parts)).unwrap_or_default();
    let info = McpttInfo { emergency_ind, alert_ind, release_reason, ..McpttInfo::default() };
    let refusal = handset_refusal(response, clause);
    // The INVITE was of the gateway's making, so only the handset's own verdict on the call is the caller's business.
    let status = if matches!(refusal.status, 403 | 404 | 486 | 488 | 600 | 603 | 606) { refusal.status } else { 480 };
    Refusal { status, info: (info != McpttInfo::default()).then(|| Box::new(info)), ..refusal }
}

/// Whether a BYE or a refusal is for a failure, and not because a user has hung up (RFC 3326, TS 24.229 7.2A.18.11).
pub(crate) fn says_lost<Start>(message: &sip::Message<Start>) -> bool {
    message.header_values("Reason").any(|reason| {
        let causes: &[_] = match sip::without_params(reason).to_ascii_uppercase().as_str() {
            "SIP" => &["408", "480", "503"],
            "RELEASE_CAUSE" => &["2", "3", "4", "5", "6"],
            _ => &[],
        };
        sip::param(reason, "cause").is_some_and(|cause| causes.contains(&cause))
    })
}

pub(crate) fn first_warning(response: &Response) -> Option<Warning> {
    response.header_lines("Warning").find_map(Warning::parse)
}

/// Code 100 is left out, since its text is the handset's own.
pub(crate) fn relayed_warnings(response: &Response) -> impl Iterator<Item = Warning> {
    response.header_lines("Warning").filter_map(Warning::parse).filter(|warning| warning.code() != 100)
}

pub(crate) fn handset_warning(response: &Response) -> Option<Warning> {
    relayed_warnings(response).next()
}

pub(crate) fn commencement(request: &Request) -> Commencement {
    let mode = |name| match sip::without_params(request.header(name)?).to_ascii_lowercase().as_str() {
        // RFC 5373 has the first, and TS 24.379 11.1.1.2.2.1 the second.
        "auto" | "automatic" => Some(AnswerMode::Automatic),
        "manual" => Some(AnswerMode::Manual),
        _ => None,
    };
    Commencement { asked: mode("Answer-Mode"), forced: mode("Priv-Answer-Mode") }
}

pub(crate) fn mode_name(mode: AnswerMode) -> &'static str {
    if mode == AnswerMode::Automatic { "Auto" } else { "Manual" }
}

/// The Warning, P-Answer-State and Feature-Caps header fields of a 200, and its bodies after `answer`.
pub(crate) fn with_acceptance(
    directory: &Directory,
    response: Response,
    answer: Sdp,
    acceptance: &Acceptance,
) -> Response {
    let mut response =
        acceptance.warnings.iter().fold(response, |response, &warning| with_warning(directory, response, warning));
    if acceptance.unconfirmed {
        response = response.with("P-Answer-State", "Unconfirmed");
    }
    if acceptance.may_release_ambient {
        response = with_ambient_release(response);
    }
    let (answerer, key_mgmt) = acceptance.answerer.clone().unzip();
    let info = answerer.map(|user| McpttInfo { called_party_id: Some(user.to_string()), ..McpttInfo::default() });
    let info = match &acceptance.replaces {
        Some(value) => {
            let redirection = crate::redirection::with(|it| it.replaces = Some(value.clone()));
            Some(McpttInfo { redirection, ..info.unwrap_or_default() })
        }
        None => info,
    };
    let parts = Builder::new().with(&Sdp { key_mgmt: key_mgmt.flatten(), ..answer });
    with_parts(response, info.iter().chain(&acceptance.info).fold(parts, Builder::with))
}

pub(crate) fn info_request(package: &str, parts: Builder) -> Request {
    with_parts(
        Request::in_dialog(Method::Info).with("Info-Package", package).with("Content-Disposition", "Info-Package"),
        parts,
    )
}

/// 6.3.3.4 and 9.2.2.3.10: a NOTIFY from the function with this identity.
pub(crate) fn notice(cx: &Context, reader: Reader, identity: &str, notice: Notice, version: u32) -> Request {
    let request =
        with_service(Request::in_dialog(Method::Notify).with("P-Asserted-Identity", format_args!("<{identity}>")));
    match notice {
        Notice::Conference(info, mut roster) => {
            roster.version = version;
            cx.name_roster(reader, &mut roster);
            let mut document = roster.to_bytes();
            if document.len() > LONGEST_NAMED_ROSTER {
                roster.users.iter_mut().for_each(|user| user.display_text = None);
                document = roster.to_bytes();
            }
            let body = Builder::new().with(&*info).with_bytes(ConferenceInfo::CONTENT_TYPE, document);
            with_parts(request.with("Expires", 3600), body)
        }
        Notice::GroupData(document) => with_parts(request, Builder::new().with(&document)),
        Notice::Aliases(document) => with_parts(request, Builder::new().with(&document)),
    }
}

pub(crate) fn bye(directory: &Directory, info: Option<&McpttInfo>) -> Request {
    let bye = asserted(directory, Request::in_dialog(Method::Bye));
    info.into_iter().fold(bye, |bye, info| with_parts(bye, Builder::new().with(info)))
}

/// Whether `flow` is from a configured server. A connection may come from any of its ports.
pub(crate) fn comes_from(flow: Flow, server: Flow) -> bool {
    let same_host = flow.transport == server.transport && flow.remote.ip() == server.remote.ip();
    flow == server || (same_host && flow.transport != Transport::Udp)
}

/// 11.1.1.2.1.1 step 14: in an INVITE, the dialog to replace is a header field and no part of the body.
pub(crate) fn with_invitation(request: Request, parts: Builder, content: &Content) -> Request {
    let Some(value) = crate::redirection::replaces(&content.info) else { return with_content(request, parts, content) };
    let mut content = content.clone();
    content.info.redirection.iter_mut().for_each(|it| it.replaces = None);
    with_content(request.with("Replaces", value), parts, &content)
}
