//! Carries the operator's requests to the loop, and its answers back. The control socket and the metrics both ask here.

use std::{pin::Pin, sync::Arc};

use control::{Error, ErrorCode, Request, login::Login};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    net::UnixStream,
    sync::{mpsc, oneshot},
    task::spawn_blocking,
};

use crate::{answers::Responder, watch::CaptureStream};

/// Past this, those who ask wait.
const WAITING: usize = 16;

pub(crate) type Reply = oneshot::Sender<Result<Answer, Error>>;
/// A short piece of work for the loop, which serves the floor before and after it.
pub(crate) type Turn = Box<dyn FnOnce(&mut Responder) + Send>;
pub(crate) type Requests = mpsc::Receiver<Turn>;

type Build = Box<dyn FnOnce(&Turns) -> Result<Answer, Error> + Send>;

/// Serves a connection after its answer, for as long as it likes.
pub(crate) type Sequel =
    Box<dyn FnOnce(UnixStream, Requester) -> Pin<Box<dyn Future<Output = Option<()>> + Send>> + Send>;

pub(crate) enum Answer {
    /// Encodes a value as JSON. It is called on another thread, so that the floor waits neither for that nor for the
    /// freeing of the value.
    Value(Box<dyn FnOnce() -> serde_json::Result<Vec<u8>> + Send>),
    /// Another thread builds the answer, in as many turns of the loop as it needs.
    InSlices(Build),
    /// `null`, and then packets.
    Capture(CaptureStream),
    /// A short answer, after which the connection stays open.
    FollowedBy(serde_json::Value, Sequel),
    /// A task beside the loop will answer.
    Later(oneshot::Receiver<Result<Answer, Error>>),
}

impl Answer {
    pub(crate) fn of(value: impl Serialize + Send + 'static) -> Self {
        Self::made_by(move || value)
    }

    /// `make` is called on another thread.
    pub(crate) fn made_by<T: Serialize>(make: impl FnOnce() -> T + Send + 'static) -> Self {
        Self::Value(Box::new(move || serde_json::to_vec(&make())))
    }

    pub(crate) fn followed_by<F: Future<Output = Option<()>> + Send + 'static>(
        value: impl Into<serde_json::Value>,
        serve: impl FnOnce(UnixStream, Requester) -> F + Send + 'static,
    ) -> Self {
        Self::FollowedBy(value.into(), Box::new(|stream, requester| Box::pin(serve(stream, requester))))
    }

    pub(crate) fn in_slices(build: impl FnOnce(&Turns) -> Result<Self, Error> + Send + 'static) -> Self {
        Self::InSlices(Box::new(build))
    }
}

/// Lets another thread read the gateway's state a slice at a time. The loop may sleep between two slices, so at a
/// real-time priority it starves nothing.
pub(crate) struct Turns {
    requester: Requester,
    /// Closed when nobody waits for the answer any more.
    client: oneshot::Sender<()>,
}

impl Turns {
    /// Blocks until the loop has run `read`.
    pub(crate) fn take<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Responder) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (turn, outcome) = self.requester.turn(read);
        let is_sent = !self.client.is_closed() && self.requester.turns.blocking_send(turn).is_ok();
        let outcome = is_sent.then(|| outcome.blocking_recv().ok()).flatten();
        outcome.ok_or_else(|| ErrorCode::Busy.because("the gateway is stopping"))
    }
}

pub(crate) struct Encoded {
    pub(crate) json: Json,
    pub(crate) sequel: Option<Sequel>,
}

/// An answer's text. A long one is freed on another thread, since that gives pages back to the kernel.
pub(crate) struct Json(pub(crate) Vec<u8>);

impl Drop for Json {
    fn drop(&mut self) {
        const LONG: usize = 256 << 10;
        if let Some(runtime) = tokio::runtime::Handle::try_current().ok().filter(|_| self.0.len() > LONG) {
            let bytes = std::mem::take(&mut self.0);
            runtime.spawn_blocking(move || drop(bytes));
        }
    }
}

#[derive(Clone)]
pub(crate) struct Requester {
    turns: mpsc::Sender<Turn>,
    login: Option<Arc<Login>>,
}

pub(crate) fn channel() -> (Requester, Requests) {
    let (sender, requests) = mpsc::channel(WAITING);
    (Requester { turns: sender, login: None }, requests)
}

impl Requester {
    /// Whatever its requests put on record is recorded with this login.
    pub(crate) fn on_behalf_of(self, login: Login) -> Self {
        Self { login: Some(Arc::new(login)), ..self }
    }

    fn turn<T: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Responder) -> T + Send + 'static,
    ) -> (Turn, oneshot::Receiver<T>) {
        let ((reply, replied), login) = (oneshot::channel(), self.login.clone());
        let turn = move |responder: &mut Responder| {
            responder.event_log.login = login;
            // A client that has gone needs no answer.
            drop(reply.send(act(responder)));
            responder.event_log.login = None;
        };
        (Box::new(turn), replied)
    }

    /// Has the loop run `act`. `None` if the gateway stops first.
    pub(crate) async fn take<T: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Responder) -> T + Send + 'static,
    ) -> Option<T> {
        let (turn, outcome) = self.turn(act);
        self.turns.send(turn).await.ok()?;
        outcome.await.ok()
    }

    /// `None` if the gateway stops first.
    pub(crate) async fn ask_encoded(&self, request: Request) -> Option<Result<Encoded, Error>> {
        let mut answer = self.take(|responder| responder.answer(request)).await?;
        loop {
            answer = match answer {
                Ok(Answer::Later(next)) => next.await.ok()?,
                Ok(Answer::InSlices(build)) => {
                    let (client, _waits) = oneshot::channel();
                    let turns = Turns { requester: self.clone(), client };
                    spawn_blocking(move || build(&turns)).await.ok()?
                }
                Ok(Answer::Value(encode)) => {
                    let json = spawn_blocking(|| encode().map(Json)).await.ok()?.ok()?;
                    return Some(Ok(Encoded { json, sequel: None }));
                }
                Ok(Answer::Capture(capture)) => Ok(Answer::followed_by((), |stream, _| capture.write_to(stream))),
                Ok(Answer::FollowedBy(value, sequel)) => {
                    return Some(Ok(Encoded { json: Json(value.to_string().into()), sequel: Some(sequel) }));
                }
                Err(error) => return Some(Err(error)),
            }
        }
    }

    /// The answer as a client of the socket would read it, or `None` if there is none.
    pub(crate) async fn ask<T: DeserializeOwned + Send + 'static>(self, request: Request) -> Option<T> {
        let Encoded { json, .. } = self.ask_encoded(request).await?.ok()?;
        spawn_blocking(move || serde_json::from_slice(&json.0).ok()).await.ok()?
    }
}
