//! Writes a group document (TS 24.481 7.2.2).

use super::{
    DisplayNames, GroupDocument, Member, OWN_NAMESPACE,
    group::{MCPTT_NAMESPACE, NAMESPACE, XDM_NAMESPACE},
    policy,
};
use crate::{resource_lists, xml::Writer};

const MCPTT_SERVICE: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";

const ACTIONS: [&str; 8] = [
    "allow-initiate-conference",
    "join-handling",
    "mcpttgi:on-network-allow-getting-member-list",
    "mcpttgi:allow-MCPTT-emergency-call",
    "mcpttgi:allow-imminent-peril-call",
    "mcpttgi:allow-MCPTT-emergency-alert",
    "mcpttgi:on-network-allow-getting-affiliation-list",
    "mcpttgi:on-network-allow-conference-state",
];

/// Where a group's timers, and its area, are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimerPlace {
    Standard,
    /// Inside `<anyExt>`, which MCOP skips. It cannot read a document that has a timer in the standard place.
    Extension,
}

impl GroupDocument {
    /// With no members there is no `<list>`.
    pub fn to_bytes(&self, names: DisplayNames<'_>, timers: TimerPlace) -> Vec<u8> {
        // MCOP has no use for MCData, and stops at what it does not expect.
        let messaging = self.messaging.as_ref().filter(|_| timers == TimerPlace::Standard);
        Writer::document("group", NAMESPACE, |root| {
            root.attribute("xmlns:rl", resource_lists::NAMESPACE)
                .attribute("xmlns:cp", policy::NAMESPACE)
                .attribute("xmlns:oxe", XDM_NAMESPACE)
                .attribute("xmlns:mcpttgi", MCPTT_NAMESPACE)
                .attribute("xmlns:tg", OWN_NAMESPACE);
            root.child("list-service", |group| {
                group.attribute("uri", &self.uri).plain("display-name", &self.display_name);
                if !self.members.is_empty() {
                    group.child("list", |list| {
                        self.members.iter().for_each(|member| member.write(list, names, messaging.is_some()))
                    });
                }
                self.ruleset.write(group, |actions, allows| {
                    for name in ACTIONS {
                        actions.plain(name, [&allows(name.trim_start_matches("mcpttgi:"))]);
                    }
                    actions.plain("mcpttgi:mcdata-allow-transmit-data-in-this-group", messaging.map(|_| &true));
                });
                write_service(group, messaging.is_some());
                self.write_call_settings(group);
                let timers_and_area = |parent: &mut Writer<'_>| {
                    self.write_timers(parent);
                    parent.child_unless_empty("mcpttgi:mandatory-geographic-area", |area| {
                        self.mandatory_area.iter().for_each(|region| region.write_in(area, Some(MCPTT_NAMESPACE)));
                    });
                };
                match timers {
                    TimerPlace::Standard => timers_and_area(group),
                    TimerPlace::Extension => group.child_unless_empty("mcpttgi:anyExt", timers_and_area),
                }
                self.write_floor_settings(group);
                messaging.into_iter().for_each(|messaging| messaging.write(group));
            });
        })
    }

    fn write_call_settings(&self, group: &mut Writer<'_>) {
        group.mark("mcpttgi:on-network-disabled", self.disabled);
        group.plain("mcpttgi:on-network-invite-members", [&self.invite_members]);
        group.plain("mcpttgi:preconfigured-group-use-only", self.preconfigured_group_use_only.then_some(&true));
        // To a client, either of these is true when it is absent.
        group.plain("mcpttgi:protect-media", &self.protect_media);
        group.plain("mcpttgi:protect-floor-control-signalling", [&self.protect_floor_control_signalling]);
        group.plain("mcpttgi:on-network-max-participant-count", &self.max_participant_count);
        group.plain("mcpttgi:on-network-minimum-number-to-start", &self.minimum_number_to_start);
        let affiliated = self.minimum_number_of_affiliated_members.filter(|&count| count > 0);
        group.plain("mcpttgi:on-network-minimum-number-of-affiliated-members", &affiliated);
        if let Some(abandon) = self.abandon_without_required_members {
            group.leaf(
                "mcpttgi:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members",
                if abandon { "abandon" } else { "proceed" },
            );
        }
        group.mark("tg:release-when-initiator-leaves", self.release_when_initiator_leaves);
    }

    fn write_timers(&self, parent: &mut Writer<'_>) {
        parent.plain("mcpttgi:on-network-hang-timer", &self.hang_timer);
        parent.plain("mcpttgi:on-network-maximum-duration", &self.maximum_duration);
        let required = &self.required_members_timeout;
        parent.plain("mcpttgi:on-network-timeout-for-acknowledgement-of-required-members", required);
    }

    fn write_floor_settings(&self, group: &mut Writer<'_>) {
        group.plain("mcpttgi:mcptt-on-network-audio-cut-in", self.audio_cut_in.then_some(&true));
        if self.multi_talker_control {
            group.plain("mcpttgi:multi-talker-control", [&true]);
            group.plain("mcpttgi:max-number-simultaneous-talkers", &self.max_number_simultaneous_talkers);
            group.leaf("mcpttgi:audio-mixing-entity", "UE");
        }
        group.mark("tg:dual-floor", self.dual_floor);
        group.mark("tg:no-queueing", self.no_queueing);
        group.plain("tg:preemptive-priority", &self.preemptive_priority);
    }
}

fn write_service(group: &mut Writer<'_>, has_messaging: bool) {
    group.child("oxe:supported-services", |services| {
        services.child("oxe:service", |service| {
            service.attribute("enabler", MCPTT_SERVICE);
            service.child("oxe:group-media", |media| media.mark("mcpttgi:mcptt-speech", true));
        });
        for enabler in super::mcdata::SERVICES.into_iter().filter(|_| has_messaging) {
            services.child("oxe:service", |service| _ = service.attribute("enabler", enabler));
        }
    });
    group.child("mcpttgi:preferred-voice-encodings", |encodings| {
        encodings.child("mcpttgi:encoding", |encoding| _ = encoding.attribute("name", "AMR-WB"));
    });
}

impl Member {
    fn write(&self, list: &mut Writer<'_>, names: DisplayNames<'_>, has_messaging: bool) {
        list.child("entry", |entry| {
            entry.attribute("uri", &self.uri);
            names(&self.uri).into_iter().for_each(|name| entry.leaf("rl:display-name", name));
            entry.plain("mcpttgi:user-priority", (!self.lacks_priority).then_some(&self.user_priority));
            entry.mark("mcpttgi:on-network-required", self.required);
            entry.mark("mcpttgi:on-network-affiliation-to-group-required", self.affiliation_to_group_required);
            entry.mark("mcpttgi:on-network-recvonly", self.recvonly);
            entry.mark("mcpttgi:multi-talker-allowed", self.multi_talker_allowed);
            if has_messaging {
                entry.child("mcpttgi:mcdata-mcdata-id", |id| _ = id.attribute("uri", &self.uri));
            }
        });
    }
}
