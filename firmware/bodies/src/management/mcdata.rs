//! What an MCData client needs of the documents to send and receive short messages (TS 24.484 10, TS 24.481 7.2.2).

use super::{DisplayNames, InitialConfiguration, UserProfile, policy};
use crate::Error;
use crate::xml::{Element, Writer};

pub(super) const PROFILE_NAMESPACE: &str = "urn:3gpp:ns:mcdata:user-profile:1.0";
pub(super) const SERVICE_NAMESPACE: &str = "urn:3gpp:ns:mcdataServiceConfig:1.0";

/// The services of a group that takes short messages. Clients look for the one or the other.
pub(super) const SERVICES: [&str; 2] =
    ["urn:urn-7:3gpp-service.ims.icsi.mcdata.sds", "urn:urn-7:3gpp-service.ims.icsi.mcdata"];
/// IANA's number for it.
const UTF_8: u16 = 106;

/// The MCData elements of a group document.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupMessaging {
    /// Each status value's ID, and its short text.
    pub statuses: Vec<(u16, String)>,
    /// This and the next are only written.
    pub is_protected: bool,
    pub max_bytes: u32,
}

impl GroupMessaging {
    /// `None` if the group has no status values. Of each one's texts, the first is taken.
    pub(super) fn read(group: &Element) -> Result<Option<Self>, Error> {
        let Some(values) = group.child("mcdata-enhanced-status-operational-values") else { return Ok(None) };
        let read = |status: &Element| {
            let id: u16 = status.require("id")?;
            Ok((id, status.get_at(&["shortText", "langText"])?.unwrap_or_else(|| id.to_string())))
        };
        Ok(Some(Self { statuses: values.all("status").map(read).collect::<Result<_, Error>>()?, ..Self::default() }))
    }

    pub(super) fn write(&self, group: &mut Writer<'_>) {
        // To a client, either of these is true when it is absent.
        group.plain("mcpttgi:mcdata-protect-media", [&self.is_protected]);
        group.plain("mcpttgi:mcdata-protect-transmission-control", [&self.is_protected]);
        group.plain("mcpttgi:mcdata-allow-short-data-service", [&true]);
        group.plain("mcpttgi:mcdata-allow-file-distribution", [&false]);
        group.plain("mcpttgi:mcdata-allow-enhanced-status", [&true]);
        group.child("mcpttgi:mcdata-enhanced-status-operational-values", |values| {
            for (id, words) in &self.statuses {
                values.child("mcpttgi:status", |status| {
                    status.plain("mcpttgi:id", [id]);
                    for name in ["mcpttgi:shortText", "mcpttgi:description"] {
                        status.child(name, |text| {
                            text.leaf("mcpttgi:langType", "en");
                            text.leaf("mcpttgi:langText", words);
                        });
                    }
                });
            }
        });
        group.plain("mcpttgi:mcdata-on-network-max-data-size-for-SDS", [&self.max_bytes]);
        group.plain("mcpttgi:mcdata-on-network-max-data-size-auto-recv", [&self.max_bytes]);
        group.plain("mcpttgi:mcdata-default-charset", [&UTF_8]);
    }
}

/// The MCData service configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataServiceConfiguration {
    pub domain: String,
    /// The largest message. It is also the largest on the signalling plane, so that a client never tries the media plane.
    pub max_bytes: u32,
    pub protects_xml: bool,
    pub protects_between_servers: bool,
}

impl DataServiceConfiguration {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcdata-service-config+xml";

    pub fn to_bytes(&self) -> Vec<u8> {
        Writer::document("service-configuration-info", SERVICE_NAMESPACE, |root| {
            root.child("service-configuration-params", |params| {
                params.attribute("domain", &self.domain).child("on-network", |out| self.write_on_network(out));
            });
        })
    }

    fn write_on_network(&self, out: &mut Writer<'_>) {
        out.child("tx-and-rx-control", |limits| {
            limits.plain("max-data-size-sds-bytes", [&self.max_bytes]);
            limits.plain("max-payload-size-sds-cplane-bytes", [&self.max_bytes]);
        });
        out.child("signalling-protection", |protection| {
            protection.plain("confidentiality-protection", [&self.protects_xml]);
            protection.plain("integrity-protection", [&self.protects_xml]);
        });
        out.child("protection-between-mcdata-servers", |protection| {
            protection.plain("allow-signalling-protection", [&self.protects_between_servers]);
        });
        // The schema demands it, though no file is ever kept.
        out.child("file-availability", |files| files.leaf("default-file-availability", "0"));
    }
}

/// The MCData user profile that goes with an MCPTT one.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct DataProfile<'a> {
    pub profile: &'a UserProfile,
    pub servers: &'a InitialConfiguration,
    pub may_send: bool,
    pub max_bytes: u32,
}

impl<'a> DataProfile<'a> {
    pub const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcdata-user-profile+xml";

    pub fn new(profile: &'a UserProfile, servers: &'a InitialConfiguration, may_send: bool, max_bytes: u32) -> Self {
        Self { profile, servers, may_send, max_bytes }
    }

    pub fn to_bytes(&self, names: DisplayNames<'_>) -> Vec<u8> {
        let (profile, id) = (self.profile, self.profile.user_id.as_deref().unwrap_or_default());
        let allows = |action| profile.ruleset.allows(id, action);
        Writer::document("mcdata-user-profile", PROFILE_NAMESPACE, |root| {
            root.attribute("xmlns:cp", policy::NAMESPACE).attribute("XUI-URI", id).attribute("user-profile-index", "0");
            root.plain("Status", [&profile.enabled]);
            root.mark("Pre-selected-indication", true);
            root.child("Common", |common| {
                entry(common.attribute("index", "0"), "MCDataUserID", id, names);
                common.plain("MissionCriticalOrganization", &profile.organisation);
                common.child("TxRxControl", |limits| {
                    limits.plain("MaxData1To1", [&self.max_bytes]);
                    limits.leaf("MaxTime1To1", "PT60S");
                    limits.mark("TxReleaseList", true);
                });
                let listed =
                    if allows("allow-private-call-to-any-user") { &[][..] } else { &profile.private_call_list };
                one_to_one(common, "One-to-One-Communication", listed, names);
            });
            root.child("OnNetwork", |out| self.write_on_network(out.attribute("index", "0"), names));
            root.child("cp:ruleset", |ruleset| {
                ruleset.child("cp:rule", |rule| {
                    rule.attribute("id", "rule1").child("cp:actions", |actions| {
                        let is_open = allows("allow-to-receive-private-call-from-any-user")
                            || profile.incoming_private_call_list.is_empty();
                        actions.plain("allow-transmit-data", [&self.may_send]);
                        actions.plain("allow-one-to-one-communication-from-any-user", [&is_open]);
                    });
                });
            });
        })
    }

    fn write_on_network(&self, out: &mut Writer<'_>, names: DisplayNames<'_>) {
        let (profile, servers) = (self.profile, self.servers);
        for group in &profile.groups {
            out.child("MCDataGroupInfo", |info| {
                entry(info, "MCData-Group-ID", group, names);
                entry(info, "GMS-App-Serv-Id", &servers.service_identity, names);
                entry(info, "IdMS-Token-Endpoint", &servers.token_endpoint, names);
                entry(info, "GroupKMSURI", servers.kms.as_deref().unwrap_or_default(), names);
                info.leaf("RelativePresentationPriority", "0");
            });
        }
        out.plain("MaxAffiliationsN2", &profile.max_affiliations);
        out.child_unless_empty("ImplicitAffiliations", |list| {
            profile.implicit_affiliations.iter().for_each(|group| entry(list, "entry", group, names));
        });
        out.child_unless_empty("anyExt", |later| {
            one_to_one(later, "IncomingOne-to-OneCommunicationList", &profile.incoming_private_call_list, names);
        });
    }
}

fn one_to_one(parent: &mut Writer<'_>, name: &'static str, users: &[String], names: DisplayNames<'_>) {
    parent.child_unless_empty(name, |list| {
        for user in users {
            list.child("One-to-One-CommunicationListEntry", |listed| entry(listed, "MCData-ID", user, names));
        }
    });
}

fn entry(parent: &mut Writer<'_>, name: &'static str, uri: &str, names: DisplayNames<'_>) {
    parent.child(name, |entry| {
        entry.leaf("uri-entry", uri);
        names(uri).into_iter().for_each(|name| entry.leaf("display-name", name));
    });
}
