//! Gives a user profile or a group document the meaning of the site file's keys.
//!
//! An agency's export speaks of more users and groups than one vehicle serves. Those are left out, with a note.

use std::{collections::HashSet, path::PathBuf, time::Duration};

use bodies::management::{GroupDocument, UserProfile};
use mcptt::config::{
    AliasLimits, FloorMode, Forwarding, Group, GroupKind, MAX_MEMBERS, Member, Right, Rights, User, WithoutRequired,
};

use super::{
    Problem, Result,
    names::{Names, Roster, identity},
    source::Source,
    text::{LONGEST_NAME, is_showable, tidy},
    value::{LONGEST, Value},
};

fn load<T>(value: &Value<'_>, parse: fn(&[u8]) -> std::result::Result<T, bodies::Error>) -> Result<(PathBuf, T)> {
    let path = value.path()?;
    let whole_file = |cause: &dyn std::fmt::Display| value.problem(format!("{}: {cause}", path.display()));
    let source = Source::read(&path).map_err(|problem| match problem.line {
        Some(_) => problem,
        None => whole_file(&problem.cause).suggest("a relative path starts at the site file's folder"),
    })?;
    let document = parse(source.text.as_bytes()).map_err(|error| match error {
        bodies::Error::Xml { line, cause } => Problem::new(&path, Some(line), cause).suggest(format!(
            "mend or export again this {}, which {}:{} names",
            value.key,
            value.source.path.display(),
            value.line()
        )),
        other => whole_file(&other).suggest("export it as plain XML"),
    })?;
    Ok((path, document))
}

/// Exports sometimes leave out the scheme.
fn find(names: &Names<'_>, uri: &str) -> Option<String> {
    names.find(uri).or_else(|| names.find(&format!("sip:{uri}"))).map(str::to_owned)
}

/// As the site spells it, if the site has it.
fn spelled(names: &Names<'_>, uri: &str) -> String {
    find(names, uri).unwrap_or_else(|| if uri.contains(':') { uri.to_owned() } else { format!("sip:{uri}") })
}

/// What the site has, or else a peer may.
fn reachable(roster: &Roster<'_>, names: &Names<'_>, uri: &str) -> Option<String> {
    find(names, uri).or_else(|| Some(spelled(names, uri)).filter(|uri| roster.is_at_a_peer(uri)))
}

/// A document is never refused for its name, which is only shown.
pub(crate) fn display_name(written: Option<&str>) -> Option<String> {
    let showable = tidy(written?).replace(|c: char| !is_showable(c.encode_utf8(&mut [0; 4])), " ");
    Some(tidy(&showable.chars().take(LONGEST_NAME).collect::<String>())).filter(|name| !name.is_empty())
}

fn count(number: u32) -> usize {
    number as usize
}

/// TS 24.484 8.3.2.7.
pub(super) fn apply_profile(
    value: &Value<'_>,
    user: &mut User,
    roster: &Roster<'_>,
    notes: &mut Vec<Problem>,
) -> Result<()> {
    let Roster { users, groups, aliases, .. } = roster;
    let (_, profile) = load(value, UserProfile::parse)?;
    if let Some(other) = profile.user_id.filter(|id| find(users, id).as_ref() != Some(&user.id)) {
        notes.push(value.problem(format!("the profile was written for {other}, and is applied to {}", user.id)));
    }
    if !profile.enabled {
        (user.password, user.password_hashes) = (None, Vec::new());
        notes.push(value.problem(format!("the profile's <Status> is false, so {} cannot register", user.id)));
    }
    let granted =
        Right::ALL.iter().filter(|right| profile.ruleset.allows(&user.id, &format!("allow-{}", right.name())));
    let granted = granted.filter(|right| !Right::OF_CONSOLE.contains(right));
    user.rights = granted.fold(Rights::local_policy(), |rights, &right| rights.with(right, true));
    let withheld = profile.withheld.iter().filter_map(|name| Right::from_name(name));
    user.rights = withheld.fold(user.rights, |rights, right| rights.with(right, false));
    user.priority = profile.priority.unwrap_or(user.priority);
    user.name = display_name(profile.display_name.as_deref());
    user.organisation = profile.organisation;
    user.max_affiliations = profile.max_affiliations.map(count);
    user.max_calls = profile.max_calls.map(count);
    user.max_authorisations = profile.max_authorisations.map(count);

    let mut known = |names, uri: String, consequence| {
        let found = find(names, &uri);
        if found.is_none() {
            notes.push(
                value.problem(format!("the profile names {uri}, which this site does not have, so {consequence}")),
            );
        }
        found
    };
    let affiliation = |uri: String| reachable(roster, groups, &uri).or_else(|| known(groups, uri, "it is left out"));
    user.implicit_affiliations = profile.implicit_affiliations.into_iter().filter_map(affiliation).collect();
    user.remote_group_selection =
        profile.remote_group_selection.into_iter().filter_map(|uri| known(users, uri, "it is left out")).collect();
    // Being held to a group that is not here would leave the user unable to call for help.
    [user.emergency_group, user.imminent_peril_group, user.alert_group] =
        [profile.emergency_group, profile.imminent_peril_group, profile.alert_group]
            .map(|group| known(groups, group?, "any group may be used in place of that dedicated one"));
    [user.emergency_recipient, user.alert_recipient] =
        [profile.emergency_private_recipient, profile.private_alert_recipient].map(|recipient| {
            match spelled(users, &recipient?) {
                uri if roster.is_in_domain(&uri) => {
                    known(users, uri, "any user may be called in place of that recipient")
                }
                uri => Some(uri),
            }
        });

    // These keep IDs that the site lacks, since a list that lost its last entry would restrict nothing.
    let all = |names, uris: &[String]| uris.iter().map(|uri| spelled(names, uri)).collect();
    user.may_call = all(users, &profile.private_call_list);
    user.callable_from = all(users, &profile.incoming_private_call_list);
    user.may_transfer_to = all(users, &profile.transfer_users);
    user.may_transfer_to_aliases = all(aliases, &profile.transfer_aliases);
    user.forwarding = profile.forwarding.map(|it| {
        let mut forwarding = Forwarding::to(&spelled(if it.target_is_alias { aliases } else { users }, &it.target));
        let wait = it.no_answer_timeout.filter(|wait| !wait.is_zero()).unwrap_or(Forwarding::USUAL_WAIT);
        forwarding.target_is_alias = it.target_is_alias;
        forwarding.after = (!it.is_immediate).then_some(wait.min(LONGEST));
        forwarding
    });
    let limits = profile.functional_aliases.iter().map(|entry| AliasLimits {
        alias: spelled(aliases, &entry.id),
        may_call: all(aliases, &entry.may_call),
        callable_from: all(aliases, &entry.may_be_called_from),
    });
    user.alias_limits = limits.collect();
    Ok(())
}

/// TS 24.481 7.2.8.
pub(super) fn apply_group_document(
    value: &Value<'_>,
    group: &mut Group,
    roster: &Roster<'_>,
    notes: &mut Vec<Problem>,
) -> Result<()> {
    let (path, documents) = load(value, GroupDocument::parse)?;
    let Some(document) = documents.iter().find(|document| identity(&document.uri) == identity(&group.id)) else {
        let uris: Vec<_> = documents.iter().map(|document| document.uri.as_str()).collect();
        let cause = format!("{} describes {}, not {}", path.display(), uris.join(" and "), group.id);
        return Err(value.problem(cause).suggest("correct the id, or name this group's document"));
    };
    group.name = display_name(document.display_name.as_deref());
    group.members = members(document, &path, roster, notes)?;
    for (action, allowed) in [
        ("allow-MCPTT-emergency-call", &mut group.allow_emergency_call),
        ("allow-imminent-peril-call", &mut group.allow_imminent_peril_call),
        ("allow-MCPTT-emergency-alert", &mut group.allow_emergency_alert),
    ] {
        let granted = group.members.iter().filter(|member| document.ruleset.allows(&member.id, action)).count();
        *allowed = granted > 0;
        if *allowed && granted < group.members.len() {
            let cause =
                format!("the document gives <{action}> to some members only, and here it holds for the whole group");
            notes.push(value.problem(cause).suggest("use a user's deny to withhold it"));
        }
    }
    apply_call_settings(document, group);
    group.statuses = statuses(document);
    Ok(())
}

/// Empty if they are the usual ones.
fn statuses(document: &GroupDocument) -> Vec<(u16, String)> {
    let listed = document.messaging.iter().flat_map(|it| &it.statuses).take(mcptt::messages::MAX_STATUSES);
    let shown: Vec<_> = listed.filter_map(|(id, words)| Some((*id, display_name(Some(words))?))).collect();
    let is_usual = shown.iter().map(|(id, words)| (*id, words.as_str())).eq((0..).zip(mcptt::messages::STATUSES));
    if is_usual { Vec::new() } else { shown }
}

pub(crate) fn apply_call_settings(document: &GroupDocument, group: &mut Group) {
    // Zero would end every call as it begins, so it can only mean that the timer is not set.
    let timer = |duration: Option<Duration>| duration.filter(|it| !it.is_zero()).map(|it| it.min(LONGEST));
    group.kind = if document.invite_members { GroupKind::Prearranged } else { GroupKind::Chat };
    group.disabled = document.disabled;
    group.preconfigured_only = document.preconfigured_group_use_only;
    // TS 24.481 defaults to true. With no key management here, assuming so would only stop plain voice being repacked.
    group.protect_media = document.protect_media.unwrap_or(false);
    group.max_participants = document.max_participant_count.map(count);
    group.min_to_start = document.minimum_number_to_start.map_or(group.min_to_start, count);
    group.min_affiliated = document.minimum_number_of_affiliated_members.map_or(group.min_affiliated, count);
    group.required_timeout = timer(document.required_members_timeout).unwrap_or(group.required_timeout);
    if let Some(abandon) = document.abandon_without_required_members {
        group.without_required = if abandon { WithoutRequired::Abandon } else { WithoutRequired::Proceed };
    }
    group.max_duration = timer(document.maximum_duration);
    group.hang_time = timer(document.hang_timer);
    group.queueing = !document.no_queueing;
    group.preemptive_priority = document.preemptive_priority;
    group.release_when_initiator_leaves = document.release_when_initiator_leaves;
    if document.audio_cut_in {
        group.floor_mode = FloorMode::AudioCutIn;
    } else if document.multi_talker_control {
        let max_talkers = document.max_number_simultaneous_talkers.unwrap_or(1).max(1);
        group.floor_mode = FloorMode::MultiTalker { max_talkers };
    } else if document.dual_floor {
        group.floor_mode = FloorMode::Dual;
    }
}

fn members(
    document: &GroupDocument,
    path: &std::path::Path,
    roster: &Roster<'_>,
    notes: &mut Vec<Problem>,
) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    let mut listed = HashSet::new();
    for entry in &document.members {
        let problem = |complaint: &str| Problem::new(path, Some(entry.line), format!("\"{}\" {complaint}", entry.uri));
        let Some(id) = reachable(roster, &roster.users, &entry.uri) else {
            if entry.required || entry.affiliation_to_group_required {
                return Err(roster.users.suggest(problem("is required, and is not a user of this site"), &entry.uri));
            }
            notes.push(problem("is not a user of this site, and is left out of the group"));
            continue;
        };
        if !listed.insert(identity(&id)) {
            return Err(problem("is a duplicate member").suggest("remove one of its entries"));
        }
        if members.len() == MAX_MEMBERS {
            return Err(problem(&format!("is past the limit of {MAX_MEMBERS} members")).suggest("remove some"));
        }
        members.push(Member {
            priority: Some(entry.user_priority),
            required: entry.required,
            affiliation_required: entry.affiliation_to_group_required,
            receive_only: entry.recvonly,
            may_initiate: document.ruleset.allows(&id, "allow-initiate-conference"),
            may_join: document.ruleset.allows(&id, "join-handling"),
            may_watch: document.ruleset.allows(&id, "on-network-allow-conference-state"),
            may_see_members: document.ruleset.allows(&id, "on-network-allow-getting-member-list"),
            multi_talker: entry.multi_talker_allowed,
            id,
        });
    }
    Ok(members)
}
