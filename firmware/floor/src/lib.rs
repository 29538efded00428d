//! The floor control server of TS 24.380 for one call, controlling (6.3) or non-controlling (6.5), and the call
//! control of a pre-established session (9.3.2), which is [`PreEstablished`]. A participating function uses [`forward`],
//! and toward another gateway a [`Relay`].
//!
//! None does I/O or reads a clock. After each call that takes `&mut self`, drain [`Server::poll_output`] and act on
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
mod link;
mod output;
mod participant;
mod pre_established;
mod profile;
mod relay;
mod server;

pub use config::{Ambient, Config, Mode, Timers};
pub use link::LinkFault;
pub use output::{Ending, Event, Output, Queued, Talker};
pub use participant::{Answer, Claim, Entry, Joining, Participant, ParticipantId, Urgency};
pub use pre_established::{CallControl, Connect, PreEstablished};
pub use profile::{Profile, forward};
pub use relay::{Relay, Relayed};
pub use server::Server;
pub use wire::call_control::SessionKind;
pub use wire::floor::{DenyCause, RevokeCause};
