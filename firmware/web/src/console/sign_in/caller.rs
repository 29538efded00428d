//! Whose request it is, and what they may do.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, StatusCode, header, request::Parts},
};
use control::Request;
use mcptt::config::Right;
use serde::de::DeserializeOwned;

use super::sessions::{Ending, Sessions};
use crate::{
    Client, Shared,
    console::{Console, Failure},
    identity,
};

/// How much of a refused request, and of its cause, goes in the record.
const RECORDED_CHARACTERS: usize = 200;

/// A route that takes one answers 401 to anyone else.
#[derive(Clone)]
pub(in crate::console) struct SignedIn {
    /// The MCPTT ID.
    pub(in crate::console) user: String,
    pub(super) key: String,
    sessions: Arc<Sessions>,
    ending: Ending,
}

/// A cookie is shared by all the ports of a host, each of which may be a gateway.
pub(super) fn cookie_name(shared: &Shared) -> String {
    format!("__Host-talkgate-{}", shared.site().web.address.port())
}

pub(super) fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lists = headers.get_all(header::COOKIE).iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok());
    lists.flat_map(|list| list.split(';')).find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

impl FromRequestParts<Console> for SignedIn {
    type Rejection = Failure;

    async fn from_request_parts(
        Parts { headers, extensions, .. }: &mut Parts,
        console: &Console,
    ) -> Result<Self, Failure> {
        let token = identity::credentials(headers, "Bearer").or_else(|| cookie(headers, &cookie_name(&console.shared)));
        let caller = Self::with_token(console, token.ok_or_else(|| Failure::signed_out("sign in first"))?).await?;
        extensions.get::<Client>().inspect(|client| console.shared.trail().note_console(client.address.ip()));
        Ok(caller)
    }
}

impl SignedIn {
    pub(super) async fn with_token(console: &Console, token: &str) -> Result<Self, Failure> {
        let (key, user, ending) = console.sessions.find(token).await.map_err(Failure::signed_out)?;
        Ok(Self { user, key, sessions: console.sessions.clone(), ending })
    }

    pub(in crate::console) fn may(&self, right: Right) -> bool {
        let site = self.sessions.shared.site();
        let has = |right| site.core.user(&self.user).is_some_and(|user| user.rights.allows(right));
        self.ending.borrow().is_none() && (has(right) || (right == Right::ConsoleWatch && has(Right::ConsoleDispatch)))
    }

    /// A refusal goes on record, as one of `action`.
    pub(in crate::console) async fn require(&self, right: Right, action: &str) -> Result<(), Failure> {
        self.attempt(right, action, async { Ok(()) }).await
    }

    /// Does `work` if the user has the right. If either fails, that goes on record.
    pub(in crate::console) async fn attempt<T>(
        &self,
        right: Right,
        action: &str,
        work: impl Future<Output = Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let outcome = match self.may(right) {
            true => work.await,
            false => Err(Failure::forbidden(format!("{} lacks the right {}", self.user, right.name()))),
        };
        if let Err(failure) = &outcome {
            if !self.sessions.may_record_refusal(&self.user) {
                let text = format!("too many requests have been refused, and so is this: {}", failure.text);
                return Err(Failure::new(StatusCode::TOO_MANY_REQUESTS, "too-many-refusals", text));
            }
            let short = |text: &str| text.chars().take(RECORDED_CHARACTERS).collect::<String>();
            self.record(format!("refused: {}: {}", short(action), short(&failure.text))).await;
        }
        outcome
    }

    /// The same on a task of its own, so that a client that leaves stops nothing half way.
    pub(in crate::console) async fn carry_out<T: Send + 'static>(
        &self,
        right: Right,
        action: String,
        work: impl Future<Output = Result<T, Failure>> + Send + 'static,
    ) -> Result<T, Failure> {
        let own = self.clone();
        let outcome = tokio::spawn(async move { own.attempt(right, &action, work).await }).await;
        outcome.unwrap_or_else(|_| Err(Failure::stopping()))
    }

    /// Does what the control socket would, in the user's name.
    pub(in crate::console) async fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T, Failure> {
        Ok(self.sessions.shared.ask_for(&self.user, request).await?)
    }

    /// Ready once the lasting record has it, or the disk has had its time.
    pub(in crate::console) async fn record(&self, action: String) {
        // It fails only when the gateway stops.
        drop(self.ask::<()>(Request::Record { action }).await);
    }

    /// Ready, with the cause, when the sign-in ends.
    pub(in crate::console) async fn ended(&self) -> String {
        let mut ending = self.ending.clone();
        let why = ending.wait_for(Option::is_some).await.ok().and_then(|why| why.clone());
        why.unwrap_or_default()
    }
}
