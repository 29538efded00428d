//! `talkgate bench hold`: calls that stay up, with the floor taken, for a packet generator to aim at.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::fleet::{Fleet, Group, Plan};

#[derive(clap::Args)]
pub struct Hold {
    #[command(flatten)]
    plan: Plan,
    /// How long to hold the calls once they are printed
    #[arg(long, value_name = "S", default_value = "60", value_parser = super::seconds)]
    seconds: Duration,
    /// Exit at once and leave the calls up, so that a generator can take over the port or the addresses
    #[arg(long, conflicts_with = "seconds")]
    leave: bool,
}

impl Hold {
    pub(super) fn run(self) -> Result<()> {
        let groups = self.plan.groups_in_calls()?;
        let mut fleet = Fleet::open(&self.plan)?;
        let outcome = self.hold(&mut fleet, &groups);
        if !self.leave || outcome.is_err() {
            fleet.sign_off();
        }
        outcome
    }

    fn hold(&self, fleet: &mut Fleet, groups: &[Group]) -> Result<()> {
        fleet.sign_on()?;
        fleet.start_calls(groups)?;
        fleet.take_floors(groups)?;
        control::terminal::show(true, &fleet.describe(groups)?, |_| String::new())?;
        // Even calls that are left get a moment, in which the last acknowledgements go.
        let end = Instant::now() + if self.leave { Duration::from_millis(100) } else { self.seconds };
        while Instant::now() < end {
            fleet.turn(end);
            while fleet.next_event().is_some() {}
            fleet.progress(|| format!("holding for {} s more", (end - Instant::now()).as_secs()));
        }
        // A call that fell meanwhile spoils whatever was measured on it.
        fleet.describe(groups).map(drop)
    }
}
