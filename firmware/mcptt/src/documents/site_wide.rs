//! The documents that are the same for every user.

use bodies::management::{FunctionalAlias, InitialConfiguration, ServiceConfiguration, UserProfile};

use super::{AUTHORISATION_PATH, DEFAULT_USER, TOKEN_PATH, XCAP_PATH, count};
use crate::config::{Alias, Config, KeyServer, Right, Rights};

/// `config` need have no users or groups.
pub(super) fn initial_configuration(config: &Config, origin: &str) -> InitialConfiguration {
    let mut document = InitialConfiguration::default();
    document.domain.clone_from(&config.domain);
    document.default_user = DEFAULT_USER.into();
    // A handset must not take the floor for idle while the gateway still waits for the talker's voice.
    let t103 = u8::try_from(config.floor_timers.t1_end_of_media.as_millis().div_ceil(1000)).unwrap_or(u8::MAX);
    document.floor_timers = [1, 1, t103, 4, 2];
    let own = || (format!("{origin}{AUTHORISATION_PATH}"), format!("{origin}{TOKEN_PATH}"));
    (document.authorisation_endpoint, document.token_endpoint) =
        config.outside_identity_endpoints.clone().unwrap_or_else(own);
    document.http_proxy = origin.into();
    document.xcap_root = format!("{origin}{XCAP_PATH}");
    document.kms = config.keys.as_ref().map(|keys| match &keys.kms {
        KeyServer::At(address) => address.clone(),
        KeyServer::Own | KeyServer::Imported => origin.into(),
    });
    document.service_identity = service_identity(config);
    document.data_identity = Some(crate::messages::service_identity(&config.domain));
    document.is_ipv6 = config.addresses().all(|address| address.is_ipv6());
    document
}

pub(super) fn service_identity(config: &Config) -> String {
    config.service_identities.first().cloned().unwrap_or_else(|| format!("sip:mcptt@{}", config.domain))
}

pub(super) fn default_profile(config: &Config) -> Vec<u8> {
    let withheld = Right::ALL.iter().filter(|&&right| Rights::local_policy().allows(right));
    let profile = UserProfile {
        user_id: Some(DEFAULT_USER.into()),
        enabled: true,
        organisation: Some(config.domain.clone()),
        max_affiliations: Some(0),
        withheld: withheld.map(|right| right.name().to_owned()).collect(),
        ..UserProfile::default()
    };
    profile.to_bytes(&|_| None)
}

pub(super) fn service_configuration(config: &Config) -> Vec<u8> {
    let (mut document, timers) = (ServiceConfiguration::default(), &config.floor_timers);
    document.domain.clone_from(&config.domain);
    document.protects_xml = config.keys.is_some();
    document.protects_between_servers = config.peers.iter().any(|peer| peer.spk.is_some());
    document.emergency_time_limit = config.emergency_time_limit;
    document.private_call_limit = config.private_call_limit;
    document.max_immediate_forwardings = Some(count(config.max_immediate_forwardings));
    document.max_adhoc_participants = config.adhoc_calls.then(|| count(crate::adhoc::MAX_PARTICIPANTS));
    document.queue_depth = floor::Config::default().max_queue.try_into().unwrap_or(u16::MAX);
    document.t1 = timers.t1_end_of_media;
    document.t2 = timers.t2_stop_talking;
    document.t3 = timers.t3_stop_talking_grace;
    document.t4 = timers.t4_inactivity;
    document.t7 = timers.t7_floor_idle;
    document.t8 = timers.t8_floor_revoke;
    document.t11 = timers.t11_end_of_media_dual;
    document.t12 = timers.t12_stop_talking_dual;
    document.t20 = timers.t20_floor_granted;
    document.t55 = timers.t55_connect;
    document.t56 = timers.t56_disconnect;
    document.c7 = timers.c7_floor_idle;
    document.c20 = timers.c20_floor_granted;
    document.c55 = timers.c55_connect;
    document.c56 = timers.c56_disconnect;
    document.emergency_priority.clone_from(&config.resource_priority.emergency);
    document.imminent_peril_priority.clone_from(&config.resource_priority.imminent_peril);
    document.normal_priority.clone_from(&config.resource_priority.normal);
    document.aliases = config.aliases.iter().map(functional_alias).collect();
    document.aliases.sort_by(|a, b| a.id.cmp(&b.id));
    document.to_bytes()
}

fn functional_alias(alias: &Alias) -> FunctionalAlias {
    let mut entry = FunctionalAlias::default();
    entry.id.clone_from(&alias.id);
    entry.users.clone_from(&alias.users);
    entry.users.sort();
    // The schema has no way to say that there is no limit.
    entry.max_activations = count(alias.max_activations.unwrap_or(alias.users.len()).max(1));
    entry.allow_takeover = alias.allow_takeover;
    entry
}
