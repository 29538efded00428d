//! A disable and a new password never lose.

use site::edit::fleet::password_hash;

use crate::vehicle::{Vehicle, fleet, id, meet, user};

fn hashed(password: &str) -> String {
    format!("password_hash = \"{}\"", password_hash(&id("pump"), "fire.example", password).unwrap())
}

#[test]
fn a_disable_wins_over_an_enable_that_did_not_know_of_it() {
    let [mut one, mut two] = fleet();
    one.replica.set_disabled(&id("pump"), true).unwrap();
    meet(&mut one, &mut two);
    for disabled in [false, true, false] {
        two.replica.set_disabled(&id("pump"), disabled).unwrap();
    }
    one.replica.set_disabled("sip:pump@FIRE.example", true).unwrap();
    meet(&mut one, &mut two);
    assert_eq!(two.replica.disabled(), [id("pump")].into());
    assert_eq!(two.conflicts(), ["sip:pump disabled: the disable from v0 is in use, and not the enable from v1"]);

    let mut settled = two.clone();
    settled.settle();
    assert_eq!((settled.replica.disabled().len(), settled.conflicts()), (1, vec![]));

    two.replica.set_disabled(&id("pump"), false).unwrap();
    meet(&mut one, &mut two);
    assert_eq!((one.replica.disabled().len(), one.conflicts()), (0, vec![]));
}

#[test]
fn a_disable_outlasts_the_removal_of_its_user() {
    let [mut one, mut two] = fleet();
    one.replica.set_disabled(&id("pump"), true).unwrap();
    assert_ne!(one.version(), two.version());
    two.remove("pump");
    two.append(&user("pump", "password = \"pump-1\""));
    meet(&mut one, &mut two);
    assert_eq!(two.replica.disabled(), [id("pump")].into());
}

#[test]
fn only_a_disable_that_the_fleet_has_not_seen_is_taken_from_the_gateway() {
    let [mut one] = fleet();
    one.replica.take_in_disabled(&[id("pump")]).unwrap();
    one.replica.set_disabled(&id("pump"), false).unwrap();
    one.restart(5);
    one.replica.take_in_disabled(&[id("pump"), id("ladder")]).unwrap();
    assert_eq!(one.replica.disabled(), [id("ladder")].into());
}

#[test]
fn a_new_password_wins_over_whatever_else_was_done_to_the_old_one() {
    type Edit = fn(&mut Vehicle);
    let rivals: [(Edit, usize); 5] = [
        (|it| drop(it.extend("pump", "priority = 7")), 0),
        (|it| drop(it.replace("password = \"pump-0\"", &hashed("pump-0"))), 0),
        (|it| drop((it.remove("pump"), it.append(&user("pump", "password = \"pump-0\"")))), 0),
        (|it| drop((it.remove("pump"), it.append(&user("pump", "password = \"zzz\"")))), 1),
        (|it| drop(it.replace("password = \"pump-0\"", "")), 1),
    ];
    for (number, (rival, conflicts)) in rivals.into_iter().enumerate() {
        let [mut one, mut two] = fleet();
        one.replace("pump-0", "new");
        rival(&mut two);
        meet(&mut one, &mut two);
        assert_eq!((two.password("pump").as_deref(), two.conflicts().len()), (Some("new"), conflicts), "{number}");
    }
}

#[test]
fn a_new_password_wins_over_the_same_user_added_elsewhere() {
    for first in ["first", "zzz"] {
        let [mut one, mut two] = fleet();
        one.append(&user("medic", "password = \"first\""));
        one.replace("\"first\"", "\"changed\"");
        two.append(&user("medic", &format!("password = \"{first}\"")));
        meet(&mut one, &mut two);
        assert_eq!(two.password("medic").unwrap(), "changed");
    }
}

#[test]
fn two_new_passwords_are_a_conflict_that_quotes_neither() {
    let [mut one, mut two] = fleet();
    one.replace("pump-0", "secret-a");
    two.replace("pump-0", "secret-b");
    meet(&mut one, &mut two);
    assert_eq!(one.password("pump"), two.password("pump"));
    assert_eq!(one.conflicts(), ["sip:pump password: the password from v1 is in use, and not the password from v0"]);
}

#[test]
fn a_password_that_was_replaced_does_not_come_back_in_any_form() {
    let [mut one, mut two] = fleet();
    one.replace("pump-0", "pump-1");
    meet(&mut one, &mut two);
    for old in ["password = \"pump-0\"".to_owned(), hashed("pump-0")] {
        assert!(two.replace("password = \"pump-1\"", &old).notes[0].contains("has replaced it before"));
        two.remove("pump");
        assert_eq!(two.append(&user("pump", &old)).notes.len(), 1);
        assert_eq!(two.password("pump").unwrap(), "pump-1");
    }
}

#[test]
fn one_password_can_be_taken_from_a_half_made_edit() {
    let [mut one] = fleet();
    let running = one.text.clone();
    one.text = running.replace("-0", "-1").replace("200", "100");
    assert!(one.replica.take_in_password(&one.file(), &id("pump")).unwrap().has_changes);
    let edited = std::mem::replace(&mut one.text, running);
    assert_eq!(one.write().changes, ["change user sip:pump@fire.example (password)"]);

    one.save(edited);
    assert_eq!(["chief", "pump"].map(|name| one.password(name).unwrap()), ["chief-1", "pump-1"]);
    assert_eq!((one.user("chief").unwrap().priority, one.conflicts()), (100, vec![]));
}

#[test]
fn a_lost_radio_is_shut_out_though_the_site_file_is_behind() {
    let [mut one, mut two, mut three] = fleet();
    let behind = one.text.clone();
    two.replace("pump-0", "pump-1");
    two.replace("pump-1", "z-on-the-lost-radio");
    meet(&mut one, &mut two);

    let mut reloaded = one.clone();
    reloaded.save(behind.replace("pump-0", "fresh"));
    assert_eq!((reloaded.password("pump").unwrap(), reloaded.conflicts().len()), ("fresh".into(), 1));

    one.text = behind.replace("pump-0", "fresh");
    one.replica.take_in_password(&one.file(), &id("pump")).unwrap();
    one.write();
    assert_eq!((one.password("pump").unwrap(), one.conflicts()), ("fresh".into(), vec![]));

    (0..5).for_each(|step| drop(three.replace(&three.password("pump").unwrap(), &format!("z{step}"))));
    meet(&mut one, &mut three);
    assert_eq!(three.password("pump").unwrap(), "fresh");
}

#[test]
fn a_hash_for_a_username_that_has_gone_is_left_out_and_shown() {
    let [mut one, mut two] = fleet();
    one.extend("pump", "sip = \"sip:701@fire.example\"");
    meet(&mut one, &mut two);
    let hash = password_hash(&id("701"), "fire.example", "pump-1").unwrap();
    one.replace("password = \"pump-0\"", &format!("password_hash = \"{hash}\""));
    two.replace("sip:701@", "sip:702@");
    meet(&mut one, &mut two);
    assert_eq!(two.password("pump"), None);
    assert!(two.conflicts()[0].ends_with("the user needs a new password"));
}
