//! The lines above all else, which name who needs help.

use ratatui::{style::Stylize, text::Line};
use unicode_width::UnicodeWidthStr;

use super::{
    screen::{BAD, clock, span},
    view::View,
};
use crate::cli::alerts::{CallForHelp, degrees};

/// The most rows on a live screen, which must keep room for the calls.
const ROWS: usize = 8;

pub(super) fn lines(view: &View, width: usize) -> Vec<Line<'static>> {
    let describe = |call: &CallForHelp| {
        let alert = call.first;
        let parts = [
            Some(call.who(&view.names)),
            Some(call.what()),
            Some(call.place(&view.names)),
            alert.location.as_ref().map(degrees),
            alert.age_s.map(clock),
            (alert.registered == Some(false)).then(|| {
                if alert.elsewhere.iter().any(|it| !it.in_reach) { "OUT OF REACH" } else { "RADIO OFF" }.into()
            }),
        ];
        wrap(parts.into_iter().flatten(), width)
    };
    let calls = CallForHelp::gather(&view.snapshot.alerts).iter().map(describe).collect();
    let rows = fit(calls, if view.is_live { ROWS } else { usize::MAX });
    rows.into_iter().map(|text| Line::from(span(text, BAD).reversed())).collect()
}

/// A position that the screen's edge has cut short would be a wrong one, so a part that does not fit starts a row.
fn wrap(parts: impl Iterator<Item = String>, width: usize) -> Vec<String> {
    let mut rows: Vec<String> = Vec::new();
    for part in parts {
        match rows.last_mut() {
            Some(row) if row.width() + 2 + part.width() <= width => *row += &format!("  {part}"),
            Some(_) => rows.push(format!("  {part}")),
            None => rows.push(part),
        }
    }
    rows
}

/// As many whole calls as `most` rows hold, and a count of the rest. The first is always shown.
fn fit(calls: Vec<Vec<String>>, most: usize) -> Vec<String> {
    let (count, mut rows) = (calls.len(), Vec::new());
    for (shown, call) in calls.into_iter().enumerate() {
        if shown > 0 && rows.len() + call.len() + usize::from(shown + 1 < count) > most {
            rows.push(format!("and {} more: see `talkgate alerts`", count - shown));
            break;
        }
        rows.extend(call);
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_screen_loses_no_part_and_counts_whom_it_leaves_out() {
        let call = |width| wrap(["José Núñez", "ALERT", "38.58159, -121.49439"].map(String::from).into_iter(), width);
        assert_eq!(call(39), ["José Núñez  ALERT  38.58159, -121.49439"]);
        assert_eq!(call(38), ["José Núñez  ALERT", "  38.58159, -121.49439"]);
        assert_eq!(fit(vec![call(38); 2], 4).len(), 4);
        assert_eq!(fit(vec![call(38); 3], 4)[2..], ["and 2 more: see `talkgate alerts`"]);
    }
}
