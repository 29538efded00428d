//! Joins the engine to the task that looks after the site file, which reads files and so runs beside it.

use control::{Alarm, Error, ErrorCode, SiteRequest};
use mcptt::config::Config;
use tokio::sync::{mpsc, oneshot};

use crate::requests::{Answer, Reply};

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

impl ReloadInbox {
    pub(crate) fn forward(&self, request: SiteRequest) -> Result<Answer, Error> {
        let (reply, replied) = oneshot::channel();
        self.requests
            .try_send((request, reply))
            .map_err(|_| ErrorCode::Busy.because("the gateway is busy with its site file, or has none"))?;
        Ok(Answer::Later(replied))
    }
}
