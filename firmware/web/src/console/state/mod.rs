//! The event stream. One follower reads the gateway's state while any console is open, and each change is encoded once
//! for all of them. `docs/design/console.md` gives the reasons.

mod board;
mod core_reader;
pub(super) mod entries;
mod hub;
mod slow_readers;

use std::{
    convert::Infallible,
    sync::{Arc, Mutex},
};

use axum::{
    Router,
    body::Body,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
    routing::get,
};
use mcptt::config::Right;

pub(super) use self::hub::Hub;
use self::hub::event;
use super::{Console, Failure, SignedIn, json_text};
use crate::server::EVENT_STREAM;

/// What one reader finds and another needs.
#[derive(Default)]
struct Findings {
    /// This vehicle's name.
    vehicle: Option<Arc<str>>,
    /// How many of the handsets behind the SIP core answer, and how many there are.
    behind_sip_core: (usize, usize),
    /// The recorder's count of changes, if there is a recorder.
    recorded: Option<u64>,
}

pub(super) fn routes() -> Router<Console> {
    Router::new().route("/api/events", get(events)).route("/api/state", get(state))
}

pub(super) async fn follow(console: Console) {
    loop {
        console.hub.until_listened_to().await;
        let findings = Mutex::default();
        let read = async {
            // The crew is listed by vehicle from the first.
            slow_readers::find_vehicle(&console, &findings).await;
            tokio::select! {
                _ = core_reader::read(&console, &findings) => {}
                () = slow_readers::read_status(&console, &findings) => {}
                () = slow_readers::read_bursts(&console, &findings) => {}
                _ = slow_readers::read_roll_calls(&console) => {}
            }
        };
        tokio::select! {
            // The gateway is stopping.
            () = read => return,
            () = console.hub.until_left_alone() => {}
        }
        console.hub.change(board::Board::clear);
        console.shared.ask_core(|core, _| core.stop_noting_changed_users()).await;
    }
}

async fn state(State(console): State<Console>, caller: SignedIn) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "watch").await?;
    let mut listener = console.hub.listen(&caller.user);
    listener.until_fresh().await;
    Ok(json_text(listener.snapshot()))
}

async fn events(State(console): State<Console>, caller: SignedIn) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "watch").await?;
    let stream = (console.hub.listen(&caller.user), caller);
    let events = futures_util::stream::unfold(Some(stream), async |stream| {
        let (mut listener, caller) = stream?;
        let (event, goes_on) = tokio::select! {
            biased;
            why = caller.ended() => (event("end", &Failure::signed_out(why).body().to_string()), false),
            event = listener.next() => (event?, true),
        };
        Some((Ok::<_, Infallible>(event), goes_on.then_some((listener, caller))))
    });
    Ok(([(header::CONTENT_TYPE, EVENT_STREAM)], Body::from_stream(events)).into_response())
}
