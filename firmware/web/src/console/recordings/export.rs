//! An incident as a download.

use std::{fs::File, io::Read, sync::Arc, time::Duration};

use anyhow::Context;
use axum::{
    body::{Body, Bytes},
    extract::State,
    http::{Uri, header},
    response::{IntoResponse, Response},
    routing::{MethodRouter, get},
};
use control::Request;
use futures_util::{TryFutureExt, TryStream, TryStreamExt, stream};
use recordings::{Author, Query, Recordings, Time};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{RIGHT, query};
use crate::console::{Console, Failure, SignedIn};

const ACTION: &str = "recordings export";
/// The server allows an answer 60 s. One that takes longer begins without its length, and can then only break off.
const PATIENCE: Duration = Duration::from_secs(45);
const CHUNK_BYTES: u64 = 64 << 10;

/// The file takes room on the disk, so it keeps the turn until it is closed.
struct Archive {
    file: File,
    _turn: OwnedSemaphorePermit,
}

pub(super) fn route() -> MethodRouter<Console> {
    let turn = Arc::new(Semaphore::new(1));
    get(move |State(console): State<Console>, caller: SignedIn, uri: Uri| export(console, caller, uri, turn))
}

async fn export(console: Console, caller: SignedIn, uri: Uri, turn: Arc<Semaphore>) -> Result<Response, Failure> {
    let (own, by) = (console.clone(), caller.clone());
    let mut made = Box::pin(async move { by.attempt(RIGHT, ACTION, make(&own, &by, &uri, turn)).await });
    let date = humantime::format_rfc3339_seconds(std::time::SystemTime::now()).to_string().replace([':', '-'], "");
    let fields = [
        (header::CONTENT_TYPE, "application/gzip".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"recordings-{date}.tar.gz\"")),
    ];
    Ok(match tokio::time::timeout(PATIENCE, &mut made).await {
        Ok(archive) => {
            let archive = archive?;
            let length = archive.file.metadata().context("cannot read the export")?.len();
            let body = Body::from_stream(chunks(console, caller, archive).into_stream());
            (fields, [(header::CONTENT_LENGTH, length)], body).into_response()
        }
        Err(_) => {
            let chunks = made.map_err(|failure| failure.text).map_ok(|archive| chunks(console, caller, archive));
            (fields, Body::from_stream(chunks.try_flatten_stream())).into_response()
        }
    })
}

/// It is on record before any of it leaves.
async fn make(console: &Console, caller: &SignedIn, uri: &Uri, turn: Arc<Semaphore>) -> Result<Archive, Failure> {
    let query = query(console, uri)?;
    let _turn = turn.try_acquire_owned().map_err(|_| Failure::busy("another export is being made or sent"))?;
    let fleet: Option<fleet::Status> = caller.ask(Request::Fleet).await?;
    let site = console.shared.site();
    let (domain, address) = (site.core.domain(), site.core.settings().address);
    let gateway = fleet.map_or_else(|| format!("{domain} on {address}"), |it| format!("{} of {domain}", it.vehicle));
    let (recordings, author) = (Recordings::of(console.shared.state_dir()), Author::new(&gateway, &caller.user));
    let (action, (reply, replied)) = (describe(&query), oneshot::channel());
    let work = move || {
        let made = recordings.export_archive(&query, &author);
        drop(reply.send(made.map(|(file, exported)| (Archive { file, _turn }, exported.bursts))));
    };
    // It may take minutes, for which handsets cannot spare a computing thread.
    std::thread::Builder::new().name("export".into()).spawn(work).map_err(Failure::busy)?;
    let (archive, bursts) = replied.await.context("the export has stopped")??;
    caller.record(format!("{action} (bursts: {bursts})")).await;
    Ok(archive)
}

/// As the command would be given.
fn describe(query: &Query) -> String {
    let [since, until] = [query.since, query.until].map(|date| date.map(|date| Time::from(date).to_string()));
    let options = [("since", since), ("until", until), ("group", query.group.clone()), ("user", query.user.clone())];
    let options = options.into_iter().filter_map(|(name, value)| Some(format!(" --{name} {:.256}", value?)));
    [ACTION.to_owned()].into_iter().chain(options).collect()
}

fn chunks(console: Console, caller: SignedIn, archive: Archive) -> impl TryStream<Ok = Bytes, Error = String> {
    stream::try_unfold((console, caller, archive), async |(console, caller, archive)| {
        if !caller.may(RIGHT) {
            return Err("the sign-in has ended".to_owned());
        }
        let read = move || {
            let mut chunk = Vec::new();
            (&archive.file).take(CHUNK_BYTES).read_to_end(&mut chunk).map(|_| (chunk, archive))
        };
        let (chunk, archive) = console.slowly(read).await.map_err(|error| error.to_string())?;
        Ok((!chunk.is_empty()).then(|| (chunk.into(), (console, caller, archive))))
    })
}
