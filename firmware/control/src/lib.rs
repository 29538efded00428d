//! What an operator can ask of a running gateway and what it answers, and the client of the control socket.
//!
//! A connection carries one line of JSON each way: a [`Request`], and then `{"Ok": ANSWER}` or an [`Error`]. [`ask`]
//! makes one such exchange, and [`terminal`] prints the answer.
//!
//! # Adding an operator command
//!
//! 1. Add a variant to [`Request`], in `request.rs`, and say there what it is answered with. The answer is any type
//!    that serde can encode. A new kind of failure is a variant of [`ErrorCode`].
//! 2. Add its arm to `Responder::answer`, in `firmware/daemon/src/answers/mod.rs`. The daemon does not compile without
//!    it. The arm runs on the thread that grants the floor, so it must be quick: an answer that grows with the site
//!    is built with `Answer::in_slices`. If it changes anything, it ends in `on_record`, which adds
//!    the caller's login.
//! 3. Add a subcommand that calls [`ask`], in `firmware/talkgate/src/cli/`, and an example to `examples.txt` there.
//!    `cli/intervening.rs` is a short model. A command that needs no running gateway starts at this step.
//! 4. Give the command and its flags a row in `docs/reference/commands.md`. A test checks that it has one.
//!
//! Programs depend on the names of requests, fields and error codes, so only add to them.

mod answers;
mod areas;
mod changes;
mod client;
mod error;
mod fleet;
pub mod login;
mod names;
pub mod own_voice;
mod request;
mod sign_in;
pub mod terminal;
pub mod watch;

pub use answers::{AccessTime, Alarm, Applied, Page, Peer, Port, Recording, Standing, Status};
pub use areas::{AreaReport, Drawing};
pub use changes::{Changes, Removed, Subject};
pub use client::{NotRunning, PATIENCE, ask, converse, spare_socket, with_short_path};
pub use error::{Error, ErrorCode};
pub use fleet::FleetHealth;
pub use names::Names;
pub use request::{Request, SiteRequest, full_id};
pub use sign_in::{SignIn, SignInStep, StepOutcome};
