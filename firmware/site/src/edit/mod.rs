//! Changes the site file without ever leaving a broken or half-written one.

mod draft;
mod durable;
mod entries;
mod layout;
pub mod password;
mod removal;
pub mod secrets;
pub mod starter;
mod style;

pub(crate) use draft::Invalid;
pub use draft::{Action, Change, Draft, NewPassword, Outcome};
pub use durable::{Lock, create_atomically, write_atomically};
pub use entries::Kind;
