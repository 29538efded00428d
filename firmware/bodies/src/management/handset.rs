//! The two documents that configure a handset: before its user signs in (TS 24.484 7.2), and after (8.2).

use crate::{
    Error,
    xml::{self, Writer},
};

const FLOOR_TIMERS: [&str; 5] = ["T100", "T101", "T103", "T104", "T132"];

/// The initial configuration. It names no mobile network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InitialConfiguration {
    pub domain: String,
    /// Whose profile, with the index 0, holds until someone signs in.
    pub default_user: String,
    /// T100, T101, T103, T104 and T132 of TS 24.380, in seconds.
    pub floor_timers: [u8; 5],
    pub authorisation_endpoint: String,
    pub token_endpoint: String,
    pub http_proxy: String,
    pub xcap_root: String,
    /// The key server's address. With one, the handset is asked to encrypt and sign its XML.
    pub kms: Option<String>,
    /// The SIP URI for calls and for subscriptions to documents. Groups are created under it too.
    pub service_identity: String,
    /// The SIP URI for short messages.
    pub data_identity: Option<String>,
    pub is_ipv6: bool,
}

impl InitialConfiguration {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-ue-init-config+xml";
    pub(super) const NAMESPACE: &str = "urn:3gpp:mcptt:mcpttUEinitConfig:1.0";

    /// For a system that, like this one, has one XCAP root and takes every subscription at its service identity.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcptt-UE-initial-configuration", &[Self::NAMESPACE])?;
        let on_network = root.child("on-network").ok_or_else(|| root.error("has no <on-network>"))?;
        let servers =
            on_network.child("App-Server-Info").ok_or_else(|| on_network.error("has no <App-Server-Info>"))?;
        let mut floor_timers = [0; 5];
        for (seconds, name) in floor_timers.iter_mut().zip(FLOOR_TIMERS) {
            *seconds = on_network.get_at(&["Timers", name])?.unwrap_or_default();
        }
        let default_user = root.child("Default-user-profile").map(|profile| profile.require_attribute("User-ID"));
        Ok(Self {
            domain: root.require_attribute("domain")?,
            default_user: default_user.transpose()?.unwrap_or_default(),
            floor_timers,
            authorisation_endpoint: servers.require("idms-auth-endpoint")?,
            token_endpoint: servers.require("idms-token-endpoint")?,
            http_proxy: servers.get("http-proxy")?.unwrap_or_default(),
            xcap_root: on_network.require("CMS-XCAP-root-URI")?,
            kms: servers.get("kms")?,
            service_identity: match on_network.get_at(&["MCPTT-Service-Details", "Server-URI"])? {
                Some(identity) => identity,
                None => on_network.require("GMS-URI")?,
            },
            data_identity: on_network.get_at(&["MCData-Service-Details", "Server-URI"])?,
            is_ipv6: on_network.get_at(&["MCPTT-Service-Details", "IPv6-Required"])?.unwrap_or(false),
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcptt-UE-initial-configuration", Self::NAMESPACE, |root| {
            root.attribute("domain", &self.domain).child("Default-user-profile", |profile| {
                profile.attribute("User-ID", &self.default_user).attribute("user-profile-index", "0");
            });
            root.child("on-network", |on_network| self.write_on_network(on_network));
        })
    }

    fn write_on_network(&self, on_network: &mut Writer<'_>) {
        on_network.child("Timers", |timers| {
            for (name, seconds) in FLOOR_TIMERS.into_iter().zip(&self.floor_timers) {
                timers.plain(name, [seconds]);
            }
        });
        on_network.child("HPLMN", |network| {
            network.attribute("PLMN", "").child("service", |service| {
                for name in ["MCPTT-to-con-ref", "MC-common-core-to-con-ref", "MC-ID-to-con-ref"] {
                    service.leaf(name, "");
                }
            });
        });
        on_network.child("App-Server-Info", |servers| {
            servers.leaf("idms-auth-endpoint", &self.authorisation_endpoint);
            servers.leaf("idms-token-endpoint", &self.token_endpoint);
            servers.leaf("http-proxy", &self.http_proxy);
            // MCOP sends its SUBSCRIBEs to these two.
            servers.leaf("gms", &self.service_identity);
            servers.leaf("cms", &self.service_identity);
            servers.leaf("kms", self.kms.as_deref().unwrap_or_default());
            servers.child("tls-tunnel-auth-method", |method| method.plain("mutual-authentication", [&false]));
        });
        on_network.leaf("GMS-URI", &self.service_identity);
        on_network.leaf("group-creation-XUI", &self.service_identity);
        on_network.leaf("GMS-XCAP-root-URI", &self.xcap_root);
        on_network.leaf("CMS-XCAP-root-URI", &self.xcap_root);
        on_network.plain("integrity-protection-enabled", [&self.kms.is_some()]);
        on_network.plain("confidentiality-protection-enabled", [&self.kms.is_some()]);
        on_network.child("anyExt", |later| {
            later.child("MCPTT-Service-Details", |details| {
                details.plain("IPv6-Required", [&self.is_ipv6]);
                details.leaf("Server-URI", &self.service_identity);
            });
            if let Some(identity) = &self.data_identity {
                later.child("MCData-Service-Details", |details| {
                    details.plain("IPv6-Required", [&self.is_ipv6]);
                    details.leaf("Server-URI", identity);
                });
            }
        });
    }
}

/// The UE configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UeConfiguration {
    pub domain: String,
    /// N10.
    pub max_private_calls: u32,
    /// N4.
    pub max_group_calls: u32,
    /// N5.
    pub max_transmissions: u32,
    /// All have the same priority.
    pub groups: Vec<String>,
    pub is_ipv6: bool,
}

impl UeConfiguration {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-ue-config+xml";
    pub(super) const NAMESPACE: &str = "urn:3gpp:mcptt:mcpttUEConfig:1.0";
    /// The schema and MCOP both demand a group.
    const NO_GROUP: &str = "sip:none@anonymous.invalid";

    pub fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcptt-UE-configuration", Self::NAMESPACE, |root| {
            root.attribute("domain", &self.domain).child("common", |common| {
                common.child("private-call", |calls| calls.plain("Max-Simul-Call-N10", [&self.max_private_calls]));
                common.child("MCPTT-Group-Call", |calls| {
                    calls.plain("Max-Simul-Call-N4", [&self.max_group_calls]);
                    calls.plain("Max-Simul-Trans-N5", [&self.max_transmissions]);
                    calls.child("Prioritized-MCPTT-Group", |groups| self.write_groups(groups));
                });
            });
            root.child("on-network", |on_network| {
                on_network.plain("IPv6Preferred", [&self.is_ipv6]);
                on_network.plain("Relay-Service", [&false]);
            });
        })
    }

    fn write_groups(&self, groups: &mut Writer<'_>) {
        for id in self.groups.iter().map(String::as_str).chain(self.groups.is_empty().then_some(Self::NO_GROUP)) {
            groups.child("MCPTT-Group-Priority", |group| {
                group.leaf("MCPTT-Group-ID", id);
                group.leaf("group-priority-hierarchy", "0");
            });
        }
    }
}
