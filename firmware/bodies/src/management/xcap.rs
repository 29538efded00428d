//! XCAP's own documents (RFC 4825): what a server can do, and why it refuses a change.

use super::{InitialConfiguration, ServiceConfiguration, UeConfiguration, group, policy, profile};
use crate::{resource_lists, xml::Writer};

pub const CAPABILITIES_TYPE: &str = "application/xcap-caps+xml";
const CAPABILITIES_NAMESPACE: &str = "urn:ietf:params:xml:ns:xcap-caps";
const ERROR_NAMESPACE: &str = "urn:ietf:params:xml:ns:xcap-error";

/// RFC 4825 12.
pub fn capabilities(auids: &[&str]) -> Vec<u8> {
    let namespaces = [
        CAPABILITIES_NAMESPACE,
        ERROR_NAMESPACE,
        InitialConfiguration::NAMESPACE,
        UeConfiguration::NAMESPACE,
        profile::NAMESPACE,
        ServiceConfiguration::NAMESPACE,
        super::mcdata::PROFILE_NAMESPACE,
        super::mcdata::SERVICE_NAMESPACE,
        group::NAMESPACE,
        group::XDM_NAMESPACE,
        group::MCPTT_NAMESPACE,
        policy::NAMESPACE,
        resource_lists::NAMESPACE,
    ];
    Writer::document("xcap-caps", CAPABILITIES_NAMESPACE, |root| {
        root.child("auids", |list| auids.iter().for_each(|auid| list.leaf("auid", auid)));
        root.child("extensions", |_| {});
        root.child("namespaces", |list| namespaces.iter().for_each(|namespace| list.leaf("namespace", namespace)));
    })
}

/// The body of a 409 (RFC 4825 11).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    pub kind: ConflictKind,
    /// For a person to read.
    pub phrase: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConflictKind {
    NotUtf8,
    NotWellFormed,
    SchemaValidation,
    Constraint,
    /// The group cannot have the ID that was asked for. It may have this one.
    GroupId(Option<String>),
}

impl Conflict {
    pub const CONTENT_TYPE: &str = "application/xcap-error+xml";

    pub fn new(kind: ConflictKind, phrase: impl Into<String>) -> Self {
        Self { kind, phrase: phrase.into() }
    }

    /// Why `body` gave `error` when it was read.
    pub fn of_unreadable(body: &[u8], error: &crate::Error) -> Self {
        let kind = match std::str::from_utf8(body) {
            Err(_) => ConflictKind::NotUtf8,
            Ok(text) if crate::xml::is_well_formed(text) => ConflictKind::SchemaValidation,
            Ok(_) => ConflictKind::NotWellFormed,
        };
        Self::new(kind, error.to_string())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let name = match self.kind {
            ConflictKind::NotUtf8 => "not-utf-8",
            ConflictKind::NotWellFormed => "not-well-formed",
            ConflictKind::SchemaValidation => "schema-validation-error",
            ConflictKind::Constraint => "constraint-failure",
            ConflictKind::GroupId(_) => "uniqueness-failure",
        };
        Writer::document("xcap-error", ERROR_NAMESPACE, |root| {
            root.child(name, |error| {
                error.attribute("phrase", &self.phrase);
                if let ConflictKind::GroupId(other) = &self.kind {
                    error.child("exists", |it| {
                        it.attribute("field", "group/list-service/@uri").plain("alt-value", other)
                    });
                }
            });
        })
    }
}
