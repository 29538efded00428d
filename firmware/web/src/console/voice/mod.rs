//! Live audio: a soft handset for each WebSocket. `docs/reference/api-voice.md` has the messages.
//!
//! ```text
//! browser <-> socket (a task) -- Input --> station (a thread) <-> wires <-> the core and the fast path
//!                             <- Outbox --
//! ```

mod button;
mod calls;
mod causes;
mod groups;
mod keys;
mod messages;
mod outbox;
mod socket;
mod station;
mod thread;
mod wires;

use axum::{
    Router,
    extract::{State, WebSocketUpgrade, ws::rejection::WebSocketUpgradeRejection},
    response::Response,
    routing::get,
};
use mcptt::config::Right;

pub use self::wires::Line;
use super::{Console, Failure, SignedIn};

const LONGEST_MESSAGE: usize = 64 << 10;

pub(super) fn routes() -> Router<Console> {
    Router::new().route("/api/voice", get(open))
}

async fn open(
    State(console): State<Console>,
    caller: SignedIn,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "listen").await?;
    let upgrade = upgrade.map_err(|_| Failure::bad_request("live audio needs a WebSocket"))?;
    let upgrade = upgrade.max_message_size(LONGEST_MESSAGE).max_frame_size(LONGEST_MESSAGE).read_buffer_size(4096);
    Ok(upgrade.on_upgrade(move |socket| socket::serve(socket, console.shared.clone(), caller)))
}
