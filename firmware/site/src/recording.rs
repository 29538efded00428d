//! `[recording]`.

use std::time::Duration;

use mcptt::config::{MAX_GROUPS, Patch, Recording};

use super::{Problem, Result, identity, keys, names::Roster, table::Table, value::Value};

const EVERY_GROUP: &str = "*";
const AGES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(100 * 366 * 24 * 3600));
const SMALLEST: u64 = 100_000;
const UNITS: [(&str, u64); 8] = [
    ("kB", 1000),
    ("MB", 1000_u64.pow(2)),
    ("GB", 1000_u64.pow(3)),
    ("TB", 1000_u64.pow(4)),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
    ("TiB", 1 << 40),
];

pub(super) fn read(
    root: &Table<'_>,
    roster: &Roster<'_>,
    patches: &[Patch],
    notes: &mut Vec<Problem>,
) -> Result<Option<Recording>> {
    if root.get(keys::RECORDING.key).is_none() {
        return Ok(None);
    }
    let (table, mut recording) = (root.table(&keys::RECORDING)?, Recording::default());
    if let Some(list) = table.get("groups") {
        let items = list.items_up_to(MAX_GROUPS, "recorded groups")?;
        let groups = items.iter().map(|item| group(item, roster, patches, notes)).collect::<Result<Vec<_>>>()?;
        recording.groups = groups.into_iter().collect();
    }
    table.set("private_calls", &mut recording.private_calls, Value::flag)?;
    table.set("adhoc_calls", &mut recording.adhoc_calls, Value::flag)?;
    table.set("ambient_listening", &mut recording.ambient_listening, Value::flag)?;
    table.set("max_age", &mut recording.max_age, |it| it.duration_within(AGES.0, AGES.1))?;
    table.set("max_size", &mut recording.max_bytes, size)?;
    Ok(Some(recording))
}

/// `None` for every group. One that is missing is only a note, since it may have been removed on another vehicle.
fn group(item: &Value<'_>, roster: &Roster<'_>, patches: &[Patch], notes: &mut Vec<Problem>) -> Result<Option<String>> {
    let id = match item.text()? {
        EVERY_GROUP => return Ok(None),
        text if text.contains(':') => item.owned_uri()?,
        text if text.contains('@') => format!("sip:{text}"),
        text => format!("sip:{text}@{}", roster.domain),
    };
    if !crate::value::is_uri(&id) {
        return Err(item.is_not("a group's ID").suggest(format!("write it like \"sip:fire@{}\"", roster.domain)));
    }
    let is_patch = patches.iter().any(|patch| identity(&patch.id) == identity(&id));
    if roster.groups.find(&id).is_none() && !is_patch {
        notes.push(match roster.is_at_a_peer(&id) {
            true => {
                item.problem(format!("{id} is a peer's, so it is recorded only while it is in a patch of this gateway"))
            }
            false => {
                roster.groups.suggest(item.problem(format!("{id} is not recorded, since there is no such group")), &id)
            }
        });
    }
    Ok(Some(identity(&id)))
}

fn size(value: &Value<'_>) -> Result<u64> {
    let text = value.text().map_err(|_| value.wrong_type("a size", "\"2 GB\""))?;
    let (number, unit) = text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let unit = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()));
    let bytes = number.trim().parse::<f64>().ok().zip(unit).map(|(number, &(_, unit))| (number * unit as f64) as u64);
    bytes
        .filter(|&bytes| bytes >= SMALLEST)
        .ok_or_else(|| value.is_not("a size of 100 kB or more").suggest("write it like \"500 MB\" or \"2 GB\""))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use crate::Site;

    fn site(recording: &str) -> crate::Result<Site> {
        let text = format!(
            "[gateway]\ndomain = 'fire.example'\n[network]\naddress = '192.0.2.1'\n[recording]\n{recording}\n\
             [[group]]\nid = 'sip:ops@fire.example'\n[[group]]\nid = 'sip:ems@fire.example'\n"
        );
        Site::parse(Path::new("site.toml"), text.as_bytes())
    }

    #[test]
    fn groups_are_named_in_any_spelling_and_one_that_is_missing_is_a_note() {
        let recorded = |list: &str| {
            let site = site(list).unwrap();
            let recording = site.core.recording.unwrap();
            assert!(!recording.private_calls && !recording.adhoc_calls && !recording.ambient_listening);
            (["sip:ops@fire.example", "sip:ems@fire.example"].map(|id| recording.has_group(id)), site.notes.len())
        };
        for name in ["ops", "ops@fire.example", "sip:ops@FIRE.example"] {
            assert_eq!(recorded(&format!("groups = ['{name}']")), ([true, false], 0), "{name}");
        }
        assert_eq!(recorded("groups = ['ops', '*']"), ([true, true], 0));
        assert_eq!(recorded(""), ([true, true], 0));
        assert_eq!(recorded("groups = []"), ([false, false], 0));
        assert_eq!(recorded("groups = ['opps']"), ([false, false], 1));
    }

    #[test]
    fn a_size_needs_its_unit() {
        let bytes =
            |size: &str| site(&format!("max_size = {size}")).ok().map(|it| it.core.recording.unwrap().max_bytes);
        assert_eq!(["'1.5 GB'", "'64mib'"].map(bytes), [Some(1_500_000_000), Some(64 << 20)]);
        assert_eq!(["5", "'500'", "'-1 GB'", "'1 kB'", "'GB'"].map(bytes), [None; 5]);
    }
}
