//! Joins the engine to the task that looks after the site file, which reads files and so runs beside it.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use control::{Alarm, Error, ErrorCode, SiteRequest, login::Login};
use mcptt::{PreparedReload, SiteInUse, config::Config};
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};
use web::xcap::{GroupChange, NotStored};

use super::on_disk::OnDisk;
use crate::{
    fleet::roster::RosterHandle,
    requests::{Answer, Reply},
    tcp::ServerChange,
    web::WebHandle,
};

pub(crate) enum ReloadCommand {
    SiteInUse(oneshot::Sender<SiteInUse>),
    /// Answered with whether it has begun. The engine takes no other command until it is over.
    Reload(Box<(PreparedReload, ServerChange)>, oneshot::Sender<bool>),
    Alarm(Option<Alarm>),
    Record(Option<Arc<Login>>, String),
}

pub(crate) enum Wish {
    Site(SiteRequest),
    /// That of the user with this ID, as the file has it.
    Password(String),
    /// The fleet's roster has changed.
    FollowFleet,
    /// A command has left changes of the fleet's roster.
    Roster,
    /// A user has created, changed or deleted a group from a handset.
    OwnGroup(Box<GroupChange>, oneshot::Sender<Result<(), NotStored>>),
    /// The area of this name is drawn, or else removed.
    Area(String, Option<control::Drawing>),
}

type Asked = (Wish, Reply, Option<Arc<Login>>);

pub(crate) struct ReloadHandle {
    requests: mpsc::Receiver<Asked>,
    /// Whose request is in hand.
    pub(super) login: Option<Arc<Login>>,
    commands: mpsc::Sender<ReloadCommand>,
    web: WebHandle,
}

/// The engine's end.
pub(crate) struct ReloadInbox {
    requests: mpsc::Sender<Asked>,
    pub(crate) commands: mpsc::Receiver<ReloadCommand>,
    pub(crate) alarm: Option<Alarm>,
    pub(crate) on_disk: Option<Arc<OnDisk>>,
    pub(crate) roster: RosterHandle,
    pub(crate) web: WebHandle,
}

pub(crate) fn pair(on_disk: Option<Arc<OnDisk>>, roster: RosterHandle) -> (ReloadHandle, ReloadInbox) {
    let ((ask, requests), (command, commands)) = (mpsc::channel(4), mpsc::channel(1));
    let web = WebHandle::default();
    (
        ReloadHandle { requests, commands: command, login: None, web: web.clone() },
        ReloadInbox { requests: ask, commands, alarm: None, on_disk, roster, web },
    )
}

impl Default for ReloadInbox {
    fn default() -> Self {
        pair(None, RosterHandle::default()).1
    }
}

impl ReloadHandle {
    pub(crate) async fn next_request(&mut self) -> Option<(Wish, Reply)> {
        let (request, reply, login) = self.requests.recv().await?;
        self.login = login;
        Some((request, reply))
    }

    /// Returns the setting that needs a restart, in which case nothing has changed.
    pub(crate) async fn reload(
        &self,
        config: Config,
        web: Option<site::Web>,
        servers: impl FnOnce() -> Result<ServerChange> + Send + 'static,
    ) -> Result<Option<&'static str>> {
        let old = self.site_in_use().await?;
        let (prepared, old) = spawn_blocking(move || (old.prepare_reload(config), old)).await?;
        let prepared = match prepared {
            Ok(prepared) => Box::new((prepared, spawn_blocking(servers).await??)),
            Err(key) => return Ok(Some(key)),
        };
        // First, since a handset fetches a document the moment that the core tells it of a change.
        self.web.set_site(prepared.0.site(), web).await;
        ensure!(self.ask(|reply| ReloadCommand::Reload(prepared, reply)).await?, "another reload came first");
        // Once this is answered the core has let go of the old site, which is then freed on another thread.
        self.site_in_use().await?;
        spawn_blocking(move || drop(old));
        Ok(None)
    }

    pub(super) async fn site_in_use(&self) -> Result<SiteInUse> {
        self.ask(ReloadCommand::SiteInUse).await
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> ReloadCommand) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        // If this fails, so does the reply.
        let _ = self.commands.send(command(reply)).await;
        replied.await.context("the gateway is stopping")
    }

    /// Logs an action, and puts it in the lasting record.
    pub(crate) async fn record(&self, action: String) {
        let _ = self.commands.send(ReloadCommand::Record(self.login.clone(), action)).await;
    }

    pub(crate) async fn set_alarm(&self, text: Option<String>) {
        let _ = self.commands.send(ReloadCommand::Alarm(text.map(|text| Alarm { kind: "site".into(), text }))).await;
    }
}

/// The way in for users' changes of groups, which do not pass through the engine.
pub(crate) struct GroupChanges(mpsc::WeakSender<Asked>);

impl GroupChanges {
    pub(crate) async fn store(&self, change: GroupChange) -> Result<(), NotStored> {
        let ((reply, replied), (unused, _)) = (oneshot::channel(), oneshot::channel());
        let wish = (Wish::OwnGroup(Box::new(change), reply), unused, None);
        let is_sent = self.0.upgrade().is_some_and(|requests| requests.try_send(wish).is_ok());
        let busy = || NotStored::Busy("the gateway is busy with its site file, or has none".into());
        if is_sent { replied.await.map_err(|_| busy())? } else { Err(busy()) }
    }
}

impl ReloadInbox {
    pub(crate) fn group_changes(&self) -> GroupChanges {
        GroupChanges(self.requests.downgrade())
    }

    pub(crate) fn forward(&self, request: Wish, login: Option<Arc<Login>>) -> Result<Answer, Error> {
        if self.on_disk.is_none() && !matches!(request, Wish::Site(_)) {
            return Err(ErrorCode::Unsupported.because("this gateway has no site file"));
        }
        let (reply, replied) = oneshot::channel();
        self.requests
            .try_send((request, reply, login))
            .map_err(|_| ErrorCode::Busy.because("the gateway is busy with its site file, or has none"))?;
        Ok(Answer::Later(replied))
    }
}
