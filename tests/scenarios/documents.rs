//! The documents that handsets fetch say what the site file does, and only to those who may know it.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use bodies::management::{GroupDocument, InitialConfiguration, UserProfile};
use mcptt::config::{AliasLimits, Config, FloorMode, Group, MAX_GROUPS, Member, Right, Rights, User};
use mcptt::documents::{Catalogue, Denial, Document, Form};
use site::edit::{Stored, store_own_group};
use site::own_groups::Place;
use talkgate_tests::sim::varied_site::{VariedSite, every_document};

const SEEDS: u64 = 16;
const CHIEF: &str = "sip:chief@fire.example";

fn load(site: &VariedSite) -> Config {
    site::Site::parse("site.toml".as_ref(), site.text().as_bytes()).unwrap().core
}

fn at(path: &str) -> Document {
    Document::at(path).unwrap_or_else(|| panic!("{path} names no document"))
}

fn profile_of(id: &str) -> Document {
    at(&format!("org.3gpp.mcptt.user-profile/users/{id}/mcptt-user-profile-0.xml"))
}

fn body(catalogue: &Catalogue, reader: &str, document: &Document) -> Vec<u8> {
    catalogue.render(Some(reader), document, Form::default()).unwrap().body
}

fn sorted(mut ids: Vec<String>) -> Vec<String> {
    ids.sort();
    ids
}

/// With one spelling for each effect. Every field is named, so that a new one must be thought about here.
fn enforced_user(config: &Config, user: &User) -> User {
    let is_member = |id: &String| {
        config.groups.iter().find(|it| it.id == *id).is_none_or(|it| it.members.iter().any(|it| it.id == user.id))
    };
    let can_take =
        |id: &String| config.aliases.iter().find(|it| it.id == *id).is_none_or(|it| it.users.contains(&user.id));
    let mut alias_limits: Vec<_> = (user.alias_limits.iter())
        .filter(|it| can_take(&it.alias) && !(it.may_call.is_empty() && it.callable_from.is_empty()))
        .cloned()
        .map(|it| AliasLimits {
            alias: it.alias,
            may_call: sorted(it.may_call),
            callable_from: sorted(it.callable_from),
        })
        .collect();
    alias_limits.sort_by(|a, b| a.alias.cmp(&b.alias));
    let (user, unsaid) = (user.clone(), User::new(""));
    User {
        id: user.id,
        name: user.name,
        priority: user.priority,
        rights: user.rights,
        organisation: user.organisation.or(Some(config.domain.clone())),
        implicit_affiliations: sorted(user.implicit_affiliations.into_iter().filter(is_member).collect()),
        max_affiliations: user.max_affiliations.or(Some(MAX_GROUPS)),
        max_calls: user.max_calls.or(Some(MAX_GROUPS)),
        max_authorisations: user.max_authorisations,
        emergency_group: user.emergency_group,
        imminent_peril_group: user.imminent_peril_group,
        alert_group: user.alert_group,
        remote_group_selection: sorted(user.remote_group_selection),
        may_call: sorted(user.may_call),
        callable_from: sorted(user.callable_from),
        emergency_recipient: user.emergency_recipient,
        alert_recipient: user.alert_recipient,
        forwarding: user.forwarding,
        may_transfer_to: sorted(user.may_transfer_to),
        may_transfer_to_aliases: sorted(user.may_transfer_to_aliases),
        alias_limits,
        labels: unsaid.labels,
        sip: unsaid.sip,
        password: unsaid.password,
        password_hashes: unsaid.password_hashes,
        answer_mode: unsaid.answer_mode,
        compatibility: unsaid.compatibility,
        max_groups: unsaid.max_groups,
    }
}

fn enforced_group(config: &Config, group: &Group) -> Group {
    let own = |id: &str| config.users.iter().find(|user| user.id == id).map_or(0, |user| user.priority);
    let is_multi_talker = matches!(group.floor_mode, FloorMode::MultiTalker { .. });
    let mut group = Group { owner: None, ..group.clone() };
    for member in &mut group.members {
        member.priority = member.priority.or(Some(own(&member.id)));
        member.multi_talker &= is_multi_talker;
    }
    group.members.sort_by(|a, b| a.id.cmp(&b.id));
    for allowed in
        [&mut group.allow_emergency_call, &mut group.allow_imminent_peril_call, &mut group.allow_emergency_alert]
    {
        *allowed &= !group.members.is_empty();
    }
    group
}

fn assert_same_rights(seed: u64, before: &Config, after: &Config) {
    assert_eq!((before.users.len(), before.groups.len()), (after.users.len(), after.groups.len()));
    for (old, new) in before.users.iter().zip(&after.users) {
        assert_eq!(enforced_user(before, old), enforced_user(after, new), "seed {seed}");
    }
    for (old, new) in before.groups.iter().zip(&after.groups) {
        assert_eq!(enforced_group(before, old), enforced_group(after, new), "seed {seed}");
    }
}

#[test]
fn a_site_made_of_its_own_documents_gives_the_same_rights() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..SEEDS {
        let mut site = VariedSite::new(seed);
        let config = load(&site);
        let catalogue = Catalogue::new(&config).unwrap();
        let mut files = 0..;
        let mut table = |kind: &str, id: &str, key: &str, body: Vec<u8>| {
            let path = folder.path().join(format!("{}.xml", files.next().unwrap()));
            fs::write(&path, body).unwrap();
            format!("[[{kind}]]\nid = {id:?}\n{key} = {path:?}\n")
        };
        let profile = |id: &str| body(&catalogue, id, &profile_of(id));
        site.users = config.users.iter().map(|it| table("user", &it.id, "profile", profile(&it.id))).collect();
        let document = |id: &str| body(&catalogue, CHIEF, &at(&Document::path_of_group(id)));
        site.groups = config.groups.iter().map(|it| table("group", &it.id, "document", document(&it.id))).collect();
        assert_same_rights(seed, &config, &load(&site));
    }
}

#[test]
fn a_group_that_its_owner_puts_back_is_the_same_group() {
    let (folder, mut stored) = (tempfile::tempdir().unwrap(), 0);
    let path = folder.path().join("site.toml");
    for seed in 0..SEEDS {
        let mut site = VariedSite::new(seed);
        let plain =
            |user: &User| format!("[[user]]\nid = {:?}\npriority = {}\nallow = ['regroup']\n", user.id, user.priority);
        site.users = load(&site).users.iter().map(plain).collect();
        let (config, text) = (load(&site), site.text());
        let catalogue = Catalogue::new(&config).unwrap();
        let Some(group) = config.groups.iter().find(|it| !it.disabled && !it.members.is_empty()) else { continue };
        let document = at(&Document::path_of_group(&group.id));
        let edit = Place::find(&catalogue, CHIEF, &document).unwrap().put(&body(&catalogue, CHIEF, &document)).unwrap();
        fs::write(&path, &text).unwrap();
        let outcome = store_own_group(&path, text.as_bytes(), &edit).unwrap();
        assert!(matches!(outcome, Stored::Written { .. } | Stored::Unchanged), "seed {seed}");
        assert_same_rights(seed, &config, &site::Site::load(&path).unwrap().core);
        stored += 1;
    }
    assert!(stored > SEEDS / 2);
}

#[test]
fn a_profile_lists_the_groups_and_aliases_that_its_user_can_take() {
    for seed in 0..SEEDS {
        let config = load(&VariedSite::new(seed));
        let catalogue = Catalogue::new(&config).unwrap();
        for user in &config.users {
            let profile = UserProfile::parse(&body(&catalogue, &user.id, &profile_of(&user.id))).unwrap();
            let is_far = |id: &&String| id.ends_with("@city.example");
            let groups =
                config.groups.iter().filter(|it| it.members.iter().any(|it| it.id == user.id)).map(|it| &it.id);
            let groups: BTreeSet<_> = groups.chain(user.implicit_affiliations.iter().filter(is_far)).collect();
            assert_eq!(BTreeSet::from_iter(&profile.groups), groups);
            let aliases = config.aliases.iter().filter(|it| it.users.contains(&user.id)).map(|it| &it.id);
            let aliases: BTreeSet<_> =
                aliases.chain(user.alias_limits.iter().map(|it| &it.alias).filter(is_far)).collect();
            assert_eq!(BTreeSet::from_iter(profile.functional_aliases.iter().map(|it| &it.id)), aliases);
        }
    }
}

#[test]
fn nobody_reads_what_is_anothers() {
    for seed in 0..SEEDS {
        let config = load(&VariedSite::new(seed));
        let catalogue = Catalogue::new(&config).unwrap();
        for reader in config.users.iter().map(|user| user.id.as_str()) {
            let others = config.users.iter().map(|user| user.id.as_str()).filter(|id| *id != reader);
            for other in others.chain(["sip:nobody@fire.example"]) {
                for folder in ["3gpp.mcptt.user-profile", "3gpp.mcptt.ue-config", "openmobilealliance.groups"] {
                    let folder = format!("org.{folder}/users/{other}/");
                    assert_eq!(catalogue.etag(Some(reader), &at(&format!("{folder}index"))), Err(Denial::NotYours));
                    assert_eq!(catalogue.expand(reader, &folder), []);
                }
            }
            config.groups.iter().for_each(|group| assert_sees_only_what_is_allowed(&catalogue, reader, group));
        }
    }
}

fn assert_sees_only_what_is_allowed(catalogue: &Catalogue, reader: &str, group: &Group) {
    let (document, member) = (at(&Document::path_of_group(&group.id)), group.members.iter().find(|it| it.id == reader));
    assert_eq!(catalogue.etag(None, &document), Err(Denial::NotSignedIn));
    if member.is_none() && reader != CHIEF {
        return assert_eq!(catalogue.render(Some(reader), &document, Form::default()), Err(Denial::NotAMember));
    }
    for without_members in [false, true] {
        let mut form = Form::default();
        form.without_members = without_members;
        let body = catalogue.render(Some(reader), &document, form).unwrap().body;
        let read = GroupDocument::parse(&body).unwrap().remove(0);
        let sees_all = !without_members && (reader == CHIEF || member.is_some_and(|it| it.may_see_members));
        for Member { id, .. } in group.members.iter().filter(|it| it.id != reader) {
            assert_eq!(String::from_utf8_lossy(&body).contains(&id.replace('&', "&amp;")), sees_all, "{id}");
        }
        assert!(!without_members || read.members.is_empty());
        if let Some(member) = member {
            let allows = ["allow-initiate-conference", "join-handling"].map(|it| read.ruleset.allows(reader, it));
            assert_eq!(allows, [member.may_initiate, member.may_join]);
        }
    }
}

#[test]
fn what_needs_no_token_is_the_same_whoever_the_site_has() {
    let mut site = VariedSite::new(0);
    let full = Catalogue::new(&load(&site)).unwrap();
    (site.users, site.groups, site.aliases) = Default::default();
    let empty = Catalogue::new(&load(&site)).unwrap();
    let initial = at("org.3gpp.mcptt.ue-init-config/users/sip:chief@fire.example/x");
    let read = InitialConfiguration::parse(&full.render(None, &initial, Form::default()).unwrap().body).unwrap();
    let default = at(&format!("org.3gpp.mcptt.user-profile/users/{}/mcptt-user-profile.xml", read.default_user));
    for document in [&initial, &default, &profile_of(CHIEF), &at(&Document::path_of_group("sip:attack@fire.example"))] {
        assert_eq!(full.render(None, document, Form::default()), empty.render(None, document, Form::default()));
    }
    let profile = UserProfile::parse(&full.render(None, &default, Form::default()).unwrap().body).unwrap();
    let is_held = |right: &&Right| match Rights::local_policy().allows(**right) {
        true => !profile.withheld.iter().any(|name| name == right.name()),
        false => profile.ruleset.allows(&read.default_user, &format!("allow-{}", right.name())),
    };
    assert_eq!((Right::ALL.iter().find(is_held), profile.groups.len()), (None, 0));
}

#[test]
fn an_etag_changes_with_its_document_and_with_nothing_else() {
    let mut versions = BTreeSet::new();
    for seed in 0..SEEDS {
        let mut config = load(&VariedSite::new(seed));
        let catalogue = Catalogue::new(&config).unwrap();
        for user in &config.users {
            let folders = ["org.openmobilealliance.groups/global/", "org.3gpp.mcptt.ue-config/users/handset/"];
            let listed = folders.into_iter().flat_map(|it| catalogue.expand(&user.id, it)).map(|(path, _)| at(&path));
            for document in listed.chain([profile_of(&user.id)]) {
                let etag = catalogue.etag(Some(&user.id), &document).unwrap();
                versions.insert((etag.to_string(), body(&catalogue, &user.id, &document)));
            }
        }
        // As another vehicle's site file may have them.
        config.groups.reverse();
        config.aliases.reverse();
        config.groups.iter_mut().for_each(|group| group.members.reverse());
        config.aliases.iter_mut().for_each(|alias| alias.users.reverse());
        for user in &mut config.users {
            [&mut user.may_call, &mut user.callable_from, &mut user.implicit_affiliations]
                .into_iter()
                .for_each(|it| it.reverse());
        }
        assert!(every_document(&catalogue) == every_document(&Catalogue::new(&config).unwrap()), "seed {seed}");
    }
    assert_eq!(BTreeSet::from_iter(versions.iter().map(|(etag, _)| etag)).len(), versions.len());
    assert_eq!(BTreeSet::from_iter(versions.iter().map(|(_, body)| body)).len(), versions.len());
}

#[test]
fn the_service_configuration_has_the_timers_that_run() {
    let mut config = load(&VariedSite::new(0));
    let timers = &mut config.floor_timers;
    let elements = [
        ("T1-end-of-rtp-media", &mut timers.t1_end_of_media),
        ("time-limit", &mut timers.t2_stop_talking),
        ("T3-stop-talking-grace", &mut timers.t3_stop_talking_grace),
        ("hang-time", &mut timers.t4_inactivity),
        ("T7-floor-idle", &mut timers.t7_floor_idle),
        ("T8-floor-revoke", &mut timers.t8_floor_revoke),
        ("T11-end-of-RTP-dual", &mut timers.t11_end_of_media_dual),
        ("T12-stop-talking-dual", &mut timers.t12_stop_talking_dual),
        ("T20-floor-granted", &mut timers.t20_floor_granted),
        ("T55-connect", &mut timers.t55_connect),
        ("T56-disconnect", &mut timers.t56_disconnect),
        ("group-time-limit", config.emergency_time_limit.insert(Duration::ZERO)),
        ("max-duration-with-floor-control", config.private_call_limit.insert(Duration::ZERO)),
    ];
    let mut wanted = Vec::new();
    for (seconds, (name, timer)) in (1..).zip(elements) {
        *timer = Duration::from_millis(1000 * seconds + 250);
        wanted.push(format!("<{name}>PT{seconds}.25S<"));
    }
    let counters = [
        ("C7-floor-idle", &mut timers.c7_floor_idle),
        ("C20-floor-granted", &mut timers.c20_floor_granted),
        ("C55-connect", &mut timers.c55_connect),
        ("C56-disconnect", &mut timers.c56_disconnect),
    ];
    for (count, (name, counter)) in (21..).zip(counters) {
        *counter = count;
        wanted.push(format!("<{name}>{count}<"));
    }
    config.resource_priority.emergency = "mcpttq.9".into();
    wanted.push("<emergency-resource-priority><resource-priority-namespace>mcpttq</resource-priority-namespace><resource-priority-priority>9<".into());
    (config.aliases[0].max_activations, config.aliases[0].allow_takeover) = (Some(3), true);
    wanted.push("activations>3</max-simultaneous-activations><allow-takeover>true<".into());
    let catalogue = Catalogue::new(&config).unwrap();
    let service = body(&catalogue, CHIEF, &at("org.3gpp.mcptt.service-config/global/service-config.xml"));
    let service = String::from_utf8(service).unwrap();
    wanted.iter().for_each(|element| assert!(service.contains(element), "{element} is not in {service}"));
}

#[test]
fn a_call_for_help_falls_back_on_no_group_that_would_refuse_it_or_that_a_user_has_made() {
    let group =
        |name: &str| Group { members: vec![Member::new(CHIEF)], ..Group::new(&format!("sip:{name}@fire.example")) };
    let fallback_beside = |change: fn(&mut Group)| {
        let mut config = load(&VariedSite::new(0));
        (config.users, config.groups) = (vec![User::new(CHIEF)], vec![group("canteen"), group("fireground")]);
        (config.aliases, config.patches) = Default::default();
        change(&mut config.groups[0]);
        let profile = body(&Catalogue::new(&config).unwrap(), CHIEF, &profile_of(CHIEF));
        UserProfile::parse(&profile).unwrap().fallback_group.unwrap()
    };
    assert_eq!(fallback_beside(|_| {}), "sip:canteen@fire.example");
    let drawbacks: [fn(&mut Group); 7] = [
        |it| it.owner = Some(CHIEF.into()),
        |it| it.members[0].may_initiate = false,
        |it| it.members[0].may_join = false,
        |it| it.members[0].receive_only = true,
        |it| it.allow_emergency_call = false,
        |it| it.allow_emergency_alert = false,
        |it| it.allow_imminent_peril_call = false,
    ];
    assert_eq!(drawbacks.map(fallback_beside), ["sip:fireground@fire.example"; 7]);
}
