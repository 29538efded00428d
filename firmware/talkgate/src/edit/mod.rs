//! Changes the site file without ever leaving a broken or half-written one.

mod draft;
mod durable;
mod entries;
mod layout;
pub(crate) mod password;
mod removal;
pub(crate) mod secrets;
pub(crate) mod starter;
mod style;

pub(crate) use draft::{Action, Draft, Invalid, Outcome};
pub(crate) use durable::create_atomically;
pub use durable::{Lock, write_atomically};
pub(crate) use entries::Kind;
