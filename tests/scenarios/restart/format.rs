//! Gateways in the field have format 1 on their disks. Never change its sample: add one for a later format.

use std::collections::BTreeSet;
use std::time::{Duration, Instant, SystemTime};

use mcptt::config::{Config, Member, Right};
use mcptt::{Core, Input, Saved};
use serde_json::{Value, json};
use talkgate_tests::sim::*;

/// One record on each line.
const FORMAT_1: &str = include_str!("state-format-1.jsonl");
/// A handset that was out of coverage when its call ended.
const OWED_BYE: &str = include_str!("state-owed-bye.jsonl");

/// Counters that leap at a restart, and whether a NOTIFY is on its way.
const RESTARTED: [&str; 3] = ["local_cseq", "notices", "is_informed"];

/// The site that the sample was stored under.
fn site() -> Config {
    let mut site = crate::aliases::with_roles();
    site.add_peer(COUNTY, Site::county().0.address);
    site.group().members.push(Member::new(&id("captain@county.example")));
    site.add_group("template", &["chief"]).preconfigured_only = true;
    for name in ["roof", "water", "rehab"] {
        site.add_group(name, &["ladder", "medic"]);
    }
    site.set_right("chief", Right::Regroup, true);
    site.0.emergency_time_limit = Some(Duration::from_secs(900));
    site.group().max_duration = Some(Duration::from_secs(900));
    site.0
}

fn records(sample: &str) -> Vec<Value> {
    sample.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Whether all that `old` says is in `new`. A field that is renamed would otherwise be read as absent.
fn is_kept(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().all(|(name, old)| {
            new.get(name).is_some_and(|new| RESTARTED.contains(&name.as_str()) || is_kept(old, new))
        }),
        (Value::Array(old), Value::Array(new)) => {
            old.len() == new.len() && old.iter().zip(new).all(|(old, new)| is_kept(old, new))
        }
        _ => old == new,
    }
}

fn assert_restored_whole(config: Config, sample: &str, calls: usize) {
    let mut net = Net::new(config);
    net.disk = (0..).zip(sample.lines()).map(|(key, row)| (format!("{key:02}"), row.to_owned())).collect();
    net.restart(Duration::ZERO);
    assert_eq!((net.core.unreadable_rows(), net.core.summary().calls), (0, calls));
    assert!(!net.disk.contains_key("00"), "the rows have been written anew");
    let stored: Vec<Value> = net.disk.values().map(|row| serde_json::from_str(row).unwrap()).collect();
    for record in records(sample) {
        assert!(stored.iter().any(|new| is_kept(&record, new)), "{record}\nis not among\n{:#?}", net.disk);
    }
}

#[test]
fn every_record_of_format_1_is_restored_whole() {
    assert_restored_whole(site(), FORMAT_1, 2);
}

#[test]
fn the_record_of_an_owed_bye_is_restored_whole() {
    assert_restored_whole(Site::default().0, OWED_BYE, 0);
}

/// The JSON pointer of each value, and odd values of its type.
fn oddities(value: &Value, at: String) -> Vec<(String, Value)> {
    let odd = match value {
        Value::Object(all) => return all.iter().flat_map(|(name, it)| oddities(it, format!("{at}/{name}"))).collect(),
        Value::Array(all) => {
            let within = all.iter().take(2).enumerate().flat_map(|(index, it)| oddities(it, format!("{at}/{index}")));
            let lengths = [json!([]), all.iter().take(1).cloned().collect()];
            return within.chain(lengths.map(|odd| (at.clone(), odd))).collect();
        }
        Value::Number(_) => vec![json!(0), json!(u16::MAX), json!(u32::MAX), json!(u64::MAX)],
        Value::String(_) => vec![json!("")],
        Value::Bool(flag) => vec![json!(!flag)],
        Value::Null => Vec::new(),
    };
    odd.into_iter().map(|odd| (at.clone(), odd)).collect()
}

#[test]
fn a_record_with_an_odd_value_neither_panics_nor_spins() {
    restore_with_each_oddity(&site(), FORMAT_1);
    restore_with_each_oddity(&Site::default().0, OWED_BYE);
}

fn restore_with_each_oddity(config: &Config, sample: &str) {
    let mut tried = BTreeSet::new();
    let rows = (0..).zip(sample.lines()).map(|(key, row): (usize, _)| (key.to_string(), row.to_owned()));
    let whole = Saved { rows: rows.collect(), downtime: Some(Duration::ZERO) };
    for (key, record) in records(sample).into_iter().enumerate() {
        for (pointer, odd) in oddities(&record, String::new()) {
            if !tried.insert(format!("{pointer} {}", odd.as_array().map_or(odd.clone(), |all| json!(all.len())))) {
                continue;
            }
            println!("record {key}: {pointer} = {odd}");
            let (mut record, mut saved, start) = (record.clone(), whole.clone(), Instant::now());
            *record.pointer_mut(&pointer).unwrap() = odd;
            saved.rows.insert(key.to_string(), record.to_string());
            let mut core = Core::restore(config.clone(), [1; 32], start, SystemTime::UNIX_EPOCH, saved);
            core.take_changes(start);
            for now in [start, start + Duration::from_secs(7200)] {
                let settles = (0..50).any(|_| {
                    core.handle(now, Input::Timeout);
                    core.next_deadline().is_none_or(|deadline| deadline > now)
                });
                assert!(settles);
                drop((core.calls(now), core.groups(), core.users(now)));
            }
        }
    }
}
