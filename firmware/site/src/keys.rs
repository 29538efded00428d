//! The keys that each table may have.

pub(super) struct Section {
    /// The table's key in its parent.
    pub(super) key: &'static str,
    /// How messages and the documentation name it.
    pub(super) title: &'static str,
    pub(super) keys: &'static [&'static str],
}

pub(super) const ALL: [&Section; 22] = [
    &ROOT,
    &GATEWAY,
    &RESOURCE_PRIORITY,
    &NETWORK,
    &DPDK,
    &DSCP,
    &FLOOR,
    &USER,
    &USER_ALIAS,
    &GROUP,
    &MEMBER,
    &ALIAS,
    &AREA,
    &PEER,
    &PATCH,
    &SIP_CORE,
    &TLS,
    &METRICS,
    &WEB,
    &WEB_CLIENT,
    &KEYS,
    &RECORDING,
];

pub(super) const ROOT: Section = Section {
    key: "",
    title: "the top of the file",
    keys: &[
        "version",
        "gateway",
        "network",
        "floor",
        "user",
        "group",
        "alias",
        "area",
        "peer",
        "patch",
        "sip_core",
        "tls",
        "metrics",
        "web",
        "keys",
        "recording",
    ],
};

pub(super) const GATEWAY: Section = Section {
    key: "gateway",
    title: "[gateway]",
    keys: &[
        "domain",
        "state_dir",
        "control_socket",
        "service_identities",
        "pre_established_identity",
        "controlling_identity",
        "terminating_identity",
        "authorisation",
        "token_keys",
        "token_issuer",
        "token_audience",
        "check_token_dates",
        "digest_algorithms",
        "challenge_every_request",
        "max_expires",
        "media_buffering",
        "adhoc_calls",
        "catch_up_percent",
        "no_answer_timeout",
        "congestion_delay",
        "emergency_time_limit",
        "private_call_limit",
        "max_immediate_forwardings",
        "location_interval",
        "resource_priority",
    ],
};

pub(super) const RESOURCE_PRIORITY: Section = Section {
    key: "resource_priority",
    title: "[gateway.resource_priority]",
    keys: &["normal", "imminent_peril", "emergency"],
};

pub(super) const NETWORK: Section = Section {
    key: "network",
    title: "[network]",
    keys: &[
        "driver",
        "address",
        "second_address",
        "sip_port",
        "media_ports",
        "max_tcp_connections",
        "real_time",
        "dpdk",
        "dscp",
    ],
};

pub(super) const DPDK: Section = Section {
    key: "dpdk",
    title: "[network.dpdk]",
    keys: &["eal", "prefix_len", "router", "second_prefix_len", "second_router", "vlan", "tap", "mtu", "cores"],
};

pub(super) const DSCP: Section =
    Section { key: "dscp", title: "[network.dscp]", keys: &["voice", "floor_control", "signalling"] };

pub(super) const FLOOR: Section = Section {
    key: "floor",
    title: "[floor]",
    keys: &[
        "t1_end_of_media",
        "t2_stop_talking",
        "t3_stop_talking_grace",
        "t4_inactivity",
        "t7_floor_idle",
        "t8_floor_revoke",
        "t11_end_of_media_dual",
        "t12_stop_talking_dual",
        "t20_floor_granted",
        "t55_connect",
        "t56_disconnect",
        "c7_floor_idle",
        "c20_floor_granted",
        "c55_connect",
        "c56_disconnect",
        "revoke_limit",
    ],
};

pub(super) const USER: Section = Section {
    key: "user",
    title: "[[user]]",
    keys: &[
        "id",
        "name",
        "labels",
        "sip",
        "password",
        "password_hash",
        "priority",
        "allow",
        "deny",
        "profile",
        "organisation",
        "answer_mode",
        "compatibility",
        "implicit_affiliations",
        "max_affiliations",
        "max_calls",
        "max_authorisations",
        "max_groups",
        "emergency_group",
        "imminent_peril_group",
        "alert_group",
        "remote_group_selection",
        "may_call",
        "callable_from",
        "emergency_recipient",
        "alert_recipient",
        "forward_to",
        "forward_to_alias",
        "forward_when",
        "forward_after",
        "may_transfer_to",
        "may_transfer_to_aliases",
        "alias",
    ],
};

pub(super) const USER_ALIAS: Section =
    Section { key: "alias", title: "[[user.alias]]", keys: &["id", "may_call", "callable_from"] };

pub(super) const GROUP: Section = Section {
    key: "group",
    title: "[[group]]",
    keys: &[
        "id",
        "name",
        "kind",
        "members",
        "required",
        "preemptive_priority",
        "disabled",
        "document",
        "owner",
        "stored_as",
        "preconfigured_only",
        "protect_media",
        "protection",
        "allow_emergency_call",
        "allow_imminent_peril_call",
        "allow_emergency_alert",
        "max_participants",
        "min_to_start",
        "min_affiliated",
        "required_timeout",
        "without_required",
        "max_duration",
        "hang_time",
        "release_when_initiator_leaves",
        "statuses",
        "floor_mode",
        "max_talkers",
        "queueing",
        "affiliation_required",
        "receive_only",
        "may_not_initiate",
        "may_not_join",
        "may_not_watch",
        "may_not_see_members",
        "may_not_multi_talk",
    ],
};

pub(super) const MEMBER: Section = Section { key: "members", title: "a member's table", keys: &["id", "priority"] };

pub(super) const AREA: Section = Section { key: "area", title: "[[area]]", keys: &["id", "shape", "group", "users"] };

pub(super) const ALIAS: Section =
    Section { key: "alias", title: "[[alias]]", keys: &["id", "users", "max_activations", "allow_takeover"] };

pub(super) const PEER: Section = Section {
    key: "peer",
    title: "[[peer]]",
    keys: &[
        "domain",
        "address",
        "transport",
        "fingerprint",
        "mutual_aid",
        "probe",
        "allow_ambient_listening",
        "services",
        "controlling_identity",
        "terminating_identity",
        "spk",
        "spk_id",
        "spk_rand",
        "seal_voice",
    ],
};

pub(super) const PATCH: Section = Section { key: "patch", title: "[[patch]]", keys: &["id", "groups"] };

pub(super) const SIP_CORE: Section =
    Section { key: "sip_core", title: "[sip_core]", keys: &["address", "transport", "domain"] };

pub(super) const TLS: Section =
    Section { key: "tls", title: "[tls]", keys: &["certificate", "key", "authority", "listen_port"] };

pub(super) const METRICS: Section = Section { key: "metrics", title: "[metrics]", keys: &["listen"] };

pub(super) const WEB: Section = Section {
    key: "web",
    title: "[web]",
    keys: &[
        "port",
        "names",
        "certificate",
        "key",
        "dns",
        "dns_port",
        "client",
        "token_lifetime",
        "authorisation_endpoint",
        "token_endpoint",
        "console",
        "map",
    ],
};

pub(super) const WEB_CLIENT: Section = Section { key: "client", title: "[[web.client]]", keys: &["id", "redirects"] };

pub(super) const KEYS: Section =
    Section { key: "keys", title: "[keys]", keys: &["protection", "kms", "reseal", "group_key_lifetime"] };

pub(super) const RECORDING: Section = Section {
    key: "recording",
    title: "[recording]",
    keys: &["groups", "private_calls", "adhoc_calls", "ambient_listening", "max_age", "max_size"],
};

#[cfg(test)]
mod tests {
    use std::path::Path;

    fn sources(path: &Path) -> String {
        match path.read_dir() {
            Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
            Err(_) => std::fs::read_to_string(path).unwrap(),
        }
    }

    fn exists(setting: &str) -> bool {
        setting.rsplit_once('.').is_some_and(|(table, key)| {
            super::ALL.iter().any(|it| it.title.trim_matches(['[', ']']) == table && it.keys.contains(&key))
        })
    }

    /// Some settings reach `Refusal::setting` through a variable, so any text that starts like one counts too.
    #[test]
    fn every_setting_that_a_refusal_names_is_a_key() {
        let code = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../mcptt/src"));
        let starts_like_one =
            |text: &str| text.split_once('.').is_some_and(|(table, _)| super::ROOT.keys.contains(&table));
        let is_word = |text: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        let direct = code.split(".setting(\"").skip(1).filter_map(|rest| rest.split('"').next());
        let settings: Vec<_> = code.split('"').filter(|it| starts_like_one(it) && is_word(it)).chain(direct).collect();
        assert!(settings.contains(&"user.password") && settings.contains(&"user.alias.may_call"));
        assert_eq!(settings.into_iter().filter(|setting| !exists(setting)).collect::<Vec<_>>(), [""; 0]);
    }

    #[test]
    fn every_key_has_a_row_in_its_section_of_the_documentation() {
        let page = include_str!("../../../docs/reference/site-file.md").to_lowercase();
        for section in super::ALL {
            let heading = |text: &&str| text.lines().next().unwrap().replace('`', "") == section.title;
            let text = page.split("\n## ").find(heading).unwrap_or_else(|| panic!("no heading for {}", section.title));
            for key in section.keys.iter().filter(|key| !super::ALL.iter().any(|section| section.key == **key)) {
                assert!(text.contains(&format!("\n| `{key}` |")), "{key} of {} has no row", section.title);
            }
        }
    }
}
