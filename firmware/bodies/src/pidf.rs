//! Affiliation as presence information (RFC 3863, TS 24.379 9.3.1).
//!
//! | | `entity` | a tuple's `id` | an affiliation names |
//! |---|---|---|---|
//! | per user | MCPTT ID | client ID | `group` |
//! | per group | group ID | MCPTT ID | `client` |

use std::time::SystemTime;

use crate::{
    Body, Error,
    xml::{self, Element, Writer, keywords},
};

pub(crate) const NAMESPACE: &str = "urn:ietf:params:xml:ns:pidf";
pub(crate) const EXTENSIONS: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";
const DATA_EXTENSIONS: &str = "urn:3gpp:ns:mcdataPresInfo:1.0";

keywords! {
    AffiliationStatus {
        Affiliating = "affiliating",
        Affiliated = "affiliated",
        Deaffiliating = "deaffiliating",
    }
}

keywords! {
    GroupStatus {
        ImminentPeril = "in-peril",
        Emergency = "emergency",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Presence {
    pub entity: String,
    pub tuples: Vec<Tuple>,
    /// Names a PUBLISH, so that its sender can recognise the NOTIFY that follows from it.
    pub p_id: Option<String>,
    /// This and the next two are a group's dynamic data.
    pub group_status: Option<GroupStatus>,
    pub group_status_modified_by: Option<String>,
    pub group_call_ongoing: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tuple {
    pub id: String,
    pub affiliations: Vec<Affiliation>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Affiliation {
    pub group: Option<String>,
    pub client: Option<String>,
    pub status: Option<AffiliationStatus>,
    pub expires: Option<SystemTime>,
}

impl Body for Presence {
    const CONTENT_TYPE: &'static str = "application/pidf+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "presence", &[NAMESPACE, EXTENSIONS, DATA_EXTENSIONS])?;
        Ok(Self {
            entity: root.require_attribute("entity")?,
            tuples: root.all("tuple").map(Tuple::read).collect::<Result<_, _>>()?,
            p_id: root.get("p-id")?,
            group_status: root.get("groupStatus")?,
            group_status_modified_by: root.child("groupStatus").map_or(Ok(None), |it| it.attribute("ModifiedBy"))?,
            group_call_ongoing: root.child("additionalData").map_or(Ok(None), |it| it.attribute("groupCallOngoing"))?,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("presence", NAMESPACE, |root| {
            root.attribute("xmlns:mcpttPI10", EXTENSIONS).attribute("entity", &self.entity);
            for tuple in &self.tuples {
                root.child("tuple", |out| tuple.write(out, "mcpttPI10:affiliation"));
            }
            root.plain("mcpttPI10:p-id", &self.p_id);
            if let Some(status) = &self.group_status {
                root.child("mcpttPI10:groupStatus", |out| {
                    out.optional_attribute("ModifiedBy", &self.group_status_modified_by).text(status);
                });
            }
            root.child_unless_empty("mcpttPI10:additionalData", |out| {
                out.optional_attribute("groupCallOngoing", &self.group_call_ongoing);
            });
        })
    }
}

impl Presence {
    /// A user's affiliations, in the namespace of MCData (TS 24.282 8.4.1).
    pub fn to_mcdata_bytes(&self) -> Vec<u8> {
        Writer::document("presence", NAMESPACE, |root| {
            root.attribute("xmlns:mcdataPI10", DATA_EXTENSIONS).attribute("entity", &self.entity);
            for tuple in &self.tuples {
                root.child("tuple", |out| tuple.write(out, "mcdataPI10:affiliation"));
            }
            root.plain("mcdataPI10:p-id", &self.p_id);
        })
    }
}

impl Tuple {
    fn read(tuple: &Element) -> Result<Self, Error> {
        // The schema's own comment puts <affiliation> directly under <tuple>; the clause puts it under <status>.
        let affiliations = tuple.all("status").chain([tuple]).flat_map(|parent| parent.all("affiliation"));
        Ok(Self {
            id: tuple.attribute("id")?.unwrap_or_default(),
            affiliations: affiliations.map(Affiliation::read).collect::<Result<_, _>>()?,
        })
    }

    fn write(&self, out: &mut Writer<'_>, affiliation_name: &'static str) {
        out.attribute("id", &self.id).child("status", |status| {
            for affiliation in &self.affiliations {
                status.child(affiliation_name, |out| affiliation.write(out));
            }
        });
    }
}

impl Affiliation {
    fn read(element: &Element) -> Result<Self, Error> {
        Ok(Self {
            group: element.attribute("group")?,
            client: element.attribute("client")?,
            status: element.attribute("status")?,
            expires: element.attribute("expires")?,
        })
    }

    fn write(&self, out: &mut Writer<'_>) {
        out.optional_attribute("group", &self.group).optional_attribute("client", &self.client);
        out.optional_attribute("status", &self.status).optional_attribute("expires", &self.expires);
    }
}
