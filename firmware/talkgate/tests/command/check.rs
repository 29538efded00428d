//! What `talkgate check` says about a bad file.

use serde_json::json;

use crate::support::{CREW, Folder, MINIMAL, assert_has};

fn complaint(text: impl AsRef<[u8]>) -> String {
    Folder::with_site(text).talkgate("check").failure(1)
}

/// Each case is an edit to a good file, and the start and the end of the message.
fn assert_complaints(cases: &[(&str, &str, &str, &str)]) {
    for (from, to, start, end) in cases {
        let message = complaint(format!("{MINIMAL}{CREW}").replacen(from, to, 1));
        assert!(message.starts_with(&format!("site.toml:{start}")) && message.ends_with(end), "{to}: {message}");
    }
}

#[test]
fn the_reference_site_passes() {
    let Some(example) = prerequisites::shared("site.example.toml") else { return };
    let output = Folder::with_site(std::fs::read(example).unwrap()).talkgate("check").success();
    assert_eq!(output, "site.toml is valid: 2 users, 1 group\n");
}

#[test]
fn a_slip_gets_the_nearest_name() {
    let member = "members = [\"sip:chief";
    assert_complaints(&[
        ("domain", "domian", "2: unknown key \"domian\" in [gateway]", "did you mean \"domain\"?"),
        ("[[group]]", "[[groups]]", "14: unknown key \"groups\"", "did you mean \"group\"?"),
        ("[network]", "sip_port = 1\n[network]", "3: unknown key \"sip_port\"", "it belongs in [network]"),
        ("[network]", "[floor]\ncolour = 1\n[network]", "4: unknown key", "c56_disconnect, revoke_limit"),
        ("\"chat\"", "\"Chat\"", "16: kind has \"Chat\"", "did you mean \"chat\"?"),
        ("\"chat\"", "\"消防消防消防\"", "16: kind has", "use \"prearranged\" or \"chat\""),
        ("answer_mode", "allow = [\"allow-regroup\"]\nanswer_mode", "9: allow has", "did you mean \"regroup\"?"),
        ("answer_mode", "deny = [\"privat-call\"]\nanswer_mode", "9: deny has", "did you mean \"private-call\"?"),
        (member, "members = [\n\"sip:cheif", "18: members has", "did you mean \"sip:chief@fire.example\"?"),
        (member, "members = [\"sip:tanker", "17: members has", "add a [[user]] with that id"),
        ("[\"sip:attack", "[\"sip:atack", "10: implicit_affiliations", "did you mean \"sip:attack@fire.example\"?"),
    ]);
}

#[test]
fn a_bad_value_gets_its_line_and_a_way_out() {
    let address = "address = \"127.0.0.1\"";
    assert_complaints(&[
        ("domain = \"fire.example\"", "", "1: [gateway] has no domain", "to [gateway]"),
        ("\"fire.example\"", "\"sip:fire.example\"", "2: domain has", "or port"),
        ("127.0.0.1", "0.0.0.0", "4: address has \"0.0.0.0\", which is not the address of one host", "machine's)"),
        ("127.0.0.1", "127.0.0.1/8", "4: address has", "no port or prefix"),
        ("address", "sip_port = 70000\naddress", "4: sip_port is out of range", "use 1 to 65535"),
        ("address", "sip_port = \"5060\"\naddress", "4: sip_port needs a whole number", "without quotes"),
        ("address", "sip_port = 20004\naddress", "4: sip_port 20004 is inside media_ports", "one of them"),
        ("address", "media_ports = [5000, 6000]\naddress", "4: sip_port 5060 is inside", "one of them"),
        ("address", "media_ports = [9000, 8000]\naddress", "4: media_ports is not a range", "[20000, 59999]"),
        (address, &format!("{address}\ndpdk.router = \"::1\""), "5: router has", "the same link"),
        ("kind", "hang_time = 30\nkind", "16: hang_time needs a duration", "\"30s\""),
        ("kind", "hang_time = \"30\"\nkind", "16: hang_time has \"30\"", "or \"1h\""),
        ("kind", "hang_time = \"1M\"\nkind", "16: hang_time is out of range", "use 10ms to 7days"),
        ("kind", "max_talkers = 2\nkind", "16: max_talkers has no effect", "\"multi-talker\""),
        ("\"sip:pump", "\"pump", "12: id has", "write it like \"sip:pump@fire.example\""),
        ("sip:pump", "sip:pump 1", "12: id has", "write it like \"sip:name@county.example\""),
        ("[gateway]", "version = 2\nlater = 1\n[gateway]", "1: this file is version 2", "upgrade talkgate"),
        (
            "domain",
            "authorisation = \"token\"\ndomain",
            "2: authorisation = \"token\" needs token_keys",
            "\"password\"",
        ),
        ("[[group]]", "[group]", "14: group needs a list", "in double brackets"),
        ("\"chat\"", "“chat”", "16: not valid TOML", "curly ones"),
        ("kind", "kind = \"chat\"\nkind", "17: not valid TOML: duplicate", "[[group]]"),
        ("[[group]]", "[[peer]]\ndomain = \"b\"\naddress = \"b:5060\"\n[[group]]", "16: address has", ":5060\""),
    ]);
}

#[test]
fn a_contradiction_names_both_sides() {
    let twice = "members = [\"sip:chief@FIRE.example\",\n";
    let both = "allow = [\"regroup\"]\ndeny = [\"regroup\"]\nanswer_mode";
    assert_complaints(&[
        ("sip:pump", "sip:chief", "12: duplicate: \"sip:chief@fire.example\" is already the user on line 7", "two"),
        ("answer_mode", "sip = \"sip:pump@fire.example\"\nanswer_mode", "13: duplicate", "two"),
        ("id = \"sip:attack", "id = \"sip:pump", "15: duplicate", "two"),
        ("members = [", twice, "18: duplicate", "two"),
        ("kind", "required = [\"sip:pump@fire.example\"]\nkind", "16: required has", "add it to members"),
        ("answer_mode", both, "10: \"regroup\" is in both allow and deny", "one"),
    ]);
}

#[test]
fn a_mistake_about_private_calls_or_aliases_is_caught() {
    let alias = |keys: &str| format!("[[alias]]\nid = 'sip:command@fire.example'\n{keys}\n[[group]]");
    let limits = "[[user.alias]]\nid = 'sip:command@fire.example'\n";
    assert_complaints(&[
        ("answer_mode", "may_call = ['sip:pmup@fire.example']\nanswer_mode", "9: may_call has", "pump@fire.example\"?"),
        ("answer_mode", "callable_from = []\nanswer_mode", "9: callable_from is empty", "in deny for nobody"),
        ("answer_mode", "alert_recipient = 'pump'\nanswer_mode", "9: alert_recipient has", "county.example\""),
        ("domain", "pre_established_identity = 'sip:mcptt@fire.example'\ndomain", "2: \"sip:mcptt@", "of its own"),
        ("domain", "service_identities = ['sip:mcptt-pre@fire.example']\ndomain", "2: \"sip:mcptt-pre", "of its own"),
        ("[[group]]", &alias("users = ['sip:tanker@fire.example']"), "16: users has", "add a [[user]] with that id"),
        ("[[group]]", &alias("max_activations = 0"), "16: max_activations is out of range", "1 to 20000"),
        ("[[group]]", &alias("allow_takeover = true"), "16: allow_takeover has no effect", "max_activations = 1"),
        ("[[group]]", &alias("").replace("command", "pump"), "15: duplicate", "two"),
        ("[[group]]", &alias("").replace("command", "attack"), "15: duplicate", "two"),
        ("[[group]]", &format!("{limits}[[group]]"), "15: id has", "add an [[alias]] with that id"),
        ("[[group]]", &format!("{limits}{limits}{}", alias("")), "17: duplicate", "two"),
    ]);
}

#[test]
fn forwarding_that_cannot_work_is_an_error_or_gets_a_note() {
    let both = "forward_to = 'sip:pump@fire.example'\nforward_to_alias = 'sip:ic@city.example'\nanswer_mode";
    assert_complaints(&[
        ("answer_mode", "forward_to = 'sip:pum@fire.example'\nanswer_mode", "9: forward_to", "pump@fire.example\"?"),
        ("answer_mode", both, "10: calls can go to forward_to or", "take one of them out"),
    ]);
    for (keys, note) in [
        ("forward_to = 'sip:chief@fire.example'", "are forwarded in a circle"),
        ("forward_to = 'sip:chief@city.example'", "neither here nor at a peer"),
        ("forward_to = 'sip:pump@fire.example'\ndeny = ['call-forwarding']", "lacks the right"),
        ("forward_after = '10s'", "nothing says where to"),
    ] {
        let site = format!("{MINIMAL}{CREW}").replacen("answer_mode", &format!("{keys}\nanswer_mode"), 1);
        assert_has(&Folder::with_site(site).talkgate("check").success(), note);
    }
}

#[test]
fn the_stated_limits_are_enforced() {
    let many = |table: &str, count| -> String {
        (0..count).map(|number| format!("[[{table}]]\nid = \"sip:{table}{number}@a\"\n")).collect()
    };
    assert_has(
        &complaint(MINIMAL.to_owned() + &many("user", 20_001)),
        ":40005: there are 20001 users, and the limit is 20000",
    );
    assert_has(&complaint(MINIMAL.to_owned() + &many("group", 5_001)), "5001 groups, and the limit is 5000");
    assert_has(&complaint(MINIMAL.to_owned() + &many("alias", 5_001)), "5001 aliases, and the limit is 5000");
    let site = |count| {
        let members: String = (0..count).map(|number| format!("\"sip:user{number}@a\",")).collect();
        format!("{MINIMAL}{}{}members = [{members}]", many("user", 2_001), many("group", 1))
    };
    assert_has(&complaint(site(2_001)), "2001 members, and the limit is 2000");
    assert_has(&Folder::with_site(site(2_000)).talkgate("check").success(), "and 1951 more");
}

#[test]
fn a_password_is_never_echoed() {
    for line in [
        "password = hunter2",
        "password = \"hunter2",
        "password = \"hunter2\\q\"",
        "password = [\"hunter2\"]",
        "password = 2222222",
        "password hunter2",
        "pasword = \"hunter2\"",
        "sip = \"sip:chief:hunter2@fire.example\"",
    ] {
        let folder = Folder::with_site(format!("{MINIMAL}[[user]]\nid = \"sip:a@b\"\n{line}\n"));
        let outcome = folder.talkgate("check --json");
        let printed = outcome.stdout.clone() + &outcome.failure(1);
        assert!(
            printed.contains("site.toml:7: ") && !printed.contains("hunter") && !printed.contains("2222"),
            "{printed}"
        );
    }
}

#[test]
fn a_message_cannot_drive_the_terminal() {
    assert_has(&complaint(MINIMAL.replace("fire.", "\\u001b[2J\\n")), "\\u{1b}[2J\\nexample");
}

#[test]
fn other_encodings_are_named_with_their_line() {
    let message = complaint([MINIMAL.as_bytes(), b"# S\xfcd\n"].concat());
    assert_eq!(message, "site.toml:5: this line is not UTF-8 text; save the file as UTF-8");
    assert_has(&complaint(b"\xff\xfe\0\0[\0\0\0"), "site.toml:1: the file is UTF-32");
}

#[test]
fn a_missing_file_is_one_line() {
    assert_has(&Folder::with_site("").run("check -c absent.toml").failure(1), "absent.toml: cannot read the file");
}

#[test]
fn a_user_who_cannot_register_gets_a_note() {
    let folder = Folder::with_site(format!("{MINIMAL}[[user]]\nid = \"sip:a@b\""));
    let cause = "sip:a@b has no password and cannot register";
    assert_has(&folder.talkgate("check").success(), &format!("note: site.toml:5: {cause}"));
    let note = json!({ "file": "site.toml", "line": 5, "cause": cause, "suggestion": "add a password" });
    assert_eq!(folder.json("check"), json!({ "valid": true, "users": 1, "groups": 0, "notes": [note] }));
}
