//! Files and replicas that are out of step: backups, crashes, open editors and accidents.

use roster::Replica;

use crate::vehicle::{CREW, OWN, Vehicle, fleet, fleet_of, id, meet, read, user};

fn move_on(vehicle: &mut Vehicle) {
    vehicle.replace("pump-0", "pump-1");
    vehicle.replace("priority = 200", "priority = 100");
    vehicle.remove("ladder");
    vehicle.append(&user("medic", "password = \"medic-0\""));
    vehicle.replica.set_disabled(&id("chief"), true).unwrap();
}

fn without_stamp(text: &str) -> String {
    text.split_once('\n').unwrap().1.to_owned()
}

#[test]
fn an_old_site_file_undoes_nothing() {
    let [mut one, mut two] = fleet();
    let (old, before_the_fleet) = (one.text.clone(), format!("{OWN}{CREW}"));
    let edited_and_not_yet_reloaded = old.clone() + &user("spare", "");
    one.save(edited_and_not_yet_reloaded.clone());
    one.remove("spare");
    move_on(&mut one);
    meet(&mut one, &mut two);
    let version = one.version();
    for text in [old, before_the_fleet, edited_and_not_yet_reloaded] {
        assert!(!one.save(text).has_changes);
        assert_eq!((one.version(), one.password("pump").unwrap()), (version.clone(), "pump-1".into()));
    }
    assert!(!two.save(OWN.into()).has_changes, "the file that it had before it joined");
}

#[test]
fn an_edit_of_an_old_file_is_taken_and_nothing_else() {
    let [mut one, mut two] = fleet();
    let in_the_editor = one.text.clone();
    move_on(&mut two);
    meet(&mut one, &mut two);
    for name in ["Watter", "Water"] {
        one.save(format!("{in_the_editor}name = \"{name}\"\n"));
    }
    two.extend("water", "name = \"Water\"");
    assert_eq!((one.version(), one.conflicts()), (two.version(), vec![]));
}

#[test]
fn a_generated_file_can_change_its_mind_and_leaves_other_vehicles_changes() {
    let [mut one, mut two] = fleet();
    move_on(&mut two);
    meet(&mut one, &mut two);
    one.save(format!("{OWN}{CREW}{}", user("spare", "")));
    assert!(one.user("spare").is_some());
    one.save(format!("{OWN}{CREW}"));
    assert_eq!(one.version(), two.version());
}

#[test]
fn a_file_that_has_lost_its_comments_is_still_an_edit_of_the_last_one() {
    let [mut one, mut two] = fleet();
    move_on(&mut two);
    meet(&mut one, &mut two);
    one.text = without_stamp(&one.text);
    one.replace("priority = 100", "priority = 200");
    assert_eq!((one.user("chief").unwrap().priority, one.conflicts()), (200, vec![]));
}

#[test]
fn a_vehicle_that_is_restored_from_a_backup_can_edit_and_undoes_nothing() {
    let [mut one, mut two] = fleet();
    let mut restored = one.clone();
    move_on(&mut one);
    meet(&mut one, &mut two);
    restored.restart(99);
    restored.extend("water", "name = \"Water\"");
    meet(&mut restored, &mut two);
    one.extend("water", "name = \"Water\"");
    assert_eq!((restored.version(), restored.conflicts()), (one.version(), vec![]));
}

#[test]
fn a_crash_before_the_file_is_written_loses_and_repeats_nothing() {
    let [mut one, mut two] = fleet();
    one.text = one.text.replace("priority = 200", "priority = 7");
    one.replica.take_in(&one.file()).unwrap();
    two.replica.import(&one.replica.export()).unwrap();
    two.write();
    two.replace("priority = 7", "priority = 5");
    one.replica.import(&two.replica.export()).unwrap();
    one.restart(3);
    assert_eq!((one.user("chief").unwrap().priority, one.conflicts()), (5, vec![]));
}

#[test]
fn a_file_that_is_ahead_of_its_replica_loses_nothing_and_yields_to_later_changes() {
    let [mut one, mut two] = fleet();
    let old = one.replica.save();
    move_on(&mut one);
    meet(&mut one, &mut two);
    two.replace("priority = 100", "priority = 1");
    two.replace("pump-1", "a-later-one");
    one.replace("chief-0", "never-sent");

    one.replica = Replica::load(&old, 4).unwrap();
    one.save(one.text.clone());
    assert_eq!((one.password("pump").unwrap(), one.user("ladder").is_none()), ("pump-1".into(), true));
    meet(&mut one, &mut two);
    assert_eq!(["chief", "pump"].map(|name| two.password(name).unwrap()), ["never-sent", "a-later-one"]);
    assert_eq!(one.user("chief").unwrap().priority, 1);
}

#[test]
fn a_vehicle_that_has_lost_its_replica_is_filled_by_another() {
    let [mut one, mut two] = fleet();
    one.replace("chief-0", "never-sent");
    move_on(&mut two);
    one.replica = Replica::empty("v0", 8);
    assert!(one.replica.take_in(&one.file()).is_err() && one.replica.merged().write(one.file()).is_err());

    crate::vehicle::exchange(&mut one.replica, &mut two.replica, &mut Default::default());
    one.save(one.text.clone());
    meet(&mut one, &mut two);
    assert_eq!(["chief", "pump"].map(|name| two.password(name).unwrap()), ["never-sent", "pump-1"]);
    assert!(two.user("ladder").is_none() && two.user("medic").is_some());
    assert_eq!(two.user("chief").unwrap().priority, 100);
}

#[test]
fn an_emptied_or_cut_file_is_refused_unless_that_is_meant() {
    let crowd: String = (0..40).map(|it| user(&format!("u{it}"), "")).collect();
    let [mut one] = fleet_of(&format!("{CREW}{crowd}"));
    let (text, version) = (one.text.clone(), one.version());
    let cut = |at: &str| text[..text.find(at).unwrap()].to_owned();
    for (text, words) in [
        (cut("[[user]]"), "remove 43 of 43 users and 2 of 2 groups"),
        (without_stamp(&cut("[[user]]")), "remove 43 of 43 users"),
        (cut("[[user]]\nid = \"sip:u30"), "remove 10 of 43 users from the whole fleet"),
    ] {
        let refusal = one.replica.take_in(&read(&text)).unwrap_err().to_string();
        assert!(refusal.contains(words), "{refusal}");
        assert_eq!(one.version(), version);
    }
    one.save(cut("[[user]]\nid = \"sip:u30").replacen('\n', " allow-large-removal\n", 1));
    assert!(one.config().users.len() == 33 && !one.text.contains("allow-large-removal"));
}

#[test]
fn a_saved_roster_that_is_damaged_or_too_new_is_refused() {
    let [one] = fleet();
    let saved = one.replica.save();
    let refusal = |bytes: &[u8]| format!("{:#}", Replica::load(bytes, 1).err().unwrap());
    (0..saved.len()).step_by(7).for_each(|length| drop(refusal(&saved[..length])));
    assert_eq!(refusal(b"talkgate-roster 2\n"), "the roster is in format 2, of a later release; upgrade talkgate");
}
