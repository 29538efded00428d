//! The lines above all else, which name who needs help.

use ratatui::{style::Stylize, text::Line};

use super::{
    screen::{BAD, clock, span},
    view::View,
};
use crate::cli::alerts::{CallForHelp, degrees};

/// On a live screen, which must keep room for the calls.
const SHOWN: usize = 6;

pub(super) fn lines(view: &View) -> Vec<Line<'static>> {
    let calls = CallForHelp::gather(&view.snapshot.alerts);
    let shown = if view.is_live && calls.len() > SHOWN { SHOWN - 1 } else { calls.len() };
    let describe = |call: &CallForHelp| {
        let alert = call.first;
        // The name is first, since a narrow screen cuts the end off.
        let parts = [
            Some(call.who(&view.names)),
            Some(call.what()),
            Some(call.place(&view.names)),
            alert.location.as_ref().map(degrees),
            alert.age_s.map(clock),
            (alert.registered == Some(false)).then(|| "RADIO OFF".into()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("  ")
    };
    let more = (shown < calls.len()).then(|| format!("and {} more: see `talkgate alerts`", calls.len() - shown));
    calls[..shown].iter().map(describe).chain(more).map(|text| Line::from(span(text, BAD).reversed())).collect()
}
