//! `talkgate bench handsets`: crews that take turns to talk, measured from their side.

use std::{
    fmt::Write,
    io::Write as _,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use handset::Urgency;
use serde::Serialize;

use super::fleet::{Dispatch, DispatchReport, Fleet, FloodPlan, FloodReport, Group, Plan, Talk, TalkReport};

/// How long the last voice may take to arrive.
const LAST_WORDS: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Handsets {
    #[command(flatten)]
    plan: Plan,
    /// How long to measure, once the calls are up
    #[arg(long, value_name = "S", default_value = "10", value_parser = super::seconds)]
    seconds: Duration,
    /// The time from one press to the next in each call
    #[arg(long, value_name = "S", default_value = "1", value_parser = super::seconds)]
    turn: Duration,
    /// The time from one call to the dispatch group to the next
    #[arg(long, value_name = "S", default_value = "1", value_parser = super::seconds, requires = "dispatch")]
    dispatch_every: Duration,
    /// Make the calls to the dispatch group emergency calls
    #[arg(long, requires = "dispatch")]
    emergency: bool,
    /// Have the groups that --calls leaves out take turns with the dispatch group, so that calls can overlap
    #[arg(long, requires_all = ["dispatch", "calls"])]
    dispatch_idle_groups: bool,
    #[command(flatten)]
    flood: FloodPlan,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    handsets: usize,
    calls: usize,
    legs: usize,
    seconds: f64,
    #[serde(flatten)]
    talk: TalkReport,
    dispatch: Option<DispatchReport>,
    flood: Option<FloodReport>,
    /// The handsets' datagrams that their own socket or port would not take.
    unsent: u64,
}

impl Handsets {
    pub(super) fn run(self) -> Result<()> {
        let groups = self.plan.groups_in_calls()?;
        self.flood.check(&self.plan, &groups)?;
        let mut fleet = Fleet::open(&self.plan)?;
        let report = self.measure(&mut fleet, &groups);
        fleet.sign_off();
        let report = report?;
        control::terminal::show(self.json, &report, for_people)?;
        let TalkReport { presses, granted, voice_lost, voice_wrong, legs_dropped, .. } = report.talk;
        ensure!(legs_dropped == 0, "{legs_dropped} handsets lost their call");
        ensure!(granted == presses, "{} presses got no floor", presses - granted);
        ensure!(voice_lost + voice_wrong == 0, "{voice_lost} voice frames were lost and {voice_wrong} were wrong");
        let failed = report.dispatch.map_or(0, |dispatch| dispatch.calls - dispatch.completed);
        ensure!(failed == 0, "{failed} calls to the dispatch group did not complete");
        Ok(())
    }

    fn measure(&self, fleet: &mut Fleet, groups: &[Group]) -> Result<Report> {
        fleet.sign_on()?;
        fleet.start_calls(groups)?;
        // Scripts start what runs beside the measurement on this line. A closed terminal stops nothing.
        let _ = writeln!(std::io::stderr(), "measuring for {} s", self.seconds.as_secs_f64());
        fleet.start_flood(&self.flood, groups)?;
        let start = Instant::now();
        let span = start..start + self.seconds;
        let mut talk = Talk::new(groups, span.clone(), self.turn);
        let urgency = if self.emergency { Urgency::Emergency } else { Urgency::Normal };
        let idle = self.plan.roster.groups().skip(groups.len()).filter(|_| self.dispatch_idle_groups);
        let called = self.plan.roster.dispatch_group().into_iter().chain(idle).collect();
        let mut dispatches = Dispatch::in_turn(called, urgency, span, self.dispatch_every);
        loop {
            let next_press = talk.advance(fleet);
            let next_calls = dispatches.iter_mut().filter_map(|dispatch| dispatch.advance(fleet));
            let Some(next) = next_calls.chain(next_press).min() else { break };
            fleet.turn(next);
            while let Some(seen) = fleet.next_event() {
                match dispatches.iter_mut().find(|dispatch| dispatch.has(seen.handset)) {
                    Some(dispatch) => dispatch.observe(fleet, seen),
                    None => talk.observe(fleet, seen),
                }
            }
            fleet.progress(|| {
                format!("{} of {} s: {}", start.elapsed().as_secs(), self.seconds.as_secs(), talk.so_far())
            });
        }
        let flood = fleet.stop_flood();
        let end = Instant::now() + LAST_WORDS;
        while talk.awaits_voice() && Instant::now() < end {
            fleet.turn(end);
            while let Some(seen) = fleet.next_event() {
                talk.observe(fleet, seen);
            }
        }
        Ok(Report {
            handsets: self.plan.roster.handsets(),
            calls: groups.len(),
            legs: groups.iter().map(|group| group.members.len()).sum(),
            seconds: self.seconds.as_secs_f64(),
            talk: talk.report(),
            dispatch: dispatches.into_iter().reduce(Dispatch::merge).map(Dispatch::report),
            flood,
            unsent: fleet.unsent(),
        })
    }
}

fn for_people(report: &Report) -> String {
    let Report { handsets, calls, legs, seconds, talk, dispatch, flood, unsent } = report;
    let mut text = format!("{handsets} handsets, {legs} legs in {calls} calls, {seconds} s\n{talk}");
    // A string takes whatever is written.
    let _ = dispatch.iter().try_for_each(|dispatch| write!(text, "{dispatch}"));
    let _ = flood.iter().try_for_each(|flood| write!(text, "{flood}"));
    text + &format!("unsent    {unsent} datagrams of the handsets\n")
}
