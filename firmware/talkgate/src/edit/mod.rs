//! Changes the site file without ever leaving a broken or half-written one.

mod durable;

pub use durable::{Lock, write_atomically};
