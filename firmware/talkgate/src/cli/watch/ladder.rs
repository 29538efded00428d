//! `talkgate ladder`, and the rows that `top` shares with it.

use anyhow::Result;
use control::{
    Request,
    terminal::{printable, show},
    watch,
    watch::{Kept, Kind, Rung},
};
use site::Directory;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::cli::{
    Common,
    names::{load, or_as_typed},
    query::{ask, list, or_dash, time},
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
        let names = load(&self.common);
        let Some(call) = self.call else {
            let layout = (["ID", "GROUP", "STATE", "PARTIES", "MESSAGES"], "no calls yet");
            return list(&self.common, &Request::Ladders, layout, |it: &Kept| {
                vec![[
                    it.id.clone(),
                    or_dash(it.group.as_ref().map(|group| names.show_or_id(group))),
                    state(it),
                    names.show_all(&it.parties),
                    it.messages.to_string(),
                ]]
            });
        };
        let ladder = or_as_typed(&names, &call, |call| ask(&self.common, &Request::Ladder { call }))?;
        show(self.common.json, &ladder, |ladder: &watch::Ladder| {
            let mut lines = vec![title(&ladder.call, &names), String::new(), heading()];
            for rung in &ladder.rungs {
                lines.push(row(rung, &names));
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

pub(super) fn title(call: &Kept, names: &Directory) -> String {
    let to = call.group.as_ref().map_or_else(|| names.show_all(&call.parties), |group| names.show_or_id(group));
    let gap = if call.left_out > 0 { format!(", {} more left out", call.left_out) } else { String::new() };
    printable(&format!("call {}  {to}  {}  {} messages{gap}", call.id, state(call), call.messages))
}

pub(super) fn heading() -> String {
    format!("{:>9}  {:PARTY_WIDTH$} {:>ARROW_WIDTH$}", "SECONDS", "PARTY", "GATEWAY") + " |"
}

/// The parties stand on the left and the gateway on the right. SIP is drawn with dashes, and floor messages with dots.
pub(super) fn row(rung: &Rung, names: &Directory) -> String {
    let stroke = if rung.kind == Kind::Sip { "-" } else { "." };
    let (left, right) = if rung.outgoing { ("<", stroke) } else { (stroke, ">") };
    let (party, summary) = (party(&names.show(&rung.party)), clipped(&rung.summary, ARROW_WIDTH - 9));
    let (gap, shaft) = (" ".repeat(PARTY_WIDTH - party.width()), stroke.repeat(ARROW_WIDTH - 6 - summary.width()));
    format!("{:9.3}  {party}{gap}|{left}{stroke}{stroke} {summary} {shaft}{right} |", rung.time_s)
}

/// A neighbour's user keeps the start of its domain, however long its name is.
fn party(shown: &str) -> String {
    match shown.rsplit_once('@').filter(|_| shown.width() > PARTY_WIDTH) {
        Some((name, domain)) => {
            let agency = clipped(domain.split('.').next().unwrap_or(domain), PARTY_WIDTH / 2);
            format!("{}@{agency}", clipped(name, PARTY_WIDTH - 1 - agency.width()))
        }
        None => clipped(shown, PARTY_WIDTH),
    }
}

/// Safe to show, and at most `width` columns wide.
fn clipped(text: &str, width: usize) -> String {
    let mut text: String = printable(text).chars().filter(|c| c.width() != Some(0)).take(width).collect();
    while text.width() > width {
        text.pop();
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_long_name_keeps_its_agency() {
        assert_eq!(super::party("battalion-chief-1@city.example"), "battalion-c@city");
    }
}
