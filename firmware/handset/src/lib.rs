//! A soft MCPTT client (TS 24.379, TS 24.380 6.2). It is in one call at a time, unless [`Handset::take_several_calls`].
//!
//! [`Handset`] has no sockets and reads no clock, so that any number can run in virtual time or on a DPDK port.
//! [`Runner`] puts one on kernel sockets. Neither has a codec: voice is AMR-WB [`Frame`]s.
//!
//! A handset is set up by hand, as below, or signs in as a stock app does: see [`Account`] and [`Runner::sign_in`].
//! One that signs in turns security on if the gateway has a key server: see [`Handset::use_keys`].
//! It sends and takes short messages after [`Handset::use_messaging`].
//!
//! ```no_run
//! use std::time::Duration;
//! use handset::{Call, Config, Event, Runner};
//!
//! let (second, group) = (Duration::from_secs(1), "sip:fireground@county.example");
//! let config = Config::new("sip:chief@county.example".parse()?, "secret", "127.0.0.1:5060".parse()?);
//! let chief = Runner::start(config, "127.0.0.1".parse()?)?;
//! chief.join(&[group], second)?;
//! chief.act(|handset, now| handset.call(now, Call::prearranged(group).talking()));
//! chief.wait_for(second, |event| matches!(event, Event::Granted { .. }))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod account;
mod call;
mod config;
mod context;
mod event;
mod following;
mod handset;
mod media;
mod messaging;
mod participant;
mod publication;
mod registration;
mod reports;
mod runner;
mod security;
mod service;
mod several;
mod talker;
mod urgency;

pub use account::{Account, Enrolment, SignInError, Update};
pub use audio::Frame;
pub use bodies::SessionType;
pub use bodies::mcdata::{Disposition, Payload, Uuid};
pub use bodies::settings::AnswerMode;
pub use call::Call;
pub use config::{Addresses, Config, ResourcePriority};
pub use event::{Channel, Event, Procedure, Refusal, Transmit, Voice};
pub use following::Notice;
pub use handset::Handset;
pub use keys::KeyId;
pub use media::Streams;
pub use messaging::{Addressee, MessageEvent};
pub use runner::{Access, Runner, WaitError};
pub use security::{KeyEvent, KeyFault, KeyMaterial};
pub use several::{CallDetails, CallId};
pub use sip::{Transport, Uri};
pub use urgency::Urgency;
pub use wire::amr::Packing;
