//! The identity server: OpenID Connect, as TS 33.180 annex B profiles it. `docs/design/identity.md` gives the reasons.

mod authorisation;
mod codes;
mod discovery;
mod endings;
mod exchange;
mod form;
mod issuing;
mod key;
mod key_set;
mod parameters;
mod rollover;

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use mcptt::{
    documents::{AUTHORISATION_PATH, TOKEN_PATH},
    tokens::{Checker, Holder, Refused},
};
use serde_json::Value;

pub use self::{
    authorisation::read_request,
    endings::{end_tokens, end_tokens_in},
    key_set::own_keys,
};
pub(crate) use self::{
    key_set::{KeySet, KeySetCache},
    rollover::renew_keys,
};
use crate::{Shared, server::refusal};

const DISCOVERY_PATH: &str = "/.well-known/openid-configuration";
const KEYS_PATH: &str = "/idms/keys";

/// How often the keys are looked at for their age.
const LOOK: Duration = Duration::from_secs(600);

pub(crate) const DISABLED: &str = "the operator has disabled the user; `talkgate enable` undoes that";

#[derive(Clone)]
struct Server {
    shared: Shared,
    codes: codes::Codes,
}

pub(crate) fn routes(shared: &Shared) -> Router {
    Router::new()
        .route(DISCOVERY_PATH, get(discovery::configuration))
        .route(KEYS_PATH, get(discovery::keys))
        .route(AUTHORISATION_PATH, get(authorisation::serve).post(authorisation::serve))
        .route(TOKEN_PATH, post(exchange::serve))
        .route_layer(from_fn_with_state(shared.clone(), unless_replaced))
        .with_state(Server { shared: shared.clone(), codes: codes::Codes::default() })
}

async fn unless_replaced(State(shared): State<Shared>, request: Request, next: Next) -> Response {
    match shared.site().core.settings().outside_identity_endpoints.is_some() {
        true => refusal(StatusCode::NOT_FOUND, "users sign in at another identity server").into_response(),
        false => next.run(request).await,
    }
}

/// Rolls the keys over, and tells the core of every change.
pub(crate) async fn keep_keys(shared: Shared) {
    let mut secrets = shared.watch_secrets();
    loop {
        tell_core(&shared).await;
        if tokio::time::timeout(LOOK, secrets.changed()).await.is_err() {
            let state_dir = shared.state_dir().to_owned();
            let renew = move |secrets: &mut _| {
                if let Err(error) = renew_keys(secrets, &state_dir, true) {
                    tracing::warn!("cannot renew the keys that sign tokens: {error:#}");
                }
            };
            shared.change_secrets(renew).await;
        }
    }
}

/// Withdraws every key of tokens that one of the revoked vehicles has had. Returns whether none is left.
pub(crate) async fn catch_up_with(shared: &Shared, revocations: &BTreeSet<u64>) -> bool {
    if !key_set(shared).is_after(revocations) {
        let revocations = revocations.clone();
        // A failure shows in what is returned.
        let renew = move |secrets: &mut _| drop(rollover::renew(secrets, revocations.clone(), SystemTime::now()));
        shared.change_secrets(renew).await;
    }
    key_set(shared).is_after(revocations)
}

async fn tell_core(shared: &Shared) {
    // Two who tell at once must not leave the core with the older keys.
    let _turn = shared.0.key_set.telling.lock().await;
    let keys = own_keys(shared);
    shared.ask_core(|core, _| core.set_own_keys(keys)).await;
}

/// Whose access token a request bears (RFC 6750 2.1). It may be the fleet's own, or an outside identity server's.
pub async fn holder(shared: &Shared, headers: &HeaderMap) -> Result<Holder, Refused> {
    let token = credentials(headers, "Bearer").ok_or_else(|| Refused::because("is missing"))?.to_owned();
    let (site, keys) = (shared.site(), own_keys(shared));
    let check = move || Checker::new(&site.core, &keys, SystemTime::now()).access_token(&token);
    let holder = shared.compute(check).await?;
    require_enabled(shared, holder).await
}

async fn require_enabled(shared: &Shared, holder: Holder) -> Result<Holder, Refused> {
    if !shared.is_disabled(&holder.user).await {
        return Ok(holder);
    }
    let mut refused = Refused::because(format_args!("is of no use: {DISABLED}"));
    refused.user = Some(holder.user);
    Err(refused)
}

pub(crate) fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (named, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    named.eq_ignore_ascii_case(scheme).then_some(credentials.trim())
}

/// Any page may read it, since no cookie is ever believed.
fn json(status: StatusCode, value: &Value) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "application/json"),
        (header::PRAGMA, "no-cache"),
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    ];
    (status, headers, value.to_string()).into_response()
}

pub(crate) fn key_set(shared: &Shared) -> Arc<KeySet> {
    shared.0.key_set.of(shared.secrets())
}
