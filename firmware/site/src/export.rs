//! The roster of a site, as a sheet that [`import`](crate::import) reads back without changing anything.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use mcptt::config::{AnswerMode, Config};
use serde::Serialize;

use crate::{
    cell::marked,
    import::{columns::label_heading, ids::Ids},
    text::{is_showable, tidy},
};

/// The first heading. A whole ID is safe from a spreadsheet, whatever its digits.
pub const FIRST_HEADING: &str = "MCPTT ID";

#[derive(Serialize)]
#[non_exhaustive]
pub struct Entry<'a> {
    pub id: &'a str,
    pub name: Option<&'a str>,
    pub sip: &'a str,
    pub priority: u8,
    pub groups: Vec<&'a str>,
    pub organisation: Option<&'a str>,
    pub answer_mode: Option<&'static str>,
    pub labels: &'a BTreeMap<String, String>,
    /// Only if it was asked for, and is not kept as a hash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password: Option<&'a str>,
}

pub fn entries(site: &Config, with_passwords: bool) -> Vec<Entry<'_>> {
    let mut groups: HashMap<&str, Vec<&str>> = HashMap::new();
    for group in &site.groups {
        group.members.iter().for_each(|member| groups.entry(&member.id).or_default().push(&group.id));
    }
    let entries = site.users.iter().map(|user| Entry {
        id: &user.id,
        name: user.name.as_deref(),
        sip: &user.sip,
        priority: user.priority,
        groups: groups.remove(user.id.as_str()).unwrap_or_default(),
        organisation: user.organisation.as_deref(),
        answer_mode: user.answer_mode.map(answer_mode),
        labels: &user.labels,
        password: user.password.as_ref().filter(|_| with_passwords).map(|password| password.0.as_str()),
    });
    entries.collect()
}

pub(crate) fn answer_mode(mode: AnswerMode) -> &'static str {
    if mode == AnswerMode::Manual { "manual" } else { "automatic" }
}

/// Without a byte-order mark. A column that would be empty is left out, but for the first four.
pub fn csv(site: &Config, entries: &[Entry<'_>], separator: u8) -> Result<String> {
    let ids = Ids::of(site);
    let spellings: HashMap<_, _> = site.groups.iter().map(|it| (it.id.as_str(), ids.spell_group(it))).collect();
    let cells = |cell: &dyn Fn(&Entry<'_>) -> Option<String>| entries.iter().map(cell).collect::<Vec<_>>();
    let groups =
        |entry: &Entry<'_>| entry.groups.iter().map(|&id| spellings[id].as_str()).collect::<Vec<_>>().join(", ");
    let mut columns = vec![
        (FIRST_HEADING.to_owned(), cells(&|it| Some(it.id.into()))),
        ("Name".into(), cells(&|it| Some(it.name.unwrap_or_default().into()))),
        ("Priority".into(), cells(&|it| Some(it.priority.to_string()))),
        ("Groups".into(), cells(&|it| Some(groups(it)))),
        ("Organisation".into(), cells(&|it| it.organisation.map(tidy))),
        ("Answer mode".into(), cells(&|it| it.answer_mode.map(Into::into))),
        ("SIP".into(), cells(&|it| (it.sip != it.id).then(|| it.sip.into()))),
        ("Password".into(), cells(&|it| it.password.map(Into::into))),
    ];
    for key in entries.iter().flat_map(|entry| entry.labels.keys()).collect::<BTreeSet<_>>() {
        columns.push((label_heading(key), cells(&|it| it.labels.get(key).cloned())));
    }
    columns.retain(|(_, cells)| cells.is_empty() || cells.iter().any(Option::is_some));

    let mut builder = csv::WriterBuilder::new();
    let mut writer = builder.delimiter(separator).terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    writer.write_record(columns.iter().map(|(heading, _)| marked(heading)))?;
    for row in 0..entries.len() {
        // An empty cell changes nothing, and cannot drive a terminal.
        let cells = columns.iter().map(|(_, cells)| cells[row].as_deref().filter(|it| is_showable(it)));
        writer.write_record(cells.map(|cell| marked(cell.unwrap_or_default())))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
