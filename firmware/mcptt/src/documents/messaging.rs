//! What the documents say of short messages.

use bodies::management::{DataServiceConfiguration, GroupMessaging};

use super::count;
use crate::config::{Config, Group};
use crate::messages::{MAX_PAYLOAD, statuses_of};

pub(super) fn of_group(config: &Config, group: &Group) -> GroupMessaging {
    let mut messaging = GroupMessaging::default();
    messaging.statuses = statuses_of(Some(group)).into_iter().map(|(id, words)| (id, words.to_owned())).collect();
    messaging.is_protected = config.requires_protection_in(group);
    messaging.max_bytes = count(MAX_PAYLOAD);
    messaging
}

pub(super) fn service_configuration(config: &Config) -> Vec<u8> {
    let mut document = DataServiceConfiguration::default();
    document.domain.clone_from(&config.domain);
    document.max_bytes = count(MAX_PAYLOAD);
    document.protects_xml = config.keys.is_some();
    document.protects_between_servers = config.peers.iter().any(|peer| peer.spk.is_some());
    document.to_bytes()
}
