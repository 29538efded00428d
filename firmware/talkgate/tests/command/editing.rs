//! `init`, `user` and `group`.

use std::{
    fs,
    os::unix::fs::{MetadataExt, symlink},
    process::Stdio,
};

use mcptt::config::Right;

use crate::support::{CREW, Folder, MINIMAL, assert_has};

const TENDED: &str = r#"# Station 4
[gateway]
domain = 'fire.example'   # ours

[network]
address = "127.0.0.1"

# ---- People ----

# The boss
[[user]]
id = "sip:chief@fire.example"
password = "hunter2"
priority   = 200  # keep high

[[user]]
id = "sip:pump@fire.example"
password = "hunter3"
# priority = 5

# ---- Groups ----
[[group]]
id = "sip:attack@fire.example"
members = [
  "sip:chief@fire.example", # days
  { id = "sip:pump@fire.example", priority = 9 }, # nights
]
required = ["sip:chief@fire.example", "sip:pump@fire.example"]
# The end
"#;

fn password_of(folder: &Folder, name: &str) -> String {
    let user = folder.load().core.users.into_iter().find(|user| user.id.starts_with(&format!("sip:{name}@")));
    user.unwrap().password.unwrap().0
}

#[test]
fn init_writes_a_private_site_with_fresh_passwords_and_never_overwrites() {
    let [folder, other] = [(); 2].map(|()| Folder::with_site(""));
    for folder in [&folder, &other] {
        assert_has(&folder.talkgate("init").failure(1), "site.toml exists");
        assert_eq!(folder.read("site.toml"), "");
        fs::remove_file(folder.path("site.toml")).unwrap();
        assert_has(&folder.talkgate("init --address 0.0.0.0").failure(1), "not the address of one host");
        let said = folder.talkgate("init --domain county.example --address 192.0.2.1").success();
        assert_has(&said, &password_of(folder, "engine1"));
    }
    assert_eq!(folder.talkgate("check").success(), "site.toml is valid: 3 users, 1 group\n");
    assert_ne!(password_of(&folder, "engine1"), password_of(&folder, "commander"));
    assert_ne!(password_of(&folder, "engine1"), password_of(&other, "engine1"));
    assert_eq!(fs::metadata(folder.path("site.toml")).unwrap().mode() & 0o137, 0);
    folder.run("init -c new/folder/site.toml").success();
}

#[test]
fn the_environment_names_the_site_file_unless_a_flag_does() {
    let folder = Folder::with_site(MINIMAL);
    let check = |words| folder.command(words).env("TALKGATE_CONFIG", "site.toml").output().unwrap().status.code();
    assert_eq!((check("check"), check("check -c absent.toml")), (Some(0), Some(1)));
}

#[test]
fn an_added_user_disturbs_nothing_and_leaves_no_trace_when_removed() {
    let folder = Folder::with_site(TENDED);
    let said = folder.talkgate("user add ladder --group attack --priority 7").success();
    let password = password_of(&folder, "ladder");
    assert_has(&said, &password);
    assert!(said.ends_with("`talkgate reload` applies the change.\n"), "{said}");
    let entry = format!("= 5\n\n[[user]]\nid = \"sip:ladder@fire.example\"\npassword = \"{password}\"\npriority = 7\n");
    let expected = TENDED.replace("= 5\n", &entry).replace("nights\n", "nights\n  \"sip:ladder@fire.example\",\n");
    assert_eq!(folder.read("site.toml"), expected);

    folder.talkgate("user remove ladder").success();
    folder.talkgate("group add water --member pump --kind chat").success();
    assert_has(&folder.read("site.toml"), "# The end\n\n[[group]]\nid = \"sip:water@fire.example\"\nkind = \"chat\"\n");
    folder.talkgate("group remove water").success();
    assert_eq!(folder.read("site.toml"), TENDED);
}

#[test]
fn a_removed_user_takes_only_its_own_comments() {
    let folder = Folder::with_site(TENDED);
    let said = folder.talkgate("user remove chief").success();
    assert_has(&said, "sip:chief@fire.example is out of members\n    sip:chief@fire.example is out of required");
    let entry = &TENDED[TENDED.find("# The boss").unwrap()..TENDED.find("[[user]]\nid = \"sip:pump").unwrap()];
    let expected = TENDED.replace(entry, "").replace("  \"sip:chief@fire.example\", # days\n", "");
    assert_eq!(folder.read("site.toml"), expected.replace("\"sip:chief@fire.example\", ", ""));
}

#[test]
fn a_change_keeps_the_encoding_the_line_ends_and_the_link() {
    let forms: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.replace('\n', "\r").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for saved in forms {
        let folder = Folder::with_site(saved(TENDED));
        symlink("site.toml", folder.path("link.toml")).unwrap();
        assert_has(&folder.run("user change chief --priority 250 -c link.toml").success(), "priority 250 (was 200)");
        assert_eq!(fs::read(folder.path("site.toml")).unwrap(), saved(&TENDED.replace("= 200", "= 250")));
        assert!(folder.path("link.toml").is_symlink());
    }
}

#[test]
fn a_change_that_cannot_be_made_says_why_and_writes_nothing() {
    let folder = Folder::with_site(TENDED);
    for (words, cause) in [
        ("user add chief", "is already a user"),
        ("user add attack", "is already the user"),
        ("user add ladder --group atack", "did you mean \"sip:attack@fire.example\"?"),
        ("user change cheif --priority 1", "did you mean \"sip:chief@fire.example\"?"),
        ("user change chief --set priorty=1", "nothing was written: unknown key \"priorty\""),
        ("user change chief --set password=x", "--password-stdin"),
        ("user change chief --password-stdin", "no password on its first line"),
        ("user remove pump nobody", "sip:nobody@fire.example is not a user"),
        ("group change attack --member a@city.example", "add a [[peer]]"),
        ("group change attack --set hang_time=soon", "not a duration"),
    ] {
        assert_has(&folder.talkgate(words).failure(1), cause);
    }
    assert_has(&folder.talkgate("user remove pump --dry-run").success(), "remove user sip:pump@fire.example");
    assert_has(&folder.talkgate("user change chief --priority 200 --group attack").success(), "needs no change");
    assert_eq!(folder.read("site.toml"), TENDED);
}

#[test]
fn a_password_from_standard_input_is_kept_exactly_and_not_shown() {
    let folder = Folder::with_site(TENDED);
    folder.write("secret", "a \"b\" \\ #'ü\r\n");
    let mut command = folder.command("user change pump --password-stdin --json -c site.toml");
    let output = command.stdin(fs::File::open(folder.path("secret")).unwrap()).output().unwrap();
    assert_eq!(password_of(&folder, "pump"), "a \"b\" \\ #'ü");
    assert!(output.status.success() && !String::from_utf8(output.stdout).unwrap().contains('ü'));
}

#[test]
fn removal_reaches_every_list_and_widens_no_right() {
    let more = "[[user]]\nid = 'sip:probie@fire.example'\npassword = 'x'\nmay_call = ['sip:chief@FIRE.example']\n\
                alert_recipient = 'sip:chief@fire.example'\nemergency_group = 'sip:water@fire.example'\n\
                [[group]]\nid = 'sip:water@fire.example'\n[[group.members]]\nid = 'sip:chief@fire.example'\n\
                [[alias]]\nid = 'sip:command@fire.example'\nusers = ['sip:chief@fire.example']\n\
                [[patch]]\nid = 'sip:both@fire.example'\ngroups = ['sip:water@fire.example', 'sip:attack@fire.example']\n";
    let folder = Folder::with_site(format!("{MINIMAL}{CREW}{more}"));
    assert_has(&folder.talkgate("user remove chief").success(), "private-call is denied, because may_call has nobody");
    assert_eq!(folder.load().core.users[1].rights, mcptt::config::User::new("").rights.with(Right::PrivateCall, false));
    assert_has(&folder.talkgate("group remove water").success(), "remove patch sip:both@fire.example");
    let text = folder.read("site.toml");
    assert!(!text.contains("chief") && !text.contains("water"), "{text}");
}

#[test]
fn a_documents_members_are_not_replaced_by_one() {
    let folder = Folder::with_example();
    assert_has(&folder.talkgate("user add probie --group rescue").failure(1), "come from rescue-group.xml");
}

#[test]
fn a_change_may_mend_a_broken_site_and_otherwise_names_its_line() {
    let folder = Folder::with_site(TENDED.replace("members = [", "members = ['sip:ladder@fire.example',"));
    assert_has(&folder.talkgate("user add tanker").failure(1), "site.toml:24: members has \"sip:ladder@");
    folder.talkgate("user add ladder").success();
}

#[test]
fn users_written_inline_can_be_changed_too() {
    let folder = Folder::with_site(format!("user = [{{ id = 'sip:a@fire.example', password = 'x' }}]\n{MINIMAL}"));
    folder.talkgate("user add b --priority 3").success();
    folder.talkgate("user remove a").success();
    let users: Vec<_> = folder.load().core.users.into_iter().map(|user| (user.id, user.priority)).collect();
    assert_eq!(users, [("sip:b@fire.example".to_owned(), 3)]);
}

#[test]
fn operators_at_the_same_moment_lose_none_of_each_others_changes() {
    let folder = Folder::with_site(TENDED);
    let add = |n| folder.command(&format!("user add u{n} --group attack -c site.toml")).stdout(Stdio::null()).spawn();
    let children: Vec<_> = (0..8).map(|n| add(n).unwrap()).collect();
    children.into_iter().for_each(|mut child| assert!(child.wait().unwrap().success()));
    assert_eq!(folder.load().core.groups[0].members.len(), 10);
}
