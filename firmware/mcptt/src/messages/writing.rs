//! The MESSAGE that carries a message or a report to a handset or a peer (9.2.2.4.1.1, 12.2.3).

use bodies::mcdata::{self, McdataInfo, RequestType};
use bodies::protection::MIKEY;
use bodies::{Builder, ResourceLists};
use sip::Request;

use super::service_identity;
use super::store::{Item, Kept};
use crate::context::Context;
use crate::headers;
use crate::id::Id;
use crate::names::Reader;

const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds\"";

/// Who gets the request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hop {
    Handset,
    /// The participating function of a peer's user.
    Terminating,
    /// A peer's controlling function.
    Controlling,
}

/// Turns an empty request of MCPTT into one of MCData that carries the item.
pub(super) fn fill(cx: &Context, request: Request, hop: Hop, kept: &Kept, item: &Item) -> Option<Request> {
    let original = &kept.original;
    let group = if item.report.is_some() {
        original.is_to_group.then_some(&original.target)
    } else {
        kept.group_for(&item.recipient)
    };
    let mut info = McdataInfo::default();
    info.request_uri = Some(if item.report.is_some() { &original.sender } else { &item.recipient }.to_string());
    info.calling_group_id = group.map(Id::to_string);
    let mut parts = Vec::new();
    if let Some(disposition) = item.report {
        info.calling_user_id = Some(item.recipient.to_string());
        parts.push((mcdata::SIGNALLING, &kept.entries.get(&item.recipient)?.progress.reports.get(&disposition)?.body));
    } else {
        info.request_type = Some(if original.is_to_group { RequestType::Group } else { RequestType::OneToOne });
        info.calling_user_id = Some(original.sender.to_string());
        info.functional_alias_uri = original.alias.clone();
        info.called_functional_alias_uri = original.called_alias.clone();
        if hop == Hop::Controlling {
            (info.calling_group_id, info.client_id) = (None, original.client_id.clone());
            info.user_requested_priority = original.priority;
        } else {
            info.used_priority = original.priority;
        }
        parts.extend([(mcdata::SIGNALLING, &original.signalling), (mcdata::PAYLOAD, &original.payload)]);
        parts.extend(original.key.iter().map(|key| (MIKEY, key)));
    }
    // A controlling function finds whom a report is for in a list (12.2.3 step 3).
    let listed = info.request_uri.take_if(|_| hop == Hop::Controlling && item.report.is_some());
    let list = listed.map(|sender| ResourceLists { uris: vec![sender] }.to_recipient_list());
    let body = list.into_iter().fold(Builder::new().with(&info), Builder::with_part);
    let body = parts.into_iter().fold(body, |body, (media_type, bytes)| body.with_bytes(media_type, bytes.0.clone()));

    let mut request = request
        .without("P-Asserted-Service")
        .without("Accept-Contact")
        .with("P-Asserted-Service", ICSI)
        .with("Accept-Contact", "*;+g.3gpp.mcdata.sds;require;explicit")
        .with("Accept-Contact", format_args!("*;{ICSI_TAG};require;explicit"));
    if hop == Hop::Handset {
        let own = format!("<{}>", service_identity(&cx.directory.config.domain));
        request =
            ["From", "P-Asserted-Identity"].into_iter().fold(request, |it, name| it.without(name).with(name, &own));
    }
    let reader = if hop == Hop::Handset { Reader::Handset } else { Reader::Peer };
    Some(headers::with_parts(cx.with_names(reader, request, &info.into()), body))
}
