//! Carries the operator's requests to the loop, and its answers back. The control socket and the metrics both ask here.

use control::{Error, Request};
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::{mpsc, oneshot};

use crate::watch::CaptureStream;

/// Past this, those who ask wait.
const WAITING: usize = 16;

pub(crate) type Reply = oneshot::Sender<Result<Answer, Error>>;
pub(crate) type Requests = mpsc::Receiver<(Request, Reply)>;

pub(crate) enum Answer {
    /// Encodes a value as JSON. It is called on another thread: encoding 20,000 users would hold up floor control.
    Value(Box<dyn FnOnce() -> serde_json::Result<Vec<u8>> + Send>),
    /// `null`, and then packets.
    Capture(CaptureStream),
    /// A task beside the loop will answer.
    Later(oneshot::Receiver<Result<Answer, Error>>),
}

impl Answer {
    pub(crate) fn of(value: impl Serialize + Send + 'static) -> Self {
        Self::Value(Box::new(move || serde_json::to_vec(&value)))
    }
}

pub(crate) struct Encoded {
    pub(crate) json: Vec<u8>,
    pub(crate) capture: Option<CaptureStream>,
}

#[derive(Clone)]
pub(crate) struct Requester(mpsc::Sender<(Request, Reply)>);

pub(crate) fn channel() -> (Requester, Requests) {
    let (sender, requests) = mpsc::channel(WAITING);
    (Requester(sender), requests)
}

impl Requester {
    /// `None` if the gateway stops first.
    pub(crate) async fn ask_encoded(&self, request: Request) -> Option<Result<Encoded, Error>> {
        let (reply, mut replied) = oneshot::channel();
        self.0.send((request, reply)).await.ok()?;
        loop {
            match replied.await.ok()? {
                Ok(Answer::Later(next)) => replied = next,
                Ok(Answer::Value(encode)) => {
                    let json = tokio::task::spawn_blocking(encode).await.ok()?.ok()?;
                    return Some(Ok(Encoded { json, capture: None }));
                }
                Ok(Answer::Capture(stream)) => return Some(Ok(Encoded { json: "null".into(), capture: Some(stream) })),
                Err(error) => return Some(Err(error)),
            }
        }
    }

    /// The answer as a client of the socket would read it, or `None` if there is none.
    pub(crate) async fn ask<T: DeserializeOwned + Send + 'static>(self, request: Request) -> Option<T> {
        let Encoded { json, .. } = self.ask_encoded(request).await?.ok()?;
        tokio::task::spawn_blocking(move || serde_json::from_slice(&json).ok()).await.ok()?
    }
}
