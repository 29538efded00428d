//! `import`.

use mcptt::config::Config;

use crate::support::{CREW, Folder, MINIMAL, assert_has};

const ROSTER: &str = "user,password,priority,groups,organisation\n\
                      chief,,200,\"attack, water\",Wache Süd\n\
                      Engine 7,secret-7,50,water,\n";

fn with_roster(roster: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::with_site(format!("{MINIMAL}{CREW}"));
    folder.write("roster.csv", roster);
    folder
}

fn members(site: &Config, group: usize) -> Vec<&str> {
    site.groups[group].members.iter().map(|member| member.id.as_str()).collect()
}

#[test]
fn a_roster_is_shown_then_applied_and_changes_nothing_the_second_time() {
    let folder = with_roster(ROSTER);
    let before = folder.read("site.toml");
    let plan = folder.json("import roster.csv --dry-run");
    assert_eq!((&plan["written"], folder.read("site.toml")), (&false.into(), before));
    let done = folder.json("import roster.csv");
    assert_eq!(done["changes"], plan["changes"]);
    assert!(!done.to_string().contains("secret-7"));

    let site = folder.load().core;
    let users: Vec<_> = site.users.iter().map(|it| (it.priority, it.password.clone().unwrap().0)).collect();
    assert_eq!(users, [(200, "hunter2".into()), (0, "hunter2".into()), (50, "secret-7".into())]);
    assert_eq!(site.users[0].organisation.as_deref(), Some("Wache Süd"));
    assert_eq!(members(&site, 1), ["sip:chief@fire.example", "sip:Engine-7@fire.example"]);
    assert_eq!(folder.talkgate("import roster.csv").success(), "site.toml needs no change.\n");
}

#[test]
fn every_way_of_saving_it_gives_the_same_site() {
    let imported = |roster: &[u8]| {
        let folder = with_roster(roster);
        folder.talkgate("import roster.csv").success();
        folder.read("site.toml")
    };
    let untidy = "Crew list, spring;;;\r\n\r\n Call Sign ;PIN notes;PWD;Priority (0-255);Talk Group 1;Talk Group 2;Agency\r\n\
                  CHIEF\u{a0};\"two\r\nlines\";;200,00;Attack;water;Wache Süd\r\n;;;;\r\nEngine 7;;secret-7 ; 5,00E+01;Water";
    let tabs = ROSTER.replace(',', "\t").replace("\t water", ", water");
    let forms: [Vec<u8>; 7] = [
        format!("\u{feff}{ROSTER}").into(),
        format!("sep=:\n{}", tabs.replace('\t', ":")).into(),
        untidy.into(),
        untidy.chars().map(|c| c as u8).collect(),
        format!("\u{feff}{tabs}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        tabs.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ROSTER.replace('\n', "\r").into(),
    ];
    let expected = imported(ROSTER.as_bytes());
    forms.iter().for_each(|form| assert_eq!(imported(form), expected, "{}", String::from_utf8_lossy(form)));
}

#[test]
fn a_code_page_is_never_assumed_in_silence() {
    let folder = with_roster(b"user,agency\nchief,\xa3\xf3d\x9f\n");
    assert_has(&folder.talkgate("import roster.csv").success(), "roster.csv:2: the file is not UTF-8");
    folder.talkgate("import roster.csv --encoding windows-1250").success();
    assert_eq!(folder.load().core.users[0].organisation.as_deref(), Some("Łódź"));
}

#[test]
fn a_bad_row_names_its_line_and_changes_nothing() {
    let rows: [(&[u8], &str); 13] = [
        (b"Total,,1", "this row is a total"),
        (b"b,x,1.000", "the priority is not a whole number"),
        (b"b,x,high", "the priority is not a whole number"),
        (b"b,x,256", "the priority is not a whole number"),
        (b",x,1", "this row names no user"),
        (b"A,y,1", "sip:a@fire.example is on line 2 too, with another password"),
        (b"b,x,1,attack,water", "this row has more cells"),
        (b"b,\"x,1\nc,x,1", "a quote (\") is not closed"),
        (b"b,1.23457E+11", "the password is a number that the spreadsheet has rounded"),
        (b"b,s\xfcd", "the password has letters beyond ASCII"),
        (b"=cmd|x\x1b,x", "\"=cmd|x\\u{1b}\" cannot be part of an ID"),
        (b"attack,x", "duplicate: \"sip:attack@fire.example\" is already the group"),
        (b"b@@,x", "id has \"sip:b@@\", which is not a SIP or tel URI"),
    ];
    for (row, cause) in rows {
        let folder = with_roster([b"user,password,priority,groups\r\na,x,1\r\n\r\n\r\n", row].concat());
        assert_has(&folder.talkgate("import roster.csv").failure(1), &format!("roster.csv:5: {cause}"));
        assert_eq!(folder.read("site.toml"), format!("{MINIMAL}{CREW}"));
    }
}

#[test]
fn a_file_that_is_no_roster_is_told_what_to_be() {
    for (content, advice) in [
        ("PK\x03\x04\x14\0", "choose Save As with the type \"CSV UTF-8\""),
        ("chief,secret\n", "start with a row like"),
        ("user,password\n", "no users below the headings"),
        ("user,login\na,b\n", "\"user\" and \"login\" mean the same"),
    ] {
        assert_has(&with_roster(content).talkgate("import roster.csv --remove-missing").failure(1), advice);
    }
}

#[test]
fn nobody_is_removed_unless_asked() {
    let folder = with_roster("name,group\nchief,water\nladder,attack\nladder,water\n");
    assert_eq!(folder.json("import roster.csv")["passwords"][0]["id"], "sip:ladder@fire.example");
    assert_eq!((folder.load().core.users.len(), members(&folder.load().core, 0).len()), (3, 2));
    assert_has(&folder.talkgate("import roster.csv --remove-missing").success(), "remove user sip:pump@fire.example");
    assert_eq!(members(&folder.load().core, 0), ["sip:ladder@fire.example"]);
    assert_eq!(folder.json("import roster.csv --remove-missing")["written"], false);
}
