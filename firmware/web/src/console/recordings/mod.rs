//! Finding, hearing and holding recorded voice. Nothing is heard before it is on record.

mod export;

use std::time::{Duration, SystemTime};

use axum::{
    Router,
    body::Bytes,
    extract::{Path, State},
    http::{Uri, header},
    response::{IntoResponse, Response},
    routing::{delete, get},
};
use mcptt::config::Right;
use recordings::{Burst, Gap, Hold, Query, Recordings, Time};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Console, Failure, SignedIn, json, parameter};

const RIGHT: Right = Right::ConsoleRecordings;
const USUALLY_LISTED: u64 = 100;
const MOST_LISTED: u64 = 1000;

pub(super) fn routes() -> Router<Console> {
    Router::new()
        .route("/api/recordings", get(search))
        .route("/api/recordings/{id}/audio", get(listen))
        .route("/api/holds", get(holds).post(hold))
        .route("/api/holds/{name}", delete(release))
        .route("/api/export", export::route())
}

impl Console {
    pub(super) async fn with_recordings<T: Send + 'static>(
        &self,
        work: impl FnOnce(Recordings) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, Failure> {
        let recordings = Recordings::of(self.shared.state_dir());
        Ok(self.slowly(|| work(recordings)).await?)
    }
}

pub(super) fn entry(burst: &Burst) -> Value {
    let about = &burst.about;
    json!({
        "id": burst.id,
        "started_at": burst.start.millis(),
        "duration_ms": burst.duration_ms,
        "user": about.user,
        "name": about.name,
        "kind": about.kind,
        "groups": about.groups,
        "parties": about.parties,
        "urgency": about.urgency,
        "position": about.position.map(|at| json!({ "latitude": at.latitude, "longitude": at.longitude })),
        "protected": burst.protected,
        "complete": burst.state == recordings::State::Whole && burst.lost_packets == 0,
    })
}

fn date(milliseconds: u64) -> Result<SystemTime, Failure> {
    let date = SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(milliseconds));
    date.ok_or_else(|| Failure::bad_request(format!("{milliseconds} is not a time")))
}

fn number(uri: &Uri, name: &str) -> Result<Option<u64>, Failure> {
    let parse = |text: String| text.parse().map_err(|_| Failure::bad_request(format!("{name} must be a whole number")));
    parameter(uri, name).map(parse).transpose()
}

fn query(console: &Console, uri: &Uri) -> Result<Query, Failure> {
    let mut query = Query::default();
    query.since = number(uri, "from")?.map(date).transpose()?;
    query.until = number(uri, "to")?.map(date).transpose()?;
    [query.group, query.user] = ["group", "user"].map(|key| parameter(uri, key).map(|name| console.full_id(&name)));
    match query.since.zip(query.until) {
        Some((since, until)) if since > until => Err(Failure::bad_request("from is later than to")),
        _ => Ok(query),
    }
}

async fn search(State(console): State<Console>, caller: SignedIn, uri: Uri) -> Result<Response, Failure> {
    caller.require(RIGHT, "recordings").await?;
    let mut query = query(&console, &uri)?;
    query.limit = Some(number(&uri, "limit")?.unwrap_or(USUALLY_LISTED).clamp(1, MOST_LISTED) as usize);
    let found = console.with_recordings(move |recordings| recordings.search(&query)).await?;
    let gap =
        |gap: &Gap| json!({ "from_at": gap.start.millis(), "to_at": gap.end.map(Time::millis), "cause": gap.detail });
    Ok(json(&json!({
        "bursts": Vec::from_iter(found.bursts.iter().rev().map(entry)),
        "gaps": Vec::from_iter(found.gaps.iter().rev().map(gap)),
        "more": found.more,
        "problems": found.unreadable,
    })))
}

async fn listen(State(console): State<Console>, caller: SignedIn, Path(id): Path<String>) -> Result<Response, Failure> {
    let action = format!("recordings play {id}");
    let decode = async {
        let read = move |recordings: Recordings| Ok(recordings.sound(&id)?.map(|sound| (sound.wav(), sound.burst)));
        console.with_recordings(read).await?.ok_or_else(|| Failure::not_found("no such burst is kept"))
    };
    let (wav, Burst { start, about, .. }) = caller.attempt(RIGHT, &action, decode).await?;
    let (talker, place) =
        (about.user.as_deref().unwrap_or("an unknown talker"), [about.groups, about.parties].concat());
    caller.record(format!("{action} (of {talker} at {start}, to {})", place.join(" "))).await;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], wav).into_response())
}

async fn holds(State(console): State<Console>, caller: SignedIn) -> Result<Response, Failure> {
    caller.require(RIGHT, "recordings holds").await?;
    let holds = console.with_recordings(|recordings| recordings.holds()).await?;
    let entry = |it: &Hold| json!({ "name": it.name, "from_at": it.since.millis(), "to_at": it.until.map(Time::millis), "by": it.by });
    Ok(json(&json!({ "holds": Vec::from_iter(holds.iter().map(entry)) })))
}

async fn hold(State(console): State<Console>, caller: SignedIn, body: Bytes) -> Result<Response, Failure> {
    #[derive(Deserialize)]
    struct Incident {
        name: String,
        from: u64,
        to: Option<u64>,
    }
    let (own, by) = (console.clone(), caller.clone());
    let work = async move {
        let Incident { name, from, to } = serde_json::from_slice(&body).map_err(Failure::bad_request)?;
        let hold = Hold::new(&name, date(from)?, to.map(date).transpose()?, &by.user);
        let until = hold.until.map(|until| format!(" --until {until}")).unwrap_or_default();
        let action = format!("recordings hold {} --since {}{until}", hold.name, hold.since);
        own.with_recordings(|recordings| recordings.hold(hold)).await.map_err(|it| Failure::refused(it.text))?;
        by.record(action).await;
        Ok(())
    };
    caller.carry_out(RIGHT, "recordings hold".into(), work).await?;
    holds(State(console), caller).await
}

async fn release(
    State(console): State<Console>,
    caller: SignedIn,
    Path(name): Path<String>,
) -> Result<Response, Failure> {
    let action = format!("recordings release {}", name.trim());
    let (own, by, done) = (console.clone(), caller.clone(), action.clone());
    let work = async move {
        if !own.with_recordings(move |recordings| recordings.release(&name)).await? {
            return Err(Failure::not_found("there is no such hold"));
        }
        by.record(done).await;
        Ok(())
    };
    caller.carry_out(RIGHT, action, work).await?;
    holds(State(console), caller).await
}
