use anyhow::Result;
use control::terminal::printable;
use serde_json::json;
use site::{Problem, Site, source::read_bytes};

use super::{Common, show};

const NOTES_SHOWN: usize = 50;

pub(super) fn check(Common { config, json }: &Common) -> Result<()> {
    let (site, advice) = match read_bytes(config).and_then(|bytes| Site::review(config, &bytes)) {
        Ok(site) => site,
        Err(problem) => {
            show(*json, &json!({ "valid": false, "error": problem }), |_| String::new())?;
            return Err(problem.into());
        }
    };
    let (users, groups) = (site.core.users.len(), site.core.groups.len());
    let mut answer = json!({ "valid": true, "users": users, "groups": groups, "notes": site.notes });
    if !advice.is_empty() {
        answer["advice"] = json!(advice);
    }
    show(*json, &answer, |_| {
        let notes: String = lines(&site.notes).chain(lines(&advice)).map(|line| format!("note: {line}\n")).collect();
        let file = printable(&config.to_string_lossy());
        format!("{notes}{file} is valid: {}, {}\n", counted(users, "user"), counted(groups, "group"))
    })
}

/// The notes as lines of text, cut short if they would bury everything else.
pub(super) fn lines(notes: &[Problem]) -> impl Iterator<Item = String> {
    let hidden = notes.len().saturating_sub(NOTES_SHOWN);
    let more = (hidden > 0).then(|| format!("and {hidden} more, which `talkgate check --json` lists"));
    notes.iter().take(NOTES_SHOWN).map(Problem::to_string).chain(more)
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
