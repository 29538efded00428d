//! User profiles and group documents.

use mcptt::config::{FloorMode, GroupKind, Right, Rights};

use crate::support::{Folder, MINIMAL, assert_has, repository};

const PROFILE: &str = "ladder-profile.xml";
const GROUP: &str = "rescue-group.xml";

/// A copy of docs/examples.
fn examples() -> Folder {
    let folder = Folder::with_site("");
    for name in ["site.toml", PROFILE, GROUP] {
        std::fs::copy(repository("docs/examples").join(name), folder.path(name)).unwrap();
    }
    folder
}

#[test]
fn the_examples_pass_without_a_note() {
    assert_eq!(examples().talkgate("check").success(), "site.toml is valid: 3 users, 2 groups\n");
}

#[test]
fn a_profile_means_the_same_as_the_short_form() {
    let short = examples();
    let keys = r#"
        priority = 80
        organisation = "Feuerwehr Süd"
        max_calls = 2
        max_affiliations = 8
        max_authorisations = 1
        emergency_group = "sip:rescue@fire.example"
        alert_group = "sip:attack@fire.example"
        implicit_affiliations = ["sip:rescue@fire.example"]
        remote_group_selection = ["sip:pump@fire.example"]
        may_call = ["sip:commander@fire.example", "sip:medic@ems.example"]
        callable_from = ["sip:pump@fire.example"]
        emergency_recipient = "sip:commander@fire.example"
        alert_recipient = "sip:pump@fire.example"
        allow = ["request-remote-init-group-call"]
        deny = [
            "cancel-group-emergency", "cancel-imminent-peril", "cancel-emergency-alert",
            "cancel-private-emergency-call", "automatic-commencement", "manual-commencement",
            "functional-alias-binding-with-group",
            "request-first-to-answer-call", "request-private-call-call-back", "cancel-private-call-call-back",
            "call-transfer", "call-transfer-to-any-user", "call-forwarding", "call-forward-manual-input",
            "adhoc-group-call", "adhoc-group-call-participation", "emergency-adhoc-group-call",
            "imminent-peril-adhoc-group-call", "to-recv-adhoc-group-call-participants-info",
            "to-modify-adhoc-group-call-participants-info", "activate-adhoc-group-emergency-alert",
            "cancel-adhoc-group-emergency-alert", "to-setup-adhoc-group-call-using-emergency-alert-adhoc-group",
        ]
        [[user.alias]]
        id = "sip:safety@fire.example"
        may_call = ["sip:command@fire.example"]
        callable_from = ["sip:triage@ems.example"]"#;
    short.edit("site.toml", &format!("profile = \"{PROFILE}\""), keys);
    assert_eq!(examples().load().core, short.load().core);
}

#[test]
fn a_group_document_means_the_same_as_the_short_form() {
    let short = examples();
    let keys = r#"
        name = "Rettung Süd"
        members = [
            { id = "sip:commander@fire.example", priority = 200 },
            { id = "sip:ladder@fire.example", priority = 120 },
            { id = "sip:pump@fire.example", priority = 0 },
        ]
        required = ["sip:commander@fire.example"]
        affiliation_required = ["sip:ladder@fire.example"]
        receive_only = ["sip:pump@fire.example"]
        may_not_initiate = ["sip:pump@fire.example"]
        may_not_watch = ["sip:pump@fire.example"]
        may_not_multi_talk = ["sip:pump@fire.example"]
        allow_imminent_peril_call = false
        max_participants = 12
        protect_media = true
        min_to_start = 2
        min_affiliated = 2
        hang_time = "45s"
        max_duration = "2h"
        required_timeout = "2500ms"
        without_required = "abandon"
        floor_mode = "multi-talker"
        max_talkers = 3"#;
    short.edit("site.toml", &format!("document = \"{GROUP}\""), keys);
    assert_eq!(examples().load().core, short.load().core);
}

#[test]
fn keys_beside_a_document_win() {
    let folder = examples();
    folder.edit("site.toml", "profile =", "priority = 3\ndeny = [\"emergency-group-call\"]\nprofile =");
    folder.edit("site.toml", "document =", "kind = \"chat\"\nmax_talkers = 5\ndocument =");
    let core = folder.load().core;
    let (user, group) = (&core.users[2], &core.groups[1]);
    assert_eq!((user.priority, user.max_calls, user.rights.allows(Right::EmergencyGroupCall)), (3, Some(2), false));
    assert_eq!((group.kind, group.floor_mode), (GroupKind::Chat, FloorMode::MultiTalker { max_talkers: 5 }));
}

#[test]
fn a_profiles_list_of_absent_users_still_restricts() {
    let folder = examples();
    folder.edit(PROFILE, "sip:pump", "tanker");
    assert_eq!(folder.load().core.users[2].callable_from, ["sip:tanker@fire.example"]);
}

#[test]
fn an_alias_table_beside_a_profile_changes_only_what_it_gives() {
    let folder = examples();
    let table = "profile.xml\"\nalias = [{ id = 'sip:safety@fire.example', may_call = ['sip:a@b.example'] }]";
    folder.edit("site.toml", "profile.xml\"", table);
    let mut expected = examples().load().core.users.remove(2).alias_limits;
    expected[0].may_call = vec!["sip:a@b.example".into()];
    assert_eq!(folder.load().core.users[2].alias_limits, expected);
}

#[test]
fn a_declared_encoding_or_utf_16_changes_nothing() {
    let folder = examples();
    let latin: Vec<u8> = folder.read(PROFILE).replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect();
    let wide = format!("\u{feff}{}", folder.read(GROUP).replace("UTF-8", "UTF-16"));
    folder.write(PROFILE, latin);
    folder.write(GROUP, wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(folder.load().core, examples().load().core);
}

#[test]
fn a_bad_document_is_named_with_its_line() {
    for (file, from, to, message) in [
        (PROFILE, ">80<", ">300<", "ladder-profile.xml:33: <Priority> is \"300\", which is not a whole number from 0"),
        (PROFILE, "</Common>", "</common>", "ladder-profile.xml:36: "),
        (GROUP, "PT45S", "45", "<on-network-hang-timer> is \"45\""),
        (
            GROUP,
            "uri=\"sip:commander",
            "uri=\"sip:comander",
            "rescue-group.xml:7: \"sip:comander@fire.example\" is req",
        ),
        (
            GROUP,
            "uri=\"sip:pump",
            "uri=\"sip:ladder",
            "rescue-group.xml:17: \"sip:ladder@fire.example\" is a duplicate",
        ),
        (GROUP, "sip:rescue", "sip:other", "describes sip:other@fire.example, not sip:rescue@fire.example"),
        ("site.toml", PROFILE, GROUP, "<group> is in the namespace"),
        ("site.toml", PROFILE, "absent.xml", "site.toml:25: absent.xml: cannot read the file"),
    ] {
        let folder = examples();
        folder.edit(file, from, to);
        assert_has(&folder.talkgate("check").failure(1), message);
    }
}

#[test]
fn what_a_document_says_and_the_site_cannot_honour_gets_a_note() {
    let peril =
        "<mcpttgi:allow-imminent-peril-call>true</mcpttgi:allow-imminent-peril-call><allow-initiate-conference>";
    for (file, from, to, note) in [
        (GROUP, "uri=\"sip:pump", "uri=\"sip:tanker", "\"sip:tanker@fire.example\" is not a user of this site"),
        (GROUP, "<allow-initiate-conference>", peril, "<allow-imminent-peril-call> to some members only"),
        (PROFILE, "sip:attack", "sip:other", "any group may be used in place of that dedicated one"),
        (PROFILE, "sip:commander", "sip:other", "any user may be called in place of that recipient"),
        (PROFILE, ">sip:ladder", ">sip:other", "was written for sip:other@fire.example"),
        ("site.toml", "document =", "members = []\ndocument =", "members takes the place of the document's list"),
    ] {
        let folder = examples();
        folder.edit(file, from, to);
        assert_has(&folder.talkgate("check").success(), note);
    }
}

#[test]
fn a_disabled_profile_keeps_its_user_out() {
    let folder = examples();
    folder.edit(PROFILE, "<Status>true", "<Status>false");
    assert_eq!(folder.load().core.users[2].password, None);
    assert_has(&folder.talkgate("check").success(), "<Status> is false");
}

#[test]
fn a_handsets_default_profile_loads_and_grants_nothing() {
    let Some(profile) = prerequisites::shared("interop/mcop/user-profile.xml") else { return };
    let (user, group) = ("sip:police_chief@organization.org", "sip:police_heads@organization.org");
    let entries = format!("[[user]]\nid = '{user}'\npassword = 'p'\nprofile = {profile:?}\n[[group]]\nid = '{group}'");
    let site = Folder::with_site(format!("{MINIMAL}{entries}\nmembers = ['{user}']")).load();
    assert_eq!(site.notes, []);
    assert_eq!(site.core.users[0].rights, Rights::local_policy());
    assert_eq!(site.core.users[0].implicit_affiliations, [group]);
}
