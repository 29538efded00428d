//! The sans-IO control core: the MCPTT procedures of TS 24.379.
//!
//! Packets, commands and the time go into a [`Core`]; packets, forwarding changes, log lines and the next deadline come
//! out. Clause numbers in this crate are those of TS 24.379 V18.5.0 unless they name another document.
//!
//! # The run loop
//!
//! Give each [`Input`] to [`Core::handle`], carry out every [`Output`], and wait for the next input or for
//! [`Core::next_deadline`]. Here a request comes over TCP, and its response is the only output.
//!
//! ```
//! use std::sync::mpsc::{self, RecvTimeoutError};
//! use std::time::{Duration, Instant, SystemTime};
//!
//! use mcptt::config::Config;
//! use mcptt::{Core, Input, Output, Wait};
//! use sip::Flow;
//!
//! let ports = contract::PortPlan::new(20000, 20999).expect("the range holds a leg");
//! let config = Config::new("fire.example", ([127, 0, 0, 1], 5060).into(), ports);
//! // A real seed is secret, and new for each run.
//! let mut core = Core::new(config, [7; 32], Instant::now(), SystemTime::now());
//!
//! let (network, received) = mpsc::channel();
//! let options = "OPTIONS sip:fire.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:5070;branch=z9hG4bK1\r\n\
//!     From: <sip:chief@fire.example>;tag=1\r\nTo: <sip:fire.example>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\
//!     Content-Length: 0\r\n\r\n";
//! network.send((Flow::tcp(([127, 0, 0, 1], 5070).into()), options.as_bytes()))?;
//! drop(network);
//!
//! let mut sent = Vec::new();
//! loop {
//!     let wait = core.next_deadline().map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
//!     let input = match received.recv_timeout(wait) {
//!         Ok((flow, message)) => Input::Message(flow, message, Wait::Unknown),
//!         Err(RecvTimeoutError::Timeout) => Input::Timeout,
//!         Err(RecvTimeoutError::Disconnected) => break,
//!     };
//!     core.handle(Instant::now(), input);
//!     while let Some(output) = core.poll_output() {
//!         match output {
//!             Output::Tcp { message, .. } | Output::Tls { message, .. } => sent.push(message),
//!             Output::FastPath(command) => println!("for the fast path: {command:?}"),
//!             Output::Log(line) => println!("{}", line.text.escape_debug()),
//!             Output::Audit(record) => println!("{record:?}"),
//!         }
//!     }
//! }
//! assert!(sent[0].starts_with(b"SIP/2.0 200"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A gateway with storage starts from [`Core::restore`], and also writes [`Core::take_changes`] whenever
//! [`Core::changes_deadline`] has passed.
#![forbid(unsafe_code)]

mod adhoc;
mod alerts;
pub mod announcement;
mod boundary;
mod client_ids;
mod collections;
mod compatibility;
pub mod config;
mod context;
mod control_core;
mod controlling;
mod directory;
pub mod documents;
mod fast_path;
pub mod fleet;
pub mod geo;
mod group_keys;
mod hairpin;
mod headers;
mod id;
mod journal;
pub mod keys;
mod leg;
pub mod messages;
mod names;
mod participating;
mod peers;
mod priority;
pub mod recording;
mod redirection;
mod refusal;
mod rights;
pub mod roll_call;
pub mod status;
mod storage;
pub mod tokens;
mod warning;

pub use control_core::{CallKey, ConsoleGroup, Core, Input, Output, PreparedReload, SiteInUse, Wait};
pub use journal::{Level, Log};
pub use storage::{Changes, Saved};
