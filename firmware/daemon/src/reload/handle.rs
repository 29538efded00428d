//! Joins the engine to the task that looks after the site file, which reads files and so runs beside it.

use anyhow::{Context, Result, ensure};
use control::{Alarm, Error, ErrorCode, SiteRequest};
use mcptt::{PreparedReload, SiteInUse, config::Config};
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};

use crate::{
    requests::{Answer, Reply},
    tcp::ServerChange,
};

pub(crate) enum ReloadCommand {
    SiteInUse(oneshot::Sender<SiteInUse>),
    /// Answered with whether it has begun. The engine takes no other command until it is over.
    Reload(Box<(PreparedReload, ServerChange)>, oneshot::Sender<bool>),
    Alarm(Option<Alarm>),
    Record(String),
}

pub(crate) struct ReloadHandle {
    requests: mpsc::Receiver<(SiteRequest, Reply)>,
    commands: mpsc::Sender<ReloadCommand>,
}

/// The engine's end.
pub(crate) struct ReloadInbox {
    requests: mpsc::Sender<(SiteRequest, Reply)>,
    pub(crate) commands: mpsc::Receiver<ReloadCommand>,
    pub(crate) alarm: Option<Alarm>,
}

pub(crate) fn pair() -> (ReloadHandle, ReloadInbox) {
    let ((ask, requests), (command, commands)) = (mpsc::channel(4), mpsc::channel(1));
    (ReloadHandle { requests, commands: command }, ReloadInbox { requests: ask, commands, alarm: None })
}

impl Default for ReloadInbox {
    fn default() -> Self {
        pair().1
    }
}

impl ReloadHandle {
    pub(crate) async fn next_request(&mut self) -> Option<(SiteRequest, Reply)> {
        self.requests.recv().await
    }

    /// Returns the setting that needs a restart, in which case nothing has changed.
    pub(crate) async fn reload(
        &self,
        config: Config,
        servers: impl FnOnce() -> Result<ServerChange> + Send + 'static,
    ) -> Result<Option<&'static str>> {
        let old = self.ask(ReloadCommand::SiteInUse).await?;
        let (prepared, old) = spawn_blocking(move || (old.prepare_reload(config), old)).await?;
        let prepared = match prepared {
            Ok(prepared) => Box::new((prepared, spawn_blocking(servers).await??)),
            Err(key) => return Ok(Some(key)),
        };
        ensure!(self.ask(|reply| ReloadCommand::Reload(prepared, reply)).await?, "another reload came first");
        // Once this is answered the core has let go of the old site, which is then freed on another thread.
        self.ask(ReloadCommand::SiteInUse).await?;
        spawn_blocking(move || drop(old));
        Ok(None)
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> ReloadCommand) -> Result<T> {
        let (reply, replied) = oneshot::channel();
        // If this fails, so does the reply.
        let _ = self.commands.send(command(reply)).await;
        replied.await.context("the gateway is stopping")
    }

    /// Logs an action, and puts it in the lasting record.
    pub(crate) async fn record(&self, action: String) {
        let _ = self.commands.send(ReloadCommand::Record(action)).await;
    }

    pub(crate) async fn set_alarm(&self, text: Option<String>) {
        let _ = self.commands.send(ReloadCommand::Alarm(text.map(|text| Alarm { kind: "site".into(), text }))).await;
    }
}

impl ReloadInbox {
    pub(crate) fn forward(&self, request: SiteRequest) -> Result<Answer, Error> {
        let (reply, replied) = oneshot::channel();
        self.requests
            .try_send((request, reply))
            .map_err(|_| ErrorCode::Busy.because("the gateway is busy with its site file, or has none"))?;
        Ok(Answer::Later(replied))
    }
}
