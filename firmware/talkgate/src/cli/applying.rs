//! Commands that bring a changed site file into use, and that take it back.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use control::{Applied, NotRunning, Request, SiteRequest, Status, terminal::printable};
use daemon::reload::{trial, trial::Trial};
use site::{Site, edit, source::read_bytes};

use super::{Common, show};

/// How long a gateway has to come back from a restart.
const RESTART_PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Subcommand)]
pub(super) enum Applying {
    /// Apply the changed site file without dropping a call. A bad file changes nothing
    Reload(Common),
    /// Apply a site file on trial, restarting if its network settings differ
    Apply {
        #[command(flatten)]
        common: Common,
        /// A file to put in the site file's place. Without it, the site file is applied as it is
        #[arg(value_name = "NEW-FILE")]
        file: Option<PathBuf>,
        /// Go back to the running site unless `talkgate confirm` comes in this time, and before any reboot
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
        confirm_within: Option<Duration>,
    },
    /// Keep the site file that is on trial
    Confirm(Common),
    /// Go back from the site file that is on trial, whether or not the gateway is running
    Rollback {
        #[command(flatten)]
        common: Common,
        /// Only if its time is up, and succeed otherwise: for a script that sets up the network before the gateway
        #[arg(long)]
        if_due: bool,
    },
}

impl Applying {
    pub(super) fn run(self) -> Result<()> {
        let (common, done, applied) = match self {
            Self::Reload(common) => {
                // First here, where a mistake gets its file and line.
                let socket = Site::load(&common.config)?.control_socket;
                (common, "reloaded", ask(&socket, SiteRequest::Reload)?)
            }
            Self::Apply { common, file, confirm_within } => {
                let applied = apply(&common.config, file.as_deref(), confirm_within)?;
                (common, "applied", applied)
            }
            Self::Confirm(common) => {
                let applied = ask(&Site::control_socket(&common.config)?, SiteRequest::Confirm)?;
                return show(common.json, &applied, |_| "confirmed\n".into());
            }
            Self::Rollback { common, if_due } => {
                let applied = roll_back(&common.config, if_due)?;
                return show(common.json, &applied, notes);
            }
        };
        show(common.json, &applied, |applied| {
            let restart = applied.restart_for.iter().map(|key| format!("the gateway has restarted, for {key}\n"));
            let trial =
                applied.confirm_within_s.map(|left| format!("run `talkgate confirm` within {left} s to keep it\n"));
            let heading = format!("{done}: users {}, groups {}\n", applied.users, applied.groups);
            notes(applied) + &heading + &restart.chain(trial).collect::<String>()
        })
    }
}

fn notes(applied: &Applied) -> String {
    applied.notes.iter().map(|note| printable(note) + "\n").collect()
}

fn ask(socket: &Path, request: SiteRequest) -> Result<Applied> {
    control::ask(socket, &Request::Site(request))
}

fn apply(site: &Path, file: Option<&Path>, confirm_within: Option<Duration>) -> Result<Applied> {
    let bytes = read_bytes(file.unwrap_or(site))?;
    // Its relative paths will start at the site file's folder.
    let next_socket =
        Site::parse(site, &bytes).map_err(|problem| problem.read_from(site, file.unwrap_or(site)))?.control_socket;
    let socket = Site::control_socket(site)?;
    let confirm_within_ms = confirm_within.map(|time| time.as_millis().try_into().unwrap_or(u64::MAX));
    let lock = edit::Lock::take(site)?;
    ask(&socket, SiteRequest::BeginTrial { confirm_within_ms })?;
    if let Some(Err(error)) = file.map(|_| edit::write_atomically(site, &bytes)) {
        return ask(&socket, SiteRequest::RollBack).and(Err(error));
    }
    let before: Status = control::ask(&socket, &Request::Status)?;
    let mut applied = ask(&socket, SiteRequest::Apply)?;
    drop(lock);
    if applied.restart_for.is_some() {
        await_restart(&[&next_socket, &socket], before.run)?;
        if !daemon::fleet_roster::differ_only_in_roster(site, &read_bytes(site)?, &bytes) {
            bail!("the new site file did not run, and the last good one is back; the gateway's log has the cause");
        }
        applied.confirm_within_s = applied.confirm_within_s.and(Trial::find(site)).map(|it| it.time_left().as_secs());
    }
    Ok(applied)
}

fn await_restart(sockets: &[&Path], run: u64) -> Result<()> {
    let started = Instant::now();
    let is_back =
        |socket: &&Path| control::ask::<Status>(socket, &Request::Status).is_ok_and(|status| status.run != run);
    while !sockets.iter().any(is_back) {
        if started.elapsed() > RESTART_PATIENCE {
            bail!("the gateway has not come back from its restart; its log has the cause");
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}

fn roll_back(site: &Path, if_due: bool) -> Result<Applied> {
    let trial = Trial::find(site);
    if if_due && trial.as_ref().is_none_or(|trial| !trial.time_left().is_zero()) {
        return Ok(Applied::default());
    }
    // The file on trial may be half edited, and a gateway that is running must still hear of this.
    for socket in [site, &trial::last_good_path(site)].into_iter().filter_map(|file| Site::control_socket(file).ok()) {
        match ask(&socket, SiteRequest::RollBack) {
            Err(error) if error.is::<NotRunning>() => {}
            outcome => return outcome,
        }
    }
    ensure!(trial.is_some(), "no site file is on trial");
    let outcome = trial::roll_back(site)?;
    let unrecorded = site::record::put_on_record(site, &outcome).map(|problem| problem.cause);
    Ok(Applied { notes: std::iter::once(outcome).chain(unrecorded).collect(), ..Applied::default() })
}
