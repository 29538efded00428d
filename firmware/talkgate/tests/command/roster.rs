//! Names and labels: how they come in from a sheet, are found and shown, and go out again.

use std::{fs, os::unix::fs::MetadataExt};

use mcptt::config::User;
use serde_json::json;

use crate::{
    handset::Handset,
    support::{CREW, Folder, MINIMAL, Outcome, assert_documented, assert_has},
};

const SHEET: &str = "Call sign,Name,Rank,Station,PIN,Priority,Groups\n\
                     Engine 7,José Núñez,Captain,07,1234,150,\"Search & Rescue, Fire/EMS\"\n\
                     0700101,Pat O'Brien,=Probationer,4,,50,Search & Rescue\n\
                     Löschzug 1,Иван Петров,,,,50,Fire/EMS\n";

fn site() -> Folder {
    Folder::with_site(format!("{MINIMAL}{CREW}"))
}

fn import(folder: &Folder, sheet: impl AsRef<[u8]>, flags: &str) -> Outcome {
    folder.write("roster.csv", sheet);
    folder.talkgate(format!("import roster.csv {flags}").trim_end())
}

/// For words that have spaces in them.
fn typed(folder: &Folder, command: &str, words: &[&str]) -> Outcome {
    folder.command(&format!("{command} -c site.toml")).args(words).output().unwrap().into()
}

fn user(folder: &Folder, name: &str) -> User {
    folder.load().core.users.into_iter().find(|user| user.id == format!("sip:{name}@fire.example")).unwrap()
}

fn password(folder: &Folder, name: &str) -> String {
    user(folder, name).password.unwrap().0
}

#[test]
fn names_are_kept_as_written_and_other_columns_become_labels() {
    let folder = site();
    let said = import(&folder, SHEET, "").success();
    assert_has(&said, "kept as labels: \"Rank\", \"Station\"");
    assert_has(&said, "not used: \"PIN\"");
    let engine = user(&folder, "Engine-7");
    assert_eq!(json!([engine.name, engine.labels]), json!(["José Núñez", { "Rank": "Captain", "Station": "07" }]));
    assert_eq!(user(&folder, "Loschzug-1").name.unwrap(), "Иван Петров");
    let groups =
        folder.load().core.groups.into_iter().skip(1).map(|it| json!([it.id, it.name, it.preemptive_priority]));
    let expected = [("Search-Rescue", "Search & Rescue"), ("Fire-EMS", "Fire/EMS")];
    assert!(groups.eq(expected.map(|(id, name)| json!([format!("sip:{id}@fire.example"), name, 100]))));
    let again = folder.json("import roster.csv");
    assert_eq!((&again["changes"], again["notes"].as_array().unwrap().len()), (&json!([]), 1));
}

#[test]
fn two_names_that_are_alike_in_latin_letters_keep_their_own_ids_in_any_order() {
    let folder = site();
    import(&folder, "Name\n王伟\n汪伟\n", "").success();
    assert_eq!((folder.load().core.users.len(), user(&folder, "Wang-Wei").name.unwrap()), (4, "王伟".into()));
    assert_eq!(import(&folder, "Name\n汪伟\n王伟\n", "").success(), "site.toml needs no change.\n");
}

#[test]
fn a_name_may_be_in_two_columns() {
    let folder = site();
    import(&folder, "Last name;First name\nMüller;Jörg\n", "").success();
    assert_eq!(user(&folder, "Jorg-Muller").name.unwrap(), "Jörg Müller");
}

#[test]
fn every_bad_row_is_reported_in_one_run() {
    let folder = site();
    let sheet = "user,priority,answer mode\na,high,never\nb,1\n,2\nattack,3\n#REF!,4\nb,2\n";
    let Outcome { code, stdout, stderr } = import(&folder, sheet, "--json");
    let errors: serde_json::Value = serde_json::from_str(&stdout).unwrap();
    let lines: Vec<_> = errors["errors"].as_array().unwrap().iter().map(|it| it["line"].as_u64().unwrap()).collect();
    assert_eq!((code, lines, stderr.lines().count()), (Some(1), vec![2, 2, 4, 5, 6, 7], 7));
    assert_eq!(folder.read("site.toml"), format!("{MINIMAL}{CREW}"));
}

#[test]
fn a_near_twin_gets_a_warning_wherever_it_comes_from() {
    let folder = site();
    import(&folder, "Radio\n0700101\nJose\n", "").success();
    for cell in ["700101", "700101.0", "0700101.", "Chief", "José"] {
        let said = import(&folder, format!("Name\n{cell}\n"), "--dry-run").success();
        assert_has(&said, "is a near twin of sip:");
    }
    assert_has(&import(&folder, "Radio\n7.001E+5\n", "").failure(1), "a near twin of sip:0700101@");
    let said = import(&folder, "Radio\nchief\npump\nJose\n700101\n", "--remove-missing --dry-run").success();
    assert_has(&said, "sip:700101@fire.example is new, and takes the place of its near twin sip:0700101@");
    for words in ["user add Pump", "group add attack."] {
        assert_has(&folder.talkgate(words).success(), "is a near twin of");
    }
    assert_eq!(folder.talkgate("check").success().matches("near twin").count(), 2);
}

#[test]
fn a_large_removal_needs_a_flag_and_leaves_a_copy() {
    let folder = site();
    let everyone = |group: &str| format!("user,group\nchief,\npump,\na,{group}\nb,{group}\nc,{group}\nd,{group}\n");
    import(&folder, everyone("water"), "").success();
    let before = folder.read("site.toml");
    assert_has(&import(&folder, everyone(""), "--remove-missing").failure(1), "take 5 of 6 users out of groups");
    assert_has(&folder.talkgate("user remove a b c d").failure(1), "--allow-large-removal");
    assert_has(&import(&folder, "user\nchief\n", "--remove-missing").failure(1), "remove 5 of 6 users");
    assert_has(&folder.talkgate("import roster.csv --remove-missing --dry-run").success(), "--allow-large-removal");
    assert_eq!(folder.read("site.toml"), before);

    let done = folder.json("import roster.csv --remove-missing --allow-large-removal");
    assert_documented(&done);
    let copy = done["copy"].as_str().unwrap();
    assert_eq!((folder.read(copy), folder.load().core.users.len()), (before, 1));
    let [copy, original] = [copy, "site.toml"].map(|name| fs::metadata(folder.path(name)).unwrap().mode());
    assert_eq!(copy, original);
}

#[test]
fn an_old_sheet_brings_back_no_password_unasked_and_never_a_lost_one() {
    const OLD: &str = "user,password\na,old-a\nb,old-b\nc,old-c\n";
    let folder = site();
    import(&folder, OLD, "").success();
    for words in ["user change a --new-password", "user remove b", "user change c --hash"] {
        folder.talkgate(words).success();
    }
    assert!(!import(&folder, OLD, "--dry-run").success().contains("password for sip:c@"));
    folder.talkgate("lost c").success();
    let hashes = user(&folder, "c").password_hashes;
    assert_eq!(import(&folder, OLD, "").success().matches("and is not taken").count(), 3);
    assert!(!folder.read("site.toml").contains("old-") && !folder.read("site.toml.retired").contains("old-"));

    assert_has(&import(&folder, OLD, "--replace-passwords").success(), "sip:c@fire.example is that of a lost radio");
    assert_eq!([password(&folder, "a"), password(&folder, "b")], ["old-a", "old-b"]);
    assert_eq!(user(&folder, "c").password_hashes, hashes);
}

#[test]
fn an_export_has_nothing_that_a_spreadsheet_would_run_or_change() {
    let folder = site();
    import(&folder, SHEET, "").success();
    assert_eq!(
        folder.talkgate("export").success(),
        "\u{feff}MCPTT ID,Name,Priority,Groups,Answer mode,Rank,Station\r\n\
         sip:chief@fire.example,,0,attack,automatic,,\r\n\
         sip:pump@fire.example,,0,,,,\r\n\
         sip:Engine-7@fire.example,José Núñez,150,\"Search & Rescue, Fire/EMS\",,Captain,'07\r\n\
         sip:0700101@fire.example,Pat O'Brien,50,Search & Rescue,,'=Probationer,4\r\n\
         sip:Loschzug-1@fire.example,Иван Петров,50,Fire/EMS,,,\r\n"
    );
    assert!(!folder.json("export").to_string().contains("hunter2"));
    assert_documented(&folder.json("export --passwords")[0]);
    folder.talkgate("export --passwords --out all.csv").success();
    assert_has(&folder.read("all.csv"), "hunter2");
    assert_eq!(fs::metadata(folder.path("all.csv")).unwrap().mode() & 0o777, 0o600);
    assert_has(&folder.talkgate("export --out site.toml").failure(1), "is not an export");
}

const BY_HAND: &str = r#"
[[peer]]
domain = "city.example"
address = "192.0.2.9"
[[user]]
id = "sip:Chief@FIRE.example"
name = " 007 "
password = " 1E+5 "
organisation = "two\nlines  apart"
labels = { priority = "high", Name = "'t Hart", "=key" = "a;=b", PIN = "0012", rank = "x", Rank = "y", "label: a" = "1/2" }
[[user]]
id = "tel:+1-555-0100"
sip = "sip:o'brien;x@fire.example"
password = "'=x"
name = "Total"
[user.labels]
rank = "Иван, \"Ваня\""
[[user]]
id = "sip:josé@city.example"
[[group]]
id = "sip:a,b;c@fire.example"
members = ["tel:+15550100", "sip:l2@city.example", { id = "sip:josé@city.example", priority = 3 }]
[[group]]
id = "sip:-@fire.example"
name = "007"
members = ["tel:+15550100"]
[[group]]
id = "sip:007@fire.example"
name = "Łódź, North"
members = ["tel:+15550100", "sip:Chief@fire.example"]
[[group]]
id = "sip:Attack@fire.example"
name = "attack"
members = ["sip:Chief@fire.example"]
"#;

#[test]
fn importing_an_export_changes_nothing_however_the_site_was_written() {
    let imported = site();
    import(&imported, SHEET, "").success();
    for folder in [imported, Folder::with_example(), Folder::with_site(format!("{MINIMAL}{CREW}{BY_HAND}"))] {
        for flags in ["", " --passwords", " --semicolons"] {
            let sheet = folder.talkgate(&format!("export{flags}")).success();
            let said = import(&folder, &sheet, "--remove-missing --replace-passwords").success();
            assert_eq!(said, "site.toml needs no change.\n", "{sheet}");
            // Excel's plain "CSV" has a question mark for each letter that its code page lacks.
            let resaved: Vec<_> = sheet.chars().skip(1).map(|c| u8::try_from(c).unwrap_or(b'?')).collect();
            assert_has(&import(&folder, resaved, "--remove-missing").success(), "site.toml needs no change.\n");
        }
    }
}

#[test]
fn an_export_that_a_spreadsheet_has_had_its_way_with_still_changes_nothing() {
    let folder = site();
    import(&folder, SHEET, "").success();
    let sheet = folder.talkgate("export").success();
    let in_one_cell =
        |row: &str| if row.contains('"') { format!("\"{}\"\n", row.replace('"', "\"\"")) } else { format!("{row}\n") };
    for resaved in [
        sheet.lines().map(in_one_cell).collect(),
        sheet.replace("'07", "7").replace(",4\r", ",4.0\r").replace(",150,", ",150.00,"),
        sheet.replace("'07", "\"=\"\"07\"\"\"").replace(",150,", ",１５０,"),
        sheet.replace("Rank,Station", "RANK,station").replace('é', "e\u{301}"),
    ] {
        assert_has(&import(&folder, &resaved, "--remove-missing").success(), "site.toml needs no change");
    }
}

#[test]
fn commands_set_names_and_labels_and_find_entries_by_them() {
    let folder = site();
    typed(&folder, "group add", &["Search & Rescue"]).success();
    typed(&folder, "user add", &["José Núñez", "--label", "rank=Captain", "--group", "search rescue"]).success();
    typed(&folder, "user change", &["JOSE NUNEZ", "--name", "Pepe", "--label", "RANK=", "--label", "shift=B"])
        .success();
    let changed = user(&folder, "Jose-Nunez");
    assert_eq!(json!([changed.name, changed.labels]), json!(["Pepe", { "shift": "B" }]));
    assert_eq!(folder.load().core.groups[1].members[0].id, changed.id);

    folder.talkgate("user change pump --name pepe").success();
    assert_has(&folder.talkgate("user remove Pepe").failure(1), "could be");
    assert_has(&typed(&folder, "user change pump", &["--name", "a\x1b[2J"]).failure(1), "control character");
    assert_has(&typed(&folder, "user change pump", &["--name", &"é".repeat(101)]).failure(1), "over 100 characters");
}

#[test]
fn check_points_out_each_group_in_which_nothing_pre_empts() {
    let folder = site();
    folder.talkgate("user change chief --priority 90").success();
    assert_has(&folder.talkgate("group change attack --member pump").success(), "it has no preemptive_priority");
    assert_has(&folder.talkgate("check").success(), "--set preemptive_priority=90`");
    folder.talkgate("group change attack --set preemptive_priority=200").success();
    assert_has(&folder.talkgate("check").success(), "no member has its preemptive_priority of 200");
    assert_has(&folder.json("check")["advice"][0].to_string(), "nothing pre-empts in sip:attack@");
    folder.talkgate("group remove attack").success();
    folder.talkgate("group add attack --member chief,pump").success();
    assert_eq!(folder.load().core.groups[0].preemptive_priority, Some(90));
    assert_eq!(folder.json("check").get("advice"), None);
}

#[test]
fn the_running_gateway_shows_names_and_is_asked_by_them() {
    let (folder, address) = Folder::runnable("");
    let _daemon = folder.start();
    typed(&folder, "user change chief", &["--name", "Zoë Ward", "--label", "rank=Chief"]).success();
    typed(&folder, "group change attack", &["--name", "Attack & Vent"]).success();
    assert_has(&folder.talkgate("users zoeward").failure(1), "is not a user");
    folder.talkgate("reload").success();
    assert_eq!(Handset::udp(address, "chief").register("hunter2"), 200);

    let users = typed(&folder, "users", &["zoe ward"]).success();
    assert_has(&users, "sip:chief@fire.example  Zoë Ward  0 ");
    assert_has(&users, "rank  Chief");
    assert_has(&folder.talkgate("groups").success(), "sip:attack@fire.example  Attack & Vent  chat");
    assert_has(&folder.talkgate("why CHIEF").success(), "sip:chief@fire.example  Zoë Ward\n");
    assert_eq!(folder.json("revoke attack-vent"), json!({ "calls": 0 }));
    assert_has(&folder.talkgate("disable cheif").failure(1), "did you mean \"sip:chief@fire.example\" (Zoë Ward)?");
}

#[test]
fn a_user_whose_id_has_an_accent_can_register() {
    let (folder, address) = Folder::runnable("");
    let added = folder.json("user add josé --hash");
    assert_has(&added["notes"].to_string(), "some handsets cannot be given");
    let _daemon = folder.start();
    assert_eq!(Handset::udp(address, "josé").register(added["passwords"][0]["password"].as_str().unwrap()), 200);
}
