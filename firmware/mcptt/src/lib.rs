//! The sans-IO control core: the MCPTT procedures of TS 24.379.
//!
//! Packets, commands and the time go into a [`Core`]; packets, forwarding changes, log lines and the next deadline come
//! out. Clause numbers in this crate are those of TS 24.379 V18.5.0 unless they name another document.
#![forbid(unsafe_code)]

mod boundary;
mod collections;
mod compatibility;
pub mod config;
mod context;
mod control_core;
mod controlling;
mod directory;
mod fast_path;
mod hairpin;
mod headers;
mod journal;
mod leg;
mod participating;
mod peers;
mod priority;
mod refusal;
mod rights;
pub mod status;
mod storage;
mod warning;

pub use control_core::{Core, Output};
pub use journal::{Level, Log};
pub use storage::{Changes, Saved};
