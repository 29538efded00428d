//! The console: its files at `/`, and the API under `/api/` that `docs/reference/api.md` describes.
//!
//! A route of the API takes a [`SignedIn`](sign_in::SignedIn), and asks it for the right that it needs.

mod actions;
mod evacuation;
mod failure;
mod files;
mod guard;
mod map;
mod queries;
mod recordings;
mod sign_in;
mod state;
mod voice;

use std::{
    sync::Arc,
    time::{SystemTime, UNIX_EPOCH},
};

use axum::{
    Router,
    http::{StatusCode, header},
    middleware::from_fn,
    response::{IntoResponse, Response},
    routing::any,
};
use serde_json::Value;
use tokio::sync::Semaphore;

use self::{
    failure::Failure,
    sign_in::{Sessions, SignedIn},
    state::Hub,
};
pub use self::{
    files::{HOW_TO_ADD, find_files},
    map::describe_map,
    voice::Line,
};
use crate::Shared;

/// How many of the computing threads the console may hold, so that handsets can always sign in.
const SLOW_JOBS: usize = 2;

#[derive(Clone)]
struct Console {
    shared: Shared,
    sessions: Arc<Sessions>,
    hub: Arc<Hub>,
    slow_jobs: Arc<Semaphore>,
}

pub(crate) fn routes(shared: &Shared) -> Router {
    let console = Console {
        shared: shared.clone(),
        sessions: Sessions::start(shared),
        hub: Arc::default(),
        slow_jobs: Arc::new(Semaphore::new(SLOW_JOBS)),
    };
    tokio::spawn(state::follow(console.clone()));
    let wrong_method =
        async || Failure::new(StatusCode::METHOD_NOT_ALLOWED, "bad-request", "that is not the route's method");
    let no_route = any(async || Failure::not_found("there is no such route; docs/reference/api.md lists them"));
    Router::new()
        .merge(sign_in::routes())
        .merge(state::routes())
        .merge(queries::routes())
        .merge(actions::routes())
        .merge(map::routes())
        .merge(recordings::routes())
        .merge(voice::routes())
        .method_not_allowed_fallback(wrong_method)
        .route("/api/", no_route.clone())
        .route("/api/{*rest}", no_route)
        .route_layer(from_fn(guard::unless_cross_site))
        .merge(files::routes())
        .with_state(console)
}

impl Console {
    /// For the disk and for decoding.
    async fn slowly<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        // The work goes on if its client leaves, so it holds the turn itself.
        let turn = self.slow_jobs.clone().acquire_owned().await;
        let work = move || {
            let _turn = turn;
            work()
        };
        self.shared.compute(work).await
    }

    fn full_id(&self, name: &str) -> String {
        control::full_id(name, self.shared.site().core.domain())
    }
}

fn json(value: &Value) -> Response {
    json_text(value.to_string())
}

fn json_text(text: String) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], text).into_response()
}

/// Since 1970.
fn milliseconds(date: SystemTime) -> i64 {
    date.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis().try_into().unwrap_or(i64::MAX)
}

fn now() -> i64 {
    milliseconds(SystemTime::now())
}

/// The first value of `name` in a query, unless it is empty.
fn parameter(uri: &axum::http::Uri, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(uri.query()?.as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned()).filter(|value| !value.is_empty())
}
