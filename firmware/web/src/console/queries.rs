//! What is too long for the event stream, and is asked for by itself.

use axum::{
    Router,
    extract::{Path, State},
    http::Uri,
    response::Response,
    routing::get,
};
use control::Request;
use mcptt::{config::Right, messages::Message, roll_call::RollCall};
use serde_json::{Value, json};

use super::{Console, Failure, SignedIn, json, parameter, state::entries};

pub(super) fn routes() -> Router<Console> {
    Router::new()
        .route("/api/why", get(why))
        .route("/api/messages/{id}", get(message))
        .route("/api/roll-calls/{id}", get(roll_call))
}

async fn why(State(Console { shared, .. }): State<Console>, caller: SignedIn, uri: Uri) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "why").await?;
    let user = parameter(&uri, "user").ok_or_else(|| Failure::bad_request("name a user, as in /api/why?user=chief"))?;
    let mut standing: Value = shared.ask(Request::Standing { user: user.clone() }).await?;
    standing["refusals"] = shared.ask(Request::Why { user: Some(user) }).await?;
    Ok(json(&standing))
}

async fn message(caller: SignedIn, Path(id): Path<String>) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "messages").await?;
    let message: Message = caller.ask(Request::Message { id }).await?;
    let mut entry = entries::message(&message, &mut Default::default());
    (entry["recipients"], entry["not_affiliated"]) = (json!(message.recipients), json!(message.not_affiliated));
    Ok(json(&entry))
}

async fn roll_call(caller: SignedIn, Path(id): Path<String>) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "roll-call --show").await?;
    let roll: RollCall = caller.ask(Request::RollCallAnswers { id }).await?;
    let mut entry = entries::roll_call(&roll, &mut Default::default());
    (entry["remaining_s"], entry["members"]) = (json!(roll.remaining_s), json!(roll.members));
    Ok(json(&entry))
}
