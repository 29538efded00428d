//! What of a site file may be shown to others. A key that is not listed here counts as a secret.

use std::path::Path;

use toml_edit::{DocumentMut, Item, Table, TableLike, Value};

use super::style::Style;
use crate::source;

pub const REMOVED: &str = "(removed)";

const PUBLIC: &[(&str, &str)] = &[
    ("", "version"),
    (
        "gateway",
        "domain state_dir control_socket service_identities pre_established_identity controlling_identity \
         terminating_identity authorisation digest_algorithms max_expires media_buffering no_answer_timeout \
         adhoc_calls \
         congestion_delay emergency_time_limit private_call_limit location_interval token_issuer token_audience \
         check_token_dates challenge_every_request max_immediate_forwardings catch_up_percent",
    ),
    ("gateway.resource_priority", "normal imminent_peril emergency"),
    ("network", "driver address second_address sip_port media_ports max_tcp_connections real_time"),
    ("network.dscp", "voice floor_control signalling"),
    ("network.dpdk", "eal prefix_len router second_prefix_len second_router vlan tap mtu cores"),
    (
        "floor",
        "t1_end_of_media t2_stop_talking t3_stop_talking_grace t4_inactivity t7_floor_idle t8_floor_revoke \
         t11_end_of_media_dual t12_stop_talking_dual t20_floor_granted t55_connect t56_disconnect c7_floor_idle \
         c20_floor_granted c55_connect c56_disconnect revoke_limit",
    ),
    (
        "user",
        "id name sip priority allow deny profile organisation answer_mode compatibility implicit_affiliations \
         max_affiliations max_calls max_authorisations max_groups emergency_group imminent_peril_group alert_group \
         remote_group_selection may_call callable_from emergency_recipient alert_recipient \
         forward_to forward_to_alias forward_when forward_after may_transfer_to may_transfer_to_aliases disabled",
    ),
    ("user.alias", "id may_call callable_from"),
    (
        "group",
        "id name kind members required preemptive_priority disabled document preconfigured_only protect_media \
         allow_emergency_call allow_imminent_peril_call allow_emergency_alert max_participants min_to_start \
         min_affiliated required_timeout without_required max_duration hang_time release_when_initiator_leaves \
         floor_mode max_talkers queueing affiliation_required receive_only may_not_initiate may_not_join \
         may_not_watch may_not_see_members may_not_multi_talk owner stored_as protection statuses",
    ),
    ("group.members", "id priority"),
    ("alias", "id users max_activations allow_takeover"),
    (
        "peer",
        "domain address transport fingerprint mutual_aid probe allow_ambient_listening controlling_identity \
         terminating_identity spk_id services seal_voice",
    ),
    ("area", "id shape group users"),
    ("patch", "id groups"),
    ("sip_core", "address transport domain"),
    ("tls", "certificate authority listen_port"),
    ("metrics", "listen"),
    ("web", "port names certificate dns dns_port token_lifetime authorisation_endpoint token_endpoint console map"),
    ("web.client", "id redirects"),
    ("keys", "protection kms reseal group_key_lifetime"),
    ("recording", "groups private_calls adhoc_calls ambient_listening max_age max_size"),
];

pub(super) fn is_public(table: &str, key: &str) -> bool {
    table == "user.labels"
        || PUBLIC.iter().any(|(name, keys)| *name == table && keys.split(' ').any(|public| public == key))
}

/// The file as TOML, whether or not it is a valid site.
pub fn document(path: &Path) -> Option<DocumentMut> {
    text(path)?.parse().ok()
}

fn text(path: &Path) -> Option<String> {
    Some(Style::read(path, &source::read_bytes(path).ok()?).ok()?.1)
}

/// A copy of a site file that is made afresh from its public values, so no comment can carry a secret into it.
pub struct Redacted {
    pub text: String,
    /// The values that were left out, which must not turn up elsewhere either.
    pub secrets: Vec<String>,
}

impl Redacted {
    pub fn of(path: &Path) -> Self {
        let mut redacted = Self { text: String::new(), secrets: Vec::new() };
        redacted.text = match text(path).map(|text| (text.parse::<DocumentMut>(), text)) {
            Some((Ok(document), _)) => DocumentMut::from(redacted.table("", document.as_table())).to_string(),
            Some((Err(_), text)) => redacted.line_by_line(&text),
            None => "# The file cannot be read as text.\n".to_owned(),
        };
        redacted
    }

    fn table(&mut self, name: &str, table: &dyn TableLike) -> Table {
        let mut copy = Table::new();
        for (key, item) in table.iter() {
            let inner = if name.is_empty() { key.to_owned() } else { format!("{name}.{key}") };
            let item = match item {
                Item::Table(table) => self.table(&inner, table).into(),
                Item::ArrayOfTables(tables) => {
                    Item::ArrayOfTables(tables.iter().map(|it| self.table(&inner, it)).collect())
                }
                Item::Value(value) => self.value(&inner, is_public(name, key), value).into(),
                Item::None => continue,
            };
            // No key has a digit but the timers', so another with one may be a password in the wrong place.
            if is_public(name, key) || key.chars().all(|c| c.is_ascii_alphabetic() || c == '_') {
                copy.insert(key, item);
            } else {
                self.secrets.push(key.to_owned());
            }
        }
        copy
    }

    fn value(&mut self, name: &str, is_public: bool, value: &Value) -> Value {
        match value {
            Value::Array(items) => items.iter().map(|item| self.value(name, is_public, item)).collect(),
            Value::InlineTable(table) => self.table(name, table).into_inline_table().into(),
            Value::String(text) if is_public && !has_password(text.value()) => text.value().into(),
            other if is_public && !other.is_str() => other.clone().decorated(" ", ""),
            secret => {
                self.secrets.push(secret.as_str().map_or_else(|| super::layout::bare(secret), str::to_owned));
                REMOVED.into()
            }
        }
    }

    /// For a file that is not TOML. Each line keeps its number, and shows only what it says when read by itself.
    fn line_by_line(&mut self, text: &str) -> String {
        let (mut copy, mut table, mut in_long_text) = (String::new(), "", false);
        for line in text.lines() {
            let header = line.split('#').next().unwrap_or_default().trim();
            let quotes = line.matches("\"\"\"").count() + line.matches("'''").count();
            match line.parse::<DocumentMut>().ok().filter(|_| !in_long_text) {
                Some(_) if header.starts_with('[') => {
                    let known = PUBLIC.iter().find(|(name, _)| *name == header.trim_matches(['[', ']', ' ']));
                    table = known.map_or("unknown", |(name, _)| name);
                    copy += if known.is_some() { header } else { "# (a table)" };
                }
                Some(parsed) => copy += self.table(table, parsed.as_table()).to_string().trim_end(),
                None => {
                    let value = line.split_once('=').filter(|(key, _)| !is_public(table, key.trim()));
                    self.secrets.extend(value.map(|(_, it)| it.trim().trim_matches(['"', '\'', '“', '”']).to_owned()));
                    copy += "# (a line that is not TOML by itself)";
                }
            }
            in_long_text ^= quotes % 2 == 1;
            copy.push('\n');
        }
        copy
    }
}

/// As in `sip:name:password@host`.
fn has_password(uri: &str) -> bool {
    uri.split_once('@').is_some_and(|(user, _)| user.matches(':').count() > 1)
}
