//! Fleets that edit, meet, restart and are restored at random. `ROSTER_SEEDS` says how many.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use site::Site;
use toml_edit::{Array, DocumentMut, Table, value};

use crate::vehicle::{Vehicle, fleet, id, meet};

const USERS: [&str; 5] = ["chief", "pump", "ladder", "medic", "twin"];
const GROUPS: [&str; 4] = ["attack", "water", "rescue", "twin"];

/// What a vehicle has heard of, kept apart from the code under test.
#[derive(Clone, Default)]
struct Knowledge {
    /// Each disable, by its step, and the user.
    disables: BTreeMap<usize, String>,
    /// The disables that somebody has enabled again.
    undone: BTreeSet<usize>,
    replaced_passwords: BTreeSet<String>,
}

impl Knowledge {
    fn learn(&mut self, other: &Self) {
        self.disables.extend(other.disables.clone());
        self.undone.extend(&other.undone);
        self.replaced_passwords.extend(other.replaced_passwords.clone());
    }

    #[track_caller]
    fn assert_holds(&self, vehicle: &Vehicle) {
        let standing = self.disables.iter().filter(|(step, _)| !self.undone.contains(step));
        assert_eq!(vehicle.replica.disabled(), standing.map(|(_, user)| user.clone()).collect());
        for password in vehicle.config().users.into_iter().filter_map(|user| user.password) {
            assert!(!self.replaced_passwords.contains(&password.0), "{} is back", password.0);
        }
    }
}

/// An edit that need not be valid.
fn edit(text: &str, random: &mut Rng, step: usize) -> String {
    let mut document: DocumentMut = text.parse().unwrap();
    let (someone, somewhere) = (id(random.choice(USERS).unwrap()), id(random.choice(GROUPS).unwrap()));
    let kind = random.choice(["user", "user", "group"]).unwrap();
    let tables = document[kind].as_array_of_tables_mut().unwrap();
    let place = random.usize(..tables.len());
    let table = tables.get_mut(place).unwrap();
    let mut toggle = |key: &str, item: &str| {
        let list = table.entry(key).or_insert(value(Array::new())).as_array_mut().unwrap();
        let place = list.iter().position(|it| it.as_str() == Some(item));
        match place {
            Some(place) => drop(list.remove(place)),
            None => list.push(item),
        }
    };
    match (kind, random.u8(..10)) {
        (_, 0) if place > 0 => drop(tables.remove(place)),
        ("user", 0..=2) => {
            tables.push(Table::from_iter([("id", someone), ("password", format!("first-{}", random.u8(..2)))]))
        }
        ("user", 3 | 4) => table["password"] = value(format!("step-{step}")),
        ("user", 5) => table["priority"] = value(random.i64(0..3)),
        ("user", 6) => toggle(random.choice(["allow", "deny"]).unwrap(), "private-call"),
        ("user", 7) => toggle("may_call", &someone),
        ("user", 8) => table["sip"] = value(someone),
        ("user", _) => table["alert_group"] = value(somewhere),
        (_, 0..=2) => tables.push(Table::from_iter([("id", somewhere)])),
        (_, 3..=7) => toggle("members", &someone),
        (_, 8) => toggle("required", &someone),
        _ => drop(table.remove("members")),
    }
    document.to_string()
}

fn passwords(vehicle: &Vehicle) -> BTreeMap<String, String> {
    vehicle.config().users.into_iter().filter_map(|user| Some((user.id, user.password?.0))).collect()
}

fn roster(vehicle: &Vehicle) -> String {
    let mut config = vehicle.config();
    config.users.sort_by_key(|user| user.id.clone());
    config.users.iter_mut().for_each(|user| user.may_call.sort());
    config.groups.sort_by_key(|group| group.id.clone());
    config.groups.iter_mut().for_each(|group| group.members.sort_by_key(|member| member.id.clone()));
    format!("{:?}{:?}{:?}", config.users, config.groups, passwords(vehicle))
}

type Member = (Vehicle, Knowledge);

fn bring_together(fleet: &mut [Member], one: usize, two: usize) {
    let Ok([one, two]) = fleet.get_disjoint_mut([one, two]) else { return };
    meet(&mut one.0, &mut two.0);
    one.1.learn(&two.1);
    two.1.learn(&one.1);
}

fn play(seed: u64) -> Vec<u8> {
    let mut random = Rng::with_seed(seed);
    let mut fleet = fleet::<3>().map(|vehicle| (vehicle, Knowledge::default()));
    let mut backups = fleet.clone();
    for step in 0..50 {
        let place = random.usize(..fleet.len());
        let ((vehicle, knows), user) = (&mut fleet[place], id(random.choice(USERS).unwrap()));
        match random.u8(..24) {
            0..=3 => bring_together(&mut fleet, place, random.usize(..3)),
            4 => {
                vehicle.replica.set_disabled(&user, true).unwrap();
                knows.disables.insert(step, user);
            }
            5 => {
                vehicle.replica.set_disabled(&user, false).unwrap();
                knows.undone.extend(knows.disables.iter().filter(|(_, it)| **it == user).map(|(step, _)| step));
            }
            6 => backups[place] = fleet[place].clone(),
            7 => {
                fleet[place] = backups[place].clone();
                fleet[place].0.restart(random.u128(..));
            }
            8 => {
                let version = vehicle.version();
                vehicle.save(backups[place].0.text.clone());
                assert_eq!(vehicle.version(), version, "an old file has changed the roster");
            }
            9 if !vehicle.conflicts().is_empty() => {
                let before = roster(vehicle);
                vehicle.settle();
                assert_eq!((roster(vehicle), vehicle.conflicts()), (before, vec![]));
            }
            _ => {
                let text = edit(&vehicle.text, &mut random, step);
                if Site::parse(&vehicle.path, text.as_bytes()).is_err() {
                    continue;
                }
                let (before, had_conflicts) = (passwords(vehicle), !vehicle.conflicts().is_empty());
                let wanted = roster(&Vehicle { text: text.clone(), ..vehicle.clone() });
                if vehicle.save(text).notes.is_empty() && !had_conflicts {
                    assert_eq!(roster(vehicle), wanted, "an edit is not in use");
                }
                let after = passwords(vehicle);
                let replaced = before.into_iter().filter(|(user, old)| after.get(user).is_some_and(|new| new != old));
                knows.replaced_passwords.extend(replaced.map(|(_, old)| old).filter(|it| !it.starts_with("first")));
            }
        }
        fleet[place].1.assert_holds(&fleet[place].0);
    }
    for (one, two) in [(0, 1), (1, 2), (0, 1)] {
        bring_together(&mut fleet, one, two);
    }
    for (vehicle, knows) in &fleet {
        knows.assert_holds(vehicle);
        assert_eq!((vehicle.version(), roster(vehicle)), (fleet[0].0.version(), roster(&fleet[0].0)));
    }
    fleet[0].0.replica.save()
}

#[test]
fn fleets_end_with_one_valid_roster_in_which_no_disable_and_no_new_password_has_lost() {
    for seed in 0..std::env::var("ROSTER_SEEDS").map_or(12, |count| count.parse().unwrap()) {
        println!("seed {seed}");
        play(seed);
    }
}

#[test]
fn a_seed_gives_the_same_history_every_time() {
    assert_eq!(play(1), play(1));
}
