//! One guest stands for all the handsets of a peer's user, so its label lists each of their MCPTT client IDs.

use crate::journal::shortened;

/// More than any user has handsets.
const MOST: usize = 16;
/// A client ID is a URN, so it has none.
const SEPARATOR: &str = "\n";

/// `None` if there are none.
pub(crate) fn joined(ids: impl Iterator<Item = String>) -> Option<String> {
    let ids: Vec<_> = ids.take(MOST).map(|id| shortened(&id.replace(SEPARATOR, " "))).collect();
    (!ids.is_empty()).then(|| ids.join(SEPARATOR))
}

pub(crate) fn in_labels<'a>(labels: impl Iterator<Item = &'a String>) -> impl Iterator<Item = String> {
    labels.flat_map(|label| label.split(SEPARATOR).take(MOST)).map(str::to_owned)
}
