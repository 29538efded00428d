//! Looks after a running gateway's site file: reloads it, and sees its trials through.

mod area;
mod fleet;
pub(crate) mod handle;
pub(crate) mod on_disk;
mod own_group;
mod password;
pub mod trial;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::{Result, bail, ensure};
use control::{Applied, Error, ErrorCode, SiteRequest, terminal::printable};
use mcptt::config::Config;
use site::{Site, source::read_bytes};
use tokio::{signal::unix::Signal, task::spawn_blocking};

use self::{
    handle::{ReloadHandle, Wish},
    on_disk::{OnDisk, Running},
    trial::Trial,
};
use crate::{Gateway, fleet::roster::Follower, requests::Answer, tcp::ServerChange};

/// A site file, shared so that the thread which grants the floor never copies it.
type Text = Arc<[u8]>;

/// A site, and the text that it was read from.
struct Loaded {
    site: Arc<Site>,
    bytes: Text,
    read_at: SystemTime,
}

impl Loaded {
    fn as_running(&self) -> Running {
        Running::new(self.bytes.clone(), self.read_at, self.site.tls.clone())
    }
}

/// A site that has been read, and is not in use yet.
struct Candidate {
    loaded: Loaded,
    config: Config,
    applied: Applied,
    /// The edition of the fleet's roster that it has, and what the record should say of that.
    edition: Option<u64>,
    entry: Option<String>,
}

pub struct Reloader {
    path: PathBuf,
    /// Without its users and groups, which the core has.
    running: Loaded,
    files: Arc<OnDisk>,
    trial: Option<Trial>,
    /// The text that a trial goes back to, whatever becomes of its copy on the disk.
    last_good: Text,
    /// What the operator should know of the last change that did not stay.
    setback: Option<String>,
    must_restart: bool,
    roster: fleet::Roster,
}

impl Reloader {
    /// Ends a trial whose time is up, and reads the site to start with.
    pub fn open(path: &Path) -> Result<(Self, Site)> {
        let (mut trial, mut setback) = (Trial::find(path), None);
        let mut bytes = read_bytes(path).map_err(Into::into);
        if trial.take_if(|trial| trial.time_left().is_zero()).is_some() {
            // If the disk will not take the good file back, it is used all the same.
            bytes = trial::last_good(path);
            let outcome = trial::roll_back(path).unwrap_or_else(|error| format!("{error:#}"));
            setback = Some(format!("a new site file did not stay: {outcome}"));
        }
        let (mut running, mut site) = split(path, bytes?)?;
        let (follower, merged) = Follower::open(path, &site.state_dir, &running.bytes);
        if let Some(merged) = merged {
            (running, site) = split(path, merged)?;
        }
        let roster = fleet::Roster::new(follower);
        roster.handle.mark_groups_without_document(&mut site.core.groups);
        let last_good = if trial.is_some() { trial::last_good(path)?.into() } else { Text::default() };
        let files = OnDisk::new(path, running.as_running());
        Ok((
            Self { path: path.to_owned(), running, files, trial, last_good, setback, must_restart: false, roster },
            site,
        ))
    }

    /// Takes the gateway's requests about its site file. The future is ready when the gateway must restart.
    pub fn serve(self, gateway: &mut Gateway, hang_up: Signal) -> impl Future<Output = ()> + use<> {
        let handle = gateway.reload_handle(self.files.clone(), self.roster.handle.clone());
        self.run(handle, hang_up)
    }

    async fn run(mut self, mut gateway: ReloadHandle, mut hang_up: Signal) {
        self.take_stock(None).await;
        if self.on_disk(|path| Ok(trial::was_rolled_back(path) && trial::end(path).is_ok())).await.unwrap_or(false) {
            self.setback.get_or_insert("a new site file did not stay: the last good site file is back".into());
        }
        self.setback.iter().for_each(|text| tracing::warn!("{}", printable(text)));
        if self.trial.as_ref().is_some_and(|trial| !trial.needs_confirming) {
            self.carry_out(SiteRequest::Confirm, &gateway).await.ok();
        }
        while !self.must_restart {
            let on_trial = "the site file is on trial, and is rolled back unless you run `talkgate confirm`";
            gateway.set_alarm(self.trial.as_ref().map(|_| on_trial.to_owned()).or(self.setback.clone())).await;
            let time_left = self.trial.as_ref().map(Trial::time_left);
            let (request, reply) = tokio::select! {
                Some((request, reply)) = gateway.next_request() => (request, Some(reply)),
                () = self.roster.is_due() => (Wish::FollowFleet, None),
                _ = hang_up.recv() => (Wish::Site(SiteRequest::Reload), None),
                () = tokio::time::sleep(time_left.unwrap_or_default()), if time_left.is_some() => (Wish::Site(SiteRequest::RollBack), None),
            };
            let outcome = match request {
                Wish::Site(request) => self.carry_out(request, &gateway).await.map(Answer::of),
                Wish::Password(id) => self.take_password(id, &gateway).await.map(Answer::of).map_err(refusal),
                Wish::OwnGroup(change, reply) => {
                    // A handset that has gone needs no answer.
                    let _ = reply.send(self.change_own_group(*change, &mut gateway).await);
                    Ok(Answer::of(()))
                }
                Wish::Area(id, drawing) => self.change_area(id, drawing, &gateway).await,
                Wish::FollowFleet => self.follow_fleet(&gateway).await.map(Answer::of).map_err(refusal),
                Wish::Roster => self.take_roster(&gateway).await.map(Answer::of).map_err(refusal),
            };
            gateway.login = None;
            if let Some(reply) = reply {
                // A client that has gone needs no answer.
                let _ = reply.send(outcome);
            }
        }
    }

    async fn carry_out(&mut self, request: SiteRequest, gateway: &ReloadHandle) -> Result<Applied, Error> {
        let outcome = match request {
            SiteRequest::Reload => self.reload(gateway).await,
            SiteRequest::BeginTrial { confirm_within_ms } => self.begin_trial(confirm_within_ms).await,
            SiteRequest::Apply => self.apply(gateway).await,
            SiteRequest::Confirm => self.confirm(gateway).await,
            SiteRequest::RollBack => self.roll_back(gateway).await,
        };
        let confirm_within_s = self.trial.as_ref().filter(|it| it.needs_confirming).map(|it| it.time_left().as_secs());
        let outcome = outcome.map(|applied| Applied { confirm_within_s, ..applied }).map_err(refusal);
        outcome.inspect_err(|error| tracing::warn!("the site is unchanged: {}", printable(&error.text)))
    }

    async fn reload(&mut self, gateway: &ReloadHandle) -> Result<Applied> {
        let outcome =
            self.take(gateway, |path| Ok(read_bytes(path)?)).await.and_then(|applied| match applied.restart_for {
                Some(key) => bail!("changing {key} takes a restart; use `talkgate apply --confirm-within 60s`"),
                None => Ok(applied),
            });
        self.setback = outcome.as_ref().err().map(|error| format!("the site file is not the one in use: {error:#}"));
        outcome
    }

    async fn begin_trial(&mut self, confirm_within_ms: Option<u64>) -> Result<Applied> {
        ensure!(self.trial.is_none(), "another site file is on trial; run `talkgate confirm` or `talkgate rollback`");
        let (running, within) = (self.running.bytes.clone(), confirm_within_ms.map(Duration::from_millis));
        self.trial = Some(self.on_disk(move |path| Trial::begin(path, &running, within)).await?);
        self.last_good.clone_from(&self.running.bytes);
        Ok(Applied::default())
    }

    async fn apply(&mut self, gateway: &ReloadHandle) -> Result<Applied> {
        ensure!(self.trial.is_some(), "the time to confirm in was over before the site was applied");
        let applied = match self.take(gateway, |path| Ok(read_bytes(path)?)).await {
            Ok(applied) => applied,
            Err(error) => return self.roll_back(gateway).await.and(Err(error)),
        };
        gateway.record("apply".into()).await;
        (self.setback, self.must_restart) = (None, applied.restart_for.is_some());
        if !self.must_restart && self.trial.as_ref().is_some_and(|trial| !trial.needs_confirming) {
            self.confirm(gateway).await?;
        }
        Ok(applied)
    }

    async fn confirm(&mut self, gateway: &ReloadHandle) -> Result<Applied> {
        ensure!(self.trial.is_some(), "no site file is on trial; `talkgate status` says if one was rolled back");
        self.on_disk(trial::end).await?;
        self.trial = None;
        gateway.record("confirm".into()).await;
        Ok(Applied::default())
    }

    async fn roll_back(&mut self, gateway: &ReloadHandle) -> Result<Applied> {
        ensure!(self.trial.take().is_some(), "no site file is on trial");
        let (good, text) = (self.last_good.clone(), std::mem::take(&mut self.last_good));
        let put_back = self.on_disk(move |path| trial::put_back(path, &text)).await;
        let (is_back, outcome) = (put_back.is_ok(), put_back.unwrap_or_else(|error| format!("{error:#}")));
        tracing::warn!("{}", printable(self.setback.insert(format!("a new site file did not stay: {outcome}"))));
        gateway.record(format!("rollback: {outcome}")).await;
        let mut applied = self.take(gateway, move |_| Ok(good.to_vec())).await.inspect_err(|error| {
            self.setback = Some(format!("the site on trial still runs, since the last good one fails: {error:#}"));
        })?;
        self.must_restart = applied.restart_for.is_some();
        // Otherwise the copy is the only good text on the disk, and the next start needs it.
        if is_back && !self.must_restart {
            self.on_disk(trial::end).await?;
        }
        applied.notes.push(outcome);
        Ok(applied)
    }

    /// Hands a site to the gateway, unless that needs a restart.
    async fn take(
        &mut self,
        gateway: &ReloadHandle,
        read: impl FnOnce(&Path) -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<Applied> {
        let mut candidate = self.read(read).await?;
        // A file that is refused must change nothing, on other vehicles either.
        if self.roster.handle.is_in_fleet()
            && restart_needed(&self.running.site, &candidate.loaded.site).is_none()
            && gateway.site_in_use().await?.restart_needed_for(&candidate.config).is_none()
        {
            candidate = self.merge_with_fleet(candidate).await?;
        }
        self.hand_over(gateway, candidate).await
    }

    async fn read(&self, read: impl FnOnce(&Path) -> Result<Vec<u8>> + Send + 'static) -> Result<Candidate> {
        let roster = self.roster.handle.clone();
        let load = move |path: &Path| {
            let (loaded, Site { mut core, notes, .. }) = split(path, read(path)?)?;
            roster.mark_groups_without_document(&mut core.groups);
            let (users, groups) = (core.users.len(), core.groups.len());
            let notes = notes.iter().map(ToString::to_string).collect();
            let applied = Applied { users, groups, notes, ..Applied::default() };
            Ok(Candidate { loaded, config: core, applied, edition: None, entry: None })
        };
        self.on_disk(load).await
    }

    async fn hand_over(&mut self, gateway: &ReloadHandle, candidate: Candidate) -> Result<Applied> {
        let Candidate { loaded, config, applied, edition, entry } = candidate;
        let restart_for = match restart_needed(&self.running.site, &loaded.site) {
            None => {
                let (old, new) = (self.running.site.clone(), loaded.site.clone());
                gateway.reload(config, new.web.clone(), move || ServerChange::between(&old, &new)).await?
            }
            key => {
                spawn_blocking(move || drop(config));
                key
            }
        };
        let mut unused = loaded;
        if restart_for.is_none() {
            if let Some(entry) = entry {
                gateway.record(entry).await;
            }
            gateway.record(format!("reload: users {}, groups {}", applied.users, applied.groups)).await;
            std::mem::swap(&mut self.running, &mut unused);
            self.take_stock(Some(self.running.as_running())).await;
            if edition.is_some() {
                self.note_outcome(Ok(edition)).await?;
            }
        }
        spawn_blocking(move || drop(unused));
        Ok(Applied { restart_for: restart_for.map(str::to_owned), ..applied })
    }

    async fn take_stock(&self, reloaded: Option<Running>) {
        let files = self.files.clone();
        // It fails only when the gateway stops.
        let _ = spawn_blocking(move || files.take_stock(reloaded)).await;
    }

    /// The core shares this task's thread.
    async fn on_disk<T: Send + 'static>(&self, act: impl FnOnce(&Path) -> Result<T> + Send + 'static) -> Result<T> {
        let path = self.path.clone();
        spawn_blocking(move || act(&path)).await?
    }
}

fn refusal(error: anyhow::Error) -> Error {
    ErrorCode::SiteRefused.because(format!("{error:#}"))
}

fn split(path: &Path, bytes: Vec<u8>) -> Result<(Loaded, Site)> {
    let read_at = SystemTime::now();
    let mut site = Site::parse(path, &bytes)?;
    let roster = (std::mem::take(&mut site.core.users), std::mem::take(&mut site.core.groups));
    let loaded = Loaded { site: Arc::new(site.clone()), bytes: bytes.into(), read_at };
    (site.core.users, site.core.groups) = roster;
    Ok((loaded, site))
}

/// The first setting outside the core that differs.
fn restart_needed(old: &Site, new: &Site) -> Option<&'static str> {
    let differences = [
        (old.fast_path != new.fast_path, "[network]"),
        (old.second_address != new.second_address, "network.second_address"),
        (old.marking != new.marking, "[network.dscp]"),
        (old.real_time != new.real_time, "network.real_time"),
        (old.max_tcp_connections != new.max_tcp_connections, "network.max_tcp_connections"),
        (old.state_dir != new.state_dir, "gateway.state_dir"),
        (old.control_socket != new.control_socket, "gateway.control_socket"),
        (old.metrics != new.metrics, "[metrics]"),
        (old.core.keys.is_some() != new.core.keys.is_some(), "[keys]"),
    ];
    let key = differences.into_iter().find_map(|(differs, key)| differs.then_some(key));
    key.or_else(|| site::Web::restart_needed(old.web.as_ref(), new.web.as_ref()))
}
