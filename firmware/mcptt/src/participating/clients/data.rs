//! What a handset has told the gateway as an MCData client (TS 24.282 7 and 8).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sip::Address;

use super::Client;
use crate::id::Id;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DataService {
    /// It has made a request of MCData, and so has messaging whatever its REGISTER said.
    pub(in crate::participating) is_used: bool,
    /// It is authorised for MCData itself. Being authorised for MCPTT serves too.
    pub(in crate::participating) is_authorised: bool,
    pub(in crate::participating) has_logged_off: bool,
    /// The groups that it has asked for as an MCData client.
    pub(in crate::participating) groups: BTreeSet<Id>,
    /// Those that it has since left, and where its affiliation for calls no longer serves.
    pub(in crate::participating) left: BTreeSet<Id>,
    /// The groups of peers to which it is affiliated for their messages alone.
    pub(in crate::participating) only_for_messages: BTreeSet<Id>,
    /// The MCData client ID.
    pub(in crate::participating) label: Option<String>,
    /// The entity tags of its two publications.
    pub(in crate::participating) settings_tag: Option<String>,
    pub(in crate::participating) affiliation_tag: Option<String>,
}

impl DataService {
    pub(crate) fn is_blank(&self) -> bool {
        *self == Self::default()
    }

    /// About how many strings it holds.
    pub(crate) fn size(&self) -> usize {
        self.groups.len() + self.left.len() + self.only_for_messages.len()
    }

    pub(crate) fn is_authorised(&self) -> bool {
        self.is_authorised
    }

    pub(crate) fn is_in(&self, group: &Id, is_in_for_calls: bool) -> bool {
        !self.has_logged_off && (self.groups.contains(group) || (is_in_for_calls && !self.left.contains(group)))
    }
}

/// TS 24.282 7.2.1: whether a Contact has a feature tag of short messages, or that of MCData as a whole.
pub(in crate::participating) fn offers_messaging(contact: &Address) -> bool {
    let is_ours = |name: &str| {
        let name = name.trim().to_ascii_lowercase();
        name.ends_with(".mcdata.sds") || name.ends_with(".mcdata")
    };
    contact.params().any(|(name, value)| match name.eq_ignore_ascii_case("+g.3gpp.icsi-ref") {
        true => value.split(',').any(is_ours),
        false => is_ours(name),
    })
}

impl Client {
    pub(in crate::participating) fn has_messaging(&self) -> bool {
        self.registration.has_messaging || self.data.is_used
    }

    pub(in crate::participating) fn is_bound_for_data(&self) -> bool {
        (self.authorised || self.data.is_authorised) && !self.data.has_logged_off
    }

    pub(in crate::participating) fn is_in_for_messages(&self, group: &Id) -> bool {
        let is_in_for_calls = self.affiliations.get(group).is_some_and(|&it| it != super::Affiliation::Deaffiliating);
        self.data.is_in(group, is_in_for_calls)
    }
}
