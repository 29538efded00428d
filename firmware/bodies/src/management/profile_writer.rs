//! Writes a user profile (TS 24.484 8.3.2).

use super::{AliasEntry, DisplayNames, OWN_NAMESPACE, UserProfile, policy, profile::NAMESPACE};
use crate::xml::Writer;

/// The children of `<actions>` that are written. A client takes any other as false.
const ACTIONS: &[&str] = &[
    "allow-private-call",
    "allow-manual-commencement",
    "allow-automatic-commencement",
    "allow-force-auto-answer",
    "allow-emergency-group-call",
    "allow-emergency-private-call",
    "allow-cancel-group-emergency",
    "allow-cancel-private-emergency-call",
    "allow-imminent-peril-call",
    "allow-cancel-imminent-peril",
    "allow-activate-emergency-alert",
    "allow-cancel-emergency-alert",
    "allow-imminent-peril-change",
    "allow-private-call-media-protection",
    "allow-private-call-floor-control-protection",
    "allow-request-affiliated-groups",
    "allow-request-to-affiliate-other-users",
    "allow-recommend-to-affiliate-other-users",
    "allow-private-call-to-any-user",
    "allow-regroup",
    "allow-private-call-participation",
    "allow-override-of-transmission",
    "allow-listen-both-overriding-and-overridden",
    "allow-transmit-during-override",
];

/// Those that came after Release 13, and so go in `<anyExt>`.
const LATER_ACTIONS: &[&str] = &[
    "allow-request-private-call-call-back",
    "allow-cancel-private-call-call-back",
    "allow-request-remote-initiated-ambient-listening",
    "allow-request-locally-initiated-ambient-listening",
    "allow-request-first-to-answer-call",
    "allow-request-remote-init-private-call",
    "allow-request-remote-init-group-call",
    "allow-query-functional-alias-other-user",
    "allow-takeover-functional-alias-other-user",
    "allow-location-info-when-talking",
    "allow-to-receive-private-call-from-any-user",
    "allow-to-receive-non-acknowledged-users-information",
    "allow-call-transfer",
    "allow-call-transfer-to-any-user",
    "allow-call-forwarding",
    "allow-call-forward-manual-input",
    // The name under which TS 24.379 11.1.9.2.1 has a client look for the one before.
    "allow-call-fwd-manual-any",
    "allow-adhoc-group-call",
    "allow-adhoc-group-call-participation",
    "allow-emergency-adhoc-group-call",
    "allow-imminent-peril-adhoc-group-call",
    "allow-to-recv-adhoc-group-call-participants-info",
    "allow-to-modify-adhoc-group-call-participants-info",
    "allow-activate-adhoc-group-emergency-alert",
    "allow-cancel-adhoc-group-emergency-alert",
    "allow-to-setup-adhoc-group-call-using-emergency-alert-adhoc-group",
    "allow-functional-alias-binding-with-group",
];

/// The schema demands an identity for calls without a network, which are not offered.
const NO_PROSE_USER: &str = "000000000000";

impl UserProfile {
    /// It is written as its user's only profile, with the index 0.
    pub fn to_bytes(&self, names: DisplayNames<'_>) -> Vec<u8> {
        let id = self.user_id.as_deref().unwrap_or_default();
        Writer::document("mcptt-user-profile", NAMESPACE, |root| {
            root.attribute("xmlns:cp", policy::NAMESPACE).attribute("xmlns:tg", OWN_NAMESPACE);
            root.attribute("XUI-URI", id).attribute("user-profile-index", "0");
            root.plain("Status", [&self.enabled]);
            root.mark("Pre-selected-indication", true);
            root.child("Common", |common| {
                common.attribute("index", "0").child("MCPTTUserID", |entry| {
                    entry.leaf("uri-entry", id);
                    entry.plain("display-name", &self.display_name);
                });
                common.child("UserAlias", |aliases| aliases.plain("alias-entry", &self.display_name));
                common.child("PrivateCall", |private| self.write_private_calls(private, names));
                common.child("MCPTT-group-call", |calls| self.write_group_calls(calls, names));
                common.plain("MissionCriticalOrganization", &self.organisation);
            });
            root.child("OnNetwork", |on_network| self.write_on_network(on_network.attribute("index", "0"), names));
            self.ruleset.write(root, |actions, allows| {
                ACTIONS.iter().for_each(|name| actions.plain(name, [&allows(name)]));
                actions
                    .child("anyExt", |later| LATER_ACTIONS.iter().for_each(|name| later.plain(name, [&allows(name)])));
            });
            root.plain("tg:withheld", &self.withheld);
        })
    }

    fn write_private_calls(&self, private: &mut Writer<'_>, names: DisplayNames<'_>) {
        private.child("PrivateCallList", |list| entries(list, "PrivateCallURI", &self.private_call_list, names));
        private.child("EmergencyCall", |call| {
            call.child("MCPTTPrivateRecipient", |recipient| {
                write_recipient(recipient, &self.emergency_private_recipient, names);
                recipient.child("ProSeUserID-entry", |prose| prose.leaf("User-Info-ID", NO_PROSE_USER));
            });
        });
    }

    fn write_group_calls(&self, calls: &mut Writer<'_>, names: DisplayNames<'_>) {
        let choice = |parent: &mut Writer<'_>, dedicated: &Option<String>| {
            let usage = if dedicated.is_some() { "DedicatedGroup" } else { "UseCurrentlySelectedGroup" };
            used_as(parent, usage, dedicated.as_ref().or(self.fallback_group.as_ref()), names);
        };
        calls.plain("MaxSimultaneousCallsN6", &self.max_calls);
        for (name, group) in
            [("EmergencyCall", &self.emergency_group), ("ImminentPerilCall", &self.imminent_peril_group)]
        {
            calls.child(name, |call| call.child("MCPTTGroupInitiation", |initiation| choice(initiation, group)));
        }
        calls.child("EmergencyAlert", |alert| choice(alert, &self.alert_group));
        calls.plain("Priority", &self.priority);
    }

    fn write_groups(&self, list: &mut Writer<'_>, names: DisplayNames<'_>) {
        const RULES: [[&str; 2]; 2] =
            [["RulesForAffiliation", "EnterSpecificArea"], ["RulesForDeaffiliation", "ExitSpecificArea"]];
        for (index, uri) in self.groups.iter().enumerate() {
            list.child("entry", |entry| {
                fill(entry.attribute("index", &index.to_string()), uri, names);
                let Some((_, region)) = self.group_regions.iter().find(|(group, _)| group == uri) else { return };
                entry.child("anyExt", |later| {
                    for [rule, crossing] in RULES {
                        later.child(rule, |rule| {
                            rule.child("ListOfLocationCriteria", |it| it.child(crossing, |area| region.write(area)));
                        });
                    }
                });
            });
        }
    }

    fn write_on_network(&self, on_network: &mut Writer<'_>, names: DisplayNames<'_>) {
        on_network.child("MCPTTGroupInfo", |list| self.write_groups(list, names));
        on_network.plain("MaxAffiliationsN2", &self.max_affiliations);
        on_network.plain("MaxSimultaneousTransmissionsN7", &self.max_transmissions);
        list(on_network, "ImplicitAffiliations", &self.implicit_affiliations, names);
        on_network.child("PrivateEmergencyAlert", |alert| write_recipient(alert, &self.private_alert_recipient, names));
        on_network.child_unless_empty("anyExt", |later| {
            list(later, "RemoteGroupSelectionURIList", &self.remote_group_selection, names);
            later.child_unless_empty("FunctionalAliasList", |aliases| {
                self.functional_aliases.iter().for_each(|alias| alias.write(aliases, names));
            });
            later.child_unless_empty("IncomingPrivateCallList", |list| {
                entries(list, "PrivateCallURI", &self.incoming_private_call_list, names);
            });
            later.plain("user-max-simultaneous-authorizations", &self.max_authorisations);
            list(later, "AllowedMCPTTIdsForCallTransfer", &self.transfer_users, names);
            list(later, "AllowedFunctionalAliasesForCallTransfer", &self.transfer_aliases, names);
            self.forwarding.iter().for_each(|forwarding| forwarding.write(later));
        });
    }
}

impl AliasEntry {
    fn write(&self, aliases: &mut Writer<'_>, names: DisplayNames<'_>) {
        aliases.child("entry", |entry| {
            entry.leaf("uri-entry", &self.id);
            entry.child_unless_empty("anyExt", |later| {
                list(later, "ListOfAllowedFAsToCall", &self.may_call, names);
                list(later, "ListOfAllowedFAsToBeCalledFrom", &self.may_be_called_from, names);
            });
        });
    }
}

fn write_recipient(parent: &mut Writer<'_>, only: &Option<String>, names: DisplayNames<'_>) {
    used_as(parent, if only.is_some() { "UsePreConfigured" } else { "LocallyDetermined" }, only.as_ref(), names);
}

/// A client needs the entry to know that it may choose, so it is written even with no URI to put in it.
fn used_as(parent: &mut Writer<'_>, usage: &str, uri: Option<&String>, names: DisplayNames<'_>) {
    parent.child("entry", |entry| fill(entry.attribute("entry-info", usage), uri.map_or("", String::as_str), names));
}

fn list(parent: &mut Writer<'_>, name: &'static str, uris: &[String], names: DisplayNames<'_>) {
    parent.child_unless_empty(name, |list| entries(list, "entry", uris, names));
}

fn entries(list: &mut Writer<'_>, name: &'static str, uris: &[String], names: DisplayNames<'_>) {
    for (index, uri) in uris.iter().enumerate() {
        list.child(name, |entry| fill(entry.attribute("index", &index.to_string()), uri, names));
    }
}

fn fill(entry: &mut Writer<'_>, uri: &str, names: DisplayNames<'_>) {
    entry.leaf("uri-entry", uri);
    names(uri).into_iter().for_each(|name| entry.leaf("display-name", name));
}
