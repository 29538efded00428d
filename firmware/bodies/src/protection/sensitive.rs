//! What is encrypted in each document (TS 24.379 4.8): whatever names a user, a group or a client, or says where a user
//! is or that there is an emergency.

use crate::mcdata::McdataInfo;
use crate::{
    AffiliationCommand, Body, ConferenceInfo, FloorRequest, LocationInfo, McpttInfo, PocSettings, Presence, Regroup,
    ResourceLists, SimpleFilter, XcapDiff,
};

#[derive(Default)]
pub(super) struct Sensitive {
    /// Those whose content is encrypted.
    pub(super) elements: &'static [&'static str],
    /// Whether those say in a `type` attribute that they are encrypted (F.1.3, F.3.3).
    pub(super) are_typed: bool,
    /// Each with its element.
    pub(super) attributes: &'static [(&'static str, &'static str)],
}

const INFO: &[&str] = &[
    "mcptt-access-token",
    "mcptt-request-uri",
    "mcptt-calling-user-id",
    "mcptt-called-party-id",
    "mcptt-calling-group-id",
    "mcptt-client-id",
    "originated-by",
    "associated-group-id",
    "partner-mcptt-id",
    "non-acknowledged-user",
    "functional-alias-URI",
    "called-functional-alias-URI",
    "emergency-ind",
    "alert-ind",
    "imminentperil-ind",
];

/// TS 24.282 6.5.1.1.
const DATA_INFO: &[&str] = &[
    "mcdata-access-token",
    "mcdata-request-uri",
    "mcdata-calling-user-id",
    "mcdata-called-party-id",
    "mcdata-calling-group-id",
    "mcdata-client-id",
    "originated-by",
    "functional-alias-URI",
    "called-functional-alias-URI",
    "alert-ind",
];

const LOCATION: &[&str] = &[
    "CurrentServingEcgi",
    "NeighbouringEcgi",
    "MbmsSaId",
    "MbsfnArea",
    "longitude",
    "latitude",
    "altitude",
    "horizontalaccuracy",
    "verticalaccuracy",
];

const PRESENCE: &[(&str, &str)] = &[
    ("presence", "entity"),
    ("tuple", "id"),
    ("affiliation", "group"),
    ("affiliation", "client"),
    ("functionalAlias", "functionalAliasID"),
    ("functionalAlias", "user"),
    ("groupStatus", "ModifiedBy"),
];

const CONFERENCE: &[(&str, &str)] = &[("conference-info", "entity"), ("user", "entity"), ("endpoint", "entity")];

impl Sensitive {
    pub(super) fn of(media_type: &str, hides_paths: bool) -> Self {
        let (elements, attributes): (&[_], &[_]) = match media_type {
            McpttInfo::CONTENT_TYPE => (INFO, &[]),
            McdataInfo::CONTENT_TYPE => (DATA_INFO, &[]),
            LocationInfo::CONTENT_TYPE => (LOCATION, &[]),
            Presence::CONTENT_TYPE => (&[], PRESENCE),
            ConferenceInfo::CONTENT_TYPE => (&["functional-alias"], CONFERENCE),
            ResourceLists::CONTENT_TYPE => (&[], &[("entry", "uri")]),
            PocSettings::CONTENT_TYPE => (&[], &[("entity", "id")]),
            SimpleFilter::CONTENT_TYPE => (&["include"], &[]),
            AffiliationCommand::CONTENT_TYPE => (&["group"], &[]),
            Regroup::CONTENT_TYPE => (&["preconfigured-group", "mcptt-regroup-uri", "group", "user"], &[]),
            FloorRequest::CONTENT_TYPE => (&["user-id"], &[]),
            XcapDiff::CONTENT_TYPE if hides_paths => (&[], &[("document", "sel"), ("element", "sel")]),
            _ => return Self::default(),
        };
        let are_typed =
            [McpttInfo::CONTENT_TYPE, McdataInfo::CONTENT_TYPE, LocationInfo::CONTENT_TYPE].contains(&media_type);
        Self { elements, are_typed, attributes }
    }
}
