//! Joins the engine to the task that looks after the site file, which reads files and so runs beside it.

use std::time::Instant;

use control::{Alarm, Applied, SiteRequest};
use mcptt::config::Config;
use tokio::sync::{mpsc, oneshot};

use crate::{answers::Answer, engine::Engine};

pub(crate) struct Reply(oneshot::Sender<Result<Answer, String>>);

pub(crate) enum ReloadCommand {
    /// Answered with the setting that needs a restart, if one does.
    Reload(Box<Config>, oneshot::Sender<Option<&'static str>>),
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

impl Reply {
    /// A client that has gone needs no answer.
    pub(crate) fn send(self, outcome: Result<Applied, String>) {
        let _ = self.0.send(outcome.map(Answer::Applied));
    }
}

impl ReloadHandle {
    pub(crate) async fn next_request(&mut self) -> Option<(SiteRequest, Reply)> {
        self.requests.recv().await
    }

    /// Returns the setting that needs a restart, in which case nothing has changed.
    pub(crate) async fn reload(&self, config: Config) -> Option<&'static str> {
        let (reply, replied) = oneshot::channel();
        self.commands.send(ReloadCommand::Reload(Box::new(config), reply)).await.ok()?;
        replied.await.ok()?
    }

    /// Logs an action, and puts it in the lasting record.
    pub(crate) async fn record(&self, action: String) {
        let _ = self.commands.send(ReloadCommand::Record(action)).await;
    }

    pub(crate) async fn set_alarm(&self, text: Option<String>) {
        let _ = self.commands.send(ReloadCommand::Alarm(text.map(|text| Alarm { kind: "site".into(), text }))).await;
    }
}

impl Engine {
    pub(crate) fn forward_to_reloader(&mut self, request: SiteRequest, reply: oneshot::Sender<Result<Answer, String>>) {
        if let Err(refused) = self.reload.requests.try_send((request, Reply(reply))) {
            refused.into_inner().1.send(Err("the gateway is busy with its site file, or has none".into()));
        }
    }

    pub(crate) fn handle_reload(&mut self, command: ReloadCommand) {
        match command {
            ReloadCommand::Reload(config, reply) => drop(reply.send(self.core.reload(Instant::now(), *config).err())),
            ReloadCommand::Alarm(alarm) => self.reload.alarm = alarm,
            ReloadCommand::Record(action) => self.record_action(action),
        }
    }
}
