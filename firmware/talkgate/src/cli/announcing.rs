//! `announce`: the gateway plays a file or a tone to talkgroups.

use std::{
    collections::BTreeMap,
    io::{Write, stderr, stdout},
};

use anyhow::{Result, ensure};
use control::terminal::printable;
use kit::announce::Sound;
use mcptt::announcement::{Notice, Outcome};
use serde_json::json;
use site::{Directory, Site};

use super::{Common, Fault, names, show};

const FRAME_MILLISECONDS: usize = 20;

#[derive(clap::Args)]
pub(super) struct Announce {
    /// The talkgroups or patches to play to. Groups that are patched to them hear it too
    #[arg(value_name = "GROUP", required = true)]
    groups: Vec<String>,
    #[command(flatten)]
    sound: Sound,
    #[command(flatten)]
    common: Common,
}

impl Announce {
    pub(super) fn run(self) -> Result<()> {
        let Self { groups, sound, common } = &self;
        let names = names::load(common);
        // A slip in one name must not keep an evacuation from the other groups.
        let (mut found, mut unknown) = (Vec::new(), Vec::new());
        for typed in groups {
            match names.group(typed) {
                Ok(id) => found.push(names.short(&id)),
                Err(error) if sound.is_urgent() => unknown.push((typed, error)),
                Err(error) => return names::found(common, Err(error)).map(drop),
            }
        }
        if found.is_empty() {
            return names::found(common, Err(unknown.swap_remove(0).1)).map(drop);
        }
        let (title, frames) = (sound.title(), sound.frames()?);
        let length = frames.len() * FRAME_MILLISECONDS;
        if !common.json {
            let line = format!("playing {title} for {:.1} s to {}", length as f32 / 1e3, found.join(", "));
            // It is played even if nobody reads about it.
            let _ = writeln!(stdout(), "{}", printable(&line));
        }
        let (socket, is_urgent) = (Site::control_socket(&common.config)?, sound.is_urgent());
        let frames: Vec<_> = frames.iter().map(|frame| frame.as_bytes()).collect();
        let tell = |Notice { group, text, .. }| {
            let _ = writeln!(stderr(), "{}", printable(&format!("{}: {text}", names.show(&group))));
        };
        let mut outcomes = control::own_voice::announce(&socket, &found, &title, is_urgent, &frames, tell)?;
        outcomes.extend(unknown.iter().map(|(typed, error)| Outcome::new(typed, Some(error.to_string()))));

        let failed: Vec<_> = outcomes.iter().filter(|it| !it.heard).map(|it| place(&names, it)).collect();
        let report =
            json!({ "heard": failed.is_empty(), "urgent": is_urgent, "duration_ms": length, "groups": outcomes });
        show(common.json, &report, |_| outcomes.iter().map(|outcome| describe(&names, outcome)).collect())?;
        ensure!(failed.is_empty(), Fault(format!("the announcement was not heard in {}", failed.join(", "))));
        Ok(())
    }
}

/// The core reports another vehicle's part of a group as "GROUP at VEHICLE". An ID has no spaces.
fn group_and_vehicle(outcome: &Outcome) -> Option<(&str, &str)> {
    outcome.group.split_once(" at ").filter(|_| outcome.far_side)
}

fn place(names: &Directory, outcome: &Outcome) -> String {
    match group_and_vehicle(outcome) {
        Some((group, vehicle)) => format!("{} at {vehicle}", names.show(group)),
        None => names.show(&outcome.group),
    }
}

fn describe(names: &Directory, outcome: &Outcome) -> String {
    let Outcome { reached, missed, .. } = outcome;
    let list = |users: &mut dyn Iterator<Item = &String>| users.map(|it| names.show(it)).collect::<Vec<_>>().join(", ");
    let result = match &outcome.fault {
        Some(fault) => format!("NOT HEARD: {fault}"),
        None if group_and_vehicle(outcome).is_some() => {
            "passed to that vehicle, whose own record says who was in the call".to_owned()
        }
        None if outcome.far_side => "passed to the peer, whose own record says who was in the call".to_owned(),
        None => format!("reached {} of {}: {}", reached.len(), reached.len() + missed.len(), list(&mut reached.iter())),
    };
    let mut lines = vec![format!("{}: {result}", place(names, outcome))];
    if outcome.heard && outcome.interruptions > 0 {
        lines.push(format!("  times that it lost the floor and took it again: {}", outcome.interruptions));
    }
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for missed in missed.iter().filter(|missed| Some(&missed.cause) != outcome.fault.as_ref()) {
        by_cause.entry((!missed.affiliated, &missed.cause)).or_default().push(&missed.user);
    }
    for ((_, cause), users) in by_cause {
        lines.push(format!("  missed {}: {cause}", list(&mut users.into_iter())));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
