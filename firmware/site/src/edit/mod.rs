//! Changes the site file without ever leaving a broken or half-written one.

mod area;
mod copies;
mod credentials;
mod draft;
mod durable;
mod entries;
#[doc(hidden)]
pub mod fleet;
mod layout;
mod own_group;
pub mod password;
mod peers;
mod removal;
mod retired;
mod roster;
pub mod secrets;
pub mod starter;
mod style;

pub use area::store_area;
pub use credentials::with_password_of;
pub(crate) use draft::Invalid;
pub use draft::{Action, Change, Draft, NewPassword, Outcome};
pub use durable::{Lock, create_atomically, write_atomically};
pub use entries::Kind;
pub use own_group::{Stored, store_own_group};
pub use retired::retired_path;
pub(crate) use retired::{Retired, Retirement};
