//! What becomes of a site file, and what stays a vehicle's own.

use std::path::Path;

use automerge::{Automerge, ROOT, transaction::Transactable};
use roster::{Replica, SiteFile};

use crate::vehicle::{CREW, OWN, Vehicle, fleet, meet, read, user};

const PEER: &str = "\n[[peer]]\ndomain = \"city.example\"\naddress = \"192.0.2.9\"\n";

#[test]
fn comments_order_and_own_settings_stay() {
    let before = r#"# Engine 1.
[gateway]
domain = "fire.example"

# The driver.
[[user]]
id = 'sip:pump@fire.example'
password = "pump-0"  # on the door

[[user]]
id = "sip:chief@fire.example"

[user.labels]
rank = "Chief"  # acting

[[group]]
id = "sip:attack@fire.example"
members = [
    "sip:pump@fire.example",  # first due
    "sip:chief@fire.example",  # leaves
]

[network]
address = "192.0.2.7"  # the cab's
"#;
    let mut one = Vehicle::first(before);
    assert_eq!(one.text.split_once("\n\n").unwrap().1, before);
    let mut two = one.invite(1, OWN);
    two.replace("pump-0", "pump-1");
    two.replace(", \"sip:chief@fire.example\"]", "]");
    two.replace("rank = ", "station = \"4\", rank = ");
    two.append(&user("medic", "priority = 3\nname = \"Medic\""));
    meet(&mut one, &mut two);
    let after = before.replace("pump-0", "pump-1").replace("    \"sip:chief@fire.example\",  # leaves\n", "").replace(
        "# acting\n",
        "# acting\nstation = \"4\"\n\n[[user]]\nid = \"sip:medic@fire.example\"\npriority = 3\nname = \"Medic\"\n",
    );
    assert_eq!(one.text.split_once("\n\n").unwrap().1, after);
    assert!(two.text.contains("192.0.2.1"));
}

#[test]
fn the_encoding_and_line_ends_stay() {
    let utf_16 = |text: &str| {
        Vec::from_iter(format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes))
    };
    let [mut one] = fleet();
    let file = SiteFile::read(Path::new("site.toml"), &utf_16(&one.text)).unwrap();
    one.replace("pump-0", "pümp \\\"1\\\"");
    assert_eq!(one.replica.merged().write(file).unwrap().bytes, utf_16(&one.text));
}

#[test]
fn every_key_of_the_documented_example_arrives_as_it_was() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/examples/site.toml");
    let text = std::fs::read_to_string(&path).unwrap();
    let replica = Replica::start(&SiteFile::read(&path, text.as_bytes()).unwrap(), "v0", 0).unwrap();
    let mut bare: toml_edit::DocumentMut = text.parse().unwrap();
    bare.retain(|key, _| !["user", "group", "alias", "area", "patch"].contains(&key));
    let bare = SiteFile::read(&path, bare.to_string().as_bytes()).unwrap();
    let (_, written) = Replica::join(&replica.export(), bare, "v1", 1).unwrap();
    let [old, new] = [text.as_bytes(), &written.bytes].map(|bytes| site::Site::parse(&path, bytes).unwrap().core);
    assert_eq!((old.users, old.groups, old.aliases, old.areas), (new.users, new.groups, new.aliases, new.areas));
}

#[test]
fn every_key_that_needs_no_file_arrives_as_it_was() {
    let roster = include_str!("every-key.toml");
    let page = include_str!("../../../../docs/reference/site-file.md");
    let tables = &page[page.find("## `[[user]]`").unwrap()..page.find("## `[[peer]]`").unwrap()];
    for key in tables.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()) {
        assert!(
            roster.contains(&format!("\n{key} = ")) || ["profile", "document"].contains(&key),
            "{key} is not tried"
        );
    }
    let [one, mut two] = crate::vehicle::fleet_of(roster);
    let [old, new] = [one.config(), two.config()];
    assert_eq!((old.users, old.groups, old.aliases), (new.users, new.groups, new.aliases));
    assert_eq!((two.write().shortfalls, two.conflicts()), (vec![], vec![]));
}

#[test]
fn a_name_that_an_editor_has_respelled_is_no_change() {
    let [mut one] = fleet();
    one.extend("pump", "name = \"Jos\u{e9} N\"");
    assert!(!one.replace("Jos\u{e9} N", "Jose\u{301}\u{a0}N").has_changes);
}

#[test]
fn lists_that_are_written_as_tables_are_changed_too() {
    let tables = "\n[[group.members]]\nid = \"sip:pump@fire.example\"\npriority = 5\n\n[[group]]\nid = \"tel:+1\"\n";
    let mut one = Vehicle::first(&format!("{OWN}{CREW}{tables}"));
    let mut two = one.invite(1, OWN);
    two.replace("priority = 5 }", "priority = 6 }");
    meet(&mut one, &mut two);
    assert_eq!(one.group("water").unwrap().members[0].priority, Some(6));
    two.replace("priority = 6 }", "priority = 6 }, \"sip:chief@fire.example\"");
    meet(&mut one, &mut two);
    assert_eq!(one.members("water"), ["chief", "pump"]);
}

#[test]
fn joining_takes_the_fleets_domain_which_then_cannot_change() {
    let [one] = fleet();
    let mut two = one.invite(1, &format!("{OWN}{CREW}").replace("fire.example", "talkgate.example"));
    assert_eq!((two.config().domain, two.config().users), (one.config().domain, one.config().users));
    let refusal = two.replica.take_in(&read(&two.text.replace("fire.example", "other.example"))).unwrap_err();
    assert_eq!(refusal.to_string(), "the fleet's domain is fire.example, and gateway.domain must be the same");
}

#[test]
fn a_peers_user_is_a_member_wherever_that_peer_is_known() {
    let [mut one, mut two] = fleet();
    one.append(PEER);
    one.replace("members = [", "members = [\"sip:e9@city.example\", ");
    meet(&mut one, &mut two);
    assert_eq!(two.members("attack"), ["chief"]);
    two.replace("members = [", "members = [\"sip:pump@fire.example\", ");
    assert!(!two.append(PEER).has_changes);
    assert_eq!(two.members("attack"), ["chief", "e9@city.example", "pump"]);
    assert!(!one.save(one.text.replace(PEER, "").replace("\"sip:e9@city.example\", ", "")).has_changes);
}

#[test]
fn a_patch_follows_its_groups_and_keeps_its_id() {
    let [mut one, mut two] = fleet();
    one.append("\n[[patch]]\nid = \"sip:all@fire.example\"\ngroups = [\"sip:attack@fire.example\", \"sip:water@fire.example\"]\n");
    two.append(&user("all", ""));
    meet(&mut one, &mut two);
    assert!(two.config().patches.is_empty() && one.user("all").is_none());
    assert!(one.write().shortfalls[0].contains("a patch of this vehicle has its ID"));

    two.remove("water");
    meet(&mut one, &mut two);
    assert!(one.config().patches.is_empty() && one.user("all").is_some());
}

#[test]
fn a_document_is_named_only_where_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/examples/ladder-profile.xml");
    std::fs::copy(example, folder.path().join("ladder.xml")).unwrap();
    let [mut one, mut two] = fleet();
    one.path = folder.path().join("site.toml");
    one.extend("ladder", "profile = \"ladder.xml\"");
    meet(&mut one, &mut two);
    assert_eq!(two.write().shortfalls, ["the profile ladder.xml is not on this vehicle"]);

    two.path = one.path.clone();
    assert!(!two.save(two.text.clone()).has_changes);
    assert!(two.text.contains("ladder.xml") && two.write().shortfalls.is_empty());
}

#[test]
fn what_only_a_later_release_knows_is_passed_on_and_not_written() {
    let [mut one, mut two] = fleet();
    let exported = one.replica.export();
    let start = exported.splitn(3, |&byte| byte == b'\n').take(2).map(|line| line.len() + 1).sum();
    let mut later = Automerge::load(&exported[start..]).unwrap();
    let mut change = later.transaction();
    let facts = [
        ("user\0sip:pump@fire.example\0colour", "\"red\""),
        ("user\0sip:pump@fire.example\0allow\0video", "\"video\""),
        ("user\0sip:pump@fire.example\0allow\0regroup", "\"regroup\""),
        ("group\0sip:water@fire.example\0kind", "\"video\""),
        ("drone\0sip:d1@fire.example\0id", "\"sip:d1@fire.example\""),
    ];
    facts.iter().for_each(|(key, text)| change.put(ROOT, *key, format!("1 {text}")).unwrap());
    change.commit();
    one.replica.import(&[&exported[..start], &later.save()].concat()).unwrap();
    assert_eq!(one.write().shortfalls.len(), 3);
    assert!(one.text.contains("allow = [\"regroup\"]"));

    let version = one.version();
    one.extend("pump", "priority = 4");
    one.replace("priority = 4\n", "");
    meet(&mut one, &mut two);
    assert_eq!((two.version(), two.write().shortfalls.len()), (version, 3));
}
