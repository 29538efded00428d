//! Signing in to the console, with the password of the user's handset and under the same limits on guessing.

mod caller;
mod file;
mod sessions;

use std::{net::IpAddr, time::SystemTime};

use axum::{
    Extension, Router,
    body::Bytes,
    extract::State,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use mcptt::{config::Right, tokens::SignInRefused};
use serde::Deserialize;
use serde_json::{Value, json};

use self::caller::{cookie, cookie_name};
pub(super) use self::{caller::SignedIn, sessions::Sessions};
use super::{Console, Failure, json, now};
use crate::{Client, identity};

/// The most that browsers allow. It is the gateway that ends a sign-in.
const COOKIE_LIFETIME_S: u32 = 400 * 86_400;

#[derive(Deserialize)]
struct Credentials {
    user: String,
    password: String,
    #[serde(default)]
    token: bool,
}

pub(super) fn routes() -> Router<Console> {
    Router::new().route("/api/session", get(who).post(sign_in).delete(sign_out))
}

async fn who(State(console): State<Console>, caller: SignedIn) -> Response {
    json(&describe(&console, &caller))
}

fn describe(console: &Console, caller: &SignedIn) -> Value {
    let site = console.shared.site();
    let user = site.core.user(&caller.user);
    let [watch, dispatch, recordings] = Right::OF_CONSOLE.map(|right| caller.may(right));
    json!({
        "user": caller.user,
        "name": user.and_then(|user| user.name.as_ref()),
        "priority": user.map(|user| user.priority),
        "rights": { "watch": watch, "dispatch": dispatch, "recordings": recordings },
        "domain": site.core.domain(),
        "version": env!("CARGO_PKG_VERSION"),
        "recording": site.core.settings().recording.is_some(),
        "now": now(),
    })
}

async fn sign_in(
    State(console): State<Console>,
    Extension(client): Extension<Client>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Response> {
    // The parser's message may quote the password.
    let malformed = |_| Failure::bad_request("the body must be {\"user\": TEXT, \"password\": TEXT}").into_response();
    let Credentials { user, password, token: wants_token } = serde_json::from_slice(&body).map_err(malformed)?;
    let token = begin(&console, client.address.ip(), console.full_id(user.trim()), password).await?;
    let caller = SignedIn::with_token(&console, &token).await.map_err(Failure::into_response)?;
    let mut answer = describe(&console, &caller);
    if wants_token {
        answer["token"] = token.into();
        return Ok(json(&answer));
    }
    // Nobody could sign out of the one whose cookie this replaces.
    let earlier = cookie(&headers, &cookie_name(&console.shared)).unwrap_or_default();
    if let Ok(earlier) = SignedIn::with_token(&console, earlier).await {
        console.sessions.end(&earlier.key).await;
    }
    Ok((set_cookie(&console, &token, COOKIE_LIFETIME_S), json(&answer)).into_response())
}

/// Returns the token.
async fn begin(console: &Console, from: IpAddr, name: String, password: String) -> Result<String, Response> {
    // It is tied to the site that judged the password, and to keys from before that, so a change in between ends it.
    let (shared, keys) = (&console.shared, identity::key_set(&console.shared));
    let judge = move |core: &mut mcptt::Core, now| (core.sign_in(now, from, &name, &password), core.site_in_use());
    let stopping = || Failure::stopping().into_response();
    let (verdict, site) = shared.ask_core(judge).await.ok_or_else(stopping)?;
    let user = site.user(&verdict.map_err(refusal)?).ok_or_else(stopping)?;
    if sessions::rights_of(user).is_empty() {
        let (id, cause) = (user.id.clone(), "the user has none of the console's rights");
        shared.ask_core(move |core, now| core.record_refused_sign_in(now, from, Some(&id), cause)).await;
        let text = format!("{cause}; add console-watch or console-dispatch to the user's allow");
        return Err(Failure::forbidden(text).into_response());
    }
    let tie = keys.signing_id(SystemTime::now()).ok().and_then(|key| keys.own.tie(&key, user, site.domain()));
    console.sessions.begin(user, tie.ok_or_else(stopping)?).await.map_err(|it| Failure::from(it).into_response())
}

fn refusal(refused: SignInRefused) -> Response {
    match refused.wait.map(|wait| wait.as_millis().div_ceil(1000).to_string()) {
        Some(seconds) => {
            let text = format!("too many passwords were wrong; wait {seconds} s");
            let failure = Failure::new(StatusCode::TOO_MANY_REQUESTS, "too-many-guesses", text);
            ([(header::RETRY_AFTER, seconds)], failure).into_response()
        }
        None if refused.is_disabled => {
            Failure::new(StatusCode::FORBIDDEN, "disabled", identity::DISABLED).into_response()
        }
        None => Failure::new(StatusCode::UNAUTHORIZED, "wrong-password", "the name or the password is wrong")
            .into_response(),
    }
}

async fn sign_out(State(console): State<Console>, caller: SignedIn) -> Response {
    console.sessions.end(&caller.key).await;
    caller.record("sign out of the console".into()).await;
    (set_cookie(&console, "", 0), json(&json!({}))).into_response()
}

fn set_cookie(console: &Console, token: &str, lifetime_s: u32) -> [(header::HeaderName, String); 1] {
    let name = cookie_name(&console.shared);
    [(header::SET_COOKIE, format!("{name}={token}; Max-Age={lifetime_s}; Path=/; Secure; HttpOnly; SameSite=Strict"))]
}
