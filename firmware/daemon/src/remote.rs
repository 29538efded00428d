//! Joins the engine to the task that looks after the site file, which reads files and so runs beside it.

use std::time::Instant;

use control::{Alarm, Applied, SiteRequest};
use mcptt::config::Config;
use tokio::sync::{mpsc, oneshot};

use super::{answers::Answer, engine::Engine};

pub(crate) struct Reply(oneshot::Sender<Result<Answer, String>>);

pub(super) enum Order {
    /// Answered with the setting that needs a restart, if one does.
    Reload(Box<Config>, oneshot::Sender<Option<&'static str>>),
    Alarm(Option<Alarm>),
    Record(String),
}

pub(crate) struct Remote {
    requests: mpsc::Receiver<(SiteRequest, Reply)>,
    orders: mpsc::Sender<Order>,
}

/// The engine's end.
pub(super) struct Inbox {
    requests: mpsc::Sender<(SiteRequest, Reply)>,
    pub(super) orders: mpsc::Receiver<Order>,
    pub(super) alarm: Option<Alarm>,
}

pub(super) fn pair() -> (Remote, Inbox) {
    let ((ask, requests), (order, orders)) = (mpsc::channel(4), mpsc::channel(1));
    (Remote { requests, orders: order }, Inbox { requests: ask, orders, alarm: None })
}

impl Default for Inbox {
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

impl Remote {
    pub(crate) async fn next_request(&mut self) -> Option<(SiteRequest, Reply)> {
        self.requests.recv().await
    }

    /// Returns the setting that needs a restart, in which case nothing has changed.
    pub(crate) async fn reload(&self, config: Config) -> Option<&'static str> {
        let (reply, replied) = oneshot::channel();
        self.orders.send(Order::Reload(Box::new(config), reply)).await.ok()?;
        replied.await.ok()?
    }

    /// Logs an action, and puts it in the lasting record.
    pub(crate) async fn record(&self, action: String) {
        let _ = self.orders.send(Order::Record(action)).await;
    }

    pub(crate) async fn set_alarm(&self, text: Option<String>) {
        let _ = self.orders.send(Order::Alarm(text.map(|text| Alarm { kind: "site".into(), text }))).await;
    }
}

impl Engine {
    pub(super) fn pass_on(&mut self, request: SiteRequest, reply: oneshot::Sender<Result<Answer, String>>) {
        if let Err(refused) = self.remote.requests.try_send((request, Reply(reply))) {
            refused.into_inner().1.send(Err("the gateway is busy with its site file, or has none".into()));
        }
    }

    pub(super) fn obey(&mut self, order: Order) {
        match order {
            Order::Reload(config, reply) => drop(reply.send(self.core.reload(Instant::now(), *config).err())),
            Order::Alarm(alarm) => self.remote.alarm = alarm,
            Order::Record(action) => self.record_action(action),
        }
    }
}
