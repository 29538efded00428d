//! What a dispatcher can do. Each is a request of the control socket's, which puts it on record under the user.

use axum::{
    Router,
    body::Bytes,
    extract::State,
    routing::{MethodRouter, post},
};
use control::{ErrorCode, Request};
use mcptt::{
    config::Right,
    messages::{Draft, Message, Saying},
    roll_call::{Action, Order},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{Console, Failure, SignedIn, evacuation, json, state::entries};

/// Of the names in one request, all of which go in the record.
const LONGEST_SUBJECT: usize = 16 << 10;

type Outcome = Result<Value, Failure>;

pub(super) fn routes() -> Router<Console> {
    Router::new()
        .route("/api/acknowledge", action("acknowledge", acknowledge))
        .route("/api/clear", action("clear", clear))
        .route("/api/locate", action("locate", locate))
        .route("/api/revoke", action("revoke", revoke))
        .route("/api/hang-up", action("hangup", hang_up))
        .route("/api/shut-out", action("disable", shut_out))
        .route("/api/readmit", action("enable", readmit))
        .route("/api/patch", action("patch", patch))
        .route("/api/unpatch", action("unpatch", unpatch))
        .route("/api/evacuate", action("evacuate", evacuate))
        .route("/api/roll-calls", action("roll-call", roll_call))
        .route("/api/messages", action("send", send))
}

/// A request's body.
trait Subject: DeserializeOwned + Send + 'static {
    /// Whom it is about, for the record of a refusal.
    fn subject(&self) -> String;
}

/// `verb` is the command that does the same.
fn action<B: Subject, F: Future<Output = Outcome> + Send + 'static>(
    verb: &'static str,
    perform: fn(Console, SignedIn, B) -> F,
) -> MethodRouter<Console> {
    post(move |State(console): State<Console>, caller: SignedIn, body: Bytes| async move {
        let body = serde_json::from_slice::<B>(&body).map_err(Failure::bad_request);
        let action = body.as_ref().map_or(verb.to_owned(), |body| format!("{verb} {}", body.subject()));
        let (own, is_too_long) = (caller.clone(), action.len() > LONGEST_SUBJECT);
        let work = async move {
            if is_too_long {
                return Err(Failure::bad_request("the names are too long"));
            }
            perform(console, own, body?).await
        };
        caller.carry_out(Right::ConsoleDispatch, action, work).await.map(|answer| json(&answer))
    })
}

#[derive(Deserialize)]
struct OfUser {
    user: String,
}

#[derive(Deserialize)]
struct Named {
    name: String,
}

#[derive(Deserialize)]
struct OfGroups {
    groups: Vec<String>,
}

#[derive(Deserialize)]
struct Writing {
    to: String,
    text: Option<String>,
    status: Option<String>,
    #[serde(default)]
    to_group: bool,
    #[serde(default)]
    plain: bool,
}

impl Subject for OfUser {
    fn subject(&self) -> String {
        self.user.clone()
    }
}

impl Subject for Named {
    fn subject(&self) -> String {
        self.name.clone()
    }
}

impl Subject for OfGroups {
    fn subject(&self) -> String {
        self.groups.join(" ")
    }
}

impl Subject for Order {
    fn subject(&self) -> String {
        self.group.clone()
    }
}

impl Subject for Writing {
    fn subject(&self) -> String {
        self.to.clone()
    }
}

async fn acknowledge(_: Console, caller: SignedIn, OfUser { user }: OfUser) -> Outcome {
    Ok(json!({ "acknowledged": caller.ask::<Vec<Value>>(Request::Acknowledge { user }).await?.len() }))
}

async fn clear(_: Console, caller: SignedIn, Named { name }: Named) -> Outcome {
    Ok(json!({ "cleared": caller.ask::<Vec<Value>>(Request::Clear { name }).await?.len() }))
}

async fn locate(_: Console, caller: SignedIn, OfUser { user }: OfUser) -> Outcome {
    Ok(json!({ "handsets": caller.ask::<usize>(Request::Locate { user }).await? }))
}

async fn revoke(_: Console, caller: SignedIn, Named { name }: Named) -> Outcome {
    Ok(json!({ "calls": caller.ask::<usize>(Request::Revoke { name }).await? }))
}

async fn hang_up(_: Console, caller: SignedIn, Named { name }: Named) -> Outcome {
    Ok(json!({ "calls": caller.ask::<usize>(Request::HangUp { name }).await? }))
}

async fn shut_out(_: Console, caller: SignedIn, OfUser { user }: OfUser) -> Outcome {
    Ok(json!({ "handsets": caller.ask::<usize>(Request::SetDisabled { user, disabled: true }).await? }))
}

async fn readmit(console: Console, caller: SignedIn, OfUser { user }: OfUser) -> Outcome {
    // A password that was changed and not reloaded would let a lost radio back in.
    match console.shared.ask_for::<bool>(&caller.user, Request::TakePassword { user: user.clone() }).await {
        Err(error) if error.code != ErrorCode::Unsupported => return Err(error.into()),
        _ => caller.ask::<usize>(Request::SetDisabled { user, disabled: false }).await?,
    };
    Ok(json!({}))
}

async fn patch(_: Console, caller: SignedIn, OfGroups { groups }: OfGroups) -> Outcome {
    caller.ask(Request::Patch { groups, id: None }).await
}

async fn unpatch(_: Console, caller: SignedIn, Named { name }: Named) -> Outcome {
    caller.ask(Request::Unpatch { name }).await
}

async fn evacuate(console: Console, caller: SignedIn, OfGroups { groups }: OfGroups) -> Outcome {
    evacuation::sound(console, &caller, groups).await
}

async fn roll_call(_: Console, caller: SignedIn, order: Order) -> Outcome {
    if order.action == Action::Show {
        return Err(Failure::bad_request("the action must be start, new, repeat or end"));
    }
    caller.ask(Request::RollCall(order)).await
}

async fn send(_: Console, caller: SignedIn, Writing { to, text, status, to_group, plain }: Writing) -> Outcome {
    let saying = match (text, status) {
        (Some(text), None) => Saying::Text(text),
        (None, Some(status)) => Saying::Status(status),
        _ => return Err(Failure::bad_request("a message has either a text or a status")),
    };
    let mut draft = Draft::new(&to, saying);
    (draft.from, draft.is_to_group, draft.may_go_plain) = (Some(caller.user.clone()), to_group, plain);
    Ok(entries::message(&caller.ask::<Message>(Request::Send(draft)).await?, &mut Default::default()))
}
