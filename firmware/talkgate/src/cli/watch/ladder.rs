//! `talkgate ladder`, and the rows that `top` shares with it.

use anyhow::Result;
use control::{
    Request,
    terminal::{printable, show},
    watch,
    watch::{Kept, Kind, Rung},
};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::cli::{
    Common,
    query::{ask, list, name, names, or_dash, time},
};

const PARTY_WIDTH: usize = 16;
const ARROW_WIDTH: usize = 48;

#[derive(clap::Args)]
pub(in crate::cli) struct Ladder {
    #[command(flatten)]
    common: Common,
    /// A call's ID, or a group or a user for its latest call
    call: Option<String>,
    /// Print each message in full
    #[arg(long, requires = "call")]
    full: bool,
}

impl Ladder {
    pub(super) fn run(self) -> Result<()> {
        let Some(call) = self.call else {
            let layout = (["ID", "GROUP", "STATE", "PARTIES", "MESSAGES"], "no calls yet");
            return list(&self.common, &Request::Ladders, layout, |it: &Kept| {
                vec![[
                    it.id.clone(),
                    or_dash(it.group.as_ref()),
                    state(it),
                    names(&it.parties),
                    it.messages.to_string(),
                ]]
            });
        };
        show(self.common.json, &ask(&self.common, &Request::Ladder { call })?, |ladder: &watch::Ladder| {
            let mut lines = vec![title(&ladder.call), String::new(), heading()];
            for rung in &ladder.rungs {
                lines.push(row(rung));
                if self.full {
                    lines.extend(rung.text.lines().chain([""]).map(|line| format!("    {}", printable(line))));
                }
            }
            lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
        })
    }
}

pub(super) fn state(call: &Kept) -> String {
    if call.running { "running".to_owned() } else { format!("ended {} ago", time(call.quiet_s)) }
}

pub(super) fn title(call: &Kept) -> String {
    let to = call.group.clone().unwrap_or_else(|| names(&call.parties));
    let gap = if call.left_out > 0 { format!(", {} more left out", call.left_out) } else { String::new() };
    printable(&format!("call {}  {to}  {}  {} messages{gap}", call.id, state(call), call.messages))
}

pub(super) fn heading() -> String {
    format!("{:>9}  {:PARTY_WIDTH$} {:>ARROW_WIDTH$}", "SECONDS", "PARTY", "GATEWAY") + " |"
}

/// The parties stand on the left and the gateway on the right. SIP is drawn with dashes, and floor messages with dots.
pub(super) fn row(rung: &Rung) -> String {
    let stroke = if rung.kind == Kind::Sip { "-" } else { "." };
    let (left, right) = if rung.outgoing { ("<", stroke) } else { (stroke, ">") };
    let (party, summary) = (clipped(name(&rung.party), PARTY_WIDTH), clipped(&rung.summary, ARROW_WIDTH - 9));
    let (gap, shaft) = (" ".repeat(PARTY_WIDTH - party.width()), stroke.repeat(ARROW_WIDTH - 6 - summary.width()));
    format!("{:9.3}  {party}{gap}|{left}{stroke}{stroke} {summary} {shaft}{right} |", rung.time_s)
}

/// Safe to show, and at most `width` columns wide.
fn clipped(text: &str, width: usize) -> String {
    let mut text: String = printable(text).chars().filter(|c| c.width() != Some(0)).take(width).collect();
    while text.width() > width {
        text.pop();
    }
    text
}
