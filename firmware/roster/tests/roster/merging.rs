//! Changes that were made apart.

use mcptt::config::{MAX_MEMBERS, Right};

use crate::vehicle::{CREW, Vehicle, fleet, fleet_of, id, meet, user};

fn join_attack(vehicle: &mut Vehicle, name: &str) {
    vehicle.replace("members = [", &format!("members = [\"{}\", ", id(name)));
}

/// What is in use stays, and the conflict ends on both.
#[track_caller]
fn assert_settles(one: &mut Vehicle, two: &mut Vehicle) {
    let roster = |vehicle: &Vehicle| vehicle.text.split_once('\n').unwrap().1.to_owned();
    let before = [roster(one), roster(two)];
    one.settle();
    meet(one, two);
    assert_eq!((two.conflicts(), [roster(one), roster(two)]), (vec![], before));
}

#[test]
fn two_members_and_two_keys_that_were_changed_apart_all_stay() {
    let [mut one, mut two] = fleet();
    join_attack(&mut one, "pump");
    one.extend("pump", "name = \"Pump\"\nlabels = { rank = \"Driver\" }");
    join_attack(&mut two, "ladder");
    two.extend("pump", "priority = 9\nlabels = { station = \"4\" }");
    meet(&mut one, &mut two);
    for vehicle in [one, two] {
        let pump = vehicle.user("pump").unwrap();
        assert_eq!((pump.name.as_deref(), pump.priority, pump.labels.len()), (Some("Pump"), 9, 2));
        assert_eq!(vehicle.members("attack"), ["chief", "ladder", "pump"]);
        assert_eq!(vehicle.conflicts(), [""; 0]);
    }
}

#[test]
fn a_conflict_stays_through_other_edits_until_its_key_is_set_again() {
    let [mut one, mut two] = fleet();
    one.replace("priority = 200", "priority = 150");
    two.replace("priority = 200", "priority = 180");
    meet(&mut one, &mut two);
    one.extend("chief", "name = \"Chief\"");
    one.restart(7);
    assert_eq!(one.conflicts(), ["sip:chief priority: 180 from v1 is in use, and not 150 from v0"]);
    one.replace("priority = 180", "priority = 150");
    meet(&mut one, &mut two);
    assert_eq!((two.user("chief").unwrap().priority, two.conflicts()), (150, vec![]));
}

#[test]
fn the_same_change_on_two_vehicles_gives_one_version_and_no_conflict() {
    let [mut one, mut two] = fleet();
    one.append(&user("medic", "password = \"m\"\npriority = 16"));
    assert_ne!(one.version(), two.version());
    two.append(&user("medic", "priority = 0x10\npassword = 'm'"));
    assert_eq!(one.version(), two.version());
    meet(&mut one, &mut two);
    assert_eq!(one.conflicts(), [""; 0]);
}

#[test]
fn a_removal_wins_over_an_edit_and_is_shown() {
    for (old, new) in [("\"pump-0\"", "\"pump-0\"\npriority = 3"), ("pump-0", "pump-1")] {
        let [mut one, mut two] = fleet();
        one.remove("pump");
        two.replace(old, new);
        meet(&mut one, &mut two);
        assert!(two.user("pump").is_none());
        assert_eq!(two.conflicts(), ["sip:pump id: it stays removed, though another vehicle changed it meanwhile"]);
        assert_settles(&mut one, &mut two);
    }
}

#[test]
fn a_member_whose_user_was_removed_elsewhere_is_left_out() {
    let [mut one, mut two] = fleet();
    one.remove("pump");
    join_attack(&mut two, "pump");
    two.extend("attack", "required = [\"sip:pump@fire.example\"]");
    meet(&mut one, &mut two);
    assert_eq!((two.members("attack"), two.conflicts().len()), (vec!["chief".into()], 2));
    assert_settles(&mut two, &mut one);
}

#[test]
fn a_user_who_has_nobody_left_to_call_is_not_freed_to_call_anybody() {
    let [mut one, mut two] = fleet();
    one.remove("ladder");
    two.extend("pump", "may_call = [\"sip:ladder@fire.example\"]");
    meet(&mut one, &mut two);
    let may_call = |vehicle: &Vehicle| vehicle.user("pump").unwrap().rights.allows(Right::PrivateCall);
    assert!(!may_call(&one) && !may_call(&two));

    one.replace("deny = [\"private-call\"]\n", "");
    meet(&mut one, &mut two);
    assert!(may_call(&one) && may_call(&two));
    assert_eq!(one.conflicts(), [""; 0]);
}

#[test]
fn keys_that_exclude_each_other_merge_into_a_valid_file() {
    let aliases = "\n[[alias]]\nid = \"sip:ic@fire.example\"\nmax_activations = 1\n\n[[alias]]\nid = \"sip:safety@fire.example\"\n";
    let roster = format!("{CREW}floor_mode = \"multi-talker\"\n{aliases}");
    let group = |name| format!("\n[[group]]\nid = \"{}\"\n", id(name));
    let labels = |start| {
        format!("labels = {{ {} }}", Vec::from_iter((0..20).map(|it| format!("{start}{it} = \"x\""))).join(", "))
    };
    let limits = "alias = [{ id = \"sip:ic@fire.example\", may_call = [\"sip:safety@fire.example\"] }]";
    type Edit<'a> = &'a dyn Fn(&mut Vehicle) -> roster::Intake;
    let cases: [(Edit, Edit, &str); 8] = [
        (&|it| it.extend("pump", "allow = [\"regroup\"]"), &|it| it.extend("pump", "deny = [\"regroup\"]"), "denied"),
        (&|it| it.append(&user("e7", "")), &|it| it.append(&group("e7")), "with this ID was there first"),
        (&|it| it.extend("pump", "sip = \"sip:7@x\""), &|it| it.extend("chief", "sip = \"sip:7@x\""), "registers as"),
        (&|it| it.extend("water", "max_talkers = 3"), &|it| it.replace("multi-talker", "dual"), "floor_mode is not"),
        (&|it| it.extend("ic", "allow_takeover = true"), &|it| it.replace("max_activations = 1", ""), "there is no"),
        (&|it| it.extend("pump", &labels("a")), &|it| it.extend("pump", &labels("b")), "the limit is 32"),
        (&|it| it.extend("pump", limits), &|it| it.remove("safety"), "leave out an alias"),
        (&|it| it.extend("pump", "alert_group = \"sip:water@fire.example\""), &|it| it.remove("water"), "no longer"),
    ];
    for (first, second, words) in cases {
        let [mut one, mut two] = fleet_of(&roster);
        first(&mut one);
        second(&mut two);
        meet(&mut one, &mut two);
        assert!(one.conflicts().first().is_some_and(|it| it.contains(words)), "{words}: {:?}", one.conflicts());
        assert_settles(&mut one, &mut two);
    }
}

#[test]
fn a_group_that_passes_its_limit_keeps_those_who_were_there_first() {
    let crowd = Vec::from_iter((1..MAX_MEMBERS).map(|it| format!("\"tel:+{it}\"")));
    let users: String = crowd.iter().map(|id| format!("[[user]]\nid = {id}\n")).collect();
    let roster = CREW.replace("[\"sip:chief@fire.example\"]", &format!("[{}]", crowd.join(", "))) + &users;
    let [mut one, mut two] = fleet_of(&roster);
    join_attack(&mut one, "pump");
    join_attack(&mut two, "ladder");
    meet(&mut one, &mut two);
    let members = one.members("attack");
    assert_eq!((members.len(), members.iter().filter(|it| it.starts_with("tel:")).count()), (2000, 1999));
    assert_eq!((two.members("attack"), one.conflicts().len()), (members, 1));
}
