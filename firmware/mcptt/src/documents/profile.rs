//! The documents that are made for one user.

use bodies::management::{AliasEntry, CallForwarding, Ruleset, UeConfiguration, UserProfile, Whom};

use super::count;
use crate::config::{Config, FloorMode, Group, MAX_GROUPS, MAX_PRIVATE_CALLS, Member, Right, Rights, User};

/// A user, with what the rest of the site gives them.
pub(super) struct Holdings<'a> {
    /// It need have no users or groups.
    pub(super) config: &'a Config,
    pub(super) user: &'a User,
    /// Those that list the user, each with the user's entry.
    pub(super) groups: Vec<(&'a Group, &'a Member)>,
    /// The user's implicit affiliations, without those that would be refused.
    pub(super) affiliations: Vec<&'a String>,
    /// Those of them that are to a peer's groups.
    pub(super) far_groups: Vec<&'a String>,
    pub(super) aliases: &'a [String],
}

impl Holdings<'_> {
    /// TS 24.484 8.3.2.7. Where a limit is not set, it is given as the most groups that a site can have.
    pub(super) fn profile(&self) -> UserProfile {
        let user = self.user;
        let is_withheld = |right: &&Right| Rights::local_policy().allows(**right) && !user.rights.allows(**right);
        let organisation = user.organisation.as_ref().filter(|name| !name.trim().is_empty());
        UserProfile {
            user_id: Some(user.id.clone()),
            display_name: user.name.clone(),
            // A user who is disabled is given no document at all.
            enabled: true,
            // MCOP stops without one.
            organisation: Some(organisation.unwrap_or(&self.config.domain).clone()),
            priority: Some(user.priority),
            max_calls: Some(self.max_calls()),
            max_affiliations: Some(count(user.max_affiliations.unwrap_or(MAX_GROUPS))),
            max_authorisations: user.max_authorisations.map(count),
            implicit_affiliations: self.affiliations.iter().copied().cloned().collect(),
            emergency_group: user.emergency_group.clone(),
            imminent_peril_group: user.imminent_peril_group.clone(),
            alert_group: user.alert_group.clone(),
            remote_group_selection: sorted(&user.remote_group_selection),
            private_call_list: sorted(&user.may_call),
            incoming_private_call_list: sorted(&user.callable_from),
            emergency_private_recipient: user.emergency_recipient.clone(),
            private_alert_recipient: user.alert_recipient.clone(),
            functional_aliases: self.aliases.iter().map(|alias| self.alias_entry(alias)).collect(),
            forwarding: user.forwarding.as_ref().map(|own| {
                let mut forwarding = CallForwarding::to(&own.target);
                forwarding.target_is_alias = own.target_is_alias;
                (forwarding.is_immediate, forwarding.no_answer_timeout) = (own.after.is_none(), own.after);
                forwarding
            }),
            transfer_users: sorted(&user.may_transfer_to),
            transfer_aliases: sorted(&user.may_transfer_to_aliases),
            ruleset: ruleset(user.rights, self.config.keys.is_some()),
            groups: self.group_ids(),
            group_regions: Vec::new(),
            fallback_group: self.fallback_group().cloned(),
            max_transmissions: Some(self.max_transmissions()),
            withheld: Right::ALL.iter().filter(is_withheld).map(|right| right.name().to_owned()).collect(),
        }
    }

    pub(super) fn ue_configuration(&self) -> UeConfiguration {
        let mut document = UeConfiguration::default();
        document.domain.clone_from(&self.config.domain);
        document.max_private_calls = count(MAX_PRIVATE_CALLS);
        document.max_group_calls = self.max_calls();
        document.max_transmissions = self.max_transmissions();
        document.groups = self.group_ids();
        document.is_ipv6 = self.config.address.is_ipv6();
        document
    }

    fn group_ids(&self) -> Vec<String> {
        self.groups.iter().map(|(group, _)| &group.id).chain(self.far_groups.iter().copied()).cloned().collect()
    }

    fn max_calls(&self) -> u32 {
        count(self.user.max_calls.unwrap_or(MAX_GROUPS))
    }

    /// The most talkers that the user can hear at once in one call.
    fn max_transmissions(&self) -> u32 {
        let talkers = |(group, _): &(&Group, _)| match group.floor_mode {
            FloorMode::Single | FloorMode::AudioCutIn => 1,
            FloorMode::Dual => 2,
            FloorMode::MultiTalker { max_talkers } => max_talkers.into(),
        };
        self.groups.iter().map(talkers).fold(1, u32::max)
    }

    /// A group that takes the user's calls for help, and if possible one that the user is on anyway.
    fn fallback_group(&self) -> Option<&String> {
        let usable = self.groups.iter().filter(|(group, _)| !group.disabled && !group.preconfigured_only);
        let best = usable.min_by_key(|(group, member)| {
            (
                !member.may_initiate || !member.may_join || member.receive_only,
                !group.allow_emergency_call,
                !group.allow_emergency_alert,
                !self.affiliations.contains(&&group.id),
                // Otherwise one user could draw another's calls for help into a group of their own.
                group.owner.is_some(),
                !group.allow_imminent_peril_call,
            )
        });
        best.map(|(group, _)| &group.id).or(self.far_groups.first().copied())
    }

    fn alias_entry(&self, alias: &str) -> AliasEntry {
        let limits = self.user.alias_limits.iter().find(|limits| crate::id::same_identity(&limits.alias, alias));
        AliasEntry {
            id: alias.to_owned(),
            may_call: limits.map(|limits| sorted(&limits.may_call)).unwrap_or_default(),
            may_be_called_from: limits.map(|limits| sorted(&limits.callable_from)).unwrap_or_default(),
        }
    }
}

/// Two vehicles' site files may have a list in different orders.
fn sorted(ids: &[String]) -> Vec<String> {
    let mut ids = ids.to_vec();
    ids.sort();
    ids
}

/// MCOP reads only the first rule.
fn ruleset(rights: Rights, has_keys: bool) -> Ruleset {
    let is_held = |right: &&Right| rights.allows(**right) && !Right::OF_CONSOLE.contains(right);
    let held = Right::ALL.iter().filter(is_held).map(|right| right.name());
    let implied =
        [(Right::ImminentPerilCall, "imminent-peril-change"), (Right::CallForwardManualInput, "call-fwd-manual-any")];
    let implied = implied.into_iter().filter_map(|(right, name)| rights.allows(right).then_some(name));
    // The group and the floor priority decide these, and never the profile.
    let everyones = ["override-of-transmission", "listen-both-overriding-and-overridden", "transmit-during-override"];
    let protection = ["private-call-media-protection", "private-call-floor-control-protection"];
    let granted = held.chain(implied).chain(everyones).chain(protection.into_iter().filter(|_| has_keys));
    let mut ruleset = Ruleset::default();
    ruleset.grant(Whom::Anyone, granted.map(|name| ["allow-", name].concat()).collect());
    ruleset
}
