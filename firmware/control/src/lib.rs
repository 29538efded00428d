//! What an operator can ask of a running gateway and what it answers, and the client of the control socket.
//!
//! A connection carries one line of JSON each way. [`terminal`] prints the answers.

mod answers;
mod client;
mod request;
pub mod terminal;
pub mod watch;

pub use answers::{AccessTime, Alarm, Applied, Peer, Standing, Status};
pub use client::{NotRunning, PATIENCE, ask, converse, spare_socket, with_short_path};
pub use request::{Request, SiteRequest, full_id};
