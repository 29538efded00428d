//! The service configuration (TS 24.484 8.4).

use std::time::Duration;

use crate::xml::Writer;

/// Timers and counters are named as in TS 24.380.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceConfiguration {
    pub domain: String,
    /// Whether handsets are asked to encrypt and sign their XML.
    pub protects_xml: bool,
    /// Signalling and floor control toward servers that share a key with this one.
    pub protects_between_servers: bool,
    /// TNG2.
    pub emergency_time_limit: Option<Duration>,
    pub private_call_limit: Option<Duration>,
    pub queue_depth: u16,
    pub t1: Duration,
    pub t2: Duration,
    pub t3: Duration,
    pub t4: Duration,
    pub t7: Duration,
    pub t8: Duration,
    pub t11: Duration,
    pub t12: Duration,
    pub t20: Duration,
    pub t55: Duration,
    pub t56: Duration,
    pub c7: u32,
    pub c20: u32,
    pub c55: u32,
    pub c56: u32,
    /// This and the next two are Resource-Priority values, such as `mcpttp.15`.
    pub emergency_priority: String,
    pub imminent_peril_priority: String,
    pub normal_priority: String,
    pub aliases: Vec<FunctionalAlias>,
    pub max_immediate_forwardings: Option<u32>,
    /// How many users an ad hoc call can invite. `None` if there are no such calls.
    pub max_adhoc_participants: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FunctionalAlias {
    pub id: String,
    pub max_activations: u32,
    pub allow_takeover: bool,
    pub users: Vec<String>,
}

impl ServiceConfiguration {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-service-config+xml";
    pub(super) const NAMESPACE: &str = "urn:3gpp:ns:mcpttServiceConfig:1.0";

    pub fn to_bytes(&self) -> Vec<u8> {
        Writer::document("service-configuration-info", Self::NAMESPACE, |root| {
            root.child("service-configuration-params", |params| {
                params.attribute("domain", &self.domain).child("on-network", |it| self.write_on_network(it));
            });
        })
    }

    fn write_on_network(&self, on_network: &mut Writer<'_>) {
        on_network.child_unless_empty("emergency-call", |it| it.plain("group-time-limit", &self.emergency_time_limit));
        on_network.child("private-call", |call| {
            call.plain("hang-time", [&self.t4]);
            call.plain("max-duration-with-floor-control", &self.private_call_limit);
            call.plain("max-duration-without-floor-control", &self.private_call_limit);
        });
        on_network.leaf("num-levels-priority-hierarchy", "256");
        on_network.child("transmit-time", |time| time.plain("time-limit", [&self.t2]));
        on_network.child("floor-control-queue", |queue| queue.plain("depth", [&self.queue_depth]));
        on_network.child("fc-timers-counters", |floor| self.write_floor(floor));
        // To a client, each of these four is true when it is absent.
        on_network.child("signalling-protection", |protection| {
            protection.plain("confidentiality-protection", [&self.protects_xml]);
            protection.plain("integrity-protection", [&self.protects_xml]);
        });
        on_network.child("protection-between-mcptt-servers", |protection| {
            protection.plain("allow-signalling-protection", [&self.protects_between_servers]);
            protection.plain("allow-floor-control-protection", [&self.protects_between_servers]);
        });
        for (name, value) in [
            ("emergency-resource-priority", &self.emergency_priority),
            ("imminent-peril-resource-priority", &self.imminent_peril_priority),
            ("normal-resource-priority", &self.normal_priority),
        ] {
            let (namespace, priority) = value.split_once('.').unwrap_or((value, ""));
            on_network.child(name, |element| {
                element.leaf("resource-priority-namespace", namespace);
                element.leaf("resource-priority-priority", priority);
            });
        }
        on_network.child_unless_empty("anyExt", |later| {
            later.child_unless_empty("functional-alias-list", |list| self.aliases.iter().for_each(|it| it.write(list)));
            later.plain("max-immediate-forwardings", &self.max_immediate_forwardings);
            if let Some(most) = self.max_adhoc_participants {
                later.child("adhoc-group-call", |adhoc| {
                    adhoc.plain("allow-adhoc-group-call-support", [&true]);
                    adhoc.plain("max-no-participants", [&most]);
                    adhoc.plain("hang-time", [&self.t4]);
                });
            }
        });
    }

    /// The schema demands T15, T16, T17 and C17, which are for multicast bearers and so never run.
    fn write_floor(&self, floor: &mut Writer<'_>) {
        for (name, timer) in [
            ("T1-end-of-rtp-media", self.t1),
            ("T3-stop-talking-grace", self.t3),
            ("T7-floor-idle", self.t7),
            ("T8-floor-revoke", self.t8),
            ("T11-end-of-RTP-dual", self.t11),
            ("T12-stop-talking-dual", self.t12),
            ("T15-conversation", Duration::from_secs(30)),
            ("T16-map-group-to-bearer", Duration::from_secs(1)),
            ("T17-unmap-group-to-bearer", Duration::from_secs(1)),
            ("T20-floor-granted", self.t20),
            ("T55-connect", self.t55),
            ("T56-disconnect", self.t56),
        ] {
            floor.plain(name, [&timer]);
        }
        for (name, counter) in [
            ("C7-floor-idle", self.c7),
            ("C17-unmap-group-to-bearer", 3),
            ("C20-floor-granted", self.c20),
            ("C55-connect", self.c55),
            ("C56-disconnect", self.c56),
        ] {
            floor.plain(name, [&counter]);
        }
    }
}

impl FunctionalAlias {
    fn write(&self, list: &mut Writer<'_>) {
        list.child("functional-alias-entry", |alias| {
            alias.leaf("functional-alias", &self.id);
            alias.plain("max-simultaneous-activations", [&self.max_activations]);
            alias.plain("allow-takeover", [&self.allow_takeover]);
            alias.child("mcptt-user-list", |users| {
                self.users.iter().for_each(|user| users.child("entry", |entry| entry.leaf("uri-entry", user)));
            });
        });
    }
}
