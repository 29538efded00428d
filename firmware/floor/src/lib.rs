//! The floor control server of TS 24.380 clause 6.3, for one call.
//!
//! It does no I/O and reads no clock. After each call that takes `&mut self`, drain [`Server::poll_output`] and act on
//! the outputs in order, then arm a timer for [`Server::next_deadline`]. To release the call, drop the server.
//!
//! ```
//! use floor::{Config, Entry, Joining, Output, Participant, ParticipantId, Server};
//!
//! let (now, chief) = (std::time::Instant::now(), ParticipantId(0));
//! let mut floor = Server::new(Config::default(), 0x5eed);
//! let joining = Joining { entry: Entry::Originator, implicit_request: true, granted_offered: true };
//! let answer = floor.join(now, chief, Participant::new("sip:chief@fire.example"), joining);
//!
//! assert!(answer.granted);
//! assert_eq!(floor.poll_output(), Some(Output::Gate { participant: chief, open: true }));
//! ```
#![forbid(unsafe_code)]

mod config;
mod output;
mod participant;
mod profile;
mod server;

pub use config::{Config, Mode, Timers};
pub use output::{Ending, Event, Output, Queued, Talker};
pub use participant::{Answer, Entry, Joining, Participant, ParticipantId, Urgency};
pub use profile::Profile;
pub use server::Server;
pub use wire::floor::{DenyCause, RevokeCause};
