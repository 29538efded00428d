//! Whom an operator's command was about. One entry can be about many, so the record has them only in its text.

use control::full_id;

/// The daemon records these with its users and groups as they were asked for. An edit has whole IDs.
const NAMING: [&str; 11] = [
    "acknowledge",
    "clear",
    "disable",
    "enable",
    "hangup",
    "locate",
    "patch",
    "radio-check",
    "revoke",
    "stop-listening",
    "unpatch",
];

/// The IDs in the `detail` of an `operator` entry.
pub(super) fn ids(detail: &str, domain: &str) -> Vec<String> {
    let named = match detail.split_once(' ') {
        Some(("announce", rest)) => rest.rsplit_once(" to ").map(|(_, groups)| groups),
        Some(("roll-call", rest)) => rest.rsplit(' ').next(),
        Some(("send", name)) => Some(name),
        Some((command, names)) if NAMING.contains(&command) => Some(names),
        _ => None,
    };
    if let Some(names) = named {
        return names.split(' ').map(|name| full_id(name, domain)).collect();
    }
    let words = detail.split(' ').map(|word| word.trim_matches(['(', ')', ',', ';', ':', '"']));
    words.filter(|word| word.starts_with("sip:") || word.starts_with("sips:")).map(Into::into).collect()
}

/// An import's entry is about dozens. This is the part of an edit's `detail` for which `concerns` holds.
pub(super) fn excerpt(detail: &str, concerns: impl Fn(&str) -> bool) -> Option<String> {
    let (command, changes) = detail.split_once(": ")?;
    let part = |change: &str| match change.strip_suffix(')').unwrap_or(change).split_once(" (") {
        Some((subject, details)) if !concerns(subject) => {
            let details: Vec<_> = details.split(", ").filter(|it| concerns(it)).collect();
            (!details.is_empty()).then(|| format!("{subject} ({})", details.join(", ")))
        }
        _ => concerns(change).then(|| change.to_owned()),
    };
    let kept = changes.split("; ").filter_map(part).collect::<Vec<_>>().join("; ");
    (!kept.is_empty() && kept != changes).then(|| format!("{command}: {kept}; and more"))
}
